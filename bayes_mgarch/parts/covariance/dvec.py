"""Diagonal VEC (Bollerslev, Engle and Wooldridge, 1988)."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import DataError, ModelError, check_choice
from bayes_mgarch.parts.arrays import Array, Values, diagonal, matmul, outer, solve
from bayes_mgarch.parts.base import Inputs, Recursion, Sample, State, Summaries
from bayes_mgarch.parts.correlation import matrix
from bayes_mgarch.parts.covariance import quadratic
from bayes_mgarch.parts.parameters import (
    EACH,
    MATRIX,
    Derived,
    Entry,
    Hypothesis,
    Layout,
    Parameter,
)
from bayes_mgarch.parts.prior import Prior

_GUESSES = {
    "c": (0.03, 0.005, 0.3, 1e-4, 0.1),
    "a": (0.06, 0.025, 0.2, 0.001, 1.0),
    "g": (0.02, 0.02, 0.02, 0.0, 0.02),
    "b": (0.89, 0.96, 0.48, 0.998, 0.02),
}


def _symmetric(factor: Array) -> Array:
    return matmul(factor, factor.swapaxes(-1, -2))


def _opposite(n: int) -> Parameter:
    """Give the weights of shocks with opposite signs, which a series does not have with itself."""
    held = np.where(np.eye(n), 0.0, np.nan)
    return Parameter(
        "dvec_x", MATRIX, Prior("Normal", mu=0, sigma=0.2), 0.0, size=0.05, structure=held
    )


@dataclass(frozen=True)
class DVEC(quadratic.Quadratic):
    """Diagonal VEC gives each entry of the covariance matrix its own GARCH recursion.

    With e the vector of residuals, n = min(e, 0) and ⊙ the product entry by entry::

        H_t = dvec_c + dvec_a ⊙ e_{t-1} e_{t-1}' + dvec_g ⊙ n_{t-1} n_{t-1}' + dvec_b ⊙ H_{t-1}

    The coefficient matrices are symmetric. Pass this part as ``variance``, with no ``correlation``.

    Parameters
    ----------
    asymmetric : bool, default False
        Whether the model has `dvec_g`, the extra effect of negative shocks.
    cross : bool, default False
        Whether a covariance also responds to shocks of opposite signs (de Goeij and Marquering,
        2004). Entry [i, j] of `dvec_x` multiplies min(e_i, 0) max(e_j, 0). Its prior is normal, and
        shrunk so that H_t stays positive definite.
    level : str, optional
        A positive regressor, such as an interest rate, whose level scales the volatilities (de
        Goeij and Marquering, 2009). The recursion then describes each residual over
        level^`dvec_power`, whose prior is Normal(0, 0.5).

    Notes
    -----
    The default priors make each coefficient matrix positive definite, which keeps H_t positive
    definite. QML requires only that H_t is.

    The intercept and the diagonals have the priors of a diagonal `BEKK`. The correlations within
    the other matrices are built from partial correlations, each rescaled to (0, 1). That of a
    series with the first series is Beta(6, 1) for the news and Beta(60, 1) for `dvec_b`, and the
    rest are Beta(2, 2). These priors favour values near 1, where the model is a diagonal BEKK.

    References
    ----------
    Bollerslev, T., Engle, R. F. and Wooldridge, J. M. (1988). A capital asset pricing model with
    time-varying covariances. Journal of Political Economy 96, 116–131.

    Examples
    --------
    >>> bm.Model(variance=bm.DVEC(asymmetric=True))
    Model(variance=DVEC(asymmetric=True), errors=SkewT(), mean=Constant())
    """

    asymmetric: bool = False
    cross: bool = False
    level: str | None = None

    def __post_init__(self) -> None:
        check_choice("cross", self.cross, (True, False))
        if self.cross and not self.asymmetric:
            raise ModelError("cross=True adds to the asymmetry, so it needs asymmetric=True.")
        if not isinstance(self.level, str | None):
            raise ModelError(f"level must name one regressor, not {self.level!r}.")

    def inputs(self) -> tuple[str, ...]:
        return () if self.level is None else (self.level,)

    def check_data(self, returns: Returns) -> None:
        super().check_data(returns)
        frame = returns.regressors
        if self.level is not None and frame is not None and (frame[self.level] <= 0).any():
            raise DataError(f"The level {self.level} must be positive on every date.")

    def _power(self) -> list[Entry]:
        prior = Prior("Normal", mu=0.0, sigma=0.5)
        return [] if self.level is None else [Parameter("dvec_power", EACH, prior, 0.0, size=0.2)]

    def _usual_factors(self, p: Values) -> Array:
        """Give the factors on the covariances at the level's mean."""
        if self.level is None:
            return 1.0
        return outer(p.context.mean_of(self.level) ** p["dvec_power"])

    def parameters(self, layout: Layout) -> list[Entry]:
        n = layout.n
        first = np.tril_indices(layout.n, -1)[1] == 0

        def vine(x: str) -> Parameter:
            prior = Prior(
                "Beta",
                alpha=np.where(first, 60.0 if x == "b" else 6.0, 2.0),
                beta=np.where(first, 1.0, 2.0),
            )
            guess = np.where(first, 0.995 if x == "b" else 0.9, 0.6)
            return replace(matrix.vine(f"dvec_{x}", layout), prior=prior, guess=guess, leans=True)

        def coefficient(x: str, p: Values) -> Array:
            sizes = outer(quadratic.amplitude(p, x, p["kappa"]))
            return sizes * _symmetric(matrix.factor(p, p[f"dvec_{x}_vine"], n))

        def opposite(p: Values) -> Array:
            # X is shrunk so that the block matrix [[A, X'], [X, G]] stays positive definite.
            falls, both = (_symmetric(matrix.factor(p, p[f"dvec_{x}_vine"], n)) for x in "ga")
            shape = p["dvec_x_shape"]
            product = matmul(solve(falls, shape, n), solve(both, shape.swapaxes(-1, -2), n))
            rows, columns = (quadratic.amplitude(p, x, p["kappa"]) for x in "ga")
            sizes = rows[..., :, None] * columns[..., None, :]
            return sizes * shape / p.xp.sqrt(1 + diagonal(product).sum(axis=-1))[..., None, None]

        def intercept(p: Values) -> Array:
            return _symmetric(quadratic.intercept_factor(p)) / self._usual_factors(p)

        formulas: dict[str, Any] = {"c": intercept}
        formulas |= {x: partial(coefficient, x) for x in self._letters}
        crossed: list[Entry] = []
        if self.cross:
            shape = replace(_opposite(n), name="dvec_x_shape", auxiliary=True)
            crossed = [shape, Derived("dvec_x", MATRIX, opposite, shown=~np.eye(n, dtype=bool))]
            formulas["g"] = lambda p: (
                coefficient("g", p) + p["dvec_x"] + p["dvec_x"].swapaxes(-1, -2)
            )
        return [
            *self._power(),
            *quadratic.intercept_entries(layout),
            *quadratic.share_entries(EACH, self.asymmetric),
            *map(vine, self._letters),
            *crossed,
            *(
                Derived(f"dvec_{x}", MATRIX, y, shown=np.tri(n, dtype=bool))
                for x, y in formulas.items()
            ),
        ]

    def textbook(self, layout: Layout) -> list[Entry]:
        entries = self._power()
        lower = np.tri(layout.n, dtype=bool)
        for x in f"c{self._letters}":

            def units(p: Values, x: str = x) -> Array:
                shares = (np.eye(layout.n) + 1) / 2 / self._usual_factors(p)
                return outer(p["scale"]) * shares if x == "c" else 1.0

            def whole(p: Values, x: str = x) -> Array:
                return p[f"dvec_{x}_lower"] + (p[f"dvec_{x}_lower"] * ~lower.T).swapaxes(-1, -2)

            free = Parameter(
                f"dvec_{x}_lower",
                MATRIX,
                lambda p, x=x, units=units: Prior(
                    "Normal", mu=_GUESSES[x][0] * units(p), sigma=0.2 * units(p)
                ),  # type: ignore[misc]
                tuple(
                    lambda p, guess=guess, units=units: guess * units(p) for guess in _GUESSES[x]
                ),
                size=lambda p, units=units: 0.05 * units(p),
                auxiliary=True,
                structure=np.where(lower, np.nan, 0.0),
            )
            entries += [free, Derived(f"dvec_{x}", MATRIX, whole, shown=lower)]
        return [*entries, _opposite(layout.n)] if self.cross else entries

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if name == "tilt" and not np.nansum(value):
            # A series whose falls have no effect of their own has a zero row and column.
            return {"dvec_g_lower": np.tril(np.fmax(value[:, None], value))}
        if name == "dvec_x" and not np.nansum(np.abs(value)):
            return {"dvec_x_shape": value}
        if name not in [f"dvec_{x}" for x in "cagb"]:
            return None
        if not np.allclose(value, value.T, equal_nan=True):
            raise ModelError(f"{name} must be symmetric.")
        restated = {f"{name}_lower": np.tril(value)}
        if name == "dvec_g":
            tilt = np.where(np.diag(value) == 0, 0.0, np.nan)
            if np.array_equal(value, np.fmax(tilt[:, None], tilt), equal_nan=True):
                restated["tilt"] = tilt
        return restated

    def _intercept(self, p: Values) -> Array:
        return p["dvec_c"]

    def _weight(self, p: Values, letter: str) -> Array:
        return p[f"dvec_{letter}"]

    def _factors(self, p: Values, level: Array) -> Array:
        """Give each series' factor on its volatility."""
        return p.xp.exp(p["dvec_power"] * p.xp.log(level))

    def _crossed(self, p: Values, products: Array) -> Array:
        """Give the effect of shocks of opposite signs, from the products n_i max(e_j, 0)."""
        weighted = p["dvec_x"] * products
        return weighted + weighted.swapaxes(-1, -2)

    def start(self, p: Values, observed: Array, sample: Sample) -> State:
        xp = p.xp
        if self.level is not None:
            observed = observed / xp.exp(
                p["dvec_power"][:, None] * xp.log(sample.inputs[self.level])
            )
        (first,) = super().start(p, observed, sample)
        if not self.cross or sample.start != "sample":
            return (first,)
        e = sample.fitted(observed)
        n = sample.n
        products = (
            xp.gram(xp.concatenate([xp.minimum(e, 0.0), xp.maximum(e, 0.0)]))[:n, n:] / e.shape[-1]
        )
        return (first + self._crossed(p, products),)

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        if self.level is None:
            return state[0]
        return state[0] * outer(self._factors(p, x[self.level]))

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        e = observed if self.level is None else observed / self._factors(p, x[self.level])
        (following,) = super().step(p, state, state[0], e, x)
        if not self.cross:
            return (following,)
        products = p.xp.minimum(e, 0.0)[..., :, None] * p.xp.maximum(e, 0.0)[..., None, :]
        return (following + self._crossed(p, products),)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        if self.cross or self.level is not None:
            return Recursion.path(self, p, state, observed, sample)
        return super().path(p, state, observed, sample)

    def summaries(self, p: Values) -> Summaries:
        found = super().summaries(p)
        if self.level is not None:
            factors = np.sqrt(diagonal(self._usual_factors(p)))
            found["long_run_volatility"] = EACH, found["long_run_volatility"][1] * factors
        return found

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        found = [Hypothesis("leverage", {"tilt": 0.0})] if self.asymmetric else []
        if self.cross:
            found.append(Hypothesis("opposite signs", {"dvec_x": 0.0}))
        if self.level is not None:
            found.append(Hypothesis("level effect", {"dvec_power": 0.0}, asymmetry=False))
        return found

    def equations(self) -> list[str]:
        falls = " + dvec_g ⊙ n n'" if self.asymmetric else ""
        falls += " + X + X'" if self.cross else ""
        found = [f"H_t = dvec_c + dvec_a ⊙ e e'{falls} + dvec_b ⊙ H"]
        if self.cross:
            found.append("X = dvec_x ⊙ n max(e, 0)'")
        if self.level is not None:
            found.append(f"e and H are those of the returns over {self.level}^dvec_power")
        return found
