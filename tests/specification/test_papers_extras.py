"""Tests of constant correlation, choices of means, moment conditions and tables by window."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.present.plots.region import moment_radii
from tests import datasets
from tests.forecast.tools import two

PLAIN = {"errors": bm.Normal(), "mean": bm.Zero()}
QUIET = {"random_seed": 1, "progressbar": False}
GARCH = {"omega": 0.1, "alpha": 0.1, "beta": 0.8}
CCC = bm.Model(bm.GARCH(), bm.CCC(), **PLAIN)
SYSTEM = {
    "omega": [0.1, 0.2],
    "alpha": [[0.06, 0.03], [0.01, 0.08]],
    "beta": [[0.8, 0.02], [0.05, 0.7]],
    "corr": 0.5,
}


def test_the_test_of_constant_correlation_has_its_size_under_a_wrong_variance():
    """The variance doubles half-way, which the fit ignores, and the errors are heavy."""
    rng = np.random.default_rng(1)
    level = np.repeat([1.0, 1.4], 300)[:, None]
    p_values = []
    for _ in range(150):
        z = rng.normal(size=(600, 2)) @ [[1, 0.6], [0, 0.8]] / np.sqrt(rng.gamma(5, 0.2, (600, 1)))
        fit = CCC.fix(z * level, {"omega": 1.0, "alpha": 0.0, "beta": 0.0, "corr": 0.0})
        p_values.append(bm.correlation_tests(fit)["p_value"].item())
    assert 0.01 < np.mean(np.less(p_values, 0.05)) < 0.11


def test_a_changing_correlation_is_found_by_the_test_and_by_the_bayes_factor():
    model = bm.Model(bm.GARCH(), bm.STCC(), **PLAIN, fixed=GARCH)
    truth = {"corr_1": 0.1, "corr_2": 0.7, "corr_speed": 30, "corr_location": 0.5}
    returns = model.simulate(truth, 500, 2, random_seed=1)
    posterior = model.sample(returns, **QUIET)
    assert bm.correlation_tests(posterior)["p_value"].item() < 1e-4
    noise = pd.Series(np.random.default_rng(2).normal(size=500), name="x")
    assert bm.correlation_tests(posterior, noise, order=2)["df"].item() == 2
    row = posterior.hypotheses("changing correlation", **QUIET).iloc[0]
    constant = replace(model, correlation=bm.CCC()).sample(returns, **QUIET)
    expected = posterior.evidence().log_evidence - constant.evidence().log_evidence
    assert row["log_bf"] == pytest.approx(expected, abs=0.2)
    assert row["log_bf"] > 10


def test_each_series_gets_its_own_orders():
    noise = CCC.simulate(GARCH | {"corr": 0.3}, 1501, 2, random_seed=1).to_numpy()
    returns = pd.DataFrame({"A": noise[1:, 0], "B": noise[1:, 1] + 0.5 * noise[:-1, 1]})
    found = bm.select_arma(returns, 1, 1)
    assert found.mean == bm.BySeries({"A": bm.Constant(), "B": bm.ARMA(0, 1)})
    e = (returns["B"] - returns["B"].mean()).to_numpy()
    terms = np.column_stack([np.r_[np.zeros(k), e[k:] * e[:-k]] for k in range(1, 6)])
    expected = terms.sum(axis=0) @ np.linalg.solve(terms.T @ terms, terms.sum(axis=0))
    assert found.tests.loc["B", "statistic"] == pytest.approx(expected)


def test_the_moment_condition_is_garchs_when_the_regions_agree():
    model = bm.Model(bm.DAMGARCH((0.5,)), errors=bm.StudentT(), mean=bm.Zero())
    fit = model.fix(two().iloc[:100, 0], GARCH | {"psi": 0.0, "nu": 8})
    kurtosis = 3 * 6 / 4
    assert fit.moment_condition(2).item() == pytest.approx(0.9, abs=2e-3)
    assert fit.moment_condition(4).item() == pytest.approx(0.64 + 0.16 + 0.01 * kurtosis, abs=3e-3)
    assert fit.moment_condition(8).item() == np.inf


def test_news_impact_in_the_long_run_is_the_papers_formula():
    model = bm.Model(bm.DAMGARCH((0.5,)), **PLAIN)
    alpha, psi = np.array([0.1, 0.02]), np.array([0.4, 0.1])
    values = {"omega": 0.1, "beta": 0.8, "alpha": alpha[:, None, None], "psi": psi[:, None, None]}
    found = model.fix(two().iloc[:100, 0], values).news_impact(shocks=[-2, 1], date="long run")
    slopes = alpha + psi * alpha.mean() / (1 - psi.mean())
    h = 0.1 / (1 - 0.8 - slopes.mean())
    assert_allclose(found.to_numpy().ravel(), 0.1 + 0.8 * h + slopes * h * [4, 1])


@pytest.mark.parametrize("extra", [{}, {"ding_gamma": [0.4, -0.2]}])
def test_the_autocorrelations_are_those_of_a_simulation(extra):
    model = bm.Model(bm.VectorGARCH("all", power=1, ding=bool(extra)), bm.CCC(), **PLAIN)
    fit = model.fix(model.simulate(SYSTEM | extra, 60_000, random_seed=1), SYSTEM | extra)
    sigma = fit.volatility().to_numpy()[100:]
    moments = fit.moments(5).isel(draw=0)
    expected = np.corrcoef(sigma[5:].T, sigma[:-5].T)[:2, 2:]
    assert_allclose(moments["autocorrelation"].sel(lag=5), expected, atol=0.03)
    assert_allclose(moments["mean"], sigma.mean(axis=0), rtol=0.01)


def test_the_drawn_bounds_of_the_moments_are_those_of_a_fit():
    fit = bm.Model(bm.VectorGARCH("all"), bm.CCC(), **PLAIN).fix(two().iloc[:100], SYSTEM)
    stack = {name: np.array([SYSTEM[name]]) for name in ("alpha", "beta")}
    expected = fit.moments()[["first_radius", "second_radius"]].to_array()
    assert_allclose(moment_radii(stack, SYSTEM), expected, atol=2e-3)
    entries = ("beta", 0, 1), ("beta", 1, 0)
    panel = bm.plots.admissible_region(SYSTEM, *entries, points=15, moments=True, ax=Figure())
    assert "the variance exists up to here" in panel.get_legend_handles_labels()[1]


def test_each_condition_of_non_negativity_has_its_value():
    beta, alpha = np.array([[0.8, -0.05], [-0.01, 0.6]]), np.array(SYSTEM["alpha"])
    values = bm.check_nonnegativity(SYSTEM["omega"], alpha, beta).values
    gap = np.eye(2) - beta
    assert_allclose(values["a"], np.linalg.det(gap) * np.linalg.solve(gap, SYSTEM["omega"]))
    small, large = np.sort(np.linalg.eigvals(beta))
    far = np.linalg.matrix_power(beta / large, 300) @ alpha
    assert values["C1"] == pytest.approx(large)
    assert_allclose(values["C2 alpha"], far * (large - small))
    assert_allclose(values["C3 alpha"][1], far[1], atol=1e-9)


def test_a_mem_takes_zeros_with_a_shift():
    values = two().iloc[:300].abs().round(1)
    with pytest.raises(bm.DataError, match="give MEM a shift"):
        bm.Model(bm.MEM(), bm.CCC()).qml(values)
    fit = bm.Model(bm.MEM(shift=0.1), bm.CCC()).qml(values)
    moved = bm.Model(bm.MEM(), bm.CCC()).fix(
        bm.as_returns(values + 0.1, kind="returns"), fit.params
    )
    assert fit.loglik == pytest.approx(moved.loglik)
    ours, theirs = (x.forecast(3, random_seed=1) for x in (fit, moved))
    assert_allclose(ours.mean + 0.1, theirs.mean)
    assert_allclose(ours.quantile(0.9, "returns") + 0.1, theirs.quantile(0.9, "returns"))


def test_a_backtest_keeps_each_windows_estimates_and_criteria():
    returns = datasets.sp500().iloc[:700]
    models = {
        name: bm.Model(part, **PLAIN) for name, part in {"a": bm.GARCH(), "b": bm.GJR()}.items()
    }
    results = {k: bm.backtest(x, returns, 500, 100, "qml", **QUIET) for k, x in models.items()}
    fits = {name: model.qml(returns.iloc[100:600]) for name, model in models.items()}
    last = returns.index[599]
    assert results["b"].parameters().loc[last, "gamma"] == pytest.approx(fits["b"].params["gamma"])
    assert results["a"].criteria().loc[last, "bic"] == pytest.approx(fits["a"].bic)
    assert bm.choice_by_window(results).loc[last, "aic"] == min(fits, key=lambda k: fits[k].aic)
    assert len(bm.plots.parameter_paths(results["a"], ["omega", "beta"], ax=Figure())) == 2


def test_a_study_gives_selections_relative_errors_and_errors_of_forecasts():
    model = bm.Model(bm.GARCH(), **PLAIN)
    rough = bm.Model(bm.GARCH(), **PLAIN, fixed={"alpha": 0.0, "beta": 0.0})
    fitted = {"true": model, "constant": rough}
    truth = {"omega": 0.1, "alpha": 0.2, "beta": 0.7}
    study = bm.simulation_study(model, truth, 1500, fitted, 6, skip=50, horizon=3, **QUIET)
    assert study.selections().loc["true"].tolist() == [1, 1, 1]
    errors = study.covariances().droplevel("path")
    assert errors.loc["true", "mare"] < 0.1 < errors.loc["constant", "mare"]
    # A variance's relative error is about twice its volatility's.
    assert errors.loc["true", "mare"] == pytest.approx(2 * study.paths()["mare"].iloc[0], rel=0.1)
    rmse = study.forecasts().droplevel("series")
    assert rmse.loc["true", 1] < min(rmse.loc["true", 3], rmse.loc["constant", 1])


def test_a_horizon_leaves_the_samples_of_a_study_as_they_are():
    model = bm.Model(bm.TVGJR((1,)), **PLAIN)
    truth = GARCH | {"gamma": 0.0, "tv_delta": 4.0, "tv_speed": 200, "tv_location": 0.8}
    fitted = {"garch": bm.Model(bm.GARCH(), **PLAIN)}
    short, long = (
        bm.simulation_study(model, truth, 600, fitted, 1, horizon=h, **QUIET) for h in (0, 100)
    )
    pd.testing.assert_frame_equal(short.errors, long.errors)


def test_a_study_of_mem_forecasts_the_conditional_mean():
    model = bm.Model(bm.MEM(shift=0.5))
    truth = {"omega": 10.0, "alpha": 0.2, "beta": 0.6, "sigma": 0.3}
    study = bm.simulation_study(model, truth, 2000, n_replications=2, horizon=1, **QUIET)
    assert study.forecasts().to_numpy().item() < 1.5  # The mean is 50, and its square 2500.
    assert any("plus its shift" in x for x in model.fix(model.simulate(truth, 300), truth).notes)


def test_figures_that_do_not_exist_are_refused():
    with pytest.raises(bm.ModelError, match="no more than 3 terms"):
        bm.Model(bm.BEKK("full", terms=4)).qml(two())
    model = bm.Model(bm.DAMGARCH((0.5,), dates=2), **PLAIN)
    fit = model.fix(two().iloc[:, 0], GARCH | {"psi": 0.0})
    with pytest.raises(bm.ModelError, match="several dates"):
        fit.moment_condition()


def test_plots_set_sample_statistics_and_other_fits_beside_a_fit():
    returns = two().iloc[:300]
    fit = CCC.fix(returns, GARCH | {"corr": 0.5})
    rolled = bm.plots.rolling_correlation(fit, window=50, ax=Figure()).lines[0].get_ydata()
    assert rolled[-1] == pytest.approx(returns.iloc[-50:].corr().iloc[0, 1])
    other = CCC.fix(returns, {"omega": 0.2, "alpha": 0.2, "beta": 0.8, "corr": 0.5})
    panels = bm.plots.variance_difference(fit, {"double": other}, ax=Figure())
    assert panels[0].lines[1].get_ydata()[-1] == pytest.approx(100)
    shift = {"tv_delta": 3.0, "tv_speed": 200, "tv_location": 0.5, "alpha": 0.0, "gamma": 0.0}
    model = bm.Model(bm.TVGJR((1,)), **PLAIN)
    fit = model.fix(model.simulate(GARCH | shift, 2000, random_seed=1), GARCH | shift)
    before, after = bm.plots.autocorrelations(fit, lags=30, ax=Figure())[0].lines
    assert before.get_ydata().mean() > 0.1 > 0.02 > abs(after.get_ydata().mean())


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ({"a": [(None, 0), (None, 0)], "b": [(-1, 1), (-1, 1)]}, "overlap"),
        ({"a": [(1, 0), (None, 0)]}, "lower bounds below"),
        ({"a": "low"}, "must hold a pair"),
    ],
)
def test_bad_partitions_are_refused(regions, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.DAMGARCH(regions=regions)
