"""Polynomials of many values at once, with the dates in the vector lanes."""

import numpy as np

from bayes_mgarch.kernels.native import loop
from bayes_mgarch.kernels.vectors.code import WIDTH, Array, Code
from bayes_mgarch.kernels.vectors.kernel import VectorKernel

#: The dates that are evaluated together. Several registers of them hide each instruction's delay.
_WIDTH = 4 * WIDTH


def _horner(code: Code, c: Array, x: Array, y: Array) -> None:
    last = c.shape[0] - 1
    for t in code.dates(x.shape[0], _WIDTH):
        values = x[t]
        total = code.cell(c[last], _WIDTH)
        for k in code.range(last, reverse=True):
            total.value = total.value * values + c[k]
        y[t] = total.value


def _add_moments(code: Code, x: Array, weight: Array, totals: Array) -> None:
    (terms,) = totals.shape
    sums = code.block(terms, _WIDTH)
    for k in code.range(terms):
        sums[k] = code.constant(0.0)
    for t in code.dates(x.shape[0], _WIDTH):
        values = x[t]
        term = code.cell(weight[t], _WIDTH)
        for k in code.range(terms):
            sums[k] += term.value
            term.value *= values
    for k in code.range(terms):
        totals[k] += sums[k].sum()


def _by_row(code: Code, c: Array, x: Array, y: Array) -> None:
    for i in code.range(x.shape[0]):
        _horner(code, c[i], x[i], y[i])


#: Σ_k c_k x^k, where each row of x has its own coefficients.
polynomial_by_row = VectorKernel("polynomial_by_row", "(m,k),(m,t)->(m,t)", _by_row)
#: For numba's loops: ``horner(c, x, y)`` writes Σ_k c_k x^k to y, which may be x.
horner = VectorKernel("horner", "(k),(t)->(t)", _horner).loop(False)
#: ``add_moments(x, weight, totals)`` adds Σ_t weight_t x_t^k to each entry k of `totals`. That is
#: `horner`'s adjoint in c.
add_moments = VectorKernel("add_moments", "(t),(t),(k)->", _add_moments).loop(False)


@loop
def differentiated(c: np.ndarray) -> np.ndarray:
    """Give the coefficients of a polynomial's derivative."""
    slopes = np.empty(len(c) - 1)
    for k in range(1, len(c)):
        slopes[k - 1] = k * c[k]
    return slopes
