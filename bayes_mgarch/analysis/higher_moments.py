"""The condition under which the returns have a moment of higher order."""

import string

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_mgarch.exceptions import ModelError, ReliabilityWarning, check_count, warn
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.model.spec import label
from bayes_mgarch.parts.arrays import NUMPY, Values, spectral_radius
from bayes_mgarch.parts.errors.student import StudentT
from bayes_mgarch.parts.protocols import RandomCoefficients

_DRAWS = 100
_SHOCKS = 50_000
#: The shocks come from a t with these degrees of freedom, whose tails outweigh any power's.
_PROPOSAL = 2.5
#: The most entries that the mean Kronecker power may have.
_MOST_ENTRIES = 4096


def _companions(by_lag: list[np.ndarray], n_shocks: int) -> np.ndarray:
    """Give the step of the variance and its pending terms, for each shock.

    All lags of a row of matrices belong to the same shock, so successive steps are independent.
    """
    n = by_lag[0].shape[-1]
    size = n * len(by_lag)
    steps = np.tile(np.eye(size, k=n), (n_shocks, 1, 1))
    steps[:, :, :n] = np.concatenate([np.broadcast_to(x, (n_shocks, n, n)) for x in by_lag], axis=1)
    return steps


def _radius(steps: np.ndarray, weights: np.ndarray, power: int) -> float:
    """Give the spectral radius of the weighted mean of the steps' Kronecker powers."""
    rows = string.ascii_lowercase[:power]
    columns = string.ascii_uppercase[:power]
    factors = ",".join(f"z{row}{column}" for row, column in zip(rows, columns, strict=True))
    mean = np.einsum(f"z,{factors}->{rows}{columns}", weights, *[steps] * power, optimize=True)
    return float(spectral_radius(mean.reshape(steps.shape[-1] ** power, -1)))


def moment_condition(fit: FitState, order: int) -> pd.Series:
    """Implement `Fit.moment_condition`."""
    check_count("order", order, 2)
    structure = fit.structure
    variance = structure.variance
    if not isinstance(variance, RandomCoefficients) or order % 2:
        raise ModelError(
            f"This is DAMGARCH's condition for a moment of even order, not that of order {order} "
            f"under {label(variance)}. For a vector GARCH, see moments()."
        )
    if getattr(variance, "dates", 1) > 1:
        raise ModelError(
            "The condition needs coefficients that are independent from date to date, and "
            "indicators over several dates make them dependent."
        )
    n = structure.n
    errors = structure.errors
    tail = Values(NUMPY, {"scale": np.ones(n), "nu": np.asarray(_PROPOSAL)})
    w = StudentT().draw(tail, np.random.default_rng(0), (_SHOCKS, n))
    w = np.concatenate([w, -w]) * np.sqrt(_PROPOSAL / (_PROPOSAL - 2))
    proposed = StudentT().log_density(tail, w.T / np.sqrt(_PROPOSAL / (_PROPOSAL - 2)), n)
    draws = evenly(fit.n_draws, _DRAWS)
    radii = []
    for p in map(fit.take, draws):
        z = w @ np.linalg.cholesky(p["long_run_corr"]).T if n > 1 else w
        steps = _companions(variance.random_steps(p, z), len(z))
        if steps[0].size ** (order // 2) > _MOST_ENTRIES:
            raise ModelError(
                f"With so many series and lags, order {order} is too large to compute."
            )
        weights = softmax(errors.log_density(p, w.T, n) - proposed)
        exists = not errors.heavy or np.all(order < errors.moment_limit(p))
        radii.append(_radius(steps, weights, order // 2) if exists else np.inf)
    found = pd.Series(radii, pd.Index(draws, name="draw"), name=f"radius of order {order}")
    if np.any(fit.flat["psi"]):
        found.attrs["note"] = (
            "This condition holds G at its mean, as the paper does, and so understates the radius."
        )
        warn(found.attrs["note"], ReliabilityWarning)
    return found
