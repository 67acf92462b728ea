"""Give a table as dated columns, whether it is wide or has a row for each date and asset."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_mgarch.data.files import providers, roles
from bayes_mgarch.data.files.axis import Axis, find_axes
from bayes_mgarch.data.files.delimited import spread
from bayes_mgarch.data.files.headers import Name, name_columns
from bayes_mgarch.data.files.layout import Table
from bayes_mgarch.data.files.numbers import decimal_marks, is_missing, is_number, parse_numbers
from bayes_mgarch.data.files.options import Options
from bayes_mgarch.data.files.shape import content_of
from bayes_mgarch.data.parsing import words
from bayes_mgarch.data.parsing.hints import option
from bayes_mgarch.exceptions import DataError, listed


@dataclass(frozen=True, eq=False)
class Column:
    """One column of one asset. Its cells are read only if it is wanted.

    `name` is what the series will be called, and `heading` is the text above it in the file.
    `marks` holds the decimal mark that the user gave, and the one that the file suggests.
    `duplicates` says which row of a repeated date to keep. A column with a `role` is no series.
    """

    name: str
    heading: str
    asset: str
    field: str
    content: str
    table: Table
    position: int
    axis: Axis
    marks: tuple[str | None, str | None]
    duplicates: str = "raise"
    role: str = ""

    @property
    def cells(self) -> list[str]:
        """The text of the values, in the file's order."""
        cells = self.table.columns[self.position]
        return providers.without_codes(self.heading, [cells[row] for row in self.axis.rows])

    @cached_property
    def _parsed(self) -> tuple[np.ndarray, bool]:
        lines = [self.table.lines[row] for row in self.axis.rows]
        try:
            return parse_numbers(self.cells, lines, *self.marks)
        except DataError as error:
            raise DataError(f"Column {self.name!r}: {error}") from None

    @property
    def values(self) -> np.ndarray:
        """The values that are not missing, in the file's order."""
        values, _ = self._parsed
        return values[~np.isnan(values)]

    @property
    def percent(self) -> bool:
        """Whether the values have percent signs."""
        _, percent = self._parsed
        return percent

    @cached_property
    def series(self) -> pd.Series:
        """The values, oldest first."""
        values, _ = self._parsed
        series = pd.Series(values, self.axis.index, name=self.name)
        if self.duplicates != "raise":
            series = series[
                ~series.index.duplicated("first" if self.duplicates == "first" else "last")
            ]
        if series.index.has_duplicates:
            repeated = series.index[series.index.duplicated()].unique()
            lines = [self.table.lines[row] for row in self.axis.rows[series.index == repeated[0]]]
            raise DataError(
                f"Duplicate dates: {listed(repeated)}; the first is on lines {listed(lines)}. "
                + (
                    "Most dates repeat. If a column holds the series' names or codes, name it "
                    f"with {option('series_column', 'NAME')}. If not, "
                    if series.index.duplicated(keep=False).mean() > 0.5
                    else ""
                )
                + f"{option('duplicates', 'last')} keeps the last row of each date."
            )
        return series.sort_index()


def _usual_mark(table: Table, numeric: list[int]) -> str | None:
    """Give the decimal mark that the file as a whole suggests."""
    marks = decimal_marks(cell for k in numeric[:50] for cell in spread(table.columns[k]))
    if len(marks) == 1:
        return marks.pop()
    return "." if table.separator == "," and not marks else None


def _content(cells: list[str]) -> str:
    """Say what a column holds, as `content_of` does, or "figures" for text with many numbers.

    Such a column is treated as numeric, so that its bad cells are refused instead of the whole
    column being skipped silently.
    """
    content = content_of(cells)
    sample = spread([cell for cell in cells if not is_missing(cell)])
    figures = sum(bool(re.search(r"\d[.,]\d", cell)) or is_number(cell) for cell in sample)
    varied = len(set(sample)) > len(sample) / 4
    return "figures" if content == "text" and varied and figures > len(sample) / 5 else content


def _assets(keys: list[str], table: Table, axis: Axis) -> pd.Series:
    """Give the name of the asset on each row of a long table."""
    assets = pd.Series([unicodedata.normalize("NFKC", keys[row]) for row in axis.rows])
    assets = assets.str.replace(r"^(\d+)\.0$", r"\1", regex=True)  # Codes may be saved as floats.
    if (assets == "").any():
        line = table.lines[axis.rows[int(np.argmax(assets == ""))]]
        raise DataError(f"Line {line} does not say which series it belongs to.")
    return assets


def _with_roles(columns: list[Column], assets: pd.Series | None) -> list[Column]:
    """Mark the columns of numbers that are no series, provided that some other column is one."""

    def marked(column: Column) -> Column:
        if column.content != "number":
            return column
        numbers = np.zeros(len(column.axis.rows)) if assets is None else assets.factorize()[0]
        # In a long table, a heading such as "Market return" names no asset.
        field = column.field if assets is None else words.field_of(column.heading)
        return replace(column, role=roles.role_of(column.cells, field, column.axis.index, numbers))

    found = list(map(marked, columns))
    return found if any(map(_may_be_series, found)) else columns


def _may_be_series(column: Column) -> bool:
    return column.content == "number" and not column.role


def _by_asset(columns: list[Column], assets: pd.Series, axis: Axis) -> list[Column]:
    """Split the columns of a long table. One that all the assets share is given once."""
    alone = sum(map(_may_be_series, columns)) == 1
    # The keys may name the fields of one asset, such as open and close, instead of several assets.
    quote = alone and {"close", "open"} <= set(map(words.field_of, assets.unique()))
    split = []
    for asset, rows in sorted(assets.groupby(assets).indices.items()):
        index = axis.index[rows] if axis.positions else pd.RangeIndex(len(rows))
        own = replace(axis, index=index, rows=axis.rows[rows])
        for column in (column for column in columns if column.role != roles.SHARED):
            name = str(asset) if alone and _may_be_series(column) else f"{asset} {column.name}"
            part = replace(column, name=name, asset=str(asset), axis=own)
            if quote:
                part = replace(part, heading=name, asset="")
            split.append(replace(part, field=words.field_of(part.heading)))
    first = ~axis.index.duplicated()
    once = replace(axis, index=axis.index[first], rows=axis.rows[first])
    shared = (column for column in columns if column.role == roles.SHARED)
    return [*split, *(replace(column, axis=once, field="") for column in shared)]


def _on_main_board(table: Table, labels: list[str], key: int | None, axis: Axis) -> Axis:
    """Where a stock has rows under several series codes on one date, keep its ordinary one."""
    for position, label in enumerate(labels):
        if position == key or not providers.is_board(label, table.columns[position]):
            continue
        assets = [table.columns[key][row] if key is not None else "" for row in axis.rows]
        codes = [table.columns[position][row] for row in axis.rows]
        kept = providers.main_rows(codes, pd.MultiIndex.from_arrays([axis.index, assets]))
        if not kept.all():
            table.notes.append(f"skipped {(~kept).sum()} of a stock's other series codes")
            return replace(
                axis, index=axis.index[kept], rows=axis.rows[kept], skipped=axis.rows[~kept]
            )
    return axis


def _check_dated(table: Table, position: int, axis: Axis) -> None:
    undated = np.ones(len(table.lines), dtype=bool)
    undated[[*axis.rows, *axis.skipped]] = False
    for row in np.flatnonzero(undated):
        if is_number(table.columns[position][row]):
            raise DataError(f"Line {table.lines[row]} has values but no date.")


def find_columns(table: Table, options: Options) -> tuple[list[Column], Axis]:
    """Give every column but those of dates and of assets' names, and the table's main axis."""
    headings = table.header[-1] if table.header else [""] * len(table.columns)
    contents = list(map(_content, map(providers.without_codes, headings, table.columns)))
    numeric = [k for k, content in enumerate(contents) if content in ("number", "figures")]
    names = name_columns(table.header, len(contents), numeric)
    labels = [name.label for name in names]
    axes = find_axes(
        table, labels, [content.replace("figures", "text") for content in contents], options
    )
    key = roles.series_column(table, labels, contents, axes[0], options.series_column)
    axes[0] = _on_main_board(table, labels, key, axes[0])
    taken = {key, *(position for axis in axes for position in axis.positions)}
    marks = options.decimal, _usual_mark(table, [k for k in numeric if k not in taken])
    columns = []
    for position, (name, content) in enumerate(zip(names, contents, strict=True)):
        if position in taken or (content == "nothing" and not name.label):
            continue
        axis = next(
            (side_axis for side_axis in axes[:0:-1] if side_axis.positions[0] < position), axes[0]
        )
        _check_dated(table, position, axis)
        if not name.label:
            name = Name(f"column {position + 1}", f"column {position + 1}", "")
        content = "number" if position in numeric else content
        columns.append(
            Column(name.label, *name, content, table, position, axis, marks, options.duplicates)
        )
    if key is None or not columns:
        return _with_roles(columns, None), axes[0]
    columns = [replace(column, axis=axes[0]) for column in columns]
    assets = _assets(table.columns[key], table, axes[0])
    return _by_asset(_with_roles(columns, assets), assets, axes[0]), axes[0]
