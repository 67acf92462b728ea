"""The LM statistics of a vector GARCH, and their bootstrap."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayes_mgarch.workflows.specification.derivatives import lagged, powers_of_time
from bayes_mgarch.workflows.specification.ecc_equation import Equation, estimate
from bayes_mgarch.workflows.specification.lm import Score, Statistic, nested, statistic
from bayes_mgarch.workflows.specification.selection import POWERS

NO_SPILLOVERS = "no spillovers"
CONSTANT = "constant parameters"
OWN = "constant own terms"
CROSS = "constant spillovers"
#: This many bootstrap samples are simulated at once.
_BATCH = 50

#: For each test, the statistic of each equation, and last the joint one.
type Statistics = dict[str, list[Statistic]]


@dataclass(frozen=True)
class System:
    """Residuals, dates by series, and their equations with or without `spillovers`."""

    e: np.ndarray
    spillovers: bool
    equations: list[Equation]

    @classmethod
    def of(cls, e: np.ndarray, spillovers: bool, near: "System | None" = None) -> "System":
        """Estimate each equation, from the values of the system `near` if one is given."""
        squares = e * e
        equations = []
        for i in range(e.shape[1]):
            start = None if near is None else near.equations[i].theta
            if spillovers:
                equations.append(estimate(squares, i, start))
            else:
                equations.append(estimate(squares[:, [i]], 0, start))
        return cls(e, spillovers, equations)

    @property
    def z(self) -> np.ndarray:
        """The standardised residuals."""
        return self.e / np.sqrt(np.column_stack([equation.h for equation in self.equations]))

    def _coefficients(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        theta = np.array([equation.theta for equation in self.equations])
        return (
            theta[:, 0],
            theta[:, 1:-1] if self.spillovers else np.diag(theta[:, 1]),
            theta[:, -1],
        )

    @property
    def persistence(self) -> float:
        """The spectral radius of alpha + beta."""
        _, alpha, beta = self._coefficients()
        return float(np.abs(np.linalg.eigvals(alpha + np.diag(beta))).max())

    def resampled(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Simulate the system on whole dates of its own errors, which keeps their correlation."""
        omega, alpha, beta = self._coefficients()
        errors = self.z - self.z.mean(axis=0)
        errors /= errors.std(axis=0)
        for done in range(0, count, _BATCH):
            size = min(_BATCH, count - done)
            e = errors[rng.integers(len(errors), size=(len(errors), size))]
            h = np.array([equation.h[0] for equation in self.equations])
            # The caller finds the samples of an explosive system by their values.
            with np.errstate(over="ignore", invalid="ignore"):
                for today in e:
                    today *= np.sqrt(h)
                    h = omega + (today * today) @ alpha.T + beta * h
            yield from e.swapaxes(0, 1)


def _each_and_joint(scores: list[Score]) -> list[Statistic]:
    return [*map(statistic, scores), statistic(*scores)]


def no_spillovers(system: System) -> Statistics:
    """Test a system without spillovers against the news of the other series."""
    news = lagged(system.e**2)
    z = system.z
    scores = []
    for i, equation in enumerate(system.equations):
        others = equation.slopes(np.delete(news, i, axis=1))
        scores.append(nested(z[:, i], equation.slopes(equation.terms), [others])[0])
    return {NO_SPILLOVERS: _each_and_joint(scores)}


def constancy(system: System) -> Statistics:
    """Test a system with spillovers against coefficients that are cubics in time."""
    powers = powers_of_time(len(system.e)).T
    z = system.z
    scores: dict[str, list[Score]] = {}
    for i, equation in enumerate(system.equations):
        null = equation.slopes(equation.terms)
        blocks = [equation.slopes(equation.terms * power[:, None]) for power in powers]
        own = np.isin(np.arange(null.shape[1]), [0, 1 + i, null.shape[1] - 1])
        for test, columns in {CONSTANT: np.ones_like(own), OWN: own, CROSS: ~own}.items():
            found = nested(z[:, i], null, [block[:, columns] for block in blocks])
            for name, score in zip(sequence(test), reversed(found), strict=True):
                scores.setdefault(name, []).append(score)
    return {test: _each_and_joint(by_equation) for test, by_equation in scores.items()}


def sequence(test: str) -> list[str]:
    """Name a test of constancy, and then the tests of its powers of time."""
    return [test, *(f"{test}: {power}" for power in POWERS)]


def replicates(
    system: System, tests: Callable[[System], Statistics], count: int, rng: np.random.Generator
) -> Iterator[Statistics | None]:
    """Estimate and test samples from the fitted system. One that explodes gives None."""
    for e in system.resampled(count, rng):
        if (np.abs(e) < 1e6).all():
            yield tests(System.of(e - e.mean(axis=0), system.spillovers, system))
        else:
            yield None
