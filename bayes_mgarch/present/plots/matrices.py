"""Curves that come as a matrix, whose entry [i, j] is the effect of series j on series i."""

from collections.abc import Hashable, Sequence
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_mgarch.present.plots import style

_LARGEST_GRID = 3


def curves(
    ax: style.Target,
    index: pd.Index,
    paths: Sequence[np.ndarray],
    names: Sequence[Hashable],
    labels: tuple[str, str],
) -> list[Axes]:
    """Draw a panel for each entry or, for many series, one for each series that is affected.

    `paths` holds the centre and any edges, as `index` by series by series. `labels` are those of
    the vertical and the horizontal axis.
    """
    n = len(names)
    width = 1.4 if len(index) <= 100 else 0.6
    if n <= _LARGEST_GRID:
        axes = style.panels(ax, n * n, columns=n)
        for panel, (i, j) in zip(axes, product(range(n), repeat=2), strict=True):
            own = [curve[:, i, j] for curve in paths]
            style.band(panel, style.time_axis(panel, index), own, style.colour(j), width=width)
            style.finish(panel, f"{names[j]} → {names[i]}" if n > 1 else names[i], *labels)
            if not np.any(own):
                panel.set_yticks([0])
                panel.text(
                    0.5, 0.6, "no effect", transform=panel.transAxes, ha="center", fontsize=9
                )
        return axes
    axes = style.panels(ax, n, columns=2)
    for i, panel in enumerate(axes):
        x = style.time_axis(panel, index)
        for j, name in enumerate(names):
            # So many bands would hide each other, so only the series' own effect has one.
            own = [curve[:, i, j] for curve in (paths if i == j else paths[:1])]
            style.band(panel, x, own, style.colour(j), f"from {name}", width)
        style.finish(panel, f"Effects on {names[i]}", *labels)
    style.legend(axes, ax)
    return axes
