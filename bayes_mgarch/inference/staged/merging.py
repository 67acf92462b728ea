"""Put the arrays of the margins and of the second stage into the table of the whole model."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_mgarch.model.margins import parts_on
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import NUMPY, Context, Values
from bayes_mgarch.parts.axes import Dims
from bayes_mgarch.parts.parameters import SERIES, Parameter, base_name


class Piece(NamedTuple):
    """One margin's arrays, whose first axis is the draw, with their dimensions."""

    structure: Structure
    arrays: Mapping[str, np.ndarray]
    dims: Mapping[str, Dims]


def merged(
    whole: Structure, name: str, dims: Dims, pieces: Mapping[Hashable, Piece], off: float = 0.0
) -> np.ndarray | None:
    """Give one array of the whole model, or None if no margin has it.

    What the series share, and only the margins have estimated, is the mean of their values. A
    series whose mean lacks an optional term has the value `off`.
    """
    base = base_name(name)
    having = {series: piece for series, piece in pieces.items() if base in piece.arrays}
    if not having:
        return None
    plain = list(map(base_name, dims))
    if SERIES not in plain:
        return np.mean([piece.arrays[base] for piece in having.values()], axis=0)
    n_draws = len(next(iter(having.values())).arrays[base])
    result = np.full((n_draws, *whole.shape(dims)), off if name in whole.mean.optional else np.nan)
    if base == name:
        for piece in having.values():
            result[whole.places(dims, piece.structure, piece.dims[name])] = piece.arrays[name]
        return result
    # The series of one group have the same part, and so arrays of one shape.
    axis = plain.index(SERIES)
    for own, series in zip(np.moveaxis(result, axis + 1, 0), whole.coords[dims[axis]], strict=True):
        if series in having:
            own[...] = having[series].arrays[base].reshape(own.shape)
    return result


def restated(
    whole: Structure,
    series: Sequence[int],
    margin: Structure,
    context: Context,
    arrays: dict[str, np.ndarray],
    shared: Mapping[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """Move a margin's intercept so that its variances stay as they are under the `shared` errors.

    EGARCH subtracts the mean size of a shock, which changes with the errors' parameters.
    """
    part = margin.variance
    entries = part.textbook(margin.layout)
    moving = [x for x in entries if isinstance(x, Parameter) and callable(x.origin)]
    if whole.copula is not None or not moving:
        return arrays
    inner = parts_on(whole, series)
    errors = {x: whole.pick(x, shared[x], inner) for x in whole.laws.names() & shared.keys()}
    before = margin.with_constants(Values(NUMPY, context | arrays))
    with_errors = Structure(replace(margin.model, errors=inner.model.errors), margin.layout)
    after = with_errors.with_constants(Values(NUMPY, context | arrays | errors))
    shifted = {x.name: arrays[x.name] + x.origin(after) - x.origin(before) for x in moving}
    return arrays | shifted
