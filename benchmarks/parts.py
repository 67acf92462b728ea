"""Each other part against recursion="scan", with normal errors and no mean, on 2500 dates."""

import numpy as np

import bayes_mgarch as bm
from bayes_mgarch.model.spec import label
from bayes_mgarch.parts.protocols import Observation
from benchmarks import scan, tools

#: The part, its role, the number of series and the target.
PARTS = [
    (bm.TVGJR(), "variance", 1, 40),
    (bm.DAMGARCH(), "variance", 2, 40),
    (bm.STCC(), "correlation", 2, 40),
    *((each, "variance", 1, 30) for each in (bm.EGARCH(), bm.TGARCH(), bm.APARCH(), bm.GJR(2, 2))),
    (bm.SkewGED(), "errors", 1, 30),
    (bm.ARMA(), "mean", 1, 30),
    (bm.VAR(), "mean", 2, 30),
    *((x, "correlation", 3, 30) for x in (bm.ADCC(), bm.DCC(True), bm.GDCC(), bm.TseTsui())),
    *((x, "variance", 3, 30) for x in (bm.BEKK(), bm.BEKK("full"), bm.DVEC(), bm.GOGARCH())),
    *((x, "variance", 2, 30) for x in (bm.VEC(), bm.FactorGARCH(), bm.MatrixEGARCH())),
    *((x, "variance", 2, 30) for x in (bm.BEKK(terms=2), bm.DVEC(True, cross=True))),
    *((x, "correlation", 2, 30) for x in (bm.AGDCC(), bm.QFDCC(), bm.KernelCorrelation())),
    *(
        (x, "variance", 2, 30)
        for x in (bm.VectorGARCH("all", negative=True), bm.MEM(), bm.HEAVY(), bm.TVECC())
    ),
]


def run():
    for part, role, n, target in PARTS:
        parts = {"variance": bm.GARCH(), "errors": bm.Normal(), "mean": bm.Zero(), role: part}
        if n > 1 and not parts["variance"].whole:
            parts.setdefault("correlation", bm.CCC())
        returns = tools.stocks(n)
        if isinstance(parts["variance"], Observation):
            first = int(isinstance(part, bm.HEAVY))
            returns.iloc[:, first:] = np.abs(returns.iloc[:, first:]) + 0.1
        scan.compare(f"{label(part)}, {n} series", bm.Model(**parts), returns, target)
