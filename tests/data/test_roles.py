"""Columns that are known by their structure: codes, markets and volumes. Also empty series."""

import numpy as np
import pytest

import bayes_mgarch as bm
from tests.data.samples import assert_same, prices, returns_of

CODES = ["000002", "600001", "600519"]
PRICES = prices(names=CODES)
RETURNS = returns_of(PRICES)
RNG = np.random.default_rng(1)


def long(table, heading):
    return table.stack().rename_axis(["Handelstag", "Kennung"]).rename(heading).reset_index()


@pytest.mark.parametrize("order", [["Handelstag", "Kennung"], ["Kennung", "Handelstag"]])
def test_numeric_codes_are_found_under_any_heading(read, order):
    table = long(PRICES, "Wert").sort_values(order)[[*order, "Wert"]]
    table["Branche"] = np.where(table["Kennung"] == CODES[0], 10, 20)
    table["Stücke"] = RNG.lognormal(10, 0.7, len(table)).astype(int)
    assert_same(read(table.to_csv(index=False)), RETURNS)
    one = table[table["Kennung"] == CODES[1]].drop(columns="Branche")
    assert_same(read(one.to_csv(index=False)), RETURNS[[CODES[1]]], ["Wert"])


@pytest.mark.parametrize("codes", [CODES, CODES[:1]])
def test_two_unknown_prices_of_each_asset_are_refused(read, codes):
    table = long(PRICES[codes], "P2")
    table.insert(2, "P1", table["P2"] * RNG.normal(1, 0.005, len(table)))
    with pytest.raises(bm.DataError, match=r"P1, P2 look like several prices.*--columns"):
        read(table.to_csv(index=False))
    np.testing.assert_allclose(read(table.to_csv(index=False), ["P2"]), RETURNS[codes])


def test_the_column_of_names_can_be_named(read):
    table = long(PRICES, "Close").assign(Kurz=lambda x: "S" + x["Kennung"])
    assert list(read(table.to_csv(index=False))) == [f"S{code}" for code in CODES]
    assert_same(read(table.to_csv(index=False), series_column="kennung"), RETURNS)
    with pytest.raises(bm.DataError, match="Did you mean 'Kennung'"):
        read(table.to_csv(index=False), series_column="Kenung")


@pytest.mark.parametrize("heading", ["RET", "Ertrag"])
def test_returns_beside_a_market_and_a_volume_are_read_once(read, heading):
    market = RETURNS.mean(axis=1).rename("vwretd")
    table = long(RETURNS, heading).join(market, on="Handelstag")
    table["Stücke"] = RNG.lognormal(10, 0.7, len(table)).astype(int)
    assert_same(read(table.to_csv(index=False)), RETURNS)
    assert_same(read(table.to_csv(index=False), ["vwretd"]), market.to_frame())


def test_prices_in_whole_numbers_are_no_codes_or_volumes(read):
    assert_same(read(PRICES.round().astype(int).to_csv()), returns_of(PRICES.round()))


@pytest.mark.parametrize("count", [0, 1])
@pytest.mark.parametrize("missing", ["keep", "drop"])
@pytest.mark.parametrize("layout", [lambda x: x, lambda x: long(x, "Close")], ids=["wide", "long"])
def test_a_series_without_a_return_is_left_out(read, count, missing, layout):
    table = PRICES.assign(NEW=np.where(np.arange(60) < 60 - count, np.nan, 25.5))
    with pytest.warns(bm.DataWarning, match="Left out NEW"):
        assert_same(read(layout(table).to_csv(), missing=missing), RETURNS)
    with pytest.raises(bm.DataError, match="NEW"):
        read(layout(table).to_csv(), [CODES[0], "NEW"])


def test_returns_with_and_without_percent_signs_are_refused(read):
    table = RETURNS.assign(**{CODES[0]: RETURNS[CODES[0]].map("{:.4f}%".format)})
    with pytest.raises(bm.DataError, match="have percent signs"):
        read(table.to_csv())
