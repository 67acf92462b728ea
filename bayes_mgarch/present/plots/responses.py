"""How variances answer shocks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from bayes_mgarch.api.fit import Fit
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.present.plots import matrices, style
from bayes_mgarch.present.plots.inputs import chosen, require_fit, with_band


def _shock(name: Any) -> str:
    return f"shock to {name}, in standard deviations"


def news_impact(
    fit: Fit,
    series: Any = None,
    *,
    date: Any = None,
    given: Mapping[str, Any] | None = None,
    label: str | None = None,
    ax: style.Target = None,
) -> style.Drawn:
    """Draw the next date's variance against today's shock, for every series that the shock moves.

    Parameters
    ----------
    series
        The one series that is shocked; by default the first.
    date, given
        As for `Fit.news_impact`.
    label
        A name for the legend, to tell apart several calls on the same axes.
    """
    every = require_fit(fit)
    source, *rest = every[:1] if series is None else chosen(series, every)
    if rest:
        raise ModelError("A news impact curve shocks one series. For two, use news_surface.")
    paths = with_band(
        fit, lambda few, q: few.news_impact(source, date=date, given=given, quantile=q)
    )
    (panel,), centre = style.panels(ax, 1, height=3.2, width=6.5), paths[0].to_numpy()
    moved = np.ptp(centre, axis=0) > 1e-9 * centre.max(axis=0)
    shown = [k for k, name in enumerate(every) if moved[k] or name == source]
    for k in shown:
        key = ", ".join(filter(None, [label, str(every[k]) if len(shown) > 1 else None]))
        own = [each[:, k] for each in paths]
        style.band(panel, paths[0]["shock"], own, style.colour(len(panel.lines)), key, 1.5)
    style.finish(panel, "News impact", "next variance, in squared units", _shock(source))
    # A labelled curve is to be joined by others, which renew a legend only if it is the panel's.
    style.legend([panel], panel if label else ax)
    return panel


def news_surface(
    fit: Fit,
    series: Any = None,
    *,
    of: str = "variance",
    date: Any = None,
    given: Mapping[str, Any] | None = None,
    ax: style.Target = None,
) -> style.Drawn:
    """Draw contours of the next date's moments against today's shocks to two series.

    Parameters
    ----------
    series
        The two that are shocked; by default the first two.
    of
        ``"variance"``, with a panel for each of the two, or their ``"covariance"`` or
        ``"correlation"``.
    date, given
        As for `Fit.news_impact`.
    """
    every = require_fit(fit, 2)
    if len(pair := every[:2] if series is None else chosen(series, every)) != 2:
        raise ModelError("A news impact surface shocks two series. For one, use news_impact.")
    shocks = np.linspace(-4, 4, 33)
    values = fit.news_impact(pair, shocks, of=of, date=date, given=given).to_numpy()
    i, j = map(every.index, pair)
    surfaces = (
        {f"Next variance of {every[k]}": values[..., k] for k in (i, j)}
        if of == "variance"
        else {f"Next {of} of {every[i]} and {every[j]}": values[..., i, j]}
    )
    axes = style.panels(ax, len(surfaces), columns=2, height=3.3, width=4.5 * len(surfaces))
    for panel, (title, surface) in zip(axes, surfaces.items(), strict=True):
        # The margin gives a constant surface one level, and not those of its rounding errors.
        margin = 1e-3 * np.abs(surface).max()
        levels = MaxNLocator(12).tick_values(surface.min() - margin, surface.max() + margin)
        filled = panel.contourf(shocks, shocks, surface.T, levels, cmap="YlGnBu")
        bar = panel.figure.colorbar(filled, ax=panel)
        bar.set_label(of if of == "correlation" else style.SQUARED_UNITS, fontsize=9)
        bar.ax.tick_params(labelsize=8.5)
        style.finish(panel, title, _shock(every[j]), _shock(every[i]))
        panel.grid(False)
    return style.drawn(axes)


def impulse_response(
    fit: Fit, horizon: int = 30, shock: float = -2.0, *, date: Any = None, ax: style.Target = None
) -> style.Drawn:
    """Draw how each expected variance moves after a shock to each series.

    Up to three series have a panel for each source and target, and more have one for each target.
    The arguments are those of `Fit.impulse_response`.
    """
    names = require_fit(fit)
    paths = with_band(
        fit, lambda few, q: few.impulse_response(horizon, shock, date=date, quantile=q).to_numpy()
    )
    labels = "change in variance", f"dates after a shock of {shock:g} s.d."
    axes = matrices.curves(ax, pd.RangeIndex(1, horizon + 1), paths, names, labels)
    for panel in axes:
        panel.axhline(0, color=style.GREY, linewidth=0.8)
    return style.drawn(axes)
