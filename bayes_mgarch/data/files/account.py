"""The record of how files were read, in words."""

from dataclasses import dataclass

import pandas as pd

from bayes_mgarch.exceptions import count_dates, listed

_UNITS = {
    "prices": "prices, turned into percent log returns",
    "levels": "levels, turned into differences",
    "returns": "returns, left as they are",
}


@dataclass(frozen=True, eq=False)
class Reading:
    """Returns, and how they came from their files.

    `files` gives each file's facts by topic, and `dropped` the dates left out by reason.
    """

    returns: pd.DataFrame
    kind: str
    files: dict[str, list[tuple[str, str]]]
    dropped: dict[str, pd.Index]

    def line(self) -> str:
        """Summarise in one line what was read."""
        index = self.returns.index
        span = f"{listed(index[:1])} to {listed(index[-1:])}"
        when = span if isinstance(index, pd.DatetimeIndex) else "without dates"
        dropped = "".join(
            f"; dropped {count_dates(len(dates))} {why}" for why, dates in self.dropped.items()
        )
        return (
            f"Read {len(index)} returns of {listed(self.returns.columns)}, {when}: "
            f"{_UNITS[self.kind]}{dropped}."
        )

    def report(self) -> str:
        """Describe in full how each file was read, and show the first returns."""
        lines = []
        for name, facts in self.files.items():
            lines += [name, *(f"  {topic + ':':<10}{fact}" for topic, fact in facts), ""]
        lines.append(self.line())
        lines += [f"Dropped dates {why}: {listed(dates)}." for why, dates in self.dropped.items()]
        first = self.returns.head().to_string(max_cols=10, float_format="{:.6g}".format)
        return "\n".join([*lines, "", first])
