"""The states of fits that were made in stages."""

from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.data.checks import MANY_SERIES
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, listed
from bayes_mgarch.inference.diagnosis import Diagnosis, pressure
from bayes_mgarch.inference.filtering import Filter
from bayes_mgarch.inference.qml import Optimum
from bayes_mgarch.inference.staged.targets import Targets
from bayes_mgarch.parts.arrays import Context
from bayes_mgarch.parts.correlation.ccc import MOST_SERIES_ESTIMATED
from bayes_mgarch.results import centre
from bayes_mgarch.results.estimate import EstimateState
from bayes_mgarch.results.posterior import PosteriorState
from bayes_mgarch.results.staged.plan import Plan
from bayes_mgarch.results.state import FitState, Reported
from bayes_mgarch.results.wide import WideState
from bayes_mgarch.spec import ModelSpec

#: The name of the second stage in a table by series.
CORRELATION = "(correlation)"
POOLING = "(pooling)"
#: The name of each draw's factor for `Targets`.
STRETCH = "corr_stretch"
#: The draws that have matrices hold about this many numbers in each, within the bounds below.
_NUMBERS = 2e7
_FEWEST_DRAWS = 40
_MOST_DRAWS = 200


@dataclass(frozen=True)
class Record:
    """How a fit was made: its plan, the targets that its draws share, and its failed series."""

    plan: Plan
    targets: dict[str, np.ndarray]
    left_out: dict[Hashable, str]


class StagedFit(FitState):
    """What a posterior and an estimate share, if they were made in stages."""

    record: Record

    @property
    def wide(self) -> bool:
        return self.structure.n > MANY_SERIES

    @cached_property
    def context(self) -> Context:
        found = self.structure.context(self.fitted_data)
        return found | self.record.targets if self.wide else found

    @cached_property
    def _targets(self) -> Targets:
        return Targets(self.record.targets)

    @property
    def _stretch(self) -> np.ndarray:
        return self.flat.get(STRETCH, np.ones(self.n_draws))

    @cached_property
    def filter(self) -> Filter:
        if self.wide:
            raise ModelError(
                f"This needs a matrix for every date and draw, which a fit in stages to more than "
                f"{MANY_SERIES} series does not hold. Fit fewer series for it."
            )
        return super().filter

    @property
    def representative(self) -> FitState:
        many = self.structure.n > MOST_SERIES_ESTIMATED and self.n_draws > _MOST_DRAWS
        return self._few if self.wide or many else self

    @cached_property
    def _few(self) -> FitState:
        if not self.wide:
            return self.thinned(_MOST_DRAWS)
        few = self.thinned(int(np.clip(_NUMBERS / self.structure.n**2, _FEWEST_DRAWS, _MOST_DRAWS)))
        matrices = {name: x[None] for name, x in self._targets.stretched(few._stretch).items()}  # noqa: SLF001
        draws = {name: x[None] for name, x in few.flat.items()} | matrices
        state = WideState(self.spec, self.data, draws, self.n_fitted)
        state.left_out = self.left_out
        return state

    def extended(self, data: Returns) -> Self:
        longer = super().extended(data)
        if "_few" in vars(self):
            vars(longer)["_few"] = self._few.extended(data)
        return longer

    def picked(self, index: list[int]) -> dict[str, np.ndarray]:
        found = dict(self.flat)
        if self.wide and len(index) > 1:
            found |= self._targets.stretched(self._stretch, index)
        return found

    @cached_property
    def reported(self) -> Reported:
        names = [*self.table.coefficients, *self.table.hyperparameters]
        if self.structure.n <= MOST_SERIES_ESTIMATED or not self.record.targets:
            return self._reported(names)
        rows = self._reported([x for x in names if x not in self.record.targets])
        n = self.structure.n
        if self.wide:
            average = self._targets.mean_correlation(self._stretch)
        else:
            average = (self.flat["corr"].sum(axis=(1, 2)) - n) / (n * (n - 1))
        return rows | {"mean_corr": ((), average, np.ones((), dtype=bool))}

    @property
    def method_in_words(self) -> str:
        """The likelihood and the target of the second stage."""
        plan = self.record.plan
        likelihood = "pairs of series" if plan.by_pairs else "the full likelihood"
        return likelihood + (", with a shrunk target" if plan.shrink else "")

    def digest(self) -> pd.DataFrame:
        table = self.summary()
        if self.structure.n <= MOST_SERIES_ESTIMATED:
            return table
        medians = table["median" if self.bayesian else "estimate"]
        names = table.index.str.partition("[").get_level_values(0)
        own = table.index.str.contains("[", regex=False)
        across = medians[own].groupby(names[own], sort=False).agg(["median", "min", "max"])
        across.columns = [medians.name, "lowest", "highest"]
        shared = table.loc[~own].filter(regex="^(median|estimate|std_error|eti|r_hat|ess_bulk)")
        across = across.rename(index="{}, over series".format)
        return pd.concat([shared, across]).astype(object).fillna("")

    @property
    def notes(self) -> tuple[str, ...]:
        structure = self.structure
        found = [f"{name} is left out. {reason}" for name, reason in self.left_out.items()]
        if not self.bayesian:
            found.append("The second step's standard errors leave out the margins and the target.")
        elif self.wide:
            found.append(
                "The draws carry the target's uncertainty along its first principal component, "
                "which sets the average correlation. That of single pairs is left out."
            )
        many = structure.n > MOST_SERIES_ESTIMATED and "dcc_a" in self.flat
        if many and not self.record.plan.by_pairs:
            found.append(
                "With so many series, the full likelihood pulls dcc_a towards 0, and the intervals "
                'of dcc_a and dcc_b do not allow for that. Those of likelihood="pairs" hold.'
            )
        if not structure.errors.spherical:
            found.append(
                "Each margin was fitted with one error of this distribution, although the model "
                "mixes several. So a portfolio's tail risk is approximate, and depends on the "
                "order of the columns. A Copula has neither fault."
            )
        return (*found, *super().notes)


class StagedPosterior(StagedFit, PosteriorState):
    """A cut posterior: the margins' draws know nothing of the correlation.

    The margins' draws were reordered to vary together. So R-hat and the effective sizes are those
    of the chains as they ran, which `chains_mixing` holds, and `diagnoses` judges by series.
    """

    def __init__(
        self,
        spec: ModelSpec,
        data: Returns,
        draws: Mapping[str, np.ndarray],
        statistics: Mapping[str, np.ndarray],
        record: Record,
        chains_mixing: pd.DataFrame,
        diagnoses: Mapping[Hashable, Diagnosis],
        n_fitted: int | None = None,
    ) -> None:
        super().__init__(spec, data, draws, statistics, n_fitted=n_fitted)
        self.record = record
        self.left_out = record.left_out
        self.chains_mixing = chains_mixing
        self.diagnoses = dict(diagnoses)

    def require_joint(self, what: str) -> None:
        raise ModelError(
            f"A posterior that was sampled in stages has no {what}, because it is not a prior "
            "times one likelihood. Compare such models by backtest(), or sample with "
            'method="joint".'
        )

    def _mixing_of_chains(self) -> pd.DataFrame:
        return self.chains_mixing

    @cached_property
    def idata(self) -> xr.DataTree:
        groups = self._groups(with_likelihood=not self.wide)
        return xr.DataTree.from_dict(groups)

    @property
    def _are_chains(self) -> bool:
        return False

    def _diagnosis_of_chains(self) -> Diagnosis:
        table = pd.DataFrame(map(asdict, self.diagnoses.values()), list(self.diagnoses))
        table = table.drop(columns="by_series").rename_axis("series")
        for column in ("problems", "notes"):
            table[column] = table[column].map(" ".join)
        table = table[[*table.columns[2:], "problems", "notes"]]
        table.insert(0, "ok", table["problems"] == "")
        doubted = table["problems"][~table["ok"]]
        problems = []
        if len(own := doubted.drop([CORRELATION, POOLING], errors="ignore")):
            problems.append(
                f"{len(own)} of {self.structure.n} series are in doubt: {listed(own.index, 10)}. "
                f"diagnose().by_series has the details. {own.index[0]}: {own.iloc[0]}"
            )
        if CORRELATION in doubted:
            problems.append(f"The correlation is in doubt. {doubted[CORRELATION]}")
        if POOLING in doubted:
            problems.append(f"The pooling is in doubt. {doubted[POOLING]}")
        notes = filter(None, [table["notes"][CORRELATION], pressure(self.persistence)])
        return Diagnosis(
            tuple(problems),
            tuple(notes),
            float(table["max_r_hat"].max()),
            float(table["min_ess_bulk"].min()),
            float(table["min_ess_tail"].min()),
            float(table["divergent"].max()),
            float(table["at_depth_limit"].max()),
            float(table["min_bfmi"].min()),
            table,
        )

    def heading(self) -> list[str]:
        title, data, *rest = super().heading()
        how = (
            f"Sampled in stages: each series alone, then the correlation by {self.method_in_words}."
        )
        return [title, data, *rest, how]


class StagedEstimate(StagedFit, EstimateState):
    """A two-step estimate with pairs or with a shrunk target."""

    def __init__(
        self,
        spec: ModelSpec,
        data: Returns,
        optimum: Optimum,
        record: Record,
        n_fitted: int | None = None,
    ) -> None:
        super().__init__(spec, data, optimum, "two-step", n_fitted)
        self.record = record
        self.left_out = record.left_out

    @cached_property
    def loglik(self) -> float:
        if not self.wide:
            return super().loglik
        dates = centre.by_date(cast(Any, self.representative))
        return float(sum(date.log_density().sum() for date in dates))

    def heading(self) -> list[str]:
        how = f"Two-step QML by {self.method_in_words}{'' if self.converged else ', NOT CONVERGED'}"
        return [*FitState.heading(self), f"{how}: {self.n_params} parameters"]
