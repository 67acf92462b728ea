"""Exponential GARCH (Nelson, 1991)."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.parts import lags
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Errors, Inputs, Sample, State, Summaries
from bayes_mgarch.parts.parameters import EACH, Derived, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.variance.gjr import LEVERAGE
from bayes_mgarch.parts.variance.lagged import REGRESSOR, Lagged, half_life

# No guess has alpha near 0 with beta near 1. From there QML climbs to a negative alpha, where the
# recursion never forgets its start: the likelihood is ragged, and the next shock can overflow it.
_ALPHA = Parameter(
    "alpha", EACH, Prior("Normal", mu=0.15, sigma=0.2), (0.15, 0.08, 0.3, 0.15, 0.8), size=0.1
)
_GAMMA = Parameter(
    "gamma", EACH, Prior("Normal", mu=0.0, sigma=0.15), (-0.03,) * 4 + (0.0,), size=0.1
)
_BETA = Parameter(
    "beta", EACH, Prior("Normal", mu=1.0, sigma=0.25), (0.97, 0.99, 0.7, 0.97, 0.1), size=0.1
)
_NORMAL_MEAN_ABS = np.sqrt(2 / np.pi)
_DRIFT = Parameter(
    "drift", EACH, Prior("Normal", mu=0.0, sigma=0.15), 0.0, size=0.1, auxiliary=True
)


@dataclass(frozen=True)
class EGARCH(Lagged):
    """Exponential GARCH models the logarithm of the conditional variance.

    With z the standardised residual, the recursion is::

        ln h_t = omega + gamma z_{t-1} + alpha (|z_{t-1}| - E|z|) + beta ln h_{t-1}

    Leverage makes `gamma` negative.

    Parameters
    ----------
    p : int, default 1
        The number of lags of the news, at least 1.
    q : int, default 1
        The number of lags of the variance, which may be 0.
    regressors : str or sequence of str, default ()
        The names of regressors, which may have any sign. Each adds `omega_x` times its value on the
        same date to ln h. Keyword only.

    Notes
    -----
    With s the scale of the series, the default priors are:

    - `alpha` is Normal(0.15, 0.2).
    - `gamma` is Normal(0, 0.15).
    - `beta` is Normal(1, 0.25), truncated to (-1, 1).
    - ``drift`` = omega - (1 - beta) ln s² is Normal(0, 0.15). It includes the effect of any
      regressors at their sample means.
    - `omega_x` is Normal(0, 0.2 / d), where d is the standard deviation of the regressor.

    With several lags of the variance, ``beta_partial`` holds their partial autocorrelations. The
    first has the prior of `beta`, and the later ones are centred on zero.

    The summary's ``geometric_volatility`` is exp(E[ln h] / 2). With t errors the variance has no
    finite mean, and `Fit.long_run_volatility` then uses its median.

    References
    ----------
    Nelson, D. B. (1991). Conditional heteroskedasticity in asset returns: a new approach.
    Econometrica 59, 347–370.

    Examples
    --------
    >>> bm.Model(variance=bm.EGARCH(regressors=["monday"]))
    Model(variance=EGARCH(regressors=('monday',)), errors=SkewT(), mean=Constant())
    """

    def _news_entries(self, layout: Layout) -> list[Entry]:
        def slope(p: Values) -> Array:
            return lags.per_regressor(p, 0.2 * p.xp.ones_like(p["scale"]), self.regressors)

        def prior(p: Values) -> Prior:
            return Prior("Normal", mu=0.0, sigma=slope(p))

        omega_x = [Parameter("omega_x", (*EACH, REGRESSOR), prior, 0.0, size=slope)]
        news = [*self._lagged(_ALPHA, self.p, layout), *self._lagged(_GAMMA, self.p, layout)]
        return [*news, *omega_x] if self.regressors else [*news]

    def _centre(self, p: Values) -> Array:
        """Give the omega at which ln h has the mean ln s², with s the scale of the series."""
        means = {name: p.context.mean_of(name) for name in self.regressors}
        return (1 - sum(self._betas(p))) * 2 * p.xp.log(p["scale"]) - self._now(p, (0.0,), means)

    def parameters(self, layout: Layout) -> list[Entry]:
        beta = lags.stationary(_BETA, self.q, self._most, layout)
        omega = Derived("omega", EACH, lambda p: p["drift"] + self._centre(p))
        return [*self._news_entries(layout), *beta, _DRIFT, omega]

    def textbook(self, layout: Layout) -> list[Entry]:
        def prior(p: Values) -> Prior:
            return Prior("Normal", mu=self._centre(p), sigma=0.15)

        def origin(p: Values) -> Array:
            # With this origin, QML's coordinate is the omega that normal errors would have. Fixing
            # it fixes the variances whatever the errors are, which two-step QML requires.
            excess = p["mean_abs"] - _NORMAL_MEAN_ABS
            return self._centre(p) + sum(lags.by_lag(p["alpha"], self.p)) * excess

        omega = Parameter("omega", EACH, prior, self._centre, size=0.1, origin=origin)
        return [*self._news_entries(layout), *self._lagged(_BETA, self.q, layout), omega]

    def mixed(self, layout: Layout) -> list[list[Entry]]:
        return [[*self.parameters(layout)[:-2], self.textbook(layout)[-1]]]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        return lags.partial_zeros(name, value) if name == "beta" else None

    def shock_moments(self, p: Values, errors: Errors) -> dict[str, Array]:
        return {"mean_abs": sum(errors.half_moments(p, 1))}

    def has_expectation(self, errors: Errors, p: Values | None = None) -> bool:
        if p is None:
            return not errors.heavy
        steepest = sum(lags.by_lag(np.abs(p["alpha"]) + np.abs(p["gamma"]), self.p))
        return bool(np.all(errors.has_exponential_moment(p, steepest, 1)))

    def modelled(self, p: Values, h: Array) -> Array:
        return p.xp.log(h)

    def largest_root(self, p: Values) -> np.ndarray:
        return lags.largest_root(self._betas(p) or [0 * p["omega"]])

    def _offsets(self, p: Values) -> list[Array]:
        return [-alpha * p["mean_abs"] for alpha in lags.by_lag(p["alpha"], self.p)]

    def _past(self, p: Values, log_h: Array) -> State:
        echoes = [beta * log_h for beta in self._betas(p)]
        return lags.steady(self._most, [p["omega"]], self._offsets(p), echoes)

    def begin(self, p: Values) -> State:
        log_h = p.xp.log(p["first_variance"])
        return log_h, *self._past(p, log_h)[1:]

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        return self._past(p, p.xp.log(sum(p.xp.half_moments(e))))

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        # The step needs this same exponential, so a kernel computes only one.
        return 1 / p.xp.exp(-0.5 * self._now(p, state, x)) ** 2

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        log_h = self._now(p, state, x)
        echoes = [beta * log_h for beta in self._betas(p)]
        pairs = zip(lags.by_lag(p["alpha"], self.p), lags.by_lag(p["gamma"], self.p), strict=True)
        # The division by σ comes last, so that the rest need not wait for the previous date.
        sizes = [gamma * observed + alpha * p.xp.abs(observed) for alpha, gamma in pairs]
        news = [size * p.xp.exp(-0.5 * log_h) for size in sizes]
        return lags.advance(state, [p["omega"]], self._offsets(p), echoes, news)

    def _mean_log(self, p: Values) -> np.ndarray:
        gap = np.where(self.largest_root(p) < 1, 1 - sum(self._betas(p)), 0.0)
        with np.errstate(all="ignore"):
            return 2 * np.log(p["scale"]) + np.where(
                gap > 0, (p["omega"] - self._centre(p)) / gap, np.inf
            )

    def typical_variance(self, p: Values) -> Array:
        return np.exp(np.nan_to_num(self._mean_log(p), posinf=0.0).clip(-200, 200))

    def summaries(self, p: Values) -> Summaries:
        persistence = sum(self._betas(p)) + 0 * p["omega"]
        with np.errstate(over="ignore"):
            volatility = np.exp(self._mean_log(p) / 2)
        return {
            "persistence": (EACH, persistence),
            "half_life": (EACH, half_life(self.largest_root(p))),
            "geometric_volatility": (EACH, volatility),
        }

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [replace(LEVERAGE, sign=-1)]

    def equations(self) -> list[str]:
        return [f"ln h_t = omega + gamma z + alpha (|z| - E|z|) + beta ln h{self._extras()}"]
