"""Every part forecasts and updates with no code of its own."""

from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.model.spec import measures_of
from tests.cases import PARTS
from tests.forecast.tools import posterior_of

pytestmark = pytest.mark.parametrize("which", range(len(PARTS)), ids=list(map(str, PARTS)))
FITTED = 45


@cache
def prepared(which):
    """A fit to the first dates, with later returns and their regressors."""
    case = PARTS[which]
    returns = case.returns(FITTED + 25)
    early, regressors = returns.iloc[:FITTED], case.inputs(returns)["regressors"]
    params = case.params(early)
    if np.any(getattr(case.model.variance, "shift", 0)):  # Its drawn sigma makes σ² explode.
        params["sigma"] = np.array([0.5, 0.6])
    fit = case.model.fix(early, params, regressors=regressors)
    return fit, returns.iloc[FITTED:], regressors


def forecast(fit, horizon, regressors, **options):
    ahead = None if regressors is None else regressors.iloc[FITTED : FITTED + horizon]
    ahead = None if measures_of(fit.model) else ahead
    exists = horizon == 1 or fit.model.variance.has_expectation(
        fit.model.errors, state_of(fit).values
    )
    with nullcontext() if exists else pytest.warns(bm.ReliabilityWarning, match="does not exist"):
        return fit.forecast(horizon, 1, regressors=ahead, **options)


def degree(fit):
    """The power of its volatility that is the mean of each positive series; 0 for returns."""
    n = fit.returns.shape[1]
    if isinstance(fit.model.variance, bm.HEAVY):
        return np.array([0] + [2] * (n - 1))
    return np.full(n, int(isinstance(fit.model.variance, bm.MEM)))


def test_one_step_is_the_filtered_value_once_the_next_row_is_seen(which):
    fit, later, regressors = prepared(which)
    ahead, seen = forecast(fit, 1, regressors), fit.update(later.iloc[:1], regressors=regressors)
    assert_allclose(ahead.variance, seen.volatility().iloc[-1:] ** 2, rtol=1e-9)
    assert_allclose(ahead.covariance, seen.covariance()[-1:], rtol=1e-9, atol=1e-12)
    assert_allclose(ahead.correlation, seen.correlation()[-1:], rtol=1e-9, atol=1e-12)
    level = seen.volatility() ** degree(fit) * (degree(fit) > 0)
    level -= np.asarray(getattr(fit.model.variance, "shift", 0))
    assert_allclose(ahead.mean, (seen.returns - seen.residuals() + level).iloc[-1:], atol=1e-10)
    assert_allclose(seen.volatility().iloc[:-1], fit.volatility(), rtol=1e-10)


@pytest.mark.parametrize("horizon", [2, 25])
def test_longer_horizons_are_finite_and_ordered(which, horizon):
    fit, _, regressors = prepared(which)
    ahead = forecast(posterior_of([fit] * 3), horizon, regressors, n_paths=60)
    assert list(ahead.mean.index) == list(ahead.variance.index) == list(range(1, horizon + 1))
    assert np.isfinite(ahead.mean).all(axis=None)
    assert (np.linalg.eigvalsh(ahead.covariance) > 0).all()
    assert_allclose(ahead.variance.iloc[:1], forecast(fit, 1, regressors).variance)
    assert np.isfinite(ahead.paths(5)).all()


def test_moments_are_those_of_the_simulated_returns(which):
    fit, _, regressors = prepared(which)
    ahead = forecast(fit, 3, regressors, n_paths=8000)
    e = ahead.paths().to_numpy() - ahead.mean.to_numpy()
    gaps = [e]
    if ahead.variance.attrs["method"] != "simulated median":
        gap = e[..., None] * e[..., None, :] - ahead.covariance.to_numpy()
        gaps.append(gap[..., degree(fit) == 0, :][..., degree(fit) == 0])
    for gap in gaps:
        assert (np.abs(gap.mean(axis=0)) < 5 * gap.std(axis=0) / np.sqrt(len(gap))).all()
