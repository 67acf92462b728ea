"""The copula values of rmgarch 1.4.2 and tsmarch 1.0.0.

Those packages clip, target and start in their own ways. The small parts here restate just that, so
that everything else is the package's own code.
"""

from dataclasses import dataclass

import numpy as np
import pytest

import bayes_mgarch as bm
from bayes_mgarch.parts.arrays import outer
from tests import datasets
from tests.inference.test_qml import RMGARCH


def centred(p, x):
    total, count = x.sum(axis=-1), x.shape[-1]
    return (p.xp.gram(x) - outer(total) / count) / (count - 1)


@dataclass(frozen=True)
class PeersADCC(bm.ADCC):
    """Both targets are centred covariances, and Q_0 is at the target with y_0 = 0."""

    def targets(self, p, observed, sample):
        return {"corr": centred(p, observed), "dcc_nbar": centred(p, p.xp.minimum(observed, 0.0))}

    def begin(self, p):
        return ((1 - p["dcc_a"]) * p["corr"] - p["dcc_g"] * p["dcc_nbar"],)


@dataclass(frozen=True)
class Clipped(bm.Normal):
    def surprisal(self, p, w):
        lowest, highest = np.log(2.220446e-16), -np.log(1 - 0.99999)
        return p.xp.minimum(p.xp.maximum(super().surprisal(p, w), lowest), highest)


DEPENDENCE = {"dcc_a": 0.00400740571219, "dcc_b": 0.878390493695, "copula_nu": 38.0104380579}


@pytest.mark.parametrize(
    ("correlation", "margins", "expected"),
    [
        (PeersADCC(target="sample"), Clipped(), -10090.41159329),
        (bm.DCC(target="sample"), Clipped(), -10090.411881),
        (PeersADCC(target="sample"), bm.Normal(), -10117.160594),
        (bm.DCC(target="sample"), bm.Normal(), -10117.672104),
    ],
    ids=["rmgarch", "our target", "no clipping", "ours"],
)
def test_rmgarch(correlation, margins, expected):
    returns = 100 * datasets.reference("dji30ret.csv").iloc[:1000, :5]
    model = bm.Model(bm.GARCH(), correlation, bm.Copula(margins), start="variance")
    symmetric = {"dcc_g": 0.0} if isinstance(correlation, bm.ADCC) else {}
    fit = model.fix(returns, RMGARCH | DEPENDENCE | symmetric)
    # The margins are published to six decimals.
    assert fit.loglik == pytest.approx(expected, abs=1e-3)
    if expected == -10090.41159329:
        last = fit.path("copula_correlation")[-1, 0, 1]
        assert last == pytest.approx(0.4958946361, abs=1e-6)


def test_tsmarch():
    returns = datasets.reference("globalindices5.csv").iloc[:1600]
    margins = bm.BySeries({"BUX": bm.SkewT()}, default=bm.JohnsonSU())
    model = bm.Model(bm.GJR(), PeersADCC(target="sample"), bm.Copula(margins), bm.Zero())
    params = {
        "omega": [2.91996e-5, 2.012023e-5, 2.265001e-5, 4.760159e-5, 6.461484e-5],
        "alpha": [0.02723264, 0, 0.05073895, 0.01484163, 0.1063651],
        "gamma": [0.1997236, 0.1594065, 0.03665969, 0.2165941, 0.06263963],
        "beta": [0.8302206, 0.8576429, 0.9186062, 0.7921404, 0.8168327],
        "skew": [-1.226393, -0.951494, -0.1671302, -1.04256, np.nan],
        "shape": [2.325049, 2.243988, 1.671229, 2.304771, np.nan],
        "nu": {"BUX": 4.629706},
        "xi": {"BUX": 0.964819},
        "dcc_a": 0.009024,
        "dcc_b": 0.977253,
        "dcc_g": 0.010817,
        "copula_nu": 16.911640,
    }
    assert model.fix(returns - returns.mean(), params).loglik == pytest.approx(19792.3446, abs=1e-3)
