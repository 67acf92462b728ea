"""What a fit's own recursion gives when it is simulated. No closed form is used here.

The steps themselves are checked against plain loops in `tests/model/test_likelihood.py`.
"""

from itertools import islice

import numpy as np

import bayes_mgarch as bm
from bayes_mgarch.fit.components import states_by_date
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.model.simulation import Stepper, noise
from bayes_mgarch.model.spec import slow_series
from bayes_mgarch.parts.base import ELAPSED


def held(fit, row):
    """The lags of a slow series, which stay as they are in this row."""
    return {name: row[name] for series in slow_series(fit.model) for name in series.columns}


def inputs(fit, rng, shape, elapsed=1.0):
    """One date's inputs: regressors at their means, a fair coin for the sign `s`, and any noise."""
    x = {
        ELAPSED: elapsed,
        **{name: state_of(fit).data.regressors[name].mean() for name in fit.model.regressors},
    }
    x |= noise(state_of(fit).structure, rng, np.atleast_1d(shape))
    return x | ({"s": rng.choice([-1.0, 1.0], shape)} if "s" in x else {})


def level(fit, stepper, x):
    """The quantity in which the variance's recursion is written: h, σ^power or a logarithm."""
    part, p = fit.model.variance, stepper.p
    if isinstance(part, bm.OGARCH | bm.GOGARCH):
        inner = part._inner(p)
        h = part.variance.current(inner, stepper.states.variance, x)
        return part.variance.modelled(inner, h)
    return part.modelled(p, stepper.predict(x).variance)


def run(fit, stepper, shape, n_steps, elapsed=1.0, first=None, seed=1, lags=None):
    """Yield each step's moments and level. `shape` is the paths, any draws, and the series."""
    rng = np.random.default_rng(seed)
    for step in range(n_steps):
        x = inputs(fit, rng, shape[:-1], elapsed) | (lags or {})
        if first is not None and not step:
            x |= {name: value for name, value in first.items() if name != "s"}
        now = stepper.predict(x)
        yield now, level(fit, stepper, x)
        stepper.observe(now, now.returns(fit.model.errors.draw(stepper.p, rng, shape)), x)


def spread_over(states, *lead):
    return states.map(lambda x: np.broadcast_to(x, (*lead, *np.shape(x))))


def future(fit, n_steps, n_paths):
    """Each step's variance of the returns, level and residual, as steps by paths by series."""
    n_draws, n = len(state_of(fit).paths.points), state_of(fit).structure.n
    shape = (n_paths // n_draws, n_draws, n)
    stepper = Stepper(
        state_of(fit).structure,
        state_of(fit).values,
        spread_over(state_of(fit).filter.last_states(), shape[0]),
    )
    variances, levels, residuals = [], [], []
    rng = np.random.default_rng(2)
    lags = held(fit, state_of(fit).data.regressors.iloc[-1]) if slow_series(fit.model) else None
    for now, y in run(fit, stepper, shape, n_steps, lags=lags):
        mean = np.broadcast_to(now.mean, shape)
        carried = (mean - mean.mean(axis=0)) ** 2 * shape[0] / (shape[0] - 1)
        variances.append((now.variance + carried).reshape(-1, n))
        levels.append(np.broadcast_to(y, (*shape[:-1], y.shape[-1])).reshape(-1, y.shape[-1]))
        residuals.append((now.draw(rng, shape) - mean.mean(axis=0)).reshape(-1, n))
    return np.array(variances), np.array(levels), np.array(residuals)


def responses(fit, t, shock, n_steps, n_paths):
    """The variances after a shock to the first series, less those after none, laid out likewise."""
    n_draws, n = len(state_of(fit).paths.points), state_of(fit).structure.n
    shape, found = (n_paths // n_draws, n_draws, n), []
    following = next(islice(states_by_date(state_of(fit), np.arange(1)), t + 1, None))[1]
    for size in (shock, 0.0):
        stepper, x = next(islice(states_by_date(state_of(fit), np.arange(n_draws)), t, None))
        now = stepper.predict(x)
        e = state_of(fit).structure.observation.residual(
            stepper.p, size * np.eye(n)[0], now.variance
        )
        stepper.states = spread_over(stepper.states, shape[0])
        drawn = noise(state_of(fit).structure, np.random.default_rng(3), shape[:-1])
        stepper.observe(now, now.mean + e, x | drawn)
        elapsed, lags = following.get(ELAPSED, 1.0), held(fit, following)
        steps = run(fit, stepper, shape, n_steps, elapsed, following, lags=lags)
        found.append([np.broadcast_to(now.variance, shape).reshape(-1, n) for now, _ in steps])
    return np.subtract(*found)


def stationary_levels(fit, draw, n_steps, n_paths):
    """Levels and variances after a burn-in from too high a start: dates, paths, series."""
    p, n = state_of(fit).take(draw), state_of(fit).structure.n
    first = np.broadcast_to(2 * fit.model.variance.typical_variance(p), (n_paths, n))
    steps = run(fit, Stepper.fresh(state_of(fit).structure, p, first), (n_paths, n), 2 * n_steps)
    kept = [(y, now.variance) for now, y in islice(steps, n_steps, None)]
    levels, variances = zip(*kept, strict=True)
    return np.array(levels), np.array(variances)


def one_step(fit, draw, elapsed, n_shocks, seed):
    """A typical state, each shock's next state and its slopes, and the place of each entry."""
    p, structure, n = state_of(fit).take(draw), state_of(fit).structure, state_of(fit).structure.n
    start = Stepper.fresh(structure, p, fit.model.variance.typical_variance(p)).states
    is_matrix = start.variance[0].ndim == 2
    # DAMGARCH's last state is G, which its formula holds at its mean.
    moving = start.variance[:-1] if isinstance(fit.model.variance, bm.DAMGARCH) else start.variance
    places = [
        (k, index)
        for k, x in enumerate(moving)
        for index in np.ndindex(x.shape)
        if not is_matrix or index[0] >= index[1]
    ]

    def following(k=0, index=None, size=0.0):
        state = [np.array(x, dtype=float) for x in start.variance]
        for place in {index, index[::-1]} if index else ():
            state[k][place] += size
        stepper = Stepper(structure, p, spread_over(start._replace(variance=state), n_shocks))
        list(run(fit, stepper, (n_shocks, n), 1, elapsed, seed=seed))
        after = [
            np.broadcast_to(x, (n_shocks, *y.shape))
            for x, y in zip(stepper.states.variance, state, strict=True)
        ]
        return np.column_stack([after[k][(slice(None), *index)] for k, index in places])

    base, size = following(), 1e-4 * np.abs(start.variance[0]).max() + 1e-6
    slopes = np.stack([(following(k, index, size) - base) / size for k, index in places], axis=-1)
    return np.array([moving[k][index] for k, index in places]), base, slopes, places


def expected_step(fit, draw, elapsed, n_shocks, seed):
    """The slopes of the mean next state in the present one, and the series that owns each entry.

    An entry off the diagonal of a covariance matrix has the owner -1.
    """
    _, _, slopes, places = one_step(fit, draw, elapsed, n_shocks, seed)
    owners = [index[0] if len(set(index)) == 1 else -1 for _, index in places]
    return slopes.mean(axis=0), np.array(owners)


def steady_covariance(fit, draw, n_shocks, seed):
    """The covariance of the levels that one simulated step of a linear system leaves unchanged."""
    state, following, slopes, _ = one_step(fit, draw, 1.0, n_shocks, seed)
    size, n = len(state), state_of(fit).structure.n
    to_mean = np.linalg.solve(np.eye(size) - slopes.mean(axis=0), following.mean(axis=0) - state)
    square = np.einsum("sij,sab->iajb", slopes, slopes).reshape(size**2, -1) / n_shocks
    fresh = np.cov((following + slopes @ to_mean).T).ravel()
    return np.linalg.solve(np.eye(size**2) - square, fresh).reshape(size, size)[:n, :n]
