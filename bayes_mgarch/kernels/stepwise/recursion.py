"""From the graph of a step to its kernel in a graph."""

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
from bayes_mgarch.kernels.stepwise.loop import Machine, Step
from bayes_mgarch.kernels.tape.lowering import unroll

#: Gives one date's output, as a vector, and the next state from the constants, state and data.
Body = Callable[[dict[str, Any], tuple[Any, ...], Any], tuple[Any, Sequence[Any]]]

_machine = cache(Machine)

# Under PyTensor's numba backend the arrays are copied to one block, as the machine code expects.
_FORWARD = """
def run(c, s, x, o, y, states):
    memory = np.concatenate((c, s, x.ravel(), np.empty(y.size + states.size)))
    a, b = c.size + s.size, c.size + s.size + x.size
    table = np.array([0, c.size, a, 0, b, b + y.size, 0, 0, 0, x.shape[1]])
    call({address}, np.int64(memory.ctypes.data), 0, np.int64(table.ctypes.data))
    y.ravel()[:] = memory[table[4] : table[5]]
    states.ravel()[:] = memory[table[5] :]
"""
_BACKWARD = """
def run(c, s, x, o, y, states, d_y, d_states, d_c, d_s, d_x, d_o):
    memory = np.concatenate((c, s, x.ravel(), y.ravel(), states.ravel()))
    a, b = c.size + s.size, c.size + s.size + x.size
    d = np.concatenate((np.zeros(b), d_y.ravel()))
    table = np.array([0, c.size, a, 0, b, b + y.size, 0, 0, 0, x.shape[1]])
    values, adjoints = np.int64(memory.ctypes.data), np.int64(d.ctypes.data)
    call({address}, values, adjoints, np.int64(table.ctypes.data))
    d_c[:], d_s[:] = d[: table[1]], d[table[1] : a]
    d_x.ravel()[:] = d[a:b]
    return memory[0]  # Keeps the block alive.
"""


@dataclass(frozen=True, eq=False)
class _StepKernel(Kernel):
    step: Any = None

    @property
    def key(self) -> None:
        return None  # The code's address differs between processes.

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
    outer = {name: pt.as_tensor(each) for name, each in constants.items()}
    inner = {name: pt.tensor(name, shape=each.type.shape) for name, each in outer.items()}
    before = tuple(pt.tensor(shape=_shape(each)) for each in state)
    date = pt.tensor(shape=_shape(data[:, 0]))
    current, after = body(inner, before, date)
    following = [pt.broadcast_to(x, y.type.shape) for x, y in zip(after, before, strict=True)]
    needed = set(graph_inputs([current, *following]))
    used = [name for name, each in inner.items() if each in needed]
    shapes = {inner[name]: _shape(outer[name]) for name in used}
    n_constants = sum(map(math.prod, shapes.values()))
    shapes |= {each: each.type.shape for each in (*before, date)}
    code, literals, (output, *rest) = unroll(shapes, [current, *following])
    step = Step(code, literals, n_constants, date.type.shape[0], output, sum(rest, ()))
    name = "step_" + hashlib.sha256(repr(step).encode()).hexdigest()[:16]
    kernel = _StepKernel(name, "(c),(s),(k,t),(o)->(o,t),(t,s)", None, scratch=1, step=step)
    padded = [*state, pt.zeros(len(step.stored) - len(step.following))]
    joined = (
        pt.concatenate([x.ravel() for x in each]) for each in ([outer[x] for x in used], padded)
    )
    return kernel(*joined, data, np.zeros(len(output)))[0]
