"""One fit for each asset of a panel."""

import copy
import inspect
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.api.fit import Fit, state_of
from bayes_mgarch.api.model import Model
from bayes_mgarch.data.returns import clean, with_dates
from bayes_mgarch.exceptions import (
    DataError,
    ModelError,
    check_choice,
    check_count,
    listed,
    unknown,
)
from bayes_mgarch.inference.nuts import Settings
from bayes_mgarch.spec import Seed
from bayes_mgarch.workflows.tasks import pass_on, run_tasks

METHODS = ("nuts", "qml", "two-step")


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
        call = inspect.signature(Model.sample if self.method == "nuts" else Model.qml)
        taken = {"self", "returns", "method", "regressors", "random_seed", "progressbar"}
        allowed = [name for name in call.parameters if name not in taken]
        for name in self.options.keys() - set(allowed):
            raise ModelError(unknown(f"option of the method {self.method!r}:", name, allowed))
        check_count("max_iterations", self.options.get("max_iterations", 1))
        self._settings()

    def _settings(self) -> Settings:
        names = {each.name for each in fields(Settings)}
        return Settings(**{name: each for name, each in self.options.items() if name in names})

    def __call__(self, returns: Any, seed: int, regressors: Any = None) -> Fit:
        """Make the fit that a direct call would make."""
        options = {**self.options, "regressors": regressors}
        if self.method != "nuts":
            return self.model.qml(returns, self.method.replace("qml", "joint"), **options)
        posterior = self.model.sample(returns, random_seed=seed, progressbar=False, **options)
        if state_of(posterior).shape != (self._settings().chains, self._settings().draws):
            # `sample` answers an interruption with the draws so far. Here the whole run must stop.
            raise KeyboardInterrupt
        return posterior


class Fits(dict[Any, Fit]):
    """The result of `fit_each`: a dictionary of fits by asset.

    Attributes
    ----------
    failures
        Why each asset that is missing has no fit.
    doubts
        The warnings that an asset's fit gave.
    seeds
        The `random_seed` of each asset's fit.
    """

    failures: dict[Any, str]
    doubts: dict[Any, list[str]]
    seeds: dict[Any, int]

    def summary(self) -> pd.DataFrame:
        """Stack the fits' summaries, by asset and parameter."""
        tables = {name: fit.summary() for name, fit in self.items()}
        return pd.concat(tables, names=["asset", "parameter"])

    def __repr__(self) -> str:
        failed = f"; failed: {listed(self.failures)}" if self.failures else ""
        return f"Fits of {listed(self, 10)}{failed}"


def _assets(panel: Any) -> dict[Any, Any]:
    """Split a panel without cleaning it, so that each asset keeps its own dates and faults."""
    if isinstance(panel, Mapping):
        return dict(panel)
    if isinstance(panel, np.ndarray) and panel.ndim == 2:
        panel = pd.DataFrame(panel)
    if not isinstance(panel, pd.DataFrame):
        panel = clean(panel).frame
    if not isinstance(panel.index, pd.DatetimeIndex | pd.PeriodIndex):
        panel = with_dates(panel)
    if panel.columns.has_duplicates:
        twice = panel.columns[panel.columns.duplicated()]
        raise DataError(f"More than one column is called {listed(twice)}.")
    return dict(panel.items())


def _fit_asset(fitter: Fitter, regressors: Any, returns: Any, seed: int) -> Fit:
    # Without its cached paths and programs, a fit is small.
    fit = fitter(returns, seed, regressors)
    return type(fit)(copy.copy(state_of(fit)))


def fit_each(
    model: Model,
    panel: Any,
    executor: Executor | None = None,
    *,
    method: str = "nuts",
    regressors: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> Fits:
    """Fit a model to each asset alone. An asset that fails is reported, and loses no other.

    Parameters
    ----------
    panel
        Returns, dates by assets, where assets may begin and end on different dates; or a mapping
        from name to returns.
    executor
        Any `concurrent.futures.Executor`, or a Dask client. By default the fits run here in turn.
    method
        ``"nuts"``, ``"qml"``, or ``"two-step"`` for two-step QML.
    regressors
        As for `Model.sample`, shared by all assets.
    random_seed
        An asset's draws depend on this and on its name: not on the executor or the other assets.
    **options
        Passed to `Model.sample` or `Model.qml`.

    Returns
    -------
    dict
        A fit by asset, with the attributes `failures`, `doubts` and `seeds`, and `summary()`.
    """
    fitter, assets = Fitter(model, method, options), _assets(panel)
    if not assets:
        raise DataError("The panel has no assets.")
    outcomes = run_tasks(
        partial(_fit_asset, fitter, regressors),
        assets,
        random_seed=random_seed,
        executor=executor,
        progressbar=progressbar,
        what="Fitting each asset",
    )
    pass_on(outcomes, "fits", "The result's failures and doubts have the details.")
    fits = Fits({name: x.value for name, x in outcomes.items() if x.error is None})
    fits.failures = {name: x.error for name, x in outcomes.items() if x.error is not None}
    fits.doubts = {name: list(map(str, x.warnings)) for name, x in outcomes.items() if x.warnings}
    fits.seeds = {name: x.seed for name, x in outcomes.items()}
    return fits
