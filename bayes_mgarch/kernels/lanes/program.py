"""Run a traced graph on one block of points after another.

What is the same on every date is interpreted, a whole block at a time. So a new prior needs no
new machine code, and new data need no new trace.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from bayes_mgarch.kernels.lanes.sweeps import LANES, applied, reachable, sweeps_of
from bayes_mgarch.kernels.lanes.tracing import CONSTANT, DATA, INPUT, LITERAL, Node, Tracer
from bayes_mgarch.kernels.polynomials import WORD
from bayes_mgarch.kernels.tape.builder import address_of
from bayes_mgarch.kernels.tape.layout import INSTRUCTION_LENGTH
from bayes_mgarch.kernels.tape.lowering import translated
from bayes_mgarch.kernels.tape.program import aligned_zeros
from bayes_mgarch.kernels.tape.rules import CALL, OPCODES, RULES
from bayes_mgarch.kernels.vectors.code import Array, Code, Dates
from bayes_mgarch.kernels.vectors.kernel import VectorKernel

#: A graph is traced on two time axes. The numbers that differ between the traces are the length.
_LENGTHS = 101, 103
#: A call returns to Python after about this many dates times points, so that Ctrl-C is noticed.
_DATES_PER_CALL = 2**26

type Shapes = Mapping[Any, tuple[int, ...]]


class Template:
    """A graph that is traced once, for data of any length.

    Parameters
    ----------
    inputs, constants, paths
        The shape of each variable: of a point, of the data without a time axis, and of the data
        that have time as a further, last axis.
    outputs
        What to compute. It has no time axis.
    known
        Gives the values of the graph's other leaves, from the number of dates.

    Raises
    ------
    NotImplementedError
        If the graph is more than elementary operations, recursions and sums over dates.
    """

    def __init__(
        self,
        inputs: Shapes,
        constants: Shapes,
        paths: Shapes,
        outputs: Sequence[Any],
        known: Callable[[int], Mapping[Any, Any]],
    ) -> None:
        def trace(length: int) -> tuple[list[Node], list[np.ndarray]]:
            tracer = Tracer(length)
            values = dict(known(length))
            for rule, shapes in {INPUT: inputs, CONSTANT: constants, DATA: paths}.items():
                values |= {name: tracer.leaves(rule, shape) for name, shape in shapes.items()}
            return tracer.nodes, [tracer.undated(x) for x in translated(tracer, outputs, values)]

        (nodes, results), (others, _) = map(trace, _LENGTHS)
        length = tuple(Node(LITERAL, (float(x),)) for x in _LENGTHS)
        if len(nodes) != len(others) or any(
            pair[0] != pair[1] and pair != length for pair in zip(nodes, others, strict=True)
        ):
            raise NotImplementedError("The graph's form depends on the number of dates.")
        self.constants = list(constants)
        self.paths = list(paths)
        self.shapes = [result.shape for result in results]
        wanted = [k for result in results for k in result.ravel().tolist()]
        live = reachable(nodes, wanted, lambda _: False)
        self.sweeps, self.n_stored = sweeps_of(nodes, live)

        # The rows of the memory: the point, the fixed numbers, and then the results as they come.
        rows = {k: node.operands[0] for k, node in enumerate(nodes) if node.rule == INPUT}
        self.n_inputs = len(rows)
        fixed = [k for k in live if nodes[k].rule in (LITERAL, CONSTANT)]
        rows |= {k: row for row, k in enumerate(fixed, self.n_inputs)}
        #: Each fixed number, or None for the number of dates.
        self.fixed = [nodes[k] if nodes[k] == others[k] else None for k in fixed]
        self.n_rows = len(rows)
        code: list[list[int]] = []

        def write(rule: str, operands: Sequence[int]) -> int:
            code.append([OPCODES[rule], self.n_rows, *(rows[k] for k in operands), 0, 0])
            self.n_rows += 1
            return self.n_rows - 1

        #: For each sweep, the first row of its constants, which its totals follow.
        self.starts = []
        for stage in range(len(self.sweeps) + 1):
            for k in live:
                rule, operands, dated, own = nodes[k]
                if own == stage and rule in RULES and not dated:
                    rows[k] = write(rule, operands)
            for sweep in self.sweeps[stage : stage + 1]:
                self.starts.append(self.n_rows)
                for k in sweep.constants:
                    write("Identity", [k])
                code.append([CALL, 0, 0, 0, 0])
                rows |= {k: row for row, k in enumerate(sweep.totals, self.n_rows)}
                self.n_rows += len(sweep.totals)
        instructions = [row[:INSTRUCTION_LENGTH] for row in code]
        self.code = np.array(instructions, dtype=float).reshape(-1, INSTRUCTION_LENGTH)
        self.results = np.array([rows[k] for k in wanted], dtype=float)


class LaneProgram:
    """A template on given data, which are the values of its constants and paths."""

    def __init__(self, template: Template, known: Mapping[Any, Any]) -> None:
        self._template = template
        paths = [np.reshape(known[x], (-1, np.shape(known[x])[-1])) for x in template.paths]
        self._data = np.ascontiguousarray(np.concatenate(paths).T, dtype=float)
        constants = np.concatenate([np.ravel(known[x]) for x in template.constants])

        def value(node: Node | None) -> float:
            if node is None:
                return len(self._data)
            return float(node.operands[0] if node.rule == LITERAL else constants[node.operands[0]])

        self._fixed = np.array([value(node) for node in template.fixed])
        self._loops = [sweep.kernel.entry(False) for sweep in template.sweeps]

    def map(self, points: np.ndarray) -> list[np.ndarray]:
        """Compute the outputs at each row. They do not depend on the other rows."""
        template = self._template
        memory = aligned_zeros(template.n_rows * LANES).reshape(-1, LANES)
        memory[template.n_inputs :][: len(self._fixed)] = self._fixed[:, None]
        stored = aligned_zeros(len(self._data) * template.n_stored * LANES)
        stored = stored.reshape(len(self._data), template.n_stored, LANES)
        tables = []
        for sweep, start in zip(template.sweeps, template.starts, strict=True):
            constants, rest = np.split(memory[start:], [len(sweep.constants)])
            arrays = constants, self._data, stored, rest[: len(sweep.totals)]
            tables.append(sweep.kernel.table(arrays))
        code = template.code.copy()
        addresses = [
            [address_of(x), y.ctypes.data] for x, y in zip(self._loops, tables, strict=True)
        ]
        code[code[:, 0] == CALL, 1:3] = np.reshape(addresses, (-1, 2))
        stride = max(_DATES_PER_CALL // len(self._data), LANES)
        blocks = []
        for block in np.split(points, range(stride, len(points), stride)):
            blocks.append(np.empty((len(template.results), len(block))))
            columns = np.ascontiguousarray(block.T, dtype=float)
            _INTERPRETER.run_in_place(code, memory, columns, template.results, blocks[-1])
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in template.shapes])
        pieces = zip(np.split(np.hstack(blocks), ends[:-1]), template.shapes, strict=True)
        return [np.ascontiguousarray(x.T).reshape(len(points), *shape) for x, shape in pieces]


def _interpret(
    code: Code, instructions: Array, memory: Array, points: Array, rows: Array, results: Array
) -> None:
    builder = code.builder
    lanes = Dates(code.constant(0), LANES)
    n_inputs, n_points = points.shape
    for first in code.starts(n_points, LANES):
        for block in code.at(first, n_points, LANES):
            for k in code.range(n_inputs):
                memory[k, lanes] = points[k, block]
        for k in code.range(instructions.shape[0]):
            opcode, result, *operands = (
                instructions[k, code.constant(field)].converted()
                for field in range(INSTRUCTION_LENGTH)
            )
            call, end = builder.append_basic_block(), builder.append_basic_block()
            cases = builder.switch(opcode.raw, call)
            for rule, number in OPCODES.items():
                cases.add_case(WORD(number), case := builder.append_basic_block())
                builder.position_at_end(case)
                memory[result, lanes] = applied(code, rule, [memory[x, lanes] for x in operands])
                builder.branch(end)
            builder.position_at_end(call)
            kind = ir.FunctionType(ir.VoidType(), [WORD] * 3).as_pointer()
            builder.call(builder.inttoptr(result.raw, kind), [WORD(0), WORD(0), operands[0].raw])
            builder.branch(end)
            builder.position_at_end(end)
        for block in code.at(first, n_points, LANES):
            for k in code.range(rows.shape[0]):
                results[k, block] = memory[rows[k].converted(), lanes]


#: The instructions are those of the tape. A call has the addresses of a sweep and of its table.
_INTERPRETER = VectorKernel("lanes", "(m,f),(s,l),(i,n),(o),(o,n)->", _interpret)
