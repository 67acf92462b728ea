"""TGARCH (Zakoian, 1994) and APARCH (Ding, Granger and Engle, 1993)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.parameters import EACH, Derived, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import QmlHints
from bayes_mgarch.parts.variance.gjr import GAMMA, LEVERAGE
from bayes_mgarch.parts.variance.power import ALPHA, ASYMMETRY, INTERCEPT_SHARES, PowerRecursion

POWER = Parameter("power", EACH, Prior("Normal", mu=1.5, sigma=0.6), 1.5, lower=0.0, closed=False)
#: The same, kept where the errors have that moment.
BOUNDED_POWER = replace(POWER, upper=lambda p: p["moment limit"], leans=False)
#: An estimate of the power above this is on a ridge of the likelihood.
_LARGE_POWER = 10.0


@dataclass(frozen=True)
class TGARCH(PowerRecursion):
    """σ_t = omega + alpha |e| + gamma e + beta σ, with σ = √h. Leverage makes `gamma` negative.

    The priors and options are `GJR`'s, with ``persistence`` = alpha E|z| + beta and ``asymmetry`` =
    -gamma / alpha. Persistence below 1 gives σ a finite mean, which is the long-run volatility.
    """

    def _power(self, p: Values) -> Array:
        return 1

    def _slopes(self, p: Values, alpha: Array, gamma: Array) -> tuple[Array, Array]:
        return alpha + gamma, alpha - gamma

    def _tilt(self, p: Values, size: Array, asymmetry: Array) -> tuple[Array, Array]:
        return size, -size * asymmetry

    def _news_entries(self) -> list[Parameter]:
        return [
            replace(ALPHA, lower=lambda p: p.xp.abs(p["gamma"]) if "gamma" in p else 0.0),
            replace(
                GAMMA,
                guess=(-0.01, -0.01, -0.01, 0.0, 0.0),
                lower=lambda p: -p["alpha"],
                upper=lambda p: p["alpha"],
            ),
        ]

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [replace(LEVERAGE, sign=-1)]

    def equations(self) -> list[str]:
        return [f"σ_t = omega + alpha |e| + gamma e + beta σ{self._extras()}"]


@dataclass(frozen=True)
class APARCH(PowerRecursion, QmlHints):
    """σ_t^power = omega + alpha (|e| - gamma e)^power + beta σ^power.

    `power` is Normal(1.5, 0.6), cut to lie above 0 and below `nu`, or below 6 if there is no `nu`.
    The other priors and the options are `GJR`'s, with ``asymmetry`` = gamma, ``persistence`` =
    alpha E(|z| - gamma z)^power + beta, and ``intercept`` = omega / s^power in place of `omega`.
    The long-run volatility is E[σ^power]^(1 / power).
    """

    def _power(self, p: Values) -> Array:
        return p["power"]

    def _slopes(self, p: Values, alpha: Array, gamma: Array) -> tuple[Array, Array]:
        return alpha * (1 - gamma) ** p["power"], alpha * (1 + gamma) ** p["power"]

    def _tilt(self, p: Values, size: Array, asymmetry: Array) -> tuple[Array, Array]:
        return size, asymmetry

    def _news_entries(self) -> list[Parameter]:
        return [ALPHA, replace(ASYMMETRY, name="gamma", auxiliary=False)]

    def parameters(self, layout: Layout) -> list[Entry]:
        prior, guess = Prior("LogNormal", mu=np.log(0.03).item(), sigma=2.0), INTERCEPT_SHARES
        intercept = Parameter(
            "intercept", EACH, prior, guess, lower=0.0, closed=False, auxiliary=True, leans=True
        )
        omega = Derived("omega", EACH, lambda p: p["intercept"] * p["scale"] ** p["power"])
        return [BOUNDED_POWER, intercept, omega, *super().parameters(layout)[1:]]

    def textbook(self, layout: Layout) -> list[Entry]:
        return [POWER, *super().textbook(layout)]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        same = {"gamma": {"asymmetry": value}, "asymmetry": {"gamma": value}}
        return same.get(name) or super().translate_pin(name, value, layout)

    def translate_prior(self, name: str, prior: Prior, layout: Layout) -> dict[str, Prior] | None:
        return {"asymmetry": prior} if name == "gamma" else None

    def ridge(self, p: Values, std_errors: Mapping[str, np.ndarray]) -> str | None:
        runs_away = (p["power"] > _LARGE_POWER) & (std_errors["power"] != 0)
        if not runs_away.any():
            return None
        return (
            f"The power has run to {p['power'][runs_away].max():.3g}, where the largest few "
            "returns alone decide the variance. Fix the power, or sample."
        )

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [LEVERAGE]

    def equations(self) -> list[str]:
        return [f"σ_t^power = omega + alpha (|e| - gamma e)^power + beta σ^power{self._extras()}"]
