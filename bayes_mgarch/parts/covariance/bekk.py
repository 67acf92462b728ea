"""BEKK (Engle and Kroner, 1995), with Kroner and Ng's (1998) asymmetry."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayes_mgarch.exceptions import check_choice
from bayes_mgarch.kernels.lags import coupled_recurrence
from bayes_mgarch.kernels.moments import mix
from bayes_mgarch.parts.arrays import (
    Array,
    Values,
    count,
    matmul,
    outer,
    pack,
    packed_index,
    perron_root,
    ratios,
    spectral_radius,
)
from bayes_mgarch.parts.base import Correlation, Limits, Sample, State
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
from bayes_mgarch.parts.protocols import QmlHints
from bayes_mgarch.parts.variance.power import PERSISTENCE
from bayes_mgarch.parts.variance.spillovers import off_diagonal

#: For each coefficient: its starting values, the prior mean of its diagonal, and the prior standard
#: deviations on and off the diagonal.
_TYPICAL: dict[str, tuple[tuple[float, ...], float, float, float]] = {
    "a": ((0.25, 0.15, 0.45, 0.03, 1.0), 0.25, 0.15, 0.1),
    "g": ((0.15, 0.1, 0.2, 0.02, 0.2), 0.2, 0.2, 0.1),
    "b": ((0.94, 0.98, 0.7, 0.999, 0.15), 0.95, 0.1, 0.05),
}


def _packed_map(a: Array, n: int) -> Array:
    """Give the matrix that takes a packed H to a packed a' H a."""
    rows, columns = np.tril_indices(n)
    i = rows[:, None]
    j = columns[:, None]
    k = rows
    m = columns
    return a[..., k, i] * a[..., m, j] + (k != m) * (a[..., m, i] * a[..., k, j])


@dataclass(frozen=True)
class BEKK(quadratic.Quadratic, QmlHints):
    """BEKK models the whole covariance matrix through quadratic forms.

    With e the vector of residuals and n = min(e, 0), the recursion is::

        H_t = C C' + A' e_{t-1} e_{t-1}' A + G' n_{t-1} n_{t-1}' G + B' H_{t-1} B

    C is the lower triangular `bekk_c`, and A, G and B are `bekk_a`, `bekk_g` and `bekk_b`. Their
    entry [i, j] is the effect of series i on series j. Pass this part as ``variance``, with no
    ``correlation``.

    Parameters
    ----------
    structure : {"diagonal", "scalar", "full"}, default "diagonal"
        The form of the matrices A, G and B.
    asymmetric : bool, default False
        Whether the model has G, the extra effect of negative shocks.

    Notes
    -----
    The priors keep every diagonal positive, which identifies the signs. With s the scale of the
    series, the default priors are:

    - ``intercept``, the diagonal of C C' divided by s², is LogNormal(ln 0.03, 2). The correlations
      of C C' are LKJ(1).
    - ``persistence`` is Beta(5, 1).

    Scalar and diagonal models divide the persistence as `GJR` does, with a ``news_share`` that is
    Beta(1.5, 6). ``tilt``, which is Uniform(0, 1), moves the effect of the news from `bekk_a` to
    `bekk_g`.

    A full model samples the matrices up to a common factor, as ``bekk_a_own``, ``bekk_a_cross`` and
    so on, with normal priors. It then scales them so that the spectral radius of the recursion
    equals the persistence. This takes the expectation of n n' to be half of H, which is an
    approximation.

    References
    ----------
    Engle, R. F. and Kroner, K. F. (1995). Multivariate simultaneous generalized ARCH. Econometric
    Theory 11, 122–150.

    Kroner, K. F. and Ng, V. K. (1998). Modeling asymmetric comovements of asset returns. Review of
    Financial Studies 11, 817–844.

    Examples
    --------
    >>> bm.Model(variance=bm.BEKK(structure="full"))
    Model(variance=BEKK(structure='full'), errors=SkewT(), mean=Constant())
    """

    structure: str = "diagonal"
    asymmetric: bool = False

    def __post_init__(self) -> None:
        check_choice("structure", self.structure, ("scalar", "diagonal", "full"))

    @property
    def _dims(self) -> tuple[str, ...]:
        return {"scalar": (), "diagonal": EACH, "full": MATRIX}[self.structure]

    def parameters(self, layout: Layout) -> list[Entry]:
        def kappa(p: Values) -> Array:
            return p["kappa"] if self._dims else p["kappa"].max(axis=-1)

        c = Derived(
            "bekk_c", MATRIX, quadratic.intercept_factor, shown=np.tri(layout.n, dtype=bool)
        )
        first: list[Entry] = [*quadratic.intercept_entries(layout), c]
        if self.structure == "full":
            return [*first, *self._shapes(layout)]
        own = [
            Derived(f"bekk_{x}", self._dims, lambda p, x=x: quadratic.amplitude(p, x, kappa(p)))  # type: ignore[misc]
            for x in self._letters
        ]
        return [*first, *quadratic.share_entries(self._dims, self.asymmetric), *own]

    def _shapes(self, layout: Layout) -> list[Entry]:
        """List a full model's entries: the matrices up to a factor, and their rescaled forms."""
        n = layout.n
        entries = [replace(PERSISTENCE, dims=())]
        for x in self._letters:
            guess, mean, own, cross = _TYPICAL[x]
            # A common factor of the matrices cancels when they are rescaled, so one entry is fixed.
            held = np.r_[mean, np.full(n - 1, np.nan)] if x == "b" else None
            prior = Prior("Normal", mu=mean, sigma=own)
            guess = (mean,) if x == "b" else guess
            entries.append(
                Parameter(
                    f"bekk_{x}_own", EACH, prior, guess, lower=0.0, auxiliary=True, structure=held
                )
            )
            prior = Prior("Normal", mu=0.0, sigma=cross)
            held = np.where(np.eye(n), 0.0, np.nan)
            entries.append(
                Parameter(
                    f"bekk_{x}_cross", MATRIX, prior, 0.0, size=0.1, auxiliary=True, structure=held
                )
            )

        def shape(p: Values, x: str) -> Array:
            return p[f"bekk_{x}_cross"] + p[f"bekk_{x}_own"][..., None] * np.eye(n)

        def stretch(p: Values) -> Array:
            total = self._total({x: shape(p, x) for x in self._letters}, n)
            return p.xp.sqrt(p["persistence"] / perron_root(p, total))[..., None, None]

        def coefficient(x: str, p: Values) -> Array:
            return shape(p, x) * p["stretch"] / ratios(p["scale"])

        derived = [Derived(f"bekk_{x}", MATRIX, partial(coefficient, x)) for x in self._letters]
        return [*entries, Derived("stretch", (), stretch, hidden=True), *derived]

    def _total(self, matrices: dict[str, Array], n: int) -> Array:
        """Give the matrix that maps a packed H to the next expected one, without the intercept."""
        return sum(_packed_map(a, n) * (0.5 if x == "g" else 1.0) for x, a in matrices.items())

    def textbook(self, layout: Layout) -> list[Entry]:
        full = self.structure == "full"
        identity = np.eye(layout.n)

        def units(p: Values) -> Array:
            return 1 / ratios(p["scale"]) if full else 1.0

        def free(x: str) -> Parameter:
            guess, mean, own, _ = _TYPICAL[x]
            place = identity if full else 1.0
            return Parameter(
                f"bekk_{x}",
                self._dims,
                lambda p: Prior("Normal", mu=mean * place, sigma=own * units(p)),
                tuple(value * place for value in guess),
                size=lambda p: 0.1 * units(p),
            )

        def size(p: Values) -> Array:
            return p["scale"][..., None] * np.ones(layout.n)

        c = Parameter(
            "bekk_c",
            MATRIX,
            lambda p: Prior("Normal", mu=0.2 * size(p) * identity, sigma=0.2 * size(p)),
            tuple(
                lambda p, x=x: x * size(p) * (identity + 0.3) for x in (0.15, 0.06, 0.4, 0.01, 0.4)
            ),
            size=lambda p: 0.1 * size(p),
            structure=np.where(np.tri(layout.n), np.nan, 0.0),
        )
        return [c, *map(free, self._letters)]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if np.nansum(np.abs(value)) or name not in ("bekk_a", "bekk_g", "bekk_b"):
            return None
        if self.structure != "full":
            return {"tilt": value} if name == "bekk_g" else None
        if name == "bekk_b" and not np.isnan(np.diag(value)).all():
            return None
        return {f"{name}_own": np.diag(value), f"{name}_cross": value}

    def canonical(self, p: Values, layout: Layout) -> dict[str, np.ndarray]:
        signs = {f"bekk_{x}": np.ravel(p[f"bekk_{x}"])[0] for x in self._letters}
        signs["bekk_c"] = np.diag(p["bekk_c"])
        return {name: p[name] * np.where(sign < 0, -1, 1) for name, sign in signs.items()}

    def _intercept(self, p: Values) -> Array:
        return matmul(p["bekk_c"], p["bekk_c"].swapaxes(-1, -2))

    def _weight(self, p: Values, letter: str) -> Array:
        value = p[f"bekk_{letter}"]
        return outer(value if self._dims else value[..., None])

    def _apply(self, p: Values, letter: str, moments: Array) -> Array:
        if self.structure != "full":
            return super()._apply(p, letter, moments)
        return matmul(matmul(p[f"bekk_{letter}"].swapaxes(-1, -2), moments), p[f"bekk_{letter}"])

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        if self.structure != "full":
            return super().path(p, state, observed, sample)
        n = sample.n
        rows, columns = np.tril_indices(sample.n)
        drive = pack(self._intercept(p), n)[:, None]
        for letter, news in zip(
            self._letters[:-1], (observed, p.xp.minimum(observed, 0.0)), strict=False
        ):
            turned = mix(p[f"bekk_{letter}"].T, news)
            drive = drive + turned[rows] * turned[columns]
        return coupled_recurrence(drive, _packed_map(p["bekk_b"], n), pack(state[0], n))

    def _long_run(self, p: Values) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
        if self.structure != "full":
            return super()._long_run(p)
        n = count(p)
        total = self._total({x: p[f"bekk_{x}"] for x in self._letters}, n)
        radius = spectral_radius(total)
        system = np.eye(total.shape[-1]) - total * (radius < 1)[..., None, None]
        packed = np.linalg.solve(system, pack(self._intercept(p), n)[..., None])
        level = packed[..., np.diag(packed_index(n)), 0]
        return (), radius, np.where((radius < 1)[..., None], level, np.inf)

    def approximations(self, correlation: Correlation | None) -> list[str]:
        if self.structure != "full" or not self.asymmetric:
            return []
        return [
            "The expectation of n n' is taken to be half of H, which is exact only on its diagonal."
        ]

    def limits(self, p: Values) -> Limits:
        diagonal_only = np.where(np.eye(count(p)), 0.0, -np.inf)
        return {"bekk_c": (diagonal_only, np.inf), "persistence": (0.0, np.inf)}

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        found = [Hypothesis("leverage", {"bekk_g": 0.0})] if self.asymmetric else []
        if self.structure == "full":
            fixed = {f"bekk_{x}": off_diagonal(layout.n) for x in self._letters}
            found.append(Hypothesis("spillovers", fixed, asymmetry=False))
        return found

    def equations(self) -> list[str]:
        falls = " + bekk_g' n n' bekk_g" if self.asymmetric else ""
        return [f"H_t = bekk_c bekk_c' + bekk_a' e e' bekk_a{falls} + bekk_b' H bekk_b"]
