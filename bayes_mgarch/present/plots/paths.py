"""Volatility and correlation through time."""

from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.present.fits import Fit
from bayes_mgarch.present.plots import style
from bayes_mgarch.present.plots.fonts import with_fallbacks
from bayes_mgarch.present.plots.inputs import among, chosen, require_fit, thinned, with_band

_MOST_SERIES = 6
_MOST_PAIRS = 6


@with_fallbacks
def volatility(fit: Fit, series: style.Names = None, *, ax: style.Target = None) -> style.Drawn:
    """Draw each series' conditional standard deviation over its absolute returns.

    The axis is scaled to the volatility, so the largest returns run off its top. A positive series,
    as in `MEM`, is drawn with its conditional mean instead.

    Parameters
    ----------
    fit : Fit
        The result of `Model.sample`, `Model.qml` or `Model.fix`.
    series : name or list of names, optional
        The series to draw. By default, all of them.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        A panel for each series, in the units of the returns.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> model = bm.Model.named("garch")
    >>> truth = {"mu": 0.0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
    >>> fit = model.fix(model.simulate(truth, 250, random_seed=1), truth)
    >>> ax = bm.plots.volatility(fit, ax=Figure())
    >>> ax.get_ylabel()
    'units of returns'
    >>> ax.figure.savefig("volatility.png")
    """
    names = chosen(series, require_fit(fit))
    fit = among(fit, names)
    axes = style.panels(ax, len(names))
    returns = fit.returns
    paths = with_band(fit, lambda few, q: few.volatility(q))
    state = state_of(fit)
    means = [
        state.structure.observation.mean_residual(state.take(0), curve.to_numpy() ** 2)
        for curve in paths
    ]
    for panel, name in zip(axes, names, strict=True):
        own = returns[name].notna().to_numpy()
        x = style.time_axis(panel, returns.index)[own]
        k = returns.columns.get_loc(name)
        panel.plot(x, returns[name][own].abs(), color=style.GREY, linewidth=0.4, alpha=0.6)
        if means[0][:, k].any():
            style.band(panel, x, [curve[:, k] for curve in means])
            style.finish(panel, f"{name}: values and their conditional mean", "units of the data")
        else:
            style.band(panel, x, [curve[name][own] for curve in paths])
            style.finish(panel, f"{name}: volatility and absolute returns", style.UNITS)
            if np.isfinite(top := paths[-1][name].max()):
                panel.set_ylim(0, 1.15 * top)
    return style.drawn(axes)


@with_fallbacks
def correlation(fit: Fit, series: style.Names = None, *, ax: style.Target = None) -> style.Drawn:
    """Draw the conditional correlation of each pair of series.

    Parameters
    ----------
    fit : Fit
        A fit to at least two series.
    series : list of names, optional
        At least two series, whose pairs are drawn. By default, all of them.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        A panel for each pair. Five series or more share one panel, which has a thin line for each
        pair and a thick line for their average.
    """
    names = chosen(series, require_fit(fit, 2))
    fit = among(fit, names)
    every = require_fit(fit)
    pairs = list(combinations([every.index(name) for name in names], 2))
    if not pairs:
        raise ModelError("A correlation needs two series. Name at least two.")
    index = state_of(fit).data.frame.index
    if len(pairs) > _MOST_PAIRS:
        (panel,) = style.panels(ax, 1, height=3.2)
        rows, columns = np.transpose(pairs)
        x = style.time_axis(panel, index)
        values = thinned(fit).correlation().to_numpy()
        lines = panel.plot(x, values[:, rows, columns], color=style.GREY, linewidth=0.4, alpha=0.6)
        lines[0].set_label("each pair")
        average = pd.DataFrame(values[:, rows, columns]).mean(axis=1).to_numpy()
        style.band(panel, x, [average], label="average", width=1.5)
        style.finish(panel, f"Correlations of {len(pairs)} pairs", "correlation")
        style.legend([panel], ax)
        return panel
    axes = style.panels(ax, len(pairs))
    paths = with_band(fit, lambda few, q: few.correlation(q).to_numpy())
    for panel, (i, j) in zip(axes, pairs, strict=True):
        # Rounding would otherwise fill the panel of a constant correlation with noise.
        own = [curve[:, i, j].round(10) for curve in paths]
        style.band(panel, style.time_axis(panel, index), own, style.ORANGE)
        style.finish(panel, f"Correlation of {every[i]} and {every[j]}", "correlation")
    return style.drawn(axes)


def overview(fit: Fit) -> Figure:
    """Draw the first series' volatilities and the first pair's correlation, without pyplot."""
    names = require_fit(fit)[:_MOST_SERIES]
    n_panels = len(names) + 1 if len(names) > 1 else 1
    figure = Figure()
    axes = style.panels(figure, n_panels, columns=1, height=1.9)
    volatility(fit, names, ax=axes[: len(names)])
    if len(names) > 1:
        correlation(fit, names[:2], ax=axes[-1])
    return figure
