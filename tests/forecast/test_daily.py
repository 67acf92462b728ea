"""The daily round: a grown history, reweighting, dates and units."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import softmax

import bayes_mgarch as bm
from bayes_mgarch.data import schedule
from bayes_mgarch.fit.posterior import Reweighting
from bayes_mgarch.fit.state import state_of
from tests import datasets
from tests.forecast.tools import DCC, GJR, SKEW, one, posterior_of, two

NORMAL = bm.Model(errors=bm.Normal())


@pytest.fixture(scope="module")
def fit():
    return bm.Model().fix(two().iloc[50:250], SKEW | DCC)


@pytest.mark.parametrize("first", [0, 50, 240, 249])
def test_a_grown_history_equals_its_new_rows(fit, first):
    assert_frame_equal(fit.update(two().iloc[first:]).returns, two().iloc[50:])


@pytest.mark.parametrize("first", [0, 20])
def test_a_history_without_dates_is_known_by_its_values(first):
    history = pd.DataFrame(two().to_numpy())
    fit = bm.Model().fix(history.iloc[first:250], SKEW | DCC)
    assert_allclose(fit.update(history.to_numpy()).returns, history.iloc[first:])
    history.iloc[100, 1] += 0.01
    with pytest.raises(bm.DataError, match="1 on 100 was"):
        fit.update(history.to_numpy())


@pytest.mark.parametrize(("value", "words"), [(1.5, "is now 1.5"), (np.nan, "is now no value")])
def test_a_revised_value_is_named(fit, value, words):
    history = two().copy()
    history.iloc[200, 1] = value
    message = f"NASDAQ on {history.index[200].date()} was .* {words}"
    with pytest.raises(bm.DataError, match=message):
        fit.update(history)
    with pytest.warns(bm.DataWarning, match=message):
        assert_frame_equal(fit.update(history, revised="keep").returns, two().iloc[50:])


def test_a_date_that_has_vanished_is_named(fit):
    with pytest.raises(bm.DataError, match=str(two().index[200].date())):
        fit.update(two().drop(two().index[200]))


def test_rounding_is_no_revision_and_an_old_file_adds_nothing(fit):
    with pytest.warns(bm.DataWarning, match="nothing new"):
        assert_frame_equal(fit.update(two().iloc[:250].round(5)).returns, fit.returns)


@pytest.mark.parametrize("convert", [lambda x: x, np.asarray])
def test_regressors_may_cover_the_whole_history(convert):
    x = pd.DataFrame({"x": np.arange(300.0) / 300}, one().index)
    model = bm.Model(errors=bm.Normal(), mean=bm.Constant(regressors="x"))
    fit = model.fix(one()[:250], GJR | {"mu_x": 0.1}, regressors=x[:250])
    assert_allclose(state_of(fit.update(one(), regressors=convert(x))).data.regressors, x)


@pytest.fixture(scope="module")
def posterior():
    model = bm.Model(bm.GARCH(), errors=bm.Normal(), start=1.0, scale=1.0)
    return model.sample(datasets.sp500().iloc[-1500:-150], random_seed=1, progressbar=False)


def test_reweighting_agrees_with_sampling_again(posterior):
    history = datasets.sp500().iloc[-1500:]
    learnt = posterior.update(history, reweight=True)
    again = posterior.model.sample(history, random_seed=2, progressbar=False).summary()[:4]
    before, after = (
        ((x.summary()["mean"][:4] - again["mean"]) / again["sd"]).abs() for x in (posterior, learnt)
    )
    assert after.max() < 0.15 < before.max()
    assert learnt.diagnose().ok
    assert "reweighted by 150 dates" in learnt.notes[0]
    assert learnt.loo().elpd == pytest.approx(posterior.loo().elpd)


def test_the_summary_and_the_diagnosis_allow_for_what_reweighting_costs(posterior):
    state = state_of(posterior)
    few = Reweighting(np.arange(state.n_draws) // 10 * 10, state.n_fitted, 0.1, "")
    learnt = bm.Posterior(state.with_reweighting(few))
    columns = ["ess_bulk", "ess_tail", "r_hat"]
    before, after = (x.summary().loc["mu":"beta", columns] for x in (posterior, learnt))
    assert len(before) == 4
    assert_allclose(after, before * [0.1, 0.1, 1])
    assert list(learnt.summary()) == list(posterior.summary())
    mu = learnt.summary().loc["mu"]  # It is close to normal, for which the error is known.
    assert mu["mcse_sd"] == pytest.approx(mu["sd"] / np.sqrt(2 * mu["ess_tail"]), rel=0.2)
    assert posterior.diagnose().ok
    assert "Reweighting has left" in learnt.diagnose().problems[0]


def test_daily_reweighting_through_files_equals_one_pass(posterior, tmp_path):
    history = datasets.sp500().iloc[-1500:]
    posterior.update(history[:-100], reweight=True).save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path)
    assert_frame_equal(loaded.summary(), posterior.update(history[:-100], reweight=True).summary())
    once, twice = (x.update(history, reweight=True) for x in (posterior, loaded))
    assert_frame_equal(once.summary(), twice.summary())
    assert_frame_equal(once.forecast(2).variance, twice.forecast(2).variance)


def test_draws_are_picked_by_the_likelihood_of_the_new_dates():
    fits = [NORMAL.fix(one()[:297], GJR | {"mu": mu}) for mu in np.linspace(-0.5, 0.5, 40)]
    gains = [x.update(one()).loglik - x.loglik for x in fits]
    state = state_of(posterior_of(fits).update(one(), reweight=True))
    assert_allclose(
        np.bincount(state.reweighting.chosen, minlength=40), 40 * softmax(gains), atol=1
    )


def test_a_new_regime_says_that_it_is_time_to_refit(posterior):
    later = 4 * datasets.sp500().iloc[-150:]
    with pytest.warns(bm.ReliabilityWarning, match="time to refit"):
        updated = posterior.update(later, reweight=True)
    assert "time to refit" in repr(updated)
    assert_allclose(updated.summary()["median"], posterior.summary()["median"])


def test_an_estimate_cannot_be_reweighted(fit):
    with pytest.raises(bm.ModelError, match="no draws"):
        fit.update(two(), reweight=True)


@pytest.mark.parametrize("last", ["2013-12-31", "2014-12-31", "2015-12-31", "2016-12-30"])
def test_the_next_year_of_a_stock_exchange_is_foreseen(last):
    returns = datasets.sp500()
    fit = bm.Model.named("garch").fix(returns[:last], {"mu": 0, "omega": 1, "alpha": 0, "beta": 0})
    dates = fit.forecast(250, calendars="XNYS").dates
    assert dates.equals(returns.index[returns.index > last][:250])


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=90),
        pd.date_range("2020-01-01 16:00", periods=90, freq="B", tz="America/New_York"),
        pd.bdate_range("2020-01-01", periods=90, freq="C", weekmask="Sun Mon Tue Wed Thu"),
        pd.date_range("2020-01-01", periods=90, freq="W-FRI"),
        pd.date_range("2020-01-01", periods=90, freq="ME"),
        pd.date_range("2020-01-01", periods=90, freq="BME"),
        pd.date_range("2020-01-01", periods=90, freq="QS"),
        pd.date_range("2020-01-01", periods=160, freq="bh"),
    ],
    ids=lambda index: index.freqstr,
)
def test_other_calendars_are_continued_without_their_frequency(index):
    assert list(schedule.following(pd.DatetimeIndex(index[:-30], freq=None), 30)) == list(
        index[-30:]
    )


def test_a_forecast_carries_dates_and_keeps_its_steps(fit):
    ahead = fit.forecast(3, 1, n_paths=100)
    assert list(ahead.dates) == list(two().index[250:253])
    assert list(ahead.variance.index) == [1, 2, 3]
    assert list(ahead.covariance["date"].to_numpy()) == list(ahead.dates)
    assert str(ahead.dates[-1].date()) in repr(ahead)
    assert NORMAL.fix(one().to_numpy(), GJR).forecast(2).dates is None


@pytest.mark.parametrize(("freq", "count"), [("B", 252), ("D", 365), ("W", 52), ("ME", 12)])
def test_volatility_is_annualized_by_its_own_calendar(freq, count):
    fit = NORMAL.fix(one().set_axis(pd.date_range("1990", periods=300, freq=freq)), GJR)
    assert_allclose(fit.volatility(annualize=True), np.sqrt(count) * fit.volatility())
    assert_allclose(fit.covariance(annualize=100), 100 * fit.covariance())


def test_annualizing_without_dates_asks_for_the_number():
    with pytest.raises(bm.ModelError, match="annualize=252"):
        NORMAL.fix(one().to_numpy(), GJR).volatility(annualize=True)


def test_several_quantiles_come_side_by_side():
    fit = posterior_of([bm.Model().fix(two(), SKEW | DCC | {"beta": x}) for x in (0.8, 0.9)])
    both = fit.volatility(quantile=[0.05, 0.95])
    assert_frame_equal(both[0.95], fit.volatility(0.95))
    assert_allclose(fit.correlation([0.05, 0.95]).sel(quantile=0.05), fit.correlation(0.05))
    ahead = fit.forecast(1)
    assert_frame_equal(ahead.quantile([0.1, 0.9])[0.9], ahead.quantile(0.9))


@pytest.fixture
def read(tmp_path):
    (100 * np.exp(two().cumsum() / 100)).to_csv(tmp_path / "prices.csv")
    return bm.read_returns(tmp_path / "prices.csv")


def test_returns_from_prices_remember_their_units(read, tmp_path):
    NORMAL.fix(read["NASDAQ"].iloc[20:250], GJR).save(tmp_path / "fit.nc")
    ahead = bm.load(tmp_path).update(read[["NASDAQ"]]).forecast(1, 1)
    assert_frame_equal(ahead.risk([100], 0.01), ahead.risk([100], 0.01, "percent log"))


@pytest.mark.parametrize(
    "change",
    [lambda x: x / 100, lambda x: 100 * np.expm1(x / 100), lambda x: x * [1, 2]],
    ids=["fractions", "simple", "one series"],
)
def test_changed_returns_forget_their_units(read, change):
    with pytest.raises(bm.ModelError, match="Pass units="):
        NORMAL.fix(change(read), GJR | DCC).forecast(1).risk([1, 1])


def test_prices_that_start_after_the_fit_are_refused(tmp_path):
    prices = 100 * np.exp(two().iloc[:260].cumsum() / 100)
    prices.iloc[:250].to_csv(tmp_path / "old.csv")
    fit = bm.Model().fix(bm.read_returns(tmp_path / "old.csv", kind="prices"), SKEW | DCC)
    prices.iloc[249:].to_csv(tmp_path / "new.csv")
    assert len(fit.update(bm.read_returns(tmp_path / "new.csv", kind="prices")).returns) == 259
    prices.iloc[249, 1] = np.nan
    prices.iloc[249:].to_csv(tmp_path / "late.csv")
    with pytest.raises(bm.DataError, match=f"prices of {prices.columns[1]} give no return"):
        fit.update(bm.read_returns(tmp_path / "late.csv", kind="prices"))


def test_a_skipped_week_is_named(fit):
    with pytest.warns(bm.DataWarning, match="The dates jump"):
        fit.update(two().iloc[256:260])


def test_dated_regressors_are_checked_like_returns():
    returns = two().iloc[:200, 0]
    x = two().iloc[:200, [1]].set_axis(["x"], axis=1)
    model = bm.Model(errors=bm.Normal(), mean=bm.Constant(regressors=["x"]))
    fit = model.fix(returns.iloc[:190], GJR | {"mu_x": 0.1}, regressors=x)
    with pytest.raises(bm.DataError, match="3 dates after"):
        fit.forecast(3, regressors=x.iloc[:3])
    expected = fit.forecast(3, regressors=x.iloc[190:193].to_numpy()).mean
    turned = x.iloc[190:193][::-1]
    spelt = turned.set_axis(turned.index.strftime("%Y-%m-%d"))
    for rows in (x.shift(16, "h"), dict(turned), spelt, x.asfreq("D", fill_value=9.0)):
        assert_frame_equal(fit.forecast(3, regressors=rows).mean, expected)
    x.iloc[189] += 20
    with pytest.raises(bm.DataError, match=r"revises values.* x on"):
        fit.update(returns, regressors=x)


def test_every_figure_of_a_stressed_forecast_sees_the_shock(fit):
    name = fit.returns.columns[0]
    stressed = fit.forecast(2, random_seed=1).stress({name: -8.0})
    solved = np.linalg.solve(stressed.covariance.sel(step=2).to_numpy(), np.ones(2))
    assert_allclose(stressed.weights(), solved / solved.sum())
    assert_allclose(stressed.quantile(0.5).loc[1], stressed.variance.loc[1])
    with pytest.warns(bm.ReliabilityWarning, match="units"):
        fit.forecast(1).stress({name: -800.0})


def test_a_measure_of_volatility_gets_no_weight():
    fit = bm.load(datasets.ROOT / "tests" / "fixtures" / "format-1-heavy.nc")
    ahead = fit.forecast(2, random_seed=1)
    for ask in (ahead.weights, fit.minimum_variance_weights, fit.risk_parity_weights):
        with pytest.raises(bm.ModelError, match="is no asset"):
            ask()
    found = ahead.marginal_expected_shortfall(fit.returns.columns[0], units="percent log")
    assert found.notna().iloc[-1].tolist() == [True, False]


def test_daily_reweighting_equals_one_pass_after_the_weights_collapse(posterior):
    history = datasets.sp500().iloc[-1500:].copy()
    history.iloc[-130:] *= 4
    daily = posterior.update(history[:-130], reweight=True)
    assert "reweighted by 20 dates" in daily.notes[0]
    with pytest.warns(bm.ReliabilityWarning, match="time to refit"):
        twice, once = (x.update(history, reweight=True) for x in (daily, posterior))
    assert_frame_equal(twice.summary(), once.summary())
    assert (twice.notes, twice.diagnose()) == (once.notes, once.diagnose())


def test_weights_forget_a_value_that_is_corrected(posterior):
    history = datasets.sp500().iloc[-1500:-130]
    wrong = history.mask(history.index == history.index[-3], 2.5)
    misled = posterior.update(wrong, reweight=True)
    with pytest.warns(bm.DataWarning, match="takes the new values"):
        corrected = misled.update(history, revised="accept")
    assert_frame_equal(corrected.summary(), posterior.update(history, reweight=True).summary())


def test_a_posterior_withholds_its_evidence_once_fitted_values_are_corrected(posterior, tmp_path):
    history = datasets.sp500().iloc[-1500:].copy()
    history.iloc[700] += 1
    with pytest.warns(bm.DataWarning, match="takes the new values"):
        posterior.update(history, revised="accept").save(tmp_path / "fit.nc")
    corrected = bm.load(tmp_path)
    assert_allclose(corrected.summary()["mean"], posterior.summary()["mean"])
    assert "corrected" in corrected.notes[0]
    for score in (corrected.evidence, corrected.loo, lambda: corrected.bayes_factor({"mu": 0})):
        with pytest.raises(bm.ModelError, match="were corrected"):
            score()
