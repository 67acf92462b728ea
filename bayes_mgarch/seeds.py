"""A user's random seed."""

import numpy as np

from bayes_mgarch.exceptions import ModelError

Seed = int | np.random.Generator | None


def entropy(seed: Seed) -> int:
    """Reduce a user's seed to one number, from which any stream can be started again."""
    try:
        return int(np.random.default_rng(seed).integers(2**63))
    except (TypeError, ValueError):
        raise ModelError(
            f"random_seed must be a whole number that is not negative, or a Generator: {seed!r}."
        ) from None
