"""Where a panel's gaps are, in the forms that a graph needs.

All of it depends on the data alone, so it is computed once, when the graph is lowered.
"""

from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.parts.arrays import Array


class Gaps:
    """The gaps of symbolic returns, which are series by dates with NaN where there is no return.

    Attributes
    ----------
    present
        1.0 where a series has a return, and 0.0 where it has none.
    rough_scores
        Scores that read no parameter, with NaN in the gaps. By default, the data are such scores.
    dates, series
        The absent entries, in order of date and then of series.
    """

    def __init__(self, returns: Array, n: int, rough_scores: Array | None = None) -> None:
        self.n = n
        self.rough_scores = returns if rough_scores is None else rough_scores
        self._absent = pt.isnan(returns)
        self._n_dates = returns.shape[1]
        self.present = (~self._absent).astype("float64")
        self.dates, self.series = pt.nonzero(self._absent.T)

    def own_dates(self, i: int) -> Array:
        """Give the positions of the dates on which series `i` has a return."""
        return pt.nonzero(~self._absent[i])[0]

    @cached_property
    def incomplete(self) -> tuple[Array, Array]:
        """The dates that have gaps, and the number of absent series on each."""
        counts = self._absent.sum(axis=0)
        dates = pt.nonzero(counts)[0]
        return dates, counts[dates]

    @cached_property
    def _sources(self) -> Array:
        """Number the returns from 1, series by series, with 0 in the gaps."""
        present = (~self._absent).ravel().astype("int64")
        return pt.cumsum(present) * present

    def spread(self, rows: list[Array], filler: float) -> Array:
        """Lay each series' own dates out on the panel's, with `filler` in the gaps."""
        values = pt.concatenate([np.full(1, filler), *(row[0] for row in rows)])
        return values[self._sources].reshape((self.n, -1))

    def filled(self, path: Array, values: Array) -> Array:
        """Put values into the gaps of a path."""
        return path[self.series, self.dates].set(values)

    def of_pairs(self, values: Array) -> Array:
        """Give a path of packed matrices that holds a value for each absent pair, and else 0."""
        dates, packed = self._pairs
        return pt.zeros_like(self.present[np.tril_indices(self.n)[0]])[packed, dates].set(values)

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The date and the packed position of each pair of series that are both absent."""
        rows, columns = np.tril_indices(self.n)
        return pt.nonzero((self._absent[rows] & self._absent[columns]).T)

    @property
    def pair_dates(self) -> Array:
        """The date of each absent pair. The pairs are in order of date, and then as packed."""
        return self._pairs[0]

    @cached_property
    def pair_members(self) -> tuple[Array, Array]:
        """For each absent pair, the numbers of its two absent entries."""
        dates, packed = self._pairs
        numbers = pt.cumsum(self._absent.T.ravel().astype("int64")) - 1
        rows, columns = (pt.as_tensor(side)[packed] for side in np.tril_indices(self.n))
        return numbers[dates * self.n + rows], numbers[dates * self.n + columns]

    @cached_property
    def diagonal_pairs(self) -> Array:
        """For each absent entry, the number of its pair with itself."""
        return pt.nonzero(pt.eq(*self.pair_members))[0]

    @cached_property
    def pair_table(self) -> tuple[Array, Array]:
        """The absent pairs as `outer_recurrence_with` takes them: its `places` and `ends`."""
        dates, packed = self._pairs
        order = pt.argsort(packed * self._n_dates + dates)
        order = order[pt.nonzero(dates[order] < self._n_dates - 1)]
        ends = pt.searchsorted(packed[order], np.arange(self.n * (self.n + 1) // 2), side="right")
        return pt.stack([dates[order], order], axis=1), ends

    @cached_property
    def sizes(self) -> Array:
        """The number of series that have a return on each date."""
        return self.present.sum(axis=0)

    @cached_property
    def of_size(self) -> Array:
        """Row k marks with 1.0 the dates on which k series have a return, for k from 0 to n."""
        return pt.eq(self.sizes, np.arange(self.n + 1)[:, None]).astype("float64")
