"""Hessian, outer-product and Bollerslev-Wooldridge standard errors of a QML estimate.

One sandwich serves a joint estimate and one in two steps (Engle and Sheppard, 2001). A figure of
one series depends only on that series' first step and on the last step, so the work grows in
proportion to the number of series.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_mgarch.inference.optimise import Box
from bayes_mgarch.inference.qml.solution import Solution
from bayes_mgarch.inference.qml.step import QmlStep
from bayes_mgarch.inference.target_errors import Arrays
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.parameters import SERIES, Derived, base_name

KINDS = ("robust", "hessian", "opg")
#: A coordinate whose scores are all below this has no effect on the likelihood but rounding.
_NO_SCORE = 1e-10
#: A slope of a figure that is below this may be the rounding error of its finite difference.
_NO_SLOPE = 1e-6


def _inverse(
    matrix: np.ndarray, on_bound: np.ndarray, idle: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Invert an information matrix where it is positive definite, and mark where that is.

    The `idle` coordinates, which have no effect, are held fixed. If that is not enough, so are
    those on a bound, and then those that are flat.
    """
    size = np.sqrt(np.abs(np.diag(matrix)))
    scaled = matrix / np.outer(size, size)
    kept = np.isfinite(np.diag(scaled)) & ~idle
    result = np.zeros_like(matrix)
    while kept.any():
        block = np.ix_(kept, kept)
        values, vectors = np.linalg.eigh(np.nan_to_num(scaled[block]))
        if values[0] > 1e-9:
            result[block] = (vectors / values) @ vectors.T / np.outer(size, size)[block]
            break
        if (kept & on_bound).any():
            kept &= ~on_bound
        else:
            kept[
                np.flatnonzero(kept)[np.abs(vectors[:, 0]) > 0.1 * np.abs(vectors[:, 0]).max()]
            ] = False
    return result, kept


class _Information:
    """The inverse of each kind of a step's information, with a mark on what that covers."""

    def __init__(self, step: QmlStep, on_bound: np.ndarray) -> None:
        self.step = step
        idle = (np.abs(step.scores) < _NO_SCORE).all(axis=0)
        curvature = _inverse(step.curvature, on_bound, idle)
        self.by_kind = dict.fromkeys(KINDS, curvature)
        if not step.quasi:
            self.by_kind["opg"] = _inverse(step.scores.T @ step.scores, on_bound, idle)
        #: Each date's term in the step's own error.
        self.terms = step.scores @ curvature[0]


def curvature_inverse(step: QmlStep, box: Box) -> np.ndarray:
    """Give the inverse of a step's curvature, with zeros for the coordinates that it lacks."""
    return _Information(step, box.touches(step.x)).by_kind["hessian"][0]


def _covariance(
    kind: str, first: list[_Information], last: _Information, push: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the covariance of some first steps and the last, and mark what it covers.

    `push` is each date's effect on the last step's score, through all that came before it.
    """
    inherited = push @ last.by_kind[kind][0]
    is_sandwich = kind == "robust" or last.step.quasi
    terms = np.hstack([*(x.terms for x in first), inherited + is_sandwich * last.terms])
    covariance = terms.T @ terms
    # If the model is right, the last step's own score is uncorrelated with what it inherits (Murphy
    # and Topel, 1985). A step that maximises no likelihood of the data needs the sandwich.
    start = 0
    for own in () if kind == "robust" else (*first, last):
        block = np.s_[start : start + len(own.step.place), start : start + len(own.step.place)]
        if not own.step.quasi:
            covariance[block] = own.by_kind[kind][0] + (own is last) * covariance[block]
        start += len(own.step.place)
    return covariance, np.concatenate([x.by_kind[kind][1] for x in (*first, last)])


class _Figures:
    """The entries and summaries of an estimate, as one vector. The targets are left out."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        structure = solution.structure
        p = solution.parameters(solution.estimate)
        table = solution.table
        self._entries = [name for name in table.entries if name not in table.matrices]
        summaries = structure.summaries(p)
        self.dims = {name: dims for name, (dims, _) in summaries.items()}
        self.dims |= {name: table.entries[name].dims for name in self._entries}
        self._shapes = {name: np.shape(x) for name, x in self._named(solution.estimate).items()}

    def _named(self, values: Arrays) -> Arrays:
        p = self._solution.parameters(values)
        summaries = self._solution.structure.summaries(p)
        return {name: x for name, (_, x) in summaries.items()} | {x: p[x] for x in self._entries}

    def at(self, points: np.ndarray) -> np.ndarray:
        """Give the vector at each row."""
        rows = [self.joined(self._named(values)) for values in self._solution.values(points)]
        return np.reshape(rows, (len(points), len(self.joined({}))))

    def joined(self, arrays: Arrays, filler: float = np.nan) -> np.ndarray:
        """Lay out arrays by name as the vector."""
        shapes = self._shapes.items()
        return np.concatenate(
            [np.broadcast_to(arrays.get(x, filler), s).ravel() for x, s in shapes]
        )

    def split(self, vector: np.ndarray) -> Arrays:
        """Invert `joined`."""
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes.values()])
        pieces = zip(self._shapes.items(), np.split(vector, ends[:-1]), strict=True)
        return {name: piece.reshape(shape) for (name, shape), piece in pieces}


def _owners(structure: Structure, dims: tuple[str, ...]) -> np.ndarray:
    """Give the position of the series that each entry belongs to, or -1."""
    plain = list(map(base_name, dims))
    if SERIES not in plain:
        return np.array(-1)
    axis = plain.index(SERIES)
    numbers = {name: i for i, name in enumerate(structure.layout.series)}
    positions = np.array([numbers[name] for name in structure.coords[dims[axis]]])
    return positions[np.indices(structure.shape(dims))[axis]]


class _Changes(NamedTuple):
    """Central differences of the figures, as figures by columns, and each coordinate's width.

    A column moves the same coordinate of every first step at once, or one of the last step.
    """

    differences: np.ndarray
    widths: np.ndarray
    n_first: int


def _changes(solution: Solution, figures: _Figures) -> _Changes:
    *first, last = (step.place for step in solution.steps)
    n_first = max(map(len, first), default=0)
    columns = [[place[k] for place in first if k < len(place)] for k in range(n_first)]
    columns += [[k] for k in last]
    x = solution.x
    sides = solution.box.clip(x - 1e-7), solution.box.clip(x + 1e-7)
    points = np.tile(x, (2, len(columns), 1))
    for k, moved in enumerate(columns):
        points[:, k, moved] = [side[moved] for side in sides]
    below, above = map(figures.at, points)
    return _Changes((above - below).T, sides[1] - sides[0], n_first)


@dataclass(frozen=True)
class StandardErrors:
    """The errors of all entries and summaries by kind, and marks on what is on a boundary.

    `covariances` are those of a joint estimate's free entries. `are_defined` is false if the
    likelihood could not be differentiated.
    """

    by_kind: dict[str, Arrays]
    on_boundary: Arrays
    covariances: Arrays
    are_defined: bool


def standard_errors(solution: Solution) -> StandardErrors:
    """Give the errors by the delta method."""
    table = solution.table
    figures = _Figures(solution)
    differences, widths, n_first = _changes(solution, figures)
    factors = (1 if solution.growth is None else solution.growth) / widths
    touching = solution.box.touches(solution.x)
    *first, last = (_Information(step, touching[step.place]) for step in solution.steps)
    inheritance = solution.inheritance()
    push = np.zeros_like(last.terms) + inheritance.from_target
    for own, response in zip(first, inheritance.responses, strict=True):
        push += own.terms @ response
    positions = figures.joined(solution.positions)
    is_free = ~np.isnan(positions)
    positions = np.nan_to_num(positions).astype(int)
    helpers = {free.name: np.array(free.parameter.auxiliary) for free in table.free}
    is_helper = is_free & (figures.joined(helpers, 0) > 0)
    is_entry = figures.joined(dict.fromkeys(table.entries, np.array(1)), 0) > 0
    groups = [(first, np.ones(len(positions), dtype=bool))]
    if len(first) > 1:
        owners = figures.joined(
            {x: _owners(solution.structure, y) for x, y in figures.dims.items()}
        )
        # An average over the first steps, which only a composite likelihood leaves, gets no error.
        shared = (owners < 0) & ~(differences[:, :n_first] != 0).any(axis=1)
        groups = [([], shared), *(([own], owners == i) for i, own in enumerate(first))]
    errors = {kind: np.full(len(positions), np.nan) for kind in KINDS}
    boundary = is_free & touching[positions]
    covariances = {}
    are_defined = True
    for earlier, rows in groups:
        place = np.concatenate([x.step.place for x in (*earlier, last)])
        columns = np.r_[: len(place) - len(last.step.place), n_first : differences.shape[1]]
        jacobian = differences[np.ix_(rows, columns)] * factors[place]
        for kind in KINDS:
            covariance, covered = _covariance(kind, earlier, last, push)
            are_defined &= kind != "robust" or not np.isnan(covariance).any()
            variance = ((jacobian @ covariance) * jacobian).sum(axis=1)
            # An infinite entry, such as the half-life of an explosive variance, has no error.
            undefined = (jacobian[:, ~covered] != 0).any(axis=1) & ~(variance > 0)
            # A bound may be taken as known, but a flat direction leaves all that it moves unknown.
            undefined |= (np.abs(jacobian[:, ~covered & ~touching[place]]) > _NO_SLOPE).any(axis=1)
            undefined |= is_free[rows] & np.isin(positions[rows], place[~covered])
            errors[kind][rows] = np.where(undefined, np.nan, np.sqrt(variance))
            if not first:
                of_free = jacobian[is_free][np.argsort(positions[is_free])]
                covariances[kind] = of_free @ covariance @ of_free.T
        if (boundary & is_helper & rows).any():
            moves = (jacobian[:, touching[place]] != 0).any(axis=1)
            boundary[rows] |= moves & (is_entry & ~is_free)[rows]
    of_targets = _of_targets(solution, inheritance.of_target)
    if not are_defined:  # The target's error rests on the same recursion.
        of_targets = {name: np.full_like(x, np.nan) for name, x in of_targets.items()}
    by_kind = {kind: figures.split(vector) | of_targets for kind, vector in errors.items()}
    for name, entry in table.entries.items():
        if isinstance(entry, Derived) and entry.from_data:
            for by_name in by_kind.values():
                by_name[name][...] = np.nan  # The error of the statistic itself is not known.
    inside = {name: np.zeros(x.shape, dtype=bool) for name, x in of_targets.items()}
    return StandardErrors(by_kind, figures.split(boundary) | inside, covariances, are_defined)


def _of_targets(solution: Solution, pieces: Iterable[np.ndarray]) -> Arrays:
    """Give the errors of `corr` and of its mean over the pairs. That of `dcc_nbar` is not known."""
    n = solution.structure.n
    errors = {name: np.full((n, n), np.nan) for name in solution.table.matrices}
    if "corr" not in errors:
        return errors
    sizes, sums = zip(*((np.linalg.norm(x, axis=0), x.sum(axis=1)) for x in pieces), strict=True)
    below = np.zeros((n, n))
    below[np.tril_indices(n, -1)] = np.concatenate(sizes)
    of_mean = np.linalg.norm(np.sum(sums, axis=0)) / (n * (n - 1) / 2)
    return errors | {"corr": below + below.T, "mean_corr": np.array(of_mean)}
