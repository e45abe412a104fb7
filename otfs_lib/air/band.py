"""A channel matrix stored by its few non-zero diagonals, so that its size grows with M, not M²."""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._linalg import energy


def delayed(samples: Array, delays: Array) -> Array:
    """samples[..., (p - delay) mod M], as [..., delay, p]."""
    M = samples.shape[-1]
    return samples.take((np.arange(M) - delays[:, None]) % M, axis=-1)


class Band(NamedTuple):
    """The matrices (9) and (49): one block for the paper's channel, N for one that moves.

    values[block, r, t, i, p] is the weight with which sample p - delays[i] of transmit antenna t
    reaches sample p of receive antenna r. The index wraps around, because of the CP.
    """

    delays: Array
    values: Array

    @classmethod
    def of(cls, H: Array, M: int) -> "Band":
        """The diagonals of a matrix, or of a stack of them, that are not all zero."""
        blocks = H.reshape(-1, H.shape[-2] // M, M, H.shape[-1] // M, M).swapaxes(2, 3)
        p, source = np.nonzero(blocks.any(axis=(0, 1, 2)))
        delays = np.unique((p - source) % M) if len(p) else np.zeros(1, int)
        p = np.arange(M)
        return cls(delays, blocks[..., p, (p - delays[:, None]) % M])

    @property
    def span(self) -> int:
        return int(np.ptp(self.delays))

    def matrix(self) -> Array:
        """(n_rx·M, n_tx·M), or a stack of N such matrices."""
        blocks, n_rx, n_tx, _, M = self.values.shape
        p = np.arange(M)
        H = np.zeros((blocks, n_rx, M, n_tx, M), complex)
        H.swapaxes(2, 3)[..., p, (p - self.delays[:, None]) % M] = self.values
        stack = H.reshape(blocks, n_rx * M, n_tx * M)
        return stack if blocks > 1 else stack[0]

    def apply(self, sent: Array) -> Array:
        """H x in each OFDM symbol: from [symbol, t, p] to [symbol, r, p]."""
        return (self.values * delayed(sent, self.delays)[:, None]).sum(axis=(2, 3))

    def scaled(self, weights: Array) -> "Band":
        """With row p of every receive antenna multiplied by weights[p]."""
        return Band(self.delays, self.values * weights)

    def energy(self) -> float:
        """‖H‖², averaged over the blocks."""
        return energy(self.values) / len(self.values)

    def minus(self, other: "Band") -> "Band":
        delays = np.union1d(self.delays, other.delays)
        blocks, (n_rx, n_tx, _, M) = max(len(self.values), len(other.values)), self.values.shape[1:]
        values = np.zeros((blocks, n_rx, n_tx, len(delays), M), complex)
        values[..., np.searchsorted(delays, self.delays), :] = self.values
        values[..., np.searchsorted(delays, other.delays), :] -= other.values
        return Band(delays, values)
