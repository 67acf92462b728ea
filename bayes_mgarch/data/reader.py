"""Read returns from files."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_mgarch.data.continuation import first_prices
from bayes_mgarch.data.files.account import Reading
from bayes_mgarch.data.files.conversion import to_returns
from bayes_mgarch.data.files.joining import File, choose, join
from bayes_mgarch.data.files.options import Options
from bayes_mgarch.data.files.suspicions import warn_of_mixed_units, warn_of_rates, warn_of_splits
from bayes_mgarch.data.files.units import infer_kind
from bayes_mgarch.data.returns import refuse_infinite
from bayes_mgarch.data.units import PERCENT_LOG, record
from bayes_mgarch.exceptions import ModelError

type Paths = str | PathLike[str] | Sequence[str | PathLike[str]]


def read_returns(
    path: Paths,
    columns: Sequence[str] | None = None,
    kind: str = "auto",
    *,
    missing: str = "keep",
    frequency: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    duplicates: str = "raise",
) -> pd.DataFrame:
    """Read returns from CSV, TSV, Excel, Parquet or Stata files of prices, returns or levels.

    The encoding, separator, number format, dates and layout are found from the content. If a file
    can be read in two ways, the error names the option that chooses between them.

    Parameters
    ----------
    path : str, path-like, or sequence of these
        The file to read, or several files to join on their dates.
    columns : sequence of str, optional
        The series or columns to read, in this order. By default, every column of numbers is read
        except counters, volumes and 0/1 indicators. Of an asset's open, high, low and close, only
        one is read: the adjusted close, or else a column of returns, or else the close.
    kind : {"auto", "prices", "returns", "levels"}, default "auto"
        What the file holds. ``"prices"`` become percent log returns, 100 ln(p_t / p_{t-1}).
        ``"levels"``, such as yields, are differenced. ``"returns"`` stay as they are, whatever
        they look like, which also suits regressors and realized variances. ``"auto"`` decides
        from the values, and takes levels if the file states that their unit is percent.
    missing : {"keep", "raise", "drop"}, default "keep"
        What to do with dates on which only some series have a value. ``"keep"`` leaves NaN in the
        gaps, and a return from prices spans its series' own closed days. ``"raise"`` refuses them.
        ``"drop"`` keeps only the dates that all series share, and a return from prices then spans
        the dropped dates. Missing values are never filled in.
    frequency : {"W", "M"}, optional
        Aggregate to weeks, which end on Sunday, or to months. Prices and levels are taken at their
        last value in the period, and returns are summed, as suits log returns. A row is labelled
        by the file's last date in its period.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates such as 01/02/03. By default, it is inferred.
    decimal : {".", ","}, optional
        The decimal mark in numbers such as 1,234. By default, it is inferred.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1250"``. By default, it is inferred.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position counted from 0. By default, the first
        sheet that holds data is read.
    duplicates : {"raise", "first", "last"}, default "raise"
        Whether to refuse a series that has several rows for one date, or which of them to keep, in
        the file's order.

    Returns
    -------
    pandas.DataFrame
        Returns, dates by series, oldest first. Prices and levels lose their first date. Returns
        from prices remember their units for `Forecast.risk`, unless their values are changed.

    Raises
    ------
    DataError
        If a file is damaged or ambiguous, or its series have repeated dates.
    ModelError
        If an option is not valid, or `path` does not name files.

    Warns
    -----
    DataWarning
        If a return from prices would span more than 20 of the file's dates. It is left empty.
        Also if one spans a long time, looks like a split, or may be of an interest rate.

    See Also
    --------
    as_returns : Clean returns that are already in memory.

    Examples
    --------
    >>> dates = pd.date_range("2024-01-02", periods=4, name="Date")
    >>> pd.DataFrame({"DAX": [100.0, 101.0, 99.5, 100.5]}, index=dates).to_csv("dax.csv")
    >>> bm.read_returns("dax.csv", kind="prices").round(3)  # doctest: +NORMALIZE_WHITESPACE
                  DAX
    date
    2024-01-03  0.995
    2024-01-04 -1.496
    2024-01-05  1.000
    """
    options = Options(kind, missing, date_order, decimal, encoding, sheet, frequency, duplicates)
    return read_files(path, columns, options).returns


def read_files(path: Paths, columns: Sequence[str] | None, options: Options) -> Reading:
    """Do what `read_returns` does, and keep a record of how."""
    single = isinstance(path, str | pd.DataFrame) or not isinstance(path, Iterable)
    paths: list[Any] = [path] if single else list(path)  # type: ignore[arg-type]
    if not paths or not all(isinstance(name, str | PathLike) for name in paths):
        raise ModelError(
            "path must name a file or several. For data that are in memory, use as_returns."
        )
    files = [File.read(Path(name).expanduser(), options) for name in paths]
    chosen = choose(files, [columns] if isinstance(columns, str | int) else columns)
    table = join(chosen)
    refuse_infinite(table)
    series = [column for _, column in chosen]
    kind = infer_kind(series) if options.kind == "auto" else options.kind
    returns, partial = to_returns(table, kind, options)
    if kind == "prices":
        warn_of_rates(chosen if options.kind == "auto" else [])
        warn_of_splits(chosen)
    elif kind == "returns":
        warn_of_mixed_units(chosen)
    # Recording the stated kind on the table stops a model from refusing the values as prices.
    returns.attrs = {"kind": "returns"} if options.kind == "returns" else {}
    returns.attrs |= record(returns, PERCENT_LOG if kind == "prices" else None)
    returns.attrs |= first_prices(table) if kind == "prices" else {}
    dropped = {
        "with no values": table.index[table.isna().all(axis=1)],
        "that only some series have": partial,
    }
    dropped = {reason: dates for reason, dates in dropped.items() if len(dates)}
    facts = {
        str(file.path): file.facts([column for source, column in chosen if source is file])
        for file in files
    }
    return Reading(returns, kind, facts, dropped, options.frequency)
