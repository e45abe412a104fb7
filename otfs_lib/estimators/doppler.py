"""Beyond the paper: a joint receiver for a channel whose Doppler phase keeps turning."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import _checks as check
from .._checks import Array
from .._linalg import power
from ..channel import sample_times, steering
from ..estimate import Estimate
from ..grid import Grid
from ..joint import Loop
from ..learning import Fit, cell_excess, coarse_taps, learn, trained
from ..observation import Observation
from ..propagation import Message, MovingStage, propagate, to_time
from ..refinement import PathFit, refine
from ..taps import Taps

_LOOP = Loop(steps=1, tied=False, tol=0.3)


class _Attempt(NamedTuple):
    paths: PathFit
    H: Array
    symbols: Array
    sent: Array  # the equalised waveform
    misfit: float
    rounds: int


@lru_cache(maxsize=2)
def _fine(grid: Grid) -> Grid:
    """Quarter bins, from half a bin below the grid's Dopplers to half a bin above."""
    low, span = grid.dopplers.min() - 0.5, np.ptp(grid.dopplers) + 1
    grid._refuse_above(256 * span, f"Dopplers that span {span - 1:g} bins")
    dopplers = low + np.arange(np.ceil(4 * span) + 1) / 4
    return Grid(grid.delays, dopplers, memory_limit=grid.memory_limit)


def _attempt(obs: Observation, grid: Grid, start: Fit, max_iter: int) -> _Attempt:
    state = _LOOP.run(obs, start, max(obs._mean_power(obs._Z) / 2, 1), max_iter)
    paths = refine(state.fit, grid.dopplers)
    H = paths.taps.matrix(paths.coefficients())
    stage = MovingStage(obs, H)
    message, symbols = propagate(obs.link, stage, state.message, 4)
    sent = MovingStage(obs, H, state.noise).equalised(Message.prior(obs.link))
    return _Attempt(paths, H, symbols, sent, stage.score(message).noise, state.rounds)


def _realigned(obs: Observation, taps: Taps, pilots: Array, sent: Array) -> Array | None:
    """An equalised waveform, moved to where it matches the pilots. None if it is there already.

    Data alone cannot tell a channel from one that is shifted in delay and Doppler, so a frame
    can lock onto such a copy. Its pilots then turn up at the opposite shift.
    """
    link, grid = obs.link, taps.grid
    shape = (link.N, link.n_tx, link.M)
    known, streams = pilots.reshape(shape), sent.reshape(shape)
    delays = np.arange(-np.ptp(grid.delays), np.ptp(grid.delays) + 1)
    dopplers = np.arange(-len(grid.dopplers), len(grid.dopplers) + 1) / 4
    turning = steering(link, sample_times(link, True), dopplers)
    shifted = np.array([np.roll(streams, delay, axis=2) for delay in delays])
    match = np.einsum("ntp,dnsp,npk->tdsk", known.conj(), shifted, turning, optimize=True)
    chance = power(known).sum(axis=(0, 2)) * power(streams).mean() + 1e-300
    excess = power(match) / chance[:, None, None, None]
    moved, result = False, streams.copy()
    for t in range(link.n_tx):
        excess[t, delays == 0, t, np.abs(dopplers) < 1] = 0  # the detector put the pilots there
        d, s, k = np.unravel_index(excess[t].argmax(), excess.shape[1:])
        if excess[t, d, s, k] > 8:
            phase = np.exp(-1j * np.angle(match[t, d, s, k]))
            moved, result[:, t] = True, shifted[d, :, s] * turning[:, :, k] * phase
    return result.reshape(sent.shape) if moved else None


def _starts(first: Fit) -> Iterator[Fit]:
    """The fit to the pilots, and then each of its peaks alone, from the highest down."""
    yield learn(first, 3, 0, prune=False)[0]
    excess, _ = cell_excess(first.taps, first.G, first.b)
    dopplers = first.taps.grid.dopplers
    while True:
        row, cell = np.unravel_index(excess.argmax(), excess.shape)
        near = np.abs(dopplers - dopplers[cell]) < 0.6
        excess[row, near] = -1
        variances = first.variances / 30
        variances[row, cell] = first.variances.sum()
        yield Fit(first.taps, first.G, first.b, variances)


def _estimate(obs: Observation, best: _Attempt, rounds: int, converged: bool) -> Estimate:
    """Lay the paths out by delay, padded with zeros."""
    link, paths = obs.link, best.paths
    slots = np.tril(paths.rows == paths.rows[:, None], -1).sum(axis=1)
    shape = (len(paths.taps.grid.delays), slots.max() + 1)
    dopplers, variances = np.zeros(shape), np.zeros(shape)
    means = np.zeros((link.n_tx, *shape, link.n_rx), complex)
    dopplers[paths.rows, slots], variances[paths.rows, slots] = paths.dopplers, paths.variances
    means[:, paths.rows, slots] = paths.means.reshape(link.n_tx, -1, link.n_rx)
    return Estimate(
        obs._colour(best.H),
        best.symbols,
        gains=obs._sigma * paths.taps.gains(means, dopplers),
        dopplers=dopplers,
        variances=obs._sigma**2 * variances,
        iterations=rounds,
        converged=converged,
    )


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
    link = check.instance("obs", obs, Observation).link
    max_iter, retries = check.integer("max_iter", max_iter), check.integer("retries", retries, 0)
    taps = coarse_taps(obs, _fine(check.instance("grid", grid, Grid)), True)
    received, pilots = to_time(obs._whiten(obs.Y)), to_time(obs.X_p @ link.P.conj().T)
    total = max(obs._mean_power(obs._Z), 1)  # at first, the data counts as noise
    starts = _starts(trained(obs, taps, pilots, received, total))
    limit = 1 + 3.5 / np.sqrt(obs._Z.size)  # noise alone has a standard deviation of 1 / √size

    best = last = _attempt(obs, grid, next(starts), max_iter)
    rounds, moved = best.rounds, None
    for _ in range(retries):
        if best.misfit <= limit:
            break
        moved = _realigned(obs, taps, pilots, last.sent) if moved is None else None
        if moved is None:
            start = next(starts)
        else:
            start = learn(trained(obs, taps, moved, received, total), 3, 0, prune=False)[0]
        last = _attempt(obs, grid, start, max_iter)
        best, rounds = min(best, last, key=lambda attempt: attempt.misfit), rounds + last.rounds
    return _estimate(obs, best, rounds, bool(best.misfit <= limit))
