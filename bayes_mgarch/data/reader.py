"""Read returns from files."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_mgarch.data.files.account import Reading
from bayes_mgarch.data.files.joining import File, choose, join
from bayes_mgarch.data.files.options import Options
from bayes_mgarch.data.files.units import infer_kind, to_returns
from bayes_mgarch.data.parsing.hints import option
from bayes_mgarch.data.returns import refuse_infinite, without_gaps
from bayes_mgarch.exceptions import ModelError

type Paths = str | PathLike[str] | Sequence[str | PathLike[str]]


def read_returns(
    path: Paths,
    columns: Sequence[str] | None = None,
    kind: str = "auto",
    *,
    missing: str = "raise",
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read returns from CSV, TSV, Excel or Parquet files of prices, returns or levels.

    The encoding, separator, number format, dates and layout are found from the content. Where a
    file can be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path
        A file, or several to join on their dates.
    columns
        The series or columns to read, in this order. By default, every column of numbers but
        counters, volumes and 0/1 indicators; of an asset's open, high, low and close, only the
        adjusted close, or else the close.
    kind
        ``"prices"`` become percent log returns, 100 ln(p_t / p_{t-1}). ``"levels"``, such as
        yields, are differenced. ``"returns"`` stay as they are, whatever they look like, which
        also suits regressors and realized variances. ``"auto"`` tells prices from returns.
    missing
        What to do with dates on which only some series have a value: ``"raise"``, or ``"drop"``
        to keep the common dates. Nothing is filled in. Returns from prices span dropped dates.
    date_order
        ``"dmy"``, ``"mdy"`` or ``"ymd"``, for dates such as 01/02/03.
    decimal
        ``"."`` or ``","``, for numbers such as 1,234.
    encoding
        The encoding of a text file, such as ``"cp1250"``.
    sheet
        The name of a workbook's sheet, or its position from 0.

    Returns
    -------
    pandas.DataFrame
        Finite returns, dates by series, oldest first.

    Raises
    ------
    DataError
        If a file is damaged or ambiguous, or its series have gaps or repeated dates.

    Examples
    --------
    >>> returns = read_returns(["dax.csv", "ftse.xlsx"], missing="drop")  # doctest: +SKIP
    """
    options = Options(kind, missing, date_order, decimal, encoding, sheet)
    return read_files(path, columns, options).returns


def read_files(path: Paths, columns: Sequence[str] | None, options: Options) -> Reading:
    """Do what `read_returns` does, and keep a record of how."""
    single = isinstance(path, str | pd.DataFrame) or not isinstance(path, Iterable)
    paths: list[Any] = [path] if single else list(path)  # type: ignore[arg-type]
    if not paths or not all(isinstance(each, str | PathLike) for each in paths):
        raise ModelError(
            "path must name a file or several. For data that are in memory, use as_returns."
        )
    files = [File.read(Path(each).expanduser(), options) for each in paths]
    chosen = choose(files, [columns] if isinstance(columns, str | int) else columns)
    table = join(chosen)
    refuse_infinite(table)
    series = [column for _, column in chosen]
    kind = infer_kind(series) if options.kind == "auto" else options.kind
    returns = to_returns(without_gaps(table, options.missing, option("missing", "drop")), kind)
    # The user's word travels with the data, so that a model does not take them for prices.
    returns.attrs = {"kind": "returns"} if options.kind == "returns" else {}
    absent = table.isna()
    dropped = {
        "with no values": table.index[absent.all(axis=1)],
        "that only some series have": table.index[absent.any(axis=1) & ~absent.all(axis=1)],
    }
    facts = {str(file.path): file.facts([c for own, c in chosen if own is file]) for file in files}
    return Reading(returns, kind, facts, {why: at for why, at in dropped.items() if len(at)})
