"""A finished tape, called from Python."""

import ctypes
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_mgarch.kernels.tape.builder import Builder, address_of
from bayes_mgarch.kernels.tape.layout import (
    ARGUMENTS_ADDRESS,
    BACKWARD_ADDRESS,
    END_OF_RANGES,
    FORWARD_ADDRESS,
    HEADER_CODE_ADDRESS,
    HEADER_N_INSTRUCTIONS,
    HEADER_RANGES,
    HEADER_RESULT_SLOT,
    INSTRUCTION_LENGTH,
    OPCODE,
)
from bayes_mgarch.kernels.tape.machine import Batch, batch, interpreter
from bayes_mgarch.kernels.tape.rules import CALL

_linking = threading.Lock()
#: `map` returns to Python after computing about this many values, so that Ctrl-C is soon noticed.
_SLOTS_PER_CALL = 2**24


def aligned_zeros(size: int) -> np.ndarray:
    """Allocate zeros that start on a cache line, which holds eight doubles."""
    raw = np.zeros(size + 8)
    skip = -raw.ctypes.data // 8 % 8
    return raw[skip : skip + size]


class _Memory(NamedTuple):
    """One thread's values and adjoints, its views of the outputs, and the arguments of a pass."""

    values: np.ndarray
    adjoints: np.ndarray
    outputs: list[np.ndarray]
    arguments: tuple[int, int, Any]


class Program:
    """A function of one flat vector.

    Each thread that calls it has memory of its own.

    Parameters
    ----------
    builder
        The builder that collected the instructions.
    n_inputs
        The length of the input vector, which occupies the first slots.
    outputs
        The first slot and the shape of each output.
    """

    def __init__(
        self, builder: Builder, n_inputs: int, outputs: Sequence[tuple[int, tuple[int, ...]]]
    ) -> None:
        self.n_inputs = n_inputs
        self.size = builder.size
        self.result_slot, _ = outputs[0]
        self._constants = builder.constants
        self._calls = builder.calls
        no_code = np.zeros((0, INSTRUCTION_LENGTH), dtype=np.int64)
        self._code = np.concatenate([no_code, *builder.blocks])
        self._call_rows = np.flatnonzero(self._code[:, OPCODE] == CALL)
        tables = [call.arguments.ctypes.data for call in self._calls]
        self._code[self._call_rows, ARGUMENTS_ADDRESS] = tables
        self.header = self._new_header(builder.inert)
        self._linked: dict[bool, list[object]] = {}
        self._passes: dict[bool, Callable[..., None]] = {}
        self._spans = outputs
        self._threads = threading.local()

    def _new_header(self, inert: Sequence[tuple[int, int]]) -> np.ndarray:
        """Build the header. The adjoints to clear are those between the `inert` ranges."""
        ranges = [0, *(edge for stretch in inert for edge in stretch), self.size, END_OF_RANGES]
        header = np.empty(HEADER_RANGES + len(ranges), dtype=np.int64)
        header[HEADER_N_INSTRUCTIONS] = len(self._code)
        header[HEADER_CODE_ADDRESS] = self._code.ctypes.data
        header[HEADER_RESULT_SLOT] = self.result_slot
        header[HEADER_RANGES:] = ranges
        return header

    def new_memory(self) -> tuple[np.ndarray, np.ndarray]:
        """Allocate the values, with the constants in place, and the adjoints."""
        values = aligned_zeros(self.size)
        adjoints = aligned_zeros(self.size)
        for start, constant in self._constants:
            values[start : start + constant.size] = constant
        return values, adjoints

    def _memory(self) -> _Memory:
        if (memory := getattr(self._threads, "memory", None)) is None:
            values, adjoints = self.new_memory()
            outputs = [values[k : k + math.prod(shape)].reshape(shape) for k, shape in self._spans]
            header = self.header.ctypes.data_as(ctypes.POINTER(ctypes.c_int64))
            arguments = values.ctypes.data, adjoints.ctypes.data, header
            memory = _Memory(values, adjoints, outputs, arguments)
            self._threads.memory = memory
        return memory

    def link(self, adjoint: bool) -> int:
        """Load the code for one direction, and give the address of its interpreter."""
        with _linking:
            if adjoint not in self._passes:
                functions = [call.compile(adjoint) for call in self._calls]
                column = BACKWARD_ADDRESS if adjoint else FORWARD_ADDRESS
                self._code[self._call_rows, column] = list(map(address_of, functions))
                self._linked[adjoint] = functions  # The reference keeps their addresses valid.
                self._passes[adjoint] = interpreter(adjoint).ctypes
        return address_of(interpreter(adjoint))

    def __call__(self, point: np.ndarray) -> list[np.ndarray]:
        """Compute the outputs. They are views that this thread's next call overwrites."""
        if False not in self._passes:
            self.link(False)
        memory = self._memory()
        memory.values[: self.n_inputs] = point
        self._passes[False](*memory.arguments)
        return memory.outputs

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Compute the first output and its gradient."""
        value = float(self(point)[0])
        if True not in self._passes:
            self.link(True)
        memory = self._memory()
        self._passes[True](*memory.arguments)
        return value, memory.adjoints[: self.n_inputs].copy()

    def map(self, points: np.ndarray) -> list[np.ndarray]:
        """Compute the outputs at each row of `points`."""
        results = [np.empty((len(points), *shape)) for _, shape in self._spans]
        if not len(points):
            return results
        points = np.ascontiguousarray(np.broadcast_to(points, (len(points), self.n_inputs)), float)
        spans = np.array(
            [
                (slot, math.prod(shape), result.ctypes.data)
                for (slot, shape), result in zip(self._spans, results, strict=True)
            ],
            dtype=np.int64,
        )
        memory = self._memory()
        stride = max(_SLOTS_PER_CALL // self.size, 1)
        for first in range(0, len(points), stride):
            fields = Batch(
                forward=self.link(False),
                header=self.header.ctypes.data,
                points=points.ctypes.data,
                n_inputs=self.n_inputs,
                first_row=first,
                end_row=min(first + stride, len(points)),
                spans=spans.ctypes.data,
                n_spans=len(spans),
            )
            table = (ctypes.c_int64 * len(fields))(*fields)
            batch().ctypes(memory.values.ctypes.data, memory.adjoints.ctypes.data, table)
        return results
