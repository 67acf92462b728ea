"""GARCH (Bollerslev, 1986) and GJR (Glosten, Jagannathan and Runkle, 1993)."""

from dataclasses import dataclass, replace
from typing import ClassVar

from bayes_mgarch.kernels.recurrence import threshold_recurrence
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Sample, State
from bayes_mgarch.parts.parameters import EACH, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.variance.power import ALPHA, PowerRecursion

LEVERAGE = Hypothesis("leverage", {"gamma": 0.0}, 1, "falls raise volatility more than rises")
GAMMA = Parameter(
    "gamma", EACH, Prior("Normal", mu=0.0, sigma=0.3), (0.04, 0.01, 0.04, 0.0, 0.0), size=0.1
)


@dataclass(frozen=True)
class GJR(PowerRecursion):
    """h_t = omega + (alpha + gamma 1[e < 0]) e² + beta h.

    `gamma` may be negative, down to ``-alpha``. What is sampled, with independent priors, keeps
    every draw positive and stationary. With κ = E[z² 1(z < 0)] and s the series' scale:

    ===============  ==================================  ==========================
    ``omega``                                            LogNormal(ln(0.03 s²), 2)
    ``persistence``  alpha + κ gamma + beta              Beta(5, 1)
    ``news_share``   (alpha + κ gamma) / persistence     Beta(1.5, 6)
    ``asymmetry``    gamma / (2 alpha + gamma)           Uniform(-1, 1)
    ===============  ==================================  ==========================

    Parameters
    ----------
    p, q
        The lags of news and of variance. ``news_split`` and ``variance_split`` share the totals
        among them, uniformly.
    regressors
        Names of series that are never negative. Each adds `omega_x` times its value on the date.
    """

    def _power(self, p: Values) -> Array:
        return 2

    def _slopes(self, p: Values, alpha: Array, gamma: Array) -> tuple[Array, Array]:
        return alpha, alpha + gamma

    def _tilt(self, p: Values, size: Array, asymmetry: Array) -> tuple[Array, Array]:
        return size * (1 - asymmetry), 2 * size * asymmetry

    def _news_entries(self) -> list[Parameter]:
        alpha = replace(
            ALPHA, lower=lambda p: p.xp.maximum(-p["gamma"], 0.0) if "gamma" in p else 0.0
        )
        return [alpha, replace(GAMMA, lower=lambda p: -p["alpha"])] if self.asymmetric else [ALPHA]

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        if (self.p, self.q, self.regressors) != (1, 1, ()):
            return super().path(p, state, observed, sample)
        return threshold_recurrence(
            observed, p["omega"], *self._all_slopes(p)[0], p["beta"], state[0]
        )

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [LEVERAGE] if self.asymmetric else []

    def equations(self) -> list[str]:
        news = "(alpha + gamma 1[e < 0])" if self.asymmetric else "alpha"
        return [f"h_t = omega + {news} e² + beta h{self._extras()}"]


@dataclass(frozen=True)
class GARCH(GJR):
    """h_t = omega + alpha e² + beta h: `GJR` at ``gamma = 0``, with its priors and options."""

    asymmetric: ClassVar[bool] = False
