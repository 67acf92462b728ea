from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.api import OLS

import bayes_mgarch as bm
from bayes_mgarch.workflows.specification import (
    ecc_equation,
    ecc_statistics,
    select_tvecc,
    spillover_tests,
)
from bayes_mgarch.workflows.specification.ecc_statistics import System
from tests.specification.designs import DGP, SEPARATE

#: The first series' intercept rises tenfold, and the second takes no notice.
CHANGING = replace(SEPARATE, beta=(0.6, 0.85), rho=0.3, tv_omega=(1, 0))


def standardised(design, n_dates):
    e = design.samples(n_dates, 1)[0]
    return (e - e.mean(axis=0)) / e.std(axis=0)


@pytest.mark.parametrize("spillovers", ["none", "news"])
@pytest.mark.parametrize("number", [1, 3])
def test_the_lean_estimator_agrees_with_qml(number, spillovers):
    e = standardised(DGP[number], 1500)
    model = bm.Model(bm.VectorGARCH(spillovers), bm.CCC(), bm.Normal(), bm.Zero())
    expected = model.qml(e, "equation-by-equation").volatility() ** 2
    found = [each.h for each in System.of(e, spillovers == "news").equations]
    np.testing.assert_allclose(np.transpose(found), expected, rtol=2e-3)


def log_variance(e, i, coefficients):
    """The paper's equation 42, with a row of omega, alpha and beta for each power of time."""
    squares, h, path = (e * e).mean(axis=0), np.mean(e[:, i] ** 2), []
    for t, today in enumerate(e, 1):
        h = (t / len(e)) ** np.arange(4) @ coefficients @ [1, *squares, h]
        path.append(h)
        squares = today**2
    return np.log(path)


def test_statistics_are_the_papers_regressions_on_numerical_derivatives():
    e, i = standardised(DGP[3], 400), 1
    at = np.vstack([System.of(e, True).equations[i].theta, np.zeros((3, 4))])
    steps = 1e-7 * np.eye(16).reshape(16, 4, 4)
    slopes = np.array([log_variance(e, i, at + x) - log_variance(e, i, at - x) for x in steps]).T
    slopes = slopes.reshape(-1, 4, 4) / 2e-7
    surprise = OLS(e[:, i] ** 2 / np.exp(log_variance(e, i, at)) - 1, slopes[:, 0]).fit().resid
    table = spillover_tests(e, robust=False).set_index(["series", "test"]).loc[i]
    added = {
        "constant parameters": slopes[:, 1:],
        "constant parameters: linear term": slopes[:, 1],
        "constant own terms": slopes[:, 1:, [0, 2, 3]],
        "constant spillovers": slopes[:, 1:, 1],
    }
    for test, terms in added.items():
        terms = terms.reshape(len(e), -1)
        left = OLS(surprise, np.c_[slopes[:, 0], terms]).fit().ssr / (surprise @ surprise)
        assert table.loc[test, "df"] == terms.shape[1]
        assert table.loc[test, "statistic"] == pytest.approx(len(e) * (1 - left), rel=1e-4)


def test_units_and_order_change_nothing():
    returns = DGP[3].frame(800)
    tables = spillover_tests(returns), spillover_tests(returns[["B", "A"]] * [1e-4, 50] + 1e-5)
    first, second = (each.set_index(["series", "test"]).sort_index() for each in tables)
    assert len(first) == 3 * 13
    np.testing.assert_allclose(first["statistic"], second["statistic"], rtol=1e-4)


def test_the_direction_of_a_spillover_is_found():
    returns = replace(SEPARATE, alpha=((0.05, 0.1), (0, 0.1)), rho=0.3).frame(3000)
    p_values = (
        spillover_tests(returns, bootstrap=0)
        .query("test == 'no spillovers'")
        .set_index("series")["p_value"]
    )
    assert max(p_values["A"], p_values["all"]) < 1e-4
    assert p_values["B"] > 0.01
    assert select_tvecc(returns, 0.01, bootstrap=0).variance == bm.VectorGARCH("news")


def test_selection_gives_a_transition_only_where_there_is_change():
    returns = CHANGING.frame(3000)
    found = select_tvecc(returns, 0.01, bootstrap=0)
    assert select_tvecc(returns).variance == found.variance
    assert found.variance == bm.TVECC({"A": 1, "B": 0}, feedback="total")
    assert found.tests.query("series == 'A'")["level"].tolist()[:3] == [0.01, 0.005, 0.005]
    assert select_tvecc(SEPARATE.frame(3000), 0.01, bootstrap=0).variance == bm.VectorGARCH("none")


@pytest.mark.parametrize(("number", "n_dates", "bootstrapped"), [(2, 5000, False), (4, 1000, True)])
def test_high_persistence_is_bootstrapped_by_default(number, n_dates, bootstrapped):
    tests = spillover_tests(DGP[number].frame(n_dates)).query("test == 'constant parameters'")
    assert (tests["p_value"] != tests["p_robust"]).tolist() == [bootstrapped] * 3


def test_the_bootstrap_is_repeatable_and_near_the_asymptotic_p_values():
    options = {"bootstrap": 39, "random_seed": 1, "progressbar": False}
    table, again = (spillover_tests(DGP[2].frame(600), **options) for _ in range(2))
    pd.testing.assert_frame_equal(table, again)
    np.testing.assert_allclose(40 * table["p_value"], (40 * table["p_value"]).round())
    assert np.corrcoef(table["p_value"], table["p_robust"])[0, 1] > 0.9


def test_bootstrap_samples_follow_the_fitted_system():
    system = System.of(standardised(DGP[3], 20_000), True)
    again = System.of(next(system.resampled(1, np.random.default_rng(0))), True)
    for found, fitted in zip(again.equations, system.equations, strict=True):
        np.testing.assert_allclose(found.theta, fitted.theta, atol=0.04)
    assert np.corrcoef(again.z.T)[0, 1] == pytest.approx(0.9, abs=0.01)


def test_an_explosive_null_cannot_be_bootstrapped(monkeypatch):
    def explosive(*given):
        return replace(ecc_equation.estimate(*given), theta=np.array([0.1, 2.0, 0.9]))

    monkeypatch.setattr(ecc_statistics, "estimate", explosive)
    with pytest.raises(bm.FitError, match="exploded"):
        spillover_tests(SEPARATE.frame(2000), bootstrap=20, random_seed=1)


def test_an_estimate_that_did_not_converge_is_told(monkeypatch):
    monkeypatch.setattr(ecc_equation, "_MOST_STEPS", 1)
    with pytest.warns(bm.ConvergenceWarning, match="A, B: QML with"):
        spillover_tests(DGP[3].frame(500))


@pytest.mark.parametrize("function", [spillover_tests, select_tvecc])
def test_bad_calls_name_their_cause(function):
    returns = DGP[2].frame(200)
    for data, cause in [
        (returns["A"], "at least two series"),
        (returns[:40], "need at least 64"),
        (returns.assign(C=returns["A"]), "collinear"),
    ]:
        with pytest.raises(bm.DataError, match=cause):
            function(data)
    for options, cause in [
        ({"level": 0}, "between 0 and 1"),
        ({"bootstrap": True}, "whole number"),
        ({"bootstrap": 10}, "at least 20"),
        ({"random_seed": -1}, "random_seed"),
    ]:
        with pytest.raises(bm.ModelError, match=cause):
            function(returns, **options)
