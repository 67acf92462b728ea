"""DAMGARCH's parameters, and the paper's condition of stationarity that its prior encodes.

Let M_j = E[I_j] and N_j = E[I_j (z - offset_j)²]. The condition is that the mean E[G] = Σ_j
(alpha_j + psi_j E[G]) M_j exists, and that the persistence matrix P = beta + Σ_j (alpha_j + psi_j
E[G]) N_j has a spectral radius below 1.

The radius is below 1 if P v < v for some v > 0. The prior therefore samples v, and shrinks `psi`
and `alpha` until the news accounts for less than each v_i. The rest of v_i is divided between
`beta` and `omega`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_mgarch.parts import lags
from bayes_mgarch.parts.arrays import Array, Values, matmul, matvec, ratios, solve
from bayes_mgarch.parts.parameters import EACH, MATRIX, Derived, Entry, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.variance.spillovers import ROOM, own_or_other, squeeze, variance_intercept

REGION = "region"
G_LAG = "g_lag"


@dataclass(frozen=True, eq=False)
class System:
    """The shape of a DAMGARCH model.

    Attributes
    ----------
    linked : ndarray
        A mask of the entries [i, j] for which series j may affect series i.
    n_regions : int
        The number of regions.
    p : int
        The number of lags of the news.
    q : int
        The number of lags of the variance.
    common_psi : bool
        Whether all regions share one `psi`.
    targeting : bool
        Whether the long-run variances are set to the sample variances.
    g_lags : int
        The number of lags of G. If there are several, they are the first axis of `psi`.
    """

    linked: np.ndarray
    n_regions: int
    p: int
    q: int
    common_psi: bool
    targeting: bool
    g_lags: int = 1

    @property
    def n(self) -> int:
        """The number of series."""
        return len(self.linked)

    def psi_by_g_lag(self, values: Array) -> list[list[Array]]:
        """Split psi by the lag of the news and then by that of G, with an axis for the regions."""
        found = [x[..., None, :, :] if self.common_psi else x for x in lags.by_lag(values, self.p)]
        if self.g_lags == 1:
            return [[x] for x in found]
        return [[x[..., k, :, :, :] for k in range(self.g_lags)] for x in found]

    def psi(self, values: Array) -> list[Array]:
        """Give the same summed over the lags of G, which is what acts on its mean."""
        return [sum(own[1:], own[0]) for own in self.psi_by_g_lag(values)]

    def betas(self, p: Values) -> list[Array]:
        """Split beta by lag. A pure ARCH has none."""
        return lags.by_lag(p["beta"], self.q) if self.q else []

    def mean_state(self, p: Values) -> Array:
        """Give E[G]."""
        return self._mean_state(p, lags.by_lag(p["alpha"], self.p)[0], self.psi(p["psi"])[0])

    def news_matrices(
        self, p: Values, alpha: Array, psi: Array, excess: list[Array] | None = None
    ) -> list[Array]:
        """Give Σ_j (alpha_j + psi_j E[G]) N_j for each lag. Each lag of G may have an `excess`."""
        alphas = lags.by_lag(alpha, self.p)
        psis = self.psi(psi)
        mean = self._mean_state(p, alphas[0], psis[0])
        if excess is not None:
            alphas = [
                sum(
                    (matmul(x, y[..., None, :, :]) for x, y in zip(own, excess, strict=True)),
                    a,
                )
                for a, own in zip(alphas, self.psi_by_g_lag(psi), strict=True)
            ]
        return [self._news(p, *lag, mean) for lag in zip(alphas, psis, strict=True)]

    def news_matrix(self, p: Values, alpha: Array, psi: Array) -> Array:
        """Give the sum of `news_matrices`."""
        alphas = lags.by_lag(alpha, self.p)
        psis = self.psi(psi)
        return self._news(p, sum(alphas), sum(psis), self._mean_state(p, alphas[0], psis[0]))

    def _mean_state(self, p: Values, alpha: Array, psi: Array) -> Array:
        """Give E[G], from the coefficients of the first lag."""
        chance = p["region_chances"]
        # Each column of E[G] solves its own linear system. An extra axis runs over these systems.
        feedback = (chance[..., None, None] * psi[..., None, :, :]).sum(axis=-4)
        direct = (alpha * chance[..., None, :]).sum(axis=-3).swapaxes(-1, -2)
        return solve(np.eye(self.n) - feedback, direct[..., None], self.n)[..., 0].swapaxes(-1, -2)

    @staticmethod
    def _news(p: Values, alpha: Array, psi: Array, mean_state: Array) -> Array:
        total = alpha + matmul(psi, mean_state[..., None, :, :])
        return (total * p["region_sizes"][..., None, :]).sum(axis=-3)

    def _shaped(self, entry: Parameter | Derived, order: int) -> Any:
        sizes = {G_LAG: self.g_lags, REGION: self.n_regions}
        shape = tuple(sizes.get(dim, self.n) for dim in entry.dims)
        linked = np.broadcast_to(self.linked, shape)
        if isinstance(entry, Derived):
            entry = replace(entry, shown=linked)
        else:
            entry = replace(entry, structure=np.where(linked, np.nan, 0.0))
        return lags.lagged(entry, order, max(self.p, self.q), shape)

    def _dims(self, name: str) -> tuple[str, ...]:
        own = MATRIX if name == "beta" or (name == "psi" and self.common_psi) else (REGION, *MATRIX)
        return (G_LAG, *own) if name == "psi" and self.g_lags > 1 else own

    def _order(self, name: str) -> int:
        return self.q if name == "beta" else self.p

    def _along_lags(self, name: str, matrix: Array) -> Array:
        return matrix[..., None] if self._order(name) > 1 else matrix

    def _free(self, name: str, label: str, own: float, other: float, units: bool) -> Parameter:
        def mean(p: Values) -> Array:
            sizes = own_or_other(self.n, own, other) / (self.g_lags if name == "psi" else 1)
            return sizes * (ratios(p["scale"] ** 2) if units else 1.0)

        def size(p: Values) -> Array:
            return self._along_lags(name, mean(p)) / self._order(name)

        entry = Parameter(
            label,
            self._dims(name),
            lambda p: Prior("Exponential", lam=1 / size(p)),
            lambda p: mean(p) * (np.where(np.eye(self.n), 1, 0.1) if name == "beta" else 0.5),
            lower=0.0,
            size=size,
            auxiliary=not units,
        )
        return self._shaped(entry, self._order(name))

    def textbook(self) -> list[Entry]:
        """List the coefficients as free parameters, constrained only to be non-negative."""
        sizes = {"alpha": (0.06, 0.015), "psi": (0.25, 0.05), "beta": (0.88, 0.02)}
        matrices = [
            self._free(name, name, *means, units=True)
            for name, means in sizes.items()
            if self._order(name)
        ]

        def target(p: Values) -> Array:
            total = self.news_matrix(p, p["alpha"], p["psi"]) + sum(self.betas(p))
            return p["sample variance"] - matvec(total, p["sample variance"])

        if self.targeting:
            return [*matrices, Derived("omega", EACH, target, from_data=self.n)]
        return [variance_intercept(2.0), *matrices]

    def _memory(self) -> list[Parameter]:
        """List what gives beta its size, and its split among series and lags."""
        if not self.q:
            return []
        prior = Prior("Beta", alpha=5, beta=1)
        guess = (0.97, 0.99, 0.9)
        memory = Parameter(
            "memory", EACH, prior, guess, lower=0.0, upper=1.0, auxiliary=True, leans=False
        )
        # The weights are relative to each series' own first lag, whose weight is fixed at 1.
        weights = self._free("beta", "beta_weight", 0.3, 0.02, units=False)
        assert weights.structure is not None
        first = np.eye(self.n, dtype=bool)
        first = first if self.q == 1 else first[..., None] & (np.arange(max(self.p, self.q)) == 0)
        weights = replace(weights, structure=np.where(first, 1.0, weights.structure))
        return [memory, weights]

    def stationary(self) -> list[Entry]:
        """List what is sampled, in units of the scales, and the coefficients that follow."""
        prior = Prior("LogNormal", mu=0.0, sigma=0.7)
        level: Entry = Parameter("level", EACH, prior, 1.0, lower=0.0, closed=False, auxiliary=True)
        if self.targeting:
            level = Derived(
                "level", EACH, lambda p: p["sample variance"] / p["scale"] ** 2, hidden=True
            )
        formulas = {"alpha": self._alpha, "psi": self._psi, "beta": self._beta}
        return [
            level,
            *self._memory()[:1],
            self._free("alpha", "alpha_raw", 0.06 if self.q else 0.3, 0.015, units=False),
            self._free("psi", "psi_raw", 0.25, 0.05, units=False),
            *self._memory()[1:],
            Derived("psi_plain", (), self._squeezed_psi, hidden=True),
            Derived("raw_load", (), self._raw_load, hidden=True),
            ROOM,
            Derived(
                "omega",
                EACH,
                lambda p: p["scale"] ** 2 * p["level"] * p["room"] * (1 - p.get("memory", 0.0)),
            ),
            *(
                self._shaped(Derived(x, self._dims(x), y), self._order(x))
                for x, y in formulas.items()
                if self._order(x)
            ),
        ]

    def _squeezed_psi(self, p: Values) -> Array:
        rows = self.psi(p["psi_raw"])[0].sum(axis=-1)
        loads = (rows[..., None] * p["region_chances"][..., None, :]).sum(axis=-3)
        divisor = (
            squeeze(loads)[..., None] if self.common_psi else squeeze(loads)[..., None, :, None]
        )
        if self.g_lags > 1:
            divisor = divisor[..., None, :, :] if self.common_psi else divisor[..., None, :, :, :]
        return p["psi_raw"] / self._along_lags("psi", divisor)

    def _raw_load(self, p: Values) -> Array:
        return matvec(self.news_matrix(p, p["alpha_raw"], p["psi_plain"]), p["level"]) / p["level"]

    def _alpha(self, p: Values) -> Array:
        units = ratios(p["scale"] ** 2) / squeeze(p["raw_load"])[..., None, None, None]
        return p["alpha_raw"] * self._along_lags("alpha", units)

    def _psi(self, p: Values) -> Array:
        return p["psi_plain"] * self._along_lags("psi", ratios(p["scale"] ** 2))

    def _beta(self, p: Values) -> Array:
        total = sum(weights.sum(axis=-1) for weights in lags.by_lag(p["beta_weight"], self.q))
        units = (p["room"] * p["memory"] / total)[..., None] * ratios(p["scale"] ** 2 * p["level"])
        return p["beta_weight"] * self._along_lags("beta", units)
