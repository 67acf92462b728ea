"""Means and quantiles of a path over the draws, in bounded memory."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_mgarch.exceptions import check_probability
from bayes_mgarch.model.filtered import Filtered
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.rows import evenly

#: The most numbers that one pass over the draws may hold.
_BUDGET = 40_000_000
#: Quantiles of very large paths use evenly spaced draws, but never fewer than this.
FEWEST_DRAWS = 500
#: Entries are sorted this many at a time, in contiguous rows that fit the processor's cache.
_SORTED_AT_ONCE = 256


def summarise(paths: Paths, path: Callable[[Filtered], Any], quantile: float | None) -> np.ndarray:
    """Give the mean of a path over the draws, or its quantile."""

    def query(filtered: Filtered) -> list[Any]:
        return [path(filtered)]

    n_draws = len(paths.points)
    if quantile is not None:
        check_probability("quantile", quantile)
    total = next(paths.by_draw(query))[0].copy()
    if quantile is None or n_draws == 1:
        for (values,) in paths.by_draw(query, slice(1, None)):
            total += values
        return total / n_draws
    n_used = min(n_draws, max(FEWEST_DRAWS, 4 * _BUDGET // total.size))
    chosen = evenly(n_draws, n_used)
    result = total.reshape(-1)
    width = math.ceil(total.size / math.ceil(total.size * n_used / _BUDGET))
    for first in range(0, total.size, width):
        block = np.empty((n_used, min(width, total.size - first)))
        for row, (values,) in zip(block, paths.by_draw(query, chosen), strict=True):
            row[:] = values.reshape(-1)[first : first + width]
        for at in range(0, block.shape[1], _SORTED_AT_ONCE):
            piece = np.sort(block[:, at : at + _SORTED_AT_ONCE].T.copy(), axis=1)
            place = quantile * (n_used - 1)
            low = piece[:, math.floor(place)]
            high = piece[:, math.ceil(place)]
            result[first + at : first + at + len(piece)] = low + (high - low) * (place % 1)
    return total
