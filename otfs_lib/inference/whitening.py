"""A received frame in the units that every estimator works in, where the noise is CN(0, I)."""

import numpy as np

from .._checks import Array
from .._linalg import energy, power
from ..air.link import Link

MAX_SNR = 1e12  # past 120 dB, rounding errors in double precision outweigh the noise


def live_samples(link: Link) -> Array:
    """Where the receive pulse lets signal through."""
    return np.abs(link.rx_pulse) > 1e-9 * np.abs(link.rx_pulse).max()


class WhiteFrame:
    """The frame with the receive pulse undone, and divided by σ.

    The noise of (8) has the covariance σ² P_rx P_rx^H, so this makes it white. The model is still
    "frame = channel times symbols", with the channel P_rx⁻¹ H / σ. Samples that the pulse has
    blanked stay zero.

    Attributes:
        sigma: the standard deviation of the noise.
        Y: the whitened DD frame, (n_rx·M, N).
        Z: the same after decoupling, Y [P D].
        Z_p, Z_d: its K2 pilot columns, and its K1 data columns.
        power: the power of a sample, signal and noise together.
    """

    def __init__(self, link: Link, Y: Array, noise_var: float) -> None:
        live = np.tile(live_samples(link), link.n_rx)[:, None]
        self._pulse = np.tile(link.rx_pulse.conj(), link.n_rx)[:, None]
        self._undo_pulse = live / np.where(live, self._pulse, 1)
        self._live_count = int(link.N * live.sum())
        frame_power = power(self._undo_pulse * Y).mean()
        self.sigma = float(np.sqrt(max(noise_var, frame_power / MAX_SNR)))
        self.Y = self.whiten(Y)
        self.Z = self.Y @ link.unitary
        self.Z_p, self.Z_d = self.Z[:, : link.K2], self.Z[:, link.K2 :]
        self.power = self.mean_power(self.Z)

    def whiten(self, rows: Array) -> Array:
        """Bring Y or H into these units."""
        return rows * (self._undo_pulse / self.sigma)

    def colour(self, rows: Array) -> Array:
        """The inverse of `whiten`."""
        return rows * (self.sigma * self._pulse)

    def mean_power(self, frame: Array) -> float:
        """The power per live sample of a whole whitened frame. Noise alone has 1."""
        return energy(frame) / self._live_count
