"""Constant conditional correlation (Bollerslev, 1990), and the base of its dynamic relatives."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from bayes_mgarch.exceptions import check_choice
from bayes_mgarch.kernels import cholesky, moments
from bayes_mgarch.limits import SOME_SERIES
from bayes_mgarch.parts.arrays import Array, Values, outer, pack, unit_diagonal
from bayes_mgarch.parts.base import Correlation, Limits, Sample, State
from bayes_mgarch.parts.correlation import matrix, news
from bayes_mgarch.parts.parameters import MATRIX, Derived, Entry, Hypothesis, Layout
from bayes_mgarch.parts.prior import AnyPrior
from bayes_mgarch.parts.protocols import Staged, Targeted


@dataclass(frozen=True)
class LongRunCorrelation(Correlation, Targeted):
    """A correlation part built around one matrix, `corr`."""

    target: str = field(default="auto", kw_only=True)

    takes_gaps: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("target", self.target, ("auto", "estimate", "sample"))

    @property
    def memory(self) -> int:
        return 0 if self.constant else 1

    def parameters(self, layout: Layout) -> list[Entry]:
        if self.target == "sample" or (self.target == "auto" and layout.n > SOME_SERIES):
            return [Derived("corr", MATRIX, None, shown=matrix.above_diagonal(layout.n))]
        return [*matrix.entries("corr", layout)]

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return matrix.pairs(layout)

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        return matrix.translate_pin(name, value) if name == "corr" else None

    def translate_prior(
        self, name: str, prior: AnyPrior, layout: Layout
    ) -> dict[str, AnyPrior] | None:
        return matrix.translate_prior(name, prior, layout) if name == "corr" else None

    def limits(self, p: Values) -> Limits:
        shares = ("dcc_a", "dcc_b", "dcc_persistence")
        return {"corr": (-1.0, 1.0), "dcc_g": (0.0, np.inf), **dict.fromkeys(shares, (0.0, 1.0))}

    def targeted(self) -> Self:
        return replace(self, target="sample")

    def untargeted(self) -> Self:
        return replace(self, target="estimate")

    def targets(self, p: Values, observed: Array, sample: Sample) -> dict[str, Array]:
        z = sample.fitted(observed)
        if sample.gaps is not None:
            return {"corr": unit_diagonal(news.completed_products(p, z, sample))}
        total = z.sum(axis=-1)
        return {"corr": unit_diagonal(p.xp.gram(z) - outer(total) / z.shape[-1])}

    def begin(self, p: Values) -> State:
        return (p["corr"],)


@dataclass(frozen=True)
class CCC(LongRunCorrelation, Staged):
    """Constant conditional correlation keeps the correlation matrix the same on every date.

    The correlation matrix of the standardised residuals z is::

        R_t = corr

    Parameters
    ----------
    target : {"auto", "estimate", "sample"}, default "auto"
        How `corr` is found. ``"estimate"`` makes it a parameter, and ``"sample"`` sets it to the
        sample correlation of z. ``"auto"`` estimates it for up to 10 series, and uses the sample
        correlation for more. Keyword only.

    Notes
    -----
    The default prior of `corr`, if it is estimated, is LKJ(1).

    References
    ----------
    Bollerslev, T. (1990). Modelling the coherence in short-run nominal exchange rates: a
    multivariate generalized ARCH model. Review of Economics and Statistics 72, 498–505.

    Lewandowski, D., Kurowicka, D. and Joe, H. (2009). Generating random correlation matrices based
    on vines and extended onion method. Journal of Multivariate Analysis 100, 1989–2001.

    Examples
    --------
    >>> bm.Model(correlation=bm.CCC())
    Model(variance=GJR(), correlation=CCC(), errors=SkewT(), mean=Constant())
    """

    constant: ClassVar[bool] = True

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        return pack(state[0], sample.n)[:, None] * p.xp.ones_like(observed[0])

    def whiten(self, p: Values, path: Array, z: Array, sample: Sample) -> tuple[Array, Array]:
        # Whitening the identity gives L⁻¹, which then serves every date.
        repeated = pack(p["corr"], sample.n)[:, None] * np.ones(sample.n)
        inverse, log_root = cholesky.whiten(repeated, np.eye(sample.n))
        return moments.mix(inverse, z), log_root[0]

    def equations(self) -> list[str]:
        return ["R_t = corr"]


#: For a part that no fixed values reduce to a constant matrix with CCC's prior.
CHANGES = Hypothesis("changing correlation", {}, asymmetry=False, correlation=CCC())
