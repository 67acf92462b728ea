"""Independent draws from a model's prior, with nothing compiled."""

from typing import Any

import numpy as np

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.graph.table import Free, Table
from bayes_mgarch.parts.arrays import NUMPY, Context, Values
from bayes_mgarch.parts.parameters import base_name, resolve
from bayes_mgarch.parts.prior import draw


def require_proper(table: Table, purpose: str) -> None:
    """Refuse an improper prior, unless the parameter's domain makes it uniform."""
    for row in table.free:
        name = base_name(row.name)
        free = row.parameter
        prior = table.structure.model.priors.get(name)
        if prior is None or prior.proper:
            continue
        lower = 0.0 if prior.distribution == "HalfFlat" else free.lower
        if not all(callable(bound) or np.isfinite(bound).all() for bound in (lower, free.upper)):
            raise ModelError(f"The prior of {name} is improper, and {purpose} needs a proper one.")


def draw_prior(table: Table, context: Context, n: int, rng: np.random.Generator) -> Values:
    """Draw every entry that is not a target. The first axis is the draw."""
    require_proper(table, "drawing from the prior")
    structure = table.structure
    batches = []
    count = 0
    for _ in range(1000):
        p = _ignoring_constraints(table, context, max(n, 100), rng)
        inside = structure.admissible(p)
        names = table.entries.keys() & p.keys()
        kept = slice(None) if inside is None else inside
        batches.append({name: p[name][kept] for name in names})
        count += np.ones(max(n, 100))[kept].size
        if count >= n:
            joined = {
                name: np.concatenate([batch[name] for batch in batches])[:n] for name in names
            }
            return structure.with_constants(Values(NUMPY, context | joined))
    raise ModelError("The prior has almost no mass in the region that the model allows.")


def _ignoring_constraints(
    table: Table, context: Context, n: int, rng: np.random.Generator
) -> Values:
    def supply(free: Free, p: Values) -> Any:
        prior = resolve(free.parameter.prior, p)
        shape = (n, *free.fixed.shape)
        lower, upper = (np.broadcast_to(bound, shape) for bound in free.bounds(p))
        values = np.where(free.mask, np.nan, free.fixed) + np.zeros(shape)
        tries = 0
        last_success = 0
        # A wide prior seldom falls in a narrow domain, so the limit grows while tries succeed.
        while tries < max(2000, 10 * last_success):
            tries += 1
            fresh = draw(prior, shape, rng) if prior.proper else rng.uniform(lower, upper)
            taken = np.isnan(values) & (lower < fresh) & (fresh < upper)
            values = np.where(taken, fresh, values)
            if taken.any():
                last_success = tries
            if not np.isnan(values).any():
                return values[:, free.mask]
        raise ModelError(f"The prior of {free.name} has almost no mass inside its domain.")

    p = table.assemble(Values(NUMPY, context), supply)
    for name in table.entries.keys() & p.keys():
        p[name] = np.broadcast_to(p[name], (n, *table.structure.shape(table.entries[name].dims)))
    return table.structure.with_constants(p)


def log_prior_mass(table: Table, context: Context, rng: np.random.Generator) -> tuple[float, float]:
    """Give the log of the prior's mass within the constraints, and its Monte Carlo error."""
    structure = table.structure
    hits = 0
    total = 0
    while structure.effort.constrained and hits < 4000 and total < 400_000:
        inside = structure.admissible(_ignoring_constraints(table, context, 10_000, rng))
        if inside is None:
            break
        hits += inside.sum()
        total += len(inside)
    if not total:
        return 0.0, 0.0
    return (np.log(hits / total), np.sqrt(1 / hits - 1 / total)) if hits else (np.nan, np.inf)
