"""Keep machine code on disk.

numba caches a function beside its source file. So each callback's source is written to a folder of
its own, under PyTensor's cache. The folder's name hashes the source and the processor, so machines
that share a home never write to the same files.
"""

import hashlib
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import pytensor

_lock = threading.RLock()


@dataclass
class Compilation:
    """Notices whether a block compiles instead of reading the cache, and explains the wait."""

    announce: bool
    happened: bool = False

    def notice(self) -> None:
        """Record that the compiler is about to run."""
        if self.announce and not self.happened:
            print("Compiling kernels for this machine; later runs reuse them.", file=sys.stderr)
        self.happened = True


_watcher: ContextVar[Compilation | None] = ContextVar("watcher", default=None)


@contextmanager
def watch_compilation(announce: bool) -> Iterator[Compilation]:
    """Watch a block for compilation."""
    compilation = Compilation(announce)
    token = _watcher.set(compilation)
    try:
        yield compilation
    finally:
        _watcher.reset(token)


def processor() -> tuple[str, str]:
    """Give the processor's name and instruction sets, unless numba's settings name others."""
    name = numba.config.CPU_NAME or llvm.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # On some systems, LLVM cannot tell them.
            features = ""
    return name, features if numba.config.ENABLE_AVX else f"{features},-avx".lstrip(",")


def vector_width() -> int:
    """Give the number of doubles in a vector: eight with AVX-512, and otherwise four."""
    features = processor()[1].split(",")
    return 8 if "+avx512f" in features and "-avx" not in features else 4


@cache
def machine() -> str:
    """Hash all that decides which machine code is written."""
    target = llvm.get_process_triple(), *processor(), vector_width()
    found = *target, numba.__version__, sys.version_info[:2]
    return hashlib.sha256(repr(found).encode()).hexdigest()


def define(source: str, name: str, scope: dict[str, Any], file: Path | str = "<string>") -> Any:
    """Give the Python function `name` that `source` defines."""
    defined: dict[str, Any] = {}
    exec(compile(source, file, "exec"), {"__name__": __name__, **scope}, defined)
    return defined[name]


def _discard(folder: Path) -> None:
    elsewhere = numba.config.CACHE_DIR
    for path in [folder, *(Path(elsewhere).glob(f"{folder.name}*") if elsewhere else ())]:
        shutil.rmtree(path, ignore_errors=True)


def _folder(key: str) -> Path:
    digest = hashlib.sha256((key + machine()).encode()).hexdigest()[:32]
    return Path(pytensor.config.base_compiledir, "bayes_mgarch", digest)


def _enabled() -> bool:
    return getattr(pytensor.config, "numba__cache", True)


def load_or_build(key: str, make: Callable[[], bytes]) -> bytes:
    """Give what `make` gives, from the disk if an intact copy is there."""
    if not _enabled():
        return make()
    file = _folder(key) / "entry.bin"
    with suppress(OSError):
        checksum, _, content = file.read_bytes().partition(b"\n")
        if checksum == hashlib.sha256(content).hexdigest().encode():
            return content
    content = make()
    # Another process may read the file half written. The checksum then fails, which does no harm.
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(hashlib.sha256(content).hexdigest().encode() + b"\n" + content)
    return content


def compiled(source: str, scope: dict[str, Any], key: str, build: Callable[..., Any]) -> Any:
    """Give ``build(cache=...)(entry)`` for the function ``entry`` of `source`.

    A damaged entry of the cache is made again. If that fails too, the cache is left out.
    """
    file = _folder(source + key) / "entry.py"
    function = define(source, "entry", scope, file)
    # The linker would merge callbacks that had the same name.
    function.__qualname__ = f"entry_{file.parent.name[:16]}"
    watcher = _watcher.get() or Compilation(False)
    with _lock:
        for _ in range(2 if _enabled() else 0):
            with suppress(Exception):
                if not file.is_file():
                    watcher.notice()
                    file.parent.mkdir(parents=True, exist_ok=True)
                    file.write_text(source, "utf-8")
                return build(cache=True)(function)
            _discard(file.parent)
        watcher.notice()
        return build(cache=False)(function)
