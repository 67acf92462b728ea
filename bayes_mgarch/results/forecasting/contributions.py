"""Euler's allocation of risk: each position's expected loss, given the loss of the whole book.

Results have the value at risk and then the expected shortfall on their first axis, and the series
on their last.
"""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from bayes_mgarch.results.forecasting.future import Future
from bayes_mgarch.results.forecasting.risk import Band, Question

#: A position's share is noisier than the whole, so its band is placed by this many tail paths.
_ANCHOR_TAIL = 2000
_MOST_REPEATS = 20


def last_losses(question: Question, steps: Iterable[np.ndarray]) -> np.ndarray:
    """Give each position's loss at the last step, as paths by draws by series."""
    return -deque(question.gains(steps), maxlen=1)[0]


def _worst_first(losses: np.ndarray) -> np.ndarray:
    total = losses.sum(axis=-1)
    order = np.argsort(np.where(np.isnan(total), -np.inf, -total), axis=0)
    return np.take_along_axis(losses, order[..., None], axis=0)


def allocated(losses: np.ndarray, level: float) -> np.ndarray:
    """Give contributions that add up to the two risks of these paths, taken together.

    A single path sets the value at risk, and its split would be pure noise. So each position's loss
    is regressed on the book's, over the paths around that one, and read off at the value at risk.
    """
    ordered = _worst_first(losses.reshape(-1, losses.shape[-1]))
    size = len(ordered) * level
    count = max(int(np.ceil(size - 1e-9)), 1)
    edge = ordered[count - 1]
    shortfall = (ordered[: count - 1].sum(axis=0) + (size - count + 1) * edge) / size
    reach = int(0.75 * min(count - 1, len(ordered) - count))
    near = ordered[count - 1 - reach : count + reach]
    excess = near.sum(axis=1) - edge.sum()
    spread = excess - excess.mean()
    slopes = spread @ near / (spread @ spread) if np.ptp(excess) > 0 else 0.0
    return np.array([near.mean(axis=0) - slopes * excess.mean(), shortfall])


def _smoothed(losses: np.ndarray, level: float) -> np.ndarray:
    """Give rough contributions by draw, under weights that change little if paths change ranks."""
    ranks = (np.arange(len(losses)) + 0.5) / (len(losses) * level)
    weights = np.maximum([1 - np.abs(ranks - 1), np.minimum(2 - ranks, 2)], 1e-12)
    used = ranks < max(2, ranks[0] * 1.5)
    weights = weights[:, used] / weights[:, used].sum(axis=1, keepdims=True)
    return np.tensordot(weights, _worst_first(losses)[used], 1)


def by_draw(future: Future, question: Question) -> np.ndarray:
    """Give the contributions under each draw alone, with the draw as the second axis."""
    level = question.level
    band = Band(future, level)
    repeats = range(min(math.ceil(_ANCHOR_TAIL / (level * future.n_paths)), _MOST_REPEATS))
    runs = [allocated(last_losses(question, band.precise(k)), level) for k in repeats]
    precise = np.mean(runs, axis=0)[:, None]
    own, *blocks = (
        _smoothed(last_losses(question, band.rough(block)), level)
        for block in (band.typical, *band.blocks)
    )
    ratio = np.abs(precise).sum(axis=-1, keepdims=True) / np.abs(own).sum(axis=-1, keepdims=True)
    return precise + ratio * (np.concatenate(blocks, axis=1) - own)
