"""Portfolio weights that follow from a covariance matrix alone. They sum to 1."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from bayes_mgarch.exceptions import FitError
from bayes_mgarch.parts.arrays import unit_diagonal

_MOST_STEPS = 200


def _minimum_variance(covariance: np.ndarray) -> np.ndarray:
    return linalg.cho_solve(linalg.cho_factor(covariance), np.ones(len(covariance)))


def _long_only(covariance: np.ndarray) -> np.ndarray:
    """Minimise x' H x / 2 - Σ x over x ≥ 0, as non-negative least squares."""
    deviations = np.sqrt(np.diag(covariance))
    root = np.linalg.cholesky(unit_diagonal(covariance))
    target = linalg.solve_triangular(root, deviations.min() / deviations, lower=True)
    return optimize.nnls(root.T, target, maxiter=30 * len(root))[0] / deviations


def _risk_parity(covariance: np.ndarray) -> np.ndarray:
    """Minimise x' H x / 2 - Σ ln x by Newton's method, so that x_i (H x)_i = 1 (Spinu, 2013)."""
    correlation = unit_diagonal(covariance)
    x = np.full(len(correlation), np.sqrt(len(correlation) / max(correlation.sum(), 1e-12)))
    for _ in range(_MOST_STEPS):
        gradient = correlation @ x - 1 / x
        step = np.linalg.solve(correlation + np.diag(x**-2), gradient)
        decrement = np.sqrt(abs(gradient @ step))
        # The objective is self-concordant, so this damping keeps x positive and going downhill.
        x = x - step / (1 + np.abs(step / x).max())
        if decrement < 1e-7:
            return x / np.sqrt(np.diag(covariance))
    raise FitError("No weights give equal risks here. Do some series cancel each other?")


RULES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "minimum variance": _minimum_variance,
    "long only": _long_only,
    "risk parity": _risk_parity,
}


def weights(rule: str, covariance: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Give a rule's weights among the series that are `present`, and 0 for the others."""
    found = np.zeros(len(present))
    if present.any():
        own = RULES[rule](covariance[np.ix_(present, present)])
        found[present] = own / own.sum()
    return found
