"""Many independent fits, in this process or on any `concurrent.futures.Executor`."""

import copy
import hashlib
import inspect
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, fields, replace
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data.returns import _dated, clean, listed
from bayes_mgarch.exceptions import (
    BayesMgarchError,
    BayesMgarchWarning,
    DataError,
    FitError,
    ModelError,
    ReliabilityWarning,
    check_choice,
    check_count,
    unknown,
    warn,
)
from bayes_mgarch.inference.nuts import Settings
from bayes_mgarch.model import Model, Seed
from bayes_mgarch.progress import progress
from bayes_mgarch.results.fit import Fit
from bayes_mgarch.results.forecast import entropy

METHODS = ("nuts", "qml", "two-step")


@dataclass(frozen=True)
class Outcome:
    """What became of a task: its `value`, or in words its `error`, and the package's warnings."""

    seed: int
    value: Any = None
    error: str | None = None
    warnings: tuple[BayesMgarchWarning, ...] = ()


def run_tasks[K: Hashable, T](
    function: Callable[[T, int], Any],
    tasks: Mapping[K, T],
    *,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    what: str = "Fitting",
    on_done: Callable[[K, Outcome], None] | None = None,
) -> dict[K, Outcome]:
    """Call ``function(task, seed)`` for each task. One that fails loses no other.

    Parameters
    ----------
    function
        It must be picklable if the executor has other processes.
    tasks
        A task's seed follows from `random_seed` and the text of its key, and from nothing else.
    executor
        None runs the tasks here, in order. A Dask client stands for its executor.
    on_done
        Called in this thread as each task ends.

    Returns
    -------
    dict
        An `Outcome` for each key, in the order of `tasks`. Nothing is warned of: see `pass_on`.
    """
    root, pool = entropy(random_seed), _as_executor(executor)
    calls = {key: partial(_attempt, function, x, _seed(root, key)) for key, x in tasks.items()}
    outcomes = {}
    with closing(_finished(calls, pool)) as finished:
        for key, outcome in progress(finished, what, progressbar, len(calls)):
            outcomes[key] = outcome
            if on_done is not None:
                on_done(key, outcome)
    return {key: outcomes[key] for key in tasks}


def _seed(root: int, key: Hashable) -> int:
    return int.from_bytes(hashlib.sha256(f"{root} {key}".encode()).digest()[:6])


def _as_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ModelError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(), or a "
            f"Dask client, not {executor!r}."
        )
    return executor


def _finished(calls: Mapping[Any, partial], executor: Any) -> Any:
    """Yield keys and outcomes as they come. If the caller stops, withdraw what has not begun."""
    if executor is None:
        yield from ((key, call()) for key, call in calls.items())
        return
    # Unlike `as_completed`, callbacks also hear of futures that a shutdown has cancelled.
    done: SimpleQueue[Future] = SimpleQueue()
    keys: dict[Future, Any] = {}
    try:
        for key, call in calls.items():
            try:
                future = executor.submit(call)
            except Exception as error:
                future = Future()
                future.set_exception(error)
            keys[future] = key
            future.add_done_callback(done.put)
        while keys:
            key = keys.pop(future := done.get())
            seed = calls[key].args[-1]
            if future.cancelled():
                yield key, Outcome(seed, error="The executor cancelled it.")
            elif isinstance(problem := future.exception(), Exception):
                yield key, Outcome(seed, error=_in_words(problem))
            else:
                yield key, future.result()
    finally:
        for future in keys:
            future.cancel()


def _in_words(error: Exception) -> str:
    own = isinstance(error, BayesMgarchError)
    return str(error) if own else f"{type(error).__name__}: {error}"


def _attempt(function: Callable[[Any, int], Any], task: Any, seed: int) -> Outcome:
    with _listener.listening() as heard:
        try:
            outcome = Outcome(seed, function(task, seed))
        except Exception as error:
            outcome = Outcome(seed, error=_in_words(error))
    return replace(outcome, warnings=tuple(heard))


class _Listener:
    """Collects the package's warnings by thread.

    `warnings.catch_warnings` changes the whole process, so threads share one use of it.
    """

    def __init__(self) -> None:
        self._lock, self._stack = threading.Lock(), ExitStack()
        self._heard: dict[int, list[list[BayesMgarchWarning]]] = {}

    def _show(self, otherwise: Callable[..., None], message: Any, *rest: Any) -> None:
        own = self._heard.get(threading.get_ident())
        if own and isinstance(message, BayesMgarchWarning):
            own[-1].append(message)
        else:
            otherwise(message, *rest)

    @contextmanager
    def listening(self) -> Iterator[list[BayesMgarchWarning]]:
        thread = threading.get_ident()
        heard: list[BayesMgarchWarning] = []
        with self._lock:
            if not self._heard:
                self._stack.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", BayesMgarchWarning)
                warnings.showwarning = partial(self._show, warnings.showwarning)
            self._heard.setdefault(thread, []).append(heard)
        try:
            yield heard
        finally:
            with self._lock:
                self._heard[thread].pop()
                if not self._heard[thread]:
                    del self._heard[thread]
                if not self._heard:
                    self._stack.close()


_listener = _Listener()


def pass_on(outcomes: Mapping[Any, Outcome], what: str, where: str) -> None:
    """Warn once of the failures, and once for each class of warning. If all failed, raise.

    `what` names the tasks in the plural, and `where` says where the details are.
    """
    total = len(outcomes)
    if failed := {key: each.error for key, each in outcomes.items() if each.error is not None}:
        first = next(iter(failed.values()))
        if len(failed) == total:
            raise FitError(f"All {total} {what} failed. The first: {first}")
        warn(
            f"{len(failed)} of {total} {what} failed and are left out: {listed(failed)}. {where} "
            f"The first: {first}",
            ReliabilityWarning,
        )
    heard: dict[type[BayesMgarchWarning], dict[Any, BayesMgarchWarning]] = {}
    for key, outcome in outcomes.items():
        for each in outcome.warnings:
            heard.setdefault(type(each), {}).setdefault(key, each)
    for category, found in heard.items():
        warn(
            f"{len(found)} of {total} {what} are in doubt: {listed(found)}. {where} "
            f"The first: {next(iter(found.values()))}",
            category,
        )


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
        if posterior._shape != (self._settings().chains, self._settings().draws):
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
        panel = _dated(panel)
    if panel.columns.has_duplicates:
        twice = panel.columns[panel.columns.duplicated()]
        raise DataError(f"More than one column is called {listed(twice)}.")
    return dict(panel.items())


def _fit_asset(fitter: Fitter, regressors: Any, returns: Any, seed: int) -> Fit:
    # Without its cached paths and programs, a fit is small.
    return copy.copy(fitter(returns, seed, regressors))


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
