"""Independent, seeded tasks, in this process or on any `concurrent.futures.Executor`."""

import hashlib
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from queue import SimpleQueue
from typing import Any

from bayes_mgarch.exceptions import (
    BayesMgarchError,
    BayesMgarchWarning,
    FitError,
    MachineError,
    ModelError,
    ReliabilityWarning,
    listed,
    warn,
)
from bayes_mgarch.numerics import repeatable_numerics
from bayes_mgarch.progress import progress
from bayes_mgarch.seeds import Seed, entropy

#: Python runs one thread at a time, so more than this many would only wait for each other.
_MOST_THREADS = 3


@dataclass(frozen=True)
class Outcome:
    """A task's `value` or the message of its `error`, with the package's warnings that it gave."""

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
    how_to_resume: str = "",
    threads: int = 1,
) -> dict[K, Outcome]:
    """Call ``function(task, seed)`` for each task. If one fails, the others still run.

    Parameters
    ----------
    function : callable
        The work. It must be picklable if the executor has other processes.
    tasks : mapping
        The tasks by key. A task's seed follows from `random_seed` and the text of its key alone.
    random_seed : int or numpy.random.Generator, optional
        The seed from which those of the tasks follow.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where the tasks run. By default, they run in order in this process.
    progressbar : bool, default True
        Whether to show progress.
    what : str, default "Fitting"
        The label of the progress bar.
    on_done : callable, optional
        It is called in this thread with the key and the outcome of each task that ends.
    how_to_resume : str, optional
        What to tell the user if the machine fails.
    threads : int, default 1
        Without an executor, the tasks that run at once. Ctrl-C waits for those, so more than one
        suits only short tasks.

    Returns
    -------
    dict
        An `Outcome` for each key, in the order of `tasks`. Warnings are recorded there and are not
        issued. `pass_on` issues them.

    Raises
    ------
    MachineError
        If the executor or the machine fails. That is no task's fault, so the whole job stops.
    """
    root = entropy(random_seed)
    pool = _as_executor(executor)
    calls = {
        key: partial(_attempt, function, task, _seed(root, key)) for key, task in tasks.items()
    }
    outcomes = {}
    with repeatable_numerics(), ExitStack() as stack:
        if pool is None and threads > 1:
            pool = stack.enter_context(ThreadPoolExecutor(min(threads, _MOST_THREADS)))
        finished = stack.enter_context(closing(_finished(calls, pool)))
        try:
            for key, outcome in progress(finished, what, progressbar, len(calls)):
                if on_done is not None:
                    on_done(key, outcome)
                outcomes[key] = outcome
        # A task's own errors are in its outcome, so any that is raised comes from around it.
        except Exception as error:
            raise MachineError(
                f"{what} stopped after {len(outcomes)} of {len(calls)} tasks, because the machine "
                f"or the executor failed ({_in_words(error)}). Run the same call again, on a new "
                f"executor if it had one. {how_to_resume}".strip()
            ) from error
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
            future = executor.submit(call)
            keys[future] = key
            future.add_done_callback(done.put)
        while keys:
            future = done.get()
            yield keys.pop(future), future.result()
    finally:
        for future in keys:
            future.cancel()


def _in_words(error: Exception) -> str:
    own = isinstance(error, BayesMgarchError)
    return str(error) if own else f"{type(error).__name__}: {error}".removesuffix(": ")


_among_others = ContextVar("among_others", default=False)


@contextmanager
def one_of_many() -> Iterator[None]:
    """Mark a block whose fits are steps of a larger job, so that Ctrl-C stops that job."""
    token = _among_others.set(True)
    try:
        yield
    finally:
        _among_others.reset(token)


def runs_alone() -> bool:
    """Say whether the user asked for this fit itself, and so may want its draws after Ctrl-C."""
    return not _among_others.get()


def _attempt(function: Callable[[Any, int], Any], task: Any, seed: int) -> Outcome:
    with _listener.listening() as heard, repeatable_numerics(), one_of_many():
        try:
            outcome = Outcome(seed, function(task, seed))
        except (MachineError, MemoryError, OSError, ImportError):
            raise
        except Exception as error:
            outcome = Outcome(seed, error=_in_words(error))
    return replace(outcome, warnings=tuple(heard))


class _Listener:
    """Collects the package's warnings by thread.

    `warnings.catch_warnings` changes the whole process, so threads share one use of it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._stack = ExitStack()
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
    failed = {key: outcome.error for key, outcome in outcomes.items() if outcome.error is not None}
    if failed:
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
        for warning in outcome.warnings:
            heard.setdefault(type(warning), {}).setdefault(key, warning)
    for category, found in heard.items():
        warn(
            f"{len(found)} of {total} {what} are in doubt: {listed(found)}. {where} "
            f"The first: {next(iter(found.values()))}",
            category,
        )
