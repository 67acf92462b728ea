"""Variances in which no shock ever dies out: IGARCH, and EWMA."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayes_mgarch.kernels.recurrence import threshold_recurrence
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Inputs, Sample, State, Summaries, Variance
from bayes_mgarch.parts.parameters import EACH, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.variance.power import intercept

_ALPHA = Parameter(
    "alpha",
    EACH,
    Prior("Beta", alpha=1.5, beta=10),
    (0.06, 0.03, 0.2, 0.005),
    lower=0.0,
    upper=1.0,
    size=0.1,
)


@dataclass(frozen=True)
class IGARCH(Variance):
    """Integrated GARCH has a persistence of exactly 1.

    With e the residual, the conditional variance is::

        h_t = omega + alpha e_{t-1}² + (1 - alpha) h_{t-1}

    The process is strictly stationary, but its variance has no long-run level: forecasts rise by
    `omega` on each step. The summary's ``decay`` is 1 - alpha.

    Notes
    -----
    With s the scale of the series, the default priors are:

    - `omega` is LogNormal(ln(0.01 s²), 2).
    - `alpha` is Beta(1.5, 10).

    References
    ----------
    Engle, R. F. and Bollerslev, T. (1986). Modelling the persistence of conditional variances.
    Econometric Reviews 5, 1–50.

    Nelson, D. B. (1990). Stationarity and persistence in the GARCH(1,1) model. Econometric Theory
    6, 318–334.

    Examples
    --------
    >>> bm.Model(variance=bm.IGARCH())
    Model(variance=IGARCH(), errors=SkewT(), mean=Constant())
    """

    integrated: ClassVar[bool] = True

    def parameters(self, layout: Layout) -> list[Entry]:
        omega = intercept("omega", lambda p: 0.01 * p["scale"] ** 2)
        return [replace(omega, leans=False), _ALPHA]

    def _omega(self, p: Values) -> Array:
        return p["omega"]

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        return (self._omega(p) + self.sample_variance(p, e),)

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        return (self._omega(p) + p["alpha"] * observed**2 + (1 - p["alpha"]) * current,)

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State:
        return (self._omega(p) + current,)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        alpha = p["alpha"]
        return threshold_recurrence(observed, self._omega(p), alpha, alpha, 1 - alpha, state[0])

    def typical_variance(self, p: Values) -> Array:
        # The logarithm of a large variance falls by about alpha² on each date.
        return p["omega"] / np.maximum(p["alpha"] ** 2, 1e-3)

    def largest_root(self, p: Values) -> np.ndarray:
        return np.ones_like(p["alpha"])

    def summaries(self, p: Values) -> Summaries:
        return {"decay": (EACH, 1 - p["alpha"])}

    def remarks(self) -> list[str]:
        return [
            "IGARCH has a persistence of 1, and so no half-life and no long-run volatility. Its "
            "forecasts of the variance rise by omega on each step."
        ]

    def equations(self) -> list[str]:
        return ["h_t = omega + alpha e² + (1 - alpha) h"]


@dataclass(frozen=True)
class EWMA(IGARCH):
    """The variance is an exponentially weighted moving average of the squared residuals.

    This is `IGARCH` without an intercept::

        h_t = alpha e_{t-1}² + (1 - alpha) h_{t-1}

    The summary's ``decay`` is 1 - alpha. RiskMetrics sets that to 0.94, which is
    ``model.fix(returns, {"alpha": 0.06})``. Forecasts stay at the next date's variance. Yet almost
    every simulated path collapses to zero in the end, so `Model.simulate` has no burn-in, and
    starts at the model's `scale` or at 1.

    Notes
    -----
    The default prior of `alpha` is Beta(1.5, 10).

    References
    ----------
    J. P. Morgan and Reuters (1996). RiskMetrics: Technical Document, fourth edition.

    Examples
    --------
    >>> bm.Model(variance=bm.EWMA(), errors=bm.Normal(), mean=bm.Zero())
    Model(variance=EWMA(), errors=Normal(), mean=Zero())
    """

    collapses: ClassVar[bool] = True

    def parameters(self, layout: Layout) -> list[Entry]:
        return [_ALPHA]

    def _omega(self, p: Values) -> Array:
        return p.xp.zeros_like(p["alpha"])

    def typical_variance(self, p: Values) -> Array:
        return p["scale"] ** 2 + self._omega(p)

    def remarks(self) -> list[str]:
        return [
            "EWMA has a persistence of 1, and so no half-life and no long-run volatility. Its "
            "forecasts of the variance stay at the next date's."
        ]

    def equations(self) -> list[str]:
        return ["h_t = alpha e² + (1 - alpha) h"]
