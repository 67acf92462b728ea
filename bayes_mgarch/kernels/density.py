"""The terms of a log density, summed over dates."""

import math
from collections.abc import Callable

from bayes_mgarch.kernels.vectors.code import WIDTH, Array, Cell, Code, Dates
from bayes_mgarch.kernels.vectors.kernel import VectorKernel
from bayes_mgarch.kernels.vectors.products import LogProduct
from bayes_mgarch.kernels.vectors.values import Value, inverse_root, log, where

#: A running product waits for itself, so it takes more dates at a time.
_PRODUCT_WIDTH = 2 * WIDTH


def _sum_of_logs(code: Code, x: Array) -> Value:
    """Give Σ ln x."""
    (dates,) = x.shape
    product = LogProduct(code, _PRODUCT_WIDTH)
    for t in code.dates(dates, _PRODUCT_WIDTH):
        product.multiply(t.only(x[t], 1.0))
    total = Cell(product.logs().sum())
    with code.when(~(total.value < math.inf)):
        # Some entry is negative, or very small or large, so the logarithms are taken one by one.
        total.value = code.constant(0.0)
        for date in code.range(dates):
            total.value += x[date].through("log")
    return total.value


def _standardise(
    code: Code, e: Array, h: Array, z: Array, log_scale: Array, inverse: Array
) -> None:
    n, dates = e.shape
    for i in code.range(n):
        for t in code.dates(dates):
            root = inverse_root(h[i, t])
            inverse[i, t] = root
            z[i, t] = e[i, t] * root
        log_scale[i] = 0.5 * _sum_of_logs(code, h[i])


def _standardise_adjoint(
    code: Code, e: Array, h: Array, z: Array, log_scale: Array, inverse: Array,
    d_z: Array, d_log_scale: Array, d_inverse: Array,
    d_e: Array, d_h: Array,
) -> None:  # fmt: skip
    n, dates = e.shape
    for i in code.range(n):
        weight = d_log_scale[i]
        for t in code.dates(dates):
            root = inverse[i, t]
            slope = d_z[i, t]
            d_e[i, t] += slope * root
            d_h[i, t] += 0.5 * (weight - slope * z[i, t]) * root * root


#: z = e / √h, and Σ_t ln √h for each series.
standardise = VectorKernel(
    "standardise", "(n,t),(n,t)->(n,t),(n),(n,t)", _standardise, _standardise_adjoint, scratch=1
)


def _unspan(
    code: Code, y: Array, weights: Array, x: Array, e: Array, log_scale: Array, inverse: Array
) -> None:
    n, dates = y.shape
    for i in code.range(n):
        a, b, c = (weights[code.constant(k), i] for k in range(3))
        late, missed, closed = (x[code.constant(k), i] for k in range(3))
        for t in code.dates(dates):
            root = inverse_root(1 + c * closed[t])
            inverse[i, t] = root
            e[i, t] = (y[i, t] - a * late[t] - b * missed[t]) * root
        log_scale[i] = -_sum_of_logs(code, inverse[i])


def _unspan_adjoint(
    code: Code, y: Array, weights: Array, x: Array, e: Array, log_scale: Array, inverse: Array,
    d_e: Array, d_log_scale: Array, d_inverse: Array,
    d_y: Array, d_weights: Array, d_x: Array,
) -> None:  # fmt: skip
    n, dates = y.shape
    for i in code.range(n):
        weight = d_log_scale[i]
        late, missed, closed = (x[code.constant(k), i] for k in range(3))
        totals = [code.cell(0.0, WIDTH) for _ in range(3)]
        for t in code.dates(dates):
            root = inverse[i, t]
            slope = d_e[i, t] * root
            d_y[i, t] += slope
            totals[0].value -= slope * late[t]
            totals[1].value -= slope * missed[t]
            totals[2].value += 0.5 * (weight * root - slope * e[i, t]) * root * closed[t]
        for k, total in enumerate(totals):
            d_weights[code.constant(k), i] += total.value.sum()


#: e = (y - a x_0 - b x_1) / √f with f = 1 + c x_2, and Σ_t ln √f for each series. The weights are
#: a, b and c. x is data, and gets no gradient.
unspan = VectorKernel(
    "unspan", "(n,t),(k,n),(k,n,t)->(n,t),(n),(n,t)", _unspan, _unspan_adjoint, scratch=1
)


def _radius(
    code: Code, w: Array, present: Array | None, slope: Array, shift: Array, xi: Array,
    radius: Array,
) -> None:  # fmt: skip
    """Fill `radius` with each date's 1 + k'k."""
    n, dates = w.shape
    for i in code.range(n):
        s = slope[i]
        m = shift[i]
        left = xi[i]
        right = 1 / left
        for t in code.dates(dates):
            y = (s * w[i, t] + m) * (1 if present is None else present[i, t])
            k = y * where(y < 0, left, right)
            radius[t] = where(i > 0, radius[t], 1) + k * k


def _radius_adjoint(
    code: Code, w: Array, present: Array | None, slope: Array, shift: Array, xi: Array,
    d_radius: Callable[[Dates], Value],
    d_w: Array, d_slope: Array, d_shift: Array, d_xi: Array,
) -> None:  # fmt: skip
    n, dates = w.shape
    for i in code.range(n):
        s = slope[i]
        m = shift[i]
        left = 2 * xi[i] * xi[i]
        right = 4 / left
        total_slope, total_shift, total_xi = (code.cell(0.0, WIDTH) for _ in range(3))
        for t in code.dates(dates):
            x = w[i, t]
            y = (s * x + m) * (1 if present is None else present[i, t])
            d_y = t.only(y * where(y < 0, left, right) * d_radius(t), 0.0)
            d_w[i, t] += d_y * s
            total_slope.value += d_y * x
            total_shift.value += d_y
            total_xi.value -= d_y * abs(y)
        d_slope[i] += total_slope.value.sum()
        d_shift[i] += total_shift.value.sum()
        d_xi[i] += total_xi.value.sum() / xi[i]


def _student(
    code: Code, w: Array, slope: Array, shift: Array, xi: Array, one: Array,
    total: Array, radius: Array,
) -> None:  # fmt: skip
    _radius(code, w, None, slope, shift, xi, radius)
    total[0] = _sum_of_logs(code, radius)


def _student_adjoint(
    code: Code, w: Array, slope: Array, shift: Array, xi: Array, one: Array,
    total: Array, radius: Array,
    d_total: Array, d_radius: Array,
    d_w: Array, d_slope: Array, d_shift: Array, d_xi: Array, d_one: Array,
) -> None:  # fmt: skip
    weight = d_total[0]
    gradients = d_w, d_slope, d_shift, d_xi
    _radius_adjoint(code, w, None, slope, shift, xi, lambda t: weight / radius[t], *gradients)


#: Σ_t ln(1 + k'k), with y = slope w + shift, and k = y xi for y < 0 and y / xi otherwise. The last
#: input only gives the result its length of 1.
two_piece_student = VectorKernel(
    "two_piece_student", "(n,t),(n),(n),(n),(o)->(o),(t)", _student, _student_adjoint, scratch=1
)


def _student_among(
    code: Code, w: Array, present: Array, slope: Array, shift: Array, xi: Array,
    logs: Array, radius: Array,
) -> None:  # fmt: skip
    _radius(code, w, present, slope, shift, xi, radius)
    for t in code.dates(logs.shape[0]):
        logs[t] = log(radius[t])


def _student_among_adjoint(
    code: Code, w: Array, present: Array, slope: Array, shift: Array, xi: Array,
    logs: Array, radius: Array,
    d_logs: Array, d_radius: Array,
    d_w: Array, d_present: Array, d_slope: Array, d_shift: Array, d_xi: Array,
) -> None:  # fmt: skip
    for t in code.dates(logs.shape[0]):
        d_logs[t] /= radius[t]
    gradients = d_w, d_slope, d_shift, d_xi
    _radius_adjoint(code, w, present, slope, shift, xi, d_logs.__getitem__, *gradients)


#: Each date's ln(1 + k'k), with k as in `two_piece_student`, over the series that are present.
two_piece_student_among = VectorKernel(
    "two_piece_student_among",
    "(n,t),(n,t),(n),(n),(n)->(t),(t)",
    _student_among,
    _student_among_adjoint,
    scratch=1,
)
