"""Where a forecast starts: the state of each draw after the last date that a fit has seen."""

from collections.abc import Sequence
from itertools import islice
from weakref import WeakKeyDictionary

import numpy as np

from bayes_mgarch.graph.likelihood import input_paths
from bayes_mgarch.graph.simulation import Stepper
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.base import State
from bayes_mgarch.results.fit import Fit

#: The numbers in one block of draws' states, few enough to stay in the processor's cache.
_BLOCK = 60_000

#: How many dates each fit has been run through, and its states after them.
_reached: WeakKeyDictionary[Fit, tuple[int, list[State]]] = WeakKeyDictionary()


def inherit(updated: Fit, fit: Fit) -> None:
    """Let an updated fit go on from where `fit` was, so that a new date costs one step."""
    if fit in _reached:
        _reached[updated] = _reached[fit]


def last_states(fit: Fit) -> list[State]:
    """Give each recursion's state on the first date that the fit has not seen."""
    done, states = _reached.get(fit) or (0, _first_states(fit))
    if done < (n_dates := len(fit._data.frame)):
        n_draws = len(fit._filter.points)
        size = sum(each.size for state in states for each in state)
        blocks = np.array_split(np.arange(n_draws), min(n_draws, 1 + size // _BLOCK))
        ends = [_advance(fit, block, states, done) for block in blocks]
        states = [
            tuple(np.concatenate(each) for each in zip(*pieces, strict=True))
            for pieces in zip(*ends, strict=True)
        ]
        _reached[fit] = n_dates, states
    return states


def _first_states(fit: Fit) -> list[State]:
    found = iter(fit._filter.all(lambda each: [x for state in each.starts for x in state]))
    return [tuple(islice(found, len(state))) for state in fit._filter.graph.starts]


def _advance(fit: Fit, draws: np.ndarray, states: Sequence[State], first: int) -> list[State]:
    """Run some draws through the dates from `first` on."""
    # With the draws adjacent in memory, NumPy's inner loops are long however few the series.
    p = Values(NUMPY, {name: np.array(x, order="F") for name, x in fit._take(draws).items()})
    own = [tuple(np.asfortranarray(each[draws]) for each in state) for state in states]
    stepper, structure = Stepper(fit._structure, p, own), fit._structure
    inputs = input_paths(structure, fit._data, fit._n_fitted)
    with np.errstate(all="ignore"):
        for t, row in enumerate(fit._data.frame.to_numpy()[first:], first):
            x = {name: path[t] for name, path in inputs.items()}
            returns = np.empty((len(draws), structure.n), order="F")
            returns[:] = row
            stepper.observe(stepper.moments(x), returns, x)
    return [
        tuple(np.broadcast_to(a, b.shape) for a, b in zip(after, before, strict=True))
        for after, before in zip(stepper.states, own, strict=True)
    ]
