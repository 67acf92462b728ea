"""On real series, the mixture sampler gives the posterior that NUTS gives."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.mcmc.sampling import TAKEN_OVER
from tests import datasets

pytestmark = [
    pytest.mark.validation,
    pytest.mark.filterwarnings("default::bayes_mgarch.BayesMgarchWarning"),
]

NAMES = ["mu", "omega", "alpha", "gamma", "beta", "nu", "xi"]
PANELS = {
    "460 stocks": lambda: datasets.reference("us_stocks_460.csv.gz").iloc[:1500],
    "250 dates": lambda: datasets.reference("us_stocks_460.csv.gz").iloc[-250:, ::2],
    "coins": lambda: datasets.log_returns(datasets.reference("crypto.csv")),
    "currencies": lambda: datasets.log_returns(datasets.reference("fx_ecb.csv")),
}


def figures(fit):
    """Give the mean and two quantiles of each parameter, their errors, and its deviation."""
    draws = np.array([state_of(fit).draws[name].reshape(4, -1) for name in NAMES])
    values = [draws.mean(axis=(1, 2)), *np.quantile(draws, [0.05, 0.95], axis=(1, 2))]
    errors = [array_stats.mcse(draws, method="quantile", prob=prob) for prob in (0.05, 0.95)]
    return values, [array_stats.mcse(draws), *errors], [draws.std(axis=(1, 2))] * 3


@pytest.mark.parametrize("name", PANELS)
def test_means_and_quantiles_agree_with_those_of_nuts(name):
    panel = PANELS[name]()
    ours, nuts = (
        bm.fit_each(bm.Model(), panel, method=method, random_seed=1, progressbar=False)
        for method in ("auto", "nuts")
    )
    assert len(ours) == panel.shape[1]
    taken_over = [x for x, fit in ours.items() if TAKEN_OVER in fit.diagnose().notes]
    (values, errors, deviations), (theirs, their_errors, _) = (
        np.stack([figures(fits[x]) for x in ours], axis=1) for fits in (ours, nuts)
    )
    gaps = (values - theirs) / deviations
    z = (values - theirs) / np.hypot(errors, their_errors)
    print(
        f"\n{name}: NUTS took over in {len(taken_over)} of {len(ours)}. For the mean and the two "
        f"quantiles, the gaps are {np.sqrt((gaps**2).mean(axis=(0, 2))).round(3)} deviations, "
        f"or {np.sqrt((z**2).mean(axis=(0, 2))).round(2)} errors, in root mean square. The largest "
        f"are {abs(gaps).max(axis=(0, 2)).round(2)} deviations, or {abs(z).max():.1f} errors. The "
        f"largest mean gap is {abs(gaps.mean(axis=0)).max():.3f} deviations."
    )
    assert all(fit.diagnose().ok for fit in ours.values())
    assert len(taken_over) <= max(0.03 * len(ours), 1)
    assert np.sqrt((z**2).mean(axis=(0, 2))).max() < 1.3
    assert abs(z).max() < 6
    # A bias of a hundredth of a deviation in any figure would show in the mean over the stocks.
    assert (abs(gaps.mean(axis=0)) < 0.01 + 4 * gaps.std(axis=0) / np.sqrt(len(gaps))).all()


def test_the_main_mode_of_a_level_shift_is_never_lost():
    """Adaptation alone loses the franc's early transition, which has 60% of the mass, at times."""
    table = datasets.reference_path("ohlc/etfs.csv.gz")
    returns = bm.read_returns(table, columns=["FXF"])["FXF"]
    panel = dict.fromkeys(range(10), returns)
    fits = bm.fit_each(bm.Model.named("tv-gjr"), panel, random_seed=1, progressbar=False)
    shares = [(state_of(x).flat["tv_location"][:, 0, 0, 0] < 0.1).mean() for x in fits.values()]
    print(np.round(shares, 2), sum(TAKEN_OVER in x.diagnose().notes for x in fits.values()))
    np.testing.assert_allclose(shares, 0.6, atol=0.08)
    assert all("rival modes" in " ".join(x.diagnose().notes) for x in fits.values())
