"""The ties to numba's compiler, and to the insides of PyTensor and of PyMC."""

from collections.abc import Callable
from typing import Any

from numba.core.compiler_lock import global_compiler_lock
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor.subtensor import indices_from_subtensor


def compiler_lock() -> Any:
    """Give the lock under which LLVM is used. llvmlite also locks each single call to LLVM."""
    return global_compiler_lock


def register_op(kind: type, translate: Callable[[Any], tuple[Any, str | None]]) -> None:
    """Teach PyTensor's numba backend an Op. `translate` gives its function and its cache key."""
    register_funcify_and_cache_key(kind)(lambda op, *_, **__: translate(op))


def scalar_name(op: Any) -> str:
    """Name the scalar operation of an elementwise or a reducing Op, such as ``"Add"``."""
    return type(op.scalar_op).__name__.removeprefix("Scalar").removeprefix("NonZeroDims")


def subtensor_index(op: Any, operands: list[Any]) -> tuple[Any, ...]:
    """Give the NumPy index that a subtensor Op makes of its operands."""
    return tuple(indices_from_subtensor(operands, op.idx_list))


def interval_bounds(transform: Any, variable: Any) -> tuple[Any, Any]:
    """Give the bounds of a variable that has PyMC's interval transform. An absent one is None."""
    return transform.args_fn(*variable.owner.inputs)
