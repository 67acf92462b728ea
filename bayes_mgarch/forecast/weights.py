"""Portfolio weights that follow from a covariance matrix alone. They sum to 1."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from bayes_mgarch.exceptions import FitError
from bayes_mgarch.parts.arrays import unit_diagonal


def _minimum_variance(covariance: np.ndarray) -> np.ndarray:
    return linalg.cho_solve(linalg.cho_factor(covariance), np.ones(len(covariance)))


def _long_only(covariance: np.ndarray) -> np.ndarray:
    """Minimise x' H x / 2 - Σ x over x ≥ 0, as non-negative least squares."""
    deviations = np.sqrt(np.diag(covariance))
    root = np.linalg.cholesky(unit_diagonal(covariance))
    target = linalg.solve_triangular(root, deviations.min() / deviations, lower=True)
    return optimize.nnls(root.T, target, maxiter=30 * len(root))[0] / deviations


def _risk_parity(covariance: np.ndarray) -> np.ndarray:
    """Minimise x' H x / 2 - Σ ln x, where each x_i (H x)_i is 1 (Spinu, 2013)."""
    correlation = unit_diagonal(covariance)

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        shares = np.exp(logs) * (correlation @ np.exp(logs))
        return shares.sum() / 2 - logs.sum(), shares - 1

    start = np.full(len(correlation), np.log(len(correlation) / correlation.sum()) / 2)
    options = {"ftol": 0.0, "gtol": 1e-7}
    found = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
    if not np.abs(found.jac).max() < 1e-4:
        raise FitError("No weights give equal risks here. Do some series cancel each other?")
    return np.exp(found.x) / np.sqrt(np.diag(covariance))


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
