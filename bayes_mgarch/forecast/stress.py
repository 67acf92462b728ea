"""The errors of a date on which some series have stated returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_mgarch.exceptions import FitError, ModelError, ReliabilityWarning, unknown, warn
from bayes_mgarch.inference.importance import systematic
from bayes_mgarch.model.predictive import Predictive
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import NUMPY, Values, matvec
from bayes_mgarch.parts.errors.student import StudentT

#: Errors that are not spherical are resampled from this many times as many proposals.
_PROPOSALS = 10
#: The degrees of freedom of the proposal for errors that have none.
_LIGHT_TAILS = 20.0


def stated_returns(shocks: Any, series: pd.Index) -> np.ndarray:
    """Give shocks by name in the order of the series, with NaN for those that are not named."""
    if not isinstance(shocks, Mapping | pd.Series) or not len(shocks):
        raise ModelError(f"shocks must give a return by name, as in {{{series[0]!r}: -5.0}}.")
    names = list(map(str, series))
    stated = np.full(len(names), np.nan)
    for name, value in shocks.items():
        if str(name) not in names:
            raise ModelError(unknown("series in shocks:", name, names))
        if not isinstance(value, int | float | np.number) or not np.isfinite(value):
            raise ModelError(
                f"The shock to {name} must be one finite return, not {value!r}. For a scenario of "
                "several dates, update() the fit with all but the last."
            )
        stated[names.index(str(name))] = value
    return stated


def errors_given(
    structure: Structure, now: Predictive, stated: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw `count` errors w for each draw of `now`, given the returns that are `stated`.

    The stated series' scores are A w, with A their rows of L_t. That fixes the part of w in the
    span of those rows. If the errors are spherical, the rest has the distribution of further
    components. Otherwise, such draws of a symmetric t are resampled by their importance weights.
    """
    held = ~np.isnan(stated)
    p = now.p
    z = np.nan_to_num((stated - now.mean) / np.sqrt(now.variance))
    z = now.unmixed(z)
    scores = (z if structure.copula is None else structure.copula.scores(p, z))[:, held]
    if not np.isfinite(scores).all():
        raise FitError("A stated shock is so large that the model holds it impossible.")
    n_draws, n = z.shape
    span, root = np.linalg.qr(np.broadcast_to(now.factor(), (n_draws, n, n))[:, held].mT)
    known = np.linalg.solve(root.mT, scores[..., None])[..., 0]

    def completed(free: np.ndarray, draws: Any) -> np.ndarray:
        return free + matvec(span[draws], known[draws] - matvec(span[draws].mT, free))

    errors = now.errors
    if errors.spherical or held.all():
        given = np.broadcast_to(known, (count, *known.shape))
        return completed(errors.draw_more(p, rng, given, (count, n_draws, n)), slice(None))
    found = np.empty((count, n_draws, n))
    size = _PROPOSALS * max(count, 20)
    n_effective = 0.0
    names = errors.dims(structure.layout)
    for k in range(n_draws):
        own = Values(NUMPY, {"scale": np.ones(n), **{name: p[name][k] for name in names}})
        tail = Values(NUMPY, {"scale": np.ones(n), "nu": np.asarray(own.get("nu", _LIGHT_TAILS))})
        given = np.broadcast_to(known[k], (size, known.shape[1]))
        w = completed(StudentT().draw_more(tail, rng, given, (size, n)), k)
        log_weights = errors.log_density(own, w.T, n) - StudentT().log_density(tail, w.T, n)
        n_effective += 1 / (softmax(log_weights) ** 2).sum()
        found[:, k] = w[rng.choice(systematic(log_weights, rng), count, replace=False)]
    if n_effective < count * n_draws / 4:
        warn(
            "Under these errors, the other series' returns given the shocks rest on only "
            f"{n_effective:.0f} effective outcomes, so the figures are noisy. With t errors or a "
            "Copula they are exact.",
            ReliabilityWarning,
        )
    return found
