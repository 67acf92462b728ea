"""What a fit found, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_mgarch.api.fit import Fit, state_of
from bayes_mgarch.exceptions import listed
from bayes_mgarch.present.plots.inputs import among, thinned

#: Beyond this many series, sentences give the lowest and the highest.
_MOST = 3
#: Beyond this many series, a report counts them and does not list them.
MOST_LISTED = 12


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def _figure(draws: pd.Series) -> str:
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], method="nearest")
    interval = f" ({_number(low)} to {_number(high)})" if low < high else ""
    return _number(middle) + interval


def _figures(fit: Fit, name: str) -> str:
    """Write a parameter's medians with their intervals, or nothing if the fit lacks it."""
    rows = state_of(fit).rows()
    rows = rows.loc[:, [label.partition("[")[0] == name for label in rows]].dropna(axis=1)
    if rows.shape[1] <= 1:
        return "".join(_figure(draws) for _, draws in rows.items())
    words = {
        label: f"{_figure(rows[label])} for {label.removeprefix(name)[1:-1]}" for label in rows
    }
    if len(words) <= _MOST:
        return " and ".join(words.values())
    return f"between {words[rows.median().idxmin()]} and {words[rows.median().idxmax()]}"


def _volatility(fit: Fit) -> Iterator[str]:
    paths = thinned(among(fit, list(fit.returns.columns[:_MOST]))).volatility()
    for name, path in list(paths.items())[:_MOST]:
        yield (
            f"The volatility of {name} ends at {_number(path.dropna().iloc[-1])}, against a "
            f"median of {_number(path.median())}. It peaked at {_number(path.max())} on "
            f"{listed([path.idxmax()])}."
        )


def _memory(fit: Fit) -> Iterator[str]:
    persistence = _figures(fit, "persistence")
    if not persistence:
        return
    if state_of(fit).rows().filter(regex=r"^persistence\b").median().max() >= 1:
        yield f"Persistence is {persistence}. At 1 or more, shocks to volatility do not die out."
    elif half_life := _figures(fit, "half_life"):
        yield f"Persistence is {persistence}. The half-life of a shock, in dates, is {half_life}."
    else:
        yield f"Persistence is {persistence}."


def _errors(fit: Fit) -> Iterator[str]:
    if nu := _figures(fit, "nu"):
        yield f"The errors have {nu} degrees of freedom; below about 10, tails are clearly heavy."
    if nu := _figures(fit, "copula_nu"):
        yield f"The copula has {nu} degrees of freedom; the fewer, the more extremes come together."
    if xi := _figures(fit, "xi"):
        yield f"The skewness parameter xi is {xi}; below 1, the left tail is the longer."


def _correlation(fit: Fit) -> Iterator[str]:
    n = state_of(fit).structure.n
    if n == 1:
        return
    if state_of(fit).wide:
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
    for name, row in fit.transition_dates().head(2 * _MOST).iterrows():
        date, lower, upper = (listed([row[column]]) for column in ("date", "lower", "upper"))
        interval = f" ({lower} to {upper})" if lower != upper else ""
        yield f"A transition, {name}, is placed at {date}{interval}."


def _evidence(asymmetry: pd.DataFrame) -> Iterator[str]:
    for name, rows in asymmetry.groupby("hypothesis", sort=False):
        joint = rows[rows["series"] == "all"]
        if len(rows) > MOST_LISTED and joint.empty:
            counts = (rows["log_bf"] >= 3).sum(), (rows["log_bf"] <= -3).sum()
            yield (
                f"Of {len(rows)} series, {counts[0]} show strong evidence for {name}, and "
                f"{counts[1]} strong evidence against it."
            )
            continue
        for row in (joint if len(rows) > _MOST and len(joint) else rows).itertuples():
            subject = "the series taken together" if row.series == "all" else row.series
            yield f"For {subject}, {row.verdict} (log Bayes factor {row.log_bf:.1f})."


def findings(fit: Fit, asymmetry: pd.DataFrame | None) -> list[str]:
    """Say what the fit found, with medians and 95% intervals."""
    evidence = [] if asymmetry is None or asymmetry.empty else _evidence(asymmetry)
    topics = (_memory, _transitions, _volatility, _correlation, _errors)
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
