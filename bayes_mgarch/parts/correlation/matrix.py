"""A correlation matrix as a parameter.

It is built from the partial correlations of a C-vine, which are free in (-1, 1). Giving those of
level k independent Beta(η + (N - 2 - k) / 2) priors, stretched to (-1, 1), makes the matrix LKJ(η)
(Lewandowski, Kurowicka and Joe, 2009).
"""

from collections.abc import Hashable, Sequence

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.parts.arrays import Array, Values, matmul, outer
from bayes_mgarch.parts.parameters import MATRIX, Derived, Layout, Parameter
from bayes_mgarch.parts.prior import AnyPrior, Given, Prior, is_symbolic

PAIR = "pair"


def pairs(layout: Layout) -> dict[str, Sequence[Hashable]]:
    """Label the entries below the diagonal."""
    names = layout.series
    return {PAIR: [f"{names[j]}, {names[i]}" for i in range(layout.n) for j in range(i)]}


def above_diagonal(n: int) -> np.ndarray:
    """Mark the entries of a correlation matrix that tables show."""
    return np.triu(np.ones((n, n), dtype=bool), 1)


def vine(name: str, layout: Layout) -> Parameter:
    """Give the parameter that holds the partial correlations of `name`, rescaled to (0, 1)."""
    prior = _vine_prior(1.0, layout.n)
    return Parameter(
        f"{name}_vine",
        (PAIR,),
        prior,
        0.6,
        lower=0.0,
        upper=1.0,
        closed=False,
        auxiliary=True,
        leans=False,
    )


def entries(name: str, layout: Layout) -> tuple[Parameter, Derived]:
    """Give the vine of partial correlations, and the matrix `name` that is derived from it."""

    def formula(p: Values) -> Array:
        root = factor(p, p[f"{name}_vine"], layout.n)
        identity = np.eye(layout.n)
        return matmul(root, root.swapaxes(-1, -2)) * (1 - identity) + identity

    return vine(name, layout), Derived(name, MATRIX, formula, shown=above_diagonal(layout.n))


def _vine_prior(eta: float, n: int) -> Prior:
    shape = eta + (n - 2 - np.tril_indices(n, -1)[1]) / 2
    return Prior("Beta", alpha=shape, beta=shape)


def factor(p: Values, shares: Array, n: int) -> Array:
    """Give the Cholesky factor of the matrix whose rescaled partial correlations are `shares`."""
    xp = p.xp
    below = np.tri(n, k=-1)
    index = np.zeros((n, n), dtype=int)
    index[np.tril_indices(n, -1)] = np.arange(n * (n - 1) // 2)
    c = (2 * shares - 1)[..., index] * below
    log_rest = xp.log1p(-(c**2))
    return (c + np.eye(n)) * xp.exp((xp.cumsum(log_rest, axis=-1) - log_rest) / 2)


def translate_pin(name: str, value: np.ndarray) -> dict[str, np.ndarray]:
    """Restate a fixed correlation matrix as a fixed vine. One number applies to every pair."""
    n = len(value)
    matrix = np.where(np.eye(n), 1.0, value) if np.ptp(value) == 0 else value
    if np.isnan(matrix).any():
        raise ModelError(f"Give the whole of {name}, or one number for every pair.")
    if not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        raise ModelError(f"{name} must be symmetric, with ones on its diagonal.")
    try:
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ModelError(f"{name} must be positive definite.") from None
    rest = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1])
    below = np.tril_indices(n, -1)
    return {f"{name}_vine": (root[below] / rest[below] + 1) / 2}


def _vine_of(matrix: Array, n: int) -> Array:
    """Give the rescaled partial correlations of a symbolic matrix, or of one number for all."""
    rest = matrix * np.ones((n, n)) * (1 - np.eye(n)) + np.eye(n)
    partial = {}
    for j in range(n - 1):
        for i in range(j + 1, n):
            partial[i, j] = rest[i, j] / (rest[i, i] * rest[j, j]) ** 0.5
        rest = rest - outer(rest[:, j]) / rest[j, j]
    return (pt.stack([partial[pair] for pair in sorted(partial)]) + 1) / 2


def translate_prior(name: str, prior: AnyPrior, layout: Layout) -> dict[str, AnyPrior]:
    """Give the vine's prior for an LKJ prior on the matrix."""
    if isinstance(prior, Given):
        return {f"{name}_vine": Given(_vine_of(prior.value, layout.n))}
    is_lkj = isinstance(prior, Prior) and prior.distribution == "LKJCorr"
    eta = prior.arguments.get("eta", 1.0) if isinstance(prior, Prior) else 1.0
    if not is_lkj or np.ndim(eta) or not (is_symbolic(prior) or eta > 0):
        raise ModelError(f"The prior of {name} must be Prior('LKJCorr', eta=...), with eta > 0.")
    return {f"{name}_vine": _vine_prior(eta, layout.n)}
