"""What a vendor sends on an ordinary morning: rounding, splits, misprints and their corrections."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_mgarch as bm
from tests.forecast.tools import DCC, GJR, one, two

MODEL = bm.Model(errors=bm.Normal())
PRICES = 60 * np.exp(two(700).iloc[:400].cumsum() / 100)


def returns_of(prices, **options):
    return bm.as_returns(prices, kind="prices", **options)


def by_hand(prices):
    return 100 * np.log(prices).diff().iloc[1:]


def fit_to(returns):
    return MODEL.fix(returns, GJR | DCC)


def moved(factor, start=-1, stop=None):
    prices = PRICES.copy()
    prices.iloc[start:stop, 1] *= factor
    return prices


@pytest.mark.parametrize("factor", [1 / 1.5, 1 / 2, 1 / 3, 1 / 7, 10, 100, 1e-3])
@pytest.mark.parametrize("scale", [1, 0.01], ids=["percent", "fractions"])
def test_a_split_is_refused_unless_it_is_confirmed(factor, scale):
    fit = fit_to(scale * by_hand(PRICES[:-1]))
    history = scale * by_hand(moved(factor))
    with pytest.raises(bm.DataError, match=r"NASDAQ.*splits.*confirm=True"):
        fit.update(history)
    with pytest.warns(bm.DataWarning, match="Large new moves"):
        assert_frame_equal(fit.update(history, confirm=True).returns, history)


@pytest.mark.parametrize("factor", [1.08, 0.92, 0.795, 0.72])
@pytest.mark.parametrize("first", [0, -2], ids=["history", "last row"])
def test_a_move_that_could_be_real_is_taken_and_named(factor, first):
    history = by_hand(moved(factor)[first:])
    with pytest.warns(bm.DataWarning, match=f"NASDAQ on {PRICES.index[-1].date()}"):
        updated = fit_to(by_hand(PRICES[:-1])).update(history)
    assert_frame_equal(updated.returns[-1:], history[-1:])


def test_a_misprint_that_reverses_is_named_and_can_be_corrected():
    fit = fit_to(returns_of(PRICES[:-5]))
    with pytest.warns(bm.DataWarning, match="undone by the date next to it"):
        wrong = returns_of(moved(1.08, -3, -2))
    with pytest.warns(bm.DataWarning, match="undone by the date next to it"):
        misled = fit.update(wrong)
    with pytest.raises(bm.DataError, match='revised="accept"'):
        misled.update(returns_of(PRICES))
    with pytest.warns(bm.DataWarning, match="takes the new values"):
        corrected = misled.update(returns_of(PRICES), revised="accept")
    assert_frame_equal(corrected.volatility(), fit.update(returns_of(PRICES)).volatility())
    assert corrected.notes == ()


@pytest.mark.parametrize("fault", ["value", "extra date", "missing date"])
def test_accepted_corrections_give_the_fit_of_the_corrected_data(fault):
    right = by_hand(PRICES)
    wrong = right.iloc[:300].copy()
    if fault == "value":
        wrong.iloc[290, 0] = 3.0
    elif fault == "extra date":
        wrong.loc[pd.Timestamp("2017-01-01")] = 0.1
    else:
        wrong = wrong.drop(wrong.index[290])
    with pytest.warns(bm.DataWarning, match="takes the new values"):
        corrected = fit_to(wrong).update(right, revised="accept")
    assert_frame_equal(corrected.volatility(), fit_to(right[:300]).update(right).volatility())


def test_accepting_revisions_does_not_let_in_prices_or_a_split():
    fit = fit_to(by_hand(PRICES[:-1]))
    with pytest.raises(bm.DataError, match=r"Most values differ.*confirm=True"):
        fit.update(bm.as_returns(PRICES, kind="returns"), revised="accept")
    with pytest.raises(bm.DataError, match="2 for 1"):
        fit.update(by_hand(moved(0.5, 200)), revised="accept")


@pytest.mark.parametrize("spelling", ["%.2f", "%.4f", "%.6g"])
@pytest.mark.parametrize("level", [0.2, 1, 30])
@pytest.mark.parametrize("first", [0, -4])
def test_prices_that_are_rounded_again_pass_and_a_revision_among_them_does_not(
    spelling, level, first, tmp_path
):
    def read(prices):
        prices.to_csv(tmp_path / "prices.csv", float_format=spelling)
        return bm.read_returns(tmp_path / "prices.csv")

    fit_to(read(level * PRICES[:-1])).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path)
    again = level * PRICES[first:]
    again.iloc[:-1] *= 0.997
    assert_frame_equal(fit.update(read(again)).returns[:-1], fit.returns)
    again.iloc[-3, 0] *= 1.005
    with pytest.raises(bm.DataError, match=f"S&P 500 on {again.index[-3].date()} was"):
        fit.update(read(again))


def test_rounding_passes_in_returns_that_were_made_by_hand():
    fit = fit_to(by_hand(PRICES[:-1].round(3)))
    assert len(fit.update(by_hand((0.997 * PRICES).round(3))).returns) == 399


@pytest.mark.filterwarnings("ignore:The last period")
@pytest.mark.parametrize("frequency", ["W", "M"])
def test_an_unfinished_period_is_replaced_at_each_update(frequency):
    first = fit_to(returns_of(PRICES[:-32], frequency=frequency))
    fit = first
    for stop in range(len(PRICES) - 31, len(PRICES) + 1):
        history = returns_of(PRICES[:stop], frequency=frequency)
        fit = fit.update(history)
        assert_frame_equal(fit.returns, history)
    assert_frame_equal(fit.volatility(), first.update(history).volatility())


def test_a_week_never_gets_two_rows():
    wednesday, friday = pd.Timestamp("2017-09-13"), pd.Timestamp("2017-09-15")
    early, late = (returns_of(PRICES[:day], frequency="W") for day in (wednesday, friday))
    with pytest.raises(bm.DataError, match="one row for each week"):
        fit_to(early).update(by_hand(PRICES.loc[[wednesday, friday]]))
    with pytest.raises(bm.DataError, match="revises values"):
        fit_to(late).update(early)
    short = returns_of(PRICES[wednesday:"2017-09-22"], frequency="W")
    with pytest.raises(bm.DataError, match="no return for 2017-09-15"):
        fit_to(early).update(short)


def test_a_last_date_that_the_history_has_dropped_is_a_revision():
    fit = fit_to(returns_of(PRICES[:-1]))
    with pytest.raises(bm.DataError, match="is now no value"):
        fit.update(returns_of(PRICES.drop(PRICES.index[-2])))


def test_a_price_that_comes_a_day_late_is_no_revision():
    fit = fit_to(returns_of(PRICES[:-2]))
    early = fit.update(returns_of(moved(np.nan, -2)[:-1]))
    expected = fit.update(returns_of(PRICES))
    assert_frame_equal(early.update(returns_of(PRICES)).volatility(), expected.volatility())


def test_a_closed_market_does_not_stop_a_short_file():
    with pytest.warns(bm.DataWarning, match="Left out NASDAQ"):
        short = returns_of(moved(np.nan)[-2:])
    updated = fit_to(returns_of(PRICES[:-1])).update(short)
    assert updated.returns.iloc[-1].isna().tolist() == [False, True]


def test_corrected_regressors_and_measures_are_taken_too():
    x = pd.DataFrame({"x": np.linspace(0, 1, 300)}, one().index)
    wrong = x.mask(x.index.to_series() == x.index[245], 5.0, axis=0)
    model = bm.Model(errors=bm.Normal(), mean=bm.Constant(regressors="x"))
    misled, right = (model.fix(one()[:250], GJR | {"mu_x": 1}, regressors=y) for y in (wrong, x))
    with pytest.warns(bm.DataWarning, match="x on .* was 5"):
        corrected = misled.update(one(), regressors=x, revised="accept")
    assert_allclose(corrected.residuals(), right.update(one(), regressors=x).residuals())

    table = one().to_frame().assign(rv=0.5 + one() ** 2)
    fit = bm.Model.named("realized-garch").qml(table[:250])
    table.iloc[248, 1] *= 3
    with pytest.raises(bm.DataError, match="revises values"):
        fit.update(table)


@pytest.mark.parametrize("days_since", [0, 1])
def test_a_correction_of_the_first_price_of_a_short_file_is_not_lost(days_since, tmp_path):
    end = len(PRICES) - 2 + days_since
    fit = fit_to(returns_of(PRICES[:-4])).update(returns_of(moved(1.02, -3, -2)[:end]))
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(bm.DataError, match=r"NASDAQ start with .* some weeks earlier"):
        bm.load(tmp_path / "fit.nc").update(returns_of(PRICES[-3:]), revised="accept")


def test_a_short_file_continues_a_fit_if_it_shares_a_price_or_shows_an_adjustment():
    fit = fit_to(returns_of(PRICES[:-1]))
    for prices in (PRICES[-2:], 0.98 * PRICES[-3:]):
        assert_allclose(fit.update(returns_of(prices)).returns, by_hand(PRICES), atol=1e-10)


@pytest.mark.parametrize("history", [moved(1.015, -2, -1), PRICES.drop(PRICES.index[-2])])
def test_a_return_from_a_rejected_price_is_refused(history):
    with pytest.raises(bm.DataError, match="changed or lost the fit's last price"):
        fit_to(returns_of(PRICES[:-1])).update(returns_of(history), revised="keep")


@pytest.mark.parametrize("factor", [1e4, 1e-4])
def test_a_realized_variance_in_other_units_is_refused(factor):
    generator = np.random.default_rng(1)
    variances = np.exp(np.convolve(generator.normal(0, 0.3, 600), 0.9 ** np.arange(40))[:600])
    table = pd.DataFrame({"returns": generator.normal(0, np.sqrt(variances))})
    table["rv"] = variances * generator.lognormal(0, 0.3, 600)
    fit = bm.Model.named("realized-garch").qml(table[:-5])
    assert len(fit.update(table).returns) == len(table)
    table.iloc[-1, 1] *= factor
    with pytest.raises(bm.DataError, match="times its usual size"):
        fit.update(table)
