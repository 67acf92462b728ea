"""The test of constant correlation against a smooth transition."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.testing import ALL, check_dates, quadratic_form, self_normalised
from bayes_mgarch.api.fit import Fit
from bayes_mgarch.data.regressors import aligned
from bayes_mgarch.data.returns import dated
from bayes_mgarch.exceptions import DataError, ModelError, check_count
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.workflows.specification import arguments
from bayes_mgarch.workflows.specification.lm import Statistic
from bayes_mgarch.workflows.specification.selection import lm_row


def correlation_tests(
    fit: Fit, transition: Any = "time", order: int = 1, level: float = 0.05, *, robust: bool = True
) -> pd.DataFrame:
    """Test constant correlations against ones that move smoothly with time, or with a variable.

    The alternative is `STCC`, or TVCC if the variable is time. As Silvennoinen and Teräsvirta do,
    the LM test replaces the transition by a polynomial. It regresses z_i z_j - ρ (z_i² + z_j²) / 2
    on the polynomial's terms. To first order, that quantity does not respond to errors in the
    variances. So the test holds for any model of them, and for any errors with a fourth moment.

    Parameters
    ----------
    fit : Fit
        A fit to at least two series, usually with `CCC`. Only its variances and means are used.
    transition : "time", pandas.Series or pandas.DataFrame, default "time"
        The transition variable, or several for a double transition. Each row must be known before
        its date's return.
    order : int, default 1
        The degree of the polynomial. Use 2 or 3 if the correlation may rise and fall again.
    level : float, default 0.05
        The significance level of the verdicts.
    robust : bool, default True
        Whether to allow the spread of that quantity to change, by Wooldridge's form of the test.

    Returns
    -------
    pandas.DataFrame
        A row for each pair of series, and with more than two a last row for ``"all"``. The columns
        are those of `spillover_tests`. Correlations that move as in `DCC` are rejected too.

    References
    ----------
    Silvennoinen and Teräsvirta (2015), *Econometric Reviews* 34, 174–197.

    Examples
    --------
    >>> returns = pd.DataFrame(np.random.default_rng(1).normal(size=(1000, 2)), columns=["A", "B"])
    >>> returns.loc[500:, "B"] = (returns["A"] + returns["B"]) / 2**0.5
    >>> model = bm.Model(bm.GARCH(), bm.CCC(), bm.Normal(), bm.Zero())
    >>> fit = model.fix(returns, {"omega": 0.1, "alpha": 0.02, "beta": 0.88, "corr": 0.35})
    >>> bool(bm.correlation_tests(fit)["p_value"].item() < 0.001)
    True
    """
    arguments.check_fit(fit)
    arguments.check_level(level)
    arguments.check_flag("robust", robust)
    check_count("order", order)
    if state_of(fit).structure.n < 2:
        raise ModelError("A correlation needs at least two series, and this fit has one.")
    z = fit.residuals(standardized=True)
    powers = _powers(transition, z.index, order)
    pairs = {
        f"{a}, {b}": _surprises(z[a].to_numpy(), z[b].to_numpy()) for a, b in combinations(z, 2)
    }
    groups = {name: [own] for name, own in pairs.items()}
    if len(pairs) > 1:
        groups[ALL] = list(pairs.values())
    check_dates(len(z), len(pairs) * powers.shape[1], "Use a lower order, or fewer series.")
    fault = "the correlation changes with " + (
        "time" if isinstance(transition, str) else "the variable"
    )
    rows = (
        lm_row("constant correlation", name, _statistic(own, powers), robust, level, fault)
        for name, own in groups.items()
    )
    return pd.DataFrame(rows)


def _powers(transition: Any, dates: pd.Index, order: int) -> np.ndarray:
    """Give the polynomial's terms, as dates by terms."""
    if isinstance(transition, str):
        if transition != "time":
            raise ModelError(
                f'transition is "time" or the values of a variable, not {transition!r}.'
            )
        values = np.arange(len(dates), dtype=float)[:, None]
    else:
        transition = dated(transition)
        frame = aligned(transition, list(map(str, pd.DataFrame(transition).columns)), dates)
        assert frame is not None
        values = frame.to_numpy()
    if not values.std(axis=0).all():
        raise DataError("The transition variable is constant, so nothing can move with it.")
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    powers = np.hstack([values**k for k in range(1, order + 1)])
    # A dummy's powers repeat it, so only the directions that differ are kept.
    left, sizes, _ = np.linalg.svd(powers - powers.mean(axis=0), full_matrices=False)
    return left[:, sizes > 1e-8 * sizes[0]]


def _surprises(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Give a pair's score of its correlation on each date, or NaN where one has no return."""
    both = np.where(np.isnan(a * b), np.nan, 1.0)
    a, b = (x * both / np.sqrt(np.nanmean((x * both) ** 2)) for x in (a, b))
    return a * b - np.nanmean(a * b) * (a * a + b * b) / 2


def _statistic(pairs: list[np.ndarray], powers: np.ndarray) -> Statistic:
    present = ~np.isnan(pairs)
    surprises = np.nan_to_num(pairs)
    directions = np.hstack([(powers - powers[own].mean(axis=0)) * own[:, None] for own in present])
    owner = np.repeat(np.arange(len(pairs)), powers.shape[1])
    terms = surprises[owner].T * directions
    moments = surprises @ surprises.T / np.maximum(present @ present.T.astype(float), 1)
    covariance = moments[np.ix_(owner, owner)] * (directions.T @ directions)
    return Statistic(
        len(owner), quadratic_form(terms.sum(axis=0), covariance), self_normalised(terms)
    )
