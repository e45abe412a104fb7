"""How far a channel and its decisions can be believed: the misfit, and calibrated soft bits."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._linalg import energy
from .._threads import one_thread
from ..air.band import Band
from ..air.link import Link
from ..air.modem import precode, to_time
from ..air.paths import complex_normal
from .detection import checked_channel, equalise
from .ep import Message
from .observation import Observation
from .soft import best_scale, bit_llrs, remeasured

THERMAL_SHARE = 0.5  # about the least of a detector's error that is noise, not other symbols
SURE = 25.0  # if no LLR is smaller than this, a factor on them changes nothing


def _received(link: Link, H: Array | Band, X: Array) -> Array:
    """The DD frame that X becomes, without noise."""
    if isinstance(H, Band):
        return np.fft.fft(H.apply(to_time(link, X)).reshape(link.N, -1).T, axis=1, norm="ortho")
    return H @ X


def _residual(obs: Observation, H: Array | Band, symbols: Array) -> Array:
    """Y - H X, whitened."""
    return obs.white.whiten(obs.Y - _received(obs.link, H, precode(obs.link, symbols, obs.X_p)))


def misfit(obs: Observation, H: Array | Band, symbols: Array) -> float:
    """The power of Y - H X, over that of the noise."""
    return obs.white.mean_power(_residual(obs, H, symbols))


def _pilot_excess(obs: Observation, H: Array | Band, symbols: Array) -> tuple[float, float]:
    """What H leaves of the pilots beyond noise: over σ², and as a share of their whole power.

    The pilots are known, so this is a check of H that wrong decisions cannot flatter.
    """
    link = obs.link
    residual, samples = _residual(obs, H, symbols) @ link.P, obs.white.samples * link.K2 / link.N
    excess = max(energy(residual) / samples - 1 - 1 / np.sqrt(samples), 0)  # less one deviation
    return excess, excess / max(energy(obs.white.Z_p) / samples, 2 * excess, 1)


def _rehearsed_scale(obs: Observation, H: Array | Band, noise: float) -> float:
    """EP comes to believe its own mistakes. By how much is measured on a frame that we make up.

    That frame has random data of our own, the channel H, and `noise` times the noise.
    """
    link, rng = obs.link, np.random.default_rng(0)
    X_d = link.constellation.draw(link.data_cells.shape, rng)
    Y = _received(link, H, precode(link, X_d, obs.X_p))
    Y = Y + obs.white.colour(np.sqrt(noise) * complex_normal(Y.shape, rng))
    seen = remeasured(link, equalise(obs.with_frame(Y), H, "ep"), 1)
    bits = link.constellation.label_bits(link.constellation.labels(X_d))
    return best_scale(bit_llrs(link, seen), bits)


@one_thread()
def soft_bits(
    obs: Observation,
    H: Array | Band,
    seen: Message,
    method: str,
    least_noise: float = 1.0,
    trust: float = 1.0,
) -> Array:
    """Calibrated LLRs for `seen`, which is the output of the detector `method` on the channel H.

    Args:
        least_noise: the noise with the channel's error, over σ², as far as the estimator knows.
        trust: scales the result, for a channel that may be wrong altogether.
    """
    link = obs.link
    factor = 1 + THERMAL_SHARE * (least_noise - 1)
    if link.K2:
        excess, share = _pilot_excess(obs, H, seen.decisions(link))
        factor = max(factor, 1 + excess * link.data_power / link.pilot_power)
        trust *= 1 - share
    llr = bit_llrs(link, remeasured(link, seen, factor))
    if method == "ep" and np.abs(llr[link.data_cells]).min() < SURE:
        trust *= _rehearsed_scale(obs, H, least_noise)
    return trust * llr


@one_thread()
def llr(obs: Observation, H: ArrayLike, *, method: str = "lmmse") -> Array:
    """Soft bits like `Estimate.llr`, if H were the channel. The arguments are `detect`'s."""
    channel = checked_channel(check.instance("obs", obs, Observation).link, H)
    return soft_bits(obs, channel, equalise(obs, channel, method), method)
