"""A finished tape, called from Python."""

import ctypes
import math
from collections.abc import Callable, Sequence

import numpy as np

from bayes_mgarch.kernels.tape.builder import Builder, address_of
from bayes_mgarch.kernels.tape.machine import interpreter
from bayes_mgarch.kernels.tape.rules import CALL


class Program:
    """A function of one flat vector. It owns its memory, so one thread may use it at a time."""

    def __init__(
        self, builder: Builder, n_inputs: int, outputs: Sequence[tuple[int, tuple[int, ...]]]
    ) -> None:
        self.n_inputs, self.size = n_inputs, builder.size
        self.result_slot = outputs[0][0]
        self._constants, self._calls = builder.constants, builder.calls
        self._code = np.concatenate([np.zeros((0, 5), dtype=np.int64), *builder.blocks])
        self._call_rows = np.flatnonzero(self._code[:, 0] == CALL)
        self._code[self._call_rows, 3] = [each.arguments.ctypes.data for each in self._calls]
        live = [0, *(edge for stretch in builder.inert for edge in stretch), self.size, -1]
        self.header = np.array([len(self._code), self._code.ctypes.data, self.result_slot, *live])
        self._linked: dict[bool, list[object]] = {}
        self._passes: dict[bool, Callable[..., None]] = {}
        self._values, self._adjoints = self.new_memory()
        self._arguments = (
            self._values.ctypes.data,
            self._adjoints.ctypes.data,
            self.header.ctypes.data_as(ctypes.POINTER(ctypes.c_int64)),
        )
        self._outputs = [
            self._values[start : start + math.prod(shape)].reshape(shape)
            for start, shape in outputs
        ]

    def new_memory(self) -> tuple[np.ndarray, np.ndarray]:
        """Allocate values, with the constants in place, and adjoints, each on a cache line."""
        values, adjoints = (
            raw[-raw.ctypes.data // 8 % 8 :][: self.size]
            for raw in (np.zeros(self.size + 8), np.zeros(self.size + 8))
        )
        for start, constant in self._constants:
            values[start : start + constant.size] = constant
        return values, adjoints

    def link(self, adjoint: bool) -> int:
        """Load the code for one direction, and give the address of its interpreter."""
        if adjoint not in self._linked:
            functions = [each.compile(adjoint) for each in self._calls]
            self._code[self._call_rows, 1 + adjoint] = [address_of(each) for each in functions]
            self._linked[adjoint], self._passes[adjoint] = functions, interpreter(adjoint).ctypes
        return address_of(interpreter(adjoint))

    def __call__(self, point: np.ndarray) -> list[np.ndarray]:
        """Compute the outputs. They are views that the next call overwrites."""
        if False not in self._passes:
            self.link(False)
        self._values[: self.n_inputs] = point
        self._passes[False](*self._arguments)
        return self._outputs

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Compute the first output and its gradient."""
        value = float(self(point)[0])
        if True not in self._passes:
            self.link(True)
        self._passes[True](*self._arguments)
        return value, self._adjoints[: self.n_inputs].copy()

    def map(self, points: np.ndarray) -> list[np.ndarray]:
        """Compute the outputs at each row of `points`."""
        results = [np.empty((len(points), *each.shape)) for each in self._outputs]
        for row, point in enumerate(points):
            for result, output in zip(results, self(point), strict=True):
                result[row] = output
        return results
