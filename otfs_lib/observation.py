"""Everything that a receiver knows about one frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Array
from ._linalg import energy
from .channel import steering
from .grid import Grid
from .link import Link

MAX_SNR = 1e12  # past 120 dB, rounding errors in double precision outweigh the noise


def live_samples(link: Link) -> Array:
    """Where the receive pulse lets signal through."""
    return np.abs(link.rx_pulse) > 1e-9 * np.abs(link.rx_pulse).max()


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
        grid._require(link, 3 * M * link.K2 * link.n_tx * grid.shape[0] * grid.shape[1])
        lag = np.arange(M)[:, None] - grid.delays
        sent = link.tx_pulse[:, None] * self.X_p.reshape(link.n_tx, M, -1) / self._sigma
        late = sent[:, lag % M].transpose(3, 1, 0, 2) * live_samples(link)[:, None, None]
        Omega = late[..., None] * steering(link, lag, grid.dopplers)[:, None]
        y = self._Z[:, : link.K2].reshape(link.n_rx, M, -1).T
        return Omega.reshape(M * link.K2, -1), y.reshape(-1, link.n_rx)

    @cached_property
    def _unpulse(self) -> Array:
        """The column that undoes P_rx on the live samples, and zeroes the others."""
        live = live_samples(self.link)
        inverse = live / np.where(live, self.link.rx_pulse.conj(), 1)
        return np.tile(inverse, self.link.n_rx)[:, None]

    @cached_property
    def _sigma(self) -> float:
        power = np.mean(np.abs(self._unpulse * self.Y) ** 2)
        return float(np.sqrt(max(self.noise_var, power / MAX_SNR)))

    def _whiten(self, rows: Array) -> Array:
        """Scale the rows of Y or of H so that the noise becomes CN(0, I)."""
        return rows * (self._unpulse / self._sigma)

    def _colour(self, rows: Array) -> Array:
        """The inverse of `_whiten`."""
        return rows * (self._sigma * np.tile(self.link.rx_pulse.conj(), self.link.n_rx)[:, None])

    def _mean_power(self, whitened: Array) -> float:
        """The power per live sample of a whole whitened frame. Noise alone has 1."""
        link = self.link
        return energy(whitened) / int(link.N * link.n_rx * live_samples(link).sum())

    @cached_property
    def _Z(self) -> Array:
        """[Y_p Y_d], whitened."""
        return self._whiten(self.Y) @ self.link.unitary
