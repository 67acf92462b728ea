"""Forecasts, and their backtests."""

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayes_mgarch.analysis.backtest.result import Backtest
from bayes_mgarch.data import calendar
from bayes_mgarch.exceptions import ModelError, check_choice, check_count, listed
from bayes_mgarch.fit.averages import FEWEST_DRAWS
from bayes_mgarch.fit.paths import narrowed, volatility
from bayes_mgarch.forecast.forecast import Forecast, future_of
from bayes_mgarch.limits import MANY_SERIES
from bayes_mgarch.present.plots import style
from bayes_mgarch.present.plots.fonts import with_fallbacks
from bayes_mgarch.present.plots.inputs import chosen, require

#: The probability and the opacity of each band of a fan.
_FAN = ((0.95, 0.15), (0.8, 0.25), (0.5, 0.35))


def _by_date(dates: pd.Index, n_past: int) -> FuncFormatter:
    """Label each step with its date, where step 0 is the last of the past ones."""
    if isinstance(dates, pd.DatetimeIndex):
        dates = dates.strftime("%Y-%m-%d" if dates.normalize().is_unique else "%m-%d %H:%M")
    labels = dict(enumerate(map(str, dates), 1 - n_past))
    return FuncFormatter(lambda step, _: labels.get(step, ""))


@with_fallbacks
def forecast(
    forecast: Forecast,
    series: style.Names = None,
    *,
    of: str = "volatility",
    history: int = 60,
    ax: style.Target = None,
) -> style.Drawn:
    """Draw a fan of 50%, 80% and 95% predictive intervals around the predictive median.

    Parameters
    ----------
    forecast : Forecast
        The result of `Fit.forecast`.
    series : name or list of names, optional
        The series to draw. By default, all of them. A series that has ended is left out.
    of : {"volatility", "returns"}, default "volatility"
        The quantity that is drawn.
    history : int, default 60
        The number of past dates that are drawn before the fan.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        A panel for each series, in the units of the returns. The horizontal axis counts the dates
        after the last one that the fit has seen, and is labelled by date if the returns have dates.
    """
    require(forecast, Forecast, "forecast()")
    check_choice("quantity", of, ("volatility", "returns"))
    check_count("history", history, 0)
    fit = future_of(forecast).fit
    returns = fit.data.frame
    ended = returns.columns[calendar.ended(fit.data.present)]
    names = [name for name in chosen(series, returns.columns) if name not in ended]
    if not names:
        raise ModelError(f"A series that has ended has no forecast: {listed(ended)}.")
    axes = style.panels(ax, len(names), height=2.6)
    few = narrowed(fit, names) if len(names) <= MANY_SERIES else fit
    past = returns if of == "returns" else volatility(few.thinned(FEWEST_DRAWS))
    past = past.reindex(returns.index).tail(history)
    levels = [[0.5 + side * p / 2 for side in (-1, 1)] for p, _ in _FAN]
    quantiles = forecast.quantile([0.5, *np.ravel(levels).tolist()], of)
    median = quantiles[0.5]
    fan = [[quantiles[level] for level in pair] for pair in levels]
    steps = np.arange(1.0, len(median) + 1)
    # A band needs two points, so a single step is drawn as a short block.
    x = steps if len(steps) > 1 else np.array([0.6, 1.4])
    rows = slice(None) if len(steps) > 1 else np.zeros(2, int)
    for panel, name in zip(axes, names, strict=True):
        panel.plot(
            np.arange(1 - len(past), 1), style.unbroken(past[name]), color=style.INK, linewidth=0.9
        )
        style.band(panel, x, [np.asarray(median[name])[rows]], label="median", width=1.5)
        for (p, alpha), edges in zip(_FAN, fan, strict=True):
            low, high = (np.asarray(edge[name])[rows] for edge in edges)
            panel.fill_between(x, low, high, color=style.BLUE, alpha=alpha, lw=0, label=f"{p:.0%}")
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        axis = f"dates after {listed(returns.index[-1:])}"
        if forecast.dates is not None:
            panel.xaxis.set_major_formatter(_by_date(past.index.append(forecast.dates), len(past)))
            axis = ""
        style.finish(panel, f"{name}: forecast of {of}", style.UNITS, axis)
    style.legend(axes, ax)
    return style.drawn(axes)


@with_fallbacks
def value_at_risk(
    backtest: Backtest,
    level: float | None = None,
    series: style.Names = None,
    *,
    ax: style.Target = None,
) -> style.Drawn:
    """Draw a backtest's returns with minus their value at risk, and mark the hits.

    Parameters
    ----------
    backtest : Backtest
        The result of `bayes_mgarch.backtest`.
    level : float, optional
        One of the backtest's levels. By default, the smallest.
    series : name or list of names, optional
        The series to draw, which may include ``"portfolio"``. By default, all of them.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        A panel for each series, in the units of the returns. Its title gives the observed and the
        expected number of hits.
    """
    require(backtest, Backtest, "backtest()")
    level = min(backtest.levels) if level is None else level
    returns = backtest.returns
    limit = -backtest.value_at_risk(level)
    hits = backtest.hits(level)
    names = chosen(series, returns.columns)
    axes = style.panels(ax, len(names), height=2.6)
    for panel, name in zip(axes, names, strict=True):
        x = style.time_axis(panel, returns.index)
        hit = hits[name].to_numpy(bool, na_value=False)
        panel.plot(
            x, style.unbroken(returns[name]), color=style.GREY, linewidth=0.5, label="return"
        )
        style.band(panel, x, [limit[name]], label=f"minus the {100 * level:g}% value at risk")
        panel.plot(x[hit], returns[name][hit], "o", color=style.ORANGE, markersize=4, label="hit")
        counts = f"hits {hit.sum()}, expected {level * backtest.pit[name].count():.1f}"
        style.finish(panel, f"{name}: {counts}", style.UNITS)
    style.legend(axes, ax)
    return style.drawn(axes)
