"""Detect a frame's data with a given channel."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._threads import one_thread
from ..air.band import Band
from ..air.link import Link
from .ep import Message, Stage, StillStage, propagate
from .linear import lmmse, unbiased
from .moving import DenseStage, moving_stage
from .observation import Observation

EP_STEPS = 16
EXACT_LMMSE = 2**23  # the most entries of a moving H for which LMMSE uses the dense stage


def checked_channel(link: Link, H: ArrayLike | Band) -> Array | Band:
    """One matrix as an array, and a matrix for each OFDM symbol as a band."""
    if isinstance(H, Band):
        return H if len(H.values) > 1 else H.matrix()
    matrices = check.array("H", H)
    shape = (link.n_rx * link.M, link.n_tx * link.M)
    if matrices.shape not in {shape, (link.N, *shape)}:
        raise ValueError(
            f"H must have shape (n_rx·M, n_tx·M) = {shape}, or be N = {link.N} such matrices; "
            f"got {matrices.shape}"
        )
    return matrices if matrices.ndim == 2 else Band.of(matrices, link.M)


def equalise(obs: Observation, H: ArrayLike | Band, method: str, noise: float = 1.0) -> Message:
    """The detector's unbiased output, before any decision. `noise` is in units of σ²."""
    link = check.instance("obs", obs, Observation).link
    linear = check.choice("method", method, ("lmmse", "ep")) == "lmmse"
    channel = checked_channel(link, H)
    stage: Stage
    if isinstance(channel, Band):
        exact = linear and link.N * (link.n_tx * link.M) ** 2 <= EXACT_LMMSE
        stage = (DenseStage if exact else moving_stage)(obs, obs.white.whiten(channel), noise)
    elif linear and link.embedded is None:
        output, gain = lmmse(obs.white.whiten(channel), obs.white.Z_d, link.data_power / noise)
        return linear_output(link, output, gain)
    else:
        stage = StillStage(obs, obs.white.whiten(channel), noise)
    return propagate(link, stage, Message.prior(link), 1 if linear else EP_STEPS)[1]


def linear_output(link: Link, output: Array, gain: Array) -> Message:
    """An LMMSE filter's output without its bias. A gain of g means an SINR of g / (1 - g)."""
    sinr = np.clip(gain, 1e-30, 1) / np.maximum(1 - gain, 1e-13)
    return Message(unbiased(output, gain), sinr[:, None] / link.data_power)


@one_thread()
def detect(obs: Observation, H: ArrayLike, *, method: str = "lmmse") -> Array:
    """The data, (n_tx·M, K1) constellation points, if H were the channel.

    Args:
        H: shaped like `Estimate.H`. The true channel gives the perfect-CSI detector.
        method: "lmmse" is (12) and (54), divided by its gain and sliced. "ep" is expectation
            propagation, as in `turbo_bl` and `doppler_bl`.
    """
    return equalise(obs, H, method).decisions(obs.link)
