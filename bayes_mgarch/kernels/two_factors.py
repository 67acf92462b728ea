"""The recursion of a variance with two factors, each of which divides the other's news."""

import numpy as np

from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import ordered

Array = np.ndarray


@ordered
def _factors(
    e: Array, c: Array, past: Array, variance: Array, h: Array, g: Array, v: Array, sums: Array
) -> None:
    window = past.shape[1]
    for i in range(len(e)):
        omega, up, down, beta, lambda0, slope, lambda2, short, slow = c[i]
        total = past[i].sum()
        for t in range(e.shape[1]):
            x = e[i, t]
            h[i, t] = short
            g[i, t] = slow
            variance[i, t] = short * slow
            v[i, t] = x * x / short
            total -= v[i, t - window] if t >= window else past[i, window - 1 - t]
            short = omega + beta * short + (down if x < 0.0 else up) * x * x / slow
            slow = lambda0 + lambda2 * slow + slope * total + slope * v[i, t]
            total += v[i, t]
            sums[i, t] = total


@ordered
def _factors_adjoint(
    e: Array, c: Array, past: Array, variance: Array, h: Array, g: Array, v: Array, sums: Array,
    d_variance: Array, d_h: Array, d_g: Array, d_v: Array, d_sums: Array,
    d_e: Array, d_c: Array, d_past: Array,
) -> None:  # fmt: skip
    window = past.shape[1]
    dates = e.shape[1]
    for i in range(len(e)):
        _, up, down, beta, _, slope, lambda2, _, _ = c[i]
        d_omega = d_up = d_down = d_beta = d_lambda0 = d_slope = d_lambda2 = 0.0
        d_short = d_slow = d_total = 0.0
        for t in range(dates - 1, -1, -1):
            x = e[i, t]
            over_h = 1.0 / h[i, t]
            over_g = 1.0 / g[i, t]
            news = x * x * over_g
            own = down if x < 0.0 else up
            d_omega += d_short
            d_up += d_short * (0.0 if x < 0.0 else news)
            d_down += d_short * (news if x < 0.0 else 0.0)
            d_beta += d_short * h[i, t]
            d_lambda0 += d_slow
            d_slope += d_slow * sums[i, t]
            d_lambda2 += d_slow * g[i, t]
            d_total += slope * d_slow
            d_sums[i, t] = d_total
            pull = d_total - (d_sums[i, t + window] if t + window < dates else 0.0)
            d_e[i, t] += 2.0 * x * (d_short * own * over_g + pull * over_h)
            d_slow = d_variance[i, t] * h[i, t] + lambda2 * d_slow - own * news * over_g * d_short
            d_short = d_variance[i, t] * g[i, t] + beta * d_short - v[i, t] * over_h * pull
        totals = (d_omega, d_up, d_down, d_beta, d_lambda0, d_slope, d_lambda2, d_short, d_slow)
        for k in range(len(totals)):
            d_c[i, k] += totals[k]
        for t in range(window):
            d_past[i, window - 1 - t] += d_total - (d_sums[i, t] if t < dates else 0.0)


#: h_t g_t, where h_t = omega + (down if e < 0 else up) e² / g + beta h, and
#: g_t = lambda0 + lambda2 g + slope Σ e² / h over a window. A row of the second input holds omega,
#: up, down, beta, lambda0, slope, lambda2, h_1 and g_1. The third is the first window.
two_factors = Kernel(
    "two_factors",
    "(n,t),(n,c),(n,w)->(n,t),(n,t),(n,t),(n,t),(n,t)",
    _factors,
    _factors_adjoint,
    scratch=4,
)
