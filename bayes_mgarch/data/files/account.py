"""The record of how files were read, in words."""

from dataclasses import dataclass, field

import pandas as pd

from bayes_mgarch.data import bars
from bayes_mgarch.data.moves import Move, in_words
from bayes_mgarch.data.parsing.hints import option
from bayes_mgarch.exceptions import DataWarning, count_dates, listed, warn

_UNITS = {
    "prices": "prices, turned into percent log returns",
    "levels": "levels, turned into differences",
    "returns": "returns, left as they are",
}


@dataclass(frozen=True, eq=False)
class Reading:
    """Returns, and how they came from their files.

    `files` gives each file's facts by topic, and `dropped` the dates left out by reason.
    `extreme` holds the moves that may be splits or misprints, the largest first. `ranges` are
    laid out as the returns are, with NaN for a missing or impossible bar, if they were asked for.
    """

    returns: pd.DataFrame
    kind: str
    files: dict[str, list[tuple[str, str]]]
    dropped: dict[str, pd.Index]
    frequency: str | None = None
    extreme: list[Move] = field(default_factory=list)
    ranges: pd.DataFrame | None = None

    @property
    def table(self) -> pd.DataFrame:
        """The bars if ranges were asked for, and otherwise the returns."""
        return self.returns if self.ranges is None else bars.joined(self.returns, self.ranges)

    @property
    def fallbacks(self) -> str:
        """A sentence that counts the missing and impossible bars, if there are any."""
        if self.ranges is None:
            return ""
        counts = (self.ranges.isna() & self.returns.notna()).sum().sort_values(ascending=False)
        if not counts.any():
            return ""
        total = self.returns.count().sum()
        if counts.sum() == total:
            return (
                "A bar needs an open, a high and a low that fit its close, and no date has all "
                "three. So every range falls back on the squared return."
            )
        names = [f"{name} ({count})" for name, count in counts[counts > 0].items()]
        return (
            f"{counts.sum()} of {total} bars are missing or impossible, and fall back on the "
            f"squared return: {listed(names)}."
        )

    def warn_of_moves(self) -> None:
        """Name the extreme moves. Their size cannot show whether they are real."""
        if self.extreme:
            warn(
                f"These extreme moves are kept as they are: {in_words(self.extreme)}. Check that "
                "they are real. If some are splits, read adjusted prices, or have every move near "
                f"a split's ratio adjusted with {option('splits', 'adjust')}.",
                DataWarning,
            )

    def line(self) -> str:
        """Summarise in one line what was read."""
        index = self.returns.index
        span = f"{listed(index[:1])} to {listed(index[-1:])}"
        when = span if isinstance(index, pd.DatetimeIndex) else "without dates"
        dropped = "".join(
            f"; dropped {count_dates(len(dates))} {why}" for why, dates in self.dropped.items()
        )
        period = {None: "", "W": " weekly", "M": " monthly"}[self.frequency]
        absent = self.returns.isna().to_numpy()
        gaps = f"; {absent.mean():.1%} of the values are gaps, left empty" if absent.any() else ""
        summed = self.kind == "returns" and self.frequency
        units = "returns, summed over each period" if summed else _UNITS[self.kind]
        has_ranges = self.ranges is not None and self.ranges.notna().any(axis=None)
        with_ranges = ", with their ranges" if has_ranges else ""
        return (
            f"Read {len(index)}{period} returns of {listed(self.returns.columns)}, {when}: "
            f"{units}{with_ranges}{dropped}{gaps}. {self.fallbacks}"
        ).strip()

    def report(self) -> str:
        """Describe in full how each file was read, and show the first returns."""
        lines = []
        for name, facts in self.files.items():
            lines += [name, *(f"  {topic + ':':<10}{fact}" for topic, fact in facts), ""]
        lines.append(self.line())
        lines += [f"Dropped dates {why}: {listed(dates)}." for why, dates in self.dropped.items()]
        for name, column in self.returns.loc[:, self.returns.isna().any()].items():
            own = column.dropna().index
            lines.append(f"{name}: {len(own)} returns, {listed(own[:1])} to {listed(own[-1:])}.")
        if self.extreme:
            lines += ["Extreme moves, kept as they are:", *(f"  {x}" for x in self.extreme)]
        first = self.returns.head().to_string(max_cols=10, float_format="{:.6g}".format)
        return "\n".join([*lines, "", first])
