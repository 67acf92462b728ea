"""Lagrange multiplier tests of a variance equation, by auxiliary regression."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from bayes_mgarch.analysis.testing import quadratic_form, self_normalised

#: Directions that add less than this, relative to their length, are rounding error.
_RANK = 1e-9


@dataclass(frozen=True)
class Score:
    """One equation's evidence against a null.

    Attributes
    ----------
    surprise : numpy.ndarray
        z² - 1 on each date, less its regression on the null's own derivatives.
    directions : numpy.ndarray
        An orthonormal basis, dates by degrees of freedom, of what the alternative adds to them.
    """

    surprise: np.ndarray
    directions: np.ndarray


@dataclass(frozen=True)
class Statistic:
    """An LM statistic in two forms, each χ² with `df` degrees of freedom under the null.

    `plain` is T R², which assumes a constant kurtosis. `robust` is Wooldridge's, which does not.
    """

    df: int
    plain: float
    robust: float

    def value(self, robust: bool) -> float:
        """Give one of the two forms."""
        return self.robust if robust else self.plain

    def p_value(self, robust: bool) -> float:
        """Give its asymptotic p-value: 1 if the alternative adds nothing to the null."""
        return float(stats.chi2.sf(self.value(robust), self.df)) if self.df else 1.0


def _unit(columns: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.einsum("tk,tk->k", columns, columns))
    return columns / np.where(lengths > 0, lengths, 1.0)


def _basis(columns: np.ndarray) -> np.ndarray:
    q, r, _ = linalg.qr(columns, mode="economic", pivoting=True, check_finite=False)
    return q[:, np.abs(np.diag(r)) > _RANK]


def nested(z: np.ndarray, null: np.ndarray, blocks: Sequence[np.ndarray]) -> list[Score]:
    """Test each block given the null and the blocks before it, and last all of them together.

    `null` and the blocks hold derivatives of the log variance, dates by parameters. Projecting the
    null's out of z² - 1 as well makes these Neyman's C(α) tests, which hold at any consistent
    estimate: on a boundary, under other errors than normal, or at a posterior draw.
    """
    basis = _basis(_unit(null))
    surprise = z * z - 1
    surprise = surprise - basis @ (basis.T @ surprise)
    added = []
    for block in map(_unit, blocks):
        # The second pass removes the rounding error of the first.
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        added.append(_basis(block))
        basis = np.hstack([basis, added[-1]])
    return [Score(surprise, directions) for directions in (*added, np.hstack(added))]


def statistic(*scores: Score) -> Statistic:
    """Test one equation, or several jointly.

    Correlated returns have correlated squares, so the equations' statistics are not independent
    and their sum is not χ². The joint test uses the covariance of the scores between equations.
    """
    directions = np.hstack([score.directions for score in scores])
    owner = np.repeat(np.arange(len(scores)), [score.directions.shape[1] for score in scores])
    surprises = np.column_stack([score.surprise for score in scores])
    terms = surprises[:, owner] * directions
    moments = surprises.T @ surprises / len(surprises)
    covariance = moments[np.ix_(owner, owner)] * (directions.T @ directions)
    plain = quadratic_form(terms.sum(axis=0), covariance)
    return Statistic(len(owner), plain, self_normalised(terms))
