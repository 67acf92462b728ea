"""The state of a fit, which every analysis takes. A point estimate is a fit with one draw."""

import copy
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from bayes_mgarch.data import calendar
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, listed
from bayes_mgarch.fit.averages import FEWEST_DRAWS
from bayes_mgarch.fit.filters import Filter
from bayes_mgarch.fit.selection import SelectedFilter
from bayes_mgarch.fit.streaming import ApartFilter, StreamingFilter
from bayes_mgarch.inference.staged.plan import STRETCH, Stages
from bayes_mgarch.inference.target_draws import SharedTargets
from bayes_mgarch.limits import MANY_SERIES, MAX_JOINT_SERIES, SOME_SERIES
from bayes_mgarch.model.filtered import States
from bayes_mgarch.model.margins import parts_on
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.rows import Reported, as_columns, evenly, row_groups
from bayes_mgarch.model.spec import ModelSpec, label, reads_ranges
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts import ranges
from bayes_mgarch.parts.arrays import NUMPY, Context, Values
from bayes_mgarch.parts.errors.copula_moments import POLYNOMIALS, polynomials
from bayes_mgarch.parts.parameters import Derived
from bayes_mgarch.parts.protocols import targeted


class _Wrapper[S](Protocol):
    _state: S


def state_of[S](fit: _Wrapper[S]) -> S:
    """Give the state behind a public fit, for the package's own workflows and plots."""
    return fit._state  # noqa: SLF001 - This keeps the state out of the public names.


#: The draws behind a path of matrices compute about this many of their entries.
_MATRIX_NUMBERS = 100_000_000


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
    stages : Stages or None
        The record of a fit in stages. Two steps of QML by the full likelihood need none.
    corrected : bool
        Whether `update` has changed values on those dates, which the draws have not learnt of.
    """

    #: Whether the draws are of the parameters that the priors are on, or of the textbook's.
    bayesian = False
    corrected = False
    #: The larger fit and the positions of these series in it, if their correlations need the rest.
    within: "tuple[FitState, list[int]] | None" = None

    def __init__(
        self,
        spec: ModelSpec,
        data: Returns,
        draws: Mapping[str, np.ndarray],
        n_fitted: int | None = None,
        stages: Stages | None = None,
    ) -> None:
        self.spec = spec
        self.data = data
        self.draws = dict(draws)
        self.n_fitted = n_fitted or len(data.frame)
        self.stages = stages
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
        timing = self.data.timing
        longer.data = data.linked(self.data.links, None if timing is None else timing.paths)
        # The first gap may change the layout of the states.
        longer.reached = self.reached if data.has_gaps == self.data.has_gaps else None
        if "values" in vars(self) and data.has_gaps == self.data.has_gaps:
            vars(longer)["values"] = self.values  # They keep what is costly, as a copula's moments.
        if vars(self).get("_representative") is not None:
            vars(longer)["_representative"] = self.representative.extended(data)
        return longer

    def thinned(self, most: int) -> Self:
        """Give up to `most` evenly spaced draws. The chains are joined, so they suit only paths."""
        if self.n_draws <= most:
            return self
        if most not in self._thinned:
            kept = evenly(self.n_draws, most)
            self._thinned[most] = self.with_draws({name: x[kept] for name, x in self.flat.items()})
        return self._thinned[most]

    @cached_property
    def selected_matrices(self) -> dict[Any, np.ndarray]:
        """The last path of matrices that a `SelectedFilter` took from this fit."""
        return {}

    @cached_property
    def _thinned(self) -> dict[int, Self]:
        """The thinned fits, which keep what they have computed."""
        return {}

    def with_draws(self, flat: Mapping[str, np.ndarray]) -> Self:
        """Give the same fit with other joined draws."""
        other = copy.copy(self)
        other.draws = {name: values[None] for name, values in flat.items()}
        return other

    @property
    def filter(self) -> Filter:
        """What runs the draws through the dates."""
        if self.within is not None:
            return SelectedFilter(self)
        if self.stages is None or not self.stages.targets or self.structure.n <= SOME_SERIES:
            return Filter(self)
        return (StreamingFilter if self.structure.n > MANY_SERIES else ApartFilter)(self)

    @property
    def representative(self) -> "FitState":
        """The draws from which forecasts start: all, unless there are many series."""
        return self._representative or self

    @cached_property
    def _representative(self) -> "FitState | None":
        few = self.filter.with_matrices()
        return None if few is self else few

    @property
    def left_out(self) -> Mapping[Hashable, str]:
        """The series that were given but could not be fitted, each with the reason."""
        return {} if self.stages is None else self.stages.left_out

    @property
    def has_digest(self) -> bool:
        """Whether the fit prints the range of each parameter over the series, and not every row."""
        return self.stages is not None and self.structure.n > SOME_SERIES

    def select(self, index: list[int]) -> "FitState":
        """Give the same draws for some series of a model whose margins stand apart.

        The result has only the dates on which one of those series has a return.
        """
        whole = self.structure
        inner = parts_on(whole, index)
        names = (name for name in self.table.coefficients if name in inner.dims)
        draws = {x: whole.pick(x, self.flat[x], inner)[None] for x in names if x in self.flat}
        data = self.data.columns(index)
        dates = data.present.any(axis=1)
        model = (
            inner.model
            if len(index) == 1
            else replace(inner.model, correlation=targeted(inner.correlation))
        )
        selected = FitState(model, data.rows(dates), draws, int(dates[: self.n_fitted].sum()))
        targets = self.filter.selected_targets(selected, index)
        return selected.with_draws(selected.flat | targets) if targets else selected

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
        return self.structure.context(self.fitted_data) | self.filter.shared_values()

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
    def paths(self) -> Paths:
        """The paths of every draw, through kernels."""
        return self.filter.paths()

    @cached_property
    def covariance_paths(self) -> Paths:
        """`paths`, with what a copula needs to give the covariances of the returns.

        Large matrices have evenly spaced draws. Their mean then errs by under 5% of a deviation.
        """
        few = self.thinned(
            max(FEWEST_DRAWS, _MATRIX_NUMBERS // self.data.frame.size // self.structure.n)
        )
        if few is not self:
            return few.covariance_paths
        copula = self.structure.copula
        if copula is None:
            return self.paths
        found = polynomials(copula, self.values)
        by_draw = np.broadcast_to(found, (self.n_draws, *found.shape[-2:]))
        return self.filter.paths(**{POLYNOMIALS: by_draw})

    @cached_property
    def reported(self) -> Reported:
        """The row groups of a summary. Many series have the mean of `corr` beside its entries."""
        table = self.table
        n = self.structure.n
        names = [x for x in (*table.coefficients, *table.hyperparameters) if x in self.flat]
        if n > MAX_JOINT_SERIES:
            names = [name for name in names if name not in table.matrices]
        groups = row_groups(self.structure, table, self.values, names)
        if self.stages is None or not (self.has_digest and self.stages.targets):
            return groups
        if "corr" in self.flat:
            average = (self.flat["corr"].sum(axis=(1, 2)) - n) / (n * (n - 1))
        else:
            average = SharedTargets(dict(self.stages.targets)).mean_correlation(self.flat[STRETCH])
        return groups | {"mean_corr": ((), average, np.ones((), dtype=bool))}

    def rows(self, arrays: Mapping[str, np.ndarray] | None = None) -> pd.DataFrame:
        """Lay out arrays by name, or else the draws, with one column for each row of a summary."""
        groups = self.reported
        if arrays is not None:
            groups = {x: (own[0], np.asarray(arrays[x])[None], own[2]) for x, own in groups.items()}
        return as_columns(self.structure, groups)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know when reading the summary, such as which figures are approximate."""
        structure = self.structure
        found = [f"{name} is left out. {reason}" for name, reason in self.left_out.items()]
        if self.stages is not None and not structure.errors.spherical:
            found.append(
                "Each margin was fitted with one error of this distribution, although the model "
                "mixes several. So a portfolio's tail risk is approximate, and depends on the "
                "order of the columns. A Copula has neither fault."
            )
        found += structure.remarks
        found += ranges.remarks(self.data, self.context) if reads_ranges(self.spec) else []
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
        table = self.summary()
        if not self.has_digest:
            return table
        medians = table["median" if self.bayesian else "estimate"]
        names = table.index.str.partition("[").get_level_values(0)
        own = table.index.str.contains("[", regex=False)
        across = medians[own].groupby(names[own], sort=False).agg(["median", "min", "max"])
        across.columns = [medians.name, "lowest", "highest"]
        shared = table.loc[~own].filter(regex="^(median|estimate|std_error|eti|r_hat|ess_bulk)")
        across = across.rename(index="{}, over series".format)
        return pd.concat([shared, across]).astype(object).fillna("")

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
