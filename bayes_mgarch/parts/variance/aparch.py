"""TGARCH (Zakoian, 1994) and APARCH (Ding, Granger and Engle, 1993)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.parameters import EACH, Derived, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import AnyPrior, Prior
from bayes_mgarch.parts.protocols import QmlHints
from bayes_mgarch.parts.variance.gjr import GAMMA, LEVERAGE
from bayes_mgarch.parts.variance.power import ALPHA, ASYMMETRY, INTERCEPT_SHARES, PowerRecursion

POWER = Parameter("power", EACH, Prior("Normal", mu=1.5, sigma=0.6), 1.5, lower=0.0, closed=False)
#: The power, bounded above so that the errors have a finite moment of that order.
BOUNDED_POWER = replace(POWER, upper=lambda p: p["moment limit"], leans=False)
#: An estimate of the power outside this range is on a ridge of the likelihood.
_SMALL_POWER, _LARGE_POWER = 0.01, 10.0


def runaway_power(p: Values, std_errors: Mapping[str, np.ndarray]) -> str | None:
    """Say so if an estimated power is far too large or small. A fixed one has an error of 0."""
    powers = p["power"][std_errors["power"] != 0]
    if (powers > _LARGE_POWER).any():
        where = f"{powers.max():.3g}, where the largest few returns alone decide the variance"
    elif (powers < _SMALL_POWER).any():
        where = f"{powers.min():.3g}, where the recursion is in effect one of logarithms"
    else:
        return None
    return f"The power has run to {where}. Fix the power, or sample."


@dataclass(frozen=True)
class TGARCH(PowerRecursion):
    """Threshold GARCH models the conditional standard deviation instead of the variance.

    With e the residual and σ = √h, the recursion is::

        σ_t = omega + alpha |e_{t-1}| + gamma e_{t-1} + beta σ_{t-1}

    Leverage makes `gamma` negative.

    Parameters
    ----------
    p : int, default 1
        The number of lags of the news, at least 1.
    q : int, default 1
        The number of lags of the variance, which may be 0.
    regressors : str or sequence of str, default ()
        The names of regressors, which act on the intercept of the same date. Keyword only.
    effect : {"multiplicative", "additive"}, default "multiplicative"
        Whether the intercept is omega exp(omega_x x), where both may have either sign, or is
        omega + omega_x x, where neither may be negative. Keyword only.

    Notes
    -----
    With s the scale of the series, the default priors are:

    - `omega` is LogNormal(ln(0.03 s), 2).
    - ``persistence`` = alpha E|z| + beta is Beta(5, 1).
    - ``news_share`` = alpha E|z| / persistence is Beta(1.5, 6).
    - ``asymmetry`` = -gamma / alpha is Uniform(-1, 1).
    - `omega_x` is Normal(0, 1 / d), where d is the standard deviation of the regressor. The prior
      of `omega` is then that of the intercept at the regressors' means. An additive `omega_x` is
      HalfNormal(0.15 s / d).

    With several lags, ``news_split`` and ``variance_split`` divide the totals among the lags, with
    a flat Dirichlet prior. If `q` is 0, the persistence is Uniform(0, 1) and there is no
    ``news_share``.

    A persistence below 1 gives σ a finite mean, which is reported as the long-run volatility.

    References
    ----------
    Zakoïan, J.-M. (1994). Threshold heteroskedastic models. Journal of Economic Dynamics and
    Control 18, 931–955.

    Examples
    --------
    >>> bm.Model(variance=bm.TGARCH())
    Model(variance=TGARCH(), errors=SkewT(), mean=Constant())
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
    """Asymmetric power ARCH models an estimated power of the conditional standard deviation.

    With e the residual and σ = √h, the recursion is::

        σ_t^power = omega + alpha (|e_{t-1}| - gamma e_{t-1})^power + beta σ_{t-1}^power

    Leverage makes `gamma` positive.

    Parameters
    ----------
    p : int, default 1
        The number of lags of the news, at least 1.
    q : int, default 1
        The number of lags of the variance, which may be 0.
    regressors : str or sequence of str, default ()
        The names of regressors, which act on the intercept of the same date. Keyword only.
    effect : {"multiplicative", "additive"}, default "multiplicative"
        Whether the intercept is omega exp(omega_x x), where both may have either sign, or is
        omega + omega_x x, where neither may be negative. Keyword only.

    Notes
    -----
    With s the scale of the series, the default priors are:

    - `power` is Normal(1.5, 0.6), truncated to lie above 0 and below `nu`. If the errors have no
      `nu`, the upper bound is 6.
    - ``intercept`` = omega / s^power is LogNormal(ln 0.03, 2).
    - ``persistence`` = alpha E[(|z| - gamma z)^power] + beta is Beta(5, 1).
    - ``news_share`` = 1 - beta / persistence is Beta(1.5, 6).
    - ``asymmetry`` = gamma is Uniform(-1, 1).
    - `omega_x` is Normal(0, 1 / d), where d is the standard deviation of the regressor. The prior
      of `omega` is then that of the intercept at the regressors' means. An additive `omega_x` is
      HalfNormal(0.15 s^power / d).

    With several lags, ``news_split`` and ``variance_split`` divide the totals among the lags, with
    a flat Dirichlet prior. If `q` is 0, the persistence is Uniform(0, 1) and there is no
    ``news_share``.

    The long-run volatility is E[σ^power]^(1 / power).

    References
    ----------
    Ding, Z., Granger, C. W. J. and Engle, R. F. (1993). A long memory property of stock market
    returns and a new model. Journal of Empirical Finance 1, 83–106.

    Examples
    --------
    >>> bm.Model(variance=bm.APARCH())
    Model(variance=APARCH(), errors=SkewT(), mean=Constant())
    """

    linear_slopes: ClassVar[bool] = False

    def _power(self, p: Values) -> Array:
        return p["power"]

    def _slopes(self, p: Values, alpha: Array, gamma: Array) -> tuple[Array, Array]:
        return alpha * (1 - gamma) ** p["power"], alpha * (1 + gamma) ** p["power"]

    def _tilt(self, p: Values, size: Array, asymmetry: Array) -> tuple[Array, Array]:
        return size, asymmetry

    def _news_entries(self) -> list[Parameter]:
        return [ALPHA, replace(ASYMMETRY, name="gamma", auxiliary=False)]

    def parameters(self, layout: Layout) -> list[Entry]:
        prior = Prior("LogNormal", mu=np.log(0.03).item(), sigma=2.0)
        guess = INTERCEPT_SHARES
        intercept = Parameter(
            "intercept", EACH, prior, guess, lower=0.0, closed=False, auxiliary=True, leans=True
        )
        omega = Derived(
            "omega", EACH, lambda p: p["intercept"] * p["scale"] ** p["power"] * self._centring(p)
        )
        others = (entry for entry in super().parameters(layout) if entry.name != "omega")
        return [BOUNDED_POWER, intercept, omega, *others]

    def textbook(self, layout: Layout) -> list[Entry]:
        return [POWER, *super().textbook(layout)]

    def mixed(self, layout: Layout) -> list[list[Entry]]:
        return [*super().mixed(layout), [BOUNDED_POWER, *super().parameters(layout)]]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        same = {"gamma": {"asymmetry": value}, "asymmetry": {"gamma": value}}
        return same.get(name) or super().translate_pin(name, value, layout)

    def translate_prior(
        self, name: str, prior: AnyPrior, layout: Layout
    ) -> dict[str, AnyPrior] | None:
        return {"asymmetry": prior} if name == "gamma" else None

    def ridge(self, p: Values, std_errors: Mapping[str, np.ndarray]) -> str | None:
        return runaway_power(p, std_errors)

    def smallest_power(self, p: Values) -> float:
        return float(np.min(p["power"]))

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [LEVERAGE]

    def equations(self) -> list[str]:
        return [f"σ_t^power = omega + alpha (|e| - gamma e)^power + beta σ^power{self._extras()}"]
