"""Remove the bias that a sample target gives to the dynamics of a correlation.

The target has a parameter for each pair, and fits some of the noise of the dates that it is then
judged on. That lowers `dcc_a` and the persistence. Starting Q at the target, where the true one is
elsewhere, raises `dcc_a`. Both biases are more standard errors the more series there are.

The score's mean is measured on panels that are simulated from the estimate, and the estimate is
moved until its own score equals that (McCullagh and Tibshirani, 1990). Each panel has a control
with the same errors, which starts at a known target. Its score has mean 0, and shares the noise.
"""

from collections.abc import Callable, Mapping

import numpy as np

from bayes_mgarch.inference.optimise import Box
from bayes_mgarch.inference.staged.dependence import SecondStage
from bayes_mgarch.inference.staged.groups import ring_of
from bayes_mgarch.inference.staged.likelihoods import PANEL, target_correction
from bayes_mgarch.inference.target_errors import Arrays, stacked
from bayes_mgarch.limits import FEW_SERIES
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import NUMPY, Values, diagonal
from bayes_mgarch.parts.protocols import Factored, Staged, Targeted, acting_as

#: This many blocks are simulated, each with its control.
_BLOCKS = 24
_BURN_IN = 100
_MOST_ROUNDS = 3
#: The bias is measured again if the estimate has moved by more standard errors than this.
_LARGE_MOVE = 3.0
#: No logit or log moves by more than this, as one that the data barely determine might.
_LARGEST_MOVE = 1.0
_STEP = 1e-6


def is_biased(whole: Structure) -> bool:
    """Say whether a model has so many series that its correlation's dynamics need correcting."""
    part = whole.correlation
    if whole.n <= FEW_SERIES or part is None or part.constant or not isinstance(part, Staged):
        return False
    if isinstance(part, Factored):  # Its news is not each pair's own product.
        return False
    return not any(name.startswith("corr") for name in whole.model.fixed)


def _simulated(stage: SecondStage, values: Arrays) -> np.ndarray:
    """Give panels like the stage's own data, and then their controls, on the first axis."""
    structure = stage.structure
    part = structure.correlation
    assert part is not None
    # In this order, the same errors give the same panels however the columns were arranged.
    order = np.arange(structure.n)
    if structure.errors.spherical and not stage.plan.is_composite:
        order = ring_of(stage.returns.frame.to_numpy())
    matrices = values.keys() & {"corr", "dcc_nbar"}
    ordered = {name: values[name][..., order, :][..., order] for name in matrices}
    p = Values(NUMPY, stage.context | values | ordered)
    n_panels = _BLOCKS // len(stage.groups)
    n_dates = len(stage.data.frame)
    shape = _BURN_IN + n_dates, n_panels, *stage.groups.shape
    errors = structure.errors.draw(p, np.random.default_rng(0), shape)
    both = errors, errors[_BURN_IN:].copy()
    for scores in both:
        state = part.begin(p)
        for y in scores:
            q = part.current(p, state, {})
            y[:] = np.matvec(np.linalg.cholesky(q), y) / np.sqrt(diagonal(q))
            state = part.step(p, state, q, y, {})
    scores = np.stack([own[-n_dates:, ..., np.argsort(order)] for own in both], axis=1)
    scores = scores.reshape(n_dates, 2, n_panels, -1)
    if structure.copula is not None:
        one = Values(NUMPY, {**p, "scale": np.ones(1)})
        scores = structure.copula.residuals(one, scores)
    return np.moveaxis(scores, 0, -1) * stage.data.present.T


def _mean_profile_score(stage: SecondStage, coefficients: Arrays) -> Arrays:
    """Give the mean score that comes from estimating `corr` too, by `target_correction`."""
    marks = stage.data.present.astype(float)
    counts = (marks.T @ marks)[np.triu_indices(stage.whole.n, 1)]

    def gain(name: str, step: float) -> float:
        p = Values(NUMPY, coefficients | {name: coefficients[name] + step})
        return target_correction(p, counts).sum()

    names = coefficients.keys() & {"dcc_a", "dcc_b", "dcc_g"}
    return {x: np.array(gain(x, -_STEP) - gain(x, _STEP)) / (2 * _STEP) for x in sorted(names)}


def _mean_score(stage: SecondStage, values: Mapping[str, np.ndarray], corr: np.ndarray) -> Arrays:
    """Give the mean of the gradient in the coefficients, if the data came from these values."""
    coefficients = stage.coefficients(values)
    part = acting_as(stage.structure.correlation, Targeted)
    targets = {"corr": corr} | part.expected_targets(Values(NUMPY, {"corr": corr}))
    panels, controls = _simulated(stage, coefficients | targets)

    def mean_gradient(given: Arrays, data: np.ndarray) -> Arrays:
        found = list(stage.paths(stacked([given | {PANEL: x} for x in data])).gradients())
        return {x: np.mean([own[x] for own in found], axis=0) for x in coefficients if x != "corr"}

    known = {name: targets[name] for name in stage.table.matrices}
    noise = mean_gradient(coefficients | known, controls)
    found = {name: x - noise[name] for name, x in mean_gradient(coefficients, panels).items()}
    # An estimated `corr` is held at its truth in those panels, so they show only the start's bias.
    profile = _mean_profile_score(stage, coefficients) if "corr" in coefficients else {}
    return {name: score + profile.get(name, 0.0) for name, score in found.items()}


def without_bias(
    stage: SecondStage,
    values_at: Callable[[np.ndarray], Mapping[str, np.ndarray]],
    x: np.ndarray,
    covariance: np.ndarray,
    box: Box,
    corr: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the corrected coordinates, and the factor by which the error of each has grown.

    `covariance` is the inverse of the curvature at the estimate `x`, and `corr` holds the target of
    each block. A coordinate on a bound stays there. The others move in their logits or logs, in
    which the bias hardly depends on the truth.
    """
    free = np.flatnonzero(~box.touches(x) & (np.diag(covariance) > 0))
    inner = Box(box.lower[free], box.upper[free])
    start = inner.unbounded(x[free])
    slopes = inner.slopes(start)
    inverse = covariance[np.ix_(free, free)] / np.outer(slopes, slopes)

    def point(unbounded: np.ndarray) -> np.ndarray:
        whole = x.copy()
        whole[free] = inner.bounded(unbounded)
        return whole

    latest = start
    for _ in range(_MOST_ROUNDS if len(free) else 0):
        try:
            score = _mean_score(stage, values_at(point(latest)), corr)
        except np.linalg.LinAlgError:  # These parameters do not keep Q positive definite.
            break
        bias = np.zeros(len(free))
        for k, step in enumerate(_STEP * np.eye(len(free))):
            below, above = (values_at(point(latest + side * step)) for side in (-1, 1))
            bias[k] = sum((score[name] * (above[name] - below[name])).sum() for name in score)
        move = -inverse @ bias / (2 * _STEP)
        if not np.isfinite(move).all():
            break
        move /= max(np.abs(move).max() / _LARGEST_MOVE, 1.0)
        change = np.abs(start + move - latest) / np.sqrt(np.diag(inverse))
        latest = start + move
        if change.max() < _LARGE_MOVE:
            break
    growth = np.ones(len(x))
    # The persistence moves towards its bound, and is no better known for that.
    growth[free] = np.maximum(inner.slopes(latest) / slopes, 1.0)
    return point(latest), growth
