"""The composite likelihood of pairs of series (Pakel, Shephard, Sheppard and Engle, 2021)."""

import hashlib
import math

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.kernels.lags import varying_recurrence
from bayes_mgarch.kernels.recurrence import lagged_recurrence
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Errors

#: There are at least this many pairs, or all of them. More would add little precision.
_ENOUGH_PAIRS = 300
#: The order of the series follows from this many of their first returns.
_DATES_HASHED = 250
#: The slope of E[n_i n_j] in the correlation of two normal variables, at a correlation of 0.
_SLOPE_OF_FALLS = 0.25


def choose_pairs(returns: np.ndarray) -> np.ndarray:
    """Give the positions of the first and of the second series of each pair, as two rows.

    The series, which are the columns of `returns`, are put in a ring, and each is paired with its
    nearest neighbours. Their order in the ring depends on their returns, and not on the columns'.
    Series with histories of a similar length are neighbours, so that pairs share many dates.
    """

    def place(i: int) -> tuple[int, bytes]:
        own = returns[~np.isnan(returns[:, i]), i]
        signs = np.sign(own[:_DATES_HASHED]).astype(np.int8)
        return round(10 * len(own) / len(returns)), hashlib.sha256(signs.tobytes()).digest()

    n = returns.shape[1]
    ring = np.array(sorted(range(n), key=place))
    reach = math.ceil(_ENOUGH_PAIRS / n)
    if 2 * reach >= n:
        return ring[np.array(np.triu_indices(n, 1))]
    return np.hstack([[ring, np.roll(ring, -step)] for step in range(1, reach + 1)])


def _memory(p: Values, news: Array) -> Array:
    """Give d_t = news + dcc_b d at t - 1, from d_1 = 0, for each row."""
    zeros = pt.zeros((news.shape[0], 1))
    return lagged_recurrence(news[None], pt.zeros(news.shape), p["dcc_b"] + zeros, zeros)


def _target(one: Array, other: Array, common: Array) -> Array:
    """Give each pair's correlation on its common dates, as a column."""
    first, second, product = (
        (x * common).sum(axis=1, keepdims=True) for x in (one * one, other * other, one * other)
    )
    enough = common.sum(axis=1, keepdims=True) > 2
    return pt.where(enough, product / pt.sqrt(first * second), 0.0)


def _correlations(
    p: Values, y: Array, present: Array | None, pairs: Array, rescales_news: bool
) -> Array:
    """Run each pair's own 2 by 2 recursion, and give the path of its correlation."""
    one = y[pairs[0]]
    other = y[pairs[1]]
    marks = (
        [pt.ones(one.shape)] * 2
        if present is None
        else [present[side] for side in (pairs[0], pairs[1])]
    )
    common = marks[0] * marks[1]
    if "dcc_a" not in p:
        return _target(one, other, common) * pt.ones(one.shape)
    a = p["dcc_a"]
    b = p["dcc_b"]
    if rescales_news:
        squares = y * y if present is None else y * y + (1 - present)
        factors = pt.sqrt(varying_recurrence(1 - a - b + pt.zeros(y.shape[0]), a * squares + b))
        scaled = y * factors
        target = _target(scaled[pairs[0]], scaled[pairs[1]], common)
    else:
        target = _target(one, other, common)
    products = [one * one, other * other, one * other]
    if present is not None:
        # An absent score is replaced by its distribution given the other.
        first = one + (1 - marks[0]) * target * other
        second = other + (1 - marks[1]) * target * one
        products = [
            first * first + (1 - marks[0]) * (1 - marks[1] * target * target),
            second * second + (1 - marks[1]) * (1 - marks[0] * target * target),
            first * second + (1 - marks[0]) * (1 - marks[1]) * target,
        ]
    if rescales_news:
        zeros = pt.zeros(one.shape[0])
        diagonals = [varying_recurrence(1 - a - b + zeros, a * x + b) for x in products[:2]]
        root = pt.sqrt(diagonals[0] * diagonals[1])
        return (target + _memory(p, a * (root * products[2] - target))) / root
    levels = [1.0, 1.0, target]
    news = [a * (product - level) for product, level in zip(products, levels, strict=True)]
    if "dcc_g" in p:
        falls = [pt.minimum(side, 0.0) * common for side in (one, other)]
        counts = pt.maximum(common.sum(axis=1, keepdims=True), 1.0)
        for k, (i, j) in enumerate([(0, 0), (1, 1), (0, 1)]):
            product = falls[i] * falls[j]
            news[k] += p["dcc_g"] * (product - product.sum(axis=1, keepdims=True) / counts * common)
    q = [level + _memory(p, own) for level, own in zip(levels, news, strict=True)]
    return q[2] / pt.sqrt(q[0] * q[1])


def composite(
    p: Values, law: Errors, y: Array, present: Array | None, pairs: Array, rescales_news: bool
) -> Array:
    """Give each date's sum over the pairs of the log density of their scores under `law`.

    A pair counts on the dates on which both of its series have a return.
    """
    rho = _correlations(p, y, present, pairs, rescales_news)
    one = y[pairs[0]]
    rest = 1 - rho * rho
    white = pt.stack([one.ravel(), ((y[pairs[1]] - rho * one) / pt.sqrt(rest)).ravel()])
    two = Values(p.xp, {**p, "scale": pt.ones(2)})
    terms = law.log_density(two, white, 2).reshape(one.shape) - pt.log(rest) / 2
    return (terms if present is None else terms * present[pairs[0]] * present[pairs[1]]).sum(axis=0)


def target_correction(p: Values, n_dates: Array) -> Array:
    """Give what a pair's log-likelihood gains if its target is integrated out, and not estimated.

    An estimated target absorbs some of the slow movement of the correlation, which lowers the
    persistence. The bias is small, but all pairs share it. This is the correction of Cox and Reid
    (1987): minus half the log of the information about the target.
    """
    if "dcc_a" not in p:
        return pt.as_tensor(0.0, dtype="float64")
    b = p["dcc_b"]
    lasting = (1 - p["dcc_a"] - b - _SLOPE_OF_FALLS * p.get("dcc_g", 0.0)) / (1 - b)
    # The slope of R_t in the target is lasting + (1 - lasting) b^t, and its squares are summed.
    last = b**n_dates
    cross = 2 * lasting * (1 - lasting) * (1 - last) / (1 - b)
    start = (1 - lasting) ** 2 * (1 - last * last) / (1 - b * b)
    return -pt.log(lasting * lasting + (cross + start) / n_dates) / 2
