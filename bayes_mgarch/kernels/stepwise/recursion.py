"""Turn the graph of one step into a kernel that runs it over all dates."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.basic import infer_static_shape

from bayes_mgarch.kernels.stepwise import loop, segments
from bayes_mgarch.kernels.stepwise.step import Step
from bayes_mgarch.kernels.tape.lowering import unroll
from bayes_mgarch.kernels.vectors.kernel import VectorKernel

#: A step. It takes the constants, the state and one date's data, and gives that date's output, as
#: a vector, and the next state.
Body = Callable[[dict[str, Any], tuple[Any, ...], Any], tuple[Any, Sequence[Any]]]

#: The constants, the first state, the data, and three inputs that only give the results' lengths.
_SIGNATURE = "(c),(s),(k,t),(o),(r),(v)->(o,t),(r,v)"


@dataclass(frozen=True, eq=False)
class StepKernel(VectorKernel):
    """The kernel that runs `step` over all dates."""

    step: Step = field(kw_only=True)


@cache
def _kernel(step: Step) -> StepKernel:
    name = "step_" + hashlib.sha256(repr(step).encode()).hexdigest()[:16]
    loops = segments if segments.suits(step) else loop
    directions = partial(loops.forward, step), partial(loops.backward, step)
    return StepKernel(name, _SIGNATURE, *directions, scratch=1, step=step)


def _shape(x: Any) -> tuple[int, ...]:
    return x.type.shape if None not in x.type.shape else infer_static_shape(tuple(x.shape))[1]


def recursion(body: Body, constants: Mapping[str, Any], state: Sequence[Any], data: Any) -> Any:
    """Give the output of `body` on every date. `data` and the result have time as the last axis."""
    outer = {name: pt.as_tensor(value) for name, value in constants.items()}
    inner = {name: pt.tensor(name, shape=variable.type.shape) for name, variable in outer.items()}
    before = tuple(pt.tensor(shape=_shape(variable)) for variable in state)
    date = pt.tensor(shape=_shape(data[:, 0]))
    current, after = body(inner, before, date)
    following = [
        pt.broadcast_to(new, old.type.shape) for new, old in zip(after, before, strict=True)
    ]
    needed = set(graph_inputs([current, *following]))
    used = [name for name, variable in inner.items() if variable in needed]
    shapes = {inner[name]: _shape(outer[name]) for name in used}
    n_constants = sum(map(math.prod, shapes.values()))
    shapes |= {variable: variable.type.shape for variable in (*before, date)}
    code, literals, (output, *rest) = unroll(shapes, [current, *following])
    step = Step(code, literals, n_constants, date.type.shape[0], output, sum(rest, ()))
    flat_constants = pt.concatenate([outer[constant].ravel() for constant in used])
    flat_state = pt.concatenate([part.ravel() for part in state])
    rows = data.shape[1]
    columns = len(step.stored)
    if segments.suits(step):
        rows = segments.n_rows(rows)
        columns = segments.n_columns(step)
    lengths = np.zeros(len(output)), pt.zeros(rows), np.zeros(columns)
    path, _ = _kernel(step)(flat_constants, flat_state, data, *lengths)
    return path
