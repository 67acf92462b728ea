"""The conditions of `nonnegativity`, as hard constraints and as smooth penalties.

Where a constraint is violated, the gradient of its penalty points back to the admissible region.
Each function takes coefficients in units of the series' scales.
"""

from typing import NamedTuple

import numpy as np

from bayes_mgarch.parts.arrays import Array, Values, matmul, solve

#: The weights are checked at the lags 1, 2, 3, 5, 9 and so on, up to about 2 to this power.
_CHECKED_DOUBLINGS = 8
#: With this factor, a softness of 0.1 smooths a constraint over 0.002 in the coefficients.
_GAIN = 50.0
_SQUARINGS = 16


class Conditions(NamedTuple):
    """Quantities that must not be negative.

    Attributes
    ----------
    values : array
        The quantities.
    slopes : array
        The length of the gradient of each. A value over its slope approximates the distance to the
        boundary of the constraint.
    """

    values: Array
    slopes: Array


def _unit(p: Values, a: Array) -> tuple[Array, Array]:
    size = p.xp.sqrt((a * a).sum() + 1e-200)
    return a / size, size


def stability(p: Values, a: Array) -> Array:
    """Give a smooth measure that is positive if the matrix `a` is stable.

    It is a multiple of -ln(spectral radius), which is estimated from the norm of a high power.
    """
    log_radius: Array = 0.0
    for k in range(_SQUARINGS):
        a, size = _unit(p, a)
        log_radius = log_radius + p.xp.log(size) / 2**k
        a = matmul(a, a)
    return -20 * log_radius[None]


def weights(p: Values, beta: Array, news: list[list[Array]], rows: np.ndarray) -> Conditions:
    """Give each entry of the news weights Ψ_k at the checked lags, up to a positive factor."""
    xp = p.xp
    n = len(rows)
    found = []
    for lags in news:
        found.append(lags[:1])
        for alpha in lags[1:]:
            found[-1].append(matmul(beta, found[-1][-1]) + alpha)
    last = xp.concatenate([by_lag[-1] for by_lag in found], axis=1)
    values = [xp.concatenate(list(same_lag), axis=1) for same_lag in zip(*found, strict=True)]
    lengths = [xp.ones_like(value) for value in values]
    power = beta
    slopes = np.eye(n * n).reshape(n * n, n, n)
    for _ in range(_CHECKED_DOUBLINGS + 1):
        squares = (matmul(slopes, last) ** 2).sum(axis=0) + (power * power).sum(
            axis=1, keepdims=True
        )
        values.append(matmul(power, last))
        lengths.append(xp.sqrt(squares + 1e-200))
        slopes = matmul(slopes, power) + matmul(power, slopes)
        power, size = _unit(p, matmul(power, power))
        slopes = slopes / size
    return Conditions(*(xp.stack(x)[:, np.flatnonzero(rows)].ravel() for x in (values, lengths)))


def intercepts(p: Values, omega: Array, beta: Array, rows: np.ndarray) -> Conditions:
    """Give (I - beta)⁻¹ omega."""
    gap = np.eye(len(rows)) - beta
    inverse = solve(matmul(gap.T, gap), gap.T, len(rows))[np.flatnonzero(rows)]
    return Conditions((inverse * omega).sum(axis=1), p.xp.sqrt((inverse * inverse).sum(axis=1)))


def penalty(p: Values, conditions: list[Conditions], stable: list[Array]) -> Array:
    """Give a quadratic penalty for violated constraints, or 0 or -inf if the softness is 0.

    `stable` lists the matrices whose spectral radius must be below 1.

    The penalty begins one width inside the boundary, so that an optimum stays admissible. It
    applies to distances from the boundary and not to the values themselves, whose steepness varies
    widely with the gap between beta's roots.
    """
    xp = p.xp
    width = p.context.softness
    radii = [stability(p, matrix) for matrix in stable]
    distances = [_GAIN * condition.values / condition.slopes for condition in conditions]
    soft = xp.minimum(xp.concatenate([*distances, *radii]) - width, 0.0) / xp.maximum(width, 1e-12)
    # The norm of a power overstates a radius a little, which must not exclude a stable matrix.
    exact = xp.concatenate(
        [*(condition.values for condition in conditions), *(radius + 0.01 for radius in radii)]
    )
    hard = xp.where((exact < -1e-12).any(), -np.inf, 0.0).astype("float64")
    return xp.where(width > 0, -0.5 * (soft * soft).sum(), hard)
