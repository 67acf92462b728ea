"""What a fit found, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import listed
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.limits import MANY_SERIES
from bayes_mgarch.present.fits import Fit
from bayes_mgarch.present.plots.inputs import among, thinned

#: The parameters that the table by series can hold, with their headings.
_COLUMNS = {"persistence": "persistence", "half_life": "half-life", "nu": "nu", "xi": "xi"}
_MOST_TRANSITIONS = 6
#: Beyond this many series, a report counts them and does not list them.
MOST_LISTED = 12


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def _figure(draws: pd.Series) -> str:
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], method="nearest")
    interval = f" ({_number(low)} to {_number(high)})" if low < high else ""
    return _number(middle) + interval


def _entries(fit: Fit, name: str) -> pd.DataFrame:
    """Give the draws of a parameter's entries, under their labels without the name."""
    rows = state_of(fit).rows()
    rows = rows.loc[:, [label.partition("[")[0] == name for label in rows]].dropna(axis=1)
    return rows.rename(columns=lambda label: label.removeprefix(name)[1:-1])


def _by_series(fit: Fit, name: str) -> bool:
    """Say whether the table by series holds this parameter, so that no sentence need do so."""
    entries = _entries(fit, name)
    series = set(map(str, fit.returns))
    return 1 < len(series) <= MOST_LISTED and not entries.empty and set(entries) <= series


def _figures(fit: Fit, name: str) -> str:
    """Write a parameter's median with its interval, or its range over several entries."""
    rows = _entries(fit, name)
    if _by_series(fit, name):
        return ""
    if rows.shape[1] <= 1:
        return "".join(_figure(draws) for _, draws in rows.items())
    low, high = (f"{_figure(rows[x])} for {x}" for x in rows.median().agg(["idxmin", "idxmax"]))
    return f"between {low} and {high}"


def by_series(fit: Fit) -> pd.DataFrame:
    """Tabulate the volatility of the first series, with the parameters that each has."""
    names = list(fit.returns.columns[:MOST_LISTED])
    paths = thinned(among(fit, names)).volatility()[names]
    table = pd.DataFrame(
        {
            "series": names,
            "last volatility": paths.ffill().iloc[-1].map(_number),
            "median": paths.median().map(_number),
            "peak": [f"{_number(x.max())} on {listed([x.idxmax()])}" for _, x in paths.items()],
        }
    )
    for name, heading in _COLUMNS.items():
        if _by_series(fit, name):
            figures = {label: _figure(draws) for label, draws in _entries(fit, name).items()}
            table[heading] = [figures.get(str(series), "") for series in names]
    return table


def _memory(fit: Fit) -> Iterator[str]:
    persistence = _figures(fit, "persistence")
    stated = f"Persistence is {persistence}." if persistence else ""
    medians = _entries(fit, "persistence").median()
    if (medians >= 1).any():
        whose = (
            ""
            if persistence
            else f"Persistence is 1 or more for {listed(medians.index[medians >= 1])}."
        )
        yield f"{stated}{whose} At 1 or more, shocks to volatility do not die out."
    elif stated and (half_life := _figures(fit, "half_life")):
        yield f"{stated} The half-life of a shock, in dates, is {half_life}."
    elif stated:
        yield stated


def _errors(fit: Fit) -> Iterator[str]:
    if nu := _figures(fit, "nu"):
        yield f"The errors have {nu} degrees of freedom; below about 10, tails are clearly heavy."
    if nu := _figures(fit, "copula_nu"):
        yield f"The copula has {nu} degrees of freedom; the fewer, the more extremes come together."
    if xi := _figures(fit, "xi"):
        yield f"The skewness parameter xi is {xi}; below 1, the left tail is the longer."
    elif _by_series(fit, "xi"):
        yield "Where the skewness parameter xi is below 1, the left tail is the longer."


def _correlation(fit: Fit) -> Iterator[str]:
    n = state_of(fit).structure.n
    if n == 1:
        return
    if n > MANY_SERIES and "mean_corr" in state_of(fit).reported:
        yield f"In the long run, the average correlation is {_figures(fit, 'mean_corr')}."
        return
    rows, columns = np.triu_indices(n, 1)
    pairs = pd.DataFrame(thinned(fit).correlation().to_numpy()[:, rows, columns])
    path = pairs.mean(axis=1).dropna().to_numpy()
    subject = "The correlation" if n == 2 else "The average correlation"
    if np.ptp(path) < 0.005:
        yield f"{subject} stays at {path[-1]:.2f}."
    else:
        span = f"between {path.min():.2f} and {path.max():.2f}"
        yield f"{subject} moves {span}, and ends at {path[-1]:.2f}."


def _transitions(fit: Fit) -> Iterator[str]:
    if not state_of(fit).structure.dated():
        return
    sizes = fit.transitions() if "tv_delta" in state_of(fit).structure.dims else pd.DataFrame()
    for name, row in fit.transition_dates().head(_MOST_TRANSITIONS).iterrows():
        date, lower, upper = (listed([row[column]]) for column in ("date", "lower", "upper"))
        when = f"{date} ({lower} to {upper})" if lower != upper else date
        if name not in sizes.index:
            yield f"A transition, {name}, is placed at {when}."
            continue
        shift = sizes.loc[name]
        verb = {"rise": "rises", "fall": "falls"}.get(shift["direction"], "may rise or fall")
        ends = shift["ratio_lower"], shift["ratio_upper"]
        interval = f" ({_number(ends[0])} to {_number(ends[1])})" if ends[0] < ends[1] else ""
        yield (
            f"In a transition around {when}, the long-run volatility of {shift['series']} {verb}, "
            f"to {_number(shift['ratio'])}{interval} times its level before."
        )


def _evidence(asymmetry: pd.DataFrame) -> Iterator[str]:
    for name, rows in asymmetry.groupby("hypothesis", sort=False):
        joint = rows[rows["series"] == "all"]
        if len(rows) > 1 and joint.empty:
            counts = (rows["log_bf"] >= 3).sum(), (rows["log_bf"] <= -3).sum()
            yield (
                f"Of {len(rows)} series, {counts[0]} show strong evidence for {name}, and "
                f"{counts[1]} strong evidence against it."
            )
            continue
        for row in (joint if len(joint) else rows).itertuples():
            subject = "the series taken together" if row.series == "all" else row.series
            verdict = row.verdict.replace("inconclusive", f"the evidence on {name} is inconclusive")
            verdict = verdict if "inconclusive" in verdict else f"there is {verdict}"
            yield f"For {subject}, {verdict} (log Bayes factor {row.log_bf:.1f})."


def findings(fit: Fit, asymmetry: pd.DataFrame | None) -> list[str]:
    """Say what the fit found, with medians and 95% intervals."""
    evidence = [] if asymmetry is None or asymmetry.empty else _evidence(asymmetry)
    topics = (_memory, _transitions, _correlation, _errors)
    return [*evidence, *(sentence for topic in topics for sentence in topic(fit))]


def misfit(checks: pd.DataFrame) -> list[str]:
    """Say what the table of `Fit.check` rejects."""
    rejected = checks[checks["verdict"].str.startswith("rejected")]
    sentences = []
    for test, rows in rejected.groupby("test", sort=False):
        fault = rows["verdict"].iloc[0].removeprefix("rejected: ")
        p_value = f"p {'=' if len(rows) == 1 else 'as low as'} {rows['p_value'].min():.2g}"
        sentences.append(f"For {listed(rows['series'])}, {fault} ({test}, {p_value}).")
    return sentences
