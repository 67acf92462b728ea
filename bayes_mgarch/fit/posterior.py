"""The state of a posterior sample."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from bayes_mgarch.data.calendar import storable
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, check_probability, count_dates
from bayes_mgarch.fit.formatting import refuse_names
from bayes_mgarch.fit.intervals import is_unbounded
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.inference.density import Density
from bayes_mgarch.inference.joint import diagnose_model
from bayes_mgarch.inference.mcmc.diagnosis import (
    MIN_ESS,
    Diagnosis,
    mixing,
)
from bayes_mgarch.inference.staged.bias import is_biased
from bayes_mgarch.inference.staged.plan import Stages
from bayes_mgarch.inference.staged.verdict import diagnose_stages
from bayes_mgarch.model.pymc_model import variable_name
from bayes_mgarch.model.rows import monitored, persistences
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.parts.parameters import SERIES, TIME

SAMPLE_DIMS = ("chain", "draw")


@dataclass(frozen=True)
class Reweighting:
    """How draws were resampled to learn from the dates after the fitted ones.

    Attributes
    ----------
    chosen
        The positions of the resampled draws, among the joined draws as they were sampled.
    n_dates
        The number of dates that the draws have learnt from, the fitted ones included.
    share, figures
        The effective share of the weights, and their diagnosis in words.
    doubt
        Why a later reweighting failed, if one did.
    """

    chosen: np.ndarray
    n_dates: int
    share: float
    figures: str
    doubt: str = ""


class PosteriorState(FitState):
    """Draws from a joint posterior, or from a cut one if it has `stages`.

    Attributes
    ----------
    statistics : dict of numpy.ndarray
        The sampler's statistics, by chain and draw.
    shape : tuple of int
        The number of chains, and the number of draws in each.
    problems : tuple of str
        The reasons for doubt that the draws themselves do not show.
    sampler_notes : tuple of str
        What else the sampler reported.
    reweighting : Reweighting or None
        How `draws` follow from the draws as they were `sampled`, if they differ.
    """

    bayesian = True
    reweighting: Reweighting | None = None

    def __init__(
        self,
        spec: ModelSpec,
        data: Returns,
        draws: Mapping[str, np.ndarray],
        statistics: Mapping[str, np.ndarray],
        problems: Sequence[str] = (),
        notes: Sequence[str] = (),
        n_fitted: int | None = None,
        stages: Stages | None = None,
        chains_mixing: pd.DataFrame | None = None,
    ) -> None:
        super().__init__(spec, data, draws, n_fitted, stages)
        self._chains_mixing = chains_mixing if stages is None else stages.mixing
        self.statistics = dict(statistics)
        self.problems = tuple(problems)
        self.sampler_notes = tuple(notes)
        self.shape = self.statistics["diverging"].shape
        self.sampled = self.draws

    def with_reweighting(self, reweighting: Reweighting | None) -> Self:
        """Give the same fit, with the draws as they were sampled or as `reweighting` picks them."""
        other = copy.copy(self)
        other.reweighting = reweighting
        other.draws = self.sampled
        if reweighting is not None:
            places = np.unravel_index(reweighting.chosen.reshape(self.shape), self.shape)
            other.draws = {name: values[places] for name, values in self.sampled.items()}
        return other

    @property
    def n_learnt(self) -> int:
        """The number of dates that the draws have learnt from."""
        return self.reweighting.n_dates if self.reweighting else self.n_fitted

    @property
    def notes(self) -> tuple[str, ...]:
        found = super().notes
        if self.stages is None and "corr" in self.table.matrices and is_biased(self.structure):
            bias = (
                "With a sample target and so many series, a joint posterior puts dcc_a and the "
                'persistence too low. method="staged" corrects that.'
            )
            found = (bias, *found)
        if self.reweighting and self.n_learnt > self.n_fitted:
            later = count_dates(self.n_learnt - self.n_fitted)
            return (f"The draws are reweighted by {later}: {self.reweighting.figures}.", *found)
        return found

    @cached_property
    def density(self) -> Density:
        """The posterior density on the fitted dates."""
        return Density(self.structure, self.fitted_data, self.context)

    @cached_property
    def points(self) -> np.ndarray:
        """The joined draws in PyMC's unconstrained coordinates."""
        # A draw may have been rounded onto its bound.
        return np.nan_to_num(self.density.unconstrain(self.flat), posinf=40.0, neginf=-40.0)

    def _dataset(self, arrays: Mapping[str, tuple[Sequence[str], np.ndarray]]) -> xr.Dataset:
        """Label arrays whose first axis runs over the joined draws."""
        structure = self.structure
        variables = {}
        coords: dict[str, Any] = dict(zip(SAMPLE_DIMS, map(np.arange, self.shape), strict=True))
        for name, (dims, values) in arrays.items():
            seen = structure.visible(dims)
            variables[name] = (
                (*SAMPLE_DIMS, *seen),
                values.reshape(*self.shape, *structure.shape(seen)).copy(),
            )
            coords.update({dim: list(structure.coords[dim]) for dim in seen})
        return xr.Dataset(variables, coords)

    def as_sampled(self, what: str, needs_joint: bool = True) -> Self:
        """Give the posterior without any reweighting, or refuse to give `what`."""
        if self.corrected:
            raise ModelError(
                f"A posterior whose fitted values were corrected has no {what}. Sample it again."
            )
        if needs_joint and self.stages is not None:
            raise ModelError(
                f"A posterior that was sampled in stages has no {what}, because it is not a prior "
                'times one likelihood. Compare such models by loo(), or sample with method="joint".'
            )
        return self if self.reweighting is None else self.with_reweighting(None)

    def _groups(self) -> dict[str, xr.Dataset]:
        """Give the groups of `idata` that need no density of the priors."""
        frame = self.data.frame.iloc[: self.n_learnt]
        time = {TIME: storable(frame.index).rename(TIME)}
        entries = {
            name: (entry.dims, self.flat[name])
            for name, entry in self.table.entries.items()
            if name in self.flat
        }
        reported = {name: (dims, values) for name, (dims, values, _) in self.reported.items()}
        statistics = self._dataset({name: ((), values) for name, values in self.statistics.items()})
        observed = xr.DataArray(
            frame.to_numpy(copy=True), {**time, SERIES: list(frame.columns)}, (TIME, SERIES)
        )
        if not self.data.labelled:
            observed = observed.isel({SERIES: 0}, drop=True)
        posterior = self._dataset({**reported, **entries})
        for free in self.table.free:
            name = variable_name(free)
            if name != free.name:
                dim = f"{name}_dim_0"  # This is the name that PyMC gives it.
                posterior[name] = (*SAMPLE_DIMS, dim), self.draws[free.name][:, :, free.mask]
                posterior.coords[dim] = np.arange(free.size)
        groups = {
            "posterior": posterior,
            "sample_stats": statistics,
            "observed_data": xr.Dataset({"returns": observed}),
        }
        if (pointwise := self.filter.log_likelihoods()) is not None:
            by_date = (*SAMPLE_DIMS, TIME), pointwise[:, : self.n_learnt].reshape(*self.shape, -1)
            groups["log_likelihood"] = xr.Dataset(
                {"returns": by_date}, {**statistics.coords, **time}
            )
        return groups

    @cached_property
    def idata(self) -> xr.DataTree:
        """Implement `Posterior.idata`."""
        if self.stages is not None:
            return xr.DataTree.from_dict(self._groups())
        terms = self.density.log_priors(self.points)
        owners = self.table.per_coordinate(lambda free: free.name)
        log_priors = {x.name: ((), terms[:, owners == x.name].sum(axis=1)) for x in self.table.free}
        log_priors |= {name: ((), x) for name, x in self.density.log_tilts(self.points).items()}
        return xr.DataTree.from_dict(self._groups() | {"log_prior": self._dataset(log_priors)})

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Implement `Posterior.summary`."""
        refuse_names(ci_prob)
        check_probability("ci_prob", ci_prob)
        if ci_prob not in self._summaries:
            self._summaries[ci_prob] = self._summarise(ci_prob)
        return self._summaries[ci_prob].copy()

    @cached_property
    def _summaries(self) -> dict[float, pd.DataFrame]:
        return {}

    def _statistics(self, draws: pd.DataFrame, ci_prob: float) -> pd.DataFrame:
        """Give ArviZ's table of draws that are finite and vary."""
        values = draws.to_numpy().reshape(*self.shape, -1)
        data = xr.Dataset({"x": ((*SAMPLE_DIMS, "row"), values)})
        found = arviz_stats.summary(
            data, kind="stats", ci_prob=ci_prob, ci_kind="eti", round_to="none"
        )
        table = pd.DataFrame(found).set_axis(draws.columns)
        sizes = self.mixing.reindex(table.index)[["ess_bulk", "ess_tail", "r_hat"]]
        if self.reweighting is None and self.stages is None and self.shape[1] >= 8 and len(table):
            rows = np.moveaxis(values, -1, 0)  # The draws are still chains, as they ran.
            errors = {f"mcse_{x}": array_stats.mcse(rows, method=x) for x in ("mean", "sd")}
            return table.join(sizes).assign(**errors)
        mcse_variance = ((draws - table["mean"]) ** 2).std() / np.sqrt(sizes["ess_tail"])
        return table.join(sizes).assign(
            mcse_mean=table["sd"] / np.sqrt(sizes["ess_bulk"]),
            mcse_sd=mcse_variance / (2 * table["sd"]),
        )

    def _summarise(self, ci_prob: float) -> pd.DataFrame:
        draws = self.rows()
        for name, explosive in self.nonstationary().items():
            if name.startswith("persistence") and (explosive.any() or not self.table.stationary):
                draws[name.replace("persistence", "stationary", 1)] = 1.0 - explosive
        regular = np.isfinite(draws).all() & (draws.max() > draws.min())
        with np.errstate(all="ignore"):
            table = self._statistics(draws.loc[:, regular], ci_prob).reindex(draws.columns)
            # ArviZ cannot summarise constant or infinite draws, so those rows are filled in here.
            others = draws.loc[:, ~regular].to_numpy()
            tails = np.quantile(
                others, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0, method="nearest"
            )
            spread = np.where(np.isfinite(others).all(axis=0), 0.0, np.inf)
            centre = np.where(spread == 0, others[0], others.mean(axis=0))
            statistics = ["mean", "sd", *table.filter(regex="^eti").columns]
            table.loc[~regular, statistics] = np.column_stack([centre, spread, *tails])
        table.insert(2, "median", draws.median())
        unbounded = is_unbounded(draws.columns)
        moments = table.columns.intersection(["mean", "sd", "mcse_mean", "mcse_sd"])
        table.loc[unbounded & (draws.nunique() > 1), moments] = np.nan
        table.attrs["notes"] = self.notes
        return table

    @cached_property
    def mixing(self) -> pd.DataFrame:
        """R-hat and effective sizes of all that is sampled, and of all that is reported.

        They are those of the chains as they ran, with the sizes scaled down by any reweighting.
        """
        if self.reweighting is None:
            return self._mixing_of_chains()
        share = self.reweighting.share
        table = self.with_reweighting(None).mixing
        return table.assign(ess_bulk=share * table["ess_bulk"], ess_tail=share * table["ess_tail"])

    def _mixing_of_chains(self) -> pd.DataFrame:
        if self._chains_mixing is not None:
            return self._chains_mixing
        rows = monitored(self.structure, self.table, self.values)
        return mixing(rows, self.shape[0])

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """Whether the draws can be trusted. Reweighted ones are judged as they were sampled."""
        if self.reweighting is None:
            return self._diagnosis_of_chains()
        found = self.with_reweighting(None).diagnosis
        bulk = found.min_ess_bulk * self.reweighting.share
        tail = found.min_ess_tail * self.reweighting.share
        problems = [*filter(None, [self.reweighting.doubt]), *found.problems]
        if min(bulk, tail) < MIN_ESS <= min(found.min_ess_bulk, found.min_ess_tail):
            problems.append(
                f"Reweighting has left an effective sample size as low as {min(bulk, tail):.0f}, "
                f"under {MIN_ESS}, so means and intervals are noisy. Sample again on all the dates."
            )
        return replace(found, problems=tuple(problems), min_ess_bulk=bulk, min_ess_tail=tail)

    def _diagnosis_of_chains(self) -> Diagnosis:
        if self.stages is not None:
            return diagnose_stages(self.stages, self.structure.n, self.persistence)
        draws = self.structure, self.context, self.flat, self.persistence
        record = self.mixing, self.statistics, self.problems, self.sampler_notes
        return diagnose_model(*draws, *record)

    @cached_property
    def persistence(self) -> pd.DataFrame:
        """The draws of each persistence of the variance, in the form that the prior bounds."""
        return persistences(self.rows())

    def heading(self) -> list[str]:
        n_chains, n_draws = self.shape
        chains = f"{n_chains} chain{'s' * (n_chains > 1)} of {n_draws} draws"
        first, *rest = str(self.diagnosis).splitlines()
        if self.stages is not None:
            plan = self.stages.plan
            rest.append(f"Sampled in stages: each series alone, then the correlation by {plan}.")
        return [*super().heading(), f"{chains}. {first}", *rest]
