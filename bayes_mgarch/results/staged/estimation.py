"""Two-step QML with pairs or with a shrunk target."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ConvergenceWarning, FitError, check_count, listed, warn
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.table import Table
from bayes_mgarch.inference.qml import Optimum
from bayes_mgarch.inference.staged.composite import FARTHEST
from bayes_mgarch.inference.staged.dependence import SecondStage
from bayes_mgarch.inference.staged.sampling import settled, with_summaries
from bayes_mgarch.inference.standard_errors import KINDS
from bayes_mgarch.numerics import double_precision, repeatable_numerics
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.correlation.adcc import DELTA
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.results import fitting
from bayes_mgarch.results.estimate import EstimateState
from bayes_mgarch.results.staged.fits import Record, StagedEstimate
from bayes_mgarch.results.staged.margins import Universe, observed
from bayes_mgarch.results.staged.merging import Piece, dims_of_all, merged, restated
from bayes_mgarch.results.staged.plan import Plan
from bayes_mgarch.results.staged.sampling import second_stage
from bayes_mgarch.spec import ModelSpec

#: An estimate whose logit or log is beyond this counts as on its bound.
_ON_BOUND = FARTHEST - 4
#: At a maximum, a Newton step would gain less than this in the log-likelihood of one pair.
_LARGEST_GAIN = 0.01
_STEP = 1e-4


def _margin(model: ModelSpec, data: Returns, gaussian: bool, max_iterations: int) -> EstimateState:
    if gaussian:
        fixed = {name: x for name, x in model.fixed.items() if name not in model.errors.names()}
        model = replace(model, errors=Normal(), fixed=fixed, priors={})
    if not Table(Structure.of(model, data), False).size:
        return fitting.fix(model, data, {})
    return fitting.maximum(model, data, "joint", max_iterations)


def _second_step(stage: SecondStage, max_iterations: int) -> tuple[Optimum, dict[str, np.ndarray]]:
    """Give the estimates of the shared parameters with their errors, and the targets."""
    stage = replace(stage, integrated=False)
    objective, point = settled(stage, False, max_iterations)
    density = objective.density
    targets = {name: x for name, x in density.context.items() if name in (*stage.held, DELTA)}
    steps = _STEP * np.eye(len(point))
    found = density.constrain(np.vstack([point, point + steps, point - steps]))
    found = {name: x for name, x in with_summaries(density, found).items() if name not in targets}
    inside = np.abs(point) < _ON_BOUND
    covariances = dict.fromkeys(KINDS, np.zeros((0, 0)))
    converged = True
    if inside.any():
        inverse = np.linalg.pinv(objective.curvature(point)[np.ix_(inside, inside)])
        scores = objective.scores(point)[:, inside]
        products = scores.T @ scores
        covariances = dict.fromkeys(KINDS, inverse @ products @ inverse)
        if stage.pairs is None:
            covariances |= {"hessian": inverse, "opg": np.linalg.pinv(products)}
        gradient = objective.value_and_gradient(point)[1][inside]
        n_pairs = 1 if stage.pairs is None else stage.pairs.shape[1]
        converged = bool(abs(gradient @ inverse @ gradient) < 2 * _LARGEST_GAIN * n_pairs)
    errors: dict[str, dict[str, np.ndarray]] = {kind: {} for kind in KINDS}
    boundary = {}
    for name, x in found.items():
        above, below = np.split(x[1:], 2)
        slopes = (above - below) / (2 * _STEP)
        boundary[name] = (slopes[~inside] != 0).any(axis=0)
        for kind, covariance in covariances.items():
            variance = np.einsum("i...,ij,j...->...", slopes[inside], covariance, slopes[inside])
            errors[kind][name] = np.where(boundary[name], np.nan, np.sqrt(variance))
    return Optimum({name: x[0] for name, x in found.items()}, errors, boundary, converged), targets


@double_precision()
def estimate(
    structure: Structure, returns: Returns, plan: Plan, max_iterations: int
) -> StagedEstimate:
    """Implement `Model.qml` for a plan."""
    check_count("max_iterations", max_iterations)
    bare = Structure(replace(structure.model, priors={}), structure.layout)
    universe = Universe(bare, returns, plan, 1)
    as_scores = structure.copula is not None
    gaussian = not as_scores and structure.errors.spherical
    margins: dict[Hashable, EstimateState] = {}
    failures = {}
    for name, task in universe.tasks().items():
        try:
            margins[name] = _margin(*task, gaussian, max_iterations)
        except FitError as error:
            failures[name] = str(error)
    universe.drop(failures)
    residuals = np.full(universe.data.values.shape, np.nan)
    for row, dates, fit in zip(residuals, universe.data.present.T, margins.values(), strict=True):
        row[dates] = fit.filter.all(lambda x, fit=fit: [observed(fit, x, as_scores)])[0][0]  # type: ignore[misc]
    with repeatable_numerics(), np.errstate(all="ignore"):
        second, targets = _second_step(
            second_stage(universe, plan, list(residuals)), max_iterations
        )
    record = Record(plan, targets, universe.left_out)
    found = _joined(universe, margins, second, record)
    if found.optimum.problems:
        warn(" ".join(found.optimum.problems), ConvergenceWarning)
    return found


def _joined(
    universe: Universe, margins: dict[Hashable, EstimateState], second: Optimum, record: Record
) -> StagedEstimate:
    whole = universe.structure
    own_dims = {name: dims_of_all(fit) for name, fit in margins.items()}

    def gathered(
        shared: dict, own: list[dict], dims: dict, filler: object
    ) -> dict[str, np.ndarray]:
        pieces = {
            name: Piece(
                fit.structure, {k: np.asarray(x)[None] for k, x in arrays.items()}, own_dims[name]
            )
            for (name, fit), arrays in zip(margins.items(), own, strict=True)
        }
        found = {}
        for name, axes in dims.items():
            joined = (
                shared[name][None] if name in shared else merged(whole, name, axes, pieces, filler)
            )
            found[name] = np.full(whole.shape(axes), filler) if joined is None else joined[0]
        return found

    shared = Values(NUMPY, {name: np.asarray(x)[None] for name, x in second.values.items()})
    moved = [
        {k: x[0] for k, x in restated(whole, i, fit, Values(NUMPY, fit.flat), shared).items()}
        for i, fit in enumerate(margins.values())
    ]
    entries = {name: entry.dims for name, entry in Table(whole, False).entries.items()}
    values = gathered(second.values | record.targets, moved, entries, np.nan)
    fit = StagedEstimate(whole.model, universe.data, Optimum(values, {}, {}, True), record)
    dims = dims_of_all(fit)
    optima = [margin.optimum for margin in margins.values()]
    errors = {
        kind: gathered(
            second.std_errors[kind], [x.std_errors.get(kind, {}) for x in optima], dims, np.nan
        )
        for kind in KINDS
    }
    boundary = gathered(second.on_boundary, [x.on_boundary for x in optima], dims, False)
    problems = [] if second.converged else ["QML of the correlation did not converge."]
    if doubted := {
        name: x.optimum.problems[0] for name, x in margins.items() if x.optimum.problems
    }:
        first = next(iter(doubted.values()))
        problems.append(f"The estimates of {listed(doubted, 10)} are in doubt. The first: {first}")
    converged = second.converged and all(x.converged for x in optima)
    optimum = Optimum(values, errors, boundary, converged, tuple(problems))
    return StagedEstimate(whole.model, universe.data, optimum, record)
