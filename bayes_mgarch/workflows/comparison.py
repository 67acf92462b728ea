"""Rank models that were fitted to the same returns."""

from collections.abc import Mapping
from typing import Any

import arviz_stats
import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_mgarch.api.estimate import Estimate
from bayes_mgarch.api.fit import Fit, state_of
from bayes_mgarch.api.posterior import Posterior
from bayes_mgarch.exceptions import (
    ConvergenceWarning,
    DataError,
    ModelError,
    check_choice,
    warn,
)

CRITERIA = ("aic", "bic", "hq")
METHODS = ("loo", "lfo", "evidence", *CRITERIA)


def compare(fits: Mapping[str, Fit], method: str = "loo", **options: Any) -> pd.DataFrame:
    """Tabulate fits by name, best first.

    Parameters
    ----------
    fits
        Fits to the same returns, by name.
    method
        For posteriors: ``"loo"`` or ``"lfo"``, which give ArviZ's table, or ``"evidence"``, which
        gives each model's posterior probability if all were equally likely before. For QML
        estimates: ``"aic"``, ``"bic"`` or ``"hq"``.
    **options
        Passed to `Posterior.lfo` or `Posterior.evidence`, such as ``random_seed``.
    """
    check_choice("method", method, METHODS)
    _check(fits, method)
    if method in CRITERIA:
        if options:
            raise ModelError(f"{method} takes no options, and was given {', '.join(options)}.")
        columns = (method, "loglik", "n_params", "converged")
        table = pd.DataFrame({x: {k: getattr(fit, x) for k, fit in fits.items()} for x in columns})
        table = table.sort_values(method)
        table.insert(1, "difference", table[method] - table[method].min())
    else:
        results = {name: getattr(fit, method)(**options) for name, fit in fits.items()}
        if method != "evidence":
            return arviz_stats.compare(results, round_to="none")
        columns = ("log_evidence", "mc_error")  # type: ignore[assignment]
        table = pd.DataFrame({x: {k: getattr(v, x) for k, v in results.items()} for x in columns})
        table = table.sort_values("log_evidence", ascending=False)
        table["log_bf"] = table["log_evidence"] - table["log_evidence"].max()
        table["probability"] = softmax(table["log_evidence"])
    table.insert(0, "rank", np.arange(len(table)))
    return table


def _check(fits: Any, method: str) -> None:
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise ModelError('compare takes two or more fits by name, as in {"gjr": a, "garch": b}.')
    for name, fit in fits.items():
        if method in CRITERIA and not isinstance(fit, Estimate):
            raise ModelError(f"{method} compares the results of qml(), and {name!r} is not one.")
        if method not in CRITERIA and not isinstance(fit, Posterior):
            raise ModelError(
                f"{method} compares the results of sample(), and {name!r} is not one. QML "
                'estimates take method="aic", "bic" or "hq".'
            )
    (first, one), *rest = fits.items()
    for name, other in rest:
        if cause := _difference(one, other):
            raise DataError(f"{first!r} and {name!r} were fitted to different data: {cause}.")
    for name, fit in fits.items():
        if not (fit.converged if isinstance(fit, Estimate) else fit.diagnose().ok):
            warn(f"The fit {name!r} is in doubt, and so is its rank. Print it.", ConvergenceWarning)


def _difference(one: Fit, other: Fit) -> str:
    a, b = state_of(one).data.frame, state_of(other).data.frame
    n_one, n_other = state_of(one).n_fitted, state_of(other).n_fitted
    if a.shape != b.shape or n_one != n_other:
        return f"{n_one} by {a.shape[1]}, and {n_other} by {b.shape[1]}"
    if set(a.columns) == set(b.columns):
        b = b[a.columns]
    if not np.allclose(a, b, rtol=1e-6, atol=0):
        return "their values or units differ"
    dated = all(isinstance(each.index, pd.DatetimeIndex) for each in (a, b))
    return "their dates differ" if dated and not np.array_equal(a.index.date, b.index.date) else ""
