"""Varying correlation (Tse and Tsui, 2002)."""

from dataclasses import dataclass

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, check_count
from bayes_mgarch.kernels.lags import rolling_sum
from bayes_mgarch.kernels.recurrence import lagged_recurrence
from bayes_mgarch.parts.arrays import (
    Array,
    Values,
    count,
    diagonal,
    matmul,
    outer,
    pack,
    packed_index,
)
from bayes_mgarch.parts.base import Inputs, Sample, State
from bayes_mgarch.parts.correlation import news
from bayes_mgarch.parts.correlation.dcc import Scalar

#: This is added to the sums of squares, so that a window of exact zeros counts as uncorrelated.
_TINY = 1e-100


@dataclass(frozen=True)
class TseTsui(Scalar):
    """Tse and Tsui's model moves the correlations towards those of a rolling window.

    The correlation matrix of the standardised residuals z follows::

        R_t = (1 - dcc_a - dcc_b) corr + dcc_a Ψ_{t-1} + dcc_b R_{t-1}

    Ψ is the correlation matrix, about zero, of the last `window` values of z. Until that many dates
    have passed, Ψ is `corr`.

    Parameters
    ----------
    window : int, default 10
        The number of dates in the window. It must be at least 2, and at least the number of series.
    target : {"auto", "estimate", "sample"}, default "auto"
        How `corr` is found. ``"estimate"`` makes it a parameter, and ``"sample"`` sets it to the
        sample correlation of z. ``"auto"`` estimates it for up to 10 series, and uses the sample
        correlation for more. Keyword only.

    Notes
    -----
    The default priors keep dcc_a + dcc_b < 1 in every draw:

    - `corr` is LKJ(1), if it is estimated.
    - `dcc_a` is Beta(1.5, 25).
    - ``dcc_memory`` = dcc_b / (1 - dcc_a) is LogitNormal(3, 1.25).

    References
    ----------
    Tse, Y. K. and Tsui, A. K. C. (2002). A multivariate generalized autoregressive conditional
    heteroscedasticity model with time-varying correlations. Journal of Business & Economic
    Statistics 20, 351–362.

    Examples
    --------
    >>> bm.TseTsui(window=20)
    TseTsui(target='auto', window=20)
    """

    window: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("window", self.window, 2)
        object.__setattr__(self, "window", int(self.window))

    @property
    def memory(self) -> int:
        return self.window

    def check_data(self, returns: Returns) -> None:
        n = returns.frame.shape[1]
        if self.window < n:
            raise ModelError(
                f"A window of {self.window} dates is singular for {n} series. Lengthen it."
            )

    def begin(self, p: Values) -> State:
        row = 0 * p["corr"][..., :1, :]
        return p["corr"], row * np.ones((self.window - 1, 1)), row[..., :1]

    def start(self, p: Values, observed: Array, sample: Sample) -> State:
        return self.begin(p) if sample.gaps is None else (*self.begin(p), self._no_covariances(p))

    def _no_covariances(self, p: Values) -> Array:
        """Give the last entry of a state with gaps: the covariances of the window's absent z."""
        return 0 * p["corr"][..., None, :, :] * np.ones((self.window - 1, 1, 1))

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        xp = p.xp
        _, earlier, seen, *covariances = state
        observed, covariance = news.of_date(p, observed, x)
        a = p["dcc_a"][..., None, None]
        b = p["dcc_b"][..., None, None]
        sums = matmul(earlier.swapaxes(-1, -2), earlier) + outer(observed)
        if covariances or covariance is not None:
            before = covariances[0] if covariances else self._no_covariances(p)
            latest = 0 * before[..., 0, :, :] + (0 if covariance is None else covariance)
            sums = sums + before.sum(axis=-3) + latest
            latest = latest[..., None, :, :]
            covariances = [xp.concatenate([before[..., 1:, :, :] + 0 * latest, latest], axis=-3)]
        psi = sums * outer((diagonal(sums) + _TINY) ** -0.5)
        identity = np.eye(count(p))
        psi = xp.where(seen + 1 < self.window, p["corr"], psi * (1 - identity) + identity)
        kept = earlier[..., 1:, :] + 0 * observed[..., None, :]
        later = xp.concatenate([kept, observed[..., None, :] + 0 * earlier[..., :1, :]], axis=-2)
        return (1 - a - b) * p["corr"] + a * psi + b * current, later, seen + 1, *covariances

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        xp = p.xp
        n = sample.n
        a = p["dcc_a"]
        b = p["dcc_b"]
        rows, columns = np.tril_indices(n)
        corr = pack(p["corr"], n)[:, None]
        z, covariances = news.of_path(p, observed, sample.gaps)
        products = z[rows] * z[columns]
        if sample.gaps is not None:
            products = products + sample.gaps.of_pairs(covariances)
        sums = rolling_sum(products, np.zeros(self.window))
        unit = (sums[np.diag(packed_index(n))] + _TINY) ** -0.5
        ready = (xp.cumsum(xp.ones_like(observed[0])) >= self.window) * (rows != columns)[:, None]
        pull = a * xp.where(ready, sums * unit[rows] * unit[columns], corr)
        drive = (1 - a - b) * corr + xp.zeros_like(sums)
        return lagged_recurrence(pull[None], drive, b * xp.ones_like(corr), (a + b) * corr)

    def equations(self) -> list[str]:
        return [
            "R_t = (1 - dcc_a - dcc_b) corr + dcc_a Ψ + dcc_b R",
            f"Ψ is the correlation of the last {self.window} z",
        ]
