"""Many small Cholesky factorisations, vectorised over dates.

A symmetric matrix is stored as its lower triangle, packed by rows. Every kernel here first scales
its matrix to a unit diagonal, so it serves for Q_t, R_t and H_t alike. A matrix that is not
positive definite gives NaN.
"""

import numpy as np

from bayes_mgarch.kernels.elementary import log
from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.lanes import (
    WIDTH,
    get,
    new_block,
    put,
    read_block,
    splat,
    sqrt,
    write_block,
)
from bayes_mgarch.kernels.native import loop, ordered

Array = np.ndarray


@ordered
def _row(i: int) -> int:
    """Give the position at which row `i` starts in a packed lower triangle."""
    return (i * (i + 1)) >> 1


@loop
def _factorise(a: Array, n: int, root: Array, inverse: Array) -> None:
    """Overwrite `a` with its Cholesky factor L.

    `root` receives the square roots of the original diagonal, and `inverse` receives 1 / diag(L).
    """
    for i in range(n):
        row = _row(i)
        put(root, i, sqrt(get(a, row + i)))
        for j in range(i + 1):
            other = _row(j)
            total = get(a, row + j)
            for k in range(j):
                total -= get(a, row + k) * get(a, other + k)
            if j < i:
                put(a, row + j, total * get(inverse, j))
            else:
                put(a, row + i, sqrt(total))
                put(inverse, i, splat(1.0) / get(a, row + i))


@loop
def _mask(a: Array, present: Array, n: int, diagonal: float) -> None:
    """Set the rows and columns of the absent series to zero, and their diagonal to `diagonal`."""
    for i in range(n):
        own = get(present, i)
        for j in range(i):
            put(a, _row(i) + j, get(a, _row(i) + j) * own * get(present, j))
        filler = splat(diagonal) * (splat(1.0) - own)
        put(a, _row(i) + i, get(a, _row(i) + i) * own + filler)


@loop
def _whiten_among(q: Array, z: Array, present: Array, w: Array, log_root: Array) -> None:
    n, dates = z.shape
    factor = new_block(len(q))
    root = new_block(n)
    inverse = new_block(n)
    y = new_block(n)
    product = new_block(1)
    marks = new_block(n)
    for start in range(0, dates, WIDTH):
        read_block(q, start, factor)
        if len(present):
            read_block(present, start, marks)
            _mask(factor, marks, n, 1.0)
        read_block(z, start, y)
        _factorise(factor, n, root, inverse)
        ratio = splat(1.0)
        for i in range(n):
            total = get(y, i) * get(root, i)
            for k in range(i):
                total -= get(factor, _row(i) + k) * get(y, k)
            put(y, i, total * get(inverse, i))
            ratio *= get(root, i) * get(inverse, i)
        put(product, 0, ratio)
        write_block(y, w, start, False)
        for lane in range(min(WIDTH, dates - start)):
            log_root[start + lane] = product[lane]
    for t in range(dates):
        log_root[t] = -log(log_root[t])


@loop
def _whiten_among_adjoint(
    q: Array, z: Array, present: Array, w: Array, log_root: Array,
    d_w: Array, d_log_root: Array,
    d_q: Array, d_z: Array, d_present: Array,
) -> None:  # fmt: skip
    n, dates = z.shape
    factor = new_block(len(q))
    d_a = new_block(len(q))
    root = new_block(n)
    inverse = new_block(n)
    column = new_block(n)
    shock = new_block(n)
    white = new_block(n)
    d_y = new_block(n)
    weight = new_block(1)
    marks = new_block(n)
    half = splat(0.5)
    for start in range(0, dates, WIDTH):
        # Factorising again is cheaper than keeping every factor in memory.
        read_block(q, start, factor)
        if len(present):
            read_block(present, start, marks)
            _mask(factor, marks, n, 1.0)
        _factorise(factor, n, root, inverse)
        read_block(z, start, shock)
        read_block(w, start, white)
        read_block(d_w, start, d_y)
        for lane in range(WIDTH):
            weight[lane] = d_log_root[min(start + lane, dates - 1)]
        for j in range(n - 1, -1, -1):
            total = get(d_y, j)
            for k in range(j + 1, n):
                put(column, k, get(factor, _row(k) + j))
                total -= get(column, k) * get(d_y, k)
            put(d_y, j, total * get(inverse, j))
            # Undo column j of the factorisation. The diagonal of d_a is held doubled.
            pivot = get(weight, 0) * get(inverse, j) - get(d_y, j) * get(white, j)
            for i in range(j + 1, n):
                total = get(d_y, i) * get(white, j)
                for k in range(j + 1, i + 1):
                    total += get(d_a, _row(i) + k) * get(column, k)
                for k in range(i + 1, n):
                    total += get(d_a, _row(k) + i) * get(column, k)
                total *= get(inverse, j)
                put(d_a, _row(i) + j, splat(0.0) - total)
                pivot += total * get(column, i)
            put(d_a, _row(j) + j, pivot * get(inverse, j))
        for i in range(n):
            unit = splat(1.0) / get(root, i)
            scaling = (get(d_y, i) * get(shock, i) - get(weight, 0) * unit) * unit
            put(d_a, _row(i) + i, half * (get(d_a, _row(i) + i) + scaling))
            put(d_y, i, get(d_y, i) * get(root, i))
        if len(present):
            _mask(d_a, marks, n, 0.0)
        write_block(d_a, d_q, start, True)
        write_block(d_y, d_z, start, True)


@loop
def _whiten(q: Array, z: Array, w: Array, log_root: Array) -> None:
    _whiten_among(q, z, z[:0], w, log_root)


@loop
def _whiten_adjoint(
    q: Array, z: Array, w: Array, log_root: Array,
    d_w: Array, d_log_root: Array,
    d_q: Array, d_z: Array,
) -> None:  # fmt: skip
    _whiten_among_adjoint(q, z, z[:0], w, log_root, d_w, d_log_root, d_q, d_z, d_z[:0])


#: Gives L_t⁻¹ z_t and ln det L_t, where L_t L_t' is the matrix q_t scaled to a unit diagonal.
whiten = Kernel("whiten", "(m,t),(n,t)->(n,t),(t)", _whiten, _whiten_adjoint)
#: The same among the series at which `present` is 1. The others must have z = 0, and get w = 0.
whiten_among = Kernel(
    "whiten_among", "(m,t),(n,t),(n,t)->(n,t),(t)", _whiten_among, _whiten_among_adjoint
)


@loop
def _colour(q: Array, c: Array, out: Array) -> None:
    n = len(c)
    factor = new_block(len(q))
    result = new_block(len(q))
    root = new_block(n)
    inverse = new_block(n)
    mixed = new_block(n)
    for start in range(0, q.shape[1], WIDTH):
        read_block(q, start, factor)
        _factorise(factor, n, root, inverse)
        for i in range(n):
            for j in range(i + 1):
                total = splat(0.0)
                for k in range(i + 1):
                    total += get(factor, _row(i) + k) * splat(c[k, j])
                put(mixed, j, total)
            for j in range(i + 1):
                total = splat(0.0)
                for k in range(j + 1):
                    total += get(mixed, k) * get(factor, _row(j) + k)
                put(result, _row(i) + j, total / (get(root, i) * get(root, j)))
        write_block(result, out, start, False)


#: Gives L_t c L_t', with L_t as in `whiten`. It is the covariance of L_t w if w has covariance c.
colour = Kernel("colour", "(m,t),(n,n)->(m,t)", _colour)
