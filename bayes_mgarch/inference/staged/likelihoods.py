"""The likelihoods of the margins' standardised residuals: of blocks of series, or of pairs.

Under a copula, the residuals are first mapped to normal scores, so that no margin is needed here.
A sum over groups is a composite likelihood (Pakel, Shephard, Sheppard and Engle, 2021). The full
likelihood is that of one block.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.model.filtered import Filtered
from bayes_mgarch.model.likelihood import Likelihood
from bayes_mgarch.model.process import Process
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import Array, Context, Values
from bayes_mgarch.parts.correlation.adcc import DELTA
from bayes_mgarch.parts.correlation.pairs import pair_paths
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.gaps import Gaps
from bayes_mgarch.parts.protocols import Staged, Targeted, acting_as
from bayes_mgarch.parts.sample import VARIANCES

#: The residuals, series by dates with 0 in the gaps, where they are given beside the coefficients.
PANEL = "(panel)"
#: In the context: the positions of the pairs, the factor on the likelihood, and the number of
#: pairs whose targets are integrated out.
PAIRS = "(pairs)"
WEIGHT = "(weight)"
N_INTEGRATED = "(integrated pairs)"
#: In the values of the paths, this and a target's name hold that target of every group.
OF_GROUPS = "groups' "
#: The slope of E[n_i n_j] in the correlation of two normal variables, at a correlation of 0.
_SLOPE_OF_FALLS = 0.25


class _OfResiduals(Likelihood):
    """What both likelihoods share. The structure is that of one group.

    A target that is given with the group as its first axis replaces the groups' own.
    """

    def __init__(self, structure: Structure, n_rows: int | None) -> None:
        super().__init__(structure)
        self._residuals = pt.tensor("residuals", shape=(n_rows, None))
        self._panel = pt.tensor("panel", shape=(n_rows, None))
        self._known = {name: pt.dscalar(name) for name in (DELTA, WEIGHT)}

    def _given(self, p: Values) -> dict[str, Array]:
        return {x: p[x] for x in ("corr", "dcc_nbar") if x in p and p[x].ndim == 3}

    def _scores(self, p: Values) -> tuple[Array, Array]:
        """Give the scores, and the log density of each that a copula takes off."""
        panel = p.get(PANEL, self._panel)
        copula = self.structure.copula
        if copula is None:
            return panel, pt.zeros_like(panel)
        one = Values(p.xp, {"scale": pt.ones(1)})
        row = panel.reshape((1, -1))
        if copula.law == Normal():
            y, alone = row, Normal().log_density(one, row, 1)
        else:
            y, alone, _ = copula.score_path(p, Normal().surprisal(one, row))
        shape = self._panel.type.shape
        return pt.specify_shape(y.reshape(panel.shape), shape), alone.reshape(panel.shape)

    def _weighed(
        self, p: Values, y: Array, matrix: Array, by_date: Array, total: Array
    ) -> Filtered:
        weight = self._known[WEIGHT]
        return Filtered.of_scores(p, y, matrix, weight * by_date, weight * total)

    def bind(self, returns: Returns, context: Context, n_fitted: int | None = None) -> dict:
        known = {DELTA: np.array(1.0), WEIGHT: np.array(1.0), **context}
        return {
            **super().bind(returns, context),
            **{variable: known[name] for name, variable in self._known.items()},
            self._residuals: returns.values,
            self._panel: np.nan_to_num(returns.values),
        }


class _OfBlocks(_OfResiduals):
    """The sum of the full likelihoods of blocks, whose series follow each other in the data."""

    def __init__(self, structure: Structure, n_blocks: int) -> None:
        super().__init__(structure, n_blocks * structure.n)
        self._n_blocks = n_blocks
        self._known[VARIANCES] = pt.tensor(VARIANCES, shape=self._panel.type.shape)

    def filter(self, p: Values) -> Filtered:
        structure = self.structure
        n = structure.n
        given = self._given(p)
        if "corr" not in p and isinstance(structure.correlation, Staged):
            # The whole system's δ keeps its Q positive definite.
            p = Values(p.xp, {**p, DELTA: self._known[DELTA]})
        y, alone = self._scores(p)
        blocks = []
        for k in range(self._n_blocks):
            rows = slice(k * n, (k + 1) * n)
            gaps = Gaps(self._residuals[rows], n) if structure.layout.gaps else None
            scores = pt.specify_shape(y[rows], (n, None))
            terms = alone[rows] if gaps is None else alone[rows] * gaps.present
            own = Values(p.xp, {**p, **{name: x[k] for name, x in given.items()}})
            margins = Filtered.of_scores(own, scores, None, -terms.sum(axis=0), -terms.sum())
            margins = replace(
                margins, variance=pt.specify_shape(self._known[VARIANCES][rows], (n, None))
            )
            blocks.append(Process(structure).join(margins, replace(self.data.sample, gaps=gaps)))
        values = Values(p.xp, blocks[0].values)
        for name in {"corr", "dcc_nbar"} & values.keys() - p.keys():
            del values[name]
            values[OF_GROUPS + name] = pt.stack([block.values[name] for block in blocks])
        matrix = pt.stack([block.matrix for block in blocks], axis=1)
        by_date = sum(block.log_likelihood for block in blocks)
        return self._weighed(values, y, matrix, by_date, sum(block.total for block in blocks))


@dataclass(frozen=True)
class Blocks:
    """Makes the likelihood of this many blocks."""

    count: int

    def __call__(self, structure: Structure) -> Likelihood:
        return _OfBlocks(structure, self.count)


class Pairs(_OfResiduals):
    """The sum of the pairs' likelihoods. A pair counts on the dates that both its series have."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure, None)
        self._known |= {PAIRS: pt.lmatrix(PAIRS), N_INTEGRATED: pt.dscalar(N_INTEGRATED)}

    def filter(self, p: Values) -> Filtered:
        structure = self.structure
        part = structure.correlation
        # This derives dcc_g from the whole system's δ, which keeps its Q positive definite.
        stand_ins = {"corr": pt.eye(2), "dcc_nbar": pt.eye(2), DELTA: self._known[DELTA]}
        whole = Values(p.xp, {**p, **stand_ins})
        derived = acting_as(part, Targeted).targets(whole, pt.eye(2), self.data.sample)
        p = Values(p.xp, {name: x for name, x in derived.items() if name not in stand_ins} | p)
        y, alone = self._scores(p)
        pairs = self._known[PAIRS]
        marks = (~pt.isnan(self._residuals)).astype("float64")
        present = marks if structure.layout.gaps else None
        rescales_news = acting_as(part, Staged).rescales_news
        q, targets = pair_paths(p, y, present, pairs, rescales_news, self._given(p))
        p.update({OF_GROUPS + name: matrices for name, matrices in targets.items()})
        rho = q[1] / pt.sqrt(q[0] * q[2])
        one = y[pairs[0]]
        rest = 1 - rho * rho
        white = pt.stack([one.ravel(), ((y[pairs[1]] - rho * one) / pt.sqrt(rest)).ravel()])
        law, own = structure.joint_law(p)
        terms = law.log_density(own, white, 2).reshape(one.shape) - pt.log(rest) / 2
        if structure.copula is not None:
            terms -= alone[pairs[0]] + alone[pairs[1]]
        common: Any = marks[pairs[0]] * marks[pairs[1]]
        by_date = (terms if present is None else terms * common).sum(axis=0)
        gain = self._known[N_INTEGRATED] * target_correction(p, common.sum(axis=1).mean())
        return self._weighed(p, y, pt.stack(q), by_date, by_date.sum() + gain)


def target_correction(p: Values, n_dates: Array) -> Array:
    """Give what a pair's log-likelihood gains if its target is integrated out, and not estimated.

    An estimated target absorbs some of the slow movement of the correlation, which lowers the
    persistence. The bias is small, but all pairs share it. This is the correction of Cox and Reid
    (1987): minus half the log of the information about the target.
    """
    if "dcc_a" not in p:
        return pt.as_tensor(0.0, dtype="float64")
    b = p["dcc_b"]
    lasting = (1 - p["dcc_a"] - b - _SLOPE_OF_FALLS * p.get("dcc_g", 0.0)) / (1 - b)
    # The slope of R_t in the target is lasting + (1 - lasting) b^t, and its squares are summed.
    last = b**n_dates
    cross = 2 * lasting * (1 - lasting) * (1 - last) / (1 - b)
    start = (1 - lasting) ** 2 * (1 - last * last) / (1 - b * b)
    return -p.xp.log(lasting * lasting + (cross + start) / n_dates) / 2
