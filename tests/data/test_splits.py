"""Splits and bonus issues: with a file's own factors, and without."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from tests.data.samples import assert_same, prices, returns_of
from tests.datasets import reference_path

TRUE = prices(120)
DAY = TRUE.index[70]
AFTER = pd.Series(TRUE.index >= DAY, TRUE.index)


def with_split(ratio):
    return TRUE["A"] / np.where(AFTER, ratio, 1)


@pytest.mark.parametrize("ratio", [1.05, 1.3, 4, 0.1])
@pytest.mark.parametrize(
    ("heading", "factors"),
    [
        ("Split Ratio", lambda k: np.where(TRUE.index == DAY, k, 1)),
        ("8. split coefficient", lambda k: np.where(TRUE.index == DAY, k, 1)),
        ("Split", lambda k: np.where(TRUE.index == DAY, f"{100 * k:g}:100", "")),
        ("CFACPR", lambda k: np.where(AFTER, 1, k)),
        ("adj_factor", lambda k: np.where(AFTER, 3 * k, 3)),
    ],
)
def test_a_column_of_splits_or_factors_is_used(read, ratio, heading, factors):
    table = pd.DataFrame({"Close": with_split(ratio), heading: factors(ratio)})
    assert_same(read(table.to_csv()), returns_of(TRUE[["A"]]), ["Close"])


def test_the_prices_overrule_a_heading(read):
    event = np.where(TRUE.index == DAY, 0.5, 1)
    for close in (with_split(2), TRUE["A"]):
        table = pd.DataFrame({"Close": close, "AdjustmentFactor": event})
        assert_same(read(table.to_csv()), returns_of(TRUE[["A"]]), ["Close"])


@pytest.mark.parametrize("ratio", [1.02, 4])
def test_prices_that_allow_for_their_splits_are_not_adjusted_twice(read, ratio):
    table = pd.DataFrame({"Close": TRUE["A"], "Stock Splits": ratio * (TRUE.index == DAY)})
    assert_same(read(table.to_csv()), returns_of(TRUE[["A"]]), ["Close"])


def test_each_asset_has_its_own_factors(read):
    a = pd.DataFrame({"ticker": "A", "close": with_split(3), "ajexdi": np.where(AFTER, 1, 3)})
    b = pd.DataFrame({"ticker": "B", "close": TRUE["B"], "ajexdi": 1})
    assert_same(read(pd.concat([a, b]).to_csv()), returns_of(TRUE))


def test_extreme_moves_are_kept_and_named_with_the_largest_first(read):
    table = TRUE.assign(A=with_split(1.3))
    table.iloc[90:, 1] *= 0.45
    with pytest.warns(bm.DataWarning, match=r"B on 2020-04-20 .*; A on 2020-03-23 .*splits="):
        assert_same(read(table.to_csv()), returns_of(table))


@pytest.mark.parametrize("ratio", [1.25, 1.5, 2, 20, 0.2])
def test_moves_are_adjusted_on_request(read, ratio):
    with pytest.warns(bm.DataWarning, match=f"Adjusted .* A on {DAY.date()}"):
        found = read(TRUE.assign(A=with_split(ratio)).to_csv(), splits="adjust")
    assert_same(found, returns_of(TRUE))


def test_a_misprint_is_not_adjusted_as_a_split(read):
    table = TRUE.copy()
    table.loc[DAY, "A"] /= 1.5
    with pytest.warns(bm.DataWarning, match="as after a misprint"):
        assert_same(read(table.to_csv(), splits="adjust"), returns_of(table))


@pytest.mark.parametrize("name", ["ohlc/coins.csv.gz", "ohlc/german_stocks.csv.gz", "crypto.csv"])
def test_real_crashes_are_read_as_they_are(name):
    table = pd.read_csv(reference_path(name), index_col=0, parse_dates=True)
    closes = table.pivot(columns="name", values="close") if "name" in table else table
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        found = bm.read_returns(reference_path(name))
    assert any("extreme moves" in str(warning.message) for warning in heard)
    np.testing.assert_allclose(found.min(), returns_of(closes).min()[found.columns])
