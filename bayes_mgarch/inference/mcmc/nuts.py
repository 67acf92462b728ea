"""Sample a density with nutpie."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_mgarch.inference.mcmc.chains import Chains, Settings
from bayes_mgarch.inference.mcmc.starts import Mode, coordinates
from bayes_mgarch.inference.objective import Objective
from bayes_mgarch.kernels.tape.callback import Callbacks
from bayes_mgarch.parts.sample import Effort

#: Chains start this many posterior deviations apart, so that R-hat can tell if they fail to mix.
DISPERSION = 1.5
#: The warm-up of a nearly normal posterior, whose metric is known from the curvature at its mode.
_SHORT_TUNE = 100
#: With more coordinates than this, so short a warm-up would fit the metric to noise.
_LARGEST_SHORT = 40
#: A posterior is nearly normal if, at nine probes in ten, the mean squared error of the normal
#: approximation's gradient is below this.
_NEARLY_NORMAL = 0.75
_N_PROBES = 64


def _is_nearly_normal(
    value_and_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]], size: int
) -> bool:
    """Say whether a density's gradient is close to a standard normal's, at draws from that."""
    if size > _LARGEST_SHORT:
        return False
    close = []
    for probe in np.random.default_rng(0).standard_normal((_N_PROBES, size)):
        value, gradient = value_and_gradient(probe)
        with np.errstate(all="ignore"):
            close.append(np.isfinite(value) and np.mean((gradient + probe) ** 2) < _NEARLY_NORMAL)
    return bool(np.mean(close) >= 0.9)


def run_chains(
    density: Objective, mode: Mode, settings: Settings, rng: np.random.Generator
) -> Chains:
    """Run NUTS from around a mode. The draws are not yet thinned."""
    from bayes_mgarch.adapters import sampler  # nutpie is slow to import, and many jobs need none.

    effort = density.effort
    undo, program, start = coordinates(density, mode)
    cores = min(settings.n_cores, settings.chains)
    callbacks = partial(Callbacks, program, start.point, start.basis, threads=cores + 1)
    n = len(start.point)
    draws = settings.draws * (settings.thin or effort.thin)

    def first_position(seed: Any) -> np.ndarray:
        return DISPERSION * np.random.default_rng(seed).standard_normal(n)

    def value_and_gradient(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = program.value_and_gradient(start.point + start.basis @ position)
        with np.errstate(all="ignore"):
            return value, gradient @ start.basis

    tune = settings.tune or effort.tune
    if not settings.tune and effort == Effort() and _is_nearly_normal(value_and_gradient, n):
        tune = _SHORT_TUNE
    found = sampler.sample(
        sampler.Target(n, value_and_gradient, callbacks, first_position),
        draws=int(draws),
        tune=int(tune),
        chains=int(settings.chains),
        cores=int(cores),
        seed=int(rng.integers(2**31)),
        progress_bar=settings.progressbar,
        adaptation="low_rank",
        target_accept=settings.target_accept or effort.target_accept,
    )
    positions, statistics = _joined(found)
    chains = Chains(undo(start.point + positions @ start.basis.T), statistics)
    if positions.shape[:2] == (settings.chains, draws):
        return chains
    problem = (
        f"Sampling was interrupted. The draws so far, from {len(positions)} of {settings.chains} "
        "chains, were kept. Sample again for the full run."
    )
    return replace(chains, problems=(problem,), interrupted=True)


def _joined(chains: list[dict[str, np.ndarray]]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Stack the chains. After an interruption, keep the largest set of equal length."""
    if not chains:
        raise KeyboardInterrupt("Sampling was interrupted during warm-up, so there are no draws.")
    lengths = np.array([len(chain["position"]) for chain in chains])
    length = max(lengths, key=lambda candidate: candidate * (lengths >= candidate).sum())
    long = [chain for chain in chains if len(chain["position"]) >= length]
    joined = {name: np.stack([chain[name][:length] for chain in long]) for name in long[0]}
    return joined.pop("position"), joined
