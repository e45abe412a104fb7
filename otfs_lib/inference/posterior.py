"""The Gaussian posterior of the path gains: the E-step of Algorithms 1 to 4, in two fast forms.

Variances λ have shape (groups, M_τ, G_ν). One group shares them over the transmit antennas, as
the paper does. n_tx groups do not, as in MBL and FOCUSS.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from .._checks import Array
from .._linalg import add_to_diagonal, cholesky, inverse, power
from ..air.channel import steering
from .grid import Grid
from .observation import Observation
from .taps import Taps, taps_for


def _sandwich(blocks: Array, A: Array) -> Array:
    """B A B^T, for a Hermitian A and the real block-diagonal B of blocks[t, delay]."""
    for _ in range(2):
        rows = A.view(float).reshape(-1, blocks.shape[1], blocks.shape[3], 2 * A.shape[1])
        A = np.conjugate((blocks @ rows).reshape(-1, rows.shape[3]).view(complex).T, order="C")
    return A


def _apply(blocks: Array, columns: Array) -> Array:
    """Real blocks times complex columns, without converting the blocks."""
    return (blocks @ columns.view(float)).view(complex)


class Posterior:
    """The posterior in the tap basis, from G = Φ^H Φ and b = Φ^H z.

    For each delay, Λ^½ W^T = Q R. The gains are Λ^½ Q u, plus a part that the data cannot see,
    and u has the prior CN(0, I). So only I + R G R^T is inverted, and nothing divides by λ.
    """

    def __init__(self, G: Array, b: Array, W: Array, variances: Array) -> None:
        self.variances = variances
        self._root = np.sqrt(variances)[..., None]
        self._Q, self._R = np.linalg.qr(self._root * W.swapaxes(-1, -2))
        _, L, size, rank = self._R.shape
        self._covariance = inverse(add_to_diagonal(_sandwich(self._R, G), 1))
        n_rx = b.shape[1]
        seen = _apply(self._R, b.reshape(-1, L, rank, n_rx)).reshape(-1, n_rx)
        self._u = (self._covariance @ seen).reshape(-1, L, size, n_rx)

    @cached_property
    def _blocks(self) -> Array:
        """The covariance of u, as [t, delay, i, t', delay', i']."""
        return self._covariance.reshape(2 * self._u.shape[:3])

    def _fit_and_seen(self) -> tuple[Array, Array]:
        """|μ|² / λ and 1 - Σ_aa / λ, averaged over the antennas that share λ."""
        T, _, size, n_rx = self._u.shape
        fit = power(_apply(self._Q, self._u)).sum(axis=3) / n_rx
        gained = np.eye(size) - np.einsum("tlitlj->tlij", self._blocks.real)
        if len(self.variances) < T:
            fit, gained = fit.sum(axis=0, keepdims=True) / T, gained.sum(axis=0) / T
        return fit, np.einsum("...i,...i->...", self._Q @ gained, self._Q)

    def em(self) -> Array:
        """The M-step (34): λ = |μ|² + Σ_aa."""
        fit, seen = self._fit_and_seen()
        return self.variances * np.maximum(1 + fit - seen, 0)

    def mackay(self, tied: bool = False) -> Array:
        """MacKay's update λ = |μ|² / (1 - Σ_aa / λ). `tied` scales each delay as a whole."""
        fit, seen = self._fit_and_seen()
        if tied:
            fit, seen = fit.sum(axis=2, keepdims=True), seen.sum(axis=2, keepdims=True)
        return self.variances * fit / np.maximum(seen, 1e-12)

    def means(self) -> Array:
        """μ, as [t, delay, j, r]."""
        return self._root * _apply(self._Q, self._u)

    def coefficients(self) -> Array:
        """The mean of the tap coefficients, as [t, delay, i, r]."""
        return _apply(self._R.swapaxes(2, 3), self._u)

    def covariance(self) -> Array:
        """Their covariance, which is the same at every receive antenna."""
        return _sandwich(self._R.swapaxes(2, 3), self._covariance)

    def error_power(self, metric: Array) -> float:
        """The expected power gain of ΔH at one receive sample, for `Taps.metric`."""
        weights = self._R @ metric @ self._R.swapaxes(2, 3)
        return float(np.sum(np.einsum("tlitlj->tlji", self._blocks) * weights).real)

    def support(self) -> Array:
        """For each delay, the log evidence that would be lost by removing it."""
        T, L, size, n_rx = self._u.shape
        own = np.einsum("tlislj->ltisj", self._blocks).reshape(L, T * size, -1)
        own = own + 1e-15 * np.eye(T * size)
        u = self._u.transpose(1, 0, 2, 3).reshape(L, -1, n_rx)
        distance = np.sum(u.conj() * np.linalg.solve(own, u), axis=(1, 2)).real
        return distance + n_rx * np.linalg.slogdet(own)[1]


class TapPilots:
    """The E-step for pilots alone, in the tap basis. Serves any K2."""

    def __init__(self, obs: Observation, taps: Taps) -> None:
        X = obs.X_p / obs.white.sigma
        self._taps = taps
        self._G = taps.gram(X @ X.conj().T)
        self._b = taps.project(obs.white.Z_p @ X.conj().T)

    def _posterior(self, variances: Array) -> Posterior:
        return Posterior(self._G, self._b, self._taps.W, variances)

    def em(self, variances: Array) -> Array:
        return self._posterior(variances).em()

    def gains(self, variances: Array) -> Array:
        return self._taps.gains(self._posterior(variances).means(), self._taps.grid.dopplers)


class LagPilots:
    """The same for K2 = 1, through the M x M covariance C = I + Ω Λ Ω^H of the pilot output.

    Diagonal d of C is linear in the autocorrelations Σ_k λ[l, k] exp(j 2π k d / MN) of the taps,
    and EM is λ += λ² · (the adjoint of that map)(β β^H - C⁻¹), with β = C⁻¹ y. The cost hardly
    depends on G_ν or n_tx.
    """

    def __init__(self, obs: Observation, grid: Grid, groups: int) -> None:
        link, M = obs.link, obs.link.M
        Omega, y = obs.pilot_model(grid)
        self._Omega_H, self._y = Omega.conj().T, np.asfortranarray(y)
        self._shape = (link.n_rx, link.n_tx, *grid.shape)
        lags = np.arange(M)
        grid.require(link, 5 * M * M * link.n_tx * len(grid.delays))
        late = Omega.reshape(M, link.n_tx, *grid.shape)[..., 0]
        late = late * steering(link, lags, -grid.dopplers[0])[:, None, None]
        padded = np.concatenate([late, np.zeros_like(late)])
        products = padded[lags[:, None] + lags] * late.conj()  # [d, q, t, delay]
        self._forward = (
            products.reshape(M, M, groups, -1, len(grid.delays)).sum(3).reshape(M, M, -1)
        )
        both_triangles = np.where(lags, 2, 1)[:, None, None]
        self._adjoint = self._forward.conj() * (-both_triangles * groups / link.n_tx)
        self._phases = steering(link, lags, grid.dopplers).T.copy().view(float)
        self._phases_T = self._phases.T.copy()

        # Stored by columns, C[q + d, q] lies at q (M + 1) + d. So one buffer is both the matrix
        # and the table of its diagonals, and whatever runs past the edge lands in the upper
        # triangle, which LAPACK does not read.
        buffer = np.zeros(M * (M + 1), complex)
        self._C = buffer[: M * M].reshape(M, M).T
        self._diagonals = buffer.reshape(M, M + 1)[:, :M].T[:, :, None]
        self._rows = self._diagonals.transpose(0, 2, 1)
        self._main = buffer.real[:: M + 1]
        by_lag = np.zeros((self._forward.shape[2], M), complex)
        self._lag_real, self._lag_in = by_lag.view(float), by_lag.T[:, :, None]
        self._lag_out = by_lag.T[:, None, :]

    def _fill(self, variances: Array) -> None:
        np.dot(variances.reshape(len(self._lag_real), -1), self._phases, self._lag_real)
        np.matmul(self._forward, self._lag_in, self._diagonals)
        self._main += 1

    def _factor(self, variances: Array) -> None:
        self._fill(variances)
        if lapack.zpotrf(self._C, 1, 0, 1)[1]:
            self._fill(variances)
            self._C[:] = cholesky(self._C)

    def em(self, variances: Array) -> Array:
        C = self._C
        self._factor(variances)
        lapack.zpotri(C, 1, 1)
        beta = blas.zhemm(1, C, self._y, 0, None, 0, 1)
        blas.zherk(-1 / beta.shape[1], beta, 1, C, 0, 1, 1)
        np.matmul(self._rows, self._adjoint, self._lag_out)
        step = self._lag_real.dot(self._phases_T).reshape(variances.shape)
        step *= variances
        step += 1
        step *= variances
        return np.abs(step, step)  # rounding can cross zero at very high SNR

    def gains(self, variances: Array) -> Array:
        self._factor(variances)
        beta = lapack.zpotrs(self._C, self._y, 1)[0]
        return variances * (self._Omega_H @ beta).T.reshape(self._shape)


def pilot_posterior(obs: Observation, grid: Grid, groups: int) -> TapPilots | LagPilots:
    """Whichever form inverts the smaller matrix."""
    link, taps = obs.link, taps_for(obs.link, grid)
    if link.K2 == 1 and 1.5 * link.n_tx * len(grid.delays) * taps.rank >= link.M:
        return LagPilots(obs, grid, groups)
    return TapPilots(obs, taps)
