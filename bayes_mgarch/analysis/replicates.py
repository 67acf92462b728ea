"""Draws of each date's returns from their distribution given the observed past."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_mgarch.analysis.evidence import generator
from bayes_mgarch.data.checks import MAX_BYTES
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.fit.posterior import SAMPLE_DIMS, PosteriorState
from bayes_mgarch.model.predictive import predictive
from bayes_mgarch.parts.arrays import among, packed_index
from bayes_mgarch.parts.parameters import SERIES
from bayes_mgarch.seeds import Seed


def one_step(posterior: PosteriorState, rng: np.random.Generator) -> np.ndarray:
    """Give one replicate for each draw, as draws by dates by series, with the data's gaps."""
    structure = posterior.structure
    n = structure.n
    observed = posterior.data.frame.to_numpy()
    present = posterior.data.present
    found = np.empty((posterior.n_draws, *observed.shape))
    paths = posterior.paths.by_draw(
        lambda x: [x.residual, x.variance, *[x.matrix] * (n > 1), *x.tables]
    )
    for k, (residual, variance, *rest) in enumerate(paths):
        matrix = None
        if n > 1:
            whole = np.broadcast_to(rest[0].T, (len(observed), len(rest[0])))
            matrix = among(whole[:, packed_index(n)], present.astype(float), n)
        regimes = np.moveaxis(rest[-1], -1, 0) if structure.has_regimes else None
        mean = np.nan_to_num(observed) - residual.T
        now = predictive(structure, posterior.take(k), mean, variance.T, matrix, regimes)
        if regimes is not None:
            now = replace(now, noise=rng.standard_normal(observed.shape))
        found[k] = now.draw(rng, observed.shape)
    found[:, ~present] = np.nan
    return found


def with_predictive(posterior: PosteriorState, seed: Seed) -> xr.DataTree:
    """Implement `Posterior.with_predictive`."""
    size = 8 * posterior.n_draws * posterior.data.frame.size
    if size > MAX_BYTES / 4:
        raise ModelError(
            f"Replicates of so many series would need {size / 1e9:.1f} GB. "
            "Fit fewer series, or sample fewer draws. pit() checks calibration at any size."
        )
    values = one_step(posterior, generator(posterior, seed))[:, : posterior.n_learnt]
    tree = posterior.idata.copy()
    observed = tree["observed_data"]["returns"]
    coords: dict[Any, Any] = {
        **{dim: tree["posterior"][dim] for dim in SAMPLE_DIMS},
        **observed.coords,
    }
    array = (*SAMPLE_DIMS, *observed.dims), values.reshape(*posterior.shape, *observed.shape)
    tree["posterior_predictive"] = xr.Dataset({"returns": array}, coords)
    if SERIES in observed.dims:
        # ArviZ weights each value by a term of its own. Leaving one out leaves out its whole date.
        joint = tree["log_likelihood"]["returns"]
        by_series = joint.expand_dims({SERIES: observed[SERIES].to_numpy()}, axis=-1)
        tree["log_likelihood"] = xr.Dataset({"returns": by_series, "dates": joint})
    return tree
