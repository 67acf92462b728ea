"""The loop over dates around a step of scalar instructions, forwards and backwards."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from llvmlite import ir

from bayes_mgarch.adapters.compiler import compiler_lock
from bayes_mgarch.kernels.cache import host_features
from bayes_mgarch.kernels.native import CALLBACK
from bayes_mgarch.kernels.polynomials import DOUBLE, WORD
from bayes_mgarch.kernels.stepwise.expressions import emit
from bayes_mgarch.kernels.tape.rules import RULES

_NAMES = list(RULES)
#: The derivatives of these operations can be infinite in a branch that is not taken.
_SINGULAR = ("Pow", "Sqrt", "Log", "TrueDiv")
#: These operations are slow, so the backward pass reads their results from the forward pass.
_EXPENSIVE = ("Pow", "Sqrt", "Log", "Exp", "Sigmoid", "TrueDiv")

#: The arrays of a step's kernel. The first state is padded to the length s of `Step.stored`, and
#: the fourth input only gives the length o of the output.
SIGNATURE = "(c),(s),(k,t),(o)->(o,t),(t,s)"

# The kernel's table of arguments holds the offset of each array of the signature, and then the
# lengths of the axes c, s, k, t and o. The loop reads only the following entries.
CONSTANTS = 0
FIRST_STATE = 1
DATA = 2
OUTPUT = 4
STORED = 5
N_DATES = 9
TABLE_LENGTH = N_DATES + 1


class _Instruction(NamedTuple):
    """The name of a rule, the slot of its result, and the slots of the operands that it uses."""

    rule: str
    result: int
    operands: tuple[int, ...]


@dataclass(frozen=True)
class Step:
    """One date's instructions. The first slots are the constants, the state and the date's data.

    Attributes
    ----------
    code
        The opcode, result and operands of each instruction, as on the tape.
    literals
        The slot and the value of each literal number.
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
    def phases(self) -> tuple[list[_Instruction], list[_Instruction]]:
        """The instructions whose results are the same on every date, and then all the others."""
        fixed = {*range(self.n_constants), *dict(self.literals)}
        once = []
        per_date = []
        for opcode, result, *operands in self.code:
            rule = _NAMES[opcode]
            instruction = _Instruction(rule, result, tuple(operands[: _arity(rule)]))
            if fixed.issuperset(instruction.operands):
                fixed.add(result)
                once.append(instruction)
            else:
                per_date.append(instruction)
        return once, per_date

    @cached_property
    def stored(self) -> tuple[int, ...]:
        """The slots that are kept for each date: the state, and then the expensive results."""
        state = range(self.n_constants, self.n_constants + len(self.following))
        _, per_date = self.phases
        return (*state, *(result for rule, result, _ in per_date if rule in _EXPENSIVE))


def _arity(name: str) -> int:
    """Count the operands of a rule, from the symbols in the expression for its value."""
    expression, *_ = RULES[name]
    words = expression.replace("(", " ").replace(")", " ").replace(",", " ").split()
    return 3 if "c" in words else 2 if "b" in words else 1


class _Writer:
    """Writes a step's loop as an LLVM function that the tape can call with `SIGNATURE`."""

    def __init__(self, step: Step) -> None:
        self.step = step
        self.once, self.per_date = step.phases
        self.module = ir.Module()
        kind = ir.FunctionType(ir.VoidType(), [WORD, WORD, WORD.as_pointer()])
        self.function = ir.Function(self.module, kind, "entry")
        builder = ir.IRBuilder(self.function.append_basic_block())
        self.builder = builder
        self.values_address, self.adjoints_address, table = self.function.args
        self.table = [builder.load(builder.gep(table, [WORD(k)])) for k in range(TABLE_LENGTH)]
        self.n_dates = self.table[N_DATES]
        self.values = {slot: DOUBLE(value) for slot, value in step.literals}
        self.states = range(step.n_constants, step.n_constants + len(step.following))
        self.data = range(self.states.stop, self.states.stop + step.n_data)
        self.values |= {k: builder.load(self.at(CONSTANTS, k)) for k in range(step.n_constants)}
        self.compute(self.once)

    def at(self, array: int, row: int, t: Any = None, adjoint: bool = False) -> Any:
        """Point to an entry of an array or of its adjoint. Arrays with dates also need `t`."""
        builder = self.builder
        index = WORD(row)
        if t is not None and array == STORED:  # Only this array has time as its first axis.
            index = builder.add(builder.mul(t, WORD(len(self.step.stored))), index)
        elif t is not None:
            index = builder.add(builder.mul(index, self.n_dates), t)
        address = self.adjoints_address if adjoint else self.values_address
        base = builder.inttoptr(address, DOUBLE.as_pointer())
        return builder.gep(base, [builder.add(self.table[array], index)])

    def cell(self, value: Any) -> Any:
        """Make a variable. This is done before the loop, so that LLVM keeps it in a register."""
        pointer = self.builder.alloca(value.type)
        self.builder.store(value, pointer)
        return pointer

    @contextmanager
    def over_dates(self) -> Iterator[Any]:
        """Repeat what the block writes, with a count that runs from 0 to the last date."""
        builder = self.builder
        counter = self.cell(WORD(0))
        test, body, end = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        count = builder.load(counter)
        builder.cbranch(builder.icmp_signed("<", count, self.n_dates), body, end)
        builder.position_at_end(body)
        yield count
        builder.store(builder.add(count, WORD(1), flags=["nsw"]), counter)
        builder.branch(test)
        builder.position_at_end(end)

    def add_to(self, pointer: Any, value: Any) -> None:
        total = emit(self.builder, "a + b", {"a": self.builder.load(pointer), "b": value})
        self.builder.store(total, pointer)

    def operand_values(self, operands: tuple[int, ...]) -> dict[str, Any]:
        """Give the values of the operands under the symbols that the rules use for them."""
        return {symbol: self.values[slot] for symbol, slot in zip("abc", operands, strict=False)}

    def compute(self, code: list[_Instruction]) -> None:
        for rule, result, operands in code:
            expression, *_ = RULES[rule]
            self.values[result] = emit(self.builder, expression, self.operand_values(operands))

    def read_date(self, t: Any, known: list[Any]) -> None:
        """Compute the values of date `t`, given those of the leading slots of `Step.stored`."""
        given = dict(zip(self.step.stored, known, strict=False))
        self.values |= given
        for k, slot in enumerate(self.data):
            self.values[slot] = self.builder.load(self.at(DATA, k, t))
        self.compute(
            [instruction for instruction in self.per_date if instruction.result not in given]
        )

    def forward(self) -> None:
        """Write the loop that computes the output from the first date to the last."""
        builder = self.builder
        step = self.step
        cells = [self.cell(builder.load(self.at(FIRST_STATE, k))) for k in range(len(self.states))]
        with self.over_dates() as count:
            self.read_date(count, [builder.load(cell) for cell in cells])
            for k, slot in enumerate(step.current):
                builder.store(self.values[slot], self.at(OUTPUT, k, count))
            for k, slot in enumerate(step.stored):
                builder.store(self.values[slot], self.at(STORED, k, count))
            for slot, cell in zip(step.following, cells, strict=True):
                builder.store(self.values[slot], cell)

    def differentiate(self, code: list[_Instruction], seeds: list[tuple[int, Any]]) -> dict:
        """Carry the adjoints in `seeds` back through `code`, and give the adjoints by slot."""
        adjoints: dict[int, Any] = {}

        def credit(slot: int, value: Any) -> None:
            both = {"a": value, "b": adjoints.get(slot)}
            adjoints[slot] = emit(self.builder, "a + b" if slot in adjoints else "a", both)

        for slot, value in seeds:
            credit(slot, value)
        for rule, result, operands in reversed(code):
            _, *slopes = RULES[rule]
            names = self.operand_values(operands)
            names |= {"y": self.values[result], "g": adjoints.get(result)}
            for slot, slope in zip(operands, slopes, strict=False):
                if result in adjoints and slope != "0.0":
                    guard = " if g != 0.0 else 0.0" if rule in _SINGULAR else ""
                    credit(slot, emit(self.builder, f"g * ({slope}){guard}", names))
        return adjoints

    def backward(self) -> None:
        """Write the loop that accumulates the adjoints from the last date to the first."""
        builder = self.builder
        step = self.step
        carried = [self.cell(DOUBLE(0)) for _ in self.states]
        fixed = (*range(step.n_constants), *(instruction.result for instruction in self.once))
        totals = {slot: self.cell(DOUBLE(0)) for slot in fixed}
        with self.over_dates() as count:
            t = builder.sub(builder.sub(self.n_dates, count), WORD(1))
            stored = [builder.load(self.at(STORED, k, t)) for k in range(len(step.stored))]
            self.read_date(t, stored)
            seeds = []
            for k, slot in enumerate(step.current):
                seeds.append((slot, builder.load(self.at(OUTPUT, k, t, adjoint=True))))
            for slot, cell in zip(step.following, carried, strict=True):
                seeds.append((slot, builder.load(cell)))
            adjoints = self.differentiate(self.per_date, seeds)
            for slot, cell in zip(self.states, carried, strict=True):
                builder.store(adjoints.get(slot, DOUBLE(0)), cell)
            for slot in adjoints.keys() & self.data:
                self.add_to(self.at(DATA, slot - self.data.start, t, adjoint=True), adjoints[slot])
            for slot in adjoints.keys() & totals.keys():
                self.add_to(totals[slot], adjoints[slot])
        for k, cell in enumerate(carried):
            self.add_to(self.at(FIRST_STATE, k, adjoint=True), builder.load(cell))
        seeds = [(slot, builder.load(cell)) for slot, cell in totals.items()]
        adjoints = self.differentiate(self.once, seeds)
        for k in range(step.n_constants):
            self.add_to(self.at(CONSTANTS, k, adjoint=True), adjoints[k])


class Machine:
    """One direction of a step's loop as machine code, with the attributes of a numba callback."""

    def __init__(self, step: Step, adjoint: bool) -> None:
        writer = _Writer(step)
        if adjoint:
            writer.backward()
        else:
            writer.forward()
        writer.builder.ret_void()
        with compiler_lock():
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
                llvm.get_host_cpu_name(), host_features(), jit=True
            )
            module = llvm.parse_assembly(str(writer.module))
            options = llvm.create_pipeline_tuning_options(2)
            # This packs the matching operations of several series into vector instructions.
            options.slp_vectorization = True
            passes = llvm.create_pass_builder(target, options)
            passes.getModulePassManager().run(module, passes)
            self._engine = llvm.create_mcjit_compiler(module, target)
            self._engine.finalize_object()
            self.address = self._engine.get_function_address("entry")
        self.ctypes = ctypes.cast(self.address, CALLBACK)
