"""A model inside a PyMC model: its own, or one that a user is building."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.tensor.random.op import RNGConsumerOp

from bayes_mgarch.data.calendar import storable
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, check_choice, listed
from bayes_mgarch.kernels.tape import evaluate
from bayes_mgarch.model.filtered import Filtered
from bayes_mgarch.model.free import Free
from bayes_mgarch.model.observed import add_returns
from bayes_mgarch.model.placeholders import constant_sample, input_paths
from bayes_mgarch.model.process import Process
from bayes_mgarch.model.pymc_model import add_priors, variable_name
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table, dims_of
from bayes_mgarch.model.tilts import log_tilts
from bayes_mgarch.numerics import double_precision
from bayes_mgarch.parts.arrays import KERNEL, SCAN, Context, Values
from bayes_mgarch.parts.parameters import SERIES, TIME
from bayes_mgarch.parts.prior import Given, Prior
from bayes_mgarch.parts.protocols import Constrained, acting_as


@dataclass(frozen=True, eq=False)
class Embedded:
    """What the package's sampler knows of one model in a PyMC graph.

    Attributes
    ----------
    table, returns, context
        The model's parameters, its data, and the statistics of the data.
    values : Values
        The parameters, as expressions of the graph's random variables, and the context.
    variables : dict
        The parameter that each of the model's own random variables stands for.
    """

    table: Table
    returns: Returns
    context: Context
    values: Values
    variables: dict[Variable, Free]

    @cached_property
    def filtered(self) -> Filtered:
        """The model's paths and log-likelihood, as expressions of the graph's random variables."""
        structure = self.table.structure
        paths = input_paths(structure, self.returns, len(self.returns.frame))
        sample = constant_sample(structure, paths)
        observed = pt.as_tensor(self.returns.values)
        return Process(structure).filter(self.values, observed, sample)


#: The model behind each observed variable that this package has added to a graph.
EMBEDDED: WeakKeyDictionary[Variable, Embedded] = WeakKeyDictionary()


def shared_values(outputs: list[Any]) -> dict[Variable, Any]:
    """Give the current value of each shared variable of a graph, such as `pymc.Data`."""
    leaves = graph_inputs(outputs)
    return {x: x.get_value() for x in leaves if isinstance(x, SharedVariable)}


def to_pymc(model: ModelSpec, returns: Returns, recursion: str) -> pm.Model:
    """Implement `Model.to_pymc`."""
    with pm.Model(model=None) as graph:
        add_to(model, returns, None, None, recursion)
    return graph


@double_precision()
def add_to(
    model: ModelSpec,
    returns: Returns,
    params: Mapping[str, Any] | None,
    name: str | None,
    recursion: str,
) -> Variable:
    """Implement `Model.add_to`."""
    check_choice("recursion", recursion, ("kernel", "scan"))
    outer = pm.Model.get_context(error_if_none=False)
    if outer is None:
        raise ModelError(
            "add_to adds to the PyMC model that is open: call it in `with pm.Model():`."
        )
    if name is not None and not (isinstance(name, str) and name and "/" not in name):
        raise ModelError(
            f"name must be a word without a slash, such as 'stocks', and not {name!r}."
        )
    structure = Structure.of(_with_params(model, returns, params), returns)
    table = Table(structure, bayesian=True)
    context = structure.context(returns)
    guess = table.guess(context)
    table.warn_if_unconstrained()
    with pm.Model(name or "") as graph:
        _require_free_names(graph, table, params or {})
        renamed = _add_coords(graph, structure, returns, name)
        xp = KERNEL if recursion == "kernel" else SCAN
        known = Values(xp, {key: pt.as_tensor(value) for key, value in context.items()})
        p = add_priors(table, known, guess, renamed)
        for key, term in log_tilts(table.tilts, p).items():
            pm.Potential(f"{key}_prior", term)
        for part in structure.parts:
            constraints = acting_as(part, Constrained).log_wall(p, structure.layout)
            if isinstance(constraints, pt.TensorVariable):
                pm.Potential(f"{type(part).__name__}_wall", constraints)
        for key, entry in table.entries.items():
            if key in p and graph.name_for(key) not in graph.root.named_vars:
                dims = structure.visible(entry.dims)
                value = pt.as_tensor(p[key]).reshape(structure.shape(dims))
                pm.Deterministic(key, value, dims=[renamed[dim] for dim in dims] or None)
        observed = add_returns(table, p, returns, renamed)
        sampled = (x for x in table.free if not isinstance(x.parameter.prior, Given))
        variables = {graph[variable_name(free)]: free for free in sampled}
    EMBEDDED[observed] = Embedded(table, returns, context, p, variables)
    return observed


def _with_params(model: ModelSpec, returns: Returns, params: Any) -> ModelSpec:
    """Give the model in which numbers among `params` are fixed, and expressions are `Given`."""
    if params is None:
        return model
    if not isinstance(params, Mapping):
        raise ModelError(f"params must be a mapping from name to value, not {params!r}.")
    twice = sorted(params.keys() & {*model.priors, *model.fixed})
    if twice:
        raise ModelError(f"{listed(twice)}: the model has a prior or a fixed value for it already.")
    bare = Table(Structure.of(replace(model, priors={}, fixed={}), returns), bayesian=True)
    fixed = dict(model.fixed)
    priors = dict(model.priors)
    for name, value in params.items():
        if isinstance(value, Prior):
            raise ModelError(f"A Prior belongs in Model(priors=...), and not in params: {name}.")
        value = value.to_dict() if isinstance(value, pd.Series) and value.dtype == object else value
        pieces = value.values() if isinstance(value, Mapping) else np.ravel(_boxed(value))
        if any(isinstance(piece, Variable) for piece in pieces):
            priors[name] = Given(_expression(bare, name, value))
        else:
            fixed[name] = value
    return replace(model, priors=priors, fixed=fixed)


def _boxed(value: Any) -> np.ndarray:
    """Give the items of a list, or else the one value, as an array of objects."""
    items = value if isinstance(value, list | tuple) else [value]
    return np.fromiter(items, dtype=object)


def _expression(table: Table, name: str, value: Any) -> Variable:
    """Give a user's value as one tensor that broadcasts to the parameter's shape."""
    structure = table.structure
    dims = dims_of(table, name)
    if isinstance(value, Mapping):
        series = structure.layout.series
        if SERIES not in dims or set(value) != set(series):
            raise ModelError(
                f"A mapping of variables for {name} must hold every series that has one."
            )
        value = [value[label] for label in series]
    if isinstance(value, list | tuple):
        usable = (
            isinstance(x, Variable) or (isinstance(x, Real) and math.isfinite(x)) for x in value
        )
        if not all(usable) or len({np.ndim(x) for x in value}) > 1:
            raise ModelError(f"Each entry of {name} must be a scalar variable or a finite number.")
        value = pt.stack(value)
    tensor = pt.as_tensor(value)
    _check_sources(name, tensor, structure.layout.series)
    own = tuple(evaluate([tensor.shape], shared_values([tensor]))[0].tolist())
    shape = structure.shape(dims)
    if own and own not in (shape, structure.shape(structure.visible(dims)), (1,) * len(shape)):
        raise ModelError(f"{name} must be a scalar or have shape {shape}, and has shape {own}.")
    return pt.specify_shape(tensor, own)


def _check_sources(name: str, tensor: Variable, series: Sequence[Hashable]) -> None:
    """Refuse randomness that the graph does not sample, and series in another order."""
    graph = pm.modelcontext(None).root
    for x in ancestors([tensor], blockers=graph.basic_RVs):
        if x.owner and isinstance(x.owner.op, RNGConsumerOp) and x not in graph.basic_RVs:
            raise ModelError(
                f"{name} depends on a random variable that is not in this PyMC model. Make it "
                'here and with a name, as in pm.Gamma("tails", 4, 0.5), and not with .dist().'
            )
        for dim in graph.named_vars_to_dims.get(x.name, ()):
            labels = tuple(graph.coords.get(dim) or ())
            if set(labels) == set(series) and labels != tuple(series):
                raise ModelError(
                    f"{name} depends on {x.name}, whose dimension {dim!r} has the series in "
                    "another order than the returns' columns. Give both the same order."
                )


def _require_free_names(graph: pm.Model, table: Table, params: Mapping[str, Any]) -> None:
    """Refuse, before anything is added, to use a name that the graph has already."""
    names = ["returns", *table.entries]
    taken = [
        name
        for name in names
        if graph.name_for(name) in graph.root.named_vars
        and graph.root[graph.name_for(name)] is not params.get(name)
    ]
    if taken:
        raise ModelError(
            f"The PyMC model already has variables called {listed(map(graph.name_for, taken))}. "
            'Give add_to a name of its own, such as name="stocks".'
        )


def _add_coords(
    graph: pm.Model, structure: Structure, returns: Returns, name: str | None
) -> dict[str, str]:
    """Add the dimensions. One that the graph has with other labels gets the name as a prefix."""
    coords = {dim: structure.coords[dim] for dim in structure.visible(list(structure.coords))}
    renamed = {}
    for dim, labels in {**coords, TIME: storable(returns.frame.index)}.items():
        own = dim
        while own in graph.root.named_vars or (
            own in graph.coords and not _same(graph.coords[own], labels)
        ):
            own = f"{name or 'returns'}_{own}"
        if own not in graph.coords:
            graph.add_coord(own, labels)
        renamed[dim] = own
    return renamed


def _same(present: Any, labels: Any) -> bool:
    return present is not None and pd.Index(list(present)).equals(pd.Index(list(labels)))
