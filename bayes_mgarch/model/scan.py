"""A recursion's path and its whitening in plain PyTensor. This is the definition of a model."""

import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs

from bayes_mgarch.parts.arrays import Array, Values, among, diagonal, unit_diagonal
from bayes_mgarch.parts.base import Recursion, Sample, State
from bayes_mgarch.parts.gaps import Gaps
from bayes_mgarch.parts.sample import PRESENT, VARIANCE, VARIANCES


def path(part: Recursion, p: Values, state: State, observed: Array, sample: Sample) -> Array:
    """Give `part.current` on every date by `pytensor.scan`, with time as the last axis."""
    names = *part.inputs(), *(sample.inputs.keys() & {VARIANCES})
    inputs = {name: sample.inputs[name].T for name in names}
    if sample.gaps is not None and state:
        inputs[PRESENT] = sample.gaps.present.T
    held = {name: sample.inputs[name] for name in sample.inputs.keys() & {VARIANCE}}
    if not state and not inputs:
        return part.current(p, state, held)[..., None]
    # Copies are distinct variables, which scan needs, and keep the priors out of the loop.
    constants = {name: pt.as_tensor(value).copy() for name, value in p.items()}

    def body(seen: Array, *rest: Array) -> list[Array]:
        x = held | dict(zip(inputs, rest, strict=False))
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
    trial = [
        variable.type() for variable in (*(x[0] for x in sequences), *state, *constants.values())
    ]
    read = set(graph_inputs(body(*trial)))
    pairs = zip(constants.items(), trial[-len(constants) :], strict=True)
    constants = {
        name: constant for (name, constant), copy in pairs if copy in read or name == "scale"
    }
    results = pytensor.scan(
        body,
        sequences=sequences,
        outputs_info=[None, *state],
        non_sequences=list(constants.values()),
        return_updates=False,
    )
    return pt.moveaxis(results[0] if state else results, 0, -1)


def whiten(matrix: Array, z: Array, gaps: Gaps | None = None) -> tuple[Array, Array]:
    """Give L_t⁻¹ z_t and ln det L_t, where L_t L_t' is `matrix` scaled to a unit diagonal.

    With `gaps`, the matrix is that of the series that have a return.
    """
    correlations = unit_diagonal(pt.moveaxis(matrix, -1, 0))
    if gaps is not None:
        correlations = among(correlations, gaps.present.T, gaps.n)
    factor = pt.linalg.cholesky(correlations)
    w = pt.linalg.solve_triangular(factor, z.T, lower=True, b_ndim=1)
    return w.T, pt.log(diagonal(factor)).sum(axis=-1)
