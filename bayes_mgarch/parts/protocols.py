"""Abilities that only some parts have.

A part gains one by inheriting its protocol, which also gives the default of each method. Callers
test for a protocol, and never for a family of models.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.parts.sample import Inputs, Sample, State, Summaries


class Constrained:
    """A part whose prior is cut to a region that its parameters do not keep by construction."""

    def log_wall(self, p: Values, layout: Layout) -> Array:
        """Give 0 where the constraints hold and -inf elsewhere, or a penalty if smoothed."""
        return 0.0

    def admissible(self, p: Values) -> np.ndarray | None:
        """Mark the NumPy draws that meet the exact constraints, or give None if there are none."""
        return None


class Targeted:
    """A recursion in which some entries of the table can be statistics of the data."""

    def targets(self, p: Values, observed: Array, sample: Sample) -> dict[str, Array]:
        """Compute those statistics from the path that the recursion observes."""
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


class Calibrated:
    """A variance with an option that is set from its own QML estimate before the final fit."""

    @property
    def calibrates(self) -> bool:
        """Whether that option is still to be set."""
        return False

    def recalibrated(self, p: Values, z: np.ndarray) -> Self:
        """Give the part with the option set from an estimate and its z, or itself once settled."""
        return self


class Components:
    """A recursion with paths of its own, or with transitions in time."""

    def components(self, p: Values, state: State, x: Inputs) -> Summaries:
        """Give, on NumPy arrays, this date's value of each path that `Fit.path` offers."""
        return {}

    def with_component(self, state: State, name: str, value: Any) -> State:
        """Give a NumPy state in which the path `name` is at `value`."""
        raise ModelError(f"This model has no {name} that can be given.")

    def dated(self) -> dict[str, Any]:
        """Name the coefficients that are shares of the sample's length, and mark which entries."""
        return {}


class Spillovers:
    """A variance in which series move each other."""

    def spillover_names(self) -> dict[str, bool]:
        """Name the matrices that carry the spillovers, and say whether each may be negative."""
        return {}


class LinearSystem:
    """A variance whose step is linear in its state, with random coefficients."""

    def transition_matrices(self, p: Values) -> np.ndarray | None:
        """Give the matrices that 1 and the `multipliers` weigh, or None if there are none."""
        return None

    def multipliers(
        self, p: Values, errors: Any, z: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Give |z|^power beside its part on falls, and the exact mean of the square of each."""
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


class Observation:
    """How a variance and an error make an observation.

    The defaults are those of returns, e = √h z. A variance inherits this protocol if some of its
    series are positive measures of volatility.
    """

    def positive_series(self, layout: Layout) -> np.ndarray:
        """Mark the series that are positive measures, and not returns."""
        return np.zeros(layout.n, dtype=bool)

    def sign_inputs(self) -> tuple[str, ...]:
        """Name the inputs that are signs. Where they are unknown, a fair coin gives them."""
        return ()

    def companions(self) -> dict[str, Any]:
        """Give the errors and the mean that replace a model's defaults."""
        return {}

    def like_returns(self, frame: Any) -> Any:
        """Give the data in a form that suits the checks of returns."""
        return frame

    def standardise(
        self, p: Values, e: Array, h: Array, along: bool = False
    ) -> tuple[Array, Array]:
        """Give z and ln de/dz, on one date or `along` all of them."""
        return e / p.xp.sqrt(h), p.xp.log(h) / 2

    def residual(self, p: Values, z: np.ndarray, h: np.ndarray) -> np.ndarray:
        """Invert `standardise`."""
        return np.sqrt(h) * z

    def mean_residual(self, p: Values, h: np.ndarray) -> np.ndarray:
        """Give the conditional mean of e."""
        return np.zeros_like(h)


_PROTOCOLS = (
    Constrained,
    Targeted,
    Calibrated,
    Components,
    Spillovers,
    LinearSystem,
    QmlHints,
    Observation,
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
