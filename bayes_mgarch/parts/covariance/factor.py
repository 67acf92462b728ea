"""Factor GARCH (Engle, Ng and Rothschild, 1990; Lin, 1992)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, check_count
from bayes_mgarch.parts.arrays import Array, Values, count, matmul, ratios, solve
from bayes_mgarch.parts.base import Limits, Summaries
from bayes_mgarch.parts.covariance import linear
from bayes_mgarch.parts.covariance.quadratic import Coupled
from bayes_mgarch.parts.parameters import SERIES, Derived, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.variance.power import ALPHA, BETA, NEWS_SHARE, PERSISTENCE

FACTOR = "factor"
_BY_FACTOR = (SERIES, FACTOR)


@dataclass(frozen=True)
class FactorGARCH(Coupled):
    """In factor GARCH, the variances of a few portfolios move the whole covariance matrix.

    Factor k is the portfolio d_k' e, and the series load on it by c_k::

        H_t = R R' + Σ_k c_k c_k' (alpha_k (d_k' e_{t-1})² + beta_k d_k' H_{t-1} d_k)

    R is the lower triangular `factor_root`. With D the `factor_weights` and L the
    `factor_exposure`, the loadings are C = L (D' L)⁻¹, so that D' C = I. Each factor is then a
    GARCH with the coefficients `factor_alpha` and `factor_beta`. Pass this part as ``variance``,
    with no ``correlation``.

    Parameters
    ----------
    factors : int, default 1
        The number of factors, at most that of the series.

    Notes
    -----
    The scale of a factor has no effect. So factor k holds one unit of series k, and the first rows
    of L are the identity. The summary also gives C as ``factor_loading``. Dividing each d_k by its
    sum, and multiplying c_k by it, gives the weights that add up to 1, as in the papers.

    For series of scale 1, the free entries of D and L are Normal(1, 1) with one factor, and
    Normal(0, 1) with several. Each factor has the ``factor_persistence`` and ``factor_news_share``
    of `GARCH`, and R has the prior of `BEKK`'s intercept. Every draw is stationary.

    References
    ----------
    Engle, R. F., Ng, V. K. and Rothschild, M. (1990). Asset pricing with a factor-ARCH covariance
    structure. Journal of Econometrics 45, 213–237.

    Examples
    --------
    >>> bm.Model(variance=bm.FactorGARCH(factors=2))
    Model(variance=FactorGARCH(factors=2), errors=SkewT(), mean=Constant())
    """

    factors: int = 1

    root: ClassVar[str] = "factor_root"

    def __post_init__(self) -> None:
        check_count("factors", self.factors)
        object.__setattr__(self, "factors", int(self.factors))

    def check_data(self, returns: Returns) -> None:
        super().check_data(returns)
        n = returns.frame.shape[1]
        if self.factors > n:
            raise ModelError(f"{n} series have no more than {n} factors.")

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return {**super().coords(layout), FACTOR: list(range(1, self.factors + 1))}

    def _portfolios(self, layout: Layout) -> list[Entry]:
        own = np.eye(layout.n, self.factors)
        centre = float(self.factors == 1)

        def entry(name: str, power: int, held: np.ndarray) -> Parameter:
            def units(p: Values) -> Array:
                return ratios(p["scale"])[..., : self.factors] ** power

            return Parameter(
                name,
                _BY_FACTOR,
                lambda p: Prior("Normal", mu=centre * units(p), sigma=units(p)),
                tuple(lambda p, x=x: x * centre * units(p) for x in (1.0, 0.3, 2.0)),
                size=lambda p: 0.3 * units(p),
                structure=np.where(held, own, np.nan),
            )

        first_rows = np.arange(layout.n)[:, None] < self.factors
        return [entry("factor_weights", -1, own == 1), entry("factor_exposure", 1, first_rows)]

    def parameters(self, layout: Layout) -> list[Entry]:
        shares = (
            replace(entry, name=f"factor_{entry.name}", dims=(FACTOR,))
            for entry in (PERSISTENCE, NEWS_SHARE)
        )

        def alpha(p: Values) -> Array:
            return p["factor_persistence"] * p["factor_news_share"]

        return [
            *self._root_entries(layout),
            *self._portfolios(layout),
            *shares,
            Derived("factor_alpha", (FACTOR,), alpha),
            Derived("factor_beta", (FACTOR,), lambda p: p["factor_persistence"] - alpha(p)),
        ]

    def textbook(self, layout: Layout) -> list[Entry]:
        own = (replace(x, name=f"factor_{x.name}", dims=(FACTOR,)) for x in (ALPHA, BETA))
        return [linear.triangular_root(self.root, layout), *self._portfolios(layout), *own]

    def _loadings(self, p: Values) -> Array:
        """Give C', as factors by series."""
        own = p["scale"][..., : self.factors]
        exposure = p["factor_exposure"].swapaxes(-1, -2) * own[..., None]
        products = matmul(exposure, p["factor_weights"]) / own[..., None, :]
        # These are free of units. Their normal equations are definite, and so need no pivoting.
        turned = products.swapaxes(-1, -2)
        found = solve(matmul(turned, products), matmul(turned, exposure), self.factors)
        return found / own[..., None]

    def _maps(self, p: Values) -> linear.Maps:
        weights = p["factor_weights"].swapaxes(-1, -2)
        own = linear.packed_map(weights[..., None] * self._loadings(p)[..., None, :], count(p))
        names = {"a": "factor_alpha", "b": "factor_beta"}
        return {x: (p[name][..., None, None] * own).sum(axis=-3) for x, name in names.items()}

    def limits(self, p: Values) -> Limits:
        return super().limits(p) | dict.fromkeys(("factor_alpha", "factor_beta"), (0.0, np.inf))

    def summaries(self, p: Values) -> Summaries:
        loadings = self._loadings(p).swapaxes(-1, -2)
        return {"factor_loading": (_BY_FACTOR, loadings), **super().summaries(p)}

    def equations(self) -> list[str]:
        return [
            "H_t = factor_root factor_root' + Σ c c' (factor_alpha (d' e)² + factor_beta d' H d)",
            "d and c are the columns of D = factor_weights and of L (D' L)⁻¹, L = factor_exposure",
        ]
