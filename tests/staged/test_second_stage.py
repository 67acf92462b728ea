"""The second stage's formulas, against a peer and against plain loops."""

import numpy as np
import pandas as pd
import pytest
from bayes_mgarch.inference.mcmc.retries import more_thinning
from bayes_mgarch.inference.staged.independent import Proposal
from bayes_mgarch.inference.staged.pairs import choose_pairs
from bayes_mgarch.inference.staged.targets import Targets, shrunk, targets
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.inference.staged.coupling import matching_order, whitened
from bayes_mgarch.inference.staged.dependence import SecondStage, structure_of
from bayes_mgarch.inference.staged.sampling import values_at
from bayes_mgarch.model.structure import Structure
from tests import datasets


def panel(n_dates, n, seed=0):
    rng = np.random.default_rng(seed)
    return 0.6 * rng.standard_normal((n_dates, 1)) + 0.8 * rng.standard_normal((n_dates, n))


# The figures are from QIS.py of Ledoit and Wolf's covShrinkage, with a symmetric eigensolver.
@pytest.mark.parametrize(
    ("n_dates", "expected"),
    [
        (1000, [0.53858504, 1877.61970559, 5.23365341, 483.70621887]),
        (250, [0.97120004, 314.51496659, 0.75324667, 204.67631262]),
    ],
)
def test_shrinkage_matches_its_authors_code(n_dates, expected):
    returns = datasets.reference("us_stocks_460.csv.gz").iloc[:n_dates]
    matrix = pd.DataFrame(
        shrunk(returns.cov().to_numpy(), n_dates), returns.columns, returns.columns
    )
    values = np.linalg.eigvalsh(matrix)
    found = [values[0], values[-1], matrix["A"]["AA"], np.log(values).sum()]
    assert found == pytest.approx(expected, rel=1e-5)


def pair_by_loop(z, a, b, nu):
    target = z.T @ z / np.outer(*[np.linalg.norm(z, axis=0)] * 2)
    q = target
    terms = []
    for row in z:
        r = q / np.outer(*[np.sqrt(np.diag(q))] * 2)
        terms.append(stats.multivariate_t(shape=r * (nu - 2) / nu, df=nu).logpdf(row))
        q = (1 - a - b) * target + a * np.outer(row, row) + b * q
    return np.array(terms)


def test_the_composite_likelihood_sums_each_pairs_own_dcc():
    z = panel(60, 3)
    data = Returns(pd.DataFrame(z))
    structure = structure_of(Structure.of(bm.Model(errors=bm.StudentT()), data), True)
    stage = SecondStage(structure, data, choose_pairs(z), False)
    density = stage.density(stage.targets({}))
    point = density.guess()
    p = values_at(density, point)
    pairs = [0, 1], [0, 2], [1, 2]
    expected = sum(pair_by_loop(z[:, x], p["dcc_a"], p["dcc_b"], p["nu"]) for x in pairs)
    np.testing.assert_allclose(density.lower([stage.graph.by_date])(point)[0], expected)


def test_the_pairs_do_not_depend_on_the_order_of_the_columns():
    z = panel(100, 40)
    order = np.random.default_rng(1).permutation(40)
    plain = choose_pairs(z)
    np.testing.assert_array_equal(order[choose_pairs(z[:, order])], plain)
    assert len({frozenset(pair) for pair in plain.T}) == plain.shape[1] == 320
    assert np.ptp(np.bincount(plain.ravel())) == 0


def test_stretched_targets_are_correlation_matrices_with_the_stated_mean():
    z = panel(200, 12)
    shared = Targets(targets(z, np.ones(z.shape, dtype=bool), True, True))
    stretch = np.array([0.7, 1.0, 1.4])
    found = shared.stretched(stretch)["corr"]
    np.testing.assert_allclose(found[1], shared.values["corr"])
    np.testing.assert_allclose(np.diagonal(found, axis1=1, axis2=2), 1)
    assert np.linalg.eigvalsh(found).min() > 0
    np.testing.assert_allclose(shared.mean_correlation(stretch), (found.sum((1, 2)) - 12) / 132)
    np.testing.assert_allclose(
        shared.stretched(stretch, [5, 2])["corr"], found[:, [5, 2]][..., [5, 2]]
    )


@pytest.mark.parametrize("n_late", [2000, 500])
def test_perturbed_targets_have_the_sampling_error_of_a_correlation(n_late):
    z = panel(2000, 4)
    present = np.ones(z.shape, dtype=bool)
    present[:-n_late, 3] = False
    z = z * present
    shared = Targets(targets(z, present, False, True))
    terms = shared.influence_on_pairs(z, present, 0.0, 0.0)
    found = shared.perturbed(np.random.default_rng(1).standard_normal((2000, 2000)) @ terms)
    corr = found["corr"]
    np.testing.assert_allclose(np.diagonal(corr, axis1=1, axis2=2), 1)
    np.testing.assert_allclose(corr.mean(axis=0), shared.values["corr"], atol=0.005)
    expected = (1 - 0.36**2) / np.sqrt([2000, 2000, n_late])
    np.testing.assert_allclose(corr.std(axis=0)[0, 1:], expected, rtol=0.12)
    ratios = np.linalg.eigvals(np.linalg.solve(corr, found["dcc_nbar"])).real.max(axis=1)
    np.testing.assert_allclose(ratios, found["dcc_delta"])


def test_perturbed_targets_are_centred_although_the_errors_are_large():
    z = panel(300, 12)
    present = np.ones(z.shape, dtype=bool)
    shared = Targets(targets(z, present, False, False))
    terms = shared.influence_on_pairs(z, present, 0.03, 0.96)
    corr = shared.perturbed(np.random.default_rng(1).standard_normal((500, 300)) @ terms)["corr"]
    assert corr.std(axis=0)[0, 1] > 0.1
    np.testing.assert_allclose(corr.mean(axis=0), shared.values["corr"], atol=0.003)


def test_proposals_run_longer_only_if_default_settings_fall_short():
    poor = pd.DataFrame({"ess_bulk": [300.0], "ess_tail": [900.0], "r_hat": [1.0]})
    assert more_thinning(poor, Settings(), 2) == 8
    assert more_thinning(poor.assign(ess_bulk=900.0), Settings(), 2) is None
    assert more_thinning(poor, Settings(thin=2), 2) is None
    assert more_thinning(poor, Settings(draws=50), 2) is None


def test_coupling_reorders_draws_and_changes_none():
    rng = np.random.default_rng(0)
    draws = whitened(rng.standard_normal((400, 2)))
    errors = rng.standard_normal((400, 2))
    order = matching_order(draws, errors, 2)
    assert sorted(order[:200]) == list(range(200))
    assert np.corrcoef(draws[order, 0], errors[:, 0])[0, 1] > 0.9


def test_independent_proposals_sample_a_skewed_density():
    rng = np.random.default_rng(0)
    law = stats.loggamma(4)

    def log_density(points):
        return law.logpdf(points).sum(axis=1)

    proposal = Proposal.fitted(log_density, np.ones(2), np.eye(2), rng)
    points = proposal.sample(log_density, Settings(5000), rng)
    np.testing.assert_allclose(
        np.quantile(points, [0.05, 0.5, 0.95]), law.ppf([0.05, 0.5, 0.95]), atol=0.03
    )


@pytest.mark.parametrize("n", [2, 5, 60])
def test_a_late_listing_keeps_its_close_partner_in_the_shrunk_target(n):
    z = panel(3000, n)
    z[:, 1] = 0.95 * z[:, 0] + np.sqrt(1 - 0.95**2) * np.random.default_rng(1).normal(size=3000)
    present = np.ones(z.shape, dtype=bool)
    present[:2200, 1] = False
    corr = targets(z * present, present, True, False)["corr"]
    assert corr[0, 1] == pytest.approx(0.95, abs=0.03)
