"""The plain types that parts and their callers exchange."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from typing import Any, Self

from bayes_mgarch.parts.arrays import Array
from bayes_mgarch.parts.gaps import Gaps

State = tuple[Array, ...]
#: The values that are known before a date's return: the regressors by name, and `ELAPSED`.
Inputs = Mapping[str, Array]
#: Quantities that help to read a fit: the dimensions and the values of each.
Summaries = dict[str, tuple[tuple[str, ...], Array]]
#: The lowest and the highest value of quantities, whatever the other parameters are.
Limits = dict[str, tuple[Array, Array]]

#: The input u = t / T, which stays at 1 beyond the dates that were fitted.
ELAPSED = "(elapsed)"
#: The same on each series' own calendar, in a panel with gaps. It has an entry for each series.
OWN_ELAPSED = "(own elapsed)"
#: On a date with gaps, this input is 1 for each series that has a return and 0 for the others.
PRESENT = "(present)"
#: Each series' variance on this same date, for a mean that reads it.
VARIANCE = "(variance)"
#: In a simulation, a standard normal for each series, which draws its regime or its measure.
NOISE = "(noise)"
#: How likely the date's return is in each regime, up to a factor, as regimes by series.
LIKELIHOODS = "(likelihoods)"
#: Where a synchronised mean has terms, the three entries of a `Pending`, each by series.
PENDING = "(pending)"
#: Each series' range on this date, which is known after its return. It is negative if absent.
RANGE = "(range)"
#: Each series' variance on this same date, for a correlation that reads it.
VARIANCES = "(variances)"
#: The inputs that may have the series as their last axis.
BY_SERIES = (ELAPSED, VARIANCE, NOISE, LIKELIHOODS, RANGE)


@dataclass(frozen=True)
class Sample:
    """What a recursion may know about the data, besides the path that drives it.

    Attributes
    ----------
    n : int
        The number of series.
    start : str, float or sequence of float
        The model's rule for the first variance.
    inputs : mapping
        The path of each input, by name. `RANGE` and `VARIANCES` are series by dates.
    n_fitted : array or None
        The number of dates that start values and targets may use. None means all of them.
    gaps : Gaps or None
        Where the path has gaps, which hold zeros. Only a correlation part is given such a path.
    pending : array or None
        The path of `PENDING`, as its three entries by series by dates.
    """

    n: int
    start: Any
    inputs: Inputs
    n_fitted: Array | None = None
    gaps: Gaps | None = None
    pending: Array | None = None

    def fitted(self, path: Array) -> Array:
        """Cut a path to the dates that were fitted."""
        return path if self.n_fitted is None else path[..., : self.n_fitted]


@dataclass(frozen=True)
class Effort:
    """A part's default settings for the sampler. A model has those of its parts, `combined`.

    Attributes
    ----------
    tune : int
        The number of warm-up draws of each chain.
    target_accept : float
        The acceptance rate that NUTS aims for.
    thin : int
        The number of transitions for each draw that is kept.
    softness : float
        The width over which jumps and constraints are smoothed for optimisers. NUTS also runs on a
        density with smoothed jumps, and its draws are then corrected to the exact density.
    constrained : bool
        Whether `Constrained.log_wall` imposes constraints, at whose boundary NUTS is reflected.
    components : int
        The most components of the mixture sampler's proposal.
    awkward : bool
        Whether NUTS crosses the posterior so slowly that it only explores, and the mixture sampler
        then makes the draws.
    """

    tune: int = 400
    target_accept: float = 0.9
    thin: int = 1
    softness: float = 0.0
    constrained: bool = False
    components: int = 4
    awkward: bool = False

    @classmethod
    def largest(cls, efforts: Iterable[Self]) -> Self:
        """Take the largest of each setting."""
        return cls(*map(max, zip(*map(astuple, efforts), strict=True)))

    @classmethod
    def combined(cls, efforts: Iterable[Self]) -> Self:
        """Take the largest of each setting, among the efforts that are not the default one."""
        return cls.largest(effort for effort in efforts if effort != cls())
