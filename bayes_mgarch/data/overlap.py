"""Check the part of a grown history that a fit has already seen."""

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import DataError, DataWarning, listed, warn

#: Values agree if they differ by less than this share of their series' standard deviation.
_TOLERANCE = 1e-4
#: Rows without dates repeat the old ones only if they have at least this many in common.
_FEWEST_ROWS = 5


def _alike(old: pd.DataFrame, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    tolerance = _TOLERANCE * old.std().fillna(0.0).to_numpy()
    return (np.abs(after - before) <= tolerance) | (np.isnan(before) & np.isnan(after))


def repeats(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    """Say whether most of the rows that have the same labels in both tables agree."""
    shared = old.index.intersection(new.index)
    if len(shared) < _FEWEST_ROWS:
        return False
    before = old.loc[shared].to_numpy()
    alike = _alike(old, before, new.loc[shared].to_numpy())
    return bool(alike[~np.isnan(before)].mean() > 0.5)


def check(old: pd.DataFrame, seen: pd.DataFrame, revised: str) -> None:
    """Name each value of the old dates that the rows `seen` give differently, or leave out."""
    dates = old.index[old.index.isin(seen.index)]
    if old.index.is_monotonic_increasing and old.index.inferred_type != "string":
        dates = old.index.union(seen.index)
        dates = dates[(dates >= max(old.index[0], seen.index[0])) & (dates <= seen.index[-1])]
    before = old.reindex(dates).to_numpy()
    after = seen.reindex(dates).to_numpy()
    # A series has no return on its first price, and a history may start on any date.
    begun = seen.notna().cummax().reindex(dates).astype(float).ffill().to_numpy() == 1
    changed = np.argwhere(begun & ~_alike(old, before, after))
    if not len(changed):
        return

    def shown(value: float) -> str:
        return "no value" if np.isnan(value) else f"{value:.6g}"

    changes = [
        f"{old.columns[i]} on {listed(dates[t : t + 1])} was {shown(before[t, i])} and is now "
        f"{shown(after[t, i])}"
        for t, i in changed[:10]
    ]
    more = f"; and {len(changed) - 10} more" if len(changed) > 10 else ""
    text = f"The history revises values that the fit has seen: {'; '.join(changes)}{more}."
    if len(changed) > max(after.size / 2, _FEWEST_ROWS):
        text += " Most values differ. Were they read with the same options, and in the same units?"
    if revised == "raise":
        raise DataError(
            f'{text} Fit the model again, or keep the old values with revised="keep" (on the '
            "command line, --revised keep)."
        )
    warn(f"{text} The fit keeps its old values.", DataWarning)
