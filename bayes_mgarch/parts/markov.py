"""A hidden Markov chain of two or three regimes: its parameters, and the Hamilton filter.

Probabilities are held in a list, with an array by series for each regime.
"""

from collections.abc import Sequence

import numpy as np

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.parameters import SERIES, Derived, Entry, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.sample import State, Summaries

REGIME = "regime"
REGIME_AUX = "regime_aux"
BY_REGIME = (SERIES, REGIME)

_STAY = Parameter(
    "stay",
    BY_REGIME,
    Prior("LogitNormal", mu=4.0, sigma=0.7),
    (0.98, 0.995, 0.95),
    lower=0.0,
    upper=1.0,
    size=0.02,
    auxiliary=True,
    leans=False,
)
_DOWNWARD = Parameter(
    "downward",
    BY_REGIME,
    Prior("Uniform", lower=0, upper=1),
    0.5,
    lower=0.0,
    upper=1.0,
    auxiliary=True,
)
#: With three regimes, these mark the calmer and the wilder of the two others in each row.
_CALMER = np.eye(3)[[1, 0, 0]]
_WILDER = np.eye(3)[[2, 2, 1]]


def entries(size: int) -> list[Entry]:
    """List the parameters of a chain with this many regimes, and then its `transition`."""

    def transition(p: Values) -> Array:
        stay = p["stay"][..., None]
        moves = 1 - np.eye(2)
        if size == 3:
            moves = _WILDER + p["downward"][..., None] * (_CALMER - _WILDER)
        return stay * np.eye(size) + (1 - stay) * moves

    own = [_STAY, _DOWNWARD][: size - 1]
    return [*own, Derived("transition", (*BY_REGIME, REGIME_AUX), transition)]


def restated(transition: np.ndarray) -> dict[str, np.ndarray]:
    """Restate given rows of the matrix, or its diagonal, as values of the sampled parameters."""
    given = ~np.isnan(transition)
    whole = given.all(axis=-1)
    size = transition.shape[-1]
    partial = (given & ~np.eye(size, dtype=bool)).any(axis=-1) & ~whole
    if (
        partial.any()
        or (transition < 0).any()
        or (np.abs(transition.sum(axis=-1) - 1) > 1e-6).any()
    ):
        raise ModelError(
            "Row i of transition holds the probabilities of moving from regime i, so it must sum "
            "to 1. Give whole rows, or only their diagonal entries, with NaN for the others."
        )
    if (np.diagonal(transition, axis1=-2, axis2=-1) == 1).any():
        raise ModelError("No regime may last for ever: the diagonal of transition must be below 1.")
    return sampled(transition)


def sampled(transition: np.ndarray) -> dict[str, np.ndarray]:
    """Give the sampled parameters of a matrix."""
    stay = np.diagonal(transition, axis1=-2, axis2=-1)
    if transition.shape[-1] == 2:
        return {"stay": stay}
    calmer, wilder = ((transition * marks).sum(axis=-1) for marks in (_CALMER, _WILDER))
    return {"stay": stay, "downward": calmer / np.maximum(calmer + wilder, 1e-300)}


def stationary(transition: Array, size: int) -> list[Array]:
    """Give the long-run probabilities. Each is a sum over the trees of moves into its regime."""
    if size == 2:
        trees = [transition[..., 1, 0], transition[..., 0, 1]]
    else:
        trees = [
            transition[..., j, i] * (transition[..., k, i] + transition[..., k, j])
            + transition[..., j, k] * transition[..., k, i]
            for i, j, k in ((0, 1, 2), (1, 0, 2), (2, 0, 1))
        ]
    total = sum(trees)
    return [tree / total for tree in trees]


def moved(transition: Array, weights: Sequence[Array]) -> list[Array]:
    """Move weights by regime on by one date."""
    regimes = range(len(weights))
    return [sum(transition[..., i, j] * weights[i] for i in regimes) for j in regimes]


def learnt(transition: Array, before: Sequence[Array], likelihoods: Sequence[Array]) -> list[Array]:
    """Give the next date's probabilities, from this date's and how likely its return was."""
    joint = [share * likelihood for share, likelihood in zip(before, likelihoods, strict=False)]
    inverse = 1 / sum(joint[1:], joint[0])
    return [weight * inverse for weight in moved(transition, joint)]


def filtered(p: Values, first: State, likelihoods: Sequence[Array]) -> list[Array]:
    """Run `learnt` over the paths of one series, and give the probabilities before each date."""
    regimes = range(len(likelihoods))

    def body(constants: dict, before: State, date: Array) -> tuple[Array, list[Array]]:
        after = learnt(constants["transition"], before, [date[k] for k in regimes])
        return p.xp.concatenate(list(before)), after

    constants = {"transition": p["transition"]}
    paths = p.xp.recursion(body, constants, first, p.xp.concatenate(list(likelihoods)))
    return [paths[k][None] for k in regimes]


def memory(transition: np.ndarray) -> np.ndarray:
    """Give the factor by which the effect of today's regime shrinks on each date."""
    return np.sort(np.abs(np.linalg.eigvals(transition)), axis=-1)[..., -2]


def summaries(transition: np.ndarray) -> Summaries:
    """Give each regime's mean duration, and its share of the dates in the long run."""
    size = transition.shape[-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "duration": (BY_REGIME, 1 / (transition * (1 - np.eye(size))).sum(axis=-1)),
            "regime_share": (BY_REGIME, np.stack(stationary(transition, size), axis=-1)),
        }
