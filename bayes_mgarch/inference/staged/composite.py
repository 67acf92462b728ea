"""A posterior from a composite likelihood, whose curvature is adjusted."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_mgarch.inference.density import Density
from bayes_mgarch.inference.optimise import Box, climb, curvature, positive_part
from bayes_mgarch.inference.staged.dependence import SecondStage
from bayes_mgarch.kernels.tape import Program

_STEP = 1e-3
_LEAST_WEIGHT = 1e-4


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = positive_part(matrix, 1e-10)
    return (vectors * values**exponent) @ vectors.T


def _curvature(program: Program, point: np.ndarray) -> np.ndarray:
    size = len(point)
    return _power(curvature(program, point, Box.open(size), np.full(size, _STEP)), 1)


def _scores(likelihood: Program, point: np.ndarray) -> np.ndarray:
    """Give each date's gradient, centred, as dates by coordinates."""
    steps = _STEP * np.eye(len(point))
    above, below = (likelihood.map(point + side * steps)[1] for side in (1, -1))
    scores = (above - below).T / (2 * _STEP)
    return scores - scores.mean(axis=0)


def _terms(density: Density) -> tuple[Program, Program]:
    """Give the log-likelihood, with each date's term of it, and the log prior."""
    filtered = density.graph.filtered
    likelihood = density.lower([filtered.total, filtered.log_likelihood])
    return likelihood, density.lower([density.graph.log_prior])


@dataclass(frozen=True)
class Adjusted:
    """The posterior under the curvature adjustment of Ribatet, Cooley and Davison (2012).

    Groups that share dates are not independent, so their summed log-likelihood is too sharp. Let c
    be that sum times `weight`. The posterior is the prior times exp c(centre + C (point - centre)),
    where C gives it the sandwich covariance H⁻¹ J H⁻¹.

    Attributes
    ----------
    weight
        The factor that makes H and J about equal (Pauli, Racugno and Ventura, 2011).
    likelihood, prior
        The programs of c and of the log prior.
    hessian, scores
        H at the `centre`, and the dates' terms whose outer products sum to J.
    adjustment
        The matrix C.
    """

    weight: float
    likelihood: Program
    prior: Program
    centre: np.ndarray
    hessian: np.ndarray
    scores: np.ndarray
    adjustment: np.ndarray

    @classmethod
    def of(cls, stage: SecondStage, density: Density, centre: np.ndarray) -> Self:
        """Adjust around a mode of the stage's unweighted `density`."""
        weight = 1.0
        likelihood, prior = _terms(density)
        # With about the right weight, the prior has its due share in the mode. That keeps the mode
        # off the bounds where the data say little.
        for _ in range(2):
            scores = _scores(likelihood, centre)
            ratios = np.linalg.solve(_curvature(likelihood, centre), scores.T @ scores)
            weight = float(np.clip(weight * len(centre) / np.trace(ratios), _LEAST_WEIGHT, 1.0))
            density = stage.density(weight)
            likelihood, prior = _terms(density)
            units = np.full(len(centre), 0.1)
            centre = climb(density.program, centre, Box.open(len(centre)), units, 200).x
        hessian = _curvature(density.program, centre)
        scores = _scores(likelihood, centre)
        variance = scores.T @ scores + _curvature(prior, centre)
        sandwich = hessian @ np.linalg.solve(variance, hessian)
        adjustment = _power(hessian, -0.5) @ _power(sandwich, 0.5)
        total = density.lower([density.graph.filtered.total])
        return cls(weight, total, prior, centre, hessian, scores, adjustment)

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
        moved = self.centre + (points - self.centre) @ self.adjustment.T
        values = self.likelihood.map(moved)[0] + self.prior.map(points)[0]
        return np.where(np.isnan(values), -np.inf, values)
