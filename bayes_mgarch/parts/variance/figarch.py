"""Fractionally integrated GARCH (Baillie, Bollerslev and Mikkelsen, 1996)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayes_mgarch.exceptions import check_count
from bayes_mgarch.kernels.convolution import convolution
from bayes_mgarch.parts import lags, window
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import (
    Effort,
    Errors,
    Inputs,
    Limits,
    Sample,
    State,
    Summaries,
    Variance,
)
from bayes_mgarch.parts.parameters import EACH, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.variance.power import intercept

_WEIGHTS = "weights of the lags"


def _least_d(p: Values) -> Array:
    """Give the d below which the fixed values of the other two would break their bounds."""
    if "beta" not in p:
        return 0.0
    return p.xp.maximum(p["beta"] - p["phi"] if "phi" in p else 2 * p["beta"] - 1, 0.0)


def _uniform(name: str, guess: tuple[float, ...], lower: Array, upper: Array) -> Parameter:
    prior = Prior("Uniform", lower=0, upper=1)
    return Parameter(name, EACH, prior, guess, lower=lower, upper=upper, size=0.1, leans=True)


_D = _uniform("d", (0.45, 0.7, 0.3), _least_d, lambda p: 1 - 2 * p["phi"] if "phi" in p else 1.0)
_PHI = _uniform(
    "phi",
    (0.15, 0.08, 0.2),
    lambda p: p.xp.maximum(p["beta"] - p["d"], 0.0) if "beta" in p else 0.0,
    lambda p: (1 - p["d"]) / 2,
)
_BETA = _uniform("beta", (0.5, 0.72, 0.25), 0.0, lambda p: p["d"] + p["phi"])


@dataclass(frozen=True)
class FIGARCH(Variance):
    """In fractionally integrated GARCH, the effect of a shock falls as a power of its age.

    With e the residual and L the lag operator, the conditional variance is::

        h_t = omega / (1 - beta) + Σ_{k=1..lags} λ_k e_{t-k}²
        Σ_k λ_k L^k = 1 - (1 - phi L) (1 - L)^d / (1 - beta L)

    Without truncation the weights would sum to 1, and the variance would have no mean. So `lags` is
    part of the model, and decides the summary's ``total_weight`` and long-run volatility. The
    decay is not geometric, so there is no half-life.

    Parameters
    ----------
    lags : int, default 1000
        The number of weights.

    Notes
    -----
    The parameters keep to 0 ≤ d ≤ 1, 0 ≤ phi ≤ (1 - d) / 2 and 0 ≤ beta ≤ d + phi. These are the
    bounds of the `arch` package, which are sufficient for positive weights, but not necessary. With
    s the scale of the series, the default priors are:

    - `omega` is LogNormal(ln(0.03 s²), 2).
    - `d` is uniform. So is `phi` given `d`, and `beta` given both.

    References
    ----------
    Baillie, R. T., Bollerslev, T. and Mikkelsen, H. O. (1996). Fractionally integrated generalized
    autoregressive conditional heteroskedasticity. Journal of Econometrics 74, 3–30.

    Examples
    --------
    >>> bm.Model(variance=bm.FIGARCH(lags=500))
    Model(variance=FIGARCH(lags=500), errors=SkewT(), mean=Constant())
    """

    lags: int = 1000

    long_window: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count("lags", self.lags, 3)
        object.__setattr__(self, "lags", int(self.lags))

    def parameters(self, layout: Layout) -> list[Entry]:
        return [intercept("omega"), _D, _PHI, _BETA]

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        xp = p.xp
        d, phi, beta = (p[name][..., None] for name in ("d", "phi", "beta"))
        # Both recursions in the lag are solved by doubling, so that they take few operations.
        shifts = [2**k for k in range((self.lags - 1).bit_length())]
        k = np.arange(1.0, self.lags + 1)
        delta = (k - 1 - d) / np.where(k == 1, -1.0, k)
        for shift in shifts:
            later = delta[..., shift:] * delta[..., :-shift]
            delta = xp.concatenate([delta[..., :shift], later], axis=-1)
        weights = xp.concatenate([phi - beta + d, delta[..., 1:] - phi * delta[..., :-1]], axis=-1)
        for shift in shifts:
            later = weights[..., shift:] + beta * weights[..., :-shift]
            weights = xp.concatenate([weights[..., :shift], later], axis=-1)
            beta = beta * beta
        return {_WEIGHTS: weights, "floor": p["omega"] / (1 - p["beta"])}

    def begin(self, p: Values) -> State:
        total = p.xp.maximum(p[_WEIGHTS].sum(axis=-1), 1e-12)
        return (window.filled(p, (p["first_variance"] - p["floor"]) / total, self.lags),)

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        return (window.filled(p, self.sample_variance(p, e), self.lags),)

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return p["floor"] + window.weighted(p, state[0], _WEIGHTS)

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        return (window.pushed(p, state[0], observed**2),)

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State:
        return (window.pushed(p, state[0], current),)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        return p["floor"][:, None] + convolution(observed**2, state[0].T, p[_WEIGHTS])

    def largest_root(self, p: Values) -> np.ndarray:
        return lags.root_of_weights(p[_WEIGHTS])

    def _long_run(self, p: Values, least_gap: float) -> Array:
        with np.errstate(divide="ignore"):
            return p["floor"] / np.maximum(1 - p[_WEIGHTS].sum(axis=-1), least_gap)

    def typical_variance(self, p: Values) -> Array:
        return self._long_run(p, 1e-3)

    def summaries(self, p: Values) -> Summaries:
        return {
            "total_weight": (EACH, p[_WEIGHTS].sum(axis=-1)),
            "long_run_volatility": (EACH, np.sqrt(self._long_run(p, 0.0))),
        }

    def limits(self, p: Values) -> Limits:
        return dict.fromkeys(("d", "phi", "beta", "total_weight"), (0.0, 1.0))

    def effort(self, layout: Layout) -> Effort:
        return Effort(target_accept=0.92, components=8, awkward=True)

    def remarks(self) -> list[str]:
        return [
            f"FIGARCH has no half-life. It has a long-run volatility only because its weights end "
            f"after {self.lags} lags, and more lags would raise that."
        ]

    def equations(self) -> list[str]:
        return [
            f"h_t = omega / (1 - beta) + Σ_k λ_k e²_(t-k), over {self.lags} lags",
            "Σ_k λ_k L^k = 1 - (1 - phi L) (1 - L)^d / (1 - beta L)",
        ]
