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
from bayes_mgarch.graph.likelihood import Placeholders, filter_returns
from bayes_mgarch.graph.pymc_model import add_priors, new_pymc_model, variable_name
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.table import Table
from bayes_mgarch.inference.warp import Warp, to_logit
from bayes_mgarch.kernels.tape import Program, lower
from bayes_mgarch.parts.arrays import KERNEL, Values
from bayes_mgarch.parts.parameters import resolve

Draws = dict[str, np.ndarray]


def _kind(transform: Any, variable: Any) -> str:
    if isinstance(transform, IntervalTransform):
        bounds = transform.args_fn(*variable.owner.inputs)
        return "log" if any(each is None for each in bounds) else "logit"
    return "logit" if isinstance(transform, LogOddsTransform) else "log" if transform else "plain"


class _Graph:
    """The priors and likelihood of `Model.to_pymc`, with placeholders for the data."""

    def __init__(self, structure: Structure) -> None:
        self.table = table = Table(structure, bayesian=True)
        self.data = data = Placeholders(structure)
        with new_pymc_model(structure) as model:
            p = add_priors(table, Values(KERNEL, {"scale": data.scale}))
        variables = [model[variable_name(free)] for free in table.free]
        shapes = [each.type.shape for each in variables]
        self.inputs = dict(
            zip((model.rvs_to_values[each] for each in variables), shapes, strict=True)
        )
        tensors = {name: pt.as_tensor(value) for name, value in p.items()}
        p = Values(
            KERNEL, zip(tensors, model.replace_rvs_by_values(list(tensors.values())), strict=True)
        )
        filtered = filter_returns(structure, p, data.returns, data.sample)
        self.values = {name: filtered.values[name] for name in table.entries}
        self.log_likelihood = filtered.log_likelihood.sum()
        self.log_density = self.log_likelihood + model.logp(vars=variables)
        self._model, self._variables = model, variables
        kinds = [_kind(model.rvs_to_transforms[each], each) for each in variables]
        self.kinds = np.repeat(kinds, [free.size for free in table.free])

    @cached_property
    def warped(self) -> tuple[Any, Any, Any, Any]:
        """Placeholders for a point and for a `Warp`, and the log density in its coordinates."""
        point, places, lengths = pt.dvector("point"), pt.lvector("places"), pt.dvector("lengths")
        logits, log_slopes = to_logit(KERNEL, point[places], lengths)
        plain, pieces, first = point[places].set(logits), {}, 0
        for variable, shape in self.inputs.items():
            pieces[variable] = plain[first : (first := first + math.prod(shape))].reshape(shape)
        return point, places, lengths, graph_replace(self.log_density, pieces) + log_slopes.sum()

    @cached_property
    def log_priors(self) -> list[Any]:
        """The log prior density of each variable, on its own scale."""
        return self._model.logp(vars=self._variables, jacobian=False, sum=False)

    @cached_property
    def unconstrain(self) -> tuple[dict[Any, tuple[int, ...]], list[Any]]:
        """Placeholders for the variables, and their images under PyMC's transforms."""
        given = {each: each.type() for each in self._variables}
        images = []
        for variable, value in given.items():
            transform = self._model.rvs_to_transforms[variable]
            images.append(transform.forward(value, *variable.owner.inputs) if transform else value)
        inputs = {each: each.type.shape for each in given.values()}
        return inputs, graph_replace(images, given, strict=False)


_graph = lru_cache(maxsize=64)(_Graph)


class Density:
    """A model's posterior on given returns. A point is a flat vector of unconstrained values."""

    def __init__(self, structure: Structure, returns: Returns, scale: np.ndarray) -> None:
        self._graph = _graph(structure)
        self.table, self.scale = self._graph.table, scale
        self._known = self._graph.data.bind(returns, scale)
        self._n_dates = len(returns.frame)

    def _lower(self, outputs: list[Any], inputs: Any = None) -> Program:
        return lower(inputs or self._graph.inputs, outputs, self._known, self._n_dates)

    @cached_property
    def program(self) -> Program:
        """The log posterior density, unnormalised, with the Jacobian of the transforms."""
        return self._lower([self._graph.log_density])

    def warped(self, warp: Warp) -> Program:
        """Give the same density in the coordinates of `warp`."""
        point, places, lengths, log_density = self._graph.warped
        known = {**self._known, places: warp.places, lengths: warp.lengths}
        return lower({point: (self.table.size,)}, [log_density], known, self._n_dates)

    @property
    def bounded(self) -> np.ndarray:
        """Which coordinates are the logit of a place between two bounds."""
        return self._graph.kinds == "logit"

    def constrain(self, points: np.ndarray) -> Draws:
        """Give every entry of the table at each row."""
        values = self._graph.values
        return dict(zip(values, self._lower(list(values.values())).map(points), strict=True))

    def log_priors(self, points: np.ndarray) -> Draws:
        """Give the log prior density of the free entries of each parameter, at each row."""
        terms = self._lower(self._graph.log_priors).map(points)
        pairs = zip(self.table.free, terms, strict=True)
        return {free.name: term.reshape(len(points), -1) for free, term in pairs}

    @cached_property
    def _unconstrain(self) -> Program:
        inputs, images = self._graph.unconstrain
        return self._lower(images, inputs)

    def unconstrain(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the points of draws that have one leading axis."""
        flat = np.column_stack([draws[free.name][:, free.mask] for free in self.table.free])
        return np.column_stack(
            [each.reshape(len(flat), -1) for each in self._unconstrain.map(flat)]
        )

    def guess(self, alternative: int = 0) -> np.ndarray:
        """Give a typical point. Where a user's prior excludes the guess, take its centre."""
        p = self.table.guess(self.scale, alternative)
        point = self.unconstrain({name: np.asarray(value)[None] for name, value in p.items()})[0]
        return np.where(np.isfinite(point), point, 0.0)

    def units(self) -> np.ndarray:
        """Give a typical step in each coordinate: 1, unless it has the units of the data."""
        p, steps = self.table.guess(self.scale), []
        for free in self.table.free:
            size = resolve(free.parameter.size, p)
            steps.append(np.broadcast_to(size, free.pinned.shape)[free.mask])
        return np.where(self._graph.kinds == "plain", np.concatenate(steps), 1.0)
