"""The distribution of one date's returns, given the past and the parameters."""

from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, cast

import numpy as np

from bayes_mgarch.exceptions import FitError
from bayes_mgarch.kernels.cholesky import colour
from bayes_mgarch.kernels.power_series import polynomial_by_row
from bayes_mgarch.limits import MANY_SERIES
from bayes_mgarch.model.filtered import Filtered
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import (
    Values,
    among,
    matvec,
    outer,
    pack,
    packed_index,
    unit_diagonal,
)
from bayes_mgarch.parts.base import Errors, Variance
from bayes_mgarch.parts.errors.copula import Dependence
from bayes_mgarch.parts.errors.copula_moments import POLYNOMIALS, polynomials
from bayes_mgarch.parts.errors.mixed import Mixed, law_at
from bayes_mgarch.parts.protocols import Observation, acting_as

_PADDING = 1e-9


@dataclass(frozen=True)
class Predictive:
    """One date's conditional distribution. The leading axes of its arrays are paths and draws.

    Attributes
    ----------
    mean, variance
        What the mean and the variance part give, with the series as the last axis.
    matrix
        The correlation matrix up to its diagonal, or None for one series.
    errors, variance_part, p
        The parts that turn those into returns, and their parameters.
    regimes
        The table of any hidden regimes, as `Mixed.of` takes it.
    noise
        The standard normals that pick the regimes in a simulation, if it has drawn them.
    """

    mean: np.ndarray
    variance: np.ndarray
    matrix: np.ndarray | None
    errors: Errors
    variance_part: Variance
    p: Values
    _: KW_ONLY
    regimes: np.ndarray | None = None
    noise: np.ndarray | None = None

    @property
    def has_positive_series(self) -> bool:
        """Whether some series are positive measures, whose errors multiply and do not add."""
        return isinstance(self.variance_part, Observation)

    @property
    def is_linear(self) -> bool:
        """Whether the returns are their mean plus a matrix times the errors."""
        return not self.has_positive_series

    @property
    def laws(self) -> Errors:
        """The distribution that describes each series alone, where there is one."""
        return law_at(self.errors, self.regimes)

    def unmixed(self, z: np.ndarray) -> np.ndarray:
        """Give the errors that have the ranks of these standardised residuals."""
        law = self.laws
        return law.unmixed(self.p, z) if isinstance(law, Mixed) else z

    def mixed(self, w: np.ndarray) -> np.ndarray:
        """Give the standardised residuals that these errors cause, allowing for any regimes."""
        law = self.laws
        if not isinstance(law, Mixed):
            return w
        # A drawn regime is far quicker, but only ranks keep the dependence among series.
        alone = self.noise is not None and w.shape[-1] == 1
        return law.drawn(w, cast(Any, self.noise)) if alone else law.matching(self.p, w)

    def among(self, present: np.ndarray) -> "Predictive":
        """Give the distribution of a date on which only these series trade.

        The others keep their entries, which are uncorrelated with the rest and mean nothing.
        """
        if self.matrix is None or present.all():
            return self
        return replace(self, matrix=among(self.matrix, present.astype(float), present.shape[-1]))

    def still(self, present: np.ndarray) -> "Predictive":
        """Give the distribution in which the series that are not `present` have a return of 0."""
        if present.all():
            return self
        mean, variance = (np.where(present, x, 0.0) for x in (self.mean, self.variance))
        return replace(self, mean=mean, variance=variance)

    def broadcast_to(self, shape: tuple[int, ...]) -> "Predictive":
        """Give the moments the whole of `shape`, whose last axis is the series."""
        matrix = None if self.matrix is None else np.broadcast_to(self.matrix, (*shape, shape[-1]))
        mean = np.broadcast_to(self.mean, shape)
        variance = np.broadcast_to(self.variance, shape)
        regimes = self.regimes
        if regimes is not None:
            regimes = np.broadcast_to(regimes, (*shape[:-1], *regimes.shape[-3:]))
        return replace(self, mean=mean, variance=variance, matrix=matrix, regimes=regimes)

    def select(self, index: Any) -> "Predictive":
        """Index the leading axes of the moments. The parameters stay as they are."""
        matrix = None if self.matrix is None else self.matrix[index]
        regimes = None if self.regimes is None else self.regimes[index]
        mean = self.mean[index]
        return replace(
            self, mean=mean, variance=self.variance[index], matrix=matrix, regimes=regimes
        )

    def is_usable(self) -> bool:
        """Say whether all the moments are finite, and the variances positive."""
        arrays = (self.mean, self.variance, self.matrix)
        finite = all(np.isfinite(array).all() for array in arrays if array is not None)
        return finite and bool(self.variance.min() > 0)

    def factor(self) -> np.ndarray:
        """Give L_t, the Cholesky factor of the correlation matrix."""
        if self.matrix is None:
            return np.ones((1, 1))
        matrix = unit_diagonal(self.matrix)
        # A path that has exploded goes on as NaN, and must not stop the others.
        sound = np.isfinite(matrix).all(axis=(-2, -1), keepdims=True)
        if sound.all():
            return _cholesky(matrix)
        factor = _cholesky(np.where(sound, matrix, np.eye(matrix.shape[-1])))
        return np.where(sound, factor, np.nan)

    def expectation(self) -> np.ndarray:
        """Give the expected returns. For a positive series the variance part supplies them."""
        observation = acting_as(self.variance_part, Observation)
        return self.mean + observation.mean_residual(self.p, self.variance)

    def covariance_of_z(self) -> np.ndarray:
        """Give L C L', where C, the covariance of the errors, is not always the identity."""
        if self.matrix is None:
            return np.ones((*self.variance.shape, 1))
        n = self.matrix.shape[-1]
        among_errors = self.errors.covariance(self.p, n)
        if np.all(among_errors == np.eye(n)):
            return unit_diagonal(self.matrix)
        factor = self.factor()
        return factor @ among_errors @ factor.mT

    def covariance(self) -> np.ndarray:
        """Give the covariance of the returns, as `Fit.covariance` defines it."""
        return self.covariance_of_z() * outer(np.sqrt(self.variance))

    def averages(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Average over the paths the covariance of z, its correlation, and `covariance`."""
        scaled = self.covariance_of_z()
        matrices = scaled, unit_diagonal(scaled), scaled * outer(np.sqrt(self.variance))
        return cast(Any, tuple(matrix.mean(axis=0) for matrix in matrices))

    def scores(self, returns: np.ndarray) -> np.ndarray:
        """Give what the correlation observes of these returns, with 0 where they are NaN."""
        z = (returns - self.mean) / np.sqrt(self.variance)
        return np.where(np.isnan(returns), 0.0, self._scores_at(np.nan_to_num(z)))

    def _scores_at(self, z: np.ndarray) -> np.ndarray:
        return z

    def correlated(self, w: np.ndarray) -> np.ndarray:
        """Give L_t w."""
        factor = self.factor()
        if factor.ndim == w.ndim == 3 and w.shape[-1] > MANY_SERIES:
            # All the paths of a draw then take one matrix product.
            return (w.swapaxes(0, 1) @ factor.mT).swapaxes(0, 1)
        return matvec(factor, w)

    def returns_at(self, z: np.ndarray) -> np.ndarray:
        """Give the returns whose standardised residuals are `z`."""
        observation = acting_as(self.variance_part, Observation)
        return self.mean + observation.residual(self.p, z, self.variance)

    def returns(self, w: np.ndarray) -> np.ndarray:
        """Give the returns that the uncorrelated errors `w` cause."""
        return self.returns_at(self.mixed(w) if self.matrix is None else self.correlated(w))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Draw returns from errors of this shape, which the moments must broadcast with."""
        return self.returns(self.errors.draw(self.p, rng, shape))


@dataclass(frozen=True)
class CopulaPredictive(Predictive):
    """The same under a copula, where `matrix` and the errors are those of the scores."""

    errors: Dependence

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def laws(self) -> Errors:
        return law_at(self.errors.margins, self.regimes)

    def _scores_at(self, z: np.ndarray) -> np.ndarray:
        return self.errors.scores(self.p, self.unmixed(z))

    def covariance_of_z(self) -> np.ndarray:
        assert self.matrix is not None
        n = self.matrix.shape[-1]
        correlations = pack(unit_diagonal(self.matrix), n)
        total: Any = 0.0
        for coefficient in np.moveaxis(polynomials(self.errors, self.p), -1, 0)[::-1]:
            total = total * correlations + coefficient
        return total[..., packed_index(n)]

    def returns(self, w: np.ndarray) -> np.ndarray:
        return self.returns_at(self.mixed(self.errors.residuals(self.p, self.correlated(w))))


def packed_covariance(structure: Structure, filtered: Filtered, normalised: bool) -> Any:
    """Give the conditional covariance of the returns, or their correlation, as a packed path.

    It is `Predictive.covariance` for all dates at once, as a graph of kernels.
    Under a copula, `filtered` must come from `FitState.covariance_paths`.
    """
    n = structure.n
    p = filtered.values
    if filtered.matrix is None:
        return p.xp.ones_like(filtered.variance) if normalised else filtered.variance
    matrix = colour(filtered.matrix, structure.errors.covariance(p, n))
    if structure.copula is not None:
        matrix = polynomial_by_row(p[POLYNOMIALS], matrix)
    own = matrix[np.diag(packed_index(n))]
    deviation = 1 / p.xp.sqrt(own) if normalised else p.xp.sqrt(filtered.variance)
    rows, columns = np.tril_indices(n)
    return matrix * deviation[rows] * deviation[columns]


def _cholesky(correlations: np.ndarray) -> np.ndarray:
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(correlations)
    # One huge shock can leave a matrix of rank one to within rounding.
    padded = correlations * (1 + _PADDING * np.eye(correlations.shape[-1])) / (1 + _PADDING)
    try:
        return np.linalg.cholesky(padded)
    except np.linalg.LinAlgError:
        raise FitError(
            "On a simulated path the correlation matrix is not positive definite, so these "
            "parameters give no figure so far ahead. QML asks for that on the fitted dates only."
        ) from None


def predictive(
    structure: Structure,
    p: Values,
    mean: np.ndarray,
    variance: np.ndarray,
    matrix: np.ndarray | None,
    regimes: np.ndarray | None = None,
) -> Predictive:
    """Give a model's distribution at these moments."""
    if structure.copula is None:
        return Predictive(
            mean, variance, matrix, structure.errors, structure.variance, p, regimes=regimes
        )
    return CopulaPredictive(
        mean, variance, matrix, structure.copula, structure.variance, p, regimes=regimes
    )
