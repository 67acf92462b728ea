"""A few draws of a fit to many series, each with its own matrices, run on NumPy arrays."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from bayes_mgarch.graph.marginwise import Marginwise
from bayes_mgarch.graph.placeholders import input_paths, on_date
from bayes_mgarch.graph.predictive import Predictive
from bayes_mgarch.graph.process import States
from bayes_mgarch.graph.wide import panel_of
from bayes_mgarch.parts.arrays import NUMPY, Context, Values
from bayes_mgarch.parts.errors.copula_moments import POLYNOMIALS, polynomials
from bayes_mgarch.results.state import FitState

#: Q takes in this many dates by one matrix product.
_DATES_AT_ONCE = 100


class WideState(FitState):
    """The draws that stand for a fit to many series wherever a matrix is needed."""

    @property
    def wide(self) -> bool:
        return True

    @cached_property
    def context(self) -> Context:
        """The usual context and, under a copula, the polynomials of the median parameters."""
        found = self.structure.context(self.fitted_data)
        if (copula := self.structure.copula) is not None:
            names = (copula.margins.names() | copula.names()) & self.flat.keys()
            medians = {name: np.median(self.flat[name], axis=0) for name in names}
            found[POLYNOMIALS] = polynomials(copula, Values(NUMPY, found | medians))
        return found

    @cached_property
    def _starts(self) -> States:
        own = [self.select([i]).first_states() for i in range(self.structure.n)]
        mean = self.structure.mean.side_by_side(NUMPY, [states.mean for states in own])
        variance = self.structure.variance.side_by_side(NUMPY, [x.variance for x in own])
        return States(mean, variance, (self.flat["corr"],))

    def first_states(self, draws: Any = slice(None)) -> States:
        return self._starts.map(lambda array: array[draws])

    def margins(self, states: States, dates: range) -> Iterator[tuple[int, Predictive, States]]:
        """Yield each date, its margins' moments and their states after it. Q stays as it is."""
        process = Marginwise(self.structure)
        inputs = input_paths(self.structure, self.data, self.n_fitted)
        rows = self.data.frame.to_numpy()
        shape = self.n_draws, self.structure.n
        for t in dates:
            x = on_date(inputs, t)
            with np.errstate(all="ignore"):
                now = process.predict(self.values, states, x).broadcast_to(shape)
                returns = np.broadcast_to(rows[t], shape)
                states = process.update_margins(self.values, states, now, returns, x)
            yield t, now, states

    def scores(self, p: Values, z: np.ndarray) -> np.ndarray:
        """Give what the correlation observes of residuals that are NaN in the gaps: 0 there."""
        copula = self.structure.copula
        y = z if copula is None else copula.scores(p, np.nan_to_num(z))
        return np.where(np.isnan(z), 0.0, y)

    def states_on(self, stop: int) -> States:
        """Give the states of every draw on the date at this position."""
        reached = self.reached if self.reached and self.reached[0] <= stop else None
        n_done, states = reached or (0, self._starts)
        if n_done == stop:
            return states
        panel = panel_of(self.structure, self.values)
        rows = self.data.frame.to_numpy()
        q = states.correlation[0]
        block = []
        for t, now, after in self.margins(states, range(n_done, stop)):
            if stop - t <= panel.memory:
                block.append(now.unmixed((rows[t] - now.mean) / np.sqrt(now.variance)))
            if len(block) == _DATES_AT_ONCE or (block and t == stop - 1):
                z = np.array(block)
                q = panel.advance(q, self.scores(self.values, z), ~np.isnan(z[:, 0]))
                block = []
            states = after
        return states._replace(correlation=(q,)).shaped_like(self._starts)

    def last_states(self) -> States:
        n_dates = len(self.data.frame)
        self.reached = n_dates, self.states_on(n_dates)
        return self.reached[1]
