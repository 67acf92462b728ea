"""The part of a linear system that reaches each series.

One series can be explosive while another, which it does not reach, is stationary. The functions
take NumPy matrices by lag, whose entry [i, j] is the effect of series j on series i.
"""

from collections.abc import Sequence

import numpy as np

from bayes_mgarch.parts import lags
from bayes_mgarch.parts.variance.vector.nonnegativity import long_run_intercept


def reach(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Mark entry [i, j] if series j moves series i, at any lag and through any other series."""
    n = matrices[0].shape[-1]
    links = sum(matrix != 0 for matrix in matrices) + np.eye(n)
    return np.linalg.matrix_power(links, n) > 0


def roots(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Give each series the largest root of the equations that reach it."""
    reached = reach(matrices)
    if reached.all():
        return lags.companion_radius(matrices)[..., None] * np.ones(reached.shape[-1])
    found = [
        lags.companion_radius([np.where(rows[..., None], matrix, 0.0) for matrix in matrices])
        for rows in np.moveaxis(reached, -2, 0)
    ]
    return np.stack(found, axis=-1)


def levels(intercept: np.ndarray, matrix: np.ndarray, stable: np.ndarray) -> np.ndarray:
    """Solve y = intercept + matrix y for the `stable` series, and give the others NaN."""
    kept = np.where(stable[..., None], matrix, 0.0)
    return np.where(stable, long_run_intercept(intercept, kept), np.nan)
