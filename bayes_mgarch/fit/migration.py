"""What a fit from a file of an earlier format needs, to be read rightly by this release.

Version 1 has the layout of version 2, and its draws and estimates are kept as they are. But some of
them were made under definitions that were wrong, and no file holds enough to make them again. Such
a fit says so among its problems.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_mgarch.inference.qml.estimation import Optimum
from bayes_mgarch.inference.staged.bias import is_biased
from bayes_mgarch.inference.staged.plan import CORRELATION, Stages
from bayes_mgarch.limits import SOME_SERIES
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.correlation.adcc import GDCC
from bayes_mgarch.parts.correlation.dcc import DCC
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.parameters import LAG
from bayes_mgarch.parts.variance.damgarch import DAMGARCH
from bayes_mgarch.parts.variance.egarch import EGARCH
from bayes_mgarch.parts.variance.vector.positive import HEAVY
from bayes_mgarch.parts.variance.vector.tvecc import TVECC

_PREFIX = "This fit was saved by release 0.1,"
_OLD_TARGET = f"{_PREFIX} whose target for corrected DCC was not Aielli's. Fit it again."


def _has_target(structure: Structure) -> bool:
    return any(entry.name == "corr" for entry in Table(structure, bayesian=False).targets)


def _is_corrected(structure: Structure) -> bool:
    return isinstance(structure.correlation, DCC) and structure.correlation.corrected


def _is_asymmetric_heavy(structure: Structure) -> bool:
    return isinstance(structure.model.variance, HEAVY) and structure.model.variance.asymmetric


def problems_of_posterior(structure: Structure) -> list[str]:
    """Say why the draws of a version 1 file are not those of this release's model."""
    found = []
    if _is_corrected(structure) and _has_target(structure):
        found.append(_OLD_TARGET)
    if _is_asymmetric_heavy(structure) and not _has_target(structure):
        found.append(
            f"{_PREFIX} whose prior for asymmetric HEAVY did not keep it stationary. Its evidence "
            "and Bayes factors cannot be computed rightly from these draws. Sample it again."
        )
    return found


def optimum(structure: Structure, saved: Optimum, method: str) -> Optimum:
    """Empty the standard errors of figures that are now defined otherwise, and add the doubts."""
    if not saved.std_errors:
        return saved
    variance = structure.model.variance
    correlation = structure.correlation
    problems = []
    in_steps = method in ("two-step", "equation-by-equation")
    if in_steps or _has_target(structure):
        problems.append(
            f"{_PREFIX} whose standard errors left out part of the uncertainty of a first step and "
            "of a correlation target, and are too small. Fit it again."
        )
        if _is_corrected(structure):
            problems.append(_OLD_TARGET)
    if in_steps and isinstance(variance, EGARCH) and structure.model.errors != Normal():
        problems.append(f"{_PREFIX} whose two-step EGARCH had a biased omega. Fit it again.")
    stale = {"half_life"} if LAG in structure.coords else set()
    if _is_asymmetric_heavy(structure):
        stale |= {"persistence", "half_life", "long_run_volatility", "geometric_volatility"}
    if isinstance(variance, TVECC) and variance.feedback == "base":
        stale.add("persistence_at_1")
    if isinstance(correlation, GDCC) and correlation.asymmetric:
        stale.add("dcc_persistence")
    errors = {
        kind: by_name | {name: np.nan * by_name[name] for name in stale & by_name.keys()}
        for kind, by_name in saved.std_errors.items()
    }
    return replace(saved, std_errors=errors, problems=tuple(problems))


def with_corrected_damgarch(structure: Structure, saved: Optimum) -> Optimum:
    """Give the rows of DAMGARCH that versions 1 and 2 lack. Their persistence was the formula's."""
    if not isinstance(structure.model.variance, DAMGARCH) or not saved.std_errors:
        return saved

    def moved(by_name: dict[str, np.ndarray], unknown: float) -> dict[str, np.ndarray]:
        return by_name | {
            "formula_persistence": by_name["persistence"],
            "half_life": np.full_like(by_name["half_life"], unknown),
            "long_run_volatility": np.full_like(by_name["formula_volatility"], unknown),
        }

    errors = {kind: moved(by_name, np.nan) for kind, by_name in saved.std_errors.items()}
    return replace(saved, std_errors=errors, on_boundary=moved(saved.on_boundary, False))


def likelihood(stages: Mapping[str, Any]) -> str:
    """Give the likelihood of a second stage. Version 2 only said whether it was that of pairs."""
    return stages.get("likelihood") or ("pairs" if stages["by_pairs"] else "full")


def of_staged_estimate(saved: Optimum) -> Optimum:
    """Say what the standard errors of a staged estimate in version 2 lack."""
    note = "The second step's standard errors leave out the margins and the target. Fit it again."
    return replace(saved, notes=(*saved.notes, note))


def of_staged_posterior(structure: Structure, saved: Stages) -> Stages:
    """Say that the full likelihood of version 2 had no correction for its bias."""
    if saved.plan.is_composite or structure.n <= SOME_SERIES or not is_biased(structure):
        return saved
    own = saved.diagnoses[CORRELATION]
    note = "dcc_a is not corrected for the bias that so many series bring. Sample it again."
    diagnoses = {**saved.diagnoses, CORRELATION: replace(own, notes=(*own.notes, note))}
    return replace(saved, diagnoses=diagnoses)
