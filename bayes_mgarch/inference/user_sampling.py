"""Sample a user's PyMC model, and lay the draws out as PyMC does."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayes_mgarch.data.calendar import storable
from bayes_mgarch.exceptions import ConvergenceWarning, FitError, ModelError, ModelWarning, warn
from bayes_mgarch.inference.mcmc.chains import Chains, Settings
from bayes_mgarch.inference.mcmc.runs import run_until
from bayes_mgarch.inference.mcmc.sampling import Nuts
from bayes_mgarch.inference.user_graph import UserDensity
from bayes_mgarch.kernels.tape import evaluate
from bayes_mgarch.model.embedding import shared_values


def sample(model: pm.Model, settings: Settings, rng: np.random.Generator) -> xr.DataTree:
    """Implement `bayes_mgarch.sample`."""
    if not model.free_RVs:
        raise ModelError("The PyMC model has no random variable to sample.")
    try:
        density = _on_the_tape(model)
    except ModelError:
        raise
    except Exception as error:  # A user's operation may fail on the tape in any way.
        return _compiled(model, settings, rng, str(error) or type(error).__name__)

    try:
        chains = run_until(Nuts(density), density.monitored, settings, rng)
    except FitError as error:
        raise FitError(
            f"{error} A variable that stands for a parameter must be able to lie in its domain: "
            "give it a prior on that domain, or an initval there."
        ) from error
    idata = _tree(model, density, chains)
    diagnosis = chains.diagnosis
    idata.attrs["notes"] = " ".join((*diagnosis.problems, *diagnosis.notes))
    if not diagnosis.ok:
        warn(str(diagnosis), ConvergenceWarning)
    return idata


def _on_the_tape(model: pm.Model) -> UserDensity:
    """Give the model's density, once its program has been checked."""
    if model.discrete_value_vars:
        raise NotImplementedError("The model has discrete variables.")
    density = UserDensity(model)
    density.check_tape()
    return density


def _compiled(
    model: pm.Model, settings: Settings, rng: np.random.Generator, reason: str
) -> xr.DataTree:
    """Sample by PyMC, and say why."""
    note = (
        f"The graph was compiled and sampled by PyMC, which is slower and does not search for "
        f"modes{' or run on to ess' if settings.ess else ''}. The reason: {reason}"
    )
    warn(note, ModelWarning)
    given = {
        "tune": settings.tune,
        "cores": settings.cores,
        "target_accept": settings.target_accept,
    }
    thin = settings.thin or 1
    idata = pm.sample(
        settings.draws * thin,
        chains=settings.chains,
        random_seed=rng,
        progressbar=settings.progressbar,
        quiet=not settings.progressbar,
        model=model,
        **{name: value for name, value in given.items() if value is not None},
    )
    if thin > 1:
        idata = idata.isel(draw=slice(None, None, thin))
    if model.observed_RVs:
        pm.compute_log_likelihood(idata, model=model, progressbar=False)
    idata.attrs["notes"] = note
    return idata


def _tree(model: pm.Model, density: UserDensity, chains: Chains) -> xr.DataTree:
    shape = chains.points.shape[:2]

    def dataset(
        variables: Sequence[Any], arrays: Sequence[Any], sampled: bool = True
    ) -> xr.Dataset:
        leading = ("chain", "draw") if sampled else ()
        found = {}
        for variable, array in zip(variables, map(np.asarray, arrays), strict=True):
            own = array.shape[1:] if sampled else array.shape
            named = [*model.named_vars_to_dims.get(variable.name, ()), *[None] * len(own)]
            dims = [named[k] or f"{variable.name}_dim_{k}" for k in range(len(own))]
            found[variable.name] = (
                (*leading, *dims),
                array.reshape((*shape, *own) if sampled else own),
            )
        data = xr.Dataset(found)
        labels = {dim: model.coords.get(dim) or range(size) for dim, size in data.sizes.items()}
        return data.assign_coords({dim: storable(pd.Index(list(x))) for dim, x in labels.items()})

    def draws(variables: Sequence[Any]) -> xr.Dataset:
        arrays = density.values(list(variables), chains.flat)
        return dataset(
            variables, [x.astype(v.dtype) for x, v in zip(arrays, variables, strict=True)]
        )

    try:
        posterior = draws([*model.free_RVs, *model.deterministics])
    except Exception:  # Only a deterministic has an operation that the tape lacks.
        posterior = pm.compute_deterministics(
            draws(model.free_RVs), model=model, merge_dataset=True, progressbar=False
        )
    statistics = {name: (("chain", "draw"), x) for name, x in chains.statistics.items()}
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset(statistics, {x: posterior[x] for x in ("chain", "draw")}),
    }
    observed = model.observed_RVs
    if observed:
        values = [model.rvs_to_values[x] for x in observed]
        groups["observed_data"] = dataset(observed, evaluate(values, shared_values(values)), False)
        groups["log_likelihood"] = dataset(observed, density.log_likelihoods(chains.flat))
    if model.data_vars:
        arrays = evaluate(model.data_vars, shared_values(model.data_vars))
        groups["constant_data"] = dataset(model.data_vars, arrays, False)
    return xr.DataTree.from_dict(groups)
