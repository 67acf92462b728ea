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
    """The conditional mean is zero, so the returns are the residuals.

    The return is::

        r_t = e_t

    Notes
    -----
    This mean has no parameters, and so no priors.

    References
    ----------
    Engle, R. F. (1982). Autoregressive conditional heteroscedasticity with estimates of the
    variance of United Kingdom inflation. Econometrica 50, 987–1007.

    Examples
    --------
    >>> bm.Model(mean=bm.Zero())
    Model(variance=GJR(), errors=SkewT(), mean=Zero())
    """

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return p.xp.zeros_like(p["scale"])

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        return self.current(p, state, {})[:, None]

    def equations(self) -> list[str]:
        return ["r_t = e_t"]


@dataclass(frozen=True)
class Constant(Mean):
    """Each series has a constant mean, to which regressors may add.

    With x the regressors and e the residual, the return is::

        r_t = mu + Σ_k mu_x_k x_{k,t} + e_t

    Parameters
    ----------
    regressors : str or sequence of str, default ()
        The names of regressors. Each adds `mu_x` times its value on the same date. Keyword only.

    Notes
    -----
    With s the scale of the series, the default priors are:

    - `mu` is Normal(0, s). With regressors, this is the prior of the mean return when they are at
      their sample means.
    - `mu_x` is Normal(0, s / d), where d is the standard deviation of the regressor.

    References
    ----------
    Engle, R. F. (1982). Autoregressive conditional heteroscedasticity with estimates of the
    variance of United Kingdom inflation. Econometrica 50, 987–1007.

    Examples
    --------
    >>> bm.Constant(regressors=["monday"])
    Constant(regressors=('monday',))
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
