"""Confidence intervals of QML estimates, which stay inside each quantity's domain."""

import numpy as np
import pandas as pd
from scipy import special

from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.arrays import Values
from bayes_mgarch.parts.base import Limits
from bayes_mgarch.parts.parameters import Parameter

#: The summaries that become infinite as persistence reaches 1, and so have no posterior mean or
#: standard deviation. Each maps to the power that makes it nearly linear in the coefficients, where
#: 0 stands for the logarithm.
UNBOUNDED = {
    "half_life": -1,
    "long_run_volatility": -2,
    "formula_volatility": -2,
    "regime_volatility": -2,
    "duration": -1,
    "geometric_volatility": 0,
}


def is_unbounded(labels: pd.Index) -> np.ndarray:
    """Mark the rows of a summary that belong to `UNBOUNDED`."""
    return np.array([name.partition("[")[0] in UNBOUNDED for name in labels])


def domains(table: Table, p: Values) -> Limits:
    """Give the range of the entries and summaries that have one."""
    found: Limits = {}
    for name, entry in table.entries.items():
        if isinstance(entry, Parameter):
            found[name] = entry.constant_bounds
    for part in table.structure.parts:
        found |= part.limits(p)
    return found


def wald(
    name: str, estimate: np.ndarray, error: np.ndarray | float, limits: Limits, ci_prob: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the two ends of a Wald interval, on the scale that suits the quantity `name`."""
    reach = special.ndtri((1 + ci_prob) / 2) * error
    with np.errstate(all="ignore"):
        if name not in UNBOUNDED:
            lowest, highest = limits.get(name, (-np.inf, np.inf))
            return np.maximum(estimate - reach, lowest), np.minimum(estimate + reach, highest)
        power = UNBOUNDED[name]
        relative = np.where(reach == 0, 0.0, reach / estimate)
        if not power:
            return estimate * np.exp(-relative), estimate * np.exp(relative)
        low, high = (np.maximum(1 + sign * power * relative, 0.0) for sign in (-1, 1))
        return estimate * low ** (1 / power), estimate * high ** (1 / power)
