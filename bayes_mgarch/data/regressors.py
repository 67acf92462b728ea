"""Line up the regressors that a model names with the dates of its returns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data import continuation
from bayes_mgarch.data.calendar import storable
from bayes_mgarch.exceptions import DataError, listed, unknown


def aligned(regressors: Any, names: Sequence[str], dates: pd.Index | int) -> pd.DataFrame | None:
    """Give the regressors `names` on these dates.

    Rows are matched by label if both the regressors and the dates have labels, and otherwise by
    position. `dates` is a count if the dates have no labels, as in a forecast.
    """
    if regressors is None:
        if names:
            raise DataError(f"The model reads {listed(names)}. Pass the values as regressors=.")
        return None
    indexed = isinstance(regressors, pd.Series | pd.DataFrame) and not isinstance(dates, int)
    try:
        frame = pd.DataFrame(regressors).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"regressors must be numbers, dates by names: {error}") from None
    if isinstance(frame.columns, pd.RangeIndex) and frame.shape[1] == len(names):
        frame.columns = pd.Index(names)
    frame = frame.rename(columns=str)
    if unused := [name for name in frame if name not in names]:
        raise DataError(
            f"The model would not use the regressors {listed(unused)}. Name them in a part, as in "
            f"Constant(regressors=[{unused[0]!r}]), or leave them out."
        )
    for name in names:
        if name not in frame:
            raise DataError(unknown("regressor", name, frame.columns))
    index = pd.RangeIndex(dates) if isinstance(dates, int) else dates
    if frame.index.has_duplicates or frame.columns.has_duplicates:
        raise DataError("The regressors have duplicate dates or names.")
    if indexed:
        frame = frame.reindex(index)
    elif len(frame) != len(index):
        raise DataError(
            f"regressors has {len(frame)} rows, and needs one for each of {len(index)}."
        )
    frame = frame.set_axis(index)[list(names)]
    gaps = ~np.isfinite(frame).all(axis=1)
    if gaps.any():
        raise DataError(f"The regressors have no finite value on {listed(index[gaps])}.")
    return frame


def following(regressors: Any, past: pd.Index, expected: pd.Index | None, horizon: int) -> Any:
    """Give the rows of dated regressors for the steps after `past`, whose dates are `expected`.

    Other regressors are left as they are.
    """
    if isinstance(regressors, Mapping) and any(
        isinstance(x, pd.Series) for x in regressors.values()
    ):
        regressors = pd.DataFrame(dict(regressors))
    if not isinstance(regressors, pd.Series | pd.DataFrame):
        return regressors
    dates = regressors.index
    iso = dates.inferred_type == "string" and dates.str.match(r"\d{4}-\d\d-\d\d").all()
    if iso or dates.inferred_type == "date":
        dates = pd.DatetimeIndex(dates)
        regressors = regressors.set_axis(dates)
    if not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
        return regressors
    if dates.has_duplicates:
        raise DataError("The regressors have duplicate dates or names.")
    rows = regressors.sort_index()
    if not isinstance(past, pd.DatetimeIndex | pd.PeriodIndex):
        return rows
    known = storable(past)
    if getattr(past, "tz", None) is not None and getattr(dates, "tz", None) is not None:
        rows = rows.tz_convert(past.tz)
    rows = rows.set_axis(storable(rows.index))
    days = rows.index.normalize()
    if days.is_unique and known.normalize().is_unique:  # Daily rows match whatever their hour.
        rows = rows.set_axis(days + (known[-1] - known[-1].normalize()))
    later = rows[rows.index > known[-1]]
    if len(later) < horizon:
        raise DataError(
            f"A forecast needs regressors for {horizon} dates after {listed(past[-1:])}, and these "
            f"have {len(later)}. A row enters on its own date. To take the rows in their order "
            "whatever their dates, pass regressors.to_numpy()."
        )
    # A longer table may have dates on which the returns do not trade, such as weekends.
    if expected is not None and storable(expected).isin(later.index).all():
        return later.loc[storable(expected)]
    if isinstance(past, pd.DatetimeIndex) and len(later) > horizon:
        usual = later[later.index.day_of_week.isin(past.day_of_week.unique())]
        later = usual if len(usual) >= horizon else later
    continuation.check_dates(known, later.index[:horizon], overlaps=False)
    return later.iloc[:horizon]
