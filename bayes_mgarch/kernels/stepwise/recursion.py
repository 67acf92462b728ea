"""Turn the graph of one step into a kernel that runs it over all dates."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.basic import infer_static_shape

from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import call, compile_function
from bayes_mgarch.kernels.stepwise.loop import (
    CONSTANTS,
    DATA,
    FIRST_STATE,
    N_DATES,
    OUTPUT,
    SIGNATURE,
    STORED,
    TABLE_LENGTH,
    Machine,
    Step,
)
from bayes_mgarch.kernels.tape.lowering import unroll

#: A step. It takes the constants, the state and one date's data, and gives that date's output, as
#: a vector, and the next state.
Body = Callable[[dict[str, Any], tuple[Any, ...], Any], tuple[Any, Sequence[Any]]]

_machine = cache(Machine)

# Under PyTensor's numba backend the arrays are copied to one block, as the machine code expects.
# The arguments follow `SIGNATURE`, and the table says where each array starts in the block.
_TABLE = f"""
    table = np.zeros({TABLE_LENGTH}, np.int64)
    table[{CONSTANTS}] = 0
    table[{FIRST_STATE}] = constants.size
    table[{DATA}] = table[{FIRST_STATE}] + state.size
    table[{OUTPUT}] = table[{DATA}] + data.size
    table[{STORED}] = table[{OUTPUT}] + output.size
    table[{N_DATES}] = data.shape[1]
"""
_FORWARD = f"""
def run(constants, state, data, length, output, stored):
    {_TABLE}
    memory = np.concatenate((constants, state, data.ravel(), np.empty(output.size + stored.size)))
    call({{address}}, np.int64(memory.ctypes.data), 0, np.int64(table.ctypes.data))
    output.ravel()[:] = memory[table[{OUTPUT}] : table[{STORED}]]
    stored.ravel()[:] = memory[table[{STORED}] :]
"""
_BACKWARD = f"""
def run(
    constants, state, data, length, output, stored,
    d_output, d_stored,
    d_constants, d_state, d_data, d_length,
):
    {_TABLE}
    memory = np.concatenate((constants, state, data.ravel(), output.ravel(), stored.ravel()))
    d_memory = np.concatenate((np.zeros(table[{OUTPUT}]), d_output.ravel()))
    values = np.int64(memory.ctypes.data)
    adjoints = np.int64(d_memory.ctypes.data)
    call({{address}}, values, adjoints, np.int64(table.ctypes.data))
    d_constants[:] = d_memory[: table[{FIRST_STATE}]]
    d_state[:] = d_memory[table[{FIRST_STATE}] : table[{DATA}]]
    d_data.ravel()[:] = d_memory[table[{DATA}] : table[{OUTPUT}]]
    return memory[0]  # This use stops numba from freeing the block before the call.
"""


@dataclass(frozen=True, eq=False)
class _StepKernel(Kernel):
    step: Any = None

    @property
    def key(self) -> None:
        return None  # The code's address differs between processes, so it cannot be cached on disk.

    @property
    def differentiable(self) -> bool:
        return True

    def entry(self, adjoint: bool) -> Any:
        return _machine(self.step, adjoint)

    def loop(self, adjoint: bool) -> Any:
        source = (_BACKWARD if adjoint else _FORWARD).format(address=self.entry(adjoint).address)
        return compile_function(source, {"np": np, "call": call})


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
    name = "step_" + hashlib.sha256(repr(step).encode()).hexdigest()[:16]
    kernel = _StepKernel(name, SIGNATURE, None, scratch=1, step=step)
    padded = [*state, pt.zeros(len(step.stored) - len(step.following))]
    flat_constants = pt.concatenate([outer[constant].ravel() for constant in used])
    flat_state = pt.concatenate([part.ravel() for part in padded])
    path, _ = kernel(flat_constants, flat_state, data, np.zeros(len(output)))
    return path
