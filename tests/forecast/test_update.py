import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_mgarch as bm
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.fit.state import state_of
from tests import datasets
from tests.forecast.tools import DCC, SKEW, one, posterior_of, two


@pytest.fixture(scope="module")
def fit():
    params = {**SKEW, "dcc_a": 0.05, "dcc_b": 0.9}
    return bm.Model(correlation=bm.DCC(target="sample")).fix(two().iloc[:250], params)


def test_two_chunks_and_another_column_order_equal_one_pass(fit):
    whole, first = fit.update(two().iloc[250:]), fit.update(two().iloc[250:270])
    first.forecast(1)  # The second chunk then starts from states that were kept.
    chunks = first.update(two().iloc[270:, ::-1])
    assert_frame_equal(chunks.returns, two())
    assert_frame_equal(chunks.volatility(), whole.volatility())
    assert_allclose(chunks.forecast(1).covariance, whole.forecast(1).covariance, rtol=1e-12)


def test_the_past_and_the_original_are_untouched(fit):
    updated = fit.update(3 * two().iloc[250:])
    assert_allclose(updated.covariance()[:250], fit.covariance(), rtol=1e-12)
    assert (type(updated), len(fit.returns)) == (bm.Estimate, 250)


def test_an_updated_fit_saves_and_loads(fit, tmp_path):
    updated = fit.update(two().iloc[250:])
    updated.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert_frame_equal(loaded.volatility(), updated.volatility())
    assert_allclose(*(x.forecast(3, 1, n_paths=50).paths() for x in (loaded, updated)), rtol=1e-12)


def test_a_posterior_stays_one():
    fits = [bm.Model().fix(two()[:250], {**SKEW, **DCC, "beta": x}) for x in (0.8, 0.9)]
    updated = posterior_of(fits).update(two()[250:])
    assert isinstance(updated, bm.Posterior)
    each = [x.update(two()[250:]).forecast(1).variance for x in fits]
    assert_allclose(updated.forecast(1).variance, sum(each) / 2)


def test_one_row_may_be_a_series(fit):
    assert_frame_equal(fit.update(two().iloc[250]).returns, two().iloc[:251], check_names=False)


@pytest.mark.parametrize("new", [0.5, [0.5], np.array([[0.5]]), pd.Series([0.5])])
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(51),
        pd.bdate_range("2020-01-01", periods=51, tz="Asia/Tokyo"),
        pd.period_range("2001-01", periods=51, freq="M"),
    ],
    ids=["counted", "business days", "months"],
)
def test_rows_without_dates_continue_a_regular_index(index, new):
    fit = bm.Model().fix(one(50).set_axis(index[:50]), SKEW)
    returns = fit.update(new).returns
    assert returns.index.equals(index)
    assert returns.iloc[-1, 0] == 0.5


@pytest.mark.parametrize("new", [[1.0, 2.0], {0: 1.0, 1: 2.0}, np.array([[1.0, 2.0]])])
def test_one_row_of_several_series_needs_no_table(new):
    fit = bm.Model().fix(two(50).to_numpy(), {**SKEW, **DCC})
    assert fit.update(new).returns.loc[50].tolist() == [1.0, 2.0]


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (lambda x: 2 * x, "Most values differ"),
        (lambda x: x.iloc[250:, :1], "must have the fit's series"),
        (lambda x: x.iloc[250:].assign(other=x["NASDAQ"]), "other"),
        (lambda x: x.iloc[250:].to_numpy(), "no dates"),
        (lambda x: x.iloc[250:].tz_localize("UTC"), "time zone"),
        (lambda x: x.iloc[250:].assign(NASDAQ=np.inf), "infinite"),
        (lambda x: x.iloc[:0], "empty"),
        (lambda x: x.to_numpy(), "no dates"),
    ],
)
def test_rows_that_cannot_follow_are_refused(fit, new, message):
    with pytest.raises(bm.DataError, match=message):
        fit.update(new(two()))


def test_other_units_are_refused(fit):
    with pytest.raises(bm.DataError, match="same units"):
        fit.update(two().iloc[250:] / 100)


@pytest.mark.parametrize("n_rows", [1, 2, 4])
@pytest.mark.parametrize("price", [2500.0, 30.0])
def test_a_few_rows_of_prices_are_refused(fit, price, n_rows):
    with pytest.raises(bm.DataError, match="prices"):
        fit.update(price + two().iloc[250 : 250 + n_rows] / 10)


def test_one_low_price_of_a_volatile_stock_is_refused():
    prices = datasets.reference("dow7_adjclose_1998_2008.csv")["AXP"]
    fit = bm.Model().fix(datasets.log_returns(prices).iloc[:1000], SKEW)
    with pytest.raises(bm.DataError, match="prices"):
        fit.update(prices.iloc[1001:1002])


def test_exchange_rates_are_known_by_their_likeness(fit):
    with pytest.raises(bm.DataError, match="prices"):
        fit.update(1.1 + two().iloc[250:252] / 100)


@pytest.mark.parametrize("factor", [100, 0.01])
@pytest.mark.parametrize("n_rows", [1, 3])
def test_a_few_rows_in_other_units_are_refused(fit, factor, n_rows):
    with pytest.raises(bm.DataError, match="same units"):
        fit.update(factor * two().iloc[250 : 250 + n_rows])


def test_one_price_among_many_returns_is_refused(fit):
    new = two().iloc[250:].copy()
    new.iloc[20, 1] = 7000
    with pytest.raises(bm.DataError, match=f"NASDAQ on {new.index[20].date()}"):
        fit.update(new)


@pytest.mark.parametrize("as_periods", [False, True])
def test_a_jump_in_the_dates_is_warned_of(as_periods):
    returns = one().to_period("D") if as_periods else one()
    with pytest.warns(bm.DataWarning, match="dates jump from"):
        bm.Model().fix(returns.iloc[:100], SKEW).update(returns.iloc[270:271])


def test_daily_updates_with_real_returns_are_seldom_doubted():
    returns = datasets.indices()
    fit = bm.Model().fix(returns.iloc[:1000], SKEW | DCC)
    refusals = 0
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        for t in range(1000, len(returns), 4):
            new = returns.iloc[t : t + 1 + t % 3]
            state = state_of(fit).extended(Returns(returns.iloc[t - 1000 : t]))
            try:
                bm.Estimate(state).update(new)
            except bm.DataError:
                refusals += 1
    assert refusals + len(heard) < 0.002 * (len(returns) - 1000) / 4
