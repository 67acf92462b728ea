"""A program as the C callbacks that nutpie's threads call, with no Python in between."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from bayes_mgarch.kernels.native import call, claim, compile_entry, fingerprint, integers
from bayes_mgarch.kernels.tape.program import Program

_POINTER = types.CPointer(types.float64)


class _Setup(NamedTuple):
    """The integers that the log density receives. All but `result_slot` are addresses."""

    forward: int
    backward: int
    header: int
    result_slot: int
    centre: int
    basis: int
    first_workspace: int
    end_of_workspaces: int


class _Workspace(NamedTuple):
    """The thread that owns some memory, or 0 if none does, and the addresses of that memory."""

    owner: int
    values: int
    adjoints: int


# The position of each field, for the compiled code.
_SETUP = _Setup(*range(len(_Setup._fields)))
_WORKSPACE = _Workspace(*range(len(_Workspace._fields)))
_WORKSPACE_BYTES = 8 * len(_Workspace._fields)

# nutpie takes a positive status for a divergence, and a negative one for an error.
_SUCCESS = 0
_NO_FREE_WORKSPACE = -1
_GRADIENT_NOT_FINITE = 3
_DENSITY_NOT_FINITE = 4

# The threads share `setup`, so each one claims a workspace of its own on its first call. The owner
# is the first field of a workspace, so `claim` writes it at the workspace's own address.
_LOG_DENSITY = f"""
def entry(n, position, gradient, density, setup):
    forward = setup[{_SETUP.forward}]
    backward = setup[{_SETUP.backward}]
    header = setup[{_SETUP.header}]
    result = setup[{_SETUP.result_slot}]
    centre = doubles(setup[{_SETUP.centre}])
    basis = doubles(setup[{_SETUP.basis}])
    thread = np.int64(thread_identity())
    workspace = setup[{_SETUP.first_workspace}]
    while integers(workspace)[{_WORKSPACE.owner}] != thread:
        if integers(workspace)[{_WORKSPACE.owner}] == 0 and claim(workspace, thread):
            break
        workspace += {_WORKSPACE_BYTES}
        if workspace == setup[{_SETUP.end_of_workspaces}]:
            return {_NO_FREE_WORKSPACE}
    values = integers(workspace)[{_WORKSPACE.values}]
    adjoints = integers(workspace)[{_WORKSPACE.adjoints}]
    v = doubles(values)
    d = doubles(adjoints)
    for i in range(n):
        total = centre[i]
        for j in range(n):
            total += basis[i * n + j] * position[j]
        v[i] = total
        gradient[i] = 0.0
    call(forward, values, adjoints, header)
    density[0] = v[result]
    if not abs(v[result]) < np.inf:
        return {_DENSITY_NOT_FINITE}
    call(backward, values, adjoints, header)
    for i in range(n):
        if not abs(d[i]) < np.inf:
            return {_GRADIENT_NOT_FINITE}
        for j in range(n):
            gradient[j] += basis[i * n + j] * d[i]
    return {_SUCCESS}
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
    # This is C's unsigned long, which has 32 bits on Windows and 64 elsewhere.
    scope["thread_identity"] = types.ExternalFunction("PyThread_get_thread_ident", types.ulong())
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
        The last argument of both functions. It holds addresses of this object's arrays, so this
        object must stay alive for as long as it is used.
    """

    def __init__(
        self, program: Program, centre: np.ndarray, basis: np.ndarray, threads: int
    ) -> None:
        self.log_density, self.copy = _compile()
        memory = [program.new_memory() for _ in range(threads)]
        workspaces = np.array(
            [
                _Workspace(0, values.ctypes.data, adjoints.ctypes.data)
                for values, adjoints in memory
            ],
            dtype=np.int64,
        )
        centre = np.array(centre, dtype=float)
        basis = np.array(basis, dtype=float, order="C")
        # These references keep the addresses below valid.
        self._kept = (program, memory, centre, basis, workspaces)
        setup = _Setup(
            forward=program.link(False),
            backward=program.link(True),
            header=program.header.ctypes.data,
            result_slot=program.result_slot,
            centre=centre.ctypes.data,
            basis=basis.ctypes.data,
            first_workspace=workspaces.ctypes.data,
            end_of_workspaces=workspaces.ctypes.data + workspaces.nbytes,
        )
        self.setup = np.array(setup, dtype=np.int64)
