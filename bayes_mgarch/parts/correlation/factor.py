"""Correlations that move through one common factor, at a cost of N² for each date."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from bayes_mgarch.kernels.recurrence import lagged_recurrence, outer_recurrence
from bayes_mgarch.parts.arrays import USUAL_SIZE, Array, Context, Values, count, matmul, outer, pack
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
#: The loadings move too slowly for a sample to show how slowly.
_LOADING_DECAY = 0.994
#: A fall of the factor counts 1 plus this much, and a rise 1 less this much.
_ASYMMETRY = 0.75
#: As news, a score or a standardised residual counts for at most this much.
_LARGEST = 4.0
#: The factor's weights are the sums of the rows of this power of `corr`.
_POWER = 8
#: This share of a typical residual variance stays along the factor, so that C is not singular.
_LEFT = 0.1
_TINY = 1e-10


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
    c has `dispersion_decay`, and that of l has 0.994. The entry g_i is the log of the series'
    volatility over its mean absolute return, less the mean of those logs. So series that are
    unusually volatile move together. With all the weights at 0, R_t is `corr`.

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

    @property
    def memory(self) -> int | None:  # type: ignore[override]
        return None

    def parameters(self, layout: Layout) -> list[Entry]:
        entries = super().parameters(layout)
        for name, (mean, sigma) in _LOGITS.items():
            prior = Prior("LogitNormal", mu=mean, sigma=sigma)
            guesses = tuple(1 / (1 + np.exp(-mean - shift)) for shift in (0.0, -sigma, sigma))
            entries.append(Parameter(name, (), prior, guesses, lower=0.0, upper=1.0, leans=False))
        return entries

    def statistics(self, returns: np.ndarray) -> Context:
        deviations = np.abs(returns - np.nanmean(returns, axis=1, keepdims=True))
        return {USUAL_SIZE: np.nanmean(deviations, axis=1) + np.finfo(float).tiny}

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [CHANGES]

    def begin(self, p: Values) -> State:
        _, loadings, share = _factor(p)
        zeros = p.xp.zeros_like(loadings)
        base = p["corr"] - share[..., None] * outer(loadings)
        return base, zeros[..., :1], zeros, zeros[..., :1], zeros

    def _averages(
        self, p: Values, z: Array, present: Array | None, axis: int, average: Callable[..., Array]
    ) -> list[Array]:
        """Give each `average(number, decay, news)` before its news. The series are on `axis`."""
        xp = p.xp
        weights, loadings = (x if axis else x[:, None] for x in _factor(p)[:2])
        if present is not None:
            weights = weights * present
            loadings = (
                matmul(p["corr"], weights[..., None])[..., 0]
                if axis
                else xp.mix(p["corr"], weights)
            )
            deviation = xp.sqrt((weights * loadings).sum(axis=axis, keepdims=True) + _TINY)
            weights, loadings = weights / deviation, loadings / deviation

        def seen(news: Array) -> Array:
            return news if present is None else news * present

        z = xp.minimum(xp.maximum(z, -_LARGEST), _LARGEST)
        f = (weights * z).sum(axis=axis, keepdims=True)
        u = z - loadings * f
        rest = 1 / (1 - loadings * loadings + 1e4 * _TINY)
        q = xp.minimum((u * u + 1e4 * _TINY) * rest, _LARGEST**2)
        size = count(p) if present is None else present.sum(axis=axis, keepdims=True) + _TINY
        decay = p["factor_decay"][..., None]
        common = seen(q - 1).sum(axis=axis, keepdims=True) / size
        dispersion = average(2, p["dispersion_decay"][..., None], common)
        level = 1 + p["dispersion_weight"][..., None] * dispersion
        return [
            average(0, decay, f * (f - _ASYMMETRY * abs(f)) - 1),
            average(1, _LOADING_DECAY, seen(u * f)),
            dispersion,
            average(3, decay, seen(q / (level + _TINY) - 1)),
        ]

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        following = list(state)

        def average(k: int, decay: Array, news: Array) -> Array:
            following[k + 1] = decay * state[k + 1] + (1 - decay) * news
            return state[k + 1]

        self._averages(p, observed, x.get(PRESENT), -1, average)
        return tuple(following)

    def factors(self, p: Values, state: State, x: Inputs, axis: int = -1) -> list[Array]:
        xp = p.xp
        names = ("factor", "loading", "dispersion", "residual")
        terms = zip(names, state[1:], strict=True)
        variance, moves, dispersion, own = (p[f"{k}_weight"][..., None] * v for k, v in terms)
        loadings, share = (v if axis else v[:, None] for v in _factor(p)[1:])
        present = x.get(PRESENT)
        logs = xp.log(x[VARIANCES]) / 2 - xp.log(p[USUAL_SIZE] if axis else p[USUAL_SIZE][:, None])
        if present is None:
            logs = logs - logs.mean(axis=axis, keepdims=True)
        else:
            logs = xp.where(present > 0, logs, 0.0)
            size = present.sum(axis=axis, keepdims=True) + _TINY
            logs = (logs - logs.sum(axis=axis, keepdims=True) / size) * present
        unusual = xp.minimum(xp.maximum(logs, -1.0), 1.0)
        # Dividing each row and column of Q by √s leaves R as it is, and the first term constant.
        inverse = 1 / xp.sqrt((1 + dispersion) * (1 + own) + _TINY)
        return [
            xp.sqrt(share * (1 + variance) + _TINY) * (loadings + moves) * inverse,
            xp.sqrt(p["volatility_weight"][..., None] + _TINY**2) * unusual * inverse,
        ]

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return sum(map(outer, self.factors(p, state, x)), state[0])

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        xp = p.xp

        def average(k: int, decay: Array, news: Array) -> Array:
            first = state[k + 1][:, None]
            decays = decay + xp.zeros_like(first)
            return lagged_recurrence(((1 - decay) * news)[None], xp.zeros_like(news), decays, first)

        x = {VARIANCES: sample.inputs[VARIANCES]}
        x |= {} if sample.gaps is None else {PRESENT: sample.gaps.present}
        averages = self._averages(p, observed, x.get(PRESENT), 0, average)
        rows = xp.stack(self.factors(p, (state[0], *averages), x, axis=0))
        base = pack(state[0], sample.n)
        first = base + pack(outer(rows[..., 0]).sum(axis=0), sample.n)
        # DCC's kernel, with no memory, adds each date's outer products to the next date's matrix.
        early = xp.concatenate([rows[..., 1:], rows[..., :1]], axis=-1)
        ones = np.ones((2, sample.n * (sample.n + 1) // 2))
        return outer_recurrence(early, base, ones, 0 * ones[0], first)

    def equations(self) -> list[str]:
        return [
            "Q_t = v_t l_t l_t' + (corr - λ λ') ⊙ √(s_t s_t') + volatility_weight g_t g_t'",
            "v, l, s: a common factor's variance, its loadings and the residuals' variances",
            "R_t = diag(Q_t)^(-1/2) Q_t diag(Q_t)^(-1/2)",
        ]
