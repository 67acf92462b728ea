"""Prices, returns and regressors in memory, in the tables of several libraries."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

import bayes_mgarch as bm
from tests.data.samples import assert_same, prices, quotes, returns_of

PRICES = prices(300)
RETURNS = returns_of(PRICES)
MODEL = bm.Model(bm.GARCH(), errors=bm.Normal())
PARAMS = {"mu": 0.0, "omega": 0.1, "alpha": 0.05, "beta": 0.85}
FORMS = {
    "pandas": lambda table: table.reset_index(),
    "polars": lambda table: pl.from_pandas(table.reset_index()),
    "lazy": lambda table: pl.from_pandas(table.reset_index()).cast({"date": pl.Date}).lazy(),
    "arrow": lambda table: pa.table(table.reset_index()),
    "stamps": lambda table: table.set_axis(table.index.astype("timestamp[ns][pyarrow]")),
    "days": lambda table: table.set_axis(table.index.astype("date32[pyarrow]")),
}
in_each_form = pytest.mark.parametrize("form", FORMS.values(), ids=list(FORMS))


@in_each_form
def test_prices_become_returns_that_know_their_units(form):
    returns = bm.as_returns(form(PRICES), kind="prices")
    assert_same(returns, RETURNS)
    ahead = MODEL.fix(returns["A"], PARAMS).forecast(1, 1)
    assert_frame_equal(ahead.risk([100]), ahead.risk([100], units="percent log"))


def test_prices_as_yfinance_gives_them():
    bars = {name: quotes(PRICES[name]).drop(columns="Adj Close") for name in PRICES}
    download = pd.concat(bars, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1)
    assert_same(bm.as_returns(download.sort_index(axis=1), kind="prices"), RETURNS)
    history = bars["A"].assign(Dividends=0.0, **{"Stock Splits": 0.0}).tz_localize("Asia/Tokyo")
    assert_same(bm.as_returns(history, kind="prices"), RETURNS[["A"]], ["Close"])
    stacked = pd.concat(bars, names=["Ticker"])
    assert_same(bm.as_returns(stacked, kind="prices", columns=["B"]), RETURNS[["B"]])


def test_the_shape_and_the_names_of_prices_are_kept():
    assert_same(bm.as_returns(PRICES["A"], kind="prices").to_frame(), RETURNS[["A"]])
    assert isinstance(bm.as_returns(PRICES["A"], kind="levels"), pd.Series)
    found = bm.as_returns(PRICES.to_numpy(), kind="prices")
    assert list(found) == [0, 1]
    np.testing.assert_allclose(found, RETURNS)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"frequency": "W"}, "state kind="), ({"kind": "prices", "split": "x"}, "mean 'splits'")],
)
def test_bad_options(options, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.as_returns(PRICES, **options)


def test_an_empty_series_of_returns_is_left_out():
    with pytest.warns(bm.DataWarning, match="Left out C"):
        assert_same(bm.as_returns(RETURNS.assign(C=np.nan)), RETURNS)


@in_each_form
def test_dates_survive_a_file_and_an_update(form, tmp_path):
    MODEL.fix(form(RETURNS[["A"]][:-2]), PARAMS).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path)
    assert fit.forecast(1).dates[0] == RETURNS.index[-2]
    assert_same(fit.update(form(RETURNS[["A"]])).returns, RETURNS[["A"]])


@in_each_form
def test_regressors_may_have_a_column_of_dates(form):
    model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Constant(regressors="B"))

    def means(x):
        fit = model.fix(RETURNS["A"][:200], PARAMS | {"mu_x": 0.5}, regressors=x)
        return fit.update(RETURNS["A"][:250], regressors=x).forecast(2, regressors=x).mean

    np.testing.assert_allclose(means(form(RETURNS[["B"]][::-1]))["A"], RETURNS["B"][250:252] / 2)


def test_a_monthly_regressor_may_have_a_column_of_dates():
    months = pd.date_range("2018-01-01", periods=48, freq="MS", name="date")
    macro = pd.DataFrame({"x": np.random.default_rng(1).normal(size=48)}, months)
    model = bm.Model(bm.MIDAS("x", 12), errors=bm.Normal())
    params = {"mu": 0, "alpha": 0.05, "gamma": 0, "beta": 0.8, "m": 0, "theta": 0.5}
    params |= {"w1": 1, "w2": 2}
    fits = (model.fix(RETURNS["A"], params, regressors=x) for x in (macro, macro.reset_index()))
    assert_frame_equal(*(fit.volatility() for fit in fits))


@pytest.mark.filterwarnings("ignore::bayes_mgarch.ConvergenceWarning")
def test_a_polars_panel_is_fitted_asset_by_asset():
    assert list(bm.fit_each(MODEL, FORMS["polars"](RETURNS), method="qml")) == ["A", "B"]
