"""A joint receiver for a channel whose Doppler phase keeps turning."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from .. import _checks as check
from .._checks import Array
from .._threads import one_thread
from ..air.band import Band
from ..air.link import Link
from ..inference.detection import equalise
from ..inference.ep import Message, propagate
from ..inference.estimate import Estimate, report
from ..inference.grid import Grid
from ..inference.moving import banded, moving_stage
from ..inference.observation import Observation, with_pilot_columns
from .acquisition import starts
from .gradient import Score, moving_score, moving_unexplained
from .joint import Loop, State
from .learning import Fit, missed, resolution
from .moving_taps import MovingTaps, moving_taps_for
from .refinement import PathFit, refine

CELLS_PER_BIN = 4  # the loop's own grid: fine enough for `refine` to start on the right peak
MARGIN = 0.5  # in bins, beyond each end of the user's grid


@dataclass
class _DopplerLoop(Loop):
    """Every cell has its own variance, since a whole frame does resolve the Dopplers."""

    taps: MovingTaps
    settled: float = 0.3

    def detect(self, obs: Observation, state: State) -> tuple[Message, Score]:
        c = state.fit.coefficients
        stage = moving_stage(obs, self.taps.matrix(c), state.noise)
        message, _ = propagate(obs.link, stage, state.message, 1)
        return message, moving_score(self.taps, c, stage, message, stage.equalise(message))

    def learn(self, fit: Fit, score: Score, b: Array) -> Fit:
        variances = fit.variances + missed(self.taps, score.G, score.gradient)
        return Fit(self.taps, score.G, b, variances).updated()


class _Attempt(NamedTuple):
    paths: PathFit
    H: Band
    misfit: float  # the power left unexplained, per sample. Noise has 1.
    rounds: int


@lru_cache(maxsize=2)
def _fine(link: Link, grid: Grid) -> Grid:
    """The loop's grid, once it is clear that the receiver's arrays fit the user's limit."""
    low, width = grid.dopplers.min() - MARGIN, np.ptp(grid.dopplers) + 2 * MARGIN
    grid.refuse_above(256 * width, f"Dopplers that span {np.ptp(grid.dopplers):g} bins")
    span, antennas = int(np.ptp(grid.delays)), max(link.n_tx, link.n_rx)
    rank = width * (1 + link.cp_length / link.M) + 10  # about one direction for each bin
    per_sample = 24 * (span + 1) + (0 if banded(link, span) else 7 * link.M)
    gram = (link.n_tx * len(grid.delays) * rank) ** 2
    grid.require(
        link, link.M * link.N * antennas**2 * per_sample + 10 * gram + 12 * link.N * rank**2
    )
    dopplers = low + np.arange(np.ceil(CELLS_PER_BIN * width) + 1) / CELLS_PER_BIN
    return Grid(grid.delays, dopplers, memory_limit=grid.memory_limit)


def _attempt(obs: Observation, grid: Grid, taps: MovingTaps, start: Fit, max_iter: int) -> _Attempt:
    state = _DopplerLoop(taps).run(obs, start, max(obs.white.power / 2, 1), max_iter)
    paths = refine(state.fit, grid.dopplers)
    H = taps.matrix(paths.coefficients())
    stage = moving_stage(obs, H)
    message, _ = propagate(obs.link, stage, state.message, 3)
    return _Attempt(paths, H, moving_unexplained(stage, stage.equalise(message))[1], state.rounds)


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
    return report(
        obs,
        H,
        equalise(obs, H, "ep"),
        gains=obs.white.sigma * paths.taps.gains(means, dopplers),
        dopplers=dopplers,
        variances=obs.white.sigma**2 * variances,
        iterations=rounds,
        converged=converged,
    )


@one_thread()
def doppler_bl(obs: Observation, grid: Grid, *, max_iter: int = 30, retries: int = 12) -> Estimate:
    """x"""
    if check.instance("obs", obs, Observation).link.embedded is None:
        with_pilot_columns(obs)
    max_iter, retries = check.integer("max_iter", max_iter), check.integer("retries", retries, 0)
    taps = moving_taps_for(
        obs.link, _fine(obs.link, check.instance("grid", grid, Grid)), resolution(obs)
    )
    guesses = starts(obs, taps)
    limit = 1 + 3.5 / np.sqrt(obs.Y.size)  # noise alone has a standard deviation of 1 / √size

    best = _attempt(obs, grid, taps, next(guesses), max_iter)
    rounds, locked = best.rounds, best.misfit <= limit
    for start in islice(guesses, 0 if locked else retries):
        new = _attempt(obs, grid, taps, start, max_iter)
        same = new.H.minus(best.H).energy() < 0.02 * best.H.energy()
        best, rounds = min(best, new, key=lambda attempt: attempt.misfit), rounds + new.rounds
        # A slight excess that two starts agree on comes from paths too weak to resolve.
        if locked := best.misfit <= limit + 0.15 * same:
            break
    return _estimate(obs, best, rounds, bool(locked))
