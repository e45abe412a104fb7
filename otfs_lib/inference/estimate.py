"""What every estimator returns."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from ..air.channel import sample_times, steering, tap_matrix
from ..air.link import Link
from .detection import detect
from .grid import Grid
from .observation import Observation


def grid_matrix(link: Link, grid: Grid, gains: Array) -> Array:
    """H_DD of (23) and (64), from gains[r, t, delay, j]."""
    at_zero = gains * steering(link, -grid.delays, grid.dopplers)
    turning = steering(link, sample_times(link, False), grid.dopplers)
    return tap_matrix(link, grid.delays, np.tensordot(turning, at_zero, (2, 3)))[0]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A channel estimate, and the data detected with it.

    Attributes:
        H: H_DD of (9) and (49), (n_rx·M, n_tx·M). For a time-varying channel,
            (N, n_rx·M, n_tx·M): one matrix for each OFDM symbol.
        symbols: constellation points at transmitted power, (n_tx·M, K1).
        gains: path gains, [r, t, delay, j].
        dopplers: the Doppler index of each gain, [delay, j].
        variances: the hyperparameters λ, [delay, j]. MBL's are [t, delay, j].
        iterations: how many were run.
        converged: whether the stopping rule was met.
    """

    H: Array
    symbols: Array | None = None
    _: KW_ONLY
    gains: Array | None = None
    dopplers: Array | None = None
    variances: Array | None = None
    iterations: int = 0
    converged: bool = True

    @classmethod
    def from_gains(
        cls,
        obs: Observation,
        grid: Grid,
        gains: ArrayLike,
        *,
        variances: Array | None = None,
        iterations: int = 0,
        converged: bool = True,
    ) -> "Estimate":
        """Build the channel from its gains, and detect the data with (12).

        `gains` is [r, t, delay, j], or a solution h of `obs.pilot_model(grid)`.
        """
        link = check.instance("obs", obs, Observation).link
        shape = (link.n_rx, link.n_tx, *check.instance("grid", grid, Grid).shape)
        grid.require(link, link.M * shape[3])
        h = check.array("gains", gains)
        if h.shape != shape:
            columns = (link.n_tx * shape[2] * shape[3], link.n_rx)
            h = check.matrix("gains", h, columns, "(n_tx·M_τ·G_ν, n_rx)").T.reshape(shape)
        H = grid_matrix(link, grid, h)
        return cls(
            H,
            detect(obs, H),
            gains=h,
            dopplers=np.broadcast_to(grid.dopplers, grid.shape),
            variances=variances,
            iterations=iterations,
            converged=converged,
        )
