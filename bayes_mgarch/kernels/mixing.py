"""R-hat and effective sample sizes."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import loop


@loop
def _normalise(values: np.ndarray, order: np.ndarray, scores: np.ndarray, out: np.ndarray) -> None:
    """Give each value the score of its mean rank. `scores` has one for each half of a rank."""
    first = 0
    for last in range(len(order)):
        if last + 1 == len(order) or values[int(order[last + 1])] != values[int(order[first])]:
            for k in range(first, last + 1):
                out[int(order[k])] = scores[first + last]
            first = last + 1


@loop
def _covariance(x: np.ndarray, n: int, lag: int) -> float:
    """Give the mean autocovariance of centred chains of length `n`, which lie end to end."""
    total = 0.0
    for start in range(0, len(x), n):
        early = x[start : start + n - lag]
        late = x[start + lag : start + n]
        for t in range(len(early)):
            total += early[t] * late[t]
    return total / len(x)


@loop
def _variances(x: np.ndarray, n: int) -> tuple[float, float]:
    """Centre each chain, and give the variance within the chains and that of the posterior."""
    count = len(x) // n
    total = 0.0
    squares = 0.0
    for start in range(0, len(x), n):
        chain = x[start : start + n]
        mean = 0.0
        for t in range(n):
            mean += chain[t]
        mean /= n
        for t in range(n):
            chain[t] -= mean
        total += mean
        squares += mean * mean
    within = _covariance(x, n, 0)
    return within * n / (n - 1), within + (squares - total * total / count) / (count - 1)


@loop
def _effective_size(x: np.ndarray, n: int, within: float, whole: float) -> float:
    """Sum the autocorrelations of centred chains over Geyer's (1992) initial monotone sequence."""
    if whole == 0:
        return len(x)
    total = 0.0
    least = np.inf
    even = 1.0
    lag = 0
    pair = even + 1 - (within - _covariance(x, n, 1)) / whole
    while lag + 4 < n and pair > 0:
        least = min(least, pair)
        total += least
        lag += 2
        even = 1 - (within - _covariance(x, n, lag)) / whole
        pair = even + 1 - (within - _covariance(x, n, lag + 1)) / whole
    time = 2 * total - 1 + (even if even > 0 or pair >= 0 else 0.0)
    return len(x) / max(time, 1 / np.log10(len(x)))


@loop
def _mixing(
    values: np.ndarray, orders: np.ndarray, limits: np.ndarray, scores: np.ndarray,
    work: np.ndarray, found: np.ndarray,
) -> None:  # fmt: skip
    n = work.shape[1]
    x = work.reshape(work.size)
    for row in range(len(limits)):
        for fold in range(2):
            _normalise(values[fold, row], orders[fold, row], scores, x)
            within, whole = _variances(x, n)
            found[row, fold] = np.sqrt(whole / within)
            if fold == 0:
                found[row, 2] = _effective_size(x, n, within, whole)
        for side in range(2):
            for k in range(len(x)):
                x[k] = values[0, row, k] <= limits[row, side]
            within, whole = _variances(x, n)
            found[row, 3 + side] = _effective_size(x, n, within, whole)


_MIXING = Kernel("mixing", "(f,r,d),(f,r,d),(r,f),(s),(c,n),(r,m)->", _mixing)


@cache
def _scores(count: int) -> np.ndarray:
    """Give Blom's normal score of each whole and half rank."""
    return ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def measures(values: np.ndarray) -> np.ndarray:
    """Give R-hat, and the effective sizes of the bulk and the tails, for rows by chains by draws.

    These are the figures of Vehtari and others (2021) that ArviZ gives, in a tenth of its time.
    """
    n_rows, n_chains, n_draws = values.shape
    half = n_draws // 2
    both = np.empty((2, n_rows, 2 * n_chains * half))
    both[0] = np.concatenate([values[..., :half], values[..., -half:]], axis=1).reshape(n_rows, -1)
    orders = np.empty_like(both)
    orders[0] = order = both[0].argsort()
    middle = np.take_along_axis(both[0], order[:, n_chains * half - 1 :][:, :2], axis=1)
    both[1] = np.abs(both[0] - middle.mean(axis=1, keepdims=True))
    orders[1] = both[1].argsort()
    ascending = np.sort(values.reshape(n_rows, -1))
    limits = ascending[:, (np.array([0.05, 0.95]) * (n_chains * n_draws - 1)).astype(int)].copy()
    found = np.empty((n_rows, 5))
    work = np.empty((2 * n_chains, half))
    _MIXING.run_in_place(both, orders, limits, _scores(work.size), work, found)
    return np.column_stack([np.fmax(*found.T[:2]), found[:, 2], found[:, 3:].min(axis=1)])
