"""The paper's estimators, PA-BL and DA-BL, and MBL, which differs from PA-BL in one line."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import ddot

from .. import _checks as check
from .._checks import Array
from .._threads import one_thread
from ..inference.detection import checked_channel
from ..inference.estimate import Estimate
from ..inference.grid import Grid
from ..inference.linear import lmmse, unbiased, zero_forcing
from ..inference.observation import Observation
from ..inference.posterior import Posterior, pilot_posterior
from ..inference.taps import taps_for

Callback = Callable[[Estimate], object]


def _settled(old: Array, new: Array, tol: float) -> bool:
    change = (new - old).ravel()
    return bool(ddot(change, change) <= tol and tol)


@one_thread()
def _pilot_em(
    obs: Observation, grid: Grid, shared: bool, tol: float, max_iter: int, callback: Callback | None
) -> Estimate:
    link = check.instance("obs", obs, Observation).link
    tol, max_iter = check.real("tol", tol, 0), check.integer("max_iter", max_iter)
    groups = 1 if shared else link.n_tx
    posterior = pilot_posterior(obs, grid, groups)
    variances = np.ones((groups, *grid.shape))

    def estimate() -> Estimate:
        return Estimate.from_gains(
            obs,
            grid,
            posterior.gains(previous),
            variances=variances[0] if shared else variances,
            iterations=iteration,
            converged=converged,
        )

    iteration, converged = 0, False
    while iteration < max_iter and not converged:
        iteration += 1
        previous, variances = variances, posterior.em(variances)
        converged = _settled(previous, variances, tol)
        if callback is not None:
            callback(estimate())
    return estimate()


def pa_bl(
    obs: Observation,
    grid: Grid,
    *,
    tol: float = 1e-6,
    max_iter: int = 500,
    callback: Callback | None = None,
) -> Estimate:
    """Pilot-aided Bayesian learning, Algorithms 1 and 3. The data is detected with (12).

    EM starts from λ = 1 and stops when ‖Δλ‖² ≤ tol. Both presume a channel of about unit power.

    Args:
        tol: the paper's ε. With 0, exactly max_iter iterations are run.
        max_iter: the paper's N_max.
        callback: called with the estimate after every iteration, as for Fig. 5(c).
    """
    return _pilot_em(obs, grid, True, tol, max_iter, callback)


def mbl(
    obs: Observation,
    grid: Grid,
    *,
    tol: float = 1e-6,
    max_iter: int = 500,
    callback: Callback | None = None,
) -> Estimate:
    """PA-BL with separate variances for each transmit antenna: row sparsity, but no groups."""
    return _pilot_em(obs, grid, False, tol, max_iter, callback)


def _start_variances(start: Estimate, grid: Grid) -> Array:
    if start.variances is None or np.shape(start.variances) != grid.shape:
        got = None if start.variances is None else np.shape(start.variances)
        raise ValueError(
            f"start must have variances of the grid's shape {grid.shape}, as pa_bl gives; got {got}"
        )
    variances = check.array("start.variances", start.variances, float)
    if variances.min() < 0:
        raise ValueError(f"start.variances must be at least 0, got {variances.min():g}")
    return variances[None]


def _first_data(obs: Observation, start: Estimate, sliced: bool) -> Array:
    link = obs.link
    H = checked_channel(link, start.H)
    if H.ndim != 2:
        raise ValueError(f"start.H must be a single matrix, got shape {H.shape}")
    if sliced and start.symbols is not None:
        shape = (link.n_tx * link.M, link.K1)
        return check.matrix("start.symbols", start.symbols, shape, "(n_tx·M, K1)")
    output, gain = lmmse(obs.white.whiten(H), obs.white.Z_d, link.data_power)
    return link.constellation.slice(unbiased(output, gain)) if sliced else output


@one_thread()
def da_bl(
    obs: Observation,
    grid: Grid,
    *,
    start: Estimate | None = None,
    tol: float = 1e-6,
    max_iter: int = 50,
    detector: str = "lmmse",
    feedback: str = "sliced",
    use_xi: bool = True,
    callback: Callback | None = None,
) -> Estimate:
    """Data-aided Bayesian learning, Algorithms 2 and 4.

    Args:
        start: PA-BL's estimate for this frame and grid. None runs PA-BL with its defaults.
        tol, max_iter, callback: as for `pa_bl`.
        detector: "lmmse" for (44) and (73), or "zf" for (43).
        feedback: "sliced" feeds back the nearest points to the detector's output, divided by
            its gain. "unsliced" feeds back the output itself, as the algorithms are printed.
        use_xi: False leaves the channel uncertainty Ξ out of the detector.
    """
    link = check.instance("obs", obs, Observation).link
    tol, max_iter = check.real("tol", tol, 0), check.integer("max_iter", max_iter)
    check.choice("detector", detector, ("lmmse", "zf"))
    sliced = check.choice("feedback", feedback, ("sliced", "unsliced")) == "sliced"
    check.flag("use_xi", use_xi)
    taps = taps_for(link, grid)
    start = pa_bl(obs, grid) if start is None else check.instance("start", start, Estimate)

    # From here on the channel is in units of σ, in which the noise is CN(0, I).
    sigma, Z, Z_d = obs.white.sigma, obs.white.Z, obs.white.Z_d
    variances = _start_variances(start, grid) / sigma**2
    X_d, fed_back = _first_data(obs, start, sliced), None

    def estimate() -> Estimate:
        return Estimate(
            obs.white.colour(H),
            symbols,
            gains=sigma * taps.gains(posterior.means(), grid.dopplers),
            dopplers=np.broadcast_to(grid.dopplers, grid.shape),
            variances=sigma**2 * variances[0],
            iterations=iteration,
            converged=converged,
        )

    iteration, converged = 0, False
    while iteration < max_iter and not converged:
        iteration += 1
        if fed_back is None or (X_d != fed_back).any():
            X = np.concatenate([obs.X_p, X_d], axis=1)
            X_H = X.conj().T
            G, b, fed_back = taps.gram(X @ X_H), taps.project(Z @ X_H), X_d
        posterior = Posterior(G, b, taps.W, variances)
        previous, variances = variances, posterior.em()
        converged = _settled(sigma**2 * previous, sigma**2 * variances, tol)

        H = taps.matrix(posterior.coefficients())[0]
        covariance = posterior.covariance() if use_xi else np.zeros_like(G)
        if detector == "lmmse":
            output, gain = lmmse(H, Z_d, link.data_power, taps.xi_rx(covariance))
        else:
            output, gain = zero_forcing(H, Z_d, taps.xi_tx(covariance))
        symbols = link.constellation.slice(unbiased(output, gain))
        X_d = symbols if sliced else output
        if callback is not None:
            callback(estimate())
    return estimate()
