"""Take the tables of other libraries, and Arrow's dates, as pandas and NumPy hold them."""

from typing import Any

import narwhals as nw
import pandas as pd


def as_pandas(data: Any) -> Any:
    """Convert a table or column of Polars, Arrow, xarray and the like. Leave all else as it is."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    table = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    return table.to_pandas() if hasattr(table, "to_pandas") else data


def without_arrow(labels: pd.Index) -> pd.Index:
    """Convert labels that Arrow holds, since pandas does not treat its dates as a DatetimeIndex."""
    if not isinstance(labels.dtype, pd.ArrowDtype):
        return labels
    import pyarrow

    return pd.Index(pyarrow.array(labels.array).to_pandas(), name=labels.name)
