"""What the transmitter and the receiver agree on."""

import inspect
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._linalg import power
from .constellation import Constellation, checked_modulation, constellation_for
from .guard import EmbeddedPilot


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


def _data_power(given: float | None, pilot_power: float, modulation: str | Array) -> float:
    if not isinstance(modulation, str):
        of_points = float(power(modulation).mean())
        if given is not None and abs(given / of_points - 1) > 1e-3:
            raise ValueError(
                f"data_power must be None or the power of the given points, {of_points:.4g}, "
                f"since they are sent as they are; got {given:g}"
            )
        return of_points
    if given is None and pilot_power >= 1:
        raise ValueError(
            "pilot_power must lie strictly between 0 and 1 unless data_power is given too, "
            f"got {pilot_power:g}"
        )
    return 1 - pilot_power if given is None else given


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Link:
    """The frame, antennas, powers, pulses and precoders of Sections II and IV.

    Args:
        M, N: delay bins (subcarriers) and Doppler bins (OFDM symbols).
        K2: pilot columns. The other K1 = N - K2 carry data. 0 sends no pilots.
        n_tx, n_rx: antennas.
        modulation: "BPSK", "4-PSK", "8-PSK", "16-QAM", "64-QAM" or "256-QAM", in any usual
            spelling. Or any 2^b complex points as they are sent, each at the index of its label.
        pilot_power: the power of a pilot symbol.
        tx_pulse, rx_pulse: M samples, used as given: P_tx = diag(tx_pulse) and
            P_rx = diag(conj(rx_pulse)). None is rectangular.
        cp_length: samples of cyclic prefix before each OFDM symbol.
        unitary: the N x N matrix [P D] of (1). None spreads every column evenly.
        data_power: the power of a data symbol. None is 1 - pilot_power, or that of given points.
        embedded: send this pilot in place of the superimposed ones, with `pilot_power` in each
            impulse. Then K2 is 0, there is no precoder, and "the data" X_d is the whole frame.

    >>> link = Link(M=16, N=8, K2=2, modulation="16qam")
    >>> link.P.shape, link.D.shape, link.modulation
    ((8, 2), (8, 6), '16-QAM')
    """

    M: int
    N: int
    K2: int
    n_tx: int
    n_rx: int
    modulation: str | Array
    pilot_power: float
    tx_pulse: Array
    rx_pulse: Array
    cp_length: int
    unitary: Array
    embedded: EmbeddedPilot | None
    _stated: dict[str, Any]  # the arguments that `replace` cannot read back from the fields

    def __init__(
        self,
        M: int = 32,
        N: int = 32,
        K2: int = 1,
        n_tx: int = 1,
        n_rx: int = 1,
        modulation: str | ArrayLike = "4-PSK",
        pilot_power: float = 0.5,
        tx_pulse: ArrayLike | None = None,
        rx_pulse: ArrayLike | None = None,
        cp_length: int = 8,
        unitary: ArrayLike | None = None,
        data_power: float | None = None,
        embedded: EmbeddedPilot | None = None,
        *,
        _stated: dict[str, Any] | None = None,  # only `dataclasses.replace` passes this
    ) -> None:
        M, N, K2 = check.integer("M", M), check.integer("N", N, 2), check.integer("K2", K2, 0)
        if K2 >= N:
            raise ValueError(f"K2 must be below N = {N}, to leave room for data; got {K2}")
        pilot_power = check.positive("pilot_power", pilot_power)
        if data_power is None and _stated:
            data_power = _stated["data_power"]
        data_power = check.optional(check.positive, "data_power", data_power)
        modulation = checked_modulation(modulation)
        stated: dict[str, Any] = {"data_power": data_power}
        if embedded is not None:
            check.instance("embedded", embedded, EmbeddedPilot)
            stated |= {"K2": K2, "unitary": None if unitary is None else _unitary(unitary, N)}
            K2, unitary = 0, np.eye(N)
        vars(self).update(
            M=M,
            N=N,
            K2=K2,
            n_tx=check.integer("n_tx", n_tx),
            n_rx=check.integer("n_rx", n_rx),
            modulation=modulation,
            pilot_power=pilot_power,
            tx_pulse=_pulse("tx_pulse", tx_pulse, M),
            rx_pulse=_pulse("rx_pulse", rx_pulse, M),
            cp_length=check.integer("cp_length", cp_length, 0),
            unitary=_unitary(unitary, N),
            _data_power=_data_power(data_power, pilot_power, modulation),
            embedded=embedded,
            _stated=stated,
        )
        if embedded is not None:
            embedded.layout(M, N, self.n_tx)

    @property
    def K1(self) -> int:
        return self.N - self.K2

    @property
    def data_power(self) -> float:
        return vars(self)["_data_power"]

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
        return constellation_for(self.modulation, self.data_power)

    @cached_property
    def data_cells(self) -> Array:
        """Which entries of X_d, (n_tx·M, K1), carry data: all, but for an embedded pilot's zone."""
        if self.embedded is None:
            return check.frozen(np.ones((self.n_tx * self.M, self.K1), bool))
        return check.frozen(self.embedded.layout(self.M, self.N, self.n_tx)[0])

    def with_zone(self, X_d: Array) -> Array:
        """X_d with the embedded pilot's impulses and zeros written in, if there is one."""
        if self.embedded is None:
            return X_d
        data, impulses = self.embedded.layout(self.M, self.N, self.n_tx)
        return np.where(data, X_d, np.sqrt(self.pilot_power) * impulses)

    @property
    def frame_energy(self) -> float:
        """The mean energy of a DD frame, over all transmit antennas."""
        pilots = self.n_tx * (self.M * self.K2 if self.embedded is None else 1)
        return pilots * self.pilot_power + int(self.data_cells.sum()) * self.data_power

    def settings(self) -> dict[str, Any]:
        """The arguments that rebuild this link, with None for each default."""
        names = [name for name in inspect.signature(Link).parameters if name != "_stated"]
        settings = {name: getattr(self, name) for name in names}
        defaults = {"tx_pulse": 1, "rx_pulse": 1, "unitary": spreading_unitary(self.N)}
        unset = {name: None for name, value in defaults.items() if np.all(settings[name] == value)}
        return settings | unset | self._stated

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
