"""What the transmitter and the receiver agree on."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .constellation import SIDES, Constellation, modulation_name


def spreading_unitary(N: int) -> Array:
    """A unitary whose columns are flat over the Doppler bins and over the OFDM symbols.

    The columns are the cyclic shifts of a Zadoff-Chu sequence. A Doppler shift maps one such
    column to another, so each also gets an irregular phase: without it, a Doppler-shifted
    frame would look like valid data.
    """
    n = np.arange(N)
    chirp = np.exp(1j * np.pi * n * (n + N % 2) / N) / np.sqrt(N)
    return chirp[(n[:, None] - n) % N] * np.exp(1j * np.sqrt(2) * n**3)


def _pulse(name: str, value: ArrayLike | None, M: int) -> Array:
    pulse = check.vector(name, np.ones(M) if value is None else value, size=M)
    if not pulse.any():
        raise ValueError(f"{name} must have a non-zero sample, got all zeros")
    return pulse


def _unitary(value: ArrayLike | None, N: int) -> Array:
    U = check.matrix("unitary", spreading_unitary(N) if value is None else value, (N, N), "(N, N)")
    error = np.abs(U.conj().T @ U - np.eye(N)).max()
    if error > 1e-5:
        raise ValueError(f"unitary must satisfy U^H U = I, got an entry that is off by {error:.3g}")
    if error > 1e-12:  # single precision: its rounding would leak data into the pilots
        left, _, right = np.linalg.svd(U)
        return check.frozen(left @ right)
    return U


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Link:
    """The frame, antennas, powers, pulses and precoders of Sections II and IV.

    Args:
        M, N: delay bins (subcarriers) and Doppler bins (OFDM symbols).
        K2: pilot columns. The other K1 = N - K2 carry data.
        n_tx, n_rx: antennas.
        modulation: "4-PSK", "16-QAM" or "64-QAM", in any usual spelling.
        pilot_power: the power of a pilot symbol. A data symbol has 1 - pilot_power.
        tx_pulse, rx_pulse: M samples, used as given: P_tx = diag(tx_pulse) and
            P_rx = diag(conj(rx_pulse)). None is rectangular.
        cp_length: samples of cyclic prefix before each OFDM symbol.
        unitary: the N x N matrix [P D] of (1). None spreads every column evenly.

    >>> link = Link(M=16, N=8, K2=2, modulation="16qam")
    >>> link.P.shape, link.D.shape, link.modulation
    ((8, 2), (8, 6), '16-QAM')
    """

    M: int
    N: int
    K2: int
    n_tx: int
    n_rx: int
    modulation: str
    pilot_power: float
    tx_pulse: Array
    rx_pulse: Array
    cp_length: int
    unitary: Array

    def __init__(
        self,
        M: int = 32,
        N: int = 32,
        K2: int = 1,
        n_tx: int = 1,
        n_rx: int = 1,
        modulation: str = "4-PSK",
        pilot_power: float = 0.5,
        tx_pulse: ArrayLike | None = None,
        rx_pulse: ArrayLike | None = None,
        cp_length: int = 8,
        unitary: ArrayLike | None = None,
    ) -> None:
        M, N, K2 = check.integer("M", M), check.integer("N", N, 2), check.integer("K2", K2)
        if K2 >= N:
            raise ValueError(f"K2 must be below N = {N}, to leave room for data; got {K2}")
        pilot_power = check.real("pilot_power", pilot_power)
        if not 0 < pilot_power < 1:
            raise ValueError(f"pilot_power must lie strictly between 0 and 1, got {pilot_power:g}")
        vars(self).update(
            M=M,
            N=N,
            K2=K2,
            n_tx=check.integer("n_tx", n_tx),
            n_rx=check.integer("n_rx", n_rx),
            modulation=modulation_name(modulation),
            pilot_power=pilot_power,
            tx_pulse=_pulse("tx_pulse", tx_pulse, M),
            rx_pulse=_pulse("rx_pulse", rx_pulse, M),
            cp_length=check.integer("cp_length", cp_length, 0),
            unitary=_unitary(unitary, N),
        )

    @property
    def K1(self) -> int:
        return self.N - self.K2

    @property
    def data_power(self) -> float:
        return 1 - self.pilot_power

    @property
    def P(self) -> Array:
        """The pilot precoder: the first K2 columns of the unitary."""
        return self.unitary[:, : self.K2]

    @property
    def D(self) -> Array:
        """The data precoder: the other K1 columns."""
        return self.unitary[:, self.K2 :]

    @cached_property
    def constellation(self) -> Constellation:
        """The data constellation, at transmitted power."""
        return Constellation(SIDES[self.modulation], self.data_power)

    def settings(self) -> dict[str, Any]:
        """The arguments that rebuild this link, with None for each default array."""
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        defaults = {"tx_pulse": 1, "rx_pulse": 1, "unitary": spreading_unitary(self.N)}
        return settings | {k: None for k, v in defaults.items() if np.all(settings[k] == v)}

    def replace(self, **settings: Any) -> "Link":
        """A copy with some settings changed. Default pulses and precoders follow a new M or N."""
        return Link(**self.settings() | settings)

    def __reduce__(self) -> tuple[Any, ...]:
        return Link, tuple(self.settings().values())  # copies stay read-only, without caches

    def __repr__(self) -> str:
        shown = {
            name: f"<array {value.shape}>" if isinstance(value, np.ndarray) else repr(value)
            for name, value in self.settings().items()
            if value is not None
        }
        return f"Link({', '.join(f'{name}={value}' for name, value in shown.items())})"
