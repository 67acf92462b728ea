"""One NUTS transition on a constrained density, whose paths bounce off the boundary.

The density is zero wherever a constraint fails. A leapfrog step that lands beyond the boundary
continues from there, with the component of its momentum normal to the boundary reversed (Skilling,
2012). If a few such steps do not bring it back, the path reverses at its last valid point.

In both cases the map is reversible and preserves volume, whatever direction is taken for the
normal. A poor normal therefore costs only efficiency, and every point of a path satisfies the
constraints.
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
#: The largest root mean square of the gradient that acts beyond the boundary. In the coordinates
#: of the metric, a usual gradient has a root mean square of about 1.
_STRONGEST_PULL = 3.0

# A transition uses one array of uniform numbers, in three sections. The first picks the direction
# of each doubling, the second accepts each subtree, and the third picks a point within a subtree.
_SUBTREE_UNIFORMS = MAX_DEPTH
_POINT_UNIFORMS = 2 * MAX_DEPTH
_N_UNIFORMS = _POINT_UNIFORMS + 2**MAX_DEPTH

# The rows of a state. A trial state has one more row, for the normal to the boundary.
_POSITION = 0
_MOMENTUM = 1
_GRADIENT = 2
_NORMAL = 3
_STATE_ROWS = 3
_TRIAL_ROWS = 4

# The two ends of a path.
_EARLIER_END = 0
_LATER_END = 1

# The rows of the array of programs.
_DENSITY = 0
_CONSTRAINTS = 1
_N_PROGRAMS = 2


class _LinkedProgram(NamedTuple):
    """One row of the array of programs. All the fields but `result_slot` are addresses."""

    forward: int
    backward: int
    header: int
    result_slot: int
    values: int
    adjoints: int


class Transition(NamedTuple):
    """The statistics of a transition. A step that reversed the path has an `acceptance` of 0."""

    logp: float
    energy: float
    acceptance: float
    n_steps: float
    depth: float
    diverging: float
    maxdepth_reached: float
    step_size: float


# The position of each statistic in the array that the compiled code fills.
_LOGP = Transition._fields.index("logp")
_ENERGY = Transition._fields.index("energy")
_ACCEPTANCE = Transition._fields.index("acceptance")
_N_STEPS = Transition._fields.index("n_steps")
_DEPTH = Transition._fields.index("depth")
_DIVERGING = Transition._fields.index("diverging")
_MAXDEPTH_REACHED = Transition._fields.index("maxdepth_reached")
_STEP_SIZE = Transition._fields.index("step_size")


@loop
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@loop
def _evaluate(program: Array, basis: Array, x: Array, gradient: Array) -> float:
    """Give the value of a `_LinkedProgram` at `x`, and fill in its gradient.

    The gradient is taken along the rows of `basis`. It is set to zero if it is not finite.
    """
    forward, backward, header, result, values, adjoints = program
    v = doubles(values)
    d = doubles(adjoints)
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
    """Move `state` by one leapfrog step, and give the log density at its new position.

    If bouncing does not lead back within the constraints, the momentum is reversed, the position
    stays as it was, and the result is NaN.
    """
    n = len(basis)
    x = trial[_POSITION]
    p = trial[_MOMENTUM]
    g = trial[_GRADIENT]
    normal = trial[_NORMAL]
    for i in range(n):
        x[i] = state[_POSITION, i]
        p[i] = state[_MOMENTUM, i] + size / 2 * state[_GRADIENT, i]
    for _ in range(_MOST_BOUNCES + 1):
        for i in range(n):
            for j in range(n):
                x[j] += size * p[i] * basis[i, j]
        value = _evaluate(programs[_DENSITY], basis, x, g)
        if abs(value) < math.inf:
            for i in range(n):
                slope = g[i]
                momentum = p[i] + size / 2 * slope
                state[_POSITION, i] = x[i]
                state[_MOMENTUM, i] = momentum
                state[_GRADIENT, i] = slope
            return value
        _evaluate(programs[_CONSTRAINTS], basis, x, normal)
        length = _dot(normal, normal)
        if length == 0.0:
            break
        # The momentum is reflected across the boundary. Along it, the gradient acts as usual, but
        # only up to a limit: out here a variance may be near zero, and the gradient enormous.
        pull = size / max(1.0, math.sqrt(_dot(g, g) / n) / _STRONGEST_PULL)
        across = (2 * _dot(normal, p) + pull * _dot(normal, g)) / length
        for i in range(n):
            p[i] += pull * g[i] - across * normal[i]
    for i in range(n):
        state[_MOMENTUM, i] = -state[_MOMENTUM, i]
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
    programs: Array, basis: Array, size: float, x: Array, p: Array, uniforms: Array,
    statistics: Array,
) -> None:  # fmt: skip
    """Replace `x` by a draw from its path, using multinomial NUTS as in Betancourt (2017).

    `statistics` receives the fields of `Transition`, except that the acceptance is left as a sum
    over the steps and the step size is not filled in.
    """
    n = len(x)
    ends = np.empty((2, _STATE_ROWS, n))
    trial = np.empty((_TRIAL_ROWS, n))
    chosen = np.empty(n)
    # These hold the momentum at each step of the latest subtree, and its running sums.
    momenta = np.empty((2 ** (MAX_DEPTH - 1), n))
    sums = np.empty((2 ** (MAX_DEPTH - 1) + 1, n))
    end_logp = np.empty(2)
    total_momentum = np.empty(n)
    for side in range(2):
        end_logp[side] = _evaluate(programs[_DENSITY], basis, x, ends[side, _GRADIENT])
        for i in range(n):
            ends[side, _POSITION, i] = x[i]
            ends[side, _MOMENTUM, i] = p[i]
            total_momentum[i] = p[i]
            sums[0, i] = 0.0
    statistics.fill(0.0)
    first_logp = end_logp[_EARLIER_END]
    first_energy = _dot(p, p) / 2 - first_logp
    statistics[_LOGP] = first_logp
    statistics[_ENERGY] = first_energy
    total_weight = 1.0
    for depth in range(MAX_DEPTH):
        side = int(uniforms[depth] < 0.5)
        weight = 0.0
        chosen_logp = 0.0
        chosen_energy = 0.0
        end = ends[side]
        for count in range(1, 2**depth + 1):
            found = _step(programs, basis, size if side == _LATER_END else -size, end, trial)
            end_logp[side] = end_logp[side] if math.isnan(found) else found
            error = _dot(end[_MOMENTUM], end[_MOMENTUM]) / 2 - end_logp[side] - first_energy
            statistics[_N_STEPS] += 1
            if not abs(error) < _DIVERGENCE:
                statistics[_DIVERGING] = 1.0
                return
            share = math.exp(min(-error, 500.0))
            statistics[_ACCEPTANCE] += 0.0 if math.isnan(found) else min(share, 1.0)
            weight += share
            taken = uniforms[_POINT_UNIFORMS + int(statistics[_N_STEPS])] * weight <= share
            if taken:
                chosen_logp = end_logp[side]
                chosen_energy = first_energy + error
            for i in range(n):
                chosen[i] = end[_POSITION, i] if taken else chosen[i]
                momentum = end[_MOMENTUM, i]
                momenta[count - 1, i] = momentum
                sums[count, i] = sums[count - 1, i] + momentum
            if _turned(sums, momenta, count):
                return
        taken = uniforms[_SUBTREE_UNIFORMS + depth] * total_weight < weight
        if taken:
            statistics[_LOGP] = chosen_logp
            statistics[_ENERGY] = chosen_energy
        statistics[_DEPTH] = depth + 1
        total_weight += weight
        for i in range(n):
            x[i] = chosen[i] if taken else x[i]
            total_momentum[i] += sums[2**depth, i]
        if (
            _dot(total_momentum, ends[_EARLIER_END, _MOMENTUM]) <= 0.0
            or _dot(total_momentum, ends[_LATER_END, _MOMENTUM]) <= 0.0
        ):
            return
    statistics[_MAXDEPTH_REACHED] = 1.0


_ENTRY = f"""
def entry(n, size, programs, basis, x, p, uniforms, statistics):
    transition(
        carray(programs, ({_N_PROGRAMS}, {len(_LinkedProgram._fields)}), np.int64),
        carray(basis, (n, n), np.float64),
        size,
        carray(x, n, np.float64),
        carray(p, n, np.float64),
        carray(uniforms, {_N_UNIFORMS}, np.float64),
        carray(statistics, {len(Transition._fields)}, np.float64),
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
        The log density, which is not finite where a constraint fails.
    constraints
        A function whose gradient, where a constraint fails, is roughly normal to the boundary.
    """

    def __init__(self, density: Program, constraints: Program) -> None:
        self._run = _compile().ctypes
        # These references keep the addresses below valid.
        self._kept = [(program, *program.new_memory()) for program in (density, constraints)]
        linked = [
            _LinkedProgram(
                forward=program.link(False),
                backward=program.link(True),
                header=program.header.ctypes.data,
                result_slot=program.result_slot,
                values=values.ctypes.data,
                adjoints=adjoints.ctypes.data,
            )
            for program, values, adjoints in self._kept
        ]
        self._programs = np.array(linked, dtype=np.int64)

    def move(
        self, point: Array, basis: Array, size: float, rng: np.random.Generator
    ) -> tuple[Array, Transition]:
        """Make one transition from a point that satisfies the constraints.

        The leapfrog steps are `size` times the columns of `basis`.
        """
        point = np.array(point, dtype=float)
        statistics = np.empty(len(Transition._fields))
        momentum = rng.standard_normal(len(point))
        rows = np.array(basis.T, dtype=float, order="C")
        arrays = [self._programs, rows, point, momentum, rng.random(_N_UNIFORMS), statistics]
        self._run(len(point), size, *(array.ctypes.data for array in arrays))
        statistics[_ACCEPTANCE] /= statistics[_N_STEPS]
        statistics[_STEP_SIZE] = size
        return point, Transition(*statistics.tolist())
