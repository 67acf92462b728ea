"""Amado and Teräsvirta's tests of GJR and TV-GJR equations, and their choice of transitions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.testing import check_lags
from bayes_mgarch.api.fit import Fit
from bayes_mgarch.api.model import Model
from bayes_mgarch.data.checks import check_estimable
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ConvergenceWarning, ModelError, check_choice, check_count, warn
from bayes_mgarch.fit.fitting import maximum
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.parts.base import Errors, Mean
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.errors.student import SkewT
from bayes_mgarch.parts.mean.constant import Constant
from bayes_mgarch.seeds import Seed, entropy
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

    These are LM tests. The first alternative is one more transition, and it is followed by the
    tests that choose its number of locations. The others are ARCH in the errors, one more lag of
    news, one more lag of variance, and a smooth transition between the responses to falls and
    rises.

    Parameters
    ----------
    fit : Fit
        An estimate or a posterior, with any mean, errors and correlation. The tests allow for the
        estimation of every parameter of the variance, even one that has a fixed value.
    lags : int, default 10
        The highest order of remaining ARCH. Orders 1 and 5 are tested too, if they are lower.
    level : float, default 0.05
        The significance level of the verdicts.
    robust : bool, default False
        Whether `statistic`, `p_value` and `verdict` are those of Wooldridge's robust form.
    shift : {"variance", "intercept"}, default "variance"
        What moves with time in the test of a transition. In the paper it is the whole variance. A
        moving intercept of h finds a spell of high or low variance more often.

    Returns
    -------
    pandas.DataFrame
        A row for each `test` and `series`. The other columns are `statistic`, `df`, `p_value`,
        `p_plain`, `p_robust`, `level` and `verdict`. `p_plain` and `p_robust` are the p-values of
        the two forms.

    References
    ----------
    Amado and Teräsvirta (2011), NIPE Working Paper 15/2011, Universidade do Minho.

    Wooldridge (1990), *Econometric Theory* 6, 17–43.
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
    returns : pandas.Series, pandas.DataFrame or array_like
        Dates by series. Each series is treated separately.
    level : float, default 0.05
        The significance level for the first transition. It halves for each further one.
    method : {"test", "evidence"}, default "test"
        ``"test"`` is Amado and Teräsvirta's sequence of LM tests, on QML estimates.
        ``"evidence"`` samples the model with one more transition of 1, 2 and 3 locations, and goes
        on while the best of them has a higher marginal likelihood.
    max_transitions : int, default 3
        The largest number of transitions that a series can be given.
    robust : bool, default False
        Whether to use Wooldridge's robust form of the tests.
    shift : {"variance", "intercept"}, default "variance"
        What moves with time in the tests, as for `tvgjr_tests`.
    mean : mean part, optional
        The mean of the models that are fitted, by default ``Constant()``. It can have no
        regressors.
    errors : errors part, optional
        Their errors. By default these are ``Normal()`` for tests and ``SkewT()`` for evidence.
    draws : int, default 1000
        The draws that are kept from each chain, if the method is ``"evidence"``.
    chains : int, default 4
        The number of chains, if the method is ``"evidence"``.
    random_seed : int or numpy.random.Generator, optional
        The seed of the sampling, if the method is ``"evidence"``.
    progressbar : bool, default True
        Whether to show the progress of the sampling.

    Returns
    -------
    Selection
        `variance` is a `TVGJR` whose `locations` maps each series to its transitions, or ``GJR()``
        if no series has any. In `tests`, `null` holds the transitions from which each step of a
        `series` started. With tests, the other columns are those of `tvgjr_tests`. With evidence,
        they are `locations`, `log_evidence`, `mc_error`, `log_bf` against the null, and `verdict`.

    Warns
    -----
    ConvergenceWarning
        If a QML estimate on which a test rests did not converge.
    ReliabilityWarning
        If an estimate of the evidence is in doubt.

    References
    ----------
    Amado and Teräsvirta (2011), NIPE Working Paper 15/2011, Universidade do Minho.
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
    data, root = arguments.as_data(returns, "keep"), entropy(random_seed)
    settings = Settings(draws, None, chains, None, None, progressbar, None)
    chosen, rows = {}, []
    for i, name in enumerate(data.frame.columns):
        alone = data.columns([i]).rows(data.present[:, i])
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
