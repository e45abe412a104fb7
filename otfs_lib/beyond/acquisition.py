"""First guesses at a moving channel, from which the joint loop can lock on."""

from collections.abc import Iterator

import numpy as np

from .._checks import Array
from .._linalg import energy, power
from ..air.channel import sample_times, steering
from ..inference.ep import Message, MovingStage, data_load, to_time
from ..inference.linear import lmmse, unbiased
from ..inference.observation import Observation
from ..inference.taps import Taps
from .learning import Fit, cell_excess, learn, missed, trained


def _distance(marked: Array) -> Array:
    """From each OFDM symbol to the nearest marked one."""
    return np.abs(np.arange(len(marked))[:, None] - np.flatnonzero(marked)).min(axis=1)


def _followed(obs: Observation, fit: Fit, distance: Array, noise: float) -> Array:
    """The equalised waveform, after following the channel outwards from the pilots' symbols.

    The data counts as Gaussian, so only its covariance is used and nothing can lock too early.
    """
    taps, prior, reach = fit.taps, Message.prior(obs.link), 1.0
    while True:
        stage = MovingStage(obs, taps.matrix(fit.coefficients), noise)
        if reach > 1.4 * distance.max():
            return stage.equalised(prior)
        score, near = stage.score(prior), (distance <= reach)[:, None, None]
        G, gradient = taps.gram(score.C * near), taps.project(score.F * near)
        variances = fit.variances + missed(taps, G, gradient, 3)
        fit = learn(Fit(taps, G, G @ fit.coefficients + gradient, variances), 2, 0)[0]
        reach = 1.1 * reach + 1


def _derotated(obs: Observation, sent: Array, anchor: int) -> Array:
    """Remove the common phase that a covariance cannot show, by looking at the constellation."""
    link = obs.link
    times, to_data = sample_times(link, True)[:, 0], to_time(link.D.conj().T)[:, :, 0].conj()
    sent = sent * np.sqrt(link.data_power / max(power(sent).mean(), 1e-300))

    def miss(turn: Array) -> float:
        X_d = (sent[:, :, 0].T * turn) @ to_data
        return energy(X_d - link.constellation.slice(X_d))

    turns = steering(link, times - times[anchor], np.linspace(-1, 1, 101))
    # If the precoder leaves the symbols unmixed in time, their fourth power shows any phase drift.
    fourth = np.convolve(-np.sum(sent**4, axis=(1, 2)), [1, 2, 1])[1:-1]
    drift = np.unwrap(np.angle(fourth)) / 4
    drift -= np.round(drift[anchor] / (np.pi / 2)) * (np.pi / 2)
    return sent * min([*turns.T, np.exp(-1j * drift)], key=miss)[:, None, None]


def _tracked(obs: Observation, fit: Fit, phases: Array) -> Fit:
    """The fit after deciding the OFDM symbols in turn, outwards from those of the pilots.

    This needs a precoder that sends each data column in one symbol, with the weight `phases[n]`.
    Each step predicts one symbol further, and decides the last few again on the better channel.
    """
    link, taps = obs.link, fit.taps
    received, sent = to_time(obs.white.Y), to_time(obs.X_p @ link.P.conj().T)
    distance = _distance(np.abs(phases) < 0.5)
    weights = (distance == 0).astype(float)
    for reach in np.arange(1, distance.max() + 1).repeat(2):
        blocks = taps.matrix(fit.coefficients)
        for n in np.flatnonzero((distance > max(reach - 4, 0)) & (distance <= reach)):
            seen = unbiased(*lmmse(blocks[n] * phases[n], received[n], link.data_power))
            sent[n] = phases[n] * link.constellation.slice(seen)
            weights[n] = 1 / max(power(received[n] - blocks[n] @ sent[n]).mean(), 1)
        sent_H = sent.conj().swapaxes(1, 2) * weights[:, None, None]
        G, b = taps.gram(sent @ sent_H), taps.project(received @ sent_H)
        fit = Fit(taps, G, b, fit.variances + missed(taps, G, b - G @ fit.coefficients, 3))
        fit = fit.updated()
    return fit


def starts(obs: Observation, taps: Taps) -> Iterator[Fit]:
    """Guesses without end, the most promising first."""
    link, total = obs.link, max(obs.white.power, 1)
    received, pilots = to_time(obs.white.Y), to_time(obs.X_p @ link.P.conj().T)
    first = trained(obs, taps, pilots, received, 1 + (total - 1) * data_load(link))  # data as noise
    from_pilots = learn(first, 3, 0, prune=False)[0]

    # A precoder such as the DFT bunches the pilots in time, and then they hardly show Doppler.
    strength = power(pilots).sum(axis=(1, 2))
    distance = _distance(strength >= strength.mean() / 2)
    if distance.max() > link.N / 5:
        mixing = to_time(link.D.conj().T)[:, :, 0]  # [OFDM symbol, data column]
        if np.allclose(np.abs(mixing).max(axis=0), 1):
            yield _tracked(obs, from_pilots, mixing.sum(axis=1))
        for share in (0.1, 0.3, 0.03):
            sent = _followed(obs, from_pilots, distance, max(share * total, 1))
            sent = _derotated(obs, sent, int(strength.argmax()))
            yield learn(trained(obs, taps, sent, received, total / 4), 3, 0)[0]
    yield from_pilots

    # Then each peak alone. One true path is enough: the data's covariance reveals the others.
    excess, _ = cell_excess(taps, first.G, first.b)
    dopplers = taps.grid.dopplers
    while True:
        row, cell = np.unravel_index(excess.argmax(), excess.shape)
        excess[row, np.abs(dopplers - dopplers[cell]) < 0.6] = -1
        variances = first.variances / 30
        variances[row, cell] = first.variances.sum()
        yield Fit(taps, first.G, first.b, variances)
