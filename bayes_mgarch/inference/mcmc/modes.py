"""Sample a posterior that has several modes.

NUTS rarely crosses between modes, so its visits say nothing of their weights. Instead each mode
gets chains of its own, and the space is divided into a cell around each.
Bridge sampling gives the mass of each cell, and the draws are mixed in those proportions.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_mgarch.exceptions import FitError
from bayes_mgarch.inference.mcmc.bridge import Gaussian, Integral, integrate
from bayes_mgarch.inference.mcmc.chains import Chains, Settings
from bayes_mgarch.inference.mcmc.nuts import run_chains
from bayes_mgarch.inference.mcmc.reflective import run_constrained
from bayes_mgarch.inference.mcmc.starts import Mode
from bayes_mgarch.inference.objective import Objective

MOST_MODES = 5
#: In an awkward posterior, a further mode has a run and a warm-up of this length.
_FEW_DRAWS = 100
_MOST_AWKWARD_MODES = 8
#: A mode with a smaller share of the mass than this is not reported.
_NOTEWORTHY = 0.01
#: The weights are imprecise if one of them has a larger standard error than this.
_WEIGHT_ERROR = 0.03
#: Bridge sampling's proposals for each draw: at first, and if the weights are then imprecise.
_PROPOSALS = (1, 10)


def sample_modes(
    density: Objective, modes: Sequence[Mode], settings: Settings, rng: np.random.Generator
) -> Chains:
    """Sample around each mode that earlier chains did not reach, and name any that is left."""
    sample = run_constrained if density.effort.constrained else run_chains
    # A further mode supplies only its share of the draws, so it needs no thinning.
    further = replace(settings, thin=1, ess=None)
    most = MOST_MODES
    if density.effort.awkward:  # It then only has to show its shape.
        most = _MOST_AWKWARD_MODES
        further = replace(further, draws=min(settings.draws, _FEW_DRAWS), tune=_FEW_DRAWS)
    runs: list[Chains] = []
    left = []
    sampled = []
    for mode in modes:
        if any(_reached(run, mode) for run in runs):
            continue
        if runs and (len(runs) == most or len(runs[0].flat) < 20 * len(mode.point)):
            left.append(mode)
            continue
        try:
            run = sample(density, mode, further if runs else settings, rng)
        except KeyboardInterrupt:
            if not runs:
                raise
            run = replace(runs[0], interrupted=True)
        except FitError:
            if not runs:
                raise
            left.append(mode)
            continue
        if run.interrupted:
            problem = "Sampling was interrupted before all of the posterior's modes were sampled."
            if runs:
                run = replace(runs[0], problems=(*runs[0].problems, problem), interrupted=True)
            return run
        runs.append(run)
        sampled.append(mode)
    chains = _mix(density, runs, sampled, rng) if len(runs) > 1 else runs[0]
    total = logsumexp([mode.log_mass for mode in modes])
    share = sum(np.exp(mode.log_mass - total) for mode in left)
    if share > 2 * _NOTEWORTHY:
        largest = _describe(density, left[0].point, modes[0].point, runs[0].flat)
        problem = (
            f"The posterior has {len(left)} more modes, with about {share:.0%} of its mass, that "
            f"the draws leave out. The largest is at {largest}. "
            "Choose between them with priors or fixed values, or simplify the model."
        )
        return replace(chains, problems=(*chains.problems, problem))
    return chains


def _reached(run: Chains, mode: Mode) -> bool:
    """Whether every chain enters the mode's neighbourhood again and again."""
    n = len(mode.point)
    near = mode.distance(run.flat).reshape(run.points.shape[:2]) < n + 2 * np.sqrt(2 * n)
    spells = near[:, : near.shape[1] // 10 * 10].reshape(len(near), 10, -1).any(axis=2)
    return bool((spells.mean(axis=1) >= 0.9).all())


def _describe(density: Objective, point: np.ndarray, best: np.ndarray, draws: np.ndarray) -> str:
    """Name the coefficients in which a mode differs most from the best one."""
    values = density.labelled(np.vstack([point, best, draws[::10]]))
    found = [
        (abs(x - y) / (np.std(rest) + 1e-300), f"{label} {x:.3g} (not {y:.3g})")
        for label, (x, y, *rest) in values.items()
    ]
    return ", ".join(text for _, text in sorted(found, reverse=True)[:3])


def _cells(points: np.ndarray, modes: Sequence[Mode]) -> Callable[[np.ndarray], np.ndarray]:
    """Give a function that assigns each point to a cell around one of the modes.

    Each cell has a normal distribution, and a point belongs to the one with the highest density.
    These start as the modes' normal approximations, and are then fitted to their points. Points
    cannot be assigned by the run that drew them, since its chains may have left for another mode.
    """
    heights = [-np.linalg.slogdet(mode.basis)[1] - mode.distance(points) / 2 for mode in modes]
    owners = np.argmax(heights, axis=0)

    def cell(x: np.ndarray) -> np.ndarray:
        return np.argmax([shape.log_density(x) for shape in shapes], axis=0)

    for _ in range(2):
        counts = np.bincount(owners)
        large = np.flatnonzero(counts >= min(10 * points.shape[1], counts.max()))
        shapes = [Gaussian(points[owners == k]) for k in large]
        owners = cell(points)
    return cell


def _weights(
    density: Objective,
    pool: np.ndarray,
    cells: dict[int, list[np.ndarray]],
    cell: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> tuple[np.ndarray, bool]:
    """Give each cell's share of the mass, and say whether the shares are imprecise."""

    def mass(k: int, proposals: int) -> Integral:
        chains = [pool[stretch] for stretch in cells[k]]
        return integrate(density, chains, rng, lambda x: cell(x) == k, proposals)

    for proposals in _PROPOSALS:
        masses = [mass(k, proposals) for k in cells]
        shares = softmax(np.nan_to_num([found.value for found in masses], nan=-np.inf))
        errors = np.minimum([found.error for found in masses], 10)
        imprecise = (shares * (1 - shares) * errors).max() > _WEIGHT_ERROR
        if not imprecise:
            break
    return shares, bool(imprecise)


def _mix(
    density: Objective, runs: list[Chains], modes: list[Mode], rng: np.random.Generator
) -> Chains:
    """Mix the draws of several runs, in proportion to the posterior mass of each cell."""
    n_chains, n_draws = runs[0].points.shape[:2]
    pool = np.concatenate([run.points for run in runs], axis=1).reshape(-1, density.size)
    cell = _cells(pool, modes)
    owners = cell(pool)
    # Each cell's draws, chain after chain, cut into as many stretches as there are chains.
    cells = {k: np.array_split(np.flatnonzero(owners == k), n_chains) for k in np.unique(owners)}
    cells = {
        k: stretches
        for k, stretches in cells.items()
        if len(stretches[-1]) * n_chains > 5 * pool.shape[1]
    }
    shares, imprecise = _weights(density, pool, cells, cell, rng)
    source = rng.choice(len(cells), (n_chains, n_draws), p=shares)
    taken = np.empty((n_chains, n_draws), int)
    for k, stretches in enumerate(cells.values()):
        for row, wanted, places in zip(taken, source == k, stretches, strict=True):
            row[wanted] = places[np.linspace(0, len(places) - 1, wanted.sum()).round().astype(int)]
    statistics = {
        name: np.concatenate([run.statistics[name] for run in runs], axis=1).ravel()[taken]
        for name in runs[0].statistics
    }
    statistics["energy"] = runs[0].statistics["energy"]  # BFMI needs an unbroken chain.
    inherited = dict.fromkeys(problem for run in runs for problem in run.problems)
    doubt = "The weights of the posterior's modes are imprecise. Raise draws."
    problems = (*inherited, doubt) if imprecise else tuple(inherited)
    return with_rivals(density, modes, Chains(pool[taken], statistics, problems, thin=runs[0].thin))


def with_rivals(density: Objective, modes: Sequence[Mode], chains: Chains) -> Chains:
    """Add a note of the share of the draws that each rival mode has."""
    if len(modes) < 2 or len(chains.flat) < 20 * density.size:
        return chains
    points = chains.flat
    owners = _cells(points, modes)(points)
    shares = np.bincount(owners) / len(owners)
    largest, *rivals = (k for k in np.argsort(-shares) if shares[k] >= _NOTEWORTHY)
    own = points[owners == largest]
    best = np.median(own, axis=0)
    centres = {k: np.median(points[owners == k], axis=0) for k in rivals}
    named = [f"{shares[k]:.0%} at {_describe(density, x, best, own)}" for k, x in centres.items()]
    note = (
        f"The posterior has rival modes, which the draws hold in proportion: {'; '.join(named)}. "
        "Means may fall between modes, so look at the draws too."
    )
    return replace(chains, notes=(note, *chains.notes)) if named else chains
