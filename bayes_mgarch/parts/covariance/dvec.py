"""Diagonal VEC (Bollerslev, Engle and Wooldridge, 1988)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.parts.arrays import Array, Values, matmul, outer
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

        formulas = {"c": lambda p: _symmetric(quadratic.intercept_factor(p))}
        formulas |= {x: partial(coefficient, x) for x in self._letters}
        return [
            *quadratic.intercept_entries(layout),
            *quadratic.share_entries(EACH, self.asymmetric),
            *map(vine, self._letters),
            *(
                Derived(f"dvec_{x}", MATRIX, y, shown=np.tri(n, dtype=bool))
                for x, y in formulas.items()
            ),
        ]

    def textbook(self, layout: Layout) -> list[Entry]:
        entries: list[Entry] = []
        lower = np.tri(layout.n, dtype=bool)
        for x in f"c{self._letters}":

            def units(p: Values, x: str = x) -> Array:
                return outer(p["scale"]) * (np.eye(layout.n) + 1) / 2 if x == "c" else 1.0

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
        return entries

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if name == "tilt" and not np.nansum(value):
            # A series whose falls have no effect of their own has a zero row and column.
            return {"dvec_g_lower": np.tril(np.fmax(value[:, None], value))}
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

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [Hypothesis("leverage", {"tilt": 0.0})] if self.asymmetric else []

    def equations(self) -> list[str]:
        falls = " + dvec_g ⊙ n n'" if self.asymmetric else ""
        return [f"H_t = dvec_c + dvec_a ⊙ e e'{falls} + dvec_b ⊙ H"]
