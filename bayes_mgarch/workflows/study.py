"""Simulation studies: how well do models recover what was simulated?"""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.api.estimate import Estimate
from bayes_mgarch.api.fit import Fit
from bayes_mgarch.api.model import Model
from bayes_mgarch.api.posterior import Posterior
from bayes_mgarch.console import printable
from bayes_mgarch.data.reader import as_returns
from bayes_mgarch.exceptions import ModelError, check_count, check_probability
from bayes_mgarch.fit.intervals import is_unbounded
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.fit.updating import with_simulated_dates
from bayes_mgarch.inference.prior_draws import draw_prior
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.seeds import Seed
from bayes_mgarch.tasks import pass_on, run_tasks
from bayes_mgarch.workflows.batch import Fitter

_ERRORS = ["bias", "mse", "mae", "msre", "mare"]
_CRITERIA = ["aic", "bic", "hq"]


@dataclass(frozen=True)
class Study:
    """The estimates and errors of a simulation study, as `simulation_study` gives them.

    Attributes
    ----------
    estimates : pandas.DataFrame
        A row for each `replication`, `model` and `parameter` that the true model also has. The
        other columns are the `truth`, the `estimate`, and its interval from `lower` to `upper`. A
        posterior's estimate is its mean, or its median where it has no mean. A posterior also has
        the `rank` of the truth, which is the number of draws below it. Ties are broken at random.
    errors : pandas.DataFrame
        A row for each `replication`, `model` and `path` of a volatility or a correlation. The
        columns `bias`, `mse` and `mae` are the mean error, the mean squared error and the mean
        absolute error over the dates. `msre` and `mare` are the last two for the error relative to
        the truth.
    failures : dict of str
        For each pair of a replication and a model whose fit failed, the reason.
    covariance_errors : pandas.DataFrame
        The same as `errors`, for each variance and covariance.
    criteria : pandas.DataFrame
        A row for each `replication` and `model` that was fitted by QML, with `aic`, `bic` and `hq`.
    forecast_errors : pandas.DataFrame
        A row for each `replication`, `model`, `step` and `series`, with the `error` of the forecast
        of the variance. It is empty unless the study had a `horizon`.
    """

    estimates: pd.DataFrame
    errors: pd.DataFrame
    failures: dict[tuple[int, str], str]
    covariance_errors: pd.DataFrame = field(default_factory=pd.DataFrame)
    criteria: pd.DataFrame = field(default_factory=pd.DataFrame)
    forecast_errors: pd.DataFrame = field(default_factory=pd.DataFrame)

    def parameters(self) -> pd.DataFrame:
        """Tabulate how well the parameters were recovered.

        Returns
        -------
        pandas.DataFrame
            A row for each model and parameter. The columns are the mean `truth`, the `bias` and the
            root mean squared error `rmse` of the estimates, and the `coverage`. That is the share
            of intervals that hold the truth, among the fits that have an interval.
        """
        rows = self.estimates
        error = rows["estimate"] - rows["truth"]
        covered = rows["truth"].between(rows["lower"], rows["upper"]).where(rows["lower"].notna())
        terms = rows.assign(bias=error, rmse=error**2, coverage=covered.astype(float))
        table = terms.groupby(["model", "parameter"], sort=False)[
            ["truth", "bias", "rmse", "coverage"]
        ].mean()
        return table.assign(rmse=np.sqrt(table["rmse"]))

    def paths(self) -> pd.DataFrame:
        """Tabulate how well the volatilities and correlations were recovered.

        Returns
        -------
        pandas.DataFrame
            A row for each model and path, with the `bias`, the root mean squared error `rmse` and
            the mean absolute error `mae` over all dates and replications. The errors of a
            volatility are in the units of the returns. `msre` and `mare` are the mean squared and
            the mean absolute relative error.
        """
        table = self.errors.groupby(["model", "path"], sort=False)[_ERRORS].mean()
        return table.assign(mse=np.sqrt(table["mse"])).rename(columns={"mse": "rmse"})

    def covariances(self) -> pd.DataFrame:
        """Tabulate how well the variances and covariances were recovered.

        Returns
        -------
        pandas.DataFrame
            A row for each model and path, with the means of `bias`, `mse`, `mae`, `msre` and
            `mare`. Relative errors are erratic for a covariance that comes near 0.
        """
        return self.covariance_errors.groupby(["model", "path"], sort=False)[_ERRORS].mean()

    def forecasts(self) -> pd.DataFrame:
        """Tabulate the root mean squared error of the forecasts of the variance.

        Returns
        -------
        pandas.DataFrame
            A row for each model and series, and a column for each step ahead. A forecast is set
            against the true conditional variance of its date, in squared units of the returns. For
            `MEM`, both are of the conditional mean instead.

        Raises
        ------
        ModelError
            If the study had no `horizon`.
        """
        rows = self.forecast_errors
        if rows.empty:
            raise ModelError("This study made no forecasts. Run it with horizon=.")
        squares = (rows["error"] ** 2).groupby(
            [rows[x] for x in ("model", "series", "step")], sort=False
        )
        return np.sqrt(squares.mean()).unstack("step", sort=False)

    def selections(self) -> pd.DataFrame:
        """Tabulate how often each information criterion chose each model.

        Returns
        -------
        pandas.DataFrame
            A row for each model, with the share of the replications in which it had the lowest
            `aic`, `bic` and `hq`. A model whose fit failed is passed over in that replication.

        Raises
        ------
        ModelError
            If the models were sampled, and so have no maximum of the likelihood.
        """
        if self.criteria.empty:
            raise ModelError('Information criteria need a study by method="qml" or "two-step".')
        table = self.criteria.set_index(["replication", "model"])[_CRITERIA]
        best = table == table.groupby("replication").transform("min")
        shares = best / best.groupby("replication").transform("sum")  # A tie is shared.
        return shares.groupby("model", sort=False).sum() / self.criteria["replication"].nunique()

    @printable
    def __repr__(self) -> str:
        tables = (self.parameters(), self.paths())
        blocks = [table.to_string(float_format="{:.4g}".format) for table in tables]
        if self.failures:
            blocks.append(f"{len(self.failures)} fits failed.")
        return "\n\n".join(blocks)


@dataclass(frozen=True)
class _Design:
    """The arguments of `simulation_study` that all replications share."""

    model: Model
    params: Mapping[str, Any] | None
    n_dates: int
    n_series: int | None
    ci_prob: float
    seed: int
    skip: int
    horizon: int


def _from_prior(model: Model, n_series: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    structure = Structure(model, Layout(tuple(range(n_series))))
    table = Table(structure, bayesian=True)
    p = draw_prior(table, structure.context(), 1, rng)
    return {name: p[name][0] for name in table.coefficients if name in p}


def _paths(fit: Fit) -> pd.DataFrame:
    paths = fit.volatility().rename(columns="volatility[{}]".format)
    names = state_of(fit).data.frame.columns
    correlation = fit.correlation().to_numpy() if len(names) > 1 else np.zeros(0)
    pairs = zip(*np.triu_indices(len(names), 1), strict=True)
    return paths.assign(
        **{f"correlation[{names[i]}, {names[j]}]": correlation[:, i, j] for i, j in pairs}
    )


def _covariances(fit: Fit) -> pd.DataFrame:
    names = state_of(fit).data.frame.columns
    matrices = fit.covariance().to_numpy()
    pairs = zip(*np.triu_indices(len(names)), strict=True)
    return pd.DataFrame(
        {f"covariance[{names[i]}, {names[j]}]": matrices[:, i, j] for i, j in pairs}
    )


def _errors(found: pd.DataFrame, true: pd.DataFrame, skip: int) -> pd.DataFrame:
    error = (found - true).iloc[skip:]
    relative = error / true.iloc[skip:]
    terms = error, error**2, error.abs(), relative**2, relative.abs()
    return pd.DataFrame([term.mean() for term in terms], _ERRORS).T.rename_axis("path")


def _forecast_errors(
    fit: Fit, true: Fit, horizon: int, rng: np.random.Generator, seed: int
) -> pd.DataFrame:
    """Continue the sample from the true model, and set a fit's forecasts against what follows."""
    future = true.forecast(horizon, rng, n_paths=2).paths(1).to_numpy()[0]
    continued = type(true)(with_simulated_dates(state_of(true), future))
    later = continued.volatility().to_numpy()[-horizon:]
    forecast = fit.forecast(horizon, seed)
    structure = state_of(true).structure
    if structure.observation.series_on_sigma(structure.layout).all():
        return forecast.mean - (later - structure.observation.shifts(structure.layout))
    return forecast.variance - later**2


def _replicate(design: _Design, task: tuple[int, Fitter], seed: int) -> list[pd.DataFrame]:
    """Simulate one sample and fit one model. Give its rows of each of the study's tables."""
    replication, fitter = task
    model = design.model
    # The data depend on the replication alone, so every model is fitted to the same sample.
    rng = np.random.default_rng([design.seed, replication])
    params = design.params
    if params is None:
        params = _from_prior(model, design.n_series or 1, rng)
    simulated = model.simulate(params, design.n_dates, design.n_series, rng)
    returns = as_returns(simulated, kind="returns")
    true = model.fix(returns, params)
    fit = fitter(returns, seed)
    draws = state_of(fit).rows()
    unbounded = is_unbounded(draws.columns)
    centre = draws.mean().mask(unbounded, draws.median())
    table = pd.DataFrame(
        {"truth": state_of(true).rows().iloc[0], "estimate": centre}, draws.columns
    )
    with np.errstate(invalid="ignore"):
        if isinstance(fit, Posterior):
            tail = (1 - design.ci_prob) / 2
            table["lower"], table["upper"] = np.quantile(draws, [tail, 1 - tail], axis=0)
            ties = rng.integers((draws == table["truth"]).sum() + 1)
            table["rank"] = (draws < table["truth"]).sum() + ties
        else:
            assert isinstance(fit, Estimate)
            table = table.join(state_of(fit).intervals(design.ci_prob))
    errors = [_errors(paths(fit), paths(true), design.skip) for paths in (_paths, _covariances)]
    criteria = [[fit.aic, fit.bic, fit.hq]] if isinstance(fit, Estimate) else []
    estimates = table[table["truth"].notna()].rename_axis("parameter")
    ahead = pd.DataFrame({"error": []})
    if design.horizon:
        misses = _forecast_errors(fit, true, design.horizon, rng, seed)
        ahead = misses.rename_axis(columns="series").stack().to_frame("error")
    return [estimates, *errors, pd.DataFrame(criteria, columns=_CRITERIA), ahead]


def simulation_study(
    model: Model,
    params: Mapping[str, Any] | None,
    n_dates: int,
    fitted: Mapping[str, Model] | None = None,
    n_replications: int = 100,
    method: str = "qml",
    executor: Executor | None = None,
    *,
    n_series: int | None = None,
    ci_prob: float = 0.95,
    skip: int = 0,
    horizon: int = 0,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> Study:
    """Simulate many samples from one model, fit models to each sample, and score the fits.

    Parameters
    ----------
    model : Model
        The true model.
    params : mapping or None
        The true values, as for `Model.simulate`. With None, each replication draws its values from
        the prior, and a correct posterior then gives uniform ranks. For that, the model needs a
        `scale` and a numeric `start`, so that its prior does not depend on the data.
    n_dates : int
        The number of dates in each sample.
    fitted : mapping of str to Model, optional
        The models to fit, by name. By default, the true model is fitted under the name ``"true"``.
    n_replications : int, default 100
        The number of samples.
    method : {"qml", "auto", "nuts", "two-step"}, default "qml"
        Whether each fit is a joint QML estimate, a posterior or a two-step QML estimate.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where the fits run. By default, they run one after another in this process.
    n_series : int, optional
        The number of series. By default, as many as `params` imply, or one if it is None.
    ci_prob : float, default 0.95
        The probability of the intervals. They are equal-tailed for a posterior, and are robust Wald
        intervals for QML.
    skip : int, default 0
        The first dates that the errors of the paths leave out, because the start affects them.
    horizon : int, default 0
        The further dates that are simulated, held back from the fits, and forecast.
    random_seed : int or numpy.random.Generator, optional
        The seed of the samples and of the fits.
    progressbar : bool, default True
        Whether to show progress.
    **options
        Further arguments of `Model.sample` or `Model.qml`, such as ``draws``.

    Returns
    -------
    Study
        The estimates and errors of every fit. Its methods summarise them.

    Raises
    ------
    FitError
        If every fit failed.

    Warns
    -----
    ReliabilityWarning
        If some fits failed, in which case `Study.failures` says why. The warnings of the fits
        themselves are passed on, once for each class.

    References
    ----------
    Talts, Betancourt, Simpson, Vehtari and Gelman (2018), arXiv:1804.06788.

    Examples
    --------
    >>> model = bm.Model.named("garch")
    >>> truth = {"mu": 0.0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
    >>> study = bm.simulation_study(
    ...     model, truth, 2000, n_replications=2, random_seed=1, progressbar=False
    ... )
    >>> study.parameters().columns.tolist()
    ['truth', 'bias', 'rmse', 'coverage']
    """
    check_count("n_replications", n_replications)
    check_probability("ci_prob", ci_prob)
    check_count("skip", skip, 0)
    check_count("horizon", horizon, 0)
    if skip and skip >= n_dates:
        raise ModelError(f"skip is {skip}, which leaves none of the {n_dates} dates.")
    if params is None and (model.scale is None or isinstance(model.start, str)):
        raise ModelError(
            "Drawing from the prior needs one that is free of the data: give the model a "
            "scale and a numeric start."
        )
    rng = np.random.default_rng(random_seed)
    design = _Design(
        model, params, n_dates, n_series, ci_prob, int(rng.integers(2**63)), skip, horizon
    )
    if params is not None:  # Fail at once if they are wrong.
        replace(model, start=1.0).simulate(params, min(n_dates, 2), n_series, 0)
    candidates = fitted or {"true": model}
    fitters = {name: Fitter(candidate, method, options) for name, candidate in candidates.items()}
    tasks = {
        (replication, name): (replication, fitter)
        for replication in range(n_replications)
        for name, fitter in fitters.items()
    }
    outcomes = run_tasks(
        partial(_replicate, design),
        tasks,
        random_seed=rng,
        executor=executor,
        progressbar=progressbar,
    )
    pass_on(outcomes, "fits", "See the study's failures.")
    values = {key: outcome.value for key, outcome in outcomes.items() if outcome.error is None}
    estimates, errors, covariances, criteria, ahead = (
        _stacked({key: value[k] for key, value in values.items()}) for k in range(5)
    )
    failures = {key: outcome.error for key, outcome in outcomes.items() if outcome.error}
    criteria = criteria[["replication", "model", *_CRITERIA]]
    return Study(estimates, errors, failures, covariances, criteria, ahead)


def _stacked(tables: dict[tuple[int, str], pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["replication", "model"]).reset_index()
