"""What each kind of part must provide.

docs/architecture.md walks through an example. Methods that only a few parts need are in
`protocols`.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, ModelWarning, warn
from bayes_mgarch.kernels import cholesky
from bayes_mgarch.parts.arrays import Array, Context, Values, pack
from bayes_mgarch.parts.gaps import Gaps
from bayes_mgarch.parts.parameters import Entry, Hypothesis, Layout
from bayes_mgarch.parts.prior import AnyPrior
from bayes_mgarch.parts.protocols import misplaced_hooks
from bayes_mgarch.parts.sample import (
    ELAPSED,
    VARIANCE,
    Effort,
    Inputs,
    Limits,
    Sample,
    State,
    Summaries,
)

__all__ = [
    "ELAPSED",
    "Correlation",
    "Effort",
    "Errors",
    "Inputs",
    "Limits",
    "Mean",
    "Part",
    "Recursion",
    "Sample",
    "State",
    "Summaries",
    "Variance",
]


@dataclass(frozen=True)
class Part:
    """A piece of a model. Subclasses are frozen dataclasses whose fields are plain data."""

    #: Every part by its class name, which is how files refer to it.
    registry: ClassVar[dict[str, type["Part"]]] = {}
    #: Whether QML keeps to `parameters`, because the likelihood is erratic outside them.
    constrains_qml: ClassVar[bool] = False
    #: What a user relies on and `textbook` does not keep, if that is more than stationarity.
    guarantee: ClassVar[str] = ""
    #: The parameters that only some data call for. Their priors and fixed values may go unused.
    optional: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls) -> None:
        Part.registry[cls.__name__] = cls
        for hook, protocol in misplaced_hooks(cls):
            warn(
                f"{cls.__name__} defines {hook}, which is only called on a part that inherits "
                f"bayes_mgarch.parts.protocols.{protocol.__name__}.",
                ModelWarning,
            )

    def parameters(self, layout: Layout) -> list[Entry]:
        """List the parameters that are sampled by default, and then the derived coefficients."""
        return []

    def textbook(self, layout: Layout) -> list[Entry]:
        """List the coefficients as free parameters, constrained only to positivity, for QML."""
        return self.parameters(layout)

    def mixed(self, layout: Layout) -> list[list[Entry]]:
        """List further forms, which each sample some textbook parameter and stay stationary."""
        return []

    def redundant(self, layout: Layout) -> int:
        """Count the directions in `parameters` that leave every coefficient as it is."""
        return 0

    def names(self) -> set[str]:
        """Give every name that may have a prior or a fixed value, whatever the series."""
        return set(self._own_names)

    @cached_property
    def _own_names(self) -> list[str]:
        return list(Part.dims(self, Layout((0, 1))))

    def dims(self, layout: Layout) -> dict[str, tuple[str, ...]]:
        """Give the dimensions of every name, in any form."""
        forms = (self.parameters(layout), self.textbook(layout), *self.mixed(layout))
        return {entry.name: entry.dims for form in forms for entry in form}

    @property
    def stated(self) -> "Part":
        """The part as the user wrote it. It differs only for a part that was bound to series."""
        return self

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        """Label the dimensions that this part adds."""
        return {}

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        """Restate a fixed value as fixed values of entries in `parameters` or `textbook`.

        NaN entries stay free. The result is None if the value cannot be restated.
        """
        return None

    def translate_prior(
        self, name: str, prior: AnyPrior, layout: Layout
    ) -> dict[str, AnyPrior] | None:
        """Restate the prior of a derived entry as priors of sampled ones, or give None."""
        return None

    def statistics(self, returns: np.ndarray) -> Context:
        """Compute what this part adds to the context, from returns that are series by dates."""
        return {}

    def fixtures(self, layout: Layout) -> dict[str, Array]:
        """Give constant NumPy arrays, set by the options and the series, to be added to `p`."""
        return {}

    def constants(self, p: Values, errors: "Errors") -> dict[str, Array]:
        """Compute values to add to `p`, from this part's free parameters and earlier parts.

        They are computed once, and not on every date.
        """
        return {}

    def summaries(self, p: Values) -> Summaries:
        """Compute, on NumPy arrays, what a summary shows below the coefficients."""
        return {}

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        """List this part's asymmetries, and other features that a nested model lacks."""
        return []

    def equations(self) -> list[str]:
        """State the part in plain text. Right-hand sides are at t - 1."""
        return []

    def remarks(self) -> list[str]:
        """Say in sentences what to know when reading this part's figures."""
        return []

    def inputs(self) -> tuple[str, ...]:
        """Name the inputs that this part reads."""
        return ()

    def limits(self, p: Values) -> Limits:
        """Give the range of each reported quantity whose entry does not state constant bounds."""
        return {}

    def effort(self, layout: Layout) -> Effort:
        """Give the default settings of the sampler that this part needs."""
        return Effort()

    def check_parts(
        self, mean: "Mean", correlation: "Correlation | None", errors: "Errors"
    ) -> None:
        """Raise an error, with the reason, if this part cannot be combined with the others."""

    def check_data(self, returns: Returns) -> None:
        """Refuse data that this part cannot describe."""

    def among(self, series: Sequence[Hashable]) -> Self:
        """Give the part for only these of its series, if its options name series."""
        return self

    def named_series(self) -> tuple[Hashable, ...]:
        """Give the series that the options name, if the options name every series."""
        return ()


@dataclass(frozen=True)
class Recursion(Part):
    """A part with a state that is updated from one date to the next.

    `current` and `step` define the recursion, and `pytensor.scan`, simulation and forecasts run
    them. `path` computes the same recursion with kernels, and is tested against them.
    """

    def start(self, p: Values, observed: Array, sample: Sample) -> State:
        """Give the state on the first date of the path `observed`, series by dates."""
        return self.begin(p)

    def begin(self, p: Values) -> State:
        """Give a first state that needs no data."""
        return ()

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        """Give this date's mean, variance or correlation matrix.

        A correlation matrix need not have a unit diagonal, because the caller rescales it.
        """
        return state[0]

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        """Give the next date's state, having seen this date's return, residual or z."""
        return state

    def resting(self, p: Values, present: np.ndarray, after: State, before: State) -> State:
        """Give a NumPy state in which only the series that are `present` have moved on."""
        if present.all():
            return after
        return tuple(np.where(present, *pair) for pair in zip(after, before, strict=True))

    def side_by_side(self, xp: Any, states: list[State]) -> State:
        """Join the states of the series, each of which was run alone."""
        return tuple(xp.concatenate(arrays, axis=-1) for arrays in zip(*states, strict=True))

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        """Give `current` for every date, with time as the last axis and matrices packed.

        By default the kernel is generated from `step`. A linear recursion can override this method
        with a faster kernel.
        """
        n = sample.n
        rows = {name: sample.inputs[name] for name in self.inputs()}
        places: dict[str, Any] = {}
        first = n
        for name, own in rows.items():
            places[name] = first if own.ndim == 1 else slice(first, first + n)
            first += 1 if own.ndim == 1 else n
        held = {name: sample.inputs[name] for name in sample.inputs.keys() & {VARIANCE}}

        def body(constants: dict, before: State, date: Array) -> tuple[Array, State]:
            inner = Values(p.xp, constants)
            x = {k: constants[k] for k in held} | {k: date[place] for k, place in places.items()}
            current = self.current(inner, before, x)
            after = self.step(inner, before, current, date[:n], x)
            return pack(current, n) if current.ndim == 2 else current, after

        data = p.xp.concatenate([observed, *(x[None] if x.ndim == 1 else x for x in rows.values())])
        return p.xp.recursion(body, p | held, state, data)


@dataclass(frozen=True)
class Mean(Recursion):
    """The conditional mean. It observes the returns."""

    #: Whether each series' mean depends on that series alone.
    separable: ClassVar[bool] = True

    @property
    def reads_variance(self) -> bool:
        """Whether `current` and `step` read the same date's variance, as the input `VARIANCE`."""
        return False

    def neutral_variance(self, returns: Array) -> Array:
        """Give the `VARIANCE` at which the residuals that start the variance are computed."""
        raise NotImplementedError


@dataclass(frozen=True)
class Variance(Recursion):
    """The conditional variances h_t. It observes the residuals e_t."""

    #: Whether each series' variance depends on that series alone.
    separable: ClassVar[bool] = True
    #: Whether the recursion itself reads the long-run correlation matrix.
    needs_correlation: ClassVar[bool] = False
    #: Whether `current` is the whole covariance matrix, so that there is no correlation part.
    whole: ClassVar[bool] = False
    #: Whether the prior's condition of stationarity is exact. If not, draws are simulated to check.
    surely_stationary: ClassVar[bool] = True
    #: Whether the persistence is 1, whatever the parameters.
    integrated: ClassVar[bool] = False
    #: Whether the variance falls to zero in the long run, although its mean does not.
    collapses: ClassVar[bool] = False
    #: Whether `current` sums a window that is too long to unroll, or to replay date by date.
    long_window: ClassVar[bool] = False

    def shock_moments(self, p: Values, errors: "Errors") -> dict[str, Array]:
        """Compute the moments of the errors that the recursion needs.

        They are computed before this part's own parameters are known.
        """
        return {}

    def sample_variance(self, p: Values, e: Array) -> Array:
        """Give the mean squared residual of each series."""
        return sum(p.xp.half_moments(e))

    def modelled(self, p: Values, h: Array) -> Array:
        """Give the function of the variance in which the recursion is written, such as σ."""
        return h

    def begin(self, p: Values) -> State:
        """Give the state at the first variance ``p["first_variance"]``."""
        return (p["first_variance"],)

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        """Give the first state under ``start="sample"``, from the fitted dates' residuals."""
        raise NotImplementedError

    def start(self, p: Values, observed: Array, sample: Sample) -> State:
        """Apply the model's `start` rule."""
        if sample.start == "sample":
            return self.presample(p, sample.fitted(observed), sample)
        if sample.start == "variance":
            first = self.sample_variance(p, sample.fitted(observed))
        else:
            first = p.xp.asarray(np.full(sample.n, sample.start, dtype=float))
        return self.begin(Values(p.xp, {**p, "first_variance": first}))

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State | None:
        """Give the expectation of `step` over the date's shock.

        The result is None unless repeating this step gives the exact expected variances.
        """
        return None

    def has_mean_volatility(self, errors: "Errors", p: Values) -> bool:
        """Say whether the volatility has a finite mean at every step, as a shortfall needs."""
        return self.has_expectation(errors, p)

    def has_expectation(self, errors: "Errors", p: Values | None = None) -> bool:
        """Say whether the variance has a finite expectation at every step ahead.

        If the NumPy values `p` are given, this must hold in every draw. Otherwise it must hold at
        typical parameter values.
        """
        return True

    def largest_root(self, p: Values) -> np.ndarray | None:
        """Give the factor by which a shock's effect shrinks each date, long after the sample.

        The process is stationary if the factor is below 1. The last axis is the series, or has
        length 1 if they share one root. The result is None if the root is not known.
        """
        return None

    def growth_bounds(self, p: Values, errors: "Errors") -> tuple[np.ndarray, np.ndarray] | None:
        """Bound the same factor for the mean of each series' variance, from below and from above.

        That mean has a long-run level if the factor is below 1. It differs from `largest_root` if
        the recursion is written in another power of σ, or if not every series reaches every other.
        """
        root = self.largest_root(p)
        return None if root is None else (root, root)

    def approximations(self, correlation: "Correlation | None") -> list[str]:
        """Say in sentences why this part's closed forms are not exact, if they are not."""
        return []

    def typical_variance(self, p: Values) -> Array:
        """Give a variance from which a burn-in soon reaches the stationary distribution."""
        raise NotImplementedError


@dataclass(frozen=True)
class Correlation(Recursion):
    """The conditional correlations R_t. It observes z_t = e_t / √h_t."""

    #: Whether R_t is the same on every date.
    constant: ClassVar[bool] = False
    #: Whether `step`, `path` and `targets` allow for `PRESENT` and `Sample.gaps`.
    takes_gaps: ClassVar[bool] = False
    #: Whether the recursion reads the input `VARIANCES`.
    reads_variances: ClassVar[bool] = False

    @property
    def memory(self) -> int | None:
        """The number of past dates that determine the state, besides the last matrix, if known."""
        return None

    def whiten(self, p: Values, path: Array, z: Array, sample: Sample) -> tuple[Array, Array]:
        """Give L_t⁻¹ z_t and ln det L_t through kernels, where L_t L_t' = R_t."""
        return cholesky.whiten(path, z)

    def long_run(self, p: Values) -> Array:
        """Give the matrix around which the correlations move, or None if `p` lacks it."""
        return p.get("corr")


@dataclass(frozen=True)
class Errors(Part):
    """The distribution of w_t = L_t⁻¹ z_t, whose components have mean 0 and variance 1."""

    #: Whether every linear combination of the components has their own distribution.
    spherical: ClassVar[bool] = False
    #: Whether the tails fall only as a power.
    heavy: ClassVar[bool] = False

    def log_density(self, p: Values, w: Array, n: int) -> Array:
        """Give the joint log density of each date of `w`, which has `n` rows."""
        raise NotImplementedError

    def total_log_density(self, p: Values, w: Array, n: int) -> Array:
        """Sum `log_density` over dates. A kernel can do so with far fewer logarithms."""
        return self.log_density(p, w, n).sum()

    def log_density_among(self, p: Values, w: Array, gaps: Gaps) -> Array:
        """Give each date's log density in as many dimensions as it has returns.

        `w` is 0 in the gaps.
        """
        raise ModelError(f'{type(self).__name__} errors cannot take gaps. Use missing="drop".')

    def total_log_density_among(self, p: Values, w: Array, gaps: Gaps) -> Array:
        """Sum `log_density_among` over dates."""
        return self.log_density_among(p, w, gaps).sum()

    def surprisal(self, p: Values, w: Array) -> Array:
        """Give -ln(1 - cdf) above the median, and ln cdf below it, which keeps both tails exact.

        `w` is a NumPy array whose last axis is the series, or the path of one series.
        """
        raise ModelError(f"{type(self).__name__} errors cannot be the margins of a copula.")

    def at_surprisal(self, p: Values, s: Array) -> Array:
        """Give the inverse of `surprisal`."""
        raise NotImplementedError

    def draw(self, p: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Draw an array whose last axis is the series."""
        raise NotImplementedError

    def draw_more(
        self, p: Values, rng: np.random.Generator, w: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        """Draw further components of the errors, given `w`. It is exact if they are `spherical`."""
        return rng.standard_normal(shape)

    def log_pdf(self, p: Values, w: np.ndarray) -> np.ndarray:
        """Give the log density of each component alone; the last axis is the series."""
        raise NotImplementedError

    def cdf(self, p: Values, w: np.ndarray) -> np.ndarray:
        """Give the distribution function of each component; the last axis is the series."""
        raise NotImplementedError

    def quantile(self, p: Values, level: np.ndarray) -> np.ndarray:
        """Give the inverse of `cdf`."""
        raise NotImplementedError

    def kappa(self, p: Values) -> Array:
        """Give κ = E[w² 1(w < 0)] for each component."""
        return self.below(p, 0 * p["scale"])[2]

    def below(self, p: Values, x: Array) -> tuple[Array, Array, Array]:
        """Give E[w^k 1(w < x)] for k = 0, 1 and 2, for each component."""
        raise NotImplementedError

    def half_moments(self, p: Values, power: Array) -> tuple[Array, Array]:
        """Give E[|w|^power 1(w ≥ 0)] and E[|w|^power 1(w < 0)] for each component."""
        raise NotImplementedError

    def has_exponential_moment(self, p: Values, slope: Array, power: Array) -> Array:
        """Say, for NumPy values, whether exp(slope |w|^power) has a finite mean."""
        return (slope <= 0) | (not self.heavy)

    def is_rough(self, p: Values) -> bool:
        """Say whether the density is so sharp at its peak that a Hessian there is unreliable."""
        return False

    def cusp(self, p: Values) -> str | None:
        """Say in words that the density has a cusp at its peak, if it has one."""
        return None

    def moment_limit(self, p: Values) -> Array:
        """Give an upper bound on the powers whose moments a model may use.

        Moments of a lower order are finite. Where all moments are finite, the bound only excludes
        powers that are too high to be useful.
        """
        return 6.0

    def constants(self, p: Values, errors: "Errors") -> dict[str, Array]:
        return {"moment limit": self.moment_limit(p)}

    def covariance(self, p: Values, n: int) -> Array:
        """Give the covariance matrix of w."""
        return p.xp.asarray(np.eye(n))
