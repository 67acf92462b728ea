"""Returns as they are passed to a model."""

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from tests.data.samples import assert_same, prices, returns_of

PRICES = prices(201)
RETURNS = returns_of(PRICES)
MODEL = bm.Model(variance=bm.GARCH(), errors=bm.Normal())
PARAMS = {"mu": 0.0, "omega": 0.1, "alpha": 0.05, "beta": 0.85}


def fix(returns):
    return MODEL.fix(returns, PARAMS)


def test_empty_rows_at_either_end_are_dropped_in_silence():
    changes = PRICES.pct_change()
    changes.loc[pd.Timestamp("2021-01-04")] = np.nan
    assert_same(bm.as_returns(changes), changes.dropna())


def test_a_holiday_is_dropped_and_reported():
    returns = RETURNS["A"].mask(RETURNS.index == "2019-12-25")
    with pytest.warns(bm.DataWarning, match="1 date with no values: 2019-12-25"):
        assert fix(returns).loglik == fix(returns.dropna()).loglik


def test_gaps_in_some_series_are_never_filled():
    returns = RETURNS.assign(B=RETURNS["B"].mask(RETURNS.index == "2019-12-25"))
    with pytest.raises(bm.DataError, match=r'B on 2019-12-25.*missing="drop"'):
        bm.as_returns(returns, missing="raise")
    assert_same(bm.as_returns(returns, missing="drop"), returns.dropna())


@pytest.mark.parametrize(
    "series",
    [
        PRICES["A"],
        PRICES["A"][:10],
        PRICES["A"].mask(PRICES.index == "2020-03-02", 1e6),
        PRICES["A"].mask(PRICES.index == "2020-03-02", 0),
        1 + RETURNS["A"] / 100,
    ],
)
def test_prices_are_refused_unless_one_insists(series):
    with pytest.raises(bm.DataError, match=r'np\.log\(prices\)\.diff\(\).*kind="returns"'):
        fix(series)
    assert fix(bm.as_returns(series, kind="returns")).returns["A"].equals(series)


def test_insisting_on_a_file_carries_over_to_the_model(read):
    assert_same(fix(read(PRICES.to_csv(), ["A"], "returns")).returns, PRICES[["A"]])


@pytest.mark.parametrize(
    "spell",
    [
        lambda days: days,
        lambda days: days.date,
        lambda days: days.strftime("%Y-%m-%d"),
        lambda days: days.strftime("%d/%m/%Y"),
        lambda days: days.strftime("%b %d, %Y"),
        lambda days: pd.CategoricalIndex(days.strftime("%Y-%m-%d")),
        lambda days: days.strftime("%Y%m%d").astype(int),
    ],
)
def test_dates_in_a_column_or_the_index_are_sorted(spell):
    backwards = RETURNS[::-1]
    column = backwards.reset_index(drop=True).assign(Date=spell(backwards.index))
    assert_same(bm.as_returns(column), RETURNS)
    np.testing.assert_array_equal(bm.as_returns(column.set_index("Date")), RETURNS)


def test_dates_whose_order_is_in_doubt_are_refused():
    with pytest.raises(bm.DataError, match=r"ambiguous.*to_datetime"):
        bm.as_returns(pd.Series([0.1, -0.2, 0.3], ["01/02/2020", "02/02/2020", "03/02/2020"]))


def test_duplicate_dates_are_named():
    with pytest.raises(bm.DataError, match="Duplicate dates: 2019-12-17"):
        fix(pd.concat([RETURNS["A"], RETURNS["A"][:1]]))


@pytest.mark.parametrize(
    "change",
    [
        lambda series: series.tz_localize("Asia/Tokyo"),
        lambda series: series.to_period("D"),
        lambda series: series.reset_index(drop=True),
        *(
            lambda series, dtype=dtype: series.astype(dtype)
            for dtype in ("int16", "float32", "Int64", "Float64", "double[pyarrow]", object)
        ),
    ],
)
def test_any_index_and_dtype_give_the_same_fit_and_keep_the_index(change):
    plain = (10 * RETURNS["A"]).round()
    fit = fix(changed := change(plain))
    assert fit.loglik == fix(plain.to_numpy()).loglik
    assert fit.volatility().index.equals(changed.index)
    assert fit.residuals().index.equals(changed.index)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("prices.csv", "read_returns"),
        ([], "empty"),
        (np.zeros((3, 3, 3)), "shape"),
        (np.array([1j, 2]), "complex"),
        (np.array([True, False]), "bool"),
        (PRICES.index.to_numpy(), "datetime"),
        ({"A": [0.1], "B": [0.1, 0.2]}, "one length"),
        (RETURNS.assign(C="text"), "'C' does not hold returns"),
        (RETURNS.assign(C=np.nan), "C: no values"),
        (RETURNS.assign(B=RETURNS["B"].mask(RETURNS["B"] > 2, np.inf)), "B: infinite"),
        (RETURNS.set_axis(["A", "A"], axis=1), "called A"),
        (RETURNS.stack(), "Unstack"),
    ],
)
def test_what_is_not_returns(data, message):
    with pytest.raises(bm.DataError, match=message):
        MODEL.qml(data)


def test_the_callers_data_are_neither_changed_nor_shared():
    given = RETURNS[["A"]].copy()
    fit = fix(given)
    assert given.equals(RETURNS[["A"]])
    given.iloc[0] = 99
    assert_same(fit.returns, RETURNS[["A"]])
