"""Sample a user's own PyMC model."""

import numpy as np
import pymc as pm
import xarray as xr

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.inference import user_sampling
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.numerics import double_precision
from bayes_mgarch.seeds import Seed, entropy


@double_precision()
def sample(
    graph: pm.Model | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    random_seed: Seed = None,
    progressbar: bool = True,
    *,
    ess: int | None = None,
    target_accept: float | None = None,
    thin: int | None = None,
    cores: int | None = None,
) -> xr.DataTree:
    """Sample a PyMC model that `Model.add_to` or `Model.to_pymc` helped to build.

    The sampler is that of `Model.sample`: it searches for modes, and compiles nothing. A graph with
    an operation that it lacks, or with a discrete variable, is handed to `pymc.sample`.

    Parameters
    ----------
    graph : pymc.Model, optional
        The model. By default, the one that is open.
    draws : int, optional
        The draws that are kept from each chain. The default is 1000, or with `ess` 2.5 times that
        size over all the chains.
    tune : int, optional
        The warm-up draws of each chain. The default suits the models in the graph.
    chains : int, default 4
        The number of chains.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same draws on the same machine.
    progressbar : bool, default True
        Whether to show progress.
    ess : int, optional
        Sample until R-hat passes and every quantity has this effective size, in its bulk and in its
        tails, and no longer. The cap is a `thin` of 64, and the diagnosis says if that stopped it.
    target_accept : float, optional
        A higher value takes smaller steps, which removes divergences.
    thin : int, optional
        The transitions for each draw that is kept.
    cores : int, optional
        The chains that run at once.

    Returns
    -------
    xarray.DataTree
        The groups ``posterior``, ``sample_stats``, ``observed_data`` and ``log_likelihood``. Its
        attribute ``notes`` holds what the sampler has to say.

    Warns
    -----
    ConvergenceWarning
        If the result is in doubt.
    ModelWarning
        If the graph is handed to PyMC.

    Examples
    --------
    >>> import pymc as pm
    >>> truth = {"mu": 0.0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
    >>> model = bm.Model.named("garch")
    >>> returns = model.simulate(truth, 3000, random_seed=1)[0]
    >>> with pm.Model() as graph:
    ...     _ = model.add_to(returns, params={"mu": pm.Normal("yearly", 0, 10) / 252})
    >>> idata = bm.sample(graph, random_seed=1, progressbar=False)
    >>> idata.posterior["yearly"].shape
    (4, 1000)
    """
    settings = Settings.of(
        draws,
        tune=tune,
        chains=chains,
        target_accept=target_accept,
        cores=cores,
        progressbar=progressbar,
        thin=thin,
        ess=ess,
    )
    graph = pm.Model.get_context(error_if_none=False) if graph is None else graph
    if not isinstance(graph, pm.Model):
        raise ModelError(
            "sample takes a PyMC model, or is called inside one. For a model of this package, "
            "write model.sample(returns)."
        )
    return user_sampling.sample(graph.root, settings, np.random.default_rng(entropy(random_seed)))
