"""Detect a frame's data with a given channel."""

from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Array
from .detection import lmmse, unbiased
from .link import Link
from .observation import Observation


def checked_channel(link: Link, H: ArrayLike) -> Array:
    matrices = check.array("H", H)
    shape = (link.n_rx * link.M, link.n_tx * link.M)
    if matrices.shape not in {shape, (link.N, *shape)}:
        raise ValueError(
            f"H must have shape (n_rx·M, n_tx·M) = {shape}, or be N = {link.N} such matrices; "
            f"got {matrices.shape}"
        )
    return matrices


def detect(obs: Observation, H: ArrayLike, *, method: str = "lmmse") -> Array:
    link = check.instance("obs", obs, Observation).link
    white = obs._whiten(checked_channel(link, H))
    return link.constellation.slice(unbiased(*lmmse(white, obs._Z[:, link.K2 :], link.data_power)))
