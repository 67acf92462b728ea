"""Run a model through returns that it has seen, one date at a time, on NumPy arrays."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from bayes_mgarch.model.placeholders import on_date
from bayes_mgarch.model.predictive import Predictive
from bayes_mgarch.model.simulation import Stepper
from bayes_mgarch.parts.base import Inputs


def replay(
    stepper: Stepper, rows: np.ndarray, inputs: Inputs, dates: range, margins_only: bool = False
) -> Iterator[tuple[int, Inputs, Predictive]]:
    """Yield each date's position, inputs and distribution, and then move the stepper past it.

    The stepper has one axis of draws, and `rows` are the returns of all dates.
    """
    observe = stepper.observe_margins if margins_only else stepper.observe
    for t in dates:
        x = on_date(inputs, t)
        with np.errstate(all="ignore"):
            now = stepper.predict(x, margins_only)
        yield t, x, now
        # With the draws adjacent in memory, NumPy's inner loops are long however few the series.
        returns = np.empty(np.broadcast_shapes(now.variance.shape, rows[t].shape), order="F")
        returns[:] = rows[t]
        with np.errstate(all="ignore"):
            observe(now, returns, x)


def advance(
    stepper: Stepper, rows: np.ndarray, inputs: Inputs, dates: range, margins_only: bool = False
) -> None:
    """Move the stepper past these dates."""
    deque(replay(stepper, rows, inputs, dates, margins_only), maxlen=0)
