"""The look that all plots share. It is set on each Axes, and never in matplotlib's settings."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bayes_mgarch.data.calendar import LONGEST_SPAN
from bayes_mgarch.exceptions import ModelError

BLUE = "#1f5fa8"
ORANGE = "#d9641e"
GREY = "#a9aeb5"
INK = "#33383f"
_OTHERS = ("#2a9268", "#b8364f", "#7d5bb0", "#8c6244", "#d473b4", "#9a9a1f", "#25a9bd", INK)
COLOURS = (BLUE, ORANGE, *_OTHERS)
#: The quantiles of a band.
BAND = (0.025, 0.975)
UNITS = "units of returns"
SQUARED_UNITS = "squared units of returns"
WIDTH = 9.0

#: Where to draw: an Axes for each panel, an empty figure, or by default a new pyplot figure.
type Target = Axes | Sequence[Axes] | np.ndarray | Figure | None
#: One Axes, or a flat array of several.
type Drawn = Any
#: The name of one series, several names, or None for the plot's default.
type Names = Hashable | Iterable[Hashable] | None


def text(name: Hashable) -> str:
    """Write a name so that matplotlib does not take it for mathematics."""
    return str(name).replace("$", r"\$")


def colour(position: int) -> str:
    """Give the colour of the line at this position."""
    return COLOURS[position % len(COLOURS)]


def panels(
    ax: Target, count: int, columns: int | None = None, height: float = 2.3, width: float = WIDTH
) -> list[Axes]:
    """Give `count` axes: the caller's, or a grid whose rows have this `height` in inches."""
    if ax is not None and not isinstance(ax, Figure):
        given = list(np.ravel(np.asarray(ax, dtype=object)))
        if len(given) != count or not all(isinstance(panel, Axes) for panel in given):
            raise ModelError(
                f"This plot needs {count} matplotlib Axes in ax=, one for each panel. Pass as "
                "many, pass an empty Figure, or ask for fewer series or parameters."
            )
        return given
    if ax is None:
        # Importing pyplot chooses a backend, which callers with their own figure do not need.
        from matplotlib import pyplot

        ax = pyplot.figure()
    columns = min(count, columns or (1 if count <= 4 else 2))
    rows = math.ceil(count / columns)
    ax.set_size_inches(width, height * rows + 0.5)
    ax.set_layout_engine("constrained")
    grid = ax.add_gridspec(rows, columns)
    return [ax.add_subplot(grid[divmod(k, columns)]) for k in range(count)]


def drawn(axes: Sequence[Axes]) -> Drawn:
    """Give the one Axes of a plot, or an array of its several Axes."""
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def time_axis(ax: Axes, index: pd.Index) -> np.ndarray:
    """Prepare the horizontal axis for an index, and give the index as it can show it."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
    locator = AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    return index.tz_localize(None).to_numpy()


def finish(ax: Axes, title: Hashable, ylabel: str = "", xlabel: str = "") -> None:
    """Label axes and remove their clutter."""
    ax.set_title(text(title), loc="left", fontsize=10.5, color=INK)
    ax.set_xlabel(text(xlabel), fontsize=9, color=INK)
    ax.set_ylabel(text(ylabel), fontsize=9, color=INK)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(labelsize=8.5, color=GREY, labelcolor=INK)
    ax.grid(axis="y", alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.margins(x=0)


def legend(axes: Sequence[Axes], target: Target) -> None:
    """Add the first panel's legend: inside it if the caller gave axes, or else below the figure."""
    handles, labels = axes[0].get_legend_handles_labels()
    if not handles:
        return
    if target is None or isinstance(target, Figure):
        place = "outside lower center"
        columns = len(labels) if len(labels) <= 5 else 5 if max(map(len, labels)) < 18 else 2
        figure: Any = axes[0].figure
        figure.legend(handles, labels, loc=place, ncols=columns, frameon=False, fontsize=9)
    else:
        axes[0].legend(frameon=False, fontsize=8)


def unbroken(values: Any) -> np.ndarray:
    """Draw a straight line across the dates on which a series is closed, but not across a hole."""
    path = pd.Series(np.asarray(values, dtype=float))
    run = path.isna().groupby(path.notna().cumsum()).transform("sum")
    return (
        path.interpolate(limit_area="inside").where(path.notna() | (run < LONGEST_SPAN)).to_numpy()
    )


def band(
    ax: Axes, x: Any, paths: Sequence[Any], color: str = BLUE, label: str = "", width: float = 1.0
) -> None:
    """Draw the first of `paths` as a line, in a band between the other two if there are any."""
    centre, *edges = map(unbroken, paths)
    if edges:
        ax.fill_between(x, edges[0], edges[1], color=color, alpha=0.25, linewidth=0)
    ax.plot(x, centre, color=color, linewidth=width, label=text(label))
