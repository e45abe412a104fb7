"""The delays and Dopplers that an estimator searches."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from ..air.link import Link


@dataclass(frozen=True, init=False, eq=False)
class Grid:
    """The M_τ x G_ν cells of (14).

    Args:
        delays: distinct whole numbers of samples.
        dopplers: distinct reals, in Doppler bins.
        memory_limit: bytes. An estimator whose arrays would take more refuses to start.

    >>> Grid(delays=range(8), dopplers=np.arange(-4, 4, 0.25)).shape
    (8, 32)
    """

    delays: Array
    dopplers: Array
    memory_limit: float

    def __init__(
        self, delays: ArrayLike, dopplers: ArrayLike, *, memory_limit: float = 2e9
    ) -> None:
        vars(self).update(memory_limit=check.positive("memory_limit", memory_limit))
        for name, given in (("delays", delays), ("dopplers", dopplers)):
            if isinstance(given, range):  # a huge range is refused before it is expanded
                self.refuse_above(64 * len(given), f"{len(given)} {name}")
        vars(self).update(
            delays=check.indices("delays", delays),
            dopplers=check.vector("dopplers", dopplers, float),
        )
        for name, values in (("delays", self.delays), ("dopplers", self.dopplers)):
            unique, counts = np.unique(values, return_counts=True)
            if counts.max() > 1:
                raise ValueError(f"{name} must be distinct, got {unique[counts.argmax()]:g} twice")

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.delays), len(self.dopplers)

    def refuse_above(self, size: float, what: str) -> None:
        if size > self.memory_limit:
            raise ValueError(
                f"grid with {what} needs about {size / 1e6:.3g} MB, above its memory_limit of "
                f"{self.memory_limit / 1e6:.3g} MB: use fewer cells or raise Grid(memory_limit=...)"
            )

    def require(self, link: Link, entries: float) -> None:
        """Check that the grid suits the link, and that so many complex numbers fit the limit."""
        if self.delays.max() >= link.M:
            raise ValueError(f"grid delays must be below M = {link.M}, got {self.delays.max()}")
        self.refuse_above(16 * entries, "{} delays and {} Dopplers".format(*self.shape))
