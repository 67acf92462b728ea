"""Paths at given coefficients: what a fit needs to report on any of its draws."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.graph.placeholders import Placeholders
from bayes_mgarch.graph.process import Filtered
from bayes_mgarch.graph.processes import process_of
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.kernels.tape import Program, lower
from bayes_mgarch.numerics import double_precision
from bayes_mgarch.parts.arrays import KERNEL, Context, Values

#: Picks, or builds, the variables to compute from a filtered graph.
Query = Callable[[Filtered], Sequence[Any]]


@lru_cache(maxsize=256)
@double_precision()
def _graph(
    structure: Structure, shapes: tuple[tuple[str, tuple[int, ...]], ...]
) -> tuple[Placeholders, dict[Any, tuple[int, ...]], Filtered]:
    data = Placeholders(structure)
    variables = {name: pt.tensor(name, shape=shape) for name, shape in shapes}
    p = structure.with_constants(Values(KERNEL, {**data.context, **variables}))
    inputs = {variables[name]: shape for name, shape in shapes}
    return data, inputs, process_of(structure).filter(p, data.returns, data.sample)


class Filter:
    """A model on its returns, at coefficients whose first axis is the draw.

    Start values and targets use the first `n_fitted` dates alone.
    """

    def __init__(
        self,
        structure: Structure,
        returns: Returns,
        coefficients: Mapping[str, np.ndarray],
        context: Context,
        n_fitted: int | None = None,
    ) -> None:
        shapes = tuple((name, value.shape[1:]) for name, value in coefficients.items())
        data, self._inputs, self.graph = _graph(structure, shapes)
        self._known = data.bind(returns, context, n_fitted)
        self._n_dates = len(returns.frame)
        self.points = np.column_stack(
            [array.reshape(len(array), -1) for array in coefficients.values()]
        )

    @double_precision()
    def _program(self, query: Query) -> Program:
        return lower(self._inputs, query(self.graph), self._known, self._n_dates)

    def by_draw(self, query: Query, draws: Any = slice(None)) -> Iterator[list[np.ndarray]]:
        """Yield the query's values draw by draw, as views that the next draw overwrites."""
        return map(self._program(query), self.points[draws])

    def all(self, query: Query, draws: Any = slice(None)) -> list[np.ndarray]:
        """Give the query's values, with the draw as the first axis."""
        return self._program(query).map(self.points[draws])

    def gradients(self) -> Iterator[dict[str, np.ndarray]]:
        """Yield, draw by draw, the gradient of the log-likelihood in each coefficient."""
        program = self._program(lambda filtered: [filtered.total])
        ends = np.cumsum([math.prod(shape) for shape in self._inputs.values()])
        for point in self.points:
            pieces = np.split(program.value_and_gradient(point)[1], ends[:-1])
            yield {
                variable.name: piece.reshape(shape)
                for (variable, shape), piece in zip(self._inputs.items(), pieces, strict=True)
            }
