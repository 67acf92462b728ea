"""Climb from many starts, for the modes of a posterior and for the maxima of a likelihood."""

from collections.abc import Callable, Sequence

import numpy as np

from bayes_mgarch.inference.optimise import LocalMaximum
from bayes_mgarch.model.free import Free

#: This many of a parameter's first guesses are typical values. Later ones are extreme.
N_USUAL_GUESSES = 3
#: Random starts for each series, where a parameter has several peaks.
N_SCATTERED = 30


def multistart(
    climb: Callable[[np.ndarray, bool], LocalMaximum],
    starts: Sequence[np.ndarray],
    free: Sequence[Free],
    draw: Callable[[int], np.ndarray],
) -> list[LocalMaximum]:
    """Climb from each start, and then from random points. `climb` is told which a start is.

    A random point differs from the best maximum so far in one series' parameters. They are reset to
    the first start, and those that are marked as scattered come from `draw`.
    """
    maxima = [climb(start, False) for start in starts]
    owners = np.concatenate([x.owners[x.mask] for x in free])
    is_scattered = np.repeat([x.parameter.scattered for x in free], [x.size for x in free])
    for series in np.tile(np.unique(owners[is_scattered]), N_SCATTERED):
        best = max(maxima, key=lambda maximum: maximum.value)
        point = np.where(owners == series, starts[0], best.x)
        is_drawn = is_scattered & (owners == series)
        point[is_drawn] = draw(int(is_drawn.sum()))
        maxima.append(climb(point, True))
    return maxima
