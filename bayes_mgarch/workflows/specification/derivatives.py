"""The linear filters from which the derivatives of a GARCH variance are made."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

#: The order of the Taylor expansion that approximates a transition. It is also the largest number
#: of locations that a transition can have.
ORDER = 3


def lagged(x: np.ndarray, lag: int = 1, before: np.ndarray | float | None = None) -> np.ndarray:
    """Shift dates, the first axis. Before the first date `x` is `before`, by default its mean."""
    result = np.empty_like(x)
    result[:lag] = x.mean(axis=0) if before is None else before
    result[lag:] = x[:-lag]
    return result


def carried(drive: np.ndarray, beta: Sequence[float] | np.ndarray) -> np.ndarray:
    """Solve x_t = drive_t + Σ_k beta_k x_{t-k} along the first axis, from x = 0."""
    return lfilter([1.0], [1.0, *np.negative(beta)], drive, axis=0) if len(beta) else drive


def elapsed(n_dates: int) -> np.ndarray:
    """Give t / T."""
    return np.arange(1, n_dates + 1) / n_dates


def powers_of_time(n_dates: int) -> np.ndarray:
    """Give t / T, its square and its cube, dates by powers."""
    return elapsed(n_dates)[:, None] ** np.arange(1, ORDER + 1)
