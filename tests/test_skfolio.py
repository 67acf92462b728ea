"""The covariance estimator, inside skfolio's own tools."""

import subprocess
import sys

import numpy as np
import pytest
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import (
    WalkForward,
    cross_val_predict,
    online_covariance_forecast_evaluation,
)
from skfolio.moments import EWCovariance
from skfolio.optimization import MeanRisk
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import EmpiricalPrior
from sklearn.base import clone

import bayes_mgarch as bm
from bayes_mgarch.skfolio import GarchCovariance


@pytest.fixture(scope="module")
def returns():
    return prices_to_returns(load_sp500_dataset().loc["2016":"2020-06"].iloc[:, :6])


def test_the_estimate_is_the_models_forecast_for_one_period(returns):
    model = bm.Model.named("ccc-garch")
    estimator = clone(GarchCovariance(model, horizon=5)).fit(returns)
    assert estimator.model == model
    assert list(estimator.feature_names_in_) == list(returns)
    percent = model.sample(100 * returns, random_seed=1, progressbar=False, method="staged")
    expected = percent.forecast(5, 1).covariance.mean("step") / 1e4
    np.testing.assert_allclose(estimator.covariance_, expected, rtol=0.03)


def test_partial_fit_moves_on_and_refits_when_that_is_due(returns):
    estimator = GarchCovariance("ccc-garch", refit_every=30).fit(returns.iloc[:600].to_numpy())
    first = estimator.fit_
    for start in (600, 610):
        estimator.partial_fit(returns.iloc[start : start + 10].to_numpy())
    expected = first.update(returns.iloc[600:620].to_numpy()).forecast(1).covariance[0]
    np.testing.assert_allclose(estimator.covariance_, expected)
    estimator.partial_fit(returns.iloc[620:630].to_numpy())
    again = clone(estimator).fit(returns.iloc[:630].to_numpy())
    np.testing.assert_array_equal(estimator.covariance_, again.covariance_)


def test_assets_that_have_not_begun_or_have_ended_have_no_covariance(returns):
    data = returns.iloc[:700, :4].copy()
    data.iloc[:595, 0] = data.iloc[400:, 1] = np.nan
    estimator = GarchCovariance("ccc-garch").fit(data.iloc[:600])
    assert np.isnan(np.diag(estimator.covariance_)).tolist() == [True, True, False, False]
    estimator.partial_fit(data.iloc[600:])
    assert np.isnan(np.diag(estimator.covariance_)).tolist() == [False, True, False, False]


def test_a_walk_forward_holds_each_forecasts_portfolio_of_least_variance(returns):
    prior = EmpiricalPrior(covariance_estimator=GarchCovariance())
    optimiser = MeanRisk(prior_estimator=prior, min_weights=None, max_weights=None)
    data = returns.iloc[:540, :3]
    held = cross_val_predict(optimiser, data, cv=WalkForward(test_size=20, train_size=500))
    assert len(held) == 2
    weights = np.linalg.solve(GarchCovariance().fit(data.iloc[20:520]).covariance_, np.ones(3))
    np.testing.assert_allclose(held[1].weights, weights / weights.sum(), atol=1e-3)


def test_online_forecasts_through_a_crash_are_better_calibrated_than_an_average(returns):
    ours, rival = (
        online_covariance_forecast_evaluation(x, returns.iloc[:1070], warmup_size=1020)
        for x in (GarchCovariance(), EWCovariance())
    )
    assert ours.portfolio_variance_qlike_loss.mean() < rival.portfolio_variance_qlike_loss.mean()
    ratios = [x.mahalanobis_calibration_ratio.mean() for x in (ours, rival)]
    assert 0.7 < ratios[0] < ratios[1]


def test_the_package_does_not_import_skfolio():
    code = "import sys, bayes_mgarch as bm; bm.Model(); sys.exit('skfolio' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
