"""Compare a grown history with the part of it that a fit has already seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_mgarch.data import rounding
from bayes_mgarch.exceptions import DataError, DataWarning, listed, warn

REVISED = ("raise", "accept", "keep")
#: Values always agree if they differ by less than this share of their series' standard deviation.
_LEAST_TOLERANCE = 1e-4
#: No difference above this share of it is put down to the rounding of prices,
_MOST_TOLERANCE = 0.5
#: nor above this share to noise, if the digits of the prices are not known.
_MOST_NOISE = 0.1
#: Noise shows only in at least this many rows.
_ROWS_FOR_NOISE = 20
#: Rows without dates repeat the old ones only if they have at least this many in common.
_FEWEST_ROWS = 5


def is_ordered(index: pd.Index) -> bool:
    """Say whether labels show where a row belongs, as dates and counters do."""
    return index.is_monotonic_increasing and index.inferred_type != "string"


@dataclass(frozen=True, eq=False)
class Overlap:
    """The `old` values and the `given` ones, on the dates that both tables span."""

    old: pd.DataFrame
    given: pd.DataFrame

    @cached_property
    def dates(self) -> pd.Index:
        """The dates of either table within that span."""
        before = self.old.index
        after = self.given.index
        if not is_ordered(before):
            return before[before.isin(after)]
        dates = before.union(after)
        return dates[
            (dates >= max(before[0], after.min())) & (dates <= min(before[-1], after.max()))
        ]

    @cached_property
    def before(self) -> np.ndarray:
        """The old values on those dates."""
        return self.old.reindex(self.dates).to_numpy()

    @cached_property
    def after(self) -> np.ndarray:
        """The given values on those dates."""
        return self.given.reindex(self.dates).to_numpy()

    @cached_property
    def agrees(self) -> np.ndarray:
        """Which values are in both tables, and differ by rounding at most."""
        if self.dates.empty:
            return np.zeros(self.before.shape, dtype=bool)
        deviations = self.old.std().fillna(0.0).to_numpy()
        differences = np.abs(self.after - self.before)
        old, new = (
            rounding.bounds(table.attrs.get("rounding"), self.dates, self.old.columns)
            for table in (self.old, self.given)
        )
        of_prices = 2.1 * np.fmax(old, new)
        # Rounding moves most values a little, and a revision moves a few.
        window = pd.DataFrame(differences).rolling(61, _ROWS_FOR_NOISE, center=True)
        noise = np.nan if not (differences > 0).any() else 8 * window.quantile(0.75).to_numpy()
        tolerance = np.fmax(
            np.minimum(of_prices, _MOST_TOLERANCE * deviations),
            np.minimum(noise, _MOST_NOISE * deviations),
        )
        return differences <= np.fmax(tolerance, _LEAST_TOLERANCE * deviations)

    @cached_property
    def arrivals(self) -> np.ndarray:
        """Which given values follow their series' last old one, and so have only come late."""
        earlier = self.old.notna()[::-1].cummax()[::-1].astype(float)
        ended = earlier.reindex(self.dates).bfill().to_numpy() == 0
        return ended & ~np.isnan(self.after)

    @cached_property
    def revisions(self) -> np.ndarray:
        """Which values have changed, appeared or vanished."""
        # A series has no return on its first price, and a history may start on any date.
        begun = self.given.notna().cummax().astype(float)
        begun = begun.reindex(self.dates).ffill().to_numpy() == 1
        # A price that stands still may be written as a zero in one table, and a gap in the other.
        neither = (np.nan_to_num(self.before) == 0) & (np.nan_to_num(self.after) == 0)
        return begun & ~(self.agrees | neither | self.arrivals)

    @property
    def mostly_agrees(self) -> bool:
        """Whether enough values agree to show that both tables hold the same series."""
        both = ~np.isnan(self.before + self.after)
        return both.any(axis=1).sum() >= _FEWEST_ROWS and self.agrees[both].mean() > 0.5

    @property
    def mostly_differs(self) -> bool:
        """Whether so many values differ that the tables seem to hold different things."""
        return self.revisions.sum() > max((~np.isnan(self.after)).sum() / 2, _FEWEST_ROWS)

    def _revisions_in_words(self) -> str:
        def shown(value: float) -> str:
            return "no value" if np.isnan(value) else f"{value:.6g}"

        places = np.argwhere(self.revisions)
        changes = [
            f"{self.old.columns[i]} on {listed(self.dates[t : t + 1])} was "
            f"{shown(self.before[t, i])} and is now {shown(self.after[t, i])}"
            for t, i in places[:10]
        ]
        more = f"; and {len(places) - 10} more" if len(places) > 10 else ""
        return f"The history revises values that the fit has seen: {'; '.join(changes)}{more}."

    def report(self, revised: str, confirm: bool = True) -> None:
        """Name any revisions: in an error, or in a warning if the user has said what to do."""
        if not self.revisions.any():
            return
        text = self._revisions_in_words()
        if self.mostly_differs:
            text += " Most values differ. Have they the same frequency, options and units?"
        if revised == "raise":
            raise DataError(
                f'{text} If the new values are right, pass revised="accept" (--revised accept). '
                'If the old ones are, pass revised="keep" (--revised keep).'
            )
        if self.mostly_differs and not confirm:
            raise DataError(f"{text} If so, pass confirm=True (--confirm) too.")
        outcome = "takes the new" if revised == "accept" else "keeps its old"
        warn(f"{text} The fit {outcome} values.", DataWarning)

    def replaced(self, marks: np.ndarray) -> pd.DataFrame:
        """Give the old table with the given values where `marks` says, less any emptied rows."""
        if not marks.any():
            return self.old
        index = self.old.index.union(self.dates) if is_ordered(self.old.index) else self.old.index
        table = self.old.reindex(index)
        table.loc[self.dates] = np.where(marks, self.after, self.before)
        return table.dropna(how="all")
