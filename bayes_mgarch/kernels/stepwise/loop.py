"""The loop over dates around a step of scalar instructions, forwards and backwards."""

import ctypes
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock

from bayes_mgarch.kernels.native import CALLBACK
from bayes_mgarch.kernels.polynomials import DOUBLE, WORD
from bayes_mgarch.kernels.stepwise.expressions import emit
from bayes_mgarch.kernels.tape.rules import RULES

_NAMES = list(RULES)
#: Their derivatives can be infinite in a branch that is not taken.
_SINGULAR = ("Pow", "Sqrt", "Log", "TrueDiv")
#: Results that the backward pass reads from the forward one, and does not compute again.
_DEAR = ("Pow", "Sqrt", "Log", "Exp", "Sigmoid", "TrueDiv")


@dataclass(frozen=True)
class Step:
    """One date's instructions. The first slots are the constants, the state and the date's data.

    Attributes
    ----------
    code
        The opcode, result and operands of each instruction, as on the tape.
    literals
        The slots that hold numbers.
    current, following
        The slots of the date's output, and of the next date's state.
    """

    code: tuple[tuple[int, ...], ...]
    literals: tuple[tuple[int, float], ...]
    n_constants: int
    n_data: int
    current: tuple[int, ...]
    following: tuple[int, ...]

    @cached_property
    def phases(self) -> tuple[list[tuple[int, ...]], list[tuple[int, ...]]]:
        """The instructions that are the same on every date, and the rest."""
        fixed = {*range(self.n_constants), *dict(self.literals)}
        once: list[tuple[int, ...]] = []
        each: list[tuple[int, ...]] = []
        for opcode, result, *operands in self.code:
            used = operands[: _arity(_NAMES[opcode])]
            if fixed.issuperset(used):
                fixed.add(result)
            (once if result in fixed else each).append((opcode, result, *used))
        return once, each

    @cached_property
    def stored(self) -> tuple[int, ...]:
        """The slots that are kept for each date: the state, and then the dear results."""
        state = range(self.n_constants, self.n_constants + len(self.following))
        return (*state, *(each[1] for each in self.phases[1] if _NAMES[each[0]] in _DEAR))


def _arity(name: str) -> int:
    words = RULES[name][0].replace("(", " ").replace(")", " ").replace(",", " ").split()
    return 3 if "c" in words else 2 if "b" in words else 1


class _Writer:
    """Writes a function of the tape's signature for the arrays (c),(s),(k,t),(o)->(o,t),(t,s).

    The first state is padded to the length s of `Step.stored`.
    """

    def __init__(self, step: Step) -> None:
        self.step, self.module = step, ir.Module()
        kind = ir.FunctionType(ir.VoidType(), [WORD, WORD, WORD.as_pointer()])
        self.function = ir.Function(self.module, kind, "entry")
        self.builder = builder = ir.IRBuilder(self.function.append_basic_block())
        table = self.function.args[2]
        self.table = [builder.load(builder.gep(table, [WORD(k)])) for k in range(10)]
        self.n_dates = self.table[9]
        self.values = {slot: DOUBLE(value) for slot, value in step.literals}
        self.states = range(step.n_constants, step.n_constants + len(step.following))
        self.data = range(self.states.stop, self.states.stop + step.n_data)
        self.values |= {k: builder.load(self.at(0, k)) for k in range(step.n_constants)}
        self.compute(step.phases[0])

    def at(self, array: int, row: int, t: Any = None, adjoint: bool = False) -> Any:
        builder, index = self.builder, WORD(row)
        if t is not None and array == 5:
            index = builder.add(builder.mul(t, WORD(len(self.step.stored))), index)
        elif t is not None:
            index = builder.add(builder.mul(index, self.n_dates), t)
        base = builder.inttoptr(self.function.args[adjoint], DOUBLE.as_pointer())
        return builder.gep(base, [builder.add(self.table[array], index)])

    def cell(self, value: Any) -> Any:
        return cgutils.alloca_once_value(self.builder, value)

    def add_to(self, pointer: Any, value: Any) -> None:
        total = emit(self.builder, "a + b", {"a": self.builder.load(pointer), "b": value})
        self.builder.store(total, pointer)

    def compute(self, code: list[tuple[int, ...]]) -> None:
        for opcode, result, *operands in code:
            names = {name: self.values[slot] for name, slot in zip("abc", operands, strict=False)}
            self.values[result] = emit(self.builder, RULES[_NAMES[opcode]][0], names)

    def read_date(self, t: Any, known: list[Any]) -> None:
        """Compute a date's values from the first so many of the stored ones."""
        given = dict(zip(self.step.stored, known, strict=False))
        self.values |= given
        self.values |= {x: self.builder.load(self.at(2, k, t)) for k, x in enumerate(self.data)}
        self.compute([each for each in self.step.phases[1] if each[1] not in given])

    def forward(self) -> None:
        builder, step = self.builder, self.step
        cells = [self.cell(builder.load(self.at(1, k))) for k in range(len(self.states))]
        with cgutils.for_range(builder, self.n_dates) as loop:
            self.read_date(loop.index, [builder.load(each) for each in cells])
            for k, slot in enumerate(step.current):
                builder.store(self.values[slot], self.at(4, k, loop.index))
            for k, slot in enumerate(step.stored):
                builder.store(self.values[slot], self.at(5, k, loop.index))
            for slot, cell in zip(step.following, cells, strict=True):
                builder.store(self.values[slot], cell)

    def differentiate(self, code: list[tuple[int, ...]], seeds: list[tuple[int, Any]]) -> dict:
        adjoints: dict[int, Any] = {}

        def credit(slot: int, value: Any) -> None:
            both = {"a": value, "b": adjoints.get(slot)}
            adjoints[slot] = emit(self.builder, "a + b" if slot in adjoints else "a", both)

        for slot, value in seeds:
            credit(slot, value)
        for opcode, result, *operands in reversed(code):
            name, slopes = _NAMES[opcode], RULES[_NAMES[opcode]][1:]
            names = {x: self.values[slot] for x, slot in zip("abc", operands, strict=False)}
            names |= {"y": self.values[result], "g": adjoints.get(result)}
            for slot, slope in zip(operands, slopes, strict=False):
                if result in adjoints and slope != "0.0":
                    guard = " if g != 0.0 else 0.0" if name in _SINGULAR else ""
                    credit(slot, emit(self.builder, f"g * ({slope}){guard}", names))
        return adjoints

    def backward(self) -> None:
        builder, step = self.builder, self.step
        carried = [self.cell(DOUBLE(0)) for _ in self.states]
        fixed = (*range(step.n_constants), *(each[1] for each in step.phases[0]))
        totals = {slot: self.cell(DOUBLE(0)) for slot in fixed}
        with cgutils.for_range(builder, self.n_dates) as loop:
            t = builder.sub(builder.sub(self.n_dates, loop.index), WORD(1))
            self.read_date(t, [builder.load(self.at(5, k, t)) for k in range(len(step.stored))])
            seeds = [(x, builder.load(self.at(4, k, t, True))) for k, x in enumerate(step.current)]
            seeds += [(x, builder.load(y)) for x, y in zip(step.following, carried, strict=True)]
            adjoints = self.differentiate(step.phases[1], seeds)
            for slot, cell in zip(self.states, carried, strict=True):
                builder.store(adjoints.get(slot, DOUBLE(0)), cell)
            for slot in adjoints.keys() & self.data:
                self.add_to(self.at(2, slot - self.data.start, t, True), adjoints[slot])
            for slot in adjoints.keys() & totals.keys():
                self.add_to(totals[slot], adjoints[slot])
        for k, cell in enumerate(carried):
            self.add_to(self.at(1, k, adjoint=True), builder.load(cell))
        seeds = [(slot, builder.load(cell)) for slot, cell in totals.items()]
        adjoints = self.differentiate(step.phases[0], seeds)
        for k in range(step.n_constants):
            self.add_to(self.at(0, k, adjoint=True), adjoints[k])


class Machine:
    """One direction of a step's loop as machine code, with the attributes of a numba callback."""

    def __init__(self, step: Step, adjoint: bool) -> None:
        writer = _Writer(step)
        (writer.backward if adjoint else writer.forward)()
        writer.builder.ret_void()
        with global_compiler_lock:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
                llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), jit=True
            )
            module = llvm.parse_assembly(str(writer.module))
            options = llvm.create_pipeline_tuning_options(2)
            options.slp_vectorization = True  # Packs the like operations of several series.
            passes = llvm.create_pass_builder(target, options)
            passes.getModulePassManager().run(module, passes)
            self._engine = llvm.create_mcjit_compiler(module, target)
            self._engine.finalize_object()
            self.address = self._engine.get_function_address("entry")
        self.ctypes = ctypes.cast(self.address, CALLBACK)
