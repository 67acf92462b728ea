"""Matrix-exponential GARCH (Kawakatsu, 2006)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayes_mgarch.exceptions import check_choice
from bayes_mgarch.parts.arrays import (
    Array,
    Values,
    count,
    diagonal,
    matmul,
    matvec,
    pack,
    packed_index,
    spectral_radius,
)
from bayes_mgarch.parts.base import Effort, Errors, Inputs, Sample, State, Summaries
from bayes_mgarch.parts.covariance import linear
from bayes_mgarch.parts.covariance.whole import Covariance
from bayes_mgarch.parts.parameters import (
    EACH,
    SERIES,
    Derived,
    Entry,
    Hypothesis,
    Layout,
    Parameter,
)
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.variance.lagged import half_life

_ENTRY = ("entry",)
_NEWS = ("entry", SERIES)
_MAP = ("entry", "entry_aux")
#: A matrix is halved this many times, and its series has this many terms. That is exact to 1e-12
#: while the eigenvalues of its exponential lie within a factor of 1e6.
_HALVINGS = 5
_TERMS = 9


def exponential(p: Values, x: Array, n: int) -> Array:
    """Give the exponential of a symmetric matrix, by scaling and squaring."""
    identity = np.eye(n)
    mean = diagonal(x).sum(axis=-1)[..., None, None] / n
    small = (x - mean * identity) / 2**_HALVINGS
    result = identity + small / _TERMS
    for k in range(_TERMS - 1, 0, -1):
        result = identity + matmul(small, result) / k
    for _ in range(_HALVINGS):
        result = matmul(result, result.swapaxes(-1, -2))
    return p.xp.exp(mean) * result


def _own_entries(n: int) -> np.ndarray:
    """Give 1 where a series' news meets its own variance, as entries by series."""
    rows, columns = np.tril_indices(n)
    return (rows == columns)[:, None] * np.eye(n)[rows]


@dataclass(frozen=True)
class MatrixEGARCH(Covariance):
    """Matrix-exponential GARCH is an EGARCH for the logarithm of the covariance matrix.

    With vech the lower triangle by rows, and z the residuals over their own volatilities::

        x_t = vech(ln H_t) - c
        x_t = G z_{t-1} + A (|z_{t-1}| - E|z|) + B x_{t-1}

    The coefficients c, G, A and B are `log_c`, `log_gamma`, `log_alpha` and `log_beta`. Any values
    give a positive definite H_t. Pass this part as ``variance``, with no ``correlation``.

    Parameters
    ----------
    structure : {"full", "diagonal"}, default "full"
        The form of B. If it is diagonal, each entry of ln H has only its own memory.

    Notes
    -----
    A matrix's logarithm mixes its rows, so the model depends on the series' units relative to each
    other. Give them the same units. Under ``start="sample"``, x is 0 on the first date. The
    summary's ``central_volatility`` is the volatility at x = 0, the long-run mean of ln H.

    With s the scale of the series, c is Normal(ln s², 1) on the diagonal and Normal(0, 1) off it.
    All of G is Normal(0, 0.1).

    Unless the effects of |z| on the variances form a matrix whose eigenvalues have positive real
    parts, the recursion never forgets its start, and the likelihood is erratic. So a series' effect
    on its own variance is Gamma(6, 50). Its effect on another's is limited to the geometric mean of
    their own effects over n - 1, and on a covariance to 0.25. Each takes a part ``log_alpha_cross``
    of its limit, which is Normal(0, 0.4) between -1 and 1.

    The diagonal of B, ``log_memory``, is Beta(5, 1). What that leaves below 1 is divided equally
    among a row's other entries, and each takes a part ``log_cross`` of its share, which is
    Uniform(-1, 1). So every draw is stationary.

    References
    ----------
    Kawakatsu, H. (2006). Matrix exponential GARCH. Journal of Econometrics 134, 95–128.

    Examples
    --------
    >>> bm.Model(variance=bm.MatrixEGARCH("diagonal"), errors=bm.Normal())
    Model(variance=MatrixEGARCH(structure='diagonal'), errors=Normal(), mean=Constant())
    """

    structure: str = "full"

    constrains_qml: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("structure", self.structure, ("full", "diagonal"))

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return dict.fromkeys(_MAP, linear.entry_labels(layout))

    def _shared_entries(self, layout: Layout) -> list[Parameter]:
        own = _own_entries(layout.n)

        def level(p: Values) -> Array:
            return matvec(own, 2 * p.xp.log(p["scale"]))

        sizes = Prior("Normal", mu=0.1 * own, sigma=0.1 + 0.05 * own)
        return [
            Parameter(
                "log_c",
                _ENTRY,
                lambda p: Prior("Normal", mu=level(p), sigma=1.0),
                level,
                size=0.3,
                origin=level,
            ),
            Parameter("log_alpha", _NEWS, sizes, (0.12 * own, 0.06 * own, 0.2 * own), size=0.05),
            Parameter("log_gamma", _NEWS, Prior("Normal", mu=0.0, sigma=0.1), 0.0, size=0.05),
        ]

    def _free_entries(self, layout: Layout) -> np.ndarray:
        return np.eye(layout.n * (layout.n + 1) // 2, dtype=bool) | (self.structure == "full")

    def parameters(self, layout: Layout) -> list[Entry]:
        free = self._free_entries(layout)
        identity = np.eye(len(free))
        prior = Prior("Beta", alpha=5, beta=1)
        memory = Parameter("log_memory", _ENTRY, prior, (0.97, 0.99, 0.8), lower=0.0, upper=1.0)
        held = np.where(free & (identity == 0), np.nan, 0.0)
        prior = Prior("Uniform", lower=-1, upper=1)
        cross = Parameter("log_cross", _MAP, prior, 0.0, lower=-1.0, upper=1.0, structure=held)

        def beta(p: Values) -> Array:
            own = p["log_memory"][..., None]
            return own * identity + (1 - own) * p["log_cross"] / (len(free) - 1)

        own = _own_entries(layout.n)
        level, _, gamma = self._shared_entries(layout)
        sizes = Prior("Gamma", alpha=6, beta=50)
        size = Parameter("log_alpha_own", EACH, sizes, (0.12, 0.06, 0.2), lower=0.0, size=0.05)
        held = np.where(own, 0.0, np.nan)
        prior = Prior("Normal", mu=0.0, sigma=0.4)
        others = Parameter(
            "log_alpha_cross", _NEWS, prior, 0.0, lower=-1.0, upper=1.0, structure=held
        )
        covariance = 1.0 - own.sum(axis=1)

        def alpha(p: Values) -> Array:
            columns = p["log_alpha_own"][..., None, :]
            rows = (matvec(own, p["log_alpha_own"]) + covariance)[..., None]
            between = p.xp.sqrt(rows * columns) / max(layout.n - 1, 1)
            limit = (1 - covariance)[:, None] * between + 0.25 * covariance[:, None]
            return limit * p["log_alpha_cross"] + own * columns

        return [
            level,
            *(replace(entry, auxiliary=True) for entry in (size, others, memory, cross)),
            Derived("log_alpha", _NEWS, alpha),
            gamma,
            Derived("log_beta", _MAP, beta, shown=free),
        ]

    def textbook(self, layout: Layout) -> list[Entry]:
        free = self._free_entries(layout)
        identity = np.eye(len(free))
        prior = Prior("Normal", mu=0.9 * identity, sigma=0.1)
        guess = tuple(value * identity for value in (0.97, 0.99, 0.8))
        held = np.where(free, np.nan, 0.0)
        beta = Parameter("log_beta", _MAP, prior, guess, size=0.02, structure=held)
        return [*self._shared_entries(layout), beta]

    def effort(self, layout: Layout) -> Effort:
        return Effort(target_accept=0.95)

    def shock_moments(self, p: Values, errors: Errors) -> dict[str, Array]:
        return {"mean_abs": sum(errors.half_moments(p, 1))}

    def begin(self, p: Values) -> State:
        n = count(p)
        return (pack(p.xp.log(p["first_variance"])[..., None] * np.eye(n), n) - p["log_c"],)

    def presample(self, p: Values, e: Array, sample: Sample) -> State:
        return (0 * p["log_c"],)

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        n = count(p)
        return exponential(p, (state[0] + p["log_c"])[..., packed_index(n)], n)

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        z = observed / p.xp.sqrt(diagonal(current))
        news = matvec(p["log_gamma"], z) + matvec(p["log_alpha"], p.xp.abs(z) - p["mean_abs"])
        return (news + matvec(p["log_beta"], state[0]),)

    def has_expectation(self, errors: Errors, p: Values | None = None) -> bool:
        if p is None:
            return not errors.heavy
        steepest = (np.abs(p["log_alpha"]) + np.abs(p["log_gamma"])).sum(axis=-2)
        return bool(np.all(errors.has_exponential_moment(p, steepest, 1)))

    def largest_root(self, p: Values) -> np.ndarray:
        return spectral_radius(p["log_beta"])[..., None]

    def typical_variance(self, p: Values) -> Array:
        return diagonal(self.current(p, (0.0,), {}))

    def summaries(self, p: Values) -> Summaries:
        root = self.largest_root(p)[..., 0]
        return {
            "persistence": ((), root),
            "half_life": ((), half_life(root)),
            "central_volatility": (EACH, np.sqrt(self.typical_variance(p))),
        }

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [Hypothesis("leverage", {"log_gamma": 0.0})]

    def equations(self) -> list[str]:
        return [
            "x_t = log_gamma z + log_alpha (|z| - E|z|) + log_beta x",
            "vech ln H_t = log_c + x_t",
        ]
