"""Walk through the dates of a fit to many series, with one date's matrices at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy import linalg

from bayes_mgarch.graph.predictive import Predictive, predictive
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.wide import panel_of
from bayes_mgarch.parts.arrays import NUMPY, Values, diagonal
from bayes_mgarch.results.state import FitState
from bayes_mgarch.results.wide import WideState

#: The central path averages the margins over this many draws.
_DRAWS = 50


@dataclass(frozen=True)
class Date:
    """A date's distribution by draw, with its residuals `z` and their `scores`, 0 in the gaps."""

    structure: Structure
    now: Predictive
    z: np.ndarray
    scores: np.ndarray
    present: np.ndarray

    @cached_property
    def _factor(self) -> np.ndarray:
        return self.now.among(self.present).factor()

    def white(self) -> np.ndarray:
        """Give the uncorrelated errors."""
        pairs = zip(self._factor, self.scores, strict=True)
        return np.array([linalg.solve_triangular(root, y, lower=True) for root, y in pairs])

    def among(self, kept: np.ndarray) -> "Date":
        """Give the date as if only these series could trade."""
        return replace(self, scores=self.scores * kept, present=self.present & kept)

    def log_density(self) -> np.ndarray:
        """Give each draw's joint log density of the returns."""
        present = self.present
        p = self.now.p
        terms = -np.log(self.now.variance) / 2 - np.log(diagonal(self._factor))
        law = self.now.laws
        if (copula := self.structure.copula) is not None:
            terms += law.log_pdf(p, self.z)
            law = copula.law
            p = copula.law_values(p)
            terms -= law.log_pdf(p, self.scores)
        total = terms[:, present].sum(axis=1)
        size = int(present.sum())
        dims = law.dims(self.structure.layout)
        for k, w in enumerate(self.white()[:, present]):
            own = {name: p[name][k][present] if axes else p[name][k] for name, axes in dims.items()}
            one = Values(NUMPY, {"scale": np.ones(size), **own})
            total[k] += law.log_density(one, w[:, None], size)[0]
        return total


def by_date(fit: WideState, first: int = 0) -> Iterator[Date]:
    """Yield each date from `first` on, under every draw."""
    return _walk(fit, first, False)


def at_centre(fit: FitState) -> Iterator[Date]:
    """Yield each date as one draw: the margins' mean paths, with the other parameters' means."""
    return _walk(cast(WideState, fit.representative).thinned(_DRAWS), 0, True)


def _walk(fit: WideState, first: int, central: bool) -> Iterator[Date]:
    def reduced(values: np.ndarray) -> np.ndarray:
        return values.mean(axis=0, keepdims=True) if central else values

    structure = fit.structure
    draws = {name: reduced(x) for name, x in fit.flat.items()}
    p = structure.with_constants(Values(NUMPY, fit.context | draws))
    panel = panel_of(structure, p)
    states = fit.states_on(first)
    q = reduced(states.correlation[0])
    rows = fit.data.frame.to_numpy()
    for t, margins, _ in fit.margins(states, range(first, len(rows))):
        regimes = None if margins.regimes is None else reduced(margins.regimes)
        now = predictive(structure, p, reduced(margins.mean), reduced(margins.variance), q, regimes)
        z = (rows[t] - now.mean) / np.sqrt(now.variance)
        present = ~np.isnan(rows[t])
        scores = fit.scores(p, now.unmixed(z))
        yield Date(structure, now, np.nan_to_num(z), scores, present)
        q = panel.advance(q, scores[None], present[None])
