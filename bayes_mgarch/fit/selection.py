"""The correlations of a few series of a large fit, where a factor of all the series drives them."""

from typing import TYPE_CHECKING, cast

import numpy as np

from bayes_mgarch.fit.filters import COPULA_CORRELATION, Filter
from bayes_mgarch.fit.quantiles import over_draws
from bayes_mgarch.fit.walk import first_states_apart, margins_by_date
from bayes_mgarch.model.low_rank import panel_of
from bayes_mgarch.model.predictive import predictive
from bayes_mgarch.model.simulation import Stepper
from bayes_mgarch.parts.arrays import outer, pack, packed_index, unit_diagonal
from bayes_mgarch.parts.protocols import Factored
from bayes_mgarch.parts.sample import PRESENT, VARIANCES

if TYPE_CHECKING:
    from bayes_mgarch.fit.state import FitState

#: The draws' paths hold about this many numbers, within these numbers of draws.
_NUMBERS = 30_000_000
_FEWEST_DRAWS, _MOST_DRAWS = 40, 100


def _by_draw(whole: "FitState", index: list[int], name: str) -> np.ndarray:
    """Give the packed matrices of these series, as entries by their own dates by draws."""
    n_dates = len(whole.data.frame)
    most = int(np.clip(2 * _NUMBERS / (n_dates * len(index) ** 2), _FEWEST_DRAWS, _MOST_DRAWS))
    fit = whole.representative.thinned(most)
    selected = fit.select(index)
    part = cast(Factored, fit.structure.correlation)
    panel = panel_of(fit.structure, fit.values)
    states = first_states_apart(fit)
    state = (fit.filter.for_bands(states) if fit.n_draws > 1 else states).correlation
    base = state[0][:, index][:, :, index]
    found = []
    stepper = Stepper(fit.structure, fit.values, states)
    for returns, now in margins_by_date(fit, stepper, range(n_dates)):
        present = ~np.isnan(returns)
        if present[index].any():
            x = {VARIANCES: now.variance} | ({} if present.all() else {PRESENT: present})
            matrix = sum((outer(row[:, index]) for row in part.factors(fit.values, state, x)), base)
            if name != COPULA_CORRELATION:
                moments = now.mean[:, index], now.variance[:, index], matrix
                matrix = predictive(selected.structure, selected.values, *moments).covariance()
            found.append(
                pack(matrix if name == "covariance" else unit_diagonal(matrix), len(index))
            )
        state = panel.advance(state, now.scores(returns)[None], present[None], [now.variance])
    return np.moveaxis(np.array(found), -1, 0)


class SelectedFilter(Filter):
    """The filter of those series. Their margins are their own, and their matrices the whole's."""

    def _matrices_by_draw(self, name: str) -> np.ndarray:
        assert self._fit.within is not None
        whole, index = self._fit.within
        kept = whole.selected_matrices
        if (name, *index) not in kept:  # A band's edges are asked for one after the other.
            kept.clear()
            kept[name, *index] = _by_draw(whole, index, name)
        return kept[name, *index]

    def matrices(self, name: str, quantile: float | None) -> np.ndarray:
        return over_draws(self._matrices_by_draw(name), -1, quantile)

    def hedge_ratios(self, asset: int, hedge: int, quantile: float | None) -> np.ndarray:
        packed = self._matrices_by_draw("covariance")
        index = packed_index(self._fit.structure.n)
        return over_draws(packed[index[asset, hedge]] / packed[index[hedge, hedge]], -1, quantile)
