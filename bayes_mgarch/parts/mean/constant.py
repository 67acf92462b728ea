"""Means that do not depend on past returns."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

from bayes_mgarch.parts import lags
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Inputs, Mean, Sample, State
from bayes_mgarch.parts.parameters import EACH, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior

REGRESSOR = "mean_regressor"
MU = Parameter(
    "mu",
    EACH,
    lambda p: Prior("Normal", mu=0.0, sigma=p["scale"]),
    guess=0.0,
    size=lambda p: 0.1 * p["scale"],
)


@dataclass(frozen=True)
class Zero(Mean):
    """A mean of zero: the returns are the residuals."""

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return p.xp.zeros_like(p["scale"])

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        return self.current(p, state, {})[:, None]

    def equations(self) -> list[str]:
        return ["r_t = e_t"]


@dataclass(frozen=True)
class Constant(Mean):
    """A constant mean `mu` for each series, with a Normal(0, s) prior; s is the series' scale.

    Parameters
    ----------
    regressors
        Names of observed series. Each adds `mu_x` times its value on the date. The prior of `mu_x`
        is Normal(0, s) over the regressor's standard deviation.
    """

    regressors: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "regressors", lags.names_of(self.regressors))

    def parameters(self, layout: Layout) -> list[Entry]:
        def slope(p: Values) -> Array:
            return lags.per_regressor(p, p["scale"], self.regressors)

        def prior(p: Values) -> Prior:
            return Prior("Normal", mu=0.0, sigma=slope(p))

        def centre(p: Values) -> Array:
            means = {name: p.context.mean_of(name) for name in self.regressors}
            return -lags.regress(p, "mu_x", self.regressors, means)

        if not self.regressors:
            return [MU]
        # The prior is on the mean at the regressors' means, which may be far from zero.
        mu = replace(
            MU, prior=lambda p: Prior("Normal", mu=centre(p), sigma=p["scale"]), guess=centre
        )
        return [
            Parameter("mu_x", (*EACH, REGRESSOR), prior, 0.0, size=lambda p: 0.1 * slope(p)),
            mu,
        ]

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return {REGRESSOR: self.regressors} if self.regressors else {}

    def inputs(self) -> tuple[str, ...]:
        return self.regressors

    def _level(self, p: Values, x: Inputs, along: bool = False) -> Array:
        mu = p["mu"][:, None] if along else p["mu"]
        return mu + lags.regress(p, "mu_x", self.regressors, x, along) if self.regressors else mu

    def _level_text(self) -> str:
        return "mu" + "".join(f" + mu_x {name}_t" for name in self.regressors)

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return self._level(p, x)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        return self._level(p, sample.inputs, along=True)

    def equations(self) -> list[str]:
        return [f"r_t = {self._level_text()} + e_t"]
