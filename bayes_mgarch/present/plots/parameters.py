"""The posterior of each parameter, beside QML and beside its prior."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import stats

from bayes_mgarch.analysis import beside_qml
from bayes_mgarch.exceptions import ModelError, check_count, unknown
from bayes_mgarch.fit.estimate import EstimateState
from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.prior_draws import draw_prior
from bayes_mgarch.present.fits import Fit, require_state
from bayes_mgarch.present.plots import style
from bayes_mgarch.present.plots.fonts import with_fallbacks

MOST_PANELS = 16
_PRIOR_DRAWS = 20_000


def _select(wanted: Any, labels: Iterable[str], default: Iterable[str]) -> list[str]:
    """Give the entries that are named, by their own label or by their parameter's."""
    if wanted is None or isinstance(wanted, int):
        count = MOST_PANELS if wanted is None else wanted
        check_count("The number of parameters", count)
        # Every parameter gets one panel before any gets a second.
        entries = pd.Series(list(default), dtype=object)
        turns = entries.groupby(entries.map(lambda label: label.partition("[")[0])).cumcount()
        return list(entries[turns.rank(method="first") <= count])
    stems = {label: label.partition("[")[0] for label in labels}
    found = []
    for name in [wanted] if isinstance(wanted, str) else wanted:
        own = [label for label, stem in stems.items() if name in (label, stem)]
        if not own:
            raise ModelError(unknown("parameter", name, [*stems.values(), *stems]))
        found += own
    if not found:
        raise ModelError("Name at least one parameter to plot.")
    return found


def _moving(draws: pd.DataFrame) -> pd.DataFrame:
    finite = draws.loc[:, np.isfinite(draws).all()]
    return finite.loc[:, finite.max() - finite.min() > 1e-12 * finite.abs().max()]


def _entries(posterior: Fit, values: Any, names: Iterable[str]) -> pd.DataFrame:
    """Lay out draws of these parameters with a column for each entry."""
    columns: dict[str, np.ndarray] = {}
    for name in names:
        shown = state_of(posterior).table.shown(name)
        labels = state_of(posterior).structure.labels(
            name, state_of(posterior).table.entries[name].dims
        )[shown]
        columns.update(zip(labels, values[name][:, shown].T, strict=True))
    return pd.DataFrame(columns)


def _density(ax: Axes, draws: Any, edges: np.ndarray, **look: Any) -> None:
    # Dividing by all the draws keeps the height true where some lie outside the panel.
    ax.stairs(np.histogram(draws, edges)[0] / len(draws) / np.diff(edges), edges, **look)


def _posterior(ax: Axes, draws: pd.Series) -> tuple[float, float]:
    """Draw a posterior's histogram, and give its range."""
    low, high = draws.quantile([0.001, 0.995])
    if low == high:  # Nearly all the draws of a stuck chain are alike.
        low = draws.min()
        high = draws.max()
    look = {"fill": True, "color": style.BLUE, "alpha": 0.55, "label": "posterior"}
    _density(ax, draws, np.linspace(low, high, 31), **look)
    style.finish(ax, draws.name)
    ax.set_title(style.text(draws.name), loc="left", fontsize=9.5, color=style.INK)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(3))
    return low, high


@with_fallbacks
def compare_qml(
    posterior: Fit,
    parameters: str | Iterable[str] | int | None = None,
    *,
    estimate: Fit | None = None,
    ax: style.Target = None,
) -> style.Drawn:
    """Draw each parameter's posterior with its QML estimate and that estimate's normal density.

    An estimate on a boundary has no normal approximation, and its panel says so.

    Parameters
    ----------
    posterior : Posterior
        The result of `Model.sample`.
    parameters : str, list of str or int, optional
        Parameters such as ``"beta"``, or entries such as ``"beta[DAX]"``. A number gives that
        many entries, taken in turn from each coefficient. By default, 16.
    estimate : Estimate, optional
        An estimate from the same returns. By default, the model's own joint QML.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        A panel for each entry.
    """
    require_state(posterior, PosteriorState, "sample()")
    if estimate is not None:
        require_state(estimate, EstimateState, "qml()")
    state = state_of(posterior)
    table = beside_qml.compare_qml(state, None if estimate is None else state_of(estimate))
    return draw_beside_qml(state, table, parameters, ax)


@with_fallbacks
def draw_beside_qml(
    posterior: PosteriorState, table: pd.DataFrame, parameters: Any, ax: style.Target
) -> style.Drawn:
    """Draw `compare_qml` from the table of the same name."""
    draws = _moving(posterior.rows())
    shared = [label for label in draws if label in table.index]
    coefficients = posterior.table.coefficients
    own = [label for label in shared if label.partition("[")[0] in coefficients]
    names = _select(parameters, shared, own)
    axes = style.panels(ax, len(names), columns=4, height=1.7)
    for panel, name in zip(axes, names, strict=True):
        low, high = _posterior(panel, draws[name])
        row = table.loc[name]
        look: dict[str, Any] = {"color": style.ORANGE, "linewidth": 1.4}
        panel.axvline(row["qml"], linestyle="--", label="QML estimate", **look)
        x = np.array([])
        if np.isfinite(row["qml_lower"]) and row["qml_se"] > 0:
            # A vast standard error must not squeeze the posterior into one pixel.
            reach = min(3 * row["qml_se"], 2 * (high - low))
            x = np.linspace(min(low, row["qml"] - reach), max(high, row["qml"] + reach), 200)
        else:
            why = "QML on a boundary" if row["on_boundary"] else "no standard error"
            panel.text(1, 0.9, why, transform=panel.transAxes, ha="right", fontsize=8)
        curve = stats.norm.pdf(x, row["qml"], row["qml_se"]) if len(x) else x
        panel.plot(x, curve, label="its normal approximation", **look)
        panel.margins(x=0.04)
    style.legend(axes, ax)
    return style.drawn(axes)


@with_fallbacks
def prior_posterior(
    posterior: Fit,
    parameters: str | Iterable[str] | int | None = None,
    *,
    ax: style.Target = None,
) -> style.Drawn:
    """Draw each parameter's posterior over its prior, in the neighbourhood of the posterior.

    The prior is simulated, so it meets the model's constraints, and derived parameters have one.

    Parameters
    ----------
    posterior : Posterior
        The result of `Model.sample`.
    parameters : str, list of str or int, optional
        Parameters such as ``"beta"``, or entries such as ``"beta[DAX]"``. A number gives that
        many entries, taken in turn from each sampled parameter. By default, 16.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        A panel for each entry.
    """
    require_state(posterior, PosteriorState, "sample()")
    table = state_of(posterior).table
    # The constraints reject most draws, and checking them is slow.
    count = _PRIOR_DRAWS // (10 if state_of(posterior).structure.effort.constrained else 1)
    values = draw_prior(table, state_of(posterior).context, count, np.random.default_rng(0))
    known = [name for name in table.entries if name in values.keys() & state_of(posterior).flat]
    prior = _entries(posterior, values, known)
    draws = _moving(_entries(posterior, state_of(posterior).flat, known))
    sampled = set(table.labels())
    names = _select(parameters, draws, [label for label in draws if label in sampled])
    axes = style.panels(ax, len(names), columns=4, height=1.7)
    for panel, name in zip(axes, names, strict=True):
        low, high = _posterior(panel, draws[name])
        first = min(low, max(2 * low - high, prior[name].min()))
        last = max(high, min(2 * high - low, prior[name].max()))
        look = {"color": style.ORANGE, "linewidth": 1.4, "baseline": None, "label": "prior"}
        _density(panel, prior[name], np.linspace(first, last, 26), **look)
        panel.set_ylim(bottom=0)
    style.legend(axes, ax)
    return style.drawn(axes)
