"""Simulate many series without a matrix for each path.

After k steps, a path's Q is B + Σ r r', where B is common to the paths of a draw and the rows r are
the path's own news, with their weights. So with L the Cholesky factor of B, L w + Σ ξ r has
the covariance Q, if w and the ξ are uncorrelated errors. If the errors are spherical, it has the
model's distribution too. A `Factored` part has that form by itself, once B is scaled by path.
"""

import copy
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.model.predictive import Predictive, predictive
from bayes_mgarch.model.simulation import Stepper
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import Values, diagonal, unit_diagonal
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
        self._panel = panel_of(structure, p)
        self._trading = trading
        self._rng = rng
        self._resampled = resampled
        #: B by draw, which the first prediction sets, and its scales by path.
        self.base = np.zeros(0)
        self.scales: Any = 1.0
        #: Each row r as paths by draws by series, with its weight by draw.
        self.rows: list[tuple[np.ndarray, np.ndarray]] = []
        self._own_squares: Any = 0.0
        self.scores = np.zeros(0)

    @property
    def deviations(self) -> np.ndarray:
        """The roots of the diagonal of each path's Q."""
        return np.sqrt(diagonal(self.base) * self.scales**2 + self._own_squares)

    def at(self, now: Predictive, matrix: np.ndarray) -> Predictive:
        """Give the ordinary distribution that has one matrix for each draw."""
        return predictive(self._structure, self.p, now.mean, now.variance, matrix, now.regimes)

    def predict(self, x: Inputs, margins_only: bool = False) -> Predictive:
        now = super().predict(x, True)
        part = self._structure.correlation
        assert part is not None
        state = self.states.correlation
        if not self.base.size:  # All the paths of a draw start alike.
            first = {**x, VARIANCES: now.variance[0]}
            self.base = part.current(self.p, tuple(array[0] for array in state), first)
        elif isinstance(part, Factored):
            self.base = state[0][0]
            self.scales, rows = part.factors(self.p, state, {**x, VARIANCES: now.variance})
            self.rows = [(np.ones(len(self.base)), row) for row in rows]
            self._own_squares = sum(row**2 for row in rows)
        # A step changes no array in place, so a shallow copy keeps this date's matrices.
        own = now.errors, now.variance_part, self.p, copy.copy(self)
        return LowRank(now.mean, now.variance, None, *own, regimes=now.regimes)

    def standardised(self, now: Predictive, w: np.ndarray) -> np.ndarray:
        """Give the standardised residuals that the errors `w` cause, and keep their scores."""
        factor = self.at(now, self.base).among(self._trading).factor()
        # With the paths adjacent in memory, NumPy's inner loops are long however few the series.
        y = (factor * np.sqrt(diagonal(self.base))[..., None]) @ w.transpose(1, 2, 0)
        y = y.transpose(2, 0, 1)
        y *= self.scales
        shape = (*w.shape[:-1], len(self.rows))
        if self._resampled:
            columns = self._rng.choice(np.flatnonzero(self._trading), shape)
            more = np.take_along_axis(w, columns, -1) * self._rng.choice([-1.0, 1.0], shape)
        else:
            more = now.errors.draw_more(self.p, self._rng, w, shape)
        by_row = np.ascontiguousarray(more.T)
        for (weight, row), own in zip(self.rows, by_row, strict=True):
            y += (np.sqrt(weight) * own.T)[..., None] * row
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
        if isinstance(panel, FactorPanel):
            state = panel.advance(self.states.correlation, y[None], self._trading[None])
            self.states = self.states._replace(correlation=state)
            return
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
        total = self.base * _mean_outer(factors * self.scales)
        for weight, row in self.rows:
            total += weight[:, None, None] * _mean_outer(row * factors)
        return total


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
