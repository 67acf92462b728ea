"""The rows of a summary, from draws of the parameters."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.arrays import Values

#: By name, the dimensions, the joined draws and the listed entries of each row group of a summary.
type Reported = dict[str, tuple[tuple[str, ...], np.ndarray, np.ndarray]]


def evenly(n_draws: int, most: int) -> np.ndarray:
    """Choose up to `most` draws, evenly spaced."""
    return np.linspace(0, n_draws - 1, min(n_draws, most)).round().astype(int)


def row_groups(structure: Structure, table: Table, p: Values, names: Iterable[str]) -> Reported:
    """Give the entries that have these names, and then the parts' summaries."""
    groups = {name: (table.entries[name].dims, p[name], table.shown(name)) for name in names}
    partial = structure.summarised(p)
    for name, (dims, values) in structure.summaries(p).items():
        groups[name] = dims, values, partial.get(name, np.ones(values.shape[1:], dtype=bool))
    return groups


def _columns(structure: Structure, groups: Reported) -> tuple[list[str], np.ndarray]:
    """Give the label of each listed entry, and its draws as a row."""
    blocks = [values[:, shown].T for _, values, shown in groups.values()]
    labels = (structure.labels(name, dims)[shown] for name, (dims, _, shown) in groups.items())
    return [x for own in labels for x in own], np.concatenate(blocks)


def as_columns(structure: Structure, groups: Reported) -> pd.DataFrame:
    """Lay out row groups with a row for each draw, and a column for each listed entry."""
    labels, values = _columns(structure, groups)
    return pd.DataFrame(values.T, columns=labels, copy=False)


def monitored(structure: Structure, table: Table, p: Values) -> pd.DataFrame:
    """Give the draws whose mixing is judged: all that is sampled, and the rows that vary."""
    names = (x for x in (*table.coefficients, *table.hyperparameters) if x not in table.matrices)
    labels, rows = _columns(structure, row_groups(structure, table, p, names))
    with np.errstate(invalid="ignore"):
        varies = np.ptp(rows, axis=1) > 1e-12 * np.abs(rows).max(axis=1)  # Then it is finite too.
    found = {label: row for label, row, kept in zip(labels, rows, varies, strict=True) if kept}
    sampled = {free.name: (free.parameter.dims, p[free.name], free.mask) for free in table.free}
    found |= zip(*_columns(structure, sampled), strict=True)
    return pd.DataFrame(np.array(list(found.values())).T, columns=list(found), copy=False)


def persistences(rows: pd.DataFrame) -> pd.DataFrame:
    """Pick each persistence of the variance, in the form that the prior bounds."""
    name = "formula_persistence" if "formula_persistence" in rows else "persistence"
    return rows.loc[:, [label.partition("[")[0] == name for label in rows.columns]]
