"""The channel as a few smooth tap functions, which is what makes the estimators fast.

A cell is a shift and a diagonal, so a sum of cells is one function of time for each delay. Over
the short time that is observed, the Doppler steering vectors span only a few dimensions. In that
basis the channel is a small array of coefficients, c[(t, delay, i), r]. The dictionary Φ and the
covariance Σ_h are never formed.
"""

from functools import cached_property, lru_cache

import numpy as np

from .. import _checks as check
from .._checks import Array
from .._linalg import power
from ..air.channel import sample_times, steering
from ..air.link import Link
from .grid import Grid
from .whitening import live_samples

EXACT = 1e-8  # directions weaker than this, against the strongest, are dropped


class Taps:
    """The linear map from coefficients to whitened channel matrices, and its relatives.

    Matrices come as stacks of blocks: one for the paper's channel, N for a time-varying one.
    Time is counted from its centre, which makes the coordinates W of the Dopplers real.

    Attributes:
        basis: (times, rank), with orthogonal columns.
        W: (rank, G_ν). The steering vector of Doppler j is basis @ W[:, j].
    """

    def __init__(self, link: Link, grid: Grid, time_varying: bool, rank: int) -> None:
        M, T, R, L = link.M, link.n_tx, link.n_rx, len(grid.delays)
        times = sample_times(link, time_varying)
        self.link, self.grid, self.rank, self.blocks = link, grid, rank, len(times)
        grid.require(
            link,
            times.size * (2 * (T * L) ** 2 + rank**2 + 6 * M * max(T, R) ** 2)
            + (3 * M * L * L * rank + 6 * (T * L * rank) ** 2)
            + T * L * grid.shape[1] * (2 * rank + 3 * R),
        )
        self.centre = times.mean()
        self.times = times.ravel() - self.centre
        basis, W, _ = _doppler_basis(link, grid, time_varying)
        self.basis, self.W = np.ascontiguousarray(basis[:, :rank]), W[:rank]

        p = np.arange(M)
        self._source = (p - grid.delays[:, None]) % M  # [delay, p]: the sample that arrives at p
        self._weight = live_samples(link) * link.tx_pulse[self._source]
        t, delay, block, p, r = np.ogrid[:T, :L, : self.blocks, :M, :R]
        self._entries = ((block * R + r) * M + p) * (T * M) + t * M + self._source[delay, p]
        self._shaped = np.tile(self._weight, self.blocks)[:, :, None] * self.basis  # [delay, time]
        self._shaped_H = np.ascontiguousarray(self._shaped.conj().transpose(0, 2, 1))

    def matrix(self, c: Array) -> Array:
        """The blocks (n_rx·M, n_tx·M) of the channel, with P_tx but without P_rx."""
        link = self.link
        H = np.zeros((self.blocks, link.n_rx * link.M, link.n_tx * link.M), complex)
        taps = self._shaped @ c.reshape(link.n_tx, -1, self.rank, link.n_rx)
        H.reshape(-1)[self._entries.reshape(-1)] = taps.reshape(-1)
        return H

    def project(self, F: Array) -> Array:
        """The adjoint of `matrix`. For F = Z X^H, it is Φ^H z."""
        T, L, _, _, R = self._entries.shape
        return (self._shaped_H @ F.take(self._entries).reshape(T, L, -1, R)).reshape(-1, R)

    def gram(self, C: Array) -> Array:
        """Φ^H Φ, from the blocks of C = X X^H."""
        entries, weights, pairs = self._gram_plan
        n, rank = entries.shape[1], self.rank
        products = C.reshape(self.blocks, -1).take(entries, axis=1)
        if weights is not None:
            products *= weights
        G = products.reshape(-1, n * n)
        for factor in pairs:
            G = factor @ G
        return G.reshape(rank, rank, n, n).transpose(2, 0, 3, 1).reshape(n * rank, -1)

    @cached_property
    def _gram_plan(self) -> tuple[Array, Array | None, list[Array]]:
        M, T = self.link.M, self.link.n_tx
        column = (np.arange(T)[:, None, None] * M + self._source).reshape(-1, M).T
        weight = np.tile(self._weight, (T, 1)).T
        weights = weight.conj()[:, :, None] * weight[:, None]
        pairs = (self.basis.conj()[:, :, None] * self.basis[:, None]).reshape(-1, self.rank**2).T
        factors = [np.ascontiguousarray(pairs)]
        if self.blocks > 1:  # the rank² products are band-limited too: about 2·rank dimensions
            left, values, right = np.linalg.svd(pairs, full_matrices=False)
            keep = values > 1e-13 * values[0]
            factors = [right[keep], left[:, keep] * values[keep]]
        entries = column[:, None] * (T * M) + column[:, :, None]
        return entries, None if np.all(weights == 1) else weights, factors

    def xi_rx(self, covariance: Array) -> Array:
        """E[ΔH ΔH^H] at one receive antenna, (M, M), for the LMMSE rule. One block only."""
        M, T, L, rank = self.link.M, self.link.n_tx, len(self._source), self.rank
        partner, by_offset, entries = self._xi_plan
        if T > 1:
            covariance = covariance.reshape(T, L * rank, T, -1).trace(axis1=0, axis2=2)
        left = self._shaped @ covariance.reshape(L, rank, -1)  # [delay, p, (delay', i)]
        pairs = np.einsum("apbi,apbi->abp", left.reshape(L, M, L, rank), partner)
        xi = np.zeros(M * M, complex)
        xi[entries] = (by_offset @ pairs.reshape(L * L, M).view(float)).view(complex)
        return xi.reshape(M, M)

    @cached_property
    def _xi_plan(self) -> tuple[Array, Array, Array]:
        """Delays l and l' couple rows p and p - l + l', which hear the same input sample."""
        M, delays = self.link.M, self.grid.delays
        p = np.arange(M)
        offset = (delays - delays[:, None]) % M
        partner = self._shaped[np.arange(len(delays)), (p[:, None] + offset[:, None]) % M].conj()
        offsets = np.unique(offset)[:, None]
        return partner, (offsets == offset.ravel()).astype(float), p * M + (p + offsets) % M

    def xi_tx(self, covariance: Array) -> Array:
        """E[ΔH^H ΔH], (n_tx·M, n_tx·M), for the ZF rule. One block only."""
        entries, weights, (pairs,) = self._gram_plan
        n, rank, size = entries.shape[1], self.rank, self.link.n_tx * self.link.M
        blocks = covariance.conj().reshape(n, rank, n, rank).transpose(1, 3, 0, 2)
        products = (pairs.T @ blocks.reshape(rank**2, -1)).reshape(entries.shape)
        xi = np.zeros(size * size, complex)
        np.add.at(xi, entries, products if weights is None else products * weights)
        return self.link.n_rx * xi.reshape(size, size).T

    @cached_property
    def metric(self) -> Array:
        """[delay, i, j]: c^H metric c is the mean power gain of that tap function."""
        return self._shaped_H @ self._shaped / len(self.times)

    def coordinates(self, dopplers: Array) -> tuple[Array, Array]:
        """W and dW/dk for Dopplers anywhere within the grid's span."""
        vectors = steering(self.link, self.times, dopplers)
        dual = self.basis.conj().T / power(self.basis).sum(axis=0)[:, None]
        rate = 2j * np.pi / (self.link.M * self.link.N) * self.times
        return (dual @ vectors).real, ((dual * rate) @ vectors).real

    def gains(self, means: Array, dopplers: Array) -> Array:
        """Path gains [r, t, delay, j] in the paper's phase, from means[t, delay, j, r]."""
        lag = (self.grid.delays - self.centre)[:, None] * dopplers
        return means.transpose(3, 0, 1, 2) * np.exp(2j * np.pi * lag / (self.link.M * self.link.N))


@lru_cache(maxsize=2)
def _doppler_basis(link: Link, grid: Grid, time_varying: bool) -> tuple[Array, Array, Array]:
    times = sample_times(link, time_varying).ravel()
    grid.require(link, 6 * times.size * len(grid.dopplers))
    vectors = steering(link, times - times.mean(), grid.dopplers)
    _, values, W = np.linalg.svd(np.vstack([vectors.real, vectors.imag]), full_matrices=False)
    keep = values > EXACT * values[0]
    return vectors @ W[keep].T, W[keep], values[keep] / values[0]


_taps = lru_cache(maxsize=4)(Taps)


def taps_for(link: Link, grid: Grid, time_varying: bool = False, tolerance: float = EXACT) -> Taps:
    """The map for a link and a grid. Both are immutable, so the last few maps are remembered."""
    values = _doppler_basis(link, check.instance("grid", grid, Grid), time_varying)[2]
    return _taps(link, grid, time_varying, int(np.sum(values > tolerance)))
