"""The models that the common checks run on. A new part is tested by being listed here."""

import itertools
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.inference.density import Density
from bayes_mgarch.model.spec import label, measures_of, prepared
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.protocols import Observation


@dataclass(frozen=True)
class Case:
    model: bm.Model
    n: int = 1
    gaps: bool = False

    def __str__(self):
        model = self.model
        parts = filter(None, (model.mean, model.variance, model.correlation, model.errors))
        extras = [f"start={model.start}"] * (model.start != "sample") + list(model.fixed)
        extras += ["gaps"] * self.gaps
        return re.sub(r"\(\)|[ ']", "", "-".join([*map(label, parts), *extras, str(self.n)]))

    def returns(self, n_dates=45):
        """Correlated, heavy-tailed returns with unequal scales."""
        rng = np.random.default_rng(7)
        values = rng.standard_t(6, (n_dates, self.n)) + 0.7 * rng.standard_normal((n_dates, 1))
        if isinstance(self.model.variance, Observation):
            first = int(isinstance(self.model.variance, bm.HEAVY))
            values[:, first:] = np.exp(0.4 * values[:, first:])
        index = pd.bdate_range("2001-01-01", periods=n_dates)
        if self.gaps:
            values[absent(n_dates, self.n)] = np.nan
        return pd.DataFrame(
            values * (0.6 + 0.3 * np.arange(self.n)), index, list("ABCDEF"[: self.n])
        )

    def inputs(self, returns):
        """The keyword that passes positive regressors, if the model reads any."""
        names = self.model.regressors
        values = np.random.default_rng(8).gamma(2, 0.5, (len(returns), len(names)))
        values -= isinstance(self.model.variance, Observation)  # There they give signs.
        return {"regressors": pd.DataFrame(values, returns.index, names) if names else None}

    def fix(self, returns, params=None):
        return self.model.fix(returns, params or self.params(returns), **self.inputs(returns))

    def density(self, returns):
        data = prepared(self.model, returns, self.inputs(returns)["regressors"])
        structure = Structure.of(self.model, data)
        return Density(structure, data, structure.context(data))

    def point(self, density, seed=3):
        """An unconstrained point at which no two parameters are alike."""
        jitter = np.random.default_rng(seed).normal(0, 0.3, density.table.size)
        points = (density.guess() + jitter * density.units() / 2**k for k in range(20))
        return next(each for each in points if np.isfinite(density.log_density(each[None])))

    def params(self, returns):
        density = self.density(returns)
        values, table = density.constrain(self.point(density)[None]), density.table
        targets = {each.name for each in table.targets} - {"dcc_g", "dcc_b"}
        return {name: values[name][0] for name in table.coefficients if name not in targets}

    def simulated(self, n_dates):
        """Returns from the model itself."""
        returns, model = self.returns(n_dates), replace(self.model, fixed={})
        params, inputs = self.fix(returns).params, self.inputs(returns)
        if re.search("BySeries", str(self)):
            params["omega"] = dict(zip(returns, params["omega"], strict=True))
        if measures_of(model):  # A simulation draws its own.
            inputs = {}
        values = model.simulate(params, n_dates, self.n, 4, **inputs).to_numpy()[:, : self.n]
        return pd.DataFrame(values, returns.index, returns.columns).where(returns.notna())


def absent(n_dates, n):
    """Scattered gaps, some on one date, and a late start of the last series."""
    marks = np.random.default_rng(9).random((n_dates, n)) < 0.12
    marks[:6, -1] = marks[[3, 4, 20, -1], 1:] = True
    marks[marks.all(axis=1), 0] = False
    return marks


def case(n=None, gaps=False, **parts):
    return Case(bm.Model(**parts), n or (3 if "correlation" in parts else 1), gaps)


#: Every combination of the basic parts.
COMBINATIONS = [
    case(
        3 if correlation else 1,
        variance=variance,
        correlation=correlation,
        errors=errors,
        mean=mean,
    )
    for variance, correlation, errors, mean in itertools.product(
        [bm.GARCH(), bm.GJR()],
        [None, bm.CCC(), bm.DCC()],
        [bm.Normal(), bm.StudentT(), bm.SkewT()],
        [bm.Zero(), bm.Constant()],
    )
]

#: Every part and option at least once.
PARTS = [
    case(),
    case(variance=bm.GARCH(), errors=bm.Normal(), mean=bm.Zero(), start="variance"),
    case(errors=bm.StudentT(), start=0.7, fixed={"nu": 6}),
    case(correlation=bm.CCC(), fixed={"gamma": {"B": 0}}),
    case(correlation=bm.DCC()),
    case(correlation=bm.DCC(target="sample"), errors=bm.StudentT()),
    case(correlation=bm.DCC(True, target="sample"), errors=bm.Normal()),
    case(variance=bm.GJR(2, 3, regressors=["x"]), errors=bm.SkewGED()),
    case(
        2, variance=bm.TGARCH(regressors=["x", "y"], effect="multiplicative"), correlation=bm.CCC()
    ),
    case(2, variance=bm.GARCH(2, 0), correlation=bm.CCC(), errors=bm.GED(), start=0.7),
    case(variance=bm.TGARCH(), mean=bm.ARMA(2, 1, regressors=["x"])),
    case(variance=bm.APARCH(), mean=bm.ARMA(0, 2)),
    case(variance=bm.EGARCH(), mean=bm.Constant(regressors=["x", "y"])),
    case(2, variance=bm.EGARCH(2, 2, regressors=["x"]), correlation=bm.DCC(True), errors=bm.GED()),
    case(
        2, variance=bm.APARCH(2, 1), correlation=bm.TseTsui(4), errors=bm.Normal(), mean=bm.VAR(2)
    ),
    case(correlation=bm.ADCC(), errors=bm.Normal(), mean=bm.VAR()),
    case(correlation=bm.GDCC(), errors=bm.Normal(), variance=bm.GARCH()),
    case(
        correlation=bm.GDCC([[0, 2], [1]], asymmetric=True), errors=bm.Normal(), variance=bm.GARCH()
    ),
    case(2, variance=bm.BEKK("scalar"), errors=bm.Normal(), start="variance"),
    case(3, variance=bm.BEKK(asymmetric=True)),
    case(2, variance=bm.BEKK("full", asymmetric=True), errors=bm.StudentT()),
    case(3, variance=bm.DVEC(asymmetric=True), errors=bm.Normal()),
    case(2, variance=bm.DVEC(True, cross=True, level="x"), errors=bm.Normal()),
    case(2, variance=bm.BEKK("full", True, terms=2), errors=bm.Normal()),
    case(2, variance=bm.VEC(), errors=bm.Normal()),
    case(3, variance=bm.FactorGARCH(2), errors=bm.Normal()),
    case(2, variance=bm.MatrixEGARCH(), errors=bm.StudentT()),
    case(variance=bm.GARCH(), correlation=bm.AGDCC(), errors=bm.Normal()),
    case(2, variance=bm.GARCH(), correlation=bm.QFDCC(), errors=bm.Normal()),
    case(2, variance=bm.GARCH(), correlation=bm.KernelCorrelation(), errors=bm.Normal()),
    case(3, variance=bm.OGARCH(2, variance=bm.GJR())),
    case(3, variance=bm.GOGARCH(), errors=bm.Normal()),
    case(
        3,
        variance=bm.VectorGARCH("all", True, "estimate"),
        correlation=bm.CCC(),
        errors=bm.StudentT(),
    ),
    case(
        2, variance=bm.VectorGARCH("all", negative=True), correlation=bm.CCC(), errors=bm.Normal()
    ),
    case(
        2,
        variance=bm.VectorGARCH("all", True, 1, True, p=2, logs=[1]),
        correlation=bm.CCC(),
        errors=bm.Normal(),
    ),
    case(
        2,
        variance=bm.VectorGARCH(power=1, exponential=True),
        correlation=bm.CCC(),
        errors=bm.Normal(),
    ),
    case(2, variance=bm.MEM(signs="x"), correlation=bm.DCC()),
    case(2, variance=bm.HEAVY(asymmetric=True), correlation=bm.CCC()),
    case(2, variance=bm.TVECC({"A": 2, "B": 0}), correlation=bm.CCC(), errors=bm.Normal()),
    case(2, variance=bm.TVECC(feedback="total"), correlation=bm.DCC(), errors=bm.StudentT()),
    case(variance=bm.IGARCH(), errors=bm.JohnsonSU()),
    case(2, variance=bm.EWMA(), correlation=bm.CCC(), errors=bm.Normal(), start="variance"),
    case(2, variance=bm.ComponentGARCH(), correlation=bm.CCC(), errors=bm.JohnsonSU()),
    case(2, variance=bm.FIGARCH(30), correlation=bm.DCC(), errors=bm.Normal()),
    case(variance=bm.FIGARCH(100), errors=bm.StudentT(), start=0.7),
    case(variance=bm.MIDAS("x", 4), start="variance"),
    case(2, variance=bm.MF2(5), correlation=bm.CCC(), errors=bm.Normal()),
    case(variance=bm.MarkovSwitching(bm.GJR())),
    case(variance=bm.MarkovSwitching(regimes=3), errors=bm.Normal(), start=0.7),
    case(variance=bm.RealizedGARCH("x"), errors=bm.Normal()),
    case(mean=bm.ARMA(premium="volatility")),
    case(variance=bm.TGARCH(), errors=bm.JohnsonSU(), mean=bm.Constant(premium="log"), start=0.7),
    case(variance=bm.HExp()),
    case(
        variance=bm.HExp("returns"),
        correlation=bm.FactorCorrelation(),
        errors=bm.StudentT(),
        start=0.7,
    ),
    case(variance=bm.TVGJR()),
    case(
        variance=bm.TVGJR({"A": (1, 2, 1), "B": (3,), "C": ()}),
        correlation=bm.STCC(),
        errors=bm.Normal(),
    ),
    case(2, correlation=bm.STCC(("x", "time")), errors=bm.StudentT()),
    case(2, variance=bm.DAMGARCH(), correlation=bm.CCC()),
    *(
        case(2, variance=variance, correlation=bm.CCC(), errors=bm.Normal(), mean=bm.Zero())
        for variance in [
            bm.DAMGARCH((0.5,), g_lags=2, dates=2),
            bm.DAMGARCH(regions={"crash": [(None, -1), (None, -0.5)]}, common_psi=True, q=0),
            bm.TVECC(p=2, q=2, changes={"A": "own", "B": "spillovers"}),
            bm.VectorGARCH(power="estimate", ding=True),
            bm.VectorGARCH(asymmetric=True, power=1, logs=True, log_news=True),
            bm.MEM(shift=(0.1, 0.3)),
        ]
    ),
    case(variance=bm.DAMGARCH(p=2, q=2, targeting=True), mean=bm.Zero(), errors=bm.GED()),
    *(
        case(n, variance=bm.DAMGARCH(**options), correlation=correlation, errors=bm.Normal())
        for n, correlation, options in [
            (3, bm.DCC(), {"regions": "bins", "structure": [[0, 2], [1]], "common_psi": True}),
            (2, bm.CCC(), {"regions": "orthants", "structure": "diagonal"}),
            (2, bm.STCC(), {"regions": "all-negative"}),
            (2, bm.CCC(), {"regions": "extremes", "thresholds": (0.3, 0.7)}),
            (2, bm.CCC(), {"regions": "elliptical"}),
        ]
    ),
]

_MIXED = bm.BySeries({"A": bm.EGARCH(), "C": bm.GARCH(2, 1)}, default=bm.GJR())
#: The models in which each series is run alone: with gaps, with a copula, or with parts by series.
MARGINWISE = [
    case(correlation=bm.DCC(), gaps=True),
    case(correlation=bm.DCC(), errors=bm.Copula()),
    case(4, correlation=bm.ADCC(target="sample"), errors=bm.Copula(bm.StudentT()), gaps=True),
    case(correlation=bm.DCC(True, target="sample"), errors=bm.Normal(), mean=bm.ARMA(), gaps=True),
    case(correlation=bm.TseTsui(4), variance=bm.TGARCH(), errors=bm.SkewGED(), gaps=True),
    case(
        correlation=bm.STCC(),
        variance=bm.TVGJR((1,), regressors=["x"]),
        errors=bm.StudentT(),
        start="variance",
        gaps=True,
    ),
    case(2, correlation=bm.CCC(), errors=bm.Copula(bm.SkewGED(), "normal"), mean=bm.VAR()),
    case(correlation=bm.CCC(), variance=_MIXED, fixed={"gamma": {"B": 0}}),
    case(
        correlation=bm.GDCC(asymmetric=True),
        variance=bm.BySeries({"B": bm.APARCH(), "C": bm.TVGJR((1,))}, default=bm.EGARCH()),
        errors=bm.Copula(bm.BySeries({"A": bm.Normal(), "C": bm.GED()}, default=bm.SkewT())),
        mean=bm.BySeries({"A": bm.ARMA(2, 0), "B": bm.Zero()}, default=bm.Constant()),
        gaps=True,
    ),
    case(
        correlation=bm.DCC(),
        variance=bm.BySeries({"A": bm.MarkovSwitching(), "B": bm.FIGARCH(20), "C": bm.MF2(4)}),
        errors=bm.Copula(bm.BySeries({"A": bm.JohnsonSU()}, default=bm.StudentT())),
        gaps=True,
    ),
    case(
        2,
        correlation=bm.CCC(),
        variance=bm.BySeries({"A": bm.RealizedGARCH("x"), "B": bm.ComponentGARCH()}),
        errors=bm.Copula(bm.Normal()),
        mean=bm.BySeries({"A": bm.Constant(premium="variance")}, default=bm.Zero()),
    ),
    case(
        4,
        variance=bm.HExp(),
        correlation=bm.FactorCorrelation(target="sample"),
        errors=bm.Copula(),
        gaps=True,
    ),
    case(variance=bm.GARCH(), correlation=bm.AGDCC(), errors=bm.Normal(), gaps=True),
    case(variance=bm.GARCH(), correlation=bm.KernelCorrelation(), errors=bm.Normal(), gaps=True),
]
