"""Means that do not move."""

from dataclasses import dataclass

from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Inputs, Mean, Sample, State
from bayes_mgarch.parts.parameters import EACH, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior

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
    """A constant mean `mu` for each series.

    The default prior is Normal(0, s), with s the series' standard deviation.
    """

    def parameters(self, layout: Layout) -> list[Entry]:
        return [MU]

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return p["mu"]

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        return p["mu"][:, None]

    def equations(self) -> list[str]:
        return ["r_t = mu + e_t"]
