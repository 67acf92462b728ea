"""Recursions that are linear in a power of the volatility: the base of GJR, TGARCH and APARCH.

With y = σ^power, the recursion is y_t = omega + slope |e|^power + beta y. The slope is `up` if e ≥
0, and `down` otherwise. The persistence is E[slope |z|^power] + beta. If it is below 1, the process
is stationary and y has a finite mean.

The values "rises" and "falls" are E[|z|^power 1(z ≥ 0)] and E[|z|^power 1(z < 0)].
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import DataError, check_choice, listed
from bayes_mgarch.kernels.recurrence import lagged_recurrence
from bayes_mgarch.parts import lags
from bayes_mgarch.parts.arrays import CHANCES, Array, Values
from bayes_mgarch.parts.base import Errors, Inputs, Limits, Sample, State, Summaries
from bayes_mgarch.parts.parameters import EACH, LAG, Derived, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.variance import growth, mixed
from bayes_mgarch.parts.variance.lagged import REGRESSOR, Lagged, half_life

#: The options of a sampled parameter that divides something between coefficients.
SHARE: dict[str, Any] = {"lower": 0.0, "upper": 1.0, "auxiliary": True}
_FLAT = Prior("Uniform", lower=0, upper=1)
#: The starting values of an intercept, as shares of the series' scale raised to the power.
INTERCEPT_SHARES = (0.03, 0.005, 0.3, 1e-4, 0.1)
USUAL_INTERCEPT = INTERCEPT_SHARES[0]
PERSISTENCE = Parameter(
    "persistence", EACH, Prior("Beta", alpha=5, beta=1), (0.97, 0.995, 0.7, 0.999), **SHARE
)
NEWS_SHARE = Parameter(
    "news_share", EACH, Prior("Beta", alpha=1.5, beta=6), (0.08, 0.03, 0.3, 0.001), **SHARE
)
ASYMMETRY = Parameter(
    "asymmetry",
    EACH,
    Prior("Uniform", lower=-1, upper=1),
    0.3,
    lower=-1.0,
    upper=1.0,
    auxiliary=True,
)
ALPHA = Parameter(
    "alpha",
    EACH,
    Prior("HalfNormal", sigma=0.3),
    (0.06, 0.025, 0.2, 0.001, 3.0),
    lower=0.0,
    size=0.1,
)
BETA = Parameter(
    "beta",
    EACH,
    Prior("Beta", alpha=4, beta=1),
    (0.89, 0.965, 0.48, 0.998, 0.02),
    lower=0.0,
    size=0.1,
)


def _usual_intercept(p: Values) -> Array:
    return USUAL_INTERCEPT * p["scale"] ** 2


def intercept(name: str, size: Callable[[Values], Array] = _usual_intercept) -> Parameter:
    """Give a positive intercept whose prior is LogNormal(ln size, 2)."""
    factors = (share / USUAL_INTERCEPT for share in INTERCEPT_SHARES)
    return Parameter(
        name,
        EACH,
        lambda p: Prior("LogNormal", mu=p.xp.log(size(p)), sigma=2.0),
        guess=tuple(lambda p, factor=factor: factor * size(p) for factor in factors),
        lower=0.0,
        closed=False,
        size=size,
        leans=True,
    )


@dataclass(frozen=True)
class PowerRecursion(Lagged):
    """The base of the variances that are linear in a power of the volatility.

    A subclass gives its power, and the map from `alpha` and `gamma` to the slopes on positive and
    on negative shocks.
    """

    asymmetric: ClassVar[bool] = True
    #: Whether the slopes are linear in alpha and gamma.
    linear_slopes: ClassVar[bool] = True

    effect: str = field(default="multiplicative", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("effect", self.effect, ("additive", "multiplicative"))
        if not self.regressors:  # Then the two forms are one model, and must compare equal.
            object.__setattr__(self, "effect", "multiplicative")

    @property
    def _multiplies(self) -> bool:
        return self.effect == "multiplicative" and bool(self.regressors)

    def _now(self, p: Values, state: State, x: Inputs) -> Array:
        if not self._multiplies:
            return super()._now(p, state, x)
        factor = p.xp.exp(lags.regress(p, "omega_x", self.regressors, x))
        return state[0] - p["omega"] + p["omega"] * factor

    def _extras(self) -> str:
        if not self._multiplies:
            return super()._extras()
        terms = " + ".join(f"omega_x {name}_t" for name in self.regressors)
        return f"{self._orders()}, with omega times exp({terms})"

    def _power(self, p: Values) -> Array:
        raise NotImplementedError

    def _slopes(self, p: Values, alpha: Array, gamma: Array) -> tuple[Array, Array]:
        """Give one lag's coefficients on positive and on negative shocks."""
        raise NotImplementedError

    def _tilt(self, p: Values, size: Array, asymmetry: Array) -> tuple[Array, Array]:
        """Give the alpha and gamma that have this asymmetry and slopes proportional to `size`."""
        raise NotImplementedError

    def _news_entries(self) -> list[Parameter]:
        """Give alpha and gamma as free parameters of one lag."""
        raise NotImplementedError

    def _level(self, p: Values, variance: Array) -> Array:
        power = self._power(p)
        return variance if isinstance(power, int) and power == 2 else variance ** (power / 2)

    def _variance(self, level: Array, power: Array) -> Array:
        return level if isinstance(power, int) and power == 2 else level ** (2 / power)

    def _all_slopes(self, p: Values) -> list[tuple[Array, Array]]:
        gammas = lags.by_lag(p["gamma"], self.p) if self.asymmetric else [0.0] * self.p
        pairs = zip(lags.by_lag(p["alpha"], self.p), gammas, strict=True)
        return [self._slopes(p, alpha, gamma) for alpha, gamma in pairs]

    def _centring(self, p: Values) -> Array:
        """Give omega over the intercept at the regressors' means, which is what priors describe."""
        if not self._multiplies:
            return 1.0
        means = {name: p.context.mean_of(name) for name in self.regressors}
        return p.xp.exp(-lags.regress(p, "omega_x", self.regressors, means))

    def _intercepts(self) -> list[Entry]:
        def size(p: Values) -> Array:
            return USUAL_INTERCEPT * p["scale"] ** self._power(p) * self._centring(p)

        def slope(p: Values) -> Array:
            return lags.per_regressor(p, size(p), self.regressors)

        # In the posterior it is linear in the persistence, or its log is in a multiplier.
        omega = replace(intercept("omega", size), leans=not self._multiplies)
        omega_x = Parameter(
            "omega_x",
            (*EACH, REGRESSOR),
            lambda p: Prior("HalfNormal", sigma=5 * slope(p)),
            lambda p: 0.1 * slope(p),
            lower=0.0,
            size=slope,
        )
        if self._multiplies:

            def unit(p: Values) -> Array:
                return lags.per_regressor(p, p["scale"] ** 0, self.regressors)

            def prior(p: Values) -> Prior:
                return Prior("Normal", mu=0.0, sigma=unit(p))

            omega_x = Parameter("omega_x", omega_x.dims, prior, 0.0, size=lambda p: 0.2 * unit(p))
            return [omega_x, omega]
        return [omega, omega_x] if self.regressors else [omega]

    def _split(self, name: str, order: int, layout: Layout) -> list[Entry]:
        """List the parameter that divides a total among the lags, with a flat Dirichlet prior.

        Its entry k is the share of lag k in the sum of the lags up to and including k.
        """
        if order < 2:
            return []
        place = np.arange(self._most)
        structure = np.where((place > 0) & (place < order), np.nan, np.zeros((layout.n, 1)))
        prior = Prior("Beta", alpha=1, beta=np.maximum(place, 1))
        return [Parameter(name, (*EACH, LAG), prior, 0.2, structure=structure, **SHARE)]

    def _shared(self, p: Values, total: Array, name: str, order: int) -> list[Array]:
        """Divide `total` among the lags, by the shares in the parameter `name`."""
        later = []
        for k in range(order - 1, 0, -1):
            later.append(total * p[name][..., k])
            total = total - later[-1]
        return [total, *later[::-1]]

    def parameters(self, layout: Layout) -> list[Entry]:
        def news(p: Values) -> Array:
            total = p["persistence"] * p.get("news_share", 1.0)
            tilts = lags.by_lag(p["asymmetry"], self.p) if self.asymmetric else [0.0] * self.p
            pairs = []
            for share, tilt in zip(
                self._shared(p, total, "news_split", self.p), tilts, strict=True
            ):
                up, down = self._slopes(p, *self._tilt(p, 1.0, tilt))
                pairs.append(self._tilt(p, share / (up * p["rises"] + down * p["falls"]), tilt))
            return pairs

        def coefficient(name: str, k: int) -> list[Derived]:
            entry = Derived(
                name, EACH, lambda p: lags.joined(p, [x[k] for x in news(p)], self._most)
            )
            return self._lagged(entry, self.p, layout)

        def beta(p: Values) -> Array:
            total = p["persistence"] * (1 - p["news_share"])
            return lags.joined(p, self._shared(p, total, "variance_split", self.q), self._most)

        return [
            *self._intercepts(),
            *(
                [PERSISTENCE, NEWS_SHARE]
                if self.q
                else [replace(PERSISTENCE, prior=_FLAT, guess=0.4)]
            ),
            *self._lagged(ASYMMETRY, self.p if self.asymmetric else 0, layout),
            *self._split("news_split", self.p, layout),
            *self._split("variance_split", self.q, layout),
            *coefficient("alpha", 0),
            *(coefficient("gamma", 1) if self.asymmetric else []),
            *self._lagged(Derived("beta", EACH, beta), self.q, layout),
        ]

    def textbook(self, layout: Layout) -> list[Entry]:
        news = [x for entry in self._news_entries() for x in self._lagged(entry, self.p, layout)]
        return [*self._intercepts(), *news, *self._lagged(BETA, self.q, layout)]

    def mixed(self, layout: Layout) -> list[list[Entry]]:
        forms = (
            [mixed.around_beta(self.parameters(layout), BETA)] if self._most == self.q == 1 else []
        )
        if not forms or not self.linear_slopes:
            return forms

        def load(p: Values, alpha: Array, gamma: Array) -> Array:
            up, down = self._slopes(p, alpha, gamma)
            return up * p["rises"] + down * p["falls"]

        alpha, *gamma = self._news_entries()
        if gamma:
            shares = PERSISTENCE, NEWS_SHARE
            forms.append([*self._intercepts(), *mixed.around_gamma(alpha, gamma[0], shares, load)])
        news = mixed.around_alpha(alpha, gamma[0] if gamma else None, load)
        return [*forms, [*self._intercepts(), *news]]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if np.nansum(np.abs(value)) > 0:
            return None
        order = {"alpha": self.p, "beta": self.q}.get(name, 0)
        if order > 1:  # Any lag but the first can be removed by fixing its share at 0.
            split = "news_split" if name == "alpha" else "variance_split"
            return {split: value} if np.isnan(value[..., 0]).all() else None
        zeros = {"gamma": {"asymmetry": value}, "asymmetry": {"gamma": value}}
        return (zeros | {"beta": {"news_share": value + 1, "variance_room": value}}).get(name)

    def check_data(self, returns: Returns) -> None:
        frame = None if self._multiplies else returns.regressors
        bad = [] if frame is None else [name for name in self.regressors if (frame[name] < 0).any()]
        if bad:
            raise DataError(
                f"{listed(bad)}: negative values could make this variance negative. Transform the "
                'regressor, or use effect="multiplicative".'
            )

    def _moments(self, p: Values, errors: Errors) -> dict[str, Array]:
        return dict(zip(("rises", "falls"), errors.half_moments(p, self._power(p)), strict=True))

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        return self._moments(p, errors) if self.asymmetric else {"rises": 0.5, "falls": 0.5}

    def _past(self, p: Values, rises: Array, falls: Array, level: Array) -> State:
        news = [up * rises + down * falls for up, down in self._all_slopes(p)]
        return lags.steady(self._most, [p["omega"]], news, [x * level for x in self._betas(p)])

    def _sizes(self, p: Values, e: Array, power: Array) -> Array:
        return e * e if isinstance(power, int) and power == 2 else p.xp.abs(e) ** power

    def _along(self, p: Values) -> Array:
        power = self._power(p)
        return power if isinstance(power, int | float) else power[:, None]

    def begin(self, p: Values) -> State:
        level = self._level(p, p["first_variance"])
        return (level, *self._past(p, level / 2, level / 2, level)[1:])

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        rises, falls = p.xp.half_moments(e)
        level = self._level(p, rises + falls)
        power = self._along(p)
        if not (isinstance(power, int) and power == 2):
            sizes = self._sizes(p, e, power)
            falls = (sizes * (e < 0)).mean(axis=-1)
            rises = sizes.mean(axis=-1) - falls
        return self._past(p, rises, falls, level)

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return self._variance(self._now(p, state, x), self._power(p))

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        size = self._sizes(p, observed, self._power(p))
        level = self._now(p, state, x)
        news = [p.xp.where(observed < 0, down, up) * size for up, down in self._all_slopes(p)]
        return lags.advance(state, [p["omega"]], news, [beta * level for beta in self._betas(p)])

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State | None:
        power = self._power(p)
        if not (isinstance(power, int) and power == 2):
            return None
        news = [load * current for load in self._loads(p)]
        return lags.advance(state, [p["omega"]], news, [beta * current for beta in self._betas(p)])

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        xp = p.xp
        sizes = self._sizes(p, observed, self._along(p))
        news = [
            xp.where(observed < 0, down[:, None], up[:, None]) * sizes
            for up, down in self._all_slopes(p)
        ]
        news += [xp.zeros_like(observed)] * (self._most - self.p)
        drive = p["omega"][:, None] + xp.zeros_like(observed)
        if self.regressors:
            terms = lags.regress(p, "omega_x", self.regressors, sample.inputs, along=True)
            drive = drive * xp.exp(terms) if self._multiplies else drive + terms
        betas = lags.padded(p, self._betas(p) or [0 * p["omega"]], self._most)
        pending = xp.stack([state[0] - p["omega"], *state[1:]], axis=-1)
        return self._variance(
            lagged_recurrence(xp.stack(news), drive, betas, pending), self._along(p)
        )

    def _loads(self, p: Values) -> list[Array]:
        """Give the contribution of each lag of the news to the persistence."""
        moments = p["rises"], p["falls"]
        return [growth.weighted(up, down, moments) for up, down in self._all_slopes(p)]

    def _long_run(self, p: Values, least_gap: float) -> Array:
        if self._multiplies:  # The mean of an exponential is above the exponential of the mean.
            outcomes = np.array([p.context.outcomes_of(name) for name in self.regressors])
            intercept = p["omega"] * (np.exp(p["omega_x"] @ outcomes) @ p[CHANCES])
        else:
            means = {name: p.context.mean_of(name) for name in self.regressors}
            intercept = self._now(p, (p["omega"],), means)
        gap = np.maximum(1 - sum(self._loads(p)) - sum(self._betas(p)), least_gap)
        with np.errstate(divide="ignore"):
            return self._variance(intercept / gap, self._power(p))

    def typical_variance(self, p: Values) -> Array:
        return self._long_run(p, 1e-3)

    def modelled(self, p: Values, h: Array) -> Array:
        return self._level(p, h)

    def largest_root(self, p: Values) -> np.ndarray:
        return lags.largest_root(lags.by_distance(self._loads(p), self._betas(p)))

    def growth_bounds(self, p: Values, errors: Errors) -> tuple[np.ndarray, np.ndarray]:
        power, root = self._power(p), self.largest_root(p)
        if np.all(power == 2):
            return root, root
        exponent = 2 / power
        z = growth.nodes(p, errors)
        news = growth.News(np.abs(z) ** power, z < 0, lambda k: errors.half_moments(p, k * power))
        slopes = self._all_slopes(p) + [(0.0, 0.0)] * (self._most - self.p)
        betas = [*self._betas(p), *[0.0] * (self._most - self.q)]
        norms = [news.norm(*pair, beta, exponent) for pair, beta in zip(slopes, betas, strict=True)]
        return growth.bounds(root, lags.largest_root(norms), self._most == 1, exponent)

    def limits(self, p: Values) -> Limits:
        return dict.fromkeys(("alpha", "persistence"), (0.0, np.inf))

    def summaries(self, p: Values) -> Summaries:
        persistence: Array = sum(self._loads(p)) + sum(self._betas(p))
        return {
            "persistence": (EACH, persistence),
            "half_life": (EACH, half_life(self.largest_root(p))),
            "long_run_volatility": (EACH, np.sqrt(self._long_run(p, 0.0))),
        }
