"""Component GARCH (Engle and Lee, 1999)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Effort, Inputs, Limits, Sample, State, Summaries, Variance
from bayes_mgarch.parts.parameters import EACH, Derived, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import Components
from bayes_mgarch.parts.variance.lagged import half_life
from bayes_mgarch.parts.variance.power import ALPHA, BETA, NEWS_SHARE, SHARE, intercept

_OMEGA = intercept("omega", lambda p: 0.01 * p["scale"] ** 2)
_RHO = Parameter(
    "rho",
    EACH,
    Prior("Beta", alpha=20, beta=1),
    (0.99, 0.998, 0.9, 0.9999),
    lower=0.0,
    upper=1.0,
    size=0.1,
)
_TRANSITORY = Parameter(
    "transitory_share", EACH, Prior("Beta", alpha=4, beta=2), (0.9, 0.96, 0.6, 0.8), **SHARE
)
_PHI_SHARE = Parameter(
    "phi_share", EACH, Prior("Beta", alpha=1.5, beta=12), (0.04, 0.02, 0.1, 0.005), **SHARE
)


@dataclass(frozen=True)
class ComponentGARCH(Variance, Components):
    """The variance reverts quickly to a long-run component, which itself reverts slowly.

    With e the residual, the long-run component q and the conditional variance h are::

        q_t = omega + rho q_{t-1} + phi (e_{t-1}² - h_{t-1})
        h_t = q_t + alpha (e_{t-1}² - q_{t-1}) + beta (h_{t-1} - q_{t-1})

    `Fit.path` gives ``"long_run_volatility"``, which is √q, and ``"transitory"``, which is h - q.
    The persistence is `rho`, and ``transitory_persistence`` is alpha + beta.

    Notes
    -----
    Posterior and QML both keep to phi < beta and alpha + beta < rho < 1. That makes the variance
    positive and stationary, and says which component is the slow one. With s the scale of the
    series, the default priors are:

    - `omega` is LogNormal(ln(0.01 s²), 2).
    - `rho` is Beta(20, 1).
    - ``transitory_share`` = (alpha + beta) / rho is Beta(4, 2).
    - ``news_share`` = alpha / (alpha + beta) is Beta(1.5, 6).
    - ``phi_share`` = phi / beta is Beta(1.5, 12).

    References
    ----------
    Engle, R. F. and Lee, G. G. J. (1999). A long-run and short-run component model of stock return
    volatility. In Cointegration, Causality, and Forecasting, 475–497. Oxford University Press.

    Examples
    --------
    >>> bm.Model(variance=bm.ComponentGARCH())
    Model(variance=ComponentGARCH(), errors=SkewT(), mean=Constant())
    """

    constrains_qml: ClassVar[bool] = True
    guarantee: ClassVar[str] = "a positive variance, or the order of its components"

    def parameters(self, layout: Layout) -> list[Entry]:
        def transitory(p: Values) -> Array:
            return p["rho"] * p["transitory_share"]

        return [
            *(_OMEGA, _TRANSITORY, NEWS_SHARE, _PHI_SHARE),
            Derived("alpha", EACH, lambda p: transitory(p) * p["news_share"]),
            Derived("beta", EACH, lambda p: transitory(p) - p["alpha"]),
            _RHO,
            Derived("phi", EACH, lambda p: p["beta"] * p["phi_share"]),
        ]

    def textbook(self, layout: Layout) -> list[Entry]:
        phi = replace(ALPHA, name="phi", guess=0.02)
        return [_OMEGA, ALPHA, replace(BETA, guess=0.8), _RHO, phi]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        share = {"alpha": "news_share", "phi": "phi_share"}.get(name)
        return {share: value} if share and not np.nansum(np.abs(value)) else None

    def begin(self, p: Values) -> State:
        return p["first_variance"], p["first_variance"]

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        return (p["omega"] + p["rho"] * self.sample_variance(p, e),) * 2

    def _following(self, p: Values, state: State, square: Array) -> State:
        h, q = state
        slow = p["omega"] + p["phi"] * square + p["rho"] * q - p["phi"] * h
        return slow + (p["alpha"] * square + p["beta"] * h - (p["alpha"] + p["beta"]) * q), slow

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        return self._following(p, state, observed**2)

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State:
        return self._following(p, state, current)

    def components(self, p: Values, state: State, x: Inputs) -> Summaries:
        h, q = state
        with np.errstate(invalid="ignore"):
            return {"long_run_volatility": (EACH, np.sqrt(q)), "transitory": (EACH, h - q)}

    def largest_root(self, p: Values) -> np.ndarray:
        return np.maximum(p["rho"], p["alpha"] + p["beta"])

    def typical_variance(self, p: Values) -> Array:
        return p["omega"] / np.maximum(1 - p["rho"], 1e-3)

    def summaries(self, p: Values) -> Summaries:
        root = self.largest_root(p)
        with np.errstate(divide="ignore"):
            level = p["omega"] / np.where(root < 1, 1 - p["rho"], 0.0)
        return {
            "persistence": (EACH, root),
            "transitory_persistence": (EACH, p["alpha"] + p["beta"]),
            "half_life": (EACH, half_life(root)),
            "long_run_volatility": (EACH, np.sqrt(level)),
        }

    def limits(self, p: Values) -> Limits:
        names = ("alpha", "beta", "phi", "persistence", "transitory_persistence")
        return dict.fromkeys(names, (0.0, 1.0))

    def effort(self, layout: Layout) -> Effort:
        return Effort(target_accept=0.93, components=8, awkward=True)

    def equations(self) -> list[str]:
        return [
            "q_t = omega + rho q + phi (e² - h)",
            "h_t = q_t + alpha (e² - q) + beta (h - q)",
        ]
