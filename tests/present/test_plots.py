import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from statsmodels.tsa.stattools import acf

import bayes_mgarch as bm
from bayes_mgarch.present.plots.parameters import _select
from bayes_mgarch.present.plots.paths import overview
from tests import datasets
from tests.cases import case

plots = bm.plots
SYSTEM = {
    "omega": [0.1, 0.1],
    "alpha": [[0.1, 0.05], [0.02, 0.1]],
    "beta": [[0.8, 0.0], [0.05, 0.6]],
}


def given(n=None, n_dates=60, **parts):
    chosen = case(n, errors=bm.Normal(), **parts)
    return chosen.fix(chosen.returns(n_dates))


def heights(ax, line=-1):
    return np.asarray(ax.lines[line].get_ydata())


def title(ax):
    return ax.get_title("left")


def extent(band):
    values = band.get_paths()[0].vertices[:, 1]
    return values.min(), values.max()


@pytest.fixture(scope="module")
def posterior():
    return bm.Model().sample(datasets.sp500().iloc[-1000:], random_seed=1, progressbar=False)


@pytest.fixture(scope="module")
def vector():
    return given(2, variance=bm.VectorGARCH(), correlation=bm.DCC())


@pytest.fixture(scope="module")
def ten():
    returns = pd.DataFrame(np.random.default_rng(0).standard_normal((80, 10))).add_prefix("s")
    params = {"mu": 0, "omega": 0.1, "alpha": 0.002 + 0.05 * np.eye(10), "beta": 0.8 * np.eye(10)}
    model = bm.Model(bm.VectorGARCH(), bm.CCC(), bm.Normal())
    return model.fix(returns, params | {"corr": 0.3 + 0.7 * np.eye(10)})


def test_volatility_lies_in_its_band_over_the_returns(posterior):
    ax = plots.volatility(posterior, ax=Figure())
    np.testing.assert_array_equal(heights(ax, 0), posterior.returns.iloc[:, 0].abs())
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), posterior.returns.index)
    # The plot uses 500 of the draws, whose means have errors of under 1%.
    np.testing.assert_allclose(heights(ax), posterior.volatility().iloc[:, 0], rtol=0.03)
    low, high = extent(ax.collections[0])
    assert low < heights(ax).min() < heights(ax).max() < high
    assert 0 == ax.get_ylim()[0] < ax.get_ylim()[1] < 1.2 * high


def test_an_estimate_has_exact_lines_and_no_bands(vector):
    axes = plots.volatility(vector, ax=Figure())
    np.testing.assert_allclose(heights(axes[1]), vector.volatility()["B"])
    ax = plots.correlation(vector, ax=Figure())
    np.testing.assert_allclose(heights(ax), vector.correlation()[:, 0, 1], atol=1e-9)
    assert not ax.collections


def test_a_realized_variance_is_drawn_in_its_own_units():
    fit = given(2, variance=bm.HEAVY(), correlation=bm.CCC())
    returns, realized = plots.volatility(fit, ax=Figure())
    np.testing.assert_allclose(heights(returns), fit.volatility()["A"])
    np.testing.assert_allclose(heights(realized), fit.volatility()["B"] ** 2)


def test_plots_use_the_axes_that_they_are_given_or_else_pyplot(vector):
    axes = Figure().subplots(2)
    assert list(plots.volatility(vector, ax=axes)) == list(axes)
    with pytest.raises(bm.ModelError, match="needs 2 matplotlib Axes"):
        plots.volatility(vector, ax=axes[0])
    ax = plots.volatility(vector, "B")
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


def test_the_overview_leaves_global_state_alone(vector):
    before = pyplot.get_fignums(), matplotlib.rcParams.copy()
    assert len(overview(vector).axes) == 3
    assert (pyplot.get_fignums(), matplotlib.rcParams.copy()) == before


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(60),
        pd.period_range("2001-01", periods=60, freq="M"),
        pd.date_range("2001-01-01", periods=60, tz="Asia/Tokyo"),
    ],
    ids=["positions", "periods", "zoned"],
)
def test_any_index_and_any_name_can_be_drawn(index):
    chosen = case(variance=bm.TVGJR(), errors=bm.Normal())
    returns = chosen.returns(60).set_axis(index).set_axis([r"US$ \frac{ in C$"], axis=1)
    ax = plots.long_run_volatility(chosen.fix(returns), ax=Figure())
    ax.figure.savefig(io.BytesIO(), dpi=20)  # As mathematics, the name would not parse.
    assert title(ax).startswith(r"US\$ \frac{ in C\$")


def test_each_series_shows_its_own_transitions():
    fit = given(2, variance=bm.TVGJR({"A": (2,), "B": ()}), correlation=bm.CCC())
    moving, still = plots.long_run_volatility(fit, ax=Figure())
    table = fit.summary()["estimate"]
    level = table["omega[A]"] / (1 - table["persistence[A]"])
    np.testing.assert_allclose(heights(moving, 0), np.sqrt(level * fit.path("g")["A"]))
    marks = [line.get_xdata()[0] for line in moving.lines[1:]]
    assert marks == list(fit.transition_dates()["date"])
    assert len(still.lines) == 1


def test_a_matrix_is_labelled_from_source_to_target(vector):
    fit = given(2, variance=bm.DAMGARCH(), correlation=bm.CCC())
    ax = plots.path(fit, "G", ax=Figure())[1]
    assert title(ax) == "B → A"
    np.testing.assert_allclose(heights(ax), fit.path("G").sel(series="A", series_aux="B"))
    ax = plots.impulse_response(vector, 5, ax=Figure())[2]
    assert title(ax) == "A → B"
    expected = vector.impulse_response(5).sel(series="B", series_aux="A")
    np.testing.assert_allclose(heights(ax, 0), expected)


def test_news_impact_shows_only_the_series_that_move(vector):
    ax = plots.news_impact(vector, "B", ax=Figure())
    np.testing.assert_allclose(heights(ax, 0), vector.news_impact("B").sel(series="A"))
    plots.news_impact(given(2, correlation=bm.CCC()), label="alone", ax=ax)
    assert [each.get_text() for each in ax.get_legend().get_texts()] == ["A", "B", "alone"]
    assert len({line.get_color() for line in ax.lines}) == 3


def test_a_surface_puts_the_first_shock_along_the_horizontal_axis():
    fit = given(2, correlation=bm.CCC())
    ax = plots.news_surface(fit, ax=Figure())[0]
    assert "shock to A" in ax.get_xlabel()
    # Without spillovers, A's contours are upright: each spans all of B's shocks.
    bands = [each.vertices for each in ax.collections[0].get_paths() if len(each.vertices)]
    assert {np.ptp(each[:, 1]) for each in bands} == {8.0}
    assert "correlation" in title(plots.news_surface(fit, of="correlation", ax=Figure()))


def test_ten_series_share_panels(ten):
    ax = plots.correlation(ten, ax=Figure())
    assert len(ax.lines) == 45 + 1
    np.testing.assert_allclose(heights(ax), 0.3)
    assert [len(each.lines) for each in plots.impulse_response(ten, 2, ax=Figure())] == [11] * 10


def test_qml_on_a_boundary_has_no_normal_curve(posterior):
    estimate = posterior.model.qml(posterior.returns.iloc[:, 0])
    table = estimate.summary()
    names = ["alpha", "gamma"]
    axes = plots.compare_qml(posterior, names, estimate=estimate, ax=Figure())
    for name, ax in zip(names, axes, strict=True):
        assert ax.lines[0].get_xdata()[0] == table.loc[name, "estimate"]
        assert bool(len(heights(ax))) != table.loc[name, "on_boundary"]
    peak = 1 / (np.sqrt(2 * np.pi) * table.loc["gamma", "std_error"])
    assert heights(axes[1]).max() == pytest.approx(peak, rel=0.01)


def test_a_prior_keeps_its_height_outside_its_bulk(posterior):
    ax = plots.prior_posterior(posterior, "asymmetry", ax=Figure())
    # It is uniform on (-1, 1), of which the panel shows a part.
    assert ax.patches[1].get_data().values.mean() == pytest.approx(0.5, rel=0.05)


def test_bayes_factors_are_bars_in_the_order_of_the_table():
    table = pd.DataFrame({"hypothesis": ["a", "b"], "series": [0, "all"], "log_bf": [90, -2.0]})
    ax = plots.bayes_factors(table, ax=Figure())
    assert [bar.get_width() for bar in ax.containers[0]] == [90, -2]
    assert [each.get_text() for each in ax.get_yticklabels()] == ["a: 0", "b: all"]
    assert ax.get_xlim()[0] < -2 < 90 < ax.get_xlim()[1]


def test_spillovers_are_grouped_by_target(vector):
    ax = plots.spillovers(vector, "A", ax=Figure())
    assert list(ax.lines[0].get_xdata()) == [vector.params["alpha"][0, 1]]


@pytest.mark.parametrize(("horizon", "of"), [(1, "returns"), (4, "volatility")])
def test_a_fan_spans_the_predictive_quantiles(vector, horizon, of):
    forecast = vector.forecast(horizon, 1, n_paths=500)
    ax = plots.forecast(forecast, "B", of=of, history=7, ax=Figure())
    expected = forecast.quantile(0.025, of)["B"].min(), forecast.quantile(0.975, of)["B"].max()
    assert extent(ax.collections[0]) == pytest.approx(expected)
    assert len(heights(ax, 0)) == 7


def test_hits_are_marked():
    returns = datasets.sp500().iloc[-1200:]
    result = bm.backtest(bm.Model.named("garch"), returns, 1000, 200, "qml", progressbar=False)
    ax = plots.value_at_risk(result, 0.05, ax=Figure())
    hits = result.hits(0.05).iloc[:, 0]
    np.testing.assert_array_equal(heights(ax), returns.iloc[1000:][hits])
    assert f"hits {hits.sum()}, expected 10.0" in title(ax)


def test_residual_autocorrelations_are_statsmodels(vector):
    ax = plots.residuals(vector, "B", lags=5, ax=Figure())[2]
    found = [segment[1, 1] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(found, acf(vector.residuals(standardized=True)["B"] ** 2)[1:6])


@pytest.mark.parametrize("extra", [{}, {"gamma": [[0.1, -0.04], [0.0, 0.1]]}])
def test_the_region_is_that_of_check_nonnegativity(extra):
    grid, params = np.linspace(-0.21, 0.3, 8), SYSTEM | extra
    limits = {"xlim": (grid[0], grid[-1]), "ylim": (grid[0], grid[-1]), "points": len(grid)}
    ax = plots.admissible_region(params, ("beta", 0, 1), ("beta", 1, 0), **limits, ax=Figure())
    kinds = ax.collections[0].get_array()
    for (i, j), kind in np.ndenumerate(kinds):
        beta = np.array([[0.8, grid[j]], [grid[i], 0.6]])
        holds = bm.check_nonnegativity(**params | {"beta": beta}).holds
        assert kind == holds * (1 + (beta.min() >= 0))
    assert {0, 2} <= set(kinds.ravel())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: plots.volatility(fit.model), "takes the result of sample"),
        (lambda fit: plots.volatility(fit, "Z"), "Unknown series 'Z'"),
        (lambda fit: plots.volatility(fit, []), "at least one series"),
        (plots.correlation, "at least 2 series"),
        (plots.news_surface, "at least 2 series"),
        (plots.long_run_volatility, "Fit TVGJR"),
        (lambda fit: plots.path(fit, "G"), "Unknown path"),
        (plots.compare_qml, r"result of sample\(\), and was given Estimate"),
        (plots.prior_posterior, r"result of sample\(\), and was given Estimate"),
        (plots.forecast, r"result of forecast\(\)"),
        (plots.value_at_risk, r"result of backtest\(\)"),
        (lambda fit: plots.bayes_factors(fit.summary()), "no Bayes factors"),
        (lambda fit: plots.residuals(fit, lags=60), "fewer than the 60 dates"),
        (lambda _: plots.admissible_region(SYSTEM, ("beta", 2, 0), ("omega", 0)), "no entry"),
        (lambda _: plots.admissible_region(SYSTEM, "beta", ("omega", 0)), "Name an entry"),
    ],
)
def test_what_cannot_be_drawn_is_refused_before_a_figure_opens(call, message):
    before = pyplot.get_fignums()
    with pytest.raises(bm.ModelError, match=message):
        call(given())
    assert pyplot.get_fignums() == before


def test_a_fan_is_labelled_by_date(posterior):
    ahead = posterior.forecast(5, 1, n_paths=500)
    label = plots.forecast(ahead, ax=Figure()).xaxis.get_major_formatter()
    assert (label(0), label(5)) == tuple(
        str(x[-1].date()) for x in (posterior.returns.index, ahead.dates)
    )


def test_every_parameter_has_a_panel_before_any_has_two():
    names = [f"{name}[{k}]" for name in ("mu", "omega", "beta") for k in range(9)] + ["dcc_a", "nu"]
    assert _select(6, names, names) == ["mu[0]", "mu[1]", "omega[0]", "beta[0]", "dcc_a", "nu"]


def test_weights_are_stacked_lines_or_bars(vector):
    weights = vector.risk_parity_weights()
    assert len(plots.weights(weights, ax=Figure()).collections) == 2
    short = plots.weights(weights - [1, 0], ax=Figure())
    np.testing.assert_allclose(heights(short, 0), weights["A"] - 1)
    bars = plots.weights(weights.iloc[-1], ax=Figure()).patches
    assert sorted(bar.get_height() for bar in bars) == sorted(weights.iloc[-1])
