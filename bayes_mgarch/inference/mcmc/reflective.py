"""Sample a posterior that has hard constraints, with NUTS trajectories that reflect off them.

nutpie treats a step across a constraint as a divergence. A smooth penalty is no good substitute:
it must be steep enough to hold against the likelihood, and then it forces tiny steps.
"""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from bayes_mgarch.exceptions import FitError
from bayes_mgarch.inference.mcmc.chains import Chains, Settings
from bayes_mgarch.inference.mcmc.nuts import DISPERSION
from bayes_mgarch.inference.mcmc.starts import Mode, prior_starts, reparameterised
from bayes_mgarch.inference.objective import Objective
from bayes_mgarch.kernels.mixing import measures
from bayes_mgarch.kernels.tape.bouncing import Bouncer, Transition
from bayes_mgarch.parts.sample import Effort
from bayes_mgarch.progress import progress

#: The shares of warm-up after each of which the metric is fitted. The rest tunes the step alone.
_WINDOWS = (0.03, 0.05, 0.08, 0.12, 0.22, 0.35)
#: The chains are synchronised after this many transitions, so an interruption is soon noticed.
_BLOCK = 100
#: A smoothing width so small that only the constraints that a point violates add to the penalty.
_SHARP = 1e-6
#: Constrained chains run until they agree and this share of the kept draws is effective. That
#: shows the posterior well enough for the draws to be refreshed.
_EFFECTIVE = 0.04
#: With more parameters than this, refreshing accepts few proposals, so the chains have to reach a
#: larger effective share by themselves.
_MOST_AIDED = 24
_EFFECTIVE_UNAIDED = 0.125
_MOST_ROUNDS = 16


class _Chains:
    """Chains that share a metric and a step size, which all their draws inform."""

    def __init__(
        self, density: Objective, mode: Mode, n: int, rng: np.random.Generator, pool: Executor
    ) -> None:
        soft = density.softened(density.effort.softness)
        self.reparameterisation, _, start = reparameterised(soft, mode)
        program = density.reparameterised(self.reparameterisation)
        normals = density.softened(_SHARP).reparameterised(
            self.reparameterisation, constraints_only=True
        )

        def inside(point: np.ndarray, towards: np.ndarray) -> np.ndarray:
            """Move `point` towards another until its density is positive."""
            for share in (0, *np.geomspace(1e-3, 1, 40)):
                trial = point + share * (towards - point)
                if np.isfinite(program(trial)[0]):
                    return trial
            raise FitError(
                "No starting point passes check_nonnegativity and is stationary. Check that the "
                "priors and fixed values allow such a point."
            )

        safe = density.guess()
        if not np.isfinite(density.log_density(safe[None])[0]):
            safe = next(iter(prior_starts(density, rng)), safe)
        centre = inside(start.point, self.reparameterisation.apply(safe))
        offsets = DISPERSION * rng.standard_normal((n, len(centre))) @ start.basis.T
        self.points = [inside(centre + offset, centre) for offset in offsets]
        self.basis = start.basis
        self.size = 0.25
        self._bouncers = [Bouncer(program, normals) for _ in range(n)]
        self._rngs = rng.spawn(n)
        self._pool = pool

    def advance(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the next `n` points of each chain, and the `Transition` to each."""

        def run(k: int) -> tuple[np.ndarray, np.ndarray]:
            moves = []
            for _ in range(n):
                # A varied step serves both the narrow and the wide parts of the posterior.
                size = self.size * np.exp(self._rngs[k].uniform(-0.5, 0.5))
                point, transition = self._bouncers[k].move(
                    self.points[k], self.basis, size, self._rngs[k]
                )
                moves.append((point, transition))
                self.points[k] = point
            return np.array([x for x, _ in moves]), np.array([x for _, x in moves])

        points, statistics = zip(*self._pool.map(run, range(len(self.points))), strict=True)
        return np.stack(points), np.stack(statistics)

    def warm_up(self, tune: int, target_accept: float) -> Iterator[None]:
        """Adapt the step size and the metric, and yield after each window of the warm-up."""
        seen = []
        acceptance = Transition._fields.index("acceptance")
        for share in (*_WINDOWS, 1 - sum(_WINDOWS)):
            length = int(np.ceil(share * tune))
            stride = int(np.clip(length // 25, 1, 10))
            for k in range(length // stride):
                points, statistics = self.advance(stride)
                gain = min(4.0, 10 * stride**0.25 / (k + 2))
                self.size *= np.exp(gain * (statistics[..., acceptance].mean() - target_accept))
                seen.append(points)
            if share in _WINDOWS:
                joined = np.concatenate(seen, axis=1)
                self._fit_metric(joined[:, joined.shape[1] // 3 :].reshape(-1, len(self.basis)))
            yield

    def _fit_metric(self, points: np.ndarray) -> None:
        """Take the points' covariance, shrunk towards the metric in use."""
        white = np.linalg.solve(self.basis, (points - points.mean(axis=0)).T)
        weight = len(self.basis)
        covariance = (white @ white.T + weight * np.eye(weight)) / (len(points) + weight)
        self.basis = self.basis @ np.linalg.cholesky(covariance)


def _have_mixed(points: np.ndarray, n_rounds: int, settings: Settings, effort: Effort) -> bool:
    """Say whether constrained chains may stop early, from chains by transitions by entries."""
    if settings.thin or n_rounds < effort.thin:
        return False
    draws = np.moveaxis(points[:, ::n_rounds], -1, 0)
    size, n_chains, n_draws = draws.shape
    if n_draws < 8:
        return True
    r_hat, *sizes = measures(draws).T
    # Chains that have mixed give an R-hat of about 1 + chains / effective size.
    wanted = (_EFFECTIVE if size <= _MOST_AIDED else _EFFECTIVE_UNAIDED) * n_chains * n_draws
    return bool(np.min(sizes) >= wanted and r_hat.max() <= 1 + 1.5 * n_chains / wanted)


def run_constrained(
    density: Objective, mode: Mode, settings: Settings, rng: np.random.Generator
) -> Chains:
    """Run NUTS on the exact density from around a mode. The draws are thinned."""
    effort = density.effort
    kept = []
    interrupted = False
    with ThreadPoolExecutor(min(settings.n_cores, settings.chains)) as pool:
        chains = _Chains(density, mode, settings.chains, rng, pool)
        tuning = chains.warm_up(
            settings.tune or effort.tune, settings.target_accept or effort.target_accept
        )
        list(progress(tuning, "Warming up", settings.progressbar, len(_WINDOWS) + 1))
        try:
            for done in progress(
                range(settings.thin or _MOST_ROUNDS), "Sampling", settings.progressbar
            ):
                for first in range(0, settings.draws, _BLOCK):
                    points, statistics = chains.advance(min(_BLOCK, settings.draws - first))
                    kept.append((chains.reparameterisation.undo(points), statistics))
                so_far = np.concatenate([points for points, _ in kept], axis=1)
                if _have_mixed(so_far, done + 1, settings, effort):
                    break
        except KeyboardInterrupt:
            if not kept:
                raise
            interrupted = True
    points, statistics = (np.concatenate(blocks, axis=1) for blocks in zip(*kept, strict=True))
    found = _admitted(density, points, statistics, min(settings.draws, points.shape[1]))
    found = replace(found, thin=max(points.shape[1] // settings.draws, 1))
    if not interrupted:
        return found
    problem = "Sampling was interrupted. The draws so far were kept. Sample again for the full run."
    return replace(found, problems=(*found.problems, problem), interrupted=True)


def _admitted(density: Objective, points: np.ndarray, statistics: np.ndarray, n: int) -> Chains:
    """Thin each chain to `n` of its draws that meet the exact conditions.

    The sampler enforces non-negativity at some lags only. Discarding the draws that fail the full
    condition leaves a valid sample.
    """
    inside = density.admissible(points.reshape(-1, points.shape[-1])).reshape(points.shape[:2])
    if not inside.any(axis=1).all():
        raise FitError(
            "A chain has no draw that passes check_nonnegativity and is stationary. Check that the "
            "priors and fixed values allow such a point, and if the run was short, raise draws."
        )
    problems: tuple[str, ...] = ()
    if inside.mean(axis=1).min() < 0.2:
        problems = (
            "A chain rarely entered the region that the model allows, so these draws may not be "
            "from its posterior. The data may contradict the constraints: simplify the model.",
        )
    places = [np.flatnonzero(chain) for chain in inside]
    taken = np.array(
        [indices[np.linspace(0, len(indices) - 1, n).round().astype(int)] for indices in places]
    )
    rows = np.arange(len(points))[:, None]
    columns = dict(
        zip(Transition._fields, np.moveaxis(statistics[rows, taken], -1, 0), strict=True)
    )
    kinds = {"n_steps": np.uint64, "depth": np.uint64, "diverging": bool, "maxdepth_reached": bool}
    del columns["acceptance"]
    named = {name: column.astype(kinds.get(name, float)) for name, column in columns.items()}
    return Chains(points[rows, taken], named, problems)
