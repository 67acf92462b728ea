"""Adjust prices for splits: by a file's own factors, or on request by the ratios of their moves."""

from collections import defaultdict

import numpy as np
import pandas as pd

from bayes_mgarch.data import moves
from bayes_mgarch.data.files.columns import Column
from bayes_mgarch.data.files.joining import File
from bayes_mgarch.data.files.roles import FACTOR
from bayes_mgarch.data.parsing import words
from bayes_mgarch.exceptions import DataWarning, listed, warn

#: The ways to use a factor: whether it stands on its event's date alone, and the power to take.
_UNUSED = (False, 0)
_WAYS = (_UNUSED, (True, 1), (True, -1), (False, 1), (False, -1))
#: The way that each kind of heading usually means.
_USUAL_WAYS = {"split": (True, 1), "multiplier": (False, 1), "divisor": (False, -1)}
#: The prices overrule the heading if that lowers their sum of squared deviations by this much.
_CLEAR_GAIN = 25
#: The smallest log return that a split or a bonus issue is likely to cause.
_SMALLEST_SPLIT = 0.15
#: A reversed move below this is common where prices have few digits, as under a peg.
_SMALLEST_MISPRINT = 0.02

type _Way = tuple[bool, int]


def _multipliers(factors: pd.Series, way: _Way) -> pd.Series:
    """Give the logarithm of what each date's price is multiplied by. The last price stays."""
    by_event, power = way
    logs = np.log(factors.where(factors > 0))
    levels = (logs.fillna(0).cumsum() if by_event else logs.ffill().bfill()).fillna(0)
    return power * (levels - levels.iloc[-1])


def _misfit(prices: pd.Series, factors: pd.Series) -> dict[_Way, float]:
    """Sum the squared returns that each way would leave, in units of their usual deviation."""
    logs = np.log(prices[prices > 0])
    deviation = np.fmax(moves.usual_deviation(np.diff(logs)), 1e-4)
    adjusted = {way: logs + _multipliers(factors, way).reindex(logs.index) for way in _WAYS}
    return {
        way: float((values.diff() ** 2).sum()) / deviation**2 for way, values in adjusted.items()
    }


def adjusted_by_factors(file: File, chosen: list[Column]) -> dict[Column, pd.Series]:
    """Give the prices of those columns that the file's columns of splits or factors adjust.

    Providers differ in what such a column means, and some have applied it already. So the prices
    of all the file's assets decide how to use it, and its heading decides where they cannot.
    """
    prices = {column: column.series for column in chosen}
    by_asset = defaultdict(list)
    for column in chosen:
        if column.field != "adjusted":
            by_asset[column.asset].append(column)
    pairs: dict[tuple[str, str], list[tuple[Column, Column]]] = defaultdict(list)
    factors = [column for column in file.columns if column.role == FACTOR]
    for factor in sorted(factors, key=lambda column: column.field == "split"):
        asset = file.default[0].asset if len(file.default) == 1 else ""
        name = factor.heading.replace(factor.asset, "").strip()
        pairs[name, factor.field] += [(x, factor) for x in by_asset[factor.asset or asset]]
    used = False
    for (name, field), own in pairs.items():
        # Yahoo's prices allow for its "Stock Splits", and a cumulative factor includes any splits.
        applied = field == "split" and (used or words.fold(name) == "stocksplits")
        usual = _UNUSED if applied else _USUAL_WAYS[field]
        old_share = words.fold(name) == "facpr"  # CRSP counts only the additional shares.
        misfits = [_misfit(prices[column], factor.series + old_share) for column, factor in own]
        losses = {way: sum(misfit[way] for misfit in misfits) for way in _WAYS}
        losses[usual] -= _CLEAR_GAIN
        way = min(losses, key=losses.__getitem__)
        if own and way != _UNUSED:
            used = True
            file.table.notes.append(f"adjusted the prices by {name!r}")
            for column, factor in own:
                multipliers = _multipliers(factor.series + old_share, way)
                prices[column] = prices[column] * np.exp(
                    multipliers.reindex(prices[column].index).fillna(0).to_numpy()
                )
    return {column: own for column, own in prices.items() if own is not column.series}


def extreme_moves(prices: pd.DataFrame, adjusted: list[str]) -> list[moves.Move]:
    """Find the moves that may be misprints or, unless their series is `adjusted`, splits."""
    logs = np.log(prices.where(prices > 0))
    growth = logs - logs.ffill().shift()
    return [
        move
        for move in moves.large_moves(growth, growth.abs().to_numpy() > _SMALLEST_MISPRINT)
        if move.is_reversed or (abs(move.growth) > _SMALLEST_SPLIT and move.series not in adjusted)
    ]


def adjusted_by_ratios(
    prices: pd.DataFrame, extreme: list[moves.Move]
) -> tuple[pd.DataFrame, list[moves.Move]]:
    """Take each move that is near a split's ratio for that split. Give the other moves too."""
    prices = prices.copy()
    others = []
    splits = []
    for move in extreme:
        ratio = None if move.is_reversed else move.ratio(moves.SPLITS + moves.BONUS_ISSUES)
        if ratio is None:
            others.append(move)
        else:
            prices.loc[prices.index < move.date, move.series] /= ratio
            splits.append(f"{move.place} ({moves.terms(ratio)})")
    if splits:
        warn(f"Adjusted for these moves as splits: {listed(splits, 50)}.", DataWarning)
    return prices, others
