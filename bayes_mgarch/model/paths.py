"""Paths at given coefficients: what a fit needs to report on any of its draws."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import is_dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.kernels.tape import Program, lower
from bayes_mgarch.model.filtered import Filtered
from bayes_mgarch.model.likelihood import Likelihood, LikelihoodKind
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.numerics import double_precision
from bayes_mgarch.parts.arrays import KERNEL, Context, Values
from bayes_mgarch.threads import in_threads

#: A block of draws is worth a thread if it computes this many numbers.
_SHARED = 100_000_000

#: Picks, or builds, the variables to compute from a filtered graph.
Query = Callable[[Filtered], Sequence[Any]]


@lru_cache(maxsize=256)
@double_precision()
def _graph(
    structure: Structure, kind: LikelihoodKind, shapes: tuple[tuple[str, tuple[int, ...]], ...]
) -> tuple[Likelihood, dict[Any, tuple[int, ...]], Filtered]:
    likelihood = kind(structure)
    variables = {name: pt.tensor(name, shape=shape) for name, shape in shapes}
    p = structure.with_constants(Values(KERNEL, {**likelihood.data.context, **variables}))
    inputs = {variables[name]: shape for name, shape in shapes}
    return likelihood, inputs, likelihood.filter(p)


class Paths:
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
        kind: LikelihoodKind = Likelihood,
    ) -> None:
        shapes = tuple((name, value.shape[1:]) for name, value in coefficients.items())
        likelihood, self._inputs, self.graph = _graph(structure, kind, shapes)
        self._known = likelihood.bind(returns, context, n_fitted)
        self._n_dates = len(returns.frame)
        #: The last query that was a dataclass, with its program. Blocks of draws repeat those.
        self._kept: dict[Any, Program] = {}
        self.points = np.column_stack(
            [array.reshape(len(array), -1) for array in coefficients.values()]
        )

    @double_precision()
    def program(self, query: Query) -> Program:
        """Give the program of a query, whose input is a row of `points`."""
        program = self._kept.get(query)
        if program is None:
            program = lower(self._inputs, query(self.graph), self._known, self._n_dates)
            self._kept = {query: program} if is_dataclass(query) else {}
        return program

    def by_draw(self, query: Query, draws: Any = slice(None)) -> Iterator[list[np.ndarray]]:
        """Yield the query's values draw by draw, as views that the next draw overwrites."""
        return map(self.program(query), self.points[draws])

    def all(self, query: Query, draws: Any = slice(None)) -> list[np.ndarray]:
        """Give the query's values, with the draw as the first axis."""
        program = self.program(query)
        points = self.points[draws]
        blocks = np.array_split(points, np.clip(len(points) * program.size // _SHARED, 1, 8))
        found = in_threads(program.map, blocks)
        return [np.concatenate(x) for x in zip(*found, strict=True)] if len(found) > 1 else found[0]

    def gradients(self) -> Iterator[dict[str, np.ndarray]]:
        """Yield, draw by draw, the gradient of the log-likelihood in each coefficient."""
        program = self.program(lambda filtered: [filtered.total])
        ends = np.cumsum([math.prod(shape) for shape in self._inputs.values()])
        for point in self.points:
            pieces = np.split(program.value_and_gradient(point)[1], ends[:-1])
            yield {
                variable.name: piece.reshape(shape)
                for (variable, shape), piece in zip(self._inputs.items(), pieces, strict=True)
            }
