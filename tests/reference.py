"""The paper, equation by equation, in dense NumPy. It shares no algebra with otfs_lib.

It is also the benchmark's baseline, so it is written as a careful user would write it: Cholesky
solves, Hermitian rank-k updates, and no Kronecker products, R_v or Σ_h.
"""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import blas, block_diag, cho_factor, cho_solve, cholesky, lapack


def solve(A, B):
    return cho_solve(cho_factor(A, lower=True, check_finite=False), B, check_finite=False)


def cell(link, delay, doppler):
    """P_rx Π^l Δ_l^k P_tx, the matrix of one path in (9), with Δ_l from (6)."""
    exponents = np.r_[0 : link.M - delay, -delay:0]
    delta = np.diag(np.exp(2j * np.pi * doppler * exponents / (link.M * link.N)))
    return link.rx_pulse.conj()[:, None] * np.roll(delta, delay, axis=0) * link.tx_pulse


class Dense:
    """The sparse model on a list of (delay, Doppler) cells."""

    def __init__(self, link, cells):
        self.link = link
        self.B = np.array([cell(link, delay, doppler) for delay, doppler in cells])

    @classmethod
    def on_grid(cls, link, grid):
        return cls(link, [(delay, k) for delay in grid.delays for k in grid.dopplers])

    def dictionary(self, X):
        """(20), (28) and their MIMO forms: column (t, a) is vec(B_a X_t)."""
        M, A = self.link.M, len(self.B)
        products = self.B.reshape(-1, M) @ X.reshape(self.link.n_tx, M, -1)
        return (
            products.reshape(-1, A, M, X.shape[1]).transpose(3, 2, 0, 1).reshape(M * X.shape[1], -1)
        )

    def vec(self, Y):
        """One column vec(Y_r) for each receive antenna."""
        return Y.reshape(self.link.n_rx, self.link.M, -1).T.reshape(-1, self.link.n_rx)

    def noise_std(self, obs):
        return np.sqrt(obs.noise_var) * np.abs(self.link.rx_pulse)

    def normal_equations(self, obs, X, Y):
        """Φ^H R⁻¹ Φ (its lower triangle) and Φ^H R⁻¹ y. R is diagonal."""
        weight = np.tile(1 / self.noise_std(obs), X.shape[1])[:, None]
        Phi_H = (weight * self.dictionary(X)).conj().T
        return blas.zherk(1, Phi_H, lower=1), Phi_H @ (weight * self.vec(Y))

    def matrix(self, h):
        """(23), (49) and (64), from h[(t, a), r]."""
        link = self.link
        blocks = np.tensordot(h.T.reshape(link.n_rx, link.n_tx, -1), self.B, 1)
        return blocks.transpose(0, 2, 1, 3).reshape(link.n_rx * link.M, -1)

    def e_step(self, G, b, variances):
        """(35)."""
        prior = np.broadcast_to(variances, (self.link.n_tx, len(self.B))).ravel()
        factor = cholesky(G + np.diag(1 / prior), lower=True, check_finite=False)
        lower = lapack.zpotri(factor, lower=1, overwrite_c=1)[0]
        Sigma = lower + lower.conj().T
        np.fill_diagonal(Sigma, lower.diagonal())
        return Sigma @ b, Sigma

    def m_step(self, mu, Sigma, shared=True):
        """(34), and its average over the antennas in Algorithms 3 and 4."""
        moments = np.mean(np.abs(mu) ** 2, axis=1) + Sigma.diagonal().real
        moments = moments.reshape(self.link.n_tx, -1)
        return moments.mean(axis=0) if shared else moments

    def xi_rx(self, Sigma):
        """E[ΔH ΔH^H] = I ⊗ Σ_t Σ_ab Σ[(t, a), (t, b)] B_a B_b^H."""
        T, A, M = self.link.n_tx, len(self.B), self.link.M
        summed = Sigma.reshape(T, A, T, A).trace(axis1=0, axis2=2)
        mixed = np.tensordot(summed.conj(), self.B, 1)
        one = np.tensordot(self.B, mixed.conj(), ((0, 2), (0, 2))).reshape(M, M)
        return block_diag(*[one] * self.link.n_rx)

    def xi_tx(self, Sigma, weight):
        """E[ΔH^H ΔH], after the rows of H are scaled by `weight`."""
        T, A, M = self.link.n_tx, len(self.B), self.link.M
        root = cholesky(Sigma, lower=True).T.reshape(-1, T, A)
        errors = np.tensordot(root, weight[:, None] * self.B, 1).transpose(0, 2, 1, 3)
        errors = errors.reshape(-1, T * M)
        return self.link.n_rx * errors.conj().T @ errors

    def lmmse_filter(self, obs, H, Sigma=None):
        """(44) and (73). Without Ξ they equal (12) and (54)."""
        noise = np.tile(self.noise_std(obs) ** 2, self.link.n_rx) / self.link.data_power
        xi = 0 if Sigma is None else self.xi_rx(Sigma)
        return solve(H @ H.conj().T + xi + np.diag(noise), H).conj().T

    def zf_filter(self, obs, H, Sigma):
        """(43), whitened."""
        weight = 1 / self.noise_std(obs)
        matched = H.conj().T * np.tile(weight**2, self.link.n_rx)
        return solve(matched @ H + self.xi_tx(Sigma, weight), matched)

    def decide(self, W, H, Y_d):
        """The output of the filter W, and the nearest points to it once it is unbiased."""
        output, points = W @ Y_d, self.link.constellation.points
        scaled = output / np.einsum("ij,ji->i", W, H).real[:, None]
        return output, points[np.abs(scaled[..., None] - points).argmin(axis=-1)]

    def pa_bl(self, obs, iterations, shared=True):
        """Algorithms 1 and 3."""
        G, b = self.normal_equations(obs, obs.X_p, obs.Y @ self.link.P)
        variances = np.ones(len(self.B))
        for _ in range(iterations):
            mu, Sigma = self.e_step(G, b, variances)
            variances = self.m_step(mu, Sigma, shared)
        H = self.matrix(mu)
        output, symbols = self.decide(self.lmmse_filter(obs, H), H, obs.Y @ self.link.D)
        return SimpleNamespace(H=H, h=mu, variances=variances, symbols=symbols, output=output)

    def da_bl(self, obs, start, iterations, detector="lmmse", feedback="sliced"):
        """Algorithms 2 and 4."""
        Y_d, Y_p = obs.Y @ self.link.D, obs.Y @ self.link.P
        variances, symbols, output = start.variances, start.symbols, start.output
        make_filter = self.lmmse_filter if detector == "lmmse" else self.zf_filter
        for _ in range(iterations):
            X = np.hstack([symbols if feedback == "sliced" else output, obs.X_p])
            G, b = self.normal_equations(obs, X, np.hstack([Y_d, Y_p]))
            mu, Sigma = self.e_step(G, b, variances)
            variances, H = self.m_step(mu, Sigma), self.matrix(mu)
            output, symbols = self.decide(make_filter(obs, H, Sigma), H, Y_d)
        return SimpleNamespace(H=H, h=mu, variances=variances, symbols=symbols)

    def log_evidence(self, obs, variances):
        """log p(y_p; Λ), up to a constant."""
        Omega, y = self.dictionary(obs.X_p), self.vec(obs.Y @ self.link.P)
        prior = np.broadcast_to(variances, (self.link.n_tx, len(self.B))).ravel()
        noise = np.diag(np.tile(self.noise_std(obs) ** 2, self.link.K2))
        C = (Omega * prior) @ Omega.conj().T + noise
        return -self.link.n_rx * np.linalg.slogdet(C)[1] - np.vdot(y, solve(C, y)).real


def genie(frame):
    """The MMSE estimate of H given the true data and paths, and its error (75) to (77)."""
    obs, paths = frame.obs, frame.channel.paths
    dense = Dense(obs.link, zip(paths.delays, paths.dopplers, strict=True))
    G, b = dense.normal_equations(
        obs, np.hstack([obs.X_p, frame.symbols]), obs.Y @ obs.link.unitary
    )
    mu, Sigma = dense.e_step(G, b, paths.powers)
    return dense.matrix(mu), dense.xi_rx(Sigma).trace().real
