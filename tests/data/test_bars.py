"""Reading open, high, low and close prices, in the layouts that people save them in."""

import numpy as np
import pandas as pd
import pytest
from arch.data import nasdaq, sp500

import bayes_mgarch as bm
from bayes_mgarch.commands.cli import main
from tests import datasets

FIELDS = ["Open", "High", "Low", "Close"]


@pytest.fixture(scope="module")
def prices():
    return {"SP": sp500.load().loc["2017":, FIELDS], "NQ": nasdaq.load().loc["2017":, FIELDS]}


def variance(table):
    o, h, low, c = (100 * np.log(table[name]) for name in FIELDS)
    session = 0.5 * (h - low) ** 2 - (2 * np.log(2) - 1) * (c - o) ** 2
    return ((o - c.shift()) ** 2 + session.clip(lower=0)).iloc[1:]


LAYOUTS = {
    "fields over tickers": lambda x: pd.concat(x, axis=1).swaplevel(axis=1),
    "tickers over fields": lambda x: pd.concat(x, axis=1),
    "long": lambda x: pd.concat(x, names=["ticker"]).reset_index("ticker"),
    "prefixed": lambda x: pd.concat([v.add_prefix(f"{k}.") for k, v in x.items()], axis=1),
    "newest first": lambda x: pd.concat(x, axis=1).iloc[::-1],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_formula(prices, layout, tmp_path):
    table = LAYOUTS[layout](prices)
    table.to_csv(tmp_path / "bars.csv")
    for bars in (bm.read_bars(tmp_path / "bars.csv"), bm.as_bars(table)):
        for name, own in prices.items():
            np.testing.assert_allclose(bars["range"][name], variance(own), atol=1e-9)
        pd.testing.assert_frame_equal(bars["return"], bm.as_returns(bars))
        pd.testing.assert_frame_equal(bm.as_bars(bars), bars)
    pd.testing.assert_frame_equal(bars["return"], bm.as_returns(table, kind="prices"))


def test_several_files_keep_their_own_dates(prices, tmp_path):
    own = {"SP": prices["SP"], "NQ": prices["NQ"].drop(prices["NQ"].index[[10, 11]])}
    for name, table in own.items():
        table.to_csv(tmp_path / f"{name}.csv")
    bars = bm.read_bars([tmp_path / "SP.csv", tmp_path / "NQ.csv"])
    np.testing.assert_allclose(bars["range"]["NQ"].dropna(), variance(own["NQ"]), atol=1e-9)


@pytest.mark.parametrize("how", ["Adj Close", "Split ratio", "adjusted bars too", "on request"])
def test_a_split_leaves_no_gap(prices, how):
    true = prices["SP"]
    traded = true.mul(np.where(true.index < "2018-03-01", 4, 1), axis=0)
    table = {
        "Adj Close": traded.assign(**{"Adj Close": true["Close"]}),
        "Split ratio": traded.assign(**{"Split ratio": 1 + 3.0 * (true.index == "2018-03-01")}),
        "adjusted bars too": pd.concat([true.add_prefix("Adj "), traded], axis=1),
        "on request": traded,
    }[how]
    if how == "on request":
        with pytest.warns(bm.DataWarning, match="as splits"):
            bars = bm.as_bars(table, splits="adjust")
    else:
        bars = bm.as_bars(table)
    np.testing.assert_allclose(bars["range"].squeeze(), variance(true), atol=1e-8)


def test_a_weekly_bar_spans_its_week(prices):
    table = prices["SP"].loc[:"2018-12-21"]
    ways = dict(zip(FIELDS, ("first", "max", "min", "last"), strict=True))
    found = bm.as_bars(table, frequency="W")["range"].squeeze()
    np.testing.assert_allclose(found, variance(table.resample("W").agg(ways)), atol=1e-8)


def test_bad_bars_fall_back_and_are_counted_and_a_zero_range_is_valid(prices):
    table = prices["SP"].copy()
    table.iloc[5, :3] = np.nan
    table.iloc[6, 1:3] = table.iloc[6, [2, 1]].to_numpy()
    table.iloc[7, 2] = 0.0
    table.iloc[8, 0] *= 1.2
    table.iloc[9] = table["Close"].iloc[8]
    with pytest.warns(bm.DataWarning, match="4 of 501 bars are missing or impossible"):
        r, v = bm.as_bars(table).to_numpy().T
    np.testing.assert_allclose(v[4:8], r[4:8] ** 2)
    assert v[8] == 0


def test_a_range_is_widened_to_an_open_that_only_repeats_the_last_close(prices):
    table = prices["NQ"].assign(Open=prices["NQ"]["Close"].shift())
    widened = table.assign(High=table.max(axis=1), Low=table.min(axis=1))
    assert not widened.equals(table)
    np.testing.assert_allclose(bm.as_bars(table)["range"].squeeze(), variance(widened), atol=1e-9)


def test_prices_given_to_a_model_are_sent_to_as_bars(prices):
    for table in (prices["SP"], LAYOUTS["long"](prices)):
        with pytest.raises(bm.DataError, match="as_bars"):
            bm.Model.named("hexp").qml(table)


def test_closes_alone_are_bars_whose_ranges_all_fall_back(prices):
    with pytest.warns(bm.DataWarning, match="every range falls back"):
        r, v = bm.as_bars(prices["SP"]["Close"]).to_numpy().T
    np.testing.assert_array_equal(v, r**2)


@pytest.mark.parametrize(
    "name",
    [
        "yahoo_WHR.csv",
        "yahoo_old_newest_first_WHR.csv",
        "yfinance_multiheader_3tickers.csv",
        "stooq_pl_semicolon_dax.csv",
        "investing_DAX.csv",
        "nasdaq_com_AAPL.csv",
    ],
)
def test_real_files_have_ranges_of_about_their_variance(name):
    path = datasets.reference_path(f"raw/{name}")
    bars = bm.read_bars(path)
    pd.testing.assert_frame_equal(bars["return"], bm.read_returns(path))
    ratios = bars["range"].mean() / bars["return"].var()
    assert ratios.between(0.6, 1.6).all()
    assert (bars["range"] != bars["return"] ** 2).mean().min() > 0.95


def test_a_model_without_ranges_takes_bars_as_their_returns(prices):
    bars = bm.as_bars(pd.concat(prices, axis=1))
    model = bm.Model.named("ccc-garch")
    assert model.qml(bars).loglik == model.qml(bars["return"]).loglik
    pd.testing.assert_frame_equal(bm.describe(bars), bm.describe(bars["return"]))


def test_the_commands_read_the_ranges_that_a_model_wants(prices, tmp_path, capsys):
    file, out = str(tmp_path / "sp.csv"), str(tmp_path / "out")
    prices["SP"].iloc[:-5].to_csv(file)
    assert main(["data", file, "--bars"]) == 0
    assert "unused" not in capsys.readouterr().out
    assert main(["fit", file, "--model", "forecast", "--out", out, "--seed", "1"]) == 0
    assert "with their ranges" in capsys.readouterr().out
    before = bm.load(out)
    prices["SP"].to_csv(file)
    assert main(["update", out, file, "--no-report"]) == 0
    expected = before.update(bm.read_bars(file)).volatility()
    pd.testing.assert_frame_equal(bm.load(out).volatility(), expected)
    assert "0 of 501 fell back" in " ".join(bm.load(out).notes)
