"""The paths that belong to particular models."""

import numpy as np
import pandas as pd

from bayes_mgarch.api.fit import Fit, state_of
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.present.plots import matrices, style
from bayes_mgarch.present.plots.inputs import chosen, require_fit, with_band
from bayes_mgarch.results.components import path_names
from bayes_mgarch.spec import label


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


def long_run_volatility(
    fit: Fit, series: style.Names = None, *, ax: style.Target = None
) -> style.Drawn:
    """Draw the long-run volatility of `TVGJR`, with the locations of its transitions.

    This is √(g omega / (1 - persistence)). The data tell far less about g alone, because it trades
    off with omega. The line is the posterior median.

    Parameters
    ----------
    fit : Fit
        A fit whose variance is `TVGJR`.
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
    if "g" not in path_names(state_of(fit)):
        raise ModelError(
            f"The long-run variance of {label(fit.model.variance)} has no path g. Fit TVGJR."
        )
    names = chosen(series, every)
    index = state_of(fit).data.frame.index
    axes = style.panels(ax, len(names))
    paths = with_band(fit, lambda few, q: few.path("long_run_volatility", q))
    dates = fit.transition_dates()
    labels = state_of(fit).structure.labels(
        "tv_location", state_of(fit).table.entries["tv_location"].dims
    )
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


#: Another name for the same plot.
long_run_variance = long_run_volatility
