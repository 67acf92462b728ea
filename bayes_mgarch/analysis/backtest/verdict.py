"""What a backtest found, in sentences."""

from typing import Any

import pandas as pd
from scipy import stats

from bayes_mgarch.exceptions import count_dates

_SIZE = 0.05
_BASEL = "Basel's traffic light at 1%"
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
    return found or ["the number of hits and their timing are unlikely together"]


def _failures(p_values: pd.Series) -> pd.Series:
    """Mark the rows that fail by Benjamini and Hochberg's rule, which allows for their number."""
    known = p_values.dropna()
    adjusted = pd.Series(stats.false_discovery_control(known) if len(known) else [], known.index)
    return adjusted.reindex(p_values.index) <= _SIZE


def _sentence(row: Any) -> str:
    name, level = row.Index
    subject = f"{name}, {100 * level:g}% value at risk"
    if not row.dates:
        return f"{subject}: no date was scored."
    counts = (
        f"exceeded on {row.hits} of {count_dates(row.dates)}, against {row.expected:.1f} expected"
    )
    if row.fails:
        return f"{subject}: {counts}. It fails: {'; '.join(_faults(row))}."
    weak = ", but so few dates can show little" if row.expected < _FEWEST_EXPECTED else ""
    return f"{subject}: {counts}. Taken together, the tests do not reject it{weak}."


def _light(row: Any) -> str:
    lacking = f", counting {row.unforecast} without a forecast" if row.unforecast else ""
    return (
        f"{_BASEL} is {row.zone} for {row.Index}: exceeded on {row.hits} of the last "
        f"{count_dates(row.dates)}{lacking}."
    )


def verdict(
    summary: pd.DataFrame, lights: pd.DataFrame | None, windows: pd.Series, portfolio: str
) -> str:
    """Put the tables of `Backtest.summary` and `Backtest.traffic_light` into words."""
    lines = []
    summary = summary.assign(fails=_failures(summary["p_overall"]))
    lights = pd.DataFrame(columns=["dates", "zone"]) if lights is None else lights
    lights = lights[lights["dates"] > 0]
    if len(summary.index.unique("series")) > _MOST_LISTED:
        others = summary.drop(portfolio, level="series", errors="ignore")
        for level, fails in others["fails"].groupby("level"):
            outcome = f"fails for {fails.sum()}" if fails.any() else "is rejected for none"
            lines.append(f"The {100 * level:g}% value at risk {outcome} of {len(fails)} series.")
        zones = lights["zone"].drop(portfolio, errors="ignore").value_counts()
        if len(zones):
            lines.append(f"{_BASEL}: {', '.join(f'{n} {zone}' for zone, n in zones.items())}.")
        summary = summary[summary.index.get_level_values("series") == portfolio]
        lights = lights[lights.index == portfolio]
    lines += [*map(_sentence, summary.itertuples()), *map(_light, lights.itertuples())]
    if doubted := int((windows != "ok").sum()):
        lines.append(f"Of {len(windows)} windows, {doubted} failed or are in doubt.")
    return "\n".join(lines)
