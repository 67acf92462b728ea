"""Turn what the user passed into a clean table of returns, or say why that cannot be done."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data import bars, units
from bayes_mgarch.data.calendar import first_to_last
from bayes_mgarch.data.days import on_one_calendar
from bayes_mgarch.data.frames import as_pandas, without_arrow
from bayes_mgarch.data.parsing.dates import dates_from_numbers, is_date, parse_dates
from bayes_mgarch.data.parsing.roughness import roughness
from bayes_mgarch.data.parsing.words import names_dates
from bayes_mgarch.data.stale import ONGOING, without_suspensions
from bayes_mgarch.data.timing import Links, Timing
from bayes_mgarch.exceptions import DataError, DataWarning, count_dates, listed, warn

MISSING = ("keep", "raise", "drop")
#: Fewer rows than this cannot show whether series are daily, or intraday with gaps.
_ROWS_FOR_HOURS = 20


@dataclass(frozen=True, eq=False)
class Returns:
    """Float returns, dates by series, oldest first. NaN marks a date that a series lacks.

    `labelled` is False for a single series that came without a column axis. The `timing` of
    some series or dates stays that of the whole table. `ranges` are laid out as the returns are,
    with NaN where there is none.
    """

    frame: pd.DataFrame
    labelled: bool = True
    regressors: pd.DataFrame | None = None
    timing: Timing | None = None
    ranges: np.ndarray | None = None

    @property
    def values(self) -> np.ndarray:
        """The returns as the kernels take them: series by dates."""
        return np.ascontiguousarray(self.frame.to_numpy().T)

    @property
    def present(self) -> np.ndarray:
        """Which entries have a return, dates by series."""
        return ~np.isnan(self.frame.to_numpy())

    @property
    def has_gaps(self) -> bool:
        """Whether some series lack a return on some dates."""
        return not self.present.all()

    @property
    def deviations(self) -> np.ndarray:
        """Each series' standard deviation on its own dates."""
        return (np.nanstd if self.has_gaps else np.std)(self.values, axis=1)

    def has_values_of(self, other: "Returns") -> bool:
        """Say whether the returns, regressors and ranges are exactly those of `other`."""
        pairs = ((getattr(self, x), getattr(other, x)) for x in ("frame", "regressors", "ranges"))
        return all(a is b or np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    def traded(self) -> "Returns":
        """Give the returns without any suspensions, and without the rows that this leaves empty."""
        frame = without_suspensions(self.frame)
        if frame is self.frame:
            return self
        kept = replace(self, frame=frame).rows(frame.notna().any(axis=1).to_numpy())
        kept.frame.attrs = frame.attrs
        return kept

    def columns(self, positions: Sequence[int]) -> "Returns":
        """Give the series at these positions, on all the dates."""
        timing = self.timing
        if timing is not None:
            timing = Timing(timing.links.among(positions), timing.paths[..., list(positions)])
        ranges = None if self.ranges is None else self.ranges[:, list(positions)]
        frame = self.frame.iloc[:, list(positions)]
        return replace(self, frame=frame, timing=timing, ranges=ranges)

    @property
    def links(self) -> Links | None:
        """The links behind the `timing`, if there is one."""
        return None if self.timing is None else self.timing.links

    def linked(self, links: Links | None, known: np.ndarray | None = None) -> "Returns":
        """Give the returns with the timing of these links, whose first paths may be `known`."""
        timing = None if links is None else Timing.of(links, self.frame.to_numpy(), known)
        return replace(self, timing=timing)

    def alone(self, position: int) -> "Returns":
        """Give one series on its own dates."""
        column = self.columns([position])
        return column.rows(column.present[:, 0])

    def head(self, n_dates: int) -> "Returns":
        """Give the first `n_dates` dates."""
        return self.rows(slice(n_dates))

    def rows(self, span: slice | np.ndarray) -> "Returns":
        """Give the dates at the positions in `span`."""
        regressors = None if self.regressors is None else self.regressors.iloc[span]
        frame = self.frame.iloc[span]
        if ONGOING in frame.attrs and not frame.index[-1:].equals(self.frame.index[-1:]):
            del frame.attrs[ONGOING]
        timing = self.timing and replace(self.timing, paths=self.timing.paths[span])
        ranges = None if self.ranges is None else self.ranges[span]
        return Returns(frame, self.labelled, regressors, timing, ranges)


def clean(
    data: Any, missing: str = "keep", insist: bool = False, continued: bool = False
) -> Returns:
    """Check `data` and give it as `Returns`.

    With `insist`, values that look like prices pass. If the data are `continued` from earlier
    dates, a series may have no value at all.
    """
    if isinstance(data, Returns):
        return data
    data, ranges = bars.split(data)
    frame, labelled = as_frame(data)
    insist = insist or getattr(data, "attrs", {}).get("kind") == "returns"
    frame = _joined_by_day(_numeric(with_dates(frame)))
    refuse_infinite(frame)
    if not continued:
        _refuse_empty(frame)
    if missing == "drop":
        frame = Returns(frame).traded().frame
    frame = treat_gaps(frame, missing, 'as_returns(data, missing="drop")')
    if not insist:
        refuse_levels(frame)
    known = units.inherited(getattr(data, "attrs", {}), frame)
    frame.attrs = ({"kind": "returns"} if insist else {}) | known
    return Returns(frame, labelled, ranges=None if ranges is None else _beside(frame, ranges))


def _beside(returns: pd.DataFrame, ranges: pd.DataFrame) -> np.ndarray | None:
    """Lay ranges out as their cleaned returns are. Give None if none says more than its return."""
    table = _joined_by_day(_numeric(with_dates(as_frame(ranges)[0]))).reindex_like(returns)
    found = bars.informative(table.to_numpy(), returns.to_numpy())
    return None if np.isnan(found).all() else found


def as_frame(data: Any) -> tuple[pd.DataFrame, bool]:
    """Give a copy of `data` as a table, and say whether it came with a column axis."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise DataError(f"Returns must be numbers, not a path. Read it: read_returns({data!r}).")
    data = bars.returns_of(as_pandas(data))
    if isinstance(data, pd.DataFrame | dict):
        try:
            frame = pd.DataFrame(data).copy()
            labelled = True
        except ValueError as error:
            raise DataError(f"Returns must be series of one length: {error}") from None
    elif isinstance(data, pd.Series):
        frame = data.to_frame("returns" if data.name is None else data.name).copy()
        labelled = False
    else:
        try:
            given = np.ma.asarray(data)
            if given.dtype.kind in "bcmM":
                raise TypeError(f"their type is {given.dtype}")
            array = np.ma.filled(given.astype(float), np.nan)
        except (TypeError, ValueError) as error:
            raise DataError(f"Returns must be numbers, dates by series: {error}") from None
        if array.ndim not in (1, 2):
            raise DataError(f"Returns must be dates by series, and these have shape {array.shape}.")
        labelled = array.ndim == 2
        frame = pd.DataFrame(array, columns=None if labelled else ["returns"], copy=True)
    frame.columns = pd.Index([_label(name) for name in frame.columns], name=frame.columns.name)
    twice = frame.columns.astype(str).duplicated()
    if twice.any():
        raise DataError(f"More than one column is called {listed(frame.columns[twice])}.")
    return frame, labelled


def _label(name: Any) -> str | int:
    if isinstance(name, int | np.integer):
        return int(name)
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _as_dates(labels: pd.Index) -> pd.Index | None:
    """Convert labels to dates, or give None if they are not clearly dates."""
    labels = without_arrow(labels)
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.to_numpy(), name=labels.name)
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    present = labels.dropna()
    if present.inferred_type in ("date", "datetime", "datetime64"):
        zones = {getattr(label, "tzinfo", None) for label in present}
        return pd.to_datetime(labels, utc=len(zones) > 1)
    if present.inferred_type != "string" or not any(
        is_date(label.strip()) for label in present[:5]
    ):
        return None
    if present.str.match(r"\d{4}-\d\d-\d\d").all():
        # If the offset from UTC changes with the season, only the attempt in UTC succeeds.
        for utc in (False, True):
            with suppress(ValueError):
                dates = pd.to_datetime(labels, format="ISO8601", utc=utc)
                if isinstance(dates, pd.DatetimeIndex):
                    return dates
    try:
        dates = parse_dates(list(present.str.strip()), list(np.flatnonzero(labels.notna()) + 1))
    except DataError as error:
        cause = str(error).split(" Use ")[0].replace(" on line ", " in row ")
        raise DataError(f"{cause} Convert them with pandas.to_datetime(..., format=...).") from None
    return _in_place_of(labels, dates)


def _in_place_of(labels: pd.Index, dates: pd.DatetimeIndex) -> pd.Index:
    """Give the dates of the labels that are present, with NaT for the others."""
    positions = np.where(labels.notna(), np.cumsum(labels.notna()) - 1, -1)
    return dates.take(positions, fill_value=pd.NaT).rename(labels.name)


def _column_as_dates(column: pd.Series) -> pd.Index | None:
    if column.dtype.kind not in "iuf":
        return _as_dates(pd.Index(column))
    if not names_dates(str(column.name)):
        return None
    values = column.dropna().to_numpy(dtype=float)
    dates = dates_from_numbers(values) if len(values) and np.isfinite(values).all() else None
    return None if dates is None else _in_place_of(pd.Index(column), dates)


def _date_column(frame: pd.DataFrame) -> tuple[Any, pd.Index | None]:
    """Give the name and the dates of the first column that holds dates, if there is one."""
    for name, column in frame.items():
        if (dates := _column_as_dates(column)) is not None:
            return name, dates
    return None, None


def with_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """Index a table by its dates, oldest first, and refuse dates that are missing or repeated.

    The dates are taken from the index, or else from the first column that holds dates.
    """
    if isinstance(frame.index, pd.MultiIndex):
        raise DataError("The index has several levels. Unstack it to dates by series.")
    dates = _as_dates(frame.index)
    if dates is None:
        name, dates = _date_column(frame)
        frame = frame if dates is None else frame.drop(columns=name)
    if dates is not None:
        frame = frame.set_axis(dates)
        frame = frame[~(dates.isna() & frame.isna().all(axis=1))]
        if frame.index.hasnans:
            raise DataError(f"{frame.index.isna().sum()} rows have returns but no date.")
        frame = frame.sort_index(kind="stable")
    elif frame.index.dtype.kind in "iu" and frame.index.min() > 10_000_000:
        frame = frame.sort_index(kind="stable")  # Such numbers are YYYYMMDD or Unix time.
    elif frame.index.inferred_type == "string" and frame.index.str.match(r"\d+[-/.]\d").any():
        raise DataError(
            f"The index holds dates as text, such as {frame.index[0]!r}, whose order is not known. "
            "Convert it with pandas.to_datetime(..., format=...), or use read_returns."
        )
    if frame.index.has_duplicates:
        repeated = frame.index[frame.index.duplicated()].unique()
        raise DataError(f"Duplicate dates: {listed(repeated)}. Keep one row for each date.")
    return frame


def dated(regressors: Any) -> Any:
    """Give regressors in pandas' form, with any column of dates as their index."""
    table = as_pandas(regressors)
    if not isinstance(table, pd.DataFrame | pd.Series):
        return table
    table = table.set_axis(without_arrow(table.index))
    if isinstance(table, pd.Series) or isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
        return table
    name, dates = _date_column(table)
    return table if dates is None else table.drop(columns=name).set_axis(dates)


def _joined_by_day(frame: pd.DataFrame) -> pd.DataFrame:
    """Put daily series that are stamped at different hours on the same rows."""
    index = frame.index
    if not isinstance(index, pd.DatetimeIndex) or len(index) < _ROWS_FOR_HOURS:
        return frame
    if frame.notna().all(axis=None) or index.normalize().is_unique:
        return frame
    zone = "" if index.tz is None else "UTC" if str(index.tz) == "UTC" else "local"
    series = [column for _, column in frame.items()]
    joined = pd.concat(on_one_calendar(series, [zone] * len(series)), axis=1, sort=True)
    return joined.set_axis(frame.columns, axis=1)


def _numeric(frame: pd.DataFrame) -> pd.DataFrame:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in frame.dtypes):
        return frame.astype(float)
    columns = {}
    for name, column in frame.items():
        try:
            if column.dtype.kind in "bcmM" or pd.api.types.infer_dtype(column) == "boolean":
                raise TypeError(f"its type is {column.dtype}")
            columns[name] = pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise DataError(f"The column {name!r} does not hold returns: {error}") from None
    return pd.DataFrame(columns, index=frame.index).set_axis(frame.columns, axis=1)


def refuse_infinite(frame: pd.DataFrame) -> None:
    """Refuse infinite values, naming their series and dates."""
    infinite = np.isinf(frame.to_numpy())
    if infinite.any():
        raise DataError(
            f"{listed(frame.columns[infinite.any(axis=0)])}: infinite values on "
            f"{listed(frame.index[infinite.any(axis=1)])}. A price of zero does this."
        )


def _refuse_empty(frame: pd.DataFrame) -> None:
    """Refuse series that have no value, among others that have."""
    empty = frame.isna().all()
    if empty.any() and not empty.all():
        raise DataError(
            f"{listed(frame.columns[empty])}: no values at all. as_returns(data) leaves such "
            "series out."
        )


def without_empty(
    frame: pd.DataFrame, empty: pd.Series, why: str, named: bool = False
) -> pd.DataFrame:
    """Leave out the `empty` series with a warning, unless they are all, or were asked for."""
    if not empty.any():
        return frame
    text = f"{listed(frame.columns[empty], 10)}: {why}."
    if named or empty.all():
        raise DataError(text)
    warn(f"Left out {text}", DataWarning)
    return frame.loc[:, ~empty]


def describe_gaps(frame: pd.DataFrame) -> str:
    """Say which series lack which dates."""
    absent = frame.isna()
    names = frame.columns[absent.any()][:5]
    return "; ".join(f"{name} on {listed(frame.index[absent[name]], 3)}" for name in names)


def treat_gaps(frame: pd.DataFrame, missing: str, remedy: str) -> pd.DataFrame:
    """Drop the dates on which no series has a value, and treat the others as `missing` says.

    A refusal suggests `remedy`.
    """
    absent = frame.isna()
    if absent.all(axis=None):
        raise DataError("There are no returns: the data are empty.")
    empty = absent.all(axis=1).to_numpy()
    holidays = empty & first_to_last(~empty)
    if holidays.any():
        message = f"Dropped {count_dates(holidays.sum())} with no values"
        warn(f"{message}: {listed(frame.index[holidays])}.", DataWarning)
    if missing == "keep":
        return frame[~empty] if empty.any() else frame
    partial = absent.any(axis=1).to_numpy() & ~empty
    if (empty | partial).all():
        raise DataError(
            f"The series {listed(frame.columns)} have no date in common. Choose fewer of them, or "
            'keep their gaps with missing="keep".'
        )
    if partial.any() and missing == "raise":
        raise DataError(
            f"Values are missing for {describe_gaps(frame[partial])}. They are never filled in. To "
            f"keep the dates that all series share, use {remedy}."
        )
    return frame[~(empty | partial)] if (empty | partial).any() else frame


def looks_like_levels(values: np.ndarray) -> bool:
    """Whether a series wanders, as prices and yields do, instead of scattering about its mean."""
    if len(values) < 20:
        return False
    return roughness(values) < (0.4 if np.mean(values > 0) > 0.99 else 0.05)


def _far_above_zero(values: np.ndarray) -> bool:
    if len(values) < 5 or values.min() <= 0 or np.ptp(values) == 0:
        return False
    scaled = values / values.max()
    # A few returns can all be positive by chance, but hardly within a few percent of each other.
    return bool(scaled.mean() > (3 if len(values) >= 20 else 20) * scaled.std())


def refuse_levels(frame: pd.DataFrame) -> None:
    if len(frame) < 5:
        return
    insist = 'If they really are returns, pass as_returns(data, kind="returns").'
    series = [values[~np.isnan(values)] for values in frame.to_numpy().T]
    levels = [looks_like_levels(values) for values in series]
    if any(levels):
        raise DataError(
            f"{listed(frame.columns[levels])}: these look like prices or rates, not returns. "
            "Convert prices with 100 * np.log(prices).diff() or "
            f'as_returns(prices, kind="prices"), or leave them out. {insist}'
        )
    offset = [_far_above_zero(values) for values in series]
    if any(offset):
        raise DataError(
            f"{listed(frame.columns[offset])}: every value is well above zero, as with prices or "
            f"gross returns. Convert them with 100 * np.log(prices).diff() or "
            f"100 * np.log(gross). {insist}"
        )
