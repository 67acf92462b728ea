"""Volatility interactions that change smoothly in time (Campos-Martins and Amado)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import check_choice
from bayes_mgarch.parts import transition
from bayes_mgarch.parts.arrays import (
    Array,
    Values,
    count,
    diagonal,
    matvec,
    ratios,
    spectral_radius,
)
from bayes_mgarch.parts.base import (
    ELAPSED,
    Effort,
    Errors,
    Inputs,
    Limits,
    Sample,
    State,
    Summaries,
    Variance,
)
from bayes_mgarch.parts.parameters import (
    EACH,
    MATRIX,
    Derived,
    Entry,
    Hypothesis,
    Layout,
    Parameter,
    resolve,
)
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import Components, QmlHints, Spillovers
from bayes_mgarch.parts.transition import Transitions, logistic
from bayes_mgarch.parts.variance.spillovers import (
    off_diagonal,
    own_or_other,
    squeeze,
    variance_intercept,
)
from bayes_mgarch.parts.variance.vector import subsystems

_BASE = ("omega", "alpha", "beta")
_OMEGA = variance_intercept(1.5)
#: Above this `tv_beta`, h is a small fraction of the variance once the transition is complete.
_LARGE_TV_BETA = 10.0


def _units(p: Values) -> Array:
    return ratios(p["scale"] ** 2)


def _news(p: Values, regime: int) -> Array:
    """Give alpha at G = 0 or 1, in units of the scales, before it is shrunk to be stationary."""
    return p["news_size"] * (1 + (2 * regime - 1) * p["news_tilt"])


def _loads(p: Values) -> Array:
    return p.xp.stack([matvec(_news(p, k), p["level"]) / p["level"] for k in (0, 1)], axis=-1)


def _divisor(p: Values) -> Array:
    return squeeze(p.xp.concatenate([p["loads"][..., 0], p["loads"][..., 1]], axis=-1))[..., None]


def _beta(p: Values, regime: int) -> Array:
    odds = p["memory"] / (1 - p["memory"]) * p.xp.exp(regime * p["memory_step"])
    own = (1 - p["loads"][..., regime] / _divisor(p)) * odds / (1 + odds)
    return own[..., None] * np.eye(count(p))


@dataclass(frozen=True)
class TVECC(Variance, Components, Spillovers, QmlHints):
    """The time-varying extended model lets volatility spillovers change smoothly in time.

    The conditional variance is h_t + g_t, and each series has its own logistic transition G::

        h_t = omega + alpha e_{t-1}² + beta h_{t-1}
        g_t = G(t / T) (tv_omega + tv_alpha e_{t-1}² + tv_beta h_{t-1})
        G(u) = logistic(tv_speed Π_k (u - tv_location_k))

    `alpha` and `tv_alpha` are full matrices, and `beta` and `tv_beta` are diagonal.

    Parameters
    ----------
    locations : int or mapping, default 1
        The number of locations of the transition, from 1 to 3, or 0 for no transition. A mapping
        gives each series its own number.
    feedback : {"base", "total"}, default "base"
        Whether `beta` and `tv_beta` multiply the lagged h, or the lagged total variance h + g.

    Notes
    -----
    The prior keeps the variances positive and stationary whether each transition is at 0 or at 1.
    It does so through one vector v, named ``level``, for which the persistence matrix P satisfies P
    v < v in both regimes. With s the scale of the series, the default priors are:

    - `omega` is LogNormal(ln(0.03 s²), 1.5).
    - ``level`` is LogNormal(0, 0.3).
    - ``news_size``, the mean of the two regimes' alpha in units of the scales, is exponential. Its
      mean is 0.08 on the diagonal, and 0.04 in total over the rest of a row.
    - ``news_tilt``, the difference of the two regimes' alpha over their sum, is Uniform(-1, 1).
    - ``memory`` is Beta(5, 1). Of the part of the level that the news does not explain, it is the
      share that is due to `beta`.
    - ``memory_step``, the change in the log odds of ``memory`` from G = 0 to G = 1, is
      Normal(0, 1).
    - ``omega_step``, the change in ln omega from G = 0 to G = 1, is Normal(0, 1).
    - `tv_speed` is LogNormal(ln 80, 0.8).
    - `tv_location` is uniform, subject to the order of the locations.

    References
    ----------
    Campos-Martins, S. and Amado, C. (2021). Modelling time-varying volatility interactions. NIPE
    Working Paper 12/2021, Universidade do Minho.

    Examples
    --------
    >>> bm.Model(variance=bm.TVECC(feedback="total"))
    Model(variance=TVECC(feedback='total'), errors=SkewT(), mean=Constant())
    """

    locations: Any = 1
    feedback: str = "base"

    separable: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_choice("feedback", self.feedback, ("base", "total"))
        object.__setattr__(self, "locations", transition.checked(self.locations, several=False))

    def _transitions(self, layout: Layout) -> Transitions:
        return Transitions(self.locations, layout, EACH)

    def parameters(self, layout: Layout) -> list[Entry]:
        transitions = self._transitions(layout)
        n = layout.n
        moves = transitions.structure()
        own = np.eye(n, dtype=bool)
        rows = np.isnan(moves)[:, None] & np.ones(n, dtype=bool)
        size = own_or_other(n, 0.08, 0.04)
        aux: dict[str, Any] = {"auxiliary": True}
        normal = Prior("Normal", mu=0.0, sigma=1.0)
        uniform = Prior("Uniform", lower=-1, upper=1)

        def alpha(p: Values, regime: int) -> Array:
            return _news(p, regime) * _units(p) / _divisor(p)[..., None]

        return [
            _OMEGA,
            Parameter(
                "level",
                EACH,
                Prior("LogNormal", mu=0.0, sigma=0.3),
                1.0,
                lower=0.0,
                closed=False,
                **aux,
            ),
            Parameter(
                "news_size", MATRIX, Prior("Exponential", lam=1 / size), size / 2, lower=0.0, **aux
            ),
            Parameter(
                "news_tilt",
                MATRIX,
                uniform,
                0.0,
                lower=-1.0,
                upper=1.0,
                structure=np.where(rows, np.nan, 0),
                **aux,
            ),
            Parameter(
                "memory",
                EACH,
                Prior("Beta", alpha=5, beta=1),
                0.97,
                lower=0.0,
                upper=1.0,
                closed=False,
                leans=False,
                **aux,
            ),
            *(
                Parameter(x, EACH, normal, 0.0, structure=moves, **aux)
                for x in ("omega_step", "memory_step")
            ),
            Derived("loads", (), _loads, hidden=True),
            Derived("alpha", MATRIX, lambda p: alpha(p, 0)),
            Derived("beta", MATRIX, lambda p: _beta(p, 0), shown=own),
            Derived(
                "tv_omega",
                EACH,
                lambda p: p["omega"] * (p.xp.exp(p["omega_step"]) - 1),
                shown=rows[:, 0],
            ),
            Derived("tv_alpha", MATRIX, lambda p: alpha(p, 1) - alpha(p, 0), shown=rows),
            Derived("tv_beta", MATRIX, lambda p: _beta(p, 1) - _beta(p, 0), shown=own & rows),
            *transitions.entries(ordered=True),
        ]

    def textbook(self, layout: Layout) -> list[Entry]:
        transitions = self._transitions(layout)
        size = own_or_other(layout.n, 0.08, 0.04)
        alpha = Parameter(
            "alpha",
            MATRIX,
            lambda p: Prior("Exponential", lam=1 / (size * _units(p))),
            lambda p: size * _units(p) / 2,
            lower=0.0,
            size=lambda p: size * _units(p),
        )
        own = np.where(np.eye(layout.n), np.nan, 0.0)
        beta = Parameter(
            "beta", MATRIX, Prior("Beta", alpha=4, beta=1), 0.9, lower=0.0, size=0.1, structure=own
        )

        def change(base: Parameter) -> Parameter:
            moves = (
                transitions.structure() if base.dims == EACH else transitions.structure()[:, None]
            )
            held = np.where(
                np.isnan(moves), np.nan if base.structure is None else base.structure, 0.0
            )
            return replace(
                base,
                name=f"tv_{base.name}",
                prior=lambda p: Prior("Normal", mu=0.0, sigma=2 * resolve(base.size, p)),
                guess=0.0,
                lower=lambda p: -p[base.name],
                structure=held * np.ones([layout.n] * len(base.dims)),
            )

        return [
            _OMEGA,
            alpha,
            beta,
            *map(change, (_OMEGA, alpha, beta)),
            *transitions.entries(ordered=False),
        ]

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return self._transitions(layout).coords()

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if name == "tv_location":
            return self._transitions(layout).gaps(value)
        if np.nansum(np.abs(value)):
            return None
        if name == "tv_beta":  # A series' beta stays constant only if its alpha does too.
            return {
                "memory_step": np.diag(value),
                "news_tilt": np.diag(value)[:, None] + 0 * np.eye(layout.n),
            }
        raw = {"alpha": "news_size", "tv_alpha": "news_tilt", "tv_omega": "omega_step"}
        return {raw[name]: value} if name in raw else None

    def check_data(self, returns: Returns) -> None:
        transition.check_series(self.locations, returns)

    def named_series(self) -> tuple[Hashable, ...]:
        return tuple(self.locations) if isinstance(self.locations, dict) else ()

    def canonical(self, p: Values, layout: Layout) -> dict[str, np.ndarray]:
        return self._transitions(layout).in_order(p)

    def dated(self) -> dict[str, Any]:
        return {"tv_location": True}

    def inputs(self) -> tuple[str, ...]:
        return (ELAPSED,)

    def effort(self, layout: Layout) -> Effort:
        return Effort(tune=600, target_accept=0.93, thin=2)

    def fixtures(self, layout: Layout) -> dict[str, Array]:
        return {"tv_used": self._transitions(layout).mask.astype(float)}

    def _next(self, p: Values, squares: Array, h: Array) -> State:
        return tuple(
            p[f"{x}omega"] + matvec(p[f"{x}alpha"], squares) + diagonal(p[f"{x}beta"]) * h
            for x in ("", "tv_")
        )

    def begin(self, p: Values) -> State:
        return p["first_variance"], 0 * p["first_variance"]

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        variance = self.sample_variance(p, e)
        return self._next(p, variance, variance)

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return state[0] + logistic(p, x[ELAPSED], p["tv_used"]) * state[1]

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        return self._next(p, observed * observed, current if self.feedback == "total" else state[0])

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State | None:
        return self._next(p, current, current if self.feedback == "total" else state[0])

    def _at(self, p: Values, g: np.ndarray) -> list[np.ndarray]:
        """Give omega, alpha and beta at these values of the transitions."""
        return [p[x] + (g if x == "omega" else g[..., None]) * p[f"tv_{x}"] for x in _BASE]

    def components(self, p: Values, state: State, x: Inputs) -> Summaries:
        g = logistic(p, x[ELAPSED], p["tv_used"])
        paths = zip((EACH, MATRIX, MATRIX), self._at(p, g), strict=True)
        return {"transition": (EACH, g), **dict(zip(_BASE, paths, strict=True))}

    def typical_variance(self, p: Values) -> Array:
        return p["omega"] / np.maximum(1 - diagonal(p["alpha"] + p["beta"]), 1e-3)

    def _expected_step(self, p: Values, g: np.ndarray) -> np.ndarray:
        """Give the matrix of the expected step, with the transitions held at `g`."""
        _, alpha, beta = self._at(p, g)
        if self.feedback == "total":
            return alpha + beta
        # Here h carries the memory and the total variance makes the news, so both are the state.
        return np.block([[p["beta"], p["alpha"]], [beta, alpha]])

    def _persistence(self, p: Values, g: np.ndarray) -> np.ndarray:
        return spectral_radius(self._expected_step(p, g))

    def largest_root(self, p: Values) -> np.ndarray:
        return self._persistence(p, logistic(p, 1.0, p["tv_used"]))[..., None]

    def growth_bounds(self, p: Values, errors: Errors) -> tuple[np.ndarray, np.ndarray]:
        step = self._expected_step(p, logistic(p, 1.0, p["tv_used"]))
        roots = subsystems.roots([step])[..., -count(p) :]
        return roots, roots

    def summaries(self, p: Values) -> Summaries:
        return {
            f"persistence_at_{g}": ((), self._persistence(p, np.full(count(p), g))) for g in (0, 1)
        }

    def limits(self, p: Values) -> Limits:
        return dict.fromkeys(("persistence_at_0", "persistence_at_1"), (0.0, np.inf))

    def ridge(self, p: Values, std_errors: Mapping[str, np.ndarray]) -> str | None:
        value = p["tv_beta"]
        error = std_errors["tv_beta"]
        runs_away = (value > _LARGE_TV_BETA) & ~(error < value / 3)
        if self.feedback == "total" or not runs_away.any():
            return None
        return (
            f"The likelihood has a ridge, along which h shrinks to zero while tv_beta, now "
            f'{value[runs_away].max():,.0f}, grows without bound. Use feedback="total", or sample.'
        )

    def spillover_names(self) -> dict[str, bool]:
        return {"alpha": False, "tv_alpha": True}

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        cross = off_diagonal(layout.n)
        return [
            Hypothesis("spillovers", {"alpha": cross, "tv_alpha": cross}, asymmetry=False),
            Hypothesis("changing spillovers", {"tv_alpha": cross}, asymmetry=False),
            Hypothesis("any change", {f"tv_{x}": 0.0 for x in _BASE}, asymmetry=False),
        ]

    def equations(self) -> list[str]:
        last = "(h + g)" if self.feedback == "total" else "h"
        return [
            f"variance = h_t + g_t, with h_t = omega + alpha e² + beta {last}",
            f"g_t = G_t (tv_omega + tv_alpha e² + tv_beta {last})",
            "G_t = logistic(tv_speed Π_k (t / T - tv_location_k))",
        ]
