"""Pooled priors in a staged fit: from the margins' draws to the hierarchy, and back."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import listed
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.inference.mcmc.diagnosis import Diagnosis, diagnose, mixing
from bayes_mgarch.inference.staged.data import StagedData
from bayes_mgarch.inference.staged.hierarchy import Hierarchy, PooledPosterior
from bayes_mgarch.inference.staged.margins import Sampled
from bayes_mgarch.kernels.tape import evaluate
from bayes_mgarch.model.free import Free
from bayes_mgarch.model.pooling import Link, hierarchy_names
from bayes_mgarch.model.table import Table
from bayes_mgarch.numerics import repeatable_numerics
from bayes_mgarch.parts.arrays import Values
from bayes_mgarch.parts.parameters import base_name, resolve
from bayes_mgarch.parts.prior import log_density

#: The centre's prior is tabulated on this grid of the link's scale.
_GRID = np.linspace(-30, 30, 6001)
#: Pooling is in doubt if the draws that it takes of some margin count for fewer than this.
_FEWEST = 100


class _Entry:
    """One entry of a pooled parameter, such as one of its lags, across the series."""

    def __init__(self, table: Table, free: Free, place: Any, p: Values) -> None:
        self.free = free
        self.place = place
        #: The index of this entry in an array whose first axis is the draw or the series.
        self.at: Any = (slice(None), *place)
        self.names = hierarchy_names(free.name)
        rows = {row.name: row.parameter for row in table.parameters}
        self.centre, self.spread = (rows[name] for name in self.names[:2])
        self.link = Link(free.parameter, p)
        self._p = p
        series = np.array(free.parameter.series or range(len(free.mask)))
        self.members = series[free.mask[self.at]]

    def _own(self, value: Any) -> Any:
        """Give this entry of something that broadcasts to the centre, or to one series."""
        return np.broadcast_to(value, (1, *self.free.mask.shape[1:]))[0][self.place]

    def unlinked(self, linked: np.ndarray) -> np.ndarray:
        """Give the centre at values on the scale of the link."""
        link = self.link
        return link.backward(linked, self._own(link.unit), self._own(link.unit_origin))

    def hierarchy(self, margins: list[Sampled]) -> Hierarchy:
        """Gather the members' draws and the priors."""
        name = base_name(self.free.name)
        linked = np.array([margins[i].linked[name][:, 0][self.at] for i in self.members])
        defaults = np.array([margins[i].log_defaults[name][:, 0][self.at] for i in self.members])
        prior = resolve(self.centre.prior, self._p)
        with np.errstate(all="ignore"):
            values = self.unlinked(_GRID)
            logs = evaluate([log_density(name, prior, values, self._own)], {})[0]
            logs = logs + self.link.log_slope(values, 1.0)
        tabulated: Any = partial(np.interp, xp=_GRID, fp=np.where(np.isfinite(logs), logs, -1e6))
        scale = resolve(self.spread.prior, self._p).arguments["sigma"]
        return Hierarchy(self.members, linked, defaults, tabulated, scale)


@dataclass(frozen=True)
class Pooling:
    """The draws of each centre and spread by name, and how far they can be trusted.

    `steps` holds each entry with its centre and spread, and its members' values, all as linked.
    """

    draws: dict[str, np.ndarray]
    steps: list[tuple[_Entry, np.ndarray, np.ndarray]]
    mixing: pd.DataFrame
    diagnosis: Diagnosis

    def offsets(self, orders: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """Give the offsets that reproduce the margins' draws, once those are put in `orders`."""
        found: dict[str, np.ndarray] = {}
        for entry, (centre, spread), linked in self.steps:
            mask = entry.free.mask
            offsets = found.setdefault(entry.names[2], np.zeros((len(centre), *mask.shape)))
            for row, i, own in zip(
                np.flatnonzero(mask[entry.at]), entry.members, linked, strict=True
            ):
                offsets[:, row][entry.at] = (own[orders[i]] - centre) / spread
        return found


def pool(
    staged: StagedData,
    margins: Mapping[Hashable, Sampled],
    elsewhere: Collection[str],
    settings: Settings,
    rng: np.random.Generator,
) -> Pooling | None:
    """Resample the margins' draws under the pooled priors. Give None if there are none.

    The parameters that are named in `elsewhere` are pooled by the second stage.
    """
    structure = staged.structure
    table = Table(structure, bayesian=True)
    pooled = [
        free
        for free in table.pooled
        if hierarchy_names(free.name)[0] in table.hyperparameters
        and base_name(free.name) not in elsewhere
    ]
    if not pooled:
        return None
    p = table.guess(structure.context(staged.data))
    entries = [
        _Entry(table, free, place, p)
        for free in pooled
        for place in np.ndindex(free.mask.shape[1:])
        if free.mask.any(axis=0)[place]
    ]
    sampled = list(margins.values())
    n_draws = settings.chains * settings.draws
    hierarchies = [entry.hierarchy(sampled) for entry in entries]
    posterior = PooledPosterior(hierarchies)
    with repeatable_numerics(), np.errstate(all="ignore"):
        points = posterior.sample(settings, rng).flat
        chosen = posterior.resampled(points, rng)
    centres, log_spreads = np.hsplit(points, 2)
    # The chains are judged as they ran, and the centres then gain the margins' common error.
    ran = centres.copy()
    for centre, hierarchy, log_spread in zip(centres.T, hierarchies, log_spreads.T, strict=True):
        deviation = _common_error(hierarchy, sampled, float(np.exp(np.median(log_spread))))
        centre += deviation * rng.standard_normal(n_draws)
    states = np.stack([centres.T, np.exp(log_spreads.T)], axis=1)
    draws = {
        row.name: np.tile(row.fixed, (n_draws, *[1] * row.fixed.ndim))
        for row in table.parameters
        if any(row.name in entry.names[:2] for entry in entries)
    }
    columns = {}
    for entry, (centre, spread), chain in zip(entries, states, ran.T, strict=True):
        for name, values in zip(entry.names, (entry.unlinked(centre), spread), strict=False):
            draws[name][entry.at] = values
        for name, values in zip(entry.names, (entry.unlinked(chain), spread), strict=False):
            columns[structure.labels(name, entry.centre.dims)[entry.place]] = values
    counts = {structure.layout.series[i]: sampled[i].resample(own) for i, own in chosen.items()}
    table_of_mixing = mixing(pd.DataFrame(columns), settings.chains)
    diagnosis = diagnose(table_of_mixing, {}, _problems(counts), [])
    linked = (
        np.array([own[chosen[i]] for own, i in zip(x.linked, x.members, strict=True)])
        for x in hierarchies
    )
    return Pooling(
        draws, list(zip(entries, states, linked, strict=True)), table_of_mixing, diagnosis
    )


def _common_error(hierarchy: Hierarchy, margins: Sequence[Sampled], spread: float) -> float:
    """Give the deviation that a centre gains because the members' errors are correlated.

    The centre is about the members' mean, weighted by their precisions. To first order, a member's
    error is a sum over the dates, which all members share.
    """
    variances = hierarchy.linked.var(axis=1)
    weights = 1 / (spread**2 + variances)
    sizes = weights / weights.sum() * np.sqrt(variances)
    terms = 0.0
    for i, linked, size in zip(hierarchy.members, hierarchy.linked, sizes, strict=True):
        margin = margins[i].linearised
        own = margin.scores @ (linked @ margin.draws)
        terms += size * own / np.linalg.norm(own)
    return float(np.sqrt(np.maximum(np.sum(np.square(terms)) - sizes @ sizes, 0.0)))


def _problems(counts: Mapping[Hashable, float]) -> list[str]:
    few = [name for name, count in counts.items() if count < _FEWEST]
    if not few:
        return []
    return [
        f"The pooled prior leaves few of the draws of {listed(few)}: they count for as little as "
        f'{min(counts.values()):.0f}. Raise draws, pool fewer parameters, or use method="joint".'
    ]
