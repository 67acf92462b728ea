"""The loops over dates. Each computes the totals that need only the results of earlier loops.

A loop's machine code depends on its own operations alone, so priors and fixed values share it.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial

from bayes_mgarch.kernels.lanes.tracing import DATA, LOG_TOTAL, STATE, TOTAL, Node
from bayes_mgarch.kernels.stepwise.expressions import emit
from bayes_mgarch.kernels.tape.rules import RULES
from bayes_mgarch.kernels.vectors.code import WIDTH, Array, Cell, Code, Dates
from bayes_mgarch.kernels.vectors.kernel import VectorKernel
from bayes_mgarch.kernels.vectors.products import LogProduct
from bayes_mgarch.kernels.vectors.values import Value

#: The points of one block. They fill two registers, which hides each date's wait for the last.
LANES = 2 * WIDTH
#: A path that takes these to compute is stored for later loops. Any other is computed again.
_COSTLY = {STATE, "Pow", "Sqrt", "Log", "Log1p", "Exp", "Sigmoid", "TrueDiv", "Reciprocal"}
#: The operands of these are a column of the stored paths, and for the second what it is to hold.
_LOAD, _STORE = "Load", "Store"

type Operation = tuple[str, tuple[int, ...]]


@dataclass(frozen=True)
class Sweep:
    """A loop, with the nodes that it reads as `constants` and those that it gives as `totals`.

    In `code`, the constants come first in the numbering of the operands, and then the operations.
    """

    constants: list[int]
    code: tuple[Operation, ...]
    totals: list[int]

    @property
    def kernel(self) -> VectorKernel:
        """The kernel of the constants, the data by date, the stored paths, and the totals."""
        return _kernel(len(self.constants), self.code)


def reachable(
    nodes: Sequence[Node], roots: Iterable[int], stops: Callable[[int], bool]
) -> list[int]:
    """List in order the roots and all that they need, but not the operands of nodes that stop."""
    found = set()
    wanted = list(roots)
    while wanted:
        if (k := wanted.pop()) not in found:
            found.add(k)
            rule, operands, *_ = nodes[k]
            if not stops(k) and (rule in RULES or rule in (STATE, TOTAL, LOG_TOTAL)):
                wanted += operands
    return sorted(found)


def sweeps_of(nodes: Sequence[Node], live: Sequence[int]) -> tuple[list[Sweep], int]:
    """Give the loop of each stage of the `live` nodes, and the number of stored paths."""
    costly: set[int] = set()
    for k in live:
        rule, operands, dated, _ = nodes[k]
        if dated and rule != DATA and (rule in _COSTLY or costly.intersection(operands)):
            costly.add(k)
    ready: set[int] = set()
    stages = []
    for stage in range(1, max(nodes[k].stage for k in live) + 1):
        totals = [
            k for k in live if nodes[k].rule in (TOTAL, LOG_TOTAL) and nodes[k].stage == stage
        ]
        roots = [nodes[k].operands[0] for k in totals]
        needed = reachable(nodes, roots, lambda k: not nodes[k].dated or k in ready)
        stages.append((totals, needed, ready.intersection(needed)))
        ready.update(costly.intersection(needed))
    columns = sorted(set().union(*(loaded for *_, loaded in stages)))
    return [_sweep(nodes, *stage, columns) for stage in stages], len(columns)


def _sweep(
    nodes: Sequence[Node],
    totals: list[int],
    needed: list[int],
    loaded: set[int],
    columns: list[int],
) -> Sweep:
    dated = [k for k in needed if nodes[k].dated]
    # In the order of their use, the constants are numbered alike whatever they were computed from.
    uses = (
        x for k in dated if k not in loaded and nodes[k].rule != DATA for x in nodes[k].operands
    )
    constants = [k for k in dict.fromkeys(uses) if not nodes[k].dated]
    place = {k: position for position, k in enumerate([*constants, *dated])}

    def operation(k: int) -> Operation:
        rule, operands, *_ = nodes[k]
        if k in loaded:
            return _LOAD, (columns.index(k),)
        return rule, operands if rule == DATA else tuple(place[x] for x in operands)

    stores = [(_STORE, (i, place[k])) for i, k in enumerate(columns) if k in place.keys() - loaded]
    return Sweep(constants, (*map(operation, [*dated, *totals]), *stores), totals)


def applied(code: Code, rule: str, operands: Sequence[Value]) -> Value:
    """Write one of the tape's rules."""
    names = {symbol: value.raw for symbol, value in zip("abc", operands, strict=False)}
    return Value(code.builder, emit(code.builder, RULES[rule][0], names))


def _write(
    n_constants: int, operations: tuple[Operation, ...],
    code: Code, constants: Array, data: Array, stored: Array, totals: Array,
) -> None:  # fmt: skip
    lanes = Dates(code.constant(0), LANES)
    values = {k: constants[code.constant(k), lanes] for k in range(n_constants)}
    numbered = list(enumerate(operations, n_constants))
    states = {k: Cell(values[x[0]]) for k, (rule, x) in numbered if rule == STATE}
    sums = {k: code.cell(0.0, LANES) for k, (rule, _) in numbered if rule == TOTAL}
    products = {k: LogProduct(code, LANES) for k, (rule, _) in numbered if rule == LOG_TOTAL}
    for t in code.range(data.shape[0]):
        for k, (rule, x) in numbered:
            if rule == DATA:
                values[k] = data[t, code.constant(x[0])].spread(LANES)
            elif rule == STATE:
                values[k] = states[k].value
            elif rule == _LOAD:
                values[k] = stored[t, code.constant(x[0]), lanes]
            elif rule == _STORE:
                stored[t, code.constant(x[0]), lanes] = values[x[1]]
            elif rule == TOTAL:
                sums[k].value += values[x[0]]
            elif rule == LOG_TOTAL:
                products[k].multiply(values[x[0]])
            else:
                values[k] = applied(code, rule, [values[operand] for operand in x])
        for k, cell in states.items():
            cell.value = values[operations[k - n_constants][1][1]]
    for row, k in enumerate(sorted([*sums, *products])):
        totals[code.constant(row), lanes] = sums[k].value if k in sums else products[k].logs()


@cache
def _kernel(n_constants: int, code: tuple[Operation, ...]) -> VectorKernel:
    name = "sweep_" + hashlib.sha256(repr((n_constants, code)).encode()).hexdigest()[:16]
    return VectorKernel(name, "(c,l),(t,k),(t,r,l),(o,l)->", partial(_write, n_constants, code))
