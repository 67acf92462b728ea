"""Regressors whose coefficients the data cannot tell apart."""

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import listed
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.parameters import base_name

#: The intercept of the equation that each kind of coefficient belongs to.
_INTERCEPTS = {"mu_x": "mu", "omega_x": "omega"}
#: Columns of length 1 are collinear if some combination of them is shorter than this.
_TOLERANCE = 1e-6


def _involved(columns: np.ndarray) -> np.ndarray:
    """Mark the columns that take part in a linear dependence."""
    lengths = np.linalg.norm(columns, axis=0)
    unit = columns / np.where(lengths > 0, lengths, 1.0)
    values, vectors = np.linalg.eigh(unit.T @ unit)
    return (vectors[:, values < _TOLERANCE**2] ** 2).sum(axis=1) > 1e-6


def unidentified(table: Table, returns: Returns) -> tuple[str, ...]:
    """Name each set of regressors that is constant or collinear on the dates of some series."""
    found = []
    for free in (*table.pooled, *table.free):
        name = base_name(free.name)
        if name not in _INTERCEPTS or returns.regressors is None:
            continue
        names = np.array(table.structure.coords[free.parameter.dims[-1]])
        intercept = [] if _INTERCEPTS[name] in table.idle else [_INTERCEPTS[name]]
        for own, series in zip(free.mask, free.owners[:, 0], strict=True):
            values = returns.regressors[names[own]].to_numpy()[returns.present[:, series]]
            marks = _involved(np.column_stack([values, *[np.ones(len(values))] * len(intercept)]))
            if not marks.any():
                continue
            involved = names[own][marks[: own.sum()]]
            gaps = f" of {returns.frame.columns[series]}" if returns.has_gaps else ""
            if len(involved) == 1:
                found.append(
                    f"The regressor {involved[0]} is constant on the dates{gaps} that were fitted, "
                    f"so its {name} is arbitrary. Leave it out."
                )
            else:
                partner = f", together with {intercept[0]}," if marks[own.sum() :].any() else ""
                found.append(
                    f"The regressors {listed(involved, 10)}{partner} are constant or collinear on "
                    f"the dates{gaps} that were fitted, so their {name} are arbitrary. Drop one."
                )
    return tuple(dict.fromkeys(found))
