"""Volatility and correlation through time."""

from matplotlib.figure import Figure

from bayes_mgarch.present.plots import style
from bayes_mgarch.results.fit import Fit

_MOST_SERIES = 6


def overview(fit: Fit) -> Figure:
    """Draw the first series' volatilities over their returns, and the first pair's correlation."""
    returns = fit.returns.iloc[:, :_MOST_SERIES]
    n, x = returns.shape[1], style.dates(returns.index)
    figure = Figure((10, 2.3 * (n + (n > 1))), layout="constrained")
    axes = figure.subplots(n + (n > 1), sharex=True, squeeze=False)[:, 0]
    volatility = [fit.volatility(each) for each in (None, *style.BAND)]
    for ax, name in zip(axes, returns.columns, strict=False):
        ax.plot(x, returns[name], color=style.GREY, linewidth=0.4)
        style.band(ax, x, (each[name] for each in volatility))
        style.finish(ax, f"{name}: returns, and volatility with its 95% band", "units of returns")
    if n > 1:
        style.band(axes[-1], x, (fit.correlation(each)[:, 0, 1] for each in (None, *style.BAND)))
        style.finish(axes[-1], "Correlation of {} and {}".format(*returns.columns[:2]))
    return figure
