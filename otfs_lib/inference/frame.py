"""A simulated frame, with the truth that bounds and scores need."""

from dataclasses import dataclass

from .._checks import Array
from ..air.channel import Channel
from .observation import Observation


@dataclass(frozen=True, eq=False)
class Frame:
    """What the receiver sees (`obs`), and the truth that it must not see."""

    obs: Observation
    channel: Channel
    symbols: Array

    @property
    def H(self) -> Array:
        return self.channel.H
