"""Square, Gray-labelled constellations, handled one real axis at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _checks as check
from .._checks import Array

SIDES = {"4-PSK": 2, "16-QAM": 4, "64-QAM": 8}
_SPELLINGS = {
    spelling: name
    for name, spellings in {
        "4-PSK": ("4PSK", "QPSK", "4QAM", "QAM4"),
        "16-QAM": ("16QAM", "QAM16"),
        "64-QAM": ("64QAM", "QAM64"),
    }.items()
    for spelling in spellings
}


def modulation_name(value: object) -> str:
    """The standard name for a spelling such as "qpsk", "16qam" or a MATLAB char array."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    key = "".join(filter(str.isalnum, str(value))).upper()
    return check.choice("modulation", _SPELLINGS.get(key, value), SIDES)


def _axes(symbols: Array) -> Array:
    """Real and imaginary parts, interleaved along the last axis."""
    return np.ascontiguousarray(symbols, dtype=complex).view(float)


@dataclass(frozen=True)
class Constellation:
    """`side` x `side` equally likely points of mean power `power`."""

    side: int
    power: float

    @property
    def bits(self) -> int:
        return 2 * (self.side.bit_length() - 1)

    @cached_property
    def spacing(self) -> float:
        return float(np.sqrt(6 * self.power / (self.side**2 - 1)))

    @cached_property
    def _levels(self) -> Array:
        return (np.arange(self.side) - (self.side - 1) / 2) * self.spacing

    @cached_property
    def points(self) -> Array:
        """The points, indexed by their Gray label."""
        points = (self._levels[:, None] + 1j * self._levels).ravel()
        return check.frozen(points[np.argsort(self.labels(points))])

    def _positions(self, symbols: Array) -> Array:
        positions = np.floor(_axes(symbols) / self.spacing + self.side / 2)
        return np.minimum(np.maximum(positions, 0), self.side - 1).astype(np.intp)

    def slice(self, symbols: Array) -> Array:
        """The nearest point to each entry."""
        return self._levels[self._positions(symbols)].view(complex)

    def labels(self, symbols: Array) -> Array:
        """The Gray label of the nearest point: real-axis bits, then imaginary-axis bits."""
        positions = self._positions(symbols)
        gray = positions ^ (positions >> 1)
        return gray[..., 0::2] * self.side + gray[..., 1::2]

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return self.points[rng.integers(self.side**2, size=shape)]

    def posterior(self, seen: Array, precision: Array) -> tuple[Array, Array]:
        """Mean and variance of x, given seen = x + CN(0, 1 / precision), entry by entry."""
        if self.side == 2:
            mean = np.tanh(_axes(seen * precision) * self.spacing) * (self.spacing / 2)
            second: Array | float = self.power / 2
        else:
            levels = self._levels
            weight = np.broadcast_to(precision, seen.shape).repeat(2, axis=-1).ravel()
            log_p = -((_axes(seen).ravel() - levels[:, None]) ** 2) * weight
            p = np.exp(np.maximum(log_p - log_p.max(axis=0), -60))
            total, first, squares = np.stack([levels**0, levels, levels**2]) @ p
            shape = (*seen.shape[:-1], -1)
            mean, second = (first / total).reshape(shape), (squares / total).reshape(shape)
        variance = np.maximum(second - mean**2, 0)
        return mean.view(complex), variance[..., 0::2] + variance[..., 1::2]
