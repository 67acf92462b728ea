import time


def sample(model, returns, name):
    """Sample with default settings, and insist on the standard of reliability."""
    began = time.process_time()
    posterior = model.sample(returns, random_seed=1, progressbar=False)
    found = posterior.diagnose()
    print(f"\n{name}: {time.process_time() - began:.0f} CPU s. {found}")
    assert found.max_r_hat <= 1.01
    assert found.min_ess_bulk >= 400
    assert found.divergent < 0.005
    return posterior
