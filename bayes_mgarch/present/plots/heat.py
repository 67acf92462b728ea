"""The correlations of many series at a glance."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from bayes_mgarch.data import calendar
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.model.placeholders import input_paths, on_date
from bayes_mgarch.model.simulation import Stepper
from bayes_mgarch.parts.arrays import unit_diagonal
from bayes_mgarch.present.fits import Fit
from bayes_mgarch.present.plots import style
from bayes_mgarch.present.plots.fonts import with_fallbacks
from bayes_mgarch.present.plots.inputs import require_fit

_MOST_LABELS = 50
_DRAWS = 200


def _next_correlation(fit: Fit) -> np.ndarray:
    state = state_of(fit).representative.thinned(_DRAWS)
    x = on_date(input_paths(state.structure, state.data, state.n_fitted), -1)
    now = Stepper(state.structure, state.values, state.filter.last_states()).predict(x)
    now = now.broadcast_to((state.n_draws, state.structure.n))
    return unit_diagonal(now.covariance_of_z()).mean(axis=0)


@with_fallbacks
def correlation_map(fit: Fit, *, ax: style.Target = None) -> style.Drawn:
    """Draw the next date's correlations as a heat map, with similar series side by side.

    The order is that of hierarchical clustering with average linkage. Series that have ended are
    left out, and any regressors keep their last values.

    Parameters
    ----------
    fit : Fit
        A fit to at least two series.
    ax : Axes or Figure, optional
        An Axes, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The map. Above 50 series, only some are labelled.
    """
    names = np.array(require_fit(fit, 2), dtype=object)
    trading = np.flatnonzero(~calendar.ended(state_of(fit).data.present))
    if len(trading) < 2:
        raise ModelError("Fewer than two series still trade, so there is no correlation to draw.")
    matrix = _next_correlation(fit)[np.ix_(trading, trading)]
    distances = squareform(np.maximum(1 - matrix, 0.0), checks=False)
    order = hierarchy.leaves_list(hierarchy.linkage(distances, "average", optimal_ordering=True))
    (panel,) = style.panels(ax, 1, height=7.5)
    image = panel.imshow(matrix[np.ix_(order, order)], cmap="RdBu_r", vmin=-1, vmax=1)
    ticks = np.arange(0, len(order), -(-len(order) // _MOST_LABELS))
    labels = list(map(style.text, names[trading][order][ticks]))
    panel.set_xticks(ticks, labels, rotation=90, fontsize=7)
    panel.set_yticks(ticks, labels, fontsize=7)
    panel.set_title("Correlations on the next date", loc="left", color=style.INK)
    panel.figure.colorbar(image, ax=panel, shrink=0.7, label="correlation")
    return panel
