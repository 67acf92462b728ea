"""Choose the columns that are series: those asked for, or else one for each asset."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from bayes_mgarch.data.files import roles
from bayes_mgarch.data.files.columns import Column
from bayes_mgarch.data.files.providers import MAIN_BOARDS, is_board
from bayes_mgarch.data.parsing import words
from bayes_mgarch.data.parsing.hints import COLUMNS
from bayes_mgarch.exceptions import DataError, DataWarning, listed, warn


def _replaces(returns: Column, close: Column) -> bool:
    """Whether a column that is called a return looks like one, and covers the close's dates."""
    try:
        values = returns.values
        covers = len(values) >= 0.9 * (len(close.values) - 1)
    except DataError:
        return False
    return covers and bool((values < 0).any() or np.median(values) < 0.05)


def _quotes(columns: list[Column], kind: str) -> dict[str, Column]:
    """Give the column that stands for each asset that is quoted in several fields."""
    by_asset = defaultdict(list)
    for column in columns:
        if column.field and column.content in ("number", "nothing") and not column.role:
            by_asset[column.asset].append(column)
    # Returns allow for splits and dividends, as adjusted prices do and other prices do not.
    orders = {"returns": ("return", *words.CLOSES), "auto": ("adjusted", "return", *words.CLOSES)}
    order = orders.get(kind, words.CLOSES)
    quotes = {}
    for asset, own in by_asset.items():
        fields = [column for column in own if column.field in order and column.content == "number"]
        if kind == "auto":
            closes = [column for column in fields if column.field != "return"]
            if closes:
                fields = [x for x in fields if x in closes or _replaces(x, closes[0])]
            else:  # Only in a long table are the columns beside a return known to be its asset's.
                fields = [x for x in fields if x.name != x.heading]
        if not fields:
            continue
        # Among many tickers, a few may happen to be words such as LOW and LAST.
        among_tickers = not asset and len(own) < min(4, len(columns) / 3)
        best = min(fields, key=lambda column: order.index(column.field))
        if among_tickers and best.field == "price":
            continue
        rivals = [column.name for column in fields if column.field == best.field]
        if len(rivals) > 1:
            if not asset and len(set(rivals)) == len(rivals) == len(own):
                continue  # These are separate series, such as "Price (gold)" and "Price (oil)".
            raise DataError(f"Any of {listed(rivals)} could be the series. Choose with {COLUMNS}.")
        if len(own) > 1 or best.name != best.heading or (asset and len(best.table.header) > 1):
            quotes[asset] = replace(best, name=asset or best.name)
    return quotes


def _is_indicator(column: Column) -> bool:
    return {"0", "1"} == {cell.removesuffix(".0") for cell in column.cells if cell}


def _is_counter(column: Column) -> bool:
    cells = column.cells
    if not all(cell.removesuffix(".0").isdecimal() for cell in cells):
        return False
    word = words.fold(column.heading)
    if word in words.DATE or word in words.COUNTER - {"t", "index"} or word == "weekday":
        return True
    steps = set(np.diff([float(cell) for cell in cells]))
    return steps in ({1}, {-1}) and min(map(float, cells)) <= 1


def _why_not(column: Column, quotes: dict[str, Column]) -> str | None:
    """Give the reason to leave out a column that is not an asset's close, or None to keep it."""
    if column.content != "number":
        return "empty" if column.content == "nothing" else "not numbers"
    if column.role in (roles.FACTOR, roles.SHARED):
        return column.role
    prefixes = tuple(asset + gap for asset in quotes for gap in "_. ")
    related = column.asset in quotes or column.name.startswith(prefixes)
    if "" in quotes or related:
        return "not the close"
    if words.fold(column.heading) in words.METADATA:
        return "a code"
    if column.role or column.field == "volume":
        return column.role or roles.VOLUME
    if _is_indicator(column):
        return "only 0 and 1"
    return "a counter" if _is_counter(column) else None


def _is_one_stock(columns: list[Column], assets: set[str]) -> bool:
    """Whether the assets are only the series codes under which one stock trades."""
    if MAIN_BOARDS[0] not in assets or not columns[0].table.header:
        return False
    table = columns[0].table
    pairs = zip(table.header[-1], table.columns, strict=True)
    return any(is_board(label, cells) and set(cells) == assets for label, cells in pairs)


def default_columns(columns: list[Column], kind: str) -> tuple[list[Column], dict[str, list[str]]]:
    """Give the series of a file, and the headings that were left out, grouped by the reason."""
    quotes = _quotes(columns, kind)
    chosen = []
    unused: dict[str, list[str]] = defaultdict(list)
    assets = {column.asset for column in columns}
    of_one_stock = _is_one_stock(columns, assets)
    for column in columns:
        quote = quotes.get(column.asset)
        if of_one_stock and column.asset != MAIN_BOARDS[0]:
            unused["another series code"] = sorted(assets - {MAIN_BOARDS[0]})
        elif quote is not None and quote.axis is column.axis and quote.position == column.position:
            chosen.append(quote)
        elif (why := _why_not(column, quotes)) is None:
            chosen.append(column)
        elif column.heading not in unused[why]:
            unused[why].append(column.heading)
    return chosen, dict(unused)


def check_default(chosen: list[Column], unused: dict[str, list[str]]) -> None:
    """Refuse, or warn of, a default choice of columns that the user may not expect."""
    if not chosen:
        found = "; ".join(f"{listed(names)}: {why}" for why, names in unused.items())
        raise DataError(f"No column holds a series ({found or 'there are only dates'}).")
    if "empty" in unused and "not the close" not in unused:
        warn(f"Left out {listed(unused['empty'])}: no values at all.", DataWarning)
    # With a code beside them, all the columns of a file are about one asset.
    one_asset = roles.CODE in unused and all(column.axis is chosen[0].axis for column in chosen)
    first = [x for x in chosen if one_asset or (x.asset == chosen[0].asset and x.name != x.heading)]
    if any(_are_twins(*pair) for pair in combinations(first[:12], 2)):
        raise DataError(
            f"The columns {listed([column.heading for column in first], 12)} look like several "
            f"prices of each asset, but none is named as the close. Choose it with {COLUMNS}."
        )
    if one_asset and len(chosen) > 1:
        warn(f"Left out {listed(unused[roles.CODE])}: the same on every row.", DataWarning)
    if 3 <= len(chosen) <= 12 and _is_quote(chosen):
        names = listed([column.name for column in chosen], 12)
        raise DataError(
            f"The columns {names} look like the open, high, "
            f"low and close of one asset, but none is named as the close. Choose it with {COLUMNS}."
        )


def _are_twins(one: Column, other: Column) -> bool:
    """Whether two columns of prices lie about as near each other as each does to its last value."""
    both = np.column_stack([one.series, other.series])
    logs = np.log(both[(both > 0).all(axis=1)])
    if len(logs) < max(3, 0.9 * len(both)):
        return False
    step = np.abs(np.diff(logs[:, 0])).mean()
    return bool(step < 0.2 and np.abs(logs[:, 0] - logs[:, 1]).mean() < 3 * step)


def _is_quote(columns: list[Column]) -> bool:
    """Whether columns are an open, a high, a low and a close, whatever they are called."""
    if {"open", "high", "low"} <= {column.field for column in columns}:
        return True
    if any(column.axis is not columns[0].axis for column in columns):
        return False
    values = np.column_stack([column.series.to_numpy() for column in columns])
    values = values[(values > 0).all(axis=1)][-500:]
    if len(values) < 10:
        return False
    above = (values[:, :, None] >= values[:, None, :]).mean(axis=0)
    for one, other in combinations(range(len(columns)), 2):
        if min(above[one, other], above[other, one]) < 0.15:
            continue
        # An open and a close often swap order, with a high just above and a low just below them.
        gap = np.abs(np.log(values / values[:, [one]])).mean(axis=0)
        near = gap < 4 * gap[other]
        near[[one, other]] = False
        highs = above[:, [one, other]].min(axis=1)
        lows = above[[one, other]].min(axis=0)
        swaps = np.mean(np.diff(values[:, one] > values[:, other]))
        if swaps > 0.2 and (near & (highs > 0.98)).any() and (near & (lows > 0.98)).any():
            return True
    return False


def matching(name: str, chosen: Sequence[Column], columns: Sequence[Column]) -> list[Column]:
    """Find what a name refers to: a series, a column, or one field of every asset."""
    for spell in (str, str.casefold, words.fold):
        wanted = spell(name)
        for pool in (chosen, columns):
            if found := [column for column in pool if spell(column.name) == wanted]:
                return found
        found = [
            column
            for column in columns
            if column.asset
            and wanted
            in (spell(column.heading), spell(column.heading.replace(column.asset, "").strip()))
        ]
        if found and wanted:
            return found
    return []
