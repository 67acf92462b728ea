"""The conditions of `nonnegativity` as penalties that NUTS can feel.

Each function takes coefficients in units of the series' scales, and gives shortfalls: numbers that
are negative where a condition fails, and of order 1 where it fails badly.
"""

import numpy as np

from bayes_mgarch.parts.arrays import Array, Values, matmul, solve

#: The weights are watched at the lags 1, 2, 3, 5, 9 and so on, up to about 2 to this power.
_WATCHED = 6
_SQUARINGS = 11


def _unit(p: Values, a: Array, axis: int | tuple[int, int]) -> tuple[Array, Array]:
    size = p.xp.sqrt((a * a).sum(axis=axis, keepdims=True) + 1e-200)
    return a / size, size


def stability(p: Values, a: Array) -> Array:
    """Give a smooth form of 1 less the spectral radius, from the norm of a high power."""
    log_radius = 0.0
    for k in range(_SQUARINGS):
        a, size = _unit(p, a, (-2, -1))
        log_radius, a = log_radius + p.xp.log(size) / 2**k, matmul(a, a)
    return -20 * log_radius.ravel()


def weights(p: Values, beta: Array, news: list[Array], rows: np.ndarray) -> Array:
    """Give the entries of Ψ_k, with each column scaled to length 1."""
    early, power = news[:1], beta
    for each in news[1:]:
        early.append(matmul(beta, early[-1]) + each)
    late = []
    for _ in range(_WATCHED + 1):
        late.append(matmul(power, early[-1]))
        power = _unit(p, matmul(power, power), (-2, -1))[0]
    return _unit(p, p.xp.stack([*early, *late]), -2)[0][:, np.flatnonzero(rows)].ravel()


def intercepts(omega: Array, beta: Array, rows: np.ndarray) -> Array:
    """Give (I - beta)⁻¹ omega."""
    gap = np.eye(len(rows)) - beta
    return (
        5
        * solve(matmul(gap.T, gap), matmul(gap.T, omega[:, None]), len(rows))[
            np.flatnonzero(rows), 0
        ]
    )


def penalty(p: Values, shortfalls: list[Array], stable: list[Array]) -> Array:
    """Give a quadratic penalty, or without softness a wall. `stable` are matrices that must be."""
    xp, width = p.xp, p["softness"]
    radii = [stability(p, each) for each in stable]
    soft = xp.minimum(xp.concatenate([*shortfalls, *radii]), 0.0) / xp.maximum(width, 1e-12)
    # The norm of a power overstates a radius a little, which must not exclude a stable matrix.
    exact = xp.concatenate([*shortfalls, *(each + 0.05 for each in radii)])
    hard = xp.where((exact < -1e-12).any(), -np.inf, 0.0)
    return xp.where(width > 0, -0.5 * (soft * soft).sum(), hard)
