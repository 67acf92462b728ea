"""Means that have no lags of their own."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

from bayes_mgarch.exceptions import check_choice
from bayes_mgarch.parts import lags
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Inputs, Mean, Sample, State
from bayes_mgarch.parts.parameters import EACH, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.sample import VARIANCE

REGRESSOR = "mean_regressor"
#: For each kind of premium: how its term is written, and its prior's deviation over s^power.
_PREMIA = {"volatility": ("√h_t", 0.2, 0), "variance": ("h_t", 0.1, -1), "log": ("ln h_t", 0.1, 1)}
_PREMIUM = Hypothesis(
    "premium", {"premium": 0.0}, 1, "the expected return rises with volatility", asymmetry=False
)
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

        r_t = mu + Σ_k mu_x_k x_{k,t} + premium f(h_t) + e_t

    The term in the conditional variance h makes this GARCH-in-mean. It is absent by default.

    Parameters
    ----------
    regressors : str or sequence of str, default ()
        The names of regressors. Each adds `mu_x` times its value on the same date. Keyword only.
    premium : {"volatility", "variance", "log"}, optional
        Adds `premium` times √h, h or ln h of the same date. Keyword only.

    Notes
    -----
    With s the scale of the series, the default priors are:

    - `mu` is Normal(0, s). With regressors, this is the prior of the mean return when they are at
      their sample means.
    - `mu_x` is Normal(0, s / d), where d is the standard deviation of the regressor.
    - `premium` is Normal(0, 0.2) on the volatility, Normal(0, 0.1 / s) on the variance, and
      Normal(0, 0.1 s) on its logarithm. The prior of `mu` is then that of the mean return at h =
      s².

    References
    ----------
    Engle, R. F. (1982). Autoregressive conditional heteroscedasticity with estimates of the
    variance of United Kingdom inflation. Econometrica 50, 987–1007.

    Engle, R. F., Lilien, D. M. and Robins, R. P. (1987). Estimating time varying risk premia in the
    term structure: the ARCH-M model. Econometrica 55, 391–407.

    Examples
    --------
    >>> bm.Constant(regressors=["monday"])
    Constant(regressors=('monday',), premium=None)
    """

    regressors: tuple[str, ...] = field(default=(), kw_only=True)
    premium: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "regressors", lags.names_of(self.regressors))
        if self.premium is not None:
            check_choice("premium", self.premium, tuple(_PREMIA))

    def parameters(self, layout: Layout) -> list[Entry]:
        def slope(p: Values) -> Array:
            return lags.per_regressor(p, p["scale"], self.regressors)

        def prior(p: Values) -> Prior:
            return Prior("Normal", mu=0.0, sigma=slope(p))

        def centre(p: Values) -> Array:
            means = {name: p.context.mean_of(name) for name in self.regressors}
            return -sum(self._effects(p, means | {VARIANCE: p["scale"] ** 2}))

        mu_x = Parameter("mu_x", (*EACH, REGRESSOR), prior, 0.0, size=lambda p: 0.1 * slope(p))
        slopes = [mu_x] * bool(self.regressors) + self._premium()
        if not slopes:
            return [MU]
        # The prior is on the mean at the regressors' means, which may be far from zero.
        mu = replace(
            MU, prior=lambda p: Prior("Normal", mu=centre(p), sigma=p["scale"]), guess=centre
        )
        return [*slopes, mu]

    def _premium(self) -> list[Parameter]:
        if self.premium is None:
            return []
        _, deviation, power = _PREMIA[self.premium]

        def size(p: Values) -> Array:
            return deviation * p["scale"] ** power

        def prior(p: Values) -> Prior:
            return Prior("Normal", mu=0.0, sigma=size(p))

        return [Parameter("premium", EACH, prior, 0.0, size=lambda p: size(p) / 4)]

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return {REGRESSOR: self.regressors} if self.regressors else {}

    def inputs(self) -> tuple[str, ...]:
        return self.regressors

    @property
    def reads_variance(self) -> bool:
        return self.premium is not None

    def neutral_variance(self, returns: Array) -> Array:
        # The premium is left out. In logarithms that would depend on the units, so it is held.
        variance = ((returns - returns.mean(axis=-1, keepdims=True)) ** 2).mean(axis=-1)
        return variance * float(self.premium == "log")

    def _effects(self, p: Values, x: Inputs, along: bool = False) -> list[Array]:
        found = [lags.regress(p, "mu_x", self.regressors, x, along)] if self.regressors else []
        if self.premium is not None:
            function = {"volatility": p.xp.sqrt, "log": p.xp.log}.get(self.premium, lambda h: h)
            term = p["premium"] * function(x[VARIANCE])
            found.append(term[:, None] if along else term)
        return found

    def _level(self, p: Values, x: Inputs, along: bool = False) -> Array:
        return sum(self._effects(p, x, along), p["mu"][:, None] if along else p["mu"])

    def _level_text(self) -> str:
        terms = [f"mu_x {name}_t" for name in self.regressors]
        premium = [f"premium {_PREMIA[self.premium][0]}"] if self.premium else []
        return " + ".join(["mu", *terms, *premium])

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [_PREMIUM] if self.premium else []

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return self._level(p, x)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        return self._level(p, sample.inputs, along=True)

    def equations(self) -> list[str]:
        return [f"r_t = {self._level_text()} + e_t"]
