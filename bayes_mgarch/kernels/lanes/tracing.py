"""Turn a graph over all dates into scalar operations, of which some are repeated on each date.

The tape's lowering walks the graph on a short time axis. Each entry of a path carries its date
beside its slot. So a graph that moves values between dates, other than by a recursion or a sum, is
noticed, and is refused with `NotImplementedError`.
"""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.stepwise.recursion import StepKernel
from bayes_mgarch.kernels.tape.builder import Builder, Slots

#: The operand of one of these is a position: in the point, the constants, or a date's data.
INPUT, CONSTANT, DATA = "Input", "Constant", "Data"
#: A number that the graph holds. Its operand is that number.
LITERAL = "Literal"
#: A value that a recursion carries. Its operands are its first value, and its next one.
STATE = "State"
#: The sums over the dates of an operand, and of its logarithm.
TOTAL, LOG_TOTAL = "Total", "LogTotal"
_DATE = 2**32


class Node(NamedTuple):
    """An operation on earlier nodes. Its value is known once `stage` loops over dates have run."""

    rule: str
    operands: tuple[Any, ...]
    dated: bool = False
    stage: int = 0


class Tracer(Builder):
    """A builder whose slots are the positions of `nodes`. An operation is written only once."""

    def __init__(self, n_dates: int) -> None:
        super().__init__(long=sys.maxsize)
        self.nodes: list[Node] = []
        self._n_dates = n_dates
        self._dates = _DATE * np.arange(1, n_dates + 1)
        self._written: dict[Node, int] = {}
        self._counts = dict.fromkeys((INPUT, CONSTANT, DATA), 0)

    def _add(self, node: Node) -> int:
        if node not in self._written:
            self._written[node] = len(self.nodes)
            self.nodes.append(node)
        return self._written[node]

    def _literal(self, value: float) -> int:
        return self._add(Node(LITERAL, ("nan" if math.isnan(value) else value,)))

    def leaves(self, rule: str, shape: tuple[int, ...]) -> Slots:
        """Give the next entries of the point, the constants or the data, whose dates are added."""
        first = self._counts[rule]
        self._counts[rule] += math.prod(shape)
        nodes = (Node(rule, (k,), rule == DATA) for k in range(first, self._counts[rule]))
        index = np.array([self._add(node) for node in nodes], dtype=np.int64).reshape(shape)
        return self._path(index) if rule == DATA else Slots.at(index)

    def _path(self, index: np.ndarray) -> Slots:
        dated = np.array([self.nodes[k].dated for k in index.flat], bool).reshape(index.shape)
        return Slots.at(index[..., None] + dated[..., None] * self._dates)

    def _is_path(self, index: np.ndarray) -> bool:
        """Say whether the last axis is time, and refuse dates that are out of their place."""
        if index.shape[-1:] == (self._n_dates,):
            first = index[..., :1]
            if (index == first % _DATE + (first >= _DATE) * self._dates).all():
                return True
        if (index >= _DATE).any():
            raise NotImplementedError("The graph moves values between dates.")
        return False

    def on_one_date(self, path: Any) -> np.ndarray:
        """Give the nodes of a path, without its time axis."""
        index = self.slots(path).index
        if not self._is_path(index):
            raise NotImplementedError("The graph moves values between dates.")
        return index[..., 0] % _DATE

    def undated(self, value: Any) -> np.ndarray:
        """Give the nodes of an array that has no time axis."""
        index = self.slots(value).index
        if (index >= _DATE).any():
            raise NotImplementedError("The graph reads single dates.")
        return index

    def slots(self, value: Any) -> Slots:
        if isinstance(value, Slots):
            return value
        array = np.asarray(value, dtype=float)
        return Slots.at(np.reshape([self._literal(x) for x in array.ravel().tolist()], array.shape))

    def _is(self, slot: int, value: float) -> bool:
        return self.nodes[slot] == Node(LITERAL, (value,))

    def _operation(self, rule: str, *operands: int) -> int:
        """Write a rule, or something cheaper that has its value."""
        nodes = [self.nodes[k] for k in operands]
        dated = any(node.dated for node in nodes)
        write = self._operation
        a, b = operands[0], operands[-1]
        if rule == "Identity" or self._is(b, _NEUTRAL.get(rule, math.nan)):
            return a
        if rule in ("Add", "Mul") and self._is(a, _NEUTRAL[rule]):
            return b
        if rule == "Sub" and a == b and nodes[0].rule == LITERAL:
            return self._literal(0.0)
        if dated and rule == "TrueDiv" and not nodes[1].dated:
            return write("Mul", a, write("Reciprocal", b))
        if dated and rule == "Log" and nodes[0].rule == "Exp":
            return nodes[0].operands[0]
        if dated and rule == "Pow" and nodes[1].rule != LITERAL:  # The tape too assumes a ≥ 0.
            return write("Exp", write("Mul", b, write("Log", a)))
        return self._add(Node(rule, operands, dated, max(node.stage for node in nodes)))

    def elementwise(self, name: str, *values: Any) -> Slots:
        indices = np.broadcast_arrays(*(self.slots(value).index for value in values))
        along = all([self._is_path(index) for index in indices])
        if not along:
            indices = tuple(self.undated(Slots.at(index)) for index in indices)
        columns = [(index[..., 0] % _DATE if along else index) for index in indices]
        rows = zip(*(column.ravel().tolist() for column in columns), strict=True)
        found = np.array([self._operation(name, *row) for row in rows], dtype=np.int64)
        found = found.reshape(columns[0].shape)
        return self._path(found) if along else Slots.at(found)

    def _total(self, slot: int) -> int:
        """Sum a node over the dates. What is linear is done after the sum, and so only once."""
        rule, operands, dated, stage = self.nodes[slot]
        write = self._operation
        if not dated:
            return write("Mul", self._literal(float(self._n_dates)), slot)
        if rule in ("Add", "Sub", "Neg"):
            return write(rule, *map(self._total, operands))
        if rule == "Mul" and not all(self.nodes[k].dated for k in operands):
            return write(rule, *(self._total(k) if self.nodes[k].dated else k for k in operands))
        if rule == "Log":
            return self._add(Node(LOG_TOTAL, operands, False, stage + 1))
        return self._add(Node(TOTAL, (slot,), False, stage + 1))

    def reduce(self, name: str, value: Slots, axes: Sequence[int]) -> Slots:
        last = len(value.shape) - 1
        if name == "Add" and last in axes and self._is_path(value.index):
            index = self.on_one_date(value)
            value = Slots.at(np.reshape([self._total(k) for k in index.flat], index.shape))
            axes = [axis for axis in axes if axis != last]
        return super().reduce(name, value, axes)

    def kernel(self, kernel: Kernel, values: Sequence[Any]) -> list[Slots]:
        """Write out the step of a recursion. No other kernel can be traced."""
        if not isinstance(kernel, StepKernel):
            raise NotImplementedError(f"The kernel {kernel.name} takes one point at a time.")
        step = kernel.step
        constants, first = (self.undated(value).tolist() for value in values[:2])
        data = self.on_one_date(values[2]).tolist()
        stage = max(self.nodes[k].stage for k in (*constants, *first, *data))
        states = range(len(self.nodes), len(self.nodes) + len(first))
        self.nodes += [Node(STATE, (), True, stage)] * len(first)
        known = dict(enumerate([*constants, *states, *data]))
        known |= {slot: self._literal(value) for slot, value in step.literals}
        for phase in step.phases:
            for rule, result, operands in phase:
                known[result] = self._operation(rule, *(known[k] for k in operands))
        for state, start, following in zip(states, first, step.following, strict=True):
            self.nodes[state] = Node(STATE, (start, known[following]), True, stage)
        return [self._path(np.array([known[k] for k in step.current])), Slots(())]

    def python(self, function: Callable[..., Any], values: Sequence[Any]) -> Slots:
        raise NotImplementedError("A Python function takes one point at a time.")


#: The second operand with which each rule gives its first.
_NEUTRAL = {"Add": 0.0, "Sub": 0.0, "Mul": 1.0, "TrueDiv": 1.0}
