"""Means and quantiles of a path over the draws, in bounded memory."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bayes_mgarch.exceptions import check_probability
from bayes_mgarch.model.filtered import Filtered
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.threads import in_threads

#: The most numbers that one pass over the draws may hold.
_BUDGET = 40_000_000
#: Quantiles of very large paths use evenly spaced draws, but never fewer than this.
FEWEST_DRAWS = 500
#: Entries are sorted this many at a time, in contiguous rows that fit the processor's cache.
_SORTED_AT_ONCE = 256
_DRAWS_PER_BLOCK = 100
_MOST_BLOCKS = 16


def summarise(paths: Paths, path: Callable[[Filtered], Any], quantile: float | None) -> np.ndarray:
    """Give the mean of a path over the draws, or its quantile."""
    if quantile is not None:
        check_probability("quantile", quantile)
    program = paths.program(lambda filtered: [path(filtered)])
    points = paths.points
    result = program(points[0])[0].copy()

    def total_of(block: np.ndarray) -> np.ndarray:
        total = np.zeros_like(result)
        for point in block:
            total += program(point)[0]
        return total

    if quantile is None or len(points) == 1:
        return sum(in_threads(total_of, _blocks(points)), np.zeros_like(result)) / len(points)
    points = points[evenly(len(points), max(FEWEST_DRAWS, 4 * _BUDGET // result.size))]
    place = quantile * (len(points) - 1)

    def fill(table: np.ndarray, first: int, rows: np.ndarray) -> None:
        for row in rows:
            table[row] = program(points[row])[0].reshape(-1)[first : first + table.shape[1]]

    def quantiles(columns: np.ndarray) -> np.ndarray:
        piece = np.sort(columns.T.copy(), axis=1)
        low = piece[:, math.floor(place)]
        return low + (piece[:, math.ceil(place)] - low) * (place % 1)

    found = []
    width = math.ceil(result.size / math.ceil(result.size * len(points) / _BUDGET))
    for first in range(0, result.size, width):
        table = np.empty((len(points), min(width, result.size - first)))
        in_threads(partial(fill, table, first), _blocks(np.arange(len(points))))
        cuts = range(_SORTED_AT_ONCE, table.shape[1], _SORTED_AT_ONCE)
        found += in_threads(quantiles, np.hsplit(table, cuts))
    return np.concatenate(found).reshape(result.shape)


def _blocks(rows: np.ndarray) -> list[np.ndarray]:
    """Cut draws into blocks for the threads. The cuts, and so the sums, ignore the cores."""
    return np.array_split(rows, min(len(rows) // _DRAWS_PER_BLOCK + 1, _MOST_BLOCKS))
