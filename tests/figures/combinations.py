"""A seeded set of models in which every two choices meet at least once.

A new part or option enters the suite by being listed in `CHOICES`.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

import bayes_mgarch as bm
from bayes_mgarch.parts.by_series import stands_apart
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.parts.protocols import Calibrated, Measured, Observation, Switching, acting_as
from tests.cases import Case

#: Stands for the correlation of a model that has one series.
ALONE = "one series"
LAYOUT = Layout(("A", "B"))

CHOICES = {
    "variance": [
        bm.GARCH(2, 2),
        bm.GJR(),
        bm.GJR(2, 1, regressors=["x"], effect="additive"),
        bm.TGARCH(1, 2),
        bm.APARCH(),
        bm.EGARCH(),
        bm.EGARCH(2, 2, regressors=["x"]),
        bm.TVGJR((1,)),
        bm.IGARCH(),
        bm.EWMA(),
        bm.ComponentGARCH(),
        bm.FIGARCH(12),
        bm.MIDAS("x", 4),
        bm.MF2(5),
        bm.MarkovSwitching(bm.GJR()),
        bm.RealizedGARCH("v"),
        bm.HExp(),
        bm.DAMGARCH(structure="diagonal", common_psi=True),
        bm.DAMGARCH((0.5,), "bins", "diagonal", q=2, targeting=True),
        bm.DAMGARCH(structure="diagonal", g_lags=2, dates=2),
        bm.VectorGARCH("all", asymmetric=True),
        bm.VectorGARCH(power="estimate", p=2),
        bm.VectorGARCH("all", negative=True),
        bm.VectorGARCH(asymmetric=True, power=1, logs=True),
        bm.VectorGARCH(power=1, exponential=True),
        bm.VectorGARCH(ding=True),
        bm.VectorGARCH(logs=True, log_news=True),
        bm.MEM(signs="s"),
        bm.MEM(power=2, signs="s", p=2),
        bm.MEM(logs=True),
        bm.HEAVY(asymmetric=True),
        bm.TVECC(),
        bm.TVECC(feedback="total"),
        bm.TVECC(p=2, q=2),
        bm.BEKK("scalar"),
        bm.BEKK(asymmetric=True),
        bm.BEKK("full"),
        bm.BEKK("full", asymmetric=True),
        bm.DVEC(asymmetric=True),
        bm.DVEC(True, cross=True),
        bm.BEKK(terms=2),
        bm.VEC(),
        bm.FactorGARCH(),
        bm.MatrixEGARCH(),
        bm.OGARCH(1, variance=bm.GJR(1, 2)),
        bm.GOGARCH(variance=bm.EGARCH()),
    ],
    "correlation": [
        ALONE,
        None,
        bm.CCC(),
        bm.DCC(True, target="sample"),
        bm.ADCC(),
        bm.GDCC(asymmetric=True),
        bm.AGDCC(),
        bm.QFDCC(),
        bm.KernelCorrelation(),
        bm.TseTsui(5),
        bm.STCC(),
        bm.FactorCorrelation(),
    ],
    "errors": [bm.Normal(), bm.StudentT(), bm.SkewT(), bm.GED(), bm.SkewGED(), bm.JohnsonSU()],
    "mean": [
        bm.Zero(),
        bm.Constant(),
        bm.Constant(regressors=["w"]),
        bm.ARMA(),
        bm.VAR(),
        bm.Constant(premium="volatility"),
    ],
    "start": ["sample", "variance", 1.0],
    "method": ["fix", "joint", "two-step", "nuts"],
}

#: `make test` has one variance of each kind of recursion, and `make validate` has them all.
QUICK_FAMILIES = {bm.GJR, bm.APARCH, bm.EGARCH, bm.TVGJR, bm.FIGARCH, bm.RealizedGARCH}
QUICK_FAMILIES |= {bm.MarkovSwitching, bm.DAMGARCH, bm.VectorGARCH, bm.HEAVY, bm.BEKK, bm.OGARCH}


@dataclass(frozen=True)
class Combination:
    """A model on one or two series, and how it is fitted."""

    case: Case
    method: str

    def __str__(self):
        return f"{self.case}-{self.method}"


def _is_valid(variance, correlation, errors, mean, start, method):
    alone = correlation == ALONE
    tied = variance.whole or variance.needs_correlation or variance.effort(LAYOUT).softness
    takes_a_premium = stands_apart(variance) and not isinstance(variance, Switching | bm.FIGARCH)
    return not (
        (variance.whole and correlation is not None)
        or (alone and isinstance(variance, bm.HEAVY))
        or (isinstance(variance, Observation) and (errors, mean) != (bm.Normal(), bm.Zero()))
        or (variance.needs_correlation and getattr(correlation, "target", "") == "sample")
        or (not alone and isinstance(variance, Switching | Measured))  # See `tests/portfolios`.
        or (getattr(mean, "premium", None) and not takes_a_premium)
        or (method == "two-step" and (alone or tied))
    )


@cache
def cover():
    """Choose greedily among the valid combinations, until no valid pair of choices is left out."""
    lists = list(CHOICES.values())
    every = product(*(range(len(choices)) for choices in lists))
    valid = cache(_is_valid)
    rows = np.array(
        [
            row
            for row in every
            if valid(*(choices[k] for choices, k in zip(lists, row, strict=True)))
        ]
    )
    rows = np.random.default_rng(0).permutation(rows)
    # Each pair of choices gets a number, and each row holds those of its pairs.
    size, columns = max(map(len, lists)), combinations(range(len(lists)), 2)
    pairs = np.column_stack(
        [(k * size + rows[:, i]) * size + rows[:, j] for k, (i, j) in enumerate(columns)]
    )
    missing, chosen = np.bincount(pairs.ravel()) > 0, []
    while missing.any():
        best = missing[pairs].sum(axis=1).argmax()
        missing[pairs[best]] = False
        chosen.append(_build(*(choices[k] for choices, k in zip(lists, rows[best], strict=True))))
    return chosen


def _build(variance, correlation, errors, mean, start, method):
    alone = correlation == ALONE
    model = bm.Model(variance, None if alone else correlation, errors, mean, start=start)
    return Combination(Case(model, 1 if alone else 2), method)


@cache
def quick():
    """Give one of the cheaper combinations for each of `QUICK_FAMILIES`."""
    chosen = {}
    for combination in (x for x in cover() if type(x.case.model.variance) in QUICK_FAMILIES):
        variance = combination.case.model.variance
        slow = (
            variance.effort(LAYOUT) != bm.GJR().effort(LAYOUT)
            or acting_as(variance, Calibrated).calibrates
        )
        if combination.method == "fix" or not slow:
            chosen.setdefault(type(variance), combination)
    return list(chosen.values())


@cache
def drawn():
    """Give one posterior of each variance, whose report is made with all its pictures."""
    sampled = (x for x in cover() if x.method == "nuts" and x not in quick())
    return list({x.case.model.variance: x for x in sampled}.values())
