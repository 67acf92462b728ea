"""Whether the variances of a vector GARCH have a finite expectation at every step ahead.

Each function takes NumPy draws, and answers for all of them together. `slopes` holds the largest
coefficient that the news of series j can have in equation i, or 0 if that is negative.
"""

import numpy as np

from bayes_mgarch.parts.arrays import Values
from bayes_mgarch.parts.base import Errors
from bayes_mgarch.parts.variance.vector import subsystems


def _log_normal(p: Values) -> np.ndarray:
    """Mark the positive series."""
    return p.get("degree", 0 * p["in_logs"]) > 0


def _has_exponential_moments(
    p: Values, errors: Errors, slopes: np.ndarray, power: np.ndarray
) -> bool:
    """Say whether exp(Σ_j slopes_ij |z_j|^power_j) has a finite mean in every row i."""
    if (slopes[..., _log_normal(p)] > 0).any():
        return False
    # Correlated shocks can be large together, so each is tested at the total slope of its row.
    totals = np.where(slopes > 0, slopes.sum(axis=-1, keepdims=True), 0.0)
    return bool(np.all(errors.has_exponential_moment(p, np.moveaxis(totals, -2, 0), power)))


def of_exponential_news(p: Values, errors: Errors, slopes: np.ndarray, power: np.ndarray) -> bool:
    """Say whether the expectation is finite with exponential news.

    The variance then grows as the exponential of the news, raised to 2 / power.
    """
    used = (p["theta"] > 0).any(axis=-2)[..., None]
    steepest = 2 / power.min(axis=-1)[..., None, None]
    return _has_exponential_moments(p, errors, steepest * slopes * used, power)


def of_logs(p: Values, errors: Errors, slopes: np.ndarray, power: np.ndarray) -> bool:
    """Say whether the expectation is finite in the equations in logs, where h = exp(2 y)."""
    in_logs = p["in_logs"] > 0
    # The series that are not in logs have power-law tails, whose exponential has no mean.
    from_levels = np.maximum(slopes, p["beta"])[..., in_logs, :][..., ~in_logs]
    if (from_levels > 0).any():
        return False
    return _has_exponential_moments(p, errors, 2 * slopes[..., in_logs, :], power)


def of_powers(p: Values, errors: Errors, slopes: np.ndarray, power: np.ndarray) -> bool:
    """Say whether the expectation is finite in the equations whose variance is y^(2 / power).

    If the news |z_j|^power_j reaches equation i, the errors must have a finite moment of order 2
    power_j / power_i.
    """
    if not errors.heavy:
        return True
    reaches = subsystems.reach([slopes, p["beta"]])
    needed = 2 * power[..., None, :] / power[..., :, None]
    lacking = reaches & (needed >= p["moment limit"][..., None])
    return not lacking[..., p["in_logs"] == 0, :].any()
