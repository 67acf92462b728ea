"""Euler's allocation of risk: each position's expected loss, given the loss of the whole book.

Results have the value at risk and then the expected shortfall on their first axis, and the series
on their last.
"""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from bayes_mgarch.forecast.future import Future
from bayes_mgarch.forecast.mixture import tail_weights
from bayes_mgarch.forecast.risk import Band, Question, worst_first
from bayes_mgarch.threads import in_threads

#: A position's share is noisier than the whole, so its band is placed by this many tail paths.
_ANCHOR_TAIL = 2000
_MOST_REPEATS = 20


def last_losses(question: Question, steps: Iterable[np.ndarray]) -> np.ndarray:
    """Give each position's loss at the last step, as paths by draws by series."""
    return -deque(question.gains(steps), maxlen=1)[0]


def allocated(losses: np.ndarray, level: float, masses: np.ndarray | None = None) -> np.ndarray:
    """Give contributions that add up to the two risks of these paths, taken together.

    `masses` are the paths' probabilities, which are equal by default.

    A single path sets the value at risk, and its split would be pure noise. So each position's loss
    is regressed on the book's, over the paths around that one, and read off at the value at risk.
    """
    losses = losses.reshape(-1, losses.shape[-1])
    order = worst_first(losses)
    masses = np.full(len(order), 1 / len(order)) if masses is None else masses.ravel()[order]
    weights = tail_weights(masses, level)
    k = len(weights) - 1
    edge = losses[order[k]]
    shortfall = weights @ losses[order[: k + 1]]
    beyond = np.cumsum(masses) - masses
    is_near = np.abs(beyond - beyond[k]) <= 0.75 * min(beyond[k], beyond[-1] - beyond[k])
    near = losses[order[is_near]]
    shares = masses[is_near] / masses[is_near].sum()
    excess = near.sum(axis=1) - edge.sum()
    spread = shares * (excess - shares @ excess)
    slopes = spread @ near / (spread @ excess) if np.ptp(excess) > 0 else 0.0
    return np.array([shares @ near - slopes * (shares @ excess), shortfall])


def _smoothed(worst: np.ndarray, n_in_tail: float) -> np.ndarray:
    """Give rough contributions by draw, under weights that change little if paths change ranks."""
    ranks = (np.arange(len(worst)) + 0.5) / n_in_tail
    weights = np.maximum([1 - np.abs(ranks - 1), np.minimum(2 - ranks, 2)], 1e-12)
    return np.tensordot(weights / weights.sum(axis=1, keepdims=True), worst, 1)


def by_draw(future: Future, question: Question) -> np.ndarray:
    """Give the contributions under each draw alone, with the draw as the second axis."""
    level = question.level
    band = Band.of(future, question)
    repeats = range(min(math.ceil(_ANCHOR_TAIL / (level * future.n_paths)), _MOST_REPEATS))
    runs = in_threads(lambda k: allocated(last_losses(question, band.precise(k)), level), repeats)
    precise = np.mean(runs, axis=0)[:, None]
    own, others = np.split(_smoothed(band.worst, level * band.n_per_draw), [1], axis=1)
    ratio = np.abs(precise).sum(axis=-1, keepdims=True) / np.abs(own).sum(axis=-1, keepdims=True)
    return precise + ratio * (others - own)
