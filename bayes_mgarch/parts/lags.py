"""Coefficients with several lags, and regressors.

A coefficient of order 1 has no lag dimension. A coefficient of higher order has one, which is as
long as the part's highest order and holds zeros beyond the coefficient's own order.

The state of a recursion with several lags has one entry for each coming date. That entry is the sum
of the terms that past dates contribute to it.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.parts.arrays import Array, Values, spectral_radius
from bayes_mgarch.parts.base import Inputs, State
from bayes_mgarch.parts.parameters import LAG, Derived, Layout, Parameter, resolve
from bayes_mgarch.parts.prior import Prior

_NEWTON_STEPS = 50


def lagged(
    entry: Parameter | Derived, order: int, most: int, shape: tuple[int, ...], dim: str = LAG
) -> Any:
    """Add a lag dimension to an entry if its order is above 1.

    `shape` is the entry's shape for one lag, and `most` is the length of the new dimension.
    """
    if order == 1:
        return entry
    used = np.broadcast_to(np.arange(most) < order, (*shape, most))
    dims = (*entry.dims, dim)
    if isinstance(entry, Derived):
        shown = used if entry.shown is None else used & entry.shown[..., None]
        return replace(entry, dims=dims, shown=shown)
    own = np.nan if entry.structure is None else entry.structure[..., None]
    decay = np.where(np.arange(most) == 0, 0.9, 0.1 / (order - 1))
    options: Any = entry.guess if isinstance(entry.guess, tuple) else (entry.guess,)
    guess = tuple(lambda p, x=x: np.asarray(resolve(x, p))[..., None] * decay for x in options)
    return replace(entry, dims=dims, structure=np.where(used, own, 0.0), guess=guess)


def by_lag(value: Array, order: int) -> list[Array]:
    """Split a coefficient into its lags."""
    return [value] if order == 1 else [value[..., k] for k in range(order)]


def joined(p: Values, lags: Sequence[Array], most: int) -> Array:
    """Join a list of lags into one coefficient. This is the inverse of `by_lag`."""
    return lags[0] if len(lags) == 1 else padded(p, lags, most)


def padded(p: Values, lags: Sequence[Array], most: int) -> Array:
    """Stack lags along a last axis, and pad it with zeros to the length `most`."""
    return p.xp.stack([*lags, *[p.xp.zeros_like(lags[0])] * (most - len(lags))], axis=-1)


def advance(state: State, *terms: Sequence[Array]) -> State:
    """Shift the state by one date, and add this date's terms.

    Entry k of each sequence of terms is added to the date that lies k + 1 steps ahead.
    """
    result = []
    for k in range(len(state)):
        found = [*state[k + 1 : k + 2], *(sequence[k] for sequence in terms if k < len(sequence))]
        result.append(sum(found[1:], found[0]))
    return tuple(result)


def steady(most: int, *terms: Sequence[Array]) -> State:
    """Give the state that results if every past date contributed these same terms."""
    return tuple(sum(x for sequence in terms for x in sequence[k:]) for k in range(most))


def from_partial(partials: Sequence[Array]) -> list[Array]:
    """Give the coefficients of the autoregression that has these partial autocorrelations.

    This is the Durbin-Levinson recursion. The result is stationary if they all lie in (-1, 1).
    """
    lags: list[Array] = []
    for partial in partials:
        lags = [*(x - partial * y for x, y in zip(lags, lags[::-1], strict=True)), partial]
    return lags


def by_distance(*terms: Sequence[Array]) -> list[Array]:
    """Add sequences of coefficients lag by lag, whatever their lengths."""
    return [sum(same_lag) for same_lag in zip_longest(*terms, fillvalue=0.0)]


def companion_radius(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Give the modulus of the largest root of y_t = Σ_k matrices[k] y_{t-k}, for NumPy values."""
    first_rows = np.concatenate(np.broadcast_arrays(*matrices), axis=-1)
    *draws, n, size = first_rows.shape
    shift = np.broadcast_to(np.eye(size - n, size), (*draws, size - n, size))
    return spectral_radius(np.concatenate([first_rows, shift], axis=-2))


def largest_root(coefficients: Sequence[np.ndarray]) -> np.ndarray:
    """Give the modulus of the largest root of a separate scalar recursion in each entry."""
    if len(coefficients) == 1:
        return np.abs(coefficients[0])
    return companion_radius([np.asarray(lag)[..., None, None] for lag in coefficients])


def root_of_weights(weights: np.ndarray) -> np.ndarray:
    """Give `largest_root` for very many coefficients, none negative, which are the last axis.

    It is the r at which Σ_k weights_k r^-k is 1. The logarithm of that sum is convex in ln r, so
    Newton's method converges.
    """
    finite = np.isfinite(weights).all(axis=-1)
    logs = np.log(np.maximum(np.where(finite[..., None], weights, 1.0), 1e-300))
    distances = np.arange(1.0, weights.shape[-1] + 1)
    log_root = np.zeros(finite.shape)
    for _ in range(_NEWTON_STEPS):
        exponents = logs - log_root[..., None] * distances
        peak = exponents.max(axis=-1)
        terms = np.exp(exponents - peak[..., None])
        total = terms.sum(axis=-1)
        change = (peak + np.log(total)) * total / (terms @ distances)
        log_root = log_root + change
        if np.abs(change).max() < 1e-9:
            break
    return np.where(finite, np.exp(log_root), np.inf)


def lag_coords(most: int, dim: str = LAG) -> dict[str, Any]:
    """Label a lag dimension, if there is one."""
    return {dim: list(range(1, most + 1))} if most > 1 else {}


def names_of(regressors: Any) -> tuple[str, ...]:
    """Check the `regressors` option of a part."""
    names = (regressors,) if isinstance(regressors, str) else regressors
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ModelError(
            "A part takes the names of its regressors. Pass their values to sample, as regressors=."
        )
    if len(set(names)) < len(names):
        raise ModelError(f"A regressor is named twice in {names}.")
    return tuple(names)


def per_regressor(p: Values, size: Array, names: Sequence[str]) -> Array:
    """Give the coefficients at which one standard deviation of a regressor has the effect `size`.

    The result is series by regressors.
    """
    return size[..., None] / p.xp.stack([p.context.scale_of(name) for name in names])


def regress(p: Values, name: str, names: Sequence[str], x: Inputs, along: bool = False) -> Array:
    """Give the regressors' effect on one date, or on all dates if `along` is true."""
    coefficients = (p[name][..., k] for k in range(len(names)))
    return sum(
        (c[:, None] if along else c) * x[k] for c, k in zip(coefficients, names, strict=True)
    )


def stationary(
    entry: Parameter, order: int, most: int, layout: Layout, dim: str = LAG, sign: int = 1
) -> list[Parameter | Derived]:
    """List the entries for a stationary lag polynomial, 1 - sign Σ c_k L^k, of each series.

    The partial autocorrelations are sampled. The first has the prior of `entry`, and the priors of
    the later ones are centred on zero.
    """
    first = replace(entry, lower=-1.0, upper=1.0)
    name = f"{entry.name}_partial"
    if order < 2:
        return [first] * order
    assert isinstance(entry.prior, Prior)
    arguments = entry.prior.arguments
    prior = Prior("Normal", mu=arguments["mu"] * np.eye(most)[0], sigma=arguments["sigma"])

    def formula(p: Values) -> Array:
        partials = [sign * value for value in by_lag(p[name], order)]
        return joined(p, [sign * value for value in from_partial(partials)], most)

    partial = replace(first, name=name, prior=prior, auxiliary=True)
    coefficient = Derived(entry.name, entry.dims, formula)
    return [
        lagged(partial, order, most, (layout.n,), dim),
        lagged(coefficient, order, most, (layout.n,), dim),
    ]


def partial_zeros(name: str, value: np.ndarray) -> dict[str, np.ndarray] | None:
    """Restate zeros at the last lags as zeros of the partial autocorrelations."""
    trailing = (np.diff(np.isnan(value).astype(int), axis=-1) <= 0).all()
    return {f"{name}_partial": value} if trailing and not np.nansum(np.abs(value)) else None
