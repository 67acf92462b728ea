"""Each series is its own one-series model, whatever the gaps, the copula and the other series."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.fit.state import FitState, state_of
from bayes_mgarch.inference.prior_draws import draw_prior
from bayes_mgarch.model.margins import on_series
from bayes_mgarch.model.spec import measures_of
from bayes_mgarch.parts.correlation import incomplete
from tests import marginwise_loops
from tests.cases import MARGINWISE, case
from tests.forecast.tools import posterior_of

every_case = pytest.mark.parametrize(
    "which", range(len(MARGINWISE)), ids=list(map(str, MARGINWISE))
)
FITTED = 90


@cache
def prepared(which):
    example = MARGINWISE[which]
    returns = example.returns(FITTED + 40)
    regressors = example.inputs(returns)["regressors"]
    early = returns.iloc[:FITTED]
    fit = example.model.fix(early, example.params(early), regressors=regressors)
    return fit, returns.iloc[FITTED:], regressors


def quietly(function, *arguments, **options):
    """Call with the warning let through that EGARCH under heavy tails has no mean variance."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", bm.ReliabilityWarning)
        result = function(*arguments, **options)
    assert all("does not exist" in str(warning.message) for warning in heard)
    return result


def ahead(fit, horizon, regressors, **options):
    drawn = regressors is None or measures_of(fit.model)
    later = None if drawn else regressors.iloc[-1:].to_numpy().repeat(horizon, 0)
    return quietly(fit.forecast, horizon, 1, regressors=later, **options)


@every_case
def test_each_margin_equals_its_own_fit(which):
    fit, _, regressors = prepared(which)
    structure = state_of(fit).structure
    if not structure.mean.separable:
        return assert_allclose(fit.volatility() * fit.residuals(standardized=True), fit.residuals())
    together = ahead(fit, 4, regressors, n_paths=50)
    for i, name in enumerate(fit.returns):
        own = marginwise_loops.own_values(fit.params, i, structure.copula is not None)
        model = on_series(structure, [i])
        read = regressors if model.regressors else None
        if "transition" in structure.dims and "transition" not in own:
            own = {key: np.ravel(value) for key, value in own.items()}
        alone = model.fix(fit.returns[[name]].dropna(), own, regressors=read)
        assert_allclose(fit.volatility()[name].dropna(), alone.volatility()[name], rtol=1e-12)
        assert fit.volatility()[name].isna().equals(fit.returns[name].isna())
        single = ahead(alone, 4, read, n_paths=50)
        known = slice(1 if model.mean.reads_variance else None)
        assert_allclose(together.mean[name].iloc[known], single.mean[name].iloc[known], atol=1e-12)
        exact = single.variance.attrs["method"] == "closed form" and not structure.approximations
        exact &= not structure.mean.reads_variance
        steps = slice(None if exact else 1)
        assert_allclose(together.variance[name].iloc[steps], single.variance[name].iloc[steps])
        if structure.copula is not None:
            assert_allclose(fit.pit()[name].dropna(), alone.pit()[name])
            risks = (
                ahead(*x).expected_shortfall(0.02)[name]
                for x in ((fit, 1, regressors), (alone, 1, read))
            )
            assert_allclose(*risks)
            rows = alone.summary()["estimate"]
            rows.index = [x if "[" in x else f"{x}[{name}]" for x in rows.index]
            together_rows = fit.summary()["estimate"]
            # Beside a series with regimes, a coefficient stands at the first one.
            rows.index = [x if x in together_rows else x.replace("]", ", 1]") for x in rows.index]
            assert_allclose(together_rows[rows.index], rows)


def reference(returns):
    """The covariance from which a target takes its last EM step. `test_late_listings` checks it."""
    values, present = returns.to_numpy(), returns.notna().to_numpy()
    rough = incomplete.standardised(values / incomplete.local_deviations(values, present), present)
    return {"reference": incomplete.by_regressions(rough, present)}


@every_case
def test_targets_and_correlations_equal_a_plain_loop(which):
    fit, _, regressors = prepared(which)
    statistics = {entry.name for entry in state_of(fit).table.targets} - {"dcc_g", "dcc_b"}
    params = {name: value for name, value in fit.params.items() if name not in statistics}
    params |= reference(fit.returns)
    own = None if regressors is None else regressors.iloc[:FITTED]
    density, _, matrices = marginwise_loops.filter_returns(fit.model, params, fit.returns, own)
    found = state_of(fit).paths.all(lambda x: [x.log_likelihood, x.total])
    assert_allclose(found[0][0], density, rtol=1e-8)
    assert found[1][0] == pytest.approx(density.sum(), rel=1e-10)
    structure = state_of(fit).structure
    if structure.errors.spherical:
        path = fit.path("copula_correlation") if structure.copula else fit.correlation()
        started = fit.returns.ffill().notna().to_numpy()
        expected = np.where(started[:, :, None] & started[:, None], matrices, np.nan)
        assert_allclose(path, expected, atol=1e-9)


@every_case
@pytest.mark.parametrize("n_new", [3, 39])
def test_a_forecast_is_the_filtered_value_once_the_next_row_is_seen(which, n_new):
    fit, later, regressors = prepared(which)
    ahead(fit, 1, regressors)  # The update goes on from the states that this reached.
    fit = fit.update(later.iloc[:n_new], regressors=regressors)
    row = later.iloc[[n_new]].fillna(0.3)
    seen = fit.update(row, regressors=regressors)
    known = None if regressors is None or measures_of(fit.model) else regressors.loc[row.index]
    found = fit.forecast(1, regressors=known)
    assert_allclose(found.variance, seen.volatility().iloc[-1:] ** 2, rtol=1e-9)
    assert_allclose(found.covariance, seen.covariance()[-1:], rtol=1e-8)
    assert_allclose(found.mean, (seen.returns - seen.residuals()).iloc[-1:], atol=1e-10)


@every_case
def test_covariances_and_risk_are_those_of_the_simulated_returns(which):
    fit, _, regressors = prepared(which)
    found = ahead(posterior_of([fit] * 2), 2, regressors, n_paths=60_000)
    paths = found.paths().to_numpy()
    e = paths - found.mean.to_numpy()
    steps = 1 if "median" in found.variance.attrs["method"] else 2
    errors = (e[..., None] * e[..., None, :] - found.covariance.to_numpy())[:, :steps]
    assert (abs(errors.mean(axis=0)) < 5 * errors.std(axis=0) / np.sqrt(len(e))).all()
    weights = np.array([1, -0.5, 2, 1][: e.shape[-1]])
    losses = -np.concatenate([paths, paths @ weights[:, None]], axis=-1)
    limits = np.c_[found.value_at_risk(0.05), found.value_at_risk(0.05, weights)]
    assert_allclose((losses > limits).mean(axis=0), 0.05, atol=5 * np.sqrt(0.05 / len(e)))


@every_case
def test_it_is_saved_whole(which, tmp_path):
    fit = prepared(which)[0]
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.loglik, repr(loaded)) == (fit.model, fit.loglik, repr(fit))


@every_case
def test_prior_draws_are_stationary_and_have_a_likelihood(which):
    example = MARGINWISE[which]
    density = example.density(example.returns(60))
    p = draw_prior(density.table, density.context, 40, np.random.default_rng(0))
    points = density.unconstrain(p)
    possible = np.isfinite(density.log_density(points))
    assert possible.mean() > 0.8
    draws = {name: x[None] for name, x in density.constrain(points[possible]).items()}
    rows = FitState(example.model, density.returns, draws).rows()
    assert (rows.filter(regex="^persistence") < 1).all(axis=None)


@pytest.mark.parametrize("correlation", [bm.DCC(target="sample"), bm.ADCC(target="sample")])
def test_a_copula_does_not_depend_on_the_order_of_the_columns(correlation):
    example = case(4, True, correlation=correlation, errors=bm.Copula())
    returns = example.returns(150)
    params = {
        name: dict(zip(returns, value, strict=True)) if value.ndim else value
        for name, value in example.params(returns).items()
    }
    names = list(returns)
    one, other = (example.model.fix(returns[list(order)], params) for order in (names, "CADB"))
    assert one.loglik == pytest.approx(other.loglik, rel=1e-12)
    assert_allclose(one.covariance(), other.covariance().sel(series=names, series_aux=names))
    assert_allclose(one.pit(), other.pit()[names])


def test_two_step_copula_margins_are_the_one_series_estimates():
    example = case(2, True, correlation=bm.DCC(), errors=bm.Copula())
    returns = example.simulated(900)
    fit = example.model.qml(returns, "two-step")
    for i, name in enumerate(returns):
        alone = bm.Model().qml(returns[name].dropna())
        for key, value in alone.params.items():
            assert fit.params[key][i] == pytest.approx(value, rel=1e-4, abs=1e-6)
            assert fit.std_errors()[key][i] == pytest.approx(alone.std_errors()[key], rel=1e-3)
    assert example.model.qml(returns).loglik > fit.loglik


def test_the_first_gap_changes_nothing_before_it():
    example = case(correlation=bm.TseTsui(4))
    returns = example.returns(60)
    fit = example.fix(returns.iloc[:50])
    fit.forecast(1)
    later = returns.iloc[50:].assign(B=np.nan)
    with pytest.warns(bm.DataWarning, match="closed for longer than ever before.*B"):
        assert np.isfinite(fit.update(later).forecast(2).covariance).all()
    assert_allclose(fit.update(later).covariance()[:50], fit.covariance(), rtol=1e-12)


def test_the_target_is_definite_where_the_pairs_correlations_are_not():
    rng = np.random.default_rng(0)
    values = np.full((150, 3), np.nan)
    for k, (i, j, sign) in enumerate([(0, 1, 1), (1, 2, 1), (0, 2, -1)]):
        common = rng.normal(size=50)
        values[k::3, [i, j]] = np.c_[common, sign * common] + 0.4 * rng.normal(size=(50, 2))
    returns = pd.DataFrame(values, columns=list("ABC"))
    assert np.linalg.eigvalsh(returns.corr())[0] < -0.3
    example = case(correlation=bm.DCC(target="sample"), errors=bm.Normal())
    fit = example.fix(returns)
    params = {name: value for name, value in fit.params.items() if name != "corr"}
    params |= reference(returns)
    expected = marginwise_loops.filter_returns(example.model, params, returns)[0].sum()
    assert fit.loglik == pytest.approx(expected, rel=1e-10)
    assert np.linalg.eigvalsh(fit.params["corr"])[0] > 0
    density = example.density(returns)
    point, program = example.point(density), density.program
    steps = 1e-6 * np.eye(len(point))
    numerical = (program.map(point + steps)[0] - program.map(point - steps)[0]) / 2e-6
    assert_allclose(program.value_and_gradient(point)[1], numerical, rtol=1e-5, atol=1e-5)
