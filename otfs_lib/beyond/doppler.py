"""Beyond the paper: a joint receiver for a channel whose Doppler phase keeps turning."""

from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from .. import _checks as check
from .._checks import Array
from .._linalg import energy
from .._threads import one_thread
from ..inference.detection import detect
from ..inference.ep import MovingStage, propagate
from ..inference.estimate import Estimate
from ..inference.grid import Grid
from ..inference.observation import Observation
from .acquisition import starts
from .joint import Loop
from .learning import Fit, coarse_taps
from .refinement import PathFit, refine

_LOOP = Loop(steps=1, tied=False, tol=0.3)


class _Attempt(NamedTuple):
    paths: PathFit
    H: Array
    misfit: float  # the power left unexplained, per sample. Noise has 1.
    rounds: int


@lru_cache(maxsize=2)
def _fine(grid: Grid) -> Grid:
    """Quarter bins, from half a bin below the grid's Dopplers to half a bin above."""
    low, span = grid.dopplers.min() - 0.5, np.ptp(grid.dopplers) + 1
    grid.refuse_above(256 * span, f"Dopplers that span {span - 1:g} bins")
    dopplers = low + np.arange(np.ceil(4 * span) + 1) / 4
    return Grid(grid.delays, dopplers, memory_limit=grid.memory_limit)


def _attempt(obs: Observation, grid: Grid, start: Fit, max_iter: int) -> _Attempt:
    state = _LOOP.run(obs, start, max(obs.white.power / 2, 1), max_iter)
    paths = refine(state.fit, grid.dopplers)
    H = paths.taps.matrix(paths.coefficients())
    stage = MovingStage(obs, H)
    message, _ = propagate(obs.link, stage, state.message, 3)
    return _Attempt(paths, H, stage.score(message).noise, state.rounds)


def _estimate(obs: Observation, best: _Attempt, rounds: int, converged: bool) -> Estimate:
    """Lay the paths out by delay, padded with zeros."""
    link, paths = obs.link, best.paths
    slots = np.tril(paths.rows == paths.rows[:, None], -1).sum(axis=1)
    shape = (len(paths.taps.grid.delays), slots.max() + 1)
    dopplers, variances = np.zeros(shape), np.zeros(shape)
    means = np.zeros((link.n_tx, *shape, link.n_rx), complex)
    dopplers[paths.rows, slots], variances[paths.rows, slots] = paths.dopplers, paths.variances
    means[:, paths.rows, slots] = paths.means.reshape(link.n_tx, -1, link.n_rx)
    H = obs.white.colour(best.H)
    return Estimate(
        H,
        detect(obs, H, method="ep"),
        gains=obs.white.sigma * paths.taps.gains(means, dopplers),
        dopplers=dopplers,
        variances=obs.white.sigma**2 * variances,
        iterations=rounds,
        converged=converged,
    )


@one_thread()
def doppler_bl(obs: Observation, grid: Grid, *, max_iter: int = 30, retries: int = 12) -> Estimate:
    """Joint estimation and detection on the time-varying channel. `H` has a matrix per symbol.

    Paths are sought at the grid's delays, and at any Doppler within half a bin of its range. If
    more than noise is left unexplained, the frame is tried again from other starts, and the best
    attempt is returned. `converged` is False if that one still does not explain the frame, which
    also happens if `obs.noise_var` is too low or the grid lacks a path.

    Args:
        max_iter: the most rounds in one attempt.
        retries: the most further attempts.
    """
    check.instance("obs", obs, Observation)
    max_iter, retries = check.integer("max_iter", max_iter), check.integer("retries", retries, 0)
    taps = coarse_taps(obs, _fine(check.instance("grid", grid, Grid)), True)
    guesses = starts(obs, taps)
    limit = 1 + 3.5 / np.sqrt(obs.white.Z.size)  # noise alone has a standard deviation of 1 / √size

    best = _attempt(obs, grid, next(guesses), max_iter)
    rounds, locked = best.rounds, best.misfit <= limit
    for start in islice(guesses, 0 if locked else retries):
        new = _attempt(obs, grid, start, max_iter)
        same = energy(new.H - best.H) < 0.02 * energy(best.H)
        best, rounds = min(best, new, key=lambda attempt: attempt.misfit), rounds + new.rounds
        # A slight excess that two starts agree on comes from paths too weak to resolve.
        if locked := best.misfit <= limit + 0.15 * same:
            break
    return _estimate(obs, best, rounds, bool(locked))
