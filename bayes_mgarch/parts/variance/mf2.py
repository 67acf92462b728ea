"""The multiplicative factor multi-frequency GARCH (Conrad and Engle, 2025)."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.exceptions import check_count
from bayes_mgarch.kernels.two_factors import two_factors
from bayes_mgarch.parts import lags, window
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Effort, Errors, Inputs, Limits, Sample, State, Summaries
from bayes_mgarch.parts.parameters import EACH, Derived, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.variance import growth
from bayes_mgarch.parts.variance.lagged import half_life
from bayes_mgarch.parts.variance.power import ALPHA, SHARE, intercept
from bayes_mgarch.parts.variance.two_factor import TwoFactor

# The data tell far more about g's two shares, over 1 - lambda2, than about lambda2 itself.
_FLOOR = Parameter(
    "slow_floor",
    EACH,
    lambda p: Prior("LogNormal", mu=p.xp.log(0.2 * p["scale"] ** 2), sigma=1.0),
    lambda p: 0.2 * p["scale"] ** 2,
    lower=0.0,
    closed=False,
    size=lambda p: 0.1 * p["scale"] ** 2,
    auxiliary=True,
    leans=True,
)
_SLOW_SHARE = Parameter(
    "slow_share", EACH, Prior("Beta", alpha=3, beta=1.5), (0.8, 0.9, 0.6), **SHARE
)
_LAMBDA2 = Parameter(
    "lambda2",
    EACH,
    Prior("LogitNormal", mu=2.0, sigma=1.5),
    (0.87, 0.98, 0.5, 0.998),
    lower=0.0,
    upper=1.0,
    size=0.1,
    leans=False,
)


@dataclass(frozen=True)
class MF2(TwoFactor):
    """MF2-GARCH lets the long-run component follow the recent errors of the short-run one.

    The conditional variance is h_t g_t. With e the residual and M the `window`::

        h_t = 1 - persistence + (alpha + gamma 1[e_{t-1} < 0]) e_{t-1}² / g_{t-1} + beta h_{t-1}
        g_t = lambda0 + lambda1 (1 / M) Σ_{j=1..M} e_{t-j}² / h_{t-j} + lambda2 g_{t-1}

    `Fit.path` gives ``"g"``, ``"short_run"`` and ``"long_run_volatility"``, which is √g. The
    persistence is that of h, ``slow_persistence`` is lambda1 + lambda2, and the half-life is that
    of the slower component.

    Parameters
    ----------
    window : int, default 63
        The number of dates over which the errors are averaged.

    Notes
    -----
    `alpha`, `gamma` and `beta` have the default priors of `GJR`. With s the scale of the series:

    - `lambda2` is LogitNormal(2, 1.5).
    - ``slow_floor`` = lambda0 / (1 - lambda2) is LogNormal(ln(0.2 s²), 1).
    - ``slow_share`` = lambda1 / (1 - lambda2) is Beta(3, 1.5).

    Both components are therefore stationary, in QML too. They are correlated, so their product has
    a mean only if the errors have a fourth moment, and a long-run level only if that is small
    enough. The prior imposes neither, and the summary's long-run volatility is otherwise infinite.

    References
    ----------
    Conrad, C. and Engle, R. F. (2025). Modelling volatility cycles: the MF2-GARCH model. Journal of
    Applied Econometrics 40, 438–454.

    Examples
    --------
    >>> bm.Model(variance=bm.MF2(window=126))
    Model(variance=MF2(window=126), errors=SkewT(), mean=Constant())
    """

    window: int = 63

    def __post_init__(self) -> None:
        check_count("window", self.window, 2)
        object.__setattr__(self, "window", int(self.window))

    def _slow(self, textbook: bool) -> list[Entry]:
        if textbook:
            return [intercept("lambda0"), replace(ALPHA, name="lambda1", guess=0.1), _LAMBDA2]
        return [
            *(_FLOOR, _SLOW_SHARE),
            Derived("lambda0", EACH, lambda p: p["slow_floor"] * (1 - p["lambda2"])),
            Derived("lambda1", EACH, lambda p: p["slow_share"] * (1 - p["lambda2"])),
            _LAMBDA2,
        ]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if name == "lambda1" and not np.nansum(np.abs(value)):
            return {"slow_share": value}
        return super().translate_pin(name, value, layout)

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        fourth = dict(zip(("fourth rises", "fourth falls"), errors.half_moments(p, 4), strict=True))
        return super().constants(p, errors) | fourth

    def _steady(self, p: Values, g: Array, errors: Array) -> State:
        """Give the state: h, g, the sum of the window, and the window."""
        return p.xp.ones_like(g), g, self.window * errors, window.filled(p, errors, self.window)

    def begin(self, p: Values) -> State:
        return self._steady(p, p["first_variance"], p["first_variance"])

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        level = self.sample_variance(p, e)
        return self._steady(p, p["lambda0"] + (p["lambda1"] + p["lambda2"]) * level, level)

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return state[0] * state[1]

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        h, g, total, past = state
        error = observed**2 / h
        total = total - window.oldest(past) + error
        slow = p["lambda0"] + p["lambda1"] / self.window * total + p["lambda2"] * g
        return self._next_short(p, h, g, observed), slow, total, window.pushed(p, past, error)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        h, g, _, past = state
        short = self._short(p)["omega"], p["alpha"], p["alpha"] + p["gamma"], p["beta"]
        slow = p["lambda0"], p["lambda1"] / self.window, p["lambda2"]
        return two_factors(observed, p.xp.stack([*short, *slow, h, g], axis=-1), past.T)[0]

    def components(self, p: Values, state: State, x: Inputs) -> Summaries:
        h, g, *_ = state
        return {"g": (EACH, g), "short_run": (EACH, h), "long_run_volatility": (EACH, np.sqrt(g))}

    def _weights(self, p: Values, on_errors: Array, decay: Array) -> np.ndarray:
        """Give the weights by lag of the recursion of E g, or of E[h g].

        A past date's error counts `on_errors` times, and each date since multiplies it by `decay`.
        """
        decay = decay[..., None]
        slope = np.where(p["lambda1"] > 0, on_errors, 0.0) * p["lambda1"] / self.window
        by_age = np.where(decay > 0, slope[..., None], 0.0) * decay ** np.arange(self.window)
        by_age[..., 0] = slope + p["lambda2"] * decay[..., 0]
        return by_age

    def _of_product(self, p: Values) -> np.ndarray:
        moments = p["fourth rises"], p["fourth falls"]
        news = growth.weighted(p["alpha"], p["alpha"] + p["gamma"], moments)
        return self._weights(p, news + p["beta"], self._persistence(p))

    def has_mean_volatility(self, errors: Errors, p: Values) -> bool:
        # The variance multiplies two terms that are linear in a squared error.
        return True

    def has_expectation(self, errors: Errors, p: Values | None = None) -> bool:
        return p is None or bool(np.isfinite(self._of_product(p)).all())

    def largest_root(self, p: Values) -> np.ndarray:
        slow = lags.root_of_weights(self._weights(p, 1.0, np.ones_like(p["lambda1"])))
        return np.maximum(self._persistence(p), slow)

    def growth_bounds(self, p: Values, errors: Errors) -> tuple[np.ndarray, np.ndarray]:
        root = np.maximum(self.largest_root(p), lags.root_of_weights(self._of_product(p)))
        return root, root

    def typical_variance(self, p: Values) -> Array:
        return p["lambda0"] / np.maximum(1 - p["lambda1"] - p["lambda2"], 1e-3)

    def summaries(self, p: Values) -> Summaries:
        short = self._persistence(p)
        slow = p["lambda1"] + p["lambda2"]
        # E[h g] is E g times the ratio of what the weights leave of 1, without and with kurtosis.
        plain = 1 - self._weights(p, short, short).sum(axis=-1)
        gap = 1 - self._of_product(p).sum(axis=-1)
        exists = (short < 1) & (slow < 1) & (gap > 0)
        with np.errstate(all="ignore"):
            level = np.where(exists, p["lambda0"] / (1 - slow) * plain / gap, np.inf)
        return {
            "persistence": (EACH, short),
            "slow_persistence": (EACH, slow),
            "half_life": (EACH, half_life(self.largest_root(p))),
            "long_run_volatility": (EACH, np.sqrt(level)),
        }

    def limits(self, p: Values) -> Limits:
        names = ("lambda1", "lambda2", "slow_persistence")
        return super().limits(p) | dict.fromkeys(names, (0.0, 1.0))

    def effort(self, layout: Layout) -> Effort:
        return Effort(components=8, awkward=True)

    def equations(self) -> list[str]:
        slow = f"g_t = lambda0 + lambda1 (mean of e² / h over {self.window} dates) + lambda2 g"
        return [*super().equations(), slow]
