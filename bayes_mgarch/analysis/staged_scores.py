"""The scores of a posterior that was sampled in stages, which has no one likelihood to reweight.

A date's log density is that of its margins, plus a term for their dependence. Each margin leaves
the date out by importance sampling of its own draws. The dependence is taken at the posterior's
centre, with a target from which the date has been left out.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayes_mgarch.analysis.evidence import LARGEST_ERROR, Evidence
from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.fit.walk import Centre
from bayes_mgarch.inference.importance import pareto_smoothed
from bayes_mgarch.inference.staged.dependence import SecondStage
from bayes_mgarch.inference.staged.second_stage import log_evidences
from bayes_mgarch.inference.staged.targets import sample_targets
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.numerics import repeatable_numerics

#: Each margin is scored on this many draws, or on fewer if there are many series.
_MOST_DRAWS = 2000
_FEWEST_DRAWS = 500
_DRAWS_IN_ALL = 30_000
#: Log weights with a smaller standard deviation than this need no smoothing.
_LEAST_SPREAD = 0.3
#: The target leaves out every so many dates in turn.
_FOLDS = 50


class Pointwise(NamedTuple):
    """By date, the score with the date left out, what that costs, and the largest Pareto k."""

    elpd: np.ndarray
    optimism: np.ndarray
    pareto_k: np.ndarray
    n_draws: int


def _second_stage(posterior: PosteriorState) -> tuple[Centre, SecondStage]:
    """Give the centre of the fitted dates, and the second stage on its residuals."""
    assert posterior.stages is not None
    data = posterior.fitted_data
    centre = Centre(posterior.extended(data))
    structure = Structure.of(posterior.spec, data)
    stage = SecondStage(structure, data, centre.residuals(), posterior.stages.plan)
    return centre, replace(stage, variances=centre.variances())


def _of_margins(posterior: PosteriorState) -> Pointwise:
    n = posterior.structure.n
    few = posterior.thinned(int(np.clip(_DRAWS_IN_ALL // n, _FEWEST_DRAWS, _MOST_DRAWS)))
    elpd, optimism, pareto_k = np.zeros((3, posterior.n_fitted))
    for i, present in enumerate(posterior.fitted_data.present.T):
        dates = np.flatnonzero(present)
        logs = few.select([i]).paths.all(lambda x: [x.of_returns])[0][:, : len(dates)]
        own = np.log(len(logs)) - logsumexp(-logs, axis=0)
        for t in np.flatnonzero(~(logs.std(axis=0) < _LEAST_SPREAD)):
            (log_weights,), (k,) = pareto_smoothed(-logs[None, :, t], 1.0)
            own[t] = logsumexp(log_weights + logs[:, t])
            pareto_k[dates[t]] = max(pareto_k[dates[t]], k)
        elpd[dates] += own
        optimism[dates] += logsumexp(logs, axis=0) - np.log(len(logs)) - own
    return Pointwise(elpd, optimism, pareto_k, few.n_draws)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def _fold_maps(stage: SecondStage, y: np.ndarray) -> list[np.ndarray]:
    """Give, for each fold, the map A for which A corr A' is the target without that fold.

    A date's surprise enters its Q only through the target, and by as much whatever the dynamics. So
    the same map takes the date out of Q.
    """
    present = stage.residuals.present

    def target(dates: np.ndarray) -> np.ndarray:
        return sample_targets(y[dates], present[dates], stage.plan.shrink, False)["corr"]

    folds = np.arange(len(y)) % _FOLDS
    inverse = _power(target(folds >= 0), -0.5)
    return [_power(target(folds != k), 0.5) @ inverse for k in np.unique(folds)]


@repeatable_numerics()
def leave_one_out(posterior: PosteriorState) -> Pointwise:
    """Score each fitted date as if it had been left out of both stages."""
    margins = _of_margins(posterior)
    centre, stage = _second_stage(posterior)
    values = {name: centre.p[name][0] for name in stage.table.coefficients}
    is_fixed = "corr" in posterior.spec.fixed
    maps = [np.eye(stage.whole.n)] if is_fixed else _fold_maps(stage, stage.averaged(values))
    inside, outside = np.zeros((2, posterior.n_fitted))
    for t, date in enumerate(centre.dates()):
        change = maps[t % len(maps)]
        without = replace(date.now, matrix=change @ np.asarray(date.now.matrix) @ change.T)
        inside[t] = date.log_dependence()[0]
        outside[t] = replace(date, now=without).log_dependence()[0]
    # Each of the few other parameters of the second stage costs one unit, as in Akaike's criterion.
    n_others = sum(free.size for free in stage.table.free if not free.name.startswith("corr"))
    outside -= n_others / posterior.n_fitted
    optimism = margins.optimism + inside - outside
    return margins._replace(elpd=margins.elpd + outside, optimism=optimism)


@repeatable_numerics()
def correlation_evidences(
    posterior: PosteriorState, others: Sequence[ModelSpec], rng: np.random.Generator
) -> list[Evidence]:
    """Give the evidence of the second stage, and of that of each other model, given the margins."""
    _, stage = _second_stage(posterior)
    nested = [replace(stage, whole=Structure(model, stage.whole.layout)) for model in others]
    with np.errstate(all="ignore"):
        found = log_evidences(stage, nested, rng)
    doubt = "The second stage's posterior is far from normal, so its evidence is imprecise."
    return [Evidence(x, error, () if error < LARGEST_ERROR else (doubt,)) for x, error in found]
