"""Know by their structure the columns that are no series: names, codes, volumes and factors."""

import numpy as np
import pandas as pd

from bayes_mgarch.data.files.axis import Axis
from bayes_mgarch.data.files.delimited import spread
from bayes_mgarch.data.files.layout import Table
from bayes_mgarch.data.parsing import words
from bayes_mgarch.exceptions import DataError, unknown

#: Each role is also the reason that is given for leaving its column out.
CODE = "a code, the same on every row"
VOLUME = "a volume"
FACTOR = "a split or adjustment factor"
SHARED = "the same for every series"
#: Fewer rows than this show no structure.
_FEWEST_ROWS = 5
#: A column of codes has at most this many for each of the assets of its fullest date.
_MOST_CODES = 5


def _are_whole(cells: list[str]) -> bool:
    return all(cell.removesuffix(".0").isdecimal() for cell in spread(cells) if cell)


def series_column(
    table: Table, labels: list[str], contents: list[str], axis: Axis, wanted: str | None
) -> int | None:
    """Find the column that says which asset each row is about."""
    free = [k for k in range(len(labels)) if k not in axis.positions and contents[k] != "nothing"]
    if wanted is not None:
        headings = {k: labels[k] or f"column {k + 1}" for k in free}
        for position, heading in headings.items():
            if heading.casefold() == str(wanted).casefold():
                return position
        raise DataError(unknown("series_column", wanted, headings.values()))
    for k in (k for k in free if words.fold(labels[k]) in ("permno", "gvkey")):
        if len(set(table.columns[k])) == 1 and not axis.index.has_duplicates:
            return None  # It is one stock, even if its ticker changes.
    named = [k for k in free if words.fold(labels[k]) in words.TICKER]
    named.sort(key=lambda k: words.fold(labels[k]) in ("name", "id", "series"))
    texts = [k for k in free if contents[k] == "text"]
    repeats = axis.index.duplicated()
    # A stray repeated date is an error to report, not a sign of several assets.
    unnamed = [] if repeats.mean() <= 0.2 else [*texts, *_possible_codes(table, labels, free, axis)]
    left = {}
    for position in dict.fromkeys([*named, *unnamed]):
        keys = pd.Index([table.columns[position][row] for row in axis.rows], dtype=object)
        if keys.nunique() > len(keys) / 2 or keys.str.fullmatch(r"-?\d*[.,](?!0$)\d+").any():
            continue
        if not repeats.any() and position in texts:
            return position
        count = pd.MultiIndex.from_arrays([axis.index, keys]).duplicated().sum()
        if count < repeats.sum() / 2 and position in named:
            return position
        if count < repeats.sum() / (2 if position in texts else 20):
            left[position] = count
    return min(left, key=left.__getitem__, default=None)


def _possible_codes(table: Table, labels: list[str], free: list[int], axis: Axis) -> list[int]:
    """List the columns that may hold numeric codes, those with the fewest values first."""
    most = _MOST_CODES * axis.index.value_counts().max()
    counts = {
        k: len(set(table.columns[k]))
        for k in free
        if not words.field_of(labels[k]) and words.fold(labels[k]) not in words.DATE | words.CLOCK
    }
    return sorted((k for k, count in counts.items() if count <= most), key=counts.__getitem__)


def role_of(cells: list[str], field: str, dates: pd.Index, assets: np.ndarray) -> str:
    """Give the role of a column of numbers, or "" if it may be a series.

    `assets` numbers the asset of each row.
    """
    if field and field not in words.FACTORS:
        return ""
    several = bool(assets.any())
    if not (field or several or _are_whole(cells)):
        return ""
    order = np.argsort(assets, kind="stable")
    values = np.array(cells, dtype=object)[order]
    same_asset = np.diff(assets[order]) == 0
    changes = (values[1:] != values[:-1])[same_asset]
    if field:
        return FACTOR if len(changes) < 4 * _FEWEST_ROWS or changes.mean() < 0.5 else ""
    if several and _is_shared(cells, dates):
        return SHARED
    if not _are_whole(cells) or not any(cells):
        return ""
    if not changes.any() and (several or len(cells) >= _FEWEST_ROWS):
        return CODE if several or len(cells[0]) >= 3 else ""
    # A price in whole numbers changes by a small share of itself, and a volume by a large one.
    sizes = pd.to_numeric(values, errors="coerce").astype(float)
    steps = np.abs(np.diff(np.log1p(np.abs(sizes))))[same_asset]
    steps = steps[np.isfinite(steps)]
    rough = len(steps) >= _FEWEST_ROWS - 1 and np.median(steps) > 0.15
    return VOLUME if rough and np.nanmin(sizes) >= 0 and np.nanmedian(sizes) >= 100 else ""


def _is_shared(cells: list[str], dates: pd.Index) -> bool:
    rows = pd.MultiIndex.from_arrays([dates, cells])
    return dates.has_duplicates and rows.nunique() == dates.nunique()
