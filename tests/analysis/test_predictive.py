import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.analysis.predictive import statistics
from bayes_mgarch.inference.prior_draws import draw_prior
from tests import datasets
from tests.cases import PARTS, case


def test_statistics_equal_scipys_and_pandas():
    returns = datasets.sp500()
    found = statistics(returns.to_numpy())
    assert found["kurtosis"] == pytest.approx(stats.kurtosis(returns, fisher=False))
    assert found["skewness"] == pytest.approx(stats.skew(returns))
    squares = (returns - returns.mean()) ** 2
    for name, earlier in (
        ("autocorrelation of squares", squares),
        ("correlation with later squares", returns),
    ):
        expected = np.mean([squares.corr(earlier.shift(k)) for k in range(1, 6)])
        assert found[name] == pytest.approx(expected, abs=1e-3)


def test_checks_find_what_normal_garch_lacks(sp500_posterior):
    posterior = bm.Model.named("garch").sample(datasets.sp500(), random_seed=1, progressbar=False)
    verdicts = posterior.predictive_check(200)["verdict"].droplevel("series")
    assert verdicts["correlation with later squares"] == "the model gives more"
    assert verdicts["PIT distance from uniform"] == "the model gives less"
    verdicts = sp500_posterior.predictive_check(200)["verdict"].droplevel("series")
    assert set(verdicts[["kurtosis", "skewness", "correlation with later squares"]]) == {
        "plausible"
    }


@pytest.mark.parametrize("example", PARTS, ids=str)
def test_prior_draws_give_a_finite_likelihood_and_finite_checks(example):
    returns = example.returns(60)
    table = example.model.prior_predictive_check(returns, 50, 1, **example.inputs(returns))
    assert len(table) == 6 * example.n
    assert np.isfinite(table[["lower", "median", "upper"]]).all(axis=None)


def test_prior_draws_follow_the_cut_priors():
    example = case(priors={"nu": bm.Prior("Normal", mu=3, sigma=4)})
    density = example.density(example.returns())
    p = draw_prior(density.table, density.context, 3000, np.random.default_rng(0))
    assert stats.kstest(p["nu"], stats.truncnorm(-0.25, np.inf, 3, 4).cdf).pvalue > 0.001
    assert stats.kstest(p["persistence"].ravel(), stats.beta(5, 1).cdf).pvalue > 0.001


def test_pit_is_the_distribution_function_of_the_errors():
    fit = bm.Model.named("garch").qml(datasets.sp500())
    expected = fit.residuals(standardized=True).apply(stats.norm.cdf)
    pd.testing.assert_frame_equal(fit.pit(), expected)


def test_power_scaling_finds_a_prior_that_fights_the_data():
    model = bm.Model(priors={"nu": bm.Prior("Normal", mu=12, sigma=1.2)}, fixed={"xi": 1})
    posterior = model.sample(datasets.sp500()[-1000:], random_seed=1, progressbar=False)
    diagnosis = posterior.prior_sensitivity()["diagnosis"]
    assert "conflict" in diagnosis["nu"]
    assert "conflict" not in diagnosis["mu"]
