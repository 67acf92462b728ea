"""The full VEC model (Bollerslev, Engle and Wooldridge, 1988)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayes_mgarch.parts.arrays import Array, Values, count, outer, pack, ratios
from bayes_mgarch.parts.covariance import linear
from bayes_mgarch.parts.covariance.quadratic import Coupled
from bayes_mgarch.parts.parameters import Derived, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior

_MAP = ("entry", "entry_aux")
_GUESSES = {"a": (0.06, 0.025, 0.2, 0.001, 0.8), "b": (0.89, 0.96, 0.48, 0.998, 0.02)}


@dataclass(frozen=True)
class VEC(Coupled):
    """VEC lets each variance and covariance respond to all others, and to all products of shocks.

    With vech the lower triangle of a matrix by rows, the recursion is::

        vech H_t = vech(C C') + A vech(e_{t-1} e_{t-1}') + B vech H_{t-1}

    C is the lower triangular `vec_c`, and A and B are `vec_a` and `vec_b`. Their entry [k, m] is
    the effect of entry m on entry k. Two series have 21 parameters and three have 78, so the model
    suits two. Pass this part as ``variance``, with no ``correlation``.

    Notes
    -----
    Each of A and B is sampled as a full `BEKK` of n² terms, with its priors. That is the sufficient
    condition of Gouriéroux (1997), under which every H_t is positive definite, and it makes every
    draw stationary. QML keeps to the same region. `fix` and `simulate` take any values.

    References
    ----------
    Bollerslev, T., Engle, R. F. and Wooldridge, J. M. (1988). A capital asset pricing model with
    time-varying covariances. Journal of Political Economy 96, 116–131.

    Gouriéroux, C. (1997). ARCH Models and Financial Applications. Springer.

    Examples
    --------
    >>> bm.Model(variance=bm.VEC(), errors=bm.StudentT())
    Model(variance=VEC(), errors=StudentT(), mean=Constant())
    """

    root: ClassVar[str] = "vec_c"
    constrains_qml: ClassVar[bool] = True

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        entries = linear.entry_labels(layout)
        later = {linear.LATER: list(range(2, layout.n**2 + 1))}
        return {**super().coords(layout), **dict.fromkeys(_MAP, entries), **later}

    def parameters(self, layout: Layout) -> list[Entry]:
        terms = linear.Terms("vec", "ab", layout.n, layout.n**2, diagonal=False)
        maps = (Derived(f"vec_{x}", _MAP, terms.whole_map(x)) for x in "ab")
        return [*self._root_entries(layout), *terms.entries(), *maps]

    def redundant(self, layout: Layout) -> int:
        n = layout.n
        return n**2 * (n**2 + 1) - 2 * (n * (n + 1) // 2) ** 2

    def textbook(self, layout: Layout) -> list[Entry]:
        identity = np.eye(layout.n * (layout.n + 1) // 2)

        def units(p: Values) -> Array:
            return ratios(pack(outer(p["scale"]), count(p)))

        def free(letter: str) -> Parameter:
            guesses = _GUESSES[letter]
            return Parameter(
                f"vec_{letter}",
                _MAP,
                lambda p: Prior("Normal", mu=guesses[0] * identity, sigma=0.1 * units(p)),
                tuple(guess * identity for guess in guesses),
                size=lambda p: 0.05 * units(p),
            )

        return [linear.triangular_root(self.root, layout), free("a"), free("b")]

    def _maps(self, p: Values) -> linear.Maps:
        return {"a": p["vec_a"], "b": p["vec_b"]}

    def equations(self) -> list[str]:
        return ["vech H_t = vech(vec_c vec_c') + vec_a vech(e e') + vec_b vech H"]
