"""Default settings must sample real data well."""

import time

import pytest

import bayes_mgarch as bm
from tests import datasets

pytestmark = pytest.mark.validation


def assert_reliable(model, returns, name):
    began = time.perf_counter()
    posterior = model.sample(returns, random_seed=1, progressbar=False)
    found = posterior.diagnose()
    print(f"\n{name}: {time.perf_counter() - began:.1f} s. {found}")
    assert found.max_r_hat <= 1.01
    assert found.min_ess_bulk >= 400
    assert found.divergent < 0.005
    return posterior


@pytest.mark.parametrize("column", range(30))
@pytest.mark.parametrize("n_dates", [2500, 5521])
def test_each_dow_stock(column, n_dates):
    returns = datasets.reference("dji30ret.csv").iloc[-n_dates:, column]
    assert_reliable(bm.Model(), returns, returns.name)


@pytest.mark.parametrize("n", [2, 5, 10])
def test_dow_stocks_together(n):
    assert_reliable(bm.Model(), datasets.reference("dji30ret.csv").iloc[-2500:, :n], f"{n} series")
