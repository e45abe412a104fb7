"""Everything that a receiver knows about one frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from ..air.channel import steering
from ..air.link import Link
from .grid import Grid
from .whitening import WhiteFrame, live_samples


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Observation:
    """A received frame, with its pilots and noise level. The arrays are copied.

    Args:
        link: how the frame was sent.
        Y: the DD frame of (8) and (48), (n_rx·M, N), the antennas stacked.
        X_p: the pilots as transmitted, (n_tx·M, K2).
        noise_var: σ², per complex sample, before the receive pulse.
    """

    link: Link
    Y: Array
    X_p: Array
    noise_var: float

    def __init__(self, link: Link, Y: ArrayLike, X_p: ArrayLike, noise_var: float) -> None:
        check.instance("link", link, Link)
        vars(self).update(
            link=link,
            Y=check.matrix("Y", Y, (link.n_rx * link.M, link.N), "(n_rx·M, N)"),
            X_p=check.matrix("X_p", X_p, (link.n_tx * link.M, link.K2), "(n_tx·M, K2)"),
            noise_var=check.positive("noise_var", noise_var),
        )
        if not self.X_p.any():
            raise ValueError("X_p must hold the transmitted pilots, got all zeros")

    @property
    def Y_p(self) -> Array:
        """The pilot output Y P of (13) and (55)."""
        return self.Y @ self.link.P

    @property
    def Y_d(self) -> Array:
        """The data output Y D of (11) and (51)."""
        return self.Y @ self.link.D

    def pilot_model(self, grid: Grid) -> tuple[Array, Array]:
        """(Omega, y) with y = Omega h + CN(0, I): (19) and (62), whitened.

        Omega is (M·K2, n_tx·M_τ·G_ν), with Doppler running fastest, then delay, then antenna.
        y is (M·K2, n_rx). `Estimate.from_gains` turns a solution h into a channel.
        """
        link, M = self.link, self.link.M
        check.instance("grid", grid, Grid)
        grid.require(link, 3 * M * link.K2 * link.n_tx * grid.shape[0] * grid.shape[1])
        lag = np.arange(M)[:, None] - grid.delays
        sent = link.tx_pulse[:, None] * self.X_p.reshape(link.n_tx, M, -1) / self.white.sigma
        late = sent[:, lag % M].transpose(3, 1, 0, 2) * live_samples(link)[:, None, None]
        Omega = late[..., None] * steering(link, lag, grid.dopplers)[:, None]
        y = self.white.Z_p.reshape(link.n_rx, M, -1).T
        return Omega.reshape(M * link.K2, -1), y.reshape(-1, link.n_rx)

    @cached_property
    def white(self) -> WhiteFrame:
        """The frame as the built-in estimators see it. Not part of the public interface."""
        return WhiteFrame(self.link, self.Y, self.noise_var)
