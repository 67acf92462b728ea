"""How a part describes its parameters. This one table drives priors, QML, pins and labels."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.prior import Prior

TIME = "time"
SERIES = "series"
SERIES_AUX = "series_aux"
EACH = (SERIES,)
MATRIX = (SERIES, SERIES_AUX)
LAG = "lag"

#: A constant, or a function of the values that come earlier in the table.
Lazy = Any


def resolve(item: Lazy, p: Values) -> Any:
    """Give the value of a `Lazy`."""
    return item(p) if callable(item) else item


@dataclass(frozen=True)
class Layout:
    """The series that a model is applied to.

    A single series that came without a column axis is not `labelled`. Inside the package its
    parameters have a series axis like any others; the user sees them without it.
    """

    series: tuple[Hashable, ...]
    labelled: bool = True

    @property
    def n(self) -> int:
        """The number of series."""
        return len(self.series)


@dataclass(frozen=True, eq=False)
class Parameter:
    """A parameter that is sampled or optimised, with independent entries in a box.

    Attributes
    ----------
    name, dims
        As the user sees them.
    prior
        The default, which is cut to the bounds.
    guess
        Where searches start. A tuple holds alternatives. The first three are usual values, the most
        typical first. A fourth is for a variance that only drifts, and a fifth for one that follows
        the last shock alone: one outlier can put the highest peak in either corner.
    lower, upper
        The domain.
    closed
        Whether the bounds themselves are valid values.
    size
        A typical distance between plausible values, if the domain is not bounded.
    origin
        Where QML's coordinate is zero, if the domain has no lower bound.
    ceiling
        Where QML stops if the likelihood may rise for ever, in sizes above the lower bound.
    auxiliary
        True for a parameter that is not in the textbook's equations.
    structure
        Values for the entries that the model does not have, and NaN for the rest.
    scattered
        Whether the likelihood has several peaks along it, so that searches start all over it.
    leans
        Whether NUTS should move in the parameter itself, not its log or logit, wherever it is
        poorly known. By default it does so between two bounds, and above a closed one.
    """

    name: str
    dims: tuple[str, ...]
    prior: Prior | Callable[[Values], Prior]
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


@dataclass(frozen=True, eq=False)
class Derived:
    """A function of earlier entries of the table. Without a `formula`, a statistic of the data.

    `shown` marks the entries that tables list, where others are constant or repeat them.
    A `hidden` entry only serves later formulas, and is not kept. A formula that reads a statistic
    stands for `from_data` estimated parameters, and `fix` and `simulate` take its value as given.
    Each free entry of the parameter `overlaps` repeats one of those, which then counts only once.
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


Entry = Parameter | Derived


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A feature of a model that is absent when some parameters are pinned.

    Attributes
    ----------
    name
        The row label in tables, such as ``"leverage"``.
    pins
        The values that give the nested model: numbers, or arrays in which NaN stays free.
    sign
        1 or -1: the side of its pin on which the first parameter usually lies. 0 if the null is on
        a boundary, or leaves other parameters unidentified, so that no chi-square test applies.
    meaning
        What the usual side means, in words.
    asymmetry
        Whether `Posterior.asymmetry` lists it.
    refusal
        Why it cannot be tested under the part's options, if it cannot.
    """

    name: str
    pins: Mapping[str, Any]
    sign: int = 0
    meaning: str = ""
    asymmetry: bool = True
    refusal: str = ""
