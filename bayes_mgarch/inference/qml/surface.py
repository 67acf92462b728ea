"""The likelihood as a function on a box, for QML."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.inference.optimise import Box
from bayes_mgarch.kernels.tape import Program, lower
from bayes_mgarch.model.filtered import Filtered
from bayes_mgarch.model.free import Free
from bayes_mgarch.model.likelihood import Likelihood, LikelihoodKind
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.arrays import KERNEL, NUMPY, ROUNDING, Context, Values
from bayes_mgarch.parts.parameters import base_name, resolve

_MARGIN = 1e-8  # How near an open bound may be approached, in box coordinates.


def _is_bound(bound: Any) -> bool:
    return callable(bound) or bool(np.isfinite(bound).all())


def _axis(free: Free, p: Values) -> tuple[Any, Any]:
    """Give the origin and unit of a parameter's coordinates.

    Between two bounds a coordinate runs from 0 to 1, and above a lower bound from 0 upwards. So a
    constraint such as alpha + gamma ≥ 0 is a face of the box.
    """
    lower, upper = free.bounds(p)
    parameter = free.parameter
    if _is_bound(parameter.lower) and _is_bound(parameter.upper):
        return free.select(lower), free.select(upper - lower)
    origin = lower if _is_bound(parameter.lower) else resolve(parameter.origin, p)
    return free.select(origin), free.select(resolve(parameter.size, p))


class _Graph:
    def __init__(self, structure: Structure, kind: LikelihoodKind) -> None:
        table = Table(structure, bayesian=False)
        self.table = table
        self.likelihood = kind(structure)
        self.coordinates = {free.name: pt.tensor(shape=(free.size,)) for free in table.free}

        def supply(free: Free, p: Values) -> Any:
            origin, unit = _axis(free, p)
            return origin + unit * self.coordinates[free.name]

        p = table.assemble(Values(KERNEL, self.likelihood.data.context), supply)
        self.filtered = self.likelihood.filter(p)
        self.total = self.filtered.total + structure.log_constraints(self.filtered.values)


_graph = lru_cache(maxsize=256)(_Graph)


class LogLikelihood:
    """A model's log-likelihood on given returns. A second step brings its own `context`."""

    def __init__(
        self,
        structure: Structure,
        returns: Returns,
        softness: float = 0.0,
        rounding: float = 0.0,
        kind: LikelihoodKind = Likelihood,
        context: Context | None = None,
    ) -> None:
        graph = _graph(structure, kind)
        self._graph = graph
        self.returns = returns
        self._kind = kind
        self.softness = softness
        self.rounding = rounding
        # Graphs are shared between fits, so the table's own structure may have other series names.
        self.structure = structure
        self.table = graph.table
        self.n_dates = len(returns.frame)
        # QML has no priors, so it takes its units from the data whatever the model's scale.
        context = context or structure.context(returns) | {"scale": returns.deviations}
        self.context = context | {"softness": np.array(softness), ROUNDING: np.array(rounding)}
        self.free = self.table.free
        self._known = graph.likelihood.bind(returns, self.context)
        ends = np.cumsum([free.size for free in self.free], dtype=int)
        #: The coordinates of each parameter.
        self.places = {
            free.name: np.arange(end - free.size, end)
            for free, end in zip(self.free, ends, strict=True)
        }
        self.size = int(ends[-1]) if self.free else 0

    def coordinates_of(self, names: set[str]) -> np.ndarray:
        """Give the positions of these parameters' free entries."""
        places = (place for name, place in self.places.items() if base_name(name) in names)
        return np.array([k for place in places for k in place], dtype=int)

    def softened(self, softness: float) -> "LogLikelihood":
        """Give the same likelihood with its jumps and constraints smoothed to this width."""
        return self._smoothed(softness, self.rounding)

    def rounded(self, rounding: float) -> "LogLikelihood":
        """Give the same likelihood with the peak of the errors' density rounded to this width."""
        return self._smoothed(self.softness, rounding)

    def _smoothed(self, softness: float, rounding: float) -> "LogLikelihood":
        options = softness, rounding, self._kind, self.context
        return LogLikelihood(self.structure, self.returns, *options)

    def path(self, query: Callable[[Filtered], Any]) -> Program:
        """Give a program of the coordinates that computes one path."""
        return self._lower([query(self._graph.filtered)])

    def _lower(self, outputs: list[Any]) -> Program:
        inputs = {self._graph.coordinates[free.name]: (free.size,) for free in self.free}
        return lower(inputs, outputs, self._known, self.n_dates)

    @cached_property
    def program(self) -> Program:
        """The log-likelihood."""
        return self._lower([self._graph.total])

    @cached_property
    def _by_date(self) -> Program:
        return self._lower([self._graph.filtered.log_likelihood])

    @cached_property
    def _names(self) -> list[str]:
        return [name for name in self.table.entries if name in self._graph.filtered.values]

    @cached_property
    def _values(self) -> Program:
        return self._lower([self._graph.filtered.values[name] for name in self._names])

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Give every entry of the table. A second step lacks its targets."""
        return {name: values[0] for name, values in self.many_values(x[None]).items()}

    def many_values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Give `values` at each row."""
        return dict(zip(self._names, self._values.map(points), strict=True)) if self._names else {}

    def positions(self, first: int = 0) -> dict[str, np.ndarray]:
        """Give `first` plus the coordinate of each free entry, with NaN for a fixed entry."""
        found = {free.name: np.full(free.fixed.shape, np.nan) for free in self.free}
        for free in self.free:
            found[free.name][free.mask] = first + self.places[free.name]
        return found

    def parameters(self, x: np.ndarray) -> Values:
        """Give `values` together with the context and the constants, as the parts take them."""
        return self.structure.with_constants(Values(NUMPY, self.context | self.values(x)))

    @cached_property
    def box(self) -> Box:
        """The bounds of the coordinates."""
        lower = np.full(self.size, -np.inf)
        upper = np.full(self.size, np.inf)
        for free in self.free:
            parameter = free.parameter
            place = self.places[free.name]
            margin = 0.0 if parameter.closed else _MARGIN
            if _is_bound(parameter.lower):
                lower[place] = margin
            if _is_bound(parameter.upper):
                upper[place] = 1 - margin
            elif np.isfinite(parameter.ceiling):
                upper[place] = parameter.ceiling
        return Box(lower, upper)

    def locate(self, p: Values) -> np.ndarray:
        """Give the coordinates of parameter values."""
        x = np.empty(self.size)
        p = self.table.structure.with_constants(p)
        for free in self.free:
            # A bound may look at later parameters only if they are fixed.
            later = [other.name for other in self.table.free[self.table.free.index(free) :]]
            earlier = Values(p.xp, {name: value for name, value in p.items() if name not in later})
            origin, unit = _axis(free, earlier)
            x[self.places[free.name]] = (np.asarray(p[free.name])[free.mask] - origin) / unit
        return self.box.clip(x)

    def penalty(self, x: np.ndarray) -> float:
        """Give the constraints' term of `program`."""
        return float(self.program(x)[0] - self._by_date(x)[0].sum())

    def scores(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Give each date's gradient, dates by coordinates, by central differences."""
        result = np.empty((self.size, self.n_dates))
        for k in range(self.size):
            below, above, width = self.box.neighbours(x, k, steps[k])
            result[k] = self._by_date(above)[0]
            result[k] = (result[k] - self._by_date(below)[0]) / width
        return result.T

    def units(self, x: np.ndarray) -> np.ndarray:
        """Give each coordinate's standard error if the others were known, at most 1."""
        information = (self.scores(x, np.full(self.size, 1e-6)) ** 2).sum(axis=0)
        return np.nan_to_num(np.maximum(information, 1.0) ** -0.5, nan=1e-2).clip(1e-8)
