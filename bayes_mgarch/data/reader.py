"""Read returns from a file."""

from collections.abc import Sequence
from os import PathLike

import numpy as np
import pandas as pd

from bayes_mgarch.data.returns import as_returns, clean, looks_like_levels
from bayes_mgarch.exceptions import DataError, check_choice, unknown


def read_returns(
    path: str | PathLike[str], columns: Sequence[str] | None = None, kind: str = "auto"
) -> pd.DataFrame:
    """Read a CSV file of dates by series. Prices become percent log returns."""
    check_choice("kind", kind, ("auto", "prices", "returns"))
    frame = clean(pd.read_csv(path), insist=True).frame
    for name in columns or ():
        if name not in frame:
            raise DataError(unknown("column", name, frame.columns))
    frame = frame[list(columns or frame.columns)]
    levels = all(looks_like_levels(frame[name].to_numpy()) for name in frame)
    if kind == "prices" or (kind == "auto" and levels):
        frame = 100 * np.log(frame).diff()
    frame.attrs = {}
    return as_returns(frame, kind="returns" if kind == "returns" else "auto")
