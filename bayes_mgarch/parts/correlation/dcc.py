"""Dynamic conditional correlation (Engle, 2002)."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Sample, Summaries
from bayes_mgarch.parts.correlation.ccc import LongRunCorrelation
from bayes_mgarch.parts.correlation.weighted import Weighted, rescaling
from bayes_mgarch.parts.parameters import Derived, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import Staged

DCC_A = Parameter(
    "dcc_a",
    (),
    Prior("Beta", alpha=1.5, beta=25),
    (0.02, 0.005, 0.04),
    lower=0.0,
    upper=lambda p: 1 - p.get("dcc_b", 0.0),
)
DCC_MEMORY = Parameter(
    "dcc_memory",
    (),
    Prior("LogitNormal", mu=3.0, sigma=1.25),
    (0.97, 0.995, 0.6),
    lower=0.0,
    upper=1.0,
    auxiliary=True,
    leans=False,
    bends=("corr_vine",),  # Near 1, `corr` is only the first date's correlation.
)
DCC_B = Parameter(
    "dcc_b",
    (),
    Prior("Uniform", lower=0, upper=1),
    (0.95, 0.99, 0.6),
    lower=0.0,
    upper=lambda p: 1 - p["dcc_a"],
)


DYNAMICS = Hypothesis("dynamic correlation", {"dcc_a": 0.0}, asymmetry=False)


@dataclass(frozen=True)
class Scalar(LongRunCorrelation):
    """The base of `DCC` and `TseTsui`: a weighted mean of `corr`, the news and the last value."""

    def parameters(self, layout: Layout) -> list[Entry]:
        b = Derived("dcc_b", (), lambda p: (1 - p["dcc_a"]) * p["dcc_memory"])
        return [*super().parameters(layout), DCC_A, DCC_MEMORY, b]

    def textbook(self, layout: Layout) -> list[Entry]:
        return [*super().parameters(layout), DCC_A, DCC_B]

    def mixed(self, layout: Layout) -> list[list[Entry]]:
        return [[*super().parameters(layout), replace(DCC_B, upper=1.0), DCC_A]]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if name == "dcc_b" and value == 0:
            return {"dcc_memory": value}
        return super().translate_pin(name, value, layout)

    def summaries(self, p: Values) -> Summaries:
        return {"dcc_persistence": ((), p["dcc_a"] + p["dcc_b"])}

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [DYNAMICS]


@dataclass(frozen=True)
class DCC(Scalar, Weighted, Staged):
    """Dynamic conditional correlation lets the correlations respond to recent shocks.

    With z the vector of standardised residuals, the correlation matrix R_t follows::

        Q_t = (1 - dcc_a - dcc_b) corr + dcc_a z_{t-1} z_{t-1}' + dcc_b Q_{t-1}
        R_t = diag(Q_t)^(-1/2) Q_t diag(Q_t)^(-1/2)

    Parameters
    ----------
    corrected : bool, default False
        Whether z is multiplied by √diag(Q) in the recursion, which gives Aielli's cDCC. A sample
        target is then the correlation of the rescaled z.
    target : {"auto", "estimate", "sample"}, default "auto"
        How `corr` is found. ``"estimate"`` makes it a parameter, and ``"sample"`` sets it to the
        sample correlation of z. ``"auto"`` estimates it for up to 10 series, and uses the sample
        correlation for more. Keyword only.

    Notes
    -----
    The default priors keep dcc_a + dcc_b < 1 in every draw:

    - `corr` is LKJ(1), if it is estimated.
    - `dcc_a` is Beta(1.5, 25).
    - ``dcc_memory`` = dcc_b / (1 - dcc_a) is LogitNormal(3, 1.25).

    The last prior vanishes at 1, where `corr` would be only the first date's correlation and no
    longer the long-run one.

    References
    ----------
    Engle, R. F. (2002). Dynamic conditional correlation: a simple class of multivariate generalized
    autoregressive conditional heteroskedasticity models. Journal of Business & Economic Statistics
    20, 339–350.

    Aielli, G. P. (2013). Dynamic conditional correlation: on properties and estimation. Journal of
    Business & Economic Statistics 31, 282–299.

    Examples
    --------
    >>> bm.DCC(corrected=True)
    DCC(target='auto', corrected=True)
    """

    corrected: bool = False

    @property
    def rescales_news(self) -> bool:
        return self.corrected

    def _weights(self, p: Values) -> list[Array]:
        return [p[name][..., None, None] for name in ("dcc_a", "dcc_b")]

    def targets(self, p: Values, observed: Array, sample: Sample) -> dict[str, Array]:
        if "corr" in p:
            return {}
        if self.corrected:
            # In cDCC, `corr` is the second moment of the rescaled z, so the target uses those. An
            # absent z² counts as 1 here, because its conditional mean would need the target.
            squares = observed * observed
            absent = [] if sample.gaps is None else [1 - sample.gaps.present]
            observed = observed * rescaling(p, sum(absent, squares))
        return super().targets(p, observed, sample)

    def equations(self) -> list[str]:
        correction = ", with z scaled by √diag Q" if self.corrected else ""
        return [
            f"Q_t = (1 - dcc_a - dcc_b) corr + dcc_a z z' + dcc_b Q{correction}",
            "R_t = diag(Q_t)^(-1/2) Q_t diag(Q_t)^(-1/2)",
        ]
