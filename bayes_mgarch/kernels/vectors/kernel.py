"""Compile a function that writes its own code, as a tape instruction or inside numba's code."""

import ctypes
import hashlib
import inspect
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core.cgutils import unpack_tuple
from numba.extending import intrinsic

from bayes_mgarch.adapters.compiler import compiler_lock
from bayes_mgarch.kernels.cache import define, load_or_build, processor
from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import CALLBACK, fingerprint, ordered
from bayes_mgarch.kernels.polynomials import DOUBLE, WORD
from bayes_mgarch.kernels.vectors.code import Array, Code
from bayes_mgarch.kernels.vectors.values import Value


@dataclass(frozen=True, eq=False)
class VectorKernel(Kernel):
    """A kernel whose `forward` and `backward` take a `Code`, and then each array as an `Array`."""

    @property
    def key(self) -> str:
        """The key under which PyTensor caches a graph that has this kernel."""
        file = inspect.getfile(getattr(self.forward, "func", self.forward))
        sources = self.signature + fingerprint(file) + fingerprint(__file__)
        return self.name + hashlib.sha256(sources.encode()).hexdigest()[:32]

    def entry(self, adjoint: bool) -> Any:
        """Give one direction as a tape instruction."""
        with compiler_lock():
            return _machine(self, adjoint)

    def loop(self, adjoint: bool) -> Any:
        """Give one direction as a numba function of contiguous arrays."""
        return _for_numba(self, adjoint)

    def write(self, adjoint: bool, builder: ir.IRBuilder, arrays: list[Array]) -> None:
        """Write one direction into a function."""
        code = Code(builder)
        (self.backward if adjoint else self.forward)(code, *arrays)
        code.finish()


@cache
def _for_numba(kernel: VectorKernel, adjoint: bool) -> Any:
    @intrinsic
    def written(_: Any, kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            arrays = []
            for kind, value in zip(kinds, unpack_tuple(builder, args[0]), strict=True):
                array = context.make_array(kind)(context, builder, value)
                shape = tuple(Value(builder, size) for size in unpack_tuple(builder, array.shape))
                arrays.append(Array(builder, array.data, shape))
            kernel.write(adjoint, builder, arrays)
            return context.get_dummy_value()

        return types.void(kinds), generate

    names = "".join(f"x{k}, " for k in range(len(kernel.arguments(adjoint))))
    return ordered(define(f"def run({names}): written(({names}))", "run", {"written": written}))


def _module(kernel: VectorKernel, adjoint: bool) -> ir.Module:
    module = ir.Module()
    kind = ir.FunctionType(ir.VoidType(), [WORD, WORD, WORD.as_pointer()])
    function = ir.Function(module, kind, "entry")
    builder = ir.IRBuilder(function.append_basic_block())
    values, adjoints, table = function.args

    def read(position: int) -> Value:
        return Value(builder, builder.load(builder.gep(table, [WORD(position)])))

    arrays = []
    for argument in kernel.arguments(adjoint):
        base = builder.inttoptr(adjoints if argument.adjoint else values, DOUBLE.as_pointer())
        pointer = builder.gep(base, [read(argument.offset).raw])
        arrays.append(Array(builder, pointer, tuple(map(read, argument.lengths))))
    kernel.write(adjoint, builder, arrays)
    builder.ret_void()
    return module


def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*processor(), jit=True)


def _object_code(kernel: VectorKernel, adjoint: bool) -> bytes:
    target = _target()
    module = llvm.parse_assembly(str(_module(kernel, adjoint)))
    module.triple = llvm.get_process_triple()
    module.data_layout = str(target.target_data)
    options = llvm.create_pipeline_tuning_options(2)
    options.loop_vectorization = False
    options.loop_unrolling = False
    # On some steps, LLVM 22's packing of scalars into vectors fails an assertion and ends Python.
    options.slp_vectorization = False
    passes = llvm.create_pass_builder(target, options)
    passes.getModulePassManager().run(module, passes)
    return target.emit_object(module)


class _Machine:
    """One direction of a kernel as machine code, with the attributes of a numba callback."""

    def __init__(self, kernel: VectorKernel, adjoint: bool) -> None:
        key = repr((kernel.key, adjoint, llvm.llvm_version_info))
        code = load_or_build(key, partial(_object_code, kernel, adjoint))
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address = self._engine.get_function_address("entry")
        self.ctypes = ctypes.cast(self.address, CALLBACK)


_machine = cache(_Machine)
