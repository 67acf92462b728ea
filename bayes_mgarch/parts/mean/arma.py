"""ARMA and vector autoregressive means.

Both move the deviation y of the returns from `mu` and the regressors, so `mu` is the unconditional
mean, not an intercept. Before the first date y and e are zero, so every date is scored.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayes_mgarch.exceptions import check_count
from bayes_mgarch.kernels.lags import lagged_recurrence
from bayes_mgarch.kernels.moments import mix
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
    """y_t = Σ ar y + Σ ma e + e_t for each series, with `p` and `q` lags.

    The partial autocorrelations of each polynomial are Normal(0, 0.3) cut to (-1, 1), so every draw
    is stationary and invertible. `regressors` are as for `Constant`.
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
        (ar, ma), y, e = self._lags(p), observed - self._level(p, x), observed - current
        return lags.advance(state, [each * y for each in ar], [each * e for each in ma])

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        level = self._level(p, sample.inputs, along=True)
        if not state:
            return level
        ar, ma = (lags.padded(p, each or [0 * p["mu"]], len(state)) for each in self._lags(p))
        news = (ar + ma).T[:, :, None] * (observed - level)
        pending = p.xp.stack(list(state), axis=-1)
        return level + lagged_recurrence(news, p.xp.zeros_like(observed), -ma, pending)

    def equations(self) -> list[str]:
        terms = [f"Σ ar y ({self.p} lags)"] * bool(self.p) + [f"Σ ma e ({self.q} lags)"] * bool(
            self.q
        )
        return [f"r_t = {self._level_text()} + y_t", f"y_t = {' + '.join([*terms, 'e_t'])}"]


@dataclass(frozen=True)
class VAR(Constant):
    """y_t = Σ ar y + e_t, with `p` matrices `ar`; entry [i, j] is the effect of j on i.

    ``ar_raw``, which is Normal(0, 0.25) in units of each series' scale, maps to partial
    autocorrelation matrices (Ansley and Kohn, 1986), so every draw is stationary. Small values
    are nearly `ar` itself. `regressors` are as for `Constant`.
    """

    p: int = 1

    separable: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("p", self.p)
        object.__setattr__(self, "p", int(self.p))

    def _shaped(self, entry: Parameter | Derived, layout: Layout) -> Any:
        return lags.lagged(entry, self.p, self.p, (layout.n, layout.n), "ar_lag")

    def parameters(self, layout: Layout) -> list[Entry]:
        def ar(p: Values) -> Array:
            found = _stationary(p, lags.by_lag(p["ar_raw"], self.p), layout.n)
            return lags.joined(p, [each * ratios(p["scale"]) for each in found], self.p)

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
        # Only whole matrices of zeros, at the last lags, are zeros of the raw ones too.
        whole = np.array_equal(value, np.broadcast_to(value[0, 0], value.shape), equal_nan=True)
        zeros = lags.partial_zeros(name, value if self.p > 1 else value[..., None])
        return {"ar_raw": value} if name == "ar" and whole and zeros else None

    def begin(self, p: Values) -> State:
        return (0 * p["mu"],) * self.p

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return self._level(p, x) + state[0]

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        y = observed - self._level(p, x)
        return lags.advance(state, [matvec(each, y) for each in lags.by_lag(p["ar"], self.p)])

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        level, pending = self._level(p, sample.inputs, along=True), p.xp.stack(list(state), axis=-1)
        news = p.xp.stack([mix(each, observed - level) for each in lags.by_lag(p["ar"], self.p)])
        return level + lagged_recurrence(news, p.xp.zeros_like(observed), 0 * pending, pending)

    def equations(self) -> list[str]:
        return [f"r_t = {self._level_text()} + y_t", f"y_t = Σ ar y ({self.p} lags) + e_t"]


def _stationary(p: Values, raw: list[Array], n: int) -> list[Array]:
    """Run Whittle's recursion from a unit variance, and rescale to unit errors."""
    identity = p.xp.asarray(np.eye(n))

    def turned(a: Array) -> Array:
        return a.swapaxes(-1, -2)

    def roots(a: Array) -> tuple[Array, Array]:
        return (root := p.xp.square_root(a)[0]), solve(root, identity, n)

    def chain(a: Array, b: Array, c: Array) -> Array:
        return matmul(matmul(a, b), c)

    forward: list[Array] = []
    backward: list[Array] = []
    ahead = behind = identity
    for each in raw:
        partial = matmul(roots(identity + matmul(each, turned(each)))[1], each)
        (s, s_inverse), (r, r_inverse) = roots(ahead), roots(behind)
        last, mirror = chain(s, partial, r_inverse), chain(r, turned(partial), s_inverse)
        forward, backward = (
            [*(x - matmul(last, y) for x, y in zip(forward, backward[::-1], strict=True)), last],
            [
                *(x - matmul(mirror, y) for x, y in zip(backward, forward[::-1], strict=True)),
                mirror,
            ],
        )
        ahead, behind = (
            ahead - chain(last, behind, turned(last)),
            behind - chain(mirror, ahead, turned(mirror)),
        )
    s, s_inverse = roots(ahead)
    return [chain(s_inverse, each, s) for each in forward]
