"""The frame layout of the embedded pilot, which is the scheme that AP-SIP sets out to replace."""

from dataclasses import dataclass

import numpy as np

from .. import _checks as check
from .._checks import Array


@dataclass(frozen=True)
class EmbeddedPilot:
    """One impulse for each transmit antenna, in a zone that every antenna leaves empty.

    This is the layout of P. Raviteja, K. T. Phan and Y. Hong, IEEE Trans. Veh. Technol. 68(5),
    2019. The impulses stand in Doppler bin 0. The zone is in the middle of the delay axis, so that
    no sample of an OFDM symbol is far from the one at which an impulse measures the channel.

    Args:
        max_delay: the largest delay to guard against, in samples.
        doppler_range: the lowest and highest bin that a Doppler can move the impulse to, if all
            are whole bins. None keeps every Doppler bin empty, as fractional Dopplers need.
            With a CP in each symbol, the Doppler index k moves it by k (M + cp_length) / M bins.
    """

    max_delay: int
    doppler_range: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        vars(self).update(max_delay=check.integer("max_delay", self.max_delay, 0))
        if self.doppler_range is not None:
            low, high = check.vector("doppler_range", self.doppler_range, float, 2)
            if low > high or low % 1 or high % 1:
                raise ValueError(
                    f"doppler_range must be two whole numbers in rising order, got {low}, {high}"
                )
            vars(self).update(doppler_range=(int(low), int(high)))

    def zone(self, M: int, n_tx: int) -> Array:
        """The guard's delay bins: max_delay before the first impulse, and as many after each."""
        height = self.max_delay + (self.max_delay + 1) * n_tx
        return (M - height) // 2 + np.arange(height)

    def rows(self, M: int, n_tx: int) -> Array:
        """The delay bin of each antenna's impulse."""
        return self.zone(M, n_tx)[self.max_delay :: self.max_delay + 1]

    def echo_bins(self, N: int) -> Array:
        """The signed Doppler bins in which a receiver looks for the impulse's echoes."""
        low, high = self.doppler_range or (-(N // 2), (N - 1) // 2)
        if high - low >= N:
            raise ValueError(f"doppler_range must span at most N = {N} bins, got {low} to {high}")
        return np.arange(low, high + 1)

    def layout(self, M: int, N: int, n_tx: int) -> tuple[Array, Array]:
        """Two masks of shape (n_tx·M, N): the data cells, and the impulses."""
        zone = self.zone(M, n_tx)
        reach = len(self.echo_bins(N)) - 1  # data that is nearer than this could meet an echo
        bins = np.unique(np.arange(-reach, reach + 1) % N)
        if len(zone) > M or len(zone) * len(bins) == M * N:
            raise ValueError(
                f"the embedded pilot's guard takes {len(zone)} delay bins, which leaves no room "
                f"for data with M = {M}: lower max_delay or raise M"
            )
        data, impulses = np.ones((n_tx, M, N), bool), np.zeros((n_tx, M, N), bool)
        data[:, zone[:, None], bins] = False
        impulses[np.arange(n_tx), self.rows(M, n_tx), 0] = True
        return data.reshape(-1, N), impulses.reshape(-1, N)
