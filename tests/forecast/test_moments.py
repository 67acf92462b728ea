import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose, assert_array_equal

import bayes_mgarch as bm
from tests.cases import Case
from tests.forecast.tools import DCC, GJR, SKEW, one, posterior_of, two

EGARCH = {"mu": 0.03, "omega": 0.01, "alpha": 0.2, "gamma": -0.12, "beta": 0.95}


def test_one_step_is_the_hand_recursion():
    h = 0.7
    for e in one() - 0.03:
        h = 0.02 + (0.03 + 0.1 * (e < 0)) * e**2 + 0.89 * h
    ahead = bm.Model(start=0.7).fix(one(), SKEW).forecast(1)
    assert ahead.variance.loc[1, "S&P 500"] == pytest.approx(h, rel=1e-12)
    assert ahead.mean.loc[1, "S&P 500"] == 0.03


def test_gjr_agrees_with_arch():
    theirs = arch_model(one(1000), o=1, dist="t").fix([*GJR.values(), 8]).forecast(horizon=30)
    ahead = bm.Model(errors=bm.StudentT()).fix(one(1000), {**GJR, "nu": 8}).forecast(30)
    assert ahead.variance.attrs["method"] == "closed form"
    assert_allclose(ahead.variance.T, theirs.variance, rtol=1e-10)
    assert_allclose(ahead.mean.T, theirs.mean)


def test_an_autoregression_agrees_with_arch():
    model = arch_model(one(1000), mean="AR", lags=2, o=1)
    theirs = model.fix([0.0, 0.5, -0.2, *list(GJR.values())[1:]]).forecast(horizon=30)
    ours = bm.Model(errors=bm.Normal(), mean=bm.ARMA(2, 0))
    ahead = ours.fix(one(1000), {**GJR, "mu": 0.0, "ar": [0.5, -0.2]}).forecast(30)
    assert_allclose(ahead.variance.T, theirs.variance, rtol=1e-10)
    assert_allclose(ahead.mean.T, theirs.mean, atol=1e-12)


def test_a_long_horizon_reaches_the_unconditional_variance():
    fit = bm.Model().fix(one(), SKEW)
    long_run = fit.summary().loc["long_run_volatility", "estimate"] ** 2
    assert fit.forecast(2000).variance.iloc[-1, 0] == pytest.approx(long_run, rel=1e-10)


def test_for_skewed_gjr_the_closed_form_equals_simulation():
    ahead = bm.Model().fix(one(), {**SKEW, "xi": 0.7}).forecast(15, 1)
    squares = (ahead.paths().to_numpy()[..., 0] - 0.03) ** 2
    error = squares.std(axis=0) / np.sqrt(len(squares))
    assert (np.abs(squares.mean(axis=0) - ahead.variance.iloc[:, 0]) < 4 * error).all()
    # The check has the power to notice a share of 1/2 for the falls.
    symmetric = bm.Model().fix(one(), {**SKEW, "xi": 1.0}).forecast(15).variance.iloc[-1, 0]
    assert squares[:, -1].mean() - symmetric > 8 * error[-1]


def test_egarch_is_simulated_and_not_the_exp_of_a_mean_log():
    ahead = bm.Model(bm.EGARCH(), errors=bm.Normal()).fix(one(1000), EGARCH).forecast(20, 1)
    theirs = arch_model(one(1000), vol="EGARCH", o=1).fix(list(EGARCH.values()))
    rng = np.random.default_rng(2).standard_normal
    found = theirs.forecast(horizon=20, method="simulation", simulations=100_000, rng=rng)
    h = found.simulations.variances[-1]
    error = h.std(axis=0) * np.sqrt(1 / 100_000 + 1 / 200_000)
    assert (np.abs(ahead.variance.iloc[:, 0] - h.mean(axis=0)) <= 4 * error + 1e-9).all()
    assert ahead.variance.iloc[-1, 0] > 1.1 * np.exp(np.log(h[:, -1]).mean())
    assert ahead.variance.attrs["method"] == "simulated mean"


def test_egarch_with_heavy_tails_gives_finite_quantiles_and_a_warning():
    fit = bm.Model(bm.EGARCH(), errors=bm.StudentT()).fix(one(100), {**EGARCH, "nu": 3.05})
    with pytest.warns(bm.ReliabilityWarning, match="mean of the variance does not exist"):
        ahead = fit.forecast(250, 1, n_paths=4000)
    assert ahead.variance.attrs["method"] == "simulated median"
    assert "simulated median" in repr(ahead)
    assert_allclose(ahead.variance, ahead.quantile(0.5), rtol=0.01)
    assert np.isfinite(ahead.quantile(0.99)).all(axis=None)
    assert np.isfinite(ahead.value_at_risk(0.01, cumulative=True)).all(axis=None)


def test_a_spike_in_a_future_regressor_moves_exactly_that_date():
    model = bm.Model(mean=bm.Constant(regressors=["x"]))
    past = pd.DataFrame({"x": np.random.default_rng(1).normal(size=300)}, one().index)
    fit = model.qml(one(), regressors=past)
    flat, spike = (fit.forecast(5, 1, regressors={"x": [0, 0, x, 0, 0]}) for x in (0, 10))
    assert ((spike.mean != flat.mean).iloc[:, 0]).tolist() == [False, False, True, False, False]
    assert_allclose(spike.variance, flat.variance)
    with pytest.raises(bm.DataError, match="regressors="):
        fit.forecast(5)
    with pytest.raises(bm.DataError, match="rows"):
        fit.forecast(5, regressors={"x": [0, 0]})


def test_a_variance_regressor_moves_its_date_first_and_may_not_be_negative():
    past = pd.DataFrame({"x": np.random.default_rng(1).gamma(2, size=300)}, one().index)
    model = bm.Model(bm.GJR(regressors=["x"], effect="additive"))
    fit = model.fix(one(), Case(model).params(one()), regressors=past)
    flat, spike = (fit.forecast(4, regressors={"x": [1, 1, x, 1]}) for x in (1, 10))
    assert (spike.variance > flat.variance).iloc[:, 0].tolist() == [False, False, True, True]
    with pytest.raises(bm.DataError, match="x"):
        fit.forecast(2, regressors={"x": [1, -100]})


def test_dcc_agrees_with_a_plain_simulation():
    model, n_paths = bm.Model(errors=bm.Normal(), start=1.0), 40_000
    ahead = model.fix(two(), {**GJR, **DCC}).forecast(8, 1)
    corr, rng = np.array(DCC["corr"]), np.random.default_rng(2)

    def step(h, q, e):
        z = e / np.sqrt(h)
        h = 0.02 + (0.03 + 0.1 * (e < 0)) * e**2 + 0.89 * h
        return h, 0.05 * corr + 0.05 * z[:, :, None] * z[:, None] + 0.9 * q

    h, q = np.ones((1, 2)), corr[None]
    for row in two().to_numpy():
        h, q = step(h, q, row[None] - 0.03)
    for _ in range(7):
        rho, (a, b) = q[:, 0, 1] / np.sqrt(q[:, 0, 0] * q[:, 1, 1]), rng.normal(size=(2, n_paths))
        h, q = step(h, q, np.sqrt(h) * np.c_[a, rho * a + np.sqrt(1 - rho**2) * b])
    rho = q[:, 0, 1] / np.sqrt(q[:, 0, 0] * q[:, 1, 1])
    for ours, theirs in [(ahead.correlation, rho), (ahead.covariance, rho * np.sqrt(h.prod(1)))]:
        assert abs(ours[-1, 0, 1] - theirs.mean()) < 4 * theirs.std() * np.sqrt(2 / n_paths)
    assert_allclose(np.diagonal(ahead.covariance, axis1=1, axis2=2), ahead.variance, rtol=1e-12)


def test_a_posterior_averages_its_draws_and_has_bands():
    fits = [bm.Model().fix(one(), {**SKEW, "beta": x}) for x in (0.8, 0.85, 0.9)]
    ahead, each = posterior_of(fits).forecast(5, 1, n_paths=6000), [x.forecast(5) for x in fits]
    assert_allclose(ahead.variance, sum(x.variance for x in each) / 3)
    assert_allclose(ahead.quantile(0.5).iloc[0], each[1].variance.iloc[0])
    assert (ahead.quantile(0.05) < ahead.variance).all(axis=None)
    assert (ahead.quantile(0.95) > ahead.variance).all(axis=None)
    assert_allclose(ahead.quantile(0.9, "volatility")[1:] ** 2, ahead.quantile(0.9)[1:])
    assert_allclose(ahead.quantile(0.05, "returns"), -ahead.value_at_risk(0.05))


def test_bands_of_matrices_open_with_the_horizon():
    ahead = bm.Model().fix(two(), {**SKEW, **DCC}).forecast(5, 1, n_paths=2000)
    for name in ("correlation", "covariance"):
        low, high = (ahead.quantile(level, name)[:, 0, 1] for level in (0.05, 0.95))
        assert low[0] == high[0] == pytest.approx(float(getattr(ahead, name)[0, 0, 1]))
        assert (np.diff(high - low) > 0).all()


def test_eight_series_and_one_path():
    returns = np.random.default_rng(1).normal(size=(60, 8))
    params = {**SKEW, **DCC, "corr": 0.3 + 0.7 * np.eye(8)}
    ahead = bm.Model().fix(returns, params).forecast(3, 1, n_paths=1)
    assert ahead.paths().shape == (1, 3, 8)
    assert np.isfinite(ahead.covariance).all()


def test_a_seed_repeats_and_the_order_of_questions_is_no_matter():
    fit = bm.Model().fix(one(), SKEW)
    a, b, c = (fit.forecast(3, seed, n_paths=1000) for seed in (1, 1, 2))
    a.value_at_risk(0.05)
    assert_array_equal(a.paths(), b.paths())
    assert not np.array_equal(a.paths(), c.paths())


def test_paths_that_overflow_are_counted_and_spare_the_quantiles():
    params = {**SKEW, **DCC, "alpha": 60.0, "beta": 0.0, "gamma": 0.0, "nu": 30}
    with pytest.warns(bm.ReliabilityWarning, match="not stationary"):
        ahead = bm.Model().fix(two(), params).forecast(250, 1, n_paths=400)
    with pytest.warns(bm.ReliabilityWarning, match="overflowed"):
        losses = ahead.value_at_risk(0.25, [1, 1], cumulative=True)
    assert np.isfinite(losses[:100]).all()
    assert not losses.isna().any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 2.5}, "horizon"),
        ({"horizon": 10**9}, "limit"),
        ({"n_paths": 0}, "n_paths"),
        ({"n_paths": 10**10}, "GB"),
        ({"random_seed": -1}, "random_seed"),
        ({"bootstrap": "no"}, "bootstrap"),
        ({"regressors": {"x": [1]}}, "would not use"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(bm.BayesMgarchError, match=message):
        bm.Model().fix(one(50), SKEW).forecast(**{"horizon": 1, **options})
