"""The plain types in which parts and their callers talk to each other."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayes_mgarch.parts.arrays import Array

State = tuple[Array, ...]
#: What is known of a date in advance: regressors by name, and `ELAPSED`.
Inputs = Mapping[str, Array]
#: Quantities that help to read a fit: the dimensions and the values of each.
Summaries = dict[str, tuple[tuple[str, ...], Array]]
#: The lowest and the highest value of quantities, whatever the other parameters are.
Limits = dict[str, tuple[Array, Array]]

#: The input u = t / T, which stays at 1 beyond the dates that were fitted.
ELAPSED = "(elapsed)"


@dataclass(frozen=True)
class Sample:
    """What a recursion may know of the data besides the path that drives it.

    Attributes
    ----------
    n
        The number of series.
    start
        The model's rule for the first variance.
    inputs
        The path of each input.
    n_fitted
        The number of dates that start values and targets may use; None for all.
    """

    n: int
    start: Any
    inputs: Inputs
    n_fitted: Array | None = None

    def fitted(self, path: Array) -> Array:
        """Cut a path to the dates that were fitted."""
        return path if self.n_fitted is None else path[..., : self.n_fitted]


@dataclass(frozen=True)
class Effort:
    """Defaults of the sampler. A model takes the largest of its parts'.

    Attributes
    ----------
    tune, target_accept
        As in `Model.sample`.
    thin
        Transitions for each draw that is kept.
    softness
        The width to which jumps and walls are smoothed for optimisers. NUTS sees jumps so too, and
        its draws are then corrected.
    constrained
        Whether there is a `Constrained.log_wall`, which NUTS then bounces off.
    """

    tune: int = 400
    target_accept: float = 0.9
    thin: int = 1
    softness: float = 0.0
    constrained: bool = False
