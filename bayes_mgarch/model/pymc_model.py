"""A model's priors as PyMC variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.kernels.tape import evaluate
from bayes_mgarch.model.free import Free
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.parameters import base_name, resolve
from bayes_mgarch.parts.prior import Given, is_symbolic, random_variable


def variable_name(free: Free) -> str:
    """Name a parameter's PyMC variable. If some entries are fixed, it holds only the free ones."""
    return free.name if free.mask.all() else f"{free.name}_free"


def variable_shape(structure: Structure, free: Free) -> tuple[int, ...]:
    """Give the shape of that variable."""
    return (
        structure.shape(structure.visible(free.parameter.dims)) if free.mask.all() else (free.size,)
    )


def add_priors(
    table: Table, p: Values, initial: Values | None = None, renamed: Mapping[str, str] | None = None
) -> Values:
    """Add a variable for each free parameter to the current PyMC model, and assemble the table.

    `renamed` gives the name that a dimension has in that model, if it differs.
    """
    structure = table.structure

    def supply(free: Free, p: Values) -> Array:
        prior = resolve(free.parameter.prior, p)
        if isinstance(prior, Given):
            return _given(free, prior.value, p)
        dims = tuple((renamed or {}).get(x, x) for x in structure.visible(free.parameter.dims))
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
        stated = structure.model.priors.get(base_name(free.name))
        if initial is not None and stated is not None and not is_symbolic(stated):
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


def _given(free: Free, value: Any, p: Values) -> Array:
    """Give a user's expression as a parameter. Outside the domain, the density is zero."""
    whole = pt.broadcast_to(pt.as_tensor(value).astype("float64"), free.fixed.shape)
    flat = whole.ravel()[np.flatnonzero(free.mask)]
    lower, upper = map(free.select, free.bounds(p))
    closed = free.parameter.closed
    inside = (flat >= lower) & (flat <= upper) if closed else (flat > lower) & (flat < upper)
    pm.Potential(f"{free.name}_domain", pt.switch(inside.all(), 0.0, -np.inf))
    return pt.specify_shape(flat, (free.size,))


def new_pymc_model(structure: Structure) -> pm.Model:
    """Make an empty PyMC model with a structure's dimensions."""
    seen = structure.visible(list(structure.coords))
    return pm.Model(coords={dim: structure.coords[dim] for dim in seen}, model=None)
