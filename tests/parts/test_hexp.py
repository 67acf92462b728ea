"""HExp on bars: its news, its closed forms, and what a bad bar can do to it."""

from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from arch.data import sp500
from scipy import integrate, stats

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.parts import ranges
from bayes_mgarch.parts.arrays import NUMPY, Values
from tests import forecast_loops

QUIET = {"random_seed": 1, "progressbar": False}
MODEL = bm.Model(bm.HExp(), errors=bm.StudentT(), mean=bm.Zero())
PARAMS = {"omega": 0.05, "fast": 0.4, "slow": 0.25, "downside": 0.25, "nu": 7.0}
PARAMS |= {"fast_decay": 0.5, "slow_decay": 0.96, "downside_decay": 0.85}


def prices():
    return sp500.load().loc["2014":, ["Open", "High", "Low", "Close"]]


@cache
def bars():
    return bm.as_bars(prices())


def mean_under_t(function):
    law = stats.t(7, scale=np.sqrt(5 / 7))
    edges = [-np.inf, -3, -2.25, -2, 0.75, 2, 3, np.inf]
    pieces = pairwise(edges)
    return sum(integrate.quad(lambda z: function(z) * law.pdf(z), *x)[0] for x in pieces)


def test_the_variance_of_bars_follows_the_equations():
    data = bars().copy()
    data.iloc[[5, 300], 1] = [np.nan, 0.0]
    fit = MODEL.fix(data, PARAMS)
    r, v = data.to_numpy().T
    factor = state_of(fit).context[ranges.FACTOR] * np.mean(abs(r)) ** 2
    means = map(mean_under_t, (forecast_loops.capped_news(4), forecast_loops.capped_fall))
    h = forecast_loops.hexp(PARAMS, r, "sample", list(means), factor * v, cap=4)
    np.testing.assert_allclose(fit.volatility().squeeze() ** 2, h, rtol=1e-6)
    # The factor gives the capped ranges the mean of the capped squares.
    capped = [np.nanmean(np.minimum(x / h, 4)) for x in (factor * v, r**2)]
    assert capped[0] == pytest.approx(capped[1], rel=0.03)
    assert "1 of 1257 fell back on the squared return" in " ".join(fit.notes)


def test_scan_and_the_kernels_read_the_same_ranges():
    def log_density(recursion):
        graph = MODEL.to_pymc(bars().iloc[:60], recursion=recursion)
        return graph.compile_logp(mode="FAST_COMPILE")(graph.initial_point())

    assert log_density("scan") == pytest.approx(log_density("kernel"), rel=1e-9)
    assert isinstance(MODEL.to_pymc(bars()), pm.Model)


def test_the_news_is_chosen_by_the_data_or_by_name():
    closes = MODEL.fix(bars()["return"], PARAMS)
    named = bm.Model(bm.HExp("returns"), errors=bm.StudentT(), mean=bm.Zero()).fix(bars(), PARAMS)
    assert named.loglik == closes.loglik < MODEL.fix(bars(), PARAMS).loglik - 10
    with pytest.raises(bm.DataError, match="read_bars"):
        bm.Model(bm.HExp("range")).qml(bars()["return"])


def test_the_persistence_is_the_rate_at_which_forecasts_settle():
    fit = MODEL.fix(bars(), PARAMS)
    summary = fit.summary()["estimate"]
    level = summary.filter(like="long_run").item() ** 2
    gaps = fit.forecast(400, 1).variance.to_numpy()[:, 0] - level
    assert gaps[-1] / gaps[-2] == pytest.approx(summary.filter(like="persistence").item(), rel=1e-6)


def test_paths_that_draw_their_ranges_have_the_closed_forms_mean():
    ahead = MODEL.fix(bars(), PARAMS).forecast(15, 1, n_paths=100_000)
    simulated = (ahead.paths() ** 2).sum("step").mean()
    np.testing.assert_allclose(simulated, ahead.variance.to_numpy().sum(), rtol=0.01)


def test_simulated_bars_give_their_parameters_and_statistics_back():
    model = bm.Model(bm.HExp("range"), errors=bm.StudentT(), mean=bm.Zero())
    fit = model.qml(model.simulate(PARAMS, 12_000, random_seed=1))
    table = fit.summary().rename(index=lambda name: name.partition("[")[0]).loc[list(PARAMS)]
    assert (abs(table["estimate"] - pd.Series(PARAMS)) < 3.5 * table["std_error"]).all()
    found = [state_of(fit).context[name].item() for name in ranges.STATISTICS]
    found[0] *= fit.returns.abs().mean().item() ** 2
    np.testing.assert_allclose(found, [1.0, 1.0, 0.4, 0.25], atol=0.06)


@pytest.mark.parametrize("row", [400, -1])
@pytest.mark.parametrize("fault", ["zero range", "stale open", "flash crash", "high below low"])
def test_a_bad_bar_cannot_wreck_a_forecast(fault, row):
    bad = prices()
    o, h, low, c = bad.iloc[row]
    bad.iloc[row] = {
        "zero range": [c, c, c, c],
        "stale open": [bad["Close"].iloc[row - 1], h, low, c],
        "flash crash": [o, h, 0.01, c],
        "high below low": [o, low, h, c],
    }[fault]
    with np.testing.suppress_warnings() as heard:
        heard.filter(bm.DataWarning, "1 of 1257 bars")
        data = bm.as_bars(bad)
    found, usual = (MODEL.fix(x, PARAMS).forecast(10, 1).variance for x in (data, bars()))
    # The last bar can add no more than the cap, times the weight of one date.
    most = 4 * (0.4 * 0.5 + 0.25 * 0.04) * MODEL.fix(bars(), PARAMS).volatility().iloc[-1] ** 2
    assert np.all(abs(found - usual) < (0.01 * usual if row > 0 else most))


def test_ranges_are_scaled_to_the_residuals_when_the_mean_explains_much():
    data = bars()
    noise = np.random.default_rng(0).normal(size=len(data))
    signal = pd.DataFrame({"x": data["return"].squeeze() * (1 + noise)})
    model = bm.Model(bm.HExp(), mean=bm.Constant(regressors=["x"]))
    fit = model.sample(data, regressors=signal, sampler="mixture", **QUIET)
    assert fit.residuals(standardized=False).std().item() < 0.75 * data["return"].std().item()
    state = state_of(fit)
    factor = state.filter.first_states().variance[-1].mean()
    news = np.minimum(factor * data["range"] / fit.volatility() ** 2, 4).mean().item()
    assert news == pytest.approx(state.values["mean news"].mean(), rel=0.1)


def test_units_do_not_matter():
    scaled = bars() * [0.01, 1e-4]
    fit = MODEL.fix(scaled, PARAMS | {"omega": PARAMS["omega"] * 1e-4})
    np.testing.assert_allclose(100 * fit.volatility(), MODEL.fix(bars(), PARAMS).volatility())


def test_updates_and_files_keep_the_ranges(tmp_path):
    first = MODEL.fix(bars().iloc[:-30], PARAMS)
    whole = first.update(bars())
    pieces = first.update(bars().iloc[-30:-1]).update(bars().iloc[-1])
    pieces.save(tmp_path / "fit.nc")
    expected = whole.forecast(2, 1).variance
    np.testing.assert_allclose(bm.load(tmp_path / "fit.nc").forecast(2, 1).variance, expected)
    assert not np.allclose(first.update(bars()["return"]).forecast(2, 1).variance, expected, 0.01)
    # A bar that was taken in during the session is corrected by the whole one.
    early = bars().copy()
    early.iloc[-1, 1] /= 4
    np.testing.assert_allclose(first.update(early).update(bars()).forecast(2, 1).variance, expected)


def test_the_posterior_is_stationary_and_sees_leverage_and_beats_gjr():
    posterior = bm.Model.named("forecast").sample(bars(), sampler="mixture", **QUIET)
    assert posterior.idata.posterior["persistence"].max() < 1
    assert posterior.asymmetry(**QUIET).set_index("hypothesis").loc["leverage", "log_bf"] > 3
    rival = bm.Model().sample(bars(), sampler="mixture", **QUIET)
    assert bm.compare({"gjr": rival, "hexp": posterior}).index[0] == "hexp"


def test_out_of_sample_the_range_beats_closes_which_beat_gjr():
    data = bm.as_bars(sp500.load().loc["2008":])
    runs = [(bm.Model.named("forecast"), data), (bm.Model.named("forecast"), data["return"])]
    runs.append((bm.Model(), data))
    scores = [bm.backtest(m, x, 1500, 500, **QUIET).log_score.mean() for m, x in runs]
    assert scores == sorted(scores, reverse=True)


def test_each_asset_reads_its_own_ranges():
    halves = {"A": bars().iloc[:600], "B": bars().iloc[600:1200].set_axis(bars().index[:600])}
    panel = pd.concat({k: x.droplevel(1, axis=1) for k, x in halves.items()}, axis=1)
    fits = bm.fit_each(MODEL, panel.swaplevel(axis=1), method="qml", progressbar=False)
    for name, own in halves.items():
        assert fits[name].loglik == pytest.approx(MODEL.qml(own).loglik)


def test_realized_garch_takes_bars_with_a_zero_range_and_refuses_a_volatility():
    model = bm.Model(bm.RealizedGARCH(), errors=bm.Normal())
    data = bars().copy()
    data.iloc[100, 1] = 0.0
    found, usual = (model.qml(x).params["beta"] for x in (data, bars()))
    assert found == pytest.approx(usual, abs=0.01)
    volatility = bm.range_volatility(prices()).iloc[1:]
    with pytest.raises(bm.DataError, match="is a standard deviation"):
        model.qml(pd.concat([bars()["return"], volatility], axis=1))
    assert model.qml(pd.concat([bars()["return"], volatility**2], axis=1)).converged


def test_very_many_draws_have_the_moments_of_a_few():
    nu = np.linspace(3, 12, 600_000)
    many, few = (
        bm.HExp("returns").shock_moments(
            Values(NUMPY, {"scale": np.ones(1), "nu": x}), bm.StudentT()
        )
        for x in (nu, nu[::200_000])
    )
    np.testing.assert_allclose(many["mean fall"][::200_000], few["mean fall"], rtol=1e-12)
