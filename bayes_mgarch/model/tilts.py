"""Priors on derived parameters. Each multiplies the density of the priors on what is sampled."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.kernels.tape import evaluate
from bayes_mgarch.parts.arrays import Values
from bayes_mgarch.parts.parameters import Tilt
from bayes_mgarch.parts.prior import log_density


def _terms(name: str, tilt: Tilt, flat: Any) -> Any:
    """Give the log density at the entries that vary. `flat` has all entries on its last axis."""

    def select(argument: Any) -> Any:
        if not np.ndim(argument):
            return argument
        module: Any = pt if isinstance(argument, pt.TensorVariable) else np
        return module.broadcast_to(argument, tilt.mask.shape).ravel()[np.flatnonzero(tilt.mask)]

    return log_density(name, tilt.prior, flat[..., np.flatnonzero(tilt.mask)], select)


def log_tilts(tilts: Mapping[str, Tilt], p: Values) -> dict[str, Any]:
    """Give the log of each factor, as a graph of the parameters."""
    return {
        name: _terms(name, tilt, pt.as_tensor(p[name]).reshape((tilt.mask.size,))).sum()
        for name, tilt in tilts.items()
    }


def log_weights(tilts: Mapping[str, Tilt], draws: Values, n: int) -> np.ndarray:
    """Give the log of the product of the factors at `n` NumPy draws."""
    total = np.zeros(n)
    for name, tilt in tilts.items():
        with np.errstate(all="ignore"):
            terms = evaluate([_terms(name, tilt, draws[name].reshape(n, -1))], {})[0]
        total += np.where(np.isnan(terms), -np.inf, terms).sum(axis=1)
    return total
