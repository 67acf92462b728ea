"""The settings of other libraries on which the package's numbers depend.

Each belongs to the whole process. So it is changed while any of the package's work runs, and the
last thread to finish restores it.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import pytensor
from threadpoolctl import threadpool_limits


class _Setting:
    """A context manager, which also serves as a decorator: ``@setting()``."""

    def __init__(self, *changes: Callable[[], AbstractContextManager[Any]]) -> None:
        self._changes = changes
        self._lock = threading.Lock()
        self._users = 0
        self._stack = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                for change in self._changes:
                    self._stack.enter_context(change())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._stack.close()


#: Graphs are built in double precision, which the kernels need, whatever the user's floatX is.
double_precision = _Setting(lambda: pytensor.config.change_flags(floatX="float64"))
#: That, and one thread for BLAS. It orders its sums by the number of threads, so a seed gives the
#: same draws only if that number is always the same.
repeatable_numerics = _Setting(double_precision, lambda: threadpool_limits(1, user_api="blas"))
