"""Asymmetric and generalised DCC (Cappiello, Engle and Sheppard, 2006; Billio and others, 2006)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.parts.arrays import (
    Array,
    Values,
    count,
    matvec,
    outer,
    solve,
    spectral_radius,
)
from bayes_mgarch.parts.base import Sample, Summaries
from bayes_mgarch.parts.correlation import matrix, news
from bayes_mgarch.parts.correlation.ccc import CHANGES, LongRunCorrelation
from bayes_mgarch.parts.correlation.dcc import DCC_A, DCC_B, DCC_MEMORY, DYNAMICS
from bayes_mgarch.parts.correlation.weighted import Weighted
from bayes_mgarch.parts.parameters import MATRIX, Derived, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import Staged
from bayes_mgarch.parts.variance import spillovers

BLOCK = "block"
#: The name of δ, where it has been computed beforehand.
DELTA = "dcc_delta"
_G = Parameter("dcc_g", (), Prior("Exponential", lam=30.0), 0.002, lower=0.0, size=0.02)
_LOAD = Parameter(
    "dcc_load", (), Prior("Beta", alpha=1, beta=40), 0.004, lower=0.0, upper=1.0, auxiliary=True
)
_ASYMMETRY = Hypothesis("asymmetric correlation", {"dcc_g": 0.0})


def _largest_ratio(p: Values, a: Array, b: Array, n: int) -> Array:
    """Give the largest eigenvalue of b⁻¹ a, for positive definite b."""
    root = p.xp.square_root(b)[0]
    shifted = solve(root, solve(root, a, n).swapaxes(-1, -2), n) + np.eye(n)
    return p.xp.square_root(shifted)[1].max(axis=-1) - 1


def _delta(p: Values, n: int) -> Array:
    """Give δ, the largest eigenvalue of corr⁻¹ dcc_nbar, which weights dcc_g in the persistence."""
    return p[DELTA] if DELTA in p else _largest_ratio(p, p["dcc_nbar"], p["corr"], n)


@dataclass(frozen=True)
class _WithFalls(Weighted):
    """The base of `ADCC` and `GDCC`, which may have a term for joint falls."""

    def _nbar(self, layout: Layout) -> Derived:
        return Derived("dcc_nbar", MATRIX, None, shown=np.zeros((layout.n, layout.n), dtype=bool))

    def _g(self, p: Values, n: int) -> dict[str, Array]:
        """Derive dcc_g from what is sampled, given the targets."""
        raise NotImplementedError

    def targets(self, p: Values, observed: Array, sample: Sample) -> dict[str, Array]:
        found = super().targets(p, observed, sample)
        found["dcc_nbar"] = news.mean_falls(p, observed, sample)
        return found | self._g(Values(p.xp, found | p), sample.n)

    def expected_targets(self, p: Values) -> dict[str, np.ndarray]:
        return {"dcc_nbar": news.expected_falls(p["corr"])}


@dataclass(frozen=True)
class ADCC(_WithFalls, Staged):
    """Asymmetric DCC lets joint negative shocks have an extra effect on the correlations.

    With z the vector of standardised residuals and n = min(z, 0), the recursion is::

        Q_t = (1 - dcc_a - dcc_b) corr + dcc_a z_{t-1} z_{t-1}'
              + dcc_g (n_{t-1} n_{t-1}' - dcc_nbar) + dcc_b Q_{t-1}

    `dcc_nbar` is the sample mean of n n'. R_t is Q_t rescaled to a unit diagonal.

    Parameters
    ----------
    target : {"auto", "estimate", "sample"}, default "auto"
        How `corr` is found. ``"estimate"`` makes it a parameter, and ``"sample"`` sets it to the
        sample correlation of z. ``"auto"`` estimates it for up to 10 series, and uses the sample
        correlation for more. Keyword only.

    Notes
    -----
    With δ the largest eigenvalue of corr⁻¹ dcc_nbar, the default priors keep dcc_a + dcc_b + δ
    dcc_g < 1 in every draw:

    - `corr` is LKJ(1), if it is estimated.
    - `dcc_a` is Beta(1.5, 25).
    - ``dcc_load`` = δ dcc_g / (1 - dcc_a) is Beta(1, 40).
    - ``dcc_memory`` = dcc_b / (1 - dcc_a - δ dcc_g) is LogitNormal(3, 1.25).

    Unless `dcc_nbar` is given, `Model.simulate` uses the value that it has for normal shocks.

    References
    ----------
    Cappiello, L., Engle, R. F. and Sheppard, K. (2006). Asymmetric dynamics in the correlations of
    global equity and bond returns. Journal of Financial Econometrics 4, 537–572.

    Examples
    --------
    >>> bm.Model(correlation=bm.ADCC())
    Model(variance=GJR(), correlation=ADCC(), errors=SkewT(), mean=Constant())
    """

    def parameters(self, layout: Layout) -> list[Entry]:
        b = Derived("dcc_b", (), lambda p: (1 - p["dcc_a"]) * (1 - p["dcc_load"]) * p["dcc_memory"])
        own = DCC_A, _LOAD, DCC_MEMORY, b, Derived("dcc_g", (), None), self._nbar(layout)
        return [*super().parameters(layout), *own]

    def textbook(self, layout: Layout) -> list[Entry]:
        return [*super().parameters(layout), DCC_A, DCC_B, _G, self._nbar(layout)]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if name in ("dcc_g", "dcc_b") and value == 0:
            return {"dcc_load" if name == "dcc_g" else "dcc_memory": value}
        return super().translate_pin(name, value, layout)

    def _weights(self, p: Values) -> list[Array]:
        return [p[name][..., None, None] for name in ("dcc_a", "dcc_b", "dcc_g")]

    def _g(self, p: Values, n: int) -> dict[str, Array]:
        if "dcc_load" not in p:
            return {}
        return {"dcc_g": (1 - p["dcc_a"]) * p["dcc_load"] / _delta(p, n)}

    def summaries(self, p: Values) -> Summaries:
        return {"dcc_persistence": ((), p["dcc_a"] + p["dcc_b"] + _delta(p, count(p)) * p["dcc_g"])}

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [_ASYMMETRY, replace(DYNAMICS, pins={"dcc_a": 0.0, "dcc_g": 0.0})]

    def equations(self) -> list[str]:
        return ["Q_t = (1 - dcc_a - dcc_b) corr + dcc_a z z' + dcc_g (n n' - dcc_nbar) + dcc_b Q"]


@dataclass(frozen=True)
class GDCC(_WithFalls):
    """Generalised DCC gives each series, or each block of series, its own coefficients.

    With z the vector of standardised residuals, n = min(z, 0) and ⊙ the product entry by entry::

        Q_t = corr + A ⊙ (z_{t-1} z_{t-1}' - corr) + G ⊙ (n_{t-1} n_{t-1}' - dcc_nbar)
              + B ⊙ (Q_{t-1} - corr)

    `dcc_nbar` is the sample mean of n n', and R_t is Q_t rescaled to a unit diagonal. Entry [i, j]
    of A is √(dcc_a_i dcc_a_j), and B and G follow from `dcc_b` and `dcc_g` in the same way. Equal
    coefficients therefore give `DCC` or `ADCC`. The coefficients are the squares of the diagonal
    entries in Cappiello, Engle and Sheppard (2006).

    Parameters
    ----------
    blocks : list of lists, optional
        Groups of series that share their coefficients, such as ``[["A", "B"], ["C"]]``, which gives
        flexible DCC. By default each series is its own block.
    asymmetric : bool, default False
        Whether the model has G, the extra effect of joint negative shocks, which gives AG-DCC.
    target : {"auto", "estimate", "sample"}, default "auto"
        How `corr` is found. ``"auto"`` and ``"estimate"`` both estimate it, for any number of
        series. ``"sample"`` sets it to the sample correlation of z. The priors then allow a Q_t
        that is not positive definite, which has likelihood zero. Keyword only.

    Notes
    -----
    Q_t is sure to stay positive definite only if its intercept is. The prior is therefore placed on
    the intercept, and `corr` is derived from it. The default priors are:

    - ``corr_intercept``, the correlation matrix of the intercept, is LKJ(1).
    - `dcc_a` is Beta(1.5, 25).
    - ``dcc_memory`` = dcc_b / (1 - dcc_a) is LogitNormal(3, 1.25).
    - ``dcc_load`` is exponential with mean 0.02. `dcc_g` is this value, shrunk so that the
      intercept stays positive definite.

    With ``target="sample"`` the priors are on the square roots of the coefficients instead:
    HalfNormal(0.25) for `dcc_a` and `dcc_g`, and Beta(10, 1) for `dcc_b`, truncated so that dcc_a +
    dcc_b ≤ 1.

    References
    ----------
    Billio, M., Caporin, M. and Gobbo, M. (2006). Flexible dynamic conditional correlation
    multivariate GARCH models for asset allocation. Applied Financial Economics Letters 2, 123–130.

    Cappiello, L., Engle, R. F. and Sheppard, K. (2006). Asymmetric dynamics in the correlations of
    global equity and bond returns. Journal of Financial Econometrics 4, 537–572.

    Examples
    --------
    >>> bm.GDCC(blocks=[["A", "B"], ["C"]])
    GDCC(target='auto', blocks=(('A', 'B'), ('C',)), asymmetric=False)
    """

    blocks: Any = None
    asymmetric: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.blocks is not None:
            object.__setattr__(self, "blocks", spillovers.checked_blocks(self.blocks))

    def among(self, series: Sequence[Hashable]) -> Self:
        names = set(map(str, series))
        blocks = ([x for x in block if str(x) in names] for block in self.blocks or ())
        return replace(self, blocks=list(filter(None, blocks)) or None)

    def check_data(self, returns: Returns) -> None:
        if self.blocks is not None:
            spillovers.check_blocks(self.blocks, returns.frame.columns)

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        names = (
            [" + ".join(map(str, block)) for block in self.blocks] if self.blocks else layout.series
        )
        return super().coords(layout) | {BLOCK: list(names)}

    def fixtures(self, layout: Layout) -> dict[str, Array]:
        if self.blocks is None:
            return {"membership": np.eye(layout.n)}
        return {"membership": np.eye(len(self.blocks))[spillovers.block_of(self.blocks, layout)]}

    def parameters(self, layout: Layout) -> list[Entry]:
        if self.target == "sample":
            return self.textbook(layout)

        def corr(p: Values) -> Array:
            a, b = (self._pairs(p, p[name]) for name in ("dcc_a", "dcc_b"))
            return self._pairs(p, 1 - p["dcc_a"] - p["dcc_b"]) * p["corr_intercept"] / (1 - a - b)

        vine, intercept = matrix.entries("corr_intercept", layout)
        load = replace(_G, name="dcc_load", prior=Prior("Exponential", lam=50.0), auxiliary=True)
        own: list[Entry] = [
            vine,
            replace(intercept, hidden=True),
            *(replace(entry, dims=(BLOCK,)) for entry in (DCC_A, DCC_MEMORY)),
            Derived("dcc_b", (BLOCK,), lambda p: (1 - p["dcc_a"]) * p["dcc_memory"]),
            Derived("corr", MATRIX, corr, shown=matrix.above_diagonal(layout.n)),
        ]
        falls: list[Entry] = [
            replace(load, dims=(BLOCK,)),
            Derived("dcc_g", (BLOCK,), None),
            self._nbar(layout),
        ]
        return own + falls if self.asymmetric else own

    def textbook(self, layout: Layout) -> list[Entry]:
        corr = LongRunCorrelation(target="sample" if self.target == "sample" else "estimate")
        # The likelihood has an infinite slope at a coefficient of zero, but is smooth in the square
        # roots of the coefficients. The square roots are therefore the parameters.
        options: dict[str, Any] = {"lower": 0.0, "size": 0.1, "auxiliary": True}
        small = Prior("HalfNormal", sigma=0.25)
        large = Prior("Beta", alpha=10, beta=1)
        own: list[Entry] = [
            Parameter("dcc_a_root", (BLOCK,), small, (0.14, 0.07, 0.2), upper=1.0, **options),
            Parameter(
                "dcc_b_root",
                (BLOCK,),
                large,
                (0.97, 0.995, 0.8),
                upper=lambda p: p.xp.sqrt(1 - p["dcc_a_root"] ** 2),
                **options,
            ),
        ]
        if self.asymmetric:
            own.append(Parameter("dcc_g_root", (BLOCK,), small, 0.04, **options))
        own += [_square_of(root.name) for root in own]
        if self.asymmetric:
            own.append(self._nbar(layout))
        return [*corr.parameters(layout), *own]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if name in ("dcc_a", "dcc_b", "dcc_g"):
            if (value < 0).any():
                raise ModelError(f"{name} must not be negative.")
            zero = name == "dcc_g" and not np.nansum(value)
            return {f"{name}_root": np.sqrt(value), **({"dcc_load": value} if zero else {})}
        return super().translate_pin(name, value, layout)

    def _pairs(self, p: Values, values: Array) -> Array:
        return outer(matvec(p["membership"], p.xp.sqrt(values)))

    def _weights(self, p: Values) -> list[Array]:
        names = ("dcc_a", "dcc_b", "dcc_g") if self.asymmetric else ("dcc_a", "dcc_b")
        roots = (p[f"{x}_root"] if f"{x}_root" in p else p.xp.sqrt(p[x]) for x in names)
        return [outer(matvec(p["membership"], root)) for root in roots]

    def _g(self, p: Values, n: int) -> dict[str, Array]:
        if "dcc_load" not in p:
            return {}
        falls = self._pairs(p, p["dcc_load"]) * p["dcc_nbar"]
        load = _largest_ratio(p, falls, self._room(p), n)
        return {"dcc_g": p["dcc_load"] / spillovers.squeeze(load[..., None])[..., None]}

    def _room(self, p: Values) -> Array:
        """Give the intercept of Q before the asymmetric term G ⊙ dcc_nbar is subtracted."""
        return (1 - self._pairs(p, p["dcc_a"]) - self._pairs(p, p["dcc_b"])) * p["corr"]

    def summaries(self, p: Values) -> Summaries:
        symmetric = p["dcc_a"] + p["dcc_b"]
        if not self.asymmetric:
            return {"dcc_persistence": ((BLOCK,), symmetric)}
        # The weight of dcc_g is the one at which the largest persistence reaches 1 just as the
        # intercept ceases to be positive definite. With equal coefficients it is ADCC's δ.
        with np.errstate(all="ignore"):
            ratios = np.linalg.pinv(self._room(p)) @ (self._pairs(p, p["dcc_g"]) * p["dcc_nbar"])
            weight = spectral_radius(ratios) / (p["dcc_g"] / (1 - symmetric)).max(axis=-1)
        weight = np.where(np.isfinite(weight), weight, _delta(p, count(p)))
        return {"dcc_persistence": ((BLOCK,), symmetric + weight[..., None] * p["dcc_g"])}

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        changes = replace(CHANGES, name=DYNAMICS.name)
        return [_ASYMMETRY, changes] if self.asymmetric else [changes]

    def equations(self) -> list[str]:
        falls = " + G ⊙ (n n' - dcc_nbar)" if self.asymmetric else ""
        return [
            f"Q_t = corr + A ⊙ (z z' - corr){falls} + B ⊙ (Q - corr)",
            "A_ij = √(dcc_a_i dcc_a_j), and likewise the others",
        ]


def _square_of(root: str) -> Derived:
    return Derived(root.removesuffix("_root"), (BLOCK,), lambda p: p[root] ** 2)
