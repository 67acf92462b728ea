"""The conditional distribution of the series that a date lacks.

Positions are passed as floats, like every other input. They are data, and get no gradient.
"""

import numpy as np

from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import loop

Array = np.ndarray


@loop
def position(number: float) -> np.uint64:
    """Give a position without a sign, which spares the test for a negative index."""
    return np.uint64(np.int64(number))


@loop
def _invert(a: Array, size: int) -> None:
    """Invert the leading block of a positive definite matrix in place, by Gauss-Jordan steps."""
    for k in range(size):
        pivot = 1.0 / a[k, k]
        a[k, k] = 1.0
        for j in range(size):
            a[k, j] *= pivot
        for i in range(size):
            if i != k:
                factor = a[i, k]
                a[i, k] = 0.0
                for j in range(size):
                    a[i, j] -= factor * a[k, j]


@loop
def _is_repeat(series: Array, first: int, size: int, size_before: int) -> bool:
    """Say whether the same series are absent as on the last date that had gaps."""
    same = size == size_before
    for i in range(size if same else 0):
        same &= series[first + i] == series[first - size + i]
    return same


@loop
def _slopes(precision: Array) -> Array:
    """Give the regression of each series on all the others, with its variance on the diagonal.

    This serves the commonest dates, on which one series is absent.
    """
    slopes = np.empty(precision.shape)
    for i in range(len(slopes)):
        for j in range(len(slopes)):
            slopes[i, j] = (1.0 if i == j else -precision[i, j]) / precision[i, i]
    return slopes


@loop
def _complete(
    corr: Array, z: Array, dates: Array, sizes: Array, series: Array, pairs: Array,
    filled: Array, covariance: Array, precision: Array,
) -> None:  # fmt: skip
    n = len(corr)
    for i in range(n):
        for j in range(n):
            precision[i, j] = corr[i, j]
        source = z[i]
        target = filled[i]
        for t in range(len(source)):
            target[t] = source[t]
    _invert(precision, n)
    block = np.empty((n, n))
    pull = np.empty(n)
    slopes = _slopes(precision)
    first = place = size_before = 0
    for gap in range(len(dates)):
        size = int(sizes[gap])
        date = position(dates[gap])
        if size == 1:
            only = position(series[first])
            total = 0.0
            for j in range(n):
                total += slopes[only, j] * z[j, date]
            filled[only, date] = total
            covariance[place] = slopes[only, only]
            place += 1
            first += 1
            size_before = 0
            continue
        if not _is_repeat(series, first, size, size_before):
            for i in range(size):
                for j in range(size):
                    row = position(series[first + i])
                    block[i, j] = precision[row, position(series[first + j])]
            _invert(block, size)
        for i in range(size):
            row = position(series[first + i])
            total = 0.0
            for j in range(n):
                total += precision[row, j] * z[j, date]
            pull[i] = total
        for i in range(size):
            total = 0.0
            for j in range(size):
                total -= block[i, j] * pull[j]
            filled[position(series[first + i]), date] = total
            for j in range(i + 1):
                covariance[place] = block[i, j]
                place += 1
        first += size
        size_before = size


@loop
def _subtract_sandwich(a: Array, middle: Array, size: int, work: Array, out: Array) -> None:
    """Subtract a middle a from `out`, in their leading blocks: the adjoint of an inverse."""
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += a[i, k] * middle[k, j]
            work[i, j] = total
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += work[i, k] * a[j, k]
            out[i, j] -= total


@loop
def _complete_adjoint(
    corr: Array, z: Array, dates: Array, sizes: Array, series: Array, pairs: Array,
    filled: Array, covariance: Array, precision: Array,
    d_filled: Array, d_covariance: Array, d_unused: Array,
    d_corr: Array, d_z: Array, d_dates: Array, d_sizes: Array, d_series: Array, d_pairs: Array,
) -> None:  # fmt: skip
    n = len(corr)
    d_precision = np.zeros((n, n))
    d_block = np.zeros((n, n))
    d_inverse = np.zeros((n, n))
    block = np.empty((n, n))
    work = np.empty((n, n))
    slopes = _slopes(precision)
    d_slopes = np.zeros((n, n))
    first = place = 0
    for gap in range(len(dates)):
        size = int(sizes[gap])
        date = position(dates[gap])
        if size == 1:
            only = position(series[first])
            total = d_filled[only, date]
            for j in range(n):
                d_slopes[only, j] += total * z[j, date]
                d_filled[j, date] += total * slopes[only, j]
            d_slopes[only, only] += d_covariance[place]
            place += 1
            first += 1
            continue
        for i in range(size):
            for j in range(i + 1):
                block[i, j] = block[j, i] = covariance[place]
                d_block[i, j] += d_covariance[place]
                place += 1
        for i in range(size):
            # The filled values solve (precision @ filled)[absent] = 0.
            row = position(series[first + i])
            total = 0.0
            for j in range(size):
                total -= block[i, j] * d_filled[position(series[first + j]), date]
            for j in range(n):
                d_precision[row, j] += total * filled[j, date]
                d_z[j, date] += total * precision[row, j]
        after = first + size
        if after == len(series) or not _is_repeat(series, after, int(sizes[gap + 1]), size):
            _subtract_sandwich(block, d_block, size, work, d_inverse)
            for i in range(size):
                row = position(series[first + i])
                for j in range(size):
                    d_precision[row, position(series[first + j])] += d_inverse[i, j]
                    d_block[i, j] = d_inverse[i, j] = 0.0
        first = after
    for i in range(n):
        for j in range(n):
            d_precision[i, i] -= d_slopes[i, j] * slopes[i, j] * slopes[i, i]
            d_precision[i, j] -= 0.0 if i == j else d_slopes[i, j] * slopes[i, i]
    _subtract_sandwich(precision, d_precision, n, work, d_corr)
    for i in range(n):
        source = d_filled[i]
        target = d_z[i]
        for t in range(len(source)):
            target[t] += source[t]


#: The mean and the covariance of the absent entries of z given the others, under a normal
#: distribution with correlation `corr`. With P = corr⁻¹ and M the absent series, the covariance is
#: P[M, M]⁻¹, which is cheap if few are absent. z is 0 where it is absent, and its gradient there
#: means nothing. `dates` have gaps, `sizes` count their absent series, and `series` lists those.
#: The covariances are each date's lower triangle by rows, and `pairs` only gives their number.
complete = Kernel(
    "complete",
    "(n,n),(n,t),(g),(g),(k),(e)->(n,t),(e),(n,n)",
    _complete,
    _complete_adjoint,
    scratch=1,
)
