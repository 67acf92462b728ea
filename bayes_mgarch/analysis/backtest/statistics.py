"""Basel's traffic light, and the test that compares two models' losses."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

#: The only level for which Basel defines its zones.
BASEL_LEVEL = 0.01
#: Basel's zones, each with the probability of so few hits, or fewer, at which it ends.
_ZONES = {"green": 0.95, "yellow": 0.9999, "red": np.inf}


class Result(NamedTuple):
    """A statistic, its degrees of freedom, and its p-value."""

    statistic: float
    df: float
    p_value: float


UNDEFINED = Result(np.nan, np.nan, np.nan)


def traffic_light(n_hits: int, n_dates: int) -> tuple[float, str]:
    """Give the probability of at most so many hits under a right model, and Basel's zone."""
    if not n_dates:
        return np.nan, ""
    probability = float(stats.binom.cdf(n_hits, n_dates, BASEL_LEVEL))
    # In a very short sample, even no hit at all has a probability above 95%.
    zones = (zone for zone, end in _ZONES.items() if probability < end or not n_hits)
    return probability, next(zones)


def diebold_mariano(differences: np.ndarray, lags: int) -> Result:
    """Test that differences of losses have mean zero, with Newey and West's variance."""
    n = len(differences)
    if n < 2:
        return UNDEFINED
    if not differences.any():
        return Result(0.0, n - 1, 1.0)
    if not np.isfinite(differences).all() or not np.ptp(differences):
        return UNDEFINED
    spread = S_hac_simple(differences - differences.mean(), nlags=lags).item()
    statistic = float(differences.mean() / np.sqrt(spread / (n * (n - 1))))
    # Each lag costs degrees of freedom, and loses a little of the variance to the sample mean.
    weights = 1 - np.abs(np.arange(-lags, lags + 1)) / (lags + 1)
    df = (n - 1) / float(weights @ weights)
    kept = (n - weights @ (1 - np.abs(np.arange(-lags, lags + 1)) / n)) / (n - 1)
    return Result(statistic, df, float(2 * stats.t.sf(abs(statistic) * np.sqrt(kept), df)))
