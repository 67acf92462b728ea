"""Plots of Bayes factors and of spillovers, with a mark for each row of their tables."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_mgarch.analysis.hypotheses import feature
from bayes_mgarch.analysis.spillovers import FORCED
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.present.fits import Fit
from bayes_mgarch.present.plots import style
from bayes_mgarch.present.plots.fonts import with_fallbacks
from bayes_mgarch.present.plots.inputs import chosen, require, require_fit

#: Kass and Raftery's steps, and then powers of ten.
_TICKS = np.array([1, 3, 5, 10, 30, 100, 1000])
_ROW = 0.26


def _rows(ax: Axes, labels: Any, title: str, xlabel: str) -> None:
    style.finish(ax, title, xlabel=xlabel)
    ax.set_yticks(range(len(labels)), [style.text(label) for label in labels])
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.grid(axis="y", visible=False)
    ax.grid(axis="x", alpha=0.25, linewidth=0.6)
    ax.margins(x=0.05)


def _label(hypothesis: str, series: Any) -> str:
    named = feature(hypothesis, series)
    return f"{hypothesis}: {series}" if named == hypothesis else named


@with_fallbacks
def bayes_factors(table: pd.DataFrame, *, ax: style.Target = None) -> Axes:
    """Draw log Bayes factors as bars, on a scale that is linear up to 5 and then logarithmic.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `Posterior.asymmetry`, of `Posterior.hypotheses`, or of `compare` by evidence.
    ax : Axes or Figure, optional
        The Axes to draw on, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        One panel, with a bar for each row's natural log of the Bayes factor. Values from -1 to 1
        are shaded as inconclusive. If the table has the factors under a narrower and a wider prior,
        a line joins them.

    References
    ----------
    Kass and Raftery (1995), *Journal of the American Statistical Association* 90, 773–795.
    """
    source = 'asymmetry(), hypotheses() or compare(method="evidence")'
    require(table, pd.DataFrame, source)
    if "log_bf" not in table or table.empty:
        raise ModelError(f"The table has no Bayes factors. Pass one with rows from {source}.")
    features = {"hypothesis", "series"} <= set(table)
    labels = list(map(_label, table["hypothesis"], table["series"])) if features else table.index
    (panel,) = style.panels(ax, 1, height=0.9 + _ROW * len(table), width=7.5)
    values = table["log_bf"].to_numpy(float)
    places = np.arange(len(table))
    panel.axvspan(-1, 1, color=style.GREY, alpha=0.25, linewidth=0, label="inconclusive")
    panel.barh(places, values, 0.6, color=np.where(values > 0, style.BLUE, style.ORANGE).tolist())
    if "log_bf_wider" in table:
        ends = table["log_bf_narrower"], table["log_bf_wider"]
        panel.hlines(places, *ends, style.INK, linewidth=2, label="prior half to twice as wide")
    for place, value in enumerate(values):
        where = panel.get_yaxis_transform()
        panel.text(1.01, place, f"{value:.1f}", transform=where, va="center", fontsize=9)
    panel.set_xscale("symlog", linthresh=5, linscale=1.5)
    against = "for each feature" if features else "against the best model"
    _rows(panel, labels, f"Evidence {against}", "natural log of the Bayes factor")
    panel.use_sticky_edges = False
    limits = panel.get_xlim()
    ticks = np.r_[-_TICKS[::-1], 0, _TICKS]
    panel.set_xticks(ticks, [f"{tick}".replace("-", "−") for tick in ticks])
    panel.set_xlim(limits)
    style.legend([panel], ax)
    return panel


@with_fallbacks
def spillovers(
    fit: Fit,
    series: style.Names = None,
    *,
    evidence: bool | pd.DataFrame = False,
    ax: style.Target = None,
) -> style.Drawn:
    """Draw the coefficients through which other series move each one, with 95% intervals.

    Parameters
    ----------
    fit : Fit
        A fit to at least two series, of a model that has spillovers.
    series : name or list of names, optional
        The series that receive the spillovers. By default, all that receive any.
    evidence : bool or pandas.DataFrame, default False
        As for `Fit.spillovers`. Each panel then states the evidence for its spillovers.
    ax : Axes, sequence of Axes or Figure, optional
        An Axes for each panel, or an empty Figure to fill. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray of Axes
        A panel for each receiving series, with its rows of `Fit.spillovers`.
    """
    require_fit(fit, 2)
    table = fit.spillovers(evidence)
    names = chosen(series, dict.fromkeys(table["target"]))
    groups = [table[table["target"] == name] for name in names]
    axes = style.panels(ax, len(names), columns=2, height=1.1 + _ROW * max(map(len, groups)))
    for panel, name, rows in zip(axes, names, groups, strict=True):
        places = np.arange(len(rows))
        panel.hlines(places, rows["lower"], rows["upper"], style.BLUE, linewidth=2, alpha=0.5)
        panel.plot(rows["mean"], places, "o", color=style.BLUE, markersize=5)
        lines = ["coefficient"]
        if (rows["note"] == FORCED).any():
            lines.append(
                "Under the prior, an interval need not reach 0 even if there is no spillover."
            )
        if "verdict" in rows:
            lines.append(
                f"Log Bayes factor {rows['log_bf'].iloc[0]:.1f}: {rows['verdict'].iloc[0]}"
            )
        xlabel = "\n".join(textwrap.fill(line, 50) for line in lines)
        _rows(panel, rows.index, f"Spillovers into {name}", xlabel)
        panel.locator_params(axis="x", nbins=4)
    return style.drawn(axes)
