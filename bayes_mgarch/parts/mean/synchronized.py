"""The mean of markets that have different hours and holidays."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayes_mgarch.data.timing import TERMS
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.kernels.density import unspan
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.mean.constant import Constant
from bayes_mgarch.parts.parameters import EACH, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import Timed

_PARAMETERS = (
    Parameter(
        "lead", EACH, Prior("Normal", mu=1.0, sigma=0.3), 1.0, lower=0.0, upper=2.0, leans=False
    ),
    Parameter(
        "catch_up", EACH, Prior("Normal", mu=1.0, sigma=0.4), 1.0, lower=0.0, upper=2.0, leans=False
    ),
    Parameter(
        "closed_variance",
        EACH,
        Prior("Gamma", alpha=1.5, beta=4.0),
        0.3,
        lower=0.0,
        size=0.3,
        leans=False,
    ),
)


@dataclass(frozen=True)
class Synchronized(Constant, Timed):
    """Each market reacts, when it opens, to what happened elsewhere while it was closed.

    If the return of a series spans k of the table's dates, it is::

        r_t = mu + lead x_t + catch_up c_t + √(h_t (1 + closed_variance (k - 1))) z_t

    x is the move that follows from the previous date's news in markets that close later, and c is
    the move that follows from the dates on which the series was closed. Both are regressions on the
    other series, whose weights come from the sample. The variance recursion reads √h z.

    A term is on only for the series whose returns show a need for it, and the fit's notes name
    those. So for one series, or complete series of one market, this mean is `Constant`. It is the
    default for several series with dates.

    Parameters
    ----------
    regressors : str or sequence of str, default ()
        The names of regressors. Each adds `mu_x` times its value on the same date. Keyword only.
    premium : None
        It is not offered here. Keyword only.

    Notes
    -----
    `mu` and `mu_x` have the priors that they have in `Constant`. The others are:

    - `lead` is Normal(1, 0.3), truncated to (0, 2).
    - `catch_up` is Normal(1, 0.4), truncated to (0, 2).
    - `closed_variance` is Gamma(1.5, 4).

    A fixed value of 0 turns a term off, and any other turns it on. In `Model.fix` and
    `Model.simulate`, a term that is not given is off.

    References
    ----------
    Burns, P., Engle, R. F. and Mezrich, J. (1998). Correlations and volatilities of asynchronous
    data. Journal of Derivatives 5(4), 7–18.

    Examples
    --------
    >>> bm.Model(mean=bm.Synchronized())
    Model(variance=GJR(), errors=SkewT(), mean=Synchronized())
    """

    optional: ClassVar[frozenset[str]] = frozenset(TERMS)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.premium is not None:
            raise ModelError("Synchronized takes no premium. Use Constant or ARMA, which do.")

    def parameters(self, layout: Layout) -> list[Entry]:
        own = [
            replace(parameter, structure=np.where(marks, np.nan, 0.0))
            for parameter, marks in zip(_PARAMETERS, layout.terms, strict=False)
            if any(marks)
        ]
        return [*super().parameters(layout), *own]

    def names(self) -> set[str]:
        return super().names() | self.optional

    def reactions(self, p: Values, late: Array, missed: Array) -> list[Array]:
        return [p[name] * x for name, x in {"lead": late, "catch_up": missed}.items() if name in p]

    def span_factor(self, p: Values, closed: Array) -> Array | None:
        if "closed_variance" not in p:
            return None
        return 1 + p["closed_variance"] * p.xp.maximum(closed, 0.0)

    def unspanned(self, p: Values, e: Array, pending: Array) -> tuple[Array, Array]:
        xp = p.xp
        zeros = xp.zeros_like(next(iter(p.values())))
        weights = xp.stack([p.get(name, zeros)[:, 0] for name in TERMS])
        regressors = xp.stack([pending[0], pending[1], xp.maximum(pending[2], 0.0)])
        return unspan(e, weights, regressors)[:2]

    def equations(self) -> list[str]:
        return [
            f"r_t = {self._level_text()} + lead x_t + catch_up c_t + e_t √(1 + closed_variance "
            "(k_t - 1)), with the terms that are on"
        ]
