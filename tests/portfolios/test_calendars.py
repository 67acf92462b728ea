"""A series moves only on the steps on which it trades, and a book whenever a holding does."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm

MODEL = bm.Model(bm.GARCH(), bm.CCC(), bm.Normal(), bm.Zero())
UNIT = {"omega": 1, "alpha": 0, "beta": 0, "corr": 0.2}
Z = stats.norm.isf(0.01)


def noise(days, names=("coin", "stock")):
    values = np.random.default_rng(0).standard_normal((len(days), len(names)))
    return pd.DataFrame(values, days, list(names))


@pytest.fixture(scope="module")
def until_friday():
    returns = noise(pd.date_range("2019-01-01", "2020-12-11"))
    returns.loc[returns.index.day_of_week > 4, "stock"] = np.nan
    return returns


def test_a_stock_stands_still_at_weekends(until_friday):
    ahead = MODEL.fix(until_friday, UNIT).forecast(10, random_seed=1)
    is_open = ahead.dates.day_of_week < 5
    assert ahead.dates.equals(pd.date_range("2020-12-12", periods=10))
    assert_allclose(ahead.variance["stock"], is_open)
    expected = Z * np.sqrt(is_open.cumsum())
    assert_allclose(ahead.value_at_risk(0.01, cumulative=True)["stock"], expected, rtol=0.02)
    assert_allclose(ahead.value_at_risk(0.01, [0, 1], cumulative=True), expected, rtol=0.02)
    assert ahead.value_at_risk(0.01, [1, 1])[1] == pytest.approx(Z)
    assert_allclose(ahead.risk([0, 100], 0.01, "percent log")["value_at_risk"], expected, rtol=0.05)
    assert_allclose(ahead.cumulative_covariance[-1], [[10, 1.2], [1.2, 6]])
    assert_allclose(ahead.correlation[:, 0, 1], 0.2)
    assert not np.signbit(ahead.value_at_risk(0.01)).any(axis=None)


def test_a_book_that_is_closed_throughout_has_no_risk(until_friday):
    ahead = MODEL.fix(until_friday, UNIT).forecast(2, random_seed=1)
    assert not ahead.risk([0, 100], 0.01, "percent log").to_numpy().any()
    assert not ahead.contributions([0, 100], 0.01, "percent log").to_numpy().any()


def test_the_variance_rests_while_a_series_is_closed(until_friday):
    values = {"omega": 0.3, "alpha": 0.1, "beta": 0.6}
    ahead = MODEL.fix(until_friday, values | {"corr": 0.2}).forecast(10, random_seed=1)
    alone = replace(MODEL, correlation=None).fix(until_friday["stock"].dropna(), values)
    own = ahead.variance["stock"][ahead.dates.day_of_week < 5]
    assert_allclose(own, alone.forecast(6).variance["stock"])


def test_a_stress_of_a_closed_series_brings_its_session_forward(until_friday):
    ahead = MODEL.fix(until_friday, UNIT).forecast(3, random_seed=1)
    assert_allclose(ahead.stress({"stock": -5.0}).mean.loc[1], [-1, -5], atol=0.02)
    assert_allclose(ahead.stress({"stock": -5.0}).variance["stock"], 0, atol=1e-9)
    assert_allclose(ahead.stress({"coin": -5.0}).mean.loc[1], [-5, 0], atol=1e-9)
    assert ahead.covar("stock").loc["coin", "delta_covar"] == pytest.approx(0.329, abs=0.03)


def test_exchanges_give_the_holidays():
    returns = noise(pd.bdate_range("2022", "2023-12-22"), ["DAX", "Nikkei"])
    calendars = {"DAX": "XFRA", "Nikkei": "xtks"}
    ahead = MODEL.fix(returns, UNIT).forecast(8, random_seed=1, calendars=calendars)
    days = ahead.dates.day.to_numpy()
    assert days[ahead.variance["DAX"] > 0].tolist() == [27, 28, 29, 2, 3, 4]
    assert days[ahead.variance["Nikkei"] > 0].tolist() == [25, 26, 27, 28, 29, 4]
    tied = replace(MODEL, mean=bm.VAR()).fix(returns, UNIT | {"mu": 0, "ar": 0.1})
    assert tied.forecast(4, calendars=calendars).dates.day.tolist() == [27, 28, 29, 4]
    alone = replace(MODEL, correlation=None).fix(
        returns["DAX"], {"omega": 1, "alpha": 0, "beta": 0}
    )
    assert alone.forecast(2, calendars="XFRA").dates.day.tolist() == [27, 28]


@pytest.mark.parametrize(
    ("calendars", "message"),
    [
        ({"stock": "XFRAA"}, "exchange 'XFRAA'.*XFRA"),
        ({"stok": "XFRA"}, "series in calendars.*stock"),
        ("XNYS", "coin traded seven days a week"),
        (["XFRA"], "an exchange by series"),
    ],
)
def test_bad_calendars_are_refused(until_friday, calendars, message):
    with pytest.raises(bm.ModelError, match=message):
        MODEL.fix(until_friday, UNIT).forecast(2, calendars=calendars)


def test_calendars_need_daily_dates_that_the_exchange_knows():
    weekly = MODEL.fix(noise(pd.date_range("2020", periods=60, freq="W-FRI")), UNIT)
    with pytest.raises(bm.ModelError, match="needs daily returns"):
        weekly.forecast(2, calendars="XNYS")
    with pytest.raises(bm.ModelError, match="does not know the holidays of XSHG"):
        MODEL.fix(noise(pd.bdate_range("2090", periods=60)), UNIT).forecast(2, calendars="XSHG")


def test_a_book_is_scored_whenever_a_holding_trades():
    returns = noise(pd.bdate_range("2020", periods=260), ["A", "B", "C"])
    returns.iloc[[210, 220], 1] = returns.iloc[220, 0] = np.nan
    model = replace(MODEL, fixed={"alpha": 0, "beta": 0})
    result = bm.backtest(model, returns, 200, 60, "qml", weights=[1, 0.5, 0], progressbar=False)
    risk = result.value_at_risk(0.01)
    assert np.flatnonzero(risk["portfolio"].isna()).tolist() == [20]
    for table in (risk, result.returns, result.variance, result.pit):
        assert table["portfolio"].iloc[10] == pytest.approx(table["A"].iloc[10])


def test_plots_do_not_break_at_weekends(until_friday):
    fit = MODEL.fix(until_friday, UNIT)
    model = replace(MODEL, fixed={"alpha": 0, "beta": 0})
    result = bm.backtest(model, until_friday, 603, 200, "qml", progressbar=False)
    panels = [
        bm.plots.value_at_risk(result, series="stock", ax=Figure()),
        bm.plots.forecast(fit.forecast(3, 1), "stock", ax=Figure()),
    ]
    for line in (line for panel in panels for line in panel.get_lines()):
        assert not np.isnan(np.asarray(line.get_ydata(), float)[2:]).any()
