"""A model bound to its series: which parts take part, and the shape of everything."""

import json
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_mgarch.data import measures
from bayes_mgarch.data.parsing.hints import option
from bayes_mgarch.data.returns import Returns, describe_gaps
from bayes_mgarch.data.timing import TERMS, Links
from bayes_mgarch.exceptions import DataError, ModelError, listed
from bayes_mgarch.model.spec import ModelSpec, as_text, label, measures_of, names_mean, reads_ranges
from bayes_mgarch.parts import ranges
from bayes_mgarch.parts.arrays import (
    MEAN_IS_ESTIMATED,
    SOFTNESS,
    Context,
    Values,
    regressor_outcomes,
    regressor_statistics,
)
from bayes_mgarch.parts.axes import Axes
from bayes_mgarch.parts.base import (
    Correlation,
    Effort,
    Errors,
    Mean,
    Part,
    Recursion,
    Summaries,
    Variance,
)
from bayes_mgarch.parts.by_series import BySeries, members, of_series, stands_apart
from bayes_mgarch.parts.correlation.dcc import DCC
from bayes_mgarch.parts.errors.copula import Copula, Dependence
from bayes_mgarch.parts.grouped.errors import margins_of
from bayes_mgarch.parts.grouped.groups import Grouped, groups_of
from bayes_mgarch.parts.grouped.recursions import GroupedMean, GroupedVariance
from bayes_mgarch.parts.mean.synchronized import Synchronized
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.parts.protocols import (
    Components,
    Constrained,
    Factored,
    Observation,
    Ranged,
    Staged,
    Switching,
    Timed,
    acting_as,
    untargeted,
)


@dataclass(frozen=True, eq=False)
class Structure(Axes):
    """A model and the layout of its series, which together determine the PyTensor graph.

    Equal structures share one graph, whatever their data.
    """

    model: ModelSpec
    layout: Layout

    @classmethod
    def of(cls, model: ModelSpec, returns: Returns) -> "Structure":
        """Bind a model to the series of `returns`."""
        structure = cls.linked(
            model,
            Layout(tuple(returns.frame.columns), returns.labelled, returns.has_gaps),
            returns.links,
        )
        if returns.has_gaps:
            structure.check_gaps(returns)
        for part in structure.parts:
            part.check_data(returns)
        return structure

    @classmethod
    def linked(cls, model: ModelSpec, layout: Layout, links: Links | None) -> "Structure":
        """Bind a model to series, with the terms that their links have on."""
        if links is not None and not names_mean(model):
            model = replace(model, mean=Synchronized())
        if links is not None and isinstance(model.mean, Timed) and links.terms.any():
            layout = replace(layout, terms=tuple(map(tuple, links.terms.tolist())))
        return cls(model, layout)

    def __post_init__(self) -> None:
        # A common factor is defined for any number of series, and leaves one series as it is.
        if self.n == 1 and not isinstance(self.model.correlation, Factored | None):
            raise ModelError(
                f"{label(self.model.correlation)} needs at least two series, and there is one. "
                "Leave the correlation out."
            )
        for name in ("start", "scale"):
            if np.shape(getattr(self.model, name)) not in ((), (self.n,)):
                raise ModelError(f"{name} must be one number, or one for each of {self.n} series.")
        errors = self.model.errors
        # A series with regimes is a mixture, which only a copula can have as a margin.
        if self.has_regimes and self.n > 1 and not isinstance(errors, Copula):
            copula = Copula(errors, "t" if errors.heavy else "normal")
            object.__setattr__(self, "model", replace(self.model, errors=copula))

    @cached_property
    def _key(self) -> Hashable:
        # A series' name matters only if the model mentions it.
        text = as_text(self.model)
        names = tuple(
            name if json.dumps(str(name)) in text else None for name in self.layout.series
        )
        return text, replace(self.layout, series=names), tuple(map(type, self.parts))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def check_gaps(self, returns: Returns) -> None:
        """Refuse gaps, unless every part can take them."""
        if (part := self.needs_every_series) is not None:
            raise DataError(
                f"Values are missing for {describe_gaps(returns.frame)}. {label(part)} needs "
                "every series on every date, because one drives another. To keep the dates that "
                f"all series share, read them with {option('missing', 'drop')}, or use "
                'as_returns(data, missing="drop").'
            )

    def _bound(self, part: Any, kind: type[Grouped], role: str) -> Any:
        """Give a `BySeries` as groups of these series, or as the one part that they all have."""
        if not isinstance(part, BySeries):
            return part
        groups = groups_of(part.assigned(self.layout), self.layout, role)
        read = [name for name, dims in self.laws.dims(self.layout).items() if dims]
        if len(groups) == 1:
            return groups[0].part
        return kind(groups, self.layout, part, (*read, "moment limit"))

    @cached_property
    def mean(self) -> Mean:
        """The mean part in force."""
        return self._bound(self.model.mean, GroupedMean, "mean")

    @cached_property
    def variance(self) -> Variance:
        """The variance part in force."""
        return self._bound(self.model.variance, GroupedVariance, "variance")

    @cached_property
    def laws(self) -> Errors:
        """Each series' own distribution: the margins of a copula, and otherwise the errors."""
        errors = self.model.errors
        if not isinstance(errors, Copula):
            return errors
        margins = errors.margins
        laws: list[Any] = [margins] * self.n
        if isinstance(margins, BySeries):
            laws = margins.assigned(self.layout)
        return laws[0] if self.n == 1 else margins_of(laws, self.layout, margins)

    @cached_property
    def copula(self) -> Dependence | None:
        """The copula in force. One series has none."""
        errors = self.model.errors
        return Dependence(errors, self.laws) if isinstance(errors, Copula) and self.n > 1 else None

    @property
    def errors(self) -> Errors:
        """The distribution of the uncorrelated errors, or under a copula of the whitened scores."""
        return self.copula or self.laws

    def joint_law(self, p: Values) -> tuple[Errors, Values]:
        """Give the distribution of the whitened scores, and the values that it takes."""
        copula = self.copula
        return (self.laws, p) if copula is None else (copula.law, copula.law_values(p))

    @property
    def marginwise(self) -> bool:
        """Whether the series must be run one by one."""
        grouped = any(isinstance(part, Grouped) for part in (self.mean, self.variance))
        coupled = self.mean.reads_variance or self.has_regimes or bool(measures_of(self.model))
        return grouped or coupled or self.layout.gaps or self.copula is not None

    @property
    def correlation_memory(self) -> int | None:
        """The number of last dates on which a replay must step the correlation, or None for all."""
        if not self.marginwise:
            return None
        return 0 if self.correlation is None else self.correlation.memory

    @cached_property
    def has_regimes(self) -> bool:
        """Whether some series' variance has hidden regimes."""
        own = (of_series(self.model.variance, name) for name in self.layout.series)
        return any(isinstance(part, Switching) for part in own)

    @property
    def needs_noise(self) -> bool:
        """Whether a simulation draws more than the errors: regimes, realized measures or ranges."""
        return self.has_regimes or bool(measures_of(self.model)) or reads_ranges(self.model)

    @property
    def needs_ranges(self) -> list[bool]:
        """Marks of the series whose variance insists on ranges."""
        own = (of_series(self.model.variance, name) for name in self.layout.series)
        return [acting_as(part, Ranged).needs_ranges for part in own]

    @property
    def needs_every_series(self) -> Part | None:
        """The part that needs every series on every date, if there is one."""
        parts = (*members(self.model.mean), *members(self.model.variance))
        tied: list[Part] = [part for part in parts if not stands_apart(part)]
        if self.correlation is not None and not self.correlation.takes_gaps:
            tied.append(self.correlation)
        return next(iter(tied), None)

    @property
    def why_not_separable(self) -> str | None:
        """The reason why the margins cannot be fitted before the correlation, or None."""
        if self.n == 1:
            return "One series has no correlation"
        for part in (*members(self.model.mean), *members(self.model.variance)):
            if not stands_apart(part):
                return f"{label(part)} ties the series together"
        if self.correlation is not None and not isinstance(self.correlation, Staged):
            return f"{label(self.correlation)} is not one of DCC, ADCC, CCC and FactorCorrelation"
        return None

    @cached_property
    def correlation(self) -> Correlation | None:
        """The correlation part in force."""
        if self.n == 1 or self.variance.whole:
            return None
        part = self.model.correlation or DCC()
        return untargeted(part) if self.variance.needs_correlation else part

    @property
    def observation(self) -> Observation:
        """How the variance and the errors make an observation."""
        return acting_as(self.variance, Observation)

    @property
    def recursions(self) -> list[Recursion]:
        """The mean, the variance and any correlation, in the order in which they see a date."""
        return [self.mean, self.variance, *filter(None, [self.correlation])]

    @property
    def parts(self) -> list[Part]:
        """The parts, ordered so that each may use the parameters of those before it."""
        return [*self.error_parts, self.mean, *filter(None, [self.correlation]), self.variance]

    @property
    def error_parts(self) -> list[Errors]:
        """The errors, or the margins and then the copula."""
        return [self.laws, *filter(None, [self.copula])]

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs that the parts read."""
        return list(dict.fromkeys(name for part in self.parts for name in part.inputs()))

    def context(self, returns: Returns | None = None, regressors: Any = None) -> Context:
        """Compute the context from the fitted dates. Without them, give one with unit scales."""
        if returns is None:
            values = np.c_[np.eye(self.n), -np.eye(self.n)] * np.sqrt(self.n)
        else:
            values = returns.values
            regressors = returns.regressors
            if regressors is not None and returns.has_gaps:
                own = measures.observed(returns, measures_of(self.model))
                regressors = dict(regressors) | {name: x.dropna() for name, x in own.items()}
        deviations = values.std(axis=1) if returns is None else returns.deviations
        scale = deviations if self.model.scale is None else self.model.scale
        context = {"scale": _or_one(np.full(self.n, scale, dtype=float)), SOFTNESS: np.array(0.0)}
        context[MEAN_IS_ESTIMATED] = np.array(float(bool(self.mean.names())))
        paths = {}
        for name in self.model.regressors:
            unknown = [1.0] if name in measures_of(self.model) else [-1.0, 1.0]
            known = regressors is not None and name in regressors
            path = np.array(regressors[name] if known else unknown)
            context |= regressor_statistics(name, path)
            if name in self.multipliers:
                paths[name] = path
        context |= regressor_outcomes(paths) if paths else {}
        if reads_ranges(self.model):
            context |= (
                ranges.typical_statistics(self.needs_ranges)
                if returns is None
                else ranges.statistics(values.T, returns.ranges)
            )
        return context | {k: v for part in self.parts for k, v in part.statistics(values).items()}

    @cached_property
    def multipliers(self) -> set[str]:
        """The regressors that multiply an intercept, whose long run their means do not give."""
        parts = (getattr(x, "variance", x) for x in members(self.model.variance))
        return {
            name
            for part in parts
            if getattr(part, "effect", None) == "multiplicative"
            for name in getattr(part, "regressors", ())
        }

    @cached_property
    def effort(self) -> Effort:
        """The sampler's defaults."""
        return Effort.combined(part.effort(self.layout) for part in self.parts)

    def admissible(self, p: Values) -> np.ndarray | None:
        """Mark the NumPy draws that meet every part's constraints. Give None if there are none."""
        by_part = (acting_as(part, Constrained).admissible(p) for part in self.parts)
        marks = [inside for inside in by_part if inside is not None]
        return np.all(marks, axis=0) if marks else None

    def log_constraints(self, p: Values) -> Any:
        """Give the sum of the parts' `Constrained.log_wall`."""
        return sum(acting_as(part, Constrained).log_wall(p, self.layout) for part in self.parts)

    def dated(self) -> dict[str, Any]:
        """Give every part's `Components.dated`."""
        found = (acting_as(part, Components).dated() for part in self.parts)
        return {name: marked for own in found for name, marked in own.items()}

    def with_constants(self, p: Values) -> Values:
        """Add to coefficients what the parts compute from them once."""
        p = Values(p.xp, p)
        for part in self.parts:
            p.update(self.constants(part, p))
        return p

    def constants(self, part: Part, p: Values) -> dict[str, Any]:
        """Compute one part's constants from the parts before it."""
        variance = self.variance
        errors = self.laws
        found = part.fixtures(self.layout)
        if part is variance and self.correlation is not None:
            long_run = self.correlation.long_run(p)
            found |= {} if long_run is None else {"long_run_corr": long_run}
        found |= part.constants(Values(p.xp, {**p, **found}), errors)
        if part is errors:
            found |= variance.shock_moments(Values(p.xp, {**p, **found}), errors)
        return found

    @property
    def sign_inputs(self) -> tuple[str, ...]:
        """The inputs that only give signs, so that a simulation can draw them."""
        others = {x for part in self.parts if part is not self.variance for x in part.inputs()}
        return tuple(name for name in self.observation.sign_inputs() if name not in others)

    @property
    def approximations(self) -> list[str]:
        """The reasons, in sentences, why the closed forms of the variance are not exact."""
        found = self.variance.approximations(self.correlation)
        if self.n > 1 and not self.errors.spherical:
            found.append(
                "Each series is taken to have the moments of its own error, although correlation "
                f"mixes the {type(self.errors).__name__} errors of several."
            )
        return found

    @property
    def remarks(self) -> list[str]:
        """What to know, in sentences, when reading the parts' figures."""
        found = [remark for part in self.parts for remark in part.remarks()]
        series = np.array(self.layout.series, dtype=object)
        terms = zip(TERMS, self.layout.terms, strict=False)
        if on := [f"{x} for {listed(series[list(marks)], 10)}" for x, marks in terms if any(marks)]:
            found.append(
                f"The markets' hours or holidays differ, so these terms are on: {'; '.join(on)}. "
                "Their regression weights come from the sample, and are taken as known."
            )
        if self.has_regimes and self.copula is not None:
            found.append(
                "Correlations and covariances of the returns are approximate: they give each "
                "series the shape of its errors, and not of its mixture of regimes. Figures of "
                "risk allow for the mixture."
            )
        return found

    def summaries(self, p: Values) -> Summaries:
        """Compute every part's summaries from NumPy values that include the constants."""
        parts = [*self.error_parts, *self.recursions]
        return {name: summary for part in parts for name, summary in part.summaries(p).items()}

    def summarised(self, p: Values) -> dict[str, np.ndarray]:
        """Mark the entries that exist, of the summaries that only some series have."""
        found = (part.summarised(p) for part in self.parts if isinstance(part, Grouped))
        return {name: marks for own in found for name, marks in own.items()}


def _or_one(spread: Any) -> np.ndarray:
    return np.where(spread > 0, spread, 1.0)
