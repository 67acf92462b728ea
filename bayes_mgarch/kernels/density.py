"""The per-date terms of a log density."""

import math

import numpy as np

from bayes_mgarch.kernels.elementary import log
from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import loop

Array = np.ndarray


@loop
def _standardise(e: Array, h: Array, z: Array, log_scale: Array) -> None:
    log_scale.fill(0.0)
    for i in range(len(e)):
        shock, variance, out = e[i], h[i], z[i]
        for t in range(len(out)):
            out[t] = shock[t] / math.sqrt(variance[t])
            log_scale[t] += 0.5 * log(variance[t])


@loop
def _standardise_adjoint(
    e: Array, h: Array, z: Array, log_scale: Array,
    d_z: Array, d_log_scale: Array,
    d_e: Array, d_h: Array,
) -> None:  # fmt: skip
    for i in range(len(e)):
        variance, out, d_out, d_shock, d_variance = h[i], z[i], d_z[i], d_e[i], d_h[i]
        for t in range(len(out)):
            inverse = 1.0 / math.sqrt(variance[t])
            d_shock[t] += d_out[t] * inverse
            d_variance[t] += 0.5 * (d_log_scale[t] - d_out[t] * out[t]) * inverse * inverse


#: z = e / √h, and Σ_i ln √h_i for each date.
standardise = Kernel("standardise", "(n,t),(n,t)->(n,t),(t)", _standardise, _standardise_adjoint)


@loop
def _student(
    w: Array, slope: Array, shift: Array, xi: Array, terms: Array, density: Array, radius: Array
) -> None:
    constant, exponent = terms[0], terms[1]
    radius.fill(1.0)
    for i in range(len(w)):
        row, s, m, left, right = w[i], slope[i], shift[i], xi[i], 1.0 / xi[i]
        for t in range(len(row)):
            y = s * row[t] + m
            k = y * (left if y < 0.0 else right)
            radius[t] += k * k
    for t in range(len(density)):
        density[t] = constant - exponent * log(radius[t])


@loop
def _student_adjoint(
    w: Array, slope: Array, shift: Array, xi: Array, terms: Array, density: Array, radius: Array,
    d_density: Array, d_radius: Array,
    d_w: Array, d_slope: Array, d_shift: Array, d_xi: Array, d_terms: Array,
) -> None:  # fmt: skip
    constant, exponent = terms[0], terms[1]
    total = total_log = 0.0
    for t in range(len(density)):
        total += d_density[t]
        total_log += d_density[t] * (density[t] - constant)
        d_radius[t] -= d_density[t] * exponent / radius[t]
    d_terms[0] += total
    d_terms[1] += total_log / exponent
    for i in range(len(w)):
        row, d_row, s, m = w[i], d_w[i], slope[i], shift[i]
        left, right = xi[i] ** 2, 1.0 / xi[i] ** 2
        total_slope = total_shift = total_xi = 0.0
        for t in range(len(row)):
            y = s * row[t] + m
            d_y = 2.0 * d_radius[t] * y * (left if y < 0.0 else right)
            d_row[t] += d_y * s
            total_slope += d_y * row[t]
            total_shift += d_y
            total_xi -= d_y * abs(y)
        d_slope[i] += total_slope
        d_shift[i] += total_shift
        d_xi[i] += total_xi / xi[i]


#: With y = slope w + shift, k = y xi for y < 0 and y / xi otherwise, and terms = (c, p):
#: c - p ln(1 + k'k), and 1 + k'k itself.
two_piece_student = Kernel(
    "two_piece_student", "(n,t),(n),(n),(n),(two)->(t),(t)", _student, _student_adjoint
)
