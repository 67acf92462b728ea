"""The DAMGARCH part."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, check_choice, check_count
from bayes_mgarch.parts import lags
from bayes_mgarch.parts.arrays import (
    Array,
    Context,
    Values,
    count,
    matmul,
    matvec,
    spectral_radius,
)
from bayes_mgarch.parts.base import (
    Correlation,
    Effort,
    Errors,
    Inputs,
    Limits,
    Mean,
    Sample,
    State,
    Summaries,
    Variance,
)
from bayes_mgarch.parts.parameters import EACH, MATRIX, Entry, Hypothesis, Layout
from bayes_mgarch.parts.protocols import Calibrated, Components, Spillovers
from bayes_mgarch.parts.variance import spillovers
from bayes_mgarch.parts.variance.damgarch import regions
from bayes_mgarch.parts.variance.damgarch.parameters import REGION, System
from bayes_mgarch.parts.variance.lagged import half_life

_NOT_NESTED = (
    "Under common_psi the outer regions keep their slope psi G when their alpha is zero, so the "
    "model without them is not nested. Sample DAMGARCH(thresholds=[0.5], common_psi=True) too, and "
    'pass both fits to compare(..., method="evidence").'
)


@dataclass(frozen=True)
class DAMGARCH(Variance, Calibrated, Components, Spillovers):
    """Dynamic asymmetric multivariate GARCH lets the effect of a shock depend on past shocks.

    The shocks are divided into regions. Region j has an indicator I_j, an offset d_j, and a slope
    C_j that depends on the regions in which earlier shocks fell::

        C_{j,t} = alpha_j + psi_j G_{t-1}
        G_t = Σ_j C_{j,t} I_{j,t}
        h_{t+1} = omega + beta h_t + Σ_j C_{j,t} I_{j,t} (e_t - d_j)²

    A vector q of quantiles of the uncorrelated shocks gives the thresholds √h ⊙ Γ q, where Γ is the
    symmetric square root of the long-run correlation matrix. For one series the model is DAGARCH.

    Parameters
    ----------
    thresholds : sequence of float, default (0.1, 0.5, 0.9)
        The probabilities at which the regions are divided, in increasing order.
    regions : str, default "marginal"
        How the shocks are divided. The first two choices apply to each series alone, and the others
        to all series jointly.

        - ``"marginal"``: the shock is below each lower threshold, negative, positive, or above each
          upper threshold. These regions overlap, and their offsets keep the news impact continuous.
          The thresholds must include 0.5.
        - ``"bins"``: the shock lies between two neighbouring thresholds.
        - ``"orthants"``: each combination of signs is a region.
        - ``"all-negative"``: the shocks are all negative, or they are not.
        - ``"extremes"``: the shocks are all below the first threshold, all above the last, or
          neither.
        - ``"elliptical"``: the shocks are inside or outside the ellipse that holds the probability
          of the last threshold.
    structure : {"full", "diagonal"} or list of lists, default "full"
        Which series affect each other: all, none, or those in the same block, such as
        ``[["A", "B"], ["C"]]``.
    common_psi : bool, default False
        Whether all regions share one `psi`.
    p : int, default 1
        The number of lags of the news. G follows the coefficients of the first lag. Keyword only.
    q : int, default 1
        The number of lags of the variance, at least 1. Keyword only.
    quantiles : {"normal", "empirical"}, default "normal"
        Whether the thresholds are quantiles of the normal distribution or of the uncorrelated
        shocks. Empirical quantiles are found by iterating with QML. Keyword only.
    targeting : bool, default False
        Whether `omega` is set so that the long-run variances equal the sample variances. Keyword
        only.
    cuts : array_like, optional
        The quantiles as numbers, thresholds by series. A fit with empirical quantiles stores them
        here. Keyword only.

    Notes
    -----
    The prior imposes the paper's condition of stationarity, which is exact only at ``psi = 0``. In
    units of each series' scale, the default priors for one lag are:

    - ``alpha_raw`` is exponential. Its mean is 0.06 on the diagonal, and 0.015 in total over the
      rest of a row.
    - ``psi_raw`` is exponential, with the means 0.25 and 0.05 in the same places.
    - ``beta_weight``, the spillovers relative to a series' own `beta`, is exponential with a total
      mean of 0.02 in each row.
    - ``level``, the long-run variance divided by the squared scale, is LogNormal(0, 0.7).
    - ``memory`` is Beta(5, 1). Of the part of the level that the news does not explain, it is the
      share that is due to `beta`.

    References
    ----------
    Caporin, M. and McAleer, M. (2009). Thresholds, news impact surfaces and dynamic asymmetric
    multivariate GARCH. Working paper, version of March 2009.

    Examples
    --------
    >>> bm.Model(variance=bm.DAMGARCH(structure="diagonal"))
    Model(variance=DAMGARCH(structure='diagonal'), errors=SkewT(), mean=Constant())
    """

    thresholds: tuple[float, ...] = (0.1, 0.5, 0.9)
    regions: str = "marginal"
    structure: Any = "full"
    common_psi: bool = False
    _: KW_ONLY
    p: int = 1
    q: int = 1
    quantiles: str = "normal"
    targeting: bool = False
    cuts: Any = None

    separable: ClassVar[bool] = False
    needs_correlation: ClassVar[bool] = True
    surely_stationary: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_choice("regions", self.regions, regions.KINDS)
        check_choice("quantiles", self.quantiles, ("normal", "empirical"))
        check_count("p", self.p)
        check_count("q", self.q)
        levels = np.atleast_1d(self.thresholds)
        if levels.dtype.kind != "f" or not len(levels) or not (np.diff([0, *levels, 1]) > 0).all():
            raise ModelError(f"thresholds must be rising probabilities, not {self.thresholds!r}.")
        if self.regions == "marginal" and 0.5 not in levels:
            raise ModelError(
                'Marginal regions need the threshold 0.5. Add it, or use regions="bins".'
            )
        if self.regions == "extremes" and len(levels) < 2:
            raise ModelError("Extreme regions need a lower and an upper threshold.")
        object.__setattr__(self, "thresholds", tuple(levels.tolist()))
        if isinstance(self.structure, str):
            check_choice("structure", self.structure, ("full", "diagonal"))
        else:
            object.__setattr__(self, "structure", spillovers.checked_blocks(self.structure))
        if self.cuts is not None:
            object.__setattr__(self, "cuts", tuple(map(tuple, np.atleast_2d(self.cuts).tolist())))

    def check_parts(self, mean: Mean, correlation: Correlation | None, errors: Errors) -> None:
        if getattr(correlation, "target", None) == "sample":
            raise ModelError(
                "DAMGARCH's thresholds depend on corr, so corr cannot be a statistic of its "
                'residuals. Leave out target="sample".'
            )

    def check_data(self, returns: Returns) -> None:
        if not isinstance(self.structure, str):
            spillovers.check_blocks(self.structure, returns.frame.columns)
        shape = (len(self.thresholds), returns.frame.shape[1])
        if self.cuts is not None and np.shape(self.cuts) != shape:
            raise ModelError(f"cuts must be thresholds by series, of shape {shape}.")

    def _regions(self, n: int) -> Any:
        return regions.Regions(self.regions, self.thresholds, n)

    def _system(self, layout: Layout) -> System:
        blocks = {"full": np.zeros(layout.n), "diagonal": np.arange(layout.n)}.get(self.structure)
        blocks = spillovers.block_of(self.structure, layout) if blocks is None else blocks
        size = len(self._regions(layout.n).names())
        return System(
            blocks[:, None] == blocks, size, self.p, self.q, self.common_psi, self.targeting
        )

    def _plain(self, p: Values) -> System:
        """Give the system with every series linked.

        It suits formulas on coefficients that already hold zeros where series are not linked.
        """
        n = count(p)
        size = len(self._regions(n).names())
        return System(np.ones((n, n), bool), size, self.p, self.q, self.common_psi, self.targeting)

    def parameters(self, layout: Layout) -> list[Entry]:
        return self._system(layout).stationary()

    def textbook(self, layout: Layout) -> list[Entry]:
        return self._system(layout).textbook()

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return {REGION: self._regions(layout.n).names(), **lags.lag_coords(max(self.p, self.q))}

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        own = np.diagonal(value if self.q == 1 else value[..., 0]) if name == "beta" else np.nan
        raw = {"alpha": "alpha_raw", "psi": "psi_raw", "beta": "beta_weight"}.get(name)
        return (
            {raw: value} if raw and not np.nansum(np.abs(value)) and np.isnan(own).all() else None
        )

    def effort(self, layout: Layout) -> Effort:
        return Effort(tune=500, softness=0.1)

    def statistics(self, returns: np.ndarray) -> Context:
        return {"sample variance": returns.var(axis=1)}

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        n = count(p)
        normal = np.outer(special.ndtri(self.thresholds), np.ones(n))
        quantiles = normal if self.cuts is None else np.array(self.cuts) * (normal != 0)
        corr = p["long_run_corr"] if n > 1 else p.xp.asarray(np.ones((1, 1)))
        found = self._regions(n).geometry(p, corr, quantiles)
        chances, sizes = self._regions(n).moments(Values(p.xp, {**p, **found}), errors)
        return {**found, "region_chances": chances, "region_sizes": sizes}

    @property
    def calibrates(self) -> bool:
        return self.quantiles == "empirical"

    def recalibrated(self, p: Values, z: np.ndarray) -> Self:
        cuts = np.quantile(np.linalg.solve(p["root"], z), self.thresholds, axis=1)
        cuts[np.equal(self.thresholds, 0.5)] = 0.0
        settled = self.cuts is not None and np.abs(cuts - self.cuts).max() < 0.005
        return self if settled else replace(self, cuts=cuts)

    def _past(self, p: Values, news: Array, h: Array) -> State:
        terms = [matvec(alpha, news).sum(axis=-2) for alpha in lags.by_lag(p["alpha"], self.p)]
        echoes = [matvec(beta, h) for beta in lags.by_lag(p["beta"], self.q)]
        pending = lags.steady(max(self.p, self.q), [p["omega"]], terms, echoes)
        return (*pending, p.xp.zeros_like(h[..., None] * h[..., None, :]))

    def begin(self, p: Values) -> State:
        h = p["first_variance"]
        return (h, *self._past(p, p["region_sizes"] * h[..., None, :], h)[1:])

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        xp = p.xp
        h = self.sample_variance(p, e)
        z = [e[i] / xp.sqrt(h[i]) for i in range(sample.n)]
        negative = regions.exactly if self.regions == "marginal" else regions.smoothly(p)
        rows = self._regions(sample.n).split(p, z, negative, along=True)
        means = [[(x * y * y).mean() for x, y in zip(*row, strict=True)] for row in rows]
        return self._past(p, xp.stack([xp.stack(row) for row in means]) * h, h)

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        xp = p.xp
        n = count(p)
        standard = observed / p.xp.sqrt(current)
        z = [standard[..., i] for i in range(n)]

        def stacked(negative: Any, k: int) -> Array:
            rows = self._regions(n).split(p, z, negative)
            return xp.stack([xp.stack(row[k], axis=-1) for row in rows], axis=-2)

        marks = stacked(regions.smoothly(p), 0)
        # With offsets the news has no jump, and needs no smoothing.
        counted = stacked(regions.exactly, 0) if self.regions == "marginal" else marks
        news = counted * stacked(regions.exactly, 1) ** 2 * current[..., None, :]
        product = (lambda a, b: a * b) if self.structure == "diagonal" else matmul
        pairs = zip(lags.by_lag(p["alpha"], self.p), self._plain(p).psi(p["psi"]), strict=True)
        slopes = [alpha + product(psi, state[-1][..., None, :, :]) for alpha, psi in pairs]
        terms = [matvec(slope, news).sum(axis=-2) for slope in slopes]
        echoes = [matvec(beta, current) for beta in lags.by_lag(p["beta"], self.q)]
        pending = lags.advance(state[:-1], [p["omega"]], terms, echoes)
        return (*pending, (slopes[0] * marks[..., None, :]).sum(axis=-3))

    def components(self, p: Values, state: State, x: Inputs) -> Summaries:
        return {"G": (MATRIX, state[-1])}

    def with_component(self, state: State, name: str, value: Any) -> State:
        if name != "G" or np.shape(value) not in ((), state[-1].shape[-2:]):
            raise ModelError(
                f"DAMGARCH can be given G, as a number or with shape {state[-1].shape[-2:]}."
            )
        return (*state[:-1], np.zeros_like(state[-1]) + value)

    def _by_formula(self, p: Values) -> tuple[np.ndarray, np.ndarray]:
        """Give the paper's spectral radius, and its long-run variances where that is below 1."""
        with np.errstate(all="ignore"):
            news = self._plain(p).news_matrix(p, p["alpha"], p["psi"])
        total = news + sum(lags.by_lag(p["beta"], self.q))
        radius = np.where((news >= -1e-12).all(axis=(-2, -1)), spectral_radius(total), np.inf)
        stable = (radius < 1)[..., None, None]
        level = np.linalg.solve(
            np.eye(count(p)) - np.where(stable, total, 0), p["omega"][..., None]
        )
        return radius, np.where(stable, level, np.inf)[..., 0]

    def typical_variance(self, p: Values) -> Array:
        level = self._by_formula(p)[1]
        return np.where(np.isfinite(level), level, 100 * p["omega"])

    def largest_root(self, p: Values) -> np.ndarray:
        with np.errstate(all="ignore"):
            news = self._plain(p).news_matrices(p, p["alpha"], p["psi"])
        root = lags.companion_radius(lags.by_distance(news, lags.by_lag(p["beta"], self.q)))
        return np.where(np.isfinite(self._by_formula(p)[0]), root, np.inf)[..., None]

    def approximations(self, correlation: Correlation | None) -> list[str]:
        found = ["The formula of DAMGARCH treats G and h as uncorrelated, which understates them."]
        if self.regions not in regions.MARGINAL:
            found.append("For joint regions it also takes the shocks to be normal.")
        return found

    def limits(self, p: Values) -> Limits:
        return dict.fromkeys(("omega", "persistence"), (0.0, np.inf))

    def summaries(self, p: Values) -> Summaries:
        radius, level = self._by_formula(p)
        return {
            "persistence": ((), radius),
            "half_life": ((), half_life(self.largest_root(p)[..., 0])),
            "formula_volatility": (EACH, np.sqrt(np.abs(level))),
        }

    def spillover_names(self) -> dict[str, bool]:
        return dict.fromkeys(("alpha", "psi", "beta"), False)

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        def shaped(value: np.ndarray, order: int) -> np.ndarray:
            return value[..., None] if order > 1 else value

        found = [Hypothesis("dynamic asymmetry", {"psi": 0.0})]
        names = self._regions(layout.n).names()
        if self.regions == "marginal" and len(names) > 2:
            inner = np.isin(names, ["negative", "positive"])[:, None, None]
            outer_zeros = shaped(np.where(inner, np.nan, np.zeros((layout.n, layout.n))), self.p)
            refusal = _NOT_NESTED if self.common_psi else ""
            fixed = {"alpha": outer_zeros, "psi": outer_zeros}
            found.append(Hypothesis("outer thresholds", fixed, refusal=refusal))
        orders = {"alpha": self.p, "psi": self.p, "beta": self.q}
        cross = {
            name: shaped(spillovers.off_diagonal(layout.n), order) for name, order in orders.items()
        }
        return [*found, Hypothesis("spillovers", cross, asymmetry=False)]

    def equations(self) -> list[str]:
        return [
            "h_t = omega + beta h + Σ_j C_j I_j (e - d_j)²",
            "C_j = alpha_j + psi_j G_{t-2}, and G_{t-1} = Σ_j C_j I_j",
        ]
