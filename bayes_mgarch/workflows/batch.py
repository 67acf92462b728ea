"""One fit for each asset of a panel."""

import copy
import inspect
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from bayes_mgarch.api.fit import Fit
from bayes_mgarch.api.model import Model
from bayes_mgarch.console import printable
from bayes_mgarch.data import bars
from bayes_mgarch.data.frames import as_pandas
from bayes_mgarch.data.returns import clean, with_dates
from bayes_mgarch.exceptions import (
    DataError,
    ModelError,
    check_choice,
    check_count,
    listed,
    unknown,
)
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.model.margins import on_series
from bayes_mgarch.model.spec import wants_bars
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.by_series import BySeries
from bayes_mgarch.parts.errors.copula import Copula
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.parts.prior import Pooled
from bayes_mgarch.seeds import Seed
from bayes_mgarch.tasks import pass_on, run_tasks

SAMPLING = ("auto", "nuts", "staged")
METHODS = (*SAMPLING, "qml", "two-step")


@dataclass(frozen=True)
class Fitter:
    """A model, a method and its options, checked once before any task begins."""

    model: Model
    method: str
    options: dict[str, Any]

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise ModelError(f"model must be a Model, not {type(self.model).__name__}.")
        check_choice("method", self.method, METHODS)
        call = inspect.signature(Model.sample if self.method in SAMPLING else Model.qml)
        taken = {"self", "returns", "method", "regressors", "random_seed", "progressbar"}
        taken |= {"executor", "checkpoint"}
        allowed = [name for name in call.parameters if name not in taken]
        for name in self.options.keys() - set(allowed):
            raise ModelError(unknown(f"option of the method {self.method!r}:", name, allowed))
        if self.method == "nuts" and self.options.get("sampler", "nuts") != "nuts":
            raise ModelError('The method "nuts" has no other sampler. Use method="auto".')
        check_count("max_iterations", self.options.get("max_iterations", 1))
        self._settings()

    def _settings(self) -> Settings:
        names = {field.name for field in fields(Settings)}
        return Settings.of(**{name: value for name, value in self.options.items() if name in names})

    def threads(self, one_series: bool) -> int:
        """Count the fits that run at once, where there is no executor."""
        return self._settings().side_by_side if self.method == "auto" and one_series else 1

    def __call__(self, returns: Any, seed: int, regressors: Any = None) -> Fit:
        """Make the fit that a direct call would make."""
        sampling = {"random_seed": seed, "progressbar": False}
        return fit_by(
            self.method, self.model, returns, sampling, regressors=regressors, **self.options
        )


def fit_by(
    method: str, model: Model, returns: Any, sampling: Mapping[str, Any], **options: Any
) -> Fit:
    """Fit by one of the `METHODS`. Only those that sample take the arguments in `sampling`."""
    if method not in SAMPLING:
        return model.qml(returns, method.replace("qml", "joint"), **options)
    options["sampler" if method == "nuts" else "method"] = method
    return model.sample(returns, **sampling, **options)


class Fits(dict[Any, Fit]):
    """A dictionary of fits by asset, as `fit_each` gives it.

    Attributes
    ----------
    failures : dict of str
        For each asset that has no fit, the reason.
    doubts : dict of list of str
        For each asset whose fit gave warnings, their messages.
    seeds : dict of int
        For each asset, the `random_seed` with which `Model.sample` repeats its fit. For one series
        under ``method="auto"``, pass ``sampler="mixture"`` with it.
    """

    failures: dict[Any, str]
    doubts: dict[Any, list[str]]
    seeds: dict[Any, int]

    def summary(self) -> pd.DataFrame:
        """Stack the summaries of the fits.

        Returns
        -------
        pandas.DataFrame
            A row for each asset and parameter, with the columns of `Posterior.summary` or
            `Estimate.summary`.
        """
        tables = {name: fit.summary() for name, fit in self.items()}
        return pd.concat(tables, names=["asset", "parameter"])

    @printable
    def __repr__(self) -> str:
        failed = f"; failed: {listed(self.failures)}" if self.failures else ""
        return f"Fits of {listed(self, 10)}{failed}"


def _assets(panel: Any, with_ranges: bool) -> dict[Any, Any]:
    """Split a panel without cleaning it, so that each asset keeps its own dates and fails alone."""
    panel = as_pandas(panel)
    if isinstance(panel, Mapping):
        return dict(panel)
    panel, ranges = bars.split(panel)
    if isinstance(panel, np.ndarray) and panel.ndim == 2:
        panel = pd.DataFrame(panel)
    if not isinstance(panel, pd.DataFrame):
        panel = clean(panel).frame
    if not isinstance(panel.index, pd.DatetimeIndex | pd.PeriodIndex):
        panel = with_dates(panel)
    if panel.columns.has_duplicates:
        twice = panel.columns[panel.columns.duplicated()]
        raise DataError(f"More than one column is called {listed(twice)}.")
    # A date that only the other assets have is no fault of this one's data.
    traded = panel.notna().any(axis=1)
    assets = {name: column[column.notna() | ~traded] for name, column in panel.items()}
    if ranges is None or not with_ranges:
        return assets
    ranges = with_dates(ranges)
    return {name: bars.alone(own, ranges[name]) for name, own in assets.items()}


def _are_series(assets: dict[Any, Any]) -> bool:
    others = (x for x in assets.values() if not bars.are_bars_of_one(x))
    return not any(np.ndim(x) > 1 or isinstance(x, dict) for x in others)


def _own_models(model: Model, assets: dict[Any, Any]) -> dict[Any, Any]:
    """Give each asset its own margin of a model that has a copula or parts by series."""
    pooled = [name for name, prior in model.priors.items() if isinstance(prior, Pooled)]
    if pooled and _are_series(assets):
        raise ModelError(
            f"fit_each fits every series alone, so it cannot pool {', '.join(pooled)}. Use "
            'model.sample(returns, method="staged").'
        )
    of_panel = any(
        isinstance(x, BySeries | Copula) for x in (model.mean, model.variance, model.errors)
    )
    if not of_panel or not _are_series(assets):
        return dict.fromkeys(assets, model)
    correlation = model.correlation if len(assets) > 1 else None
    structure = Structure(replace(model, correlation=correlation), Layout(tuple(assets)))
    return {name: on_series(structure, [i]) for i, name in enumerate(assets)}


def _fit_asset(regressors: Any, task: tuple[Fitter, Any], seed: int) -> Fit:
    fitter, returns = task
    fit = fitter(returns, seed, regressors)
    # Without its cached paths and programs, a fit is small.
    return type(fit)(copy.copy(state_of(fit)))


def fit_each(
    model: Model,
    panel: pd.DataFrame | Mapping[Any, Any] | npt.ArrayLike,
    executor: Executor | None = None,
    *,
    method: str = "auto",
    regressors: pd.DataFrame | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> Fits:
    """Fit a model to each asset separately. If one fit fails, the others are still made.

    Parameters
    ----------
    model : Model
        The model to fit. With a `Copula` or `BySeries`, each asset gets its own margin.
    panel : pandas.DataFrame, array_like or mapping
        Returns, dates by assets, or a mapping from each asset's name to its returns. Assets may
        begin and end on different dates.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where the fits run. By default, they run in this process.
    method : {"auto", "nuts", "qml", "two-step"}, default "auto"
        Whether each fit is a posterior, a posterior by NUTS, a joint QML estimate or a two-step QML
        estimate. ``"auto"`` takes the mixture sampler for an asset of one series.
    regressors : pandas.DataFrame, optional
        As for `Model.sample`. All assets share them.
    random_seed : int or numpy.random.Generator, optional
        An asset's draws depend on this and on the asset's name. They do not depend on the executor
        or on the other assets.
    progressbar : bool, default True
        Whether to show progress.
    **options
        Further arguments of `Model.sample` or `Model.qml`, such as ``draws``.

    Returns
    -------
    Fits
        A dictionary with a `Posterior` or an `Estimate` for each asset whose fit succeeded.

    Raises
    ------
    FitError
        If every fit failed.

    Warns
    -----
    ReliabilityWarning
        If some fits failed, in which case `Fits.failures` says why. The warnings of the fits
        themselves are passed on, once for each class.

    Examples
    --------
    >>> model = bm.Model.named("garch")
    >>> truth = {"mu": 0.0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
    >>> panel = {"A": model.simulate(truth, 2000, random_seed=1)}
    >>> panel["B"] = model.simulate(truth, 1500, random_seed=2)
    >>> fits = bm.fit_each(model, panel, method="qml", progressbar=False)
    >>> list(fits), fits.failures
    (['A', 'B'], {})
    """
    fitter = Fitter(model, method, options)
    assets = _assets(panel, wants_bars(model))
    if not assets:
        raise DataError("The panel has no assets.")
    models = _own_models(model, assets)
    outcomes = run_tasks(
        partial(_fit_asset, regressors),
        {name: (replace(fitter, model=models[name]), assets[name]) for name in assets},
        random_seed=random_seed,
        executor=executor,
        progressbar=progressbar,
        what="Fitting each asset",
        threads=fitter.threads(_are_series(assets)),
    )
    pass_on(outcomes, "fits", "The result's failures and doubts have the details.")
    fits = Fits()
    fits.failures = {}
    fits.doubts = {}
    fits.seeds = {}
    for name, outcome in outcomes.items():
        if outcome.error is None:
            fits[name] = outcome.value
        else:
            fits.failures[name] = outcome.error
        if outcome.warnings:
            fits.doubts[name] = list(map(str, outcome.warnings))
        fits.seeds[name] = outcome.seed
    return fits
