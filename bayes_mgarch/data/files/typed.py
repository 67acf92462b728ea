"""Excel, Parquet and Stata files, whose cells have types."""

import io
import warnings
from datetime import date
from decimal import Decimal
from typing import Any

import pandas as pd

from bayes_mgarch.data.files.delimited import Row, split_text, trim
from bayes_mgarch.data.files.layout import Table, find_table
from bayes_mgarch.data.files.numbers import Stored
from bayes_mgarch.data.files.options import Options
from bayes_mgarch.data.parsing.hints import option
from bayes_mgarch.exceptions import DataError, DataWarning, unknown, warn


def _text(cell: Any) -> str:
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, float | int | Decimal) and not isinstance(cell, bool):
        return "" if cell != cell else Stored(str(cell).removesuffix(".0"))
    if isinstance(cell, pd.Period):
        cell = cell.start_time
    if isinstance(cell, date):
        return cell.isoformat().removesuffix("T00:00:00")
    return trim(str(cell))


def read_parquet(content: bytes) -> Table:
    """Give the table in a Parquet file, with its index as the first columns."""
    from pyarrow import ArrowException

    try:
        frame = pd.read_parquet(io.BytesIO(content))
    except (ArrowException, OSError, ValueError) as error:
        raise DataError(f"The Parquet file is damaged or cut short: {error}") from None
    return table_of_frame(frame, "Parquet")


def read_stata(content: bytes) -> Table:
    """Give the table in a Stata file. Its label counts as a title."""
    try:
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            frame = reader.read()
            title = reader.data_label
            remarks = reader.variable_labels()
    except Exception as error:  # The reader's errors have no common base.
        raise DataError(f"The Stata file is damaged or cut short: {error}") from None
    # Stata's usual numbers have single precision, so only their shortest spelling is meant.
    for name in frame.select_dtypes("float32"):
        frame[name] = frame[name].astype(str).astype(float)
    table = table_of_frame(frame, "Stata")
    table.titles = [title]
    table.remarks = remarks
    return table


def table_of_frame(frame: pd.DataFrame, name: str) -> Table:
    """Give the table in a DataFrame, with its index as the first columns."""
    if frame.empty:
        raise DataError("The file is empty.")
    index = frame.index.to_frame(index=False)
    if frame.index.name is None and frame.index.dtype.kind == "i" and frame.index.max() < 1e7:
        index = index.iloc[:, :0]  # The index holds only row numbers, so it is dropped.
    corner = [_text(name) for name in frame.index.names][: index.shape[1]]
    header = [
        [*corner, *map(_text, frame.columns.get_level_values(level))]
        for level in range(frame.columns.nlevels)
    ]
    columns = [
        list(map(_text, column.tolist())) for part in (index, frame) for _, column in part.items()
    ]
    return Table(header, columns, list(range(1, len(frame) + 1)), format=name)


def _old_sheets(content: bytes) -> dict[str, pd.DataFrame]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            stamp = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return stamp if cell.value >= 1 else stamp.time()
        # An error such as #N/A is stored as a small number, which must not pass for a value.
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    return {
        sheet.name: pd.DataFrame([list(map(value, row)) for row in sheet.get_rows()], dtype=object)
        for sheet in book.sheets()
    }


def _sheets(content: bytes) -> dict[str, pd.DataFrame]:
    try:
        if not content.startswith(b"PK"):
            return _old_sheets(content)
        with warnings.catch_warnings():
            # These are about styles and extensions, which do not bear on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            return pd.read_excel(
                io.BytesIO(content), None, header=None, dtype=object, na_filter=False
            )
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # The engines' errors have no common base.
        raise DataError(f"The workbook is damaged or needs a password: {error}") from None


def _sheet_table(sheet: pd.DataFrame, options: Options) -> Table:
    rows = [Row(line, list(map(_text, row))) for line, row in enumerate(sheet.to_numpy(), 1)]
    if sheet.shape[1] == 1 and not any(isinstance(row.cells[0], Stored) for row in rows):
        # A CSV file that was opened with the wrong separator has each line in one cell.
        rows, _ = split_text("".join(row.cells[0] + "\n" for row in rows), options.decimal)
    return find_table(rows)


def read_workbook(content: bytes, options: Options) -> Table:
    """Give the table on the chosen sheet, or else on the first that holds data."""
    sheets = _sheets(content)
    wanted = options.sheet
    if wanted is not None:
        by_position = {str(position): name for position, name in enumerate(sheets)}
        name = wanted if wanted in sheets else by_position.get(str(wanted))
        if name is None:
            raise DataError(unknown("sheet", wanted, sheets))
        sheets = {str(name): sheets[str(name)]}
    tables = {}
    errors = {}
    for name, sheet in sheets.items():
        try:
            tables[name] = _sheet_table(sheet, options)
        except DataError as error:
            errors[name] = error
    longest = max(sheets, key=lambda name: len(sheets[name]))
    if longest in errors:
        raise DataError(f"Sheet {longest!r}: {errors[longest]}")
    # A cover sheet may hold a few numbers too.
    least = min(20, len(tables[longest].lines))
    first, *others = (name for name, table in tables.items() if len(table.lines) >= least)
    if others:
        warn(
            f"Read the sheet {first!r}, but there are also data on {', '.join(map(repr, others))}. "
            f"Choose one, as in {option('sheet', others[0])}.",
            DataWarning,
        )
    tables[first].format = f"Excel, sheet {first!r}"
    return tables[first]
