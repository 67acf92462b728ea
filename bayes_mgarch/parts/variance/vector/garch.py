"""Vector asymmetric power GARCH."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, check_choice, check_count
from bayes_mgarch.kernels.lags import coupled_recurrence
from bayes_mgarch.parts import lags
from bayes_mgarch.parts.arrays import Array, Values, count, matvec, ratios, spectral_radius
from bayes_mgarch.parts.base import (
    Correlation,
    Effort,
    Errors,
    Inputs,
    Limits,
    Sample,
    State,
    Summaries,
    Variance,
)
from bayes_mgarch.parts.parameters import EACH, Entry, Hypothesis, Layout
from bayes_mgarch.parts.protocols import (
    Constrained,
    LinearSystem,
    Observation,
    QmlHints,
    Spillovers,
    acting_as,
)
from bayes_mgarch.parts.variance import growth, spillovers
from bayes_mgarch.parts.variance.aparch import BOUNDED_POWER, POWER, runaway_power
from bayes_mgarch.parts.variance.gjr import LEVERAGE
from bayes_mgarch.parts.variance.lagged import half_life
from bayes_mgarch.parts.variance.power import ASYMMETRY
from bayes_mgarch.parts.variance.vector import constraints, existence, nonnegativity, subsystems
from bayes_mgarch.parts.variance.vector.parameters import Design

_DING = replace(ASYMMETRY, name="ding_gamma", auxiliary=False)
#: Log news adds this to z². For a normal z, the logarithm then has this mean.
_FLOOR = 1e-4
_MEAN_LOG = -1.24540


@dataclass(frozen=True)
class VectorGARCH(Variance, Constrained, Spillovers, LinearSystem, QmlHints):
    """Vector asymmetric power GARCH lets the variance of each series respond to the others.

    With e the vector of residuals and y = σ^power entry by entry, the recursion is::

        y_t = omega + (alpha + gamma diag(1[e_{t-1} < 0])) |e_{t-1}|^power + beta y_{t-1}

    Entry [i, j] of a matrix is the effect of series j on series i.

    Parameters
    ----------
    spillovers : {"news", "all", "none"}, default "news"
        How the series affect each other: through the news alone, through both the news and the
        lagged variances, or not at all.
    asymmetric : bool, default False
        Whether the model has `gamma`, the extra effect of negative shocks.
    power : float, sequence of float or "estimate", default 2
        The power: one positive number, or one for each series. ``"estimate"`` makes it a parameter
        with the prior Normal(1.5, 0.6), truncated as in `APARCH`.
    negative : bool or "unconstrained", default False
        False keeps every coefficient non-negative. True admits negative coefficients under the
        exact conditions of `check_nonnegativity`. ``"unconstrained"`` requires only that the
        variances are positive on the fitted dates.
    p : int, default 1
        The number of lags of the news. Keyword only.
    logs : bool or sequence, default ()
        The series, by name or position, whose equation is in logs: their y is ln σ and their news
        is |z|^power. True selects all series. With ``spillovers="all"`` it requires `negative`.
        Keyword only.
    exponential : bool, default False
        Whether the news term is theta exp((alpha + gamma diag(1[e < 0])) |z|^power). It requires
        one lag and no equations in logs, and with ``spillovers="all"`` it requires `negative`.
        Keyword only.
    ding : bool, default False
        Whether the asymmetry has the form of Ding, Granger and Engle, in place of `gamma`. The news
        of series j is then (|e| - ding_gamma_j e)^power in every equation, with `ding_gamma`
        Uniform(-1, 1). Keyword only.
    log_news : bool, default False
        Whether the news is ln |z|^power, as in log-GARCH. It requires ``logs=True``. So that a
        shock of 0 has a logarithm, 0.0001 is added to z². Keyword only.

    Notes
    -----
    The default priors are in units of each series' scale. Those of the news, for one lag, are:

    - ``news_size``, the mean of the coefficients on positive and on negative shocks, is
      exponential. Its mean is 0.08 on the diagonal, and 0.04 in total over the rest of a row.
    - ``asymmetry`` = gamma / (2 alpha + gamma) is Uniform(-1, 1).

    Without negative coefficients, these quantities keep every draw stationary:

    - ``level``, the long-run mean of y, is LogNormal(0, 0.8).
    - ``memory`` is Beta(5, 1). Of the part of the level that the news does not explain, it is the
      share that is due to `beta`.
    - ``beta_weight``, the spillovers relative to a series' own `beta`, is exponential with a total
      mean of 0.05 in each row.

    With negative coefficients, logs or exponential news, ``omega_raw``, ``beta_raw`` and any
    ``alpha_raw`` and ``gamma_raw`` have normal priors, and ``theta_raw`` has an exponential one.
    Unless `negative` is ``"unconstrained"``, the priors are truncated to the region that is
    stationary and passes `check_nonnegativity`.

    References
    ----------
    Karanasos, M. and Xu, Y. (2017). Matrix inequality constraints for vector (asymmetric power)
    GARCH/HEAVY models and MEM with spillovers: some new (mixture) formulations. Cardiff Economics
    Working Paper E2017/14, Cardiff University.

    Examples
    --------
    >>> bm.Model(bm.VectorGARCH(spillovers="all"))
    Model(variance=VectorGARCH(spillovers='all'), errors=SkewT(), mean=Constant())
    """

    spillovers: str = "news"
    asymmetric: bool = False
    power: Any = 2
    negative: Any = False
    _: KW_ONLY
    p: int = 1
    logs: Any = ()
    exponential: bool = False
    ding: bool = False
    log_news: bool = False

    separable: ClassVar[bool] = False
    #: The usual size of a series' own alpha.
    typical: ClassVar[float] = 0.08

    def __post_init__(self) -> None:
        check_choice("spillovers", self.spillovers, ("none", "news", "all"))
        check_choice("value of negative", self.negative, (False, True, "unconstrained"))
        check_count("p", self.p)
        if not (isinstance(self.power, str) and self.power == "estimate"):
            power = np.asarray(self.power)
            if power.dtype.kind not in "iuf" or power.ndim > 1 or not (power > 0).all():
                raise ModelError(f'power is "estimate" or positive numbers, not {self.power!r}.')
            plain = [int(x) if x % 1 == 0 else x for x in power.ravel().tolist()]
            object.__setattr__(self, "power", tuple(plain) if power.ndim else plain[0])
        if self.logs is not True:
            if isinstance(self.logs, list | tuple):
                names = self.logs
            else:
                names = () if self.logs is False else (self.logs,)
            object.__setattr__(self, "logs", tuple(names))
        if self.exponential and (self.logs or self.p > 1):
            raise ModelError("Exponential news has one lag, and no equations in logs.")
        if self.ding and (self.asymmetric or self.log_news or isinstance(self, Observation)):
            raise ModelError("Ding's asymmetry is for returns, and without gamma or log news.")
        if self.log_news and self.logs is not True:
            raise ModelError("Log news may be negative, so it needs logs=True.")
        if self._curved and self.spillovers == "all" and not self.negative:
            raise ModelError(
                "With logs or exponential news, a full beta may be negative. Pass negative=True."
            )

    @property
    def _curved(self) -> bool:
        """Whether the recursion is nonlinear: it has equations in logs, or exponential news."""
        return bool(self.logs) or self.exponential

    @property
    def _signed(self) -> bool:
        """Whether some coefficients may be negative."""
        return bool(self.negative) or self._curved

    @property
    def _constrained(self) -> bool:
        return self._signed and self.negative != "unconstrained"

    def check_data(self, returns: Returns) -> None:
        layout = Layout(tuple(returns.frame.columns))
        if self.logs is not True and (~self._powers(layout)).sum() != len(self.logs):
            raise ModelError(f"logs names {self.logs}, but the series are {layout.series}.")
        if np.shape(self.power) not in ((), (layout.n,)):
            raise ModelError(f"power must be one number, or one for each of {layout.n} series.")

    def _powers(self, layout: Layout) -> np.ndarray:
        """Mark the equations that are in a power of σ, and not in logs."""
        return (
            np.zeros(layout.n, bool)
            if self.logs is True
            else spillovers.block_of((self.logs,), layout) < 0
        )

    def _design(self, layout: Layout) -> Design:
        identity = np.eye(layout.n, dtype=bool)
        powers = self._powers(layout)

        def frame(p: Values) -> tuple[Array, Array]:
            size = self._typical_size(p, layout)
            return p.xp.log(size) * ~powers, size ** (self._power(p) * powers)

        links = (identity | (self.spillovers != "none"), identity | (self.spillovers == "all"))
        bounded = self.negative != "unconstrained"
        return Design(
            *links,
            powers,
            self.p,
            self.asymmetric,
            self._signed,
            bounded,
            self.exponential,
            self.typical,
            frame,
        )

    def _typical_size(self, p: Values, layout: Layout) -> Array:
        return p["scale"]

    def _power(self, p: Values) -> Array:
        return p["power"] if self.power == "estimate" else np.array(self.power, dtype=float)

    def parameters(self, layout: Layout) -> list[Entry]:
        design = self._design(layout)
        return [
            *([BOUNDED_POWER] if self.power == "estimate" else []),
            *([_DING] if self.ding else []),
            *(design.signed_entries() if self._signed else design.positive()),
        ]

    def textbook(self, layout: Layout) -> list[Entry]:
        power = [POWER] if self.power == "estimate" else []
        return [*power, *([_DING] if self.ding else []), *self._design(layout).textbook()]

    def names(self) -> set[str]:
        return super().names() | (
            {"news_size", "asymmetry", "alpha_raw", "gamma_raw"} if self.logs else set()
        )

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return lags.lag_coords(self.p)

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        own_beta = name == "beta" and not self._signed and not np.isnan(np.diag(value)).all()
        raw = {
            "alpha": ("news_size", "alpha_raw"),
            "gamma": ("asymmetry", "gamma_raw"),
            "beta": ("beta_weight", "beta_raw"),
            "theta": ("theta_raw",),
        }
        if name not in raw or own_beta or np.nansum(np.abs(value)):
            return None
        return {x.name: value for x in self.parameters(layout) if x.name in raw[name]}

    def simpler(self) -> Self | None:
        return replace(self, negative=False) if self.negative and not self._curved else None

    def ridge(self, p: Values, std_errors: Mapping[str, np.ndarray]) -> str | None:
        return runaway_power(p, std_errors) if self.power == "estimate" else None

    def smallest_power(self, p: Values) -> float:
        return np.inf if self.log_news else float(np.min(self._power(p)))

    def effort(self, layout: Layout) -> Effort:
        if not self._constrained:
            return Effort(tune=500)
        effort = Effort(tune=500, softness=0.1, constrained=True, components=8, awkward=True)
        # Two series allow longer steps and a shorter warm-up. With more series, the constraints
        # meet in many corners, where a long step has to turn back.
        return effort if layout.n > 2 else replace(effort, tune=300, target_accept=0.8)

    def fixtures(self, layout: Layout) -> dict[str, Array]:
        return {"in_logs": (~self._powers(layout)).astype(float)}

    def _half_moments(self, p: Values, errors: Errors, multiple: Array) -> list[Array]:
        """Give E[|z|^k 1(z ≥ 0)] and E[|z|^k 1(z < 0)], with k = multiple * power."""
        power = multiple * (self.power if isinstance(self.power, int | float) else self._power(p))
        rises, falls = (x * p.xp.ones_like(p["scale"]) for x in errors.half_moments(p, power))
        if not self.ding:
            return [rises, falls]
        return [rises * (1 - p["ding_gamma"]) ** power, falls * (1 + p["ding_gamma"]) ** power]

    def _mean_log(self, p: Values) -> Array:
        """Give E ln z²."""
        return _MEAN_LOG * p.xp.ones_like(p["scale"])

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        if self.log_news:
            return dict.fromkeys(("rises", "falls"), self._mean_log(p) * self._power(p) / 4)
        return dict(zip(("rises", "falls"), self._half_moments(p, errors, 1), strict=True))

    def transition_matrices(self, p: Values) -> np.ndarray | None:
        if self.exponential or self.log_news:
            return None
        n = count(p)
        size = count(p) * self.p
        matrices = np.zeros((len(p["omega"]), 2 * n + 1, size + 1, size + 1))
        matrices[:, 0, :-1, :-1] = np.eye(size, k=n)
        matrices[:, 0, -1, -1] = 1.0
        matrices[:, 0, :n, :n] = p["beta"]
        matrices[:, 0, :n, -1] = p["omega"]
        for k, name in enumerate(("alpha", "gamma") if self.asymmetric else ("alpha",)):
            stacked = np.concatenate(lags.by_lag(p[name], self.p), axis=1)
            for j in range(n):
                matrices[:, 1 + k * n + j, :-1, -1 if p["in_logs"][j] else j] = stacked[..., j]
        return matrices

    def multipliers(
        self, p: Values, errors: Errors, z: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        e = acting_as(self, Observation).residual(p, z, np.ones_like(z))
        signs = {x: rng.standard_normal(len(z)) for x in self.inputs()}
        news = self._magnitude(p, e)
        rises, falls = self._half_moments(p, errors, 2)
        exists = 2 * self._power(p) < p["moment limit"] if errors.heavy else True
        multipliers = np.c_[news, news * self._falls(p, e.T, signs, along=True).T]
        return multipliers, (np.where(exists, rises + falls, np.inf), falls)

    def has_expectation(self, errors: Errors, p: Values | None = None) -> bool:
        if p is None:
            return not (self._curved and (errors.heavy or isinstance(self, Observation)))
        rises = lags.by_lag(p["alpha"], self.p)
        falls = lags.by_lag(p["alpha"] + p.get("gamma", 0.0), self.p)
        slopes = np.maximum(np.maximum(rises, falls), 0.0).sum(axis=0)
        power = self._power(p) * np.ones(count(p))
        if self.ding:
            slopes = slopes * ((1 + np.abs(p["ding_gamma"])) ** power)[..., None, :]
        if self.exponential:
            return existence.of_exponential_news(p, errors, slopes, power)
        in_logs = not self.logs or existence.of_logs(p, errors, slopes, power)
        return in_logs and existence.of_powers(p, errors, slopes, power)

    def _raised(self, p: Values, x: Array, factor: float, along: bool = False) -> Array:
        """Give x^(factor power), for x ≥ 0."""
        if isinstance(self.power, int | float):
            exponent = factor * self.power
            return x if exponent == 1 else x ** float(exponent)
        return x ** (factor * (self._power(p)[:, None] if along else self._power(p)))

    def _magnitude(self, p: Values, e: Array, along: bool = False) -> Array:
        """Give |e|^power, or Ding's news."""
        if self.ding:
            e = p.xp.abs(e) - (p["ding_gamma"][:, None] if along else p["ding_gamma"]) * e
        return e * e if self.power == 2 else self._raised(p, p.xp.abs(e), 1, along)

    def _falls(self, p: Values, e: Array, x: Inputs, along: bool = False) -> Array:
        return e < 0

    def modelled(self, p: Values, h: Array) -> Array:
        y = self._raised(p, h, 0.5)
        return p.xp.where(p["in_logs"], p.xp.log(h) / 2, y) if self.logs else y

    def _variance(self, p: Values, y: Array, along: bool = False) -> Array:
        if self.power == 2 and not self.logs:
            return y
        power = (
            self._power(p)[:, None]
            if along and not isinstance(self.power, int | float)
            else self._power(p)
        )
        if not self.logs:
            # Squaring would hide a negative σ, so it is mapped to an invalid variance.
            return p.xp.where(y > 0, y * y if self.power == 1 else y ** (2 / power), -1.0)
        logs = p["in_logs"]
        return p.xp.exp(2 * p.xp.where(logs, y, p.xp.log(p.xp.where(logs, 1.0, y)) / power))

    def _standardised(self, p: Values, news: Array, h: Array) -> Array:
        if not self._curved:
            return news
        if self.log_news:
            squares = news if self.power == 2 else (news + 1e-300) ** (2 / self._power(p))
            return self._power(p) / 2 * p.xp.log(squares / h + _FLOOR)
        return p.xp.where(
            p["in_logs"] + float(self.exponential), news / self._raised(p, h, 0.5), news
        )

    def _terms(self, p: Values, news: Array, falls: Array) -> list[Array]:
        """Give the news term of each lag. `falls` is the news on negative shocks, and else 0."""
        terms = [matvec(alpha, news) for alpha in lags.by_lag(p["alpha"], self.p)]
        for k, gamma in enumerate(lags.by_lag(p["gamma"], self.p) if self.asymmetric else ()):
            terms[k] = terms[k] + matvec(gamma, falls)
        return [matvec(p["theta"], p.xp.exp(terms[0]))] if self.exponential else terms

    def _past(self, p: Values, news: Array, falls: Array, h: Array) -> State:
        if self.log_news:  # Before the first date, it is at its mean.
            terms = self._terms(p, p["rises"] + p["falls"], p["falls"])
        else:
            terms = self._terms(p, *(self._standardised(p, term, h) for term in (news, falls)))
        return lags.steady(self.p, [p["omega"] + matvec(p["beta"], self.modelled(p, h))], terms)

    def begin(self, p: Values) -> State:
        h = p["first_variance"]
        news = self._raised(p, h, 0.5)
        return self.modelled(p, h), *self._past(p, news, news / 2, h)[1:]

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        news = self._magnitude(p, e, True)
        inputs = {k: sample.fitted(v) for k, v in sample.inputs.items()}
        falls = news * self._falls(p, e, inputs, True) if self.asymmetric else news
        return self._past(p, news.mean(axis=-1), falls.mean(axis=-1), self.sample_variance(p, e))

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return self._variance(p, state[0])

    def _advance(self, p: Values, state: State, news: Array, falls: Array) -> State:
        return lags.advance(
            state, [p["omega"] + matvec(p["beta"], state[0])], self._terms(p, news, falls)
        )

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        news = self._standardised(p, self._magnitude(p, observed), current)
        return self._advance(
            p, state, news, news * self._falls(p, observed, x) if self.asymmetric else news
        )

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State | None:
        if self.power != 2 or self._curved:
            return None
        return self._advance(p, state, (p["rises"] + p["falls"]) * current, p["falls"] * current)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        if self._curved or self.p > 1:
            return super().path(p, state, observed, sample)
        news = self._magnitude(p, observed, True)
        drive = p["omega"][:, None] + p.xp.mix(p["alpha"], news)
        if self.asymmetric:
            drive += p.xp.mix(p["gamma"], news * self._falls(p, observed, sample.inputs, True))
        return self._variance(p, coupled_recurrence(drive, p["beta"], state[0]), along=True)

    def _news_sets(self, p: Values) -> list[list[Array]]:
        """Give the coefficients whose weights must not be negative, by lag."""
        if self.exponential:
            return [[p["theta"]]]
        sets = [p["alpha"], p["alpha"] + p["gamma"]] if self.asymmetric else [p["alpha"]]
        return [lags.by_lag(coefficients, self.p) for coefficients in sets]

    def _linear(self, p: Values) -> tuple[Array, Array]:
        """Give c and C, such that the mean of y obeys y = c + C y.

        With exponential news, the exponential is taken to be 1.
        """
        if self.exponential:
            return p["omega"] + p["theta"].sum(axis=-1), p["beta"]
        load = self._design(Layout(tuple(range(count(p))))).load(p, p["alpha"], p.get("gamma"))
        return p["omega"] + matvec(load, p["in_logs"]), p["beta"] + load * (1 - p["in_logs"])

    def log_wall(self, p: Values, layout: Layout) -> Array:
        if not self._constrained:
            return 0.0
        origin, unit = self._design(layout).frame(p)
        rows = self._powers(layout)
        units = unit[:, None] if self.exponential else ratios(unit)
        beta = p["beta"] / ratios(unit)
        sets = [[x / units for x in by_lag] for by_lag in self._news_sets(p)]
        omega = (p["omega"] - origin + matvec(p["beta"], origin)) / unit
        exact = [
            constraints.weights(p, beta, sets, rows),
            constraints.intercepts(p, omega, beta, rows),
        ]
        stable = [beta]
        if "omega_raw" in p:  # The default prior requires stationarity, but QML does not.
            stable.append(self._linear(p)[1] / ratios(unit))
        return constraints.penalty(p, exact, stable)

    def admissible(self, p: Values) -> np.ndarray | None:
        if not self._constrained:
            return None
        n = count(p)
        rows = p["in_logs"] == 0
        shape = p["beta"].shape[:-2]
        intercept = nonnegativity.long_run_intercept(p["omega"], p["beta"])
        # An equation in logs passes whatever its sign, unless its intercept is NaN.
        inside = (intercept * rows + ~rows > 0).all(axis=-1)
        if "omega_raw" in p:
            inside = inside & (spectral_radius(self._linear(p)[1]) < 1)
        inside = np.ravel(inside)
        for news in self._news_sets(p):
            beta, *stacks = (x.reshape(-1, n, n)[inside] for x in (p["beta"], *news))
            inside[inside.copy()] = nonnegativity.negative_lags(beta, stacks, rows) == 0
        return inside.reshape(shape)

    def _long_run(self, p: Values) -> np.ndarray:
        with np.errstate(all="ignore"):
            stable = subsystems.roots(self._expected_lags(p)) < 1
            level = subsystems.levels(*self._linear(p), stable)
            return np.where(np.isnan(level), np.inf, self._variance(p, level))

    def typical_variance(self, p: Values) -> Array:
        level = self._long_run(p)
        return np.where(np.isfinite(level) & (level > 0), level, 1.0)

    def _expected_lags(self, p: Values) -> list[np.ndarray]:
        """Give the matrix through which the mean of y acts at each lag."""
        if self.exponential:
            return [p["beta"]]
        news = p["alpha"], p.get("gamma", 0 * p["alpha"])
        whole, falls = (x[..., None, :] for x in (p["rises"] + p["falls"], p["falls"]))
        with np.errstate(invalid="ignore"):  # The errors may lack these moments.
            loads = [
                np.where(p["in_logs"], 0.0, alpha * whole + gamma * falls)
                for alpha, gamma in zip(*(lags.by_lag(x, self.p) for x in news), strict=True)
            ]
        return lags.by_distance(loads, [p["beta"]])

    def largest_root(self, p: Values) -> np.ndarray:
        return lags.companion_radius(self._expected_lags(p))[..., None]

    def growth_bounds(self, p: Values, errors: Errors) -> tuple[np.ndarray, np.ndarray]:
        roots = subsystems.roots(self._expected_lags(p))
        power = self._power(p) * np.ones_like(p["omega"])
        if self._curved or np.all(power == 2):
            return roots, roots
        news = self._news(p, errors)
        rises = lags.by_lag(np.abs(p["alpha"]), self.p)
        falls = lags.by_lag(np.abs(p["alpha"] + p.get("gamma", 0.0)), self.p)
        betas = [np.abs(p["beta"]), *[0 * p["beta"]] * (self.p - 1)]

        def roots_of_norms(s: np.ndarray) -> np.ndarray:
            norms = []
            for up, down, beta in zip(rises, falls, betas, strict=True):
                by_row = zip(*(np.moveaxis(x, -2, 0) for x in (up, down, beta)), strict=True)
                norms.append(np.stack([news.norm(u, d, b, s) for u, d, b in by_row], axis=-2))
            return subsystems.roots(norms)

        # A series' variance is y^(2 / power), so it needs that moment of every y that reaches it.
        exponents = 2 / power
        if np.all(exponents == exponents[..., :1]):
            by_norms = roots_of_norms(exponents)
        else:
            own = [roots_of_norms(exponents[..., [i]])[..., i] for i in range(count(p))]
            by_norms = np.stack(own, axis=-1)
        alone = subsystems.reach(self._expected_lags(p)).sum(axis=-1) == 1
        return growth.bounds(roots, by_norms, alone & (self.p == 1), exponents)

    def _news(self, p: Values, errors: Errors) -> growth.News:
        z = growth.nodes(p, errors)
        observation = acting_as(self, Observation)
        sizes = self._magnitude(p, observation.residual(p, z, np.ones_like(z)))
        is_positive = p.get("degree", np.zeros(count(p))) > 0
        on_falls = np.where(is_positive, 0.5, z < 0)
        return growth.News(sizes, on_falls, lambda k: self._half_moments(p, errors, k))

    def approximations(self, correlation: Correlation | None) -> list[str]:
        if not self.log_news or isinstance(self, Observation):
            return []
        return ["The mean of the log news is taken to be that under normal errors."]

    def limits(self, p: Values) -> Limits:
        design = replace(self._design(Layout(tuple(range(count(p))))), powers=p["in_logs"] == 0)
        alpha = np.where(design.marks()[0], 0.0, -np.inf), np.inf
        return {"alpha": alpha, "persistence": (0.0, np.inf)}

    def summaries(self, p: Values) -> Summaries:
        root = self.largest_root(p)
        with np.errstate(invalid="ignore"):
            found: Summaries = {
                "persistence": ((), spectral_radius(self._linear(p)[1])),
                "half_life": ((), half_life(root[..., 0])),
            }
            # Without constraints the level may be negative, and then there is no volatility.
            volatility = np.sqrt(self._long_run(p))
        name = "geometric_volatility" if self.logs else "long_run_volatility"
        return found if self.exponential else found | {name: (EACH, volatility)}

    def spillover_names(self) -> dict[str, bool]:
        alpha = self._curved or self.negative == "unconstrained"
        names = {"alpha": alpha, "gamma": True, "theta": False, "beta": self._signed}
        return {k: v for k, v in names.items() if k in self.names()}

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        cross = spillovers.off_diagonal(layout.n)
        fixed = {
            x: cross[..., None] if self.p > 1 and x != "beta" else cross
            for x in self.spillover_names()
        }
        leverage = (
            LEVERAGE
            if self.spillovers == "none"
            else replace(LEVERAGE, meaning=f"all {LEVERAGE.meaning}")
        )
        found = [leverage] if self.asymmetric else []
        if self.ding:
            found.append(replace(leverage, pins={"ding_gamma": 0.0}))
        found.append(Hypothesis("spillovers", fixed, asymmetry=False))
        if self.spillovers == "all":
            found.append(Hypothesis("variance spillovers", {"beta": cross}, asymmetry=False))
        return found

    def equations(self) -> list[str]:
        news = "(alpha + gamma diag 1[e < 0])" if self.asymmetric else "alpha"
        news = f"theta exp({news} |z|^power)" if self.exponential else f"{news} |e|^power"
        lines = [f"y_t = omega + {news} + beta y, with y = σ^power and power {self.power}"]
        if self.ding:
            lines.append("|e| stands for |e| - ding_gamma e, and likewise |z|")
        if self.logs:
            news = "ln |z|^power" if self.log_news else "|z|^power"
            lines.append(f"in the equations in logs, y is ln σ, and their news is {news}")
        return lines
