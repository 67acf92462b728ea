"""Draws of a correlation target that carry its sampling error."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.inference.target_errors import TargetErrors
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import Context, diagonal, outer, unit_diagonal
from bayes_mgarch.parts.protocols import Staged

#: A draw of the target changes no portfolio's variance by more than this, in logs.
_LARGEST_ERROR = 1.5
_RECENTRINGS = 3


def perturbed(matrices: Mapping[str, np.ndarray], errors: np.ndarray) -> dict[str, np.ndarray]:
    """Give each draw's targets, from its errors of the pairs below the diagonal of `corr`.

    To first order `corr` gains its errors, and it stays positive definite. Any `dcc_nbar` is mapped
    alike, so δ stays as it is. The `matrices` may already differ by draw.
    """
    n = matrices["corr"].shape[-1]
    corr = matrices["corr"].reshape(-1, n, n).mean(axis=0)
    change = np.zeros((len(errors), n, n))
    change[:, *np.tril_indices(n, -1)] = errors
    root = np.linalg.cholesky(corr)
    inverse = np.linalg.inv(root)
    logs, vectors = np.linalg.eigh(inverse @ (change + change.mT) @ inverse.T)
    factors = np.exp(np.clip(logs, -_LARGEST_ERROR, _LARGEST_ERROR) / 2)
    maps = root @ (vectors * factors[:, None]) @ vectors.mT @ inverse
    # The exponential and the unit diagonal each lower the mean correlation, which is put back.
    for _ in range(_RECENTRINGS):
        maps /= np.sqrt(np.vecdot(maps @ corr, maps))[..., None]
        whitened = inverse @ (maps @ corr @ maps.mT).mean(axis=0) @ inverse.T
        values, vectors = np.linalg.eigh(whitened)
        maps = root @ (vectors / np.sqrt(values)) @ vectors.T @ inverse @ maps
    maps /= np.sqrt(np.vecdot(maps @ matrices["corr"], maps))[..., None]
    return {name: maps @ matrix @ maps.mT for name, matrix in matrices.items()}


def with_sampling_error(
    structure: Structure,
    returns: Returns,
    context: Context,
    draws: Mapping[str, np.ndarray],
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Give the targets of draws that took them as known. `draws` holds the model's coefficients."""
    # The error grows with the persistence, so it is measured at the draw where that is typical.
    memories = draws["dcc_b"] + draws["dcc_a"] if "dcc_b" in draws else draws["corr"]
    n_draws = len(memories)
    typical = np.argsort(memories.reshape(n_draws, -1).mean(axis=1))[n_draws // 2]
    values = {name: x[typical] for name, x in draws.items()}
    influence = TargetErrors.of_model(structure, returns, context, values).influence()
    errors = rng.standard_normal((n_draws, len(influence))) @ influence
    known = {name: draws[name] for name in ("corr", "dcc_nbar") if name in draws}
    found = perturbed(known, errors)
    if not isinstance(structure.correlation, Staged):
        # Where weights differ by entry, another target can leave some Q indefinite.
        paths = Paths(structure, returns, {**draws, **found}, context)
        failed = ~np.isfinite(paths.all(lambda filtered: [filtered.total])[0])
        for name, matrices in found.items():
            matrices[failed] = known[name][failed]
    return found


def with_errors_of_pairs(q: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give each draw's Q of one date the sampling error that its `SharedTargets` lack.

    A date's matrix errs as a sample covariance does, here of normal scores with `counts` dates for
    each series. The first principal component has its error already.
    """
    values, vectors = np.linalg.eigh(q.mean(axis=0))
    root, inverse = ((vectors * values**power) @ vectors.T for power in (0.5, -0.5))
    first = vectors[:, -1]
    sizes = np.minimum.outer(counts, counts) ** -0.5
    found = np.empty_like(q)
    for k, matrix in enumerate(q):
        noise = rng.standard_normal(matrix.shape)
        error = sizes * (noise + noise.T) / np.sqrt(2)
        error -= (first @ error @ first) * outer(first)
        change = np.eye(len(matrix)) + root @ error @ inverse / 2
        found[k] = unit_diagonal(change @ matrix @ change.T) * outer(np.sqrt(diagonal(matrix)))
    return found


@dataclass(frozen=True)
class SharedTargets:
    """The targets of too many series for each draw to hold its own.

    A draw multiplies the variance of the first principal component by its `stretch`, and scales the
    result to a unit diagonal.
    """

    values: dict[str, np.ndarray]

    @cached_property
    def _component(self) -> tuple[float, np.ndarray]:
        values, vectors = np.linalg.eigh(self.values["corr"])
        return values[-1], vectors[:, -1]

    def _scales(self, stretch: np.ndarray) -> np.ndarray:
        variance, direction = self._component
        return (1 + (stretch[..., None] - 1) * variance * direction**2) ** -0.5

    def stretched(self, stretch: np.ndarray, index: Any = slice(None)) -> dict[str, np.ndarray]:
        """Give some draws' targets of the series at `index`.

        Both matrices are mapped alike, so δ stays as it is.
        """
        _, direction = self._component
        excess = (np.sqrt(stretch) - 1)[..., None]
        scales = self._scales(stretch)[..., index]
        found = {}
        for name, matrix in self.values.items():
            if not matrix.ndim:
                found[name] = np.full(np.shape(stretch), matrix)
                continue
            # This is A M A' for A = I + excess v v', without a product of matrices.
            image = matrix @ direction
            side = excess * (image + excess * (image @ direction) / 2 * direction)
            mapped = side[..., index, None] * direction[index]
            mapped = mapped + mapped.mT + matrix[index][:, index]
            mapped *= outer(scales)
            found[name] = mapped
        return found

    def mean_correlation(self, stretch: np.ndarray) -> np.ndarray:
        """Give each draw's average of `corr` over the pairs."""
        variance, direction = self._component
        scales = self._scales(stretch)
        n = len(direction)
        total = np.vecdot(scales @ self.values["corr"], scales)
        total += (stretch - 1) * variance * (scales @ direction) ** 2
        return (total - n) / (n * (n - 1))

    def log_stretch(self, errors: np.ndarray, pairs: tuple[np.ndarray, ...]) -> np.ndarray:
        """Give the log of the stretch that best matches errors of these pairs, by least squares."""
        step = 1e-4
        moved = SharedTargets({"corr": self.values["corr"]}).stretched(np.exp(step))["corr"]
        slopes = (moved - self.values["corr"])[pairs] / step
        return errors @ slopes / (slopes @ slopes)
