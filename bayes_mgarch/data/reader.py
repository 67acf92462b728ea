"""Read returns from files, or from tables in memory."""

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_mgarch.data import bars, rounding, seams
from bayes_mgarch.data.files import quotes, splits, units
from bayes_mgarch.data.files.account import Reading
from bayes_mgarch.data.files.columns import Column
from bayes_mgarch.data.files.conversion import at_frequency, to_returns
from bayes_mgarch.data.files.joining import File, about, choose, join
from bayes_mgarch.data.files.options import Options
from bayes_mgarch.data.files.selection import default_columns
from bayes_mgarch.data.files.sources import read_table
from bayes_mgarch.data.files.typed import table_of_frame
from bayes_mgarch.data.frames import as_pandas
from bayes_mgarch.data.returns import as_frame, clean, refuse_infinite, without_empty
from bayes_mgarch.data.units import PERCENT_LOG, record
from bayes_mgarch.exceptions import DataWarning, ModelError, check_choice, warn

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
    splits: str = "keep",
    series_column: str | None = None,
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
    splits : {"keep", "adjust"}, default "keep"
        What to do with an extreme move that is near the ratio of a split or a bonus issue. Real
        crashes match such ratios too, so by default it is kept and named. A file's own columns of
        splits or adjustment factors are used in either case.
    series_column : str, optional
        In a table with a row for each date and asset, the heading of the assets' names or codes.
        By default, it is the column that tells the rows of a date apart.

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
        Also if one spans a long time or is extreme, or if a series gives no return and is left out.

    See Also
    --------
    as_returns : Do the same for prices or returns that are already in memory.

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
    of_files = date_order, decimal, encoding, sheet
    options = Options(kind, missing, *of_files, frequency, duplicates, splits, series_column)
    reading = read_files(path, columns, options)
    reading.warn_of_moves()
    return reading.returns


def as_returns(
    data: Any,
    *,
    missing: str = "keep",
    kind: str = "auto",
    columns: Sequence[str] | None = None,
    **options: Any,
) -> pd.DataFrame | pd.Series:
    """Turn prices into returns, or clean returns as every model does.

    A column of dates becomes the index, and dates are sorted. Empty rows and series are dropped.

    Parameters
    ----------
    data : pandas.Series, pandas.DataFrame, other table or array_like
        Returns in any units, dates by series. Or prices or levels, in any layout that
        `read_returns` takes, such as that of yfinance. Polars and Arrow tables are taken too.
    missing : {"keep", "raise", "drop"}, default "keep"
        What to do with dates on which only some series have a value. ``"keep"`` leaves NaN in the
        gaps, ``"raise"`` refuses them, and ``"drop"`` keeps only the dates that all series share.
        Missing values are never filled in.
    kind : {"auto", "returns", "prices", "levels"}, default "auto"
        ``"auto"`` takes returns, and refuses values that look like prices. ``"returns"`` accepts
        them, and records that choice in the result's ``attrs`` so that a model accepts them too.
        ``"prices"`` become percent log returns, and ``"levels"`` are differenced.
    columns : sequence of str, optional
        As for `read_returns`.
    **options
        Other options of `read_returns`, such as ``frequency``, ``splits`` or ``series_column``.
        These and `columns` need `kind` to be stated.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        The returns, oldest first. The result is a Series if `data` has one dimension and one
        series, and otherwise a DataFrame of dates by series.

    Raises
    ------
    DataError
        If the values are not numbers, are infinite or look like prices when they should be returns,
        or if the series have repeated dates.

    See Also
    --------
    read_returns : Read returns from files.

    Examples
    --------
    >>> data = pd.DataFrame(
    ...     {"A": [0.3, -1.2, 0.5], "B": [0.1, np.nan, -0.4]},
    ...     index=["2024-01-04", "2024-01-03", "2024-01-02"],
    ... )
    >>> bm.as_returns(data, missing="drop")
                  A    B
    2024-01-02  0.5 -0.4
    2024-01-04  0.3  0.1
    >>> bm.as_returns([100.0, 101.0, 99.5], kind="prices").round(3).tolist()
    [0.995, -1.496]
    """
    settings = _options("as_returns", kind=kind, missing=missing, **options)
    data = bars.returns_of(as_pandas(data))
    if kind in ("prices", "levels") or options or columns is not None:
        if kind == "auto":
            raise ModelError('With these options, state kind="prices", "levels" or "returns".')
        frame, labelled = (data, True) if isinstance(data, pd.DataFrame) else as_frame(data)
        reading = _read_frame(frame, columns, settings)
        reading.warn_of_moves()
        returns = reading.returns
    else:
        frame, labelled = as_frame(data)
        frame.attrs = getattr(data, "attrs", {})
        empty = frame.isna().all() & frame.notna().any(axis=None)
        frame = without_empty(frame, empty, "no values at all")
        returns = clean(frame, missing, insist=kind == "returns").frame
    return returns if labelled or returns.shape[1] > 1 else returns.iloc[:, 0]


def read_bars(
    path: Paths, columns: Sequence[str] | None = None, kind: str = "auto", **options: Any
) -> pd.DataFrame:
    """Read returns and ranges from files of open, high, low and closing prices.

    The range is a variance, in squared percent. With 100 times the logs of the prices, and c′ the
    previous close, it is::

        v = (o - c′)² + max((h - l)² / 2 - (2 ln 2 - 1) (c - o)², 0)

    The open, high and low are adjusted as the close is. A range of zero is valid. A bar that is
    missing, or whose open or close lies outside its range, falls back on the squared return.

    Parameters
    ----------
    path : str, path-like, or sequence of these
        The file to read, or several files to join on their dates.
    columns : sequence of str, optional
        The series to read, in this order. By default, all are read.
    kind : {"auto", "prices", "returns", "levels"}, default "auto"
        As for `read_returns`. Only prices have ranges.
    **options
        Any other options of `read_returns`. With ``frequency``, a bar spans the week or the month.

    Returns
    -------
    pandas.DataFrame
        Bars, which are taken wherever returns are. ``bars["return"]`` and ``bars["range"]`` are
        each dates by series. A range stands on the row of its own date.

    Warns
    -----
    DataWarning
        With the number of bars that fell back on the squared return, and as `read_returns` does.

    See Also
    --------
    as_bars : Do the same for prices that are already in memory.
    HExp : The variance that reads ranges.

    References
    ----------
    Garman and Klass (1980), *Journal of Business* 53, 67–78.

    Examples
    --------
    >>> prices = {"Open": [99, 100], "High": [101, 103], "Low": [98, 99], "Close": [100, 102]}
    >>> pd.DataFrame(prices, pd.date_range("2024-01-02", periods=2, name="Date")).to_csv("dax.csv")
    >>> bm.read_bars("dax.csv").round(2).to_numpy().tolist()
    [[1.98, 6.33]]
    """
    return _bars(read_files(path, columns, _options("read_bars", kind=kind, **options), True))


def as_bars(
    data: Any, columns: Sequence[str] | None = None, kind: str = "auto", **options: Any
) -> pd.DataFrame:
    """Turn a table of open, high, low and closing prices into returns and ranges.

    Parameters
    ----------
    data : pandas.DataFrame or other table
        Prices in any layout that `read_bars` takes, such as that of yfinance. Bars are given back.
    columns : sequence of str, optional
        As for `read_bars`.
    kind : {"auto", "prices", "returns", "levels"}, default "auto"
        As for `read_bars`.
    **options
        Any other options of `read_returns`.

    Returns
    -------
    pandas.DataFrame
        Bars, as `read_bars` gives them.

    Examples
    --------
    >>> prices = {"Open": [99, 100], "High": [101, 103], "Low": [98, 99], "Close": [100, 102]}
    >>> bm.as_bars(pd.DataFrame(prices))["range"].round(2).to_numpy().tolist()
    [[6.33]]
    """
    settings = _options("as_bars", kind=kind, **options)
    data = as_pandas(data)
    returns, ranges = bars.split(data)
    if ranges is None:
        frame = data if isinstance(data, pd.DataFrame) else as_frame(data)[0]
        return _bars(_read_frame(frame, columns, settings, True))
    if options.keys() - {"missing"} or kind != "auto":
        raise ModelError("These are bars already, so they take only columns= and missing=.")
    for name in columns or ():
        check_choice("column", name, returns.columns)
    kept = as_returns(returns[list(columns or returns)], missing=settings.missing)
    return bars.joined(kept, ranges.reindex_like(kept))


def _options(function: str, **options: Any) -> Options:
    for name in options:
        check_choice(f"option of {function}", name, (field.name for field in fields(Options)))
    return Options(**options)


def _bars(reading: Reading) -> pd.DataFrame:
    reading.warn_of_moves()
    if reading.fallbacks:
        warn(reading.fallbacks, DataWarning)
    return reading.table


def _read_frame(
    frame: pd.DataFrame, columns: Any, options: Options, with_ranges: bool = False
) -> Reading:
    file = File.read(Path("The table"), options, partial(table_of_frame, frame, "in memory"))
    reading = _read([file], columns, options, with_ranges)
    numbers = {str(name): name for name in frame if isinstance(name, int)}
    ranges = None if reading.ranges is None else reading.ranges.rename(columns=numbers)
    return replace(reading, returns=reading.returns.rename(columns=numbers), ranges=ranges)


def read_files(
    path: Paths, columns: Sequence[str] | None, options: Options, with_ranges: bool = False
) -> Reading:
    """Do what `read_returns` or `read_bars` does, and keep a record of how."""
    path = as_pandas(path)
    single = isinstance(path, str | pd.DataFrame) or not isinstance(path, Iterable)
    names: list[Any] = [path] if single else list(path)
    if not names or not all(isinstance(name, str | PathLike) for name in names):
        raise ModelError(
            "path must name a file or several. For data that are in memory, use as_returns."
        )
    paths = [Path(name).expanduser() for name in names]
    files = [File.read(path, options, partial(read_table, path, options)) for path in paths]
    return _read(files, columns, options, with_ranges)


def _as_prices(file: File) -> File:
    """Take each asset's close as its series, even where the file has a column of returns."""
    with about(file.path):
        default, unused = default_columns(file.columns, "prices")
    return replace(file, default=default, unused=unused)


def _read(files: list[File], columns: Any, options: Options, with_ranges: bool) -> Reading:
    has_quotes = (quotes.quote_of(file, x) for file in files for x in file.columns)
    if with_ranges and options.kind == "auto" and any(has_quotes):
        files = list(map(_as_prices, files))
        options = replace(options, kind="prices")
    chosen = choose(files, [columns] if isinstance(columns, str | int) else columns)
    by_file = {file: [column for source, column in chosen if source is file] for file in files}
    values: dict[Column, pd.Series] = {}
    for file, own in by_file.items():
        with about(file.path):
            values |= {column: column.series for column in own}
    table = as_given = join(chosen, values)
    refuse_infinite(table)
    kind = units.infer_kind(list(values)) if options.kind == "auto" else options.kind
    extreme = []
    if kind == "returns":
        units.refuse_mixed_units(list(values))
    elif kind == "prices":
        units.refuse_rates(chosen if options.kind == "auto" else [])
        adjusted: dict[Column, pd.Series] = {}
        for file, own in by_file.items():
            with about(file.path):
                adjusted |= splits.adjusted_by_factors(file, own)
        table = join(chosen, values | adjusted) if adjusted else table
        extreme = splits.extreme_moves(table, [x.name for x in values if x.field == "adjusted"])
        if options.splits == "adjust":
            table, extreme = splits.adjusted_by_ratios(table, extreme)
    returns, partial_dates = to_returns(table, kind, options, named=columns is not None)
    # Recording the stated kind on the table stops a model from refusing the values as prices.
    returns.attrs = {"kind": "returns"} if options.kind == "returns" else {}
    if kind == "prices":
        returns.attrs |= record(returns, PERCENT_LOG, rounding.describe(as_given))
        empty = [name for file in files for name in file.unused.get("empty", ())]
        prices = at_frequency(table, options.frequency)
        returns.attrs |= seams.describe(prices.reindex(columns=prices.columns.union(empty)))
    dropped = {
        "with no values": table.index[table.isna().all(axis=1)],
        "that only some series have": partial_dates,
    }
    dropped = {reason: dates for reason, dates in dropped.items() if len(dates)}
    ranges = None
    if with_ranges:
        ranges = returns * float("nan")
        if kind == "prices":
            ranges = quotes.ranges(chosen, table, returns, options.frequency)
    facts = {}
    for file, own in by_file.items():
        quoted = [x for series in own if with_ranges for x in quotes.quote_of(file, series)]
        facts[str(file.path)] = file.facts(own, quoted)
    return Reading(returns, kind, facts, dropped, options.frequency, extreme, ranges)
