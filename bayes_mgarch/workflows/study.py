"""Simulation studies: how well do models recover what was simulated?"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.api.estimate import Estimate
from bayes_mgarch.api.fit import Fit, state_of
from bayes_mgarch.api.model import Model
from bayes_mgarch.api.posterior import Posterior
from bayes_mgarch.data.returns import as_returns
from bayes_mgarch.exceptions import ModelError, check_count, check_probability
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.table import Table
from bayes_mgarch.inference.prior_draws import draw_prior
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.results.intervals import is_unbounded
from bayes_mgarch.spec import Seed
from bayes_mgarch.workflows.batch import Fitter
from bayes_mgarch.workflows.tasks import pass_on, run_tasks


@dataclass(frozen=True)
class Study:
    """The result of `simulation_study`.

    Attributes
    ----------
    estimates
        A row for each replication, model and parameter that the true model has too: the `truth`,
        the `estimate` (a posterior's mean, or its median where it has no mean), its interval from
        `lower` to `upper`, and for a posterior the `rank` of the truth, the number of draws below.
    errors
        A row for each replication, model and path: the mean, squared and absolute error.
    failures
        Why each missing replication failed, by replication and model.
    """

    estimates: pd.DataFrame
    errors: pd.DataFrame
    failures: dict[tuple[int, str], str]

    def parameters(self) -> pd.DataFrame:
        """Tabulate bias, RMSE and the coverage of the intervals, by model and parameter."""
        rows = self.estimates
        error = rows["estimate"] - rows["truth"]
        covered = rows["truth"].between(rows["lower"], rows["upper"]).where(rows["lower"].notna())
        terms = rows.assign(bias=error, rmse=error**2, coverage=covered.astype(float))
        table = terms.groupby(["model", "parameter"], sort=False)[
            ["truth", "bias", "rmse", "coverage"]
        ].mean()
        return table.assign(rmse=np.sqrt(table["rmse"]))

    def paths(self) -> pd.DataFrame:
        """Tabulate the bias, RMSE and MAE of fitted volatilities and correlations, by model."""
        table = self.errors.groupby(["model", "path"], sort=False)[["bias", "mse", "mae"]].mean()
        return table.assign(mse=np.sqrt(table["mse"])).rename(columns={"mse": "rmse"})

    def __repr__(self) -> str:
        tables = (
            each.to_string(float_format="{:.4g}".format)
            for each in (self.parameters(), self.paths())
        )
        return "\n\n".join([*tables, *[f"{len(self.failures)} fits failed."] * bool(self.failures)])


def _from_prior(model: Model, n_series: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    structure = Structure(model, Layout(tuple(range(n_series))))
    table = Table(structure, bayesian=True)
    p = draw_prior(table, structure.context(), 1, rng)
    return {name: p[name][0] for name in table.coefficients if name in p}


def _paths(fit: Fit) -> pd.DataFrame:
    paths, names = (
        fit.volatility().rename(columns="volatility[{}]".format),
        state_of(fit).data.frame.columns,
    )
    correlation = fit.correlation().to_numpy() if len(names) > 1 else np.zeros(0)
    pairs = zip(*np.triu_indices(len(names), 1), strict=True)
    return paths.assign(
        **{f"correlation[{names[i]}, {names[j]}]": correlation[:, i, j] for i, j in pairs}
    )


def _replicate(
    design: dict[str, Any], task: tuple[int, Fitter], seed: int
) -> tuple[pd.DataFrame, ...]:
    # The data depend on the replication alone, so every model sees the same.
    (replication, fitter), model, n_series = task, design["model"], design["n_series"]
    rng, tail = np.random.default_rng([design["seed"], replication]), (1 - design["ci_prob"]) / 2
    params = (
        _from_prior(model, n_series or 1, rng) if design["params"] is None else design["params"]
    )
    returns = as_returns(model.simulate(params, design["n_dates"], n_series, rng), kind="returns")
    true, fit = model.fix(returns, params), fitter(returns, seed)
    draws = state_of(fit).rows()
    unbounded = is_unbounded(draws.columns)
    centre = draws.mean().mask(unbounded, draws.median())
    table = pd.DataFrame(
        {"truth": state_of(true).rows().iloc[0], "estimate": centre}, draws.columns
    )
    with np.errstate(invalid="ignore"):
        if isinstance(fit, Posterior):
            table["lower"], table["upper"] = np.quantile(draws, [tail, 1 - tail], axis=0)
            table["rank"] = (draws < table["truth"]).sum()
        else:
            assert isinstance(fit, Estimate)
            table = table.join(state_of(fit).intervals(design["ci_prob"]))
    error = _paths(fit) - _paths(true)
    errors = pd.DataFrame(
        {"bias": error.mean(), "mse": (error**2).mean(), "mae": error.abs().mean()}
    )
    return table[table["truth"].notna()].rename_axis("parameter"), errors.rename_axis("path")


def simulation_study(
    model: Model,
    params: Mapping[str, Any] | None,
    n_dates: int,
    fitted: Mapping[str, Model] | None = None,
    n_replications: int = 100,
    method: str = "qml",
    executor: Any = None,
    *,
    n_series: int | None = None,
    ci_prob: float = 0.95,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> Study:
    """Simulate from one model again and again, fit models to each sample, and score them.

    Parameters
    ----------
    model, params, n_dates, n_series
        The truth, as for `Model.simulate`. With ``params=None``, each replication draws its
        parameters from the prior. Right posteriors then give uniform ranks.
    fitted
        The models to fit, by name. By default, the true one.
    method, executor, **options
        As for `fit_each`.
    ci_prob
        The probability of the intervals: equal-tailed for NUTS, and robust Wald ones for QML.
    """
    check_count("n_replications", n_replications)
    check_probability("ci_prob", ci_prob)
    if params is None and (model.scale is None or isinstance(model.start, str)):
        raise ModelError(
            "Drawing from the prior needs one that is free of the data: give the model a "
            "scale and a numeric start."
        )
    rng = np.random.default_rng(random_seed)
    design: dict[str, Any] = {
        "model": model,
        "params": params,
        "n_dates": n_dates,
        "n_series": n_series,
    }
    design |= {"ci_prob": ci_prob, "seed": int(rng.integers(2**63))}
    if params is not None:  # Fail at once if they are wrong.
        replace(model, start=1.0).simulate(params, min(n_dates, 2), n_series, 0)
    fitters = {
        name: Fitter(each, method, options) for name, each in (fitted or {"true": model}).items()
    }
    tasks = {(k, name): (k, each) for k in range(n_replications) for name, each in fitters.items()}
    outcomes = run_tasks(
        partial(_replicate, design),
        tasks,
        random_seed=rng,
        executor=executor,
        progressbar=progressbar,
    )
    pass_on(outcomes, "fits", "See the study's failures.")
    done = {key: each.value for key, each in outcomes.items() if each.error is None}
    estimates, errors = (
        pd.concat(
            {key: each[k] for key, each in done.items()}, names=["replication", "model"]
        ).reset_index()
        for k in (0, 1)
    )
    return Study(
        estimates, errors, {key: each.error for key, each in outcomes.items() if each.error}
    )
