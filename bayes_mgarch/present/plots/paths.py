"""Volatility and correlation through time."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayes_mgarch.api.fit import Fit, state_of
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.present.plots import style
from bayes_mgarch.present.plots.inputs import chosen, require_fit, thinned, with_band

_MOST_SERIES = 6
_MOST_PAIRS = 6


def volatility(fit: Fit, series: Any = None, *, ax: style.Target = None) -> style.Drawn:
    """Draw each series' volatility over its returns, a panel each.

    A positive series, as in `MEM`, is drawn under its conditional mean instead.

    Parameters
    ----------
    series
        A name, or a list of them; by default all.
    """
    names = chosen(series, require_fit(fit))
    axes, returns = style.panels(ax, len(names)), fit.returns
    paths = with_band(fit, lambda few, q: few.volatility(q))
    state = state_of(fit)
    means = [
        state.structure.observation.mean_residual(state.take(0), each.to_numpy() ** 2)
        for each in paths
    ]
    for panel, name in zip(axes, names, strict=True):
        x, k = style.time_axis(panel, returns.index), returns.columns.get_loc(name)
        panel.plot(x, returns[name], color=style.GREY, linewidth=0.4)
        if means[0][:, k].any():
            style.band(panel, x, [each[:, k] for each in means])
            style.finish(panel, f"{name}: values and their conditional mean", "units of the data")
        else:
            style.band(panel, x, [each[name] for each in paths])
            style.finish(panel, f"{name}: returns and volatility", style.UNITS)
    return style.drawn(axes)


def correlation(fit: Fit, series: Any = None, *, ax: style.Target = None) -> style.Drawn:
    """Draw the conditional correlation of each pair of series, a panel each.

    Five series or more share one panel, with a thin line for each pair and their average.

    Parameters
    ----------
    series
        A list of at least two names; by default all.
    """
    every = require_fit(fit, 2)
    pairs = list(combinations([every.index(each) for each in chosen(series, every)], 2))
    if not pairs:
        raise ModelError("A correlation needs two series. Name at least two.")
    index = state_of(fit).data.frame.index
    if len(pairs) > _MOST_PAIRS:
        (panel,), (rows, columns) = style.panels(ax, 1, height=3.2), np.transpose(pairs)
        x, values = style.time_axis(panel, index), thinned(fit).correlation().to_numpy()
        lines = panel.plot(x, values[:, rows, columns], color=style.GREY, linewidth=0.4, alpha=0.6)
        lines[0].set_label("each pair")
        style.band(panel, x, [values[:, rows, columns].mean(axis=1)], label="average", width=1.5)
        style.finish(panel, f"Correlations of {len(pairs)} pairs", "correlation")
        style.legend([panel], ax)
        return panel
    axes = style.panels(ax, len(pairs))
    paths = with_band(fit, lambda few, q: few.correlation(q).to_numpy())
    for panel, (i, j) in zip(axes, pairs, strict=True):
        # Rounding would otherwise fill the panel of a constant correlation with noise.
        own = [each[:, i, j].round(10) for each in paths]
        style.band(panel, style.time_axis(panel, index), own, style.ORANGE)
        style.finish(panel, f"Correlation of {every[i]} and {every[j]}", "correlation")
    return style.drawn(axes)


def overview(fit: Fit) -> Figure:
    """Draw the first series' volatilities and the first pair's correlation, without pyplot."""
    names, figure = require_fit(fit)[:_MOST_SERIES], Figure()
    axes = style.panels(figure, len(names) + (len(names) > 1), columns=1, height=1.9)
    volatility(fit, names, ax=axes[: len(names)])
    if len(names) > 1:
        correlation(fit, names[:2], ax=axes[-1])
    return figure
