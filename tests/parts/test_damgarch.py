import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.model.simulation import explosive_share
from tests import datasets

ONE = {"omega": 0.05, "alpha": [0.03, 0.08, 0.01, 0.01], "psi": [0.1, 0.5, 0.3, 0.1], "beta": 0.9}


def model(correlation=None, errors=None, **options):
    return bm.Model(bm.DAMGARCH(**options), correlation, errors or bm.Normal(), bm.Zero())


def formula(fit):
    return fit.summary()["estimate"].filter(like="formula_volatility").to_numpy()


@pytest.mark.parametrize(
    ("structure", "common", "count"),
    [("full", False, 39), ("diagonal", False, 21), ("full", True, 27), ("diagonal", True, 15)],
)
def test_parameter_counts_are_the_papers(structure, common, count):
    params = {"omega": 0.05, "alpha": 0.02, "psi": 0.1, "beta": 0.4, "corr": 0.5}
    fit = model(bm.CCC(), structure=structure, common_psi=common).fix(
        datasets.indices()[:50], params
    )
    assert fit.n_params == count


@pytest.mark.parametrize(
    ("regions", "errors", "extra"),
    [
        ("marginal", bm.StudentT(), {"nu": 9}),
        ("bins", bm.Normal(), {}),
        ("extremes", bm.Normal(), {}),
    ],
)
def test_without_psi_the_formula_is_the_simulated_variance(regions, errors, extra):
    alpha = np.multiply.outer(
        [0.05, 0.08, 0.02, 0.03][: 3 if regions == "extremes" else 4], [[1, 0.2], [0.3, 1]]
    )
    params = {
        "omega": 0.05,
        "alpha": alpha,
        "psi": 0,
        "beta": [[0.8, 0.02], [0.01, 0.8]],
        "corr": 0.6,
    }
    fit = model(bm.CCC(), errors, regions=regions).fix(datasets.indices()[:50], params | extra)
    assert_allclose(fit.long_run_volatility(600), formula(fit), rtol=0.01)


def test_with_psi_the_formula_understates_the_variance():
    fit = model().fix(datasets.sp500()[:50], ONE)
    assert formula(fit) ** 2 == pytest.approx(2.64, abs=0.005)
    summary = fit.summary()["estimate"]
    assert summary["long_run_volatility"] ** 2 == pytest.approx(3.07, rel=0.02)
    assert summary["persistence"] == pytest.approx(1 - 0.05 / 3.07, abs=3e-4)
    assert fit.long_run_volatility(6000).item() ** 2 == pytest.approx(3.07, rel=0.05)


def test_the_long_run_volatility_is_infinite_if_g_has_no_variance():
    values = ONE | {"alpha": [0, 0, 0, 0.027], "psi": [2.1, 0.67, 0.74, 0.29], "beta": 0.95}
    summary = model().fix(datasets.sp500()[:50], values).summary()["estimate"]
    assert np.isfinite(summary["formula_volatility"])
    assert summary["long_run_volatility"] == np.inf


ALPHA, PSI, LINKS = np.array(ONE["alpha"]), np.array(ONE["psi"]), np.array([[1, 0.3], [0.2, 1]])
CORRECTED = {
    "bins": ({"regions": "bins"}, [0.25, 0.02, 0, 0.1], [0.6, 0.4, 0.3, 0.3], 0.6),
    "two lags of news": ({"p": 2}, np.outer(ALPHA, [1.5, 1.3]), np.outer(PSI, [1, 0.6]), 0.65),
    "two lags of G": ({"g_lags": 2}, 2 * ALPHA, np.outer([0.4, 0.6], PSI), 0.72),
    "spillovers": (
        {},
        np.multiply.outer(1.5 * ALPHA, LINKS),
        np.multiply.outer(0.8 * PSI, LINKS),
        [[0.7, 0.03], [0.02, 0.7]],
    ),
}


@pytest.mark.parametrize("case", CORRECTED)
def test_the_correction_closes_most_of_the_gap_to_the_simulated_variance(case):
    options, alpha, psi, beta = CORRECTED[case]
    n = np.size(np.diag(np.atleast_2d(beta)))
    params = {"omega": 0.05, "alpha": alpha, "psi": psi, "beta": beta}
    fit = model(bm.CCC() if n > 1 else None, **options).fix(
        datasets.indices()[:50].iloc[:, :n], params | ({"corr": 0.6} if n > 1 else {})
    )
    corrected = fit.summary()["estimate"].filter(like="long_run_volatility").to_numpy()
    simulated = fit.long_run_volatility(2000).to_numpy()
    assert_allclose((corrected - formula(fit)) / (simulated - formula(fit)), 1, atol=0.25)


def test_g_follows_its_recursion():
    fit = model().fix(datasets.sp500()[:50], ONE)
    z, g = fit.residuals(standardized=True).iloc[:, 0], [0.0]
    for x in z[:-1]:
        g.append(
            np.dot(
                [x < -1.28155, x < 0, x >= 0, x > 1.28155],
                ONE["alpha"] + np.multiply(ONE["psi"], g[-1]),
            )
        )
    assert_allclose(fit.path("G")[:, 0, 0], g)


def test_qml_reports_the_exact_likelihood_and_targets_the_variance():
    returns, targeted = datasets.sp500()[-1000:], model(targeting=True)
    fit = targeted.qml(returns)
    assert model().fix(returns, fit.params).loglik == pytest.approx(fit.loglik, abs=1e-9)
    assert formula(fit) == pytest.approx(returns.std(ddof=0))
    assert fit.loglik > bm.Model(errors=bm.Normal(), mean=bm.Zero()).qml(returns).loglik


def test_empirical_thresholds_are_the_quantiles_of_the_fits_own_shocks():
    fit = model(quantiles="empirical").qml(datasets.sp500()[-1000:])
    expected = fit.residuals(standardized=True).quantile([0.1, 0.9])
    assert_allclose(np.array(fit.model.variance.cuts)[[0, 2]], expected, atol=0.02)


def test_the_diagnosis_gives_the_corrections_pareto_k_and_the_nulls_have_no_p_value():
    posterior = model().sample(datasets.sp500()[-500:], random_seed=1, progressbar=False)
    assert "Pareto k" in posterior.diagnose().notes[0]
    table = posterior.asymmetry()
    assert list(table["hypothesis"]) == ["dynamic asymmetry", "outer thresholds"]
    assert np.isfinite(table["log_bf"]).all()
    assert table["lr_p_value"].isna().all()


def test_explosive_draws_are_noticed():
    fit = model().fix(datasets.sp500()[:50], {**ONE, "beta": 0.99})
    assert explosive_share(state_of(fit).structure, state_of(fit).values) == 1
    fit = model().fix(datasets.sp500()[:50], ONE)
    assert explosive_share(state_of(fit).structure, state_of(fit).values) == 0


def test_an_explosive_draw_leaves_the_persistence_of_the_others():
    model = bm.Model(bm.DAMGARCH(), errors=bm.Normal(), mean=bm.Zero())
    returns = np.random.default_rng(0).normal(size=100)

    def given(alpha, psi, beta):
        alpha, psi = np.reshape([alpha, psi], (2, -1, 1, 1))
        values = {"omega": 0.05, "alpha": alpha, "psi": psi, "beta": beta}
        return state_of(model.fix(returns, values))

    usual = given([0.03, 0.08, 0.01, 0.01], [0.1, 0.5, 0.3, 0.1], 0.9)
    wild = given([0.01] * 4, [9.0, 0.0, 0.0, 0.0], 0.5)
    draws = {x: np.concatenate([wild.flat[x], *[usual.flat[x]] * 4]) for x in usual.flat}
    found = usual.with_draws(draws).rows()["persistence"]
    assert found.iloc[-1] == pytest.approx(usual.rows()["persistence"].item(), abs=0.001)
