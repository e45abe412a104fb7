"""Detect a frame's data with a given channel."""

from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._threads import one_thread
from ..air.link import Link
from .ep import Message, propagate, stage_for
from .linear import lmmse, unbiased
from .observation import Observation

EP_STEPS = 16


def checked_channel(link: Link, H: ArrayLike) -> Array:
    matrices = check.array("H", H)
    shape = (link.n_rx * link.M, link.n_tx * link.M)
    if matrices.shape not in {shape, (link.N, *shape)}:
        raise ValueError(
            f"H must have shape (n_rx·M, n_tx·M) = {shape}, or be N = {link.N} such matrices; "
            f"got {matrices.shape}"
        )
    return matrices


@one_thread()
def detect(obs: Observation, H: ArrayLike, *, method: str = "lmmse") -> Array:
    """The data, (n_tx·M, K1) constellation points, if H were the channel.

    Args:
        H: shaped like `Estimate.H`. The true channel gives the perfect-CSI detector.
        method: "lmmse" is (12) and (54), divided by its gain and sliced. "ep" is expectation
            propagation, as in `turbo_bl` and `doppler_bl`.
    """
    link = check.instance("obs", obs, Observation).link
    check.choice("method", method, ("lmmse", "ep"))
    white = obs.white.whiten(checked_channel(link, H))
    if method == "lmmse" and white.ndim == 2:
        output = lmmse(white, obs.white.Z_d, link.data_power)
        return link.constellation.slice(unbiased(*output))
    stage = stage_for(obs, white.reshape(-1, *white.shape[-2:]))
    steps = EP_STEPS if method == "ep" else 1  # EP's first step is LMMSE
    return propagate(link, stage, Message.prior(link), steps)[1]
