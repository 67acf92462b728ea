"""MIDAS lines its slow series up by date, and never looks ahead."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from tests import family_loops

P = {"mu": 0.0, "alpha": 0.05, "gamma": 0.1, "beta": 0.8, "m": 0.1, "theta": 0.6, "w1": 1, "w2": 3}
MONTHS = pd.date_range("2000-01-01", periods=60, freq="MS")
X = pd.Series(np.random.default_rng(0).normal(size=60), MONTHS, name="x")


def model(**options):
    return bm.Model(bm.MIDAS("x", 4, **options), errors=bm.Normal())


RETURNS = model().simulate(P, 900, random_seed=1, regressors=X)[0].loc["2000-07":]


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize(
    "series",
    [
        X,
        X.set_axis(MONTHS + pd.offsets.MonthEnd()),
        X.to_period().iloc[::-1].to_frame(),
        {"x": X.resample("D").ffill().tz_localize("Asia/Tokyo")},
    ],
    ids=["starts", "ends", "periods", "daily"],
)
def test_a_date_reads_the_months_before_its_own(series, delay):
    fit = model(publication_lag=delay).fix(RETURNS, P, regressors=series)
    months = RETURNS.index.to_period("M")
    lags = np.column_stack([X.to_period()[months - delay - k] for k in range(1, 5)])
    assert_allclose(fit.path("g")[0], family_loops.midas_long_run(P, lags))


@pytest.mark.parametrize("label", ["W-SUN", "W-WED", "W-FRI", "W-SAT"])
def test_a_weekly_value_is_read_only_after_its_date(label):
    weeks = pd.Series(0.0, pd.date_range("2000-01-01", periods=250, freq=label), name="x")
    weeks.iloc[100] = 1.0
    g = model(period="W").fix(RETURNS, P, regressors=weeks).path("g")[0]
    assert 1 < ((g > g.iloc[0]).idxmax() - weeks.index[100]).days <= 8


def test_updates_and_forecasts_remember_the_lags(tmp_path):
    whole = model().fix(RETURNS, P, regressors=X)
    model().fix(RETURNS[:"2002-03-14"], P, regressors=X[:"2002-02"]).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc").update(RETURNS["2002-03-15":"2002-03-31"])
    with pytest.raises(bm.DataError, match="no value for 2002-03"):
        fit.update(RETURNS["2002-04":"2002-04"])
    with pytest.raises(bm.DataError, match="2002-02"):
        fit.update(RETURNS["2002-04":"2002-04"], regressors=X.mask(X.index == "2002-02-01", 1.0))
    later = fit.update(RETURNS["2002-04":"2002-04"], regressors=X["2002-03":"2002-03"])
    assert_allclose(later.volatility(), whole.volatility()[:"2002-04"])
    with pytest.raises(bm.DataError, match="new month"):
        fit.forecast(400)
    known = fit.forecast(400, regressors=X[:"2002-03"]).variance[0]
    assert known[1] == pytest.approx(whole.volatility()[0]["2002-04"].iloc[0] ** 2)
    assert known[400] == pytest.approx(later.path("g").iloc[-1, 0])


def test_a_backtest_ignores_values_that_come_later():
    def scores(series):
        options = {"regressors": series, "progressbar": False}
        fixed = {name: P[name] for name in ("w1", "w2")}
        simple = bm.Model(bm.MIDAS("x", 4), errors=bm.Normal(), fixed=fixed)
        return bm.backtest(simple, RETURNS, 700, 100, "qml", **options).value_at_risk(0.05)

    before, after = scores(X), scores(X.mask(X.index >= "2003-06", 3.0))
    pd.testing.assert_frame_equal(before[:"2003-06"], after[:"2003-06"])
    assert (before["2003-07":] != after["2003-07":]).all(axis=None)


@pytest.mark.parametrize(
    ("returns", "series", "words"),
    [
        (RETURNS, X["2000-05":], "start the returns on 2000-09-01"),
        (RETURNS, X.drop(MONTHS[20]), "no value for 2001-09"),
        (RETURNS, RETURNS.rename("x"), "several values in the month"),
        (RETURNS, X.reset_index(drop=True), "a date for each value"),
        (RETURNS, X.to_numpy(), "its own dates"),
        (RETURNS, X.rename("y"), "reads x"),
        (RETURNS, None, "reads x"),
        (RETURNS.to_numpy(), X, "need dates"),
    ],
)
def test_refusals(returns, series, words):
    with pytest.raises(bm.DataError, match=words):
        model().fix(returns, P, regressors=series)
