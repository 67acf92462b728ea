"""Share work that needs little Python among the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context


def available_cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads[T, R](function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Apply a function to each item. Each call has the caller's settings, such as NumPy's."""
    count = min(available_cores(), len(items))
    if count < 2:
        return [function(item) for item in items]
    context = copy_context()
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda item: context.copy().run(function, item), items))
