"""Every figure that a fit offers, wherever two choices meet, against simulation from that fit.

`make test` runs a subset, and `make validate` all of them.
"""

import re
import warnings
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.fit.estimate import EstimateState
from bayes_mgarch.fit.filters import Filter
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.qml.estimation import Optimum
from bayes_mgarch.inference.qml.surface import LogLikelihood
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.spec import measures_of, slow_series
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.base import Part
from bayes_mgarch.parts.protocols import Observation
from bayes_mgarch.present.report import page
from tests.figures import simulated
from tests.figures.combinations import CHOICES, QUICK_FAMILIES, cover, drawn, quick

N_DATES, HORIZON, N_PATHS = 1000, 6, 20_000
#: A closed form may be this many standard errors from its simulation.
N_ERRORS = 5
#: A figure that the fit calls approximate may be off by this much more: a root, and a level.
ROUGH_ROOT, ROUGH_LEVEL = 0.05, 0.25
#: A moment of a higher order than this rests on shocks that are too rare to be simulated.
LARGEST_POWER = 20
#: Below this power, the simulation's small step in σ^power is a vast one in the variance.
SMALLEST_POWER = 1e-3


def test_every_part_is_listed():
    exported = (getattr(bm, name) for name in bm.__all__)
    parts = {x for x in exported if isinstance(x, type) and issubclass(x, Part)}
    listed = {type(choice) for choices in CHOICES.values() for choice in choices}
    # These meet the other parts in `tests/portfolios`.
    assert parts - listed == {bm.Copula, bm.BySeries, bm.Synchronized}


def test_the_quick_subset_has_its_families_and_every_method():
    assert {type(x.case.model.variance) for x in quick()} == QUICK_FAMILIES
    assert {x.method for x in quick()} == set(CHOICES["method"])


@pytest.mark.parametrize(
    "combination",
    [pytest.param(x, marks=[] if x in quick() else [pytest.mark.validation]) for x in cover()],
    ids=str,
)
def test_figures_agree_with_simulation(combination, tmp_path, monkeypatch):
    if combination not in drawn():  # Drawing takes most of a report's time.
        monkeypatch.setattr(page, "picture", lambda *_, **__: "")
    # The report need only run. The figures that are checked name their own numbers of paths.
    monkeypatch.setattr(Filter, "path_counts", lambda *_: (4000, 2000))
    given, sampled = truth_and_sampled(combination.case)
    assert given.n_params == rank_of_scores(given, sampled)
    with doubts():
        fit = fitted(given, combination.method)
        check_that_everything_runs(fit, tmp_path)
    assert isinstance(fit, bm.Posterior) or fit.n_params == given.n_params
    draw = typical_draw(fit)
    power = state_of(fit).take(draw).get("power", 2)
    if np.max(power) > LARGEST_POWER or np.min(power) < SMALLEST_POWER:
        assert "The power has run to" in repr(fit)
        return
    check_persistence(fit, draw)
    for check in (partial(check_long_run, draw=draw), check_forecasts, check_responses):
        try:
            check(fit)
        except bm.FitError:
            assert_may_lose_definiteness(fit)


@contextmanager
def doubts():
    """Collect the package's own warnings. Short chains and weak estimates give them rightly."""
    said = []
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", bm.BayesMgarchWarning)
        yield said
    said += [str(x.message) for x in heard if issubclass(x.category, bm.BayesMgarchWarning)]


def truth_and_sampled(case):
    """The model at values with a short memory and strong correlation and skew, on its own data."""
    rng, model = np.random.default_rng(0), case.model
    density = case.density(case.returns(N_DATES))
    values = density.constrain(density.guess(2)[None])
    for name in values:
        if name.startswith("corr") and name.endswith("_vine"):
            values[name][:] = 0.6 if name == "corr_2_vine" else 0.8
    if getattr(model.variance, "exponential", False):  # At alpha = 0, theta is not identified.
        values["alpha_raw"][:] = 0.1 + 0.15 * np.eye(case.n)
    for name, value in {
        "xi": [0.8, 1.1][: case.n],
        "skew": [-0.5, 0.2][: case.n],
        "nu": 10,
        "dcc_memory": 0.9,
    }.items():
        values.get(name, np.zeros(case.n))[:] = value
    point = density.unconstrain(values)[0]
    jitter = rng.normal(0, 0.2, len(point)) * density.units()
    points = (point + jitter / 2**k for k in range(20))
    point = next(x for x in points if np.isfinite(density.log_density(x[None])))
    values = density.constrain(point[None])
    params = {name: values[name][0] for name in density.table.coefficients if name != "dcc_nbar"}
    columns = {"x": rng.gamma(2, 0.5, N_DATES), "w": rng.normal(size=N_DATES)}
    columns["s"] = rng.normal(size=N_DATES)
    for series in slow_series(model):
        columns |= {name: rng.normal(size=N_DATES // 5).repeat(5) for name in series.columns}
    read = [name for name in model.regressors if name not in measures_of(model)]
    regressors = pd.DataFrame(columns)[read] if read else None
    returns = model.simulate(params, N_DATES, case.n, rng, regressors=regressors)
    statistics = {entry.name for entry in density.table.targets} - {"dcc_g", "dcc_b"}
    params = {name: value for name, value in params.items() if name not in statistics}
    fit = model.fix(bm.as_returns(returns, kind="returns"), params, regressors=regressors)
    return fit, {name: value[0] for name, value in values.items() if np.ndim(value)}


def fitted(given, method):
    if method == "fix":
        return given
    if method == "nuts":
        options = {"chains": 2, "thin": 1, "cores": 1, "random_seed": 1, "progressbar": False}
        return given.model.sample(
            state_of(given).data, max(100, 2 * given.n_params), 150, **options
        )
    return given.model.qml(state_of(given).data, method)


def rank_of_scores(fit, sampled):
    """Count the directions in which the dates' log densities move, statistics included."""
    structure, values = (
        state_of(fit).structure,
        {name: x[0] for name, x in state_of(fit).flat.items()},
    )
    surface = LogLikelihood(
        Structure(replace(fit.model, priors={}), structure.layout), state_of(fit).data
    )
    # QML searches some parts in the quantities that are sampled.
    x, step = surface.locate(Values(NUMPY, sampled | surface.context | values)), 1e-6
    names, n, directions = state_of(fit).table.coefficients, structure.n, []
    for k in range(surface.size):
        below, above = (surface.values(x + sign * step * np.eye(len(x))[k]) for sign in (-1, 1))
        directions.append({name: (above[name] - below[name]) / (2 * step) for name in names})
    if any(entry.name == "corr" for entry in state_of(fit).table.targets):
        directions.append({"corr": 1 - np.eye(2)})
    if getattr(fit.model.variance, "targeting", False):
        directions += [{"omega": unit} for unit in np.eye(n)]
    if "loadings" in values:
        # The loadings are D V Λ^(1/2). The eigenvalues Λ can change, and the eigenvectors V turn.
        scale, loadings = state_of(fit).context["scale"][:, None], values["loadings"]
        directions += [{"loadings": loadings * unit} for unit in np.eye(n)]
        directions.append({"loadings": scale * ([[0, -1], [1, 0]] @ (loadings / scale))})
    moved = {
        name: np.array(
            [values[name] + sign * step * d.get(name, 0) for d in directions for sign in (-1, 1)]
        )
        for name in names
    }
    paths = Paths(structure, state_of(fit).data, moved, state_of(fit).context)
    densities = paths.all(lambda found: [found.log_likelihood])[0]
    scores = densities[1::2] - densities[::2]
    return np.linalg.matrix_rank(scores / np.linalg.norm(scores, axis=1, keepdims=True), 1e-5)


def check_that_everything_runs(fit, folder):
    summary = fit.summary()
    assert (
        summary.loc[state_of(fit).rows().columns, "median" if "median" in summary else "estimate"]
        .notna()
        .all()
    )
    fit.save(folder / "fit.nc")
    loaded = bm.load(folder / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), summary)
    assert repr(loaded) == repr(fit)
    if isinstance(fit, bm.Posterior):
        assert np.isfinite([fit.loo().elpd, fit.evidence().log_evidence]).all()
    fit.report(folder / "report.html")
    for refusal in re.findall("could not be made[^<]*", (folder / "report.html").read_text()):
        assert "is not positive definite" in refusal
        assert_may_lose_definiteness(fit)


def typical_draw(fit):
    roots = fit.model.variance.largest_root(state_of(fit).values).max(axis=-1)
    return int(np.argsort(roots)[len(roots) // 2])


def largest_root(fit, draw):
    return fit.model.variance.largest_root(state_of(fit).values)[draw]


def reported(fit, name, draw):
    return state_of(fit).rows().filter(regex=rf"^{name}(\[|$)").iloc[draw].to_numpy()


def has_closed_moments(variance):
    return isinstance(variance, bm.VectorGARCH) and not (variance.exponential or variance.log_news)


def is_approximate(fit):
    return any("approximate" in note and "Persistence" in note for note in fit.notes)


def assert_agrees(found, outcomes, slack=0.0, own_paths=np.inf):
    """Set a figure beside the mean of outcomes whose second axis runs over independent paths."""
    error = outcomes.std(axis=1) * np.sqrt(1 / outcomes.shape[1] + 1 / own_paths)
    mean = outcomes.mean(axis=1)
    allowed = N_ERRORS * error + (slack + 1e-9) * np.abs(mean) + 1e-12
    assert (np.abs(found - mean) <= allowed).all(), f"{found} against {mean} ± {error}"


def check_persistence(fit, draw):
    """The largest root of the simulated expected step gives the half-life."""
    variance = fit.model.variance
    if isinstance(variance, bm.IGARCH | bm.FIGARCH | bm.MF2 | bm.MarkovSwitching):
        return check_root_by_decay(fit, draw)
    if isinstance(variance, bm.TVECC):  # Far from the location, G is 0 or 1.
        roots = {u: reported(fit, f"persistence_at_{int(u > 0)}", draw) for u in (-1e6, 1e6)}
    else:
        half_life = reported(fit, "half_life", draw)
        roots = {
            1.0: np.where(
                np.isinf(half_life),
                largest_root(fit, draw),
                0.5 ** (1 / half_life),
            )
        }
        assert (np.isinf(half_life) == (roots[1.0] >= 1)).all()
    slack = ROUGH_ROOT if is_approximate(fit) else 1e-4
    for elapsed, expected in roots.items():
        if not np.isfinite(expected).all():
            continue
        steps = [simulated.expected_step(fit, draw, elapsed, 5000, seed) for seed in range(20)]
        if isinstance(variance, bm.TVECC):  # Its persistence is that of the sum over the lags.
            size = 2 * state_of(fit).structure.n
            steps = [(x[:, :size].reshape(-1, size, size).sum(0), own[:size]) for x, own in steps]
        owners = steps[0][1]
        groups = [owners == i for i in range(len(expected))] if len(expected) > 1 else [owners > -2]
        if isinstance(variance, bm.DVEC) or getattr(variance, "structure", "") == "scalar":
            groups = [owners == i for i in range(len(expected))]
        found = [
            [np.abs(np.linalg.eigvals(slopes[np.ix_(own, own)])).max() for slopes, _ in steps]
            for own in groups
        ]
        # The step holds DAMGARCH's G at its mean, so it cannot show an explosion that G causes.
        by_formula = isinstance(variance, bm.DAMGARCH) and (expected >= 1).any()
        root = variance.largest_root(state_of(fit).take(draw)) if by_formula else expected
        assert_agrees(root, np.array(found), slack / np.maximum(np.mean(found, axis=1), 1e-9))
        first_order = (
            len(owners) <= len(groups) * state_of(fit).structure.n
            and "lag" not in state_of(fit).structure.coords
        )
        first_order |= isinstance(variance, bm.ComponentGARCH | bm.HExp | bm.MIDAS)
        if first_order and not isinstance(variance, bm.TVECC):
            assert_allclose(np.abs(reported(fit, "persistence", draw)), expected)
        elif variance.separable and len(groups) == state_of(fit).structure.n:
            # For one series' companion matrix C, det(I - C) is 1 less the sum over the lags.
            sums = [
                [1 - np.linalg.det((np.eye(len(own)) - x)[np.ix_(own, own)]) for x, _ in steps]
                for own in groups
            ]
            assert_agrees(reported(fit, "persistence", draw), np.array(sums), slack)


def check_root_by_decay(fit, draw):
    """Where the state is a window or a mixture, the expected path shows the largest root."""
    variance, p = fit.model.variance, state_of(fit).take(draw)
    root, x = variance.largest_root(p), {}
    states = [variance.begin(Values(NUMPY, p | {"first_variance": k * p["scale"]})) for k in (1, 9)]
    if isinstance(variance, bm.MarkovSwitching):  # These have the same regimes, which never differ.
        root = reported(fit, "persistence", draw)
    gaps = []
    for _ in range(int(np.clip(12 / (1 - np.minimum(root, 0.99)).max(), 10, 300))):
        if isinstance(variance, bm.MF2):  # The mean of g is that of a path on which every z² is 1.
            levels = [state[1] for state in states]
            shocks = [np.sqrt(variance.current(p, state, x)) for state in states]
            states = [variance.step(p, s, None, e, x) for s, e in zip(states, shocks, strict=True)]
        else:
            levels = [variance.current(p, state, x) for state in states]
            states = [
                variance.expected_step(p, *pair, x) for pair in zip(states, levels, strict=True)
            ]
        gaps.append(levels[1] - levels[0])
    short = reported(fit, "persistence", draw) if isinstance(variance, bm.MF2) else 0.0
    gaps = np.array(gaps)
    # A fast series' gap is soon lost in rounding, so each is read at the last step before that.
    last, series = np.maximum((gaps > 1e-11 * gaps[0]).sum(axis=0) - 1, 1), range(gaps.shape[1])
    assert_allclose(np.maximum(gaps[last, series] / gaps[last - 1, series], short), root, atol=5e-3)


def check_long_run(fit, draw):
    """Long paths give the long-run level, which rests on the persistence, and the moments."""
    variance, p = fit.model.variance, state_of(fit).take(draw)
    single = one_draw(fit, draw)
    root = largest_root(single, 0).max()
    if root >= 1:
        with doubts() as said:
            found = single.long_run_volatility(20)
        if variance.collapses:
            assert found.isna().all()
            return
        # Above a power of 2, the variance can have a mean where its power has none.
        assert np.isinf(found).any() or np.any(p.get("power", 2) > 2)
        assert np.isinf(found).any() == any("not stationary" in text for text in said)
        return
    # Beyond this root, the burn-in and the memory need more dates than a test can afford.
    n_steps = int(np.clip(8 / (1 - root), 50, 1000))
    forgotten = root**n_steps
    levels, variances = simulated.stationary_levels(fit, draw, n_steps, 1000)
    if root < 0.97:
        check_simulated_long_run(single, variances, 2 * forgotten)
    slack = 2 * forgotten + (ROUGH_LEVEL if is_approximate(fit) else 0.0)
    inner = variance.variance if isinstance(variance, bm.OGARCH | bm.GOGARCH) else variance
    for name in ("long_run_volatility", "geometric_volatility", "formula_volatility"):
        if len(volatility := reported(fit, name, draw)):
            expected = inner.modelled(p if inner is variance else variance._inner(p), volatility**2)
            if name == "geometric_volatility":  # A log level may be near 0, so compare it from 1.
                assert_agrees(1.0, 1 + levels.mean(axis=0).T - expected[:, None], slack)
            else:
                assert_agrees(expected, levels.mean(axis=0).T, slack)
    if has_closed_moments(variance):
        with doubts():
            moments = single.moments().isel(draw=0)
        assert_agrees(1.0, 1 + levels.mean(axis=0).T - moments["mean"].to_numpy()[:, None], slack)
        if moments["second_radius"] < 0.95:
            apart = levels - levels.mean(axis=(0, 1))
            products = (apart[..., None] * apart[..., None, :]).mean(axis=0).reshape(1000, -1)
            # The moments across series are themselves simulated.
            rough = ROUGH_LEVEL if moments.attrs else 0.05
            if (products.std(axis=0) > 2 * np.abs(products.mean(axis=0))).any():
                # A few paths hold most of the variance, so their mean is too low and its error is
                # unknown. One step has lighter tails, and determines the covariance as well.
                steady = [simulated.steady_covariance(fit, draw, 100_000, k) for k in range(10)]
                products = np.reshape(steady, (10, -1))
            assert_agrees(moments["covariance"].to_numpy().ravel(), products.T, slack + rough)


def assert_may_lose_definiteness(fit):
    """QML asks for a positive definite matrix on the fitted dates only."""
    if isinstance(fit.model.variance, bm.DVEC):
        assert min(np.linalg.eigvalsh(fit.params[f"dvec_{x}"])[0] for x in "cagb") < 0
    elif isinstance(fit.model.correlation, bm.AGDCC | bm.QFDCC):  # With a sample target.
        assert fit.summary()["note"]["dcc_persistence"] == "not stationary"
    else:
        assert isinstance(fit.model.correlation, bm.GDCC)
        a, b, g = (np.sqrt(np.outer(*[fit.params[f"dcc_{x}"]] * 2)) for x in "abg")
        intercept = (1 - a - b) * fit.params["corr"] - g * fit.params["dcc_nbar"]
        assert np.linalg.eigvalsh(intercept)[0] < 0


def check_simulated_long_run(fit, variances, slack):
    """`slack` is what is left of the start, which shows if the variance has no news."""
    with doubts() as said:
        found = fit.long_run_volatility(600, 2)
    if found.name == "simulated median":
        assert_allclose(found**2, np.median(variances, axis=(0, 1)), rtol=0.05)
        return
    power = 1 if isinstance(fit.model.variance, bm.MEM) else 2
    found, outcomes = found.to_numpy() ** power, variances ** (power / 2)
    if not said:
        assert_agrees(found, outcomes.mean(axis=0).T, slack, 1000)
    else:
        # A mean in doubt has no standard error, but it is above that of the trimmed outcomes.
        trimmed = np.minimum(outcomes, np.quantile(outcomes, 0.99, axis=(0, 1)))
        assert_agrees(np.minimum(found, trimmed.mean(axis=(0, 1))), trimmed.mean(axis=0).T, slack)


def one_draw(fit, draw):
    state = state_of(fit)
    values = {name: state.flat[name][draw] for name in state.table.coefficients}
    return bm.Estimate(EstimateState(fit.model, state.data, Optimum(values, {}, {}, True), "fixed"))


def assert_median_only_without_a_mean(fit, method, said):
    """Judge by the model whether it must, may or cannot lack a mean."""
    model = fit.model
    variance = getattr(model.variance, "variance", model.variance)
    curved = getattr(variance, "logs", False) or getattr(variance, "exponential", False)
    exponentiates = isinstance(variance, bm.EGARCH | bm.MatrixEGARCH | bm.RealizedGARCH) or bool(
        curved
    )
    power_tails = isinstance(model.errors, bm.StudentT | bm.JohnsonSU) or isinstance(
        variance, bm.MEM
    )
    if method == "simulated median":
        assert any("does not exist" in text for text in said)
        unequal_powers = getattr(variance, "power", 2) == "estimate" and power_tails
        needs_kurtosis = isinstance(variance, bm.MF2) and power_tails
        assert (
            unequal_powers
            or needs_kurtosis
            or (exponentiates and (power_tails or model.errors != bm.Normal()))
        )
    elif getattr(variance, "exponential", False) and power_tails:
        assert (state_of(fit).flat["alpha"] <= 0).all()  # Only that bounds the news.
    else:
        # A realized measure's response to z² may be negative, which bounds it.
        assert not (exponentiates and power_tails) or measures_of(model)


def assert_is_median(found, outcomes, own_paths):
    """Half of the outcomes, whose second axis runs over paths, lie on each side of a median."""
    allowed = N_ERRORS * 0.5 * np.sqrt(1 / outcomes.shape[1] + 1 / own_paths)
    rounding = 1e-9 * np.abs(found) + 1e-12
    assert ((outcomes < (found - rounding)[:, None]).mean(axis=1) < 0.5 + allowed).all()
    assert ((outcomes > (found + rounding)[:, None]).mean(axis=1) < 0.5 + allowed).all()


def check_forecasts(fit):
    variance, later = fit.model.variance, None
    if needed := sorted(set(fit.model.regressors) & {"x", "w"}):
        later = pd.DataFrame([state_of(fit).data.regressors[needed].mean()] * HORIZON)
    with doubts() as said:
        ahead = fit.forecast(HORIZON, 2, n_paths=N_PATHS, regressors=later)
        found = ahead.variance
    if any(f"On {N_PATHS} of {N_PATHS} simulated paths" in text for text in said):
        assert found.iloc[1:].isna().all(axis=None)
        assert_may_lose_definiteness(fit)
        return
    variances, levels, residuals = simulated.future(fit, HORIZON, N_PATHS)
    assert_median_only_without_a_mean(fit, found.attrs["method"], said)
    if found.attrs["method"] == "simulated median":
        if not isinstance(fit.model.mean, bm.ARMA | bm.VAR):  # Those add what the mean carries.
            assert_is_median(found.to_numpy()[1:], variances[1:], N_PATHS)
    elif any("a few simulated paths may decide it" in text for text in said):
        # At an infinite root, the later means have no standard error. A quantile of the paths has.
        assert_agrees(found.to_numpy()[:2], variances[:2], 1e-3, N_PATHS)
        sizes = np.abs(ahead.paths().to_numpy() - ahead.mean.to_numpy())
        assert_is_median(np.median(sizes, axis=0), np.abs(residuals), N_PATHS)
    else:
        own_paths = np.inf if found.attrs["method"] == "closed form" else N_PATHS
        # With several skewed series, what the mean carries forward is not quite h.
        assert_agrees(found.to_numpy(), variances, 1e-3, own_paths)
        if found.shape[1] > 1 and not isinstance(variance, Observation):
            with doubts():
                covariance = np.asarray(ahead.covariance)[:, 0, 1]
            assert_agrees(covariance, residuals.prod(axis=-1), own_paths=N_PATHS)
    if has_closed_moments(variance):
        if np.isinf(reported(fit, "persistence", 0)).any():
            with pytest.raises(bm.ModelError, match="no moment of the order"):
                fit.predictors(HORIZON)
            return
        with doubts():
            found = fit.predictors(HORIZON)
        own_paths = np.inf if found.attrs["method"] == "closed form" else N_PATHS
        assert_agrees(found.to_numpy(), levels, own_paths=own_paths)


def check_responses(fit):
    date = N_DATES // 10
    with doubts() as said:
        found = fit.impulse_response(HORIZON, -2.0, date=date)
    assert_median_only_without_a_mean(fit, found.attrs["method"], said)
    outcomes = simulated.responses(fit, date, -2.0, HORIZON, N_PATHS)
    if found.attrs["method"] == "simulated median":
        if not isinstance(fit, bm.Posterior):  # A posterior's is the mean of its draws' medians.
            assert_is_median(found.to_numpy()[..., 0], outcomes, 4000)
        return
    own_paths = np.inf if found.attrs["method"] == "closed form" else 4000
    if state_of(fit).n_draws > 200:  # The figure is then the mean over 200 of the draws.
        own_paths = 200
    assert_agrees(found.to_numpy()[..., 0], outcomes, own_paths=own_paths)
