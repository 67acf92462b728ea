"""GARCH-MIDAS (Engle, Ghysels and Sohn, 2013), in the form of Conrad and Kleen (2020)."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.data.periods import PERIODS, SlowSeries
from bayes_mgarch.exceptions import ModelError, check_choice, check_count
from bayes_mgarch.parts.arrays import NUMPY, Array, Values
from bayes_mgarch.parts.base import Effort, Errors, Inputs, Sample, State, Summaries
from bayes_mgarch.parts.parameters import EACH, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import Periodic
from bayes_mgarch.parts.variance.lagged import half_life
from bayes_mgarch.parts.variance.two_factor import SHORT_RUN, TwoFactor

_WEIGHTS = "weights of the periods"
_SPELLINGS = {
    **{f"{name}ly": name for name in PERIODS},
    **{name[0].upper() + end: name for name in PERIODS for end in ("", "E", "S")},
}
_W1 = Parameter("w1", EACH, Prior("Exponential", lam=1.0), 1.3, lower=1.0, ceiling=50.0)
_W2 = Parameter(
    "w2", EACH, Prior("LogNormal", mu=1.5, sigma=1.0), (4.0, 2.0, 15.0), lower=1.0, ceiling=300.0
)


@dataclass(frozen=True)
class MIDAS(TwoFactor, Periodic):
    """GARCH-MIDAS lets a weekly, monthly or quarterly series drive the long-run variance.

    The conditional variance is h_t g_t. With e the residual, X the regressor, p the period of the
    date and K the number of `lags`::

        h_t = 1 - persistence + (alpha + gamma 1[e_{t-1} < 0]) e_{t-1}² / g_{t-1} + beta h_{t-1}
        ln g_t = m + theta Σ_{k=1..K} w_k X_{p - publication_lag - k}
        w_k ∝ (k / (K + 1))^(w1 - 1) (1 - k / (K + 1))^(w2 - 1),    Σ_k w_k = 1

    Pass X in ``regressors=`` as a Series with its own dates, which must reach K periods back from
    the first return. A value belongs to the period in which its date lies, and is first read in the
    next one. For weights that only fall, give the model ``fixed={"w1": 1}``.

    `Fit.path` gives ``"g"``, ``"short_run"`` and ``"long_run_volatility"``, which is √g. The
    summary's long-run volatility has X at its mean. A forecast keeps g at its last known value,
    unless its ``regressors=`` give later values of X.

    Parameters
    ----------
    regressor : str
        The name of X.
    lags : int
        The number of periods that are weighted, at least 3.
    period : {"month", "week", "quarter"}, default "month"
        The length of a period. A week runs from Sunday to Saturday.
    publication_lag : int, default 0
        The number of whole periods to wait before a value is read. If January's figure appears in
        the course of February, it is 1. Keyword only.

    Notes
    -----
    `alpha`, `gamma` and `beta` have the default priors of `GJR`, and keep h stationary, in QML too.
    With s the scale of the series and d the standard deviation of X:

    - `theta` is Normal(0, 0.7 / d).
    - `m` is Normal(ln s² - theta × the mean of X, 1).
    - `w1` - 1 is Exponential(1), and `w2` is LogNormal(1.5, 1), truncated to values above 1.

    Under ``start="sample"``, h starts at 1.

    References
    ----------
    Engle, R. F., Ghysels, E. and Sohn, B. (2013). Stock market volatility and macroeconomic
    fundamentals. Review of Economics and Statistics 95, 776–797.

    Conrad, C. and Kleen, O. (2020). Two are better than one: volatility forecasting using
    multiplicative component GARCH-MIDAS models. Journal of Applied Econometrics 35, 19–45.

    Examples
    --------
    >>> bm.Model(variance=bm.MIDAS("housing", 36, publication_lag=1)).variance.period
    'month'
    """

    regressor: str
    lags: int
    period: str = "month"
    _: KW_ONLY
    publication_lag: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.regressor, str):
            raise ModelError(
                "MIDAS takes the name of its regressor. Pass the values to sample, as regressors=."
            )
        object.__setattr__(self, "period", _SPELLINGS.get(str(self.period), self.period))
        check_choice("period", self.period, tuple(PERIODS))
        for name, least in (("lags", 3), ("publication_lag", 0)):
            check_count(name, getattr(self, name), least)
            object.__setattr__(self, name, int(getattr(self, name)))

    @cached_property
    def slow_series(self) -> SlowSeries:
        return SlowSeries(self.regressor, self.period, self.lags, self.publication_lag)

    def inputs(self) -> tuple[str, ...]:
        return self.slow_series.columns

    def _slow(self, textbook: bool) -> list[Entry]:
        latest = self.inputs()[0]

        def unit(p: Values) -> Array:
            return p.xp.ones_like(p["scale"]) / p.context.scale_of(latest)

        def centre(p: Values) -> Array:
            return 2 * p.xp.log(p["scale"]) - p["theta"] * p.context.mean_of(latest)

        def slope(p: Values) -> Prior:
            return Prior("Normal", mu=0.0, sigma=0.7 * unit(p))

        guesses = tuple(lambda p, x=x: x * unit(p) for x in (0.1, -0.1, 0.0))
        return [
            Parameter("theta", EACH, slope, guesses, size=lambda p: 0.2 * unit(p)),
            Parameter("m", EACH, lambda p: Prior("Normal", mu=centre(p), sigma=1.0), centre),
            *(_W1, _W2),
        ]

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        k = np.arange(1, self.lags + 1)
        rising = (p["w1"][..., None] - 1) * np.log(k)
        falling = (p["w2"][..., None] - 1) * np.log((self.lags + 1 - k) / self.lags)
        weights = p.xp.exp(rising + falling)
        weights = weights / weights.sum(axis=-1, keepdims=True)
        return super().constants(p, errors) | {_WEIGHTS: weights}

    def _g(self, p: Values, x: Inputs) -> Array:
        lags = p.xp.stack([x[name] for name in self.inputs()])
        # On NumPy arrays, all the dates of a period share one computation.
        key = lags.tobytes() if p.xp is NUMPY else lags
        if p.cache.get("lags") != key:
            p.cache["lags"] = key
            p.cache["g"] = p.xp.exp(p["m"] + p["theta"] * (p[_WEIGHTS] * lags).sum(axis=-1))
        return p.cache["g"]

    def begin(self, p: Values) -> State:
        """Give the state: h, and a variance that is given for the first date in place of h g."""
        return p.xp.zeros_like(p["first_variance"]), p["first_variance"]

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        return p.xp.ones_like(p["m"]), p.xp.zeros_like(p["m"])

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return state[0] * self._g(p, x) + state[1]

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        g = self._g(p, x)
        return self._next_short(p, current / g, g, observed), p.xp.zeros_like(state[1])

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State:
        persistence = self._persistence(p)
        return 1 - persistence + persistence * current / self._g(p, x), np.zeros_like(state[1])

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        lags = pt.stack([sample.inputs[name] for name in self.inputs()])
        new = pt.concatenate([np.ones(1, bool), pt.neq(lags[:, 1:], lags[:, :-1]).any(axis=0)])
        weighted = p.xp.mix(p["theta"][:, None] * p[_WEIGHTS], lags[:, pt.nonzero(new)[0]])
        by_period = pt.exp(-0.5 * (p["m"][:, None] + weighted))
        inverse = by_period[:, pt.cumsum(new.astype("int64")) - 1]
        first = state[0] + state[1] * by_period[:, 0] ** 2
        return SHORT_RUN.path(self._short(p), (first,), observed * inverse, sample) / inverse**2

    def components(self, p: Values, state: State, x: Inputs) -> Summaries:
        g = self._g(p, x)
        short = self.current(p, state, x) / g
        return {"g": (EACH, g), "short_run": (EACH, short), "long_run_volatility": (EACH, g**0.5)}

    def largest_root(self, p: Values) -> np.ndarray:
        return self._persistence(p)

    def typical_variance(self, p: Values) -> Array:
        return self._g(p, {name: p.context.mean_of(name) for name in self.inputs()})

    def summaries(self, p: Values) -> Summaries:
        root = self.largest_root(p)
        level = np.where(root < 1, np.sqrt(self.typical_variance(p)), np.inf)
        return {
            "persistence": (EACH, root),
            "half_life": (EACH, half_life(root)),
            "long_run_volatility": (EACH, level),
        }

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        effect = Hypothesis("long-run effect", {"theta": 0.0}, asymmetry=False)
        return [*super().hypotheses(layout), effect]

    def effort(self, layout: Layout) -> Effort:
        return Effort(target_accept=0.93, components=8, awkward=True)

    def remarks(self) -> list[str]:
        return [
            f"The long-run volatility has {self.regressor} at its mean. A forecast holds g at its "
            f"last known value, so its bands leave out the future of {self.regressor}."
        ]

    def equations(self) -> list[str]:
        names = self.inputs()
        slow = f"ln g_t = m + theta Σ_k w_k(w1, w2) X_k, with X from {names[0]} to {names[-1]}"
        return [*super().equations(), slow]
