"""Size and power of the tests of spillovers, on Campos-Martins and Amado's designs.

Their sizes are given only as plots, so the standard here is the nominal level.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.workflows.specification import ecc_statistics as ecc
from tests.specification.designs import DGP, SEPARATE

pytestmark = pytest.mark.validation
LEVEL, COUNT = 0.05, 400
#: Three standard errors of a rejection rate.
ERROR = 3 * np.sqrt(LEVEL * (1 - LEVEL) / COUNT)
MAIN = [ecc.CONSTANT, ecc.OWN, ecc.CROSS]


def systems(design, n_dates, count, spillovers=True):
    for e in design.samples(n_dates, count):
        yield ecc.System.of((e - e.mean(axis=0)) / e.std(axis=0), spillovers)


def rates(title, found, tests):
    """Tabulate how often each equation's test rejects, the joint one, and the paper's sum."""
    rows = {}
    for test in tests:
        for form in ("plain", "robust"):
            robust = form == "robust"
            p = np.array([[x.p_value(robust) for x in each[test]] for each in found])
            sums = [sum(x.value(robust) for x in each[test][:-1]) for each in found]
            summed = stats.chi2.sf(sums, found[0][test][-1].df)
            rows[test, form] = np.mean(np.column_stack([p, summed]) < LEVEL, axis=0)
    table = pd.DataFrame(rows, ["first", "second", "joint", "sum"]).T
    print(f"\n{title}\n{(100 * table).round(1)}")
    return table


@pytest.mark.parametrize("number", [1, 2, 3])
def test_size_of_the_robust_tests_of_constancy(number):
    n_dates = 2500
    found = [ecc.constancy(each) for each in systems(DGP[number], n_dates, COUNT)]
    table = rates(f"DGP {number}, {n_dates} dates", found, MAIN)
    robust = table.xs("robust", level=1).drop(columns="sum")
    np.testing.assert_allclose(robust, LEVEL, atol=ERROR)


def test_at_high_persistence_the_default_test_has_its_size():
    """The χ² limit rejects 39% of these samples. A default run is slow, so there are few."""
    count = 40
    tables = [bm.spillover_tests(e, progressbar=False) for e in DGP[4].samples(1000, count)]
    rows = pd.concat(tables).query("test == @ecc.CONSTANT and series == 'all'")
    found = (rows[["p_value", "p_robust"]] < LEVEL).mean()
    print(f"\nDGP 4, 1000 dates\n{(100 * found).round(1)}")
    assert found["p_value"] < LEVEL + ERROR * np.sqrt(COUNT / count) < found["p_robust"]


@pytest.mark.parametrize("rho", [0.3, 0.9])
def test_size_of_the_test_of_no_spillovers(rho):
    samples = systems(replace(SEPARATE, rho=rho), 2500, COUNT, spillovers=False)
    table = rates(f"rho {rho}", [ecc.no_spillovers(x) for x in samples], [ecc.NO_SPILLOVERS])
    np.testing.assert_allclose(table.drop(columns="sum"), LEVEL, atol=ERROR)


@pytest.mark.parametrize("number", [1, 4])
def test_size_of_the_bootstrap(number):
    # One bootstrap sample for each replication, pooled (Giacomini, Politis and White, 2013).
    rng, pairs = np.random.default_rng(1), []
    for system in systems(DGP[number], 1000, COUNT):
        (drawn,) = ecc.replicates(system, ecc.constancy, 1, rng)
        if drawn is not None:
            pairs.append((ecc.constancy(system), drawn))
    rates(f"DGP {number}, 1000 dates, {len(pairs)} samples", [x for x, _ in pairs], [ecc.CONSTANT])
    for robust in (False, True):
        values = np.array([[[x.value(robust) for x in s[ecc.CONSTANT]] for s in p] for p in pairs])
        size = np.mean(values[:, 0] > np.quantile(values[:, 1], 1 - LEVEL, axis=0), axis=0)
        print(f"bootstrap, robust={robust}: {(100 * size).round(1)}")
        # The critical value is as uncertain as the rate itself.
        np.testing.assert_allclose(size, LEVEL, atol=np.sqrt(2) * ERROR)


def joint_power(design, tests, test, count=100):
    spillovers = test != ecc.NO_SPILLOVERS
    power = [
        np.mean([tests(x)[test][-1].p_value(True) < LEVEL for x in samples])
        for samples in (systems(design, n, count, spillovers) for n in (1000, 2500, 5000))
    ]
    print(f"\n{test}: {np.round(100 * np.array(power))} at 1000, 2500 and 5000 dates")
    return power


@pytest.mark.parametrize("number", [6, 7, 8])
def test_power_against_change_rises_with_the_sample(number):
    power = joint_power(DGP[number], ecc.constancy, ecc.CONSTANT)
    assert all(less < more for less, more in pairwise(power))


def test_a_small_change_in_alpha_is_found_only_in_long_samples():
    """The manual states this limit: the power is the same at 1000 and 2500 dates, within error."""
    *shorter, longest = joint_power(DGP[5], ecc.constancy, ecc.CONSTANT)
    assert longest > max(shorter) > LEVEL


def test_power_against_spillovers_rises_with_the_sample():
    design = replace(DGP[3], rho=0.7, alpha=((0.1, 0.02), (0.02, 0.05)))
    power = joint_power(design, ecc.no_spillovers, ecc.NO_SPILLOVERS)
    assert all(less < more for less, more in pairwise(power))
