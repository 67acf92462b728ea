"""Turn what the user passed into a clean table of returns, or say why that cannot be done."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import DataError, DataWarning, check_choice, warn

_DATE_NAMES = ("date", "dates", "time", "datetime", "timestamp", "day")


@dataclass(frozen=True, eq=False)
class Returns:
    """Finite float returns, dates by series, oldest first.

    `labelled` is False for a single series that came without a column axis.
    """

    frame: pd.DataFrame
    labelled: bool = True

    @property
    def values(self) -> np.ndarray:
        """The returns as the kernels take them: series by dates."""
        return np.ascontiguousarray(self.frame.to_numpy().T)

    def head(self, n_dates: int) -> "Returns":
        """The first dates."""
        return Returns(self.frame.iloc[:n_dates], self.labelled)


def listed(items: Iterable[Any], most: int = 5) -> str:
    """Name the first few of some dates or series."""
    names = [str(each).removesuffix(" 00:00:00") for each in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def as_returns(
    data: Any, *, missing: str = "raise", kind: str = "auto"
) -> pd.DataFrame | pd.Series:
    """Clean returns as every model does, with the options that settle doubtful cases.

    Dates are sorted, a date column becomes the index, and empty rows are dropped.

    Parameters
    ----------
    data
        A Series, DataFrame or array, dates by series.
    missing
        What to do with dates on which only some series have a value: ``"raise"``, or ``"drop"``
        to keep the common dates. Nothing is ever filled in.
    kind
        ``"returns"`` insists that values which look like prices are returns. The result carries
        that word with it to the model.
    """
    check_choice("missing", missing, ("raise", "drop"))
    check_choice("kind", kind, ("auto", "returns"))
    returns = clean(data, missing, insist=kind == "returns")
    return returns.frame if returns.labelled else returns.frame.iloc[:, 0]


def clean(data: Any, missing: str = "raise", insist: bool = False) -> Returns:
    """Give `data` as `Returns`."""
    if isinstance(data, Returns):
        return data
    frame, labelled = _as_frame(data)
    insist = insist or getattr(data, "attrs", {}).get("kind") == "returns"
    frame = _without_gaps(_numeric(_dated(frame)), missing)
    if infinite := [name for name in frame if np.isinf(frame[name]).any()]:
        dates = frame.index[np.isinf(frame).any(axis=1)]
        raise DataError(
            f"{listed(infinite)}: infinite values on {listed(dates)}. A price of zero does this."
        )
    if not insist:
        _refuse_levels(frame)
    frame.attrs = {"kind": "returns"} if insist else {}
    return Returns(frame, labelled)


def _as_frame(data: Any) -> tuple[pd.DataFrame, bool]:
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise DataError(f"Returns must be numbers, not a path. Read it: read_returns({data!r}).")
    if hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if isinstance(data, pd.DataFrame | dict):
        frame, labelled = pd.DataFrame(data).copy(), True
    elif isinstance(data, pd.Series):
        frame, labelled = data.to_frame("returns" if data.name is None else data.name).copy(), False
    else:
        try:
            array = np.ma.filled(np.ma.asarray(data, dtype=float), np.nan)
        except (TypeError, ValueError) as error:
            raise DataError(f"Returns must be numbers, dates by series: {error}") from None
        if array.ndim not in (1, 2):
            raise DataError(f"Returns must be dates by series, and these have shape {array.shape}.")
        labelled = array.ndim == 2
        frame = pd.DataFrame(array, columns=None if labelled else ["returns"], copy=True)
    frame.columns = pd.Index([_label(each) for each in frame.columns], name=frame.columns.name)
    if (twice := frame.columns.astype(str).duplicated()).any():
        raise DataError(f"More than one column is called {listed(frame.columns[twice])}.")
    return frame, labelled


def _label(name: Any) -> str | int:
    if isinstance(name, int | np.integer):
        return int(name)
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _as_dates(labels: pd.Index) -> pd.Index | None:
    """Give labels as dates if that is what they plainly are."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    iso = labels.inferred_type == "string" and labels.str.match(r"\d{4}[-/]\d\d?[-/]\d").any()
    if not iso and labels.inferred_type not in ("date", "datetime", "datetime64"):
        return None
    try:
        return pd.to_datetime(labels, format="ISO8601")
    except ValueError:
        try:  # Offsets from UTC that change with the season.
            return pd.to_datetime(labels, format="ISO8601", utc=True)
        except ValueError as error:
            raise DataError(f"The dates cannot be read: {str(error).splitlines()[0]}") from None


def _dated(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.index, pd.MultiIndex):
        raise DataError("The index has several levels. Unstack it to dates by series.")
    dates = _as_dates(frame.index)
    for name in frame.columns if dates is None else ():
        column = pd.Index(frame[name])
        named = str(name).lower() in _DATE_NAMES
        if named and column.inferred_type == "integer" and column.min() > 10_000_000:
            column = pd.to_datetime(column.astype(str), format="%Y%m%d", errors="coerce")
        if (dates := _as_dates(column)) is not None:
            frame = frame.drop(columns=name)
            break
    if dates is not None:
        frame = frame.set_axis(dates)
        frame = frame[~(dates.isna() & frame.isna().all(axis=1))]
        if frame.index.hasnans:
            raise DataError(f"{frame.index.isna().sum()} rows have returns but no date.")
        frame = frame.sort_index(kind="stable")
    elif frame.index.inferred_type == "string" and frame.index.str.match(r"\d+[-/.]\d").any():
        raise DataError(
            f"The index holds dates as text, such as {frame.index[0]!r}, whose order is not known. "
            "Convert it with pandas.to_datetime(..., format=...), or use read_returns."
        )
    if frame.index.has_duplicates:
        repeated = frame.index[frame.index.duplicated()].unique()
        raise DataError(f"Duplicate dates: {listed(repeated)}. Keep one row for each date.")
    return frame


def _numeric(frame: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for name, column in frame.items():
        try:
            if column.dtype.kind in "bcmM":
                raise TypeError(f"its type is {column.dtype}")
            columns[name] = pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise DataError(f"The column {name!r} does not hold returns: {error}") from None
    return pd.DataFrame(columns, index=frame.index).set_axis(frame.columns, axis=1)


def _without_gaps(frame: pd.DataFrame, missing: str) -> pd.DataFrame:
    absent = frame.isna()
    if absent.all(axis=None):
        raise DataError("There are no returns: the data are empty.")
    if absent.all().any():
        raise DataError(f"{listed(frame.columns[absent.all()])}: no values at all.")
    empty = absent.all(axis=1).to_numpy()
    inside = np.logical_or.accumulate(~empty) & np.logical_or.accumulate(~empty[::-1])[::-1]
    if (holidays := empty & inside).any():
        message = f"Dropped {holidays.sum()} dates with no values: {listed(frame.index[holidays])}."
        warn(message, DataWarning)
    partial = absent.any(axis=1).to_numpy() & ~empty
    if partial.any() and missing == "raise":
        gaps = absent[partial]
        where = [
            f"{name} on {listed(gaps.index[gaps[name]], 3)}" for name in gaps if gaps[name].any()
        ]
        raise DataError(
            f"Values are missing for {'; '.join(where[:5])}. They are never filled in. To keep the "
            'dates that all series share, use as_returns(data, missing="drop").'
        )
    if (empty | partial).all():
        raise DataError("The series have no date in common.")
    return frame[~(empty | partial)] if (empty | partial).any() else frame


def looks_like_levels(values: np.ndarray) -> bool:
    """Whether a series wanders, as prices and yields do, instead of scattering about its mean."""
    if len(values) < 20 or np.ptp(values) == 0:
        return False
    wandering = np.mean(np.diff(values) ** 2) / (2 * np.var(values))  # 1 minus the autocorrelation.
    return bool(wandering < (0.4 if (values > 0).all() else 0.02))


def _refuse_levels(frame: pd.DataFrame) -> None:
    insist = 'If they really are returns, pass as_returns(data, kind="returns").'
    if levels := [name for name in frame if looks_like_levels(frame[name].to_numpy())]:
        raise DataError(
            f"{listed(levels)}: these look like prices, not returns. Convert them with "
            f"100 * np.log(prices).diff(). {insist}"
        )
    offset = (frame > 0).all() & (frame.mean() > 3 * frame.std()) & (frame.nunique() > 1)
    if len(frame) >= 20 and offset.any():
        raise DataError(
            f"{listed(frame.columns[offset])}: every value is well above zero, as with prices or "
            f"gross returns. Convert them with 100 * np.log(prices).diff() or "
            f"100 * np.log(gross). {insist}"
        )
