"""The paths that belong to particular models."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.fit.components import path_names
from bayes_mgarch.fit.regimes import switching_series
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.model.spec import label
from bayes_mgarch.present.fits import Fit
from bayes_mgarch.present.plots import matrices, style
from bayes_mgarch.present.plots.fonts import with_fallbacks
from bayes_mgarch.present.plots.inputs import chosen, require_fit, with_band


@with_fallbacks
def path(fit: Fit, name: str, *, ax: style.Target = None) -> style.Drawn:
    """Draw a path that belongs to a particular model, as `Fit.path` gives it.

    Parameters
    ----------
    fit : Fit
        The result of `Model.sample`, `Model.qml` or `Model.fix`.
    name : str
        The path, such as ``"G"`` of `DAMGARCH` or ``"alpha"`` of `TVECC`.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        A panel for each entry of a vector, or of a matrix of up to three series. A larger matrix
        has a panel for each row.
    """
    names = require_fit(fit)
    index = state_of(fit).data.frame.index
    paths = with_band(fit, lambda few, q: few.path(name, q))
    if not isinstance(paths[0], pd.DataFrame):
        arrays = [curve.to_numpy() for curve in paths]
        return style.drawn(matrices.curves(ax, index, arrays, names, (name, "")))
    axes = style.panels(ax, paths[0].shape[1])
    for panel, column in zip(axes, paths[0], strict=True):
        style.band(panel, style.time_axis(panel, index), [curve[column] for curve in paths])
        style.finish(panel, f"{name}[{column}]", name)
    return style.drawn(axes)


@with_fallbacks
def long_run_volatility(
    fit: Fit, series: style.Names = None, *, ax: style.Target = None
) -> style.Drawn:
    """Draw a long-run volatility that moves, with the locations of any transitions.

    For `TVGJR` this is √(g omega / (1 - persistence)). The data tell far less about g alone,
    because it trades off with omega. The line is the posterior median.

    Parameters
    ----------
    fit : Fit
        A fit whose variance is `TVGJR`, `ComponentGARCH`, `MIDAS` or `MF2`.
    series : name or list of names, optional
        The series to draw. By default, all of them.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        A panel for each series, in the units of the returns.
    """
    every = require_fit(fit)
    if "long_run_volatility" not in path_names(state_of(fit)):
        raise ModelError(
            f"The long-run variance of {label(fit.model.variance)} does not move. Fit TVGJR or MF2."
        )
    names = chosen(series, every)
    index = state_of(fit).data.frame.index
    axes = style.panels(ax, len(names))
    paths = with_band(fit, lambda few, q: few.path("long_run_volatility", q))
    structure = state_of(fit).structure
    dates = pd.DataFrame(columns=["date", "lower", "upper"])
    labels = np.empty((len(every), 0))
    if "tv_delta" in structure.dims:
        dates = fit.transition_dates()
        labels = structure.labels("tv_location", structure.dims["tv_location"])
    for panel, name in zip(axes, names, strict=True):
        x = style.time_axis(panel, index)
        style.band(
            panel, x, [curve[name] for curve in paths], label="long-run volatility", width=1.5
        )
        own = dates[dates.index.isin(labels[every.index(name)].ravel())]
        for k, row in enumerate(own[["date", "lower", "upper"]].to_numpy()):
            middle, first, last = x[index.get_indexer(list(row))]
            key = "" if k else "location of a transition"
            panel.axvline(middle, color=style.ORANGE, linewidth=1, linestyle="--", label=key)
            panel.axvspan(first, last, color=style.ORANGE, alpha=0.12, linewidth=0)
        panel.set_ylim(bottom=0)
        if not np.isfinite(paths[-1][name].dropna()).all():
            words = "The variance may not be stationary, and then has no long-run level."
            panel.text(0.02, 0.9, words, transform=panel.transAxes, fontsize=9)
        style.finish(panel, f"{name}: long-run volatility", style.UNITS)
    style.legend(axes, ax)
    return style.drawn(axes)


@with_fallbacks
def regimes(
    fit: Fit, kind: str = "smoothed", series: Any = None, *, ax: style.Target = None
) -> style.Drawn:
    """Draw the probability of each regime of `MarkovSwitching`, below the returns.

    Parameters
    ----------
    fit : Fit
        A fit whose variance is `MarkovSwitching`.
    kind : {"smoothed", "filtered", "predicted"}, default "smoothed"
        The kind of probability, as for `Fit.regimes`.
    series : name, optional
        The series, if several have regimes.
    ax : sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    numpy.ndarray of Axes
        A panel for the returns, and one in which the probabilities are stacked, the wildest lowest.
    """
    require_fit(fit)
    found = fit.regimes(kind, series)
    name = switching_series(state_of(fit))[0] if series is None else series
    axes = style.panels(ax, 2)
    above, below = axes
    returns = state_of(fit).data.frame[name].dropna()
    above.plot(style.time_axis(above, returns.index), returns, color=style.BLUE, linewidth=0.5)
    style.finish(above, f"{name}: returns", style.UNITS)
    wildest_first = found.columns[::-1]
    below.stackplot(
        style.time_axis(below, found.index),
        found[wildest_first].T.to_numpy(),
        labels=[f"regime {k}" for k in wildest_first],
        colors=[*(style.ORANGE, style.BLUE)[: len(wildest_first) - 1], "0.88"],
        linewidth=0,
    )
    below.set_ylim(0, 1)
    style.finish(below, f"{name}: {kind} probabilities of the regimes", "probability")
    below.legend(frameon=True, framealpha=0.9, fontsize=8)
    return style.drawn(axes)
