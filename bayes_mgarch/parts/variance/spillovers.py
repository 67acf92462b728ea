"""What systems of variances share: which series may affect which, and units across series."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from bayes_mgarch.exceptions import ModelError, listed
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.parameters import EACH, Derived, Layout, Parameter
from bayes_mgarch.parts.prior import Prior


def variance_intercept(spread: float) -> Parameter:
    """Give the parameter omega, with a log-normal prior around 3% of the squared scale."""

    def size(p: Values) -> Array:
        return 0.03 * p["scale"] ** 2

    def prior(p: Values) -> Prior:
        return Prior("LogNormal", mu=p.xp.log(size(p)), sigma=spread)

    return Parameter("omega", EACH, prior, size, lower=0.0, closed=False, size=size)


def checked_blocks(blocks: Any) -> tuple[tuple[Hashable, ...], ...]:
    """Check groups of series, each a list of names or of positions."""
    nested = isinstance(blocks, list | tuple) and all(isinstance(x, list | tuple) for x in blocks)
    if not nested or not blocks or not all(blocks):
        raise ModelError(
            f'Blocks are lists of series, such as [["A", "B"], ["C"]], not {blocks!r}.'
        )
    members = [member for block in blocks for member in block]
    if len(set(members)) < len(members):
        raise ModelError(f"A series is in two of the blocks {blocks!r}.")
    return tuple(map(tuple, blocks))


def block_of(blocks: tuple[tuple[Hashable, ...], ...], layout: Layout) -> np.ndarray:
    """Give the number of each series' block, or -1 where it has none."""
    numbers = {member: k for k, block in enumerate(blocks) for member in block}
    return np.array([numbers.get(name, numbers.get(i, -1)) for i, name in enumerate(layout.series)])


def check_blocks(blocks: tuple[tuple[Hashable, ...], ...], series: Any) -> None:
    """Refuse blocks that are not a partition of the series."""
    numbers = block_of(blocks, Layout(tuple(series)))
    if (numbers < 0).any() or sum(map(len, blocks)) != len(numbers):
        raise ModelError(f"The blocks {blocks} must hold each of {listed(series, 10)} once.")


def own_or_other(n: int, own: float, other: float) -> np.ndarray:
    """Give a matrix with `own` on its diagonal, and `other` divided over the rest of each row."""
    return np.where(np.eye(n), own, other / max(n - 1, 1))


def off_diagonal(n: int) -> np.ndarray:
    """Give the fixed value that sets a matrix's spillovers to 0 and leaves its diagonal free."""
    return np.where(np.eye(n), np.nan, 0.0)


def squeeze(loads: Array) -> Array:
    """Give a divisor that brings every load along the last axis below 1.

    A load is a share of the persistence. The divisor is smooth, and is close to 1 if all the loads
    are well below 1.
    """
    if isinstance(loads, np.ndarray):  # A draw from the prior can overflow the eighth power.
        unit = np.maximum(loads.max(axis=-1), 1.0)
        return unit * (unit**-8 + (((loads / unit[..., None]) ** 4) ** 2).sum(axis=-1)) ** 0.125
    return (1 + ((loads**4) ** 2).sum(axis=-1)) ** 0.125


#: The share of each long-run level that the news does not explain. ``raw_load`` is the share that
#: the news would explain before `squeeze` shrinks it.
ROOM = Derived(
    "room", (), lambda p: 1 - p["raw_load"] / squeeze(p["raw_load"])[..., None], hidden=True
)
