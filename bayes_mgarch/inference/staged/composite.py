"""The maximum of a composite likelihood, and the adjustment of its curvature."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mgarch.exceptions import FitError
from bayes_mgarch.inference.density import Density
from bayes_mgarch.inference.optimise import Box, climb, curvature, positive_part
from bayes_mgarch.inference.staged.dependence import SecondStage
from bayes_mgarch.inference.starts import N_USUAL_GUESSES

#: A logit or a log beyond this puts its parameter on a bound.
FARTHEST = 14.0
_STEP = 1e-3


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = positive_part(matrix, 1e-10)
    return (vectors * values**exponent) @ vectors.T


class Objective:
    """`weight` times the second stage's log-likelihood, plus the log prior if it is `bayesian`.

    It can be climbed as a `Program` can.
    """

    def __init__(self, stage: SecondStage, density: Density, bayesian: bool) -> None:
        self.density = density
        self.weight = 1.0
        self.likelihood = density.lower([stage.graph.log_likelihood, stage.graph.by_date])
        self.prior = density.lower([stage.graph.log_prior * float(bayesian)])
        size = density.table.size
        self.box = Box(np.full(size, -FARTHEST), np.full(size, FARTHEST))

    def __call__(self, point: np.ndarray) -> list[Any]:
        return [self.weight * self.likelihood(point)[0] + self.prior(point)[0]]

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Give the value and its gradient."""
        value, gradient = self.likelihood.value_and_gradient(point)
        log_prior, slope = self.prior.value_and_gradient(point)
        return self.weight * value + log_prior, self.weight * gradient + slope

    def maximum(self, start: np.ndarray | None = None, max_iterations: int = 200) -> np.ndarray:
        """Climb from `start`, or else from each of the usual guesses."""
        starts = (
            [self.density.guess(k) for k in range(N_USUAL_GUESSES)] if start is None else [start]
        )
        units = np.full(len(starts[0]), 0.1)
        program: Any = self
        peaks = [
            climb(program, x, self.box, units, max_iterations) for x in np.unique(starts, axis=0)
        ]
        best = max(peaks, key=lambda peak: np.nan_to_num(peak.value, nan=-np.inf))
        if not np.isfinite(best.value):
            raise FitError(
                "The correlation has no finite likelihood at the margins' residuals. Check any "
                "fixed values, and look for series that nearly repeat each other."
            )
        return best.x

    def curvature(self, point: np.ndarray, prior_only: bool = False) -> np.ndarray:
        """Give the negative Hessian."""
        program: Any = self.prior if prior_only else self
        return curvature(program, point, Box.open(len(point)), np.full(len(point), _STEP))

    def scores(self, point: np.ndarray) -> np.ndarray:
        """Give each date's gradient, centred, as dates by coordinates."""
        steps = _STEP * np.eye(len(point))
        above, below = (self.likelihood.map(point + side * steps)[1] for side in (1, -1))
        scores = self.weight * (above - below).T / (2 * _STEP)
        return scores - scores.mean(axis=0)


@dataclass(frozen=True)
class Adjusted:
    """The posterior under the curvature adjustment of Ribatet, Cooley and Davison (2012).

    Pairs that share series and dates are far from independent, so their summed log-likelihood c is
    too sharp. The posterior is taken to be the prior times exp c(centre + C (point - centre)),
    where C gives it the sandwich covariance H⁻¹ J H⁻¹.

    Attributes
    ----------
    hessian, scores
        H at the `centre`, and the dates' terms whose outer products sum to J.
    adjustment
        The matrix C.
    """

    objective: Objective
    centre: np.ndarray
    hessian: np.ndarray
    scores: np.ndarray
    adjustment: np.ndarray

    @classmethod
    def of(cls, objective: Objective, start: np.ndarray) -> "Adjusted":
        """Adjust around the mode near `start`."""
        # The sum is first scaled to about the right weight, so that the prior has its due share in
        # the mode. That keeps the mode off the bounds where the data say little.
        for _ in range(2):
            scores = objective.scores(start)
            own = _power(objective.curvature(start) - objective.curvature(start, True), 1)
            excess = np.trace(np.linalg.solve(own, scores.T @ scores)) / len(start)
            objective.weight = float(np.clip(objective.weight / excess, 1e-4, 1.0))
            start = objective.maximum(start)
        hessian = _power(objective.curvature(start), 1)
        scores = objective.scores(start)
        variance = scores.T @ scores + _power(objective.curvature(start, True), 1)
        sandwich = hessian @ np.linalg.solve(variance, hessian)
        return cls(objective, start, hessian, scores, _power(hessian, -0.5) @ _power(sandwich, 0.5))

    @property
    def plain_basis(self) -> np.ndarray:
        """A root of H⁻¹."""
        return _power(self.hessian, -0.5)

    @property
    def basis(self) -> np.ndarray:
        """A root of the sandwich covariance."""
        return np.linalg.solve(self.adjustment, self.plain_basis)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Give the log of the adjusted posterior at each row."""
        objective = self.objective
        moved = self.centre + (points - self.centre) @ self.adjustment.T
        values = np.array([float(objective.likelihood(point)[0]) for point in moved])
        values = objective.weight * values + objective.prior.map(points)[0]
        return np.where(np.isnan(values), -np.inf, values)
