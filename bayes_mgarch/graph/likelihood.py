"""The likelihood as a PyTensor graph, through kernels or through `pytensor.scan`."""

from dataclasses import dataclass

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.kernels.density import standardise
from bayes_mgarch.parts.arrays import (
    KERNEL,
    Array,
    Context,
    Values,
    diagonal,
    packed_index,
    unit_diagonal,
)
from bayes_mgarch.parts.base import ELAPSED, Correlation, Recursion, Sample, State


@dataclass(frozen=True)
class Filtered:
    """What a model makes of its data. Paths are series by dates.

    Attributes
    ----------
    values
        The parameters, with the targets that were computed from the data.
    starts
        The first state of each recursion.
    residual, variance, z, white
        e_t, h_t, z_t and w_t = L_t⁻¹ z_t.
    matrix
        R_t up to its diagonal: packed, on the kernel path. None for one series.
    log_likelihood, total
        The joint log density of each date, given the past, and a faster way to its sum.
    """

    values: Values
    starts: list[State]
    residual: Array
    variance: Array
    z: Array
    white: Array
    matrix: Array | None
    log_likelihood: Array
    total: Array


def filter_returns(structure: Structure, p: Values, returns: Array, sample: Sample) -> Filtered:
    """Run the recursions over `returns`. The namespace of `p` decides how."""
    model, fast = structure.model, p.xp is KERNEL
    p, starts = Values(p.xp, p), []

    def run(part: Recursion, observed: Array) -> Array:
        p.update({**part.targets(p, observed, sample), **p})
        starts.append(part.start(p, observed, sample))
        return (part.path if fast else _scan(part))(p, starts[-1], observed, sample)

    e = returns - run(model.mean, returns)
    h = run(model.variance, e)
    matrix = None
    if model.variance.whole:
        places = np.arange(structure.n)
        h, matrix = h[np.diag(packed_index(structure.n))] if fast else h[places, places], h
    z, log_scales = model.variance.standardise(p, e, h, along=True)
    log_scale, total = log_scales.sum(axis=0), log_scales.sum(axis=-1).sum()
    if fast and not model.variance.positive:
        z, totals, _ = standardise(e, h)
        total = totals.sum()
    w, correlation = z, structure.correlation
    if correlation is not None:
        matrix = run(correlation, z)
    if matrix is not None:
        whiten = (correlation or Correlation()).whiten
        w, log_root = whiten(p, matrix, z, sample) if fast else _whiten(matrix, z)
        log_scale = log_scale + log_root
        total = total + (log_root.sum() if log_root.ndim else log_root * z.shape[-1])
    by_date = model.errors.log_density(p, w, structure.n) - log_scale
    total = model.errors.total_log_density(p, w, structure.n) - total if fast else by_date.sum()
    return Filtered(p, starts, e, h, z, w, matrix, by_date, total)


def _scan(part: Recursion) -> Array:
    def path(p: Values, state: State, observed: Array, sample: Sample) -> Array:
        inputs = {name: sample.inputs[name] for name in part.inputs()}
        if not state and not inputs:
            return part.current(p, state, {})[..., None]
        # Copies are distinct variables, which scan needs, and keep the priors out of the loop.
        constants = {name: pt.as_tensor(value).copy() for name, value in p.items()}

        def body(seen: Array, *rest: Array) -> list[Array]:
            x = dict(zip(inputs, rest, strict=False))
            before = rest[len(inputs) : len(inputs) + len(state)]
            passed = zip(constants, rest[len(inputs) + len(state) :], strict=True)
            inner = Values(p.xp, {**p, **dict(passed)})
            current = part.current(inner, before, x)
            after = part.step(inner, before, current, seen, x)
            return [
                current.copy(),
                *(a.type.filter_variable(b.copy()) for a, b in zip(before, after, strict=True)),
            ]

        # Scan carries a gradient for every constant, so it gets only those that the step reads.
        sequences = [observed.T, *inputs.values()]
        trial = [each.type() for each in (*(x[0] for x in sequences), *state, *constants.values())]
        read = set(graph_inputs(body(*trial)))
        pairs = zip(constants.items(), trial[-len(constants) :], strict=True)
        constants = {name: each for (name, each), copy in pairs if copy in read or name == "scale"}
        results = pytensor.scan(
            body,
            sequences=sequences,
            outputs_info=[None, *state],
            non_sequences=list(constants.values()),
            return_updates=False,
        )
        return pt.moveaxis(results[0] if state else results, 0, -1)

    return path


def _whiten(matrix: Array, z: Array) -> tuple[Array, Array]:
    factor = pt.linalg.cholesky(unit_diagonal(pt.moveaxis(matrix, -1, 0)))
    w = pt.linalg.solve_triangular(factor, z.T, lower=True, b_ndim=1)
    return w.T, pt.log(diagonal(factor)).sum(axis=-1)


def input_paths(structure: Structure, returns: Returns, n_fitted: int) -> dict[str, np.ndarray]:
    """Give the path of each input that the model reads."""
    elapsed = np.minimum(np.arange(1, len(returns.frame) + 1) / n_fitted, 1.0)
    paths = {ELAPSED: elapsed, **({} if returns.regressors is None else returns.regressors)}
    return {name: np.asarray(paths[name]) for name in structure.inputs}


class Placeholders:
    """Symbolic data, so that one graph serves returns of any length and scale."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self.returns = pt.tensor("returns", shape=(structure.n, None))
        self.context = {k: pt.tensor(k, shape=v.shape) for k, v in structure.context().items()}
        inputs = {name: pt.dvector(name) for name in structure.inputs}
        self.sample = Sample(structure.n, structure.model.start, inputs, pt.lscalar("n_fitted"))

    def bind(self, returns: Returns, context: Context, n_fitted: int | None = None) -> dict:
        """Give the value of each placeholder."""
        n_fitted = n_fitted or len(returns.frame)
        paths = input_paths(self._structure, returns, n_fitted)
        return {
            self.returns: returns.values,
            **{variable: context[name] for name, variable in self.context.items()},
            self.sample.n_fitted: np.array(n_fitted),
            **{variable: paths[name] for name, variable in self.sample.inputs.items()},
        }
