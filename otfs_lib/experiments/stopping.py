"""Confidence intervals over frames, and the rule that ends a point."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from .. import _checks as check
from .._checks import Array
from .scoring import ENERGY, ERROR, SYMBOL_ERRORS


def half_width(top: Array, bottom: Array) -> float:
    """Half the 95% interval of ln(Σ top / Σ bottom), by the delta method over frames."""
    if not top.any():
        return 0.0
    influence = top / top.mean() - bottom / bottom.mean()
    return float(stdtrit(len(top) - 1, 0.975) * influence.std(ddof=1) / np.sqrt(len(top)))


def ratio(top: Array, bottom: Array) -> tuple[float, float, float]:
    """Σ top / Σ bottom, and its interval."""
    value, factor = float(top.sum() / bottom.sum()), math.exp(half_width(top, bottom))
    return value, value / factor, value * factor


def error_rate(errors: Array, per_frame: int) -> tuple[float, float, float]:
    """A rate and its interval. With no errors, the limit is that on the share of bad frames."""
    if not errors.any():
        return 0.0, 0.0, 1 - 0.05 ** (1 / len(errors))
    value, low, high = ratio(errors, np.full(len(errors), per_frame))
    return value, low, min(high, 1.0)


@dataclass(frozen=True)
class Rule:
    """Run `frames` frames, and then more until every target that is set is met, up to a cap."""

    frames: int
    max_frames: int | None
    min_errors: int | None
    ci_db: float | None

    def __post_init__(self) -> None:
        frames = check.integer("frames", self.frames, 2)
        vars(self).update(frames=frames)
        if (self.max_frames is None) != (self.min_errors is None and self.ci_db is None):
            raise ValueError(
                "max_frames and a target (min_errors or ci_db) must be given together; got "
                f"max_frames={self.max_frames}, min_errors={self.min_errors}, ci_db={self.ci_db}"
            )
        if self.max_frames is not None:
            vars(self).update(max_frames=check.integer("max_frames", self.max_frames, frames))
        if self.min_errors is not None:
            vars(self).update(min_errors=check.integer("min_errors", self.min_errors))
        if self.ci_db is not None:
            vars(self).update(ci_db=check.positive("ci_db", self.ci_db))

    def decide(self, scores: Array) -> tuple[int, str]:
        """How many frames the point should have, and why it stops if it has them already."""
        n = len(scores)
        if self.max_frames is None:
            return n, "frames"
        curves = scores.reshape(n, -1, 4).T
        shortfall = {}  # by what factor the number of frames must grow
        if self.min_errors is not None:
            counts = [c.sum() for c in curves[SYMBOL_ERRORS] if not np.isnan(c[0])]
            shortfall["min_errors"] = self.min_errors / max(min(counts, default=np.inf), 0.5)
        if self.ci_db is not None:
            pairs = zip(curves[ERROR], curves[ENERGY], strict=True)
            widest = max(
                (half_width(*pair) for pair in pairs if not np.isnan(pair[0][0])), default=0
            )
            shortfall["ci_db"] = (widest * 10 / math.log(10) / self.ci_db) ** 2
        worst = max(shortfall.values())
        if worst <= 1:
            return n, " and ".join(shortfall)
        return min(math.ceil(n * min(1.15 * worst, 4)), self.max_frames), "max_frames"
