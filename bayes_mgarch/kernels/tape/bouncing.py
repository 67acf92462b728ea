"""One NUTS transition on a density that is zero behind walls, which the path bounces off.

A leapfrog step that lands behind a wall goes on from there with the normal part of its momentum
reversed (Skilling, 2012). If a few such steps do not bring it back, the path turns round where it
was. Either way the map is reversible and preserves volume, whatever direction is taken for the
normal. So the normal bears on efficiency alone, and every point of a path is inside.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from bayes_mgarch.kernels.native import call, compile_entry, doubles, fingerprint, loop
from bayes_mgarch.kernels.tape.program import Program

Array = np.ndarray

MAX_DEPTH = 10
_MOST_BOUNCES = 4
_DIVERGENCE = 1000.0
_N_UNIFORMS = 2**MAX_DEPTH + 2 * MAX_DEPTH


class Transition(NamedTuple):
    """The statistics of a transition. `acceptance` counts a step that turned round as 0."""

    logp: float
    energy: float
    acceptance: float
    n_steps: float
    depth: float
    diverging: float
    maxdepth_reached: float
    step_size: float


@loop
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@loop
def _evaluate(program: Array, basis: Array, x: Array, gradient: Array) -> float:
    """Give the value at `x`, and the gradient along the rows of `basis`, or 0 if it has none."""
    forward, backward, header, result, values, adjoints = program
    v, d = doubles(values), doubles(adjoints)
    for i in range(len(x)):
        v[i] = x[i]
    call(forward, values, adjoints, header)
    call(backward, values, adjoints, header)
    for i in range(len(x)):
        total = 0.0
        for j in range(len(x)):
            total += basis[i, j] * d[j]
        gradient[i] = total
    if not _dot(gradient, gradient) < math.inf:
        gradient.fill(0.0)
    return v[result]


@loop
def _step(programs: Array, basis: Array, size: float, state: Array, trial: Array) -> float:
    """Move `state`, rows of position, momentum and gradient. Give NaN if it only turned round."""
    n, x, p, g, normal = len(basis), trial[0], trial[1], trial[2], trial[3]
    for i in range(n):
        x[i], p[i] = state[0, i], state[1, i] + size / 2 * state[2, i]
    for _ in range(_MOST_BOUNCES + 1):
        for i in range(n):
            for j in range(n):
                x[j] += size * p[i] * basis[i, j]
        value = _evaluate(programs[0], basis, x, g)
        if abs(value) < math.inf:
            for i in range(n):
                state[0, i], state[1, i], state[2, i] = x[i], p[i] + size / 2 * g[i], g[i]
            return value
        _evaluate(programs[1], basis, x, normal)
        length = _dot(normal, normal)
        if length == 0.0:
            break
        # Along the wall, the momentum gets its usual kick.
        across = (2 * _dot(normal, p) + size * _dot(normal, g)) / length
        for i in range(n):
            p[i] += size * g[i] - across * normal[i]
    for i in range(n):
        state[1, i] = -state[1, i]
    return math.nan


@loop
def _turned(sums: Array, momenta: Array, count: int) -> bool:
    """Whether any subtree that ends with step `count` has made a U-turn."""
    span = 2
    while count % span == 0:
        for p in (momenta[count - span], momenta[count - 1]):
            if _dot(sums[count], p) <= _dot(sums[count - span], p):
                return True
        span *= 2
    return False


@loop
def _transition(
    programs: Array, basis: Array, size: float, x: Array, p: Array, uniforms: Array, out: Array
) -> None:
    """Replace `x` by a draw from its path: multinomial NUTS as in Betancourt (2017)."""
    n = len(x)
    ends, trial, chosen = np.empty((2, 3, n)), np.empty((4, n)), np.empty(n)
    momenta, sums = np.empty((2 ** (MAX_DEPTH - 1), n)), np.empty((2 ** (MAX_DEPTH - 1) + 1, n))
    values, whole = np.empty(2), np.empty(n)
    for side in range(2):
        values[side] = _evaluate(programs[0], basis, x, ends[side, 2])
        for i in range(n):
            ends[side, 0, i], ends[side, 1, i], whole[i], sums[0, i] = x[i], p[i], p[i], 0.0
    out.fill(0.0)
    out[0], out[1] = values[0], _dot(p, p) / 2 - values[0]
    first_energy, total = out[1], 1.0
    for depth in range(MAX_DEPTH):
        side, weight, value, energy = int(uniforms[depth] < 0.5), 0.0, 0.0, 0.0
        end = ends[side]
        for count in range(1, 2**depth + 1):
            found = _step(programs, basis, size if side else -size, end, trial)
            values[side] = values[side] if math.isnan(found) else found
            error = _dot(end[1], end[1]) / 2 - values[side] - first_energy
            out[3] += 1
            if not abs(error) < _DIVERGENCE:
                out[5] = 1.0
                return
            share = math.exp(min(-error, 500.0))
            out[2] += 0.0 if math.isnan(found) else min(share, 1.0)
            weight += share
            taken = uniforms[2 * MAX_DEPTH + int(out[3])] * weight <= share
            value, energy = (values[side], first_energy + error) if taken else (value, energy)
            for i in range(n):
                chosen[i] = end[0, i] if taken else chosen[i]
                momenta[count - 1, i], sums[count, i] = end[1, i], sums[count - 1, i] + end[1, i]
            if _turned(sums, momenta, count):
                return
        taken = uniforms[MAX_DEPTH + depth] * total < weight
        out[0], out[1] = (value, energy) if taken else (out[0], out[1])
        out[4], total = depth + 1, total + weight
        for i in range(n):
            x[i] = chosen[i] if taken else x[i]
            whole[i] += sums[2**depth, i]
        if _dot(whole, ends[0, 1]) <= 0.0 or _dot(whole, ends[1, 1]) <= 0.0:
            return
    out[6] = 1.0


_ENTRY = f"""
def entry(n, size, programs, basis, x, p, uniforms, out):
    transition(
        carray(programs, (2, 6), np.int64), carray(basis, (n, n), np.float64), size,
        carray(x, n, np.float64), carray(p, n, np.float64),
        carray(uniforms, {_N_UNIFORMS}, np.float64), carray(out, 8, np.float64),
    )
"""


@cache
def _compile() -> Any:
    signature = types.void(types.int64, types.float64, *[types.voidptr] * 6)
    scope = {"np": np, "transition": _transition}
    return compile_entry(_ENTRY, scope, fingerprint(__file__), signature)


class Bouncer:
    """Makes the transitions of one chain. It has memory of its own, and releases the GIL.

    Parameters
    ----------
    density
        The log density, which is not finite behind a wall.
    walls
        A function whose gradient behind a wall is near the wall's normal.
    """

    def __init__(self, density: Program, walls: Program) -> None:
        self._run = _compile().ctypes
        self._kept = [(each, *each.new_memory()) for each in (density, walls)]
        self._programs = np.array(
            [
                [x.link(False), x.link(True), x.header.ctypes.data, x.result_slot]
                + [each.ctypes.data for each in memory]
                for x, *memory in self._kept
            ],
            dtype=np.int64,
        )

    def move(
        self, point: Array, basis: Array, size: float, rng: np.random.Generator
    ) -> tuple[Array, Transition]:
        """Go from a point inside, with steps of `size` times the columns of `basis`."""
        point, out = np.array(point, dtype=float), np.empty(len(Transition._fields))
        momentum, rows = rng.standard_normal(len(point)), np.array(basis.T, dtype=float, order="C")
        arrays = [self._programs, rows, point, momentum, rng.random(_N_UNIFORMS), out]
        self._run(len(point), size, *(each.ctypes.data for each in arrays))
        out[2], out[7] = out[2] / out[3], size
        return point, Transition(*out.tolist())
