"""The state of a fit, which every analysis takes. A point estimate is a fit with one draw."""

import copy
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from operator import itemgetter
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from bayes_mgarch.data import calendar
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, listed
from bayes_mgarch.graph.margins import parts_on
from bayes_mgarch.graph.placeholders import input_paths
from bayes_mgarch.graph.process import States
from bayes_mgarch.graph.simulation import Stepper
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.table import Table
from bayes_mgarch.inference.filtering import Filter
from bayes_mgarch.parts.arrays import NUMPY, Context, Values, packed_index
from bayes_mgarch.parts.errors.copula_moments import POLYNOMIALS, polynomials
from bayes_mgarch.parts.parameters import MATRIX, Derived
from bayes_mgarch.parts.protocols import targeted
from bayes_mgarch.parts.sample import VARIANCE
from bayes_mgarch.results.replay import FEW_DATES, advance
from bayes_mgarch.spec import ModelSpec, label

#: The numbers in one block of draws' states, few enough to stay in the processor's cache.
_BLOCK = 60_000
#: The same where the variances come from the kernels, whose paths must then fit in memory.
_FILTERED_BLOCK = 10_000_000

#: By name, the dimensions, the joined draws and the listed entries of each row group of a summary.
type Reported = dict[str, tuple[tuple[str, ...], np.ndarray, np.ndarray]]


def evenly(n_draws: int, most: int) -> np.ndarray:
    """Choose up to `most` draws, evenly spaced."""
    return np.linspace(0, n_draws - 1, min(n_draws, most)).round().astype(int)


class FitState:
    """A model, the returns that it has seen, and draws of its parameters.

    All else is computed from these when it is first needed. A copy or a pickle holds only these.

    Attributes
    ----------
    spec : ModelSpec
        The model.
    data : Returns
        The returns, with any regressors.
    draws : dict of numpy.ndarray
        Each entry of the table, with chain and draw as its first axes.
    n_fitted : int
        The number of dates from which the draws were estimated. Later ones came through `update`.
    corrected : bool
        Whether `update` has changed values on those dates, which the draws have not learnt of.
    """

    #: Whether the draws are of the parameters that the priors are on, or of the textbook's.
    bayesian = False
    corrected = False

    def __init__(
        self,
        spec: ModelSpec,
        data: Returns,
        draws: Mapping[str, np.ndarray],
        n_fitted: int | None = None,
    ) -> None:
        self.spec = spec
        self.data = data
        self.draws = dict(draws)
        self.n_fitted = n_fitted or len(data.frame)
        #: The series that were given but could not be fitted, each with the reason.
        self.left_out: Mapping[Hashable, str] = {}
        #: How many dates the draws have been run through, and their states after those.
        self.reached: tuple[int, States] | None = None

    def __getstate__(self) -> dict[str, Any]:
        cached = {
            name
            for kind in type(self).mro()
            for name, member in vars(kind).items()
            if isinstance(member, cached_property)
        }
        kept = {name: value for name, value in vars(self).items() if name not in cached}
        return kept | {"reached": None}

    def extended(self, data: Returns) -> Self:
        """Give the same draws on returns that continue these, so that a new date costs one step."""
        longer = copy.copy(self)
        longer.data = data
        # The first gap may change the layout of the states.
        longer.reached = self.reached if data.has_gaps == self.data.has_gaps else None
        return longer

    def thinned(self, most: int) -> Self:
        """Give up to `most` evenly spaced draws. The chains are joined, so they suit only paths."""
        if self.n_draws <= most:
            return self
        kept = evenly(self.n_draws, most)
        fewer = copy.copy(self)
        fewer.draws = {name: values[kept][None] for name, values in self.flat.items()}
        return fewer

    @property
    def wide(self) -> bool:
        """Whether there are too many series for `filter`, so that `representative` must serve."""
        return False

    @property
    def representative(self) -> "FitState":
        """The draws from which matrices are computed: all, unless there are many series."""
        return self

    def picked(self, index: list[int]) -> dict[str, np.ndarray]:
        """Give the joined draws, in which a matrix may already be cut down to these series."""
        return self.flat

    def select(self, index: list[int]) -> "FitState":
        """Give the same draws for some series of a model whose margins stand apart.

        The result has only the dates on which one of those series has a return.
        """
        whole = self.structure
        inner = parts_on(whole, index)
        draws = {}
        for name, values in self.picked(index).items():
            if name in inner.dims and name in self.table.coefficients:
                cut = inner.dims[name] == MATRIX and values.shape[-1] != whole.n
                draws[name] = (values if cut else whole.pick(name, values, inner))[None]
        data = self.data.columns(index)
        dates = data.present.any(axis=1)
        model = (
            inner.model
            if len(index) == 1
            else replace(inner.model, correlation=targeted(inner.correlation))
        )
        return FitState(model, data.rows(dates), draws, int(dates[: self.n_fitted].sum()))

    @property
    def n_draws(self) -> int:
        """The number of draws in all the chains."""
        return len(next(iter(self.flat.values())))

    @property
    def fitted_data(self) -> Returns:
        """The returns from which the draws were estimated."""
        return self.data.head(self.n_fitted)

    @cached_property
    def structure(self) -> Structure:
        """The model, bound to these series."""
        return Structure.of(self.spec, self.data)

    @cached_property
    def table(self) -> Table:
        """The table of the parameters."""
        return Table(self.structure, self.bayesian)

    @cached_property
    def context(self) -> Context:
        """The scales and other statistics of the fitted data, which do not depend on parameters."""
        return self.structure.context(self.fitted_data)

    @cached_property
    def flat(self) -> dict[str, np.ndarray]:
        """The draws, with chains joined."""
        return {name: array.reshape(-1, *array.shape[2:]) for name, array in self.draws.items()}

    @cached_property
    def values(self) -> Values:
        """The joined draws as the parts take them."""
        return self.structure.with_constants(Values(NUMPY, {**self.context, **self.flat}))

    def take(self, draws: Any) -> Values:
        """Give some of the joined draws, or one, as the parts take them."""
        chosen = {name: array[draws] for name, array in self.flat.items()}
        return self.structure.with_constants(Values(NUMPY, {**self.context, **chosen}))

    @cached_property
    def filter(self) -> Filter:
        """The paths of every draw, through kernels."""
        coefficients = {name: self.flat[name] for name in self.table.coefficients}
        return Filter(self.structure, self.data, coefficients, self.context, self.n_fitted)

    @cached_property
    def covariance_filter(self) -> Filter:
        """`filter`, with what a copula needs to give the covariances of the returns."""
        copula = self.structure.copula
        if copula is None:
            return self.filter
        coefficients = {name: self.flat[name] for name in self.table.coefficients}
        found = polynomials(copula, self.values)
        coefficients[POLYNOMIALS] = np.broadcast_to(found, (self.n_draws, *found.shape[-2:]))
        return Filter(self.structure, self.data, coefficients, self.context, self.n_fitted)

    @cached_property
    def reported(self) -> Reported:
        """The row groups of a summary."""
        return self._reported([*self.table.coefficients, *self.table.hyperparameters])

    def _reported(self, coefficients: Iterable[str]) -> Reported:
        table = self.table
        rows = {
            name: (table.entries[name].dims, self.flat[name], table.shown(name))
            for name in coefficients
        }
        partial = self.structure.summarised(self.values)
        for name, (dims, values) in self.structure.summaries(self.values).items():
            rows[name] = dims, values, partial.get(name, np.ones(values.shape[1:], dtype=bool))
        return rows

    def rows(self, arrays: Mapping[str, np.ndarray] | None = None) -> pd.DataFrame:
        """Lay out arrays by name, or else the draws, with one column for each row of a summary."""
        blocks = []
        names = []
        for name, (dims, values, shown) in self.reported.items():
            blocks.append((values if arrays is None else np.asarray(arrays[name])[None])[:, shown])
            names += list(self.structure.labels(name, dims)[shown])
        return pd.DataFrame(np.column_stack(blocks), columns=names)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know when reading the summary, such as which figures are approximate."""
        structure = self.structure
        found = structure.remarks
        if self.corrected:
            found.append(
                "Some of the fitted values have been corrected since. The paths and forecasts use "
                "the corrected values, and the parameters are as they were."
            )
        if structure.approximations and structure.variance.summaries(self.take(0)):
            reasons = " ".join(structure.approximations)
            found.append(f"Persistence, half-life and long-run level are approximate. {reasons}")
        for name, entry in self.table.entries.items():
            if isinstance(entry, Derived) and entry.from_data:
                found.append(f"The uncertainty of the statistic behind {name} is left out.")
        if structure.observation.shifts(structure.layout).any():
            found.append(
                "The volatility, its long-run level, predictors and moments, and a forecast's "
                "variance describe each series plus its shift. A forecast's mean does not."
            )
        if (ended := calendar.ended(self.data.present)).any():
            names = calendar.last_returns(self.data.frame, ended)
            found.append(f"These series have ended, and are not forecast: {names}.")
        return tuple(found)

    def require_assets(self, what: str, among: Any = True) -> None:
        """Refuse `what` if a series that is marked in `among` is a measure of volatility."""
        structure = self.structure
        positive = among & np.asarray(structure.observation.positive_series(structure.layout))
        if positive.any():
            names = listed(self.data.frame.columns[positive])
            raise ModelError(f"{what} cannot hold {names}: a measure of volatility is no asset.")

    def nonstationary(self) -> dict[str, np.ndarray]:
        """Mark the draws that are not stationary, by the label of each row of persistence."""
        rows = self.rows()
        found = {}
        for name in rows.columns[rows.columns.str.match(r"\w*persistence(?:\[|$)")]:
            # At higher orders a sum of coefficients below 1 is not enough.
            half_life = rows.get(name.replace("persistence", "half_life", 1), 0.0)
            found[name] = ((rows[name] >= 1) | np.isinf(half_life)).to_numpy()
        return found

    def summary(self) -> pd.DataFrame:
        """Tabulate the parameters, with persistence, half-life and long-run volatility."""
        raise NotImplementedError

    def digest(self) -> pd.DataFrame:
        """Give the table that the fit prints."""
        return self.summary()

    def heading(self) -> list[str]:
        """Give the lines that name the model and the data."""
        structure = self.structure
        index = self.data.frame.index
        parts = " + ".join(label(part) for part in (*structure.recursions, structure.errors))
        span = f"{listed(index[:1])} to {listed(index[-1:])}"
        absent = 1 - self.data.present.mean()
        gaps = f", with gaps in {absent:.1%} of the values" if absent else ""
        return [
            f"{'Posterior' if self.bayesian else 'Estimate'} of {parts}",
            f"{listed(structure.layout.series)}: {len(index)} dates, {span}{gaps}",
        ]

    def first_states(self, draws: Any = slice(None)) -> States:
        """Give the states of these draws on the first date."""
        arrays = self.filter.all(lambda filtered: filtered.starts.arrays(), draws)
        return self.filter.graph.starts.filled_with(arrays)

    def last_states(self) -> States:
        """Give the states of every draw on the first date that the fit has not seen."""
        n_done, states = self.reached or (0, self.first_states())
        n_dates = len(self.data.frame)
        if n_done < n_dates:
            count = 1 + sum(array.size for array in states.arrays()) // _BLOCK
            if self.structure.variance.long_window:
                count = 1 + self.n_draws * self.data.frame.size // _FILTERED_BLOCK
            blocks = np.array_split(np.arange(self.n_draws), min(self.n_draws, count))
            ends = [
                self.advanced(block, states.map(itemgetter(block)), n_done, n_dates).arrays()
                for block in blocks
            ]
            states = states.filled_with(map(np.concatenate, zip(*ends, strict=True)))
            self.reached = n_dates, states
        return states

    def advanced(self, draws: np.ndarray, states: States, first: int, stop: int) -> States:
        """Run some draws from their `states` on date `first`, until date `stop`."""
        # With the draws adjacent in memory, NumPy's inner loops are long however few the series.
        p = Values(NUMPY, {name: np.array(x, order="F") for name, x in self.take(draws).items()})
        before = states.map(np.asfortranarray)
        stepper = Stepper(self.structure, p, before)
        inputs = input_paths(self.structure, self.data, self.n_fitted)
        rows = self.data.frame.to_numpy()
        if self.structure.variance.long_window and stop - first > FEW_DATES:
            paths = self.filter.all(lambda filtered: [filtered.variance], draws)[0]
            inputs[VARIANCE] = np.moveaxis(paths, -1, 0)

        def matrix(t: int) -> np.ndarray:
            packed = self.filter.all(lambda filtered: [cast(Any, filtered.matrix)[:, t]], draws)[0]
            return packed[:, packed_index(self.structure.n)]

        with np.errstate(all="ignore"):
            advance(self.structure, stepper, rows, inputs, range(first, stop), matrix, len(draws))
        return stepper.states.shaped_like(before)
