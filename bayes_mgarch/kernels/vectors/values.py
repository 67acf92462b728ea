"""Numbers and vectors of generated code. An operator on them writes the instruction for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from bayes_mgarch.kernels.polynomials import DOUBLE, TINY, WORD, like, logarithm

_LANE = ir.IntType(32)
#: Subtracting half the bits of x from this gives 1 / √x to within 3.5% (Robertson, 2012).
_ROOT_BITS = 0x5FE6EB50C7B537A9


def declared(builder: ir.IRBuilder, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    """Call a function of LLVM or of the C library, and declare it first if need be."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)


def suffix(kind: Any) -> str:
    """Give the ending of the name of an intrinsic for doubles, or for vectors of them."""
    return f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"


def _operator(for_doubles: str, for_integers: str, swap: bool = False) -> Callable[..., "Value"]:
    def apply(self: "Value", other: Any) -> "Value":
        operands = self.matched(other)[:: -1 if swap else 1]
        if self.is_double:
            return self.new(getattr(self.builder, for_doubles)(*operands, flags=["contract"]))
        return self.new(getattr(self.builder, for_integers)(*operands))

    return apply


def _relation(symbol: str) -> Callable[..., "Value"]:
    def compare(self: "Value", other: Any) -> "Value":
        write = self.builder.fcmp_ordered if self.is_double else self.builder.icmp_signed
        return self.new(write(symbol, *self.matched(other)))

    return compare


@dataclass(frozen=True, eq=False)
class Value:
    """A double, an integer or a truth value, or a vector of them. A scalar fills every lane."""

    builder: ir.IRBuilder
    raw: Any

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__ = _operator("fsub", "sub")
    __rsub__ = _operator("fsub", "sub", swap=True)
    __truediv__ = _operator("fdiv", "sdiv")
    __rtruediv__ = _operator("fdiv", "sdiv", swap=True)
    __floordiv__ = _operator("", "sdiv")
    __and__ = _operator("", "and_")
    __or__ = _operator("", "or_")
    __rshift__ = _operator("", "lshr")
    __lt__ = _relation("<")
    __le__ = _relation("<=")
    __gt__ = _relation(">")
    __ge__ = _relation(">=")

    def __neg__(self) -> "Value":
        return self.new(self.builder.fneg(self.raw))

    def __invert__(self) -> "Value":
        return self.new(self.builder.not_(self.raw))

    def __abs__(self) -> "Value":
        return self.through("fabs")

    def __bool__(self) -> bool:
        raise TypeError("A value is not known until the kernel runs. Use where, or Code.when.")

    @property
    def width(self) -> int:
        """The number of lanes, which is 1 for a scalar."""
        return getattr(self.raw.type, "count", 1)

    @property
    def is_double(self) -> bool:
        """Whether the lanes hold doubles."""
        return getattr(self.raw.type, "element", self.raw.type) == DOUBLE

    def new(self, raw: Any) -> "Value":
        """Wrap another value of the same code."""
        return Value(self.builder, raw)

    def matched(self, other: Any) -> tuple[Any, Any]:
        """Give this and another value or Python number as instructions of one type."""
        if not isinstance(other, Value):
            return self.raw, self.raw.type(float(other) if self.is_double else other)
        return self.spread(other.width).raw, other.spread(self.width).raw

    def spread(self, width: int) -> "Value":
        """Repeat a scalar in this many lanes. A vector stays as it is."""
        if self.width > 1 or width == 1:
            return self
        empty = ir.VectorType(self.raw.type, width)(None)
        return self.new(self.builder.insert_element(empty, self.raw, _LANE(0))).picked([0] * width)

    def picked(self, lanes: Sequence[int]) -> "Value":
        """Give a vector of these lanes. A lane that does not exist is zero."""
        inside = [_LANE(lane if 0 <= lane < self.width else self.width) for lane in lanes]
        order = ir.VectorType(_LANE, len(lanes))(inside)
        return self.new(self.builder.shuffle_vector(self.raw, self.raw.type(None), order))

    def shifted(self, places: int) -> "Value":
        """Move the lanes up by this many places, and fill up with zeros."""
        return self.picked([lane - places for lane in range(self.width)])

    def lane(self, position: int) -> "Value":
        """Give one lane as a scalar."""
        return self.new(self.builder.extract_element(self.raw, _LANE(position)))

    def folded(self, combine: Callable[["Value", "Value"], "Value"]) -> "Value":
        """Combine the lanes in pairs, until a scalar is left."""
        if self.width == 2:
            return combine(self.lane(0), self.lane(1))
        half = self.width // 2
        halves = self.picked(range(half)), self.picked(range(half, self.width))
        return combine(*halves).folded(combine)

    def sum(self) -> "Value":
        """Add up the lanes."""
        return self.folded(Value.__add__)

    def all(self) -> "Value":
        """Say whether every lane is true."""
        bits = self.builder.bitcast(self.raw, ir.IntType(self.width))
        return self.new(self.builder.icmp_signed("==", bits, bits.type(-1)))

    def reinterpreted(self) -> "Value":
        """Give the bits of doubles as integers, or the other way round."""
        kind = like(self.raw.type, WORD if self.is_double else DOUBLE)
        return self.new(self.builder.bitcast(self.raw, kind))

    def converted(self) -> "Value":
        """Give integers as doubles of the same value, or whole doubles as integers."""
        if self.is_double:
            return self.new(self.builder.fptosi(self.raw, like(self.raw.type, WORD)))
        return self.new(self.builder.sitofp(self.raw, like(self.raw.type, DOUBLE)))

    def through(self, intrinsic: str) -> "Value":
        """Apply one of LLVM's functions of a double."""
        name = f"llvm.{intrinsic}.{suffix(self.raw.type)}"
        return self.new(declared(self.builder, name, self.raw.type, [self.raw]))


def where(condition: Value, chosen: Any, otherwise: Any) -> Value:
    """Choose in each lane. One of the alternatives may be a Python number."""
    if isinstance(chosen, Value):
        pair = chosen.spread(condition.width).matched(otherwise)
    else:
        pair = otherwise.spread(condition.width).matched(chosen)[::-1]
    return condition.new(condition.builder.select(condition.raw, *pair))


def transposed(rows: Sequence[Value]) -> list[Value]:
    """Transpose a square of vectors, by interleaving its two halves again and again."""
    size = len(rows)
    half = size // 2
    orders = [
        ir.VectorType(_LANE, size)([_LANE(k % 2 * size + first + k // 2) for k in range(size)])
        for first in (0, half)
    ]
    for _ in range(half.bit_length()):
        rows = [
            upper.new(upper.builder.shuffle_vector(upper.raw, lower.raw, order))
            for upper, lower in zip(rows[:half], rows[half:], strict=True)
            for order in orders
        ]
    return list(rows)


def log(x: Value) -> Value:
    """Give the natural logarithm."""
    return x.new(logarithm(x.builder, x.raw))


def inverse_root(x: Value) -> Value:
    """Give 1 / √x for a vector, to the last place or two.

    A processor's square root and division are slow. So an estimate y is refined twice by the series
    of (1 - r)^(-1/2) in r = 1 - x y². That needs every lane to be a positive, normal number.
    """
    builder = x.builder
    usual = ((x >= TINY) & (x <= 1 / TINY)).all()
    with builder.if_else(usual.raw, likely=True) as (then, otherwise):
        with then:
            y = (_ROOT_BITS - (x.reinterpreted() >> 1)).reinterpreted()
            for _ in range(2):
                r = 1 - x * y * y
                y += y * r * (1 / 2 + r * (3 / 8 + r * (5 / 16)))
            refined = y.raw, builder.block
        with otherwise:
            divided = (1 / x.through("sqrt")).raw, builder.block
    result = builder.phi(x.raw.type)
    result.add_incoming(*refined)
    result.add_incoming(*divided)
    return x.new(result)
