"""Turn a detector's output into soft bits that say no more than is known."""

from .._checks import Array
from ..air.link import Link
from .ep import Message


def soft_bits(link: Link, seen: Message, least_noise: float = 1.0, doubt: float = 0.0) -> Array:
    return (
        link.constellation.llr(seen.mean, seen.precision / least_noise) * link.data_cells[..., None]
    )
