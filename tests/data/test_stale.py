"""A price that a vendor repeats is a date without trades, and no evidence of calm."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_mgarch as bm
from tests.forecast.tools import DCC, GJR, one, two

MODEL = bm.Model(errors=bm.Normal())


def with_run(value, start, stop=None):
    returns = two(500).copy()
    returns.iloc[start:stop, 1] = value
    return returns


@pytest.mark.parametrize("span", [(300, 308), (300, 360), (490, None), (0, 40)])
def test_a_suspension_is_fitted_as_a_gap(span):
    with pytest.warns(bm.DataWarning, match="no trades: NASDAQ from"):
        fit = MODEL.fix(with_run(0.0, *span), GJR | DCC)
    assert_frame_equal(fit.returns, with_run(np.nan, *span))
    assert fit.loglik == MODEL.fix(with_run(np.nan, *span), GJR | DCC).loglik


def test_a_suspended_series_alone_keeps_the_risk_of_its_last_trade():
    returns = one(400).copy()
    returns.iloc[-60:] = 0.0
    with pytest.warns(bm.DataWarning, match="no trades"):
        found = MODEL.fix(returns, GJR).forecast(1).value_at_risk(0.01)
    assert_allclose(found, MODEL.fix(returns.iloc[:-60], GJR).forecast(1).value_at_risk(0.01))


@pytest.mark.parametrize("n_rows", [2, 500])
@pytest.mark.parametrize("series", [["NASDAQ"], ["S&P 500", "NASDAQ"]], ids=["alone", "in a panel"])
def test_daily_updates_find_the_same_suspension_as_one_fit(n_rows, series, tmp_path):
    prices = 100 * np.exp(with_run(0.0, 482, 494)[series].cumsum() / 100)
    params = GJR | (DCC if len(series) > 1 else {})
    fit = MODEL.fix(bm.as_returns(prices[:480], kind="prices"), params)
    with pytest.warns(bm.DataWarning, match="no trades|closed for longer"):  # noqa: PT031
        for end in range(481, 501):
            fit = fit.update(bm.as_returns(prices[max(end - n_rows, 0) : end], kind="prices"))
            if end == 491:
                fit.save(tmp_path / "fit.nc")
                fit = bm.load(tmp_path / "fit.nc")
                assert fit.forecast(1).dates[0] > prices.index[end - 1]
    expected = with_run(np.nan, 482, 494)[series][1:].dropna(how="all")
    assert list(fit.returns.index) == list(expected.index)
    assert_allclose(fit.returns, expected, atol=1e-10)


@pytest.mark.parametrize("share", [0.02, 0.1, 0.2])
def test_zeros_that_come_by_chance_are_kept(share):
    rng = np.random.default_rng(0)
    returns = pd.Series(rng.normal(size=20_000) * (rng.random(20_000) > share))
    assert len(MODEL.fix(returns, GJR).returns) == len(returns)


def test_a_series_that_seldom_trades_is_refused_and_the_remedy_holds_its_level():
    trades = np.random.default_rng(0).random(3000) > 0.6
    returns = one(3000).cumsum().where(trades).ffill().diff().dropna()
    with pytest.raises(bm.DataError, match=r"exactly zero .*returns.mask\(returns == 0\)"):
        bm.Model().qml(returns)
    with pytest.warns(bm.DataWarning, match="Dropped"):
        fit = bm.Model().qml(returns.mask(returns == 0))
    assert (np.ravel(fit.pit()) < 0.01).mean() == pytest.approx(0.01, abs=0.008)


def test_qml_refuses_tails_that_barely_have_a_variance():
    returns = np.random.default_rng(0).standard_t(1.5, 1000).clip(-40, 40)
    with pytest.raises(bm.FitError, match=r"QML takes nu to 2.*sample\(\)"):
        bm.Model().qml(returns)
    assert bm.Model(fixed={"nu": 4}).qml(returns).params["nu"] == 4
