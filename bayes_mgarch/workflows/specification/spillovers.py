"""Campos-Martins and Amado's tests of volatility spillovers, and their choice of TV-ECC."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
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
from bayes_mgarch.results.forecasting.forecast import entropy
from bayes_mgarch.spec import Seed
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
#: If T (1 - persistence) is below this, simulations reject constancy far too often.
_FEWEST_MEMORIES = 50
_TOO_PERSISTENT = " (in doubt at this persistence: confirm with bootstrap=199)"


def spillover_tests(
    returns: Any,
    level: float = 0.05,
    *,
    robust: bool = True,
    bootstrap: int = 0,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Test whether volatility spills over between series, and whether that changes in time.

    The first test sets separate GARCH equations against ``VectorGARCH(spillovers="news")``. The
    others set that against `TVECC`: in all parameters, in each equation's own terms, and in its
    spillovers. Each of those is followed by the tests that choose the number of locations.

    Parameters
    ----------
    returns
        A DataFrame or array, dates by series. Their means are removed; for another mean, pass
        the residuals of a fit.
    level
        The significance level of the verdicts.
    robust
        Whether `statistic`, `p_value` and `verdict` are those of Wooldridge's robust form.
    bootstrap
        If not 0, `p_value` comes from this many samples of the fitted null, such as 199.
    random_seed, progressbar
        For the bootstrap.

    Returns
    -------
    DataFrame
        A row for each test and series, and for the series jointly as ``"all"``. `p_plain` and
        `p_robust` hold both forms' asymptotic p-values.
    """
    groups = _rows(returns, level, robust, bootstrap, random_seed, progressbar)
    return pd.DataFrame([row for group in groups for row in group.values()])


def select_tvecc(
    returns: Any,
    level: float = 0.05,
    *,
    robust: bool = True,
    bootstrap: int = 0,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Selection:
    """Choose which series of `TVECC` have a transition, and its number of locations.

    A series has one if constancy of its parameters is rejected at `level`. Its own terms and its
    spillovers are then tested apart, at half that level. The number of locations is the power of
    time that is most strongly rejected: among the terms that change if only one kind does, and
    otherwise among all. The arguments are those of `spillover_tests`.

    Returns
    -------
    Selection
        `variance` is a `TVECC` with each series' number of locations, if it has any, and with
        the ``feedback="total"`` for which the tests are derived. If no series
        changes it is a `VectorGARCH`, with spillovers if the joint test finds any.
    """
    *each, joint = _rows(returns, level, robust, bootstrap, random_seed, progressbar)
    rows, locations = [joint[ecc.NO_SPILLOVERS], joint[ecc.CONSTANT]], {}
    for tests in each:
        count, steps = _choose(tests, level)
        locations[steps[0]["series"]] = count
        rows += steps
    spillovers = "news" if rows[0]["p_value"] < level else "none"
    changes = any(locations.values())
    variance = TVECC(locations, feedback="total") if changes else VectorGARCH(spillovers)
    return Selection(variance, pd.DataFrame(rows))


def _choose(tests: dict[str, Row], level: float) -> tuple[int, list[Row]]:
    """Give one series' number of locations, and the tests that were consulted."""

    def at(test: str, level: float) -> Row:
        words = verdict(tests[test]["p_value"], level, _FAULTS.get(test, _POWER_FAULT))
        return tests[test] | {"level": level, "verdict": words}

    first = dict(tests[ecc.CONSTANT])
    if first["p_value"] >= level:
        return 0, [first]
    kinds = [at(ecc.OWN, level / 2), at(ecc.CROSS, level / 2)]
    changing = [row["test"] for row in kinds if row["p_value"] < row["level"]]
    test, share = (changing[0], 4) if len(changing) == 1 else (ecc.CONSTANT, 1)
    powers = [at(each, level / share) for each in ecc.sequence(test)[1:]]
    count = n_locations(powers)
    first["verdict"] += f"; add a transition with {counted(count)}"
    return count, [first, *kinds, *powers]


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
    returns: Any, level: float, robust: bool, bootstrap: int, seed: Seed, progressbar: bool
) -> list[dict[str, Row]]:
    """Give the row of every test, for each series and last for all."""
    arguments.check_level(level)
    arguments.check_flag("robust", robust)
    check_count("bootstrap", bootstrap, 0)
    if 0 < bootstrap <= 1 / level - 1:
        raise ModelError(
            f"bootstrap={bootstrap} samples are too few to reject anything at level {level:g}. "
            f"Use at least {int(1 / level)}."
        )
    frame, rng = _residuals(returns), np.random.default_rng(entropy(seed))
    names: list[Hashable] = [*frame.columns, ALL]
    groups: list[dict[str, Row]] = [{} for _ in names]
    for spillovers, tests in ((False, ecc.no_spillovers), (True, ecc.constancy)):
        system = System.of(frame.to_numpy(), spillovers)
        if any(stuck := [not each.converged for each in system.equations]):
            warn(
                f"{listed(frame.columns[stuck])}: QML {'with' if spillovers else 'without'} "
                "spillovers did not converge, so the tests that rest on it are in doubt.",
                ConvergenceWarning,
            )
        found = tests(system)
        drawn = _bootstrapped(system, tests, found, robust, bootstrap, rng, progressbar)
        memories = len(frame) * (1 - system.persistence)
        doubtful = spillovers and not bootstrap and memories < _FEWEST_MEMORIES
        for test, statistics in found.items():
            for k, (name, each) in enumerate(zip(names, statistics, strict=True)):
                fault, p_value = _FAULTS.get(test, _POWER_FAULT), drawn[test][k] if drawn else None
                row = groups[k][test] = lm_row(test, name, each, robust, level, fault, p_value)
                if doubtful and test in _FAULTS and row["p_value"] < level:
                    row["verdict"] += _TOO_PERSISTENT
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
        return np.array([[each.value(robust) for each in row] for row in statistics.values()])

    samples = progress(ecc.replicates(system, tests, count, rng), "Bootstrap", progressbar, count)
    drawn = np.array([values(each) for each in samples if each is not None])
    cause = "the fitted model without transitions is far from stationary"
    if len(drawn) < count / 2:
        raise FitError(f"Most bootstrap samples exploded: {cause}. Use bootstrap=0.")
    if len(drawn) < count:
        lost = f"{count - len(drawn)} of {count} bootstrap samples exploded and were left out"
        warn(f"{lost}: {cause}.", ReliabilityWarning)
    p_values = (1 + (drawn >= values(found)).sum(axis=0)) / (1 + len(drawn))
    return dict(zip(found, p_values, strict=True))
