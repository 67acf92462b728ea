"""The terms of a log density, summed over dates."""

import math

import numpy as np

from bayes_mgarch.kernels.elementary import exp, log, sum_of_logs
from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import loop

Array = np.ndarray


@loop
def _standardise(e: Array, h: Array, z: Array, log_scale: Array, inverse: Array) -> None:
    for i in range(len(e)):
        shock = e[i]
        variance = h[i]
        out = z[i]
        unit = inverse[i]
        for t in range(len(out)):
            root = 1.0 / math.sqrt(variance[t])
            unit[t] = root
            out[t] = shock[t] * root
        log_scale[i] = 0.5 * sum_of_logs(variance)


@loop
def _standardise_adjoint(
    e: Array, h: Array, z: Array, log_scale: Array, inverse: Array,
    d_z: Array, d_log_scale: Array, d_inverse: Array,
    d_e: Array, d_h: Array,
) -> None:  # fmt: skip
    for i in range(len(e)):
        unit = inverse[i]
        out = z[i]
        d_out = d_z[i]
        d_shock = d_e[i]
        d_variance = d_h[i]
        weight = d_log_scale[i]
        for t in range(len(out)):
            root = unit[t]
            slope = d_out[t]
            d_shock[t] += slope * root
            d_variance[t] += 0.5 * (weight - slope * out[t]) * root * root


#: z = e / √h, and Σ_t ln √h for each series.
standardise = Kernel(
    "standardise", "(n,t),(n,t)->(n,t),(n),(n,t)", _standardise, _standardise_adjoint, scratch=1
)


@loop
def _student(
    w: Array, slope: Array, shift: Array, xi: Array, one: Array, total: Array, radius: Array
) -> None:
    for i in range(len(w)):
        row = w[i]
        s = slope[i]
        m = shift[i]
        left = xi[i]
        right = 1.0 / xi[i]
        for t in range(len(row)):
            y = s * row[t] + m
            k = y * (left if y < 0.0 else right)
            radius[t] = (radius[t] if i else 1.0) + k * k
    total[0] = sum_of_logs(radius)


@loop
def _student_adjoint(
    w: Array, slope: Array, shift: Array, xi: Array, one: Array, total: Array, radius: Array,
    d_total: Array, d_radius: Array,
    d_w: Array, d_slope: Array, d_shift: Array, d_xi: Array, d_one: Array,
) -> None:  # fmt: skip
    for i in range(len(w)):
        row = w[i]
        d_row = d_w[i]
        s = slope[i]
        m = shift[i]
        left = 2.0 * d_total[0] * xi[i] ** 2
        right = 2.0 * d_total[0] / xi[i] ** 2
        total_slope = total_shift = total_xi = 0.0
        for t in range(len(row)):
            x = row[t]
            y = s * x + m
            d_y = y * (left if y < 0.0 else right) / radius[t]
            d_row[t] += d_y * s
            total_slope += d_y * x
            total_shift += d_y
            total_xi -= d_y * abs(y)
        d_slope[i] += total_slope
        d_shift[i] += total_shift
        d_xi[i] += total_xi / xi[i]


#: Σ_t ln(1 + k'k), with y = slope w + shift, and k = y xi for y < 0 and y / xi otherwise. The last
#: input only gives the result its length of 1.
two_piece_student = Kernel(
    "two_piece_student", "(n,t),(n),(n),(n),(o)->(o),(t)", _student, _student_adjoint, scratch=1
)


@loop
def _student_among(
    w: Array, present: Array, slope: Array, shift: Array, xi: Array, logs: Array, radius: Array
) -> None:
    for i in range(len(w)):
        row = w[i]
        marks = present[i]
        s = slope[i]
        m = shift[i]
        left = xi[i]
        right = 1.0 / xi[i]
        for t in range(len(row)):
            y = (s * row[t] + m) * marks[t]
            k = y * (left if y < 0.0 else right)
            radius[t] = (radius[t] if i else 1.0) + k * k
    for t in range(len(logs)):
        logs[t] = log(radius[t])


@loop
def _student_among_adjoint(
    w: Array, present: Array, slope: Array, shift: Array, xi: Array, logs: Array, radius: Array,
    d_logs: Array, d_radius: Array,
    d_w: Array, d_present: Array, d_slope: Array, d_shift: Array, d_xi: Array,
) -> None:  # fmt: skip
    for t in range(len(logs)):
        d_logs[t] /= radius[t]
    for i in range(len(w)):
        row = w[i]
        marks = present[i]
        d_row = d_w[i]
        s = slope[i]
        m = shift[i]
        left = 2.0 * xi[i] ** 2
        right = 2.0 / xi[i] ** 2
        total_slope = total_shift = total_xi = 0.0
        for t in range(len(row)):
            x = row[t]
            y = (s * x + m) * marks[t]
            d_y = y * (left if y < 0.0 else right) * d_logs[t]
            d_row[t] += d_y * s
            total_slope += d_y * x
            total_shift += d_y
            total_xi -= d_y * abs(y)
        d_slope[i] += total_slope
        d_shift[i] += total_shift
        d_xi[i] += total_xi / xi[i]


#: Each date's ln(1 + k'k), with k as in `two_piece_student`, over the series that are present.
two_piece_student_among = Kernel(
    "two_piece_student_among",
    "(n,t),(n,t),(n),(n),(n)->(t),(t)",
    _student_among,
    _student_among_adjoint,
    scratch=1,
)


@loop
def _power(
    w: Array, slope: Array, shift: Array, xi: Array, shape: Array,
    total: Array, logs: Array, terms: Array,
) -> None:  # fmt: skip
    for i in range(len(w)):
        row = w[i]
        s = slope[i]
        m = shift[i]
        left = -xi[i]
        right = 1.0 / xi[i]
        own_logs = logs[i]
        own_terms = terms[i]
        k = shape[i]
        own_total = 0.0
        for t in range(len(row)):
            y = s * row[t] + m
            own_logs[t] = log(y * (left if y < 0.0 else right))
        for t in range(len(row)):
            own_terms[t] = exp(k * own_logs[t])
        for t in range(len(row)):
            own_total += own_terms[t]
        total[i] = own_total


@loop
def _power_adjoint(
    w: Array, slope: Array, shift: Array, xi: Array, shape: Array,
    total: Array, logs: Array, terms: Array,
    d_total: Array, d_logs: Array, d_terms: Array,
    d_w: Array, d_slope: Array, d_shift: Array, d_xi: Array, d_shape: Array,
) -> None:  # fmt: skip
    for i in range(len(w)):
        row = w[i]
        d_row = d_w[i]
        s = slope[i]
        m = shift[i]
        own_logs = logs[i]
        own_terms = terms[i]
        weight = d_total[i] * shape[i]
        total_slope = total_shift = total_xi = total_shape = 0.0
        for t in range(len(row)):
            x = row[t]
            term = own_terms[t]
            y = s * x + m
            d_y = weight * term / y if term != 0.0 else 0.0
            d_row[t] += d_y * s
            total_slope += d_y * x
            total_shift += d_y
            total_xi += term if y < 0.0 else -term
            total_shape += term * own_logs[t] if term != 0.0 else 0.0
        d_slope[i] += total_slope
        d_shift[i] += total_shift
        d_xi[i] += weight * total_xi / xi[i]
        d_shape[i] += d_total[i] * total_shape


#: Σ_t |k|^shape for each series, with k as in `two_piece_student`.
two_piece_power = Kernel(
    "two_piece_power", "(n,t),(n),(n),(n),(n)->(n),(n,t),(n,t)", _power, _power_adjoint, scratch=2
)
