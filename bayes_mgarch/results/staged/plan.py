"""Whether a model is fitted in stages, and by which likelihood and target."""

from dataclasses import dataclass, replace

from bayes_mgarch.data.checks import MANY_SERIES, MAX_JOINT_SERIES
from bayes_mgarch.exceptions import ModelError, check_choice
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.inference.staged.sampling import MOST_SERIES_ESTIMATED_IN_STAGES
from bayes_mgarch.parts.correlation.ccc import MOST_SERIES_ESTIMATED
from bayes_mgarch.parts.protocols import targeted
from bayes_mgarch.spec import ModelSpec

#: By default, a copula on more series than this is sampled in stages.
_MOST_JOINT_UNDER_COPULA = 5


@dataclass(frozen=True)
class Plan:
    """Whether the second stage takes the composite likelihood of pairs, and shrinks its target."""

    by_pairs: bool
    shrink: bool

    def model(self, structure: Structure) -> ModelSpec:
        """Give the model, with a sample target if this plan needs one."""
        model = structure.model
        correlation = structure.correlation
        assert correlation is not None
        given = any(name.startswith("corr") for name in (*model.fixed, *model.priors))
        given |= getattr(correlation, "target", None) == "estimate"
        if not (self.by_pairs or self.shrink or structure.n > MANY_SERIES):
            # With more series than these, the part takes a sample target by itself.
            between = MOST_SERIES_ESTIMATED_IN_STAGES < structure.n <= MOST_SERIES_ESTIMATED
            if given or not between:
                return model
        elif given:
            raise ModelError(
                f"With pairs, with shrinkage or with more than {MANY_SERIES} series, a fit in "
                "stages takes corr from the sample. It cannot then be estimated, fixed or given a "
                "prior."
            )
        return replace(model, correlation=targeted(correlation))


def _asks_for_stages(likelihood: str, shrink: bool | None) -> bool:
    check_choice("likelihood", likelihood, ("auto", "full", "pairs"))
    check_choice("value of shrink", shrink, (None, False, True))
    return likelihood == "pairs" or bool(shrink)


def _plan(structure: Structure, likelihood: str, shrink: bool | None) -> Plan:
    if structure.obstacle is not None:
        raise ModelError(
            f"{structure.obstacle}, so this model has no fit in stages. Fit it jointly."
        )
    by_pairs = structure.n > MANY_SERIES if likelihood == "auto" else likelihood == "pairs"
    if not by_pairs and structure.n > MAX_JOINT_SERIES:
        raise ModelError(f'The full likelihood takes up to {MAX_JOINT_SERIES} series. Use "pairs".')
    return Plan(by_pairs, by_pairs if shrink is None else shrink)


def for_sampling(
    structure: Structure, method: str, likelihood: str, shrink: bool | None
) -> Plan | None:
    """Give the plan of `Model.sample`, or None for a joint posterior."""
    check_choice("method", method, ("auto", "joint", "staged"))
    asked = _asks_for_stages(likelihood, shrink)
    if method == "joint" and asked:
        raise ModelError('Pairs and shrinkage need method="staged".')
    most = MAX_JOINT_SERIES if structure.copula is None else _MOST_JOINT_UNDER_COPULA
    usual = method == "auto" and structure.n > most and structure.obstacle is None
    return _plan(structure, likelihood, shrink) if method == "staged" or asked or usual else None


def for_qml(structure: Structure, method: str, likelihood: str, shrink: bool | None) -> Plan | None:
    """Give the plan of `Model.qml`, or None if it has the full likelihood and the plain target."""
    asked = _asks_for_stages(likelihood, shrink)
    if method not in ("two-step", "equation-by-equation"):
        if asked:
            raise ModelError('Pairs and shrinkage need method="two-step".')
        return None
    usual = structure.n > MAX_JOINT_SERIES and structure.obstacle is None
    return _plan(structure, likelihood, shrink) if asked or usual else None
