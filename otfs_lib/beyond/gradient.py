"""What a frame says about its channel when the symbols are uncertain.

By Fisher's identity, the gradient of the log-likelihood is that for known symbols, averaged over
their posterior:  E[Φ(x)^H (z - H x)] = Φ(x̂)^H (z - H x̂) - E[Φ(Δx)^H Φ(Δx)] c.
Its curvature is that of known symbols, reduced to what uncertain ones are worth. Notebook 14
derives both.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._linalg import add_to_diagonal, energy, hermitian
from ..air.modem import to_time
from ..inference.ep import Message, StillStage
from ..inference.moving import Equalised, MovingStage
from ..inference.observation import Observation
from ..inference.taps import Taps
from ..inference.whitening import live_samples
from .moving_taps import MovingTaps


class Score(NamedTuple):
    """A Gaussian approximation of the likelihood of the tap coefficients.

    Attributes:
        G: its curvature: the mean of the observed and the expected information, since either
            alone can make a step overshoot.
        gradient: its gradient at the present coefficients.
        noise: the expected power of the residual, per sample.
    """

    G: Array
    gradient: Array
    noise: float


def _worth(absorbed: Array) -> float:
    """The information in a data sample, against that in a pilot.

    Uncertain symbols absorb a share e of any residual, which leaves them worth 1 - e. A further
    factor 1 + e shortens the step where that is least reliable. `absorbed` is e between the receive
    antennas. Taking the direction with the least e keeps a step from overshooting in any.
    """
    return max(1 - float(np.linalg.eigvalsh(absorbed)[0]) ** 2, 1e-15)


def still_unexplained(
    obs: Observation, stage: StillStage, X_d: Array, covariance: Array
) -> tuple[Array, float]:
    """The residual, and its expected power with the part that uncertain symbols have absorbed."""
    link = obs.link
    residual = obs.white.Z - stage.H @ np.concatenate([obs.X_p, X_d], axis=1)
    hidden = link.K1 * stage.noise * stage.removed(covariance).sum()
    return residual, (energy(residual) + hidden) / obs.white.samples


def still_score(obs: Observation, taps: Taps, stage: StillStage, message: Message) -> Score:
    link, H, noise = obs.link, stage.H, stage.noise
    step, covariance = stage.posterior(message)
    prior = np.concatenate([obs.X_p, message.mean], axis=1)
    X = np.concatenate([obs.X_p, message.mean + step], axis=1)
    residual, residual_power = still_unexplained(obs, stage, step + message.mean, covariance)
    is_pilot = np.arange(link.N) < link.K2

    spread = H @ covariance / noise
    F = (residual * np.where(is_pilot, 1, 1 / noise)) @ X.conj().T - link.K1 * spread
    absorbed = spread.reshape(link.n_rx, -1) @ hermitian(H.reshape(link.n_rx, -1))

    data_weight = _worth(absorbed / live_samples(link).sum()) / noise
    weights = np.where(is_pilot, 1, data_weight)
    learnt = add_to_diagonal(-covariance, 1 / message.precision[:, 0])  # prior minus posterior
    C = (X * weights) @ X.conj().T + (prior * weights) @ prior.conj().T
    C += link.K1 * data_weight * learnt
    return Score(taps.gram(C / 2), taps.project(F), residual_power)


def moving_unexplained(stage: MovingStage, found: Equalised) -> tuple[Array, float]:
    """As `still_unexplained`."""
    residual = stage.received - stage.H.apply(found.prior + found.step)
    hidden = float(np.sum(found.removed * stage.noise))
    return residual, (energy(residual) + hidden) / stage.obs.white.samples


def moving_score(
    taps: MovingTaps,
    c: Array,
    stage: MovingStage,
    message: Message,
    found: Equalised,
    use: Array | float = 1.0,
) -> Score:
    """The same for the channel `taps.matrix(c)`. `use` is 0 for OFDM symbols to leave out."""
    link, sent, weights = taps.link, found.prior + found.step, use / stage.noise
    residual, noise = moving_unexplained(stage, found)
    doubt = taps.sums(found.lags())
    pull = taps.gram(doubt * weights) @ c
    gradient = taps.project(residual * weights, sent) - pull

    worth = _worth(c.conj().T @ pull / (np.mean(use) * link.N * live_samples(link).sum()))
    worths = 1 - (1 - worth) * np.minimum(stage.share / stage.share.mean(), 1)
    lags = taps.lags(sent) + taps.lags(found.prior)
    variances = np.einsum("nttq->ntq", lags[:, 0])
    variances += stage.share / message.precision.reshape(link.n_tx, link.M)
    sums = (taps.sums(lags) - doubt) * worths / 2
    if link.embedded is not None:  # its guard keeps the impulse clear of the data, at full worth
        sums += taps.sums(taps.lags(to_time(link, Message.prior(link).mean))) * (1 - worths)
    return Score(taps.gram(sums * weights), gradient, noise)
