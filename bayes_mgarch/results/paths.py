"""Means and quantiles of paths over draws, in bounded memory."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_mgarch.exceptions import check_probability
from bayes_mgarch.graph.likelihood import Filtered
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.inference.filtering import Filter
from bayes_mgarch.kernels.cholesky import colour
from bayes_mgarch.parts.arrays import packed_index

#: The most numbers that one pass over the draws may hold.
_BUDGET = 40_000_000
#: Quantiles of very large paths use evenly spaced draws, but never fewer than this.
_FEWEST_DRAWS = 500


def evenly(n_draws: int, most: int) -> np.ndarray:
    """Choose up to `most` draws, evenly spaced."""
    return np.linspace(0, n_draws - 1, min(n_draws, most)).round().astype(int)


def summarise(paths: Filter, path: Callable[[Filtered], Any], quantile: float | None) -> np.ndarray:
    """Give the mean of a path over the draws, or its quantile."""

    def query(filtered: Filtered) -> list[Any]:
        return [path(filtered)]

    n_draws = len(paths.points)
    if quantile is not None:
        check_probability("quantile", quantile)
    total = next(paths.each(query))[0].copy()
    if quantile is None or n_draws == 1:
        for (each,) in paths.each(query, slice(1, None)):
            total += each
        return total / n_draws
    n_used = min(n_draws, max(_FEWEST_DRAWS, 4 * _BUDGET // total.size))
    chosen = evenly(n_draws, n_used)
    result = total.reshape(-1)
    width = math.ceil(total.size / math.ceil(total.size * n_used / _BUDGET))
    for first in range(0, total.size, width):
        block = np.empty((n_used, min(width, total.size - first)))
        for row, (each,) in zip(block, paths.each(query, chosen), strict=True):
            row[:] = each.reshape(-1)[first : first + width]
        for at in range(
            0, block.shape[1], 256
        ):  # Sorting wants contiguous rows that fit the cache.
            piece = np.sort(block[:, at : at + 256].T.copy(), axis=1)
            place = quantile * (n_used - 1)
            low, high = piece[:, math.floor(place)], piece[:, math.ceil(place)]
            result[first + at : first + at + len(piece)] = low + (high - low) * (place % 1)
    return total


def packed_covariance(structure: Structure, filtered: Filtered, normalised: bool) -> Any:
    """Give the conditional covariance of the returns, or their correlation, as a packed path.

    It is D L C L' D, where C, the covariance of the errors, is not quite the identity for the
    multivariate skewed t.
    """
    n, p = structure.n, filtered.values
    if filtered.matrix is None:
        return p.xp.ones_like(filtered.variance) if normalised else filtered.variance
    matrix = colour(filtered.matrix, structure.model.errors.covariance(p, n))
    own = matrix[np.diag(packed_index(n))]
    deviation = 1 / p.xp.sqrt(own) if normalised else p.xp.sqrt(filtered.variance)
    rows, columns = np.tril_indices(n)
    return matrix * deviation[rows] * deviation[columns]
