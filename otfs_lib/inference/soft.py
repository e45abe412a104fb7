"""The statistics of a detector's output: how it scatters, and what it says about each bit."""

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from .._checks import Array
from .._linalg import power
from ..air.link import Link
from .ep import Message

GAIN_SPREAD = 0.3  # the prior on ln(gain). It decides where a frame cannot tell gain from noise.
ACCURACY = 0.03  # of the logarithms that are measured


def _log_density(link: Link, seen: Message) -> float:
    """ln p(seen), up to a constant, if it is constellation points in noise of its precision."""
    density = link.constellation.log_likelihood(*seen) + np.log(seen.precision)
    return float(density[link.data_cells].sum())


def constellation_evidence(link: Link, seen: Message) -> float:
    """The log evidence that `seen` clusters at the constellation, and is not just Gaussian."""
    variance = link.data_power + 1 / seen.precision
    gaussian = -power(seen.mean) / variance - np.log(variance)
    return _log_density(link, seen) - float(gaussian[link.data_cells].sum())


def remeasured(link: Link, seen: Message, least_noise: float) -> Message:
    """`seen` with the gain and the noise that its scatter around the constellation shows.

    A detector takes its channel to be exact. With a wrong one, its output is g x plus more noise
    than it thinks. This finds the most probable g, and factor on the noise from `least_noise` up.
    """
    count = link.data_cells.sum()

    def corrected(logs: Array) -> Message:
        gain, noise = np.exp(logs)
        return Message(seen.mean / gain, seen.precision * gain**2 / noise)

    def surprise(logs: Array) -> float:
        log_density = _log_density(link, corrected(logs)) - 2 * count * logs[0]
        return float((logs[0] / GAIN_SPREAD) ** 2 / 2 - log_density) / count

    scatter = (power(seen.mean - seen.decisions(link)) * seen.precision)[link.data_cells].mean()
    start = [0, np.log(max(scatter, least_noise))]
    bounds = [(-5, 1), (np.log(least_noise), start[1] + 10)]
    return corrected(minimize(surprise, start, bounds=bounds, options={"ftol": 1e-5}).x)


def bit_llrs(link: Link, seen: Message) -> Array:
    """ln P(0) / P(1), as (n_tx·M, K1, bits). It is 0 in the zone of an embedded pilot."""
    return link.constellation.llr(*seen) * link.data_cells[..., None]


def lost_bits(llr: Array, bits: Array) -> Array:
    """What each LLR falls short of a whole bit: log2(1 + e^∓LLR)."""
    return np.logaddexp(0, (2 * bits - 1) * llr) / np.log(2)


def best_scale(llr: Array, bits: Array) -> float:
    """The factor, at most 1, that makes these LLRs carry the most about these known bits."""

    def loss(log_scale: float) -> float:
        return float(lost_bits(np.exp(log_scale) * llr, bits).sum())

    return float(np.exp(minimize_scalar(loss, bounds=(-3, 0), options={"xatol": ACCURACY}).x))
