"""The posterior of a user's PyMC model, in the form that the package's sampler takes."""

import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob import transformed_conditional_logp
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from bayes_mgarch.inference.objective import Objective, Symbolic, kind_of
from bayes_mgarch.kernels.tape import evaluate
from bayes_mgarch.model.embedding import EMBEDDED, Embedded, shared_values
from bayes_mgarch.model.free import Free, per_coordinate
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.parameters import Parameter, resolve
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.sample import Effort


def _log_densities(model: pm.Model, variables: list[Any]) -> list[Any]:
    """Give what `pymc.Model.logp` does, without building the terms of unrelated variables."""
    if not variables:
        return []
    needed = set(ancestors(variables))
    return transformed_conditional_logp(
        variables,
        rvs_to_values={x: value for x, value in model.rvs_to_values.items() if x in needed},
        rvs_to_transforms={x: own for x, own in model.rvs_to_transforms.items() if x in needed},
    )


class _Graph(Symbolic):
    """The log density of a PyMC model, with a placeholder for the softness of its embedded ones."""

    def __init__(self, model: pm.Model, embedded: dict[Any, Embedded], start: dict) -> None:
        self.softness = pt.dscalar("softness")
        self.inputs = {x: start[x.name].shape for x in map(model.rvs_to_values.get, model.free_RVs)}
        others = [x for x in model.basic_RVs if x not in embedded]
        terms = [*_log_densities(model, others), *model.replace_rvs_by_values(model.potentials)]
        nothing = pt.as_tensor(0.0, dtype="float64")
        likelihood = sum((x.filtered.total for x in embedded.values()), nothing)
        walls = sum(
            (x.table.structure.log_constraints(x.values) for x in embedded.values()), nothing
        )
        likelihood, walls = model.replace_rvs_by_values([likelihood, walls])
        soft = {x.values["softness"]: self.softness for x in embedded.values()}
        outputs = [sum((x.sum() for x in terms), likelihood), walls]
        self.log_density, self.constraints = graph_replace(outputs, soft, strict=False)
        kinds = [kind_of(model.rvs_to_transforms[x], x) for x in model.free_RVs]
        self.kinds = np.repeat(kinds, [np.prod(shape, dtype=int) for shape in self.inputs.values()])


class UserDensity(Objective):
    """The posterior of a PyMC model that may hold some of the package's models."""

    def __init__(self, model: pm.Model) -> None:
        self._model = model
        self.embedded = {x: EMBEDDED[x] for x in model.observed_RVs if x in EMBEDDED}
        self._start = model.initial_point(random_seed=0)
        self._graph = _Graph(model, self.embedded, self._start)
        self._own = {x: free for own in self.embedded.values() for x, free in own.variables.items()}
        free = [
            self._own.get(variable) or _foreign(variable.name, shape)
            for variable, shape in zip(model.free_RVs, self._graph.inputs.values(), strict=True)
        ]
        structures = [x.table.structure for x in self.embedded.values()]
        known = shared_values([*model.basic_RVs, *model.potentials, *model.deterministics])
        known |= shared_values([self._graph.log_density]) | {self._graph.softness: np.array(0.0)}
        n_dates = min((len(x.returns.frame) for x in self.embedded.values()), default=400)
        # The user's own variables need the default effort, even beside a model that needs less.
        effort = Effort.largest([Effort(), *(structure.effort for structure in structures)])
        super().__init__(self._graph, known, n_dates, free, effort)
        self.n_series = sum(structure.n for structure in structures)
        self.has_walls = True

    def softened(self, softness: float) -> Self:
        """Give the smoothed density, in which jumps and constraints are softened to this width."""
        other = copy.copy(self)
        vars(other).pop("program", None)
        vars(other).update(
            softness=softness, _known=self._known | {self._graph.softness: np.array(softness)}
        )
        return other

    def values(self, variables: list[Any], points: np.ndarray) -> list[np.ndarray]:
        """Give the model's variables, or expressions of them, at each row."""
        return self.lower(self._model.replace_rvs_by_values(variables)).map(points)

    def log_likelihoods(self, points: np.ndarray) -> list[np.ndarray]:
        """Give the pointwise log-likelihood of each observed variable at the rows."""
        model = self._model
        others = [x for x in model.observed_RVs if x not in self.embedded]
        terms = dict(zip(others, _log_densities(model, others), strict=True))
        own = model.replace_rvs_by_values(
            [x.filtered.log_likelihood for x in self.embedded.values()]
        )
        terms.update(zip(self.embedded, own, strict=True))
        return self.lower([terms[x] for x in model.observed_RVs]).map(points)

    def check_tape(self) -> None:
        """Raise unless the tape gives the same log density as PyTensor's own Python code."""
        point = self.guess()
        value, _ = self.program.value_and_gradient(point)
        if not np.isfinite(value):
            return
        inputs = self._graph.inputs
        pieces = np.split(point, np.cumsum([np.prod(x, dtype=int) for x in inputs.values()])[:-1])
        given = {x: piece.reshape(inputs[x]) for x, piece in zip(inputs, pieces, strict=True)}
        expected = evaluate([self._graph.log_density], self._known | given)[0]
        if not np.isclose(value, expected, rtol=1e-8, atol=1e-6):
            raise NotImplementedError("The tape does not reproduce the graph's log density.")

    def admissible(self, points: np.ndarray) -> np.ndarray:
        """Mark the rows that meet the exact conditions, which the constraints only approximate."""
        inside = np.ones(len(points), bool)
        for own in self.embedded.values():
            structure = own.table.structure
            if structure.effort.constrained:
                names = [name for name in own.table.entries if name in own.values]
                found = self.values([pt.as_tensor(own.values[name]) for name in names], points)
                p = Values(NUMPY, own.context | dict(zip(names, found, strict=True)))
                marks = structure.admissible(structure.with_constants(p))
                inside &= True if marks is None else marks
        return inside

    @cached_property
    def _initial(self) -> np.ndarray:
        return np.concatenate([self._start[x.name].ravel() for x in self._graph.inputs])

    def guess(self, alternative: int = 0) -> np.ndarray:
        """Give PyMC's initial point, with the package's own guesses for its parameters."""
        model = self._model
        initial = self.values(model.free_RVs, self._initial[None])
        given = {x: value[0] for x, value in zip(model.free_RVs, initial, strict=True)}
        for own in self.embedded.values():
            p = own.table.guess(own.context, alternative)
            for x, free in own.variables.items():
                given[x] = np.asarray(p[free.name])[free.mask].reshape(given[x].shape)
        images = []
        for x in model.free_RVs:
            transform = model.rvs_to_transforms[x]
            images.append(transform.forward(x, *x.owner.inputs) if transform else x)
        point = np.concatenate([np.ravel(x) for x in evaluate(images, self._known | given)])
        return np.where(np.isfinite(point), point, self._initial)

    def units(self) -> np.ndarray:
        """Give a typical step in each coordinate: 1, unless it has the units of the returns."""
        sizes: dict[Free, Any] = {}
        for own in self.embedded.values():
            p = own.table.guess(own.context)
            sizes |= {free: resolve(free.parameter.size, p) for free in own.variables.values()}
        found = per_coordinate(self.free, lambda free: sizes.get(free, 1.0))
        return np.where(self._graph.kinds == "plain", found, 1.0)

    def scattered_points(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Give the guess, with the user's own variables moved by steps of many lengths."""
        ours = set(self._own.values())
        moves = per_coordinate(self.free, lambda free: free not in ours)
        lengths = np.geomspace(1e-3, 3, 10 * n)[:, None]
        return self.guess() + moves * lengths * rng.normal(size=(10 * n, self.size))

    def labelled(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Give the value of each entry of the random variables at the rows, by its label."""
        found = {}
        variables = self._model.free_RVs
        for variable, values in zip(variables, self.values(variables, points), strict=True):
            for index in np.ndindex(values.shape[1:]):
                place = str(list(index)) if index else ""
                found[variable.name + place] = values[(slice(None), *index)]
        return found


def _foreign(name: str, shape: tuple[int, ...]) -> Free:
    """Describe one of the user's own variables, of which only the size is known."""
    parameter = Parameter(name, ("entry",), Prior("Flat"), 0.0, leans=False)
    return Free(parameter, np.full(np.prod(shape, dtype=int), np.nan))
