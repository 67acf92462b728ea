"""ARMA and vector autoregressive means.

Both model the deviation y of the returns from `mu` and the regressors' effect, so `mu` is the
unconditional mean and not an intercept. Before the first date y and e are zero, so every date
contributes to the likelihood.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayes_mgarch.exceptions import ModelError, check_count
from bayes_mgarch.kernels.moments import mix
from bayes_mgarch.kernels.recurrence import lagged_recurrence
from bayes_mgarch.parts import lags
from bayes_mgarch.parts.arrays import Array, Values, matmul, matvec, ratios, solve
from bayes_mgarch.parts.base import Inputs, Sample, State
from bayes_mgarch.parts.mean.constant import Constant
from bayes_mgarch.parts.parameters import EACH, MATRIX, Derived, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior

_AR = Parameter("ar", EACH, Prior("Normal", mu=0.0, sigma=0.3), 0.02, size=0.1)
_MA = replace(_AR, name="ma")


@dataclass(frozen=True)
class ARMA(Constant):
    """The mean of each series follows its own autoregressive moving average.

    With x the regressors and e the residual, the return is::

        r_t = mu + Σ_k mu_x_k x_{k,t} + y_t
        y_t = Σ_i ar_i y_{t-i} + Σ_j ma_j e_{t-j} + e_t

    `mu` is therefore the unconditional mean, and not an intercept. Before the first date, y and e
    are zero.

    Parameters
    ----------
    p : int, default 1
        The number of autoregressive lags, which may be 0.
    q : int, default 1
        The number of moving-average lags, which may be 0.
    regressors : str or sequence of str, default ()
        The names of regressors. Each adds `mu_x` times its value on the same date. Keyword only.
    premium : {"volatility", "variance", "log"}, optional
        Adds `premium` times √h, h or ln h of the same date. The lags act on the returns
        less that term too. Keyword only.

    Notes
    -----
    With s the scale of the series, the default priors are:

    - `mu` is Normal(0, s). With regressors, this is the prior of the mean return when they are at
      their sample means.
    - `mu_x` is Normal(0, s / d), where d is the standard deviation of the regressor.
    - `premium` has the prior that it has in `Constant`.
    - The partial autocorrelations of each polynomial are Normal(0, 0.3), truncated to (-1, 1).
      Every draw is therefore stationary and invertible.

    References
    ----------
    Ansley, C. F. and Kohn, R. (1986). A note on reparameterizing a vector autoregressive moving
    average model to enforce stationarity. Journal of Statistical Computation and Simulation 24,
    99–106.

    Examples
    --------
    >>> bm.Model(mean=bm.ARMA(p=2, q=0))
    Model(variance=GJR(), errors=SkewT(), mean=ARMA(p=2, q=0))
    """

    p: int = 1
    q: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("p", "q"):
            check_count(name, getattr(self, name), 0)
            object.__setattr__(self, name, int(getattr(self, name)))

    def parameters(self, layout: Layout) -> list[Entry]:
        ar = lags.stationary(_AR, self.p, self.p, layout, "ar_lag")
        ma = lags.stationary(_MA, self.q, self.q, layout, "ma_lag", sign=-1)
        return [*super().parameters(layout), *ar, *ma]

    def textbook(self, layout: Layout) -> list[Entry]:
        orders = ((_AR, self.p), (_MA, self.q))
        free = [lags.lagged(x, k, k, (layout.n,), f"{x.name}_lag") for x, k in orders if k]
        return [*super().parameters(layout), *free]

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        own = lags.lag_coords(self.p, "ar_lag") | lags.lag_coords(self.q, "ma_lag")
        return super().coords(layout) | own

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        return lags.partial_zeros(name, value) if name in ("ar", "ma") else None

    def _lags(self, p: Values) -> tuple[list[Array], list[Array]]:
        return lags.by_lag(p.get("ar"), self.p), lags.by_lag(p.get("ma"), self.q)

    def begin(self, p: Values) -> State:
        return (0 * p["mu"],) * max(self.p, self.q)

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return self._level(p, x) + sum(state[:1])

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        ar, ma = self._lags(p)
        y = observed - self._level(p, x)
        e = observed - current
        return lags.advance(
            state, [coefficient * y for coefficient in ar], [coefficient * e for coefficient in ma]
        )

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        level = self._level(p, sample.inputs, along=True)
        if not state:
            return level
        ar, ma = (
            lags.padded(p, coefficients or [0 * p["mu"]], len(state))
            for coefficients in self._lags(p)
        )
        news = (ar + ma).T[:, :, None] * (observed - level)
        pending = p.xp.stack(list(state), axis=-1)
        return level + lagged_recurrence(news, p.xp.zeros_like(observed), -ma, pending)

    def equations(self) -> list[str]:
        terms = []
        if self.p:
            terms.append(f"Σ ar y ({self.p} lags)")
        if self.q:
            terms.append(f"Σ ma e ({self.q} lags)")
        return [f"r_t = {self._level_text()} + y_t", f"y_t = {' + '.join([*terms, 'e_t'])}"]


@dataclass(frozen=True)
class VAR(Constant):
    """The means follow a vector autoregression, so each responds to all past returns.

    With x the regressors and e the residuals, the vector of returns is::

        r_t = mu + Σ_k mu_x_k x_{k,t} + y_t
        y_t = Σ_l ar_l y_{t-l} + e_t

    Entry [i, j] of a matrix `ar` is the effect of series j on series i. `mu` is the unconditional
    mean, and not an intercept. Before the first date, y is zero.

    Parameters
    ----------
    p : int, default 1
        The number of lags, at least 1.
    regressors : str or sequence of str, default ()
        The names of regressors. Each adds `mu_x` times its value on the same date. Keyword only.
    premium : None
        It is not offered here. Keyword only.

    Notes
    -----
    With s the scale of the series, the default priors are:

    - `mu` is Normal(0, s). With regressors, this is the prior of the mean return when they are at
      their sample means.
    - `mu_x` is Normal(0, s / d), where d is the standard deviation of the regressor.
    - ``ar_raw`` is Normal(0, 0.25), in units of each series' scale.

    ``ar_raw`` is mapped to partial autocorrelation matrices, so every draw is stationary. Where its
    entries are small, they are close to those of `ar` in the same units.

    References
    ----------
    Ansley, C. F. and Kohn, R. (1986). A note on reparameterizing a vector autoregressive moving
    average model to enforce stationarity. Journal of Statistical Computation and Simulation 24,
    99–106.

    Whittle, P. (1963). On the fitting of multivariate autoregressions, and the approximate
    canonical factorization of a spectral density matrix. Biometrika 50, 129–134.

    Examples
    --------
    >>> bm.Model(mean=bm.VAR(p=2))
    Model(variance=GJR(), errors=SkewT(), mean=VAR(p=2))
    """

    p: int = 1

    separable: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.premium is not None:
            raise ModelError("VAR takes no premium. Use Constant or ARMA, which do.")
        check_count("p", self.p)
        object.__setattr__(self, "p", int(self.p))

    def _shaped(self, entry: Parameter | Derived, layout: Layout) -> Any:
        return lags.lagged(entry, self.p, self.p, (layout.n, layout.n), "ar_lag")

    def parameters(self, layout: Layout) -> list[Entry]:
        def ar(p: Values) -> Array:
            found = _stationary(p, lags.by_lag(p["ar_raw"], self.p), layout.n)
            return lags.joined(p, [matrix * ratios(p["scale"]) for matrix in found], self.p)

        prior = Prior("Normal", mu=0.0, sigma=0.25)
        raw = Parameter("ar_raw", MATRIX, prior, 0.0, size=0.1, auxiliary=True)
        own = self._shaped(raw, layout), self._shaped(Derived("ar", MATRIX, ar), layout)
        return [*super().parameters(layout), *own]

    def textbook(self, layout: Layout) -> list[Entry]:
        def size(p: Values) -> Array:
            return 0.25 * (ratios(p["scale"]) if self.p == 1 else ratios(p["scale"])[..., None])

        ar = Parameter(
            "ar", MATRIX, lambda p: Prior("Normal", mu=0.0, sigma=size(p)), 0.0, size=size
        )
        return [*super().parameters(layout), self._shaped(ar, layout)]

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return super().coords(layout) | lags.lag_coords(self.p, "ar_lag")

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        # Zeros in `ar` are zeros in `ar_raw` only if they fill whole matrices at the last lags.
        whole = np.array_equal(value, np.broadcast_to(value[0, 0], value.shape), equal_nan=True)
        zeros = lags.partial_zeros(name, value if self.p > 1 else value[..., None])
        return {"ar_raw": value} if name == "ar" and whole and zeros else None

    def begin(self, p: Values) -> State:
        return (0 * p["mu"],) * self.p

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return self._level(p, x) + state[0]

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        y = observed - self._level(p, x)
        return lags.advance(state, [matvec(matrix, y) for matrix in lags.by_lag(p["ar"], self.p)])

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        level = self._level(p, sample.inputs, along=True)
        pending = p.xp.stack(list(state), axis=-1)
        news = p.xp.stack(
            [mix(matrix, observed - level) for matrix in lags.by_lag(p["ar"], self.p)]
        )
        return level + lagged_recurrence(news, p.xp.zeros_like(observed), 0 * pending, pending)

    def equations(self) -> list[str]:
        return [f"r_t = {self._level_text()} + y_t", f"y_t = Σ ar y ({self.p} lags) + e_t"]


def _stationary(p: Values, raw: list[Array], n: int) -> list[Array]:
    """Map unconstrained matrices to the coefficients of a stationary vector autoregression.

    Each matrix is mapped to a partial autocorrelation matrix. Whittle's recursion then gives the
    coefficients of a process with unit variance, which are rescaled to errors of unit variance.
    """
    identity = p.xp.asarray(np.eye(n))

    def turned(a: Array) -> Array:
        return a.swapaxes(-1, -2)

    def roots(a: Array) -> tuple[Array, Array]:
        root = p.xp.square_root(a)[0]
        return root, solve(root, identity, n)

    def chain(a: Array, b: Array, c: Array) -> Array:
        return matmul(matmul(a, b), c)

    forward: list[Array] = []
    backward: list[Array] = []
    # The covariances of the forward and of the backward prediction errors.
    ahead = identity
    behind = identity
    for raw_matrix in raw:
        partial = matmul(roots(identity + matmul(raw_matrix, turned(raw_matrix)))[1], raw_matrix)
        s, s_inverse = roots(ahead)
        r, r_inverse = roots(behind)
        last = chain(s, partial, r_inverse)
        mirror = chain(r, turned(partial), s_inverse)
        next_forward = [x - matmul(last, y) for x, y in zip(forward, backward[::-1], strict=True)]
        next_backward = [
            x - matmul(mirror, y) for x, y in zip(backward, forward[::-1], strict=True)
        ]
        forward = [*next_forward, last]
        backward = [*next_backward, mirror]
        next_ahead = ahead - chain(last, behind, turned(last))
        behind = behind - chain(mirror, ahead, turned(mirror))
        ahead = next_ahead
    s, s_inverse = roots(ahead)
    return [chain(s_inverse, matrix, s) for matrix in forward]
