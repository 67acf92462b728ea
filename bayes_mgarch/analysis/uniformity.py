"""Neyman's smooth test that PITs are uniform, in the directions that estimation leaves free.

The means of the Legendre polynomials of uniform PITs are independent normals. Estimating a
location, a scale or a shape pulls some combinations of them toward zero. The test uses only the
combinations that no such parameter moves, so its limit is χ² whatever the estimator.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, special, stats

from bayes_mgarch.fit.state import FitState
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.base import Part

#: The number of directions that are tested.
_DIRECTIONS = 4
_LEVELS = special.ndtr(np.linspace(-4.5, 4.5, 121))
_STEP = 1e-4


def _polynomials(pit: np.ndarray, degree: int) -> np.ndarray:
    """Give the Legendre polynomials of degrees from 1, scaled to variance 1, as the last axis."""
    return legendre.legvander(2 * pit - 1, degree)[..., 1:] * np.sqrt(2 * np.arange(degree) + 3)


def _moved_levels(fit: FitState) -> Iterator[np.ndarray]:
    """Yield what a small change in each kind of estimate makes of `_LEVELS`, by series."""
    structure = fit.structure

    def estimated(part: Part) -> list[str]:
        is_given = getattr(fit, "method", None) == "fixed"
        return [] if is_given else sorted(part.names() - structure.model.fixed.keys())

    laws = structure.laws
    p = fit.take(0)
    w = laws.quantile(p, _LEVELS[:, None] + np.zeros(structure.n))
    if estimated(structure.mean):
        yield laws.cdf(p, w + _STEP)
    if estimated(structure.variance):
        yield laws.cdf(p, w * (1 + _STEP))
    for name in set(estimated(laws)) & p.keys():
        moved = Values(NUMPY, p | {name: p[name] * (1 + _STEP) + _STEP})
        yield laws.cdf(Values(NUMPY, moved | structure.constants(structure.errors, moved)), w)


def uniformity(fit: FitState, pit: np.ndarray) -> list[tuple[float, float]]:
    """Give each series' statistic and p-value, from PITs that are dates by series."""
    moved = np.reshape(list(_moved_levels(fit)), (-1, len(_LEVELS), pit.shape[1]))
    degree = len(moved) + _DIRECTIONS
    changes = _polynomials(moved, degree) - _polynomials(_LEVELS[:, None], degree)
    found = []
    for own, effects in zip(
        pit.T, np.trapezoid(changes, _LEVELS, axis=1).swapaxes(0, 1), strict=True
    ):
        sizes = np.linalg.norm(effects, axis=1, keepdims=True)
        free = linalg.null_space(
            np.vstack([effects / np.maximum(sizes, 1e-9), np.zeros(degree)]), 1e-3
        )
        terms = _polynomials(own[~np.isnan(own)], degree) @ free
        statistic = len(terms) * np.sum(terms.mean(axis=0) ** 2)
        found.append((statistic, stats.chi2.sf(statistic, free.shape[1])))
    return found
