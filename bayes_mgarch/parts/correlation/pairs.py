"""The recursion of the `Staged` parts for many pairs of series at once, each with its own Q.

It is that of `Weighted` on two series. Every array has a row for each pair.
"""

from collections.abc import Mapping

import pytensor.tensor as pt

from bayes_mgarch.kernels.recurrence import lagged_recurrence
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.correlation.weighted import rescaling

#: The entries of a pair's matrix, in the order in which they are packed.
_ENTRIES = ((0, 0), (1, 0), (1, 1))


def _memory(p: Values, news: Array) -> Array:
    """Give d_t = news + dcc_b d at t - 1, from d_1 = 0, for each row."""
    zeros = pt.zeros((news.shape[0], 1))
    return lagged_recurrence(news[None], pt.zeros(news.shape), p["dcc_b"] + zeros, zeros)


def _correlation(one: Array, other: Array, common: Array) -> Array:
    """Give each pair's correlation on its common dates, as a column."""
    first, second, product = (
        (x * common).sum(axis=1, keepdims=True) for x in (one * one, other * other, one * other)
    )
    enough = common.sum(axis=1, keepdims=True) > 2
    return pt.where(enough, product / pt.sqrt(first * second), 0.0)


def _matrices(packed: list[Array]) -> Array:
    """Give each pair's matrix, from a column for each packed entry."""
    return pt.concatenate([packed[k] for k in (0, 1, 1, 2)], axis=1).reshape((-1, 2, 2))


def pair_paths(
    p: Values,
    y: Array,
    present: Array | None,
    pairs: Array,
    rescales_news: bool,
    given: Mapping[str, Array],
) -> tuple[list[Array], dict[str, Array]]:
    """Give the paths of the three packed entries of Q, and the targets.

    `y` is series by dates, and `pairs` has two rows of positions in it. Each pair's targets are its
    own sample's, unless they are `given` as 2 by 2 matrices.
    """
    sides = y[pairs[0]], y[pairs[1]]
    one, other = sides
    ones = pt.ones(one.shape)
    marks = (ones, ones) if present is None else (present[pairs[0]], present[pairs[1]])
    common = marks[0] * marks[1]
    if "corr" in given:
        target = given["corr"][:, 1, :1]
    elif rescales_news:
        scaled = y * rescaling(p, y * y if present is None else y * y + (1 - present))
        target = _correlation(scaled[pairs[0]], scaled[pairs[1]], common)
    else:
        target = _correlation(one, other, common)
    unit = pt.ones_like(target)
    targets = {"corr": _matrices([unit, target, unit])}
    if "dcc_a" not in p:
        return [ones, target * ones, ones], targets
    a = p["dcc_a"]
    products = [one * one, one * other, other * other]
    if present is not None:
        # An absent score is replaced by its distribution given the other.
        first = one + (1 - marks[0]) * target * other
        second = other + (1 - marks[1]) * target * one
        products = [
            first * first + (1 - marks[0]) * (1 - marks[1] * target * target),
            first * second + (1 - marks[0]) * (1 - marks[1]) * target,
            second * second + (1 - marks[1]) * (1 - marks[0] * target * target),
        ]
    if rescales_news:
        first, second = rescaling(p, products[0]), rescaling(p, products[2])
        between = target + _memory(p, a * (first * second * products[1] - target))
        return [first * first, between, second * second], targets
    levels = [1.0, target, 1.0]
    news = [a * (product - level) for product, level in zip(products, levels, strict=True)]
    if "dcc_g" in p:
        falls = [pt.minimum(side, 0.0) * common for side in sides]
        counts = pt.maximum(common.sum(axis=1, keepdims=True), 1.0)
        products = [falls[i] * falls[j] for i, j in _ENTRIES]
        means = [product.sum(axis=1, keepdims=True) / counts for product in products]
        if "dcc_nbar" in given:
            means = [given["dcc_nbar"][:, i, j][:, None] for i, j in _ENTRIES]
        targets["dcc_nbar"] = _matrices(means)
        for k, (product, mean) in enumerate(zip(products, means, strict=True)):
            news[k] += p["dcc_g"] * (product - mean * common)
    return [level + _memory(p, own) for level, own in zip(levels, news, strict=True)], targets
