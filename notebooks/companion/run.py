"""Turn the parameters of a simulation notebook into sweeps, pictures and files."""

import ast
import io
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from IPython import get_ipython
from IPython.display import Image, display
from matplotlib.figure import Figure
from PIL import Image as Pillow

from otfs_lib import Results, Scenario, Table, sweep
from otfs_lib import _checks as check
from otfs_lib.plots import plot

from .catalogue import COMMITTED, FIGURES, committed

PRESETS = {"default": 1, "interactive": 1 / 15, "quick": 1 / 80}  # shares of the least frames


def _injected() -> list[str]:
    """The names in papermill's cell of parameters. papermill itself only warns of a wrong one."""
    shell = get_ipython()
    cells = shell.user_ns["In"] if shell else []
    return [
        node.id
        for cell in cells
        if cell.startswith("# Parameters")
        for node in ast.walk(ast.parse(cell))
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    ]


def _display(figure: Figure) -> None:
    """Show a figure with few colours, which keeps a notebook with many of them small."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=90)
    plt.close(figure)
    picture = Pillow.open(full).convert("RGB").quantize(128, Pillow.Quantize.MAXCOVERAGE)
    picture.save(small, "png", optimize=True)
    display(Image(small.getvalue()))


@dataclass
class Run:
    """One execution of a simulation notebook.

    Args:
        preset: "default" is full size. "interactive" and "quick" use few frames.
        figures: the names to make. None makes all of this notebook's.
        seed, workers, scheduler, cache: passed to `otfs_lib.sweep`.
        output: a folder for the files. With None, nothing is written.
    """

    preset: str
    figures: str | Sequence[str] | None
    seed: int
    workers: int
    scheduler: str | None
    _: KW_ONLY
    output: str | None
    cache: str | None

    def __post_init__(self) -> None:
        for name in _injected():
            check.choice("notebook parameter", name, [field.name for field in fields(self)])
        check.choice("preset", self.preset, PRESETS)
        given = self.figures.split(",") if isinstance(self.figures, str) else self.figures
        self._wanted = [check.choice("figure", name.strip(), FIGURES) for name in given or FIGURES]
        if self.output and Path(self.output).resolve() == COMMITTED:
            raise ValueError("output must not be the committed figures/: use `make figures`")

    def wants(self, *names: str) -> bool:
        """Whether any of these figures is to be made. They name the sweeps that follow."""
        self._label = " ".join(check.choice("figure", name, FIGURES) for name in names)
        return any(name in self._wanted for name in names)

    def sweep(
        self,
        scenario: Scenario,
        setting: str,
        values: Any,
        curves: Any,
        *,
        frames: tuple[int, int],
        **options: Any,
    ) -> Results:
        """`otfs_lib.sweep`, from the first number of frames up to the second if a target is unmet.

        The targets are NMSE intervals within ±0.5 dB, and `min_errors` if that is given.
        """
        if self.preset == "default":
            options |= {"frames": frames[0], "max_frames": frames[1], "ci_db": 0.5}
        else:
            few = max(math.ceil(frames[0] * PRESETS[self.preset]), 2)
            options |= {"frames": few, "min_errors": None}
        label = f"{self._label} {options.get('variant', '')}".strip()
        options |= {name: getattr(self, name) for name in ("seed", "workers", "scheduler", "cache")}
        quiet = self.preset == "interactive"
        return sweep(scenario, setting, values, curves, **options, progress=not quiet and label)

    def path(self, name: str, suffix: str) -> Path | None:
        """Where to write a file of this figure, or None if it is not to be written."""
        if self.output is None or name not in self._wanted:
            return None
        Path(self.output).mkdir(parents=True, exist_ok=True)
        return Path(self.output) / f"{name}{suffix}"

    def save(self, name: str, figure: Figure) -> None:
        if path := self.path(name, ".png"):
            figure.savefig(path, dpi=200)
            figure.set_layout_engine("none")  # keep the layout that was just worked out
            with plt.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
                figure.savefig(path.with_suffix(".pdf"), metadata={"CreationDate": None})

    def show(self, name: str, table: Table, title: str) -> None:
        """Print the table. Then write its files, or else draw it beside the committed figure."""
        if name not in self._wanted:
            return
        print(f"{name}: {title}\n{table}")
        if path := self.path(name, ".csv"):
            table.save(path)
            figure, ax = plt.subplots(figsize=(4.8, 4.5), layout="constrained")
            plot(table, ax, title=title)
            self.save(name, figure)
            plt.close(figure)
        else:
            figure, axes = plt.subplots(1, 2, figsize=(9.6, 4.4), layout="constrained")
            plot(table, axes[0], title=f"{name}, this run\n{title}")
            plot(committed(name), axes[1], title=f"{name}, committed\n{title}")
            _display(figure)
