"""The transmitter and the receiver of Fig. 1, as signal processing. All DFTs are unitary."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .link import Link


def precode(link: Link, X_d: ArrayLike, X_p: ArrayLike) -> Array:
    """The DD frame X_d D^H + X_p P^H of (2) and (45), of shape (n_tx·M, N)."""
    rows = link.n_tx * link.M
    data = check.matrix("X_d", X_d, (rows, link.K1), "(n_tx·M, K1)")
    pilots = check.matrix("X_p", X_p, (rows, link.K2), "(n_tx·M, K2)")
    return data @ link.D.conj().T + pilots @ link.P.conj().T


def modulate(link: Link, X: ArrayLike) -> Array:
    """ISFFT, OFDM, pulse and a CP per symbol: the waveform, (n_tx, N·(M + cp_length))."""
    M, N = link.M, link.N
    frame = check.matrix("X", X, (link.n_tx * M, N), "(n_tx·M, N)").reshape(-1, M, N)
    time_frequency = np.fft.ifft(np.fft.fft(frame, axis=1, norm="ortho"), axis=2, norm="ortho")
    symbols = link.tx_pulse[:, None] * np.fft.ifft(time_frequency, axis=1, norm="ortho")
    with_prefix = symbols[:, np.arange(-link.cp_length, M) % M]
    return with_prefix.transpose(0, 2, 1).reshape(link.n_tx, -1)


def checked_waveform(link: Link, waveform: ArrayLike, antennas: int) -> Array:
    shape = (antennas, link.N * (link.M + link.cp_length))
    samples = np.atleast_2d(check.array("waveform", waveform))
    return check.matrix("waveform", samples, shape, "(antennas, N·(M + cp_length))")


def demodulate(link: Link, waveform: ArrayLike) -> Array:
    """CP removal, pulse, OFDM and SFFT: the DD frame Y of (8), of shape (n_rx·M, N)."""
    blocks = checked_waveform(link, waveform, link.n_rx).reshape(link.n_rx, link.N, -1)
    symbols = blocks[:, :, link.cp_length :].transpose(0, 2, 1)
    time_frequency = np.fft.fft(link.rx_pulse.conj()[:, None] * symbols, axis=1, norm="ortho")
    frame = np.fft.fft(np.fft.ifft(time_frequency, axis=1, norm="ortho"), axis=2, norm="ortho")
    return frame.reshape(-1, link.N)
