"""A program as the C callbacks that nutpie's threads call, with no Python in between."""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from bayes_mgarch.kernels.native import call, claim, compile_entry, fingerprint, integers
from bayes_mgarch.kernels.tape.program import Program

_POINTER = types.CPointer(types.float64)

# Threads share `setup`, so each claims a row of (owner, values, adjoints) on its first call.
# A positive status is a divergence to nutpie, and a negative one an error.
_LOG_DENSITY = """
def entry(n, position, gradient, density, setup):
    forward, backward, header, result = setup[0], setup[1], setup[2], setup[3]
    centre, basis = doubles(setup[4]), doubles(setup[5])
    thread, row = thread_identity(), setup[6]
    while integers(row)[0] != thread and not (integers(row)[0] == 0 and claim(row, thread)):
        row += 24
        if row == setup[7]:
            return -1
    values, adjoints = integers(row)[1], integers(row)[2]
    v, d = doubles(values), doubles(adjoints)
    for i in range(n):
        total = centre[i]
        for j in range(n):
            total += basis[i * n + j] * position[j]
        v[i] = total
        gradient[i] = 0.0
    call(forward, values, adjoints, header)
    density[0] = v[result]
    if not abs(v[result]) < np.inf:
        return 4
    call(backward, values, adjoints, header)
    for i in range(n):
        if not abs(d[i]) < np.inf:
            return 3
        for j in range(n):
            gradient[j] += basis[i * n + j] * d[i]
    return 0
"""
_COPY = """
def entry(n, n_out, position, out, setup):
    for i in range(n):
        out[i] = position[i]
    return 0
"""


@cache
def _compile() -> tuple[Any, Any]:
    scope = {"np": np, "call": call, "claim": claim, "integers": integers}
    scope["thread_identity"] = types.ExternalFunction("PyThread_get_thread_ident", types.int64())
    setup = types.CPointer(types.int64)
    density = types.int64(types.int64, _POINTER, _POINTER, _POINTER, setup)
    copy = types.int64(types.int64, types.int64, _POINTER, _POINTER, setup)
    return (
        compile_entry(_LOG_DENSITY, scope, fingerprint(__file__), density),
        compile_entry(_COPY, {}, fingerprint(__file__), copy),
    )


class Callbacks:
    """The first output of `program` at ``centre + basis @ position``, for up to `threads` threads.

    Attributes
    ----------
    log_density, copy
        The compiled functions.
    setup
        What both take as their last argument. It points into this object, which must outlive it.
    """

    def __init__(
        self, program: Program, centre: np.ndarray, basis: np.ndarray, threads: int
    ) -> None:
        self.log_density, self.copy = _compile()
        memory = [program.new_memory() for _ in range(threads)]
        rows = np.array([[0, v.ctypes.data, d.ctypes.data] for v, d in memory], dtype=np.int64)
        arrays = [np.array(centre, dtype=float), np.array(basis, dtype=float, order="C"), rows]
        self._kept = program, memory, arrays
        code = [program.link(False), program.link(True), program.header.ctypes.data]
        addresses = [each.ctypes.data for each in arrays]
        self.setup = np.array(
            [*code, program.result_slot, *addresses, addresses[-1] + rows.nbytes], dtype=np.int64
        )
