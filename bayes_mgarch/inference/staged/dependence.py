"""The model of the margins' standardised residuals: its priors, and its likelihood.

Under a copula, the residuals are first mapped to normal scores, so that no margin is needed here.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.graph.marginwise import Marginwise
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.inference.density import Density, Graph
from bayes_mgarch.inference.staged import pairs as of_pairs
from bayes_mgarch.inference.staged import targets as of_targets
from bayes_mgarch.parts.arrays import NUMPY, Array, Context, Values
from bayes_mgarch.parts.base import Errors, Variance
from bayes_mgarch.parts.correlation.adcc import DELTA
from bayes_mgarch.parts.errors.copula import Copula
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.errors.student import StudentT
from bayes_mgarch.parts.gaps import Gaps
from bayes_mgarch.parts.mean.constant import Zero
from bayes_mgarch.parts.parameters import Derived, Layout
from bayes_mgarch.parts.protocols import Staged, acting_as
from bayes_mgarch.spec import ModelSpec

_PAIRS = "pairs"
#: The number of pairs whose targets are integrated out, and their mean number of common dates.
_N_INTEGRATED = "n_integrated"
_N_COMMON = "n_common"


def structure_of(whole: Structure, by_pairs: bool) -> Structure:
    """Give the parts, priors and fixed values of a model that belong to the second stage.

    Under skewed errors, or under the GED, a pair's distribution is not known. The pairs then take
    the symmetric t or the normal.
    """
    errors: Errors = whole.model.errors
    if isinstance(errors, Copula):
        errors = replace(errors, margins=Normal())
    elif by_pairs and not errors.spherical:
        errors = StudentT() if errors.heavy else Normal()
    assert whole.correlation is not None
    correlation: Any = whole.correlation
    layout = whole.layout
    if by_pairs:
        correlation = correlation.targeted()
        layout = Layout((0, 1), gaps=layout.gaps)
    names = correlation.names() | errors.names()
    priors, fixed = (
        {name: value for name, value in given.items() if name in names}
        for given in (whole.model.priors, whole.model.fixed)
    )
    return Structure(ModelSpec(Variance(), correlation, errors, Zero(), priors, fixed), layout)


class _Full(Graph):
    """The likelihood of all the series together, at targets that are held.

    Attributes
    ----------
    panel
        The residuals or normal scores, series by dates, with 0 in the gaps.
    by_date
        Each date's term of the log-likelihood.
    """

    def likelihood(self, p: Values) -> tuple[Values, Any]:
        structure = self.table.structure
        self.panel = pt.tensor("panel", shape=self.data.returns.type.shape)
        matrices = (entry.name for entry in self.table.targets if entry.dims)
        self._held = {name: pt.tensor(name, shape=(structure.n,) * 2) for name in matrices}
        if {"corr", "dcc_nbar"} <= self._held.keys():
            self._held[DELTA] = pt.dscalar(DELTA)
        p = Values(p.xp, {**p, **self._held})
        gaps = Gaps(self.data.returns, structure.n) if structure.layout.gaps else None
        y = self._scores(p)
        sample = replace(self.data.sample, gaps=gaps)
        *_, self.by_date, total = Marginwise(structure).join(p, y, sample)
        if "corr" in self._held:
            total += self._integrated(p)
        if structure.copula is None:
            return p, total
        present = pt.ones(y.shape) if gaps is None else gaps.present
        return p, total - self._alone(p, y, present).sum()

    def _integrated(self, p: Values) -> Array:
        """Give what the log-likelihood gains if the pairs' targets are integrated out."""
        self._held |= {name: pt.dscalar(name) for name in (_N_INTEGRATED, _N_COMMON)}
        return self._held[_N_INTEGRATED] * of_pairs.target_correction(p, self._held[_N_COMMON])

    def _scores(self, p: Values) -> Array:
        copula = self.table.structure.copula
        if copula is None or copula.law == Normal():
            return self.panel
        one = Values(p.xp, {"scale": pt.ones(1), "copula_nu": p["copula_nu"]})
        surprisal = Normal().surprisal(one, self.panel.reshape((1, -1)))
        y = copula.law.at_surprisal(copula.law_values(one), surprisal).reshape(self.panel.shape)
        return pt.specify_shape(y, self.panel.type.shape)

    def _alone(self, p: Values, y: Array, counts: Array) -> Array:
        """Give each date's sum of the scores' own log densities, each counted so many times."""
        copula = self.table.structure.copula
        assert copula is not None
        one = copula.law_values(Values(p.xp, {**p, "scale": pt.ones(1)}))
        return (copula.law.log_density(one, y.reshape((1, -1)), 1).reshape(y.shape) * counts).sum(0)

    def bind(self, returns: Returns, context: Context) -> dict:
        held = {variable: context[name] for name, variable in self._held.items()}
        return super().bind(returns, context) | held | {self.panel: np.nan_to_num(returns.values)}


class _Composite(_Full):
    """The sum of the pairs' likelihoods. Its structure has two series, and its data any number."""

    def likelihood(self, p: Values) -> tuple[Values, Any]:
        structure = self.table.structure
        self.panel = pt.dmatrix("panel")
        self._held = {
            DELTA: pt.dscalar(DELTA),
            _PAIRS: pt.lmatrix(_PAIRS),
            "present": pt.dmatrix("present"),
            "counts": pt.dmatrix("counts"),
        }
        # The whole system's δ keeps its Q positive definite, and each pair has its own targets.
        p = Values(p.xp, {**p, DELTA: self._held[DELTA], "corr": pt.eye(2), "dcc_nbar": pt.eye(2)})
        part: Any = structure.correlation
        p.update(part.targets(p, pt.eye(2), self.data.sample) | p)
        y = self._scores(p)
        pairs = self._held[_PAIRS]
        copula = structure.copula
        law = structure.laws if copula is None else copula.law
        own = p if copula is None else Values(p.xp, {**p, **copula.law_values(p)})
        present = self._held["present"] if structure.layout.gaps else None
        self.by_date = of_pairs.composite(own, law, y, present, pairs, part.rescales_news)
        if copula is not None:
            self.by_date -= self._alone(p, y, self._held["counts"])
        return p, self.by_date.sum() + self._integrated(p)

    def bind(self, returns: Returns, context: Context) -> dict:
        pairs = context[_PAIRS]
        present = returns.present.T.astype(float)
        counts = np.zeros_like(present)
        for side in pairs:
            np.add.at(counts, side, present[pairs[0]] * present[pairs[1]])
        known = {DELTA: np.array(1.0), **context, "present": present, "counts": counts}
        return super().bind(returns, known)


@lru_cache(maxsize=64)
def _graph(structure: Structure, by_pairs: bool) -> _Full:
    return _Composite(structure) if by_pairs else _Full(structure)


@dataclass(frozen=True)
class SecondStage:
    """The second stage of a model, on given residuals.

    Attributes
    ----------
    structure : Structure
        The result of `structure_of`.
    residuals : Returns
        The standardised residuals, or under a copula their normal scores.
    pairs : numpy.ndarray or None
        The pairs of the composite likelihood, or None for the full likelihood.
    shrink : bool
        Whether the target is shrunk.
    integrated : bool
        Whether the pairs' targets are integrated out. Without a prior, that would push the
        persistence to 1.
    """

    structure: Structure
    residuals: Returns
    pairs: np.ndarray | None
    shrink: bool
    integrated: bool = True

    @cached_property
    def graph(self) -> _Full:
        """The priors and the likelihood."""
        return _graph(self.structure, self.pairs is not None)

    @cached_property
    def held(self) -> set[str]:
        """The names of the matrices that are statistics of the data."""
        entries = self.structure.correlation.parameters(self.structure.layout)  # type: ignore[union-attr]
        return {x.name for x in entries if isinstance(x, Derived) and x.dims and not x.formula}

    def scores(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """Give what the correlation observes at these parameters, dates by series."""
        panel = np.nan_to_num(self.residuals.frame.to_numpy())
        copula = self.structure.copula
        if copula is None or "copula_nu" not in values:
            return panel
        p = Values(NUMPY, {"scale": np.ones(1), "copula_nu": values["copula_nu"]})
        y = copula.law.at_surprisal(copula.law_values(p), Normal().surprisal(p, panel))
        return np.where(self.residuals.present, y, 0.0)

    def targets(self, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Give the targets at these parameters. Without any, give those of the normal scores."""
        if not self.held:
            return {}
        y = self.scores(values)
        present = self.residuals.present
        if acting_as(self.structure.correlation, Staged).rescales_news and values:
            y = of_targets.rescaled(y, present, float(values["dcc_a"]), float(values["dcc_b"]))
        found = of_targets.targets(y, present, self.shrink, "dcc_nbar" in self.held)
        return found if "corr" in self.held else {"dcc_nbar": found["dcc_nbar"]}

    def density(self, targets: dict[str, np.ndarray]) -> Density:
        """Give the posterior density, with the targets held at these values."""
        context = self.structure.context() | targets
        if self.pairs is not None:
            context[_PAIRS] = self.pairs
        marks = self.residuals.present.astype(float)
        pairs = np.triu_indices(marks.shape[1], 1) if self.pairs is None else tuple(self.pairs)
        common = (marks.T @ marks)[pairs]
        context[_N_INTEGRATED] = np.array(float(self.integrated * len(common)))
        context[_N_COMMON] = np.array(common.mean())
        return Density(self.structure, self.residuals, context, self.graph)
