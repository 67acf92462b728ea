"""GARCH (Bollerslev, 1986) and GJR (Glosten, Jagannathan and Runkle, 1993)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayes_mgarch.kernels.recurrence import threshold_recurrence
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Errors, Inputs, Sample, State, Summaries, Variance
from bayes_mgarch.parts.parameters import EACH, Derived, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior

OMEGA = Parameter(
    "omega",
    EACH,
    lambda p: Prior("LogNormal", mu=p.xp.log(0.03 * p["scale"] ** 2), sigma=2.0),
    guess=tuple(lambda p, share=share: share * p["scale"] ** 2 for share in (0.03, 0.005, 0.3)),
    lower=0.0,
    closed=False,
    size=lambda p: 0.03 * p["scale"] ** 2,
)
_SHARE: dict[str, Any] = {"lower": 0.0, "upper": 1.0, "auxiliary": True}
PERSISTENCE = Parameter(
    "persistence", EACH, Prior("Beta", alpha=5, beta=1), (0.97, 0.995, 0.7), **_SHARE
)
NEWS_SHARE = Parameter(
    "news_share", EACH, Prior("Beta", alpha=1.5, beta=6), (0.08, 0.03, 0.3), **_SHARE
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
LEVERAGE = Hypothesis("leverage", {"gamma": 0.0}, 1, "falls raise volatility more than rises")


def half_life(persistence: np.ndarray) -> np.ndarray:
    """The number of dates in which the effect of a shock halves."""
    with np.errstate(divide="ignore"):
        return np.where(persistence < 1, np.log(0.5) / np.log(persistence), np.inf)


def _news(p: Values) -> Array:
    """The mean of the coefficients on rises and on falls, alpha + gamma / 2."""
    tilt = p.get("asymmetry", 0.0) * (2 * p["kappa"] - 1)
    return p["persistence"] * p["news_share"] / (1 + tilt)


@dataclass(frozen=True)
class GJR(Variance):
    """h_t = omega + (alpha + gamma 1[e < 0]) e² + beta h.

    `gamma` may be negative, down to ``-alpha``. What is sampled, with independent priors, keeps
    every draw positive and stationary. With κ = E[z² 1(z < 0)] and s the series' scale:

    ===============  ==================================  ==========================
    ``omega``                                            LogNormal(ln(0.03 s²), 2)
    ``persistence``  alpha + κ gamma + beta              Beta(5, 1)
    ``news_share``   (alpha + κ gamma) / persistence     Beta(1.5, 6)
    ``asymmetry``    gamma / (2 alpha + gamma)           Uniform(-1, 1)
    ===============  ==================================  ==========================
    """

    asymmetric: ClassVar[bool] = True

    def parameters(self, layout: Layout) -> list[Entry]:
        alpha = Derived("alpha", EACH, lambda p: _news(p) * (1 - p.get("asymmetry", 0.0)))
        gamma = Derived("gamma", EACH, lambda p: 2 * _news(p) * p["asymmetry"])
        beta = Derived("beta", EACH, lambda p: p["persistence"] * (1 - p["news_share"]))
        if self.asymmetric:
            return [OMEGA, PERSISTENCE, NEWS_SHARE, ASYMMETRY, alpha, gamma, beta]
        return [OMEGA, PERSISTENCE, NEWS_SHARE, alpha, beta]

    def textbook(self, layout: Layout) -> list[Entry]:
        alpha = Parameter(
            "alpha",
            EACH,
            Prior("HalfNormal", sigma=0.3),
            (0.06, 0.025, 0.2),
            lower=lambda p: p.xp.maximum(-p["gamma"], 0.0) if "gamma" in p else 0.0,
            size=0.1,
        )
        gamma = Parameter(
            "gamma",
            EACH,
            Prior("Normal", mu=0.0, sigma=0.3),
            (0.04, 0.01, 0.04),
            lower=lambda p: -p["alpha"],
            size=0.1,
        )
        beta = Parameter(
            "beta", EACH, Prior("Beta", alpha=4, beta=1), (0.89, 0.965, 0.48), lower=0.0, size=0.1
        )
        return [OMEGA, alpha, gamma, beta] if self.asymmetric else [OMEGA, alpha, beta]

    def translate_pin(self, name: str, value: np.ndarray) -> dict[str, np.ndarray] | None:
        if np.nansum(np.abs(value)) > 0:
            return None
        return {
            "gamma": {"asymmetry": value},
            "asymmetry": {"gamma": value},
            "beta": {"news_share": value + 1},
        }.get(name)

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        return {"kappa": errors.kappa(p) if self.asymmetric else 0.5}

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        rises, falls = p.xp.half_moments(e)
        return (p["omega"] + (p["alpha"] + p["beta"]) * (rises + falls) + _gamma(p) * falls,)

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        news = (p["alpha"] + _gamma(p) * (observed < 0)) * observed**2
        return (p["omega"] + news + p["beta"] * current,)

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State | None:
        return (p["omega"] + _persistence(p) * current,)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        up, down = p["alpha"], p["alpha"] + _gamma(p)
        return threshold_recurrence(observed, p["omega"], up, down, p["beta"], state[0])

    def typical_variance(self, p: Values) -> Array:
        return p["omega"] / np.maximum(1 - _persistence(p), 1e-3)

    def summaries(self, p: Values) -> Summaries:
        persistence = _persistence(p)
        with np.errstate(divide="ignore"):
            long_run = np.sqrt(p["omega"] / np.maximum(1 - persistence, 0.0))
        return {
            "persistence": (EACH, persistence),
            "half_life": (EACH, half_life(persistence)),
            "long_run_volatility": (EACH, long_run),
        }

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [LEVERAGE] if self.asymmetric else []

    def equations(self) -> list[str]:
        news = "(alpha + gamma 1[e < 0])" if self.asymmetric else "alpha"
        return [f"h_t = omega + {news} e² + beta h"]


def _gamma(p: Values) -> Array:
    return p.get("gamma", 0.0)


def _persistence(p: Values) -> Array:
    return p["alpha"] + p["kappa"] * _gamma(p) + p["beta"]


@dataclass(frozen=True)
class GARCH(GJR):
    """h_t = omega + alpha e² + beta h: `GJR` at ``gamma = 0``, with the same priors."""

    asymmetric: ClassVar[bool] = False
