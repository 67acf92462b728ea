"""Realized GARCH (Hansen, Huang and Shek, 2012), in its log-linear form."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.data.measures import UNNAMED
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import DataError, ModelError, listed
from bayes_mgarch.kernels.recurrence import lagged_recurrence
from bayes_mgarch.parts.arrays import WITH_MEASURES, Array, Context, Values
from bayes_mgarch.parts.base import Errors, Inputs, Sample, State, Summaries, Variance
from bayes_mgarch.parts.parameters import EACH, Derived, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import Measured
from bayes_mgarch.parts.sample import NOISE
from bayes_mgarch.parts.variance.gjr import LEVERAGE
from bayes_mgarch.parts.variance.lagged import half_life
from bayes_mgarch.parts.variance.power import NEWS_SHARE, PERSISTENCE


def _normal(name: str, mean: float, sigma: float, auxiliary: bool = False) -> Parameter:
    prior = Prior("Normal", mu=mean, sigma=sigma)
    return Parameter(name, EACH, prior, mean, size=0.1, auxiliary=auxiliary)


def _positive(name: str, median: float, sigma: float) -> Parameter:
    prior = Prior("LogNormal", mu=math.log(median), sigma=sigma)
    return Parameter(name, EACH, prior, median, lower=0.0, closed=False, size=0.2)


_SHARE = replace(NEWS_SHARE, prior=Prior("Beta", alpha=2, beta=3), guess=(0.4, 0.2, 0.7))
_MEASUREMENT = [
    _positive("phi", 1.0, 0.4),
    _normal("tau1", 0.0, 0.15),
    _normal("tau2", 0.05, 0.1),
    _positive("sigma_u", 0.5, 0.6),
]
#: A measure of zero counts as this share of the mean, which about one range in 100 is below.
_FOR_ZERO = 0.02
_LOG_ROOT_TWO_PI = np.float64(math.log(2 * math.pi) / 2)


@dataclass(frozen=True)
class RealizedGARCH(Variance, Measured):
    """Realized GARCH learns the variance of returns from a realized variance, and describes both.

    With x the realized variance, z the standardised residual and u a standard normal::

        ln h_t = omega + beta ln h_{t-1} + alpha ln x_{t-1}
        ln x_t = zeta + phi ln h_t + tau1 z_t + tau2 (z_t² - 1) + sigma_u u_t

    Pass a table of the returns and x, which may be in any units, or the bars of one series. An x
    of zero counts as a fiftieth of its mean. Leverage makes `tau1` negative. The paper's ξ is
    `zeta`. Forecasts simulate x, and `Model.simulate` gives it as a column.

    The model is fitted to the joint likelihood of the returns and ln x. Whatever compares it with
    other models scores the returns alone: LOO, evidence, information criteria and backtests.

    Parameters
    ----------
    measure : str, optional
        The name of x. By default, it is the second of two columns. With several series, give each
        its own part in a `BySeries`.

    Notes
    -----
    The coefficients are derived from the quantities below, which keep ln h stationary. With s the
    scale of the series and X the mean of x, the default priors are:

    - ``persistence`` = beta + phi alpha is Beta(5, 1).
    - ``news_share`` = phi alpha / persistence is Beta(2, 3).
    - ``drift`` = omega + alpha ln X - (1 - beta) ln s² is Normal(0, 0.25).
    - ``bias`` = zeta + phi ln s² - ln X is Normal(0, 0.5).
    - `phi` is LogNormal(0, 0.4), and `sigma_u` is LogNormal(ln 0.5, 0.6).
    - `tau1` is Normal(0, 0.15), and `tau2` is Normal(0.05, 0.1).

    The summary's ``geometric_volatility`` is exp(E[ln h] / 2). With a positive `tau2` and errors
    that have heavier tails than the normal, the variance has no mean beyond one step, and
    forecasts give its median.

    References
    ----------
    Hansen, P. R., Huang, Z. and Shek, H. H. (2012). Realized GARCH: a joint model for returns and
    realized measures of volatility. Journal of Applied Econometrics 27, 877–906.

    Examples
    --------
    >>> bm.Model(variance=bm.RealizedGARCH(measure="rv"), errors=bm.Normal())
    Model(variance=RealizedGARCH(measure='rv'), errors=Normal(), mean=Constant())
    """

    measure: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.measure, str | None):
            raise ModelError(
                "measure is the name of the column that holds the realized variance, not "
                f"{type(self.measure).__name__}. Pass the values beside the returns."
            )

    @property
    def measure_name(self) -> str:
        return self.measure or UNNAMED

    def inputs(self) -> tuple[str, ...]:
        return (self.measure_name,)

    def measurement_names(self) -> set[str]:
        return {"zeta", *(entry.name for entry in _MEASUREMENT)}

    def statistics(self, returns: np.ndarray) -> Context:
        return {WITH_MEASURES: np.array(1.0)}

    def check_data(self, returns: Returns) -> None:
        if returns.frame.shape[1] > 1:
            raise ModelError(
                f"RealizedGARCH describes one series by {self.measure_name}, and these are "
                f"{listed(returns.frame)}. Give each series its own measure in a BySeries."
            )
        assert returns.regressors is not None
        bad = returns.regressors[self.measure_name] < 0
        if not returns.regressors[self.measure_name].any():
            raise DataError("The realized variance is zero on every date.")
        if bad.any():
            raise DataError(
                f"A realized variance cannot be negative, but {self.measure or 'the second column'}"
                f" is on {listed(returns.regressors.index[bad])}. Check the order of the "
                "columns, or drop those dates."
            )

    def _levels(self, p: Values) -> tuple[Array, Array]:
        """Give the logarithms of a typical variance, and of a typical measure."""
        return 2 * p.xp.log(p["scale"]), p.xp.log(p.context.mean_of(self.measure_name))

    def _logs(self, p: Values, x: Inputs) -> Array:
        measure = x[self.measure_name]
        least = _FOR_ZERO * p.context.mean_of(self.measure_name)
        return p.xp.log(p.xp.where(measure > 0, measure, least))

    def _usual_omega(self, p: Values, alpha: Array, beta: Array) -> Array:
        variance, measure = self._levels(p)
        return (1 - beta) * variance - alpha * measure

    def _usual_zeta(self, p: Values) -> Array:
        variance, measure = self._levels(p)
        return measure - p["phi"] * variance

    def _intercepts(self) -> list[Entry]:
        def omega(p: Values) -> Array:
            return self._usual_omega(p, p["alpha"], p["beta"])

        def centred(name: str, centre: Array, sigma: float) -> Parameter:
            def prior(p: Values) -> Prior:
                return Prior("Normal", mu=centre(p), sigma=sigma)

            return Parameter(name, EACH, prior, centre, size=0.1, origin=centre)

        return [centred("omega", omega, 0.25), centred("zeta", self._usual_zeta, 0.5)]

    def _stationary(self) -> list[Entry]:
        def alpha(p: Values) -> Array:
            return p["persistence"] * p["news_share"] / p["phi"]

        def beta(p: Values) -> Array:
            return p["persistence"] * (1 - p["news_share"])

        slopes = Derived("alpha", EACH, alpha, early=True), Derived("beta", EACH, beta, early=True)
        return [PERSISTENCE, _SHARE, *_MEASUREMENT, *slopes]

    def parameters(self, layout: Layout) -> list[Entry]:
        def omega(p: Values) -> Array:
            return p["drift"] + self._usual_omega(p, p["alpha"], p["beta"])

        return [
            *self._stationary(),
            _normal("drift", 0.0, 0.25, auxiliary=True),
            _normal("bias", 0.0, 0.5, auxiliary=True),
            Derived("omega", EACH, omega),
            Derived("zeta", EACH, lambda p: p["bias"] + self._usual_zeta(p)),
        ]

    def textbook(self, layout: Layout) -> list[Entry]:
        slopes = _normal("alpha", 0.4, 0.2), _normal("beta", 0.55, 0.2)
        return [*_MEASUREMENT, *slopes, *self._intercepts()]

    def mixed(self, layout: Layout) -> list[list[Entry]]:
        return [[*self._stationary(), *self._intercepts()]]

    def begin(self, p: Values) -> State:
        return (p.xp.log(p["first_variance"]),)

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        measure = sample.fitted(self._logs(p, sample.inputs)).mean()
        return self._following(p, p.xp.log(self.sample_variance(p, e)), measure)

    def _following(self, p: Values, log_h: Array, log_x: Array) -> State:
        return (p["omega"] + p["beta"] * log_h + p["alpha"] * log_x,)

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return p.xp.exp(state[0])

    def _expected(self, p: Values, z: Array, h: Array, along: bool = False) -> Array:
        names = ("zeta", "phi", "tau1", "tau2")
        zeta, phi, tau1, tau2 = (p[name][:, None] if along else p[name] for name in names)
        return (zeta - tau2) + phi * p.xp.log(h) + z * (tau1 + tau2 * z)

    def log_measure(self, p: Values, z: Array, h: Array, noise: Array) -> Array:
        return self._expected(p, z, h) + p["sigma_u"] * noise

    def measure_density(self, p: Values, z: Array, h: Array, sample: Sample) -> Array:
        sigma = p["sigma_u"][:, None]
        errors = self._logs(p, sample.inputs) - self._expected(p, z, h, along=True)
        return errors**2 * (-0.5 / sigma**2) - (p.xp.log(sigma) + _LOG_ROOT_TWO_PI)

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        if NOISE not in x:
            return self._following(p, state[0], self._logs(p, x))
        z = observed / p.xp.sqrt(current)
        return self._following(p, state[0], self.log_measure(p, z, current, x[NOISE]))

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        xp = p.xp
        news = p["alpha"][:, None] * self._logs(p, sample.inputs)
        drive = p["omega"][:, None] + xp.zeros_like(news)
        pending = (state[0] - p["omega"])[:, None]
        return xp.exp(lagged_recurrence(news[None], drive, p["beta"][:, None], pending))

    def modelled(self, p: Values, h: Array) -> Array:
        return p.xp.log(h)

    def _persistence(self, p: Values) -> Array:
        return p["beta"] + p["phi"] * p["alpha"]

    def has_expectation(self, errors: Errors, p: Values | None = None) -> bool:
        if p is None:
            return not errors.heavy
        square = p["alpha"] * p["tau2"]
        size = np.where(square == 0, np.abs(p["alpha"] * p["tau1"]), 0.0)
        both = errors.has_exponential_moment(p, square, 2) & errors.has_exponential_moment(
            p, size, 1
        )
        return bool(np.all(both))

    def largest_root(self, p: Values) -> np.ndarray:
        return np.abs(self._persistence(p))

    def _mean_log(self, p: Values) -> np.ndarray:
        with np.errstate(all="ignore"):
            mean = (p["omega"] + p["alpha"] * p["zeta"]) / (1 - self._persistence(p))
        return np.where(self.largest_root(p) < 1, mean, np.inf)

    def typical_variance(self, p: Values) -> Array:
        return np.exp(np.nan_to_num(self._mean_log(p), posinf=0.0).clip(-200, 200))

    def summaries(self, p: Values) -> Summaries:
        with np.errstate(over="ignore"):
            volatility = np.exp(self._mean_log(p) / 2)
        return {
            "persistence": (EACH, self._persistence(p)),
            "half_life": (EACH, half_life(self.largest_root(p))),
            "geometric_volatility": (EACH, volatility),
        }

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [replace(LEVERAGE, pins={"tau1": 0.0}, sign=-1)]

    def remarks(self) -> list[str]:
        return [
            "The likelihood is that of the returns and the log realized variance together. LOO, "
            "evidence and information criteria score the returns alone, as for other models."
        ]

    def equations(self) -> list[str]:
        return [
            f"ln h_t = omega + beta ln h + alpha ln x, where x is {self.measure_name}",
            "ln x_t = zeta + phi ln h_t + tau1 z_t + tau2 (z_t² - 1) + sigma_u u_t",
        ]
