"""Maximise a program over a box, and differentiate it numerically."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from bayes_mgarch.kernels.tape import Program

#: The optimiser is done when a Newton step promises less than this gain in log density.
TOLERANCE = 1e-5


@dataclass(frozen=True)
class Box:
    """Bounds on each coordinate, which may be infinite."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def open(cls, n: int) -> "Box":
        """No bounds."""
        return cls(np.full(n, -np.inf), np.full(n, np.inf))

    def clip(self, x: np.ndarray) -> np.ndarray:
        """Give the nearest point inside."""
        return np.clip(x, self.lower, self.upper)

    def touches(self, x: np.ndarray) -> np.ndarray:
        """Mark the coordinates that are on a bound."""
        return (x <= self.lower + 1e-9) | (x >= self.upper - 1e-9)

    def unbounded(self, x: np.ndarray) -> np.ndarray:
        """Give the logit of a coordinate between two bounds, and the log of one above a bound."""
        with np.errstate(invalid="ignore"):
            above = np.log(x - self.lower)
            between = above - np.log(self.upper - x)
        return self._by_kind(between, above, x)

    def bounded(self, u: np.ndarray) -> np.ndarray:
        """Invert `unbounded`."""
        with np.errstate(invalid="ignore"):
            between = self.lower + (self.upper - self.lower) * special.expit(u)
        return self._by_kind(between, self.lower + np.exp(u), u)

    def slopes(self, u: np.ndarray) -> np.ndarray:
        """Give the derivative of `bounded`."""
        between = (self.upper - self.lower) * special.expit(u) * special.expit(-u)
        return self._by_kind(between, np.exp(u), np.ones_like(u))

    def _by_kind(self, between: np.ndarray, above: np.ndarray, plain: np.ndarray) -> np.ndarray:
        has_lower = np.isfinite(self.lower)
        return np.select([has_lower & np.isfinite(self.upper), has_lower], [between, above], plain)

    def neighbours(
        self, x: np.ndarray, k: int, step: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Give two points around `x` along coordinate `k`, inside the box, and their distance."""
        below = x.copy()
        above = x.copy()
        below[k] = max(x[k] - step, self.lower[k])
        above[k] = min(x[k] + step, self.upper[k])
        return below, above, above[k] - below[k]


@dataclass(frozen=True)
class LocalMaximum:
    """Where a search ended, with the negative Hessian there if it was refined."""

    x: np.ndarray
    value: float
    curvature: np.ndarray | None = None
    converged: bool = False


def curvature_rows(
    program: Program, x: np.ndarray, box: Box, steps: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Give rows of the negative Hessian, by central differences of the exact gradient."""
    result = np.empty((len(rows), len(x)))
    for row, k in enumerate(rows):
        below, above, width = box.neighbours(x, k, steps[k])
        result[row] = (
            program.value_and_gradient(below)[1] - program.value_and_gradient(above)[1]
        ) / width
    return result


def curvature(program: Program, x: np.ndarray, box: Box, steps: np.ndarray) -> np.ndarray:
    """Give the whole negative Hessian."""
    rows = curvature_rows(program, x, box, steps, np.arange(len(x)))
    return (rows + rows.T) / 2


def climb(
    program: Program, start: np.ndarray, box: Box, units: np.ndarray, max_iterations: int
) -> LocalMaximum:
    """Go uphill with L-BFGS-B, in coordinates scaled by `units`."""
    first = float(program(start)[0])
    if not np.isfinite(first):
        return LocalMaximum(start, -np.inf)

    def objective(u: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = program.value_and_gradient(box.clip(start + u * units))
        if not np.isfinite(value) or not np.isfinite(gradient).all():
            return 1e3 + u @ u, 2 * u  # Worse than the start, so the line search backs off.
        # The loss is relative to the start, so that it does not depend on the units of the data.
        # Its logarithm damps the huge values of an explosive variance, and has the same minimum.
        loss = first - value
        if loss > 1:
            return 1 + np.log(loss), -gradient * units / loss
        return loss, -gradient * units

    bounds = optimize.Bounds((box.lower - start) / units, (box.upper - start) / units)
    options = {"maxiter": max_iterations, "maxcor": 30, "ftol": 1e-10, "gtol": 1e-4}
    found = optimize.minimize(
        objective, np.zeros(len(start)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    x = box.clip(start + found.x * units)
    return LocalMaximum(x, float(program(x)[0]))


def positive_part(matrix: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the eigenvalues of a symmetric matrix, made at least `floor`, and its eigenvectors."""
    values, vectors = linalg.eigh(np.nan_to_num(matrix, posinf=0.0, neginf=0.0))
    return np.maximum(np.abs(values), floor), vectors


def refine(
    program: Program, peak: LocalMaximum, box: Box, units: np.ndarray, max_steps: int
) -> LocalMaximum:
    """Finish with Newton steps, and judge convergence by the gain that one more would bring."""
    x = peak.x
    hessian = None
    gain = np.inf
    for step in range(max_steps + 1):
        value, gradient = program.value_and_gradient(x)
        if hessian is None or gain > TOLERANCE:
            hessian = curvature(program, x, box, 1e-4 * units)
        held = box.touches(x) & (np.abs(box.clip(x + np.sign(gradient) * 1e-6) - x) < 1e-8)
        scaled = units[~held]
        values, vectors = positive_part(
            hessian[np.ix_(~held, ~held)] * np.outer(scaled, scaled), 1e-8
        )
        direction = np.zeros(len(x))
        direction[~held] = scaled * (vectors @ (vectors.T @ (gradient[~held] * scaled) / values))
        gain = direction @ gradient / 2
        if not gain > 1e-12 or step == max_steps:
            break
        trials = (box.clip(x + direction / 2**k) for k in range(30))
        better = next((trial for trial in trials if program(trial)[0] > value), None)
        if better is None:
            break
        x = better
    return LocalMaximum(x, value, hessian, bool(gain < TOLERANCE))
