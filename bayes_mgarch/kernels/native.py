"""Turn Python source into machine code."""

import ctypes
import hashlib
import re
import uuid
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayes_mgarch.kernels.cache import compiled

# Sums may be reordered, which lets them vectorise. "nnan" and "ninf" are left out on purpose:
# the sampler relies on seeing non-finite values.
REORDER = {"reassoc", "contract", "arcp", "nsz"}

#: The signature of every tape instruction: addresses of the values, adjoints and arguments.
ENTRY = types.void(types.int64, types.int64, types.CPointer(types.int64))
CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.POINTER(ctypes.c_int64))

# Without inlining, the process that compiles a function calls another copy of it than those that
# load it from disk. The copies order their sums differently, so a seed would give different draws.
_OPTIONS = {
    "error_model": "numpy",
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def loop(function: Callable[..., Any]) -> Any:
    """Compile a loop whose floating-point sums may be reordered."""
    return numba.njit(fastmath=REORDER, **_OPTIONS)(function)


def ordered(function: Callable[..., Any]) -> Any:
    """Compile a function whose order of operations is part of its design."""
    return numba.njit(fastmath={"contract"}, **_OPTIONS)(function)


@cache
def fingerprint(file: str) -> str:
    """Hash a source file and the kernel modules it imports, so that edits invalidate the cache."""
    source = Path(file).read_text("utf-8") if Path(file).is_file() else uuid.uuid4().hex
    imports = re.findall(r"^from bayes_mgarch\.kernels([\w.]*) import \(?\s*(.*)", source, re.M)
    names: list[str] = []
    for module, imported in imports:
        # In "from bayes_mgarch.kernels import a, b", the imported names are the modules.
        names += [module] if module else imported.split(",")
    paths = (Path(__file__).parent / f"{name.strip('. ').replace('.', '/')}.py" for name in names)
    below = "".join(fingerprint(str(path)) for path in paths if path.is_file())
    return hashlib.sha256((source + below + numba.__version__).encode()).hexdigest()


def compile_entry(
    source: str, scope: dict[str, Any], key: str, signature: Any = ENTRY, reorder: bool = True
) -> Any:
    """Compile the function ``entry`` of `source` to a C callback, or load it from disk."""
    flags = REORDER if reorder else False
    build = partial(numba.cfunc, signature, error_model="numpy", fastmath=flags)
    return compiled(source, {"carray": numba.carray, "doubles": doubles, **scope}, key, build)


def _pointer_to(element: Any) -> Any:
    @intrinsic
    def cast(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(types.int64), generate

    return cast


doubles = _pointer_to(types.float64)
integers = _pointer_to(types.int64)


@intrinsic
def call(_: Any, entry: Any, values: Any, adjoints: Any, arguments: Any) -> Any:
    """Call the function of signature `ENTRY` at the address `entry`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        kind = ir.FunctionType(ir.VoidType(), [word, word, word.as_pointer()])
        table = builder.inttoptr(args[3], word.as_pointer())
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1], args[2], table])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.int64, types.int64), generate


@intrinsic
def claim(_: Any, address: Any, owner: Any) -> Any:
    """Atomically write `owner` at `address` if it holds zero, and say whether it was written."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        pointer = builder.inttoptr(args[0], word.as_pointer())
        return builder.extract_value(builder.cmpxchg(pointer, word(0), args[1], "seq_cst"), 1)

    return types.boolean(types.int64, types.int64), generate
