"""The states of a model's recursions, and the paths that they give."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_mgarch.model import scan
from bayes_mgarch.parts.arrays import LANES, SCAN, Array, Values
from bayes_mgarch.parts.base import Recursion, Sample, State
from bayes_mgarch.parts.protocols import Targeted, acting_as


class States(NamedTuple):
    """The state of each recursion. A model without a correlation part has an empty one."""

    mean: State
    variance: State
    correlation: State = ()

    def arrays(self) -> list[Array]:
        """List the arrays of all the states."""
        return [array for state in self for array in state]

    def filled_with(self, arrays: Iterable[Array]) -> "States":
        """Give states of the same layout that hold these arrays, in the order of `arrays()`."""
        source = iter(arrays)
        return States(*(tuple(next(source) for _ in state) for state in self))

    def map(self, function: Callable[[Array], Array]) -> "States":
        """Apply a function to every array."""
        return self.filled_with(map(function, self.arrays()))

    def shaped_like(self, other: "States") -> "States":
        """Broadcast each NumPy array to the shape that it has in `other`."""
        pairs = zip(self.arrays(), other.arrays(), strict=True)
        return self.filled_with(np.broadcast_to(new, old.shape) for new, old in pairs)


@dataclass(frozen=True, eq=False)
class Filtered:
    """The paths that a model computes from its data, each laid out as series by dates.

    Where a series has no return, its variance is 1 and its other paths are 0.

    Attributes
    ----------
    values : Values
        The parameters, with the targets that were computed from the data.
    starts : States
        The first state of each recursion.
    residual : array
        The returns less their conditional mean, e_t.
    variance : array
        The conditional variances, h_t.
    z : array
        The standardised residuals, z_t.
    scores : array
        What the correlation part observes: the scores y_t of a copula, and otherwise z_t.
    white : array
        The decorrelated errors w_t = L_t⁻¹ y_t, where L_t is the Cholesky factor of R_t.
    shocks : array
        What each series' own distribution describes: z_t under a copula, and otherwise w_t.
    matrix : array or None
        A matrix that gives R_t when it is scaled to a unit diagonal. The kernels store it packed.
        It is None for one series.
    log_likelihood : array
        The joint log density of each date, given the past.
    total : array
        The sum of `log_likelihood`, computed in a faster way.
    of_measures : array or None
        The part of `log_likelihood` that is due to realized measures, if the model describes any.
    regimes : array or None
        If a series has hidden regimes, their table as `mixed.table_of` gives it, on each date.
    factor_states : tuple of array
        The `Factored.state_paths` of such a correlation.
    """

    values: Values
    starts: States
    residual: Array
    variance: Array
    z: Array
    scores: Array
    white: Array
    shocks: Array
    matrix: Array | None
    log_likelihood: Array
    total: Array
    of_measures: Array | None = None
    regimes: Array | None = None
    factor_states: State = ()

    @classmethod
    def of_scores(
        cls, p: Values, y: Array, matrix: Array | None, by_date: Array, total: Array
    ) -> "Filtered":
        """Give the paths of a second stage, whose data are scores that need no margins."""
        return cls(p, States((), ()), y, p.xp.ones_like(y), y, y, y, y, matrix, by_date, total)

    @property
    def of_returns(self) -> Array:
        """The log density of each date's returns alone, by which models are compared."""
        return (
            self.log_likelihood
            if self.of_measures is None
            else self.log_likelihood - self.of_measures
        )

    @property
    def tables(self) -> list[Array]:
        """`regimes` in a list, which is empty if there are none."""
        return [] if self.regimes is None else [self.regimes]


def run(part: Recursion, p: Values, observed: Array, sample: Sample) -> tuple[State, Array]:
    """Give a recursion's first state and its path, and add its targets to `p`."""
    # A target that was given stays as it is.
    p.update({**acting_as(part, Targeted).targets(p, observed, sample), **p})
    start = part.start(p, observed, sample)
    method = (
        scan.path
        if p.xp is SCAN
        else Recursion.path
        if p.xp is LANES and start
        else type(part).path
    )
    return start, method(part, p, start, observed, sample)
