"""Where the paths of a channel lie, and how strong they are on average."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .link import Link


def complex_normal(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Independent CN(0, 1) samples."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def collapse_notice(delays: Array) -> str:
    """What to tell a user whose delays, in samples, all round to one tap. Empty if they do not."""
    if np.ptp(delays) == 0 or np.ptp(np.round(delays)) > 0:
        return ""
    return (
        f"all delays round to one tap, since they span only {np.ptp(delays):.2g} samples, so the "
        "channel is flat: raise M or spacing_hz, or give `taps` to keep fractional delays"
    )


@dataclass(frozen=True, init=False, eq=False)
class Paths:
    """Paths at fixed delay and Doppler indices, as in (3).

    Args:
        delays: in samples. Whole numbers, unless `taps` is given.
        dopplers: in Doppler bins. Any reals.
        powers: linear, scaled here to sum to 1. None gives equal powers.
        taps: lets fractional delays leak over taps 0 to taps - 1, as sinc(tap - delay) does.
        line_of_sight: the index of a path whose gain has a fixed magnitude and a random phase.
            The other gains are Rayleigh. All are independent for each antenna pair.
        fading: False makes every gain real and fixed, and joins antenna t to antenna t only.

    >>> Paths(delays=[0, 2], dopplers=[0.3, -1.2], powers=[3, 1]).powers
    array([0.75, 0.25])
    """

    delays: Array
    dopplers: Array
    powers: Array
    taps: int | None
    line_of_sight: int | None
    fading: bool

    def __init__(
        self,
        delays: ArrayLike,
        dopplers: ArrayLike,
        powers: ArrayLike | None = None,
        *,
        taps: int | None = None,
        line_of_sight: int | None = None,
        fading: bool = True,
    ) -> None:
        if taps is None:
            delays = check.indices("delays (give `taps` to allow fractions)", delays)
        else:
            taps, delays = check.integer("taps", taps), check.vector("delays", delays, float)
            if delays.min() < 0 or delays.max() > taps - 1:
                raise ValueError(f"delays must lie from 0 to taps - 1 = {taps - 1}, got {delays}")
        count = len(delays)
        powers = check.vector("powers", np.ones(count) if powers is None else powers, float, count)
        if powers.min() <= 0:
            raise ValueError(f"powers must be positive (linear, not dB), got {powers.min():g}")
        if line_of_sight is not None:
            line_of_sight = check.integer("line_of_sight (a path's index)", line_of_sight, 0)
            if line_of_sight >= count:
                raise ValueError(f"line_of_sight must be below {count}, got {line_of_sight}")
        vars(self).update(
            delays=delays,
            dopplers=check.vector("dopplers", dopplers, float, count),
            powers=check.frozen(powers / powers.sum()),
            taps=taps,
            line_of_sight=line_of_sight,
            fading=check.flag("fading", fading),
        )

    @classmethod
    def awgn(cls) -> "Paths":
        """The channel that only adds noise: H = I."""
        return cls([0], [0], fading=False)

    @classmethod
    def from_physical(
        cls,
        link: Link,
        delays_s: ArrayLike,
        dopplers_hz: ArrayLike,
        powers_db: ArrayLike | None = None,
        *,
        spacing_hz: float,
    ) -> "Paths":
        """Paths in seconds and hertz. Delays are rounded to samples; Dopplers are not rounded."""
        spacing_hz = check.positive("spacing_hz", spacing_hz)
        delays = check.vector("delays_s", delays_s, float) * link.M * spacing_hz
        check.warn(collapse_notice(delays))
        return cls(
            np.round(delays),
            check.vector("dopplers_hz", dopplers_hz, float) * link.N / spacing_hz,
            None if powers_db is None else 10 ** (check.vector("powers_db", powers_db, float) / 10),
        )

    def draw(self, link: Link, rng: np.random.Generator) -> "Paths":
        """The paths of one frame, which for fixed paths are always the same."""
        return self

    def draw_gains(self, link: Link, rng: np.random.Generator) -> Array:
        """The gains of one frame, (n_rx, n_tx, paths)."""
        if not self.fading:
            return np.eye(link.n_rx, link.n_tx)[:, :, None] * np.sqrt(self.powers)
        gains = complex_normal((link.n_rx, link.n_tx, len(self.powers)), rng)
        if self.line_of_sight is not None:
            gains[..., self.line_of_sight] /= np.abs(gains[..., self.line_of_sight])
        return gains * np.sqrt(self.powers)

    def responses(self, link: Link) -> tuple[Array, Array]:
        """The taps in use, and each path's unit-energy response on them: (taps, paths)."""
        if self.taps is None:
            taps = np.unique(self.delays)
            response = (taps[:, None] == self.delays).astype(float)
        else:
            taps = np.arange(self.taps)
            response = np.sinc(taps[:, None] - self.delays)
        if taps[-1] >= link.M:
            raise ValueError(f"path delays must be below M = {link.M}, got {taps[-1]}")
        if taps[-1] > link.cp_length:
            raise ValueError(
                f"path delays must be at most cp_length = {link.cp_length}, got {taps[-1]}"
            )
        return taps, response / np.linalg.norm(response, axis=0)
