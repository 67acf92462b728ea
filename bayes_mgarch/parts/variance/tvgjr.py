"""GJR around a level that shifts smoothly in time (Amado and Teräsvirta, 2011)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.parts import transition
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import (
    ELAPSED,
    Effort,
    Inputs,
    Sample,
    State,
    Summaries,
)
from bayes_mgarch.parts.parameters import EACH, Derived, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import Components, QmlHints
from bayes_mgarch.parts.transition import TRANSITION, Transitions, logistic
from bayes_mgarch.parts.variance.gjr import GJR

_DIMS = (*EACH, TRANSITION)
_GRID = np.linspace(0, 1, 201)

#: If g is above this on every date, its base level of 1 no longer sets the scale.
_FAR_ABOVE_BASE = 20.0


@dataclass(frozen=True)
class _Locations:
    """A base that only holds `locations`, to make it the first argument of `TVGJR`.

    A dataclass takes the fields of its last base first.
    """

    locations: Any = (2,)


@dataclass(frozen=True)
class TVGJR(GJR, _Locations, Components, QmlHints):
    """Time-varying GJR multiplies a GJR variance by a level that shifts smoothly in time.

    The conditional variance is h_t g_t. The short-run component h_t follows `GJR` on the rescaled
    residuals e_t / √g_t, and the long-run component is::

        g_t = 1 + Σ_l tv_delta_l G_l(t / T)
        G_l(u) = logistic(tv_speed_l Π_k (u - tv_location_lk))

    Beyond the end of the sample, g_t keeps its last value.

    Parameters
    ----------
    locations : tuple of int or mapping, default (2,)
        The number of locations of each transition, from 1 to 3. One location shifts the level, and
        two describe a temporary spell. A mapping gives each series its own tuple, which may be
        empty.
    p : int, default 1
        The number of lags of the news, at least 1.
    q : int, default 1
        The number of lags of the variance, which may be 0.
    regressors : str or sequence of str, default ()
        The names of regressors, which act on the intercept of the same date. Keyword only.
    effect : {"multiplicative", "additive"}, default "multiplicative"
        Whether the intercept is omega exp(omega_x x), where both may have either sign, or is
        omega + omega_x x, where neither may be negative. Keyword only.

    Notes
    -----
    The short-run component has the default priors of `GJR`. Those of the transitions are:

    - `tv_location` is uniform, subject to the order of the locations.
    - `tv_speed` is LogNormal(ln 80, 0.8).
    - ``tv_step`` is Normal(0, 1.25).

    The first `tv_delta` is exp(tv_step) - 1. Each later one is exp(tv_step) - 1 times the largest
    fall that the earlier transitions allow, so that g_t is always positive.

    References
    ----------
    Amado, C. and Teräsvirta, T. (2011). Conditional correlation models of autoregressive
    conditional heteroskedasticity with nonstationary GARCH equations. NIPE Working Paper 15/2011,
    Universidade do Minho.

    Examples
    --------
    >>> bm.Model(variance=bm.TVGJR(locations=(1, 2)))
    Model(variance=TVGJR(locations=(1, 2)), errors=SkewT(), mean=Constant())
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "locations", transition.checked(self.locations, several=True))
        if not any(self.locations.values() if isinstance(self.locations, dict) else self.locations):
            raise ModelError("TVGJR needs a transition. Without any it is GJR().")
        super().__post_init__()

    def _transitions(self, layout: Layout) -> Transitions:
        return Transitions(self.locations, layout, _DIMS)

    def parameters(self, layout: Layout) -> list[Entry]:
        transitions = self._transitions(layout)
        prior = Prior("Normal", mu=0.0, sigma=1.25)
        structure = transitions.structure()
        step = Parameter("tv_step", _DIMS, prior, 0.2, auxiliary=True, structure=structure)
        used = transitions.mask.astype(float)
        delta = Derived("tv_delta", _DIMS, lambda p: _deltas(p, used), shown=np.isnan(structure))
        own = [*transitions.entries(ordered=True), step, delta]
        return [*super().parameters(layout), *own]

    def textbook(self, layout: Layout) -> list[Entry]:
        transitions = self._transitions(layout)
        prior = Prior("Normal", mu=0.0, sigma=3.0)
        structure = transitions.structure()
        lower = -1.0 if structure.shape[1] == 1 else -np.inf
        # A sixth start has slow and large transitions. The likelihood's ridge lies that way, and a
        # search from the other starts finds it only by chance.
        sizes = 5 * (0.2,) + (10.0,)
        speeds = 5 * (transition.USUAL_SPEED,) + (10.0,)
        delta = Parameter(
            "tv_delta", _DIMS, prior, sizes, lower=lower, closed=False, structure=structure
        )
        own = [*transitions.entries(ordered=False, speeds=speeds), delta]
        return [*super().textbook(layout), *own]

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return super().coords(layout) | self._transitions(layout).coords()

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if name == "tv_location":
            return self._transitions(layout).gaps(value)
        if name == "tv_delta":
            exact = not np.nansum(np.abs(value[:, 1:])) and not (value <= -1).any()
            return {"tv_step": np.log1p(value)} if exact else None
        return super().translate_pin(name, value, layout)

    def check_data(self, returns: Returns) -> None:
        transition.check_series(self.locations, returns)
        super().check_data(returns)

    def named_series(self) -> tuple[Hashable, ...]:
        return tuple(self.locations) if isinstance(self.locations, dict) else ()

    def canonical(self, p: Values, layout: Layout) -> dict[str, np.ndarray]:
        return self._transitions(layout).in_order(p, ["tv_delta"])

    def ridge(self, p: Values, std_errors: Mapping[str, np.ndarray]) -> str | None:
        lowest = self._g(p, np.linspace(0, 1, 201), along=True).min(axis=-1)
        estimated = (std_errors["tv_delta"] != 0).any(axis=-1) & (std_errors["omega"] != 0)
        if not (estimated & (lowest > _FAR_ABOVE_BASE)).any():
            return None
        return (
            "The likelihood has a ridge, along which omega shrinks to zero while tv_delta grows "
            "without bound. The fitted variances barely change along it, but those two parameters "
            "mean nothing apart. Sample the model, or fix tv_speed."
        )

    def dated(self) -> dict[str, Any]:
        return {"tv_location": True}

    def slow_names(self) -> set[str]:
        return {"tv_delta", "tv_speed", "tv_location"}

    def inputs(self) -> tuple[str, ...]:
        return (ELAPSED, *self.regressors)

    def effort(self, layout: Layout) -> Effort:
        return Effort(target_accept=0.95, components=20, awkward=True)

    def fixtures(self, layout: Layout) -> dict[str, Array]:
        return {"tv_used": self._transitions(layout).mask.astype(float)}

    def _g(self, p: Values, u: Array, along: bool = False) -> Array:
        delta = p["tv_delta"][..., None] if along else p["tv_delta"]
        # On one date, u is one number, or in a panel with gaps one for each series.
        u = u if along else p.xp.asarray(u)[..., None]
        transition_axis = -2 if along else -1
        return 1 + (delta * logistic(p, u, p["tv_used"], along)).sum(axis=transition_axis)

    def start(self, p: Values, observed: Array, sample: Sample) -> State:
        g = self._g(p, sample.inputs[ELAPSED], along=True)
        return super().start(p, observed / p.xp.sqrt(g), sample)

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return super().current(p, state, x) * self._g(p, x[ELAPSED])

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        h = super().current(p, state, x)
        return super().step(p, state, h, observed / p.xp.sqrt(self._g(p, x[ELAPSED])), x)

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State | None:
        return super().expected_step(p, state, super().current(p, state, x), x)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        g = self._g(p, sample.inputs[ELAPSED], along=True)
        return g * super().path(p, state, observed / p.xp.sqrt(g), sample)

    def components(self, p: Values, state: State, x: Inputs) -> Summaries:
        short_run = super().current(p, state, x)
        g = self._g(p, x[ELAPSED])
        with np.errstate(invalid="ignore"):
            level = np.sqrt(self._long_run(p, 0.0) * g)
        return {
            "g": (EACH, g),
            "short_run": (EACH, short_run),
            "long_run_volatility": (EACH, level),
        }

    def summaries(self, p: Values) -> Summaries:
        found = super().summaries(p)
        with np.errstate(invalid="ignore"):
            last = found["long_run_volatility"][1] * np.sqrt(self._g(p, 1.0))
        return found | {"long_run_volatility": (EACH, last)}

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        shift = Hypothesis("level shift", {"tv_delta": 0.0}, asymmetry=False)
        return [*super().hypotheses(layout), shift]

    def equations(self) -> list[str]:
        return [
            "variance = h_t g_t",
            super().equations()[0].replace("e²", "e² / g"),
            "g_t = 1 + Σ_l tv_delta_l logistic(tv_speed_l Π_k (t / T - tv_location_lk))",
        ]


def _deltas(p: Values, used: np.ndarray) -> Array:
    """Give `tv_delta` from ``tv_step``, such that g stays positive.

    Each transition is scaled so that even a step of -inf would only just take g to zero.
    """
    xp = p.xp
    growth = p.xp.exp(p["tv_step"]) - 1
    deltas = [growth[..., 0]]
    if used.shape[1] > 1:
        # Between two grid points, G lies between its values at those points unless it turns there.
        # `turning` is a margin for that case.
        on_grid = logistic(p, _GRID, used, along=True)
        turning = (p["tv_speed"] * _GRID[1] ** 2 / 5 * used[..., 1:2].any(axis=-1))[..., None]
        high = xp.maximum(on_grid[..., 1:], on_grid[..., :-1]) + turning
        low = xp.maximum(xp.minimum(on_grid[..., 1:], on_grid[..., :-1]) - turning, 0.0)
        floor = 1.0
        for k in range(1, used.shape[1]):
            last = deltas[-1][..., None]
            floor = floor + last * xp.where(
                last < 0, xp.minimum(high[..., k - 1, :], 1.0), low[..., k - 1, :]
            )
            ratio = (high[..., k, :] + 1e-3) / floor
            # A 32-norm is a smooth bound on the largest ratio; the 2-norm only keeps it in range.
            size = xp.sqrt((ratio * ratio).sum(axis=-1))
            largest = size * ((ratio / size[..., None]) ** 32.0).sum(axis=-1) ** (1 / 32)
            deltas.append(growth[..., k] / largest)
    return xp.stack(deltas, axis=-1)
