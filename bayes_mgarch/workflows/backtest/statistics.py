"""Tests of forecasts. Series run over dates, with NaN on those that have no forecast."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

#: The lagged hits in the dynamic quantile test.
LAGS = 4
#: Basel's zones, each with the probability of so few hits, or fewer, at which it ends.
_ZONES = {"green": 0.95, "yellow": 0.9999, "red": np.inf}


class Result(NamedTuple):
    """A statistic, its degrees of freedom (NaN for a normal one), and its p-value."""

    statistic: float
    df: float
    p_value: float


UNDEFINED = Result(np.nan, np.nan, np.nan)


def _chi_square(statistic: float, df: float) -> Result:
    statistic = max(float(statistic), 0.0)  # Rounding can leave a ratio just below zero.
    return Result(statistic, df, float(stats.chi2.sf(statistic, df)))


def _bernoulli(hits: np.ndarray, rate: float | None = None) -> float:
    """Give the log-likelihood of hits at this rate, or at their own."""
    count = hits.sum()
    rate = count / max(len(hits), 1) if rate is None else rate
    return special.xlogy(count, rate) + special.xlog1py(len(hits) - count, -rate)


def kupiec(hits: np.ndarray, level: float) -> Result:
    """Test by the likelihood ratio that hits come at the rate `level`."""
    hits = hits[~np.isnan(hits)]
    if not len(hits):
        return UNDEFINED
    return _chi_square(2 * (_bernoulli(hits) - _bernoulli(hits, level)), 1)


def traffic_light(n_hits: int, n_dates: int, level: float) -> tuple[float, str]:
    """Give the probability of at most so many hits under a right model, and Basel's zone."""
    if not n_dates:
        return np.nan, ""
    probability = float(stats.binom.cdf(n_hits, n_dates, level))
    # In a very short sample, even no hit at all has a probability above 95%.
    zones = (zone for zone, end in _ZONES.items() if probability < end or not n_hits)
    return probability, next(zones)


def independence(hits: np.ndarray) -> Result:
    """Test, as Christoffersen does, that a hit is as likely after a hit as after none."""
    paired = ~np.isnan(hits[:-1] + hits[1:])
    before = hits[:-1][paired]
    after = hits[1:][paired]
    if not paired.any():
        return UNDEFINED
    chain = _bernoulli(after[before == 0]) + _bernoulli(after[before == 1])
    return _chi_square(2 * (chain - _bernoulli(after)), 1)


def conditional_coverage(hits: np.ndarray, level: float) -> Result:
    """Test the rate and the independence of hits at once, by the sum of the two ratios."""
    return _chi_square(kupiec(hits, level).statistic + independence(hits).statistic, 2)


def dynamic_quantile(hits: np.ndarray, value_at_risk: np.ndarray, level: float) -> Result:
    """Test, as Engle and Manganelli do, that earlier hits and the forecast predict no hit."""
    if len(hits) <= LAGS:
        return UNDEFINED
    lagged = np.lib.stride_tricks.sliding_window_view(hits - level, LAGS + 1)
    rows = np.column_stack([np.ones(len(lagged)), value_at_risk[LAGS:], lagged])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) <= rows.shape[1]:
        return UNDEFINED
    # The rank must not depend on the units of the returns.
    design = rows[:, :-1] / np.abs(rows[:, :-1]).max(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(design, rows[:, -1])
    return _chi_square(np.sum((design @ slopes) ** 2) / (level * (1 - level)), int(rank))


def shortfall(pit: np.ndarray, level: float) -> Result:
    """Test expected shortfall by the mean of Du and Escanciano's cumulative violations.

    They are (level - PIT)⁺ / level: the share of the levels in the tail that a date violates. A
    positive statistic means that the tail was worse than forecast.
    """
    violations = np.maximum(level - pit[~np.isnan(pit)], 0) / level
    if not len(violations):
        return UNDEFINED
    error = np.sqrt(level * (1 / 3 - level / 4) / len(violations))
    statistic = float((violations.mean() - level / 2) / error)
    return Result(statistic, np.nan, float(2 * stats.norm.sf(abs(statistic))))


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
    return Result(statistic, n - 1, float(2 * stats.t.sf(abs(statistic), n - 1)))
