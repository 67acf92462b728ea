"""The likelihood as a function on a box, for QML."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.graph.free import Free
from bayes_mgarch.graph.placeholders import Placeholders
from bayes_mgarch.graph.processes import process_of
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.table import Table
from bayes_mgarch.inference.optimise import Box
from bayes_mgarch.kernels.tape import Program, lower
from bayes_mgarch.parts.arrays import KERNEL, NUMPY, ROUNDING, Values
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
    def __init__(self, structure: Structure) -> None:
        table = Table(structure, bayesian=False)
        data = Placeholders(structure)
        self.table = table
        self.data = data
        self.coordinates = {free.name: pt.tensor(shape=(free.size,)) for free in table.free}

        def supply(free: Free, p: Values) -> Any:
            origin, unit = _axis(free, p)
            return origin + unit * self.coordinates[free.name]

        p = table.assemble(Values(KERNEL, data.context), supply)
        self.filtered = process_of(structure).filter(p, data.returns, data.sample)
        self.total = self.filtered.total + structure.log_constraints(self.filtered.values)


_graph = lru_cache(maxsize=256)(_Graph)


class Surface:
    """A model's log-likelihood on given returns. Coordinates in `held` are constants."""

    def __init__(
        self,
        structure: Structure,
        returns: Returns,
        held: Mapping[str, np.ndarray] | None = None,
        softness: float = 0.0,
        rounding: float = 0.0,
    ) -> None:
        graph = _graph(structure)
        self._graph = graph
        self.returns = returns
        self._held = held
        self.softness = softness
        self._rounding = rounding
        # Graphs are shared between fits, so the table's own structure may have other series names.
        self.structure = structure
        self.table = graph.table
        self.n_dates = len(returns.frame)
        # QML has no priors, so it takes its units from the data whatever the model's scale.
        self.context = structure.context(returns) | {"scale": returns.deviations}
        self.context |= {"softness": np.array(softness), ROUNDING: np.array(rounding)}
        self.free = [free for free in self.table.free if free.name not in (held or {})]
        self._known = graph.data.bind(returns, self.context)
        self._known.update({graph.coordinates[name]: value for name, value in (held or {}).items()})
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

    def softened(self, softness: float) -> "Surface":
        """Give the same likelihood with its jumps and constraints smoothed to this width."""
        return Surface(self.structure, self.returns, self._held, softness, self._rounding)

    def rounded(self, rounding: float) -> "Surface":
        """Give the same likelihood with the peak of the errors' density rounded to this width."""
        return Surface(self.structure, self.returns, self._held, self.softness, rounding)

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
    def _values(self) -> Program:
        return self._lower([self._graph.filtered.values[name] for name in self.table.entries])

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Give every entry of the table."""
        return {
            name: value.copy()
            for name, value in zip(self.table.entries, self._values(x), strict=True)
        }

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
