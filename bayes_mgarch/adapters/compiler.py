"""The ties to numba's compiler, and to PyTensor's numba backend."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from pytensor.link.numba.dispatch import numba_funcify

from bayes_mgarch.adapters.fallback import announce, find


@cache
def compiler_lock() -> Any:
    """Give the lock under which LLVM is used. llvmlite also locks each single call to LLVM."""
    lock = find("numba.core.compiler_lock", "global_compiler_lock")
    if not hasattr(lock, "__enter__"):
        announce("numba", "recursions are compiled under a lock of their own")
        return threading.RLock()
    return lock


def register_op(kind: type, translate: Callable[[Any], tuple[Any, str | None]]) -> None:
    """Teach PyTensor's numba backend an Op. `translate` gives its function and its cache key."""
    register = find("pytensor.link.numba.dispatch.basic", "register_funcify_and_cache_key")

    def without_key(op: Any, *_: Any, **__: Any) -> Any:
        announce("pytensor", "graphs from to_pymc() are compiled afresh in each process")
        return translate(op)[0]

    try:
        register(kind)(lambda op, *_, **__: translate(op))
    except TypeError:
        numba_funcify.register(kind)(without_key)
