"""Where the paths of a channel lie, and how strong they are on average."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from .. import _checks as check
from .._checks import Array
from .link import Link

# 3GPP TS 36.101, Annex B: delays in ns, powers in dB.
PROFILES = {
    "EPA": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "EVA": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "ETU": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}


@dataclass(frozen=True, init=False, eq=False)
class Paths:
    """Paths at fixed delay and Doppler indices, as in (3).

    Args:
        delays: in samples. Whole numbers, unless `taps` is given.
        dopplers: in Doppler bins. Any reals.
        powers: linear, scaled here to sum to 1. None gives equal powers.
        taps: lets fractional delays leak over taps 0 to taps - 1, as sinc(tap - delay) does.

    >>> Paths(delays=[0, 2], dopplers=[0.3, -1.2], powers=[3, 1]).powers
    array([0.75, 0.25])
    """

    delays: Array
    dopplers: Array
    powers: Array
    taps: int | None

    def __init__(
        self,
        delays: ArrayLike,
        dopplers: ArrayLike,
        powers: ArrayLike | None = None,
        *,
        taps: int | None = None,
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
        vars(self).update(
            delays=delays,
            dopplers=check.vector("dopplers", dopplers, float, count),
            powers=check.frozen(powers / powers.sum()),
            taps=taps,
        )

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
        return cls(
            np.round(check.vector("delays_s", delays_s, float) * link.M * spacing_hz),
            check.vector("dopplers_hz", dopplers_hz, float) * link.N / spacing_hz,
            None if powers_db is None else 10 ** (check.vector("powers_db", powers_db, float) / 10),
        )

    def draw(self, link: Link, rng: np.random.Generator) -> "Paths":
        """The paths of one frame, which for fixed paths are always the same."""
        return self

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


@dataclass(frozen=True)
class Jakes:
    """A 3GPP delay profile whose rays arrive from new, uniform angles in every frame.

    Args:
        profile: "EPA", "EVA" or "ETU".
        speed_kmh, carrier_hz: give the largest Doppler. A ray at angle θ has cos θ of it.
        spacing_hz: the subcarrier spacing.
        rays: rays per path of the profile, which share its power.
        taps: None rounds the delays to samples. A number keeps them fractional, centres the
            profile among that many taps and lets it leak over them.
    """

    profile: str = "EVA"
    speed_kmh: float = 120.0
    _: KW_ONLY
    carrier_hz: float = 4e9
    spacing_hz: float = 15e3
    rays: int = 1
    taps: int | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            profile=check.choice("profile", str(self.profile).upper(), PROFILES),
            speed_kmh=check.real("speed_kmh", self.speed_kmh, 0),
            carrier_hz=check.positive("carrier_hz", self.carrier_hz),
            spacing_hz=check.positive("spacing_hz", self.spacing_hz),
            rays=check.integer("rays", self.rays),
            taps=None if self.taps is None else check.integer("taps", self.taps),
        )

    def max_doppler(self, link: Link) -> float:
        """The largest Doppler, in bins."""
        return self.speed_kmh / 3.6 / speed_of_light * self.carrier_hz * link.N / self.spacing_hz

    def draw(self, link: Link, rng: np.random.Generator) -> Paths:
        """The paths of one frame."""
        delays_ns, powers_db = np.repeat(PROFILES[self.profile], self.rays, axis=1)
        delays = delays_ns * 1e-9 * link.M * self.spacing_hz
        if self.taps is None:
            delays = np.round(delays)
        elif delays.max() > self.taps - 1:
            raise ValueError(f"taps must be at least {delays.max() + 1:.1f}, got {self.taps}")
        else:
            delays = delays + (self.taps - 1 - delays.max()) / 2
        dopplers = self.max_doppler(link) * np.cos(rng.uniform(0, 2 * np.pi, len(delays)))
        return Paths(delays, dopplers, 10 ** (powers_db / 10), taps=self.taps)
