"""Hessian, outer-product and Bollerslev-Wooldridge standard errors of a QML estimate."""

import numpy as np

from bayes_mgarch.inference.stage import Stage, for_derivatives
from bayes_mgarch.inference.surface import Surface
from bayes_mgarch.inference.target_errors import Target
from bayes_mgarch.parts.parameters import Derived

KINDS = ("robust", "hessian", "opg")
Arrays = dict[str, np.ndarray]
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


def _covariances(
    surface: Surface, x: np.ndarray, stages: list[Stage], from_target: np.ndarray | float
) -> tuple[dict[str, tuple[np.ndarray, np.ndarray]], np.ndarray]:
    """Give each kind of covariance of the coordinates, with a mark on those that it covers.

    The second result is each date's term in their error. `from_target` is each date's effect on
    the last stage's score through a correlation target.
    """
    n, on_bound, last = surface.size, surface.box.touches(x), stages[-1]
    own, inverses = np.zeros((surface.n_dates, n)), {kind: np.zeros((n, n)) for kind in KINDS[1:]}
    covered = {kind: np.zeros(n, dtype=bool) for kind in KINDS}
    for stage in stages:
        place, block = stage.place, np.ix_(stage.place, stage.place)
        information = {"hessian": stage.curvature, "opg": stage.scores.T @ stage.scores}
        idle = (np.abs(stage.scores) < _NO_SCORE).all(axis=0)
        for kind, matrix in information.items():
            inverses[kind][block], covered[kind][place] = _inverse(matrix, on_bound[place], idle)
        own[:, place] = stage.scores @ inverses["hessian"][block]
        covered["robust"][place] = covered["hessian"][place]
        if stage.quasi:
            covered["opg"][place] = covered["hessian"][place]
    # What the last stage inherits from the earlier ones, and from the target.
    earlier = own.copy()
    earlier[:, last.place] = 0.0
    push = np.zeros_like(last.scores) + from_target
    if last.cross is not None:
        push -= earlier @ last.cross.T

    def inherited(kind: str) -> np.ndarray:
        terms = np.zeros_like(own)
        terms[:, last.place] = push @ inverses[kind][np.ix_(last.place, last.place)]
        return terms

    influence = own + inherited("hessian")
    found = {"robust": (influence.T @ influence, covered["robust"])}
    for kind, inverse in inverses.items():
        # If the model is right, the last stage's own score is uncorrelated with what it inherits
        # (Murphy and Topel, 1985). A Gaussian first step under other errors needs the sandwich.
        terms = earlier + inherited(kind)
        covariance = terms.T @ terms
        for stage in stages:
            block = np.ix_(stage.place, stage.place)
            if not stage.quasi:
                covariance[block] = inverse[block] + (stage is last) * covariance[block]
        found[kind] = covariance, covered[kind]
    return found, influence


def _reported(surface: Surface, x: np.ndarray, simulated: Arrays) -> Arrays:
    p = surface.parameters(x)
    summaries = {
        name: values for name, (_, values) in surface.structure.summaries(p, simulated).items()
    }
    return summaries | {name: p[name] for name in surface.table.entries}


def of_entries(
    surface: Surface, x: np.ndarray, stages: list[Stage]
) -> tuple[dict[str, Arrays], Arrays, Arrays]:
    """Give the standard errors of all entries and summaries, by the delta method.

    The second result marks what is on a boundary. The third is the covariance of the free entries.
    """
    # A simulated figure is not smooth, so the derivatives hold it fixed.
    structure = surface.structure
    simulated = structure.variance.simulated(surface.parameters(x), structure.laws)
    centre = _reported(surface, x, simulated)
    ends = np.cumsum([np.size(values) for values in centre.values()])

    def flat(point: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [np.ravel(values) for values in _reported(surface, point, simulated).values()]
        )

    def split(vector: np.ndarray) -> Arrays:
        pieces = zip(centre.items(), np.split(vector, ends[:-1]), strict=True)
        return {name: piece.reshape(np.shape(value)) for (name, value), piece in pieces}

    jacobian = np.zeros((ends[-1], surface.size))
    for k in range(surface.size):
        below, above, width = surface.box.neighbours(x, k, 1e-7)
        jacobian[:, k] = (flat(above) - flat(below)) / width
    rows = split(np.arange(ends[-1]))
    of_free = jacobian[np.concatenate([rows[free.name][free.mask] for free in surface.free])]

    target, from_target = None, 0.0
    if any(entry.name == "corr" for entry in surface.table.targets):
        target = Target(for_derivatives(surface, x), x)
        of_target = target.influence()
        from_target = of_target @ target.effect(stages[-1].place)
    covariances, influence = _covariances(surface, x, stages, from_target)

    # An entry that is infinite, such as the half-life of an explosive variance, has no error.
    errors = {}
    touching = surface.box.touches(x)
    for kind, (covariance, covered) in covariances.items():
        variance = ((jacobian @ covariance) * jacobian).sum(axis=1)
        undefined = (jacobian[:, ~covered] != 0).any(axis=1) & ~(variance > 0)
        # A bound may be taken as known, but a flat direction leaves all that it moves unknown.
        undefined |= (np.abs(jacobian[:, ~covered & ~touching]) > _NO_SLOPE).any(axis=1)
        errors[kind] = split(np.where(undefined, np.nan, np.sqrt(variance)))
        for free in surface.free:
            lost = np.zeros(free.fixed.shape, dtype=bool)
            lost[free.mask] = ~covered[surface.places[free.name]]
            errors[kind][free.name][lost] = np.nan
        for name, entry in surface.table.entries.items():
            if isinstance(entry, Derived) and entry.from_data:
                errors[kind][name][...] = np.nan  # The error of the statistic itself is not known.
    if target is not None:
        below_diagonal = np.zeros_like(centre["corr"])
        terms = of_target + influence @ jacobian[rows["corr"][target.pairs]].T
        below_diagonal[target.pairs] = np.linalg.norm(terms, axis=0)
        for by_name in errors.values():
            by_name["corr"] = below_diagonal + below_diagonal.T

    boundary = split(np.zeros(ends[-1], dtype=bool))
    moves = split((jacobian[:, touching] != 0).any(axis=1))
    helpers = any(
        free.parameter.auxiliary and touching[surface.places[free.name]].any()
        for free in surface.free
    )
    for name in surface.table.entries if helpers else ():
        boundary[name] = np.array(moves[name] & (name not in surface.places))
    for free in surface.free:
        boundary[free.name][free.mask] = touching[surface.places[free.name]]
    return errors, boundary, {kind: of_free @ c @ of_free.T for kind, (c, _) in covariances.items()}
