"""Run every estimator on the same frames, and score each against the truth."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Array
from .._linalg import energy
from .._threads import one_thread
from ..beyond.doppler import doppler_bl
from ..beyond.turbo import fast_bl, turbo_bl
from ..inference.detection import detect
from ..inference.estimate import Estimate
from ..inference.frame import Frame
from ..paper.baselines import focuss, mmse, omp, rg_omp
from ..paper.bounds import bcrb
from ..paper.data_aided import da_bl
from ..paper.pilot_aided import mbl, pa_bl
from .fingerprint import library_fingerprint
from .scenarios import Scenario

Estimator = Callable[..., Estimate | Array]
Estimators = Mapping[str, Estimator | str] | Iterable[str | Estimator | tuple[str, Estimator | str]]

BUILT_IN: dict[str, Estimator] = {
    "MMSE": mmse,
    "OMP": omp,
    "RG-OMP": rg_omp,
    "FOCUSS": focuss,
    "MBL": mbl,
    "PA-BL": pa_bl,
    "DA-BL": da_bl,
    "Fast-BL": fast_bl,
    "Turbo-BL": turbo_bl,
    "Doppler-BL": doppler_bl,
}
DETECTORS = {"Perfect CSI": "lmmse", "Perfect CSI (EP)": "ep"}
BOUNDS = ("BCRB", *DETECTORS)  # the only curves that see the truth

# The last axis of an array of scores. A score that does not apply to a curve is NaN.
ERROR, ENERGY, SYMBOL_ERRORS, BIT_ERRORS = range(4)


class EstimatorError(RuntimeError):
    """An estimator raised or returned nonsense. `error.replay()` gives the frame again."""

    def __init__(
        self, message: str, estimator: str, scenario: Scenario, seed: int, index: int
    ) -> None:
        super().__init__(message, estimator, scenario, seed, index)
        self.estimator, self.scenario, self.seed, self.index = estimator, scenario, seed, index

    def __str__(self) -> str:
        return str(self.args[0])

    def replay(self) -> Frame:
        return self.scenario.frame(self.seed, self.index)


def resolve(estimators: Estimators) -> dict[str, Estimator | str]:
    """Each curve's name, with its function or with the name of a bound."""
    if isinstance(estimators, str) or callable(estimators):
        estimators = [estimators]
    names = {id(function): name for name, function in BUILT_IN.items()}
    resolved: dict[str, Estimator | str] = {}
    for item in estimators.items() if isinstance(estimators, Mapping) else estimators:
        name, given = item if isinstance(item, tuple) else (item, item)
        if not callable(given):
            given = check.choice("estimator", given, [*BUILT_IN, *BOUNDS])
        if not isinstance(name, str):
            name = names.get(id(given), getattr(given, "__name__", ""))
        if not name.strip() or name.strip() in resolved:
            raise ValueError(
                f"estimators need distinct names, got {name!r} for {given!r}: pass (name, function)"
            )
        resolved[name.strip()] = BUILT_IN.get(given, given) if isinstance(given, str) else given
    if not resolved:
        raise ValueError("estimators must name at least one estimator, got none")
    return resolved


def _symbol_errors(frame: Frame, symbols: Array) -> list[float]:
    symbols = check.matrix("symbols", symbols, frame.symbols.shape, "(n_tx·M, K1)")
    labels = frame.obs.link.constellation.labels
    wrong = labels(symbols) ^ labels(frame.symbols)
    return [int(np.count_nonzero(wrong)), int(np.bitwise_count(wrong).sum())]


def _mean_energy(H: Array) -> float:
    return energy(H) / (len(H) if H.ndim == 3 else 1)


def _score(frame: Frame, result: Estimate | Array) -> list[float]:
    estimate = result if isinstance(result, Estimate) else Estimate(result)
    H = estimate.H
    error = check.real("the squared error of H", _mean_energy(H - frame.H))
    symbols = detect(frame.obs, H) if estimate.symbols is None else estimate.symbols
    return [error, _mean_energy(frame.H), *_symbol_errors(frame, symbols)]


def _bound(frame: Frame, name: str) -> list[float]:
    if name == "BCRB":
        return [bcrb(frame), _mean_energy(frame.H), np.nan, np.nan]
    symbols = detect(frame.obs, frame.H, method=DETECTORS[name])
    return [np.nan, np.nan, *_symbol_errors(frame, symbols)]


@dataclass(frozen=True)
class Job:
    """One point of a sweep, or with `iterations`, all the points of a convergence curve."""

    scenario: Scenario
    estimators: dict[str, Estimator | str]
    seed: int
    label: str
    iterations: tuple[int, ...] = ()

    def scores(self, first: int, count: int, library: str) -> Array:
        """[frame, x, curve, score]. One BLAS thread is faster here, and gives the same bits."""
        if library != library_fingerprint():
            raise RuntimeError(
                "a worker has a different otfs_lib: restart Python, or update the workers"
            )
        with one_thread():
            frames = [self._frame_scores(index) for index in range(first, first + count)]
        return np.array(frames, float).swapaxes(1, 2)

    def _frame_scores(self, index: int) -> list[list[list[float]]]:
        frame, scores = self.scenario.frame(self.seed, index), []
        done: dict[int, Any] = {}
        for name, estimator in self.estimators.items():
            try:
                scores.append(self._curve_scores(frame, estimator, done))
            except Exception as error:
                message = (
                    f"estimator {name!r} failed at {self.label} with {type(error).__name__}: "
                    f"{error}\nReplay it with that point's scenario.frame(seed={self.seed}, "
                    f"index={index}), which this error's replay() returns."
                )
                raise EstimatorError(message, name, self.scenario, self.seed, index) from error
        return scores

    def _curve_scores(
        self, frame: Frame, estimator: Estimator | str, done: dict[int, Any]
    ) -> list[list[float]]:
        if isinstance(estimator, str):
            return [_bound(frame, estimator)] * max(len(self.iterations), 1)
        run = partial(estimator, frame.obs, self.scenario.grid)
        if self.iterations:
            trace: list[Estimate] = []
            run(tol=0, max_iter=max(self.iterations), callback=trace.append)
            return [_score(frame, trace[iteration - 1]) for iteration in self.iterations]
        if run.func is da_bl and "start" not in run.keywords:
            run = partial(run, start=done.get(id(pa_bl)))  # saves running PA-BL twice
        done[id(estimator)] = result = run()
        return [_score(frame, result)]
