"""Line up a weekly, monthly or quarterly series with daily returns, without looking ahead.

Each lag becomes a regressor of its own, with a value on every date. A fit therefore holds only what
was known on its dates, and whatever cuts the returns into windows cuts the lags too.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data.calendar import storable
from bayes_mgarch.data.overlap import Overlap
from bayes_mgarch.exceptions import DataError, listed

#: A week runs from Sunday to Saturday, so that a label on Sunday never counts for the week before.
PERIODS = {"week": "W-SAT", "month": "M", "quarter": "Q"}
#: Lines up the ordinary regressors of these names, as `regressors.aligned` does.
type Align = Callable[[Any, Sequence[str]], pd.DataFrame | None]


def _as_dates(index: pd.Index | None) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end")
    if index is None:
        return None
    if index.inferred_type == "string" and index.str.fullmatch(r"\d{4}-\d\d(-\d\d)?").all():
        return pd.DatetimeIndex(index)
    dates = storable(index)
    return dates if isinstance(dates, pd.DatetimeIndex) else None


@dataclass(frozen=True)
class SlowSeries:
    """A series of which each date reads `lags` periods, from `delay` + 1 periods back."""

    name: str
    period: str
    lags: int
    delay: int

    @property
    def _distances(self) -> np.ndarray:
        return self.delay + np.arange(1, self.lags + 1)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the lags, latest first."""
        return tuple(f"{self.name}[{self.period} -{k}]" for k in self._distances)

    def numbers(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """Number the period of each date."""
        return dates.to_period(PERIODS[self.period]).asi8

    def _period(self, number: int) -> pd.Period:
        return pd.Period(ordinal=int(number), freq=PERIODS[self.period])

    def by_period(self, given: Any) -> pd.Series:
        """Give the user's series by the number of its period."""
        dates = _as_dates(given.index) if isinstance(given, pd.Series) else None
        if dates is None or dates.hasnans:
            raise DataError(
                f"{self.name} must be a Series with a date for each value, so that each "
                f"{self.period} can be found."
            )
        try:
            values = pd.Series(given.to_numpy(float, na_value=np.nan), self.numbers(dates))
        except (TypeError, ValueError) as error:
            raise DataError(f"{self.name} must be numbers: {error}") from None
        groups = values[np.isfinite(values)].groupby(level=0)
        if (several := groups.nunique() > 1).any():
            raise DataError(
                f"{self.name} has several values in the {self.period} "
                f"{self._period(several.idxmax())}. Give one for each {self.period}, such as "
                "their mean, or choose a shorter period."
            )
        return groups.first()

    def _remembered(self, past: pd.DataFrame | None) -> pd.Series:
        dates = None if past is None else _as_dates(past.index[-1:])
        if past is None or dates is None:
            return pd.Series([], dtype=float)
        values = past[list(self.columns)].iloc[-1].to_numpy()
        return pd.Series(values, self.numbers(dates)[0] - self._distances)

    def table(
        self, given: Any, index: pd.Index, past: pd.DataFrame | None, hold: bool
    ) -> pd.DataFrame:
        """Give the lags on these dates, from those of `past` dates, or else from `given`.

        With `hold`, the dates whose lags are not all known keep the last that are.
        """
        dates = _as_dates(index)
        if dates is None and not hold:
            raise DataError(
                f"The returns need dates as their index, to be lined up with {self.name}."
            )
        known = self._remembered(past)
        if given is not None:
            own = self.by_period(given)
            known = pd.concat([known, own.drop(known.index, errors="ignore")])
        values = np.full((len(index), self.lags), np.nan)
        if dates is not None:
            wanted = self.numbers(dates)[:, None] - self._distances
            values = known.reindex(wanted.ravel()).to_numpy().reshape(wanted.shape)
        lacking = np.isnan(values).any(axis=1)
        if lacking.any() and not hold:
            raise DataError(self._shortfall(wanted[np.isnan(values)], known, index, lacking))
        if lacking.any():
            assert past is not None
            first = lacking.argmax()
            last = values[first - 1] if first else past[list(self.columns)].iloc[-1].to_numpy()
            values = np.where(np.arange(len(index))[:, None] < first, values, last)
        return pd.DataFrame(values, index, list(self.columns))

    def checked(self, given: Any, past: pd.DataFrame, revised: str) -> pd.DataFrame:
        """Give the lags of `past` dates. `revised` says what to do if one that is read changed."""
        known = self.by_period(given)
        both = pd.concat([self._remembered(past), known], axis=1, join="inner").sort_index()
        if both.empty:
            return past
        both = both.rename(index=lambda number: self._period(number).start_time)
        overlap = Overlap(*(both.iloc[:, k].to_frame(self.name) for k in range(2)))
        overlap.report(revised)
        if revised != "accept" or not overlap.revisions.any():
            return past
        wanted = self.numbers(_as_dates(past.index))[:, None] - self._distances
        lags = known.reindex(wanted.ravel()).to_numpy().reshape(wanted.shape)
        corrected = past.copy()
        corrected.update(pd.DataFrame(lags, past.index, list(self.columns)))
        return corrected

    def is_stale(self, given: Any, index: pd.Index, past: pd.DataFrame) -> bool:
        """Say whether the first of these dates reads a value that is neither given nor past."""
        dates = _as_dates(index[:1])
        known = [
            *self._remembered(past).index,
            *([] if given is None else self.by_period(given).index),
        ]
        return dates is not None and self.numbers(dates)[0] - self._distances[0] not in known

    def _shortfall(
        self, numbers: np.ndarray, known: pd.Series, index: pd.Index, lacking: np.ndarray
    ) -> str:
        periods = [str(self._period(number)) for number in np.unique(numbers)]
        advice = "Pass those values in regressors=."
        if len(known) and numbers.max() < known.index.min() and not lacking.all():
            advice = (
                f"Give its earlier values, or start the returns on {listed(index[~lacking][:1])}."
            )
        return (
            f"The returns of {listed(index[lacking][:1])} read the {self.lags} {self.period}s of "
            f"{self.name} before them, and it has no value for {listed(periods)}. {advice}"
        )

    def first_day(self, given: Any) -> pd.Timestamp:
        """Give the start of the first period that has all its lags."""
        return self._period(self.by_period(given).index.min() + self._distances[-1]).start_time


def by_name(regressors: Any, slow: Sequence[SlowSeries]) -> dict[str, Any]:
    """Give each of the user's regressors with its own index."""
    if regressors is None:
        return {}
    if isinstance(regressors, pd.Series):
        return {slow[0].name if regressors.name is None else str(regressors.name): regressors}
    if not isinstance(regressors, Mapping | pd.DataFrame):
        raise DataError(
            f"{slow[0].name} needs its own dates, so regressors must be a Series, a DataFrame or a "
            "mapping from name to Series."
        )
    return {str(name): values for name, values in regressors.items()}


def with_lags(
    regressors: Any,
    names: Sequence[str],
    slow: Sequence[SlowSeries],
    index: pd.Index,
    align: Align,
    past: pd.DataFrame | None = None,
    hold: bool = False,
) -> pd.DataFrame | None:
    """Give the regressors `names` on the dates `index`, where some are lags of `slow` series."""
    given = by_name(regressors, slow) if slow else {}
    lags = {name for series in slow for name in series.columns}
    if lags <= given.keys():
        return align(regressors, names)
    for series in slow:
        if series.name not in given and past is None:
            others = f", and these hold {listed(given)}" if given else ""
            raise DataError(f"The model reads {series.name}. Pass it in regressors={others}.")
    plain = [name for name in names if name not in lags]
    known = [*plain, *(series.name for series in slow)]
    if unused := [name for name in given if name not in known]:
        raise DataError(f"The model reads {listed(known)}, and would not use {listed(unused)}.")
    only_slow = {series.name for series in slow} - set(plain)
    rest = {name: values for name, values in given.items() if name not in only_slow}
    dated = any(isinstance(values, pd.Series) for values in rest.values())
    ordinary = align((pd.DataFrame(rest) if dated else rest) if rest else None, plain)
    tables = [series.table(given.get(series.name), index, past, hold) for series in slow]
    frame = pd.concat([*([] if ordinary is None else [ordinary.set_axis(index)]), *tables], axis=1)
    return frame.loc[:, ~frame.columns.duplicated()][list(names)]
