"""Where a panel's gaps are, in the forms that a graph needs.

All of it depends on the data alone, so it is computed once, when the graph is lowered.
"""

from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.parts.arrays import Array, Values


class Gaps:
    """The gaps of symbolic returns, which are series by dates with NaN where there is no return.

    Attributes
    ----------
    present
        1.0 where a series has a return, and 0.0 where it has none.
    dates, series
        The absent entries, in order of date and then of series.
    """

    def __init__(self, returns: Array, n: int) -> None:
        self.n = n
        self._absent = pt.isnan(returns)
        self._n_dates = returns.shape[1]
        self.present = (~self._absent).astype("float64")
        self.dates, self.series = pt.nonzero(self._absent.T)

    def own_dates(self, i: int) -> Array:
        """Give the positions of the dates on which series `i` has a return."""
        return pt.nonzero(~self._absent[i])[0]

    @cached_property
    def _filled(self) -> Array:
        return pt.nonzero(~self._absent.ravel())[0]

    def spread(self, p: Values, rows: list[Array], filler: float) -> Array:
        """Lay each series' own dates out on the panel's, with `filler` in the gaps."""
        values = pt.concatenate([row[0] for row in rows])
        flat = p.xp.spread(values, self._filled, pt.full_like(self.present, filler).ravel())
        return flat.reshape((self.n, -1))

    @cached_property
    def places(self) -> Array:
        """The position of each absent entry in a flattened path."""
        return self.series * self._n_dates + self.dates

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The date and the packed position of each pair of series that are both absent."""
        rows, columns = np.tril_indices(self.n)
        return pt.nonzero((self._absent[rows] & self._absent[columns]).T)

    @cached_property
    def pair_places(self) -> Array:
        """The position of each absent pair in a flattened path of packed matrices."""
        dates, packed = self._pairs
        return packed * self._n_dates + dates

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
    def pair_table(self) -> Array:
        """The absent pairs as `outer_recurrence_with` takes them."""
        dates, packed = self._pairs
        order = pt.argsort(self.pair_places)
        return pt.stack([packed[order], dates[order], order], axis=1)

    @cached_property
    def sizes(self) -> Array:
        """The number of series that have a return on each date."""
        return self.present.sum(axis=0)

    @cached_property
    def of_size(self) -> Array:
        """Row k marks with 1.0 the dates on which k series have a return, for k from 0 to n."""
        return pt.eq(self.sizes, np.arange(self.n + 1)[:, None]).astype("float64")
