"""Files with gaps, and their aggregation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm


@pytest.fixture
def prices():
    steps = np.random.default_rng(0).normal(0, 0.01, (200, 3))
    dates = pd.bdate_range(end="2020-10-30", periods=200, name="date")
    table = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates, list("ABC"))
    table.iloc[[7, 8, 52], 0] = table.iloc[:60, 1] = table.iloc[170:, 2] = np.nan
    return table


def read(table, folder, **options):
    table.to_csv(folder / "table.csv")
    return bm.read_returns(folder / "table.csv", **options)


def test_a_return_spans_its_own_series_closed_days(prices, tmp_path):
    expected = 100 * np.log(prices).apply(lambda column: column.dropna().diff()).iloc[1:]
    assert_allclose(read(prices, tmp_path), expected)
    assert_allclose(
        read(prices, tmp_path, missing="drop"), 100 * np.log(prices.dropna()).diff()[1:]
    )
    with pytest.raises(bm.DataError, match=r"Values are missing for A.*drop"):
        read(prices, tmp_path, missing="raise")


@pytest.mark.parametrize("frequency", [None, "W"])
def test_a_return_that_would_span_over_twenty_dates_is_left_empty(prices, tmp_path, frequency):
    prices.iloc[100:119, 0] = np.nan
    kept = read(prices, tmp_path, frequency=frequency)["A"]
    assert kept.sum() == pytest.approx(
        100 * np.log(prices["A"].iloc[-1] / prices["A"].iloc[4 if frequency else 0])
    )
    prices.iloc[99, 0] = np.nan
    with pytest.warns(bm.DataWarning, match="more than 20 dates: A on 2020-07"):
        found = read(prices, tmp_path, frequency=frequency)["A"]
    assert found.count() == kept.count() - (1 if frequency else 2)


@pytest.mark.parametrize(("frequency", "rule"), [("W", "W"), ("M", "ME")])
def test_aggregation_equals_that_of_pandas(prices, tmp_path, frequency, rule):
    found = read(prices, tmp_path, frequency=frequency)
    assert_allclose(found, 100 * np.log(prices.resample(rule).last()).diff()[1:])
    assert found.index[-1] == prices.index[-1]
    daily = read(prices, tmp_path)
    summed = read(daily, tmp_path, kind="returns", frequency=frequency)
    assert_allclose(summed[1:], found)
    with pytest.warns(bm.DataWarning, match="last period, to 2020-10-05, has"):
        read(prices[:"2020-10-05"], tmp_path, frequency=frequency)


def test_bad_requests_name_their_cause(prices, tmp_path):
    with pytest.raises(bm.ModelError, match="frequency"):
        read(prices, tmp_path, frequency="Q")
    with pytest.raises(bm.DataError, match="needs dates"):
        read(prices.reset_index(drop=True), tmp_path, frequency="W")
    prices.iloc[61:, 1] = np.nan
    with pytest.raises(bm.DataError, match="B: too few prices"):
        read(prices, tmp_path, kind="prices", columns=["A", "B"])


def test_prices_with_gaps_are_not_taken_for_returns(prices):
    with pytest.raises(bm.DataError, match="look like prices"):
        bm.as_returns(prices)
