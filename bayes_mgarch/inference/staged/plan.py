"""Whether a model is fitted in stages, and by which likelihood and target."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import ModelError, check_choice
from bayes_mgarch.inference.mcmc.diagnosis import Diagnosis
from bayes_mgarch.limits import FEW_SERIES, MANY_SERIES, MAX_JOINT_SERIES, SOME_SERIES
from bayes_mgarch.model.spec import ModelSpec, names_errors
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.errors.copula import Copula
from bayes_mgarch.parts.protocols import Factored, targeted

#: The names of the second stage and of the pooling, in a table by series.
CORRELATION = "(correlation)"
POOLING = "(pooling)"
#: The name of each draw's factor for `SharedTargets`.
STRETCH = "corr_stretch"
_IN_WORDS = {
    "full": "the full likelihood",
    "blocks": "blocks of series",
    "pairs": "pairs of series",
}


@dataclass(frozen=True)
class Plan:
    """The second stage's likelihood, and whether its target is shrunk."""

    likelihood: str = "full"
    shrink: bool = False

    @property
    def is_composite(self) -> bool:
        """Whether the likelihood is a sum over groups of series."""
        return self.likelihood != "full"

    def __str__(self) -> str:
        return _IN_WORDS[self.likelihood] + (", with a shrunk target" if self.shrink else "")


@dataclass(frozen=True)
class Stages:
    """The record of a fit in stages.

    Attributes
    ----------
    plan
        Its likelihood and target.
    targets
        The targets at the data's own statistics, if `corr` is one.
    left_out
        The series that could not be fitted, each with the reason.
    mixing, diagnoses
        For a posterior, R-hat and the effective sizes of the chains as they ran, and the verdict on
        each series and on the `CORRELATION`. The margins' draws have since been reordered.
    """

    plan: Plan
    targets: Mapping[str, np.ndarray]
    left_out: Mapping[Hashable, str]
    mixing: pd.DataFrame = field(default_factory=pd.DataFrame)
    diagnoses: Mapping[Hashable, Diagnosis] = field(default_factory=dict)


def _gives_corr(structure: Structure, bayesian: bool) -> bool:
    """Say whether the user has fixed `corr`, or for a posterior asked for it to be sampled."""
    model = structure.model
    names = (*model.fixed, *(model.priors if bayesian else ()))
    is_sampled = bayesian and getattr(structure.correlation, "target", None) == "estimate"
    return is_sampled or any(name.startswith("corr") for name in names)


def staged_model(structure: Structure, plan: Plan, bayesian: bool) -> ModelSpec:
    """Give the model that a plan fits: with any sample target, and by default with a copula."""
    model = structure.model
    if bayesian and not names_errors(model):
        # A multivariate skewed t would make a portfolio's risk depend on the order of the columns.
        model = replace(model, errors=Copula(model.errors))
    # LKJ(1) would pull more correlations than those of a few series towards 0.
    is_estimated = bayesian and structure.n <= FEW_SERIES and plan == Plan()
    if is_estimated or _gives_corr(structure, bayesian):
        return model
    priors = model.priors if bayesian else {}
    return replace(model, correlation=targeted(structure.correlation), priors=priors)


def _asks_for_stages(likelihood: str, shrink: bool | None) -> bool:
    check_choice("likelihood", likelihood, ("auto", *_IN_WORDS))
    check_choice("value of shrink", shrink, (None, False, True))
    return likelihood in ("blocks", "pairs") or bool(shrink)


def _plan(structure: Structure, likelihood: str, shrink: bool | None, bayesian: bool) -> Plan:
    if structure.why_not_separable is not None:
        raise ModelError(
            f"{structure.why_not_separable}, so this model has no fit in stages. Fit it jointly."
        )
    is_given = _gives_corr(structure, bayesian)
    if likelihood == "auto":
        likelihood = "blocks" if structure.n > MANY_SERIES and not is_given else "full"
    if likelihood == "full" and structure.n > MAX_JOINT_SERIES:
        raise ModelError(
            f"The full likelihood takes up to {MAX_JOINT_SERIES} series. Leave out likelihood=, "
            "and let corr come from the sample."
        )
    if likelihood == "pairs" and isinstance(structure.correlation, Factored):
        raise ModelError('A pair of series has no common factor to learn from. Use "blocks".')
    is_factored = isinstance(structure.correlation, Factored) and structure.n > SOME_SERIES
    usually_shrinks = likelihood != "full" or (is_factored and not is_given)
    plan = Plan(likelihood, usually_shrinks if shrink is None else shrink)
    if is_given and plan != Plan():
        raise ModelError(
            "With blocks, with pairs or with shrinkage, a fit in stages takes corr from the "
            "sample. It cannot then be estimated, fixed or given a prior."
        )
    return plan


def for_sampling(
    structure: Structure, method: str, likelihood: str, shrink: bool | None
) -> Plan | None:
    """Give the plan of `Model.sample`, or None for a joint posterior."""
    check_choice("method", method, ("auto", "joint", "staged"))
    asked = _asks_for_stages(likelihood, shrink)
    if method == "joint" and asked:
        raise ModelError('Blocks, pairs and shrinkage need method="staged".')
    most = SOME_SERIES if structure.copula is None else FEW_SERIES
    usual = method == "auto" and structure.n > most and structure.why_not_separable is None
    is_staged = method == "staged" or asked or usual
    return _plan(structure, likelihood, shrink, True) if is_staged else None


def for_qml(structure: Structure, method: str, likelihood: str, shrink: bool | None) -> Plan:
    """Give the plan of the second of two steps. Any model has the full likelihood."""
    asked = _asks_for_stages(likelihood, shrink)
    in_steps = method in ("two-step", "equation-by-equation")
    if asked and not in_steps:
        raise ModelError('Blocks, pairs and shrinkage need method="two-step".')
    if asked or (in_steps and structure.why_not_separable is None):
        return _plan(structure, likelihood, shrink, False)
    return Plan()
