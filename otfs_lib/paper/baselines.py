"""The pilot-only estimators that Section VII compares with. All detect the data with (12)."""

import numpy as np

from .. import _checks as check
from .._checks import Array
from .._linalg import energy, power
from .._threads import one_thread
from ..inference.estimate import Estimate
from ..inference.grid import Grid
from ..inference.observation import Observation, with_pilot_columns
from ..inference.pilots import pilot_posterior
from ..inference.whitening import live_samples


@one_thread()
def mmse(obs: Observation, grid: Grid, *, prior_var: float = 1.0) -> Estimate:
    """(22) and (63), with R_h = prior_var · I. The paper takes R_h = I."""
    with_pilot_columns(obs)
    posterior = pilot_posterior(obs, grid, 1)
    variances = np.full((1, *grid.shape), check.positive("prior_var", prior_var))
    return Estimate.from_gains(obs, grid, posterior.gains(variances), iterations=1)


@one_thread()
def focuss(
    obs: Observation,
    grid: Grid,
    *,
    p: float = 0.8,
    regularizer: float = 1.0,
    tol: float = 1e-6,
    max_iter: int = 100,
) -> Estimate:
    """Regularised FOCUSS, with row norms over the receive antennas.

    Each iteration is the MMSE estimate for the prior variances ‖row‖^(2 - p) / regularizer.

    Args:
        p: the exponent of the penalty, from 0 to 2.
        regularizer: in units of σ².
        tol: stop when ‖Δh‖² ≤ tol ‖h‖².
    """
    link = with_pilot_columns(obs).link
    if (p := check.real("p", p, 0)) > 2:
        raise ValueError(f"p must be at most 2, got {p:g}")
    regularizer = check.positive("regularizer", regularizer)
    tol, max_iter = check.real("tol", tol, 0), check.integer("max_iter", max_iter)
    posterior = pilot_posterior(obs, grid, link.n_tx)
    gains = posterior.gains(np.full((link.n_tx, *grid.shape), 1 / regularizer))
    iteration, converged = 0, False
    while iteration < max_iter and not converged:
        iteration += 1
        weights = np.maximum(power(gains).sum(axis=0), 1e-100) ** (1 - p / 2) / regularizer
        previous, gains = gains, posterior.gains(weights)
        converged = tol > 0 and energy(gains - previous) <= tol * energy(gains)
    return Estimate.from_gains(obs, grid, gains, iterations=iteration, converged=converged)


def _pursuit(
    Omega: Array, y: Array, group: int, most: int, target: float, guard: float
) -> tuple[Array, int, bool]:
    """Pick up to `most` groups of columns, a fixed stride apart, until ‖residual‖² ≤ target."""
    Omega_H, cells = Omega.conj().T, Omega.shape[1] // group
    norms = power(Omega).sum(axis=0)
    scale = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    chosen: list[int] = []
    residual, outside = y, norms * scale
    while energy(residual) > target and len(chosen) < most * group:
        allowed = outside.reshape(group, cells).mean(axis=0) > max(guard, 1e-12)
        if not allowed.any():
            break
        match = (power(Omega_H @ residual).sum(axis=1) * scale).reshape(group, cells).sum(axis=0)
        picked = np.argmax(np.where(allowed, match, -1)) + cells * np.arange(group)
        chosen += picked.tolist()
        span = np.linalg.qr(Omega[:, chosen])[0]
        outside = outside - power(Omega_H @ span[:, -group:]).sum(axis=1) * scale
        residual = y - span @ (span.conj().T @ y)
    h = np.zeros((Omega.shape[1], y.shape[1]), complex)
    if chosen:
        h[chosen] = np.linalg.lstsq(Omega[:, chosen], y, rcond=None)[0]
    return h, len(chosen) // group, energy(residual) <= target


@one_thread()
def _greedy(
    obs: Observation, grid: Grid, joint: bool, threshold: float, guard: float, max_fill: float
) -> Estimate:
    link = with_pilot_columns(obs).link
    threshold, guard = check.real("threshold", threshold, 0), check.real("guard", guard, 0)
    if (max_fill := check.positive("max_fill", max_fill)) > 1:
        raise ValueError(f"max_fill must be at most 1, got {max_fill:g}")
    Omega, y = obs.pilot_model(grid)
    rows = int(live_samples(link).sum()) * link.K2
    group, problems = (link.n_tx, [y]) if joint else (1, np.hsplit(y, link.n_rx))
    most = max(int(max_fill * rows / group), 1)
    solved = [
        _pursuit(Omega, z, group, most, threshold * rows * z.shape[1], guard) for z in problems
    ]
    h, picks, reached = zip(*solved, strict=True)
    return Estimate.from_gains(
        obs, grid, np.hstack(h), iterations=max(picks), converged=all(reached)
    )


def omp(
    obs: Observation,
    grid: Grid,
    *,
    threshold: float = 1.0,
    guard: float = 1e-4,
    max_fill: float = 0.75,
) -> Estimate:
    """Orthogonal matching pursuit, at each receive antenna on its own.

    Args:
        threshold: stop when the whitened residual power per sample falls to this. Noise has 1.
        guard: skip a column with less than this share of its energy outside the chosen span.
        max_fill: at most this many unknowns per measurement. At 1 the fit is a square system,
            which amplifies whatever a wrong pick has left unexplained.
    """
    return _greedy(obs, grid, False, threshold, guard, max_fill)


def rg_omp(
    obs: Observation,
    grid: Grid,
    *,
    threshold: float = 1.0,
    guard: float = 1e-4,
    max_fill: float = 0.75,
) -> Estimate:
    """Row-group OMP: each pick is one cell for all antenna pairs. Options as for `omp`."""
    return _greedy(obs, grid, True, threshold, guard, max_fill)
