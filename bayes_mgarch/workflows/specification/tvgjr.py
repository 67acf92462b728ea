"""Amado and Teräsvirta's tests of GJR and TV-GJR equations, and their choice of transitions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.testing import check_lags
from bayes_mgarch.api.fit import Fit, state_of
from bayes_mgarch.api.model import Model
from bayes_mgarch.data.checks import check_estimable
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ConvergenceWarning, ModelError, check_choice, check_count, warn
from bayes_mgarch.inference.nuts import Settings
from bayes_mgarch.parts.base import Errors, Mean
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.errors.student import SkewT
from bayes_mgarch.parts.mean.constant import Constant
from bayes_mgarch.results.fitting import maximum
from bayes_mgarch.results.forecasting.forecast import entropy
from bayes_mgarch.spec import Seed
from bayes_mgarch.workflows.specification import arguments
from bayes_mgarch.workflows.specification.gjr_equation import equations
from bayes_mgarch.workflows.specification.gjr_statistics import (
    SHIFTS,
    short_run_rows,
    transition_rows,
)
from bayes_mgarch.workflows.specification.selection import (
    Row,
    Selection,
    n_locations,
)
from bayes_mgarch.workflows.specification.tvgjr_evidence import by_evidence, with_transitions


def tvgjr_tests(
    fit: Fit, lags: int = 10, *, level: float = 0.05, robust: bool = False, shift: str = "variance"
) -> pd.DataFrame:
    """Test each equation of a fitted `GARCH`, `GJR` or `TVGJR` against larger ones.

    The alternatives are one more transition, with the sequence that chooses its number of
    locations; ARCH in the errors; one more lag of news or of variance; and a smooth transition
    between the responses to falls and rises (Amado and Teräsvirta, 2011).

    Parameters
    ----------
    fit
        An estimate or a posterior, with any mean, errors and correlation. The tests allow for
        the estimation of every parameter of the variance, pinned or not.
    lags
        The highest order of remaining ARCH. Orders 1 and 5 are tested too.
    level
        The significance level of the verdicts.
    robust
        Whether `statistic`, `p_value` and `verdict` are those of Wooldridge's robust form.
    shift
        What moves with time in the test of a transition: the whole ``"variance"``, as in the
        paper, or the ``"intercept"`` of h, which finds a spell of high or low variance more often.

    Returns
    -------
    DataFrame
        A row for each test and series. `p_plain` and `p_robust` hold both forms' p-values.
    """
    arguments.check_fit(fit)
    check_lags(lags, len(state_of(fit).data.frame))
    arguments.check_level(level)
    arguments.check_flag("robust", robust)
    check_choice("shift", shift, SHIFTS)
    rows = []
    for name, equation in equations(state_of(fit)).items():
        rows += transition_rows(name, equation, shift, robust, level)
        rows += short_run_rows(name, equation, lags, robust, level)
    return pd.DataFrame(rows)


def select_tvgjr(
    returns: Any,
    level: float = 0.05,
    method: str = "test",
    *,
    max_transitions: int = 3,
    robust: bool = False,
    shift: str = "variance",
    mean: Mean | None = None,
    errors: Errors | None = None,
    draws: int = 1000,
    chains: int = 4,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Selection:
    """Choose the transitions of `TVGJR` for each series, adding one at a time.

    Parameters
    ----------
    returns
        A Series, DataFrame or array, dates by series. Each series is treated alone.
    level
        The significance level for the first transition. It halves for each further one.
    method
        ``"test"`` is Amado and Teräsvirta's sequence of LM tests, on QML estimates.
        ``"evidence"`` samples the model with one more transition of 1, 2 and 3 locations, and goes
        on while the best of them has a higher marginal likelihood.
    max_transitions
        Where the search stops in any case.
    robust, shift
        The form of the tests, as for `tvgjr_tests`.
    mean, errors
        The other parts of the models that are fitted. The mean is ``Constant()`` by default, and
        the errors are ``Normal()`` for tests and ``SkewT()`` for evidence.
    draws, chains, random_seed, progressbar
        As for `Model.sample`, if the method is ``"evidence"``.

    Returns
    -------
    Selection
        `variance` is a `TVGJR` whose `locations` maps each series to its transitions, or ``GJR()``
        if none has any. In `tests`, `null` holds the transitions that each step started from.
    """
    arguments.check_level(level)
    arguments.check_flag("robust", robust)
    check_choice("shift", shift, SHIFTS)
    check_choice("method", method, ("test", "evidence"))
    check_count("max_transitions", max_transitions)
    usual = Normal() if method == "test" else SkewT()
    model = Model(errors=errors or usual, mean=mean or Constant())
    if model.regressors:
        raise ModelError("The mean cannot have regressors here. Pass the residuals of such a fit.")
    data, root = arguments.as_data(returns), entropy(random_seed)
    settings = Settings(draws, None, chains, None, None, progressbar, None)
    chosen, rows = {}, []
    for i, name in enumerate(data.frame.columns):
        alone = replace(data, frame=data.frame.iloc[:, [i]])
        check_estimable(alone.frame)
        if method == "test":
            chosen[name], own = _by_tests(model, alone, max_transitions, shift, robust, level)
        else:
            rng = np.random.default_rng([root, i])
            chosen[name], own = by_evidence(model, alone, max_transitions, settings, rng)
        rows += own
    return Selection(with_transitions(chosen), pd.DataFrame(rows))


def _by_tests(
    model: Model, returns: Returns, most: int, shift: str, robust: bool, level: float
) -> tuple[tuple[int, ...], list[Row]]:
    name, rows = returns.frame.columns[0], []
    locations: tuple[int, ...] = ()
    while True:
        fit = maximum(replace(model, variance=with_transitions(locations)), returns)
        step = transition_rows(
            name, equations(fit)[name], shift, robust, level / 2 ** len(locations)
        )
        if not fit.converged:
            doubt = f"QML with the transitions {locations} did not converge"
            warn(f"{name}: {doubt}, so the tests of one more are in doubt.", ConvergenceWarning)
            step[0]["verdict"] += f" (in doubt: {doubt})"
        rows += [{"series": name, "null": locations} | row for row in step]
        if step[0]["p_value"] >= step[0]["level"]:
            return locations, rows
        if len(locations) == most:
            rows[-len(step)]["verdict"] += " (not added: max_transitions is reached)"
            return locations, rows
        locations += (n_locations(step[1:]),)
