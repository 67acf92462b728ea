"""The tables of tests, and the result of choosing a model by them."""

import html
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayes_mgarch.analysis.testing import verdict
from bayes_mgarch.console import printable
from bayes_mgarch.fit.formatting import short
from bayes_mgarch.model.spec import label
from bayes_mgarch.parts.base import Variance
from bayes_mgarch.workflows.specification.lm import Statistic

#: The sequence that chooses the number of locations, from the highest power of time down.
POWERS = ("cubic term", "quadratic term", "linear term")

type Row = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """A variance part that was chosen by `select_tvgjr` or `select_tvecc`, with the reasons.

    Attributes
    ----------
    variance : variance part
        The chosen part, to pass to `Model`.
    tests : pandas.DataFrame
        A row for each step that led to the choice, in order. The function that made the selection
        describes the columns.
    """

    variance: Variance
    tests: pd.DataFrame

    @printable
    def __repr__(self) -> str:
        table = self.tests.to_string(float_format=short, max_rows=60, index=False)
        return f"Selected {label(self.variance)}\n\n{table}"

    def _repr_html_(self) -> str:
        title = html.escape(f"Selected {label(self.variance)}")
        table = self.tests.to_html(float_format=short, max_rows=60, border=0, index=False)
        return f"<div><p><strong>{title}</strong></p>{table}</div>"


def lm_row(
    test: str,
    series: Hashable,
    found: Statistic,
    robust: bool,
    level: float,
    fault: str,
    p_value: float | None = None,
) -> Row:
    """Tabulate an LM test. The verdict follows `p_value`, by default the asymptotic one."""
    p_value = found.p_value(robust) if p_value is None else p_value
    return {
        "test": test,
        "series": series,
        "statistic": found.value(robust),
        "df": found.df,
        "p_value": p_value,
        "p_plain": found.p_value(False),
        "p_robust": found.p_value(True),
        "level": level,
        "verdict": verdict(p_value, level, fault),
    }


def n_locations(powers: Sequence[Row]) -> int:
    """Give the power of time that is most strongly rejected, from rows in the order of `POWERS`.

    Ties, which a bootstrap makes common, go to the larger statistic.
    """
    strongest = min(powers, key=lambda row: (row["p_value"], -row["statistic"]))
    return len(powers) - powers.index(strongest)


def counted(locations: int) -> str:
    """Write a number of locations with its noun, in the singular or the plural."""
    return "1 location" if locations == 1 else f"{locations} locations"
