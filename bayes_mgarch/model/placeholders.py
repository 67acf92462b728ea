"""The data that a graph reads: the paths of its inputs, and symbols for all of the data."""

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import Context
from bayes_mgarch.parts.base import ELAPSED, Sample
from bayes_mgarch.parts.sample import OWN_ELAPSED, PENDING, PRESENT, RANGE, Inputs


def input_paths(structure: Structure, returns: Returns, n_fitted: int) -> dict[str, np.ndarray]:
    """Give the path of each input that the model reads."""
    elapsed = np.minimum(np.arange(1, len(returns.frame) + 1) / n_fitted, 1.0)
    paths = {ELAPSED: elapsed, **({} if returns.regressors is None else returns.regressors)}
    if RANGE in structure.inputs:
        ranges = np.full(returns.frame.shape, np.nan) if returns.ranges is None else returns.ranges
        paths[RANGE] = np.nan_to_num(ranges, nan=-1.0)
    found = {name: np.asarray(paths[name]) for name in structure.inputs}
    if structure.layout.terms and returns.timing is not None:
        found[PENDING] = returns.timing.paths
    if structure.layout.gaps:
        present = returns.present
        found[PRESENT] = present.astype(float)
        if ELAPSED in found:
            # In a gap, a series already stands at its next date.
            numbers = np.cumsum(present, axis=0) + ~present
            found[OWN_ELAPSED] = np.minimum(numbers / present[:n_fitted].sum(axis=0), 1.0)
    return found


def on_date(paths: Inputs, t: int) -> dict[str, np.ndarray]:
    """Give the inputs of one date. They say which series are present only if some are not."""
    return {name: path[t] for name, path in paths.items() if name != PRESENT or not path[t].all()}


def _along(path: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(path, 0, -1))


def constant_sample(structure: Structure, paths: Inputs) -> Sample:
    """Give the sample of a graph that holds its `input_paths` as constants."""
    inputs = {name: pt.as_tensor(_along(paths[name])) for name in structure.inputs}
    pending = pt.as_tensor(_along(paths[PENDING])) if PENDING in paths else None
    return Sample(structure.n, structure.model.start, inputs, pending=pending)


class Placeholders:
    """Symbolic data, so that one graph serves returns of any length and scale."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self.returns = pt.tensor("returns", shape=(structure.n, None))
        self.context = {k: pt.tensor(k, shape=v.shape) for k, v in structure.context().items()}
        inputs = {
            name: pt.tensor(name, shape=(structure.n, None) if name == RANGE else (None,))
            for name in structure.inputs
        }
        pending = (
            pt.tensor(PENDING, shape=(3, structure.n, None)) if structure.layout.terms else None
        )
        start = structure.model.start
        self.sample = Sample(structure.n, start, inputs, pt.lscalar("n_fitted"), pending=pending)
        #: The placeholders that have time as their last axis.
        self.paths = [self.returns, *inputs.values(), *([] if pending is None else [pending])]

    def bind(self, returns: Returns, context: Context, n_fitted: int | None = None) -> dict:
        """Give the value of each placeholder."""
        n_fitted = n_fitted or len(returns.frame)
        paths = input_paths(self._structure, returns, n_fitted)
        return {
            self.returns: returns.values,
            **{variable: context[name] for name, variable in self.context.items()},
            **({self.sample.pending: _along(paths[PENDING])} if PENDING in paths else {}),
            self.sample.n_fitted: np.array(n_fitted),
            **{variable: _along(paths[name]) for name, variable in self.sample.inputs.items()},
        }
