"""Complete experiments, and the frames that they generate."""

import dataclasses
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .. import _checks as check
from ..air.channel import Channel, complex_normal
from ..air.constellation import Constellation
from ..air.link import Link
from ..air.modem import demodulate, modulate, precode
from ..air.profiles import Jakes, Paths
from ..inference.frame import Frame
from ..inference.grid import Grid
from ..inference.observation import Observation


def _names(part: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(part)]


@dataclass(frozen=True, eq=False)
class Scenario:
    """A link, its paths, the search grid and the noise.

    Gains are Rayleigh and independent for each antenna pair, with total power 1. Pilots are random
    4-PSK. The SNR is 1 / σ². Pilot and data powers sum to 1, so with an even split a transmitted
    sample has power 0.5. `time_varying` selects the channel model: see `Channel`.
    """

    link: Link
    paths: Paths | Jakes
    grid: Grid
    _: KW_ONLY
    snr_db: float = 20.0
    time_varying: bool = False

    def __post_init__(self) -> None:
        check.instance("link", self.link, Link)
        if not isinstance(self.paths, Paths | Jakes):
            raise TypeError(f"paths must be Paths or Jakes, got {type(self.paths).__name__}")
        self.paths.draw(self.link, np.random.default_rng(0)).responses(self.link)
        check.instance("grid", self.grid, Grid).require(self.link, 0)
        check.flag("time_varying", self.time_varying)
        vars(self).update(snr_db=check.real("snr_db", self.snr_db))
        if abs(self.snr_db) > 300:
            raise ValueError(f"snr_db must lie within ±300 (dB, not linear), got {self.snr_db:g}")

    def replace(self, **settings: Any) -> "Scenario":
        """A copy with any fields changed: its own, the link's, or those of a `Jakes` profile.

        >>> system(3).replace(n_tx=4, n_rx=4, speed_kmh=240, snr_db=30).paths.speed_kmh
        240.0
        """
        own = {name: settings.pop(name) for name in _names(self) if name in settings}
        link, paths = own.get("link", self.link), own.get("paths", self.paths)
        of_paths = _names(paths) if isinstance(paths, Jakes) else []
        for name in settings:
            check.choice("setting", name, [*_names(self), *_names(Link), *of_paths])
        if changes := {name: settings.pop(name) for name in of_paths if name in settings}:
            own["paths"] = dataclasses.replace(paths, **changes)
        if settings:
            own["link"] = check.instance("link", link, Link).replace(**settings)
        return dataclasses.replace(self, **own)

    def frame(self, seed: int = 0, index: int = 0) -> Frame:
        """Send frame number `index` of a run through the modem and the channel.

        The channel, pilots, data and noise have their own random streams. So the points of a
        sweep share whatever the swept setting does not change, which makes curves smooth.
        """
        link, rows = self.link, self.link.n_tx * self.link.M
        key = (check.integer("index", index, 0),)
        streams = np.random.SeedSequence(check.integer("seed", seed, 0), spawn_key=key).spawn(4)
        fading, pilots, data, noise = map(np.random.default_rng, streams)
        paths = self.paths.draw(link, fading)
        gains = complex_normal((link.n_rx, link.n_tx, len(paths.powers)), fading)
        channel = Channel(
            link, paths, gains * np.sqrt(paths.powers), time_varying=self.time_varying
        )
        X_p = Constellation(2, link.pilot_power).draw((rows, link.K2), pilots)
        X_d = check.frozen(link.constellation.draw((rows, link.K1), data))
        noise_var = 10 ** (-self.snr_db / 10)
        received = channel.propagate(modulate(link, precode(link, X_d, X_p)))
        received = received + np.sqrt(noise_var) * complex_normal(received.shape, noise)
        return Frame(Observation(link, demodulate(link, received), X_p, noise_var), channel, X_d)


def system(number: int, **settings: Any) -> Scenario:
    """System 1, 2 or 3 of Tables III and IV: SISO, with any `Scenario.replace` settings.

    >>> system(2, n_tx=2, n_rx=2).frame(seed=1).obs.Y.shape
    (64, 16)
    """
    delays, whole = [1, 2, 3, 4, 5], Grid(range(8), range(8))
    if number == 1:
        base = Scenario(Link(), Paths(delays, [0, 1, 2, 4, 6]), whole)
    elif number == 2:
        base = Scenario(Link(N=16), Paths(delays, [0, 1, 2, 3, 4]), whole)
    elif number == 3:
        base = Scenario(Link(modulation="16-QAM"), Jakes(), Grid(range(8), np.arange(-4, 4, 0.25)))
    else:
        raise ValueError(f"number must be 1, 2 or 3, got {number!r}")
    return base.replace(**settings)
