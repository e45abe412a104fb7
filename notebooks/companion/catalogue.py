"""Which notebook makes which figure, and where figures live."""

from pathlib import Path
from typing import NamedTuple

from otfs_lib import Table

ROOT = Path(__file__).resolve().parents[2]
COMMITTED = ROOT / "figures"


class Source(NamedTuple):
    """A parameterized notebook. `minutes` on two cores is only a first guess at the time left."""

    notebook: str
    minutes: float
    figures: tuple[str, ...]


def _panels(stem: str, letters: str) -> tuple[str, ...]:
    return tuple(stem + letter for letter in letters)


SOURCES = (
    Source("00_start_here", 0.1, ("fig1", "fig2", "table2")),
    Source("07_figure3", 4, _panels("fig3", "abcdefgh")),
    Source("08_figure4", 7.5, _panels("fig4", "abcdef")),
    Source("09_figure5", 2.5, _panels("fig5", "abc")),
    Source(
        "10_open_settings",
        3,
        ("open_baselines", "open_feedback", "open_em", "open_bound", "open_mimo", "open_grid"),
    ),
    Source("15_turbo_figures", 3.5, _panels("turbo_3", "abcdefgh") + _panels("turbo_4", "abcdef")),
    Source("17_moving_figures", 4, ("moving_speed", "moving_nmse", "moving_ser")),
)
FIGURES = tuple(name for source in SOURCES for name in source.figures)


def committed(name: str) -> Table:
    """The data of a full-size figure."""
    return Table.load(COMMITTED / f"{name}.csv")
