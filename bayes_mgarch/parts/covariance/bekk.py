"""BEKK (Engle and Kroner, 1995), with Kroner and Ng's (1998) asymmetry."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, check_choice, check_count
from bayes_mgarch.kernels.lags import coupled_recurrence
from bayes_mgarch.kernels.moments import mix
from bayes_mgarch.parts.arrays import (
    Array,
    Values,
    count,
    matmul,
    outer,
    pack,
    ratios,
)
from bayes_mgarch.parts.base import Correlation, Effort, Limits, Sample, State
from bayes_mgarch.parts.correlation import matrix
from bayes_mgarch.parts.covariance import linear, quadratic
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
from bayes_mgarch.parts.variance.spillovers import off_diagonal

TERM = "term"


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
    terms : int, default 1
        The number of terms in each of A, G and B, whose quadratic forms are summed. With several,
        the coefficients are matrices with the dimension ``term``. To identify them, the entries are
        ranked with the diagonal first, and term k is 0 before the entry of rank k, and positive
        there.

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
    approximation. A model of several terms is sampled in the same way. The entries of its later
    terms are Normal(0, 0.1), or Normal(0, 0.05) in B.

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
    terms: int = 1

    def __post_init__(self) -> None:
        check_choice("structure", self.structure, ("scalar", "diagonal", "full"))
        check_count("terms", self.terms)
        object.__setattr__(self, "terms", int(self.terms))
        if self.terms > 1 and self.structure == "scalar":
            raise ModelError("Several scalar terms add up to one. Choose another structure.")

    @property
    def _coupled(self) -> bool:
        """Whether the coefficients are matrices, so that the recursion runs on their maps."""
        return self.structure == "full" or self.terms > 1

    def check_data(self, returns: Returns) -> None:
        super().check_data(returns)
        n = returns.frame.shape[1]
        most = n
        if self.structure == "full":  # The terms may have no more entries than a full VEC's map.
            most = int((np.cumsum(np.arange(n**2, 0, -1)) <= (n * (n + 1) // 2) ** 2).sum())
        if self.terms > most:
            raise ModelError(f"With these series, no more than {most} terms can be told apart.")

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        numbers = list(range(1, self.terms + 1))
        several = {TERM: numbers, linear.LATER: numbers[1:]} if self.terms > 1 else {}
        return {**matrix.pairs(layout), **several}

    @property
    def _dims(self) -> tuple[str, ...]:
        if self.terms > 1:
            return (TERM, *MATRIX)
        return {"scalar": (), "diagonal": EACH, "full": MATRIX}[self.structure]

    def parameters(self, layout: Layout) -> list[Entry]:
        def kappa(p: Values) -> Array:
            return p["kappa"] if self._dims else p["kappa"].max(axis=-1)

        c = Derived(
            "bekk_c", MATRIX, quadratic.intercept_factor, shown=np.tri(layout.n, dtype=bool)
        )
        first: list[Entry] = [*quadratic.intercept_entries(layout), c]
        if self._coupled:
            return [*first, *self._shapes(layout)]
        own = [
            Derived(f"bekk_{x}", self._dims, lambda p, x=x: quadratic.amplitude(p, x, kappa(p)))  # type: ignore[misc]
            for x in self._letters
        ]
        return [*first, *quadratic.share_entries(self._dims, self.asymmetric), *own]

    def _leading(self, n: int) -> np.ndarray:
        """Mark the entry at which each term begins."""
        return linear.ranks(n) == np.arange(self.terms)[:, None, None]

    def _free_entries(self, n: int) -> np.ndarray | None:
        """Mark the entries that several terms leave free, or give None for one term."""
        if self.terms == 1:
            return None
        diagonal = self.structure == "diagonal"
        first = np.eye(n, dtype=bool) | (not diagonal)
        return np.array([first, *np.any(linear.later_entries(n, self.terms, diagonal), axis=0)])

    def _shapes(self, layout: Layout) -> list[Entry]:
        """List a coupled model's entries: the matrices up to a factor, and their rescaled forms."""
        full = self.structure == "full"
        terms = linear.Terms("bekk", self._letters, layout.n, self.terms, not full, folded=full)

        def coefficient(letter: str, p: Values) -> Array:
            matrices = terms.matrices(letter)(p)
            return p.xp.stack(matrices, axis=-3) if self.terms > 1 else matrices[0]

        shown = self._free_entries(layout.n)
        derived = (
            Derived(f"bekk_{x}", self._dims, partial(coefficient, x), shown=shown)
            for x in self._letters
        )
        return [*terms.entries(), *derived]

    def textbook(self, layout: Layout) -> list[Entry]:
        n = layout.n
        marks = self._free_entries(n)
        place: Array = np.eye(n) if self._coupled else 1.0
        start = 0.0
        if marks is not None:
            place = place * np.eye(self.terms)[0][:, None, None]
            # At a term of zero the likelihood is flat, so a search must start beside it.
            start = 0.05 * self._leading(n) * (place == 0)

        def units(p: Values) -> Array:
            return 1 / ratios(p["scale"]) if self._coupled else 1.0

        def free(x: str) -> Parameter:
            guess, mean, own, _ = linear.TYPICAL[x]
            return Parameter(
                f"bekk_{x}",
                self._dims,
                lambda p: Prior("Normal", mu=mean * place, sigma=own * units(p)),
                tuple(lambda p, value=value: value * place + start * units(p) for value in guess),
                size=lambda p: 0.1 * units(p),
                structure=None if marks is None else np.where(marks, np.nan, 0.0),
            )

        return [linear.triangular_root("bekk_c", layout), *map(free, self._letters)]

    def effort(self, layout: Layout) -> Effort:
        # Full terms can trade their entries with each other, along a ridge that is slow to cross.
        return Effort(thin=6 if self.terms > 1 and self.structure == "full" else 1)

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if np.nansum(np.abs(value)) or name not in ("bekk_a", "bekk_g", "bekk_b"):
            return None
        if self.terms > 1:
            if name == "bekk_b":
                return None
            return {
                f"{name}_own": np.diag(value[0]),
                f"{name}_cross": value[0],
                f"{name}_lead": value[self._leading(layout.n)][1:],
                f"{name}_later": value[1:],
            }
        if self.structure != "full":
            return {"tilt": value} if name == "bekk_g" else None
        if name == "bekk_b" and not np.isnan(np.diag(value)).all():
            return None
        return {f"{name}_own": np.diag(value), f"{name}_cross": value}

    def canonical(self, p: Values, layout: Layout) -> dict[str, np.ndarray]:
        signs = {f"bekk_{x}": np.ravel(p[f"bekk_{x}"])[0] for x in self._letters}
        if self.terms > 1:
            leading = self._leading(layout.n)
            signs = {name: p[name][leading][:, None, None] for name in signs}
        signs["bekk_c"] = np.diag(p["bekk_c"])
        return {name: p[name] * np.where(sign < 0, -1, 1) for name, sign in signs.items()}

    def _intercept(self, p: Values) -> Array:
        return matmul(p["bekk_c"], p["bekk_c"].swapaxes(-1, -2))

    def _weight(self, p: Values, letter: str) -> Array:
        value = p[f"bekk_{letter}"]
        return outer(value if self._dims else value[..., None])

    def _maps(self, p: Values) -> linear.Maps:
        maps = {x: linear.packed_map(p[f"bekk_{x}"], count(p)) for x in self._letters}
        return maps if self.terms == 1 else {x: own.sum(axis=-3) for x, own in maps.items()}

    def _apply(self, p: Values, letter: str, moments: Array) -> Array:
        if not self._coupled:
            return super()._apply(p, letter, moments)
        own = p[f"bekk_{letter}"]
        terms = [own] if self.terms == 1 else [own[..., k, :, :] for k in range(self.terms)]
        return sum(matmul(matmul(term.swapaxes(-1, -2), moments), term) for term in terms)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        if not self._coupled:
            return super().path(p, state, observed, sample)
        if self.terms > 1:
            return linear.path(p, self._intercept(p), self._maps(p), state, observed)
        # One term is cheaper to apply to the shocks than to their products.
        n = sample.n
        rows, columns = np.tril_indices(sample.n)
        drive = pack(self._intercept(p), n)[:, None]
        for letter, news in zip(
            self._letters[:-1], (observed, p.xp.minimum(observed, 0.0)), strict=False
        ):
            turned = mix(p[f"bekk_{letter}"].T, news)
            drive = drive + turned[rows] * turned[columns]
        return coupled_recurrence(drive, linear.packed_map(p["bekk_b"], n), pack(state[0], n))

    def _long_run(self, p: Values) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
        if not self._coupled:
            return super()._long_run(p)
        return linear.long_run(self._intercept(p), self._maps(p))

    def approximations(self, correlation: Correlation | None) -> list[str]:
        if not (self._coupled and self.asymmetric):
            return []
        return [
            "The expectation of n n' is taken to be half of H, which is exact only on its diagonal."
        ]

    def limits(self, p: Values) -> Limits:
        diagonal_only = np.where(np.eye(count(p)), 0.0, -np.inf)
        return {"bekk_c": (diagonal_only, np.inf), "persistence": (0.0, np.inf)}

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        found = [Hypothesis("leverage", {"bekk_g": 0.0})] if self.asymmetric else []
        if self.structure == "full" and self.terms == 1:
            fixed = {f"bekk_{x}": off_diagonal(layout.n) for x in self._letters}
            found.append(Hypothesis("spillovers", fixed, asymmetry=False))
        return found

    def equations(self) -> list[str]:
        falls = " + bekk_g' n n' bekk_g" if self.asymmetric else ""
        terms = f", summed over {self.terms} terms" if self.terms > 1 else ""
        return [f"H_t = bekk_c bekk_c' + bekk_a' e e' bekk_a{falls} + bekk_b' H bekk_b{terms}"]
