"""Keep linear algebra to one thread while any of the package's work runs.

BLAS orders its sums by the number of threads, so a seed gives the same draws only if that number is
always the same. It is a setting of the whole process, so the last thread to finish restores it.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits


class _Limit:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._stack = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._stack.enter_context(threadpool_limits(1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._stack.close()


#: A context manager, which also serves as a decorator: ``@one_blas_thread()``.
one_blas_thread = _Limit()
