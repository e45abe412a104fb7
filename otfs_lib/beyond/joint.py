"""Estimate the channel and detect the data in turn: the loop of `turbo_bl` and `doppler_bl`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..inference.ep import Message, propagate, stage_for
from ..inference.observation import Observation
from .learning import Fit, missed


class State(NamedTuple):
    """Where the loop stands. `noise` is in units of σ², and includes the channel's error."""

    fit: Fit
    message: Message
    noise: float
    rounds: int = 0
    settled: bool = False


def noise_with(fit: Fit) -> float:
    """Thermal noise, plus the data seen through the error of this fit."""
    return 1 + fit.taps.link.data_power * fit.error_power()


@dataclass(frozen=True)
class Loop:
    """One round is `steps` of detection, a scoring step on the channel, and a MacKay step.

    Attributes:
        tied: whether all cells of a delay share one variance.
        tol: the `Fit.distance` between two rounds below which the loop has settled.
        detector, feedback, prune, revive: see `turbo_bl`.
    """

    steps: int
    tied: bool
    tol: float
    detector: str = "ep"
    feedback: str = "soft"
    prune: bool = True
    revive: bool = True

    def _round(self, obs: Observation, state: State) -> State:
        link, fit, taps = obs.link, state.fit, state.fit.taps
        stage = stage_for(obs, taps.matrix(fit.coefficients), state.noise)
        if self.detector == "ep":
            message, symbols = propagate(link, stage, state.message, self.steps)
        else:
            message, symbols = propagate(link, stage, Message.prior(link), 1, damping=1)
        certain = Message(symbols, np.full(message.precision.shape, 1e20))
        score = stage.score(message if self.feedback == "soft" else certain)

        # The Gaussian likelihood that has this gradient and this curvature at the present mean.
        G, gradient = taps.gram(score.C), taps.project(score.F)
        variances = fit.variances
        if self.revive and self.tied:
            new = missed(taps, G, gradient, fit.threshold()).mean(axis=1, keepdims=True)
            variances = np.where(fit.active[:, None], variances, new)
        elif self.revive:
            variances = variances + missed(taps, G, gradient, 3)
        new_fit = Fit(taps, G, G @ fit.coefficients + gradient, variances)
        new_fit = new_fit.updated(tied=self.tied, prune=self.prune)

        # The residual was measured on the old channel. While it falls, expect it to fall again.
        noise = max(noise_with(new_fit), score.noise * min(1, score.noise / state.noise))
        # A fit that assumed far too much noise also moves little, so the noise must settle too.
        settled = new_fit.distance(fit) < self.tol and noise > state.noise / 2
        return State(new_fit, message, noise, state.rounds + 1, settled)

    def run(self, obs: Observation, fit: Fit, noise: float, max_iter: int) -> State:
        state = State(fit, Message.prior(obs.link), noise)
        while state.rounds < max_iter and not state.settled:
            state = self._round(obs, state)
        return state
