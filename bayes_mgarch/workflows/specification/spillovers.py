"""Campos-Martins and Amado's tests of volatility spillovers, and their choice of TV-ECC."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from bayes_mgarch.analysis.testing import ALL, check_dates, verdict
from bayes_mgarch.data.checks import check_estimable
from bayes_mgarch.exceptions import (
    ConvergenceWarning,
    DataError,
    FitError,
    ModelError,
    ReliabilityWarning,
    check_count,
    listed,
    warn,
)
from bayes_mgarch.parts.variance.vector.garch import VectorGARCH
from bayes_mgarch.parts.variance.vector.tvecc import TVECC
from bayes_mgarch.progress import progress
from bayes_mgarch.seeds import Seed, entropy
from bayes_mgarch.workflows.specification import arguments
from bayes_mgarch.workflows.specification import ecc_statistics as ecc
from bayes_mgarch.workflows.specification.derivatives import ORDER
from bayes_mgarch.workflows.specification.ecc_statistics import Statistics, System
from bayes_mgarch.workflows.specification.selection import (
    Row,
    Selection,
    counted,
    lm_row,
    n_locations,
)

_FAULTS = {
    ecc.NO_SPILLOVERS: "news of other series moves the variance",
    ecc.CONSTANT: "the parameters change over time",
    ecc.OWN: "the intercept or own dynamics change over time",
    ecc.CROSS: "the spillovers change over time",
}
_POWER_FAULT = "this power of time matters"
#: If T (1 - persistence) is below this, the asymptotic tests of constancy reject too often.
_FEWEST_MEMORIES = 250
_SAMPLES = 199


def spillover_tests(
    returns: pd.DataFrame | npt.ArrayLike,
    level: float = 0.05,
    *,
    robust: bool = True,
    bootstrap: int | None = None,
    random_seed: Seed = 0,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Test whether volatility spills over between series, and whether that changes in time.

    The first LM test sets separate GARCH equations against ``VectorGARCH(spillovers="news")``. The
    others set that model against `TVECC`. They test the constancy of all parameters, of each
    equation's own terms, and of its spillovers. Each test of constancy is followed by those of the
    cubic, quadratic and linear terms in time, which choose the number of locations.

    Parameters
    ----------
    returns : pandas.DataFrame or array_like
        Dates by series, with at least two series. Their sample means are removed. For another mean,
        pass the residuals of a fit.
    level : float, default 0.05
        The significance level of the verdicts.
    robust : bool, default True
        Whether `statistic`, `p_value` and `verdict` are those of Wooldridge's robust form.
    bootstrap : int, optional
        The number of samples from the fitted null model from which `p_value` is computed. With 0 it
        is asymptotic. By default, the tests of constancy have 199 if the number of dates times one
        minus the persistence is below 250, as it is for most daily returns.
    random_seed : int or numpy.random.Generator, default 0
        The seed of the bootstrap.
    progressbar : bool, default True
        Whether to show the progress of the bootstrap.

    Returns
    -------
    pandas.DataFrame
        A row for each `test` and `series`, where ``"all"`` stands for the joint test. The other
        columns are `statistic`, `df`, `p_value`, `p_plain`, `p_robust`, `level` and `verdict`.
        `p_plain` and `p_robust` are the asymptotic p-values of the two forms.

    Warns
    -----
    ConvergenceWarning
        If the estimation of a null model did not converge.
    ReliabilityWarning
        If some bootstrap samples exploded and were left out.

    References
    ----------
    Campos-Martins and Amado (2021), NIPE Working Paper 12/2021, Universidade do Minho.

    Wooldridge (1990), *Econometric Theory* 6, 17–43.
    """
    groups = _rows(returns, level, robust, bootstrap, random_seed, progressbar)
    return pd.DataFrame([row for group in groups for row in group.values()])


def select_tvecc(
    returns: pd.DataFrame | npt.ArrayLike,
    level: float = 0.05,
    *,
    robust: bool = True,
    bootstrap: int | None = None,
    random_seed: Seed = 0,
    progressbar: bool = True,
    partial: bool = False,
) -> Selection:
    """Choose which series of `TVECC` have a transition, and its number of locations.

    A series has a transition if the constancy of its parameters is rejected at `level`. Its own
    terms and its spillovers are then tested separately, at half that level. The number of locations
    is the power of time that is most strongly rejected. If only one of the two kinds of term
    changes, the powers are tested for that kind, and otherwise for all terms.

    Parameters
    ----------
    returns : pandas.DataFrame or array_like
        Dates by series, as for `spillover_tests`.
    level : float, default 0.05
        The significance level of the tests of spillovers and of constant parameters.
    robust : bool, default True
        Whether to use Wooldridge's robust form of the tests.
    bootstrap : int, optional
        The number of bootstrap samples, as for `spillover_tests`.
    random_seed : int or numpy.random.Generator, default 0
        The seed of the bootstrap.
    progressbar : bool, default True
        Whether to show the progress of the bootstrap.
    partial : bool, default False
        Whether a series in which only one kind of term changes gets a transition in that kind
        alone, through the option ``changes`` of `TVECC`.

    Returns
    -------
    Selection
        If any series changes, `variance` is a `TVECC` with each series' number of locations, and
        with the ``feedback="total"`` for which the tests are derived. Otherwise it is a
        `VectorGARCH`, which has spillovers if the joint test finds any. `tests` holds the tests
        that were consulted, with the columns of `spillover_tests`.

    References
    ----------
    Campos-Martins and Amado (2021), NIPE Working Paper 12/2021, Universidade do Minho.
    """
    *by_series, joint = _rows(returns, level, robust, bootstrap, random_seed, progressbar)
    rows = [joint[ecc.NO_SPILLOVERS], joint[ecc.CONSTANT]]
    locations = {}
    kinds = {}
    for tests in by_series:
        count, kind, steps = _choose(tests, level)
        locations[steps[0]["series"]] = count
        if partial and kind != "all":
            kinds[steps[0]["series"]] = kind
        rows += steps
    spillovers = "news" if rows[0]["p_value"] < level else "none"
    changes = any(locations.values())
    variance = (
        TVECC(locations, "total", changes=kinds or "all") if changes else VectorGARCH(spillovers)
    )
    return Selection(variance, pd.DataFrame(rows))


def _choose(tests: dict[str, Row], level: float) -> tuple[int, str, list[Row]]:
    """Give one series' number of locations, what changes, and the tests that were consulted."""

    def at(test: str, level: float) -> Row:
        words = verdict(tests[test]["p_value"], level, _FAULTS.get(test, _POWER_FAULT))
        return tests[test] | {"level": level, "verdict": words}

    first = dict(tests[ecc.CONSTANT])
    if first["p_value"] >= level:
        return 0, "all", [first]
    kinds = [at(ecc.OWN, level / 2), at(ecc.CROSS, level / 2)]
    changing = [row["test"] for row in kinds if row["p_value"] < row["level"]]
    if len(changing) == 1:
        powers = [at(test, level / 4) for test in ecc.sequence(changing[0])[1:]]
    else:
        powers = [at(test, level) for test in ecc.sequence(ecc.CONSTANT)[1:]]
    count = n_locations(powers)
    first["verdict"] += f"; add a transition with {counted(count)}"
    kind = {ecc.OWN: "own", ecc.CROSS: "spillovers"}[changing[0]] if len(changing) == 1 else "all"
    return count, kind, [first, *kinds, *powers]


def _residuals(returns: Any) -> pd.DataFrame:
    """Give the returns with mean 0 and variance 1, which changes no statistic."""
    frame = arguments.as_data(returns).frame
    n_dates, n = frame.shape
    if n < 2:
        raise DataError("Spillovers need at least two series. For one, use select_tvgjr.")
    check_estimable(frame)
    remedy = "Use a longer sample, or fewer series."
    check_dates(n_dates, (ORDER + 1) * (n + 2), remedy)
    return (frame - frame.mean()) / frame.std(ddof=0)


def _rows(
    returns: pd.DataFrame | npt.ArrayLike,
    level: float,
    robust: bool,
    bootstrap: int | None,
    seed: Seed,
    progressbar: bool,
) -> list[dict[str, Row]]:
    """Give the row of every test, for each series and last for all."""
    arguments.check_level(level)
    arguments.check_flag("robust", robust)
    if bootstrap is not None:
        check_count("bootstrap", bootstrap, 0)
    if bootstrap and bootstrap <= 1 / level - 1:
        raise ModelError(
            f"bootstrap={bootstrap} samples are too few to reject anything at level {level:g}. "
            f"Use at least {int(1 / level)}."
        )
    frame = _residuals(returns)
    rng = np.random.default_rng(entropy(seed))
    names: list[Hashable] = [*frame.columns, ALL]
    groups: list[dict[str, Row]] = [{} for _ in names]
    for spillovers, tests in ((False, ecc.no_spillovers), (True, ecc.constancy)):
        system = System.of(frame.to_numpy(), spillovers)
        stuck = [not equation.converged for equation in system.equations]
        if any(stuck):
            warn(
                f"{listed(frame.columns[stuck])}: QML {'with' if spillovers else 'without'} "
                "spillovers did not converge, so the tests that rest on it are in doubt.",
                ConvergenceWarning,
            )
        found = tests(system)
        count = bootstrap or 0
        memories = len(frame) * (1 - system.persistence)
        if bootstrap is None and spillovers and memories < _FEWEST_MEMORIES:
            # The powers of time are tested at a quarter of the level.
            count = max(_SAMPLES, int(8 / level))
        drawn = _bootstrapped(system, tests, found, robust, count, rng, progressbar)
        for test, statistics in found.items():
            fault = _FAULTS.get(test, _POWER_FAULT)
            for k, (name, statistic) in enumerate(zip(names, statistics, strict=True)):
                p_value = drawn[test][k] if drawn else None
                groups[k][test] = lm_row(test, name, statistic, robust, level, fault, p_value)
    return groups


def _bootstrapped(
    system: System,
    tests: Callable[[System], Statistics],
    found: Statistics,
    robust: bool,
    count: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> dict[str, np.ndarray]:
    """Give each statistic's rank among those of `count` samples, as a p-value."""
    if not count:
        return {}

    def values(statistics: Statistics) -> np.ndarray:
        return np.array(
            [[statistic.value(robust) for statistic in row] for row in statistics.values()]
        )

    samples = progress(ecc.replicates(system, tests, count, rng), "Bootstrap", progressbar, count)
    drawn = np.array([values(sample) for sample in samples if sample is not None])
    cause = "the fitted model without transitions is far from stationary"
    if len(drawn) < count / 2:
        raise FitError(f"Most bootstrap samples exploded: {cause}. Use bootstrap=0.")
    if len(drawn) < count:
        lost = f"{count - len(drawn)} of {count} bootstrap samples exploded and were left out"
        warn(f"{lost}: {cause}.", ReliabilityWarning)
    p_values = (1 + (drawn >= values(found)).sum(axis=0)) / (1 + len(drawn))
    return dict(zip(found, p_values, strict=True))
