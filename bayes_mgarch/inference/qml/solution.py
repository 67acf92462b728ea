"""A QML estimate as a point, with what its standard errors need."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayes_mgarch.inference.optimise import Box
from bayes_mgarch.inference.qml.step import QmlStep
from bayes_mgarch.inference.target_errors import Arrays
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.arrays import NUMPY, Context, Values


@dataclass(frozen=True)
class Inheritance:
    """What the last step's score owes to errors that were made before it.

    Attributes
    ----------
    responses
        For each earlier step, the slopes of that score, as its coordinates by the last step's.
    from_target
        Each date's effect on that score through the correlation target.
    of_target
        Each date's term in the error of the target's pairs, in pieces of dates by pairs.
    """

    responses: Sequence[np.ndarray] = ()
    from_target: np.ndarray | float = 0.0
    of_target: Iterable[np.ndarray] = ()


@dataclass(frozen=True)
class Solution:
    """The point `x` in a `box`, and the maximisations that led to it.

    Attributes
    ----------
    steps
        One joint step, or the first steps and then the second. If there are several first steps,
        each is that of one series, in order.
    values
        Gives every entry of the `table`, for each row of some points.
    positions
        The coordinate of each free entry by name, with NaN for the other entries.
    inheritance
        Computes what the last step inherits.
    growth
        The factor by which a correction for bias has widened each coordinate's error, or None if
        there was no correction.
    targets
        The targets of a second step.
    """

    structure: Structure
    table: Table
    context: Context
    x: np.ndarray
    box: Box
    steps: list[QmlStep]
    values: Callable[[np.ndarray], Iterable[Arrays]]
    positions: Arrays
    inheritance: Callable[[], Inheritance]
    growth: np.ndarray | None = None
    targets: Arrays = field(default_factory=dict)

    @property
    def estimate(self) -> Arrays:
        """Every entry of the table."""
        return next(iter(self.values(self.x[None])))

    def parameters(self, values: Arrays) -> Values:
        """Give values with the context and the constants, as the parts take them."""
        return self.structure.with_constants(Values(NUMPY, self.context | self.targets | values))
