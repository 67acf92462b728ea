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
from bayes_mgarch.exceptions import check_choice, check_probability
from bayes_mgarch.graph.pymc_model import variable_name
from bayes_mgarch.graph.simulation import explosive_share
from bayes_mgarch.inference.density import Density
from bayes_mgarch.model import Model, Seed
from bayes_mgarch.parts.parameters import SERIES, TIME
from bayes_mgarch.results import diagnosis
from bayes_mgarch.results.fit import Fit
from bayes_mgarch.results.intervals import is_unbounded
from bayes_mgarch.results.paths import evenly

if TYPE_CHECKING:
    from bayes_mgarch.analysis.bayes_factor import BayesFactor
    from bayes_mgarch.analysis.evidence import Evidence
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
        notes: Sequence[str] = (),
        n_fitted: int | None = None,
    ) -> None:
        super().__init__(model, data, draws, n_fitted)
        self._statistics, self._problems, self._notes = (
            dict(statistics),
            tuple(problems),
            tuple(notes),
        )
        self._shape = self._statistics["diverging"].shape

    @cached_property
    def _density(self) -> Density:
        return Density(self._structure, self._data.head(self._n_fitted), self._context)

    @cached_property
    def _points(self) -> np.ndarray:
        """The joined draws in PyMC's unconstrained coordinates."""
        # A draw may have been rounded onto its bound.
        return np.nan_to_num(self._density.unconstrain(self._flat), posinf=40.0, neginf=-40.0)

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

        Its groups are ``posterior``, ``sample_stats``, ``observed_data``, ``log_prior`` and
        ``log_likelihood``. The last has each fitted date's joint density, given the past. The
        posterior holds every variable of `Model.to_pymc`, so PyMC's predictive functions take it.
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
        terms = self._density.log_priors(self._points)
        owners = self._table.per_coordinate(lambda free: free.name)
        log_priors = {
            x.name: ((), terms[:, owners == x.name].sum(axis=1)) for x in self._table.free
        }
        posterior = self._dataset({**reported, **entries})
        for free in self._table.free:
            if (name := variable_name(free)) != free.name:
                dim = f"{name}_dim_0"  # This is the name that PyMC gives it.
                posterior[name] = (*SAMPLE_DIMS, dim), self._draws[free.name][:, :, free.mask]
                posterior.coords[dim] = np.arange(free.size)
        groups = {
            "posterior": posterior,
            "sample_stats": statistics,
            "log_prior": self._dataset(log_priors),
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

        Below them are persistence, half-life (in dates) and long-run volatility. The last two grow
        without bound as persistence nears 1, so their `mean` and `sd` are left empty: read their
        medians. If the priors do not impose stationarity, the row ``stationary`` gives its
        posterior probability as its mean. ``attrs["notes"]`` holds `notes`.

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
        for name, explosive in self._nonstationary().items():
            if name.startswith("persistence") and (explosive.any() or not self._table.stationary):
                draws[name.replace("persistence", "stationary", 1)] = 1.0 - explosive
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
        unbounded = is_unbounded(draws.columns)
        moments = table.columns.intersection(["mean", "sd", "mcse_mean", "mcse_sd"])
        table.loc[unbounded & (draws.nunique() > 1), moments] = np.nan
        table.attrs["notes"] = self.notes
        return table

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        """R-hat and effective sizes of all that is sampled, and of all that is reported."""
        sampled = np.column_stack([self._flat[x.name][:, x.mask] for x in self._table.free])
        rows = self._rows()
        moving = np.isfinite(rows).all() & (rows.max() - rows.min() > 1e-12 * rows.abs().max())
        draws = dict(rows.loc[:, moving].items()) | dict(
            zip(self._table.labels(), sampled.T, strict=True)
        )
        return diagnosis.mixing(pd.DataFrame(draws), self._shape[0])

    @cached_property
    def _diagnosis(self) -> diagnosis.Diagnosis:
        problems = list(self._problems)
        if not self._model.variance.surely_stationary:
            few = self._take(evenly(int(np.prod(self._shape)), 100))
            if (share := explosive_share(self._structure, few)) > 0.02:
                problems.append(
                    f"{share:.0%} of the draws explode when simulated, although they meet the "
                    "prior's approximate condition of stationarity. Do not trust long forecasts, "
                    "or give firmer priors."
                )
        notes = [*self._notes, *filter(None, [diagnosis.pressure(self._persistence)])]
        return diagnosis.diagnose(self._mixing, self._statistics, problems, notes)

    @property
    def _persistence(self) -> pd.DataFrame:
        """The draws of each persistence of the variance."""
        return self._rows().filter(regex="^persistence")

    def diagnose(self) -> diagnosis.Diagnosis:
        """Check R-hat, effective sample sizes, divergences, tree depth and BFMI."""
        return self._diagnosis

    def compare_qml(self, estimate: Estimate | None = None) -> pd.DataFrame:
        """Set the posterior beside QML with robust standard errors.

        Both intervals are of 95%. Where the QML estimate is `on_boundary`, its Wald interval means
        nothing and is left empty. The others stay inside each quantity's domain, and that of a
        half-life may reach infinity. `estimate` is the model's own joint QML by default.
        """
        from bayes_mgarch.analysis.beside_qml import compare_qml

        return compare_qml(self, estimate)

    def loo(self) -> Any:
        """Give ArviZ's PSIS leave-one-out result, and name the dates on which it is unreliable.

        A return that is left out still informs later variances, so this is not a pure measure of
        forecasting; `lfo` is.
        """
        from bayes_mgarch.analysis.cross_validation import loo

        return loo(self)

    def lfo(
        self,
        min_observations: int | None = None,
        *,
        method: str = "approx",
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> Any:
        """Score each date by the posterior given the dates before it, as ArviZ's LFO result.

        Parameters
        ----------
        min_observations
            The length of the first window, which is not scored; by default half of the dates.
        method
            ``"approx"`` reweights the draws, and refits when Pareto k passes 0.7. ``"exact"``
            refits at every date.
        """
        from bayes_mgarch.analysis.cross_validation import lfo

        return lfo(self, min_observations, method, random_seed, progressbar)

    def evidence(self, random_seed: Seed = None) -> Evidence:
        """Estimate the marginal likelihood by bridge sampling, and warn if that is unreliable."""
        from bayes_mgarch.analysis.evidence import evidence

        return evidence(self, random_seed)

    def bayes_factor(self, pins: Mapping[str, Any], random_seed: Seed = None) -> BayesFactor:
        """Weigh this model against the one with `pins`, such as ``{"gamma": 0}``, fixed too."""
        from bayes_mgarch.analysis.bayes_factor import bayes_factor

        return bayes_factor(self, pins, random_seed)

    def asymmetry(self, random_seed: Seed = None, progressbar: bool = True) -> pd.DataFrame:
        """Weigh each asymmetry, for each series and for all, against the model without it.

        Returns
        -------
        DataFrame
            `log_bf` is the natural log of the Bayes factor in favour of the asymmetry, `mc_error`
            its error, and `verdict` the same in words. `p_sign` is the posterior probability of the
            usual sign. `log_bf_narrower` and `log_bf_wider` are the factors if the prior of the
            asymmetry were half and twice as wide. `lr`, `lr_df` and `lr_p_value` are QML's
            likelihood-ratio test. The p-value is that of `lr` over `lr_scale`, which corrects for a
            wrong error distribution; a null on a boundary has none.
        """
        from bayes_mgarch.analysis.hypotheses import tabulate

        return tabulate(self, lambda each: each.asymmetry, random_seed, progressbar)

    def hypotheses(
        self, name: str | None = None, random_seed: Seed = None, progressbar: bool = True
    ) -> pd.DataFrame:
        """Give the table of `asymmetry` for every feature of the model, or for the one named.

        Features that are not asymmetries include ``"spillovers"`` and ``"level shift"``.
        """
        from bayes_mgarch.analysis.hypotheses import tabulate

        if name is not None:
            layout, parts = self._structure.layout, self._structure.parts
            check_choice("hypothesis", name, [x.name for y in parts for x in y.hypotheses(layout)])
        return tabulate(self, lambda each: name in (None, each.name), random_seed, progressbar)

    def predictive_check(self, draws: int = 500, random_seed: Seed = None) -> pd.DataFrame:
        """Set statistics of the returns beside those of series simulated from the posterior.

        They are the standard deviation, skewness and kurtosis; the autocorrelation of squares and
        the correlation of returns with later squares, each averaged over five lags; and the
        distance of the PIT from uniform. `p_value` is the share of simulations above the data.
        """
        from bayes_mgarch.analysis.predictive import posterior_check

        return posterior_check(self, draws, random_seed)

    def prior_sensitivity(self) -> pd.DataFrame:
        """Give ArviZ's power-scaling sensitivity of each sampled entry to prior and likelihood."""
        from bayes_mgarch.analysis.sensitivity import prior_sensitivity

        return prior_sensitivity(self)

    def _heading(self) -> list[str]:
        chains = f"{self._shape[0]} chains of {self._shape[1]} draws"
        first, *rest = str(self.diagnose()).splitlines()
        return [*super()._heading(), f"{chains}. {first}", *rest]
