"""Heterogeneous exponential averages (Bollerslev, Hood, Huss and Pedersen, 2018), of daily news."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import DataError, check_choice
from bayes_mgarch.parts import ranges
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Errors, Inputs, Limits, Sample, State, Summaries, Variance
from bayes_mgarch.parts.parameters import EACH, Derived, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import Ranged
from bayes_mgarch.parts.sample import NOISE, RANGE
from bayes_mgarch.parts.variance.gjr import LEVERAGE
from bayes_mgarch.parts.variance.lagged import half_life
from bayes_mgarch.parts.variance.power import ALPHA, SHARE, intercept

#: A squared return counts for at most this many times the variance.
_CAP = 9.0
#: A fall is measured from this many standard deviations above the mean.
_THRESHOLD = 0.75
_WEIGHTS = "fast", "slow", "downside"
#: The mean of each prior's logit from closes, that from bars, and its standard deviation.
_LOGITS = {
    "total_weight": (2.6, 2.9, 0.7),
    "downside_share": (0.5, -0.2, 0.75),
    "fast_share": (-0.7, 0.6, 0.45),
    "fast_memory": (0.9, -0.2, 0.45),
    "slow_decay": (3.6, 3.6, 0.4),
    "downside_decay": (1.7, 1.8, 0.3),
}
#: The median of omega over the squared scale, from closes and from bars, and the spread of its log.
_OMEGA = 0.05, 0.03, 0.7


@dataclass(frozen=True)
class HExp(Variance, Ranged):
    """The variance is a weighted sum of a fast, a slow and a downside average of recent news.

    With e the residual, and v the date's range or else e², the conditional variance is::

        x_t = min(v_t, c h_t)        d_t = min(max(0.75 √h_t - e_t, 0)², 9 h_t)
        F_t = fast_decay F_{t-1} + (1 - fast_decay) x_t
        S_t = slow_decay S_{t-1} + (1 - slow_decay) x_t
        D_t = downside_decay D_{t-1} + (1 - downside_decay) d_t
        h_{t+1} = omega + fast F_t + slow S_t + downside D_t

    The cap c is 4 for a series that has ranges, and 9 otherwise. So no jump or bad bar can raise
    the variance for long. Ranges are scaled to the variance of the returns, and a date without one
    takes e². Only the returns have a likelihood. Leverage makes `downside` positive.

    Parameters
    ----------
    news : {"auto", "range", "returns"}, default "auto"
        Whether v is the range of `read_bars`, or the squared residual. ``"auto"`` takes the range
        of each series that has any.

    Notes
    -----
    The expected x and d are multiples m and n of h, which follow from the errors. The variance is
    stationary if ``total_weight`` = m (fast + slow) + n downside is below 1. Posterior and QML
    both keep to that. The default priors were learned on US stocks before 2015. Most are
    LogitNormal, with one centre for closes and one for bars:

    ================================================  ======  ====  ======
    logit of                                          closes  bars  spread
    ================================================  ======  ====  ======
    ``total_weight``                                  2.6     2.9   0.7
    ``downside_share`` = n downside / total_weight    0.5     -0.2  0.75
    ``fast_share`` = fast / (fast + slow)             -0.7    0.6   0.45
    ``fast_memory`` = fast_decay / slow_decay         0.9     -0.2  0.45
    `slow_decay`                                      3.6     3.6   0.4
    `downside_decay`                                  1.7     1.8   0.3
    ================================================  ======  ====  ======

    With s the scale of the series, `omega` is LogNormal(ln(0.05 s²), 0.7), with 0.03 for bars.

    References
    ----------
    Bollerslev, T., Hood, B., Huss, J. and Pedersen, L. H. (2018). Risk everywhere: modeling and
    managing volatility. Review of Financial Studies 31, 2729–2773.

    Examples
    --------
    >>> bm.Model(variance=bm.HExp(news="range"))
    Model(variance=HExp(news='range'), errors=SkewT(), mean=Constant())
    """

    news: str = "auto"

    constrains_qml: ClassVar[bool] = True
    guarantee: ClassVar[str] = "stationarity, or the order of its averages"

    def __post_init__(self) -> None:
        check_choice("news", self.news, ("auto", "range", "returns"))

    @property
    def needs_ranges(self) -> bool:
        return self.news == "range"

    def inputs(self) -> tuple[str, ...]:
        return () if self.news == "returns" else (RANGE,)

    def check_data(self, returns: Returns) -> None:
        if self.needs_ranges and returns.ranges is None:
            raise DataError(
                'HExp(news="range") needs ranges, and these data have none. Read the open, high, '
                'low and close with read_bars or as_bars, or use news="auto".'
            )

    def _between(self, p: Values, of_closes: float, of_bars: float) -> Array:
        return of_closes + (of_bars - of_closes) * (p[ranges.COVERAGE] if self.inputs() else 0.0)

    def _share(self, name: str) -> Parameter:
        *means, sigma = _LOGITS[name]

        def prior(p: Values) -> Prior:
            return Prior("LogitNormal", mu=self._between(p, *means), sigma=sigma)

        guesses = (
            lambda p, shift=shift: p.xp.sigmoid(self._between(p, *means) + shift)
            for shift in (0.0, sigma, -sigma)
        )
        options: dict[str, Any] = SHARE | {"auxiliary": not name.endswith("decay"), "leans": False}
        return Parameter(name, EACH, prior, tuple(guesses), **options)

    def _omega(self) -> Parameter:
        def prior(p: Values) -> Prior:
            median = self._between(p, *_OMEGA[:2]) * p["scale"] ** 2
            return Prior("LogNormal", mu=p.xp.log(median), sigma=_OMEGA[2])

        return replace(intercept("omega"), prior=prior)

    def parameters(self, layout: Layout) -> list[Entry]:
        def symmetric(p: Values) -> Array:
            return p["total_weight"] * (1 - p["downside_share"]) / p["mean news"]

        def downside(p: Values) -> Array:
            return p["total_weight"] * p["downside_share"] / p["mean fall"]

        return [
            self._omega(),
            Derived("fast", EACH, lambda p: symmetric(p) * p["fast_share"]),
            Derived("slow", EACH, lambda p: symmetric(p) * (1 - p["fast_share"])),
            Derived("downside", EACH, downside),
            Derived("fast_decay", EACH, lambda p: p["slow_decay"] * p["fast_memory"]),
            *map(self._share, _LOGITS),
        ]

    def textbook(self, layout: Layout) -> list[Entry]:
        weights = (replace(ALPHA, name=name, guess=0.25) for name in _WEIGHTS)
        fast = replace(self._share("fast_memory"), name="fast_decay", auxiliary=False)
        decays = map(self._share, ("slow_decay", "downside_decay"))
        return [self._omega(), *weights, fast, *decays]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        shares = {"downside": "downside_share", "fast": "fast_share", "fast_decay": "fast_memory"}
        return {shares[name]: value} if name in shares and not np.nansum(abs(value)) else None

    def _cap(self, p: Values) -> Array:
        return p.xp.where(p[ranges.FACTOR] > 0, ranges.CAP, _CAP) if self.inputs() else _CAP

    def shock_moments(self, p: Values, errors: Errors) -> dict[str, Array]:
        zero = 0 * p["scale"]

        def capped(centre: float, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
            """Give the mean of (z - centre)² between two bounds, and the chances beyond them."""
            below, above = (errors.below(p, zero + centre + edge) for edge in (lower, upper))
            mass, first, second = (b - a for a, b in zip(below, above, strict=True))
            return second - 2 * centre * first + centre**2 * mass, below[0], 1 - above[0]

        cap = self._cap(p)
        square, left, right = capped(0.0, -(cap**0.5), cap**0.5)
        fall, far, _ = capped(_THRESHOLD, -(_CAP**0.5), 0.0)
        return {"mean news": square + cap * (left + right), "mean fall": fall + _CAP * far}

    def _means(self, p: Values) -> tuple[Array, Array, Array]:
        """Give the expected news of each average, relative to h."""
        return p["mean news"], p["mean news"], p["mean fall"]

    def _total_weight(self, p: Values) -> Array:
        return sum(p[name] * mean for name, mean in zip(_WEIGHTS, self._means(p), strict=True))

    def begin(self, p: Values) -> State:
        # After h come the three averages, and then the factor of the range. That stays as it is
        # while the data are read. It is 0 in a simulation, which draws its ranges to scale.
        first = p["first_variance"]
        return first, *(mean * first for mean in self._means(p)), 0 * first

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        variance = self.sample_variance(p, e)
        _, *rest = self.begin(Values(p.xp, {**p, "first_variance": variance}))
        return p["omega"] + self._total_weight(p) * variance, *rest

    def start(self, p: Values, observed: Array, sample: Sample) -> State:
        # A range covers the whole move, of which the mean may explain some share.
        deviation = abs(sample.fitted(observed)).mean(axis=-1)
        factor = deviation**2 * (p[ranges.FACTOR] if self.inputs() else 0.0)
        return *super().start(p, observed, sample)[:-1], factor

    def _following(self, p: Values, state: State, news: Array, fall: Array) -> State:
        terms = zip(_WEIGHTS, state[1:-1], (news, news, fall), strict=True)
        averages = [p[f"{x}_decay"] * old + (1 - p[f"{x}_decay"]) * new for x, old, new in terms]
        fast, slow, downside = (p[x] * own for x, own in zip(_WEIGHTS, averages, strict=True))
        return p["omega"] + fast + slow + downside, *averages

    def drawn_range(self, p: Values, h: Array, e: Array, noise: Array) -> Array:
        return h * ranges.drawn(p, np.minimum(e * e / h, self._cap(p)), p["mean news"], noise)

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        xp = p.xp
        news = observed * observed
        factor = 0 * state[-1]
        if self.inputs() and NOISE in x:
            news = self.drawn_range(p, current, observed, x[NOISE])
        elif self.inputs():
            factor = state[-1]
            news = xp.where((x[RANGE] >= 0) & (p[ranges.FACTOR] > 0), factor * x[RANGE], news)
        fall = xp.maximum(_THRESHOLD * xp.sqrt(current) - observed, 0.0)
        capped = xp.minimum(news, self._cap(p) * current), xp.minimum(fall * fall, _CAP * current)
        return *self._following(p, state, *capped), factor

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State:
        expected = p["mean news"] * current, p["mean fall"] * current
        return *self._following(p, state, *expected), 0 * state[-1]

    def largest_root(self, p: Values) -> np.ndarray:
        # The expected averages move by a matrix that is similar to diag(decays) + u u', with u² the
        # `gains`. Its eigenvalues are real, and follow from the traces of its powers.
        decays = [p[f"{name}_decay"] for name in _WEIGHTS]
        terms = zip(_WEIGHTS, self._means(p), decays, strict=True)
        gains = [p[name] * mean * (1 - decay) for name, mean, decay in terms]
        centre = (sum(decays) + sum(gains)) / 3
        pairs = [(decay - centre, gain) for decay, gain in zip(decays, gains, strict=True)]
        total = sum(gains)
        squares = sum(d * (d + 2 * g) for d, g in pairs) + total**2
        cubes = sum(d * (d * d + 3 * g * (d + total)) for d, g in pairs) + total**3
        radius = np.sqrt(np.maximum(squares / 6, 1e-24))
        return centre + 2 * radius * np.cos(np.arccos(np.clip(cubes / radius**3 / 6, -1, 1)) / 3)

    def typical_variance(self, p: Values) -> Array:
        return p["omega"] / np.maximum(1 - self._total_weight(p), 1e-3)

    def summaries(self, p: Values) -> Summaries:
        root = self.largest_root(p)
        with np.errstate(divide="ignore"):
            level = p["omega"] / np.maximum(1 - self._total_weight(p), 0.0)
        return {
            "persistence": (EACH, root),
            "half_life": (EACH, half_life(root)),
            "long_run_volatility": (EACH, np.sqrt(level)),
        }

    def limits(self, p: Values) -> Limits:
        shares = dict.fromkeys(("fast_decay", "persistence"), (0.0, 1.0))
        return shares | dict.fromkeys(_WEIGHTS, (0.0, np.inf))

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [replace(LEVERAGE, pins={"downside": 0.0}, sign=0)]

    def equations(self) -> list[str]:
        news = "e²" if self.news == "returns" else "the range, or else e²"
        return [
            "h_t = omega + fast F + slow S + downside D",
            f"F, S: exponential averages of {news}, capped, at fast_decay and slow_decay",
            "D: that of min(max(0.75 √h - e, 0)², 9 h), at downside_decay",
        ]
