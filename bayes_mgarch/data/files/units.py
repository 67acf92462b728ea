"""Tell prices, returns and levels apart."""

import re
from collections.abc import Sequence

import numpy as np

from bayes_mgarch.data.files.columns import Column
from bayes_mgarch.data.files.joining import Chosen
from bayes_mgarch.data.files.rates import OF_PRICES, is_in_percent, may_be_rate
from bayes_mgarch.data.parsing import words
from bayes_mgarch.data.parsing.hints import COLUMNS, option
from bayes_mgarch.data.parsing.roughness import roughness
from bayes_mgarch.exceptions import DataError, listed

_RATE = re.compile(r"(?i)yield|spread|libor|euribor|sofr|%|^(dgs|dtb|gs)\d|^(log|ln)[\W_]")
_DOUBTS = {
    "rate": "named or marked as rates or logarithms",
    "level": "wandering like prices, but not all above zero",
    "positive": "never negative, yet not wandering as prices do",
}


def _looks(column: Column) -> str:
    """Say what one series is: "prices", "returns", "levels", "constant", or a key of `_DOUBTS`."""
    look = _by_values(column)
    if look in ("returns", "constant") or not is_in_percent(column):
        return look
    values = column.series.dropna().to_numpy()
    return "levels" if look != "positive" or roughness(values) < 0.5 else look


def _by_values(column: Column) -> str:
    values = column.series.dropna().to_numpy()
    if len(values) == 0 or np.ptp(values) == 0:
        return "constant"
    quoted = column.field in ("adjusted", "close")
    sizes = np.log(np.abs(values[values != 0]))
    # Prices change by a small share of themselves; returns and variances by a large one.
    step = float(np.median(np.abs(np.diff(sizes)))) if len(sizes) > 1 else np.inf
    rough = roughness(values)
    short = len(values) < 50
    if values.min() <= 0:
        scattered = rough > 0.3 or (len(values) < 20 and step > 0.3)
        if not scattered or (step < 0.1 and np.mean(values < 0) < 0.1):
            return "level"
        return "returns" if values.min() < 0 else "positive"
    gross = values.min() < 1 < values.max() and rough > 0.5
    wanders = (step < 0.2 and rough < 0.3) or (short and step < 0.1 and not gross)
    if not (wanders or (step < 0.1 and rough < 0.5) or (quoted and step < 0.2 and not gross)):
        return "positive"
    named = _RATE.search(column.name) and not OF_PRICES.search(column.name)
    return "rate" if column.percent or named else "prices"


def _is_cash_return(column: Column, returns: list[Column]) -> bool:
    """Whether a series is a risk-free rate: named so, or smooth and small beside the returns."""
    values = column.series.dropna()
    spread = max(other.series.std() for other in returns)
    named = words.fold(column.name) in ("rf", "riskfree")
    return named or bool(roughness(values.to_numpy()) < 0.05 and values.abs().max() < spread / 2)


def infer_kind(columns: Sequence[Column]) -> str:
    """Say whether the series are prices, returns or levels, or refuse to guess."""
    looks = {column: _looks(column) for column in columns}
    if returns := [column for column, look in looks.items() if look == "returns"]:
        for column, look in looks.items():
            if look not in ("returns", "constant") and _is_cash_return(column, returns):
                looks[column] = "returns"
    found = set(looks.values()) - {"constant"}
    if found in ({"prices"}, {"returns"}, {"levels"}):
        return found.pop()
    groups = []
    for look in sorted(found or {"constant"}):
        own = [column for column in columns if looks[column] == look]
        text = _DOUBTS.get(look, look if look == "constant" else f"like {look}")
        if look == "level":
            series = own[0].series
            text += f" (see {listed(series.index[series <= 0], 2)})"
        groups.append(f"{listed([column.name for column in own])}: {text}")
    message = (
        f"Cannot tell whether these are prices or returns. {'; '.join(groups)}. Use "
        f"{option('kind', 'prices')} for log returns, {option('kind', 'levels')} for differences, "
        f"as of yields, or {option('kind', 'returns')} to keep the values as they are."
    )
    if len(groups) > 1:
        message += f" Choose series of one kind with {COLUMNS}."
    raise DataError(message)


def refuse_rates(chosen: Chosen) -> None:
    """Refuse to take series for prices if their words suggest rates."""
    names = [column.name for file, column in chosen if may_be_rate(column, file.path.stem)]
    if names:
        raise DataError(
            f"{listed(names)}: these move like prices, but the file's words suggest interest "
            f"rates. For their differences, use {option('kind', 'levels')}. If they are prices, "
            f"say so with {option('kind', 'prices')}."
        )


def refuse_mixed_units(columns: Sequence[Column]) -> None:
    """Refuse returns of which only some are written with percent signs."""
    marked = [column.name for column in columns if column.percent]
    plain = [column.name for column in columns if not column.percent and column.values.any()]
    if marked and plain:
        raise DataError(
            f"{listed(marked)} have percent signs and {listed(plain)} have none, so their units "
            f"may differ by a factor of 100. Write them all one way, or choose with {COLUMNS}."
        )
