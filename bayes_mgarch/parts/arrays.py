"""The array namespaces that parts are written against.

The same code runs on PyTensor variables, to define the model, and on NumPy arrays, to simulate and
forecast. The NumPy arrays have the draws as leading axes, so parts index from the right, as in
``x[..., i]``.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy import special

from bayes_mgarch.kernels import eigen, moments, stepwise, student, surprisal
from bayes_mgarch.kernels.kernel import run_by_row
from bayes_mgarch.parts import tails

#: A NumPy array or a PyTensor variable.
Array = Any

_SHARED = "abs concatenate cos cumsum exp log log1p maximum minimum sin sqrt stack where"


class _Namespace(SimpleNamespace):
    """Array functions. They are pickled as the name that they have in this module."""

    def __reduce__(self) -> str:
        return next(name for name, value in globals().items() if value is self)


def _namespace(module: Any, **others: Any) -> SimpleNamespace:
    shared = {name: getattr(module, name) for name in _SHARED.split()}
    return _Namespace(ones_like=module.ones_like, zeros_like=module.zeros_like, **shared, **others)


def _half_moments(e: Array) -> tuple[Array, Array]:
    return (e**2 * (e >= 0)).mean(axis=-1), (e**2 * (e < 0)).mean(axis=-1)


def _square_root(module: Any) -> Any:
    def square_root(a: Array) -> tuple[Array, Array]:
        """Give the symmetric square root of a matrix, and its eigenvalues in any order."""
        values, vectors = module.linalg.eigh((a + a.swapaxes(-1, -2)) / 2)
        roots = module.sqrt(values * (abs(values) > 1e-15))  # Rounding can make a 0 negative.
        return matmul(vectors * roots[..., None, :], vectors.swapaxes(-1, -2)), values

    return square_root


def _dominant(a: Array) -> Array:
    for _ in range(eigen.SQUARINGS):
        a = a / abs(a).sum(axis=(-2, -1), keepdims=True)
        a = a @ a
    return a


def _scanned(body: stepwise.Body, constants: dict[str, Array], state: Any, data: Array) -> Array:
    """Run a recursion with `pytensor.scan`. The result equals that of `stepwise.recursion`."""

    def step(date: Array, *rest: Array) -> list[Array]:
        before = rest[: len(state)]
        passed = rest[len(state) :]
        current, after = body(dict(zip(constants, passed, strict=True)), before, date)
        pairs = zip(before, after, strict=True)
        return [current.copy(), *(old.type.filter_variable(new) for old, new in pairs)]

    passed = [pt.as_tensor(value).copy() for value in constants.values()]
    return pytensor.scan(step, [data.T], [None, *state], passed, return_updates=False)[0].T


def _definite(a: Array) -> Array:
    """Replace each eigenvalue by its size, or by a small floor if that is larger."""
    values, vectors = pt.linalg.eigh((a + a.T) / 2)
    return a + (vectors * (pt.maximum(abs(values), eigen.LEAST_EIGENVALUE) - values)) @ vectors.T


_SYMBOLIC = {
    "asarray": pt.as_tensor,
    "erfc": pt.erfc,
    "gammaln": pt.gammaln,
    "sigmoid": pt.sigmoid,
    "softplus": pt.softplus,
}

NUMPY = _namespace(
    np,
    asarray=np.asarray,
    erfc=special.erfc,
    gammaln=special.gammaln,
    sigmoid=special.expit,
    softplus=lambda x: np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x))),
    square_root=_square_root(np),
    dominant=_dominant,
    t_surprisal=student.surprisal,
    t_quantile=student.quantile,
    power_surprisal=partial(run_by_row, surprisal.power_surprisal),
    reweigh=partial(run_by_row, surprisal.reweigh),
    unweigh=partial(run_by_row, surprisal.unweigh),
)
#: PyTensor's own operations. Only the two symbolic namespaces sum over dates, the last axis.
SCAN = _namespace(
    pt,
    **_SYMBOLIC,
    half_moments=_half_moments,
    gram=lambda x: x @ x.T,
    square_root=_square_root(pt),
    mix=pt.dot,
    recursion=_scanned,
    dominant=lambda a: _dominant(disconnected_grad(a)),
    definite=_definite,
    t_surprisal=tails.t_surprisal,
    t_quantile=tails.t_quantile,
    power_surprisal=tails.power_surprisal,
    reweigh=tails.reweigh,
)
#: The same, with each recursion as its one step, for graphs that run with draws in the lanes.
LANES = _Namespace(**vars(SCAN) | {"recursion": stepwise.recursion})
#: PyTensor's operations, with compiled kernels for the sums over dates.
KERNEL = _namespace(
    pt,
    **_SYMBOLIC,
    half_moments=moments.half_moments,
    gram=moments.gram,
    mix=moments.mix,
    recursion=stepwise.recursion,
    dominant=eigen.dominant,
    square_root=lambda a: eigen.square_root(a)[:2],
    definite=lambda a: eigen.definite(a)[0],
    t_surprisal=student.surprisal,
    t_quantile=student.quantile,
    power_surprisal=lambda t, shape: surprisal.power_surprisal(t, shape)[0],
    reweigh=surprisal.reweigh,
)


#: The quantities that are fixed before fitting, by name. They include each series' "scale", which
#: is the standard deviation that default priors assume, the entries that `ContextView` reads, and
#: the parts' own statistics of the returns.
Context = dict[str, np.ndarray]
#: Above this many series, LAPACK and BLAS are faster than loops over many small matrices.
FEW_SERIES = 12
SOFTNESS = "softness"
ROUNDING = "rounding of the peak"
MEAN_IS_ESTIMATED = "mean is estimated"
#: The probabilities of the outcomes of the regressors, of which the context keeps this many.
CHANCES = "chances of the outcomes"
_OUTCOMES = 2000
#: This is 0 in the context of a density that leaves out the equations of realized measures.
WITH_MEASURES = "measures are scored"
#: The entries of the context that choose between branches of a graph, and do not follow the data.
SWITCHES = SOFTNESS, ROUNDING, MEAN_IS_ESTIMATED, WITH_MEASURES


def regressor_statistics(name: str, path: np.ndarray) -> Context:
    """Give the entries of the context that describe a regressor."""
    return {
        f"range of {name}": np.array([path.min(), path.max()]),
        f"mean of {name}": np.array(path.mean()),
        f"scale of {name}": np.array(path.std() or 1.0),
    }


def regressor_outcomes(paths: Mapping[str, np.ndarray]) -> Context:
    """Give the entries that describe the joint distribution of regressors, at a fixed length."""
    rows = np.column_stack(list(paths.values())).astype(float)
    outcomes, counts = np.unique(rows, axis=0, return_counts=True)
    if len(outcomes) > _OUTCOMES:
        middles = (np.arange(_OUTCOMES) + 0.5) * len(rows) / _OUTCOMES
        outcomes, counts = (
            outcomes[np.searchsorted(counts.cumsum(), middles)],
            np.ones(_OUTCOMES, int),
        )
    padding = 0, _OUTCOMES - len(counts)
    return {CHANCES: np.pad(counts / counts.sum(), padding)} | {
        f"outcomes of {name}": np.pad(own, padding, "edge")
        for name, own in zip(paths, outcomes.T, strict=True)
    }


@dataclass(frozen=True)
class ContextView:
    """Named access to the entries of a `Context`."""

    entries: Mapping[str, Array]

    @property
    def softness(self) -> Array:
        """The width to which jumps and constraints are smoothed. It is 0 in the exact model."""
        return self.entries[SOFTNESS]

    @property
    def rounding(self) -> Array:
        """The width over which the peak of the error density is rounded.

        It is in standard deviations, and is 0 in the exact model.
        """
        return self.entries.get(ROUNDING, 0.0)

    @property
    def mean_is_estimated(self) -> Array:
        """1 if the mean has parameters, so that the residuals move with them, and else 0."""
        return self.entries[MEAN_IS_ESTIMATED]

    def mean_of(self, regressor: str) -> Array:
        """Give a regressor's mean over the fitted dates."""
        return self.entries[f"mean of {regressor}"]

    def outcomes_of(self, regressor: str) -> Array:
        """Give a regressor's values, whose probabilities are the entry `CHANCES`."""
        return self.entries[f"outcomes of {regressor}"]

    def scale_of(self, regressor: str) -> Array:
        """Give a regressor's standard deviation, or 1 if the regressor is constant."""
        return self.entries[f"scale of {regressor}"]

    def range_of(self, regressor: str) -> Array:
        """Give a regressor's lowest and highest values."""
        return self.entries[f"range of {regressor}"]


class Values(dict[str, Array]):
    """Parameter values by name, together with the entries of the `Context`.

    Attributes
    ----------
    xp : SimpleNamespace
        The array namespace whose functions work on these values.
    cache : dict
        What a part has computed from these values, and needs again on each date.
    """

    def __init__(self, xp: SimpleNamespace, values: Any = ()) -> None:
        super().__init__(values)
        self.xp = xp
        self.cache: dict[Any, Any] = {}

    @property
    def context(self) -> ContextView:
        """The quantities that are fixed before fitting, as opposed to the parameters."""
        return ContextView(self)


def count(p: Values) -> int:
    """Give the number of series."""
    scale = p["scale"]
    return scale.shape[-1] if isinstance(scale, np.ndarray) else scale.type.shape[-1]


def outer(x: Array) -> Array:
    """Give the outer product x x'."""
    return x[..., :, None] * x[..., None, :]


def ratios(sizes: Array) -> Array:
    """Give the matrix whose entry [i, j] is sizes[i] / sizes[j].

    These are the units of a coefficient that carries the effect of series j on series i.
    """
    return sizes[..., :, None] / sizes[..., None, :]


def matvec(a: Array, x: Array) -> Array:
    """Give the product of a matrix and a vector."""
    return (a * x[..., None, :]).sum(axis=-1)


def matmul(a: Array, b: Array) -> Array:
    """Give the product of two small matrices."""
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a @ b
    return (a[..., :, :, None] * b[..., None, :, :]).sum(axis=-2)


def diagonal(a: Array) -> Array:
    """Give the diagonal of a matrix."""
    return a.diagonal(axis1=a.ndim - 2, axis2=a.ndim - 1)


def unit_diagonal(q: Array) -> Array:
    """Scale a covariance matrix to its correlation matrix."""
    return q * outer(diagonal(q) ** -0.5)


def among(matrix: Array, present: Array, n: int) -> Array:
    """Give the absent series the rows and columns of the identity. `present` holds 1 or 0."""
    return matrix * outer(present) + np.eye(n) * (1 - present)[..., None]


def solve(a: Array, b: Array, n: int) -> Array:
    """Give a⁻¹ b by elimination without pivoting, which suits definite matrices and M-matrices."""
    if n > FEW_SERIES and isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.solve(a, b)
    for k in range(n):
        unit = np.eye(n)[:, k, None]
        factor = (a[..., :, k, None] - unit) / a[..., k, k][..., None, None]
        a = a - factor * a[..., k, None, :]
        b = b - factor * b[..., k, None, :]
    return b


def perron_root(p: Values, a: Array) -> Array:
    """Give the largest eigenvalue of a matrix, in a form that can be differentiated.

    The matrix must map a cone into itself, so that this eigenvalue is real and positive.
    """
    power = p.xp.dominant(a)
    return (a * power.swapaxes(-1, -2)).sum(axis=(-2, -1)) / diagonal(power).sum(axis=-1)


def spectral_radius(a: np.ndarray) -> np.ndarray:
    """Give the largest modulus among the eigenvalues of each NumPy matrix.

    It is infinite if an entry is not finite, as when the errors lack a moment.
    """
    finite = np.isfinite(a)
    radius = np.abs(np.linalg.eigvals(np.where(finite, a, 0.0))).max(axis=-1)
    return np.where(finite.all(axis=(-2, -1)), radius, np.inf)


def pack(a: Array, n: int) -> Array:
    """Give the lower triangle of an n by n matrix by rows, as kernels store a symmetric matrix."""
    rows, columns = np.tril_indices(n)
    return a[..., rows, columns]


def packed_index(n: int) -> np.ndarray:
    """Give the position of each entry of a symmetric matrix in its packed form."""
    index = np.zeros((n, n), dtype=int)
    index[np.tril_indices(n)] = np.arange(n * (n + 1) // 2)
    return np.maximum(index, index.T)
