import time

import numpy as np
import pandas as pd

from bayes_mgarch.fit.state import state_of
from bayes_mgarch.model.simulation import BURN_IN, draw_paths


def sample(model, returns, name, **inputs):
    """Sample with default settings, and insist on the standard of reliability."""
    began = time.process_time()
    posterior = model.sample(returns, random_seed=1, progressbar=False, **inputs)
    found = posterior.diagnose()
    print(f"\n{name}: {time.process_time() - began:.0f} CPU s. {found}")
    assert found.max_r_hat <= 1.01
    assert found.min_ess_bulk >= 400
    assert found.divergent < 0.005
    return posterior


def simulate_many(model, params, count, n_dates):
    """Simulate independent samples side by side, which is far faster than one after another."""
    n = 1 + ("corr" in params)
    fit = model.fix(model.simulate(params, 100, n, 0), params)
    p = state_of(fit).take(0)
    if "dcc_nbar" in p:
        p.update(state_of(fit).structure.correlation.expected_targets(p))
    first = np.broadcast_to(model.variance.typical_variance(p), (count, n))
    paths = draw_paths(
        state_of(fit).structure, p, first, {}, BURN_IN + n_dates, np.random.default_rng(1)
    )
    return [pd.DataFrame(paths[BURN_IN:, k]) for k in range(count)]
