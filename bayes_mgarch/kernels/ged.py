"""The terms of a generalised error density, summed over dates."""

import numpy as np

from bayes_mgarch.kernels.elementary import exp, log
from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import loop

Array = np.ndarray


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


#: Σ_t |k|^shape for each series, with k as in `density.two_piece_student`.
two_piece_power = Kernel(
    "two_piece_power", "(n,t),(n),(n),(n),(n)->(n),(n,t),(n,t)", _power, _power_adjoint, scratch=2
)
