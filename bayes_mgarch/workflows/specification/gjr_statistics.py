"""Amado and Teräsvirta's LM tests of one GJR or TV-GJR equation."""

from collections.abc import Hashable

import numpy as np

from bayes_mgarch.analysis.testing import check_dates
from bayes_mgarch.workflows.specification.derivatives import ORDER, lagged, powers_of_time
from bayes_mgarch.workflows.specification.gjr_equation import Equation
from bayes_mgarch.workflows.specification.lm import nested, statistic
from bayes_mgarch.workflows.specification.selection import POWERS, Row, counted, lm_row, n_locations

SHIFTS = ("variance", "intercept")


def transition_rows(
    name: Hashable, equation: Equation, shift: str, robust: bool, level: float
) -> list[Row]:
    """Test a cubic in time: as a whole, and then in the order of `POWERS`.

    The cubic is the expansion of one more transition around a speed of zero. In the paper it is
    added to g and leaves h as it is. Otherwise it is added to the intercept of h.
    """
    n_dates, n_terms = equation.null.shape
    check_dates(n_dates, n_terms + ORDER, "Use a longer sample, or fewer transitions.")
    cubic = powers_of_time(n_dates)
    terms = cubic / equation.g[:, None] if shift == "variance" else equation.through_h(cubic)
    scores = nested(equation.z, equation.null, np.hsplit(terms, ORDER))
    whole, *powers = map(statistic, reversed(scores))
    rows = [
        lm_row(f"transition: {power}", name, found, robust, level, "this power of time matters")
        for power, found in zip(POWERS, powers, strict=True)
    ]
    fault = f"the level of the variance shifts; add a transition with {counted(n_locations(rows))}"
    return [lm_row("transition", name, whole, robust, level, fault), *rows]


def short_run_rows(
    name: Hashable, equation: Equation, lags: int, robust: bool, level: float
) -> list[Row]:
    """Test the recursion of h."""
    squares = np.column_stack([lagged(equation.z**2, k + 1) for k in range(lags)])
    news = equation.through_h(equation.news(len(equation.alpha) + 1))
    past = equation.through_h(equation.past(len(equation.beta) + 1))
    # A logistic function of the shock, times omega and the news, expands to its odd powers.
    odd = equation.through_h(lagged(equation.shock[:, None] ** [1, 3]))
    orders = sorted({1, min(5, lags), lags})
    alternatives = [
        *((f"remaining ARCH({k})", squares[:, :k], "ARCH effects remain") for k in orders),
        ("higher order p", news, "news needs another lag"),
        ("higher order q", past, "the variance needs another lag"),
        ("smooth asymmetry", odd, "the response to news has another shape"),
    ]
    rows = []
    for test, terms, fault in alternatives:
        found = statistic(nested(equation.z, equation.null, [terms])[0])
        rows.append(lm_row(test, name, found, robust, level, fault))
    return rows
