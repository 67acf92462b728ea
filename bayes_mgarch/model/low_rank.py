"""Simulate many series without a matrix for each path.

After k steps, a path's Q is B + Σ r r', where B is common to the paths of a draw and the rows r are
the path's own news, with their weights. So with L the Cholesky factor of B, L w + Σ ξ r has
the covariance Q, if w and the ξ are uncorrelated errors. If the errors are spherical, it has the
model's distribution too.
"""

import copy
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from scipy import linalg

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.model.predictive import Predictive, predictive
from bayes_mgarch.model.simulation import Stepper
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import NUMPY, Values, diagonal, unit_diagonal
from bayes_mgarch.parts.base import Errors
from bayes_mgarch.parts.correlation.panel import FactorPanel, Panel
from bayes_mgarch.parts.protocols import Factored, Staged, acting_as
from bayes_mgarch.parts.sample import VARIANCES, Inputs


def panel_of(structure: Structure, p: Values) -> Panel | FactorPanel:
    """Give the recursion of Q under these draws."""
    part = structure.correlation
    if isinstance(part, Factored):
        return FactorPanel(part, p)
    return Panel(p, acting_as(part, Staged).rescales_news)


def _mean_outer(rows: np.ndarray) -> np.ndarray:
    """Average the outer products over the paths, which are the first axis."""
    by_draw = rows.swapaxes(0, 1)
    return by_draw.mT @ by_draw / len(rows)


class LowRankStepper(Stepper):
    """Paths by draws, which start from each draw's Q. The series not `trading` stand apart.

    `rng` gives the errors ξ. With `resampled`, they are entries of w with random signs. A series
    that is closed on a step still has a score, which Q takes as its news.
    """

    def __init__(
        self,
        structure: Structure,
        start: Stepper,
        trading: np.ndarray,
        rng: np.random.Generator,
        resampled: bool,
    ) -> None:
        p, states = start.p, start.states
        super().__init__(structure, p, states, start.links, start.pending)
        self._panel: Any = panel_of(structure, p)
        self._trading = trading
        self._rng = rng
        self._resampled = resampled
        #: B by draw.
        self.base = states.correlation[0][0]
        #: Each row r as paths by draws by series, with its weight by draw.
        self.rows: list[tuple[np.ndarray, np.ndarray]] = []
        self._own_squares: Any = 0.0
        self.scores = np.zeros(0)

    @property
    def deviations(self) -> np.ndarray:
        """The roots of the diagonal of each path's Q."""
        return np.sqrt(diagonal(self.base) + self._own_squares)

    def at(self, now: Predictive, matrix: np.ndarray) -> Predictive:
        """Give the ordinary distribution that has one matrix for each draw."""
        return predictive(self._structure, self.p, now.mean, now.variance, matrix, now.regimes)

    def predict(self, x: Inputs, margins_only: bool = False) -> Predictive:
        now = super().predict(x, True)
        self._set_rows(now, x)
        # A step changes no array in place, so a shallow copy keeps this date's matrices.
        own = now.errors, now.variance_part, self.p, copy.copy(self)
        return LowRank(now.mean, now.variance, None, *own, regimes=now.regimes)

    def _set_rows(self, now: Predictive, x: Inputs) -> None:
        """Find any rows that depend on the date's margins."""

    def _root(self, now: Predictive, matrix: np.ndarray) -> np.ndarray:
        factor = self.at(now, matrix).among(self._trading).factor()
        return factor * np.sqrt(diagonal(matrix))[..., None]

    def _further_errors(self, now: Predictive, w: np.ndarray) -> np.ndarray:
        """Give an error ξ for each row, as rows by draws by paths."""
        shape = (*w.shape[:-1], len(self.rows))
        if self._resampled:
            columns = self._rng.choice(np.flatnonzero(self._trading), shape)
            more = np.take_along_axis(w, columns, -1) * self._rng.choice([-1.0, 1.0], shape)
        else:
            more = now.errors.draw_more(self.p, self._rng, w, shape)
        return np.ascontiguousarray(more.T)

    def _correlated(self, now: Predictive, w: np.ndarray) -> np.ndarray:
        """Give vectors whose covariance is Q."""
        # With the paths adjacent in memory, NumPy's inner loops are long however few the series.
        y = (self._root(now, self.base) @ w.transpose(1, 2, 0)).transpose(2, 0, 1)
        for (weight, row), own in zip(self.rows, self._further_errors(now, w), strict=True):
            y += (np.sqrt(weight) * own.T)[..., None] * row
        return y

    def standardised(self, now: Predictive, w: np.ndarray) -> np.ndarray:
        """Give the standardised residuals that the errors `w` cause, and keep their scores."""
        y = self._correlated(now, w)
        self.scores = y / self.deviations
        copula = self._structure.copula
        return (
            self.scores
            if copula is None
            else self.at(now, self.base).mixed(copula.residuals(self.p, self.scores))
        )

    def observe(self, now: Predictive, returns: np.ndarray, x: Inputs) -> None:
        self.observe_margins(now, returns, x)
        panel = self._panel
        if not panel.memory:
            return
        y = cast(LowRank, now).source.scores * self._trading
        news = [(panel.a, y * self.deviations if panel.rescales_news else y)]
        if panel.g.any():
            news.append((panel.g, np.minimum(y, 0.0)))
        self.base = panel.intercept + panel.b[:, None, None] * self.base
        self.rows = [*((panel.b * weight, row) for weight, row in self.rows), *news]
        added = sum(weight[:, None] * row**2 for weight, row in news)
        self._own_squares = panel.b[:, None] * self._own_squares + added

    def mean_matrix(self, sizes: np.ndarray) -> np.ndarray:
        """Average over the paths the matrix S R S, where S is diagonal with the entries `sizes`."""
        factors = sizes / self.deviations
        total = self.base * _mean_outer(factors)
        for weight, row in self.rows:
            total += weight[:, None, None] * _mean_outer(row * factors)
        return total


class FactorStepper(LowRankStepper):
    """The same for a `Factored` part, whose Q is C + G G' on every step.

    The errors w give y₀ under the first step's Q, and f is drawn from the factors' distribution
    given y₀. Then y₀ + (G - G₀) f has the covariance Q. So w decides the factors on every step,
    which a bootstrap, common shocks and a sampler of the tails all rely on.
    """

    #: By draw: the first step's root of Q, its G, and the maps from w and from ξ to f.
    _first: tuple[np.ndarray, ...] = ()

    def _set_rows(self, now: Predictive, x: Inputs) -> None:
        part = cast(Factored, self._structure.correlation)
        rows = part.factors(self.p, self.states.correlation, {**x, VARIANCES: now.variance})
        self.rows = [(np.ones(len(self.base)), row) for row in rows]
        self._own_squares = sum(row**2 for row in rows)
        if not self._first:  # All the paths of a draw start alike.
            loadings = np.stack([row[0] for row in rows], axis=-1)
            root = self._root(now, self.base + loadings @ loadings.mT)
            own = np.nan_to_num(loadings * self._trading[:, None])
            known = linalg.solve_triangular(root, own, lower=True, check_finite=False).mT
            rest = NUMPY.square_root(np.eye(len(rows)) - np.nan_to_num(known @ known.mT))[0]
            self._first = root, loadings, known, rest

    def _correlated(self, now: Predictive, w: np.ndarray) -> np.ndarray:
        root, loadings, known, rest = self._first
        errors = w.transpose(1, 2, 0)
        factors = known @ errors + rest @ self._further_errors(now, w).swapaxes(0, 1)
        y = (root @ errors - loadings @ factors).transpose(2, 0, 1)
        for (_, row), own in zip(self.rows, factors.transpose(1, 2, 0), strict=True):
            y += own[..., None] * row
        return y

    def observe(self, now: Predictive, returns: np.ndarray, x: Inputs) -> None:
        self.observe_margins(now, returns, x)
        y = cast(LowRank, now).source.scores * self._trading
        state = self._panel.advance(
            self.states.correlation, y[None], self._trading[None], [now.variance]
        )
        self.states = self.states._replace(correlation=state)


def low_rank_stepper(structure: Structure, *options: Any) -> LowRankStepper:
    """Give the `LowRankStepper` that suits a model's correlation."""
    kind = FactorStepper if isinstance(structure.correlation, Factored) else LowRankStepper
    return kind(structure, *options)


@dataclass(frozen=True)
class LowRank(Predictive):
    """The distribution of a step, whose matrices the `source` holds."""

    source: LowRankStepper = field(repr=False)

    @property
    def laws(self) -> Errors:
        return self.source.at(self, self.source.base).laws

    def returns(self, w: np.ndarray) -> np.ndarray:
        return self.returns_at(self.source.standardised(self, w))

    def covariance_of_z(self) -> np.ndarray:
        raise ModelError(
            "With so many series, the paths hold no matrices beyond the first step, so those have "
            "no quantiles."
        )

    def averages(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        source = self.source
        deviations = np.sqrt(self.variance)
        mean = source.mean_matrix(np.ones_like(deviations))
        # The returns' correlation differs from the scores' by what it does at the paths' mean.
        scaled = source.at(self, mean).covariance_of_z()
        covariance = source.mean_matrix(deviations) + (scaled - mean) * _mean_outer(deviations)
        return scaled, unit_diagonal(scaled), covariance
