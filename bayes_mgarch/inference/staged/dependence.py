"""The second stage of a fit: the model of the margins' standardised residuals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.inference.density import Density
from bayes_mgarch.inference.staged.groups import choose_blocks, choose_pairs
from bayes_mgarch.inference.staged.likelihoods import (
    N_INTEGRATED,
    OF_GROUPS,
    PAIRS,
    PANEL,
    WEIGHT,
    Blocks,
    Pairs,
)
from bayes_mgarch.inference.staged.plan import Plan
from bayes_mgarch.inference.staged.targets import rescaled, sample_targets
from bayes_mgarch.inference.target_errors import Arrays, TargetErrors, gradient_changes, stacked
from bayes_mgarch.limits import MANY_SERIES
from bayes_mgarch.model.filtered import Filtered
from bayes_mgarch.model.likelihood import LikelihoodKind
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.arrays import NUMPY, ROUNDING, Context, Values
from bayes_mgarch.parts.base import Errors, Variance
from bayes_mgarch.parts.correlation.adcc import DELTA
from bayes_mgarch.parts.errors.copula import Copula
from bayes_mgarch.parts.errors.mixed import Mixed
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.errors.student import StudentT
from bayes_mgarch.parts.markov import REGIME
from bayes_mgarch.parts.mean.constant import Zero
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.parts.protocols import Factored, Staged, acting_as
from bayes_mgarch.parts.sample import VARIANCES

#: The errors of this many pairs' targets are found at a time, which bounds the memory.
_PAIRS_AT_ONCE = 2000


def passed_on(margin: Structure, filtered: Filtered, as_scores: bool) -> Any:
    """Give what the first stage passes on: standardised residuals, or their normal scores."""
    if not as_scores or margin.copula is not None:
        return filtered.scores
    p = filtered.values
    law = margin.laws
    if (table := filtered.regimes) is not None:
        regimes = range(len(margin.coords[REGIME]))
        law = Mixed(law, [table[0, k] for k in regimes], [table[1, k] for k in regimes])
    return Normal().at_surprisal(p, law.surprisal(p, filtered.z))


def errors_of(whole: Structure, plan: Plan) -> Errors:
    """Give the errors of the second stage.

    Under skewed errors, or under the GED, the distribution of some of the series is not known.
    Groups then take the symmetric t or the normal.
    """
    errors = whole.model.errors
    if isinstance(errors, Copula):
        return replace(errors, margins=Normal())
    if plan.is_composite and not errors.spherical:
        return StudentT() if errors.heavy else Normal()
    return errors


@dataclass(frozen=True)
class SecondStage:
    """The correlation and the shared tails of a model, on given residuals.

    Attributes
    ----------
    whole : Structure
        The whole model.
    returns : Returns
        The data. The groups follow from these, so that every fit to them has the same ones.
    passed : numpy.ndarray
        What the first stage has `passed_on`, as series by dates, with NaN in the gaps.
    plan : Plan
        The likelihood and the target.
    chosen : numpy.ndarray, optional
        The groups, in place of the plan's own.
    rounding : float
        The width to which the peak of the errors' density is rounded.
    variances : numpy.ndarray, optional
        The margins' variances, laid out as `passed` is, for a correlation that reads them.
    """

    whole: Structure
    returns: Returns
    passed: np.ndarray
    plan: Plan
    chosen: np.ndarray | None = None
    rounding: float = 0.0
    variances: np.ndarray | float = 1.0

    @cached_property
    def residuals(self) -> Returns:
        """What was passed on, labelled as the returns are, and with their regressors."""
        frame = self.returns.frame
        frame = pd.DataFrame(self.passed.T, frame.index, frame.columns)
        return replace(self.returns, frame=frame, timing=None, ranges=None)

    @cached_property
    def groups(self) -> np.ndarray:
        """The positions of the series of each group, as groups by series."""
        if self.chosen is not None:
            return self.chosen
        if not self.plan.is_composite:
            return np.arange(self.whole.n)[None]
        returns = self.returns.frame.to_numpy()
        if isinstance(self.whole.correlation, Factored):
            # Every block would see the same factor, so further ones add little but cost.
            return choose_blocks(returns, 1)
        return (choose_pairs if self._by_pairs else choose_blocks)(returns)

    @property
    def _by_pairs(self) -> bool:
        return self.plan.likelihood == "pairs"

    @property
    def rows(self) -> np.ndarray:
        """The series in each row of the likelihood's data."""
        return np.arange(self.whole.n) if self._by_pairs else self.groups.ravel()

    @cached_property
    def data(self) -> Returns:
        """The likelihood's data."""
        values = self.residuals.frame.to_numpy()[:, self.rows]
        return replace(self.residuals, frame=pd.DataFrame(values, self.residuals.frame.index))

    @property
    def kind(self) -> LikelihoodKind:
        """What makes the likelihood."""
        return Pairs if self._by_pairs else Blocks(len(self.groups))

    @cached_property
    def structure(self) -> Structure:
        """The parts, priors and fixed values of one group."""
        correlation = self.whole.correlation
        assert correlation is not None
        errors = errors_of(self.whole, self.plan)
        layout = self.whole.layout
        if self.plan.is_composite:
            layout = Layout(tuple(range(self.groups.shape[1])), gaps=self.data.has_gaps)
        names = correlation.names() | errors.names()
        priors, fixed = (
            {name: value for name, value in given.items() if name in names}
            for given in (self.whole.model.priors, self.whole.model.fixed)
        )
        return Structure(ModelSpec(Variance(), correlation, errors, Zero(), priors, fixed), layout)

    @cached_property
    def table(self) -> Table:
        """The textbook parameters of one group."""
        return Table(self.structure, False)

    @cached_property
    def context(self) -> Context:
        """The context of the likelihood."""
        found = self.structure.context(regressors=self.residuals.regressors)
        found[ROUNDING] = np.array(self.rounding)
        found[VARIANCES] = np.where(self.returns.present.T, self.variances, 1.0)[self.rows]
        return found | {PAIRS: self.groups.T, N_INTEGRATED: np.array(0.0)}

    @cached_property
    def _falls(self) -> Context:
        """What the priors of ADCC need of the targets, at the residuals as they were passed on."""
        if "dcc_nbar" not in self.table.matrices:
            return {}
        first = self._sample_targets(np.nan_to_num(self.residuals.frame.to_numpy()))
        name = DELTA if "corr" in self.table.matrices else "dcc_nbar"
        return {name: first[name]}

    def density(self, weight: float = 1.0) -> Density:
        """Give the posterior density, with the log-likelihood multiplied by `weight`."""
        extra = {WEIGHT: np.array(weight), N_INTEGRATED: np.array(float(len(self.groups)))}
        return Density(self.structure, self.data, self.context | self._falls | extra, self.kind)

    def paths(self, coefficients: Arrays) -> Paths:
        """Give the paths of coefficients whose first axis is the draw."""
        # The constant keeps a model that has no coefficient from having no input.
        given = coefficients or {"(nothing)": np.zeros((1, 1))}
        return Paths(self.structure, self.data, given, self.context, kind=self.kind)

    def coefficients(self, values: Mapping[str, np.ndarray]) -> Arrays:
        """Pick the textbook coefficients of this stage from some values, without the targets."""
        names = (name for name in self.table.coefficients if name not in self.table.matrices)
        return {name: np.asarray(values[name]) for name in names}

    def scores(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give what the correlation observes at these parameters, as dates by all the series."""
        panel = np.nan_to_num(self.residuals.frame.to_numpy())
        copula = self.structure.copula
        if copula is None or "copula_nu" not in values:
            return panel
        p = Values(NUMPY, {"scale": np.ones(1), "copula_nu": values["copula_nu"]})
        return np.where(self.residuals.present, copula.scores(p, panel), 0.0)

    def averaged(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the scores whose correlation is the target: in cDCC, those times √diag Q."""
        y = self.scores(values)
        if not acting_as(self.structure.correlation, Staged).rescales_news:
            return y
        return rescaled(y, self.residuals.present, float(values["dcc_a"]), float(values["dcc_b"]))

    def _sample_targets(self, y: np.ndarray) -> Arrays:
        falls = "dcc_nbar" in self.table.matrices
        return sample_targets(y, self.residuals.present, self.plan.shrink, falls)

    def targets(self, values: Mapping[str, np.ndarray]) -> Arrays:
        """Give the targets of all the series at these parameters, with any δ that is costly."""
        if self.plan.is_composite or self.plan.shrink:
            return self._sample_targets(self.averaged(values))
        return {name: matrices[0] for name, matrices in self.group_targets(values).items()}

    def group_targets(self, values: Mapping[str, np.ndarray]) -> Arrays:
        """Give each group's own targets at these parameters, with the group as the first axis."""
        names = self.table.matrices
        if not names:
            return {}
        paths = self.paths(stacked([self.coefficients(values)]))
        found = paths.all(lambda filtered: [filtered.values[OF_GROUPS + name] for name in names])
        return {name: matrices[0] for name, matrices in zip(names, found, strict=True)}

    def _target_errors(self, given: Arrays) -> TargetErrors:
        rows = np.arange(self.groups.size).reshape(self.groups.shape)
        groups = self.groups if self._by_pairs else rows
        present = self.data.present.T
        return TargetErrors(self.structure, self.paths, given, present, groups, self._by_pairs)

    def influence(self, values: Mapping[str, np.ndarray]) -> tuple[np.ndarray, tuple]:
        """Give each date's term in the error of `corr` for the groups' pairs, and those pairs."""
        errors = self._target_errors(self.coefficients(values) | self.group_targets(values))
        return errors.influence(), tuple(self.rows[side] for side in errors.pairs)

    def whole_influence(
        self, values: Mapping[str, np.ndarray]
    ) -> Iterator[tuple[np.ndarray, tuple]]:
        """Yield `influence` for all the pairs below the diagonal, by rows and in pieces."""
        if not self.plan.is_composite:
            yield self.influence(values)
            return
        pairs = np.transpose(np.tril_indices(self.whole.n, -1))
        for some in np.array_split(pairs, -(-len(pairs) // _PAIRS_AT_ONCE)):
            yield replace(self, plan=Plan("pairs"), chosen=some).influence(values)

    def inheritance(
        self,
        values: Mapping[str, np.ndarray],
        ends: Sequence[tuple[Arrays, Arrays, float]],
        margins: Sequence[tuple[Sequence[int], np.ndarray]],
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Give how the errors of the first stage and of the target move this stage's score.

        Each of the `ends` holds parameters on both sides of `values` along one direction, and their
        distance. Each of the `margins` holds some series, and the slopes of their residuals in
        their own parameters, as series by dates by parameters. The results are each margin's
        parameters by directions, and the target's terms as dates by directions.
        """
        given = self.group_targets(values) | {PANEL: np.nan_to_num(self.data.values)}
        points = [(*(self.coefficients(x) | given for x in both), width) for *both, width in ends]
        responses = [np.zeros((slopes.shape[-1], len(ends))) for _, slopes in margins]
        from_target = np.zeros((len(self.data.frame), len(ends)))
        errors = self._target_errors(self.coefficients(values) | given) if "corr" in given else None
        influence = None if errors is None or not ends else errors.influence()
        for k, change in enumerate(gradient_changes(self.paths, points)):  # type: ignore[arg-type]
            by_series = np.zeros(self.residuals.values.shape)
            np.add.at(by_series, self.rows, np.where(self.data.present.T, change[PANEL], 0.0))
            for response, (series, slopes) in zip(responses, margins, strict=True):
                response[:, k] = np.tensordot(by_series[list(series)], slopes, 2)
            if errors is not None:
                from_target[:, k] = influence @ errors.effect(change)
        return responses, from_target

    @property
    def shares_targets(self) -> bool:
        """Whether there are too many series for each draw to hold its own targets."""
        return self.whole.n > MANY_SERIES and "corr" in self.table.matrices
