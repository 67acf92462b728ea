"""The look that all plots share."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#1f5fa8", "#d9641e", "#a9aeb5"
#: The quantiles of a band.
BAND = (0.025, 0.975)


def text(name: Hashable) -> str:
    """Write a name so that matplotlib does not take it for mathematics."""
    return str(name).replace("$", r"\$")


def dates(index: pd.Index) -> Any:
    """Give an index as something that an axis can show."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index if index.dtype.kind in "iufM" else range(len(index))


def finish(ax: Axes, title: str, ylabel: str = "", xlabel: str = "") -> Axes:
    """Label axes and remove their clutter."""
    ax.set_title(text(title), loc="left", fontsize=11)
    ax.set(xlabel=text(xlabel), ylabel=text(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", alpha=0.25, linewidth=0.6)
    ax.margins(x=0)
    return ax


def band(ax: Axes, x: Any, paths: Iterable[Any], colour: str = BLUE) -> None:
    """Draw a line in its credible band, from the centre, lower and upper `paths`."""
    centre, lower, upper = paths
    ax.fill_between(x, lower, upper, color=colour, alpha=0.3, linewidth=0)
    ax.plot(x, centre, color=colour, linewidth=0.9)
