"""A posterior sample."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import check_probability
from bayes_mgarch.inference.density import Density
from bayes_mgarch.model import Model
from bayes_mgarch.parts.parameters import SERIES, TIME
from bayes_mgarch.results import diagnosis
from bayes_mgarch.results.fit import Fit

if TYPE_CHECKING:
    from bayes_mgarch.results.estimate import Estimate

SAMPLE_DIMS = ("chain", "draw")


class Posterior(Fit):
    """The result of `Model.sample`."""

    _bayesian = True

    def __init__(
        self,
        model: Model,
        data: Returns,
        draws: Mapping[str, np.ndarray],
        statistics: Mapping[str, np.ndarray],
        problems: Sequence[str] = (),
        n_fitted: int | None = None,
    ) -> None:
        super().__init__(model, data, draws, n_fitted)
        self._statistics, self._problems = dict(statistics), tuple(problems)
        self._shape = self._statistics["diverging"].shape

    @cached_property
    def _density(self) -> Density:
        return Density(self._structure, self._data.head(self._n_fitted), self._scale)

    def _dataset(self, arrays: Mapping[str, tuple[Sequence[str], np.ndarray]]) -> xr.Dataset:
        """Label arrays whose first axis runs over the joined draws."""
        structure, variables = self._structure, {}
        coords: dict[str, Any] = dict(zip(SAMPLE_DIMS, map(np.arange, self._shape), strict=True))
        for name, (dims, values) in arrays.items():
            seen = structure.visible(dims)
            variables[name] = (
                (*SAMPLE_DIMS, *seen),
                values.reshape(*self._shape, *structure.shape(seen)).copy(),
            )
            coords.update({dim: list(structure.coords[dim]) for dim in seen})
        return xr.Dataset(variables, coords)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The sample as the DataTree that ArviZ takes.

        Its groups are ``posterior``, ``sample_stats``, ``observed_data`` and ``log_likelihood``.
        The last has one entry for each fitted date, and is computed on first use.
        """
        frame = self._data.frame.iloc[: self._n_fitted]
        time = {TIME: frame.index.rename(TIME)}
        entries = {
            name: (each.dims, self._flat[name]) for name, each in self._table.entries.items()
        }
        reported = {name: (dims, values) for name, (dims, values, _) in self._reported.items()}
        statistics = self._dataset({name: ((), each) for name, each in self._statistics.items()})
        observed = xr.DataArray(
            frame.to_numpy(copy=True), {**time, SERIES: list(frame.columns)}, (TIME, SERIES)
        )
        pointwise = self._filter.all(lambda each: [each.log_likelihood])[0][:, : self._n_fitted]
        log_likelihood = (*SAMPLE_DIMS, TIME), pointwise.reshape(*self._shape, -1)
        groups = {
            "posterior": self._dataset({**reported, **entries}),
            "sample_stats": statistics,
            "observed_data": xr.Dataset(
                {
                    "returns": observed
                    if self._data.labelled
                    else observed.isel({SERIES: 0}, drop=True)
                }
            ),
            "log_likelihood": xr.Dataset(
                {"returns": log_likelihood}, {**statistics.coords, **time}
            ),
        }
        return xr.DataTree.from_dict(groups)

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Give ArviZ's table of the textbook parameters, with their medians.

        Below them are persistence, half-life (in dates) and long-run volatility. The last two have
        long right tails, so read their medians. If the priors do not impose stationarity, the row
        ``stationary`` gives its posterior probability as its mean.

        Parameters
        ----------
        ci_prob
            The probability of the equal-tailed credible interval.
        """
        check_probability("ci_prob", ci_prob)
        if ci_prob not in self._summaries:
            self._summaries[ci_prob] = self._summarise(ci_prob)
        return self._summaries[ci_prob].copy()

    @cached_property
    def _summaries(self) -> dict[float, pd.DataFrame]:
        return {}

    def _summarise(self, ci_prob: float) -> pd.DataFrame:
        draws = self._rows()
        if "persistence" in self._reported and "persistence" not in self._table.entries:
            for name in draws.columns[draws.columns.str.match(r"persistence\b")]:
                draws[name.replace("persistence", "stationary", 1)] = (draws[name] < 1).astype(
                    float
                )
        regular = np.isfinite(draws).all() & (draws.max() > draws.min())
        values = draws.loc[:, regular].to_numpy().reshape(*self._shape, -1)
        data = xr.Dataset({"x": ((*SAMPLE_DIMS, "row"), values)})
        checkable = self._shape[0] > 1 and self._shape[1] >= 8 and regular.any()
        with np.errstate(all="ignore"):
            table = arviz_stats.summary(
                data,
                kind="all" if checkable else "stats",
                ci_prob=ci_prob,
                ci_kind="eti",
                round_to="none",
            )
            table = pd.DataFrame(table).set_axis(draws.columns[regular]).reindex(draws.columns)
            # ArviZ has nothing to say of constant or infinite draws.
            others = draws.loc[:, ~regular].to_numpy()
            tails = np.quantile(
                others, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0, method="nearest"
            )
            spread = np.where(np.isfinite(others).all(axis=0), 0.0, np.inf)
            centre = np.where(spread == 0, others[0], others.mean(axis=0))
            table.iloc[~regular.to_numpy(), :4] = np.column_stack([centre, spread, *tails])
        table.insert(2, "median", draws.median())
        return table

    @cached_property
    def _diagnosis(self) -> diagnosis.Diagnosis:
        structure = self._structure
        sampled = {
            label: column
            for free in self._table.free
            for label, column in zip(
                structure.labels(free.name, free.parameter.dims)[free.mask],
                self._flat[free.name][:, free.mask].T,
                strict=True,
            )
        }
        rows = self._rows()
        rows = rows.loc[
            :, np.isfinite(rows).all() & (rows.max() - rows.min() > 1e-12 * rows.abs().max())
        ]
        draws = pd.DataFrame({**dict(rows.items()), **sampled})
        table = diagnosis.mixing(draws, self._shape[0])
        return diagnosis.diagnose(table, self._statistics, self._problems, ())

    def diagnose(self) -> diagnosis.Diagnosis:
        """Check R-hat, effective sample sizes, divergences, tree depth and BFMI."""
        return self._diagnosis

    def compare_qml(self, estimate: Estimate | None = None) -> pd.DataFrame:
        """Set the posterior beside QML with robust standard errors.

        Both intervals are of 95%. Where the QML estimate is `on_boundary`, its Wald interval means
        nothing and is left empty. `estimate` is the model's own joint QML by default.
        """
        from bayes_mgarch.analysis.beside_qml import compare_qml

        return compare_qml(self, estimate)

    def _heading(self) -> list[str]:
        chains = f"{self._shape[0]} chains of {self._shape[1]} draws"
        first, *rest = str(self.diagnose()).splitlines()
        return [*super()._heading(), f"{chains}. {first}", *rest]
