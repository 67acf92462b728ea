"""The sampling error of a correlation target, and its effect on the other estimates.

The target is a mean of products z_i z_j, which are as persistent as the correlations. Their
surprises z_i z_j - R_t are not, and they sum to about zero at the target. So the target's error is
the mean surprise, divided by the slope of the mean R_t in the target. For DCC that slope is about
(1 - dcc_a - dcc_b) / (1 - dcc_b). No long-run variance needs to be estimated.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import NUMPY, Context, Values, packed_index
from bayes_mgarch.parts.correlation import incomplete
from bayes_mgarch.parts.protocols import Factored, Staged, Targeted, acting_as

type Arrays = dict[str, np.ndarray]

#: With gaps, the weights of the EM estimate grow as the fourth power of the number of series.
#: Above this many, each pair is judged by its own dates, which overstates a late listing's error.
_MOST_WEIGHTED = 60
_STEP = 1e-6


def stacked(points: Sequence[Mapping[str, np.ndarray]]) -> Arrays:
    """Join values by name, so that the point is the first axis of each."""
    return {name: np.stack([point[name] for point in points]) for name in points[0]}


class TargetErrors:
    """The errors of `corr` in some groups of series, each of which has its own recursion.

    Parameters
    ----------
    structure
        The model of one group.
    paths
        Gives the paths of coefficients whose first axis is the draw.
    values
        The coefficients. With several groups, the targets have the group as their first axis.
    present
        Marks the returns, in the layout of the scores.
    groups
        The rows of the scores that belong to each group, as groups by series.
    by_pairs
        Whether each target is a mean over a pair's common dates, and not an EM estimate.

    Attributes
    ----------
    pairs
        The two rows of each pair. Those of a group are below its diagonal, by rows.
    """

    def __init__(
        self,
        structure: Structure,
        paths: Callable[[Arrays], Paths],
        values: Arrays,
        present: np.ndarray,
        groups: np.ndarray,
        by_pairs: bool = False,
    ) -> None:
        self._by_pairs = by_pairs
        self._structure = structure
        self._paths = paths
        self._values = values
        self._present = present
        self._groups = groups
        self._below = np.tril_indices(structure.n, -1)
        self.pairs = tuple(groups[:, side].ravel() for side in self._below)
        # Other targets, such as ADCC's, move with this one as they would under normal errors.
        correlation = acting_as(structure.correlation, Targeted)
        direction = 1 - np.eye(structure.n)
        below, above = (
            correlation.expected_targets(Values(NUMPY, {"corr": values["corr"] + step * direction}))
            for step in (-_STEP, _STEP)
        )
        names = above.keys() & values.keys()
        self._slopes = {name: (above[name] - below[name]) / (2 * _STEP) for name in names}
        self._slopes["corr"] = direction

    @classmethod
    def of_model(
        cls, structure: Structure, returns: Returns, context: Context, values: Arrays
    ) -> Self:
        """Give the errors of a whole model's target, at its coefficients."""
        paths = partial(Paths, structure, returns, context=context)
        return cls(structure, paths, values, returns.present.T, np.arange(structure.n)[None])

    def _of_pairs(self, matrices: np.ndarray) -> np.ndarray:
        return matrices[..., *self._below].ravel()

    def _expected(self, packed: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Give the expected products that the target averages, and the sizes of their two factors.

        The factors are z, or in corrected DCC z √diag Q.
        """
        index = packed_index(self._structure.n)
        n_dates = packed.shape[-1]
        by_group = packed.reshape(-1, len(self._groups), n_dates).swapaxes(0, 1)
        products = by_group[:, index[self._below]].reshape(-1, n_dates)
        deviations = np.sqrt(by_group[:, np.diag(index)])
        sizes = [deviations[:, side].reshape(-1, n_dates) for side in self._below]
        if acting_as(self._structure.correlation, Staged).rescales_news:
            return products, sizes
        return products / (sizes[0] * sizes[1]), [np.ones(1)] * 2

    def influence(self) -> np.ndarray:
        """Give each date's term in the target's error, as dates by pairs, at known margins."""
        values = self._values
        moved = {name: values[name] + _STEP * slope for name, slope in self._slopes.items()}
        paths = self._paths(stacked([values, values | moved])).by_draw(
            lambda found: [found.scores, found.matrix]
        )
        z, packed = next(paths)
        own: dict[str, Any] = {"axis": 1, "keepdims": True, "where": self._present}
        z = (z - z.mean(**own)) / z.std(**own)
        common = self._present[self.pairs[0]] & self._present[self.pairs[1]]
        counts = np.maximum(common.sum(axis=1, keepdims=True), 1)
        expected, sizes = self._expected(packed)
        change = (self._expected(next(paths)[1])[0] - expected) * common
        one, other = (z[side] * size for side, size in zip(self.pairs, sizes, strict=True))
        surprises = one * other - expected, one**2 - sizes[0] ** 2, other**2 - sizes[1] ** 2
        if self._by_pairs or self._present.all() or self._structure.n > _MOST_WEIGHTED:
            products, *squares = (x * common / counts for x in surprises)
        else:
            products, *squares = self._weighted(*surprises)
        # Scaling to a unit diagonal takes the squares' own surprises out of each product.
        terms = products - self._of_pairs(values["corr"])[:, None] * sum(squares) / 2
        terms -= common * terms.sum(axis=1, keepdims=True) / counts
        slopes = change.sum(axis=1) / counts[:, 0] / _STEP
        # Two series that never meet have a target only through the others.
        met = common.any(axis=1)
        slopes = np.where(met, slopes, slopes[met].mean())
        if not isinstance(self._structure.correlation, Factored):
            return terms.T / slopes
        # A factor follows only the error that a group's pairs share.
        by_group = terms.T.reshape(-1, len(self._groups), len(self._below[0]))
        slopes = slopes.reshape(by_group.shape[1:])
        shared = by_group.mean(axis=-1, keepdims=True) / slopes.mean(axis=-1, keepdims=True)
        return (by_group + (1 - slopes) * shared).reshape(terms.T.shape)

    def _weighted(self, *surprises: np.ndarray) -> list[np.ndarray]:
        """Give the terms that surprises of products and of both squares add to an EM estimate."""
        n = self._structure.n
        rows, columns = self._below
        places = (rows, columns), (rows, rows), (columns, columns)
        by_group = np.reshape(surprises, (3, len(self._groups), len(rows), -1)).swapaxes(0, 1)
        found = []
        targets = self._values["corr"].reshape(-1, n, n)
        for series, corr, own in zip(self._groups, targets, by_group, strict=True):
            matrices = np.empty((own.shape[-1], n, n))
            for (i, j), values in zip(places, own, strict=True):
                matrices[:, i, j] = matrices[:, j, i] = values.T
            terms = incomplete.efficient(matrices, self._present[series].T, corr)
            found.append([terms[:, i, j].T for i, j in places])
        return list(np.concatenate(found, axis=1))

    def effect(self, change: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the slope of a score in each pair's target, from a `gradient_changes`."""
        total: Any = sum(change[name] * slope for name, slope in self._slopes.items())
        return self._of_pairs(total + total.mT)


def gradient_changes(
    paths: Callable[[Arrays], Paths], ends: Sequence[tuple[Arrays, Arrays, float]]
) -> Iterator[Arrays]:
    """Yield the slope of the likelihood's gradient, between two values that are a width apart."""
    if not ends:
        return
    gradients = paths(stacked([end for *both, _ in ends for end in both])).gradients()
    for *_, width in ends:
        below = next(gradients)
        above = next(gradients)
        yield {name: (above[name] - below[name]) / width for name in above}
