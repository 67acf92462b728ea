"""Run a model through returns that it has seen, on NumPy arrays, to find its state on a date."""

from collections.abc import Callable

import numpy as np

from bayes_mgarch.graph.placeholders import on_date
from bayes_mgarch.graph.simulation import Stepper
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.parts.base import Inputs

#: Up to this many dates are quicker to step through than to filter with the kernels.
FEW_DATES = 20


def memory(structure: Structure) -> int | None:
    """Give the number of last dates on which the correlation must step, or None if on all."""
    if not structure.marginwise:
        return None
    return 0 if structure.correlation is None else structure.correlation.memory


def advance(
    structure: Structure,
    stepper: Stepper,
    rows: np.ndarray,
    inputs: Inputs,
    dates: range,
    matrix: Callable[[int], np.ndarray],
    n_draws: int,
) -> None:
    """Move a stepper with one axis of draws through these dates of the returns `rows`.

    Scores and the news of gaps are slow on NumPy arrays. So the correlation skips all but the last
    dates, and takes the last one's `matrix` from the kernels.
    """
    needed = memory(structure)
    skipped = 0 if needed is None or len(dates) <= needed + FEW_DATES else len(dates) - needed
    for count, t in enumerate(dates):
        x = on_date(inputs, t)
        returns = np.empty((n_draws, structure.n), order="F")
        returns[:] = rows[t]
        if count < skipped:
            stepper.observe_margins(stepper.predict(x), returns, x)
            continue
        if skipped and t == dates[-1]:
            state = matrix(t), *stepper.states.correlation[1:]
            stepper.states = stepper.states._replace(correlation=state)
        stepper.observe(stepper.predict(x), returns, x)
