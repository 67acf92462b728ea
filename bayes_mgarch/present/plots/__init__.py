"""Plots of fits, forecasts and backtests. Each takes and returns matplotlib axes.

The argument `ax` is an Axes for each panel, or an empty Figure that is then sized and filled. By
default, pyplot makes a new figure. A plot of one panel returns its Axes, and a plot of several
returns a flat array of them. Unless a plot says otherwise, lines are posterior means and bands are
95% credible intervals. A point estimate has no bands.
"""

from bayes_mgarch.present.plots.checks import residuals
from bayes_mgarch.present.plots.components import (
    long_run_volatility,
    path,
    regimes,
)
from bayes_mgarch.present.plots.empirical import (
    autocorrelations,
    rolling_correlation,
    variance_difference,
)
from bayes_mgarch.present.plots.heat import correlation_map
from bayes_mgarch.present.plots.parameters import compare_qml, prior_posterior
from bayes_mgarch.present.plots.paths import correlation, volatility
from bayes_mgarch.present.plots.portfolio import weights
from bayes_mgarch.present.plots.region import admissible_region
from bayes_mgarch.present.plots.responses import impulse_response, news_impact, news_surface
from bayes_mgarch.present.plots.risk import forecast, value_at_risk
from bayes_mgarch.present.plots.tables import bayes_factors, spillovers
from bayes_mgarch.present.plots.windows import parameter_paths

__all__ = [
    "admissible_region",
    "autocorrelations",
    "bayes_factors",
    "compare_qml",
    "correlation",
    "correlation_map",
    "forecast",
    "impulse_response",
    "long_run_volatility",
    "news_impact",
    "news_surface",
    "parameter_paths",
    "path",
    "prior_posterior",
    "regimes",
    "residuals",
    "rolling_correlation",
    "spillovers",
    "value_at_risk",
    "variance_difference",
    "volatility",
    "weights",
]
