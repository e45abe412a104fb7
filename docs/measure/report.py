"""What the measuring scripts share: they print their tables as Markdown, ready for the docs."""

import sys
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

SEED = 230515855  # used for no figure, and for no tuning


def energy(values: ArrayLike) -> float:
    return float(np.sum(np.abs(values) ** 2))


def db(ratio: float) -> float:
    return float(10 * np.log10(ratio))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(text: str, *columns: str) -> None:
    print(f"\n{text}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def main(parts: Mapping[str, Callable[[], None]]) -> None:
    """Run the parts that the command line names, or all."""
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"error: ONLY must be one of {', '.join(parts)}; got {unknown.pop()!r}")
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name]()
