"""One sweep of a figure, and how many frames it gets."""

import math
from dataclasses import dataclass
from typing import Any

from otfs_lib import Results, Scenario, sweep

SEED = 2305
CI_DB = 0.5
# The least and the most frames of a curve, by transmit antennas. All figures use this one rule, so
# a curve has the same value wherever it appears.
FRAMES = {1: (120, 1200), 2: (60, 480), 4: (40, 200)}
SHARES = {"interactive": 1 / 15, "quick": 1 / 200}  # of the least frames, with plain sampling


@dataclass(frozen=True, eq=False)
class Experiment:
    """The arguments of `otfs_lib.sweep`.

    At full size the sampling is stratified, and each curve runs until its NMSE interval is within
    ±0.5 dB. `frames` gives other limits on that than `FRAMES`. With `rate`, the sweep is a plain
    one of the least frames, since all channels matter alike for a rate.
    """

    scenario: Scenario
    setting: str
    values: Any
    curves: Any
    variant: str = ""
    frames: tuple[int, int] | None = None
    rate: bool = False

    def run(self, preset: str, **options: Any) -> Results:
        least, most = self.frames or FRAMES[self.scenario.link.n_tx]
        if preset != "default":
            options["frames"] = max(math.ceil(least * SHARES[preset]), 2)
        elif self.rate:
            options["frames"] = least
        else:
            options |= {
                "frames": least,
                "max_frames": most,
                "ci_db": CI_DB,
                "sampling": "stratified",
            }
        arguments = self.scenario, self.setting, self.values, self.curves
        return sweep(*arguments, variant=self.variant, rate=self.rate, **options)
