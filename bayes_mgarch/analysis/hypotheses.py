"""A table of Bayes factors for the hypotheses that a model's parts declare."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_mgarch.analysis.bayes_factor import Judge, Nested, Replaced
from bayes_mgarch.analysis.evidence import Evidence, estimate, generator
from bayes_mgarch.analysis.staged_scores import correlation_evidences
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import FitError, ModelError, ReliabilityWarning, check_choice, warn
from bayes_mgarch.fit import fitting
from bayes_mgarch.fit.estimate import EstimateState
from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.model.margins import on_series
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table, dims_of
from bayes_mgarch.parts.parameters import SERIES, Hypothesis
from bayes_mgarch.progress import progress
from bayes_mgarch.seeds import Seed
from bayes_mgarch.tasks import pass_on, run_tasks

COLUMNS = (
    *("hypothesis", "series", "log_bf", "mc_error", "verdict", "p_sign"),
    *("log_bf_narrower", "log_bf_wider", "lr", "lr_df", "lr_p_value", "lr_scale"),
)


def feature(name: str, series: Any) -> str:
    """Name what a row tests. The spillovers of a series are those that it receives."""
    return f"{name} into {series}" if name.endswith("spillovers") and series != "all" else name


def _nulls(posterior: PosteriorState, hypothesis: Hypothesis) -> Iterator[tuple[Any, Nested, dict]]:
    """Yield the nested model for each series, and then for all, where the feature is free."""
    if hypothesis.correlation is not None:
        replaced = Replaced(posterior, hypothesis.correlation)
        if replaced.removed.any():
            yield "all", replaced, {}
        return
    structure = posterior.structure
    table = posterior.table
    dims = {name: dims_of(table, name) for name in hypothesis.pins}
    nulls = {name: structure.spread(name, dims[name], x) for name, x in hypothesis.pins.items()}
    # Entries that the user has already fixed keep their values.
    for name, value in nulls.items():
        held = structure.spread(name, dims[name], posterior.spec.fixed.get(name, np.nan))
        value[~np.isnan(held)] = np.nan
    choices: list[tuple[Any, dict]] = [("all", nulls)] if structure.n > 1 else []
    if structure.n == 1 or all(SERIES in own_dims for own_dims in dims.values()):
        for i, series in reversed(list(enumerate(structure.layout.series))):
            own = {
                name: np.where(np.indices(x.shape)[dims[name].index(SERIES)] == i, x, np.nan)
                for name, x in nulls.items()
            }
            choices.insert(0, (series, own))
    for series, own in choices:
        nested = Nested(posterior, own)
        if nested.removed.any():
            yield series, nested, own


def _sign(posterior: PosteriorState, hypothesis: Hypothesis, nulls: dict[str, np.ndarray]) -> float:
    """Give the posterior probability that all the entries tested are on the usual side."""
    if not nulls:
        return np.nan
    name, null = next(iter(nulls.items()))
    tested = ~np.isnan(null) & posterior.table.shown(name)
    if not np.any(hypothesis.sign) or not tested.any():
        return np.nan
    signs = np.broadcast_to(hypothesis.sign, null.T.shape).T
    usual = signs[tested] * (posterior.flat[name] - null)[:, tested] > 0
    return float(usual.all(axis=1).mean())


def _maximum(posterior: PosteriorState, model: ModelSpec) -> EstimateState | None:
    try:
        found = fitting.maximum(replace(model, priors={}), posterior.fitted_data)
    except (ModelError, FitError):  # QML cannot fix a parameter that only the priors use.
        return None
    return found if found.converged else None


def likelihood_ratio(
    full: EstimateState | None, null: EstimateState | None, regular: bool
) -> list[float]:
    """Give the statistic, its degrees of freedom, its robust p-value, and the scale behind that.

    If the errors do not have the assumed distribution, the statistic is a sum of χ² variables
    weighted by the eigenvalues of the robust covariance over the Hessian's. It is divided by their
    mean (Satorra and Bentler, 1994).
    """
    if full is None or null is None:
        return [np.nan] * 4
    free = full.table.labels()
    still_free = null.table.labels()
    if not set(still_free) <= set(free):  # The two maxima would be under different constraints.
        return [np.nan] * 4
    ratio = max(2 * (full.loglik - null.loglik), 0.0)
    df = full.n_params - null.n_params
    is_tested = ~np.isin(free, still_free)
    tested = np.ix_(is_tested, is_tested)
    robust, plain = (full.optimum.covariances[kind][tested] for kind in ("robust", "hessian"))
    if not regular or not (np.diag(plain) > 0).any():
        return [ratio, df, np.nan, np.nan]
    has_variance = np.diag(plain) > 0
    known = np.ix_(has_variance, has_variance)
    deviations = np.sqrt(np.diag(plain[known]))
    units = np.outer(deviations, deviations)
    scale = np.diag(np.linalg.pinv(plain[known] / units) @ (robust[known] / units)).mean()
    return [ratio, df, stats.chi2.sf(ratio / scale, df), scale]


def tabulate(
    posterior: PosteriorState, wanted: Callable[[Hypothesis], bool], seed: Seed, progressbar: bool
) -> pd.DataFrame:
    """Test each hypothesis that is `wanted`, for each series and for all together.

    A fit in stages can test only those of its correlation, given the margins.
    """
    posterior = posterior.as_sampled("Bayes factors", needs_joint=False)
    structure = posterior.structure
    rng = generator(posterior, seed)
    parts = (*structure.recursions, *structure.error_parts)
    declared = [
        hypothesis
        for part in parts
        for hypothesis in part.hypotheses(structure.layout)
        if wanted(hypothesis)
    ]
    if declared and all(hypothesis.refusal for hypothesis in declared):
        raise ModelError(declared[0].refusal)
    declared = [hypothesis for hypothesis in declared if not hypothesis.refusal]
    tests = [
        (hypothesis, *null) for hypothesis in declared for null in _nulls(posterior, hypothesis)
    ]
    if not tests:
        return pd.DataFrame(columns=COLUMNS)
    is_joint = posterior.stages is None
    evidences: Iterator[Evidence]
    if is_joint:
        shown = progress(tests, "Sampling nested models", progressbar)
        evidences = chain([estimate(posterior, rng)], (x.evidence(rng) for _, _, x, _ in shown))
    else:
        evidences = iter(correlation_evidences(posterior, [x.model for _, _, x, _ in tests], rng))
    judge = Judge(next(evidences))
    best = _maximum(posterior, posterior.spec) if is_joint else None
    rows = []
    for (hypothesis, series, nested, nulls), null in zip(tests, evidences, strict=True):
        factor = judge.against(null, feature(hypothesis.name, series))
        verdict = factor.verdict
        p_sign = _sign(posterior, hypothesis, nulls)
        if factor.log_bf >= 1 and p_sign > 0.95:
            verdict += f": {hypothesis.meaning}"
        elif factor.log_bf >= 1 and p_sign < 0.05 and series != "all":
            verdict += ", with the unusual sign"
        others = [factor.log_bf + nested.shift(x) if is_joint else np.nan for x in (0.5, 2.0)]
        restricted = None if best is None else _maximum(posterior, nested.model)
        test = likelihood_ratio(best, restricted, bool(np.any(hypothesis.sign)))
        row = [hypothesis.name, series, factor.log_bf, factor.mc_error, verdict, p_sign]
        rows.append([*row, *others, *test])
    judge.warn()
    return pd.DataFrame(rows, columns=COLUMNS)


def named(
    posterior: PosteriorState, name: str | None, seed: Seed, progressbar: bool
) -> pd.DataFrame:
    """Implement `Posterior.hypotheses`."""
    if name is not None:
        layout = posterior.structure.layout
        parts = posterior.structure.parts
        names = [hypothesis.name for part in parts for hypothesis in part.hypotheses(layout)]
        check_choice("hypothesis", name, names)
    return weigh(posterior, lambda hypothesis: name in (None, hypothesis.name), seed, progressbar)


def _tabulate_alone(
    wanted: Callable[[Hypothesis], bool],
    settings: Settings,
    task: tuple[ModelSpec, Returns],
    seed: int,
) -> pd.DataFrame:
    model, data = task
    if not Table(Structure.of(model, data), True).size:
        return pd.DataFrame(columns=COLUMNS)
    rng = np.random.default_rng(seed)
    return tabulate(fitting.draw(model, data, settings, rng), wanted, rng, False)


def margin_by_margin(
    posterior: PosteriorState,
    wanted: Callable[[Hypothesis], bool],
    seed: Seed,
    progressbar: bool,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Test the hypotheses of each series in a fit to that series alone.

    A nested model then takes a second, and not a whole joint fit. The correlation's hypotheses are
    tested in the fit itself.
    """
    structure = posterior.structure
    data = posterior.fitted_data
    rng = generator(posterior, seed)
    settings = Settings(
        posterior.shape[1], chains=posterior.shape[0], cores=None if executor is None else 1
    )
    parts = structure.mean, structure.variance, structure.laws
    is_wanted = any(wanted(x) for part in parts for x in part.hypotheses(structure.layout))
    if is_wanted and posterior.table.hyperparameters:
        warn(
            "Each series is tested alone, so these Bayes factors use the default priors in place "
            "of the pooled ones.",
            ReliabilityWarning,
        )
    tasks = {
        name: (on_series(structure, [i]), data.alone(i))
        for i, name in enumerate(data.frame)
        if is_wanted
    }
    outcomes = run_tasks(
        partial(_tabulate_alone, wanted, settings),
        tasks,
        random_seed=rng,
        executor=executor,
        progressbar=progressbar,
        what="Weighing each series alone",
    )
    pass_on(outcomes, "series", "The table lacks those that failed, and marks those in doubt.")
    tables = [outcome.value for outcome in outcomes.values() if outcome.error is None]
    shared = structure.correlation.hypotheses(structure.layout) if structure.correlation else []
    names = [hypothesis.name for hypothesis in shared if wanted(hypothesis)]
    note = "The Bayes factors of a series come from a fit to that series alone."
    tables.append(tabulate(posterior, lambda x: x.name in names, rng, progressbar))
    if names and posterior.stages is not None:
        note += " Those of the correlation take the margins as given."
    rows = [row for table in tables for row in table.itertuples(index=False)]
    order = list(dict.fromkeys(row.hypothesis for row in rows))
    table = pd.DataFrame(sorted(rows, key=lambda row: order.index(row.hypothesis)), columns=COLUMNS)
    table.attrs["note"] = note
    return table


def is_asymmetry(hypothesis: Hypothesis) -> bool:
    """Say whether `Posterior.asymmetry` lists a hypothesis."""
    return hypothesis.asymmetry


def weigh(
    posterior: PosteriorState,
    wanted: Callable[[Hypothesis], bool],
    seed: Seed,
    progressbar: bool,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Test hypotheses in the whole model or, if it was sampled in stages, in each margin."""
    if posterior.stages is not None:
        return margin_by_margin(posterior, wanted, seed, progressbar, executor)
    if executor is not None:
        raise ModelError("Only a staged fit weighs its series apart. Leave executor out.")
    return tabulate(posterior, wanted, seed, progressbar)
