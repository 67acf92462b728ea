"""The synchronised mean: which terms are on, its likelihood, and what is built on it."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.commands.cli import main
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.model.catalogue import ready_made
from bayes_mgarch.model.spec import names_mean, prepared
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.synchrony import synchronized
from bayes_mgarch.model.table import Table
from tests import datasets
from tests.portfolios.world import THREE, world

TERMS = ("lead", "catch_up", "closed_variance")
PLAIN = bm.Model(bm.GARCH(), bm.CCC(), bm.Normal())
#: The world has no volatility clustering, so these keep the estimates away from a ridge.
STEADY = replace(PLAIN, fixed={"alpha": 0.02, "beta": 0.5})
VALUES = {"mu": 0.02, "omega": 0.2, "alpha": 0.1, "beta": 0.75, "corr": 0.4}
VALUES |= {"lead": [0.9, 1.1, 0], "catch_up": [0.8, 0, 1.2], "closed_variance": [0.3, 0.5, 0]}


@pytest.fixture(scope="module")
def returns():
    return world(THREE, 10_000, holidays=0.05)


@pytest.fixture(scope="module")
def estimate(returns):
    return STEADY.qml(returns)


def terms_on(fit):
    summary = fit.summary().index
    return {x: [name for name in fit.returns if f"{x}[{name}]" in summary] for x in TERMS}


def plain_loop(returns, p):
    """Give each date's log density and the next date's means, for GARCH, CCC and normal errors."""
    r = returns.to_numpy()
    n = r.shape[1]
    late, missed, closed, h = np.zeros(n), np.zeros(n), np.zeros(n), np.ones(n)
    logs = []
    for row in r:
        seen = ~np.isnan(row)
        e = row - p["mu"] - p["lead"] * late - p["catch_up"] * missed
        factor = 1 + p["closed_variance"] * closed
        sd = np.sqrt(h * factor)[seen]
        covariance = p["corr"][np.ix_(seen, seen)] * np.outer(sd, sd)
        logs.append(stats.multivariate_normal.logpdf(e[seen], cov=covariance))
        h = np.where(seen, p["omega"] + p["alpha"] * e**2 / factor + p["beta"] * h, h)
        s = p["news_covariance"]
        news = s[:, seen] @ np.linalg.solve(s[np.ix_(seen, seen)], (row - late - missed)[seen])
        missed = np.where(seen, 0, missed + late + news)
        closed = np.where(seen, 0, closed + 1)
        late = p["lead_weights"] @ news + p["lead_decay"] * late
    mean = p["mu"] + p["lead"] * late + p["catch_up"] * missed
    return np.array(logs), mean, h * (1 + p["closed_variance"] * closed)


@pytest.mark.parametrize("errors", [bm.Normal(), bm.Copula(bm.Normal(), "normal")])
def test_the_likelihood_and_the_next_step_are_those_of_a_plain_loop(errors):
    data = world(THREE, 300, holidays=0.15)
    data.iloc[-2:, 0] = np.nan
    fit = replace(PLAIN, errors=errors, start=1.0).fix(data, VALUES)
    logs, mean, variance = plain_loop(data, fit.params)
    assert fit.loglik == pytest.approx(logs.sum(), abs=1e-6)
    ahead = fit.forecast(1)
    assert_allclose(ahead.mean.loc[1], mean)
    assert_allclose(ahead.variance.loc[1], variance)


@pytest.mark.parametrize(
    ("variance", "holidays"),
    [(bm.GJR(), 0.15), (bm.BEKK(), 0)],
)
def test_the_graph_by_scan_equals_that_by_kernels(variance, holidays):
    data = world({"A": 6, "B": 23}, 200, holidays=holidays)
    model = bm.Model(variance, errors=bm.Normal())
    found = []
    for recursion in ("scan", "kernel"):
        graph = model.to_pymc(data, recursion=recursion)
        point = graph.initial_point()
        functions = (
            graph.compile_logp(mode="FAST_COMPILE"),
            graph.compile_dlogp(mode="FAST_COMPILE"),
        )
        found.append(np.hstack([function(point) for function in functions]))
        assert "lead" in graph.named_vars
        assert ("closed_variance" in graph.named_vars) == bool(holidays)
    assert_allclose(*found, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    "variance", [bm.GJR(), bm.EGARCH(), bm.FIGARCH(20), bm.MarkovSwitching(), bm.ComponentGARCH()]
)
def test_a_forecast_equals_the_path_once_the_date_is_added(variance):
    data = world({"A": 6, "B": 23}, 300, holidays=0.1)
    data.iloc[-3:-1, 0] = np.nan
    model = bm.Model(variance, bm.CCC(), bm.Normal())
    structure = Structure.of(model, prepared(model, data))
    table = Table(structure, False)
    guess = table.guess(structure.context())
    values = {name: guess[name] for name in table.coefficients}
    fit = model.fix(data[:-1], values | {"lead": 0.9, "catch_up": 1.1, "closed_variance": 0.4})
    ahead, later = fit.forecast(1), fit.update(data)
    assert_allclose(ahead.variance.loc[1], later.volatility().iloc[-1] ** 2, rtol=1e-8)
    assert_allclose(ahead.mean.loc[1], (data - later.residuals()).iloc[-1], rtol=1e-8)


def test_the_terms_are_those_of_the_world(estimate):
    assert terms_on(estimate) == {
        "lead": ["Tokyo", "London"],
        "catch_up": list(THREE),
        "closed_variance": list(THREE),
    }
    assert isinstance(estimate.model.mean, bm.Synchronized)
    assert any("lead for Tokyo, London" in note for note in estimate.notes)
    errors = estimate.std_errors()["catch_up"]
    assert (np.abs(estimate.params["catch_up"] - 1) < 3 * errors).all()
    z = estimate.residuals(standardized=True)
    assert (z[z.shift().isna()] ** 2).mean().mean() == pytest.approx(1, abs=0.1)


def test_the_cumulative_covariance_is_the_worlds(estimate):
    """Two markets share all the hours of ten days, less those between their closes."""
    hours = np.array(list(THREE.values()))
    ahead = estimate.forecast(20, random_seed=1)
    found = ahead.cumulative_covariance
    added = (found.sel(step=20) - found.sel(step=10)).to_numpy() / 10
    assert_allclose(added, 1 + 0.36 * np.eye(3), atol=0.13)
    shared = 1 - np.abs(hours[:, None] - hours) / 24 + 0.36 * np.eye(3)
    assert_allclose(ahead.covariance.sel(step=10), shared, atol=0.08)


@pytest.mark.parametrize(
    ("mean", "extra"),
    [
        (bm.Synchronized(), {x: VALUES[x] for x in TERMS}),
        (bm.ARMA(), {"ar": 0.6, "ma": -0.1}),
        (bm.Constant(premium="volatility"), {"premium": 1.5}),
    ],
)
def test_moments_are_those_of_the_paths_over_holidays(mean, extra):
    data = world(THREE, 258, holidays=0.1)
    values = {name: x for name, x in VALUES.items() if name not in TERMS} | extra
    calendars = dict(zip(THREE, ("XTKS", "XLON", "XNYS"), strict=True))
    ahead = replace(PLAIN, mean=mean).fix(data, values).forecast(8, 1, calendars=calendars)
    paths = ahead.paths().to_numpy()
    assert (ahead.variance == 0).sum().tolist() == [3, 1, 0]
    assert_allclose(ahead.mean, paths.mean(axis=0), atol=0.02)
    assert_allclose(ahead.variance, paths.var(axis=0), rtol=0.03)
    for found, x in ((ahead.covariance, paths), (ahead.cumulative_covariance, paths.cumsum(1))):
        for step in range(8):
            expected = np.cov(x[:, step].T)
            assert_allclose(found[step], expected, atol=0.02 * expected.max())


def test_a_stress_reaches_the_earlier_markets_on_the_next_date(estimate):
    ahead = estimate.forecast(3, random_seed=1)
    moved = (ahead.stress({"New York": -5.0}).mean - ahead.mean).sum()
    assert_allclose(moved[["Tokyo", "London"]], -5 / 1.36, rtol=0.15)


@pytest.mark.parametrize("name", ["dji30ret.csv", "stata_stocks.csv", "us_stocks_460.csv.gz"])
@pytest.mark.parametrize("n_dates", [250, 1000, None])
def test_no_term_is_on_in_one_market(name, n_dates):
    table = datasets.reference(name).select_dtypes("float")
    for start in range(0, len(table) - (n_dates or 0), n_dates or len(table)):
        data = Returns(table.iloc[start : start + (n_dates or len(table))])
        assert synchronized(bm.Model(mean=bm.Synchronized()), data).timing is None


@pytest.mark.parametrize("n_each", [3, 10])
def test_german_stocks_follow_american_ones(n_each):
    """No pair of single stocks shows this lag clearly."""
    tables = (datasets.reference(f"ohlc/{x}_stocks.csv.gz") for x in ("german", "us"))
    prices = [x.pivot(columns="name", values="close").iloc[:, :n_each] for x in tables]
    logs = np.log(pd.concat(prices, axis=1, sort=True).loc["2005":"2018"])
    data = Returns(logs.apply(lambda column: column.dropna().diff()).dropna(how="all"))
    on = synchronized(bm.Model(), data).links.terms[0]
    assert on.tolist() == [True] * n_each + [False] * n_each


def test_one_market_has_the_results_of_a_constant_mean():
    data = datasets.indices()[-500:]
    fits = [replace(PLAIN, mean=mean).qml(data) for mean in (bm.Constant(), bm.Synchronized())]
    for fit in (fits[1], PLAIN.qml(data)):
        pd.testing.assert_frame_equal(fit.summary(), fits[0].summary(), check_exact=True)
        assert fit.forecast(3, 1).paths(50).equals(fits[0].forecast(3, 1).paths(50))


def test_values_that_are_merely_missing_turn_no_term_on():
    data = world({"A": 23, "B": 23})
    data = data.mask(np.random.default_rng(0).random(data.shape) < [0.1, 0])
    assert not set(TERMS) & STEADY.qml(data).params.keys()


def test_undated_series_and_earlier_model_files_keep_a_constant_mean(returns, tmp_path):
    assert "lead" not in STEADY.qml(returns.to_numpy()).params
    assert "lead" in pickle.loads(pickle.dumps(STEADY)).qml(returns).params
    text = 'variance = "GARCH"\ncorrelation = "CCC"\nerrors = "Normal"\n'
    text += "fixed = { alpha = 0.02, beta = 0.5 }"
    for heading, has_lead in {
        "": False,
        "format_version = 1": False,
        "format_version = 2": True,
    }.items():
        (tmp_path / "model.toml").write_text(f"{heading}\n{text}")
        assert (
            "lead" in bm.Model.from_file(tmp_path / "model.toml").qml(returns).params
        ) == has_lead
    for name in ready_made():
        model = bm.Model.named(name)
        assert names_mean(model)
        assert isinstance(model.mean, bm.Synchronized) == (name in ("portfolio", "forecast"))


def test_fixed_values_turn_terms_off_and_on(returns):
    fixed = {**STEADY.fixed, "lead": {"London": 0, "New York": 0.5}, "closed_variance": 0}
    fit = replace(STEADY, fixed=fixed).qml(returns, "two-step")
    assert fit.params["lead"][1:].tolist() == [0, 0.5]
    assert "closed_variance" not in fit.params
    values = {name: x for name, x in VALUES.items() if name not in TERMS}
    constant = replace(PLAIN, mean=bm.Constant()).fix(returns, values)
    assert replace(PLAIN, mean=bm.Synchronized()).fix(returns, values).loglik == constant.loglik


def test_the_results_do_not_depend_on_units_or_the_order_of_the_columns(returns, estimate):
    other = STEADY.qml((returns * [0.01, 1, 7]).iloc[:, ::-1])
    for name in TERMS:
        assert_allclose(other.params[name][::-1], estimate.params[name], atol=0.01)


def test_params_give_the_same_fit_and_simulate_the_same_lags(returns, estimate):
    assert STEADY.fix(returns, estimate.params).loglik == pytest.approx(estimate.loglik)
    drawn = STEADY.simulate(estimate.params, 5000, random_seed=1)
    assert drawn[0].corr(drawn[2].shift()) == pytest.approx(17 / 24 / 1.36, abs=0.04)
    with pytest.raises(bm.ModelError, match="needs lead_weights"):
        PLAIN.simulate(VALUES, 10)
    with pytest.raises(bm.ModelError, match="would never fade"):
        PLAIN.simulate(VALUES | {"lead_weights": 2 * np.eye(3)}, 10)


def test_updates_files_and_corrections_keep_the_weights(returns, tmp_path):
    first = STEADY.qml(returns[:1000])
    whole = STEADY.fix(returns[:1100], first.params)
    wrong = returns[:1050].copy()
    wrong.iloc[-20] += 0.5
    first.update(wrong).save(tmp_path / "fit.nc")
    with pytest.warns(bm.DataWarning, match="revises"):
        corrected = bm.load(tmp_path / "fit.nc").update(returns[:1100], revised="accept")
    for fit in (first.update(returns[:1001]).update(returns[:1100]), corrected):
        assert_allclose(fit.residuals(), whole.residuals())
        assert_allclose(fit.forecast(2, 1).mean, whole.forecast(2, 1).mean)


def test_a_backtest_reads_no_later_date(returns):
    changed = returns[:620].copy()
    changed.iloc[610:] *= -2
    one, other = (
        bm.backtest(STEADY, x, 600, 20, "two-step", progressbar=False)
        for x in (returns[:620], changed)
    )
    assert_allclose(one.mean[:11], other.mean[:11])
    assert one.mean["Tokyo"].corr(returns["New York"].shift()) > 0.7


@pytest.mark.parametrize("method", ["joint", "staged"])
def test_posteriors_agree_with_the_estimate(returns, method, tmp_path):
    returns = returns[:3000]
    estimate = STEADY.qml(returns, method.replace("staged", "two-step"))
    posterior = STEADY.sample(returns, method=method, random_seed=1, progressbar=False)
    rows = posterior.compare_qml(estimate).filter(regex="lead|catch_up", axis=0)
    assert len(rows) == 5
    assert (np.abs(rows["mean"] - rows["qml"]) < 1.5 * rows["sd"]).all()
    posterior.save(tmp_path / "fit.nc")
    ahead = bm.load(tmp_path / "fit.nc").forecast(3, 1)
    assert_allclose(ahead.mean, estimate.forecast(3, 1).mean, atol=0.1)


def test_a_backtest_keeps_a_term_off_while_a_series_is_left_out(returns):
    data = returns[:620].assign(late=returns["London"].iloc[610:620] * -1)
    model = replace(STEADY, fixed={**STEADY.fixed, "lead": 0, "catch_up": 0})
    found = bm.backtest(model, data, 600, 20, "two-step", progressbar=False)
    assert np.ptp(found.mean["Tokyo"].dropna()) < 1e-12


def test_many_series_in_two_zones():
    closes = {
        f"{zone}{k}": hour for zone, hour in {"east": 6, "west": 23}.items() for k in range(18)
    }
    data = world(closes, 700, holidays=0.02)
    fit = STEADY.qml(data[:-5], "two-step").update(data)
    assert terms_on(fit)["lead"] == list(closes)[:18]
    ahead = fit.forecast(5, random_seed=1)
    hedged = np.repeat([1 / 18, -1 / 18], 18)
    variance = ahead.cumulative_covariance[-1].to_numpy() @ hedged @ hedged
    assert variance == pytest.approx(
        (ahead.paths().sum("step").to_numpy() @ hedged).var(), rel=0.05
    )
    # Only the hours after the east's last close are not hedged, and each market's own moves.
    assert variance == pytest.approx(17 / 24 + 5 * 0.36 / 9, rel=0.2)


def test_the_command_line_synchronises_unless_a_model_is_named(returns, tmp_path):
    (100 * np.exp(returns[:800].cumsum() / 100)).to_csv(tmp_path / "prices.csv", index_label="date")
    spreads = []
    for flags in ([], ["--model", "skewt-gjr"]):
        arguments = [str(tmp_path / "prices.csv"), "--method", "two-step", "--out", str(tmp_path)]
        main(["forecast", *arguments, "--calendars", "Tokyo=XTKS", "XNYS", *flags])
        spreads.append(np.ptp(pd.read_csv(tmp_path / "forecast.csv")["mean"][:2]))
    assert spreads[0] > 0.01
    assert spreads[1] == 0
