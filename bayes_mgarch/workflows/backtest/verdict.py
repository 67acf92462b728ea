"""What a backtest found, in sentences."""

from typing import Any

import pandas as pd

from bayes_mgarch.exceptions import count_dates

_SIZE = 0.05
#: With more series than this, they are counted and not listed.
_MOST_LISTED = 12
#: If fewer hits than this are expected, the tests have little power.
_FEWEST_EXPECTED = 3


def _faults(row: Any) -> list[str]:
    found = []
    if row.p_kupiec < _SIZE:
        many = row.hits > row.expected
        found.append(
            "too many, so the risk is understated" if many else "too few, so the risk is overstated"
        )
    if row.p_independence < _SIZE:
        found.append("hits depend on those of the date before")
    if row.p_expected_shortfall < _SIZE and not row.p_kupiec < _SIZE:
        found.append("the depth of the tail is misjudged")
    if row.p_dynamic_quantile < _SIZE and not found:
        found.append("hits can be predicted from earlier ones or from the forecast")
    return found


def _sentence(row: Any) -> str:
    name, level = row.Index
    subject = f"{name}, {100 * level:g}% value at risk"
    if not row.dates:
        return f"{subject}: no date was scored."
    counts = (
        f"exceeded on {row.hits} of {count_dates(row.dates)}, against {row.expected:.1f} expected"
    )
    if faults := _faults(row):
        return f"{subject}: {counts}. It fails: {'; '.join(faults)}."
    weak = ", but so few dates can show little" if row.expected < _FEWEST_EXPECTED else ""
    return f"{subject}: {counts}. No test rejects it{weak}."


def verdict(summary: pd.DataFrame, lights: pd.DataFrame, windows: pd.Series, portfolio: str) -> str:
    """Put the tables of `Backtest.summary` and `Backtest.traffic_light` into words."""
    lines = []
    basel = f"Basel's traffic light at {100 * lights.attrs['level']:g}%"
    if len(lights) > _MOST_LISTED:
        others = summary.drop(portfolio, level="series", errors="ignore")
        for level, rows in others.groupby("level"):
            failed = sum(bool(_faults(row)) for row in rows.itertuples())
            lines.append(
                f"The {100 * level:g}% value at risk fails one of four tests at the 5% level for "
                f"{failed} of {len(rows)} series. Some fail by chance."
            )
        zones = (
            lights["zone"].drop(portfolio, errors="ignore").value_counts().drop("", errors="ignore")
        )
        lines.append(f"{basel}: {', '.join(f'{n} {zone}' for zone, n in zones.items())}.")
        summary = summary[summary.index.get_level_values("series") == portfolio]
        lights = lights[lights.index == portfolio]
    lines += map(_sentence, summary.itertuples())
    lines += [
        f"{basel} is {row.zone} for {row.Index}: exceeded on {row.hits} of the last "
        f"{count_dates(row.dates)}."
        for row in lights.itertuples()
        if row.dates
    ]
    if doubted := int((windows != "ok").sum()):
        lines.append(f"Of {len(windows)} windows, {doubted} failed or are in doubt.")
    return "\n".join(lines)
