"""A model as a PyMC model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, check_choice
from bayes_mgarch.graph.free import Free
from bayes_mgarch.graph.placeholders import input_paths
from bayes_mgarch.graph.processes import process_of
from bayes_mgarch.graph.simulation import draw_paths
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.table import Table
from bayes_mgarch.kernels.tape import evaluate
from bayes_mgarch.parts.arrays import KERNEL, NUMPY, SCAN, Array, Values
from bayes_mgarch.parts.base import Sample
from bayes_mgarch.parts.parameters import SERIES, TIME, base_name, resolve
from bayes_mgarch.parts.prior import random_variable
from bayes_mgarch.parts.protocols import Constrained, acting_as
from bayes_mgarch.spec import ModelSpec


def variable_name(free: Free) -> str:
    """Name a parameter's PyMC variable. If some entries are fixed, it holds only the free ones."""
    return free.name if free.mask.all() else f"{free.name}_free"


def variable_shape(structure: Structure, free: Free) -> tuple[int, ...]:
    """Give the shape of that variable."""
    return (
        structure.shape(structure.visible(free.parameter.dims)) if free.mask.all() else (free.size,)
    )


def add_priors(table: Table, p: Values, initial: Values | None = None) -> Values:
    """Add a variable for each free parameter to the current PyMC model, and assemble the table."""
    structure = table.structure

    def supply(free: Free, p: Values) -> Array:
        dims = structure.visible(free.parameter.dims)
        shape = variable_shape(structure, free)

        def select(value: Any) -> Any:
            try:
                chosen = free.select(value)
            except ValueError:
                raise ModelError(
                    f"The arguments of {free.name}'s prior must be numbers or have shape {shape}."
                ) from None
            return chosen if np.ndim(chosen) == 0 or len(shape) == 1 else chosen.reshape(shape)

        options: dict[str, Any] = {
            "shape": shape,
            "dims": dims if free.mask.all() and dims else None,
        }
        prior = resolve(free.parameter.prior, p)
        if initial is not None and base_name(free.name) in structure.model.priors:
            options["initval"] = _initial_value(prior, select(initial[free.name]))
        variable = random_variable(variable_name(free), prior, free.bounds(p), select, **options)
        return variable if variable.ndim == 1 else variable.reshape((free.size,))

    return table.assemble(p, supply)


def _initial_value(prior: Any, guess: np.ndarray) -> np.ndarray | None:
    """Start at the guess if the prior allows it: a vague prior's own centre may be explosive."""
    try:
        base = getattr(pm, prior.distribution).dist(**prior.arguments)
        return guess if np.isfinite(evaluate([pm.logp(base, guess)], {})[0]).all() else None
    except (TypeError, ValueError):
        return None


def new_pymc_model(structure: Structure, **coords: Any) -> pm.Model:
    """Make an empty PyMC model with a structure's dimensions."""
    seen = structure.visible(list(structure.coords))
    return pm.Model(coords={**{dim: structure.coords[dim] for dim in seen}, **coords}, model=None)


def to_pymc(model: ModelSpec, returns: Returns, recursion: str) -> pm.Model:
    """Implement `Model.to_pymc`."""
    check_choice("recursion", recursion, ("kernel", "scan"))
    structure = Structure.of(model, returns)
    table = Table(structure, bayesian=True)
    context = structure.context(returns)
    xp = KERNEL if recursion == "kernel" else SCAN
    with new_pymc_model(structure, **{TIME: returns.frame.index}) as pymc_model:
        known = Values(xp, {name: pt.as_tensor(value) for name, value in context.items()})
        p = add_priors(table, known, table.guess(context))
        for part in structure.parts:
            constraints = acting_as(part, Constrained).log_wall(p, structure.layout)
            if isinstance(constraints, pt.TensorVariable):
                pm.Potential(f"{type(part).__name__}_wall", constraints)
        for name, entry in table.entries.items():
            if name in p and name not in pymc_model.named_vars:
                dims = structure.visible(entry.dims)
                pm.Deterministic(name, p[name].reshape(structure.shape(dims)), dims=dims or None)
        _add_returns(table, p, returns)
    return pymc_model


def _add_returns(table: Table, p: Values, returns: Returns) -> None:
    """Add the observed variable. Its log density has one entry for each date."""
    structure = table.structure
    frame = returns.frame
    names = [name for name in table.entries if name in p]
    shapes = [structure.shape(table.entries[name].dims) for name in names]
    context = structure.context(returns)
    inputs = input_paths(structure, returns, len(frame))
    read = {name: pt.as_tensor(inputs[name]) for name in structure.inputs}
    sample = Sample(structure.n, structure.model.start, read)
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])

    def unpack(xp: Any, flat: Array) -> Values:
        pieces = zip(names, [0, *ends], ends, shapes, strict=False)
        values = {name: flat[a:b].reshape(shape) for name, a, b, shape in pieces}
        known = {name: xp.asarray(value) for name, value in context.items()}
        return structure.with_constants(Values(xp, {**known, **values}))

    def filtered(flat: Array, value: Array) -> Any:
        path = pt.specify_shape(value.T if returns.labelled else value[None], (structure.n, None))
        return process_of(structure).filter(unpack(p.xp, flat.ravel()), path, sample)

    observed = frame.to_numpy() if returns.labelled else frame.to_numpy()[:, 0]
    flat = pt.dvector()
    on_data = filtered(flat, pt.as_tensor(observed)).values if table.targets else {}

    def random(values: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        q = unpack(NUMPY, values.ravel())
        for target in table.targets:
            q[target.name] = evaluate([on_data[target.name]], {flat: values.ravel()})[0]
        start = structure.model.start
        first = context["scale"] ** 2 if isinstance(start, str) else np.full(structure.n, start)
        return draw_paths(structure, q, first, inputs, len(frame), rng).reshape(observed.shape)

    joined = pt.concatenate([p[name].ravel() for name in names])
    for target in table.targets:
        value = filtered(joined, pt.as_tensor(observed)).values[target.name]
        pm.Deterministic(target.name, value, dims=structure.visible(target.dims))
    _observe(joined, lambda value, flat: filtered(flat, value).log_likelihood, random, observed)


def _observe(
    joined: Array, logp: Callable[..., Array], random: Callable[..., Any], observed: np.ndarray
) -> None:
    several = observed.ndim == 2
    # The second argument only tells PyTensor the number of series.
    pm.CustomDist(
        "returns",
        joined,
        np.zeros(observed.shape[1:]),
        logp=lambda value, flat, _: logp(value, flat),
        random=lambda flat, _, rng, size: random(flat, rng, size),
        signature="(k),(n)->(n)" if several else "(k),()->()",
        # PyMC would impute the gaps of an array, but leaves those of a constant as they are.
        observed=pt.as_tensor(observed) if np.isnan(observed).any() else observed,
        dims=(TIME, SERIES) if several else (TIME,),
    )
