"""Tests of value at risk, with Monte Carlo p-values (Dufour, 2006).

Under right forecasts the PITs are independent and uniform, whatever the model. So each statistic is
ranked among those of simulated PITs. A sample is a row of a sparse matrix, which holds its hits.
"""

from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse, special, stats

TESTS = ("kupiec", "independence", "conditional_coverage", "dynamic_quantile", "expected_shortfall")
#: The test of the smallest of those p-values.
OVERALL = "overall"
#: The lagged hits in the dynamic quantile test.
LAGS = 4
#: This many samples are simulated, or fewer if they would hold more hits than these.
_SAMPLES = 3999
_FEWEST_SAMPLES = 399
_MOST_HITS = 4e6


class Result(NamedTuple):
    """A statistic, its degrees of freedom (NaN for a normal one), and its two p-values."""

    statistic: float
    df: float
    p_value: float
    p_asymptotic: float


_UNDEFINED = Result(np.nan, np.nan, np.nan, np.nan)


def _bernoulli(count: np.ndarray, size: np.ndarray, rate: float | None = None) -> np.ndarray:
    """Give the log-likelihood of `count` hits in `size` dates, at this rate or at their own."""
    own = count / np.maximum(size, 1) if rate is None else rate
    return special.xlogy(count, own) + special.xlog1py(size - count, -own)


class _Samples:
    """Samples of hits on the `scored` dates, with the sums of their cumulative violations."""

    def __init__(
        self, hits: sparse.csr_array, violations: np.ndarray, scored: np.ndarray, level: float
    ) -> None:
        self._level = level
        # The products of each hit with the one so many dates before it.
        self._products = [hits] + [
            hits.multiply(hits @ sparse.eye_array(len(scored), k=k)).tocsr()
            for k in range(1, min(LAGS + 1, len(scored)))
        ]
        size = scored.sum()
        count = hits @ scored
        self.kupiec = 2 * (_bernoulli(count, size) - _bernoulli(count, size, level))
        error = np.sqrt(level * (1 / 3 - level / 4) / size)
        self.shortfall = (violations / size - level / 2) / error
        self.independence = self._independence(scored * np.r_[0, scored[:-1]])
        self._rows = 1.0 * (np.convolve(scored, np.ones(LAGS + 1))[: len(scored)] > LAGS)
        self._has_rows = self._rows.sum() > LAGS + 3
        if self._has_rows:
            self._regress_on_lags()

    def _sum(self, weights: np.ndarray, lag: int, other: int | None = None) -> np.ndarray:
        """Give the weighted sum of the hits at one lag, or of their products with a later lag."""
        matrix = self._products[0 if other is None else other - lag]
        return matrix @ np.r_[weights[lag:], np.zeros(lag)]

    def _independence(self, pairs: np.ndarray) -> np.ndarray:
        """Give Christoffersen's ratio for a hit being as likely after a hit as after none."""
        size = pairs.sum()
        if not size:
            return np.full(len(self.kupiec), np.nan)
        before, after, both = self._sum(pairs, 1), self._sum(pairs, 0), self._sum(pairs, 0, 1)
        chain = _bernoulli(both, before) + _bernoulli(after - both, size - before)
        return 2 * (chain - _bernoulli(after, size))

    def _regress_on_lags(self) -> None:
        """Regress each hit less the level on a constant and the lagged hits."""
        rows = self._rows
        gram = np.empty((len(self.kupiec), LAGS + 2, LAGS + 2))
        gram[:, -1, -1] = rows.sum()
        for i, j in combinations_with_replacement(range(LAGS + 1), 2):
            gram[:, i, j] = gram[:, j, i] = self._sum(rows, i, j)
            gram[:, i, -1] = gram[:, -1, i] = gram[:, i, i]
        self._design = gram[:, 1:, 1:]
        self._inverse = np.linalg.pinv(self._design, 1e-12, hermitian=True)
        cross = gram[:, 1:, 0] - self._level * gram[:, 1:, -1]
        self._slopes = np.matvec(self._inverse, cross)
        self._explained = np.vecdot(self._slopes, cross)

    def dynamic_quantile(self, value_at_risk: np.ndarray) -> tuple[np.ndarray, float]:
        """Give Engle and Manganelli's statistics, and the first sample's degrees of freedom."""
        if not self._has_rows:
            return np.full(len(self.kupiec), np.nan), np.nan
        used = self._rows > 0
        x = np.where(used, value_at_risk / np.abs(value_at_risk[used]).max(), 0.0)
        x -= self._rows * x[used].mean()
        sums = np.stack([self._sum(x, k) for k in range(LAGS + 1)], axis=1)
        cross = np.c_[sums[:, 1:], np.zeros(len(sums))]
        # The forecast explains a part of what the lags have left, unless they explain it too.
        left = x @ x - np.vecdot(cross, np.matvec(self._inverse, cross))
        is_own = left > 1e-12 * used.sum()
        added = (sums[:, 0] - np.vecdot(cross, self._slopes)) ** 2 / np.where(is_own, left, np.inf)
        rank = np.linalg.matrix_rank(self._design[0], hermitian=True) + is_own[0]
        return (self._explained + added) / (self._level * (1 - self._level)), int(rank)

    def statistics(self, value_at_risk: np.ndarray) -> tuple[np.ndarray, list[float]]:
        """Give the statistics as `TESTS` by samples, and their degrees of freedom."""
        dynamic, rank = self.dynamic_quantile(value_at_risk)
        ratios = [self.kupiec, self.independence, self.kupiec + self.independence, dynamic]
        # Rounding can leave a ratio just below zero.
        return np.vstack([np.maximum(ratios, 0), self.shortfall]), [1, 1, 2, rank, np.nan]


@lru_cache(maxsize=4)
def _simulated(marks: bytes, level: float) -> tuple[_Samples, np.ndarray]:
    """Give samples of right forecasts on the marked dates, with uniforms that break their ties."""
    scored = np.frombuffer(marks)
    rng = np.random.default_rng(0)
    n_samples = int(np.clip(_MOST_HITS / (level * len(scored)), _FEWEST_SAMPLES, _SAMPLES))
    size = n_samples * len(scored)
    places = rng.choice(size, rng.binomial(size, level), replace=False, shuffle=False)
    samples, dates = np.divmod(places, len(scored))
    hits = sparse.csr_array((scored[dates], (samples, dates)), (n_samples, len(scored)))
    violations = np.bincount(samples, scored[dates] * rng.random(len(dates)), n_samples)
    return _Samples(hits, violations, scored, level), rng.random(n_samples)


def _tie_breaker(pit: np.ndarray, level: float) -> float:
    """Give a uniform that is independent of the hits, from the PITs of the other dates."""
    others = (pit[pit >= level] - level) / (1 - level)
    return float(special.ndtr((others - 0.5).sum() * np.sqrt(12 / max(len(others), 1))))


def _p_values(sizes: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Give the share of the samples that are at least as extreme as each."""
    ranks = np.empty(len(sizes))
    ranks[np.lexsort((ties, -sizes.round(7)))] = np.arange(1, len(sizes) + 1)
    return ranks / len(sizes)


def hit_tests(
    hits: np.ndarray, pit: np.ndarray, value_at_risk: np.ndarray, level: float
) -> dict[str, Result]:
    """Give each of `TESTS` and the `OVERALL` one. NaN marks the dates that have no forecast."""
    scored = 1.0 * ~np.isnan(hits)
    if not scored.any():
        return dict.fromkeys((*TESTS, OVERALL), _UNDEFINED)
    violations = np.nansum(np.maximum(level - pit, 0))[None] / level
    own = _Samples(sparse.csr_array(np.nan_to_num(hits)[None]), violations, scored, level)
    simulated, ties = _simulated(scored.tobytes(), level)
    ties = np.r_[_tie_breaker(pit, level), ties]
    observed, degrees = own.statistics(value_at_risk)
    table = np.hstack([observed, simulated.statistics(value_at_risk)[0]])
    found = {}
    ranked = []
    for name, values, df in zip(TESTS, table, degrees, strict=True):
        found[name] = _UNDEFINED
        if not np.isnan(statistic := float(values[0])):
            ranked.append(_p_values(np.abs(values), ties))
            limit = stats.chi2.sf(statistic**2, 1) if np.isnan(df) else stats.chi2.sf(statistic, df)
            found[name] = Result(statistic, df, float(ranked[-1][0]), float(limit))
    smallest = np.min(ranked, axis=0)
    # No rank is below 1 in the samples. The binomial bound goes on where the hits are far off.
    law = stats.binom(scored.sum(), level)
    count = np.nansum(hits)
    bound = 2 * len(TESTS) * min(law.cdf(count), law.sf(count - 1))
    overall = min(_p_values(-smallest, ties)[0], bound)
    return found | {OVERALL: Result(float(smallest[0]), np.nan, float(overall), np.nan)}
