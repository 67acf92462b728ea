"""The conditions under which a system with negative coefficients keeps its variances positive.

Given an infinite past and a stable beta, y_t = (I - beta)⁻¹ omega + Σ_k Ψ_k x_{t-k}, with Ψ_k = Σ_s
beta^(k-s) alpha_s. The news x is never negative and has no upper bound. So y is always positive
exactly when the first term is positive and no Ψ_k has a negative entry.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_mgarch.console import printable
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.parts.arrays import spectral_radius

#: The first 2 * _TRIES lags are checked one by one. After that, the stride between the checked lags
#: doubles every _TRIES checks.
_TRIES = 128
_DOUBLINGS = 36


@dataclass(frozen=True)
class Nonnegativity:
    """This result of `check_nonnegativity` says whether the variances stay positive.

    It is true in a boolean context if all the conditions hold.

    Parameters
    ----------
    failures : tuple of str
        A sentence for each condition that fails.
    first_negative_lag : int or None
        The first lag at which the news has a negative weight.
    values : dict, optional
        The value of each condition.

    Attributes
    ----------
    failures : tuple of str
        A sentence for each condition that fails, under the label that Karanasos and Xu give it.
    first_negative_lag : int or None
        The first k at which Ψ_k, the weight of the news at lag k, has a negative entry. It is None
        if there is no such lag.
    values : dict
        The value of each condition, under its label. ``"A2"`` is the spectral radius of beta, which
        must be below 1, and ``"a"`` is adj(I - beta) omega, which must be positive. ``"C1"`` is the
        root φ of largest modulus. ``"C2"`` is adj(φ I - beta) Σ_s alpha_s φ^(1-s), which has the
        signs of Ψ at long lags if φ is a simple positive root. ``"C3"`` is each entry's smallest
        weight over the first 256 lags, over |φ|^(k-1). The last two are given for ``alpha`` and
        for ``alpha + gamma``, as in ``"C3 alpha"``.
    holds : bool
        Whether the variances are positive whatever the shocks.

    References
    ----------
    Karanasos, M. and Xu, Y. (2017). Matrix inequality constraints for vector (asymmetric power)
    GARCH/HEAVY models and MEM with spillovers: some new (mixture) formulations. Cardiff Economics
    Working Paper E2017/14, Cardiff University.

    Examples
    --------
    >>> result = bm.check_nonnegativity(omega=0.1, alpha=-0.05, beta=0.9)
    >>> result.holds, result.first_negative_lag
    (False, 1)
    """

    failures: tuple[str, ...]
    first_negative_lag: int | None
    values: dict[str, Any] = field(default_factory=dict, compare=False)

    @property
    def holds(self) -> bool:
        """Whether the variances are positive whatever the shocks.

        Returns
        -------
        bool
            True if no condition fails.
        """
        return not self.failures

    def __bool__(self) -> bool:
        return self.holds

    @printable
    def __repr__(self) -> str:
        return "\n- ".join(
            [f"The conditions {'fail:' if self.failures else 'hold.'}", *self.failures]
        )


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply matrices that are stacked along the last axis."""
    return np.einsum("iks,kjs->ijs", left, right)


def _advance(
    step: np.ndarray, weights: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the `_product` with its columns rescaled, and mark the systems where it is negative.

    An entry counts as negative only if it is so by more than rounding error.
    """
    product = _product(step, weights)
    negative = (product[rows] < 0).any(axis=(0, 1))
    if negative.any():
        sizes = _product(np.abs(step), np.abs(weights))
        negative = (product < -1e-13 * sizes)[rows].any(axis=(0, 1))
    return product / np.maximum(np.abs(product).max(axis=0), 1e-300), negative


def negative_lags(beta: np.ndarray, news: Sequence[np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Give, for each system in a stack, a lag at which `rows` of Ψ are negative, or 0 if none is.

    No eigenvectors are used, so complex and repeated roots need no special care. The search in a
    system ends when the direction of Ψ stops changing. Beyond the lags that are checked one by one,
    the result is an upper bound on the first negative lag.
    """
    found = np.zeros(len(beta), dtype=np.int64)
    weights = np.zeros_like(news[0])
    for lag, alpha in enumerate(news, 1):
        sizes = np.abs(beta) @ np.abs(weights) + np.abs(alpha)
        weights = beta @ weights + alpha
        found[(found == 0) & (weights < -1e-13 * sizes)[:, rows].any(axis=(1, 2))] = lag
    left = np.flatnonzero(
        (found == 0) & ((beta < 0).any(axis=(1, 2)) | (weights < 0).any(axis=(1, 2)))
    )
    lag = len(news)
    # With the systems on the last axis, NumPy's inner loops are long ones.
    weights, beta = (np.moveaxis(x[left], 0, -1).copy() for x in (weights, beta))
    step = beta
    for doubling in range(_DOUBLINGS):
        for _ in range(_TRIES * (1 if doubling else 2)):
            if not len(left):
                return found
            lag += 2**doubling
            weights, negative = _advance(step, weights, rows)
            # Long strides are even, and would hide a root that alternates in sign.
            following, next_negative = _advance(beta, weights, rows)
            found[left] = np.where(negative, lag, np.where(next_negative, lag + 1, 0))
            moving = np.abs(following - weights) > 1e-13 * np.abs(weights)
            # An entry that is fading away keeps its sign if it fades at a steady rate.
            keep = (found[left] == 0) & (moving & (np.abs(weights) > 1e-200)).any(axis=(0, 1))
            if not keep.all():
                left, weights, beta, step = (
                    x.compress(keep, axis=-1) for x in (left, weights, beta, step)
                )
        step = _product(step, step)
        step /= np.maximum(np.abs(step).max(axis=(0, 1)), 1e-300)
    return found


def _first_negative(beta: np.ndarray, news: Sequence[np.ndarray], rows: np.ndarray) -> int | None:
    """Give the first lag at which `rows` of Ψ are negative, refined by bisection, or None."""
    high = int(negative_lags(beta[None], [alpha[None] for alpha in news], rows)[0])
    low = len(news) + 2 * _TRIES
    last = sum(np.linalg.matrix_power(beta, len(news) - 1 - s) @ x for s, x in enumerate(news))
    unit = beta / max(spectral_radius(beta), 1e-300)
    while high > low + 1:
        middle = (low + high) // 2
        negative = (np.linalg.matrix_power(unit, middle - len(news)) @ last)[rows].min() < 0
        if negative:
            high = middle
        else:
            low = middle
    return high or None


def long_run_intercept(omega: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Give (I - beta)⁻¹ omega, or NaN where beta is not stable."""
    stable = (spectral_radius(beta) < 1)[..., None, None]
    level = np.linalg.solve(np.eye(beta.shape[-1]) - np.where(stable, beta, 0), omega[..., None])
    return np.where(stable, level, np.nan)[..., 0]


def finite_array(name: str, value: Any) -> np.ndarray:
    """Give a user's value as an array of floats, and refuse any that is not finite."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be numeric, not {value!r}.") from None
    if not np.isfinite(array).all():
        raise ModelError(f"{name} must be finite.")
    return array


def _matrices(name: str, value: Any, n: int) -> list[np.ndarray]:
    array = np.atleast_2d(finite_array(name, value))
    lags_last = array.shape[:2] == (n, n) and not isinstance(value, list | tuple)
    found = [array] if array.ndim == 2 else list(np.moveaxis(array, -1, 0) if lags_last else array)
    if found[0].shape != (n, n):
        raise ModelError(f"omega has {n} entries, so {name} must be {n} by {n}, not {array.shape}.")
    return found


def _adjugate(matrix: np.ndarray) -> np.ndarray:
    """Give the adjugate by its cofactors, since the matrix may be singular."""
    n = len(matrix)
    minors = [
        [np.linalg.det(np.delete(np.delete(matrix, j, 0), i, 1)) for j in range(n)]
        for i in range(n)
    ]
    return (-1.0) ** np.add.outer(range(n), range(n)) * np.array(minors)


def _values(
    omega: np.ndarray, beta: np.ndarray, sets: dict[str, list[np.ndarray]], root: Any
) -> dict[str, Any]:
    root = root.real.item() if abs(root.imag) < 1e-7 else root.item()
    identity = np.eye(len(beta))
    found = {"A2": abs(root), "a": _adjugate(identity - beta) @ omega, "C1": root}
    size = abs(root) or 1.0
    for name, news in sets.items():
        discounted = sum(x / (root or 1.0) ** s for s, x in enumerate(news))
        found[f"C2 {name}"] = _adjugate(root * identity - beta) @ discounted
        weights = [news[0]]
        for k in range(1, 2 * _TRIES):
            weights.append(beta / size @ weights[-1] + (news[k] / size**k if k < len(news) else 0))
        found[f"C3 {name}"] = np.min(weights, axis=0)
    return found


def check_nonnegativity(
    omega: Any, alpha: Any, beta: Any, gamma: Any = None, *, logs: Sequence[int] = ()
) -> Nonnegativity:
    """Check the exact conditions under which a vector GARCH's variances stay positive.

    With x the news, which is never negative, and a stable `beta`, the recursion unrolls to::

        y_t = (I - beta)⁻¹ omega + Σ_k Ψ_k x_{t-k},    Ψ_k = Σ_s beta^(k-s) alpha_s

    The first term must be positive, and no Ψ_k may have a negative entry. With asymmetry, the same
    must hold with alpha + gamma in place of alpha.

    Parameters
    ----------
    omega : array_like
        The intercepts, one for each series.
    alpha : array_like
        The matrix of news coefficients, whose entry [i, j] is the effect of series j on series i.
        For several lags, give a list of matrices or an array whose last axis is the lag. With
        exponential news, pass `theta` here.
    beta : array_like
        The matrix of coefficients on the lagged variances.
    gamma : array_like, optional
        The extra coefficients on negative shocks, in the same form as `alpha`.
    logs : sequence of int, default ()
        The positions of the equations in logs, which need no condition.

    Returns
    -------
    Nonnegativity
        The conditions that fail, if any. It is true in a boolean context if none does.

    Raises
    ------
    ModelError
        If a value is not a finite number, or the shapes do not agree.

    Notes
    -----
    The conditions are theorems 1 to 5 of Karanasos and Xu (2017). They are checked at every lag,
    because the paper's shortcut of stopping at the number of series is not safe.

    References
    ----------
    Karanasos, M. and Xu, Y. (2017). Matrix inequality constraints for vector (asymmetric power)
    GARCH/HEAVY models and MEM with spillovers: some new (mixture) formulations. Cardiff Economics
    Working Paper E2017/14, Cardiff University.

    Examples
    --------
    A small negative spillover in `beta` can be admissible.

    >>> alpha = [[0.1, 0.05], [0.05, 0.1]]
    >>> bm.check_nonnegativity([0.1, 0.1], alpha, beta=[[0.85, -0.01], [0.0, 0.7]])
    The conditions hold.
    """
    intercepts = finite_array("omega", omega).ravel()
    n = len(intercepts)
    feedback, *later = _matrices("beta", beta, n)
    sets = {"alpha": _matrices("alpha", alpha, n)}
    if later or not set(logs) <= set(range(n)):
        raise ModelError(f"beta must be one matrix, and logs must be positions below {n}.")
    if gamma is not None:
        extra = _matrices("gamma", gamma, n)
        if len(extra) != len(sets["alpha"]):
            raise ModelError("alpha and gamma must have equally many lags.")
        sets["alpha + gamma"] = [x + y for x, y in zip(sets["alpha"], extra, strict=True)]
    rows = ~np.isin(np.arange(n), logs)
    failures = []
    level = long_run_intercept(intercepts, feedback)
    roots = np.linalg.eigvals(feedback)
    if np.isnan(level).any():
        failures.append(
            f"(A2) beta is not stable: it has a root of modulus {abs(roots).max():.4g}."
        )
    elif (level[rows] <= 0).any():
        failures.append(
            f"(a) (I - beta)⁻¹ omega is {level.round(6).tolist()}, and must be positive."
        )
    first_lags = {name: _first_negative(feedback, news, rows) for name, news in sets.items()}
    lags = {name: lag for name, lag in first_lags.items() if lag}
    largest = roots[np.abs(roots) >= np.abs(roots).max() * (1 - 1e-9)]
    dominant = ((np.abs(largest.imag) < 1e-7) & (largest.real >= 0)).any()
    if lags and not dominant:
        failures.append(f"(C1) beta's largest root, {largest[0]:.4g}, is not real and positive.")
    for name, lag in lags.items():
        unit = feedback / max(np.abs(roots).max(), 1e-300)
        far: Any = sum(
            np.linalg.matrix_power(unit, 2**16) @ np.linalg.matrix_power(feedback, s) @ x
            for s, x in enumerate(sets[name][::-1])
        )
        if dominant and far[rows].min() < -1e-12 * np.abs(far).max():
            failures.append(f"(C2) At long lags, the weights of {name} have a negative entry.")
        failures.append(f"(C3) The weights of {name} first have a negative entry at lag {lag}.")
    values = _values(intercepts, feedback, sets, max(largest, key=lambda root: root.real))
    return Nonnegativity(tuple(failures), min(lags.values(), default=None), values)
