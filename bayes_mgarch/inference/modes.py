"""Sample a posterior that has several modes.

NUTS rarely crosses between modes, so its visits say nothing of their weights. Instead each mode
gets chains of its own, and the cell of the parameter space in which its draws are the densest.
Bridge sampling gives the mass of each cell, and the draws are mixed in those proportions.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_mgarch.inference.bridge import Gaussian, integrate
from bayes_mgarch.inference.density import Density
from bayes_mgarch.inference.nuts import Chains, Settings, run_chains
from bayes_mgarch.inference.starts import Mode

MOST_MODES = 5
#: A mode with less of the mass than this is not worth a word.
_NOTEWORTHY = 0.01


def sample_modes(
    density: Density, modes: Sequence[Mode], settings: Settings, rng: np.random.Generator
) -> Chains:
    """Sample around each mode that earlier chains did not reach, and name any that is left."""
    runs: list[Chains] = []
    left = []
    for mode in modes:
        if any(_reached(run, mode) for run in runs):
            continue
        if runs and (len(runs) == MOST_MODES or len(runs[0].flat) < 20 * len(mode.point)):
            left.append(mode)
            continue
        try:
            # A rival supplies only its share of the draws, so it needs no thinning.
            run = run_chains(density, mode, replace(settings, thin=1) if runs else settings, rng)
        except KeyboardInterrupt:
            if not runs:
                raise
            run = replace(runs[0], interrupted=True)
        if run.interrupted:
            problem = "Sampling was interrupted before all of the posterior's modes were sampled."
            return replace(runs[0], problems=(problem,), interrupted=True) if runs else run
        runs.append(run)
    chains = _mix(density, runs, rng) if len(runs) > 1 else runs[0]
    total = logsumexp([mode.log_mass for mode in modes])
    if (share := sum(np.exp(mode.log_mass - total) for mode in left)) > 2 * _NOTEWORTHY:
        largest = _describe(density, left[0].point, modes[0].point, runs[0])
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


def _describe(density: Density, point: np.ndarray, best: np.ndarray, run: Chains) -> str:
    """Name the coefficients in which a mode differs most from the best one."""
    table, found = density.table, []
    values = density.constrain(np.vstack([point, best, run.flat[::10]]))
    for name in table.coefficients:
        labels, shown = density.structure.labels(name, table.entries[name].dims), table.shown(name)
        for label, (x, y, *rest) in zip(labels[shown], values[name][:, shown].T, strict=True):
            found.append((abs(x - y) / (np.std(rest) + 1e-300), f"{label} {x:.3g} (not {y:.3g})"))
    return ", ".join(text for _, text in sorted(found, reverse=True)[:3])


def _mix(density: Density, runs: list[Chains], rng: np.random.Generator) -> Chains:
    shapes = [Gaussian(run.flat) for run in runs]

    def cell(points: np.ndarray) -> np.ndarray:
        return np.argmax([each.log_density(points) for each in shapes], axis=0)

    # For each run and chain, the draws that lie in the run's own cell.
    own = [[np.flatnonzero(cell(x) == k) for x in run.points] for k, run in enumerate(runs)]
    log_masses, errors = np.full(len(runs), -np.inf), np.zeros(len(runs))
    centres = {}
    for k, run in enumerate(runs):
        kept = [x[places] for x, places in zip(run.points, own[k], strict=True) if len(places) > 1]
        if sum(map(len, kept)) >= 10 * density.table.size:
            centres[k] = np.median(np.concatenate(kept), axis=0)
            mass = integrate(density, kept, rng, lambda x, k=k: cell(x) == k)  # type: ignore[misc]
            log_masses[k], errors[k] = np.nan_to_num(mass.value, nan=-np.inf), min(mass.error, 10)
    shares = softmax(log_masses)
    n_chains, n_draws = runs[0].points.shape[:2]
    points = np.empty_like(runs[0].points)
    statistics = {name: each.copy() for name, each in runs[0].statistics.items()}
    for chain in range(n_chains):
        source = rng.choice(len(runs), n_draws, p=shares)
        for k in np.unique(source):
            # A chain that left its cell at once borrows from the one that stayed longest.
            donor = chain if len(own[k][chain]) else int(np.argmax([len(x) for x in own[k]]))
            places, wanted = own[k][donor], source == k
            taken = places[np.linspace(0, len(places) - 1, wanted.sum()).round().astype(int)]
            points[chain, wanted] = runs[k].points[donor, taken]
            for name in statistics.keys() - {"energy"}:  # BFMI needs an unbroken chain.
                statistics[name][chain, wanted] = runs[k].statistics[name][donor, taken]
    best, *rivals = np.argsort(-shares)
    named = [
        f"{shares[k]:.0%} at {_describe(density, centres[k], centres[best], runs[best])}"
        for k in rivals
        if shares[k] >= _NOTEWORTHY
    ]
    note = (
        f"The posterior has rival modes, which the draws hold in proportion: {'; '.join(named)}. "
        "Means may fall between modes, so look at the draws too."
    )
    doubt = "The weights of the posterior's modes are imprecise. Raise draws."
    imprecise = (shares * (1 - shares) * errors).max() > 0.03
    return Chains(points, statistics, (doubt,) * bool(imprecise), (note,) * bool(named))
