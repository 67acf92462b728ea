"""A posterior's priors, with the numbers that they took for its data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.model.free import Free
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.parameters import resolve


def _rows(posterior: PosteriorState, free: Free, p: Values, other: Values) -> Iterator[list[str]]:
    """Describe each entry. A number that differs at `other` depends on other parameters."""

    def numbers(here: Any, there: Any) -> list[str]:
        a = np.broadcast_to(here, free.fixed.shape)[free.mask]
        b = np.broadcast_to(there, free.fixed.shape)[free.mask]
        words = (f"{x + 0:.4g}" if x == y else "*" for x, y in zip(a, b, strict=True))
        return [word.replace("inf", "∞") for word in words]

    prior = resolve(free.parameter.prior, p)
    second = resolve(free.parameter.prior, other)
    arguments = {
        name: numbers(value, second.arguments[name])
        for name, value in prior.arguments.items()
        if value is not None
    }
    lower, upper = map(numbers, free.bounds(p), free.bounds(other))
    laws = [
        (
            f"{prior.distribution}({', '.join(f'{k}={x[i]}' for k, x in arguments.items())})",
            f"{lower[i]} to {upper[i]}",
        )
        for i in range(free.size)
    ]
    labels = posterior.structure.labels(free.name, free.parameter.dims)[free.mask]
    alike = len(set(laws)) == 1
    for name, law in zip(
        [free.name] if alike and free.parameter.series is None else labels, laws, strict=False
    ):
        yield [name, *law]


def prior_table(posterior: PosteriorState) -> pd.DataFrame:
    """Tabulate the prior and the domain of all that is sampled. ``*`` marks what varies."""

    def at(draw: int) -> Values:
        known = Values(NUMPY, posterior.context)
        return posterior.table.assemble(known, lambda x, _: posterior.flat[x.name][draw][x.mask])

    points = at(0), at(-1)
    rows = [row for free in posterior.table.free for row in _rows(posterior, free, *points)]
    for name, tilt in posterior.table.tilts.items():
        rows.append([name, f"{tilt.prior}, as a factor on the priors above", "*"])
    return pd.DataFrame(rows, columns=["parameter", "prior", "cut to"])
