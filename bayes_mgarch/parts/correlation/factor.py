"""Correlations that move through one common factor, at a cost of N² for each date."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from bayes_mgarch.kernels.recurrence import lagged_recurrence, outer_recurrence
from bayes_mgarch.parts.arrays import Array, Values, count, matmul, outer, pack
from bayes_mgarch.parts.base import Inputs, Sample, State
from bayes_mgarch.parts.correlation.ccc import CHANGES, LongRunCorrelation
from bayes_mgarch.parts.parameters import Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import Factored
from bayes_mgarch.parts.sample import PRESENT, VARIANCES

#: The mean and the standard deviation of the logit of each parameter, in its prior.
_LOGITS = {
    "factor_weight": (1.0, 0.5),
    "factor_decay": (3.2, 0.3),
    "loading_weight": (1.0, 0.7),
    "residual_weight": (-0.7, 0.7),
    "dispersion_weight": (1.2, 0.7),
    "dispersion_decay": (0.7, 0.6),
    "volatility_weight": (-0.8, 0.3),
}
#: The loadings and the usual volatilities move too slowly for a sample to show how slowly.
_LOADING_DECAY = 0.994
_USUAL_DECAY = 0.999
#: A fall of the factor counts 1 plus this much, and a rise 1 less this much.
_ASYMMETRY = 0.75
#: As news, a score or a standardised residual counts for at most this much.
_LARGEST = 4.0
#: The factor's weights are the sums of the rows of this power of `corr`.
_POWER = 8
#: This share of a typical residual variance stays along the factor, so that C is not singular.
_LEFT = 0.1
#: This keeps q at 1 for a series that is the whole factor, as it is when it trades alone.
_FLOOR = 1e-3
_TINY = 1e-30


class _Factor(NamedTuple):
    """The weights w, the loadings λ, and the share of the factor's variance that moves."""

    weights: Array
    loadings: Array
    share: Array


def _factor(p: Values) -> _Factor:
    corr = p["corr"]
    if p.cache.get("factor", (None,))[0] is not corr:
        n = count(p)
        loadings = corr.sum(axis=-1, keepdims=True)
        for _ in range(_POWER):
            weights, loadings = loadings, matmul(corr, loadings)
        deviation = p.xp.sqrt((weights * loadings).sum(axis=-2))
        weights, loadings = (x[..., 0] / deviation for x in (weights, loadings))
        explained = (loadings * loadings).sum(axis=-1, keepdims=True)
        left = p.xp.minimum(_LEFT * (n - explained) / (n - 1) / explained, 0.5)
        p.cache["factor"] = corr, _Factor(weights, loadings, 1 - left)
    return p.cache["factor"][1]


def _seen(values: Array, present: Array | None) -> Array:
    return values if present is None else values * present


def _mean(p: Values, values: Array, present: Array | None, axis: int) -> Array:
    """Average over the series that are present."""
    size = count(p) if present is None else p.xp.maximum(present.sum(axis, keepdims=True), 1.0)
    return _seen(values, present).sum(axis=axis, keepdims=True) / size


@dataclass(frozen=True)
class FactorCorrelation(LongRunCorrelation, Factored):
    """The correlations move with a common factor's variance, its loadings and the residuals.

    The factor f = w'z of the standardised residuals z is about the first principal component of
    `corr`, with variance 1. Its loadings are λ = corr w, and the residuals are u = z - λ f. With
    avg an exponential average of the earlier dates, and q_i = u_i² / (1 - λ_i²)::

        v_t = 1 + factor_weight avg(f² (1 - 0.75 sign f) - 1)
        l_t = λ + loading_weight avg(u f)
        c_t = 1 + dispersion_weight avg(mean of q - 1)
        s_t = c_t (1 + residual_weight avg(q / c - 1))
        Q_t = v_t l_t l_t' + (corr - λ λ') ⊙ √(s_t s_t') + volatility_weight g_t g_t'

    R_t is Q_t with a unit diagonal. The averages of v and s have the decay `factor_decay`, that of
    c has `dispersion_decay`, and that of l has 0.994. The entry g_i is the series' log volatility
    less its own average at a decay of 0.999, and less the mean of those over the series. So series
    that are unusually volatile move together. With all the weights at 0, R_t is `corr`.

    Parameters
    ----------
    target : {"auto", "estimate", "sample"}, default "auto"
        How `corr` is found, as in `DCC`. Keyword only.

    Notes
    -----
    As news, z is limited to ±4 and q to 16, and g is limited to ±1. So every recursion is bounded
    and positive. A little of λ λ' stays with the residuals, which keeps Q_t positive definite. On a
    date with gaps, f and λ are those of the series that are present.

    The default prior of `corr`, if it is estimated, is LKJ(1). The others are LogitNormal, and
    were chosen by forecasts of US stocks before 2015:

    - `factor_weight` (1, 0.5), `loading_weight` (1, 0.7) and `residual_weight` (-0.7, 0.7).
    - `dispersion_weight` (1.2, 0.7) and `volatility_weight` (-0.8, 0.3).
    - `factor_decay` (3.2, 0.3) and `dispersion_decay` (0.7, 0.6).

    References
    ----------
    Engle, R. F. (2009). Anticipating Correlations: A New Paradigm for Risk Management. Princeton
    University Press.

    Herskovic, B., Kelly, B., Lustig, H. and Van Nieuwerburgh, S. (2016). The common factor in
    idiosyncratic volatility. Journal of Financial Economics 119, 249–283.

    Examples
    --------
    >>> bm.Model(correlation=bm.FactorCorrelation())
    Model(variance=GJR(), correlation=FactorCorrelation(), errors=SkewT(), mean=Constant())
    """

    reads_variances: ClassVar[bool] = True

    def parameters(self, layout: Layout) -> list[Entry]:
        entries = super().parameters(layout)
        for name, (mean, sigma) in _LOGITS.items():
            prior = Prior("LogitNormal", mu=mean, sigma=sigma)
            guesses = tuple(1 / (1 + np.exp(-mean - shift)) for shift in (0.0, -sigma, sigma))
            entries.append(Parameter(name, (), prior, guesses, lower=0.0, upper=1.0, leans=False))
        return entries

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [CHANGES]

    def begin(self, p: Values) -> State:
        # After C come the five averages. The last two arrays are each series' first log
        # volatility, and a mark that it has had one.
        _, loadings, share = _factor(p)
        zeros = p.xp.zeros_like(loadings)
        base = p["corr"] - share[..., None] * outer(loadings)
        return base, zeros[..., :1], zeros, zeros[..., :1], zeros, zeros, zeros, zeros

    def _averages(
        self, p: Values, z: Array, logs: Array, x: Inputs, axis: int, average: Callable[..., Array]
    ) -> list[Array]:
        """Give each `average(number, decay, news)` before its news. The series are on `axis`."""
        xp = p.xp
        present = x.get(PRESENT)
        weights, loadings = (own if axis else own[:, None] for own in _factor(p)[:2])
        if present is not None:
            weights = weights * present
            corr = p["corr"]
            loadings = matmul(corr, weights[..., None])[..., 0] if axis else xp.mix(corr, weights)
            variance = (weights * loadings).sum(axis=axis, keepdims=True)
            deviation = xp.sqrt(xp.maximum(variance, _TINY))
            weights, loadings = weights / deviation, loadings / deviation
        z = xp.minimum(xp.maximum(z, -_LARGEST), _LARGEST)
        f = (weights * z).sum(axis=axis, keepdims=True)
        u = z - loadings * f
        q = xp.minimum((u * u + _FLOOR) * (1 / (1 - loadings * loadings + _FLOOR)), _LARGEST**2)
        decay = p["factor_decay"][..., None]
        dispersion = average(2, p["dispersion_decay"][..., None], _mean(p, q - 1, present, axis))
        level = 1 + p["dispersion_weight"][..., None] * dispersion
        return [
            average(0, decay, f * (f - _ASYMMETRY * abs(f)) - 1),
            average(1, _LOADING_DECAY, _seen(u * f, present)),
            dispersion,
            average(3, decay, _seen(q * (1 / level) - 1, present)),
            average(4, _USUAL_DECAY, logs),
        ]

    def _rows(self, p: Values, averages: State, logs: Array, x: Inputs, axis: int) -> list[Array]:
        xp = p.xp
        present = x.get(PRESENT)
        terms = zip(("factor", "loading", "dispersion", "residual"), averages, strict=False)
        variance, moves, dispersion, own = (p[f"{k}_weight"][..., None] * v for k, v in terms)
        loadings, share = (v if axis else v[:, None] for v in _factor(p)[1:])
        excess = logs - averages[4]
        unusual = _seen(excess - _mean(p, excess, present, axis), present)
        # Dividing each row and column of Q by √s leaves R as it is, and the second term constant.
        inverse = 1 / xp.sqrt((1 + dispersion) * (1 + own))
        spread = xp.sqrt(p["volatility_weight"][..., None] + _TINY)
        return [
            xp.sqrt(share * (1 + variance)) * (loadings + moves) * inverse,
            spread * xp.minimum(xp.maximum(unusual, -1.0), 1.0) * inverse,
        ]

    def _logs(self, p: Values, state: State, x: Inputs) -> tuple[Array, Array]:
        """Give the date's log volatilities less each series' first, and those first ones."""
        logs = _seen(p.xp.log(x[VARIANCES]) / 2, x.get(PRESENT))
        first = state[-2] + (1 - state[-1]) * logs
        return _seen(logs - first, x.get(PRESENT)), first

    def factors(self, p: Values, state: State, x: Inputs) -> list[Array]:
        return self._rows(p, state[1:], self._logs(p, state, x)[0], x, -1)

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return sum(map(outer, self.factors(p, state, x)), state[0])

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        following = list(state[:-2])

        def average(k: int, decay: Array, news: Array) -> Array:
            following[k + 1] = decay * state[k + 1] + (1 - decay) * news
            return state[k + 1]

        logs, first = self._logs(p, state, x)
        self._averages(p, observed, logs, x, -1, average)
        return *following, first, p.xp.maximum(state[-1], x.get(PRESENT, 1.0))

    def _paths(self, p: Values, observed: Array, sample: Sample) -> tuple[State, Array, Inputs]:
        """Give the paths of the state after C, of the log volatilities, and of the inputs."""
        xp = p.xp
        n = sample.n

        def average(k: int, decay: Array, news: Array) -> Array:
            zeros = np.zeros((1 if k in (0, 2) else n, 1))
            drive = xp.zeros_like(news)
            return lagged_recurrence(((1 - decay) * news)[None], drive, decay + zeros, zeros)

        x = {} if sample.gaps is None else {PRESENT: sample.gaps.present}
        logs = xp.log(sample.inputs[VARIANCES]) / 2
        first = logs[np.arange(n), x[PRESENT].argmax(axis=1)] if x else logs[:, 0]
        logs = _seen(logs - first[:, None], x.get(PRESENT))
        averages = self._averages(p, observed, logs, x, 0, average)
        present = x.get(PRESENT, xp.ones_like(logs))
        started = xp.minimum(xp.cumsum(present, axis=1) - present, 1.0)
        return (*averages, first[:, None] * started, started), logs, x

    def state_paths(self, p: Values, observed: Array, sample: Sample) -> State:
        return self._paths(p, observed, sample)[0]

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        xp = p.xp
        n = sample.n
        rows = xp.stack(self._rows(p, *self._paths(p, observed, sample), 0))
        base = pack(state[0], n)
        # DCC's kernel, with no memory, adds each date's outer products to the next date's matrix.
        early = xp.concatenate([rows[..., 1:], rows[..., :1]], axis=-1)
        ones = np.ones((2, n * (n + 1) // 2))
        start = base + pack(outer(rows[..., 0]).sum(axis=0), n)
        return outer_recurrence(early, base, ones, 0 * ones[0], start)

    def equations(self) -> list[str]:
        return [
            "Q_t = v_t l_t l_t' + (corr - λ λ') ⊙ √(s_t s_t') + volatility_weight g_t g_t'",
            "v, l, s: a common factor's variance, its loadings and the residuals' variances",
            "R_t = diag(Q_t)^(-1/2) Q_t diag(Q_t)^(-1/2)",
        ]
