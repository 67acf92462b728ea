"""How much the posterior owes to the prior, by power scaling (Kallioinen and others, 2023)."""

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.fit.posterior import SAMPLE_DIMS, PosteriorState


def prior_sensitivity(posterior: PosteriorState) -> pd.DataFrame:
    """Implement `Posterior.prior_sensitivity`."""
    posterior = posterior.as_sampled("power scaling")
    table = posterior.table
    groups = posterior.idata.to_dict()
    # Only sampled entries are passed, since ArviZ cannot scale a constant such as a fixed value.
    draws = np.column_stack([posterior.flat[free.name][:, free.mask] for free in table.free])
    columns = zip(table.labels(), draws.T.reshape(-1, *posterior.shape), strict=True)
    groups["/posterior"] = xr.Dataset({name: (SAMPLE_DIMS, column) for name, column in columns})
    return arviz_stats.psense_summary(xr.DataTree.from_dict(groups))
