"""What a backtest estimated in each of its windows."""

from bayes_mgarch.analysis.backtest.result import Backtest
from bayes_mgarch.present.plots import style
from bayes_mgarch.present.plots.fonts import with_fallbacks
from bayes_mgarch.present.plots.inputs import chosen, require

#: By default, at most this many parameters are drawn.
_MOST_PANELS = 12


@with_fallbacks
def parameter_paths(
    result: Backtest, parameters: style.Names = None, *, ax: style.Target = None
) -> style.Drawn:
    """Draw each parameter's estimate and 95% interval over the windows of a backtest.

    Parameters
    ----------
    result : Backtest
        The result of `backtest`.
    parameters : name or list of names, optional
        Columns of `Backtest.parameters`. By default, the first twelve that vary.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        A panel for each parameter, against the last fitted date of each window.
    """
    require(result, Backtest, "backtest()")
    tables = [result.parameters(of) for of in ("estimate", "lower", "upper")]
    varying = list(tables[0].columns[tables[0].nunique() > 1]) or list(tables[0])
    names = (
        varying[:_MOST_PANELS] if parameters is None else chosen(parameters, tables[0], "parameter")
    )
    axes = style.panels(ax, len(names), columns=min(len(names), 3), height=1.9)
    for panel, name in zip(axes, names, strict=True):
        style.band(
            panel, style.time_axis(panel, tables[0].index), [table[name] for table in tables]
        )
        style.finish(panel, name)
    return style.drawn(axes)
