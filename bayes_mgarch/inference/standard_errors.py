"""Hessian, outer-product and Bollerslev-Wooldridge standard errors of a QML estimate."""

from dataclasses import dataclass

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.inference.filtering import Filter
from bayes_mgarch.inference.surface import Surface
from bayes_mgarch.parts.arrays import NUMPY, Values

KINDS = ("robust", "hessian", "opg")
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Stage:
    """One maximisation, over the coordinates `place` of the whole model.

    `cross`, for a later stage, holds its rows of the whole model's negative Hessian.
    """

    x: np.ndarray
    place: np.ndarray
    curvature: np.ndarray
    scores: np.ndarray
    converged: bool
    cross: np.ndarray | None = None


def _inverse(matrix: np.ndarray, on_bound: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Invert an information matrix where it is positive definite, and mark where that is.

    Failing the whole, coordinates on a bound are held fixed, and then those that are flat.
    """
    size = np.sqrt(np.abs(np.diag(matrix)))
    scaled = matrix / np.outer(size, size)
    kept = np.isfinite(np.diag(scaled))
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


def _covariances(
    surface: Surface, x: np.ndarray, stages: list[Stage]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Give each kind of covariance of the coordinates, and the coordinates that it covers."""
    n, on_bound = surface.size, surface.box.touches(x)
    hessian, opg, influence = np.zeros((n, n)), np.zeros((n, n)), np.zeros((surface.n_dates, n))
    has_hessian, has_opg = np.zeros(n, dtype=bool), np.zeros(n, dtype=bool)
    for stage in stages:
        place, block = stage.place, np.ix_(stage.place, stage.place)
        hessian[block], has_hessian[place] = _inverse(stage.curvature, on_bound[place])
        opg[block], has_opg[place] = _inverse(stage.scores.T @ stage.scores, on_bound[place])
        scores = stage.scores if stage.cross is None else stage.scores - influence @ stage.cross.T
        influence[:, place] = scores @ hessian[block]
    robust = influence.T @ influence
    return {
        "robust": (robust, has_hessian),
        "hessian": (hessian, has_hessian),
        "opg": (opg, has_opg),
    }


def _reported(surface: Surface, x: np.ndarray) -> Arrays:
    structure, values = surface.table.structure, surface.values(x)
    p = structure.with_constants(Values(NUMPY, {**surface.context, **values}))
    return {**{name: each for name, (_, each) in structure.summaries(p).items()}, **values}


def of_entries(
    surface: Surface, returns: Returns, x: np.ndarray, stages: list[Stage]
) -> tuple[dict[str, Arrays], Arrays]:
    """Give standard errors of all entries and summaries by the delta method, and boundary flags."""
    centre = _reported(surface, x)
    ends = np.cumsum([each.size for each in centre.values()])

    def flat(point: np.ndarray) -> np.ndarray:
        return np.concatenate([np.ravel(each) for each in _reported(surface, point).values()])

    def split(vector: np.ndarray) -> Arrays:
        pieces = zip(centre.items(), np.split(vector, ends[:-1]), strict=True)
        return {name: piece.reshape(np.shape(value)) for (name, value), piece in pieces}

    jacobian = np.zeros((ends[-1], surface.size))
    for k in range(surface.size):
        below, above, width = surface.box.neighbours(x, k, 1e-7)
        jacobian[:, k] = (flat(above) - flat(below)) / width
    # An entry that is infinite, such as the half-life of an explosive variance, has no error.
    errors = {}
    for kind, (covariance, covered) in _covariances(surface, x, stages).items():
        variance = ((jacobian @ covariance) * jacobian).sum(axis=1)
        undefined = (jacobian[:, ~covered] != 0).any(axis=1) & ~(variance > 0)
        errors[kind] = split(np.where(undefined, np.nan, np.sqrt(variance)))
        for free in surface.free:
            lost = np.zeros(free.pinned.shape, dtype=bool)
            lost[free.mask] = ~covered[surface.places[free.name]]
            errors[kind][free.name][lost] = np.nan
    if any(each.name == "corr" for each in surface.table.targets):
        target = _target_error(surface, returns, surface.values(x))
        for each in errors.values():
            each["corr"] = target
    touching = surface.box.touches(x)
    boundary = split(np.zeros(ends[-1], dtype=bool))
    moves = split((jacobian[:, touching] != 0).any(axis=1))
    helpers = any(
        free.parameter.auxiliary and touching[surface.places[free.name]].any()
        for free in surface.free
    )
    for name in surface.table.entries if helpers else ():
        boundary[name] = moves[name] & (name not in surface.places)
    for free in surface.free:
        boundary[free.name][free.mask] = touching[surface.places[free.name]]
    return errors, boundary


def _target_error(surface: Surface, returns: Returns, values: Arrays) -> np.ndarray:
    """Give the error of the sample correlation of z, by batch means of its influence function."""
    coefficients = {name: values[name][None] for name in surface.table.coefficients}
    paths = Filter(surface.table.structure, returns, coefficients, surface.context)
    z = paths.all(lambda filtered: [filtered.z])[0][0]
    z = (z - z.mean(axis=1, keepdims=True)) / z.std(axis=1, keepdims=True)
    sums = []
    for batch in np.array_split(z, int(z.shape[1] ** 0.4), axis=1):
        moments = batch @ batch.T
        sums.append(moments - values["corr"] * np.add.outer(np.diag(moments), np.diag(moments)) / 2)
    return np.std(sums, axis=0, ddof=1) * np.sqrt(len(sums)) / z.shape[1] * (1 - np.eye(len(z)))
