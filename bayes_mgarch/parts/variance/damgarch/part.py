"""The DAMGARCH part."""

from collections.abc import Hashable, Mapping, Sequence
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
from bayes_mgarch.parts.protocols import Calibrated, Components, RandomCoefficients, Spillovers
from bayes_mgarch.parts.variance import spillovers
from bayes_mgarch.parts.variance.damgarch import comovement, regions
from bayes_mgarch.parts.variance.damgarch.parameters import G_LAG, REGION, System
from bayes_mgarch.parts.variance.lagged import half_life
from bayes_mgarch.parts.variance.vector import subsystems

_NOT_NESTED = (
    "Under common_psi the outer regions keep their slope psi G when their alpha is zero, so the "
    "model without them is not nested. Sample DAMGARCH(thresholds=[0.5], common_psi=True) too, and "
    'pass both fits to compare(..., method="evidence").'
)


def _has_mean(news: list[np.ndarray]) -> np.ndarray:
    """Say for each draw whether G has a mean. Without one, the formula gives negative news."""
    return (np.sum(news, axis=0) >= -1e-12).all(axis=(-2, -1))


@dataclass(frozen=True)
class DAMGARCH(Variance, Calibrated, Components, Spillovers, RandomCoefficients):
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
    regions : str or mapping, default "marginal"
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
        - A mapping defines joint regions of your own, by name. Each is a box of the standardised
          shocks, with a pair (lower, upper) for each series in order, or a list of such boxes. None
          leaves a side open, as in ``{"crash": [(None, -1.5), (None, -1.5)]}``. The shocks in no
          box form the region ``"other"``.
    structure : {"full", "diagonal"} or list of lists, default "full"
        Which series affect each other: all, none, or those in the same block, such as
        ``[["A", "B"], ["C"]]``.
    common_psi : bool, default False
        Whether all regions share one `psi`.
    p : int, default 1
        The number of lags of the news. G follows the coefficients of the first lag. Keyword only.
    q : int, default 1
        The number of lags of the variance. With 0 the model is a pure ARCH. Keyword only.
    g_lags : int, default 1
        The number of lags of G in the slopes. With several, `psi` has the first dimension
        ``g_lag``. Keyword only.
    dates : int, default 1
        The number of dates that an indicator looks at. Each region is split by the signs of the
        series' own shocks on the dates before, so each further date doubles the regions. A name
        such as ``"negative after -+"`` gives the latest sign first. Keyword only.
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

    - ``alpha_raw`` is exponential. Its mean is 0.06 on the diagonal, or 0.3 in a pure ARCH, and
      0.015 in total over the rest of a row.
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
    regions: Any = "marginal"
    structure: Any = "full"
    common_psi: bool = False
    _: KW_ONLY
    p: int = 1
    q: int = 1
    quantiles: str = "normal"
    targeting: bool = False
    cuts: Any = None
    g_lags: int = 1
    dates: int = 1

    separable: ClassVar[bool] = False
    needs_correlation: ClassVar[bool] = True
    surely_stationary: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if isinstance(self.regions, Mapping):
            object.__setattr__(self, "regions", regions.checked_boxes(self.regions))
        else:
            check_choice("regions", self.regions, regions.KINDS)
        check_count("g_lags", self.g_lags)
        check_count("dates", self.dates)
        check_choice("quantiles", self.quantiles, ("normal", "empirical"))
        check_count("p", self.p)
        check_count("q", self.q, 0)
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
        n = returns.frame.shape[1]
        if isinstance(self.regions, dict) and len(next(iter(self.regions.values()))[0]) != n:
            raise ModelError(f"Each box of the regions needs bounds for {n} series.")
        shape = (len(self.thresholds), returns.frame.shape[1])
        if self.cuts is not None and np.shape(self.cuts) != shape:
            raise ModelError(f"cuts must be thresholds by series, of shape {shape}.")

    def _regions(self, n: int) -> Any:
        return regions.Regions(self.regions, self.thresholds, n)

    def _names(self, n: int) -> list[str]:
        """Label the regions, each with the earlier signs that it goes with."""
        endings = (f" after {''.join(x)}" if x else "" for x in regions.histories(self.dates - 1))
        return [name + ending for ending in endings for name in self._regions(n).names()]

    def _linking(self, linked: np.ndarray) -> System:
        size = len(self._names(len(linked)))
        return System(linked, size, self.p, self.q, self.common_psi, self.targeting, self.g_lags)

    def _system(self, layout: Layout) -> System:
        blocks = {"full": np.zeros(layout.n), "diagonal": np.arange(layout.n)}.get(self.structure)
        blocks = spillovers.block_of(self.structure, layout) if blocks is None else blocks
        return self._linking(blocks[:, None] == blocks)

    def _plain(self, p: Values) -> System:
        """Give the system with every series linked.

        It suits formulas on coefficients that already hold zeros where series are not linked.
        """
        return self._linking(np.ones((count(p),) * 2, bool))

    def parameters(self, layout: Layout) -> list[Entry]:
        return self._system(layout).stationary()

    def textbook(self, layout: Layout) -> list[Entry]:
        return self._system(layout).textbook()

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        orders = lags.lag_coords(max(self.p, self.q)) | lags.lag_coords(self.g_lags, G_LAG)
        return {REGION: self._names(layout.n), **orders}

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
        moments = self._regions(n).moments(Values(p.xp, {**p, **found}), errors)
        earlier = []
        if self.dates > 1:
            earlier = [errors.below(p, p.xp.zeros_like(found["cuts"][..., 0, :]))[0]] * (
                self.dates - 1
            )
        return found | {name: regions.by_history(p.xp, x, earlier) for name, x in moments.items()}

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
        echoes = [matvec(beta, h) for beta in self._plain(p).betas(p)]
        pending = lags.steady(max(self.p, self.q), [p["omega"]], terms, echoes)
        nothing = p.xp.zeros_like(h[..., None] * h[..., None, :])
        return (*pending, *self._unknown_signs(p, h), *[nothing] * self.g_lags)

    def _unknown_signs(self, p: Values, h: Array) -> list[Array]:
        """Count each shock before the first date as half a fall."""
        return [p.xp.zeros_like(h) + 0.5] * (self.dates - 1)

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
        news = xp.stack([xp.stack(row) for row in means]) * h
        return self._past(p, regions.by_history(xp, news, self._unknown_signs(p, h)), h)

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        xp = p.xp
        n = count(p)
        standard = observed / p.xp.sqrt(current)
        z = [standard[..., i] for i in range(n)]

        def stacked(negative: Any, k: int) -> Array:
            rows = self._regions(n).split(p, z, negative)
            return xp.stack([xp.stack(row[k], axis=-1) for row in rows], axis=-2)

        # The state holds the pending sums, the earlier falls, and G. The latest of each is last.
        most = max(self.p, self.q)
        falls = list(state[most : -self.g_lags])
        states = state[-self.g_lags :]
        marks = stacked(regions.smoothly(p), 0)
        # With offsets the news has no jump, and needs no smoothing.
        counted = stacked(regions.exactly, 0) if self.regions == "marginal" else marks
        news = counted * stacked(regions.exactly, 1) ** 2 * current[..., None, :]
        marks, news = (regions.by_history(xp, own, falls[::-1]) for own in (marks, news))
        product = (lambda a, b: a * b) if self.structure == "diagonal" else matmul
        system = self._plain(p)

        def slope(alpha: Array, psis: list[Array]) -> Array:
            pairs = zip(psis, states[::-1], strict=True)
            return sum((product(psi, g[..., None, :, :]) for psi, g in pairs), alpha)

        slopes = list(map(slope, lags.by_lag(p["alpha"], self.p), system.psi_by_g_lag(p["psi"])))
        terms = [matvec(own, news).sum(axis=-2) for own in slopes]
        echoes = [matvec(beta, current) for beta in system.betas(p)]
        pending = lags.advance(state[:most], [p["omega"]], terms, echoes)
        falls = [*falls[1:], regions.smoothly(p)(standard, True)] if falls else []
        return (*pending, *falls, *states[1:], (slopes[0] * marks[..., None, :]).sum(axis=-3))

    def components(self, p: Values, state: State, x: Inputs) -> Summaries:
        return {"G": (MATRIX, state[-1])}

    def with_component(self, state: State, name: str, value: Any) -> State:
        if name != "G" or np.shape(value) not in ((), state[-1].shape[-2:]):
            raise ModelError(
                f"DAMGARCH can be given G, as a number or with shape {state[-1].shape[-2:]}."
            )
        return (*state[: -self.g_lags], *[np.zeros_like(state[-1]) + value] * self.g_lags)

    def at_mean(self, p: Values, state: State) -> State:
        return (*state[: -self.g_lags], *[self._plain(p).mean_state(p)] * self.g_lags)

    def random_steps(self, p: Values, z: np.ndarray) -> list[np.ndarray]:
        system = self._plain(p)
        n = count(p)
        rows = self._regions(n).split(p, list(z.T), regions.exactly)
        sizes = np.stack([np.transpose(marks) * np.transpose(x) ** 2 for marks, x in rows], axis=1)
        chances = [p["region_chances"][0] * 0 + 0.5] * (self.dates - 1)
        sizes = regions.by_history(np, sizes, chances)
        pairs = zip(lags.by_lag(p["alpha"], self.p), system.psi(p["psi"]), strict=True)
        slopes = (alpha + psi @ system.mean_state(p) for alpha, psi in pairs)
        news = [np.einsum("rij,trj->tij", own, sizes) for own in slopes]
        return lags.by_distance(news, system.betas(p))

    @np.errstate(all="ignore")
    def _formula_news(self, p: Values) -> list[np.ndarray]:
        """Give each lag's expected response to h, as the paper does."""
        return self._plain(p).news_matrices(p, p["alpha"], p["psi"])

    @np.errstate(all="ignore")
    def _news(self, p: Values) -> list[np.ndarray]:
        """Give the same with G weighted by h. Where G has no mean, the result is the paper's."""
        system = self._plain(p)
        excess = comovement.excess(system, self._regions(count(p)), p, self.typical_variance(p))
        usable = _has_mean(self._formula_news(p))[..., None, None]
        return system.news_matrices(p, p["alpha"], p["psi"], [usable * x for x in excess])

    def _long_run(self, p: Values, news: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Give the spectral radius, and the long-run variances that are finite."""
        has_mean = _has_mean(news)
        total = np.where(has_mean[..., None, None], sum([*news, *self._plain(p).betas(p)]), 0.0)
        roots = np.where(has_mean[..., None], subsystems.roots([total]), np.inf)
        level = subsystems.levels(p["omega"], total, roots < 1)
        return roots.max(axis=-1), np.where(roots < 1, level, np.inf)

    def typical_variance(self, p: Values) -> Array:
        level = self._long_run(p, self._formula_news(p))[1]
        return np.where(np.isfinite(level), level, 100 * p["omega"])

    def _roots(self, p: Values, news: list[np.ndarray]) -> np.ndarray:
        terms = lags.by_distance(news, self._plain(p).betas(p))
        return np.where(_has_mean(news)[..., None], subsystems.roots(terms), np.inf)

    def largest_root(self, p: Values) -> np.ndarray:
        return self._roots(p, self._news(p)).max(axis=-1, keepdims=True)

    def growth_bounds(self, p: Values, errors: Errors) -> tuple[np.ndarray, np.ndarray]:
        roots = self._roots(p, self._news(p))
        return roots, roots

    def approximations(self, correlation: Correlation | None) -> list[str]:
        found = [
            "The formula of DAMGARCH treats G and h as uncorrelated, which understates them. A "
            "summary corrects that to first order, except in the rows named for the formula."
        ]
        if self.dates > 1:
            found.append("It treats the earlier signs as independent of both.")
        if self.regions not in regions.MARGINAL:
            found.append(
                "For these regions it also takes the shocks to be normal, which understates a "
                "region in a heavy tail. moment_condition(2) uses the model's own errors."
            )
        return found

    def limits(self, p: Values) -> Limits:
        return dict.fromkeys(("omega", "persistence", "formula_persistence"), (0.0, np.inf))

    def summaries(self, p: Values) -> Summaries:
        news = self._news(p)
        radius, level = self._long_run(p, news)
        wild = ~comovement.has_variance(self._plain(p), self._regions(count(p)), p)
        level = np.where(np.matvec(np.sum(news, axis=0) > 0, wild), np.inf, level)
        formula_radius, formula_level = self._long_run(p, self._formula_news(p))
        return {
            "persistence": ((), radius),
            "half_life": ((), half_life(self._roots(p, news).max(axis=-1))),
            "long_run_volatility": (EACH, np.sqrt(np.abs(level))),
            "formula_persistence": ((), formula_radius),
            "formula_volatility": (EACH, np.sqrt(np.abs(formula_level))),
        }

    def spillover_names(self) -> dict[str, bool]:
        return dict.fromkeys(("alpha", "psi", "beta") if self.q else ("alpha", "psi"), False)

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        def shaped(value: np.ndarray, order: int) -> np.ndarray:
            return value[..., None] if order > 1 else value

        found = [Hypothesis("dynamic asymmetry", {"psi": 0.0})]
        names = self._regions(layout.n).names()
        if self.regions == "marginal" and len(names) > 2:
            inner = np.isin(names * 2 ** (self.dates - 1), ["negative", "positive"])[:, None, None]
            outer_zeros = shaped(np.where(inner, np.nan, np.zeros((layout.n, layout.n))), self.p)
            refusal = _NOT_NESTED if self.common_psi else ""
            fixed = {"alpha": outer_zeros, "psi": outer_zeros}
            found.append(Hypothesis("outer thresholds", fixed, refusal=refusal))
        orders = {"alpha": self.p, "psi": self.p, "beta": self.q}
        cross = {
            name: shaped(spillovers.off_diagonal(layout.n), order)
            for name, order in orders.items()
            if order
        }
        return [*found, Hypothesis("spillovers", cross, asymmetry=False)]

    def equations(self) -> list[str]:
        return [
            f"h_t = omega{' + beta h' * (self.q > 0)} + Σ_j C_j I_j (e - d_j)²",
            "C_j = alpha_j + psi_j G_{t-2}, and G_{t-1} = Σ_j C_j I_j"
            + f", with psi summed over {self.g_lags} lags of G" * (self.g_lags > 1),
        ]
