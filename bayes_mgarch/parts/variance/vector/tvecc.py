"""Volatility interactions that change smoothly in time (Campos-Martins and Amado)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, check_choice, check_count, unknown
from bayes_mgarch.parts import lags, transition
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
    LAG,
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


def _divisor(p: Values) -> Array:
    return squeeze(p.xp.concatenate([p["loads"][..., 0], p["loads"][..., 1]], axis=-1))[..., None]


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
    p : int, default 1
        The number of lags of the news. Keyword only.
    q : int, default 1
        The number of lags of the variance. Keyword only.
    changes : {"all", "own", "spillovers"} or mapping, default "all"
        What a transition changes in its series' equation: everything, only the intercept and the
        series' own coefficients, or only the effects of the other series. A mapping gives some
        series their own choice. Keyword only.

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

    With several lags, ``news_size`` divides its mean among them. Each later lag of `beta` has a log
    weight ``memory_split`` relative to the first, which is Normal(-1, 1), and changes by a
    ``memory_split_step`` that is Normal(0, 1).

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
    _: KW_ONLY
    p: int = 1
    q: int = 1
    changes: Any = "all"

    separable: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_choice("feedback", self.feedback, ("base", "total"))
        object.__setattr__(self, "locations", transition.checked(self.locations, several=False))
        check_count("p", self.p)
        check_count("q", self.q)
        by_series = isinstance(self.changes, Mapping)
        for kind in self.changes.values() if by_series else [self.changes]:
            check_choice("value of changes", kind, ("all", "own", "spillovers"))
        if by_series:
            object.__setattr__(self, "changes", {str(k): x for k, x in self.changes.items()})

    @property
    def _most(self) -> int:
        return max(self.p, self.q)

    def _order(self, name: str) -> int:
        return {"omega": 1, "alpha": self.p, "beta": self.q}[name.removeprefix("tv_")]

    def _lagged(self, entry: Any, order: int, layout: Layout) -> Any:
        return lags.lagged(entry, order, self._most, (layout.n,) * len(entry.dims))

    def _moving(self, layout: Layout) -> np.ndarray:
        """Mark the entries of alpha that change. The diagonal marks omega and beta too."""
        chosen = self.changes if isinstance(self.changes, dict) else {}
        usual = "all" if isinstance(self.changes, dict) else self.changes
        kinds = np.array([[chosen.get(str(name), usual)] for name in layout.series])
        allowed = np.where(np.eye(layout.n), kinds != "spillovers", kinds != "own")
        return allowed & np.isnan(self._transitions(layout).structure())[:, None]

    def _news(self, p: Values, regime: int) -> list[Array]:
        """Give alpha by lag at G = 0 or 1, in units of the scales, before it is shrunk."""
        return lags.by_lag(p["news_size"] * (1 + (2 * regime - 1) * p["news_tilt"]), self.p)

    def _loads(self, p: Values) -> Array:
        loads = [matvec(sum(self._news(p, k)), p["level"]) / p["level"] for k in (0, 1)]
        return p.xp.stack(loads, axis=-1)

    def _alpha(self, p: Values, regime: int) -> Array:
        own = [x * _units(p) / _divisor(p)[..., None] for x in self._news(p, regime)]
        return lags.joined(p, own, self._most)

    def _beta(self, p: Values, regime: int, steady: np.ndarray) -> Array:
        """Give beta at G = 0 or 1. Where it is `steady`, it leaves room for both regimes' news."""
        load = p["loads"][..., regime]
        if steady.any():
            load = p.xp.where(steady, p.xp.maximum(p["loads"][..., 0], p["loads"][..., 1]), load)
        odds = p["memory"] / (1 - p["memory"]) * p.xp.exp(regime * p["memory_step"])
        totals = [(1 - load / _divisor(p)) * odds / (1 + odds)]
        if self.q > 1:
            logs = p["memory_split"] + regime * p["memory_split_step"]
            weights = lags.by_lag(p.xp.exp(logs), self.q)
            totals = [totals[0] * weight / sum(weights) for weight in weights]
        return lags.joined(p, [x[..., None] * np.eye(count(p)) for x in totals], self._most)

    def _splits(self, moves: np.ndarray) -> list[Entry]:
        """List the parameters that divide beta among its lags."""
        if self.q == 1:
            return []
        later = np.where((np.arange(self._most) > 0) & (np.arange(self._most) < self.q), np.nan, 0)
        held = later + np.zeros((len(moves), 1))
        prior = Prior("Normal", mu=-1.0, sigma=1.0)
        split = Parameter("memory_split", (*EACH, LAG), prior, -1.0, auxiliary=True, structure=held)
        held = np.where(np.isnan(moves)[:, None], held, 0.0)
        prior = Prior("Normal", mu=0.0, sigma=1.0)
        return [
            split,
            replace(split, name="memory_split_step", prior=prior, guess=0.0, structure=held),
        ]

    def _transitions(self, layout: Layout) -> Transitions:
        return Transitions(self.locations, layout, EACH)

    def parameters(self, layout: Layout) -> list[Entry]:
        transitions = self._transitions(layout)
        n = layout.n
        rows = self._moving(layout)
        changing = np.diag(rows)
        moves = np.where(changing, np.nan, 0.0)
        steady = rows.any(axis=1) & ~changing
        own = np.eye(n, dtype=bool)
        size = own_or_other(n, 0.08, 0.04)
        rates = 1 / size if self.p == 1 else self.p / size[..., None]
        aux: dict[str, Any] = {"auxiliary": True}
        normal = Prior("Normal", mu=0.0, sigma=1.0)
        uniform = Prior("Uniform", lower=-1, upper=1)

        def beta(p: Values, regime: int) -> Array:
            return self._beta(p, regime, steady)

        news = [
            Parameter(
                "news_size", MATRIX, Prior("Exponential", lam=rates), size / 2, lower=0.0, **aux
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
        ]
        coefficients = [
            Derived("alpha", MATRIX, lambda p: self._alpha(p, 0)),
            Derived("beta", MATRIX, lambda p: beta(p, 0), shown=own),
            Derived(
                "tv_omega",
                EACH,
                lambda p: p["omega"] * (p.xp.exp(p["omega_step"]) - 1),
                shown=changing,
            ),
            Derived(
                "tv_alpha", MATRIX, lambda p: self._alpha(p, 1) - self._alpha(p, 0), shown=rows
            ),
            Derived("tv_beta", MATRIX, lambda p: beta(p, 1) - beta(p, 0), shown=own & rows),
        ]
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
            *(self._lagged(entry, self.p, layout) for entry in news),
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
            *self._splits(moves),
            Derived("loads", (), self._loads, hidden=True),
            *(self._lagged(x, self._order(x.name), layout) for x in coefficients),
            *transitions.entries(ordered=True),
        ]

    def textbook(self, layout: Layout) -> list[Entry]:
        transitions = self._transitions(layout)
        size = own_or_other(layout.n, 0.08, 0.04)

        def unit(p: Values) -> Array:
            return size * _units(p) if self.p == 1 else (size * _units(p))[..., None]

        alpha = Parameter(
            "alpha",
            MATRIX,
            lambda p: Prior("Exponential", lam=1 / unit(p)),
            lambda p: size * _units(p) / 2,
            lower=0.0,
            size=unit,
        )
        own = np.where(np.eye(layout.n), np.nan, 0.0)
        beta = Parameter(
            "beta", MATRIX, Prior("Beta", alpha=4, beta=1), 0.9, lower=0.0, size=0.1, structure=own
        )

        def change(base: Parameter) -> Parameter:
            moving = self._moving(layout)
            moves = np.diag(moving) if base.dims == EACH else moving
            held = np.where(moves, np.nan if base.structure is None else base.structure, 0.0)
            return replace(
                base,
                name=f"tv_{base.name}",
                prior=lambda p: Prior("Normal", mu=0.0, sigma=2 * resolve(base.size, p)),
                guess=0.0,
                lower=lambda p: -p[base.name],
                structure=held,
            )

        entries = [_OMEGA, alpha, beta, *map(change, (_OMEGA, alpha, beta))]
        lagged = (self._lagged(entry, self._order(entry.name), layout) for entry in entries)
        return [*lagged, *transitions.entries(ordered=False)]

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return self._transitions(layout).coords() | lags.lag_coords(self._most)

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if name == "tv_location":
            return self._transitions(layout).gaps(value)
        if np.nansum(np.abs(value)):
            return None
        if name == "tv_beta":  # A series' beta stays constant only if its alpha does too.
            by_lag = np.array([np.diag(x) for x in lags.by_lag(value, self.q)])
            if not (np.isnan(by_lag) == np.isnan(by_lag[0])).all():
                return None
            rows = by_lag[0][:, None] + np.zeros(layout.n)
            return {
                "memory_step": by_lag[0],
                "memory_split_step": by_lag[0][:, None] + np.zeros(self._most),
                "news_tilt": rows if self.p == 1 else rows[..., None] + np.zeros(self._most),
            }
        raw = {"alpha": "news_size", "tv_alpha": "news_tilt", "tv_omega": "omega_step"}
        return {raw[name]: value} if name in raw else None

    def check_data(self, returns: Returns) -> None:
        transition.check_series(self.locations, returns)
        names = list(map(str, returns.frame.columns))
        for name in self.changes.keys() - names if isinstance(self.changes, dict) else ():
            raise ModelError(unknown("series in changes:", name, names))

    def named_series(self) -> tuple[Hashable, ...]:
        return tuple(self.locations) if isinstance(self.locations, dict) else ()

    def canonical(self, p: Values, layout: Layout) -> dict[str, np.ndarray]:
        return self._transitions(layout).in_order(p)

    def dated(self) -> dict[str, Any]:
        return {"tv_location": True}

    def inputs(self) -> tuple[str, ...]:
        return (ELAPSED,)

    def effort(self, layout: Layout) -> Effort:
        return Effort(components=8, awkward=True)

    def fixtures(self, layout: Layout) -> dict[str, Array]:
        return {"tv_used": self._transitions(layout).mask.astype(float)}

    def _terms(self, p: Values, prefix: str, squares: Array, h: Array) -> list[list[Array]]:
        """Give what one date adds to the later ones, in h or with the prefix in g."""
        return [
            [p[f"{prefix}omega"]],
            [matvec(x, squares) for x in lags.by_lag(p[f"{prefix}alpha"], self.p)],
            [diagonal(x) * h for x in lags.by_lag(p[f"{prefix}beta"], self.q)],
        ]

    def _next(self, p: Values, state: State, squares: Array, h: Array) -> State:
        """Advance the state, in which the sums that are pending for h and for g alternate."""
        halves = (
            lags.advance(state[k::2], *self._terms(p, prefix, squares, h))
            for k, prefix in enumerate(("", "tv_"))
        )
        return tuple(x for pair in zip(*halves, strict=True) for x in pair)

    def _steady(self, p: Values, h: Array) -> State:
        halves = (lags.steady(self._most, *self._terms(p, x, h, h)) for x in ("", "tv_"))
        return tuple(x for pair in zip(*halves, strict=True) for x in pair)

    def begin(self, p: Values) -> State:
        h = p["first_variance"]
        return h, 0 * h, *self._steady(p, h)[2:]

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        return self._steady(p, self.sample_variance(p, e))

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return state[0] + logistic(p, x[ELAPSED], p["tv_used"]) * state[1]

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        return self._next(
            p, state, observed * observed, current if self.feedback == "total" else state[0]
        )

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State | None:
        return self._next(p, state, current, current if self.feedback == "total" else state[0])

    def _at(self, p: Values, name: str, g: np.ndarray) -> list[np.ndarray]:
        """Give a matrix by lag, at these values of the transitions."""
        pairs = (lags.by_lag(p[x], self._order(name)) for x in (name, f"tv_{name}"))
        return [base + g[..., None] * change for base, change in zip(*pairs, strict=True)]

    def components(self, p: Values, state: State, x: Inputs) -> Summaries:
        g = logistic(p, x[ELAPSED], p["tv_used"])
        totals = {name: (MATRIX, sum(self._at(p, name, g))) for name in ("alpha", "beta")}
        return {"transition": (EACH, g), "omega": (EACH, p["omega"] + g * p["tv_omega"]), **totals}

    def typical_variance(self, p: Values) -> Array:
        total = sum(lags.by_lag(p["alpha"], self.p)) + sum(lags.by_lag(p["beta"], self.q))
        return p["omega"] / np.maximum(1 - diagonal(total), 1e-3)

    def _expected_step(self, p: Values, g: np.ndarray) -> list[np.ndarray]:
        """Give the matrices of the expected step by lag, with the transitions held at `g`."""

        def by_lag(name: str, g: np.ndarray) -> list[np.ndarray]:
            own = self._at(p, name, g)
            return own + [0 * own[0]] * (self._most - len(own))

        now = list(zip(by_lag("beta", g), by_lag("alpha", g), strict=True))
        if self.feedback == "total":
            return [alpha + beta for beta, alpha in now]
        # Here h carries the memory and the total variance makes the news, so both are the state.
        base = zip(by_lag("beta", 0 * g), by_lag("alpha", 0 * g), strict=True)
        return [
            np.block([list(upper), list(lower)]) for upper, lower in zip(base, now, strict=True)
        ]

    def _persistence(self, p: Values, g: np.ndarray) -> np.ndarray:
        return spectral_radius(np.sum(self._expected_step(p, g), axis=0))

    def largest_root(self, p: Values) -> np.ndarray:
        steps = self._expected_step(p, logistic(p, 1.0, p["tv_used"]))
        return lags.companion_radius(steps)[..., None]

    def growth_bounds(self, p: Values, errors: Errors) -> tuple[np.ndarray, np.ndarray]:
        steps = self._expected_step(p, logistic(p, 1.0, p["tv_used"]))
        roots = subsystems.roots(steps)[..., -count(p) :]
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
        cross = off_diagonal(layout.n) if self.p == 1 else off_diagonal(layout.n)[..., None]
        return [
            Hypothesis("spillovers", {"alpha": cross, "tv_alpha": cross}, asymmetry=False),
            Hypothesis("changing spillovers", {"tv_alpha": cross}, asymmetry=False),
            Hypothesis("any change", {f"tv_{x}": 0.0 for x in _BASE}, asymmetry=False),
        ]

    def equations(self) -> list[str]:
        orders = f", with {self.p} lags of news and {self.q} of variance" * (self._most > 1)
        last = "(h + g)" if self.feedback == "total" else "h"
        return [
            f"variance = h_t + g_t, with h_t = omega + alpha e² + beta {last}",
            f"g_t = G_t (tv_omega + tv_alpha e² + tv_beta {last}){orders}",
            "G_t = logistic(tv_speed Π_k (t / T - tv_location_k))",
        ]
