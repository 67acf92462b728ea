import warnings
from dataclasses import replace

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.inference.qml import two_step as steps
from bayes_mgarch.model.spec import label
from tests import datasets

GARCH = bm.Model(bm.GARCH(), errors=bm.Normal())


def row(values):
    return [values[name] for name in ("mu", "omega", "alpha", "beta")]


def test_garch_benchmark_of_fiorentini_calzolari_and_panattoni():
    fit = GARCH.qml(datasets.reference("dem2gbp.csv")["ret"])
    assert fit.converged
    assert fit.loglik == pytest.approx(-1106.60788, abs=1e-5)
    assert_allclose(row(fit.params), [-0.00619041, 0.0107613, 0.153134, 0.805974], rtol=1e-5)
    published = {
        "hessian": [0.00846212, 0.00285271, 0.0265228, 0.0335527],
        "opg": [0.00843359, 0.00132298, 0.0139737, 0.0165604],
        "robust": [0.00918935, 0.00649319, 0.0535317, 0.0724614],
    }
    for kind, errors in published.items():
        assert_allclose(row(fit.std_errors(kind)), errors, rtol=1e-4)
    penalties = np.array([2, np.log(1974), 2 * np.log(np.log(1974))])
    assert_allclose([fit.aic, fit.bic, fit.hq], 2 * 1106.60788 + 4 * penalties, atol=1e-4)


def test_skew_t_gjr_is_near_fgarchs_fit_whose_start_differs():
    fit = bm.Model().qml(100 * datasets.reference("sp500ret.csv").iloc[:, 0])
    published = {"mu": 0.02897, "omega": 0.011865, "alpha": 0.00858, "gamma": 0.11319}
    published |= {"beta": 0.92381, "xi": 0.92550, "nu": 6.8917}
    for name, value in published.items():
        assert abs(fit.params[name] - value) < 0.05 * fit.std_errors()[name]
    assert fit.loglik == pytest.approx(-7285.587, abs=0.1)


def test_agrees_with_arch_on_its_sp500_data():
    returns = datasets.sp500()
    theirs = arch_model(returns, o=1, dist="skewt").fit(disp="off", tol=1e-10)
    ours = bm.Model(start=theirs.conditional_volatility.iloc[0] ** 2)
    mu, omega, alpha, gamma, beta, nu, skew = theirs.params
    params = {"mu": mu, "omega": omega, "alpha": alpha, "gamma": gamma, "beta": beta, "nu": nu}
    params["xi"] = np.sqrt((1 + skew) / (1 - skew))
    same, fit = ours.fix(returns, params), ours.qml(returns)
    assert same.loglik == pytest.approx(theirs.loglikelihood, abs=1e-7)
    assert_allclose(same.volatility().iloc[:, 0], theirs.conditional_volatility, rtol=1e-10)
    assert 0 <= fit.loglik - same.loglik < 0.01
    for name, value in params.items():
        assert abs(fit.params[name] - value) < 0.05 * fit.std_errors()[name]
    assert_allclose(fit.std_errors()["gamma"], theirs.std_err["gamma[1]"], rtol=0.03)
    assert fit.summary()["on_boundary"].to_dict()["alpha"]


RMGARCH = {
    "mu": [0.198127, -0.004277, 0.128954, 0.188374, 0.087542],
    "omega": [0.112884, 0.431503, 0.032572, 0.903509, 1.179889],
    "alpha": [0.176400, 0.148553, 0.016434, 0.291980, 0.106461],
    "beta": [0.822600, 0.779196, 0.974714, 0.571242, 0.720579],
}


@pytest.mark.parametrize(
    ("errors", "second", "loglik"),
    [
        (bm.Normal(), {"dcc_a": 0.010841, "dcc_b": 0.786948}, -10111.299),
        (bm.StudentT(), {"dcc_a": 0.005142, "dcc_b": 0.854214, "nu": 7.0132}, -9826.224),
    ],
)
def test_two_step_dcc_matches_rmgarch(errors, second, loglik):
    returns = 100 * datasets.reference("dji30ret.csv").iloc[:1000, :5]
    model = bm.Model(bm.GARCH(), bm.DCC(target="sample"), errors, start="variance")
    assert model.fix(returns, RMGARCH | second).loglik == pytest.approx(loglik, abs=0.03)
    fit = replace(model, fixed=RMGARCH).qml(returns, method="two-step")
    for name, value in second.items():
        assert abs(fit.params[name] - value) < 0.1 * fit.std_errors("hessian")[name]


def test_first_step_finds_rmgarchs_margins_or_higher_ones():
    returns = 100 * datasets.reference("dji30ret.csv").iloc[:1000, :5]
    model = replace(GARCH, start="variance")
    params = model.qml(returns, method="two-step").params
    for name, values in RMGARCH.items():
        assert_allclose(params[name][[1, 3, 4]], np.take(values, [1, 3, 4]), atol=2e-5)
    # For AA rmgarch stops on its bound. For BA it stops on a local peak, 25 log units down.
    for i, gain in ((0, 0.06), (2, 25.23)):
        ours, theirs = (
            model.fix(returns.iloc[:, i], {name: each[name][i] for name in RMGARCH}).loglik
            for each in (params, RMGARCH)
        )
        assert ours - theirs == pytest.approx(gain, abs=0.01)


def test_joint_qml_is_at_least_as_high_as_two_steps():
    returns, model = datasets.indices().iloc[-1500:], bm.Model()
    joint, two_step = model.qml(returns), model.qml(returns, "two-step")
    assert joint.converged
    assert two_step.converged
    assert joint.n_params == two_step.n_params == 16
    assert joint.loglik > two_step.loglik
    assert model.fix(returns, joint.params).loglik == pytest.approx(joint.loglik, abs=1e-8)


@pytest.mark.parametrize(
    "variance", [bm.GJR(), bm.EGARCH(), bm.APARCH(), bm.BEKK(), bm.VectorGARCH()], ids=label
)
def test_units_shift_the_likelihood_and_scale_the_volatility(variance):
    model, returns, factors = (
        bm.Model(variance),
        datasets.indices().iloc[:800],
        np.array([1e-4, 10.0]),
    )
    plain, scaled = model.qml(returns), model.qml(returns * factors)
    assert scaled.loglik == pytest.approx(plain.loglik - 800 * np.log(factors).sum(), abs=1e-3)
    assert_allclose(scaled.volatility(), plain.volatility() * factors, rtol=2e-3)


def test_one_iteration_is_not_convergence():
    with pytest.warns(bm.ConvergenceWarning, match="did not converge"):
        fit = bm.Model().qml(datasets.sp500(), max_iterations=1)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


def test_explosive_values_are_flagged():
    params = {"mu": 0, "omega": 0.01, "alpha": 0.3, "beta": 0.745}
    summary = GARCH.fix(datasets.sp500(), params).summary()
    assert summary["estimate"]["half_life"] == np.inf
    assert summary["note"]["persistence"] == "not stationary"


def test_summary_survives_a_singular_hessian():
    fit = bm.Model().qml(np.random.default_rng(1).standard_normal(30))
    summary = fit.summary()
    assert np.isfinite(summary["estimate"].iloc[:7]).all()
    assert summary["on_boundary"].any()


@pytest.mark.parametrize("rounding", range(6))
def test_a_flat_likelihood_is_named_as_the_cause_of_missing_standard_errors(rounding):
    # Without news, the correlations never leave their target, so dcc_b changes nothing.
    returns = np.random.default_rng(2).standard_normal((300, 2)) @ [[1, 0.6], [0, 0.8]]
    fit = bm.Model(bm.GARCH(), bm.DCC(), bm.Normal()).qml(
        returns * (1 + 1e-13 * rounding), "two-step"
    )
    assert fit.params["dcc_a"] == (pytest.approx(0, abs=1e-15) if rounding else 0)
    assert np.isnan(fit.std_errors()["dcc_b"])
    errors = fit.summary()["std_error"]
    assert np.isnan(errors["dcc_persistence"])
    assert 0 < errors["persistence[1]"] < 0.1
    assert any("likelihood is flat" in note for note in fit.notes)
    assert not any("standard error" in note for note in GARCH.qml(datasets.sp500()).notes)


def test_a_maximum_beside_a_singular_correlation_matrix_gives_a_warning():
    """AG-DCC can fit one date with a correlation near 1. Rounding decides on which samples."""
    model = bm.Model(bm.GARCH(), bm.AGDCC(), bm.Normal())
    n_warned = 0
    for seed in range(3):
        returns = np.random.default_rng(seed).standard_normal((300, 2)) @ [[1, 0.6], [0, 0.8]]
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always", bm.ConvergenceWarning)
            fit = model.qml(returns, "two-step")
        warned = any("right beside the estimate" in str(x.message) for x in heard)
        assert warned == fit.summary()["std_error"].isna().all()
        n_warned += warned
    assert n_warned


def test_given_values_have_no_standard_errors():
    fit = GARCH.fix(datasets.sp500(), {"mu": 0, "omega": 0.02, "alpha": 0.1, "beta": 0.88})
    with pytest.raises(bm.ModelError, match="given, not estimated"):
        fit.std_errors()


def test_joint_qml_does_without_a_first_step_that_leads_nowhere(monkeypatch):
    model, returns = bm.Model(bm.GARCH(), bm.DCC(), bm.Normal()), datasets.indices().iloc[-500:]
    expected, margin = model.qml(returns).loglik, steps.fit_margin

    def explosive(*arguments):
        found = margin(*arguments)
        return replace(found, step=replace(found.step, x=np.full_like(found.step.x, np.nan)))

    monkeypatch.setattr(steps, "fit_margin", explosive)
    assert model.qml(returns).loglik == pytest.approx(expected, abs=1e-5)
    with pytest.raises(bm.FitError, match="first step's estimates"):
        model.qml(returns, "two-step")
