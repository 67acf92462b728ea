"""How a part describes its parameters.

One table of entries determines the priors, the coordinates of QML, the fixed values and the labels.
"""

import math
import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import Any

import numpy as np

from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.prior import Given, Prior

TIME = "time"
SERIES = "series"
SERIES_AUX = "series_aux"
EACH = (SERIES,)
MATRIX = (SERIES, SERIES_AUX)
LAG = "lag"
_QUALIFIER = re.compile(r"@(mean|variance|margins)\d+$")

#: A constant, or a function of the values that come earlier in the table.
Lazy = Any


@cache
def base_name(name: str) -> str:
    """Drop the suffix, such as ``@variance1``, that ties a name to one group of a `BySeries`."""
    return _QUALIFIER.sub("", name)


def resolve(item: Lazy, p: Values) -> Any:
    """Give the value of a `Lazy`."""
    return item(p) if callable(item) else item


@dataclass(frozen=True)
class Layout:
    """The series that a model is applied to.

    Attributes
    ----------
    series : tuple
        The names of the series.
    labelled : bool
        False for a single series that came without a column axis. Its parameters have a series axis
        inside the package, but the user sees them without it.
    gaps : bool
        Whether some series lack a return on some dates.
    terms : tuple
        For each term of a synchronised mean, marks of the series that have it. It is empty if no
        term is on.
    """

    series: tuple[Hashable, ...]
    labelled: bool = True
    gaps: bool = False
    terms: tuple[tuple[bool, ...], ...] = ()

    @property
    def n(self) -> int:
        """The number of series."""
        return len(self.series)


@dataclass(frozen=True, eq=False)
class Parameter:
    """A parameter that is sampled or optimised. Its entries are independent, within bounds.

    Attributes
    ----------
    name : str
        The name that the user sees.
    dims : tuple of str
        The names of its dimensions.
    prior : Prior or callable
        The default prior, or a function that builds it from earlier values. It is truncated to the
        bounds.
    guess : Lazy or tuple of Lazy
        The starting value of searches. A tuple holds alternatives. The first three are usual
        values, with the most typical first. A fourth suits a variance that only drifts, and a fifth
        one that follows the last shock alone. One outlier can put the highest maximum at either
        extreme. QML also starts from any further alternatives.
    lower : Lazy
        The lower bound.
    upper : Lazy
        The upper bound.
    closed : bool
        Whether the bounds themselves are valid values.
    size : Lazy
        A typical distance between plausible values, if the domain is not bounded.
    origin : Lazy
        The value at which QML's coordinate is zero, if there is no lower bound.
    ceiling : float
        An upper bound for QML, where the likelihood may rise for ever. It is measured from the
        lower bound, in multiples of `size`.
    auxiliary : bool
        True for a parameter that is not in the model's published equations.
    structure : ndarray or None
        The constant values of the entries that are not free in this model, and NaN for the rest.
    scattered : bool
        Whether the likelihood has several maxima along this parameter, so that searches should
        start from all over its domain.
    leans : bool or None
        Whether the posterior may pile up against a bound. If so, NUTS uses a reparameterisation
        that is linear in the parameter, and not its log or logit, wherever it is poorly known. By
        default this applies to a parameter with two bounds, or with a closed lower bound.
    bends : tuple of str
        The parameters whose posterior centre and spread change much with this one, if it is a
        scalar. NUTS then moves in coordinates that follow them.
    series : tuple of int or None
        For a parameter of only some of the series, their positions. They are its first dimension.
    """

    name: str
    dims: tuple[str, ...]
    prior: Prior | Given | Callable[[Values], Prior]
    guess: Lazy
    _: KW_ONLY
    lower: Lazy = -math.inf
    upper: Lazy = math.inf
    closed: bool = True
    size: Lazy = 1.0
    origin: Lazy = 0.0
    ceiling: float = math.inf
    auxiliary: bool = False
    structure: np.ndarray | None = None
    scattered: bool = False
    leans: bool | None = None
    bends: tuple[str, ...] = ()
    series: tuple[int, ...] | None = None

    @property
    def constant_bounds(self) -> tuple[Any, Any]:
        """The lower and the upper bound. One that moves with other parameters counts as absent."""
        lower = -math.inf if callable(self.lower) else self.lower
        return lower, math.inf if callable(self.upper) else self.upper


@dataclass(frozen=True, eq=False)
class Tilt:
    """A prior on a derived parameter. Its density at the entries in `mask` multiplies the rest."""

    prior: Prior
    mask: np.ndarray


@dataclass(frozen=True, eq=False)
class Derived:
    """A quantity that is computed from earlier entries of the table, or from the data.

    Attributes
    ----------
    name : str
        The name that the user sees.
    dims : tuple of str
        The names of its dimensions.
    formula : callable or None
        The function of earlier values that gives it. None means that it is a statistic of the data.
    auxiliary : bool
        True for a quantity that is not in the model's published equations.
    shown : ndarray or None
        A mask of the entries that tables list. The other entries are constant or repeat these.
    hidden : bool
        Whether it only serves later formulas, and is not stored.
    from_data : int
        The number of estimated parameters that it counts as, if its formula reads a statistic of
        the data. `fix` and `simulate` then take its value as given.
    overlaps : str or None
        The name of a parameter whose free entries each duplicate one of those that `from_data`
        counts. Each duplicate is counted only once.
    early : bool
        Whether it is computed in its place among the sampled parameters, and not after them.
    tilt : Tilt or None
        The user's prior on it.
    """

    name: str
    dims: tuple[str, ...]
    formula: Callable[[Values], Array] | None
    _: KW_ONLY
    auxiliary: bool = False
    shown: np.ndarray | None = None
    hidden: bool = False
    from_data: int = 0
    overlaps: str | None = None
    early: bool = False
    tilt: Tilt | None = None


Entry = Parameter | Derived


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A feature of a model that vanishes when some parameters take fixed values.

    Attributes
    ----------
    name : str
        The row label in tables, such as ``"leverage"``.
    pins : mapping
        The fixed values that give the nested model. Each is a number, or an array in which NaN
        leaves an entry free.
    sign : int or ndarray
        1 if the first parameter usually lies above its fixed value, and -1 if it usually lies
        below. It is 0 if no chi-square test applies, because the null is on a boundary or leaves
        other parameters unidentified. An array has a sign for each series.
    meaning : str
        What the usual sign means, in words.
    asymmetry : bool
        Whether `Posterior.asymmetry` lists it.
    refusal : str
        The reason why it cannot be tested under the part's options, or an empty string.
    correlation : Part or None
        The correlation part of the nested model, if no fixed values can give it.
    """

    name: str
    pins: Mapping[str, Any]
    sign: int | np.ndarray = 0
    meaning: str = ""
    asymmetry: bool = True
    refusal: str = ""
    correlation: Any = None
