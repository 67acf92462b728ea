"""What a fit leaves unexplained."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special, stats

from bayes_mgarch.exceptions import ModelError, check_count
from bayes_mgarch.present.fits import Fit
from bayes_mgarch.present.plots import style
from bayes_mgarch.present.plots.fonts import with_fallbacks
from bayes_mgarch.present.plots.inputs import among, chosen, require_fit, thinned


def _quantiles(ax: Axes, pit: np.ndarray) -> None:
    """Draw the PIT as normal scores, which magnify the tails, in its pointwise 95% band."""
    count = len(pit)
    ranks = np.arange(1, count + 1)
    x = special.ndtri((ranks - 0.5) / count)
    low, high = (special.ndtri(stats.beta.ppf(q, ranks, count + 1 - ranks)) for q in style.BAND)
    ax.fill_between(x, low, high, color=style.GREY, alpha=0.4, linewidth=0)
    # An error so extreme that its PIT rounds to 0 or 1 must stay in view.
    scores = special.ndtri(np.sort(pit).clip(1e-15, 1 - 1e-15))
    ax.plot(x, scores, ".", color=style.BLUE, markersize=3, clip_on=False)


def _autocorrelations(ax: Axes, values: np.ndarray, lags: int) -> None:
    centred = values - values.mean()
    steps = np.arange(1, lags + 1)
    reach = special.ndtri(style.BAND[1]) / np.sqrt(len(values))
    ax.axhspan(-reach, reach, color=style.GREY, alpha=0.4, linewidth=0)
    found = [centred[k:] @ centred[:-k] / (centred @ centred) for k in steps]
    ax.vlines(steps, 0, found, style.BLUE, linewidth=2.5)
    ax.set_xlim(0, lags + 1)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))


@with_fallbacks
def residuals(
    fit: Fit, series: style.Names = None, *, lags: int = 20, ax: style.Target = None
) -> style.Drawn:
    """Draw three checks of each series' standardised residuals z.

    If the model is right, about 95% of the marks lie in the grey bands.

    Parameters
    ----------
    fit : Fit
        The result of `Model.sample`, `Model.qml` or `Model.fix`.
    series : name or list of names, optional
        The series to draw. By default, all of them.
    lags : int, default 20
        The highest lag of the autocorrelations.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    numpy.ndarray of Axes
        Three panels for each series in turn. The first is a quantile plot of the probability
        integral transform, as normal scores. The others are the autocorrelations of z and of z².
    """
    names = chosen(series, require_fit(fit))
    fit = among(fit, names)
    check_count("lags", lags)
    fewest = fit.returns[names].count().min()
    if lags >= fewest:
        raise ModelError(f"lags must be fewer than the {fewest} dates, not {lags}.")
    axes = style.panels(ax, 3 * len(names), columns=3, height=2.1)
    few = thinned(fit)
    z = few.residuals(standardized=True)
    pit = few.pit()
    for k, name in enumerate(names):
        first, second, third = axes[3 * k : 3 * k + 3]
        _quantiles(first, pit[name].dropna().to_numpy())
        style.finish(first, f"{name}: distribution", "observed normal score", "expected")
        for panel, power, what in ((second, 1, "z"), (third, 2, "z²")):
            _autocorrelations(panel, z[name].dropna().to_numpy() ** power, lags)
            style.finish(panel, f"{name}: {what}", "autocorrelation", "lag")
    return style.drawn(axes)
