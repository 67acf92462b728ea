"""One date's scalar instructions, and the code that computes them and their adjoints."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from bayes_mgarch.kernels.stepwise.expressions import emit
from bayes_mgarch.kernels.tape.rules import RULES
from bayes_mgarch.kernels.vectors.code import Array, Cell, Code
from bayes_mgarch.kernels.vectors.values import Value

_NAMES = list(RULES)
#: The derivatives of these operations can be infinite in a branch that is not taken.
_SINGULAR = ("Pow", "Sqrt", "Log", "TrueDiv")
#: These operations are slow, so the backward pass reads their results from the forward pass.
_EXPENSIVE = ("Pow", "Sqrt", "Log", "Exp", "Sigmoid", "TrueDiv")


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

    @property
    def state(self) -> range:
        """The slots of the state."""
        return range(self.n_constants, self.n_constants + len(self.following))

    @property
    def data(self) -> range:
        """The slots of the date's data."""
        return range(self.state.stop, self.state.stop + self.n_data)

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
        _, per_date = self.phases
        return (*self.state, *(result for rule, result, _ in per_date if rule in _EXPENSIVE))


def _arity(name: str) -> int:
    """Count the operands of a rule, from the symbols in the expression for its value."""
    expression, *_ = RULES[name]
    words = expression.replace("(", " ").replace(")", " ").replace(",", " ").split()
    return 3 if "c" in words else 2 if "b" in words else 1


class Writer:
    """Writes the instructions of a step, on `width` dates at a time.

    What is the same on every date is computed at once, on scalars.
    """

    def __init__(self, step: Step, code: Code, constants: Array, width: int) -> None:
        self._step = step
        self._code = code
        self._width = width
        self._once, self._per_date = step.phases
        self._fixed = {slot: code.constant(float(value)) for slot, value in step.literals}
        self._fixed |= {slot: constants[slot] for slot in range(step.n_constants)}
        self._compute(self._once, self._fixed)
        self._spread = {slot: value.spread(width) for slot, value in self._fixed.items()}

    def _emit(self, source: str, names: dict[str, Value]) -> Value:
        raw = {symbol: value.raw for symbol, value in names.items()}
        return Value(self._code.builder, emit(self._code.builder, source, raw))

    def _compute(self, instructions: Iterable[_Instruction], values: dict[int, Value]) -> None:
        for rule, result, operands in instructions:
            if result not in values:
                values[result] = self._emit(RULES[rule][0], _named(operands, values))

    def date(self, data: Sequence[Value], known: Sequence[Value]) -> dict[int, Value]:
        """Give a date's values by slot, from its data and the leading slots of `Step.stored`."""
        step = self._step
        values = self._spread | dict(zip(step.stored, known, strict=False))
        values |= dict(zip(step.data, data, strict=True))
        self._compute(self._per_date, values)
        return values

    def _differentiate(
        self, instructions: list[_Instruction], values: dict, seeds: Iterable[tuple[int, Value]]
    ) -> dict[int, Value]:
        adjoints: dict[int, Value] = {}

        def credit(slot: int, value: Value) -> None:
            if slot in adjoints:
                value = self._emit("a + b", {"a": value, "b": adjoints[slot]})
            adjoints[slot] = value

        for slot, value in seeds:
            credit(slot, value)
        for rule, result, operands in reversed(instructions):
            if result not in adjoints:
                continue
            _, *slopes = RULES[rule]
            names = _named(operands, values) | {"y": values[result], "g": adjoints[result]}
            guard = " if g != 0.0 else 0.0" if rule in _SINGULAR else ""
            for slot, slope in zip(operands, slopes, strict=False):
                if slope != "0.0":
                    credit(slot, self._emit(f"g * ({slope}){guard}", names))
        return adjoints

    def step_back(
        self,
        values: dict[int, Value],
        d_output: Sequence[Value],
        carried: Sequence[Cell],
        totals: dict[int, Cell],
    ) -> list[Value]:
        """Carry the state's adjoints back over a date, add to `totals`, and give the data's."""
        step = self._step
        slots = (*step.current, *step.following)
        seeds = zip(slots, (*d_output, *(cell.value for cell in carried)), strict=True)
        adjoints = self._differentiate(self._per_date, values, seeds)
        zero = self._code.constant(0.0).spread(self._width)
        for slot, cell in zip(step.state, carried, strict=True):
            cell.value = adjoints.get(slot, zero)
        for slot in sorted(adjoints.keys() & totals.keys()):
            totals[slot].value += adjoints[slot]
        return [adjoints.get(slot, zero) for slot in step.data]

    def totals(self) -> dict[int, Cell]:
        """Make a variable for the adjoint of each value that is the same on every date."""
        slots = (*range(self._step.n_constants), *(result for _, result, _ in self._once))
        return {slot: self._code.cell(0.0, self._width) for slot in slots}

    def credit_constants(self, totals: dict[int, Value], d_constants: Array) -> None:
        """Carry the sums of `totals` over all dates back to the constants."""
        adjoints = self._differentiate(self._once, self._fixed, totals.items())
        for slot in range(self._step.n_constants):
            d_constants[slot] += adjoints[slot]


def _named(operands: tuple[int, ...], values: dict[int, Value]) -> dict[str, Value]:
    """Give the values of the operands under the symbols that the rules use for them."""
    return {symbol: values[slot] for symbol, slot in zip("abc", operands, strict=False)}
