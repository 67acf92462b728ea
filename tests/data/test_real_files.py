"""Files as people saved them read as a careful use of pandas reads them."""

import pandas as pd
import pytest

import bayes_mgarch as bm
from tests.data.samples import assert_same, returns_of
from tests.datasets import reference, reference_path

CLOSES = {
    "yahoo_WHR.csv": ("Adj Close", "%Y-%m-%d", {}),
    "yahoo_old_newest_first_WHR.csv": ("Adj Close", "%Y-%m-%d", {}),
    "stooq_pl_semicolon_dax.csv": ("Zamkniecie", "%Y-%m-%d", {"sep": ";"}),
    "investing_DAX.csv": ("Price", "%b %d, %Y", {"thousands": ","}),
    "nasdaq_com_AAPL.csv": (
        "Close/Last",
        "%m/%d/%Y",
        {"skipinitialspace": True, "converters": {1: lambda cell: float(cell.strip(" $"))}},
    ),
    "german_semicolon_decimal_comma_DAX.csv": (
        "Schlusskurs",
        "%Y-%m-%d",
        {"sep": ";", "decimal": ",", "thousands": "."},
    ),
}


@pytest.mark.parametrize("name", CLOSES)
def test_quotes(name):
    column, date, options = CLOSES[name]
    table = pd.read_csv(path := reference_path(f"raw/{name}"), index_col=0, **options)[[column]]
    table.index = pd.to_datetime(table.index, format=date)
    assert_same(bm.read_returns(path), returns_of(table.sort_index()))


def test_holidays_marked_with_a_point():
    path = reference_path("raw/fred_DEXUSEU.csv")
    table = pd.read_csv(path, index_col=0, parse_dates=True, na_values=".").dropna()
    with pytest.warns(bm.DataWarning, match="Dropped 55 dates"):
        assert_same(bm.read_returns(path), returns_of(table))


def test_three_header_rows():
    path = reference_path("raw/yfinance_multiheader_3tickers.csv")
    table = pd.read_csv(path, header=[0, 1], index_col=0, parse_dates=True)
    assert_same(bm.read_returns(path), returns_of(table["Close"]))


def test_a_row_for_each_date_and_ticker():
    table = pd.read_csv(path := reference_path("raw/long_format_date_ticker.csv"), parse_dates=[0])
    wide = table.pivot(index="date", columns="ticker", values="adj_close")
    assert_same(bm.read_returns(path), returns_of(wide))


def test_factors_between_a_title_and_a_footer():
    path = reference_path("raw/french_factors_daily.CSV")
    table = pd.read_csv(path, skiprows=4, index_col=0).dropna()
    table.index = pd.to_datetime(table.index, format="%Y%m%d")
    assert_same(bm.read_returns(path), table)


@pytest.mark.parametrize(
    "name",
    [
        "bekks_goldstocksbonds.csv",
        "bekks_stocksbonds.csv",
        "daxcacnik.csv",
        "dji30ret.csv",
        "nikkei.csv",
        "sp500ret.csv",
        "stata_stocks.csv",
    ],
)
def test_returns_are_unchanged(name):
    assert_same(bm.read_returns(reference_path(name)), reference(name))


@pytest.mark.parametrize(
    ("name", "counter", "column"),
    [("dem2gbp.csv", "obs", "ret"), ("posteriordb_garch.csv", "t", "y")],
)
def test_counters(name, counter, column):
    assert_same(bm.read_returns(reference_path(name)), reference(name).set_index(counter)[[column]])


def test_markets_with_different_holidays():
    path = reference_path(name := "dax_ftse_close.csv")
    with pytest.raises(bm.DataError, match="--missing drop"):
        bm.read_returns(path, missing="raise")
    assert_same(bm.read_returns(path, missing="drop"), returns_of(reference(name).dropna()))


def test_yields():
    path = reference_path(name := "euro_10y_yields_monthly.csv")
    with pytest.raises(bm.DataError, match="--kind levels"):
        bm.read_returns(path)
    expected = reference(name).dropna().diff().iloc[1:]
    assert_same(bm.read_returns(path, kind="levels", missing="drop"), expected)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_realized_variances():
    path = reference_path(name := "oxfordman_v01_4assets.csv")
    with pytest.raises(bm.DataError, match="--kind returns"):
        bm.read_returns(path, ["DJI_rv"])
    expected = reference(name)[["DJI_ret", "DJI_rv"]].dropna()
    assert_same(bm.read_returns(path, ["DJI_ret", "DJI_rv"], "returns"), expected)
