"""Find the highest peak of a likelihood, and notice when it has others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.exceptions import FitError, ModelError
from bayes_mgarch.inference.multistart import N_USUAL_GUESSES, multistart
from bayes_mgarch.inference.optimise import LocalMaximum, climb, refine
from bayes_mgarch.inference.prior_draws import draw_prior
from bayes_mgarch.inference.qml.surface import LogLikelihood
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.arrays import NUMPY, Values

#: The usual guesses, and those in the two corners.
_N_GUESSES = N_USUAL_GUESSES + 2
#: Further starts, drawn from the default prior, for a likelihood that jumps.
_N_RANDOM = 8
#: Two searches have reached the same peak if their log-likelihoods are this close.
_SAME_HEIGHT = 0.02
#: A peak this many log units below the highest is not worth a word, unless it is the usual one.
_FAR_BELOW = 10.0
_MOST_RIVALS = 2
#: A point is on a slope if it has not converged after this many further climbs.
_MOST_FINISHES = 4
#: The user is warned if the usual starts fall short of the highest peak by this many log units.
_MISLEADING = 2.0


@dataclass(frozen=True)
class SearchResult:
    """The result of a search.

    Attributes
    ----------
    x
        The highest point that was found.
    others, usual
        Points on a few other peaks, and where the usual starts led, if these are yet to be ranked.
    notes, problems
        What there is to say of those peaks, in sentences. Problems deserve a warning.
    """

    x: np.ndarray
    others: tuple[np.ndarray, ...] = ()
    usual: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()


def guess(surface: LogLikelihood, alternative: int = 0) -> np.ndarray:
    """Give one of the parts' own starting points."""
    return surface.locate(surface.table.guess(surface.context, alternative))


def _n_guesses(surface: LogLikelihood) -> int:
    """Count the starting points, of which a parameter may offer more than the standard ones."""
    offered = [free.parameter.guess for free in surface.free]
    return max([_N_GUESSES, *(len(x) for x in offered if isinstance(x, tuple))])


def search(
    surface: LogLikelihood, max_iterations: int, others: Sequence[np.ndarray] = ()
) -> SearchResult:
    """Climb from the parts' guesses, from the points `others`, and from random points."""
    guesses = [guess(surface, k) for k in range(_n_guesses(surface))]
    if not surface.size:
        return SearchResult(guesses[0])
    rng, units = np.random.default_rng(0), surface.units(guesses[0])

    def climb_from(start: np.ndarray, is_random: bool) -> LocalMaximum:
        limit = min(max_iterations, 300) if is_random else max_iterations
        peak = climb(surface.program, start, surface.box, units, limit)
        return peak if np.isfinite(peak.value) else replace(peak, value=-np.inf)

    def best() -> LocalMaximum:
        return max(peaks, key=lambda peak: peak.value)

    usual, corners = guesses[:N_USUAL_GUESSES], guesses[N_USUAL_GUESSES:]
    peaks = multistart(
        climb_from, [*usual, *others], surface.free, lambda n: rng.uniform(0.02, 0.98, n)
    )
    from_usual = best()
    unusual = [x for x in corners if not any(np.array_equal(x, start) for start in usual)]
    further = [climb_from(start, True) for start in (*unusual, *_random_starts(surface, rng))]
    dropped = []
    for peak in further:
        if _is_no_maximum(surface, peak, best(), max_iterations):
            dropped.append(peak)
        else:
            peaks.append(peak)
    if not np.isfinite(best().value):
        raise FitError("The likelihood is zero at every starting point. Check the fixed values.")
    summit = _summit(surface, peaks, from_usual, max_iterations)
    return _with_slopes(surface, summit, dropped)


def _finished(surface: LogLikelihood, peak: LocalMaximum, max_iterations: int) -> LocalMaximum:
    """Climb on from a point where a search may have stalled, and judge its convergence."""
    units = surface.units(peak.x)
    peak = climb(surface.program, peak.x, surface.box, units, max_iterations)
    return refine(surface.program, peak, surface.box, units, min(max_iterations - 1, 5))


def _is_no_maximum(
    surface: LogLikelihood, peak: LocalMaximum, best: LocalMaximum, max_iterations: int
) -> bool:
    """Say whether a point above the best peak is only on a slope, and so must not replace it.

    A start in a corner can lead to an edge where the likelihood rises without a maximum, as when a
    transition becomes a step.
    """
    if surface.softness or not -np.inf < best.value < peak.value - _SAME_HEIGHT:
        return False

    def converges(point: LocalMaximum) -> bool:
        for _ in range(_MOST_FINISHES):
            point = _finished(surface, point, max_iterations)
            if point.converged:
                return True
        return False

    return not converges(peak) and converges(best)


def _with_slopes(
    surface: LogLikelihood, summit: SearchResult, dropped: list[LocalMaximum]
) -> SearchResult:
    """Add words on the highest of the points that were dropped, if it is above the estimate."""
    if not dropped:
        return summit
    highest = max(dropped, key=lambda peak: peak.value)
    gap = highest.value - float(surface.program(summit.x)[0])
    if not gap > _SAME_HEIGHT:
        return summit
    text = (
        f"The estimate is a local maximum. The log-likelihood is {gap:.3g} higher at "
        f"{_differences(surface, highest.x, summit.x)}, but no maximum was found there."
    )
    if gap < _MISLEADING:
        return replace(summit, notes=(*summit.notes, text))
    return replace(summit, problems=(*summit.problems, text))


def _random_starts(surface: LogLikelihood, rng: np.random.Generator) -> list[np.ndarray]:
    """Draw starts from the default prior, if the likelihood has jumps and no constraints."""
    structure = surface.structure
    if not structure.effort.softness or structure.effort.constrained:
        return []
    try:
        default = Structure(replace(structure.model, priors={}), structure.layout)
        table = Table(default, bayesian=True)
        draws = draw_prior(table, surface.context, _N_RANDOM, rng)
    except ModelError:  # The fixed values leave the prior no room.
        return []
    typical, names = surface.table.guess(surface.context), table.entries.keys() & draws.keys()
    return [
        surface.locate(Values(NUMPY, typical | {name: draws[name][k] for name in names}))
        for k in range(_N_RANDOM)
    ]


def _summit(
    surface: LogLikelihood, peaks: list[LocalMaximum], usual: LocalMaximum, max_iterations: int
) -> SearchResult:
    """Set the highest peak beside the next one that proves to be a maximum of its own."""
    best, *rest = sorted(peaks, key=lambda peak: -peak.value)
    rivals = [usual] if -np.inf < usual.value < best.value - _SAME_HEIGHT else []
    for peak in rest:
        apart = all(abs(peak.value - seen.value) > _SAME_HEIGHT for seen in (best, *rivals))
        if apart and peak.value > best.value - _FAR_BELOW and len(rivals) < _MOST_RIVALS:
            rivals.append(peak)
    others = tuple(peak.x for peak in rivals)
    # Only the exact likelihood can rank the peaks of a smoothed one.
    for candidate in () if surface.softness else rivals:
        rival = _finished(surface, candidate, max_iterations)
        if rival.value > best.value + _SAME_HEIGHT:
            best = rival
        elif rival.converged and rival.value < best.value - _SAME_HEIGHT:
            return beside(surface, best, rival, candidate is usual)
    return SearchResult(best.x, others, usual.x)


def beside(
    surface: LogLikelihood, best: LocalMaximum, rival: LocalMaximum, rival_is_usual: bool
) -> SearchResult:
    """Give the best peak, with words on a lower one. It is a problem if that misleads by much."""
    if not (gap := best.value - rival.value) > _SAME_HEIGHT:
        return SearchResult(best.x)
    where = _differences(surface, rival.x, best.x)
    text = (
        "The likelihood has several local maxima, and the estimate is the highest that was found. "
        f"Another is {gap:.3g} lower in log-likelihood, at {where}."
    )
    if not rival_is_usual or gap < _MISLEADING:
        return SearchResult(best.x, notes=(text,))
    cause = "The usual starting values lead there. Outliers or a short sample often cause this."
    return SearchResult(best.x, problems=(f"{text} {cause}",))


def _differences(surface: LogLikelihood, rival: np.ndarray, best: np.ndarray) -> str:
    """Name the parameters in which two points differ most."""
    there, here, found = surface.values(rival), surface.values(best), []
    for free in surface.free:
        labels = surface.structure.labels(free.name, free.parameter.dims)[free.mask]
        values = there[free.name][free.mask], here[free.name][free.mask]
        found += [f"{x} {a:.3g} (not {b:.3g})" for x, a, b in zip(labels, *values, strict=True)]
    distances = np.abs(rival - best) / surface.units(rival)
    return ", ".join(found[k] for k in np.argsort(-distances)[:3])
