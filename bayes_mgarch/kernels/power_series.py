"""Polynomials of many values at once, with the dates in the vector lanes."""

import numpy as np

from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.lanes import WIDTH, get, new_block, put, splat
from bayes_mgarch.kernels.native import loop, ordered

Array = np.ndarray


@ordered
def horner(c: Array, x: Array) -> None:
    """Overwrite each x with Σ_k c_k x^k."""
    last = len(c) - 1
    for block in range(len(x) // WIDTH):
        lanes = get(x, block)
        totals = splat(c[last])
        for k in range(last - 1, -1, -1):
            totals = totals * lanes + splat(c[k])
        put(x, block, totals)
    for t in range(len(x) // WIDTH * WIDTH, len(x)):
        total = c[last]
        for k in range(last - 1, -1, -1):
            total = total * x[t] + c[k]
        x[t] = total


@loop
def differentiated(c: Array) -> Array:
    """Give the coefficients of a polynomial's derivative."""
    slopes = np.empty(len(c) - 1)
    for k in range(1, len(c)):
        slopes[k - 1] = k * c[k]
    return slopes


@loop
def add_moments(x: Array, weight: Array, totals: Array) -> None:
    """Add Σ_t weight_t x_t^k to each entry k of `totals`. This is `horner`'s adjoint in c."""
    sums = new_block(len(totals))
    sums.fill(0.0)
    for block in range(len(x) // WIDTH):
        lanes = get(x, block)
        terms = get(weight, block)
        for k in range(len(totals)):
            put(sums, k, get(sums, k) + terms)
            terms *= lanes
    for t in range(len(x) // WIDTH * WIDTH, len(x)):
        term = weight[t]
        for k in range(len(totals)):
            totals[k] += term
            term *= x[t]
    for k in range(len(totals)):
        for lane in range(WIDTH):
            totals[k] += sums[k * WIDTH + lane]


@loop
def _by_row(c: Array, x: Array, y: Array) -> None:
    for i in range(len(x)):
        for t in range(x.shape[1]):
            y[i, t] = x[i, t]
        horner(c[i], y[i])


#: Σ_k c_k x^k, where each row of x has its own coefficients.
polynomial_by_row = Kernel("polynomial_by_row", "(m,k),(m,t)->(m,t)", _by_row)
