"""The day to which a daily time stamp belongs, by which series with different hours are joined."""

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import DataWarning, warn

_HOUR = pd.Timedelta(hours=1)
_MONDAY, _THURSDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 3, 4, 5, 6
#: No market that trades from Sunday to Thursday closes this late, in local time or in UTC.
_AFTER_ANY_CLOSE = 18
#: An American evening is over by this hour of the next day in UTC.
_END_OF_EVENING = 4
#: Zones east of Greenwich whose midnights can be told by their changes to summer time.
_SUMMER_TIME_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Athens",
    "Asia/Jerusalem",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def _are_evenings(stamps: pd.DatetimeIndex) -> np.ndarray:
    """Mark stamps in UTC that fall early on the next day, so that the week has no Monday."""
    counts = np.bincount(stamps.day_of_week, minlength=7)
    from_tuesday = counts[_SATURDAY] > 0.1 * counts.max() >= max(counts[_SUNDAY], counts[_MONDAY])
    return np.asarray(stamps.hour < _END_OF_EVENING) & from_tuesday


def _local_days(stamps: pd.DatetimeIndex, name: object, zone: str) -> pd.DatetimeIndex:
    """Give the market's own date for each stamp."""
    days = stamps.normalize()
    if zone == "UTC":
        if stamps.hour.nunique() == 2:
            for place in _SUMMER_TIME_ZONES:
                if (local := stamps.tz_localize("UTC").tz_convert(place)).is_normalized:
                    return local.tz_localize(None)
        days -= _are_evenings(stamps).astype("m8[D]")
    return days + _are_eves(stamps, name, zone).astype("m8[D]")


def _are_eves(stamps: pd.DatetimeIndex, name: object, zone: str) -> np.ndarray:
    """Mark the stamps that are a market's midnight, seen from a zone where it is the day before.

    Only the weekdays can show that: the week then starts a day early, and has no Friday.
    """
    hours = np.asarray((stamps - stamps.normalize()) / _HOUR)
    # Midnight in New Zealand is at 11:00 or 12:00 UTC, and Riyadh closes at 12:00 UTC.
    late = (hours % 0.5 == 0) & (hours >= (11 if (hours == 11).any() else 13))
    counts = np.bincount(stamps.day_of_week[late], minlength=7)
    rare = 0.1 * counts.max()  # A market may open on a few odd days.
    from_sunday = counts[_SUNDAY] > rare >= max(counts[_FRIDAY], counts[_SATURDAY])
    from_saturday = counts[_SATURDAY] > rare >= max(counts[_THURSDAY], counts[_FRIDAY])
    if not (from_sunday or from_saturday) or late.sum() < 0.9 * (hours >= 11).sum():
        return np.zeros(len(stamps), dtype=bool)
    if zone == "UTC" or hours.max() >= _AFTER_ANY_CLOSE:
        return late
    if not zone:
        warn(
            f"{name} has times such as {stamps[late][-1]}, from Sunday to Thursday and without a "
            "zone, and keeps those dates. If they are a market's midnight in UTC, they are a day "
            "early: write them with +00:00, or as local dates.",
            DataWarning,
        )
    return np.zeros(len(stamps), dtype=bool)


def on_one_calendar(
    series: list[pd.Series], zones: list[str], from_several_files: bool = False
) -> list[pd.Series]:
    """Label daily series by their local days, if their stamps would put them on different rows.

    Each of `zones` is "UTC", "local" or, if it is not known, empty. Intraday series stay as given.
    """
    if not all(isinstance(values.index, pd.DatetimeIndex) for values in series):
        return series
    if all(values.index.tz is None and values.index.is_normalized for values in series):
        return series
    own = [values.dropna().tz_localize(None) for values in series]
    days = [
        _local_days(values.index, values.name, zone)
        for values, zone in zip(own, zones, strict=True)
    ]
    if not all(index.is_unique for index in days):
        return series
    stamps = own[0].index.append([values.index for values in own[1:]]).unique()
    moved = any(
        (index != values.index.normalize()).any() for index, values in zip(days, own, strict=True)
    )
    if not (moved or from_several_files or stamps.normalize().has_duplicates):
        return series
    return [
        values.set_axis(index.as_unit(values.index.unit).rename(values.index.name))
        for values, index in zip(own, days, strict=True)
    ]
