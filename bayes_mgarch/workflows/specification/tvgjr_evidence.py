"""Choose the transitions of TV-GJR by their marginal likelihood."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from bayes_mgarch.analysis.evidence import Evidence, estimate
from bayes_mgarch.api.model import Model
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ReliabilityWarning, warn
from bayes_mgarch.fit.fitting import draw
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.parts.base import Variance
from bayes_mgarch.parts.variance.gjr import GJR
from bayes_mgarch.parts.variance.tvgjr import TVGJR
from bayes_mgarch.workflows.specification.derivatives import ORDER
from bayes_mgarch.workflows.specification.selection import Row

type Locations = tuple[int, ...]


def with_transitions(locations: Locations | Mapping[Hashable, Locations]) -> Variance:
    """Give `TVGJR` with these transitions, or `GJR` if there are none."""
    counts = locations.values() if isinstance(locations, Mapping) else locations
    return TVGJR(locations) if any(counts) else GJR()


def by_evidence(
    model: Model, returns: Returns, most: int, settings: Settings, rng: np.random.Generator
) -> tuple[Locations, list[Row]]:
    """Add to one series the transition that raises its evidence most, until none does."""
    name = returns.frame.columns[0]
    found: dict[Locations, Evidence] = {}
    nulls: dict[Locations, Locations] = {}

    def weigh(locations: Locations, null: Locations) -> None:
        posterior = draw(
            replace(model, variance=with_transitions(locations)), returns, settings, rng
        )
        found[locations] = estimate(posterior, rng)
        nulls[locations] = null

    best: Locations = ()
    weigh(best, best)
    for _ in range(most):
        null = best
        for count in range(1, ORDER + 1):
            weigh((*null, count), null)
        best = max(found, key=lambda locations: found[locations].log_evidence)
        if best == null:
            break
    doubtful = [str(locations) for locations, evidence in found.items() if evidence.doubts]
    if doubtful:
        warn(
            f"{name}: the evidence for the transitions {', '.join(doubtful)} is in doubt. "
            "The verdicts in the table say why.",
            ReliabilityWarning,
        )
    return best, [
        {
            "series": name,
            "null": nulls[locations],
            "locations": locations,
            "log_evidence": evidence.log_evidence,
            "mc_error": evidence.mc_error,
            "log_bf": evidence.log_evidence - found[nulls[locations]].log_evidence,
            "verdict": _verdict(evidence, found[best]),
        }
        for locations, evidence in found.items()
    ]


def _verdict(own: Evidence, best: Evidence) -> str:
    if own is best:
        words = "chosen"
    elif best.log_evidence - own.log_evidence < 1 + 2 * np.hypot(own.mc_error, best.mc_error):
        words = "almost as good"
    else:
        words = "worse"
    return f"{words}, but in doubt. {' '.join(own.doubts)}" if own.doubts else words
