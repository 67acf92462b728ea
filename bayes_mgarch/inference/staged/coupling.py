"""Make the draws of margins that were sampled apart vary together, as their errors do.

All the series are estimated from the same dates, so their errors are correlated: a calm sample
lowers every variance. Independent draws would average that away in a portfolio. To first order, a
margin's error is the sum of its scores over the dates. So each draw gets a random multiplier for
each date, which all the series share, and a margin's draws are put in the order that best matches
its multiplied scores. No draw is changed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import batched

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from bayes_mgarch.inference.optimise import positive_part

#: Draws are reordered within blocks of at most this many, which lie within one half of a chain.
_BLOCK = 500
#: A block is halved at its medians along these axes, and the draws are matched within each cell.
_CUTS = 0, 0, 1
_SMALLEST_CUT = 100
#: The direction that moves the next date's variance counts this many times in the match.
_EMPHASIS = 3.0
_MARGINS_AT_ONCE = 25


@dataclass(frozen=True)
class Linearised:
    """A margin's paths as linear functions of its draws, on all the dates of the panel.

    Attributes
    ----------
    draws
        The coefficients, centred and whitened, as draws by directions.
    residuals
        The residuals or normal scores at the centre, with NaN in the gaps.
    variances
        The mean variances, likewise.
    slopes, scores
        The slopes of those, and of each date's log-likelihood, as dates by directions.
    forecast
        The slopes of the log of the last variance.
    """

    draws: np.ndarray
    residuals: np.ndarray
    variances: np.ndarray
    slopes: np.ndarray
    scores: np.ndarray
    forecast: np.ndarray

    def resampled(self, chosen: np.ndarray) -> "Linearised":
        """Give the same margin with only the `chosen` draws, which are made white again."""
        draws = self.draws[chosen]
        if not draws.shape[1]:
            return replace(self, draws=draws)
        mean = draws.mean(axis=0)
        values, vectors = positive_part(np.atleast_2d(np.cov(draws.T, bias=True)), 1e-8)
        root = (vectors * np.sqrt(values)) @ vectors.T
        return Linearised(
            np.linalg.solve(root, (draws - mean).T).T,
            self.residuals + self.slopes @ mean,
            self.variances,
            self.slopes @ root,
            (self.scores - mean / len(self.scores)) @ root,
            root @ self.forecast,
        )


def whitened(draws: np.ndarray) -> np.ndarray:
    """Centre the columns, and give uncorrelated ones of variance 1 that span them."""
    moving = np.isfinite(draws).all(axis=0) & (np.ptp(draws, axis=0) > 0)
    centred = draws[:, moving] - draws[:, moving].mean(axis=0)
    left, sizes, _ = np.linalg.svd(centred / centred.std(axis=0), full_matrices=False)
    return left[:, sizes > 1e-8 * sizes.max(initial=0.0)] * np.sqrt(len(draws))


def matching_orders(
    margins: Sequence[Linearised], multipliers: np.ndarray, n_chains: int
) -> list[np.ndarray]:
    """Give the order of each margin's draws. `multipliers` are draws by dates."""
    orders = []
    for some in batched(margins, _MARGINS_AT_ONCE):
        errors = multipliers @ np.hstack([x.scores for x in some], dtype=multipliers.dtype)
        ends = np.cumsum([x.scores.shape[1] for x in some])
        for x, own in zip(some, np.hsplit(errors, ends[:-1]), strict=True):
            orders.append(matching_order(x.draws, own.astype(float), n_chains, x.forecast))
    return orders


def matching_order(
    draws: np.ndarray, errors: np.ndarray, n_chains: int, forecast: np.ndarray | None = None
) -> np.ndarray:
    """Give the order in which whitened `draws` best follow `errors`, which have their shape."""
    order = np.arange(len(draws))
    if not draws.shape[1]:
        return order
    values, vectors = positive_part(errors.T @ errors / len(errors), 1e-12)
    errors = errors @ (vectors / np.sqrt(values)) @ vectors.T
    if forecast is not None and forecast.any():
        direction = forecast / np.linalg.norm(forecast)
        axes = np.linalg.qr(direction[:, None], "complete").Q
        axes[:, 0] *= _EMPHASIS
        draws = draws @ axes
        errors = errors @ axes
    for chain in np.split(order.copy(), n_chains):
        for block in np.array_split(chain, 2 * -(-len(chain) // (2 * _BLOCK))):
            for places, own in zip(_cells(errors, block), _cells(draws, block), strict=True):
                distances = cdist(errors[places], draws[own], "sqeuclidean")
                order[places] = own[linear_sum_assignment(distances)[1]]
    return order


def _cells(points: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    cells = [rows]
    for axis in _CUTS:
        if len(cells[0]) >= _SMALLEST_CUT:
            keys = points[:, axis % points.shape[1]]
            cells = [x for own in cells for x in np.array_split(own[keys[own].argsort()], 2)]
    return cells
