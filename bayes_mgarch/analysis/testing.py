"""What the statistical tests share: a robust statistic, verdicts, and checks of their sizes."""

import numpy as np

from bayes_mgarch.exceptions import DataError, check_count

#: What the column `series` holds for a test of all series together.
ALL = "all"
#: With fewer dates than this for each regressor, a χ² approximation is worthless.
DATES_PER_TERM = 4


def self_normalised(terms: np.ndarray) -> float:
    """Give T less the residual sum of squares of ones on `terms`, dates by moments."""
    return quadratic_form(terms.sum(axis=0), terms.T @ terms)


def quadratic_form(total: np.ndarray, covariance: np.ndarray) -> float:
    """Give the squared length of a sum of moments, in units of its covariance."""
    return float(total @ np.linalg.pinv(covariance, hermitian=True) @ total) if len(total) else 0.0


def verdict(p_value: float, level: float, fault: str) -> str:
    """Say whether a test found `fault`, the thing that it looks for."""
    if np.isnan(p_value):
        return "cannot be tested on these data"
    return f"rejected: {fault}" if p_value < level else "not rejected"


def check_dates(n_dates: int, n_terms: int, remedy: str) -> None:
    """Refuse a sample that is too short for a regression on this many terms."""
    least = DATES_PER_TERM * n_terms
    if n_dates < least:
        raise DataError(
            f"Too few dates: these tests need at least {least}, and there are {n_dates}. {remedy}"
        )


def check_lags(lags: int, n_dates: int) -> None:
    """Refuse a number of lags that is not a count, or is too large for the sample."""
    check_count("lags", lags)
    check_dates(n_dates, lags + 1, "Lower lags, or use a longer sample.")
