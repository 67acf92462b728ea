"""The posterior density of the PyMC model, as programs of the unconstrained parameters."""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform
from pytensor.graph.replace import graph_replace

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.graph.placeholders import Placeholders
from bayes_mgarch.graph.processes import process_of
from bayes_mgarch.graph.pymc_model import add_priors, new_pymc_model, variable_name, variable_shape
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.table import Table
from bayes_mgarch.graph.tilts import log_tilts
from bayes_mgarch.inference.reparameterisation import Reparameterisation
from bayes_mgarch.inference.straightening import Straightening
from bayes_mgarch.kernels.tape import Program, lower
from bayes_mgarch.parts.arrays import KERNEL, NUMPY, Context, Values
from bayes_mgarch.parts.parameters import resolve

Draws = dict[str, np.ndarray]


def _kind(transform: Any, variable: Any) -> str:
    if isinstance(transform, IntervalTransform):
        bounds = transform.args_fn(*variable.owner.inputs)
        return "log" if any(bound is None for bound in bounds) else "logit"
    if isinstance(transform, LogOddsTransform):
        return "logit"
    return "log" if transform else "plain"


class Graph:
    """The priors and likelihood of `Model.to_pymc`, with placeholders for the data."""

    def __init__(self, structure: Structure) -> None:
        table = Table(structure, bayesian=True)
        data = Placeholders(structure)
        self.table = table
        self.data = data
        with new_pymc_model(structure) as model:
            p = add_priors(table, Values(KERNEL, data.context))
        variables = [model[variable_name(free)] for free in table.free]
        shapes = [variable_shape(structure, free) for free in table.free]
        self.inputs = dict(
            zip((model.rvs_to_values[variable] for variable in variables), shapes, strict=True)
        )
        tensors = {name: pt.as_tensor(value) for name, value in p.items()}
        p = Values(
            KERNEL, zip(tensors, model.replace_rvs_by_values(list(tensors.values())), strict=True)
        )
        p, self.log_likelihood = self.likelihood(p)
        self.values = {name: p[name] for name in table.entries}
        constraints = structure.log_constraints(p)
        self.constraints = pt.as_tensor(constraints, dtype="float64")
        self.log_tilts = log_tilts(table.tilts, p)
        self.log_prior = sum(self.log_tilts.values(), model.logp(vars=variables))
        self.log_density = self.log_likelihood + self.log_prior + constraints
        self._model = model
        self._variables = variables
        kinds = [_kind(model.rvs_to_transforms[variable], variable) for variable in variables]
        self.kinds = np.repeat(kinds, [free.size for free in table.free])

    def likelihood(self, p: Values) -> tuple[Values, Any]:
        """Give the values with their targets, and the log-likelihood."""
        filtered = process_of(self.table.structure).filter(p, self.data.returns, self.data.sample)
        return filtered.values, filtered.total

    def bind(self, returns: Returns, context: Context) -> dict:
        """Give the value of each placeholder."""
        return self.data.bind(returns, context)

    @cached_property
    def reparameterised(self) -> tuple[Any, Reparameterisation, list[Any]]:
        """Placeholders for a point and its coordinates, and the log density and constraints."""
        point = pt.dvector("point")
        pieces = {}
        first = 0
        coordinates = Reparameterisation(pt.lvector(), pt.dvector(), pt.lvector(), pt.dvector())
        logits, logs, log_slopes = coordinates.images(KERNEL, point)
        plain = point[coordinates.between].set(logits)[coordinates.above].set(logs)
        for variable, shape in self.inputs.items():
            end = first + math.prod(shape)
            pieces[variable] = plain[first:end].reshape(shape)
            first = end
        log_density, constraints = graph_replace([self.log_density, self.constraints], pieces)
        return point, coordinates, [log_density + log_slopes.sum(), constraints]

    def log_priors(self, jacobian: bool) -> list[Any]:
        """The log prior density of each variable, or with the Jacobian that of its coordinates."""
        return self._model.logp(vars=self._variables, jacobian=jacobian, sum=False)

    @cached_property
    def unconstrain(self) -> tuple[dict[Any, tuple[int, ...]], list[Any]]:
        """Placeholders for the variables, and their images under PyMC's transforms."""
        given = {variable: variable.type() for variable in self._variables}
        images = []
        for variable, value in given.items():
            transform = self._model.rvs_to_transforms[variable]
            images.append(transform.forward(value, *variable.owner.inputs) if transform else value)
        inputs = dict(zip(given.values(), self.inputs.values(), strict=True))
        return inputs, graph_replace(images, given, strict=False)


_graph = lru_cache(maxsize=256)(Graph)


class Density:
    """A model's posterior on given returns. A point is a flat vector of unconstrained values."""

    def __init__(
        self, structure: Structure, returns: Returns, context: Context, graph: Graph | None = None
    ) -> None:
        # Graphs are shared between fits, so the table's own structure may have other series names.
        self._graph = graph or _graph(structure)
        self.structure = structure
        self.table = self._graph.table
        self.returns = returns
        self.context = context
        self._known = self._graph.bind(returns, context)
        self._n_dates = len(returns.frame)

    def lower(self, outputs: list[Any], inputs: Any = None) -> Program:
        """Give a program of the point, or of other `inputs`, that computes these variables."""
        return lower(inputs or self._graph.inputs, outputs, self._known, self._n_dates)

    @cached_property
    def program(self) -> Program:
        """The log posterior density, unnormalised, with the Jacobian of the transforms."""
        return self.lower([self._graph.log_density])

    def softened(self, softness: float) -> "Density":
        """Give the smoothed density, in which jumps and constraints are softened to this width."""
        context = {**self.context, "softness": np.array(softness)}
        return Density(self.structure, self.returns, context, self._graph)

    def reparameterised(
        self, reparameterisation: Reparameterisation, constraints_only: bool = False
    ) -> Program:
        """Give the log density, or the constraints' term of it alone, in other coordinates."""
        point, placeholders, (log_density, constraints) = self._graph.reparameterised
        known = self._known | dict(zip(placeholders, reparameterisation, strict=True))
        output = constraints if constraints_only else log_density
        return lower({point: (self.table.size,)}, [output], known, self._n_dates)

    def straightened(
        self, reparameterisation: Reparameterisation, straightening: Straightening
    ) -> Program:
        """Give the log density in the coordinates that `straightening` maps to the others."""
        point, placeholders, (log_density, _) = self._graph.reparameterised
        known = self._known | dict(zip(placeholders, reparameterisation, strict=True))
        straight = pt.dvector("straight")
        bent, log_slope = straightening.image(straight)
        output = graph_replace(log_density, {point: bent}) + log_slope
        return lower({straight: (self.table.size,)}, [output], known, self._n_dates)

    def reparameterisation(self, centre: np.ndarray, spread: np.ndarray) -> Reparameterisation:
        """Give coordinates that suit a posterior with this centre and standard deviations."""
        kinds = self._graph.kinds
        table = self.table
        usual = (kinds == "logit") | table.per_coordinate(lambda free: free.parameter.closed)
        stated = table.per_coordinate(lambda free: free.parameter.leans is not None)
        leans = np.where(stated, table.per_coordinate(lambda x: bool(x.parameter.leans)), usual)
        return Reparameterisation.fitted(
            leans & (kinds == "logit"), leans & (kinds == "log"), centre, spread
        )

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Evaluate `program` at each row. Give -inf where it is undefined or a constraint fails."""
        values = self.program.map(points)[0]
        if self.table.structure.effort.constrained and not self.context["softness"]:
            values[~self.admissible(points)] = -np.inf
        return np.where(np.isnan(values), -np.inf, values)

    def admissible(self, points: np.ndarray) -> np.ndarray:
        """Mark the rows that meet the exact conditions, which the constraints only approximate."""
        structure = self.table.structure
        p = Values(NUMPY, self.context | self.constrain(points))
        inside = structure.admissible(structure.with_constants(p))
        return np.ones(len(points), bool) if inside is None else inside

    @cached_property
    def _constrain(self) -> Program:
        return self.lower(list(self._graph.values.values()))

    def constrain(self, points: np.ndarray) -> Draws:
        """Give every entry of the table at each row."""
        return dict(zip(self._graph.values, self._constrain.map(points), strict=True))

    def log_priors(self, points: np.ndarray, jacobian: bool = False) -> np.ndarray:
        """Give the log prior density of each free entry at each row, or that of its coordinate."""
        terms = self.lower(self._graph.log_priors(jacobian)).map(points)
        return np.column_stack([term.reshape(len(points), -1) for term in terms])

    def log_tilts(self, points: np.ndarray) -> Draws:
        """Give the log density of each prior on a derived parameter, at each row."""
        tilts = self._graph.log_tilts
        terms = self.lower(list(tilts.values())).map(points) if tilts else []
        return dict(zip(tilts, terms, strict=True))

    @cached_property
    def _unconstrain(self) -> Program:
        inputs, images = self._graph.unconstrain
        return self.lower(images, inputs)

    def unconstrain(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the points of draws that have one leading axis."""
        flat = np.column_stack([draws[free.name][:, free.mask] for free in self.table.free])
        return np.column_stack(
            [image.reshape(len(flat), -1) for image in self._unconstrain.map(flat)]
        )

    def guess(self, alternative: int = 0) -> np.ndarray:
        """Give a typical point. Where a user's prior excludes the guess, take its centre."""
        p = self.table.guess(self.context, alternative)
        point = self.unconstrain({name: np.asarray(value)[None] for name, value in p.items()})[0]
        return np.where(np.isfinite(point), point, 0.0)

    def units(self) -> np.ndarray:
        """Give a typical step in each coordinate: 1, unless it has the units of the data."""
        p = self.table.guess(self.context)
        sizes = self.table.per_coordinate(lambda free: resolve(free.parameter.size, p))
        return np.where(self._graph.kinds == "plain", sizes, 1.0)
