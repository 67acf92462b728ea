"""Independent draws from a model's prior, with nothing compiled."""

from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.model.free import Free
from bayes_mgarch.model.table import Table
from bayes_mgarch.model.tilts import log_weights
from bayes_mgarch.numerics import double_precision
from bayes_mgarch.parts.arrays import NUMPY, Context, Values
from bayes_mgarch.parts.parameters import base_name, resolve
from bayes_mgarch.parts.prior import Prior, draw, require_numeric

_BATCH = 10_000
_MOST_DRAWS = 400_000
#: Weighted draws that count for fewer independent ones than this are refused.
_FEWEST_EFFECTIVE = 100


def require_proper(table: Table, purpose: str) -> None:
    """Refuse an improper prior, unless the parameter's domain makes it uniform."""
    require_numeric(table.structure.model.priors)
    for row in table.free:
        name = base_name(row.name)
        free = row.parameter
        prior = table.structure.model.priors.get(name)
        if not isinstance(prior, Prior) or prior.proper:
            continue
        lower = 0.0 if prior.distribution == "HalfFlat" else free.lower
        if not all(callable(bound) or np.isfinite(bound).all() for bound in (lower, free.upper)):
            raise ModelError(f"The prior of {name} is improper, and {purpose} needs a proper one.")


def draw_prior(table: Table, context: Context, n: int, rng: np.random.Generator) -> Values:
    """Draw every entry that is not a target. The first axis is the draw."""
    require_proper(table, "drawing from the prior")
    return (_tilted if table.tilts else _constrained)(table, context, n, rng)


def _tilted(table: Table, context: Context, n: int, rng: np.random.Generator) -> Values:
    """Resample draws of the sampled priors, weighted by the priors on derived parameters.

    A reservoir keeps `n` draws, and each batch takes over its share of them by its total weight.
    """
    kept: dict[str, np.ndarray] = {}
    log_sum = -np.inf
    log_squares = -np.inf
    effective = 0.0
    for _ in range(_MOST_DRAWS // _BATCH):
        p = _constrained(table, context, _BATCH, rng)
        logs = log_weights(table.tilts, p, _BATCH)
        if not np.isfinite(logs).any():
            continue
        own = logsumexp(logs)
        log_sum = np.logaddexp(log_sum, own)
        log_squares = np.logaddexp(log_squares, logsumexp(2 * logs))
        places = np.flatnonzero(rng.random(n) <= np.exp(own - log_sum))
        chosen = rng.choice(_BATCH, len(places), p=softmax(logs))
        for name in table.entries.keys() & p.keys():
            kept.setdefault(name, np.empty((n, *p[name].shape[1:])))[places] = p[name][chosen]
        effective = np.exp(2 * log_sum - log_squares)
        if effective >= 4 * n:
            break
    if effective < min(n, _FEWEST_EFFECTIVE):
        names = ", ".join(dict.fromkeys(map(base_name, table.tilts)))
        raise ModelError(
            f"The prior of {names} has too little in common with the default priors that it "
            "multiplies to be drawn from. Widen it, or give priors for what is sampled."
        )
    return table.structure.with_constants(Values(NUMPY, context | kept))


def _constrained(table: Table, context: Context, n: int, rng: np.random.Generator) -> Values:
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


@double_precision()
def _ignoring_constraints(
    table: Table, context: Context, n: int, rng: np.random.Generator
) -> Values:
    def supply(free: Free, p: Values) -> Any:
        prior = resolve(free.parameter.prior, p)
        shape = (n, *free.fixed.shape)
        lower, upper = (np.broadcast_to(bound, shape) for bound in free.bounds(p))
        values = np.where(free.mask, np.nan, free.fixed) + np.zeros(shape)
        moving = callable(free.parameter.lower) or callable(free.parameter.upper)
        if moving and prior.distribution == "Uniform":  # Such a domain may be too narrow to hit.
            low = np.maximum(lower, prior.arguments.get("lower", 0.0))
            high = np.minimum(upper, prior.arguments.get("upper", 1.0))
            if (low < high)[:, free.mask].all():
                return (low + (high - low) * rng.random(shape))[:, free.mask]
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
    """Give the log of the prior's mass under constraints and tilts, and its standard error."""
    structure = table.structure
    logs = np.empty(0)
    variance = np.inf
    while variance > 1 / 4000 and len(logs) < _MOST_DRAWS:
        if not (structure.effort.constrained or table.tilts):
            return 0.0, 0.0
        p = _ignoring_constraints(table, context, _BATCH, rng)
        inside = structure.admissible(p)
        if inside is None and not table.tilts:
            return 0.0, 0.0
        fresh = log_weights(table.tilts, p, _BATCH)
        logs = np.append(logs, fresh if inside is None else np.where(inside, fresh, -np.inf))
        if np.isfinite(logs).any():
            variance = max((softmax(logs) ** 2).sum() - 1 / len(logs), 0.0)
    if np.isinf(variance):
        return np.nan, np.inf
    return logsumexp(logs) - np.log(len(logs)), np.sqrt(variance)
