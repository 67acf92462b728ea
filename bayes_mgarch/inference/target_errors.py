"""The sampling error of a correlation target, and its effect on the other estimates.

The target is a mean of products z_i z_j, which are as persistent as the correlations. Their
surprises z_i z_j - R_t are not, and they sum to about zero at the target. So the target's error is
the mean surprise, divided by the slope of the mean R_t in the target. For DCC that slope is about
(1 - dcc_a - dcc_b) / (1 - dcc_b). No long-run variance needs to be estimated.
"""

from typing import Any

import numpy as np

from bayes_mgarch.inference.filtering import Filter
from bayes_mgarch.inference.surface import Surface
from bayes_mgarch.parts.arrays import NUMPY, Values, packed_index
from bayes_mgarch.parts.protocols import Staged, Targeted, acting_as

_STEP = 1e-6


class Target:
    """The target `corr` of the estimate `x`. Its pairs are those below the diagonal, by rows."""

    pairs: tuple[np.ndarray, ...]
    _slopes: dict[str, np.ndarray]

    def __init__(self, surface: Surface, x: np.ndarray) -> None:
        self._surface = surface
        self._x = x
        self._values = surface.values(x)
        n = surface.structure.n
        correlation = acting_as(surface.structure.correlation, Targeted)
        self.pairs = np.tril_indices(n, -1)
        # Other targets, such as ADCC's, move with this one as they would under normal errors.
        corr = self._values["corr"]
        direction = 1 - np.eye(n)
        below, above = (
            correlation.expected_targets(Values(NUMPY, {"corr": corr + step * direction}))
            for step in (-_STEP, _STEP)
        )
        names = above.keys() & self._values.keys()
        self._slopes = {name: (above[name] - below[name]) / (2 * _STEP) for name in names}
        self._slopes["corr"] = direction

    def _filter(self, points: list[dict[str, np.ndarray]]) -> Filter:
        surface = self._surface
        draws = {x: np.stack([point[x] for point in points]) for x in surface.table.coefficients}
        return Filter(surface.structure, surface.returns, draws, surface.context)

    def _expected(self, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the expected products that the target averages, and the sizes of their factors.

        The factors are z, or in corrected DCC z √diag Q.
        """
        structure = self._surface.structure
        index = packed_index(structure.n)
        deviations = np.sqrt(packed[np.diag(index)])
        if acting_as(structure.correlation, Staged).rescales_news:
            return packed[index[self.pairs]], deviations
        sizes = deviations[self.pairs[0]] * deviations[self.pairs[1]]
        return packed[index[self.pairs]] / sizes, np.ones_like(deviations)

    def influence(self) -> np.ndarray:
        """Give each date's term in the target's error at known variances, dates by pairs."""
        values = self._values
        rows, columns = self.pairs
        moved = {name: values[name] + _STEP * slope for name, slope in self._slopes.items()}
        paths = self._filter([values, values | moved]).by_draw(
            lambda found: [found.scores, found.matrix]
        )
        z, packed = next(paths)
        present = self._surface.returns.present.T
        own: dict[str, Any] = {"axis": 1, "keepdims": True, "where": present}
        z = (z - z.mean(**own)) / z.std(**own)
        # Each pair's target is a mean over its common dates.
        common = present[rows] & present[columns]
        expected, sizes = self._expected(packed)
        z = z * sizes
        slope = (self._expected(next(paths)[1])[0] - expected).mean(axis=1, where=common) / _STEP
        # Scaling to a unit diagonal takes the squares' own surprises out of each product.
        excess = z**2 - sizes**2
        squares = (excess[rows] + excess[columns]) / 2
        surprises = z[rows] * z[columns] - values["corr"][self.pairs][:, None] * squares - expected
        surprises -= surprises.mean(axis=1, keepdims=True, where=common)
        return (surprises * common).T / (slope * common.sum(axis=1))

    def effect(self, place: np.ndarray) -> np.ndarray:
        """Give the derivative of the score in the target, as pairs by the coordinates `place`."""
        surface = self._surface
        effects = np.zeros((len(self.pairs[0]), len(place)))
        neighbours = [surface.box.neighbours(self._x, k, 1e-5) for k in place]
        if not neighbours:
            return effects
        ends = [surface.values(end) for *both, _ in neighbours for end in both]
        gradients = self._filter(ends).gradients()
        for column, (*_, width) in enumerate(neighbours):
            below = next(gradients)
            above = next(gradients)
            change = sum((above[x] - below[x]) * slope for x, slope in self._slopes.items())
            effects[:, column] = np.add(change, np.transpose(change))[self.pairs] / width
        return effects
