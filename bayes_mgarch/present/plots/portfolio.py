"""The weights of a portfolio."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.present.plots import style
from bayes_mgarch.present.plots.fonts import with_fallbacks


def _largest(table: pd.DataFrame) -> pd.DataFrame:
    """Keep as many series as have colours of their own, and sum the rest."""
    most = len(style.COLOURS)
    if table.shape[1] <= most:
        return table
    kept = table.abs().mean().nlargest(most - 1).index
    rest = table.drop(columns=kept).sum(axis=1).rename(f"{table.shape[1] - len(kept)} others")
    return table[kept].join(rest)


@with_fallbacks
def weights(weights: pd.DataFrame | pd.Series, *, ax: style.Target = None) -> Axes:
    """Draw a portfolio's weights: through time, or as bars for one date.

    Parameters
    ----------
    weights : pandas.DataFrame or pandas.Series
        The result of `Fit.minimum_variance_weights`, `Fit.risk_parity_weights` or
        `Forecast.weights`, without a list of quantiles.
    ax : Axes or Figure, optional
        The Axes to draw on, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        One panel. Weights through time are stacked, or are lines if some are negative. Above ten
        series, the smallest are summed.
    """
    banded = isinstance(weights, pd.DataFrame) and "quantile" in weights.columns.names
    if not isinstance(weights, pd.DataFrame | pd.Series) or weights.empty or banded:
        raise ModelError(
            "This plot takes one set of weights, as minimum_variance_weights(), "
            "risk_parity_weights() or a forecast's weights() gives them."
        )
    (panel,) = style.panels(ax, 1, height=3.2)
    if isinstance(weights, pd.Series):
        shown = weights[weights.abs().rank(ascending=False, method="first") <= 30]
        shown = shown.sort_values(ascending=False)
        panel.bar(list(map(style.text, shown.index)), shown, color=style.BLUE)
        panel.tick_params(axis="x", rotation=90 if len(shown) > 10 else 0)
        title = "Weights" if len(shown) == len(weights) else f"The {len(shown)} largest weights"
    else:
        table = _largest(weights.fillna(0.0))
        x = style.time_axis(panel, table.index)
        if (table >= 0).all(axis=None):
            labels = list(map(style.text, table))
            panel.stackplot(x, table.to_numpy().T, labels=labels, colors=style.COLOURS, lw=0)
            panel.set_ylim(0, np.max(table.sum(axis=1)))
        else:
            for k, name in enumerate(table):
                style.band(panel, x, [table[name]], style.colour(k), str(name), 0.8)
        title = "Weights through time"
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    style.finish(panel, title, "share of the portfolio")
    style.legend([panel], ax)
    return panel
