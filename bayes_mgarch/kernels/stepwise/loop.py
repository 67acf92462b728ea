"""The loop that runs a step on one date after another, forwards and backwards.

The inputs `outputs`, `rows` and `columns` only give the lengths of the results' axes.
"""

from bayes_mgarch.kernels.stepwise.step import Step, Writer
from bayes_mgarch.kernels.vectors.code import Array, Cell, Code


def forward(
    step: Step, code: Code, constants: Array, first: Array, data: Array,
    outputs: Array, rows: Array, columns: Array,
    path: Array, stored: Array,
) -> None:  # fmt: skip
    """Write the loop that computes the path from the first date to the last."""
    writer = Writer(step, code, constants, 1)
    state = [Cell(first[k]) for k in range(len(step.state))]
    for t in code.range(data.shape[1]):
        values = writer.date([data[k, t] for k in range(step.n_data)], [x.value for x in state])
        for k, slot in enumerate(step.current):
            path[k, t] = values[slot]
        for k, slot in enumerate(step.stored):
            stored[t, k] = values[slot]
        for slot, cell in zip(step.following, state, strict=True):
            cell.value = values[slot]


def backward(
    step: Step, code: Code, constants: Array, first: Array, data: Array,
    outputs: Array, rows: Array, columns: Array, path: Array, stored: Array,
    d_path: Array, d_stored: Array,
    d_constants: Array, d_first: Array, d_data: Array, *unused: Array,
) -> None:  # fmt: skip
    """Write the loop that accumulates the adjoints from the last date to the first."""
    writer = Writer(step, code, constants, 1)
    carried = [code.cell(0.0) for _ in step.state]
    totals = writer.totals()
    for t in code.range(data.shape[1], reverse=True):
        known = [stored[t, k] for k in range(len(step.stored))]
        values = writer.date([data[k, t] for k in range(step.n_data)], known)
        d_output = [d_path[k, t] for k in range(len(step.current))]
        for k, adjoint in enumerate(writer.step_back(values, d_output, carried, totals)):
            d_data[k, t] += adjoint
    for k, cell in enumerate(carried):
        d_first[k] += cell.value
    writer.credit_constants({slot: cell.value for slot, cell in totals.items()}, d_constants)
