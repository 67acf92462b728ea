"""QML on likelihoods with several peaks, cusps and ridges, and in two steps."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from tests import datasets

GARCH = bm.Model(bm.GARCH(), errors=bm.Normal())
PARAMS = {"mu": 0.05, "omega": 0.05, "alpha": 0.08, "beta": 0.87}
EGARCH = {"omega": 0.0, "alpha": 0.2, "gamma": -0.05, "beta": 0.97, "corr": 0.4}


def fit_with_outlier(model, returns):
    with pytest.warns(bm.BayesMgarchWarning) as heard:
        fit = model.qml(returns)
    return fit, " ".join(str(warning.message) for warning in heard)


def test_the_franc_has_its_maximum_in_a_corner():
    prices = datasets.reference("fx_ecb.csv")["EURCHF"].loc[:"2017-12-29"]
    fit, said = fit_with_outlier(GARCH, datasets.log_returns(prices).iloc[-1000:])
    assert fit.converged
    assert fit.loglik == pytest.approx(-815.753, abs=1e-3)
    assert "several local maxima" in said
    assert "48.3 lower" in said


@pytest.mark.parametrize("variance", [bm.GARCH(), bm.GJR(), bm.VectorGARCH()], ids=str)
def test_an_early_outlier_puts_the_maximum_on_a_decaying_variance(variance):
    returns = GARCH.simulate(PARAMS, 1000, 1, 0)[0]
    returns[200] = -60
    fit, _ = fit_with_outlier(replace(GARCH, variance=variance), returns)
    decay = GARCH.fix(returns, {"mu": 0, "omega": 1e-8, "alpha": 0, "beta": 0.999})
    assert fit.loglik >= decay.loglik


def test_further_starts_do_not_lead_egarch_where_it_never_forgets():
    model, returns = bm.Model(bm.EGARCH(), errors=bm.StudentT()), datasets.reference("dji30ret.csv")
    fit = model.qml(100 * returns["CVX"].iloc[500:1500])
    assert fit.converged
    assert fit.params["alpha"] > 0
    assert fit.update(100 * returns["CVX"].iloc[1500:1750]).volatility().max(axis=None) < 10


def test_a_power_that_runs_away_is_not_convergence():
    returns = 100 * datasets.reference("dji30ret.csv")["C"].iloc[1500:2500]
    with pytest.warns(bm.ConvergenceWarning, match="The power has run to"):
        assert not bm.Model(bm.APARCH(), errors=bm.StudentT()).qml(returns).converged


def test_a_power_that_runs_to_zero_is_not_convergence():
    """These returns follow a recursion in logarithms, which is APARCH's limit."""
    log_variance, returns = 0.0, []
    for z in np.random.default_rng(0).standard_normal(1500):
        returns.append(np.exp(log_variance / 2) * z)
        log_variance = 0.25 + 0.2 * np.log(returns[-1] ** 2) + 0.7 * log_variance
    model = bm.Model(bm.APARCH(), errors=bm.Normal(), mean=bm.Zero())
    with pytest.warns(bm.BayesMgarchWarning) as heard:
        assert not model.qml(np.array(returns)).converged
    assert any("in effect one of logarithms" in str(x.message) for x in heard)


@pytest.mark.parametrize("dates", [slice(1500, 2500), slice(-1000, None), slice(-1500, None)])
def test_a_small_power_is_named_as_spoiling_the_error_of_the_mean(dates):
    returns = datasets.dow7()["CAT"].iloc[dates]
    with pytest.warns(bm.ConvergenceWarning) as heard:
        fit = bm.Model(bm.APARCH(), errors=bm.Normal()).qml(returns)
    assert fit.params["power"] < 0.5
    assert any("cusp wherever a residual is zero" in str(x.message) for x in heard)
    assert "max_iterations" not in repr(fit)


def test_a_small_power_does_no_harm_without_a_mean():
    model = bm.Model(bm.APARCH(), errors=bm.Normal(), mean=bm.Zero(), fixed={"power": 0.4})
    fit = model.qml(datasets.sp500())
    assert fit.converged
    assert "cusp" not in repr(fit)


def test_a_warning_points_at_the_line_that_asked_for_the_fit():
    with pytest.warns(bm.ConvergenceWarning) as heard:
        GARCH.qml(datasets.sp500(), max_iterations=1)
    assert {x.filename for x in heard} == {__file__}


@pytest.mark.parametrize("variance", [bm.EGARCH(), bm.TGARCH()], ids=str)
def test_a_maximum_on_a_kink_leaves_the_mean_a_real_error(variance):
    model = replace(GARCH, variance=variance)
    for seed in range(12):
        fit = model.qml(GARCH.simulate(PARAMS | {"alpha": 0.15, "beta": 0.8}, 1000, 1, seed))
        assert fit.std_errors("hessian")["mu"] == pytest.approx(
            fit.std_errors("opg")["mu"], rel=0.15
        )


def test_one_peak_gives_no_note():
    assert bm.Model().qml(datasets.sp500()).notes == ()


def test_the_notes_of_an_estimate_are_saved(tmp_path):
    fit = bm.Model(bm.DAMGARCH(), errors=bm.Normal()).qml(datasets.sp500()[2000:3000])
    fit.save(tmp_path / "fit.nc")
    assert "several local maxima" in repr(fit)
    assert bm.load(tmp_path / "fit.nc").notes == fit.notes


@pytest.mark.parametrize("errors", [bm.GED(), bm.SkewGED()], ids=str)
def test_a_cusp_is_named_and_leaves_the_mean_a_real_error(errors):
    model, skew = replace(GARCH, errors=errors), {"xi": 0.9} if errors.skewed else {}
    returns = model.simulate(PARAMS | {"shape": 0.8} | skew, 2000, 1, 0)
    with pytest.warns(bm.ConvergenceWarning, match="cusp") as heard:
        fit = model.qml(returns)
    assert "max_iterations" not in str(heard[0].message)
    assert fit.loglik > model.fix(returns, PARAMS | {"shape": 0.8} | skew).loglik
    # The sample mean's error is 1 / √2000 = 0.022. Knowing the law of the errors does better.
    for kind in ("robust", "hessian", "opg"):
        assert 0.005 < fit.std_errors(kind)["mu"] < 0.025


@pytest.mark.parametrize("rounding", range(8))
def test_a_ridge_of_tvgjr_is_not_convergence(rounding):
    """Rounding decides whether the search ends on the ridge, or names it from a lower peak."""
    returns = datasets.dow7()["CAT"] * (1 + 1e-13 * rounding)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", bm.ConvergenceWarning)
        fit = bm.Model(bm.TVGJR((2,)), errors=bm.Normal()).qml(returns)
    if fit.converged:
        assert fit.params["tv_delta"].max() < 5
        assert re.search("higher at .*tv_delta.*no maximum was found there", repr(fit))
    else:
        assert any(re.search("ridge.*tv_delta grows", str(x.message)) for x in heard)


def test_a_ridge_of_tvecc_is_not_convergence():
    with pytest.warns(bm.ConvergenceWarning, match='ridge.*feedback="total"'):
        fit = bm.Model(bm.TVECC(), bm.CCC(), bm.Normal()).qml(datasets.dax_ftse())
    assert not fit.converged
    assert fit.summary()["estimate"]["persistence_at_1"] < 1.05


@pytest.mark.parametrize("errors", [bm.StudentT(), bm.SkewT(), bm.GED()], ids=str)
@pytest.mark.parametrize("p", [1, 2])
def test_the_second_step_keeps_the_variances_of_egarch(errors, p):
    truth = bm.Model(bm.EGARCH(), bm.CCC(), bm.StudentT(), bm.Zero())
    returns = truth.simulate(EGARCH | {"nu": 4.5}, 2000, 2, 0)
    model = replace(truth, variance=bm.EGARCH(p), errors=errors)
    fit = model.qml(returns, "two-step")
    alone = bm.Model(bm.EGARCH(p), errors=bm.Normal(), mean=bm.Zero()).qml(returns[[0]])
    assert_allclose(fit.volatility()[0], alone.volatility()[0], rtol=1e-6)
    assert_allclose(fit.residuals(standardized=True).var(), 1, atol=0.03)


def test_two_steps_of_egarch_warn_of_a_fixed_omega():
    model = bm.Model(bm.EGARCH(), bm.CCC(), bm.StudentT(), fixed={"omega": 0})
    with pytest.warns(bm.ConvergenceWarning, match="omega fixed"):
        model.qml(datasets.indices()[:1000], "two-step")


def test_every_kind_of_error_gives_a_gaussian_first_step_its_sandwich():
    returns = datasets.indices()[:1500]
    alone = GARCH.qml(returns.iloc[:, 0])
    normal, student = (
        replace(GARCH, errors=x).qml(returns, "two-step") for x in (bm.Normal(), bm.StudentT())
    )
    for kind in ("robust", "hessian", "opg"):
        assert normal.std_errors(kind)["beta"][0] == pytest.approx(alone.std_errors(kind)["beta"])
        assert student.std_errors(kind)["beta"][0] == pytest.approx(alone.std_errors()["beta"])


@pytest.mark.parametrize(("a", "b"), [(0, 0), (0.02, 0.96)])
def test_the_error_of_a_target_grows_with_the_persistence(a, b):
    fixed = {"omega": 1, "alpha": 0, "beta": 0, "dcc_a": a, "dcc_b": b}
    model = bm.Model(bm.GARCH(), bm.DCC(target="sample"), bm.Normal(), fixed=fixed)
    returns = model.simulate({"mu": 0, "corr": 0.5}, 10_000, 2, 0)
    expected = (1 - 0.5**2) / np.sqrt(10_000) * (1 - b) / (1 - a - b)
    assert model.qml(returns, "two-step").std_errors()["corr"][0, 1] == pytest.approx(expected, 0.1)
