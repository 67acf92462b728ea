"""Abilities that only some parts have.

A part gains one by inheriting its protocol, which also gives the default of each method. Callers
test for a protocol, and never for a family of models.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from bayes_mgarch.data.periods import SlowSeries
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.parts.sample import Inputs, Sample, State, Summaries


class Constrained:
    """A part whose parameterisation does not enforce its constraints, so its prior is truncated."""

    def log_wall(self, p: Values, layout: Layout) -> Array:
        """Give the term that the constraints add to the log density.

        It is 0 where they hold and -inf elsewhere. In the smoothed density it is a finite penalty.
        """
        return 0.0

    def admissible(self, p: Values) -> np.ndarray | None:
        """Mark the NumPy draws that meet the exact constraints, or give None if there are none."""
        return None


class Targeted:
    """A recursion in which statistics of the data, its targets, can replace some parameters."""

    def targets(self, p: Values, observed: Array, sample: Sample) -> dict[str, Array]:
        """Compute the targets from the path that the recursion observes."""
        return {}

    def expected_targets(self, p: Values) -> dict[str, np.ndarray]:
        """Give the values that a simulation takes for targets that it was not given."""
        return {}

    def targeted(self) -> Self:
        """Give the part that the second step of two-step QML estimates."""
        return self

    def untargeted(self) -> Self:
        """Give the part in which the long-run correlation is a parameter that can be set."""
        return self


class Staged:
    """A correlation part that can be estimated after the margins, and for very many series.

    Unless it is `Factored`, it has this recursion, in which a coefficient that it lacks is zero::

        Q_t = corr + dcc_a (y y' - corr) + dcc_g (n n' - dcc_nbar) + dcc_b (Q - corr)
    """

    @property
    def rescales_news(self) -> bool:
        """Whether y is multiplied by √diag Q before it enters the recursion."""
        return False


class Factored(Staged):
    """A correlation that is driven by all the series together, through a few factors.

    The first array of its state is a matrix C that never changes, and the others are vectors. They
    give Q_t = C + Σ r r'. Some of the series alone would have other factors, and so other paths.
    """

    def factors(self, p: Values, state: State, x: Inputs) -> list[Array]:
        """Give each vector r."""
        raise NotImplementedError

    def state_paths(self, p: Values, observed: Array, sample: Sample) -> State:
        """Give, by kernels, the path of each vector of the state."""
        raise NotImplementedError


class Ranged:
    """A variance that may read the input `RANGE`. Given the input `NOISE`, it draws the range."""

    @property
    def needs_ranges(self) -> bool:
        """Whether the data must have ranges, so that a simulation gives bars."""
        return False

    def drawn_range(self, p: Values, h: Array, e: Array, noise: Array) -> Array:
        """Give a simulated date's range, from a standard normal `noise`."""
        return e * e


class Calibrated:
    """A variance with an option that is set from its own QML estimate before the final fit."""

    @property
    def calibrates(self) -> bool:
        """Whether the option still has to be set."""
        return False

    def recalibrated(self, p: Values, z: np.ndarray) -> Self:
        """Give the part with its option set from an estimate `p` and standardised residuals `z`.

        Once the option has converged, the result is the part itself.
        """
        return self


class Components:
    """A recursion that has component paths to report, or transitions in time."""

    def components(self, p: Values, state: State, x: Inputs) -> Summaries:
        """Give, on NumPy arrays, this date's value of each path that `Fit.path` offers."""
        return {}

    def with_component(self, state: State, name: str, value: Any) -> State:
        """Give a NumPy state in which the path `name` is at `value`."""
        raise ModelError(f"This model has no {name} that can be given.")

    def at_mean(self, p: Values, state: State) -> State:
        """Give a NumPy state in which the components are at their long-run means."""
        return state

    def dated(self) -> dict[str, Any]:
        """Name the coefficients that are dates, expressed as shares of the sample's length.

        Each name maps to a mask of the entries that are dates.
        """
        return {}


class Spillovers:
    """A variance in which one series affects the variance of another."""

    def spillover_names(self) -> dict[str, bool]:
        """Name the matrices that carry the spillovers, and say whether each may be negative."""
        return {}


class LinearSystem:
    """A variance whose step is linear in its state, with random coefficients."""

    def transition_matrices(self, p: Values) -> np.ndarray | None:
        """Give the matrices whose weighted sum is the step, or None if the step is not linear.

        The first matrix has weight 1, and the `multipliers` are the weights of the others.
        """
        return None

    def multipliers(
        self, p: Values, errors: Any, z: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Give the random weights of the `transition_matrices`, and their exact mean squares.

        The weights are |z|^power for each series, followed by |z|^power 1[z < 0].
        """
        raise NotImplementedError


class QmlHints:
    """A part that can help QML to find its maximum, or to recognise that there is none."""

    def simpler(self) -> Self | None:
        """Give a nested part with the same coefficients, whose estimate is a safe start."""
        return None

    def slow_names(self) -> set[str]:
        """Name the parameters of a deterministic long-run part, for maximisation by parts."""
        return set()

    def canonical(self, p: Values, layout: Layout) -> dict[str, np.ndarray]:
        """Relabel an estimate, where other labels or signs give the same likelihood."""
        return {}

    def ridge(self, p: Values, std_errors: Mapping[str, np.ndarray]) -> str | None:
        """Say why an estimate is no maximum, if the likelihood rises without end from it."""
        return None

    def smallest_power(self, p: Values) -> float:
        """Give the smallest power of |e| that the recursion reads, if it can be below 1."""
        return np.inf


class RandomCoefficients:
    """A variance that is linear in its own lags, with coefficients that depend on the shocks."""

    def random_steps(self, p: Values, z: np.ndarray) -> list[np.ndarray]:
        """Give, by lag, the matrix by which one draw's variances act after each row of shocks."""
        return []


class Observation:
    """The rule by which a variance and an error combine into an observation.

    The defaults are those for returns, e = √h z. A variance inherits this protocol if some of its
    series are positive measures of volatility.
    """

    def positive_series(self, layout: Layout) -> np.ndarray:
        """Mark the series that are positive measures, and not returns."""
        return np.zeros(layout.n, dtype=bool)

    def series_on_sigma(self, layout: Layout) -> np.ndarray:
        """Mark the positive series whose conditional mean is √h, and not h."""
        return np.zeros(layout.n, dtype=bool)

    def shifts(self, layout: Layout) -> np.ndarray:
        """Give what is added to each series before it is modelled."""
        return np.zeros(layout.n)

    def sign_inputs(self) -> tuple[str, ...]:
        """Name the inputs that supply signs. An unknown sign is drawn as a fair coin toss."""
        return ()

    def companions(self) -> dict[str, Any]:
        """Give the errors and the mean that replace a model's defaults."""
        return {}

    def like_returns(self, frame: Any) -> Any:
        """Transform the data so that the checks that are meant for returns apply to them."""
        return frame

    def standardise(
        self, p: Values, e: Array, h: Array, along: bool = False
    ) -> tuple[Array, Array]:
        """Give z and the log Jacobian ln(de/dz), on one date or on all if `along` is true."""
        return e / p.xp.sqrt(h), p.xp.log(h) / 2

    def residual(self, p: Values, z: np.ndarray, h: np.ndarray) -> np.ndarray:
        """Give the residual e that corresponds to z. This is the inverse of `standardise`."""
        return np.sqrt(h) * z

    def mean_residual(self, p: Values, h: np.ndarray) -> np.ndarray:
        """Give the conditional mean of e."""
        return np.zeros_like(h)


class Periodic:
    """A variance whose inputs are the lags of a weekly or monthly series."""

    @property
    def slow_series(self) -> SlowSeries:
        """The series and its lags."""
        raise NotImplementedError


class Measured:
    """A variance that reads a realized measure at the end of each date, and also describes it.

    The measure is an input. Where `NOISE` is an input too, `step` draws the measure instead.
    """

    @property
    def measure_name(self) -> str:
        """The name of that input."""
        raise NotImplementedError

    def measurement_names(self) -> set[str]:
        """Name the parameters on which the density of the returns does not depend."""
        raise NotImplementedError

    def log_measure(self, p: Values, z: Array, h: Array, noise: Array) -> Array:
        """Give the logarithm of one date's measure, from a standard normal `noise`."""
        raise NotImplementedError

    def measure_density(self, p: Values, z: Array, h: Array, sample: Sample) -> Array:
        """Give the log density of the measure's logarithm on each date, given the return."""
        raise NotImplementedError


class Switching:
    """A variance that has hidden regimes, so that each return is a mixture.

    The process knows the errors, so it gives `step` the input `LIKELIHOODS`.
    """

    def regime_moments(self, p: Values, state: State) -> list[tuple[Array, Array]]:
        """Give each regime's probability and variance on the coming date."""
        raise NotImplementedError

    def regime_variances(self, p: Values, state: State, e: Array, sample: Sample) -> list[Array]:
        """Give the path of each regime's variance."""
        raise NotImplementedError

    def regime_probabilities(
        self, p: Values, state: State, likelihoods: list[Array]
    ) -> list[Array]:
        """Give the path of each regime's probability, given the earlier dates, for one series."""
        raise NotImplementedError


class Timed:
    """A mean that reads the input `PENDING`: the news that a market has yet to react to.

    Its parameters broadcast with the other arguments, which may be one date's or whole paths.
    """

    def reactions(self, p: Values, late: Array, missed: Array) -> list[Array]:
        """Give the terms that this news adds to the mean."""
        return []

    def span_factor(self, p: Values, closed: Array) -> Array | None:
        """Give the factor on the variance of a return after so many closed dates, or None for 1."""
        return None

    def unspanned(self, p: Values, e: Array, pending: Array) -> tuple[Array, Array]:
        """Give, by a kernel, paths less their `reactions` over the root of their `span_factor`.

        The second result is the sum of the logarithms of those roots, by series.
        """
        raise NotImplementedError


_PROTOCOLS = (
    Timed,
    Ranged,
    Constrained,
    Targeted,
    Calibrated,
    Components,
    Spillovers,
    LinearSystem,
    QmlHints,
    RandomCoefficients,
    Observation,
    Periodic,
    Measured,
    Switching,
)


def acting_as[P](part: object, protocol: type[P]) -> P:
    """Give the part itself if it has this protocol, and otherwise the protocol's defaults."""
    return part if isinstance(part, protocol) else protocol()


def targeted[P](part: P) -> P:
    """Give `Targeted.targeted`, or the part itself if it has no targets."""
    return part.targeted() if isinstance(part, Targeted) else part


def untargeted[P](part: P) -> P:
    """Give `Targeted.untargeted`, or the part itself if it has no targets."""
    return part.untargeted() if isinstance(part, Targeted) else part


def misplaced_hooks(kind: type) -> Iterator[tuple[str, type]]:
    """Yield each method that a class defines without inheriting its protocol, and the protocol."""
    for protocol in _PROTOCOLS:
        if not issubclass(kind, protocol):
            shared = vars(protocol).keys() & vars(kind).keys()
            yield from ((name, protocol) for name in sorted(shared) if not name.startswith("_"))
