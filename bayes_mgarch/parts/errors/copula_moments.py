"""The correlation of two returns under a copula, as a polynomial in that of their scores.

A t score is y = s x, where x is normal and the scale s is common to the series. Given s, a residual
z is a function of x, with Hermite coefficients c_k(s). By Mehler's formula::

    E[z_i z_j] = Σ_k ρ^k E[c_ik(s) c_jk(s)]

Both expectations are trapezoid rules. What the first terms leave is split into an even and an
odd part, which take the next two powers. The series is then exact at ρ = ±1 too, and the matrices
that it gives are positive semidefinite.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayes_mgarch.parts.arrays import NUMPY, Values, count
from bayes_mgarch.parts.errors.copula import Dependence
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.threads import in_threads

#: The name under which the polynomials are kept with other values.
POLYNOMIALS = "correlation polynomials"
#: The number of Hermite terms. It is even.
_TERMS = 14
#: The nodes of x, and the normal scores of the nodes of s.
_X = 0.4 * np.arange(-30, 31)
_U = 0.8 * np.arange(-7, 15)
#: The residuals at the nodes are computed for about this many numbers at a time.
_BLOCK = 200_000
#: Among many draws, this many are computed and the rest are interpolated, provided that the mean
#: errors of each pair's coefficients add up to less than this.
_EXACT_DRAWS = 64
_LARGEST_ERROR = 2e-3


def _root_weights(nodes: np.ndarray) -> np.ndarray:
    density = np.exp(-(nodes**2) / 2)
    return np.sqrt(density / density.sum())


_ROOT_X = _root_weights(_X)
#: The Hermite polynomials at the nodes, times the roots of the weights. They are orthonormal.
_BASIS = np.linalg.qr(np.polynomial.hermite_e.hermevander(_X, _TERMS - 1) * _ROOT_X[:, None])[0]


def _coefficients(copula: Dependence, p: Values, n_draws: int) -> np.ndarray:
    """Give the polynomials of values that have one leading axis."""
    n = count(p)
    scales = np.ones((1, n_draws))
    roots = np.ones(1)
    if "copula_nu" in p:
        nu = p["copula_nu"]
        scales = np.sqrt((nu - 2) / (2 * special.gammaincinv(nu / 2, special.ndtr(-_U)[:, None])))
        roots = _root_weights(_U)
    z = copula.residuals(p, (scales[:, None] * _X[:, None])[..., None])
    # The axes become draws, series, scales and nodes of x.
    z = np.broadcast_to(z, (*z.shape[:-1], n)).transpose(2, 3, 0, 1) * roots[:, None] * _ROOT_X
    if "copula_nu" in p:
        # With nu near 2, much variance lies beyond the largest scale. It has that scale's shape.
        shares = (z * z).sum(axis=-1)
        beyond = np.maximum(1 - shares.sum(axis=-1), 0.0)
        z[:, :, -1] *= np.sqrt(1 + beyond / shares[..., -1])[..., None]
    terms = z @ _BASIS
    rest = z - terms @ _BASIS.T
    factors = [
        *np.moveaxis(terms, -1, 0),
        (rest + rest[..., ::-1]) / 2,
        (rest - rest[..., ::-1]) / 2,
    ]
    rows, columns = np.tril_indices(n)
    flat = (factor.reshape(n_draws, n, -1) for factor in factors)
    return np.stack([(factor @ factor.mT)[:, rows, columns] for factor in flat], axis=-1)


def _interpolated(
    exact: Callable[[np.ndarray], np.ndarray], parameters: list[np.ndarray], n: int
) -> np.ndarray | None:
    """Give the coefficients from a quadratic in each pair's own parameters, if that is accurate."""
    total = len(parameters[0])
    chosen = np.linspace(0, total - 1, _EXACT_DRAWS).astype(int)
    known = exact(chosen)
    # Tails depend on the inverse of their degrees of freedom far more evenly.
    values = (1 / x if (np.nan_to_num(x, nan=1.0) > 0).all() else x for x in parameters)
    columns = [np.nan_to_num(x - x.mean(axis=0)) for x in values]
    found = np.zeros((total, *known.shape[1:]))
    for k, pair in enumerate(zip(*np.tril_indices(n), strict=True)):
        own = np.column_stack([np.ones(total), *(x[:, pair] if x.ndim > 1 else x for x in columns)])
        first, second = np.triu_indices(own.shape[1])
        terms = own[:, first] * own[:, second]
        found[:, k] = terms @ np.linalg.lstsq(terms[chosen], known[:, k], rcond=1e-9)[0]
    errors = np.abs(found[chosen] - known).sum(axis=-1).mean(axis=0)
    return found if errors.max() < _LARGEST_ERROR else None


def polynomials(copula: Dependence, p: Values) -> np.ndarray:
    """Give the coefficients by any draws, packed pairs and powers. The diagonal is 1."""
    if POLYNOMIALS in p:
        return p[POLYNOMIALS]
    if POLYNOMIALS in p.cache:
        return p.cache[POLYNOMIALS]
    n = count(p)
    layout = getattr(copula.margins, "layout", Layout(tuple(range(n))))
    dims = copula.margins.dims(layout) | copula.dims(layout)
    draws = np.broadcast_shapes(*(p[x].shape[: p[x].ndim - len(own)] for x, own in dims.items()))
    flat = {
        name: np.broadcast_to(p[name], (*draws, *[n] * len(own))).reshape(-1, *[n] * len(own))
        for name, own in dims.items()
    }
    total = int(np.prod(draws))

    def exact(chosen: np.ndarray) -> np.ndarray:
        def of_block(block: np.ndarray) -> np.ndarray:
            own = {name: x[block] for name, x in flat.items()}
            return _coefficients(copula, Values(NUMPY, {"scale": p["scale"], **own}), len(block))

        n_blocks = min(len(chosen), 1 + len(chosen) * n * _X.size * _U.size // _BLOCK)
        return np.concatenate(in_threads(of_block, np.array_split(chosen, n_blocks)))

    found = _interpolated(exact, list(flat.values()), n) if total > 1.5 * _EXACT_DRAWS else None
    if found is None:
        found = exact(np.arange(total))
    found[:, np.equal(*np.tril_indices(n))] = np.eye(_TERMS + 2)[0]
    p.cache[POLYNOMIALS] = found.reshape(*draws, *found.shape[1:])
    return p.cache[POLYNOMIALS]
