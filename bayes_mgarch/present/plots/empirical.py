"""A fit beside sample statistics, and beside other fits."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from statsmodels.tsa.stattools import acf

from bayes_mgarch.exceptions import DataError, ModelError, check_count
from bayes_mgarch.fit.components import path_names
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.present.fits import Fit
from bayes_mgarch.present.plots import style
from bayes_mgarch.present.plots.fonts import with_fallbacks
from bayes_mgarch.present.plots.inputs import among, chosen, require_fit, thinned, with_band

#: By default, at most this many series are drawn.
_MOST_SERIES = 4


def _without_level(fit: Fit) -> pd.DataFrame | None:
    """Give the residuals over √g, or None if the model has no long-run component g."""
    if "g" not in path_names(state_of(fit)):
        return None
    few = thinned(fit)
    return few.residuals() / np.sqrt(few.path("g"))


@with_fallbacks
def rolling_correlation(
    fit: Fit, series: style.Names = None, window: int = 100, *, ax: style.Target = None
) -> style.Drawn:
    """Draw each pair's fitted correlation beside the sample correlation of the latest dates.

    Parameters
    ----------
    fit : Fit
        A fit to at least two series.
    series : list of names, optional
        At least two series, whose pairs are drawn. By default, the first four.
    window : int, default 100
        The dates in each sample correlation, which end on the date that it is drawn at. It is of
        the residuals and, if the model has a long-run component g, also of the residuals over √g.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        A panel for each pair.
    """
    every = require_fit(fit, 2)
    names = chosen(series, every) if series is not None else every[:_MOST_SERIES]
    check_count("window", window, 3)
    if len(names) < 2 or window > len(fit.returns):
        raise ModelError(
            f"This needs two series, and a window of at most {len(fit.returns)} dates."
        )
    fit = among(fit, names)
    every = require_fit(fit)
    samples = {
        f"last {window} dates": thinned(fit).residuals(),
        "the same over √g": _without_level(fit),
    }
    paths = with_band(fit, lambda few, q: few.correlation(q).to_numpy())
    pairs = list(combinations(names, 2))
    axes = style.panels(ax, len(pairs))
    for panel, (a, b) in zip(axes, pairs, strict=True):
        x = style.time_axis(panel, fit.returns.index)
        for colour, (name, frame) in zip((style.GREY, style.BLUE), samples.items(), strict=True):
            if frame is not None:
                both = frame[[a, b]].dropna()
                rolled = both[a].rolling(window).corr(both[b]).reindex(frame.index)
                panel.plot(x, style.unbroken(rolled), color=colour, linewidth=0.9, label=name)
        own = [curve[:, every.index(a), every.index(b)] for curve in paths]
        style.band(panel, x, own, style.ORANGE, "fitted", 1.3)
        style.finish(panel, f"Correlation of {a} and {b}", "correlation")
    style.legend(axes, ax)
    return style.drawn(axes)


@with_fallbacks
def autocorrelations(
    fit: Fit, series: style.Names = None, lags: int = 100, *, ax: style.Target = None
) -> style.Drawn:
    """Draw the autocorrelations of the absolute and the squared residuals.

    If the model has a long-run component g, as `TVGJR` has, they are also drawn for the residuals
    over √g. A slow decay that then disappears was due to shifts in the level of the variance.

    Parameters
    ----------
    fit : Fit
        Any fit.
    series : name or list of names, optional
        The series to draw. By default, the first four.
    lags : int, default 100
        The longest lag.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    numpy.ndarray of Axes
        Two panels for each series. The grey band holds 95% of the estimates for independent
        returns.
    """
    every = require_fit(fit)
    names = chosen(series, every) if series is not None else every[:_MOST_SERIES]
    check_count("lags", lags)
    fit = among(fit, names)
    samples = {"residuals": thinned(fit).residuals(), "residuals over √g": _without_level(fit)}
    counts = fit.returns.count()
    if lags >= counts[names].min():
        raise ModelError(f"lags must be fewer than the {counts[names].min()} dates.")
    axes = style.panels(ax, 2 * len(names), columns=2)
    for k, panel in enumerate(axes):
        name = names[k // 2]
        edge = 1.96 / np.sqrt(counts[name])
        panel.axhspan(-edge, edge, color=style.GREY, alpha=0.3, linewidth=0)
        for colour, (label, frame) in zip(style.COLOURS, samples.items(), strict=False):
            if frame is not None:
                values = acf(frame[name].dropna().abs() ** (1 + k % 2), nlags=lags)[1:]
                panel.plot(np.arange(1, lags + 1), values, color=colour, linewidth=1, label=label)
        style.finish(
            panel, f"{name}: {'squares' if k % 2 else 'absolute values'}", "autocorrelation", "lag"
        )
    style.legend(axes, ax)
    return style.drawn(axes)


@with_fallbacks
def variance_difference(
    fit: Fit, others: Mapping[str, Fit], series: style.Names = None, *, ax: style.Target = None
) -> style.Drawn:
    """Draw by how many percent other fits' conditional variances differ from one fit's.

    Parameters
    ----------
    fit : Fit
        The fit that the others are measured against.
    others : mapping of str to Fit
        Fits to the same returns, by name.
    series : name or list of names, optional
        The series to draw. By default, the first four.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        A panel for each series, with 100 (other / fit - 1) for the squared mean volatilities.

    References
    ----------
    Caporin and McAleer (2009), Figure 8.
    """
    every = require_fit(fit)
    names = chosen(series, every) if series is not None else every[:_MOST_SERIES]
    if not isinstance(others, Mapping) or not others:
        raise ModelError('Give the other fits by name, as in {"GJR": fit}.')
    for key, other in others.items():
        chosen(names, require_fit(other))
        if not other.returns[names].equals(fit.returns[names]):
            raise DataError(f"The fit {key!r} has other returns.")
    base, *rest = (thinned(among(x, names)).volatility() ** 2 for x in (fit, *others.values()))
    axes = style.panels(ax, len(names))
    for panel, name in zip(axes, names, strict=True):
        x = style.time_axis(panel, base.index)
        panel.axhline(0, color=style.GREY, linewidth=0.8)
        for k, (label, variances) in enumerate(zip(others, rest, strict=True)):
            style.band(
                panel, x, [100 * (variances[name] / base[name] - 1)], style.colour(k), label, 0.8
            )
        style.finish(panel, f"{name}: difference in variance", "percent")
    style.legend(axes, ax)
    return style.drawn(axes)
