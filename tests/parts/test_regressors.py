"""Regressors that lower a variance, and regressors that the data cannot tell apart."""

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm

QUIET = {"random_seed": 1, "progressbar": False}
DATES = pd.bdate_range("2010-01-01", periods=3000)
LATE = pd.DataFrame({"d": np.arange(3000) >= 1500}, DATES)


def garch(**options):
    return bm.Model(bm.GARCH(regressors=["d"], **options), errors=bm.Normal(), mean=bm.Zero())


def simulated(slope):
    shocks = np.random.default_rng(1).standard_normal(3000)
    returns = np.empty(3000)
    h, e = 1.0, 0.0
    for t, d in enumerate(LATE["d"]):
        h = 0.2 + slope * d + 0.08 * e**2 + 0.8 * h
        returns[t] = e = np.sqrt(h) * shocks[t]
    return pd.Series(returns, DATES)


def test_by_default_a_dummy_may_lower_the_variance():
    posterior = garch().sample(simulated(-0.15), regressors=LATE, **QUIET)
    table = posterior.summary()
    for name, truth in {"omega_x[d]": np.log(0.25), "persistence": 0.88}.items():
        assert table.loc[name, "mean"] == pytest.approx(truth, abs=3 * table.loc[name, "sd"])
    assert table.loc["omega_x[d]", "sd"] < 0.15


def test_a_shift_of_a_multiplicative_regressor_changes_only_omega():
    model = garch(effect="multiplicative")
    near, far = (model.qml(simulated(-0.15), regressors=LATE + shift) for shift in (0, 20))
    assert far.loglik == pytest.approx(near.loglik, abs=1e-3)
    assert far.params["omega_x"] == pytest.approx(near.params["omega_x"], abs=1e-2)
    posterior = model.sample(simulated(-0.15), regressors=LATE + 20, **QUIET)
    assert posterior.summary().loc["omega_x[d]", "mean"] == pytest.approx(np.log(0.25), abs=0.3)


@pytest.mark.parametrize("method", ["qml", "sample"])
def test_an_additive_dummy_that_presses_on_zero_is_named(method):
    options = QUIET if method == "sample" else {}
    with pytest.warns(bm.BayesMgarchWarning) as caught:
        getattr(garch(effect="additive"), method)(simulated(-0.15), regressors=LATE, **options)
    assert any("d lowers the variance" in str(warning.message) for warning in caught)
    getattr(garch(effect="additive"), method)(simulated(0.0), regressors=LATE, **options)


def test_collinear_and_constant_regressors_are_named():
    returns = simulated(0.0).iloc[:600]
    days = pd.get_dummies(returns.index.day_name()).set_axis(returns.index)
    model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Constant(regressors=list(days)))
    with pytest.warns(bm.ConvergenceWarning, match="Wednesday, together with mu, are constant or"):
        model.qml(returns, regressors=days)
    bm.Model(model.variance, errors=model.errors, mean=model.mean, fixed={"mu": 0}).qml(
        returns, regressors=days
    )
    with pytest.warns(bm.ConvergenceWarning, match="The regressor d is constant"):
        garch().sample(returns, regressors=LATE, **QUIET)


def test_a_window_with_a_constant_regressor_is_in_doubt():
    returns = simulated(0.3).iloc[1000:2200]
    with pytest.warns(bm.BayesMgarchWarning, match="constant"):
        result = bm.backtest(
            garch(), returns, window=400, refit_every=400, method="qml", regressors=LATE, **QUIET
        )
    assert result.windows["status"].tolist() == ["in doubt", "ok"]


def test_the_long_run_averages_a_multiplier_over_its_values():
    tuesday = {"d": DATES.day_of_week == 1}
    params = {"omega": 0.1, "omega_x": -10.0, "alpha": 0.05, "beta": 0.87}
    returns = garch().simulate(params, 3000, random_seed=1, regressors=tuesday)
    fit = garch().fix(returns, params, regressors=tuesday)
    level = np.sqrt(0.1 * (0.8 + 0.2 * np.exp(-10)) / 0.08)
    assert fit.summary()["estimate"].filter(like="long_run").item() == pytest.approx(level)
    assert fit.long_run_volatility(random_seed=1).item() == pytest.approx(level, rel=0.02)
    assert np.std(np.ravel(returns)) == pytest.approx(level, rel=0.08)
