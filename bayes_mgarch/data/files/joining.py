"""Choose series from one file or several, name them apart, and join them on their dates."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from bayes_mgarch.data.days import on_one_calendar
from bayes_mgarch.data.files.axis import Axis
from bayes_mgarch.data.files.columns import Column, find_columns
from bayes_mgarch.data.files.layout import Table
from bayes_mgarch.data.files.options import Options
from bayes_mgarch.data.files.selection import check_default, default_columns, matching
from bayes_mgarch.data.parsing import words
from bayes_mgarch.exceptions import DataError, ModelError, listed, unknown


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put a file's name before the message of an error."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None


@dataclass(frozen=True, eq=False)
class File:
    """A file's columns, and those of them that are read by default."""

    path: Path
    table: Table
    axis: Axis
    columns: list[Column]
    default: list[Column]
    unused: dict[str, list[str]]

    @classmethod
    def read(cls, path: Path, options: Options, open_table: Callable[[], Table]) -> "File":
        """Open a file's table and find its columns."""
        with about(path):
            table = open_table()
            columns, axis = find_columns(table, options)
            return cls(path, table, axis, columns, *default_columns(columns, options.kind))

    def facts(self, chosen: list[Column], quoted: list[Column]) -> list[tuple[str, str]]:
        """Describe the file by topic, given the series taken from it and their bars' columns."""
        index = (chosen[0].axis if chosen else self.axis).index
        order = "" if index.is_monotonic_increasing else "; sorted to put the oldest first"
        series = [
            column.name
            if column.name == column.heading
            else f"{column.name} (from {column.heading!r})"
            for column in chosen
        ]
        facts = [
            ("format", self.table.format),
            ("rows", "; ".join([str(len(self.table.lines)), *self.table.notes])),
            ("dates", self.axis.description + order),
            ("series", listed(series, 50) or "none"),
        ]
        if percent := [column.name for column in chosen if column.percent]:
            facts.append(("percent", f"{listed(percent)}: 1.5% is read as 1.5"))
        used = {column.heading for column in (*chosen, *quoted)}
        spare = [column.name for column in self.default if column.heading not in used]
        for why, headings in {**self.unused, "not asked for": spare}.items():
            if left := [heading for heading in headings if heading not in used]:
                facts.append(("unused", f"{listed(left, 12)} ({why})"))
        return facts


type Chosen = list[tuple[File, Column]]


def _named_apart(chosen: Chosen, files: list[File]) -> Chosen:
    """Name a series after its file if its name is generic, such as "Close", or is used twice."""
    if len(files) == 1:
        return chosen
    stems = {file: file.path.stem for file in files}
    if len(set(stems.values())) < len(files):
        stems = {file: f"{file.path.parent.name}/{file.path.name}" for file in files}
    names = Counter(column.name for _, column in chosen)
    sizes = Counter(file for file, _ in chosen)
    renamed = []
    for file, column in chosen:
        generic = words.field_of(column.name) in words.CLOSES or not column.table.header
        if generic or names[column.name] > 1:
            name = stems[file] if sizes[file] == 1 else f"{stems[file]} {column.name}"
            column = replace(column, name=name)
        renamed.append((file, column))
    return renamed


def choose(files: list[File], names: Sequence[str | int] | None) -> Chosen:
    """Give the series that were asked for, or else the default series of every file."""
    default = _named_apart([(file, column) for file in files for column in file.default], files)
    if names is None:
        for file in files:
            with about(file.path):
                check_default(file.default, file.unused)
        return default
    if len(names) == 0:
        raise ModelError("columns names no series. Leave it out to read them all.")
    chosen = []
    for name in names:
        found = [
            (file, column)
            for file in files
            for column in matching(
                str(name), [series for source, series in default if source is file], file.columns
            )
        ]
        if not found:
            known = [column.name for _, column in default]
            known += [column.heading for file in files for column in file.columns]
            raise DataError(unknown("column", name, known))
        chosen += found
    return _named_apart(chosen, files)


def join(chosen: Chosen, values: Mapping[Column, pd.Series]) -> pd.DataFrame:
    """Put the values of these series side by side, on every date that any of them has."""
    names = pd.Index([column.name for _, column in chosen])
    if names.has_duplicates:
        raise DataError(f"More than one column is called {listed(names[names.duplicated()])}.")
    files = dict.fromkeys(file for file, _ in chosen)
    undated = [x.path.name for x in files if not isinstance(x.axis.index, pd.DatetimeIndex)]
    if len(files) > 1 and undated:
        raise DataError(f"Files are joined on their dates, and {listed(undated)} has none.")
    zones = [column.axis.zone for _, column in chosen]
    series = on_one_calendar([values[column] for _, column in chosen], zones, len(files) > 1)
    if len({getattr(own.index, "tz", None) is None for own in series}) > 1:
        raise DataError("Only some files give a time zone, so their times cannot be matched.")
    return pd.concat(series, axis=1, sort=True)
