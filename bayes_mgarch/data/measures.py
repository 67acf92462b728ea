"""Take the realized variances out of a table of returns, to be read as regressors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data import bars, units
from bayes_mgarch.data.ranges import VOLATILITY
from bayes_mgarch.data.returns import Returns, clean, refuse_levels
from bayes_mgarch.exceptions import DataError, listed

#: The name of a realized variance that a model does not name. It is the second of two columns.
UNNAMED = "realized variance"
#: The log of a squared range changes from date to date by 0.75 or more, even if the variance is
#: constant. That of the range itself changes by half as much.
_LEAST_ROUGHNESS = 0.68


def separated(
    data: Any, measures: Mapping[str, str | None], insist: bool = False, continued: bool = False
) -> Returns:
    """Clean returns, with any columns that are `measures` as their regressors.

    Each measure maps to the name of its series, or to None if there is only one series.
    """
    if not measures or isinstance(data, Returns):
        return clean(data, insist=insist, continued=continued)
    whole = clean(data, insist=True, continued=continued)
    frame = whole.frame
    if whole.ranges is not None or bars.are_bars(data):
        frame = _with_ranges(whole, measures)
    columns = {str(name): name for name in frame}
    if UNNAMED in measures and frame.shape[1] == 2:
        columns.setdefault(UNNAMED, frame.columns[1])
    found = {name: frame[columns[name]] for name in measures if name in columns}
    returns = frame.drop(columns=[own.name for own in found.values()]).dropna(how="all")
    if returns.empty:
        raise DataError(f"The data hold {listed(found)}, but no returns.")
    insist = insist or getattr(data, "attrs", {}).get("kind") == "returns"
    if not insist:
        refuse_levels(returns)
    known = units.inherited(getattr(data, "attrs", {}), returns)
    returns.attrs = ({"kind": "returns"} if insist else {}) | known
    for name, own in found.items():
        owner = columns.get(measures[name] or "")
        # A series reads no measure on a date that it lacks, so any positive number will do there.
        found[name] = own if owner is None else own.mask(frame[owner].isna(), 1.0)
        if (absent := found[name][returns.index].isna()).any():
            raise DataError(
                f"The realized variance {own.name} has no value on "
                f"{listed(returns.index[absent])}. Drop those dates."
            )
        _refuse_volatility(own)
    regressors = pd.DataFrame(found).loc[returns.index] if found else None
    labelled = whole.labelled and (returns.shape[1] > 1 or not found)
    return replace(whole, frame=returns, labelled=labelled, regressors=regressors, ranges=None)


def _with_ranges(data: Returns, measures: Mapping[str, str | None]) -> pd.DataFrame:
    """Give the returns of bars, with their range as a column if that is the measure."""
    frame = data.frame
    if frame.shape[1] > 1 or not measures.keys() & {UNNAMED, bars.RANGE}:
        return frame
    squares = frame.to_numpy() ** 2
    ranges = (
        squares if data.ranges is None else np.where(np.isnan(data.ranges), squares, data.ranges)
    )
    return frame.assign(**{bars.RANGE: ranges[:, 0]})


def _refuse_volatility(measure: pd.Series) -> None:
    """Refuse the result of `range_volatility`, unless it has been squared."""
    logs = np.log(measure[measure > 0].to_numpy())
    if measure.name == VOLATILITY and len(logs) > 50 and np.diff(logs).std() < _LEAST_ROUGHNESS:
        raise DataError(
            f"{VOLATILITY} is a standard deviation, and the model needs a variance. Square it, or "
            "pass the result of read_bars."
        )


def observed(data: Returns, measures: Mapping[str, str | None]) -> pd.DataFrame:
    """Give the `measures` that the data hold, with NaN where their series have no return."""
    assert data.regressors is not None
    present = data.frame.rename(columns=str).notna()
    own = {
        name: data.regressors[name].where(present[owner].to_numpy())
        if owner in present
        else data.regressors[name]
        for name, owner in measures.items()
        if name in data.regressors
    }
    return pd.DataFrame(own)


def joined(
    regressors: Any, taken: pd.DataFrame | None, names: list[str], align: Any
) -> pd.DataFrame | None:
    """Give the regressors `names`: those `taken` from the returns, and the rest by `align`."""
    if taken is None or taken.columns.empty:
        return align(regressors, names)
    others = align(regressors, [name for name in names if name not in taken])
    if others is None:
        return taken[names]
    return others.assign(**{name: np.asarray(own) for name, own in taken.items()})[names]
