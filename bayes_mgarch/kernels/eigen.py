"""Functions of the eigenvalues of a small matrix.

A symmetric matrix is decomposed by Jacobi's rotations.
"""

import math

import numpy as np

from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import loop

Array = np.ndarray
SQUARINGS = 24
#: `definite` leaves no eigenvalue below this.
LEAST_EIGENVALUE = 1e-4


@loop
def _decompose(a: Array, values: Array, vectors: Array) -> None:
    n = len(a)
    work = np.empty(a.shape)
    for i in range(n):
        for j in range(n):
            work[i, j] = (a[i, j] + a[j, i]) / 2
            vectors[i, j] = i == j
    for _ in range(30):
        turned = False
        for i in range(n):
            for j in range(i):
                if not abs(work[i, j]) > 1e-17 * (abs(work[i, i]) + abs(work[j, j])):
                    continue
                turned = True
                ratio = (work[j, j] - work[i, i]) / (2 * work[i, j])
                tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
                c = 1 / math.sqrt(1 + tangent * tangent)
                s = tangent * c
                for k in range(n):
                    x = work[k, i]
                    y = work[k, j]
                    work[k, i] = c * x - s * y
                    work[k, j] = s * x + c * y
                    x = vectors[k, i]
                    y = vectors[k, j]
                    vectors[k, i] = c * x - s * y
                    vectors[k, j] = s * x + c * y
                for k in range(n):
                    x = work[i, k]
                    y = work[j, k]
                    work[i, k] = c * x - s * y
                    work[j, k] = s * x + c * y
                work[i, j] = work[j, i] = 0.0
        if not turned:
            break
    for i in range(n):
        values[i] = work[i, i]


@loop
def _sandwich(left: Array, middle: Array, out: Array) -> None:
    """Add the product ``left @ middle @ left.T`` to `out`."""
    n = len(left)
    for i in range(n):
        for k in range(n):
            total = 0.0
            for m in range(n):
                total += left[i, m] * middle[m, k]
            for j in range(n):
                out[i, j] += total * left[j, k]


@loop
def _root(a: Array, root: Array, values: Array, vectors: Array) -> None:
    _decompose(a, values, vectors)
    middle = np.zeros(a.shape)
    for i in range(len(a)):
        middle[i, i] = np.sqrt(values[i])
    root.fill(0.0)
    _sandwich(vectors, middle, root)


@loop
def _root_adjoint(
    a: Array, root: Array, values: Array, vectors: Array,
    d_root: Array, d_values: Array, d_vectors: Array,
    d_a: Array,
) -> None:  # fmt: skip
    turned = np.zeros(a.shape)
    middle = np.empty(a.shape)
    _sandwich(vectors.T, d_root, turned)
    for i in range(len(a)):
        for j in range(len(a)):
            # This form holds for equal eigenvalues too, where the vectors have no derivative.
            both = np.sqrt(values[i]) + np.sqrt(values[j])
            middle[i, j] = (turned[i, j] + turned[j, i]) / (2 * both)
        middle[i, i] += d_values[i]
    _sandwich(vectors, middle, d_a)


#: Gives the symmetric square root, the unsorted eigenvalues and the eigenvectors. No gradient flows
#: through the eigenvectors.
square_root = Kernel("square_root", "(n,n)->(n,n),(n),(n,n)", _root, _root_adjoint)


@loop
def _is_definite(a: Array) -> bool:
    """Say whether every eigenvalue is above the least, which is far cheaper than finding them."""
    n = len(a)
    factor = np.empty(a.shape)
    for i in range(n):
        for j in range(i + 1):
            total = a[i, j] - (LEAST_EIGENVALUE if i == j else 0.0)
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            if i == j and not total > 0.0:
                return False
            factor[i, j] = math.sqrt(total) if i == j else total / factor[j, j]
    return True


@loop
def _definite(a: Array, out: Array, values: Array, vectors: Array) -> None:
    n = len(a)
    for i in range(n):
        for j in range(n):
            out[i, j] = a[i, j]
    if _is_definite(a):
        return
    _decompose(a, values, vectors)
    middle = np.zeros(a.shape)
    for i in range(n):
        middle[i, i] = max(abs(values[i]), LEAST_EIGENVALUE) - values[i]
    _sandwich(vectors, middle, out)


@loop
def _definite_adjoint(
    a: Array, out: Array, values: Array, vectors: Array,
    d_out: Array, d_values: Array, d_vectors: Array,
    d_a: Array,
) -> None:  # fmt: skip
    n = len(a)
    for i in range(n):
        for j in range(n):
            d_a[i, j] += d_out[i, j]
    if _is_definite(a):
        return
    turned = np.zeros(a.shape)
    middle = np.empty(a.shape)
    _sandwich(vectors.T, d_out, turned)
    for i in range(n):
        for j in range(n):
            one = values[i]
            other = values[j]
            if abs(one - other) > 1e-12:
                rise = max(abs(one), LEAST_EIGENVALUE) - max(abs(other), LEAST_EIGENVALUE)
                slope = rise / (one - other)
            else:
                slope = math.copysign(1.0, one) if abs(one) > LEAST_EIGENVALUE else 0.0
            middle[i, j] = (slope - 1.0) * (turned[i, j] + turned[j, i]) / 2
    _sandwich(vectors, middle, d_a)


#: A symmetric matrix with each eigenvalue replaced by its size, or by the least if that is larger.
definite = Kernel("definite", "(n,n)->(n,n),(n),(n,n)", _definite, _definite_adjoint, scratch=2)


@loop
def _dominant(a: Array, power: Array) -> None:
    n = len(a)
    square = np.empty(a.shape)
    for i in range(n):
        for j in range(n):
            power[i, j] = a[i, j]
    for _ in range(SQUARINGS):
        square.fill(0.0)
        total = 0.0
        for i in range(n):
            for k in range(n):
                total += abs(power[i, k])
                for j in range(n):
                    square[i, j] += power[i, k] * power[k, j]
        for i in range(n):
            for j in range(n):
                power[i, j] = square[i, j] / (total * total)


@loop
def _dominant_adjoint(a: Array, power: Array, d_power: Array, d_a: Array) -> None:
    pass


#: A multiple of a very high power of any square matrix, which projects on its dominant eigenvector.
#: Its gradient is zero by definition, since the eigenvalue's gradient does not need it.
dominant = Kernel("dominant", "(n,n)->(n,n)", _dominant, _dominant_adjoint)
