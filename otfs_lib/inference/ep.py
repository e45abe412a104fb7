"""The expectation-propagation detector, for a channel that stands still or one that moves.

Two stages trade Gaussian messages. The linear stage knows the channel and takes the symbols to be
CN(mean, 1 / precision). The symbol stage knows the constellation. Each passes on only what it
has added. Inputs are whitened; `noise` above 1 stands for the uncertainty of the channel.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._linalg import add_to_diagonal, inverse, power
from ..air.link import Link
from .observation import Observation
from .whitening import live_samples


class Message(NamedTuple):
    """What the symbol stage tells the linear stage. The symbols of a row share one precision."""

    mean: Array
    precision: Array

    @classmethod
    def prior(cls, link: Link) -> "Message":
        rows = link.n_tx * link.M
        return cls(np.zeros((rows, link.K1), complex), np.full((rows, 1), 1 / link.data_power))


def to_time(frame: Array) -> Array:
    """The columns of X F_N^H as a stack: [OFDM symbol, sample, 1]."""
    return np.fft.ifft(frame, axis=1, norm="ortho").T[:, :, None]


def data_load(link: Link) -> Array:
    """The data power in each OFDM symbol over its mean, as [OFDM symbol, 1, 1].

    The default precoder gives 1 everywhere. A DFT leaves some symbols to the pilots alone.
    """
    return power(to_time(link.D.conj().T)).sum(axis=1, keepdims=True) * (link.N / link.K1)


def _hermitian(stack: Array) -> Array:
    return stack.conj().swapaxes(-1, -2)


class Score(NamedTuple):
    """What a frame says about its channel, with the symbols averaged out.

    Attributes:
        C: `Taps.gram(C)` approximates the information about the tap coefficients. It is the
            mean of the observed and the expected information: either alone can overshoot.
        F: `Taps.project(F)` is the gradient of their log-likelihood.
        noise: the expected power of the residual, per sample.
    """

    C: Array
    F: Array
    noise: float


def _weigh(link: Link, H: Array, spread: Array) -> tuple[float, float]:
    """The information in a data sample against that in a pilot, and the share e behind it.

    Uncertain symbols absorb a share e = `spread` H^H of any residual. What is left is worth
    1 - e, and the covariance of the frame is worth another e (1 - e). Taking the receive direction
    with the least e keeps a scoring step from overshooting in any direction.
    """
    by_antenna = (len(H), link.n_rx, -1)
    absorbed = (spread.reshape(by_antenna) @ _hermitian(H.reshape(by_antenna))).mean(axis=0)
    shares = np.linalg.eigvalsh(absorbed) / live_samples(link).sum()
    return max(1 - float(shares[0]) ** 2, 1e-15), float(shares.mean())


class StillStage:
    """The linear stage for one matrix H."""

    def __init__(self, obs: Observation, H: Array, noise: float = 1.0) -> None:
        self._obs, self._H, self._noise = obs, H, noise
        matched = H.conj().T / noise
        self._gram, self._matched = matched @ H, matched @ obs.white.Z_d

    def _posterior(self, message: Message) -> tuple[Array, Array]:
        covariance = inverse(add_to_diagonal(self._gram.copy(), message.precision[:, 0]))
        return covariance @ (self._matched - self._gram @ message.mean), covariance

    def solve(self, message: Message) -> tuple[Array, Array]:
        """The change in each symbol's mean, and the share of each row's variance that goes."""
        step, covariance = self._posterior(message)
        return step, np.einsum("ij,ji->i", covariance, self._gram).real[:, None]

    def score(self, message: Message) -> Score:
        obs, link, H = self._obs, self._obs.link, self._H
        step, covariance = self._posterior(message)
        X = np.concatenate([obs.X_p, message.mean + step], axis=1)
        spread = H @ covariance / self._noise
        weights = np.where(np.arange(link.N) < link.K2, 1, 1 / self._noise)
        residual = obs.white.Z - H @ X
        F = (residual * weights) @ X.conj().T - link.K1 * spread
        worth, share = _weigh(link, H[None], spread[None])
        weights[link.K2 :] *= worth
        noise = obs.white.mean_power(residual) + share * self._noise * link.K1 / link.N
        prior = np.concatenate([obs.X_p, message.mean], axis=1)
        learnt = add_to_diagonal(-covariance, 1 / message.precision[:, 0])
        C = (X * weights) @ X.conj().T + (prior * weights) @ prior.conj().T
        return Score((C + link.K1 * weights[-1] * learnt) / 2, F, noise)


class MovingStage:
    """The linear stage for one matrix per OFDM symbol.

    With equal precisions along a row, the unitary precoder leaves the OFDM symbols independent.
    Only the known pilots tie them together, which a correction of size n_tx·M·K2 accounts for.
    """

    def __init__(self, obs: Observation, H: Array, noise: float = 1.0) -> None:
        self._obs, self._H, self._H_H = obs, H, _hermitian(H)
        self._load = data_load(obs.link)
        self._noise = 1 + (noise - 1) * self._load
        self._gram = self._H_H @ H / self._noise
        self._z = to_time(obs.white.Y)
        # Column j of [X_p X_d] is sent in OFDM symbol n with weight spread[n, j].
        self._spread = to_time(obs.link.unitary.conj().T)[:, :, 0]
        self._solved: tuple[Message, Array, Array, Array] | None = None

    def _posterior(self, message: Message) -> tuple[Array, Array, Array]:
        """For each OFDM symbol: the prior mean of the samples, its change, and the covariance."""
        if self._solved is not None and self._solved[0] is message:
            return self._solved[1:]
        link = self._obs.link
        N, K2, size = link.N, link.K2, link.n_tx * link.M
        prior = (self._spread @ np.hstack([self._obs.X_p, message.mean]).T)[:, :, None]
        # The correction below squares the condition number, so that is capped.
        least = 1e-6 * np.einsum("nii->ni", self._gram).real.max()
        free = add_to_diagonal(self._gram.copy(), np.maximum(message.precision[:, 0], least))
        free = np.array([inverse(block) for block in free])
        step = free @ (self._H_H @ (self._z - self._H @ prior) / self._noise)

        q = self._spread[:, :K2]
        pairs = (q.conj()[:, :, None] * q[:, None]).reshape(N, -1)
        tied = (pairs.T @ free.reshape(N, -1)).reshape(K2, K2, size, size)
        tied = inverse(tied.transpose(0, 2, 1, 3).reshape(K2 * size, -1))
        pull = tied @ (q.conj().T @ step[:, :, 0]).ravel()
        step -= free @ (q @ pull.reshape(K2, size))[:, :, None]
        tied = tied.reshape(K2, size, K2, size).transpose(0, 2, 1, 3).reshape(K2 * K2, -1)
        covariance = free - free @ (pairs.conj() @ tied).reshape(free.shape) @ free
        self._solved = message, prior, step, covariance
        return prior, step, covariance

    def solve(self, message: Message) -> tuple[Array, Array]:
        """As `StillStage.solve`."""
        link = self._obs.link
        _, step, covariance = self._posterior(message)
        removed = np.einsum("nij,nji->i", covariance, self._gram).real / link.K1
        return step[:, :, 0].T @ self._spread[:, link.K2 :].conj(), removed[:, None]

    def equalised(self, message: Message) -> Array:
        """The posterior mean of the samples that were sent."""
        prior, step, _ = self._posterior(message)
        return prior + step

    def score(self, message: Message) -> Score:
        link = self._obs.link
        prior, step, covariance = self._posterior(message)
        sent, spread = prior + step, self._H @ covariance / self._noise
        residual = self._z - self._H @ sent
        worth, share = _weigh(link, self._H, spread)
        worths = 1 - (1 - worth) * np.minimum(self._load, 1)
        of_data = self._load[:, 0] * link.K1 / link.N
        learnt = add_to_diagonal(-covariance, of_data / message.precision[:, 0])
        both = np.concatenate([sent, prior], axis=2)
        return Score(
            (both @ _hermitian(both) + learnt) * (worths / self._noise / 2),
            residual / self._noise * _hermitian(sent) - spread,
            self._obs.white.mean_power(residual) + share * float(np.mean(self._noise * self._load)),
        )


Stage = StillStage | MovingStage


def stage_for(obs: Observation, H: Array, noise: float = 1.0) -> Stage:
    """The linear stage for a whitened stack of one matrix, or of N."""
    return StillStage(obs, H[0], noise) if len(H) == 1 else MovingStage(obs, H, noise)


def extrinsic(stage: Stage, message: Message) -> tuple[Array, Array]:
    """Each symbol as the linear stage sees it: the unbiased estimate, and its precision."""
    step, removed = stage.solve(message)
    removed = np.minimum(np.maximum(removed, 1e-30), 1 - 1e-13)
    return message.mean + step / removed, message.precision * removed / (1 - removed)


def propagate(
    link: Link, stage: Stage, message: Message, steps: int, damping: float = 0.7
) -> tuple[Message, Array]:
    """Up to `steps` exchanges. Returns the last message, and the detected symbols.

    `damping` is the weight of a new message against the one before.
    """
    for _ in range(steps):
        seen, precision = extrinsic(stage, message)
        mean, variance = link.constellation.posterior(seen, precision)
        variance = variance.sum(axis=1, keepdims=True) / link.K1
        # What the linear stage said is taken out again: `share` of the posterior precision.
        share = np.minimum(variance * precision, 0.95)
        mean += share / (1 - share) * (mean - seen)
        floor = 1e-4 / (precision + 1 / link.data_power)
        variance = np.minimum(np.maximum(variance / (1 - share), floor), link.data_power)
        if (variance <= floor).all():
            return Message(mean, 1 / variance), link.constellation.slice(seen)
        message = Message(
            damping * mean + (1 - damping) * message.mean,
            1 / (damping * variance + (1 - damping) / message.precision),
        )
    return message, link.constellation.slice(seen)
