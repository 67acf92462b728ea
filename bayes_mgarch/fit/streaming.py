"""The filters of fits in stages. That of many series holds one date's matrices at a time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.fit.filters import COPULA_CORRELATION, MATRIX_DRAWS, Filter, Scored
from bayes_mgarch.fit.walk import (
    Centre,
    Date,
    first_states_apart,
    margins_by_date,
    with_correlations,
)
from bayes_mgarch.inference.staged.plan import STRETCH
from bayes_mgarch.inference.target_draws import (
    SharedTargets,
    with_errors_of_pairs,
    with_sampling_error,
)
from bayes_mgarch.limits import MANY_SERIES
from bayes_mgarch.model.filtered import States
from bayes_mgarch.model.low_rank import panel_of
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.simulation import Stepper
from bayes_mgarch.parts.arrays import NUMPY, Context, Values, pack, unit_diagonal
from bayes_mgarch.parts.errors.copula_moments import POLYNOMIALS, polynomials
from bayes_mgarch.parts.protocols import Factored

if TYPE_CHECKING:
    from bayes_mgarch.fit.state import FitState

#: The draws that have matrices hold about this many numbers in each, but are at least so many.
_NUMBERS = 1e7
_FEWEST_DRAWS = 40
_SCORED_DRAWS = 25
#: The most numbers in a path of matrices.
_MOST_NUMBERS = 200_000_000
#: Q takes in this many dates by one matrix product.
_DATES_AT_ONCE = 100


class ApartFilter(Filter):
    """The filter of a fit in stages, which finds its states without a graph of all the series."""

    def first_states(self, draws: Any = slice(None)) -> States:
        return first_states_apart(self._fit).map(lambda array: array[draws])

    def advanced_all(self, states: States, dates: range) -> States:
        fit = self._fit
        stepper = Stepper(fit.structure, fit.values, states)
        panel = panel_of(fit.structure, fit.values)
        present = fit.data.present
        copula = fit.structure.copula
        state = states.correlation
        block, variances = [], []
        for t, (returns, now) in zip(dates, margins_by_date(fit, stepper, dates), strict=True):
            if dates.stop - t <= panel.memory:
                block.append(now.unmixed((returns - now.mean) / np.sqrt(now.variance)))
                variances.append(now.variance)
            if len(block) == _DATES_AT_ONCE or (block and t == dates[-1]):
                # The scores of many dates take one call, which is far quicker than one for each.
                z = np.nan_to_num(block)
                y = z if copula is None else copula.scores(fit.values, z)
                marks = present[t + 1 - len(block) : t + 1]
                state = panel.advance(state, y * marks[:, None], marks, variances)
                block, variances = [], []
        return stepper.states._replace(correlation=state).shaped_like(states)


class StreamingFilter(ApartFilter):
    """Each series has its own paths. The draws share their targets, and a few get matrices."""

    @property
    def _targets(self) -> dict[str, np.ndarray]:
        assert self._fit.stages is not None
        return dict(self._fit.stages.targets)

    @property
    def _has_matrices(self) -> bool:
        return "corr" in self._fit.draws

    def shared_values(self) -> Context:
        fit = self._fit
        found = self._targets
        if self._has_matrices and (copula := fit.structure.copula) is not None:
            # The polynomials are costly and hardly vary, so those of the medians serve every draw.
            names = (copula.margins.names() | copula.names()) & fit.flat.keys()
            medians = {name: np.median(fit.flat[name], axis=0) for name in names}
            scale = {"scale": np.ones(fit.structure.n)}
            found[POLYNOMIALS] = polynomials(copula, Values(NUMPY, scale | medians))
        return found

    def paths(self, **extra: np.ndarray) -> Paths:
        raise ModelError(
            f"This needs a matrix for every date and draw, which a fit in stages to more than "
            f"{MANY_SERIES} series does not hold. Fit fewer series for it."
        )

    def with_matrices(self) -> "FitState":
        fit = self._fit
        if self._has_matrices:
            return fit
        few = fit.thinned(int(np.clip(_NUMBERS / fit.structure.n**2, _FEWEST_DRAWS, MATRIX_DRAWS)))
        matrices = SharedTargets(self._targets).stretched(few.flat[STRETCH])
        return few.with_draws(few.flat | matrices)

    @property
    def groups(self) -> list[list[int]]:
        return [[i] for i in range(self._fit.structure.n)]

    def pieces(self, most_draws: int) -> Iterator[tuple[list[int], "FitState"]]:
        few = self._fit.thinned(most_draws)
        return ((index, few.select(index)) for index in self.groups)

    def among(self, index: list[int]) -> "FitState":
        if len(index) > MANY_SERIES:
            n = self._fit.structure.n
            raise ModelError(f"This fit has {n} series. Name up to {MANY_SERIES} of them.")
        selected = self._fit.select(index)
        if len(index) > 1 and isinstance(self._fit.structure.correlation, Factored):
            selected.within = self._fit, index
        return selected

    def selected_targets(self, selected: "FitState", index: list[int]) -> dict[str, np.ndarray]:
        """Give the targets of a few series, with the whole sampling error of each pair."""
        n_draws = self._fit.n_draws
        names = self._fit.table.matrices if len(index) > 1 else ()
        found = {x: np.tile(self._targets[x][np.ix_(index, index)], (n_draws, 1, 1)) for x in names}
        if not found or n_draws == 1:
            return found
        given = selected.structure, selected.fitted_data, selected.context, selected.flat | found
        return with_sampling_error(*given, np.random.default_rng(0))

    def _central_dates(self) -> Iterator[Date]:
        return Centre(self._fit.representative).dates()

    def matrices(self, name: str, quantile: float | None) -> np.ndarray:
        fit = self._fit
        if quantile is not None and fit.n_draws > 1:
            raise ModelError(
                "With so many series, this is found at the posterior's centre, and has no "
                "quantiles. Those of correlation() and covariance() need a list of up to "
                f"{MANY_SERIES} series."
            )
        n_dates, n = fit.data.frame.shape
        if n_dates * n * n > _MOST_NUMBERS:
            raise ModelError(
                f"These matrices would take {8e-9 * n_dates * n * n:.1f} GB. Name some series, "
                "or take the next date's matrix from forecast(1)."
            )
        packed = np.empty((n * (n + 1) // 2, n_dates))
        for t, date in enumerate(self._central_dates()):
            matrix: Any = date.now.matrix if name == COPULA_CORRELATION else date.now.covariance()
            packed[:, t] = pack(matrix[0] if name == "covariance" else unit_diagonal(matrix[0]), n)
        return packed

    def mean_covariances(self) -> Iterator[np.ndarray]:
        return (date.now.covariance()[0] for date in self._central_dates())

    def white_errors(self, kept: np.ndarray, dates: np.ndarray) -> np.ndarray:
        walk = zip(self._central_dates(), dates, strict=True)
        return np.array([date.among(kept).white()[0] for date, is_wanted in walk if is_wanted])

    def log_likelihoods(self) -> np.ndarray | None:
        if self._fit.n_draws > 1:
            return None
        return np.concatenate([block.log_density for block in self.scored(0)]).T

    def scored(self, first: int) -> Iterator[Scored]:
        fit = self._fit.representative.thinned(_SCORED_DRAWS)
        states = fit.filter.advanced_all(first_states_apart(fit), range(first))
        stepper = Stepper(fit.structure, fit.values, states)
        margins = margins_by_date(fit, stepper, range(first, len(fit.data.frame)))
        dates = with_correlations(fit.structure, fit.values, states.correlation, margins)
        for t, date in enumerate(dates, first):
            log_density = date.log_margins() + date.log_dependence()
            yield Scored(slice(t, t + 1), date.now.select(None), log_density[None])

    def path_counts(self, horizon: int) -> tuple[int, int]:
        size = horizon * self._fit.structure.n
        count = int(min(np.clip(2e7 / size, 10_000, 100_000), max(1e8 / size, 200)))
        return count, min(count, 2000)

    def numbers_per_path(self, horizon: int) -> int:
        return (horizon + 10) * self._fit.structure.n

    def has_low_rank(self, horizon: int, for_returns: bool) -> bool:
        return True

    def for_bands(self, states: States) -> States:
        counts = self._fit.fitted_data.present.sum(axis=0)
        q = with_errors_of_pairs(states.correlation[0], counts, np.random.default_rng(0))
        return states._replace(correlation=(q, *states.correlation[1:]))
