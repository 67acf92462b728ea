"""How variances respond to shocks."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.present.fits import Fit
from bayes_mgarch.present.plots import matrices, style
from bayes_mgarch.present.plots.fonts import with_fallbacks
from bayes_mgarch.present.plots.inputs import among, chosen, require_fit, thinned, with_band


def _shock(name: Any) -> str:
    return f"shock to {name}, in standard deviations"


@with_fallbacks
def news_impact(
    fit: Fit,
    series: style.Names = None,
    *,
    date: Any = None,
    given: Mapping[str, Any] | None = None,
    label: str | None = None,
    ax: style.Target = None,
) -> Axes:
    """Draw the next date's variance against today's shock, for every series that the shock moves.

    Parameters
    ----------
    fit : Fit
        The result of `Model.sample`, `Model.qml` or `Model.fix`.
    series : name, optional
        The one series that is shocked. By default, the first.
    date : index label, optional
        The date whose state the shock meets. By default, that with the most typical variances.
    given : mapping, optional
        ``{"G": matrix}`` sets the state G of `DAMGARCH`.
    label : str, optional
        A name for the legend, to tell apart several calls on the same axes.
    ax : Axes or Figure, optional
        The Axes to draw on, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        One panel. The shock is in standard deviations, and the variance is in squared units of the
        returns.

    References
    ----------
    Engle and Ng (1993), *Journal of Finance* 48, 1749–1778.
    """
    every = require_fit(fit)
    source, *rest = every[:1] if series is None else chosen(series, every)
    if rest:
        raise ModelError("A news impact curve shocks one series. For two, use news_surface.")
    fit = among(fit, [source])
    every = require_fit(fit)
    curve = partial(thinned(fit).news_impact, source, date=date, given=given)
    paths = [curve(), *(curve(quantile=style.BAND) if state_of(fit).n_draws > 1 else ())]
    (panel,) = style.panels(ax, 1, height=3.2, width=6.5)
    centre = paths[0].to_numpy()
    moved = np.ptp(centre, axis=0) > 1e-9 * centre.max(axis=0)
    shown = [k for k, name in enumerate(every) if moved[k] or name == source]
    for k in shown:
        key = ", ".join(filter(None, [label, str(every[k]) if len(shown) > 1 else None]))
        own = [curve[:, k] for curve in paths]
        style.band(panel, paths[0]["shock"], own, style.colour(len(panel.lines)), key, 1.5)
    style.finish(panel, "News impact", "next variance, in squared units", _shock(source))
    # Later calls will add curves to a labelled one, and can only update a legend inside the panel.
    style.legend([panel], panel if label else ax)
    return panel


@with_fallbacks
def news_surface(
    fit: Fit,
    series: style.Names = None,
    *,
    of: str = "variance",
    date: Any = None,
    given: Mapping[str, Any] | None = None,
    ax: style.Target = None,
) -> style.Drawn:
    """Draw contours of the next date's moments against today's shocks to two series.

    Parameters
    ----------
    fit : Fit
        A fit to at least two series.
    series : list of two names, optional
        The series that are shocked, each by -4 to 4 standard deviations. By default, the first two.
    of : {"variance", "covariance", "correlation"}, default "variance"
        The moment of the two series that is drawn, as its posterior mean.
    date : index label, optional
        The date whose state the shocks meet. By default, that with the most typical variances.
    given : mapping, optional
        ``{"G": matrix}`` sets the state G of `DAMGARCH`.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        Two panels for the variances, or one for the covariance or the correlation.

    References
    ----------
    Kroner and Ng (1998), *Review of Financial Studies* 11, 817–844.
    """
    every = require_fit(fit, 2)
    pair = every[:2] if series is None else chosen(series, every)
    if len(pair) != 2:
        raise ModelError("A news impact surface shocks two series. For one, use news_impact.")
    fit = among(fit, pair)
    every = require_fit(fit)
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


@with_fallbacks
def impulse_response(
    fit: Fit, horizon: int = 30, shock: float = -2.0, *, date: Any = None, ax: style.Target = None
) -> style.Drawn:
    """Draw how each expected variance moves after a shock to each series.

    Parameters
    ----------
    fit : Fit
        The result of `Model.sample`, `Model.qml` or `Model.fix`.
    horizon : int, default 30
        The number of dates after the shock.
    shock : float, default -2
        The standardised residual of the series that is shocked.
    date : index label, optional
        The date whose state the shock meets. By default, that with the most typical variances.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        With up to three series, a panel for each pair of a responding and a shocked series. With
        more, a panel for each responding series. The values are those of `Fit.impulse_response`.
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
