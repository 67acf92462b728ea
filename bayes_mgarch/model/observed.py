"""The returns as an observed PyMC variable."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.kernels.by_date import ByDate
from bayes_mgarch.kernels.tape import evaluate
from bayes_mgarch.model.placeholders import constant_sample, input_paths
from bayes_mgarch.model.process import Process
from bayes_mgarch.model.simulation import draw_paths
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.arrays import NUMPY, Array, Values
from bayes_mgarch.parts.parameters import SERIES, TIME


def add_returns(table: Table, p: Values, returns: Returns, renamed: Mapping[str, str]) -> Any:
    """Add the observed variable. Its log density has one entry for each date."""
    structure = table.structure
    frame = returns.frame
    names = [name for name in table.entries if name in p]
    shapes = [structure.shape(table.entries[name].dims) for name in names]
    context = structure.context(returns)
    inputs = input_paths(structure, returns, len(frame))
    sample = constant_sample(structure, inputs)
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])

    def unpack(xp: Any, flat: Array) -> Values:
        pieces = zip(names, [0, *ends], ends, shapes, strict=False)
        values = {name: flat[a:b].reshape(shape) for name, a, b, shape in pieces}
        known = {name: xp.asarray(value) for name, value in context.items()}
        return structure.with_constants(Values(xp, {**known, **values}))

    def filtered(flat: Array, value: Array) -> Any:
        path = pt.specify_shape(value.T if returns.labelled else value[None], (structure.n, None))
        return Process(structure).filter(unpack(p.xp, flat.ravel()), path, sample)

    observed = frame.to_numpy() if returns.labelled else frame.to_numpy()[:, 0]
    flat = pt.dvector()
    on_data = filtered(flat, pt.as_tensor(observed)).values if table.targets else {}

    def random(values: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        q = unpack(NUMPY, values.ravel())
        for target in table.targets:
            q[target.name] = evaluate([on_data[target.name]], {flat: values.ravel()})[0]
        start = structure.model.start
        first = context["scale"] ** 2 if isinstance(start, str) else np.full(structure.n, start)
        paths = draw_paths(structure, q, first, inputs, len(frame), rng, returns.links)
        return paths.reshape(observed.shape)

    joined = pt.concatenate([p[name].ravel() for name in names])
    for target in table.targets:
        value = filtered(joined, pt.as_tensor(observed)).values[target.name]
        pm.Deterministic(
            target.name, value, dims=[renamed[x] for x in structure.visible(target.dims)]
        )

    def logp(value: Array, flat: Array) -> Array:
        found = filtered(flat, value)
        # An exploding variance gives NaN, where samplers need a density of zero.
        both = (pt.switch(pt.isnan(x), -np.inf, x) for x in (found.log_likelihood, found.total))
        return ByDate()(*both)

    dims = [renamed[dim] for dim in structure.visible((TIME, SERIES))]
    return _observe(joined, logp, random, observed, dims)


def _observe(
    joined: Array,
    logp: Callable[..., Array],
    random: Callable[..., Any],
    observed: np.ndarray,
    dims: list[str],
) -> Any:
    several = observed.ndim == 2
    # The second argument only tells PyTensor the number of series.
    return pm.CustomDist(
        "returns",
        joined,
        np.zeros(observed.shape[1:]),
        logp=lambda value, flat, _: logp(value, flat),
        random=lambda flat, _, rng, size: random(flat, rng, size),
        signature="(k),(n)->(n)" if several else "(k),()->()",
        # PyMC would impute the gaps of an array, but leaves those of a constant as they are.
        observed=pt.as_tensor(observed) if np.isnan(observed).any() else observed,
        dims=dims,
    )
