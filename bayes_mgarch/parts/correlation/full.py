"""DCC with matrices as coefficients: AG-DCC (Cappiello, Engle and Sheppard, 2006) and QFDCC."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayes_mgarch.exceptions import ModelError, check_choice
from bayes_mgarch.parts.arrays import (
    Array,
    Values,
    count,
    diagonal,
    matmul,
    solve,
    spectral_radius,
)
from bayes_mgarch.parts.base import Effort, Inputs, Limits, Sample, State, Summaries
from bayes_mgarch.parts.correlation import matrix, news
from bayes_mgarch.parts.correlation.ccc import CHANGES, LongRunCorrelation
from bayes_mgarch.parts.covariance import linear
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

_GUESSES = {"a": (0.14, 0.07, 0.2), "g": (0.05, 0.03, 0.1), "b": (0.97, 0.995, 0.8)}
_OWN = {"a": Prior("Normal", mu=0.15, sigma=0.1), "g": Prior("HalfNormal", sigma=0.15)}
_CROSS = Prior("Normal", mu=0.0, sigma=0.05)


def _around(a: Array, middle: Array) -> Array:
    """Give a' middle a."""
    return matmul(matmul(a.swapaxes(-1, -2), middle), a)


def _squeezed(shape: Array, moments: Array, room: Array, n: int) -> Array:
    """Shrink a matrix A just enough that A' moments A is sure to lie below `room`."""
    load = diagonal(solve(room, _around(shape, moments), n)).sum(axis=-1)
    return shape / (1 + load[..., None, None]) ** 0.5


def _mirrored(p: Values, name: str, n: int, sign: int = 1) -> Array:
    """Give the matrix with a parameter's pairs below the diagonal, and `sign` times them above."""
    index = np.zeros((n, n), dtype=int)
    index[np.tril_indices(n, -1)] = np.arange(n * (n - 1) // 2)
    below = p[name][..., index] * np.tri(n, k=-1)
    return below + sign * below.swapaxes(-1, -2)


@dataclass(frozen=True)
class _Full(LongRunCorrelation, QmlHints):
    """The base of correlations in which Q_t has BEKK's form, around the long-run matrix `corr`."""

    symmetric: ClassVar[bool] = False
    constrains_qml: ClassVar[bool] = True

    @property
    def _letters(self) -> str:
        return "ab"

    def effort(self, layout: Layout) -> Effort:
        return Effort(target_accept=0.95, thin=2)

    def _nbar(self, layout: Layout) -> list[Entry]:
        hidden = np.zeros((layout.n, layout.n), dtype=bool)
        return [Derived("dcc_nbar", MATRIX, None, shown=hidden)] * ("g" in self._letters)

    def _shown(self, layout: Layout) -> np.ndarray | None:
        return np.tri(layout.n, dtype=bool) if self.symmetric else None

    def parameters(self, layout: Layout) -> list[Entry]:
        if self.target == "sample":
            return self.textbook(layout)
        n = layout.n
        sampled = []
        for x in self._letters[:-1]:
            sampled.append(Parameter(f"dcc_{x}_own", EACH, _OWN[x], _GUESSES[x], lower=0.0))
            cross = Parameter(f"dcc_{x}_cross", (matrix.PAIR,), _CROSS, 0.0, size=0.05)
            full = replace(cross, dims=MATRIX, structure=np.where(np.eye(n), 0.0, np.nan))
            sampled.append(cross if self.symmetric else full)
        prior = Prior("LogNormal", mu=-3.0, sigma=1.25)
        odds = (0.03, 0.005, 0.6)
        sampled.append(Parameter("dcc_decay", EACH, prior, odds, lower=0.0, closed=False))
        sampled.append(
            replace(
                matrix.vine("dcc_decay", layout), prior=Prior("Beta", alpha=2, beta=2), guess=0.5
            )
        )
        if not self.symmetric:
            turn = Prior("Normal", mu=0.0, sigma=0.02)
            sampled.append(Parameter("dcc_turn", (matrix.PAIR,), turn, 0.0, size=0.02))
        shown = self._shown(layout)
        # With asymmetry, G and B depend on dcc_nbar, which is a statistic of the data.
        later = None if "g" in self._letters else lambda p: self._later(p, n)["dcc_b"]
        return [
            *matrix.entries("corr", layout),
            *(replace(entry, auxiliary=True) for entry in sampled),
            Derived("dcc_a", MATRIX, lambda p: self._a(p, n), shown=shown),
            *(Derived(f"dcc_{x}", MATRIX, later, shown=shown) for x in self._letters[1:]),
            *self._nbar(layout),
        ]

    def redundant(self, layout: Layout) -> int:
        # G and B wait for the data, as statistics do, but add nothing to what is sampled.
        return 2 * layout.n**2 if "g" in self._letters and self.target != "sample" else 0

    def _shape(self, p: Values, letter: str, n: int) -> Array:
        name = f"dcc_{letter}_cross"
        cross = _mirrored(p, name, n) if self.symmetric else p[name]
        return cross + p[f"dcc_{letter}_own"][..., None] * np.eye(n)

    def _a(self, p: Values, n: int) -> Array:
        return _squeezed(self._shape(p, "a", n), p["corr"], p["corr"], n)

    def _later(self, p: Values, n: int) -> dict[str, Array]:
        """Derive G, and then B, each from the room that the matrices before it leave in `corr`."""
        identity = np.eye(n)
        found = {}
        room = p["corr"] - _around(p["dcc_a"], p["corr"])
        if "g" in self._letters:
            found["dcc_g"] = _squeezed(self._shape(p, "g", n), p["dcc_nbar"], room, n)
            room = room - _around(found["dcc_g"], p["dcc_nbar"])
        factor = p.xp.sqrt(p["dcc_decay"])[..., None] * matrix.factor(p, p["dcc_decay_vine"], n)
        odds = matmul(factor, factor.swapaxes(-1, -2))
        root = p.xp.square_root(room)[0]
        kept = matmul(root, solve(identity + odds, root, n))
        # With S the root of corr, B = S⁻¹ U (S kept S)^½ S⁻¹ has B' corr B = kept, U a rotation.
        root = p.xp.square_root(p["corr"])[0]
        middle = p.xp.square_root(_around(root, kept))[0]
        if not self.symmetric:
            skew = _mirrored(p, "dcc_turn", n, -1) / 2
            middle = solve(identity - skew, matmul(identity + skew, middle), n)
        turned = solve(root, middle, n).swapaxes(-1, -2)
        return found | {"dcc_b": solve(root, turned, n).swapaxes(-1, -2)}

    def textbook(self, layout: Layout) -> list[Entry]:
        identity = np.eye(layout.n)
        lower = np.tri(layout.n)
        corr = LongRunCorrelation(target="sample" if self.target == "sample" else "estimate")
        entries = corr.parameters(layout)
        for x in self._letters:
            guess = tuple(value * identity for value in _GUESSES[x])
            free = Parameter(
                f"dcc_{x}", MATRIX, Prior("Normal", mu=guess[0], sigma=0.1), guess, size=0.05
            )
            if not self.symmetric:
                entries.append(free)
                continue

            def whole(p: Values, name: str = f"dcc_{x}_lower") -> Array:
                return p[name] + (p[name] * (1 - identity)).swapaxes(-1, -2)

            held = np.where(lower, np.nan, 0.0)
            entries.append(replace(free, name=f"dcc_{x}_lower", auxiliary=True, structure=held))
            entries.append(Derived(free.name, MATRIX, whole, shown=self._shown(layout)))
        return [*entries, *self._nbar(layout)]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if name not in ("dcc_a", "dcc_g", "dcc_b"):
            return super().translate_pin(name, value, layout)
        if self.symmetric and not np.allclose(value, value.T, equal_nan=True):
            raise ModelError(f"{name} must be symmetric.")
        found = {f"{name}_lower": np.tril(value)}
        if name != "dcc_b" and not np.nansum(np.abs(value)):
            cross = value[np.tril_indices(layout.n, -1)] if self.symmetric else value
            found |= {f"{name}_own": np.diag(value), f"{name}_cross": cross}
        return found

    def canonical(self, p: Values, layout: Layout) -> dict[str, np.ndarray]:
        if "dcc_decay" in p:
            return {}
        names = (f"dcc_{x}_lower" if self.symmetric else f"dcc_{x}" for x in self._letters)
        return {name: p[name] * (-1 if np.trace(p[name]) < 0 else 1) for name in names}

    def targets(self, p: Values, observed: Array, sample: Sample) -> dict[str, Array]:
        found = super().targets(p, observed, sample)
        if "g" not in self._letters:
            return found
        found["dcc_nbar"] = news.mean_falls(p, observed, sample)
        sampled = "dcc_decay" in p
        return found | (self._later(Values(p.xp, found | p), sample.n) if sampled else {})

    def expected_targets(self, p: Values) -> dict[str, np.ndarray]:
        return {"dcc_nbar": news.expected_falls(p["corr"])} if "g" in self._letters else {}

    def _taken(self, p: Values) -> Array:
        """Give the part of `corr` that the news and the last Q supply on average."""
        means = {"a": p["corr"], "g": p.get("dcc_nbar"), "b": p["corr"]}
        return sum(_around(p[f"dcc_{x}"], means[x]) for x in self._letters)

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        plain = news.of_date(p, observed, x)
        moments = {"a": plain.products(), "b": current}
        if "g" in self._letters:
            moments["g"] = news.falls_of_date(p, plain, x).products()
        moved = sum(_around(p[f"dcc_{letter}"], moments[letter]) for letter in self._letters)
        return (p["corr"] - self._taken(p) + moved,)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        maps = {x: linear.packed_map(p[f"dcc_{x}"], sample.n) for x in self._letters}
        kinds = {"a": news.of_path(p, observed, sample.gaps)}
        if "g" in maps:
            kinds["g"] = news.falls_of_path(p, observed, kinds["a"], sample.gaps)
        products = {x: news.packed_products(kinds[x], sample.n, sample.gaps) for x in kinds}
        return linear.driven_path(p["corr"] - self._taken(p), maps, state, products, sample.n)

    def limits(self, p: Values) -> Limits:
        return {"corr": (-1.0, 1.0), "dcc_persistence": (0.0, np.inf)}

    def summaries(self, p: Values) -> Summaries:
        # This reaches 1 just where the intercept ceases to be positive definite.
        return {
            "dcc_persistence": ((), spectral_radius(solve(p["corr"], self._taken(p), count(p))))
        }

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        found = [replace(CHANGES, name="dynamic correlation")]
        falls = [Hypothesis("asymmetric correlation", {"dcc_g": 0.0})]
        return falls + found if "g" in self._letters else found

    def equations(self) -> list[str]:
        falls = " + dcc_g' (n n' - dcc_nbar) dcc_g" if "g" in self._letters else ""
        return [f"Q_t = corr + dcc_a' (z z' - corr) dcc_a{falls} + dcc_b' (Q - corr) dcc_b"]


@dataclass(frozen=True)
class AGDCC(_Full):
    """The full asymmetric generalised DCC lets each pair's news and memory reach every other pair.

    With n = min(z, 0), and N̄ the sample mean of n n', the recursion is::

        Q_t = corr + A' (z z' - corr) A + G' (n n' - N̄) G + B' (Q - corr) B

    A, G and B are the matrices `dcc_a`, `dcc_g` and `dcc_b`. They are on the scale of the square
    roots of `DCC`'s coefficients. For diagonal ones, see `GDCC`.

    Parameters
    ----------
    asymmetric : bool, default True
        Whether the model has G.
    target : {"auto", "estimate", "sample"}, default "auto"
        With ``"sample"``, `corr` is the correlation of the z, and the matrices have plain normal
        priors. Otherwise `corr` is estimated. Keyword only.

    Notes
    -----
    The priors keep the intercept positive definite. A is sampled as ``dcc_a_own``, which is
    Normal(0.15, 0.1) and positive, and ``dcc_a_cross``, which is Normal(0, 0.05). It is then shrunk
    slightly, so that A' corr A lies below corr. G follows likewise, with a HalfNormal(0.15)
    diagonal. B keeps the share (I + Y)⁻¹ of what is left. The diagonal of Y is ``dcc_decay``, which
    is LogNormal(-3, 1.25), and its partial correlations are Beta(2, 2) between -1 and 1. A small
    rotation, ``dcc_turn``, completes B. It is Normal(0, 0.02) for each pair.

    References
    ----------
    Cappiello, L., Engle, R. F. and Sheppard, K. (2006). Asymmetric dynamics in the correlations of
    global equity and bond returns. Journal of Financial Econometrics 4, 537–572.

    Examples
    --------
    >>> bm.Model(correlation=bm.AGDCC(), errors=bm.Normal())
    Model(variance=GJR(), correlation=AGDCC(), errors=Normal(), mean=Constant())
    """

    asymmetric: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("asymmetric", self.asymmetric, (True, False))

    @property
    def _letters(self) -> str:
        return "agb" if self.asymmetric else "ab"


@dataclass(frozen=True)
class QFDCC(_Full):
    """The quadratic flexible DCC has symmetric matrices as its coefficients.

    The recursion is::

        Q_t = C corr C + A z z' A + B Q B

    A and B are `dcc_a` and `dcc_b`. C is not free, as it is in the paper, but is set so that the
    long-run Q is `corr`: C corr C = corr - A corr A - B corr B. For n series this targeting removes
    n parameters. One of them is the scale of Q, which has no effect on the correlations.

    Parameters
    ----------
    target : {"auto", "estimate", "sample"}, default "auto"
        As for `AGDCC`. Keyword only.

    Notes
    -----
    The priors are those of `AGDCC`, without G and without the rotation.

    References
    ----------
    Billio, M. and Caporin, M. (2009). A generalized dynamic conditional correlation model for
    portfolio risk evaluation. Mathematics and Computers in Simulation 79, 2566–2578.

    Examples
    --------
    >>> bm.Model(correlation=bm.QFDCC(), errors=bm.Normal())
    Model(variance=GJR(), correlation=QFDCC(), errors=Normal(), mean=Constant())
    """

    symmetric: ClassVar[bool] = True
