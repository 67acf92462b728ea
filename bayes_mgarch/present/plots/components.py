"""The paths that belong to particular models."""

from typing import Any

import pandas as pd

from bayes_mgarch.api.fit import Fit, state_of
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.present.plots import matrices, style
from bayes_mgarch.present.plots.inputs import chosen, require_fit, with_band
from bayes_mgarch.results.components import path_names
from bayes_mgarch.spec import label


def path(fit: Fit, name: str, *, ax: style.Target = None) -> style.Drawn:
    """Draw one of `Fit.path`'s paths, such as `DAMGARCH`'s ``"G"`` or `TVECC`'s ``"alpha"``.

    A vector has a panel for each entry. So has a matrix of up to three series; a larger one has a
    panel for each row.
    """
    names, index = require_fit(fit), state_of(fit).data.frame.index
    paths = with_band(fit, lambda few, q: few.path(name, q))
    if not isinstance(paths[0], pd.DataFrame):
        arrays = [each.to_numpy() for each in paths]
        return style.drawn(matrices.curves(ax, index, arrays, names, (name, "")))
    axes = style.panels(ax, paths[0].shape[1])
    for panel, column in zip(axes, paths[0], strict=True):
        style.band(panel, style.time_axis(panel, index), [each[column] for each in paths])
        style.finish(panel, f"{name}[{column}]", name)
    return style.drawn(axes)


def long_run_variance(fit: Fit, series: Any = None, *, ax: style.Target = None) -> style.Drawn:
    """Draw `TVGJR`'s long-run variance g_t, with the locations of its transitions.

    Parameters
    ----------
    series
        A name, or a list of them; by default all.
    """
    every = require_fit(fit)
    if "g" not in path_names(state_of(fit)):
        raise ModelError(
            f"The long-run variance of {label(fit.model.variance)} has no path g. Fit TVGJR."
        )
    names, index = chosen(series, every), state_of(fit).data.frame.index
    axes, paths = style.panels(ax, len(names)), with_band(fit, lambda few, q: few.path("g", q))
    dates = fit.transition_dates()
    labels = state_of(fit).structure.labels(
        "tv_location", state_of(fit).table.entries["tv_location"].dims
    )
    for panel, name in zip(axes, names, strict=True):
        x = style.time_axis(panel, index)
        style.band(panel, x, [each[name] for each in paths], label="long-run variance", width=1.5)
        own = dates[dates.index.isin(labels[every.index(name)].ravel())]
        for k, row in enumerate(own[["date", "lower", "upper"]].to_numpy()):
            middle, first, last = x[index.get_indexer(list(row))]
            key = "" if k else "location of a transition"
            panel.axvline(middle, color=style.ORANGE, linewidth=1, linestyle="--", label=key)
            panel.axvspan(first, last, color=style.ORANGE, alpha=0.12, linewidth=0)
        panel.set_ylim(bottom=0)
        style.finish(panel, f"{name}: long-run variance", "g, times the base level")
    style.legend(axes, ax)
    return style.drawn(axes)
