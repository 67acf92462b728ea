"""The posterior density of the PyMC model, as programs of the unconstrained parameters."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.inference.objective import Objective, Symbolic, kind_of
from bayes_mgarch.inference.prior_draws import draw_prior
from bayes_mgarch.kernels.lanes import LaneProgram, Template
from bayes_mgarch.kernels.tape import Program
from bayes_mgarch.model.likelihood import Likelihood, LikelihoodKind
from bayes_mgarch.model.pymc_model import add_priors, new_pymc_model, variable_name, variable_shape
from bayes_mgarch.model.rows import monitored
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.model.tilts import log_tilts
from bayes_mgarch.numerics import double_precision
from bayes_mgarch.parts.arrays import KERNEL, LANES, NUMPY, SWITCHES, Context, Values
from bayes_mgarch.parts.parameters import resolve
from bayes_mgarch.parts.prior import require_numeric

Draws = dict[str, np.ndarray]


class Graph(Symbolic):
    """The priors and likelihood of `Model.to_pymc`, with placeholders for the data."""

    @double_precision()
    def __init__(self, structure: Structure, kind: LikelihoodKind) -> None:
        table = Table(structure, bayesian=True)
        require_numeric(structure.model.priors)
        self.table = table
        self.likelihood = kind(structure)
        with new_pymc_model(structure) as model:
            p = add_priors(table, Values(KERNEL, self.likelihood.data.context))
        variables = [model[variable_name(free)] for free in table.free]
        shapes = [variable_shape(structure, free) for free in table.free]
        self.inputs = dict(
            zip((model.rvs_to_values[variable] for variable in variables), shapes, strict=True)
        )
        tensors = {name: pt.as_tensor(value) for name, value in p.items()}
        p = Values(
            KERNEL, zip(tensors, model.replace_rvs_by_values(list(tensors.values())), strict=True)
        )
        self._parameters = dict(p)
        self.filtered = self.likelihood.filter(p)
        p = self.filtered.values
        self.values = {name: p[name] for name in table.entries if name in p}
        constraints = structure.log_constraints(p)
        self.constraints = pt.as_tensor(constraints, dtype="float64")
        self.log_tilts = log_tilts(table.tilts, p)
        self.log_prior = sum(self.log_tilts.values(), model.logp(vars=variables))
        self.log_density = self.filtered.total + self.log_prior + constraints
        self._model = model
        self._templates: dict[Any, Template | None] = {}
        self._variables = variables
        kinds = [kind_of(model.rvs_to_transforms[variable], variable) for variable in variables]
        self.kinds = np.repeat(kinds, [free.size for free in table.free])

    @cached_property
    @double_precision()
    def log_priors(self) -> dict[bool, list[Any]]:
        """Each variable's log prior density, without the Jacobian of its transform and with it."""
        return {
            jacobian: self._model.logp(vars=self._variables, jacobian=jacobian, sum=False)
            for jacobian in (False, True)
        }

    @cached_property
    @double_precision()
    def unconstrain(self) -> tuple[dict[Any, tuple[int, ...]], list[Any]]:
        """Placeholders for the variables, and their images under PyMC's transforms."""
        given = {variable: variable.type() for variable in self._variables}
        images = []
        for variable, value in given.items():
            transform = self._model.rvs_to_transforms[variable]
            images.append(transform.forward(value, *variable.owner.inputs) if transform else value)
        inputs = dict(zip(given.values(), self.inputs.values(), strict=True))
        return inputs, graph_replace(images, given, strict=False)

    @cached_property
    @double_precision()
    def stepwise_density(self) -> Any:
        """The log density, from the parts' steps alone."""
        total = self.likelihood.filter(Values(LANES, self._parameters)).total
        return total + self.log_prior + self.constraints

    @double_precision()
    def template(self, name: str, switches: tuple[tuple[str, float], ...]) -> Template | None:
        """Trace one of the `outputs` for the lanes, at these `SWITCHES`, if that can be done."""
        if (name, switches) not in self._templates:
            data = self.likelihood.data
            known = {data.context[key]: np.array(value) for key, value in switches}
            constants = {x: x.type.shape for x in data.context.values() if x not in known}
            paths = {x: x.type.shape[:-1] for x in data.paths}
            inputs, outputs = self.outputs(name, stepwise=True)
            try:
                self._templates[name, switches] = Template(
                    inputs,
                    constants,
                    paths,
                    outputs,
                    lambda n: known | {data.sample.n_fitted: np.array(n)},
                )
            except NotImplementedError:
                self._templates[name, switches] = None
        return self._templates[name, switches]

    def outputs(self, name: str, stepwise: bool = False) -> tuple[dict, list[Any]]:
        """Give the inputs and the outputs of the "density", the "values" or the "coordinates"."""
        if name == "coordinates":
            return self.unconstrain
        if name == "values":
            return self.inputs, list(self.values.values())
        return self.inputs, [self.stepwise_density if stepwise else self.log_density]


_graph = lru_cache(maxsize=256)(Graph)


class Density(Objective):
    """A model's posterior on given returns."""

    def __init__(
        self,
        structure: Structure,
        returns: Returns,
        context: Context,
        kind: LikelihoodKind = Likelihood,
    ) -> None:
        # Graphs are shared between fits, so the table's own structure may have other series names.
        self.graph = _graph(structure, kind)
        self._kind = kind
        self.structure = structure
        self.table = self.graph.table
        self.returns = returns
        self.context = context
        known = self.graph.likelihood.bind(returns, context)
        effort = self.table.structure.effort
        super().__init__(self.graph, known, len(returns.frame), self.table.free, effort)
        self.softness = float(context["softness"])
        self.n_series = structure.n
        self.has_walls = effort.constrained or bool(self.table.tilts)

    def softened(self, softness: float) -> Self:
        """Give the smoothed density, in which jumps and constraints are softened to this width."""
        if softness == self.softness:
            return self
        context = {**self.context, "softness": np.array(softness)}
        return type(self)(self.structure, self.returns, context, self._kind)

    def admissible(self, points: np.ndarray) -> np.ndarray:
        """Mark the rows that meet the exact conditions, which the constraints only approximate."""
        inside = self.structure.admissible(self.parameters(points))
        return np.ones(len(points), bool) if inside is None else inside

    def _at_many(self, name: str) -> Program | LaneProgram:
        """Give a program of the graph's `outputs`. For one series, it has the points in lanes."""
        structure = self.structure
        if self._kind is Likelihood and structure.n == 1 and not structure.variance.long_window:
            switches = tuple((x, float(self.context[x])) for x in SWITCHES if x in self.context)
            if (template := self.graph.template(name, switches)) is not None:
                return LaneProgram(template, self._known)
        inputs, outputs = self.graph.outputs(name)
        return self.program if name == "density" else self.lower(outputs, inputs)

    @cached_property
    def batch(self) -> Program | LaneProgram:
        return self._at_many("density")

    @cached_property
    def _constrain(self) -> Program | LaneProgram:
        return self._at_many("values")

    def constrain(self, points: np.ndarray) -> Draws:
        """Give every entry of the table at each row."""
        names = self.graph.values  # A second stage may have none.
        return dict(zip(names, self._constrain.map(points), strict=True)) if names else {}

    def log_priors(self, points: np.ndarray, jacobian: bool = False) -> np.ndarray:
        """Give the log prior density of each free entry at each row, or that of its coordinate."""
        terms = self.lower(self.graph.log_priors[jacobian]).map(points)
        return np.column_stack([term.reshape(len(points), -1) for term in terms])

    def log_tilts(self, points: np.ndarray) -> Draws:
        """Give the log density of each prior on a derived parameter, at each row."""
        tilts = self.graph.log_tilts
        terms = self.lower(list(tilts.values())).map(points) if tilts else []
        return dict(zip(tilts, terms, strict=True))

    @cached_property
    def _unconstrain(self) -> Program | LaneProgram:
        return self._at_many("coordinates")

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
        return np.where(self.graph.kinds == "plain", sizes, 1.0)

    def scattered_points(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points from the prior. Unlike guesses, they always meet the constraints."""
        return self.unconstrain(draw_prior(self.table, self.context, n, rng))

    def parameters(self, points: np.ndarray) -> Values:
        """Give `constrain` with the context and the constants, as the parts take them."""
        return self.structure.with_constants(Values(NUMPY, self.context | self.constrain(points)))

    def monitored(self, points: np.ndarray) -> pd.DataFrame:
        return monitored(self.structure, self.table, self.parameters(points))

    def labelled(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Give the value of each coefficient at the rows, by its label."""
        values = self.constrain(points)
        found: dict[str, np.ndarray] = {}
        for name in (name for name in self.table.coefficients if name in values):
            labels = self.structure.labels(name, self.table.entries[name].dims)
            shown = self.table.shown(name)
            found.update(zip(labels[shown], values[name][:, shown].T, strict=True))
        return found
