"""The independence sampler: proposals from a mixture that is fitted to the posterior, resampled.

It needs no gradient, and asks for the density at thousands of points at once. Each chain resamples
proposals of its own by their weights. Metropolis steps through the same proposals would stick at
heavy ones. Repeats stay together, so R-hat and the effective sizes count them.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_softmax, logsumexp

from bayes_mgarch.inference.importance import GOOD_K, smooth, systematic
from bayes_mgarch.inference.mcmc.chains import Chains, Sampler, Settings
from bayes_mgarch.inference.mcmc.proposals import Proposal, root_of
from bayes_mgarch.inference.mcmc.reparameterisation import Reparameterisation
from bayes_mgarch.parts.sample import Effort

#: A trial has this many points for each coordinate, times the root of the number of components.
_TRIAL_POINTS = 112
#: A trial's weights are flattened until this share of its points counts.
_LEAST_SHARE = 0.1
#: A proposal is good enough once this share of its points counts.
_GOOD_SHARE = 0.7
#: A trial is poor if its share is below this, over the number of components.
_POOR_SHARE = 1.2
#: Components are added once the power that flattens the weights is above the first of these, and
#: the coordinates are chosen once it is above the second.
_APPROACHING, _NEAR = 0.05, 0.6
_MOST_TRIALS = 30
#: The proposal is fitted to this many of the last trials that were near, in this many steps.
_POOLED = 4
_STEPS = 3
#: The share of the proposals that only cover what the fit may miss, and the multiple of the spread.
_COVERING = 0.1
_COVER_SPREAD = 1.7
#: So that its weights can be judged, a run is as long as this many trials, or more where there are
#: many components.
_SHORTEST_RUN = 3
#: A run has enough proposals for this share of its draws to be effective.
_EFFECTIVE = 0.45
#: A run is refused if one point has more than this share of the weight.
_LARGEST_SHARE = 0.0075
_MOST_RUNS = 3
_IMPOSSIBLE = -1e300
#: The proposals for each draw that is `moved`. They are widened, as a fit to draws lacks tails.
_RIVALS = 5
_WIDENING = 1.15


class Target:
    """A posterior, as a log density of rows.

    Parameters
    ----------
    log_density : callable
        The log density, up to a constant.
    suited : callable, optional
        Gives the coordinates in which it is most like a normal, from its centre and its spread.
    cores : int, default 1
        The threads that share the rows.
    """

    def __init__(
        self,
        log_density: Callable[[np.ndarray], np.ndarray],
        suited: Callable[[np.ndarray, np.ndarray], Reparameterisation] = Reparameterisation.none,
        cores: int = 1,
    ) -> None:
        self._log_density = np.errstate(all="ignore")(log_density)
        self.suited = suited
        self._cores = cores
        self._helpers = ThreadPoolExecutor(cores)  # Its threads end when it is dropped.

    def at(self, points: np.ndarray) -> np.ndarray:
        """Give the log density at each row."""
        own, *rest = np.array_split(points, self._cores)
        others = self._helpers.map(self._log_density, rest)
        return np.concatenate([self._log_density(own), *others])


class _Trial(NamedTuple):
    """Points from a proposal, as columns, with the logs of their importance weights."""

    points: np.ndarray
    log_weights: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        target: Target,
        coordinates: Reparameterisation,
        proposal: Proposal,
        points: np.ndarray,
        cover: Proposal | None = None,
    ) -> Self:
        """Weigh points. A share of them may come from a `cover` in the target's own coordinates."""
        plain, log_slopes = coordinates.undone(points.T)
        proposed = proposal.log_density(points) - log_slopes.sum(axis=1)
        if cover is not None:
            covered = np.log(_COVERING) + cover.log_density(plain.T)
            proposed = np.logaddexp(np.log1p(-_COVERING) + proposed, covered)
        logs = target.at(plain) - proposed
        return cls(points, np.where(np.isfinite(logs), logs, _IMPOSSIBLE))

    @np.errstate(all="ignore")
    def resampled(
        self,
        coordinates: Reparameterisation,
        blocks: np.ndarray,
        draws: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw chains from positions that are chains by blocks by points. Blocks count equally."""
        logs = log_softmax(self.log_weights[blocks], axis=-1)
        pairs = zip(blocks, logs, strict=True)
        chosen = [own.ravel()[systematic(x.ravel(), rng, draws)] for own, x in pairs]
        points = coordinates.undo(self.points[:, np.concatenate(chosen)].T)
        return points.reshape(len(blocks), draws, -1)

    def weights(self, power: float = 1.0) -> np.ndarray:
        return np.exp(power * (self.log_weights - self.log_weights.max()))

    def share(self, power: float = 1.0) -> float:
        """Give Kish's effective number of points, as a share of all."""
        weights = self.weights(power)
        return float(weights.sum() ** 2 / (weights @ weights) / len(weights))

    def flattening(self) -> float:
        """Give a power of the weights at which enough points count."""
        power = 1.0
        while self.share(power) < _LEAST_SHARE and power > 1e-12:
            power *= 0.7
        return power

    def counted(self, power: float) -> tuple[np.ndarray, np.ndarray]:
        """Give the points that matter, with weights that sum to their effective number."""
        weights = self.weights(power)
        matters = weights > 1e-3 * weights.mean()
        return self.points[:, matters], weights[matters] * weights.sum() / (weights @ weights)


class MixtureSampler(Sampler):
    """The sampler of one posterior. `adapt` fits its proposal, and each run may mend it.

    Parameters
    ----------
    target : Target
        The posterior.
    start : Proposal
        A rough proposal, which should reach all of the posterior.
    components : int
        The most components that adaptation gives the proposal.
    economy : float
        The share of the usual number of proposals that a run takes, where each is costly.
    """

    def __init__(
        self,
        target: Target,
        start: Proposal,
        components: int = Effort.components,
        economy: float = 1.0,
    ) -> None:
        self._target = target
        self._components = components
        self._economy = economy
        self._coordinates = Reparameterisation.none()
        self._cover: Proposal | None = None
        self._kept: _Trial | None = None
        self._pool: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_POOLED)
        self.proposal = start
        #: The effective share of the last trial's points.
        self.share = 0.0

    @property
    def effort(self) -> Effort:  # type: ignore[override]
        """The default settings, which thin by as much as the proposal falls short."""
        return Effort(thin=int(np.ceil(min(_EFFECTIVE / max(self.share, 1e-9), self._components))))

    @property
    def _trial_size(self) -> int:
        count, size = self.proposal.centres.shape
        return int(_TRIAL_POINTS * max(size, 2) * np.sqrt(count))

    @np.errstate(all="ignore")
    def _trial(self, count: int, rng: np.random.Generator) -> _Trial:
        proposal = self.proposal.guarded()
        cover = self._cover
        covered = 0 if cover is None else rng.binomial(count, _COVERING)
        points = proposal.draw(count - covered, rng)
        if cover is not None:
            points = np.hstack([points, self._coordinates.apply(cover.draw(covered, rng).T).T])
        return _Trial.of(self._target, self._coordinates, proposal, points, cover)

    @np.errstate(all="ignore")
    def _in_suited_coordinates(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Move the proposal to the coordinates that suit some points, and give those in them.

        Those coordinates put a long tail far away. So a wide cover stays in the target's own.
        """
        old = self._coordinates
        plain = old.undo(points.T)
        centre = weights @ plain / weights.sum()
        shape = (plain - centre).T * weights @ (plain - centre) / weights.sum()
        new = self._target.suited(centre, np.sqrt(np.diag(shape)))
        self._cover = Proposal.around(centre[None], _COVER_SPREAD * root_of(shape))
        centres, log_slopes = old.undone(self.proposal.centres)
        centres = new.apply(centres)
        roots = np.exp(log_slopes - new.log_slopes(centres))[..., None] * self.proposal.roots
        self.proposal = replace(self.proposal, centres=centres, roots=roots)
        self._coordinates = new
        return np.ascontiguousarray(new.apply(plain).T)

    def _pooled(self, points: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        self._pool.append((points, weights))
        return [np.hstack(arrays) for arrays in zip(*self._pool, strict=True)]

    def adapt(self, rng: np.random.Generator) -> Self:
        """Move the proposal to the posterior by flattened weights, and add components."""
        most = self._components
        wanted = len(self.proposal.shares)
        pool = self._pool
        left = float(min(most // 3 + 1, 5))  # The trials to come once all the components are there.
        for _ in range(_MOST_TRIALS):
            trial = self._trial(self._trial_size, rng)
            self.share = trial.share()
            power = trial.flattening()
            points, weights = trial.counted(power)
            if not pool and power > _NEAR:
                points = self._in_suited_coordinates(points, weights)
            if pool or power == 1 or (power > _NEAR and wanted > 1):
                points, weights = self._pooled(points, weights)
            if power > _APPROACHING and self.share < _GOOD_SHARE:
                wanted = max(wanted, min(2 * wanted, most if pool else most // 3))
            if pool and wanted >= most:  # A poor trial counts for less, as a long run costs more.
                left -= 1 if self.share > _POOR_SHARE / most else 0.34
            steps = _STEPS if wanted > 1 else 1
            self.proposal = self.proposal.split(wanted).refitted(points, weights, steps)
            if self.share >= _GOOD_SHARE or left <= 0:
                break
        return self

    def covering(self, other: Proposal) -> Self:
        """Draw some proposals from `other` too, which is in the target's own coordinates."""
        self._cover = other if self._cover is None else self._cover.joined(2 / 3, other)
        return self

    def _mend(self, trial: _Trial) -> None:
        """Add components at the heaviest points, and fit all of them again."""
        heaviest = np.argsort(-trial.log_weights)[: max(self._components // 4, 1)]
        proposal = self.proposal.joined(0.1, self.proposal.copied_to(trial.points[:, heaviest]))
        points, weights = self._pooled(*trial.counted(trial.flattening()))
        self.proposal = proposal.refitted(points, weights, _STEPS)

    def log_integral(self, count: int, rng: np.random.Generator) -> tuple[float, float]:
        """Integrate the density by importance sampling. Give the log, and its standard error."""
        trial = self._trial(count, rng)
        variance = max((1 / trial.share() - 1) / count, 0.0)
        return float(logsumexp(trial.log_weights) - np.log(count)), float(np.sqrt(variance))

    def run(self, settings: Settings, rng: np.random.Generator) -> Chains:
        """Make one run, from points that no fit has seen. If its weights fail, mend and repeat.

        A later run adds its points to those of the last.
        """
        thin = settings.thin or self.effort.thin
        least = max(_SHORTEST_RUN, len(self.proposal.shares) // 2) * self._trial_size
        length = max(int(self._economy * settings.draws * thin), least // settings.chains)
        problems: tuple[str, ...] = ()
        for attempt in range(1, _MOST_RUNS + 1):
            count = settings.chains * length
            if self._kept is None:
                trial = self._trial(count, rng)
            else:
                more = self._trial(max(count - len(self._kept.log_weights), count // 2), rng)
                trial = _Trial(*map(np.hstack, zip(self._kept, more, strict=True)))
            _, k = smooth(trial.log_weights)
            largest = 1 / trial.weights().sum()
            if k <= GOOD_K and largest <= _LARGEST_SHARE and trial.log_weights.max() > _IMPOSSIBLE:
                self._kept = trial
                break
            self._kept = None
            if attempt < _MOST_RUNS:
                self._mend(trial)
                length *= 2
        else:
            problems = (
                f"The mixture's proposals miss part of the posterior: Pareto k is {k:.2f}, and the "
                f"heaviest has {largest:.1%} of the weight. Give firmer priors.",
            )
        order = rng.permutation(len(trial.log_weights) // settings.chains * settings.chains)
        blocks = order.reshape(settings.chains, 1, -1)
        points = trial.resampled(self._coordinates, blocks, settings.draws, rng)
        return Chains(points, {"diverging": np.zeros(points.shape[:2], bool)}, problems, thin=thin)


def moved(
    target: Target, chains: np.ndarray, components: int, rng: np.random.Generator
) -> np.ndarray:
    """Move each point of chains that are from the posterior already, but mix slowly.

    Each point competes by its weight with a few proposals of its own. That keeps the posterior
    invariant however poor the mixture is (Andrieu, Doucet and Holenstein, 2010). Where it is too
    low the points stay, and R-hat and the effective sizes show that.

    Each half of the chains has a mixture that is fitted to the other half. One that had seen a
    point would be too high there, and so would drive the points out of the tails.
    """
    flat = np.concatenate(chains)
    coordinates = target.suited(np.median(flat, axis=0), flat.std(axis=0))
    halves = np.array_split(chains, 2, axis=1)
    for side in (0, 1):
        with np.errstate(all="ignore"):
            own, other = (coordinates.apply(np.concatenate(halves[k])).T for k in (side, 1 - side))
        fitted = Proposal.fitted(np.ascontiguousarray(other), components)
        proposal = replace(fitted, roots=_WIDENING * fitted.roots).guarded()
        count = own.shape[1]
        points = np.hstack([own, proposal.draw(count * _RIVALS, rng)])
        rivals = count + rng.permutation(count * _RIVALS).reshape(count, -1)
        blocks = np.column_stack([np.arange(count), rivals]).reshape(len(chains), -1, 1 + _RIVALS)
        trial = _Trial.of(target, coordinates, proposal, points)
        halves[side] = trial.resampled(coordinates, blocks, blocks.shape[1], rng)
    return np.hstack(halves)
