"""Markov-switching GARCH (Haas, Mittnik and Paolella, 2004)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import numpy as np

from bayes_mgarch.exceptions import ModelError, check_choice
from bayes_mgarch.parts import markov
from bayes_mgarch.parts.arrays import KERNEL, Array, Values, spectral_radius
from bayes_mgarch.parts.base import (
    Effort,
    Errors,
    Inputs,
    Limits,
    Recursion,
    Sample,
    State,
    Summaries,
    Variance,
)
from bayes_mgarch.parts.markov import BY_REGIME, REGIME, REGIME_AUX
from bayes_mgarch.parts.parameters import EACH, Derived, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import QmlHints, Switching
from bayes_mgarch.parts.sample import LIKELIHOODS
from bayes_mgarch.parts.variance.gjr import GARCH, GJR
from bayes_mgarch.parts.variance.lagged import half_life
from bayes_mgarch.parts.variance.power import ASYMMETRY, SHARE, USUAL_INTERCEPT, intercept

_CALM_LEVEL = Parameter(
    "calm_level",
    EACH,
    Prior("LogNormal", mu=-0.7, sigma=0.7),
    (0.6, 0.85, 0.3),
    lower=0.0,
    closed=False,
    auxiliary=True,
)
_NEWS_ROOM = Parameter(
    "news_room", BY_REGIME, Prior("Beta", alpha=3, beta=1.5), (0.8, 0.9, 0.5), **SHARE
)


@dataclass(frozen=True)
class MarkovSwitching(Variance, Switching, QmlHints):
    """A hidden Markov chain chooses, on each date, which of several GARCH variances applies.

    Every regime's variance is updated on every date, from the same residual e::

        h_kt = omega_k + (alpha_k + gamma_k 1[e_{t-1} < 0]) e_{t-1}² + beta_k h_{k,t-1}

    Entry [i, j] of `transition` is the probability of moving from regime i to regime j. The
    Hamilton filter sums the regimes out, so each return is a mixture, and `Fit.volatility` is that
    of the mixture. The regimes share the mean and the shape of the errors. `Fit.regimes` gives
    their probabilities. With several series, the errors must be a `Copula`.

    Parameters
    ----------
    variance : GARCH or GJR, default GARCH()
        The recursion of each regime. It has one lag and no regressors.
    regimes : {2, 3}, default 2
        The number of regimes.

    Notes
    -----
    The regimes are ordered by ``regime_volatility``, and regime 1 is the calmest. Its square is the
    level (omega + (alpha + κ gamma) s²) / (1 - beta), which is the regime's mean variance where the
    squared residuals have the mean s². Here s is the scale of the series, and κ is as in `GJR`.
    Fixed values that differ between the regimes take precedence over that order.

    The likelihood has many maxima, so the default priors say what a regime is: a spell of weeks or
    months, with its own level and much the same memory as the others. They keep each regime
    stationary, which QML does not.

    - ``calm_level``, the first level over s², is LogNormal(-0.7, 0.7).
    - ``level_gap``, the logarithm of each later level over the one before, is Gamma(3, 3.5).
    - ``beta_step`` is Normal(2.2, 1) for the first logit of `beta`. For each later regime it is
      Normal(0, 0.4), and is the change in that logit.
    - ``news_room`` is Beta(3, 1.5). It is alpha + κ gamma as a share of the most that leaves
      `omega` positive and the persistence below 1.
    - ``asymmetry`` is as in `GJR`.
    - ``stay``, the diagonal of `transition`, is LogitNormal(4, 0.7): 14 to 220 dates on average.
    - With three regimes, ``downward`` is uniform. It is the share of the moves out of a regime that
      go to the calmer of the other two.

    The summary gives each regime's mean ``duration`` in dates and its long-run ``regime_share``.
    Its persistence and long-run volatility are those of the whole process. The half-life allows
    for the regimes' own memory too. The chain starts at its stationary distribution.

    References
    ----------
    Haas, M., Mittnik, S. and Paolella, M. S. (2004). A new approach to Markov-switching GARCH
    models. Journal of Financial Econometrics 2, 493–530.

    Hamilton, J. D. (1989). A new approach to the economic analysis of nonstationary time series and
    the business cycle. Econometrica 57, 357–384.

    Examples
    --------
    >>> bm.Model(variance=bm.MarkovSwitching(bm.GJR(), regimes=3))
    Model(variance=MarkovSwitching(variance=GJR(), regimes=3), errors=SkewT(), mean=Constant())
    """

    variance: GJR = GARCH()  # noqa: RUF009 - Parts are immutable.
    regimes: int = 2

    guarantee: ClassVar[str] = "the order of its regimes, or their stationarity"

    def __post_init__(self) -> None:
        if self.variance not in (GARCH(), GJR()):
            raise ModelError(
                "The regimes follow GARCH() or GJR(), with one lag and no regressors, not "
                f"{self.variance!r}."
            )
        check_choice("number of regimes", self.regimes, (2, 3))
        object.__setattr__(self, "regimes", int(self.regimes))

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return {dim: list(range(1, self.regimes + 1)) for dim in (REGIME, REGIME_AUX)}

    def _views(self, p: Values) -> list[Values]:
        """Give each regime's values as its `variance` takes them."""
        if REGIME not in p.cache:
            names = p.keys() & {"omega", "alpha", "gamma", "beta"}
            own = ({name: p[name][..., k] for name in names} for k in range(self.regimes))
            p.cache[REGIME] = [Values(p.xp, {**p, **values}) for values in own]
        return p.cache[REGIME]

    def _lifted(self, item: Any) -> Any:
        """Restate a `Lazy` of `variance` as one that has a value for each regime."""

        def stacked(p: Values) -> Array:
            views = self._views(Values(p.xp, p))
            return p.xp.stack([item(own) + 0 * p["scale"] for own in views], axis=-1)

        return stacked if callable(item) else item

    def parameters(self, layout: Layout) -> list[Entry]:
        steps = np.arange(self.regimes) > 0
        gaps = Parameter(
            "level_gap",
            BY_REGIME,
            Prior("Gamma", alpha=3, beta=3.5),
            (0.7, 0.3, 1.5),
            lower=0.0,
            auxiliary=True,
            structure=np.where(steps, np.nan, np.zeros((layout.n, 1))),
        )
        memory = Parameter(
            "beta_step",
            BY_REGIME,
            Prior("Normal", mu=np.where(steps, 0.0, 2.2), sigma=np.where(steps, 0.4, 1.0)),
            tuple(np.where(steps, 0.0, x) for x in (2.2, 3.0, 1.0, 4.0)),
            auxiliary=True,
        )

        def levels(p: Values) -> Array:
            return p["calm_level"][..., None] * p.xp.exp(p.xp.cumsum(p["level_gap"], axis=-1))

        def news(p: Values) -> Array:
            return p["news_room"] * p.xp.minimum(p["level"], 1.0) * (1 - p["beta"])

        def omega(p: Values) -> Array:
            return (p["level"] * (1 - p["beta"]) - news(p)) * p["scale"][..., None] ** 2

        def size(p: Values) -> Array:
            tilt = p.get("asymmetry", 0.0)
            return news(p) / (1 + tilt * (p["falls"] - p["rises"] + 0 * p["scale"])[..., None])

        leverage: list[Entry] = [
            replace(ASYMMETRY, dims=BY_REGIME),
            Derived("gamma", BY_REGIME, lambda p: 2 * size(p) * p["asymmetry"]),
        ]
        return [
            *(_CALM_LEVEL, gaps),
            Derived("level", BY_REGIME, levels, hidden=True),
            Derived(
                "beta", BY_REGIME, lambda p: p.xp.sigmoid(p.xp.cumsum(p["beta_step"], axis=-1))
            ),
            Derived("omega", BY_REGIME, omega),
            Derived("alpha", BY_REGIME, lambda p: size(p) * (1 - p.get("asymmetry", 0.0))),
            *(leverage if self.variance.asymmetric else []),
            *(memory, _NEWS_ROOM),
            *markov.entries(self.regimes),
        ]

    def textbook(self, layout: Layout) -> list[Entry]:
        def size(p: Values) -> Array:
            return USUAL_INTERCEPT * p["scale"][..., None] ** 2 * np.ones(self.regimes)

        omega = intercept("omega", size)
        # The regimes start apart, or the search would never separate them.
        apart = np.geomspace(0.4, 2.5, self.regimes)
        guesses = tuple(lambda p, x=x: x(p) * apart for x in cast(tuple, omega.guess))
        own = [replace(omega, guess=guesses), *cast(list, self.variance.textbook(layout)[1:])]
        lifted = [replace(x, dims=BY_REGIME, lower=self._lifted(x.lower)) for x in own]
        return [*lifted, *markov.entries(self.regimes)]

    def _levels(self, p: Values) -> np.ndarray:
        """Give each regime's mean variance where the squared residuals have the mean s²."""
        news = np.stack(self._loads(p), axis=-1) * p["scale"][..., None] ** 2
        with np.errstate(divide="ignore"):
            return (p["omega"] + news) / np.maximum(1 - p["beta"], 0.0)

    def canonical(self, p: Values, layout: Layout) -> dict[str, np.ndarray]:
        order = np.argsort(self._levels(p), axis=-1)
        own = p.keys() & {"omega", "alpha", "gamma", "beta"}
        rows = np.take_along_axis(p["transition"], order[..., :, None], axis=-2)
        transition = np.take_along_axis(rows, order[..., None, :], axis=-1)
        return {x: np.take_along_axis(p[x], order, -1) for x in own} | markov.sampled(transition)

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if name == "transition":
            return markov.restated(value)
        return self.variance.translate_pin(name, value, layout)

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        return self.variance.constants(p, errors)

    def _state(self, shares: Sequence[Array], variances: Sequence[Array]) -> State:
        """Give the state: each probability p_j, and then each E[h_k 1(regime j)], row by row."""
        return (*shares, *(share * h for share in shares for h in variances))

    def _products(self, state: State) -> list[State]:
        size = self.regimes
        return [state[size * (j + 1) : size * (j + 2)] for j in range(size)]

    def regime_moments(self, p: Values, state: State) -> list[tuple[Array, Array]]:
        variances = map(sum, zip(*self._products(state), strict=True))
        return list(zip(state[: self.regimes], variances, strict=True))

    def begin(self, p: Values) -> State:
        shares = markov.stationary(p["transition"], self.regimes)
        return self._state(shares, [p["first_variance"]] * self.regimes)

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        variances = [self.variance.presample(own, e, sample)[0] for own in self._views(p)]
        return self._state(markov.stationary(p["transition"], self.regimes), variances)

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return sum(row[j] for j, row in enumerate(self._products(state)))

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        pairs = zip(self._views(p), self.regime_moments(p, state), strict=True)
        variances = [self.variance.step(own, (h,), h, observed, x)[0] for own, (_, h) in pairs]
        likelihoods = [x[LIKELIHOODS][..., k, :] for k in range(self.regimes)]
        return self._state(markov.learnt(p["transition"], state, likelihoods), variances)

    def _loads(self, p: Values) -> list[Array]:
        return [own["alpha"] + own["falls"] * own.get("gamma", 0.0) for own in self._views(p)]

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State:
        rows = self._products(state)
        columns = [
            [
                own["omega"] * state[i] + load * row[i] + own["beta"] * row[k]
                for i, row in enumerate(rows)
            ]
            for k, (own, load) in enumerate(zip(self._views(p), self._loads(p), strict=True))
        ]
        shares, *moved = (markov.moved(p["transition"], x) for x in (state[: len(rows)], *columns))
        return (*shares, *(value for row in zip(*moved, strict=True) for value in row))

    def regime_variances(self, p: Values, state: State, e: Array, sample: Sample) -> list[Array]:
        path = GJR.path if p.xp is KERNEL else Recursion.path
        pairs = zip(self._views(p), self.regime_moments(p, state), strict=True)
        return [path(self.variance, own, (h,), e, sample) for own, (_, h) in pairs]

    def regime_probabilities(
        self, p: Values, state: State, likelihoods: list[Array]
    ) -> list[Array]:
        return markov.filtered(p, state[: self.regimes], likelihoods)

    def _system(self, p: Values) -> tuple[np.ndarray, np.ndarray]:
        """Give the matrix and the intercept by which the expected products of the state move."""
        size = self.regimes
        eye = np.eye(size)
        loads = np.stack(self._loads(p), axis=-1)
        # Entry [i, k, l] is the effect of h_l on the next h_k, in regime i.
        within = p["beta"][..., None, :, None] * eye + loads[..., None, :, None] * eye[:, None, :]
        matrix = np.einsum("...ij,...ikl->...jkil", p["transition"], within)
        shares = np.stack(markov.stationary(p["transition"], size), axis=-1)
        intercept = shares[..., :, None] * p["omega"][..., None, :]
        lead = matrix.shape[:-4]
        return matrix.reshape(*lead, size**2, size**2), intercept.reshape(*lead, size**2)

    def _long_run(self, p: Values) -> tuple[np.ndarray, np.ndarray]:
        """Give the persistence and the long-run variance."""
        matrix, intercept = self._system(p)
        root = spectral_radius(matrix)
        gap = np.eye(self.regimes**2) - np.where(root[..., None, None] < 1, matrix, 0.0)
        products = np.linalg.solve(gap, intercept[..., None])[..., :: self.regimes + 1, 0]
        return root, np.where(root < 1, products.sum(axis=-1), np.inf)

    def largest_root(self, p: Values) -> np.ndarray:
        return np.maximum(spectral_radius(self._system(p)[0]), markov.memory(p["transition"]))

    def typical_variance(self, p: Values) -> Array:
        own = np.stack([self.variance.typical_variance(view) for view in self._views(p)])
        return np.minimum(self._long_run(p)[1], own.max(axis=0))

    def summaries(self, p: Values) -> Summaries:
        persistence, level = self._long_run(p)
        return {
            "regime_volatility": (BY_REGIME, np.sqrt(self._levels(p))),
            "own_persistence": (BY_REGIME, np.stack(self._loads(p), axis=-1) + p["beta"]),
            **markov.summaries(p["transition"]),
            "persistence": (EACH, persistence),
            "half_life": (EACH, half_life(np.maximum(persistence, markov.memory(p["transition"])))),
            "long_run_volatility": (EACH, np.sqrt(level)),
        }

    def limits(self, p: Values) -> Limits:
        shares = dict.fromkeys(("transition", "regime_share"), (0.0, 1.0))
        return shares | dict.fromkeys(("omega", "alpha", "persistence"), (0.0, np.inf))

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return self.variance.hypotheses(layout)

    def effort(self, layout: Layout) -> Effort:
        return Effort(target_accept=0.94, components=12, awkward=True)

    def equations(self) -> list[str]:
        return [
            f"In each of {self.regimes} regimes, {self.variance.equations()[0]}",
            "The regime follows a Markov chain whose matrix is transition",
        ]
