"""The tests of forecasts, against SciPy's G-tests and statsmodels' regressions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from bayes_mgarch.analysis.backtest import statistics
from bayes_mgarch.analysis.backtest.hit_tests import hit_tests


def textbook(name, hits, level=0.05, forecast=None, pit=None):
    """The statistic, its degrees of freedom and its asymptotic p-value."""
    forecast = np.arange(1.0, len(hits) + 1) if forecast is None else forecast
    found = hit_tests(hits, 0.5 - 0.499 * hits if pit is None else pit, forecast, level)[name]
    return found.statistic, found.df, found.p_asymptotic


@pytest.fixture
def hits():
    u = np.random.default_rng(1).random(1000)
    return ((u < 0.05) | ((np.roll(u, 1) < 0.05) & (u < 0.2))).astype(float)


def test_coverage_tests_are_g_tests(hits):
    counts = [hits.sum(), 1000 - hits.sum()]
    rate = stats.power_divergence(counts, [50, 950], lambda_="log-likelihood")
    table = pd.crosstab(hits[:-1], hits[1:])
    chain = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    total = rate.statistic + chain.statistic
    assert textbook("kupiec", hits) == pytest.approx((rate.statistic, 1, rate.pvalue))
    assert textbook("independence", hits) == pytest.approx((chain.statistic, 1, chain.pvalue))
    both = textbook("conditional_coverage", hits)
    assert both == pytest.approx((total, 2, stats.chi2.sf(total, 2)))


def test_the_dynamic_quantile_test_is_a_wald_test(hits):
    forecast, y = np.random.default_rng(2).gamma(9, size=1000), pd.Series(hits - 0.05)
    x = sm.add_constant(np.column_stack([forecast, *(y.shift(k) for k in range(1, 5))])[4:])
    slopes = sm.OLS(y[4:], x).fit().params.to_numpy()
    wald = slopes @ x.T @ x @ slopes / (0.05 * 0.95)
    for unit in (1, 1e-20):
        found = textbook("dynamic_quantile", hits, 0.05, unit * forecast)
        assert found == pytest.approx((wald, 6, stats.chi2.sf(wald, 6)))


def test_diebold_mariano_is_a_regression_on_a_constant():
    d = np.convolve(np.random.default_rng(3).normal(0.05, size=400), [1, 0.5])
    options = {"maxlags": 7, "use_correction": True}
    fit = sm.OLS(d, np.ones(len(d))).fit(cov_type="HAC", cov_kwds=options, use_t=True)
    found = statistics.diebold_mariano(d, 7)
    assert found.statistic == pytest.approx(fit.tvalues[0])
    # Kiefer and Vogelsang (2005, table 1) give the critical value for lags that are a share b.
    b = 8 / len(d)
    critical = 1.96 + 2.9694 * b + 0.416 * b**2 - 0.5324 * b**3
    shifted = d - d.mean() + critical * fit.bse[0]
    assert statistics.diebold_mariano(shifted, 7).p_value == pytest.approx(0.05, abs=0.002)
    assert statistics.diebold_mariano(d, 0).p_value == pytest.approx(stats.ttest_1samp(d, 0).pvalue)


def test_the_shortfall_statistic_is_standard_normal_and_sees_a_heavy_tail():
    def statistic(pit):
        return textbook("expected_shortfall", 1.0 * (pit < 0.05), pit=pit)[0]

    rng = np.random.default_rng(4)
    found = [statistic(u) for u in rng.random((1000, 1000))]
    assert abs(np.mean(found)) < 4 / np.sqrt(1000)
    assert abs(np.std(found) - 1) < 4 / np.sqrt(2000)
    u = rng.random(5000)
    assert statistic(np.where(u < 0.05, u / 5, u)) > 4


def test_no_hits_and_only_hits_are_answered():
    for hits in (np.zeros(200), np.ones(200)):
        expected = -400 * np.log(0.01 if hits[0] else 0.99)
        assert textbook("conditional_coverage", hits, 0.01)[0] == pytest.approx(expected)
        assert textbook("dynamic_quantile", hits, 0.01)[1] == 2


def test_hits_on_either_side_of_a_gap_are_not_adjacent():
    apart = np.array([0, 0, 1, np.nan, 1, 0, 0, 0])
    same_pairs = np.array([1.0, 0, 0, 0, 0, 1])
    assert textbook("independence", apart) == pytest.approx(textbook("independence", same_pairs))


@pytest.mark.parametrize("count", [0, 2, 5, 7])
def test_the_monte_carlo_p_value_of_the_rate_lies_between_the_binomial_ones(count):
    pit = np.r_[np.full(count, 0.005), np.random.default_rng(5).uniform(0.01, 1, 250 - count)]
    found = hit_tests(1.0 * (pit < 0.01), pit, np.ones(250), 0.01)["kupiec"]
    counts = np.arange(251)
    ratios = 2 * (
        stats.binom.logpmf(counts, 250, counts / 250) - stats.binom.logpmf(counts, 250, 0.01)
    )
    chances = stats.binom.pmf(counts, 250, 0.01)
    beyond = chances[ratios > ratios[count]].sum()
    assert beyond - 0.015 < found.p_value < beyond + chances[count] + 0.015
