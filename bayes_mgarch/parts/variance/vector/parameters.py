"""The parameters of a `VectorGARCH`.

The sampled parameters are free of units. Each equation's y is measured from an origin and in a
unit, both of which `Design.frame` gives. For an equation in a power, the unit is the series' scale
raised to that power.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_mgarch.parts import lags
from bayes_mgarch.parts.arrays import Array, Values, matvec, ratios
from bayes_mgarch.parts.parameters import EACH, LAG, MATRIX, Derived, Entry, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.variance.spillovers import ROOM, own_or_other, squeeze


@dataclass(frozen=True, eq=False)
class Design:
    """The shape of a vector GARCH system.

    Attributes
    ----------
    news : ndarray
        A mask of the entries of alpha that the model has.
    echoes : ndarray
        A mask of the entries of beta that the model has.
    powers : ndarray
        A mask of the equations that are not in logs.
    p : int
        The number of lags of the news.
    asymmetric : bool
        Whether the model has gamma.
    signed : bool
        Whether coefficients may be negative.
    constrained : bool
        Whether the first lag's news coefficients must be non-negative even so.
    exponential : bool
        Whether the news term is exponential.
    typical : float
        The usual size of a series' own alpha.
    frame : callable
        A function of the values that gives the origin and the unit of each equation's y.
    """

    news: np.ndarray
    echoes: np.ndarray
    powers: np.ndarray
    p: int
    asymmetric: bool
    signed: bool
    constrained: bool
    exponential: bool
    typical: float
    frame: Callable[[Values], tuple[Array, Array]]

    @property
    def n(self) -> int:
        """The number of series."""
        return len(self.powers)

    def _lagged(self, a: Any) -> Any:
        return a[..., None] if self.p > 1 else a

    def marks(self) -> tuple[np.ndarray, np.ndarray]:
        """Give two masks of alpha: the entries that must not be negative, and those of any sign."""
        shape = (self.n, self.n, self.p) if self.p > 1 else (self.n, self.n)
        every = np.broadcast_to(self._lagged(self.news), shape)
        bounded = (
            every & self._lagged(self.powers[:, None]) & self.constrained & (not self.exponential)
        )
        if self.signed and self.p > 1:
            bounded = bounded & (np.arange(self.p) == 0)
        return bounded, every & ~bounded

    def _matrix(
        self, name: str, marks: np.ndarray, prior: Any, guess: Any, **options: Any
    ) -> list[Parameter]:
        if not marks.any():
            return []
        dims = (*MATRIX, LAG)[: marks.ndim]
        structure = np.where(marks, np.nan, 0.0)
        return [Parameter(name, dims, prior, guess, structure=structure, **options)]

    def _size(self) -> np.ndarray:
        return self._lagged(own_or_other(self.n, self.typical, self.typical / 2)) / self.p

    def _guess(self) -> np.ndarray:
        first = np.where(np.arange(self.p) == 0, 1.0, 0.05) if self.p > 1 else 1.0
        return self._lagged(own_or_other(self.n, 0.6 * self.typical, 0.1 * self.typical)) * first

    def _beta_guess(self) -> tuple[np.ndarray, ...]:
        room = 1 - 0.7 * self.typical
        usual = (own_or_other(self.n, x * room, 0.003) for x in (0.96, 0.985, 0.7))
        return (*usual, 0.998 * np.eye(self.n), 0.02 * np.eye(self.n))

    def _raw_news(self) -> list[Parameter]:
        bounded, free = self.marks()
        size = self._size()
        aux = {"auxiliary": True}
        entries = self._matrix(
            "news_size",
            bounded,
            Prior("Exponential", lam=1 / size),
            self._guess(),
            lower=0.0,
            **aux,
        )
        entries += self._matrix(
            "alpha_raw",
            free,
            Prior("Normal", mu=0.0, sigma=2 * size),
            self._guess(),
            size=0.1,
            **aux,
        )
        if self.asymmetric:
            entries += self._matrix(
                "asymmetry",
                bounded,
                Prior("Uniform", lower=-1, upper=1),
                0.2,
                lower=-1.0,
                upper=1.0,
                **aux,
            )
            entries += self._matrix(
                "gamma_raw", free, Prior("Normal", mu=0.0, sigma=2 * size), 0.0, size=0.1, **aux
            )
        return entries

    @staticmethod
    def _plain(p: Values, name: str) -> Array:
        size = p.get("news_size", 0.0)
        tilt = p.get("asymmetry", 0.0)
        return size * (1 - tilt if name == "alpha" else 2 * tilt) + p.get(f"{name}_raw", 0.0)

    def load(self, p: Values, alpha: Array, gamma: Array) -> Array:
        """Give the matrix of expected news terms per unit of y.

        In the column of an equation in logs, the news does not scale with y, and the entry is the
        expected news term itself.
        """
        total = sum(lags.by_lag(alpha, self.p)) * (p["rises"] + p["falls"])[..., None, :]
        return (
            total + sum(lags.by_lag(gamma, self.p)) * p["falls"][..., None, :]
            if self.asymmetric
            else total
        )

    def _coefficients(self, divisor: Callable[[Values], Array]) -> list[Derived]:
        def derived(name: str) -> Derived:
            def formula(p: Values) -> Array:
                units = (
                    1.0 if self.exponential else self._lagged(ratios(self.frame(p)[1]) / divisor(p))
                )
                return self._plain(p, name) * units

            shown = np.logical_or(*self.marks())
            return Derived(name, (*MATRIX, LAG)[: shown.ndim], formula, shown=shown)

        names = ("alpha", "gamma") if self.asymmetric else ("alpha",)
        return [derived(name) for name in names]

    def positive(self) -> list[Entry]:
        """List the entries of a system whose coefficients are non-negative.

        Each long-run level v_i is divided among the news, the lagged variances and the intercept.
        The persistence matrix P then satisfies P v < v, so the system is stationary.
        """

        def raw_load(p: Values) -> Array:
            return (
                matvec(self.load(p, self._plain(p, "alpha"), self._plain(p, "gamma")), p["level"])
                / p["level"]
            )

        def beta(p: Values) -> Array:
            shares = p["beta_weight"] / p["beta_weight"].sum(axis=-1, keepdims=True)
            return (
                (p["room"] * p["memory"])[..., None]
                * shares
                * ratios(self.frame(p)[1] * p["level"])
            )

        held = np.where(np.eye(self.n), 1.0, np.where(self.echoes, np.nan, 0.0))
        prior = Prior("Exponential", lam=20.0 * max(self.n - 1, 1))
        options: dict[str, Any] = {"lower": 0.0, "auxiliary": True}
        return [
            Parameter(
                "level", EACH, Prior("LogNormal", mu=0.0, sigma=0.8), 1.0, closed=False, **options
            ),
            Parameter(
                "memory",
                EACH,
                Prior("Beta", alpha=5, beta=1),
                (0.97, 0.99, 0.8),
                upper=1.0,
                leans=False,
                **options,
            ),
            Parameter("beta_weight", MATRIX, prior, 0.005, structure=held, **options),
            *self._raw_news(),
            Derived("raw_load", (), raw_load, hidden=True),
            ROOM,
            Derived(
                "omega",
                EACH,
                lambda p: self.frame(p)[1] * p["level"] * p["room"] * (1 - p["memory"]),
            ),
            *self._coefficients(lambda p: squeeze(p["raw_load"])[..., None, None]),
            Derived("beta", MATRIX, beta, shown=self.echoes),
        ]

    def _omega(self, p: Values, plain: Array) -> Array:
        origin, unit = self.frame(p)
        return unit * plain + origin - matvec(p["beta"], origin)

    def _omega_guess(self) -> tuple[np.ndarray, ...]:
        return tuple(
            np.where(self.powers, x, -0.5 * self.typical) for x in (0.04, 0.02, 0.3, 1e-4, 0.1)
        )

    def _beta_prior(self, units: Array = 1.0) -> Prior:
        return Prior(
            "Normal",
            mu=(1 - 2 * self.typical / 1.5) * np.eye(self.n),
            sigma=own_or_other(self.n, 0.3, 0.2) * units,
        )

    def _theta(self, name: str, units: Callable[[Values], Array]) -> list[Parameter]:
        def size(p: Values) -> Array:
            return own_or_other(self.n, 0.1, 0.03) * units(p)

        marks = self.news & self.exponential
        options = {"lower": 0.0, "size": size, "auxiliary": name != "theta"}
        return self._matrix(
            name,
            marks,
            lambda p: Prior("Exponential", lam=1 / size(p)),
            lambda p: size(p) / 3,
            **options,
        )

    def signed_entries(self) -> list[Entry]:
        """List the entries of a system whose coefficients may be negative.

        The coefficients themselves are sampled, free of units. The constraints truncate their
        priors.
        """
        prior = Prior("Normal", mu=np.where(self.powers, 0.03, -self.typical), sigma=0.15)
        theta = Derived(
            "theta", MATRIX, lambda p: p["theta_raw"] * self.frame(p)[1][..., None], shown=self.news
        )
        return [
            Parameter("omega_raw", EACH, prior, self._omega_guess(), size=0.05, auxiliary=True),
            *self._raw_news(),
            *self._theta("theta_raw", lambda p: 1.0),
            *self._matrix(
                "beta_raw",
                self.echoes,
                self._beta_prior(),
                self._beta_guess(),
                size=0.1,
                auxiliary=True,
            ),
            *self._coefficients(lambda p: 1.0),
            *([theta] if self.exponential else []),
            Derived(
                "beta",
                MATRIX,
                lambda p: p["beta_raw"] * ratios(self.frame(p)[1]),
                shown=self.echoes,
            ),
            Derived("omega", EACH, lambda p: self._omega(p, p["omega_raw"])),
        ]

    def textbook(self) -> list[Entry]:
        """List the coefficients in the units of the data."""
        bounded, free = self.marks()
        plain = not self.signed

        def units(p: Values) -> Array:
            return ratios(self.frame(p)[1])

        def size(p: Values) -> Array:
            return self._size() * (1.0 if self.exponential else self._lagged(units(p)))

        def news(name: str, guess: np.ndarray, lower: Any) -> list[Parameter]:
            def prior(p: Values) -> Prior:
                return Prior("Normal", mu=0.0, sigma=2 * size(p))

            # If only some entries have a bound, `log_wall` enforces it instead.
            lower = -np.inf if free.any() else lower
            return self._matrix(
                name,
                bounded | free,
                prior,
                tuple(
                    lambda p, factor=factor: factor * guess * size(p) / self._size()
                    for factor in (1.0, 1.0, 1.0, 0.01, 20.0)
                ),
                lower=lower,
                size=size,
            )

        def unit(p: Values) -> Array:
            return self.frame(p)[1]

        omega = Parameter(
            "omega",
            EACH,
            lambda p: Prior("Normal", mu=self._omega(p, 0.03), sigma=0.15 * unit(p)),
            tuple(lambda p, x=x: self._omega(p, x) for x in self._omega_guess()),
            size=lambda p: 0.03 * unit(p),
            origin=lambda p: self._omega(p, 0.0),
        )
        return [
            *news(
                "alpha",
                self._guess(),
                lambda p: p.xp.maximum(-p["gamma"], 0.0) if "gamma" in p else 0.0,
            ),
            *(news("gamma", self._guess() / 4, lambda p: -p["alpha"]) if self.asymmetric else []),
            *self._theta("theta", lambda p: unit(p)[..., None]),
            *self._matrix(
                "beta",
                self.echoes,
                lambda p: self._beta_prior(units(p)),
                tuple(lambda p, x=x: x * units(p) for x in self._beta_guess()),
                lower=0.0 if plain else -np.inf,
                size=lambda p: 0.1 * units(p),
            ),
            replace(omega, lower=0.0, closed=False) if plain else omega,
        ]
