"""The class in which ArviZ holds a leave-future-out score."""

import inspect
from contextlib import suppress
from typing import Any

import arviz_stats

from bayes_mgarch.adapters.fallback import announce


def leave_future_out(**fields: Any) -> Any:
    """Make an `ELPDDataLFO`, or else a plain `ELPDData` with the same attributes."""
    with suppress(AttributeError, TypeError):
        return arviz_stats.ELPDDataLFO(**fields)
    announce("arviz-stats", "lfo() gives a plain ELPDData")
    taken = inspect.signature(arviz_stats.ELPDData).parameters
    score = arviz_stats.ELPDData(**{name: x for name, x in fields.items() if name in taken})
    vars(score).update(fields)
    return score
