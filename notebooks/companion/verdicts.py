"""Turn committed curves into verdicts, by one rule for all claims."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .catalogue import committed

Name = str | tuple[str, str]  # an estimator, or an estimator and a variant


class Gap(NamedTuple):
    """A difference in dB, and half its 95% interval."""

    where: str
    db: float
    half: float

    def minus(self, other: "Gap", where: str) -> "Gap":
        """The intervals add as if independent. On shared frames, that makes them too wide."""
        return Gap(where, self.db - other.db, float(np.hypot(self.half, other.half)))

    def __str__(self) -> str:
        return f"{self.db:+.1f} ± {self.half:.1f} dB ({self.where})"


def level(figure: str, name: Name) -> dict[float, Gap]:
    """The points of a curve in dB, without those that saw no error."""
    x, value, low, _ = committed(figure).curve(*((name,) if isinstance(name, str) else name))
    return {
        at: Gap(f"{figure} at {at:g}", 10 * np.log10(mean), 10 * np.log10(mean / least))
        for at, mean, least in zip(x.tolist(), value, low, strict=True)
        if mean > 0
    }


def gaps(figure: str, first: Name, second: Name, start: float = -np.inf) -> list[Gap]:
    """The first curve minus the second, at each x from `start` on."""
    upper, lower = level(figure, first), level(figure, second)
    against = second if isinstance(second, str) else second[0]
    return [
        upper[x].minus(lower[x], f"{upper[x].where}, against {against}")
        for x in upper
        if x in lower and x >= start
    ]


def judge(points: Iterable[Gap], below: float = 0) -> str:
    """Print the evidence on "every gap is below this", and return the verdict."""
    ordered = sorted(points, key=lambda gap: gap.db)
    met = sum(gap.db + gap.half < below for gap in ordered)
    failed = sum(gap.db - gap.half > below for gap in ordered)
    if not met:
        verdict = "does not hold" if failed else "undecided"
    else:
        verdict = "holds" if not failed and 2 * met >= len(ordered) else "holds in part"
    print(f"best:  {ordered[0]}\nworst: {ordered[-1]}")
    print(f"below {below:g} dB at {met} of {len(ordered)} points, above at {failed}: {verdict}")
    return verdict
