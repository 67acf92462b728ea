"""The report's section on the next dates: volatility, value at risk, and a book in money."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import listed
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.forecast.forecast import Forecast, future_of
from bayes_mgarch.model.spec import measures_of, slow_series
from bayes_mgarch.present import plots
from bayes_mgarch.present.fits import Fit
from bayes_mgarch.present.report.findings import MOST_LISTED
from bayes_mgarch.present.report.markup import guarded, paragraph, picture, table

HORIZON = 10
_LEVEL = 0.01
_BAND = (0.025, 0.975)
_MOST_FANS = 4


def _money(values: pd.DataFrame) -> pd.DataFrame:
    digits = 0 if values.abs().max(axis=None) >= 1000 else 2
    return values.map(lambda value: f"{value:,.{digits}f}")


def _with_bands(figures: pd.DataFrame, edges: pd.DataFrame | None) -> pd.DataFrame:
    text = _money(figures)
    if edges is not None:
        low, high = (_money(edges[level]) for level in _BAND)
        text = text + " (" + low + " to " + high + ")"
    return text.rename(columns=lambda name: name.replace("_", " "))


def _book(ahead: Forecast, positions: Any, units: str | None) -> str:
    book = positions, _LEVEL, units
    uncertain = future_of(ahead).fit.n_draws > 1
    risks, shares = (
        _with_bands(figure(*book), figure(*book, quantile=_BAND) if uncertain else None)
        for figure in (ahead.risk, ahead.contributions)
    )
    if ahead.dates is not None:
        risks.insert(0, "up to", [listed([date]) for date in ahead.dates])
    held = ahead.contributions(*book).abs().max(axis=1)
    largest = held[held > 0].nlargest(2 * MOST_LISTED).index
    bands = " The 95% intervals show the uncertainty of the parameters." * uncertain
    which = "each position" if len(largest) == (held > 0).sum() else "the largest positions"
    return (
        paragraph(f"The book's loss at the {_LEVEL:.0%} level, in money.{bands}")
        + table(risks.loc[[1, 5, HORIZON]].reset_index())
        + paragraph(f"The contribution of {which}, over {HORIZON} dates.")
        + table(shares.loc[largest].rename_axis("series").reset_index())
    )


def outlook(fit: Fit, positions: Any, units: str | None, calendars: Any) -> str:
    """Give the section, with the risk of any `positions`."""
    state = state_of(fit)
    held = [name for series in slow_series(state.spec) for name in series.columns]
    if not set(state.spec.regressors) <= {
        *state.structure.sign_inputs,
        *measures_of(state.spec),
        *held,
    }:
        return paragraph("A forecast needs the future regressors. Pass them to forecast().")
    ahead = fit.forecast(HORIZON, random_seed=0, calendars=calendars)
    volatility = np.sqrt(ahead.variance).dropna(axis=1, how="all")
    trades = ahead.variance > 0

    def first(by_step: pd.DataFrame) -> pd.Series:
        return by_step.where(trades).bfill().iloc[0]

    columns = {
        "next volatility": first(volatility),
        f"at step {HORIZON}": volatility.where(trades).ffill().iloc[-1],
        "next VaR": first(ahead.value_at_risk(_LEVEL)),
        "next ES": first(ahead.expected_shortfall(_LEVEL)),
        f"VaR over {HORIZON} dates": ahead.value_at_risk(_LEVEL, cumulative=True).loc[HORIZON],
    }
    figures = pd.DataFrame(columns).loc[volatility.columns].rename_axis("series")
    positive = state.structure.observation.positive_series(state.structure.layout)
    figures.loc[figures.index.isin(fit.returns.columns[positive]), figures.columns[2:]] = np.nan
    span = (
        "" if ahead.dates is None else f", {listed(ahead.dates[:1])} to {listed(ahead.dates[-1:])}"
    )
    words = (
        f"The next {HORIZON} dates{span}. Value at risk (VaR) and expected shortfall (ES) are "
        f"losses at the {_LEVEL:.0%} level, in the units of the returns."
    )
    if not trades[volatility.columns].all(axis=None):
        words += " A series that is closed on a date has the figures of its nearest one."
    if len(figures) > MOST_LISTED:
        figures = figures.nlargest(MOST_LISTED, "next volatility")
        words += f" These are the {MOST_LISTED} most volatile series."
    caption = "The forecast of volatility, over both the parameters and the future shocks."
    found = paragraph(words) + table(figures.dropna(axis=1, how="all").reset_index())
    if positions is not None:
        found += guarded("The book's risk", lambda: _book(ahead, positions, units))
    return found + picture(caption, plots.forecast, ahead, list(figures.index[:_MOST_FANS]))
