"""Rank models that were fitted to the same returns."""

from collections.abc import Mapping
from typing import Any, cast

import arviz_stats
import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_mgarch.api.estimate import Estimate
from bayes_mgarch.api.fit import Fit
from bayes_mgarch.api.posterior import Posterior
from bayes_mgarch.exceptions import (
    ConvergenceWarning,
    DataError,
    ModelError,
    check_choice,
    warn,
)
from bayes_mgarch.fit.estimate import EstimateState
from bayes_mgarch.fit.state import state_of

CRITERIA = ("aic", "bic", "hq")
METHODS = ("loo", "lfo", "evidence", *CRITERIA)


def compare(fits: Mapping[str, Fit], method: str = "loo", **options: Any) -> pd.DataFrame:
    """Rank fits to the same returns, best first.

    Parameters
    ----------
    fits : mapping of str to Fit
        Two or more fits to the same returns, by name.
    method : {"loo", "lfo", "evidence", "aic", "bic", "hq"}, default "loo"
        Posteriors are ranked by leave-one-out or leave-future-out cross-validation, or by their
        marginal likelihood, which is the evidence. QML estimates are ranked by the information
        criterion of Akaike, of Schwarz, or of Hannan and Quinn.
    **options
        Arguments of `Posterior.lfo` or `Posterior.evidence`, such as ``random_seed``.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, whose `rank` is 0 for the best. The other columns depend on the method.

        - ``"loo"`` and ``"lfo"`` give the table of `arviz.compare`.
        - ``"evidence"`` gives `log_evidence`, its `mc_error`, the natural log `log_bf` of the Bayes
          factor against the best model, and the posterior `probability` of each model if all were
          equally likely before.
        - A criterion gives its value, its `difference` from the lowest, `loglik`, `n_params` and
          `converged`.

    Raises
    ------
    DataError
        If the fits are not to the same returns.

    Warns
    -----
    ConvergenceWarning
        If a fit is in doubt, because its rank is then in doubt too.

    Examples
    --------
    >>> model = bm.Model.named("garch")
    >>> truth = {"mu": 0.0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
    >>> returns = model.simulate(truth, 2000, random_seed=1)
    >>> larger = bm.Model(variance=bm.GJR(), errors=bm.Normal())
    >>> table = bm.compare({"garch": model.qml(returns), "gjr": larger.qml(returns)}, "bic")
    >>> table.index.tolist()
    ['garch', 'gjr']
    >>> table.columns.tolist()
    ['rank', 'bic', 'difference', 'loglik', 'n_params', 'converged']
    """
    _check(fits, method)
    if options and method not in ("lfo", "evidence"):
        raise ModelError(f"{method} takes no options, and was given {', '.join(options)}.")
    if method in CRITERIA:
        table = _attributes(fits, [method, "loglik", "n_params", "converged"])
        scored = [cast(EstimateState, state_of(fit)).of_returns for fit in fits.values()]
        table["loglik"], table["n_params"] = zip(*scored, strict=True)
        table = table.sort_values(method)
        table.insert(1, "difference", table[method] - table[method].min())
    else:
        results = {name: getattr(fit, method)(**options) for name, fit in fits.items()}
        if method != "evidence":
            return arviz_stats.compare(results, round_to="none")
        table = _attributes(results, ["log_evidence", "mc_error"])
        table = table.sort_values("log_evidence", ascending=False)
        table["log_bf"] = table["log_evidence"] - table["log_evidence"].max()
        table["probability"] = softmax(table["log_evidence"])
    table.insert(0, "rank", np.arange(len(table)))
    return table


def _attributes(results: Mapping[str, Any], columns: list[str]) -> pd.DataFrame:
    """Tabulate these attributes, with a row for each named result."""
    return pd.DataFrame(
        {
            column: {name: getattr(result, column) for name, result in results.items()}
            for column in columns
        }
    )


def _check(fits: Any, method: str) -> None:
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise ModelError('compare takes two or more fits by name, as in {"gjr": a, "garch": b}.')
    check_choice("method", method, METHODS)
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
        cause = difference(one, other)
        if cause:
            raise DataError(f"{first!r} and {name!r} were fitted to different data: {cause}.")
    for name, fit in fits.items():
        if not (fit.converged if isinstance(fit, Estimate) else fit.diagnose().ok):
            warn(f"The fit {name!r} is in doubt, and so is its rank. Print it.", ConvergenceWarning)


def difference(one: Fit, other: Fit) -> str:
    """Say how the data of two fits differ, or give an empty string if they are the same."""
    # A posterior's scores cover the dates that it was sampled on, whatever updates followed.
    a, b = (
        (state_of(fit).data if isinstance(fit, Estimate) else state_of(fit).fitted_data).frame
        for fit in (one, other)
    )
    n_one = state_of(one).n_fitted
    n_other = state_of(other).n_fitted
    if a.shape[1] != b.shape[1] or n_one != n_other:
        return f"{n_one} by {a.shape[1]}, and {n_other} by {b.shape[1]}"
    if len(a) != len(b):
        return f"after updates, they have {len(a)} and {len(b)} dates"
    if set(a.columns) == set(b.columns):
        b = b[a.columns]
    if not np.allclose(a, b, rtol=1e-6, atol=0, equal_nan=True):
        return "their values or units differ"
    dated = all(isinstance(frame.index, pd.DatetimeIndex) for frame in (a, b))
    return "their dates differ" if dated and not np.array_equal(a.index.date, b.index.date) else ""
