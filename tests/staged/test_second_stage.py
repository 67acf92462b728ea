"""The second stage's formulas, against a peer and against plain loops."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.inference.mcmc.mixture import MixtureSampler, Target
from bayes_mgarch.inference.mcmc.proposals import Proposal
from bayes_mgarch.inference.staged.coupling import matching_order, whitened
from bayes_mgarch.inference.staged.dependence import SecondStage
from bayes_mgarch.inference.staged.groups import choose_blocks, choose_pairs
from bayes_mgarch.inference.staged.plan import Plan
from bayes_mgarch.inference.staged.targets import sample_targets
from bayes_mgarch.inference.target_draws import SharedTargets, perturbed, with_errors_of_pairs
from bayes_mgarch.inference.target_errors import stacked
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.correlation.incomplete import shrunk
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


def by_loop(z, a, b, nu, centred):
    target = np.corrcoef(z.T) if centred else z.T @ z / np.outer(*[np.linalg.norm(z, axis=0)] * 2)
    q = target
    terms = []
    for row in z:
        r = q / np.outer(*[np.sqrt(np.diag(q))] * 2)
        terms.append(stats.multivariate_t(shape=r * (nu - 2) / nu, df=nu).logpdf(row))
        q = (1 - a - b) * target + a * np.outer(row, row) + b * q
    return np.array(terms)


def stage_of(z, correlation, errors, likelihood="full", chosen=None):
    data = Returns(pd.DataFrame(z))
    model = bm.Model(correlation=correlation.targeted(), errors=errors)
    return SecondStage(
        Structure.of(model, data), data, data.frame.to_numpy().T, Plan(likelihood), chosen
    )


def log_likelihood(stage, values):
    given = stacked([stage.coefficients(values)])
    return stage.paths(given).all(lambda filtered: [filtered.log_likelihood])[0][0]


DYNAMICS = {"dcc_a": 0.05, "dcc_b": 0.9, "dcc_g": 0.03, "nu": 7.0, "copula_nu": 7.0}


@pytest.mark.parametrize(("likelihood", "n"), [("pairs", 3), ("blocks", 20), ("full", 4)])
def test_the_likelihood_sums_each_groups_own_dcc(likelihood, n):
    z = panel(60, n)
    stage = stage_of(z, bm.DCC(), bm.StudentT(), likelihood)
    assert set(stage.groups.ravel()) == set(range(n))
    expected = sum(by_loop(z[:, x], 0.05, 0.9, 7, likelihood != "pairs") for x in stage.groups)
    np.testing.assert_allclose(log_likelihood(stage, DYNAMICS), expected)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("part", [bm.CCC(), bm.DCC(), bm.DCC(True), bm.ADCC()], ids=repr)
def test_pairs_run_the_parts_own_recursion(part, gaps):
    z = panel(80, 2)
    # In a gap, pairs leave out the news of falls, and the date's density of the other series.
    if gaps and not isinstance(part, bm.ADCC):
        z[[5, 30], 0] = z[[6, 31], 1] = np.nan
    both = np.array([[0, 1]])
    pairs, whole = (stage_of(z, part, bm.Copula(), x, both) for x in ("pairs", "blocks"))
    given = stacked([whole.coefficients(DYNAMICS) | whole.group_targets(DYNAMICS)])
    found, expected = (
        x.paths(given).all(lambda filtered: [filtered.log_likelihood, filtered.matrix])
        for x in (pairs, whole)
    )
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-9)


@pytest.mark.parametrize("choose", [choose_pairs, choose_blocks])
def test_the_groups_do_not_depend_on_the_order_of_the_columns(choose):
    z = panel(100, 40)
    order = np.random.default_rng(1).permutation(40)
    np.testing.assert_array_equal(order[choose(z[:, order])], choose(z))


def test_every_series_is_in_equally_many_different_pairs():
    pairs = choose_pairs(panel(100, 40))
    assert len({frozenset(pair) for pair in pairs}) == len(pairs) >= 300
    assert np.ptp(np.bincount(pairs.ravel())) == 0


def test_blocks_do_without_late_listings_and_repeat_no_series_within():
    z = panel(200, 40)
    z[:120, :7] = np.nan
    blocks = choose_blocks(z)
    assert set(blocks.ravel()) == set(range(7, 40))
    assert all(len(set(block)) == len(block) for block in blocks)


def test_stretched_targets_are_correlation_matrices_with_the_stated_mean():
    z = panel(200, 12)
    shared = SharedTargets(sample_targets(z, np.ones(z.shape, dtype=bool), True, True))
    stretch = np.array([0.7, 1.0, 1.4])
    found = shared.stretched(stretch)["corr"]
    np.testing.assert_allclose(found[1], shared.values["corr"])
    np.testing.assert_allclose(np.diagonal(found, axis1=1, axis2=2), 1)
    assert np.linalg.eigvalsh(found).min() > 0
    np.testing.assert_allclose(shared.mean_correlation(stretch), (found.sum((1, 2)) - 12) / 132)
    np.testing.assert_allclose(
        shared.stretched(stretch, [5, 2])["corr"], found[:, [5, 2]][..., [5, 2]]
    )


def perturbed_targets(z, values, n_draws):
    stage = stage_of(z, bm.ADCC(), bm.Normal())
    targets = stage.targets(values)
    terms, _ = stage.influence(values)
    errors = np.random.default_rng(1).standard_normal((n_draws, len(z))) @ terms
    return targets, perturbed(targets, errors)


@pytest.mark.parametrize("n_late", [2000, 500])
def test_perturbed_targets_have_the_sampling_error_of_a_correlation(n_late):
    z = panel(2000, 4)
    z[:-n_late, 3] = np.nan
    targets, found = perturbed_targets(z, dict.fromkeys(DYNAMICS, 0.0), 2000)
    corr = found["corr"]
    np.testing.assert_allclose(np.diagonal(corr, axis1=1, axis2=2), 1)
    np.testing.assert_allclose(corr.mean(axis=0), targets["corr"], atol=0.005)
    expected = (1 - 0.36**2) / np.sqrt([2000, 2000, n_late])
    np.testing.assert_allclose(corr.std(axis=0)[0, 1:], expected, rtol=0.12)
    ratios = np.linalg.eigvals(np.linalg.solve(corr, found["dcc_nbar"])).real.max(axis=1)
    delta = np.linalg.eigvals(np.linalg.solve(targets["corr"], targets["dcc_nbar"])).real.max()
    np.testing.assert_allclose(ratios, delta)


def test_perturbed_targets_are_centred_although_the_errors_are_large():
    values = {"dcc_a": 0.03, "dcc_b": 0.96, "dcc_g": 0.0}
    targets, found = perturbed_targets(panel(300, 12), values, 500)
    assert found["corr"].std(axis=0)[0, 1] > 0.1
    np.testing.assert_allclose(found["corr"].mean(axis=0), targets["corr"], atol=0.003)


def test_a_dates_matrix_gains_the_sampling_error_of_a_hedged_books_variance():
    n, n_dates = 40, 1000
    q = np.tile(0.64 * np.eye(n) + 0.36, (400, 1, 1))
    found = with_errors_of_pairs(q, np.full(n, n_dates), np.random.default_rng(0))
    hedged = np.resize([1.0, -1.0], n)
    samples = [np.corrcoef(panel(n_dates, n, seed).T) for seed in range(400)]
    assert (hedged @ found @ hedged).std() == pytest.approx((hedged @ samples @ hedged).std(), 0.15)
    np.testing.assert_allclose(found.mean(axis=0), q[0], atol=0.01)


def test_coupling_reorders_draws_and_changes_none():
    rng = np.random.default_rng(0)
    draws = whitened(rng.standard_normal((400, 2)))
    errors = rng.standard_normal((400, 2))
    order = matching_order(draws, errors, 2)
    assert sorted(order[:200]) == list(range(200))
    assert np.corrcoef(draws[order, 0], errors[:, 0])[0, 1] > 0.9


def test_a_costly_density_is_sampled_from_fewer_proposals_than_draws():
    rng = np.random.default_rng(0)
    law = stats.loggamma(4)

    def log_density(points):
        return law.logpdf(points).sum(axis=1)

    start = Proposal.around(np.ones((1, 2)), np.eye(2))
    sampler = MixtureSampler(Target(log_density), start, economy=0.35).adapt(rng)
    chains = sampler.run(Settings(5000), rng)
    assert len(np.unique(chains.flat, axis=0)) <= 7000
    value, error = sampler.log_integral(4000, rng)
    assert abs(value) < 3 * error < 0.05
    points = chains.points
    np.testing.assert_allclose(
        np.quantile(points, [0.05, 0.5, 0.95]), law.ppf([0.05, 0.5, 0.95]), atol=0.03
    )


@pytest.mark.parametrize("n", [2, 5, 60])
def test_a_late_listing_keeps_its_close_partner_in_the_shrunk_target(n):
    z = panel(3000, n)
    z[:, 1] = 0.95 * z[:, 0] + np.sqrt(1 - 0.95**2) * np.random.default_rng(1).normal(size=3000)
    present = np.ones(z.shape, dtype=bool)
    present[:2200, 1] = False
    corr = sample_targets(z * present, present, True, False)["corr"]
    assert corr[0, 1] == pytest.approx(0.95, abs=0.03)
