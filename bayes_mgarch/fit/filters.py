"""How a fit runs its draws through the dates: with every matrix held, or with one at a time.

`FitState.filter` chooses once, and all that is built on a fit goes through this interface.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from bayes_mgarch.fit.averages import summarise
from bayes_mgarch.kernels.cholesky import colour, whiten_among
from bayes_mgarch.limits import FEW_SERIES
from bayes_mgarch.model.filtered import Filtered, States
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.placeholders import input_paths
from bayes_mgarch.model.predictive import Predictive, packed_covariance, predictive
from bayes_mgarch.model.replay import advance
from bayes_mgarch.model.simulation import Stepper
from bayes_mgarch.parts.arrays import NUMPY, Context, Values, packed_index
from bayes_mgarch.parts.sample import VARIANCE

if TYPE_CHECKING:
    from bayes_mgarch.fit.state import FitState

COPULA_CORRELATION = "copula_correlation"
#: Where matrices are costly, this many draws stand for the rest.
MATRIX_DRAWS = 200
#: Later dates are scored on this many draws. The error of their mean is about a twentieth of the
#: posterior's standard deviation.
_SCORED_DRAWS = 500
#: Dates are scored in blocks whose matrices hold about this many numbers, which bounds the memory.
_SCORED_NUMBERS = 2_000_000
#: One run of the kernels through all the dates serves this many of those blocks.
_BLOCKS_AT_ONCE = 12
#: The numbers in one block of draws' states, few enough to stay in the processor's cache.
_BLOCK = 60_000
#: The same where the variances come from the kernels, whose paths must then fit in memory.
_FILTERED_BLOCK = 10_000_000

#: Up to this many dates are quicker to step through than to filter with the kernels.
_FEW_DATES = 20


class Scored(NamedTuple):
    """The distribution of some dates, and their returns' log density, as dates by draws."""

    span: slice
    now: Predictive
    log_density: np.ndarray


@dataclass(frozen=True)
class _CorrelationOn:
    """The query of a date's matrix, or of the states of its factors if it has any."""

    date: int

    def __call__(self, x: Filtered) -> list[Any]:
        return [path[:, self.date] for path in x.factor_states or [cast(Any, x.matrix)]]


class Filter:
    """The filter that holds a path of matrices for each draw in turn, through the kernels."""

    def __init__(self, fit: "FitState") -> None:
        self._fit = fit

    def shared_values(self) -> Context:
        """Give what the draws have in common, besides the statistics of the data."""
        return {}

    def paths(self, **extra: np.ndarray) -> Paths:
        """Give the paths of every draw, with any `extra` values by draw."""
        fit = self._fit
        coefficients = {name: fit.flat[name] for name in fit.table.coefficients} | extra
        return Paths(fit.structure, fit.data, coefficients, fit.context, fit.n_fitted)

    def with_matrices(self) -> "FitState":
        """Give the draws from which forecasts start. Each has its own targets."""
        return self._fit.thinned(MATRIX_DRAWS) if self._fit.has_digest else self._fit

    @property
    def groups(self) -> list[list[int]]:
        """The positions of the series that are filtered together."""
        return [list(range(self._fit.structure.n))]

    def pieces(self, most_draws: int) -> Iterator[tuple[list[int], "FitState"]]:
        """Yield each of the `groups` with a fit that has its paths. Many have fewer draws."""
        yield self.groups[0], self._fit

    def among(self, index: list[int]) -> "FitState":
        """Give a fit that has the paths of these series."""
        return self._fit

    def selected_targets(self, selected: "FitState", index: list[int]) -> dict[str, np.ndarray]:
        """Give any targets, by draw, that a `selected` fit to some series could not cut out."""
        return {}

    def matrices(self, name: str, quantile: float | None) -> np.ndarray:
        """Give the packed path of the covariance, the correlation, or `COPULA_CORRELATION`."""
        fit = self._fit
        if name == COPULA_CORRELATION:
            identity = np.eye(fit.structure.n)
            return summarise(fit.paths, lambda x: colour(x.matrix, identity), quantile)
        normalised = name == "correlation"
        return summarise(
            fit.covariance_paths,
            lambda x: packed_covariance(fit.structure, x, normalised),
            quantile,
        )

    def hedge_ratios(self, asset: int, hedge: int, quantile: float | None) -> np.ndarray:
        """Give the path of two series' covariance over the variance of the second."""
        structure = self._fit.structure
        index = packed_index(structure.n)

        def ratio(filtered: Filtered) -> Any:
            packed = packed_covariance(structure, filtered, False)
            return packed[index[asset, hedge]] / packed[index[hedge, hedge]]

        return summarise(self._fit.covariance_paths, ratio, quantile)

    def mean_covariances(self) -> Iterator[np.ndarray]:
        """Yield each date's covariance matrix, averaged over the draws."""
        packed = self._fit.thinned(MATRIX_DRAWS).filter.matrices("covariance", None)
        index = packed_index(self._fit.structure.n)
        return (date[index] for date in packed.T)

    def white_errors(self, kept: np.ndarray, dates: np.ndarray) -> np.ndarray:
        """Give the uncorrelated errors of the marked dates, as if only the `kept` series traded."""
        fit = self._fit
        if kept.all():
            return summarise(fit.paths, lambda filtered: filtered.white, None).T[dates]
        marks = (fit.data.present & kept).T.astype(float)
        white = summarise(
            fit.paths, lambda x: whiten_among(x.matrix, x.scores * marks, marks)[0], None
        )
        return white.T[dates]

    def log_likelihoods(self) -> np.ndarray | None:
        """Give the log density of the returns as draws by dates, unless that is too costly."""
        return self._fit.paths.all(lambda filtered: [filtered.of_returns])[0]

    def scored(self, first: int) -> Iterator[Scored]:
        """Yield the dates from `first` on, in blocks, under some of the draws."""
        fit = self._fit.representative.thinned(_SCORED_DRAWS)
        rows = fit.data.frame.to_numpy()
        n_dates, n = rows.shape
        width = max(_SCORED_NUMBERS // (fit.n_draws * n * max(n, 24)), 1)
        for start in range(first, n_dates, width * _BLOCKS_AT_ONCE):
            dates = slice(start, start + width * _BLOCKS_AT_ONCE)

            def query(x: Filtered, dates: slice = dates) -> list:
                paths = x.of_returns, x.residual, x.variance, x.matrix, x.regimes
                return [path[..., dates] for path in paths if path is not None]

            found = [np.moveaxis(path, -1, 0) for path in fit.paths.all(query)]
            for k in range(0, len(found[0]), width):
                log_density, residual, variance, *rest = (x[k : k + width] for x in found)
                span = slice(start + k, start + k + len(residual))
                regimes = rest.pop() if fit.structure.has_regimes else None
                matrix = rest[0][..., packed_index(n)] if rest else None
                mean = np.nan_to_num(rows[span, None]) - residual
                now = predictive(fit.structure, fit.values, mean, variance, matrix, regimes)
                yield Scored(span, now, log_density)

    def path_counts(self, horizon: int) -> tuple[int, int]:
        """Choose the number of a forecast's paths for figures of the tails, and for moments.

        They are as many as take a second or two and fit in memory.
        """
        n = self._fit.structure.n
        tails = min(int(np.clip(2e7 / (horizon * n**2), 10_000, 200_000)), 20_000_000 // n**2)
        return tails, tails if n == 1 else min(tails, max(tails // 5, 10_000))

    def numbers_per_path(self, horizon: int) -> int:
        """Count the numbers that each simulated path holds."""
        return 10 * self._fit.structure.n**2

    def has_low_rank(self, horizon: int, for_returns: bool) -> bool:
        """Say whether paths are simulated without a matrix for each.

        Here they are where that is exact and quicker, if they are only `for_returns` whose errors
        are not resampled.
        """
        structure = self._fit.structure
        exact = for_returns and structure.why_not_separable is None and structure.errors.spherical
        return exact and structure.n > FEW_SERIES and horizon <= 2 * structure.n

    def for_bands(self, states: States) -> States:
        """Give a forecast's first states with all their uncertainty, for figures by draw."""
        return states

    def first_states(self, draws: Any = slice(None)) -> States:
        """Give the states of these draws on the first date."""
        paths = self._fit.paths
        return paths.graph.starts.filled_with(paths.all(lambda x: x.starts.arrays(), draws))

    def last_states(self) -> States:
        """Give the states of every draw on the first date that the fit has not seen."""
        fit = self._fit
        n_done, states = fit.reached or (0, self.first_states())
        n_dates = len(fit.data.frame)
        if n_done < n_dates:
            states = self.advanced_all(states, range(n_done, n_dates))
            fit.reached = n_dates, states
        return states

    def advanced_all(self, states: States, dates: range) -> States:
        """Run every draw from its `states` through these dates."""
        fit = self._fit
        count = 1 + sum(array.size for array in states.arrays()) // _BLOCK
        if fit.structure.variance.long_window:
            count = 1 + fit.n_draws * fit.data.frame.size // _FILTERED_BLOCK
        blocks = np.array_split(np.arange(fit.n_draws), min(fit.n_draws, count))
        ends = [self.advanced(x, states.map(itemgetter(x)), dates).arrays() for x in blocks]
        return states.filled_with(map(np.concatenate, zip(*ends, strict=True)))

    def advanced(self, draws: np.ndarray, states: States, dates: range) -> States:
        """Run some draws from their `states` through these dates.

        Scores and the news of gaps are slow on NumPy arrays. So the correlation skips all but the
        last dates, and takes the last one's matrix from the kernels.
        """
        fit = self._fit
        structure = fit.structure
        # With the draws adjacent in memory, NumPy's inner loops are long however few the series.
        p = Values(NUMPY, {name: np.array(x, order="F") for name, x in fit.take(draws).items()})
        before = states.map(np.asfortranarray)
        stepper = Stepper(structure, p, before)
        inputs = input_paths(structure, fit.data, fit.n_fitted)
        rows = fit.data.frame.to_numpy()
        if structure.variance.long_window and len(dates) > _FEW_DATES:
            paths = fit.paths.all(lambda filtered: [filtered.variance], draws)[0]
            inputs[VARIANCE] = np.moveaxis(paths, -1, 0)
        needed = structure.correlation_memory
        skipped = 0 if needed is None or len(dates) <= needed + _FEW_DATES else len(dates) - needed
        advance(stepper, rows, inputs, dates[:skipped], margins_only=True)
        advance(stepper, rows, inputs, dates[skipped:-1])
        if skipped and needed:
            first, *rest = stepper.states.correlation
            found = fit.paths.all(_CorrelationOn(dates[-1]), draws)
            state = (
                (first, *found)
                if fit.paths.graph.factor_states
                else (found[0][:, packed_index(structure.n)], *rest)
            )
            stepper.states = stepper.states._replace(correlation=state)
        advance(stepper, rows, inputs, dates[skipped:][-1:])
        return stepper.states.shaped_like(before)
