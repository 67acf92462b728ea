"""Walk through the dates of a model whose margins stand apart, with one date's Q at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import linalg

from bayes_mgarch.model.filtered import States
from bayes_mgarch.model.low_rank import panel_of
from bayes_mgarch.model.placeholders import input_paths
from bayes_mgarch.model.predictive import Predictive, predictive
from bayes_mgarch.model.replay import replay
from bayes_mgarch.model.simulation import Stepper
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import NUMPY, Values, diagonal
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.sample import PRESENT, VARIANCES, State

if TYPE_CHECKING:
    from bayes_mgarch.fit.state import FitState

#: The centre averages the margins over this many draws.
_DRAWS = 50


@dataclass(frozen=True)
class Date:
    """A date's distribution by draw, with its `returns` and their `scores`, 0 in the gaps."""

    structure: Structure
    now: Predictive
    returns: np.ndarray
    scores: np.ndarray
    present: np.ndarray

    @classmethod
    def of(cls, structure: Structure, now: Predictive, returns: np.ndarray) -> Self:
        """Give the date of returns that are NaN in the gaps."""
        return cls(structure, now, np.nan_to_num(returns), now.scores(returns), ~np.isnan(returns))

    @cached_property
    def _factor(self) -> np.ndarray:
        return self.now.among(self.present).factor()

    def white(self) -> np.ndarray:
        """Give the uncorrelated errors."""
        pairs = zip(self._factor, self.scores, strict=True)
        return np.array([linalg.solve_triangular(root, y, lower=True) for root, y in pairs])

    def among(self, kept: np.ndarray) -> Self:
        """Give the date as if only these series could trade."""
        return replace(self, scores=self.scores * kept, present=self.present & kept)

    def log_margins(self) -> np.ndarray:
        """Give each draw's log density of the returns, if they were independent."""
        now = self.now
        z = (self.returns - now.mean) / np.sqrt(now.variance)
        return (now.laws.log_pdf(now.p, z) - np.log(now.variance) / 2)[:, self.present].sum(axis=1)

    def log_dependence(self) -> np.ndarray:
        """Give what the dependence among the series adds to `log_margins`."""
        present = self.present
        law, p = self.structure.joint_law(self.now.p)
        alone = law.log_pdf(p, self.scores) + np.log(diagonal(self._factor))
        total = -alone[:, present].sum(axis=1)
        size = int(present.sum())
        dims = law.dims(self.structure.layout)
        for k, w in enumerate(self.white()[:, present]):
            own = {name: p[name][k][present] if axes else p[name][k] for name, axes in dims.items()}
            one = Values(NUMPY, {"scale": np.ones(size), **own})
            total[k] += law.log_density(one, w[:, None], size)[0]
        return total


def first_states_apart(fit: "FitState") -> States:
    """Give every draw's first states, from each series' own paths."""
    structure = fit.structure
    own = [fit.select([i]).filter.first_states() for i in range(structure.n)]
    mean = structure.mean.side_by_side(NUMPY, [states.mean for states in own])
    variance = structure.variance.side_by_side(NUMPY, [states.variance for states in own])
    return States(mean, variance, _first_correlation(structure, fit.values, fit.n_draws))


def _first_correlation(structure: Structure, p: Values, n_draws: int) -> State:
    assert structure.correlation is not None
    corr = np.broadcast_to(p["corr"], (n_draws, structure.n, structure.n))
    return structure.correlation.begin(Values(NUMPY, {**p, "corr": corr}))


def margins_by_date(
    fit: "FitState", stepper: Stepper, dates: range
) -> Iterator[tuple[np.ndarray, Predictive]]:
    """Yield each date's returns, and its margins under every draw. The stepper's Q stays."""
    inputs = input_paths(fit.structure, fit.data, fit.n_fitted)
    rows = fit.data.frame.to_numpy()
    for t, _, now in replay(stepper, rows, inputs, dates, margins_only=True):
        yield rows[t], now.broadcast_to((fit.n_draws, fit.structure.n))


def with_correlations(
    structure: Structure, p: Values, state: State, margins: Iterator[tuple[np.ndarray, Predictive]]
) -> Iterator[Date]:
    """Yield each date of the `margins` with its Q, which starts from this `state`."""
    panel = panel_of(structure, p)
    assert structure.correlation is not None
    for returns, now in margins:
        present = ~np.isnan(returns)
        x = {VARIANCES: now.variance} | ({} if present.all() else {PRESENT: present})
        matrix = structure.correlation.current(p, state, x)
        date = Date.of(structure, replace(now, matrix=matrix), returns)
        yield date
        state = panel.advance(state, date.scores[None], present[None], [now.variance])


class Centre:
    """A fit as one draw: the margins' mean paths, with the means of the other parameters.

    Attributes
    ----------
    p : Values
        Those means, with an axis for the one draw.
    """

    def __init__(self, fit: "FitState") -> None:
        structure = fit.structure
        self._structure = structure
        self._rows = fit.data.frame.to_numpy()
        means = {name: x.mean(axis=0, keepdims=True) for name, x in fit.flat.items()}
        shared = {name: x[None] for name, x in fit.context.items() if name in fit.table.matrices}
        self.p = structure.with_constants(Values(NUMPY, fit.context | shared | means))
        few = fit.thinned(_DRAWS)
        stepper = Stepper(structure, few.values, first_states_apart(few))
        self._moments = [
            [
                None if x is None else x.mean(axis=0)[None]
                for x in (now.mean, now.variance, now.regimes)
            ]
            for _, now in margins_by_date(few, stepper, range(len(self._rows)))
        ]

    def _margins(self) -> Iterator[tuple[np.ndarray, Predictive]]:
        for returns, (mean, variance, regimes) in zip(self._rows, self._moments, strict=True):
            assert mean is not None
            assert variance is not None
            yield returns, predictive(self._structure, self.p, mean, variance, None, regimes)

    def dates(self) -> Iterator[Date]:
        """Yield every date."""
        first = _first_correlation(self._structure, self.p, 1)
        return with_correlations(self._structure, self.p, first, self._margins())

    def variances(self) -> np.ndarray:
        """Give the variances, as series by dates."""
        return np.transpose([now.variance[0] for _, now in self._margins()])

    def residuals(self) -> np.ndarray:
        """Give the standardised residuals, or a copula's normal scores, as series by dates."""
        rows = []
        for returns, now in self._margins():
            z = np.nan_to_num((returns - now.mean) / np.sqrt(now.variance))
            if self._structure.copula is not None:
                z = Normal().at_surprisal(self.p, now.laws.surprisal(self.p, z))
            rows.append(np.where(np.isnan(returns), np.nan, z[0]))
        return np.transpose(rows)
