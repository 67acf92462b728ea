"""One equation of a vector GARCH, h = omega + Σ_j alpha_j e_j² + beta h, by Gaussian QML.

A bootstrap estimates thousands of these, so this is a few Fisher scoring steps on linear filters,
with none of the graph building or standard errors of `Model.qml`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from bayes_mgarch.workflows.specification.derivatives import carried, lagged

#: Scoring is done when a step promises less than this gain in log-likelihood.
_TOLERANCE = 1e-6
_MOST_STEPS = 200
_LEAST_OMEGA = 1e-8
#: The starting values of the series' own alpha and of beta. The first pair is typical, the second
#: is very persistent, and the third has little persistence.
_STARTS = ((0.07, 0.88), (0.02, 0.975), (0.2, 0.4))


@dataclass(frozen=True)
class Equation:
    """An estimate: `theta` is omega, alpha and beta, and `terms` is what they multiply."""

    theta: np.ndarray
    terms: np.ndarray
    h: np.ndarray
    loglik: float
    converged: bool

    def slopes(self, terms: np.ndarray) -> np.ndarray:
        """Differentiate ln h by the coefficients of terms in its recursion."""
        return carried(terms, self.theta[-1:]) / self.h[:, None]


def estimate(squares: np.ndarray, own: int, start: np.ndarray | None = None) -> Equation:
    """Fit the variance of column `own`, given squared residuals of about unit mean.

    Without a `start`, the best of several is kept.
    """
    if start is not None:
        return _climb(squares, own, start)
    maxima = [_climb(squares, own, _start(squares, own, alpha, beta)) for alpha, beta in _STARTS]
    return max(maxima, key=lambda equation: equation.loglik)


def _start(squares: np.ndarray, own: int, alpha: float, beta: float) -> np.ndarray:
    return np.array([1 - alpha - beta, *alpha * np.eye(squares.shape[1])[own], beta])


def _climb(squares: np.ndarray, own: int, theta: np.ndarray) -> Equation:
    y = squares[:, own]
    first = y.mean()
    known = np.column_stack([np.ones(len(y)), lagged(squares)])
    floor = _LEAST_OMEGA * np.eye(len(theta))[0]

    def at(theta: np.ndarray) -> tuple[np.ndarray, float]:
        drive = known @ theta[:-1]
        drive[0] += theta[-1] * first
        h = carried(drive, theta[-1:])
        return h, -float((np.log(h) + y / h).sum()) / 2

    h, loglik = at(theta)
    for _ in range(_MOST_STEPS):
        terms = np.column_stack([known, lagged(h, before=first)])
        here = Equation(theta, terms, h, loglik, True)
        step, gain = _scoring_step(here.slopes(terms), y / h - 1, theta - floor)
        if gain < _TOLERANCE:
            return here
        for share in 0.5 ** np.arange(30):
            trial = theta + share * step
            if not trial[-1] <= 1:  # At beta above 1 the filter overflows.
                continue
            trial_h, trial_loglik = at(trial)
            if trial_loglik > loglik + share * gain / 2:
                theta = trial
                h = trial_h
                loglik = trial_loglik
                break
        else:
            break
    return Equation(theta, np.column_stack([known, lagged(h, before=first)]), h, loglik, False)


def _scoring_step(
    slopes: np.ndarray, surprise: np.ndarray, room: np.ndarray
) -> tuple[np.ndarray, float]:
    """Regress the surprise on the slopes, with no coefficient below minus its `room`.

    The second result is the gain in log-likelihood that the regression promises.
    """
    information = slopes.T @ slopes
    score = slopes.T @ surprise
    scale = np.sqrt(np.diag(information))
    root = np.linalg.cholesky(information / np.outer(scale, scale) + 1e-12 * np.eye(len(room))).T
    target = np.linalg.solve(root.T, score / scale) + root @ (room * scale)
    step = nnls(root, target)[0] / scale - room
    return step, float(step @ score - step @ information @ step / 2) / 2
