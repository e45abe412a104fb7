"""Sweep one setting, and compare estimators on the same frames."""

import dataclasses
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Array
from ..air.link import Link
from .fingerprint import versions
from .runner import run
from .scenarios import Scenario
from .scoring import BIT_ERRORS, ENERGY, ERROR, SYMBOL_ERRORS, Estimators, Job, resolve
from .stopping import Rule, error_rate, ratio
from .table import Table
from .tablefile import METRICS, Row


@dataclass(frozen=True)
class Results:
    """The three tables of a sweep. `a + b` joins two sweeps."""

    nmse: Table
    ser: Table
    ber: Table

    def __add__(self, other: "Results") -> "Results":
        return Results(self.nmse + other.nmse, self.ser + other.ser, self.ber + other.ber)

    def __repr__(self) -> str:
        return f"{self.nmse}\n\n{self.ser}\n\n{self.ber}"


def _describe(value: Any) -> Any:
    """A setting in a form that JSON can hold."""
    if isinstance(value, Link):
        return _describe(value.settings())
    if dataclasses.is_dataclass(value):
        return {f.name: _describe(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _describe(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _describe(value.tolist())
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    if isinstance(value, partial):
        return {"function": _describe(value.func), **_describe(value.keywords)}
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", None) or repr(value)


def _points(values: Iterable[Any] | Mapping[Any, Any]) -> dict[float | str, Any]:
    """The swept values, by what stands for them on the x axis."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"values must be a list or a mapping, got {values!r}")
    pairs = list(values.items()) if isinstance(values, Mapping) else [(v, v) for v in values]
    for x, _ in pairs:
        if not isinstance(x, str | numbers.Real | np.bool_):
            raise TypeError(f"values of type {type(x).__name__} need labels: pass {{label: value}}")
    worded = any(isinstance(x, str | bool | np.bool_) for x, _ in pairs)
    points = {str(x).strip() if worded else _describe(x): value for x, value in pairs}
    if not points or len(points) < len(pairs):
        raise ValueError(f"values must be distinct and not empty, got {[x for x, _ in pairs]}")
    return points


def _measures(link: Link, scores: Array) -> Iterator[tuple[str, Any, int | None]]:
    """For each metric that applies to a curve: its value with its interval, and the errors."""
    if not np.isnan(scores[0, ERROR]):
        yield "nmse", ratio(scores[:, ERROR], scores[:, ENERGY]), None
    if not np.isnan(scores[0, SYMBOL_ERRORS]):
        symbols = link.n_tx * link.M * link.K1
        for metric, errors, size in (
            ("ser", scores[:, SYMBOL_ERRORS], symbols),
            ("ber", scores[:, BIT_ERRORS], symbols * link.constellation.bits),
        ):
            yield metric, error_rate(errors, size), int(errors.sum())


def sweep(
    scenario: Scenario,
    setting: str,
    values: Iterable[Any] | Mapping[Any, Any],
    estimators: Estimators = ("PA-BL", "DA-BL", "BCRB", "Perfect CSI"),
    *,
    frames: int = 100,
    max_frames: int | None = None,
    min_errors: int | None = None,
    ci_db: float | None = None,
    seed: int = 0,
    variant: str = "",
    workers: int = -1,
    scheduler: str | None = None,
    cache: str | os.PathLike[str] | None = None,
    progress: bool | str = False,
) -> Results:
    """NMSE, SER and BER against one setting. The seed alone fixes the numbers.

    Args:
        setting: any name that `Scenario.replace` takes, or "iteration" for convergence curves.
        values: numbers or strings, or a mapping from labels to anything, such as pulses.
        estimators: built-in names, functions (obs, grid) -> Estimate or H, and (name, function)
            pairs; or a mapping from names to these. A bare H is detected with (12).
        frames: frames per point, or the least number if a target is set.
        max_frames: the cap, needed with a target.
        min_errors: target: so many symbol errors on every curve.
        ci_db: target: every NMSE interval within ± this.
        variant: a label for all rows, to tell joined sweeps apart.
        workers: local processes. -1 is one for each core.
        scheduler: the address of a Dask scheduler, to use its workers instead.
        cache: a folder for finished pieces, from which an interrupted sweep resumes.
        progress: show a progress bar, with this label if it is a string.

    Raises:
        EstimatorError: if an estimator raises, or returns NaN or a wrong shape.
    """
    check.instance("scenario", scenario, Scenario)
    check.instance("setting", setting, str)
    variant = check.instance("variant", variant, str).strip()
    points, curves = _points(values), resolve(estimators)
    rule, seed = Rule(frames, max_frames, min_errors, ci_db), check.integer("seed", seed, 0)
    if (workers := check.integer("workers", workers, -1)) == 0:
        raise ValueError("workers must be at least 1, or -1 for every core; got 0")
    if scheduler is not None:
        check.instance("scheduler", scheduler, str)
    if setting == "iteration":
        counts = tuple(check.integer("iteration", value) for value in points.values())
        jobs = [Job(scenario, curves, seed, f"up to {max(counts)} iterations", counts)]
    else:
        jobs = [
            Job(scenario.replace(**{setting: value}), curves, seed, f"{setting}={x!r}")
            for x, value in points.items()
        ]

    finished = run(jobs, rule, workers, scheduler, None if cache is None else Path(cache), progress)
    per_point = [
        (job.scenario.link, point, reason)
        for job, (scores, reason) in zip(jobs, finished, strict=True)
        for point in scores.swapaxes(0, 1)
    ]
    rows: dict[str, list[Row]] = {metric: [] for metric in METRICS}
    for curve, name in enumerate(curves):
        for x, (link, point, reason) in zip(points, per_point, strict=True):
            for metric, (value, low, high), errors in _measures(link, point[:, curve]):
                row = Row(name, variant, x, value, low, high, len(point), errors, reason)
                rows[metric].append(row)
    record = {
        "variant": variant,
        "scenario": scenario,
        "setting": setting,
        "values": points,
        "estimators": curves,
        "stopping": rule,
        "seed": seed,
        "versions": versions(),
    }
    runs = (_describe(record),)
    return Results(*(Table(setting, metric, tuple(rows[metric]), runs) for metric in METRICS))
