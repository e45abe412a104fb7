"""Beyond the paper: faster learning, and a joint receiver that comes close to the BCRB.

Neither presumes a channel of unit power: scaling Y by c and σ² by |c|² scales H by c.
"""

import numpy as np

from .. import _checks as check
from .._threads import one_thread
from ..inference.detection import detect
from ..inference.estimate import Estimate
from ..inference.grid import Grid
from ..inference.observation import Observation
from .joint import Loop, noise_with
from .learning import Fit, coarse_taps, learn, trained

SETTLED = 0.002  # the `Fit.distance` at which MacKay's iteration has stopped paying
TRUST = 0.6  # the share of the loop's information that the last step counts on


def _delay_fit(obs: Observation, grid: Grid, prune: bool) -> tuple[Fit, int]:
    """From the pilots, with one variance for each delay: they say little about the Dopplers."""
    pilots = obs.white.Z_p[None]
    fit = trained(obs, coarse_taps(obs, grid, False), obs.X_p[None], pilots)
    fit, first, _ = learn(fit, 3, 0, tied=True, prune=False)
    fit, more, _ = learn(fit, 9, 10 * SETTLED, tied=True, prune=prune)
    return fit, first + more


@one_thread()
def fast_bl(obs: Observation, grid: Grid, *, max_iter: int = 30) -> Estimate:
    """PA-BL's model with MacKay's update and pruning. Pilots only; the data is detected by (12).

    Args:
        max_iter: the most updates of the cells' variances, after at most 12 of the delays'.
    """
    check.instance("obs", obs, Observation)
    max_iter = check.integer("max_iter", max_iter)
    fit, first = _delay_fit(obs, grid, True)
    fit, more, converged = learn(fit, max_iter, SETTLED)
    return Estimate.from_gains(
        obs,
        grid,
        obs.white.sigma * fit.taps.gains(fit.means(), grid.dopplers),
        variances=obs.white.sigma**2 * fit.variances,
        iterations=first + more,
        converged=converged,
    )


@one_thread()
def turbo_bl(
    obs: Observation,
    grid: Grid,
    *,
    max_iter: int = 12,
    detector: str = "ep",
    feedback: str = "soft",
    prune: bool = True,
    revive: bool = True,
) -> Estimate:
    """Joint estimation and detection on the paper's channel, with soft symbols.

    The options after `max_iter` each take one ingredient away, to show what it buys.

    Args:
        max_iter: the most rounds of detection and estimation.
        detector: "ep" for expectation propagation, or "lmmse" for one linear pass a round.
        feedback: "soft" for the symbols' means and covariances, or "sliced" for decisions.
        prune: remove delays that the evidence does not support.
        revive: let a removed delay come back when the data shows it.
    """
    check.instance("obs", obs, Observation)
    max_iter = check.integer("max_iter", max_iter)
    loop = Loop(
        steps=2,
        tied=True,
        tol=0.1,
        detector=check.choice("detector", detector, ("ep", "lmmse")),
        feedback=check.choice("feedback", feedback, ("soft", "sliced")),
        prune=check.flag("prune", prune),
        revive=check.flag("revive", revive),
    )
    start, _ = _delay_fit(obs, grid, prune)
    state = loop.run(obs, start, noise_with(start), max_iter)
    # Only now are the Dopplers learnt. The loop errs on the high side with its information, to
    # keep its steps short, and taken at face value that would let noise pass for Doppler spread.
    taps, G, b = start.taps, TRUST * state.fit.G, TRUST * state.fit.b
    fit, _, _ = learn(Fit(taps, G, b, state.fit.variances), 30, TRUST * SETTLED, prune=prune)
    H = obs.white.colour(taps.matrix(fit.coefficients)[0])
    return Estimate(
        H,
        detect(obs, H, method=detector),  # afresh: the loop's messages remember poorer channels
        gains=obs.white.sigma * taps.gains(fit.means(), grid.dopplers),
        dopplers=np.broadcast_to(grid.dopplers, grid.shape),
        variances=obs.white.sigma**2 * fit.variances,
        iterations=state.rounds,
        converged=state.settled,
    )
