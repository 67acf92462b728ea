"""Daily prices with times of day."""

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from tests.data.samples import assert_same, prices, returns_of

PRICES = prices(300)
RETURNS = returns_of(PRICES)
ZONES = ["Europe/Berlin", "Europe/London", "Asia/Tokyo", "Asia/Kolkata", "Pacific/Auckland"]


def stamped(name, zone, hours=0):
    local = (PRICES.index + pd.Timedelta(hours=hours)).tz_localize(zone)
    return PRICES[name].set_axis(local.tz_convert("UTC"))


@pytest.mark.parametrize("zone", ZONES)
def test_local_midnight_in_utc_keeps_its_local_date(zone, tmp_path):
    both = [stamped("A", zone), stamped("B", "America/New_York")]
    for series in both:
        series.to_csv(tmp_path / f"{series.name}.csv")
    wide = pd.concat(both, axis=1, sort=True)
    wide.to_csv(tmp_path / "wide.csv")
    long = wide.stack().dropna().rename_axis(["date", "ticker"]).rename("close")
    long.to_csv(tmp_path / "long.csv")
    for files in (["A.csv", "B.csv"], ["wide.csv"], ["long.csv"]):
        assert_same(bm.read_returns([tmp_path / name for name in files]), RETURNS)
    assert_same(bm.read_returns(tmp_path / "A.csv"), RETURNS[["A"]])
    assert_same(bm.as_returns(wide, kind="prices"), RETURNS)
    assert_same(bm.as_returns(pd.concat(map(returns_of, both), axis=1, sort=True)), RETURNS)


def test_unix_times_are_in_utc(read):
    series = stamped("A", "Asia/Tokyo")
    seconds = series.set_axis(series.index.as_unit("s").asi8).rename_axis("timestamp")
    assert_same(read(seconds.to_csv()), RETURNS[["A"]])


@pytest.mark.parametrize(
    ("week", "time"),
    [
        ("Mon Tue Wed Thu Fri", "21:00+00:00"),
        ("Mon Tue Wed Thu Fri", "23:00+00:00"),
        ("Mon Tue Wed Thu Fri Sat Sun", "23:00+00:00"),
        ("Sun Mon Tue Wed Thu", "12:00+00:00"),
        ("Sun Mon Tue Wed Thu", "15:25+00:00"),
        ("Sun Mon Tue Wed Thu", "15:00+03:00"),
    ],
)
def test_a_closing_time_keeps_its_date(read, week, time):
    days = pd.bdate_range("2021-01-04", periods=300, freq="C", weekmask=week)
    table = PRICES.set_axis(days.strftime(f"%Y-%m-%d {time}"))
    assert np.array_equal(read(table.to_csv()).index.normalize(), days[1:])


def test_times_without_a_zone_that_could_be_either_are_named(read):
    with pytest.warns(bm.DataWarning, match="a day early"):
        read(stamped("A", "Asia/Tokyo").tz_localize(None).to_csv())


@pytest.mark.parametrize(
    ("frequency", "hour", "zone"), [("D", 0, "Europe/Berlin"), ("B", 20, "America/New_York")]
)
def test_stamps_in_utc_return_to_their_local_days(frequency, hour, zone):
    days = pd.date_range("2023-01-02", periods=300, freq=frequency)
    prices = pd.Series(100 + np.random.default_rng(0).normal(size=300).cumsum(), days, name="A")
    stamps = (days + pd.Timedelta(hours=hour)).tz_localize(zone).tz_convert("UTC")
    assert list(bm.as_returns(prices.set_axis(stamps), kind="prices").index) == list(days[1:])
