"""Hand a density to nutpie as C callbacks, as its own compiled models do, and read its draws."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import nutpie
import nutpie.compile_pymc
import pyarrow

_STATISTICS = ("diverging", "depth", "maxdepth_reached", "n_steps", "step_size", "energy", "logp")
_TRIAL = {"draws": 1, "tune": 1, "chains": 1, "cores": 1, "seed": 0, "progress_bar": False}

#: One chain's positions and statistics after warm-up, by name.
Chain = dict[str, np.ndarray]


@dataclass(frozen=True)
class Target:
    """A log density of `size` coordinates, as a Python function and as C callbacks.

    `callbacks` makes them afresh for each run, since they are tied to the threads that call them.
    """

    size: int
    value_and_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]]
    callbacks: Callable[[], Any]
    first_position: Callable[[Any], np.ndarray]


def _run(model: Any, **options: Any) -> tuple[Any, slice]:
    """Give nutpie's trace, and the draws to keep of each chain.

    Callers know an interruption by the draws that are lacking. Since one may arrive just as the
    last draw is made, it always costs that draw.
    """
    running = nutpie.sample(model, **options, blocking=False)
    try:
        return running.wait(), slice(None)
    except KeyboardInterrupt:
        return running.abort(), slice(options["draws"] - 1)
    except BaseException:
        running.cancel()
        raise


def _by_callbacks(target: Target, options: dict[str, Any]) -> list[Chain]:
    n = target.size
    callbacks = target.callbacks()
    model = nutpie.compile_pymc.CompiledPyMCModel(
        dims={},
        compiled_logp_func=callbacks.log_density,
        compiled_expand_func=callbacks.copy,
        initial_point_func=target.first_position,
        shared_data={"callbacks": callbacks},  # Keeps their memory alive while the threads run.
        shared_var_keys={},
        user_data=callbacks.setup,
        n_expanded=n,
        shape_info=(["position"], [slice(0, n)], [(n,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=n,
        _shapes={"position": (n,)},
        _coords={},
    )
    trace, wanted = _run(model, **options, return_raw_trace=True)
    chains = []
    for batches in zip(*trace.get_arrow_trace(), strict=True):
        draws, statistics = map(pyarrow.record_batch, batches)
        kept = ~statistics.column("tuning").to_numpy(zero_copy_only=False)
        if kept.any():
            columns = {x: statistics.column(x).to_numpy(zero_copy_only=False) for x in _STATISTICS}
            columns["position"] = np.stack(draws.column("position").to_numpy(zero_copy_only=False))
            chains.append({name: column[kept][wanted] for name, column in columns.items()})
    return chains


class Nutpie:
    """Runs nutpie. Its first run is preceded by one trial draw, whose density is checked."""

    def __init__(self) -> None:
        self._is_checked = False

    def __call__(self, target: Target, **options: Any) -> list[Chain]:
        """Run `nutpie.sample` with these options, and give the chains that ended their warm-up."""
        if not self._is_checked:
            _check(target)
            self._is_checked = True
        return _by_callbacks(target, options)


def _check(target: Target) -> None:
    refusal = ImportError(
        f"This release of bayes_mgarch cannot work with nutpie {version('nutpie')}. Install "
        "bayes_mgarch again, so that pip chooses a version that it knows."
    )
    try:
        chains = _by_callbacks(target, _TRIAL)
    except (AttributeError, KeyError, TypeError) as error:
        raise refusal from error
    if not chains:
        raise KeyboardInterrupt
    value, _ = target.value_and_gradient(chains[0]["position"][0])
    if not np.isclose(value, chains[0]["logp"][0], rtol=1e-6):
        raise refusal


sample = Nutpie()
