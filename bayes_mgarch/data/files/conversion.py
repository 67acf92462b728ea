"""Turn a table of prices, levels or returns into returns, by date, by week or by month."""

import numpy as np
import pandas as pd

from bayes_mgarch.data.calendar import LONGEST_SPAN
from bayes_mgarch.data.files.options import Options
from bayes_mgarch.data.parsing.hints import option
from bayes_mgarch.data.returns import treat_gaps, without_empty
from bayes_mgarch.exceptions import DataError, DataWarning, count_dates, listed, warn


def to_returns(
    table: pd.DataFrame, kind: str, options: Options, named: bool
) -> tuple[pd.DataFrame, pd.Index]:
    """Give 100 ln(p_t / p_{t-1}) of prices, the differences of levels, and returns as they are.

    The second result is the dates that were dropped because only some series have them. A series
    that gives no return is left out, unless the user `named` it.
    """
    too_few = f"too few {kind} to give any return"
    table = without_empty(table, table.count() == 0, "no values at all", named)
    if kind != "returns" and len(table) > 1:
        lonely = table.loc[:, table.count() == 1]
        table = without_empty(table, table.count() == 1, too_few, named)
        table = table[table.notna().any(axis=1) | lonely.isna().all(axis=1)]
    remedy = option("missing", "drop")
    values = treat_gaps(table, "keep", remedy)
    closures = _long_closures(values)
    if options.frequency is not None:
        closures = by_period(closures, options.frequency, "last")
        values = _aggregated(values, options.frequency, kind)
    kept = treat_gaps(values, options.missing, remedy)
    dropped = values.index.difference(kept.index)
    if kind == "returns":
        return kept, dropped
    if len(kept) < 2:
        rows = {None: "on two dates", "W": "in two weeks", "M": "in two months"}[options.frequency]
        raise DataError(f"A return needs {kind} {rows}, and there is only one.")
    returns = _changes(kept) if kind == "levels" else 100 * _changes(_logs(kept))
    if options.missing == "keep":
        returns = _without_long_spans(returns, _changes(closures) > 0)
    _warn_of_long_spans(kept, returns, values.index)
    returns = without_empty(returns, returns.isna().all(), too_few, named)
    return returns.dropna(how="all"), dropped


def _changes(values: pd.DataFrame) -> pd.DataFrame:
    """Give each series' change since its own last value."""
    return values - values.ffill().shift()


def _logs(prices: pd.DataFrame) -> pd.DataFrame:
    bad = prices <= 0
    if bad.any(axis=None):
        raise DataError(
            f"{listed(prices.columns[bad.any()])}: zero or negative on "
            f"{listed(prices.index[bad.any(axis=1)])}, so there is no log return. Empty those "
            f"cells if they mean a missing price, or take differences with "
            f"{option('kind', 'levels')}."
        )
    return np.log(prices)


def _long_closures(values: pd.DataFrame) -> pd.DataFrame:
    """At each value, count the series' closures so far that no return may span."""
    positions = (0 * values).add(np.arange(len(values)), axis=0)
    return (_changes(positions) > LONGEST_SPAN).cumsum().where(values.notna())


def _without_long_spans(returns: pd.DataFrame, too_long: pd.DataFrame) -> pd.DataFrame:
    if too_long.any(axis=None):
        names = returns.columns[too_long.any()]
        where = [f"{name} on {listed(returns.index[too_long[name]], 3)}" for name in names]
        warn(
            f"Left empty, because the return would span more than {LONGEST_SPAN} dates: "
            f"{listed(where)}.",
            DataWarning,
        )
    return returns.mask(too_long)


def _warn_of_long_spans(values: pd.DataFrame, returns: pd.DataFrame, dates: pd.Index) -> None:
    """Warn of returns that span far more time than the table's `dates` usually lie apart."""
    if not isinstance(dates, pd.DatetimeIndex):
        return
    usual = dates.to_series().diff().median()
    longest = max(1.5 * LONGEST_SPAN * usual, pd.Timedelta(days=14))
    spans: dict[str, list[str]] = {}
    for name, column in values.items():
        own = column.dropna().index
        for k in np.flatnonzero((own[1:] - own[:-1] > longest) & returns[name][own[1:]].notna()):
            span = f"{listed(own[k : k + 1])} to {listed(own[k + 1 : k + 2])}"
            spans.setdefault(span, []).append(str(name))
    if spans:
        where = [f"{span} ({listed(names, 3)})" for span, names in spans.items()]
        warn(
            f"One return spans {listed(where, 3)}, and a model takes it for a single date's. Drop "
            "that row, or the dates before it.",
            DataWarning,
        )


def _aggregated(values: pd.DataFrame, frequency: str, kind: str) -> pd.DataFrame:
    """Give each period's last prices or levels, or its summed returns."""
    sizes = by_period(pd.DataFrame(1, values.index, [0]), frequency, "sum")[0]
    if sizes.iloc[-1] < sizes.median() / 2:
        warn(
            f"The last period, to {listed(sizes.index[-1:])}, has {count_dates(sizes.iloc[-1])} "
            f"against the usual {sizes.median():.0f}, and is treated as a whole one. A later "
            "update replaces its row.",
            DataWarning,
        )
    if kind != "returns":
        return by_period(values, frequency, "last")
    # A sum is no return of the period if the series starts within it, or ends a long closure.
    positions = (0 * values).add(np.arange(len(values)), axis=0)
    since = positions - positions.ffill().shift()
    starts = values.notna() & since.isna() & (positions >= sizes.iloc[0])
    broken = by_period(starts | (since > LONGEST_SPAN), frequency, "sum") > 0
    return by_period(values, frequency, "sum").mask(broken)


def at_frequency(prices: pd.DataFrame, frequency: str | None) -> pd.DataFrame:
    """Give the prices from which returns of this frequency are made."""
    return prices if frequency is None else by_period(prices.dropna(how="all"), frequency, "last")


def by_period(values: pd.DataFrame, frequency: str, how: str) -> pd.DataFrame:
    """Give each series' last value or sum in each period, under the table's last date in it."""
    index = values.index
    if not isinstance(index, pd.DatetimeIndex):
        raise DataError(f"{option('frequency', frequency)} needs dates, and the file has none.")
    periods = index.tz_localize(None).to_period(frequency)
    found = getattr(values.groupby(periods), how)(min_count=1)
    return found.set_axis(index[~periods.duplicated(keep="last")])
