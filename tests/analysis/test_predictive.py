import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.analysis.predictive import statistics
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.inference.prior_draws import draw_prior
from bayes_mgarch.parts.prior import draw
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
def test_prior_draws_are_positive_and_stationary(example):
    returns = example.returns(60)
    density = example.density(returns)
    p = draw_prior(density.table, density.context, 100, np.random.default_rng(0))
    draws = density.constrain(density.unconstrain(p))
    fit = FitState(
        example.model, density.returns, {name: each[None] for name, each in draws.items()}
    )
    rows = fit.rows()
    if isinstance(example.model.correlation, bm.GDCC) and example.model.correlation.asymmetric:
        # Its prior squeezes a vast load so close to the bound that only rounding parts them.
        assert (rows.filter(like="dcc_persistence") < 1 + 1e-9).all(axis=None)
        assert (draws["dcc_a"] + draws["dcc_b"] < 1).all()
        rows = rows.filter(regex="^persistence")
    if isinstance(example.model.correlation, bm.AGDCC):
        # A nearly singular corr leaves the intercept less room than rounding can resolve.
        regular = np.linalg.eigvalsh(draws["corr"])[:, 0] > 1e-4
        assert regular.mean() > 0.95
        rows = rows[regular]
    if "formula_persistence" in rows:  # DAMGARCH's prior bounds the paper's figure.
        rows = rows.drop(columns="persistence")
    assert (rows.filter(like="persistence") < 1).all(axis=None)
    variances = fit.paths.all(lambda each: [each.variance])[0]
    # A negative coefficient, or an exponential, may still fail on data that it did not produce.
    share = 0.5 if "omega_raw" in draws or "drift" in draws else 1
    assert (variances > 0).all(axis=(1, 2)).mean() >= share


@pytest.mark.parametrize("name", ["dcc", "adcc-tgarch", "adbekk", "damgarch", "tv-gjr"])
def test_prior_checks_need_no_fit(name):
    table = bm.Model.named(name).prior_predictive_check(datasets.indices()[:100], 50, 1)
    assert len(table) == 12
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


@pytest.mark.parametrize(
    ("prior", "mean"),
    [(bm.Prior("Exponential", lam=5), 0.2), (bm.Prior("Gamma", alpha=6, beta=50), 0.12)],
)
def test_a_rate_may_be_a_whole_number(prior, mean):
    assert draw(prior, (100, 20), np.random.default_rng(0)).mean() == pytest.approx(mean, rel=0.1)
