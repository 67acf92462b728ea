"""Log-likelihoods as plain loops, written from the equations. They share no code with the package.

Each function takes the part, a mapping of parameter arrays, paths as dates by series, and the
regressors by name.
"""

import itertools
from itertools import pairwise

import numpy as np
from scipy import integrate, linalg, special, stats

from tests import family_loops, forecast_loops


def lagged(value, order, shape):
    """A coefficient as a list over its lags."""
    return [] if not order else [*np.moveaxis(np.reshape(value, (*shape, -1)), -1, 0)[:order]]


def past(path, t, lag, before):
    return path[t - lag] if t >= lag else before


def effect(part, p, name, x, shape):
    names = getattr(part, "regressors", ())
    if not names:
        return np.zeros(shape)
    return np.column_stack([x[each] for each in names]) @ p[name].reshape(shape[1], -1).T


# Means give the residuals.


def constant(part, p, r, x):
    return r - p.get("mu", 0.0) - effect(part, p, "mu_x", x, r.shape)


def arma(part, p, r, x):
    y, n = constant(part, p, r, x), r.shape[1]
    ar, ma, e = lagged(p.get("ar"), part.p, (n,)), lagged(p.get("ma"), part.q, (n,)), 0 * y
    for t in range(len(y)):
        e[t] = y[t] - sum(c * past(y, t, k + 1, 0) for k, c in enumerate(ar))
        e[t] -= sum(c * past(e, t, k + 1, 0) for k, c in enumerate(ma))
    return e


def var(part, p, r, x):
    y, n = constant(part, p, r, x), r.shape[1]
    ar = list(enumerate(lagged(p["ar"], part.p, (n, n)), 1))
    return y - [sum(c @ past(y, t, k, np.zeros(n)) for k, c in ar) for t in range(len(y))]


# Variances also take the start rule.


def power_recursion(part, p, e, start, x, power, news):
    n, s2 = e.shape[1], (e**2).mean(axis=0)
    alpha, beta = lagged(p["alpha"], part.p, (n,)), lagged(p.get("beta"), part.q, (n,))
    gamma = lagged(p.get("gamma", 0 * p["alpha"]), part.p, (n,))
    terms = [news(a, g, e) for a, g in zip(alpha, gamma, strict=True)]
    first = {"sample": s2, "variance": s2}.get(start, start) * np.ones(n)
    level, before = first ** (power / 2), [each.mean(axis=0) for each in terms]
    if start != "sample":
        shocks = np.sqrt(first) * [[1], [-1]]
        before = [news(a, g, shocks).mean(axis=0) for a, g in zip(alpha, gamma, strict=True)]
    y = effect(part, p, "omega_x", x, e.shape)
    if part.effect == "multiplicative":
        y = p["omega"] * np.expm1(y)
    for t in range(len(e)):
        total = p["omega"] + sum(past(u, t, k + 1, before[k]) for k, u in enumerate(terms))
        total = total + sum(b * past(y, t, k + 1, level) for k, b in enumerate(beta))
        y[t] += total if t or start == "sample" else level
    return y ** (2 / power)


def gjr(part, p, e, start, x):
    return power_recursion(part, p, e, start, x, 2, lambda a, g, e: (a + g * (e < 0)) * e**2)


def tgarch(part, p, e, start, x):
    return power_recursion(part, p, e, start, x, 1, lambda a, g, e: a * abs(e) + g * e)


def aparch(part, p, e, start, x):
    power = p["power"]
    return power_recursion(
        part, p, e, start, x, power, lambda a, g, e: a * (abs(e) - g * e) ** power
    )


def expectation(p, i, function, kinks=(0,)):
    """E function(z) for series i, by quadrature."""
    own = p | {name: p[name].ravel()[[i]] for name in p.keys() & {"xi", "skew"}}

    def integrand(z):
        return function(z) * np.exp(p["errors"](own, np.array([z])))

    return sum(
        integrate.quad(integrand, *each, epsabs=1e-12, epsrel=1e-12)[0]
        for each in pairwise((-np.inf, *kinks, np.inf))
    )


def egarch(part, p, e, start, x):
    n, s2 = e.shape[1], (e**2).mean(axis=0)
    mean_abs = np.array([expectation(p, i, abs) for i in range(n)])
    alpha, gamma = (lagged(p[name], part.p, (n,)) for name in ("alpha", "gamma"))
    level = np.log({"sample": s2, "variance": s2}.get(start, start))
    y, z = effect(part, p, "omega_x", x, e.shape), 0 * e
    for t in range(len(e)):
        total = p["omega"] + sum(
            b * past(y, t, k + 1, level) for k, b in enumerate(lagged(p["beta"], part.q, (n,)))
        )
        for k in range(part.p):
            total = (
                total
                + gamma[k] * (shock := past(z, t, k + 1, 0))
                + alpha[k] * (abs(shock) - mean_abs)
            )
        y[t] += total if t or start == "sample" else level
        z[t] = e[t] / np.exp(y[t] / 2)
    return np.exp(y)


def quadratic(update, e, start):
    falls, n = np.minimum(e, 0), e.shape[1]
    moments = e.T @ e / len(e)
    h = [
        {"sample": update(moments, falls.T @ falls / len(e), moments), "variance": moments}.get(
            start
        )
    ]
    h[0] = start * np.eye(n) if h[0] is None else h[0]
    for t in range(len(e) - 1):
        h.append(update(np.outer(e[t], e[t]), np.outer(falls[t], falls[t]), h[-1]))
    return np.array(h)


def bekk(part, p, e, start, x):
    c, n = p["bekk_c"], e.shape[1]

    def summed(letter, moments):
        own = p.get(f"bekk_{letter}", 0 * c) * (1 if part.structure == "full" else np.eye(n))
        return sum(a.T @ moments @ a for a in own.reshape(-1, n, n))

    return quadratic(
        lambda x, y, h: c @ c.T + summed("a", x) + summed("g", y) + summed("b", h), e, start
    )


def dvec(part, p, e, start, x):
    c, a, g, b, cross = (p.get(f"dvec_{k}", 0) for k in "cagbx")
    levels = np.ones_like(e) if part.level is None else np.c_[x[part.level]] ** p["dvec_power"]
    e = e / levels
    h = quadratic(lambda x, y, h: c + a * x + g * y + b * h, e, start)
    opposite = [cross * np.outer(np.minimum(row, 0), np.maximum(row, 0)) for row in e]
    extra = np.mean(opposite, axis=0) * (start == "sample")
    for t in range(len(e)):
        h[t] += extra + extra.T
        extra = opposite[t] + b * extra
    return h * levels[:, :, None] * levels[:, None, :]


def vech(matrix):
    return matrix[np.tril_indices(len(matrix))]


def unvech(values, n):
    lower = np.zeros((n, n))
    lower[np.tril_indices(n)] = values
    return lower + np.tril(lower, -1).T


def vec(part, p, e, start, x):
    c, a, b = (p[f"vec_{k}"] for k in "cab")
    return quadratic(lambda x, _, h: c @ c.T + unvech(a @ vech(x) + b @ vech(h), len(c)), e, start)


def factor_garch(part, p, e, start, x):
    root, weights, exposure = (p[f"factor_{k}"] for k in ("root", "weights", "exposure"))
    loadings = exposure @ np.linalg.inv(weights.T @ exposure)
    factors = list(zip(loadings.T, weights.T, p["factor_alpha"], p["factor_beta"], strict=True))

    def update(x, _, h):
        moved = (np.outer(c, c) * (a * d @ x @ d + b * d @ h @ d) for c, d, a, b in factors)
        return root @ root.T + sum(moved)

    return quadratic(update, e, start)


def matrix_egarch(part, p, e, start, x):
    n = e.shape[1]
    mean_abs = [expectation(p, i, abs) for i in range(n)]
    first = (e**2).mean(axis=0) if start == "variance" else start
    state = 0 * p["log_c"] if start == "sample" else vech(np.eye(n) * np.log(first)) - p["log_c"]
    h = []
    for row in e:
        h.append(linalg.expm(unvech(state + p["log_c"], n)))
        z = row / np.sqrt(np.diag(h[-1]))
        state = p["log_gamma"] @ z + p["log_alpha"] @ (abs(z) - mean_abs) + p["log_beta"] @ state
    return np.array(h)


def orthogonal(part, p, e, start, x):
    z, n = p["loadings"], e.shape[1]
    for angle, (i, j) in zip(
        p.get("rotation", ()), itertools.combinations(range(n), 2), strict=False
    ):
        turn = np.eye(n)
        turn[[i, i, j, j], [i, j, i, j]] = (
            np.cos(angle),
            -np.sin(angle),
            np.sin(angle),
            np.cos(angle),
        )
        z = z @ turn
    k, inverse, h = len(p["omega"]), np.linalg.inv(z), np.ones_like(e)
    start = start if isinstance(start, str) else tuple(start * (inverse**2).sum(axis=1)[:k])
    h[:, :k] = LOOPS[type(part.variance).__name__](
        part.variance, p, (e @ inverse.T)[:, :k], start, x
    )
    return np.array([z @ np.diag(each) @ z.T for each in h])


def transitions(locations, p, n_dates, n):
    """G for each series and transition."""
    u, result = np.arange(1, n_dates + 1) / n_dates, []
    speed = p["tv_speed"].reshape(n, -1)
    places = p["tv_location"].reshape(*speed.shape, -1)
    for i, counts in enumerate(
        locations.values() if isinstance(locations, dict) else [locations] * n
    ):
        products = [
            np.prod([u - c for c in places[i, j, :k]], axis=0)
            for j, k in enumerate(np.atleast_1d(counts))
        ]
        result.append([special.expit(speed[i, j] * each) for j, each in enumerate(products)])
    return result


def tv_gjr(part, p, e, start, x):
    g, delta = np.ones_like(e), p["tv_delta"].reshape(e.shape[1], -1)
    for i, own in enumerate(transitions(part.locations, p, *e.shape)):
        g[:, i] += sum(d * each for d, each in zip(delta[i], own, strict=False))
    return g * gjr(part, p, e / np.sqrt(g), start, x)


def degrees(part, n):
    return {"MEM": np.ones(n), "HEAVY": 2.0 * (np.arange(n) > 0)}.get(
        type(part).__name__, np.zeros(n)
    )


def vector_garch(part, p, e, start, x):
    n, degree = e.shape[1], degrees(part, e.shape[1])
    power, logs = (
        p.get("power", part.power) * np.ones(n),
        np.isin(np.arange(n), part.logs) | (part.logs is True),
    )
    e = e + getattr(part, "shift", 0)
    sizes = np.where(degree == 2, np.sqrt(abs(e)), abs(e))
    falls = np.where(degree == 0, e, x["x"].to_numpy()[:, None] if x else e[:, :1]) < 0
    s2 = np.where(degree == 1, e.mean(axis=0) ** 2, (sizes**2).mean(axis=0))
    alpha, gamma = (
        lagged(p.get(name, 0 * p["alpha"]), part.p, (n, n)) for name in ("alpha", "gamma")
    )

    def level(h):
        return np.where(logs, np.log(h) / 2, h ** (power / 2))

    def news(size, fall, h, lag):
        unit = np.where(logs | part.exponential, h ** (power / 2), 1)
        total = alpha[lag] @ (size / unit) + gamma[lag] @ (fall / unit)
        if part.log_news:
            logged = power / 2 * np.log((size / unit) ** (2 / power) + 1e-4)
            mean = power / 2 * -1.2454
            early = size is means[0]
            return alpha[lag] @ (mean if early else logged) + gamma[lag] @ (
                mean / 2 if early else logged * (fall > 0)
            )
        return p["theta"] @ np.exp(total) if part.exponential else total

    raised, h = (sizes - p.get("ding_gamma", 0) * e) ** power, np.empty_like(e)
    first = {"sample": s2, "variance": s2}.get(start, start) * np.ones(n)
    means = raised.mean(axis=0), (raised * falls).mean(axis=0)
    if start != "sample":
        h[0], means = first, (first ** (power / 2), first ** (power / 2) / 2)
    for t in range(start != "sample", len(e)):
        y = p["omega"] + p["beta"] @ level(past(h, t, 1, first))
        for k in range(1, part.p + 1):
            y += news(
                *(
                    (raised[t - k], (raised * falls)[t - k], h[t - k])
                    if t >= k
                    else (*means, first)
                ),
                k - 1,
            )
        h[t] = np.where(logs, np.exp(2 * y), abs(y) ** (2 / power))
    return h


def tv_ecc(part, p, e, start, x):
    g = np.column_stack(
        [each[0] if each else np.zeros(len(e)) for each in transitions(part.locations, p, *e.shape)]
    )
    n, s2 = e.shape[1], (e**2).mean(axis=0)
    first = {"sample": s2, "variance": s2}.get(start, start) * np.ones(n)
    total, last = np.empty_like(e), np.empty_like(e)

    def side(prefix, t):
        alpha = lagged(p[f"{prefix}alpha"], part.p, (n, n))
        beta = lagged(p[f"{prefix}beta"], part.q, (n, n))
        news = sum(a @ past(e**2, t, k + 1, first) for k, a in enumerate(alpha))
        echoes = sum(b @ past(last, t, k + 1, first) for k, b in enumerate(beta))
        return p[f"{prefix}omega"] + news + echoes

    for t in range(len(e)):
        h = side("", t)
        total[t] = h + g[t] * side("tv_", t)
        if not t and start != "sample":
            h = total[0] = first
        last[t] = total[t] if part.feedback == "total" else h
    return total


def damgarch_regions(part, corr, e, h):
    """Each region's indicators and offsets."""
    n, z = len(e), e / np.sqrt(h)
    q = stats.norm.ppf(part.thresholds)[:, None] * np.ones(n) if part.cuts is None else part.cuts
    d = np.sqrt(h) * (q @ linalg.sqrtm(corr))
    if part.regions == "marginal":
        low = [(e < x, x) for x, level in zip(d, part.thresholds, strict=True) if level <= 0.5]
        return low + [
            (e >= x, x) for x, level in zip(d, part.thresholds, strict=True) if level >= 0.5
        ]
    if isinstance(part.regions, dict):
        own = [
            any(all(a <= x < b for x, (a, b) in zip(z, box, strict=True)) for box in boxes)
            for boxes in part.regions.values()
        ]
        return [(each * np.ones(n), 0.0) for each in (*own, not any(own))]
    inside = z @ np.linalg.solve(corr, z) < stats.chi2.ppf(part.thresholds[-1], n)
    low, high = (e < d[0]).all(), (e > d[-1]).all()
    marks = {
        "bins": [(a <= e) & (e < b) for a, b in itertools.pairwise([-np.inf, *d, np.inf])],
        "orthants": [((e >= 0) == each).all() for each in itertools.product([0, 1], repeat=n)],
        "all-negative": [(e < 0).all(), not (e < 0).all()],
        "extremes": [low, not (low or high), high],
        "elliptical": [inside, not inside],
    }[part.regions]
    return [(each * np.ones(n), 0.0) for each in marks]


def damgarch(part, p, e, start, x):
    n, s2 = e.shape[1], (e**2).mean(axis=0)
    corr = p.get("corr", (p.get("corr_1", 1) + p.get("corr_2", 1)) / 2 * np.ones((n, n)))
    size = len(damgarch_regions(part, corr, e[0], s2)) * 2 ** (part.dates - 1)
    alpha = lagged(p["alpha"], part.p, (size, n, n))
    beta = lagged(p.get("beta"), part.q, (n, n))
    psi = lagged(p["psi"], part.p, (part.g_lags, 1 if part.common_psi else size, n, n))

    def news(shock, h, t, lag):
        """The news of date t, whose earlier signs and G are unknown if t is 0."""
        earlier = (g[t - k] if t >= k else 0 * g[0] for k in range(part.g_lags))
        slopes = alpha[lag] + sum(own @ state for own, state in zip(psi[lag], earlier, strict=True))
        falls = [past(e < 0, t, k, 0.5) for k in range(1, part.dates)]
        regions = [
            (marks * np.prod([abs(x - 1.0 * up) for x, up in zip(falls, ups, strict=True)], 0), d)
            for ups in itertools.product([0, 1], repeat=part.dates - 1)
            for marks, d in damgarch_regions(part, corr, shock, h)
        ]
        pairs = list(zip(slopes, regions, strict=True))
        total = sum(c @ np.diag(marks) @ (shock - d) ** 2 for c, (marks, d) in pairs)
        return total, sum(c @ np.diag(marks) for c, (marks, _) in pairs)

    g, h, level = [np.zeros((n, n))], np.empty_like(e), s2
    before = [np.mean([news(each, s2, 0, k)[0] for each in e], axis=0) for k in range(part.p)]
    if start != "sample":
        level = h[0] = {"variance": s2}.get(start, start) * np.ones(n)
        for k in range(1, part.p):  # The news' expectation; the tests need it for one series only.
            before[k] = expectation(
                p, 0, lambda z, k=k: news(z * np.sqrt(level), level, 0, k)[0].item()
            )
    for t in range(start != "sample", len(e)):
        terms = [
            news(e[t - 1 - k], h[t - 1 - k], t - 1 - k, k) if t > k else (before[k],)
            for k in range(part.p)
        ]
        h[t] = p["omega"] + sum(each[0] for each in terms)
        h[t] += sum(b @ past(h, t, k + 1, level) for k, b in enumerate(beta))
        g += terms[0][1:]
    return h


# Correlations take z.


def unit(q):
    return q / np.sqrt(np.outer(np.diag(q), np.diag(q)))


def ccc(part, p, z, x):
    return [p["corr"]] * len(z)


def target(part, p, z):
    """The sample correlation; for corrected DCC, that of Aielli's (2013) rescaled z."""
    q = np.ones_like(z)
    for t in range(1, len(z)) if getattr(part, "corrected", False) else ():
        a, b = p["dcc_a"], p["dcc_b"]
        q[t] = 1 - a - b + a * z[t - 1] ** 2 * q[t - 1] + b * q[t - 1]
    return np.corrcoef((z * np.sqrt(q)).T)


def dcc(part, p, z, x):
    q, a, b = [p["corr"]], p["dcc_a"], p["dcc_b"]
    for t in range(1, len(z)):
        shock = z[t - 1] * (np.sqrt(np.diag(q[-1])) if getattr(part, "corrected", False) else 1)
        q.append((1 - a - b) * p["corr"] + a * np.outer(shock, shock) + b * q[-1])
    return [unit(each) for each in q]


def adcc(part, p, z, x):
    n, falls = z.shape[1], np.minimum(z, 0)
    blocks = getattr(part, "blocks", None) or [[i] for i in range(n)]
    owner = [next(k for k, block in enumerate(blocks) if i in block) for i in range(n)]
    a, b, g = (
        np.diag(
            np.sqrt(p.get(f"dcc_{k}", 0) * np.ones(n if p["dcc_a"].ndim == 0 else len(blocks)))[
                owner
            ]
        )
        for k in "abg"
    )
    corr, nbar = p["corr"], p.get("dcc_nbar", falls.T @ falls / len(z))
    intercept, q = corr - a @ corr @ a - b @ corr @ b - g @ nbar @ g, [corr]
    for t in range(len(z) - 1):
        q.append(
            intercept
            + a @ np.outer(z[t], z[t]) @ a
            + b @ q[-1] @ b
            + g @ np.outer(falls[t], falls[t]) @ g
        )
    return [unit(each) for each in q]


def full_dcc(part, p, z, x):
    falls, corr = np.minimum(z, 0), p["corr"]
    a, b, g = (p.get(f"dcc_{k}", 0 * corr) for k in "abg")
    nbar, q = p.get("dcc_nbar", falls.T @ falls / len(z)), [corr]
    for shock, fall in zip(z[:-1], falls, strict=False):
        news = a.T @ (np.outer(shock, shock) - corr) @ a + g.T @ (np.outer(fall, fall) - nbar) @ g
        q.append(corr + news + b.T @ (q[-1] - corr) @ b)
    return [unit(each) for each in q]


def kernel_correlation(part, p, z, x):
    if part.by == "time":
        s = 2 * np.arange(1, len(z) + 1) / len(z) - 1
    else:
        u = np.r_[0, z[:-1].mean(axis=1)] if part.by == "market" else stats.zscore(x[part.by])
        s = np.asarray(u / np.sqrt(4 + u**2))
    near = np.exp(-((s[:, None] - np.linspace(-1.25, 1.25, 11)) ** 2) / p["corr_bandwidth"] ** 2)
    kernel = unit(near @ near.T)
    return [
        unit(p["corr_weight"] * p["corr"] + z[:t].T * kernel[t, :t] @ z[:t]) for t in range(len(z))
    ]


def tse_tsui(part, p, z, x):
    r, a, b = [p["corr"]] * part.window, p["dcc_a"], p["dcc_b"]
    for t in range(part.window, len(z)):
        last = z[t - part.window : t]
        r.append((1 - a - b) * p["corr"] + a * unit(last.T @ last) + b * r[-1])
    return r


def stcc(part, p, z, x):
    x = {**x, "time": np.arange(1, len(z) + 1) / len(z)}
    drivers = np.column_stack([x[name] for name in np.atleast_1d(part.transition)])
    g = special.expit(p["corr_speed"] * (drivers - p["corr_location"])).T[..., None, None]
    first = (1 - g[0]) * p["corr_1"] + g[0] * p["corr_2"]
    if len(g) == 1:
        return first
    return (1 - g[1]) * first + g[1] * ((1 - g[0]) * p["corr_3"] + g[0] * p["corr_4"])


# Errors give the log density of one date.


def normal(p, w):
    return stats.norm.logpdf(w).sum()


def student(p, w):
    nu = float(p["nu"])
    return stats.multivariate_t.logpdf(w, shape=np.eye(len(w)) * (nu - 2) / nu, df=nu)


def ged(p, w):
    shape = float(p["shape"])
    return stats.gennorm.logpdf(w, shape, scale=1 / stats.gennorm.std(shape)).sum()


def skewed(symmetric, mean_abs, p, w):
    xi = p["xi"]
    m = mean_abs * (xi - 1 / xi)
    s = np.sqrt(xi**2 + xi**-2 - 1 - m**2)
    y = s * w + m
    return np.log(2 * s / (xi + 1 / xi)).sum() + symmetric(p, np.where(y < 0, y * xi, y / xi))


def skew_t(p, w):
    nu = p["nu"]
    mean_abs = special.gamma((nu - 1) / 2) / special.gamma(nu / 2) * np.sqrt((nu - 2) / np.pi)
    return skewed(student, mean_abs, p, w)


def skew_ged(p, w):
    one, two, three = special.gamma(np.array([1, 2, 3]) / p["shape"])
    return skewed(ged, two / np.sqrt(one * three), p, w)


def johnson_su(p, w):
    return family_loops.johnson(p).logpdf(w).sum()


def of_series(p, i, n):
    """Series i's values as plain numbers, or as arrays by regime."""
    arrays = {name: x for name, x in p.items() if np.shape(x)[:1] == (n,)}
    return p | {name: np.squeeze(x[i]) for name, x in arrays.items()}


def one_by_one(part, p, e, start, x):
    """Run a loop of `family_loops` on each series."""
    loop, n = family_loops.VARIANCES[type(part).__name__], e.shape[1]
    kappa = [expectation(p, i, lambda z: min(z, 0) ** 2) if "gamma" in p else 0 for i in range(n)]
    p = p | {"kappa": np.array(kappa)}
    return np.column_stack([loop(part, of_series(p, i, n), e[:, i], start, x) for i in range(n)])


def hexp(part, p, e, start, x):
    found = []
    for i, own in enumerate(e.T):
        news = forecast_loops.capped_news(9), forecast_loops.capped_fall
        means = [expectation(p, i, function, np.arange(-3, 3.1, 0.25)) for function in news]
        found.append(forecast_loops.hexp(of_series(p, i, e.shape[1]), own, start, means))
    return np.transpose(found)


def with_premium(model, p, r, x):
    """Give the residuals and variances of a mean that reads the variance.

    Each pass over the dates makes one more of them right, so the passes end at the solution.
    """
    kind = model.mean.premium
    term = {"volatility": np.sqrt, "variance": np.array, "log": np.log}[kind]

    def residuals(h):
        return LOOPS[type(model.mean).__name__](model.mean, p, r - p["premium"] * term(h), x)

    def variances(e, start):
        return LOOPS[type(model.variance).__name__](model.variance, p, e, start, x)

    h = variances(residuals(r.var(axis=0) * (kind == "log")), model.start)
    first = float(h[0, 0])  # With one lag, the first variance is the whole start.
    while not np.allclose(h, h := variances(residuals(h), first), rtol=1e-13, atol=0):
        pass
    return residuals(h), h


LOOPS = {
    "Zero": constant,
    "Constant": constant,
    "ARMA": arma,
    "VAR": var,
    "TGARCH": tgarch,
    "APARCH": aparch,
    "EGARCH": egarch,
    "HExp": hexp,
    "FactorCorrelation": lambda part, p, z, x: forecast_loops.factor_correlation(p, z, x["h"]),
    "BEKK": bekk,
    "DVEC": dvec,
    "VEC": vec,
    "FactorGARCH": factor_garch,
    "MatrixEGARCH": matrix_egarch,
    "AGDCC": full_dcc,
    "QFDCC": full_dcc,
    "KernelCorrelation": kernel_correlation,
    "OGARCH": orthogonal,
    "GOGARCH": orthogonal,
    "ADCC": adcc,
    "GDCC": adcc,
    "TseTsui": tse_tsui,
    "VectorGARCH": vector_garch,
    "MEM": vector_garch,
    "HEAVY": vector_garch,
    "TVECC": tv_ecc,
    "GARCH": gjr,
    "GJR": gjr,
    "TVGJR": tv_gjr,
    "DAMGARCH": damgarch,
    "CCC": ccc,
    "DCC": dcc,
    "STCC": stcc,
    "Normal": normal,
    "StudentT": student,
    "SkewT": skew_t,
    "GED": ged,
    "SkewGED": skew_ged,
    "JohnsonSU": johnson_su,
    **dict.fromkeys(family_loops.VARIANCES, one_by_one),
}


def regimes(model, p, e):
    def log_pdf(z):
        return LOOPS[type(model.errors).__name__](p, np.array([z]))

    return family_loops.hamilton(of_series(p, 0, 1), e[:, 0], model.start, log_pdf)


def filter_returns(model, params, returns, regressors=None):
    """Give each date's log density, variances and uncorrelated errors."""

    def loop(part):
        return LOOPS[type(part).__name__]

    p, r = {name: np.asarray(value) for name, value in params.items()}, np.asarray(returns)
    x = {} if regressors is None else dict(regressors.items())
    p["errors"] = loop(model.errors)
    if getattr(model.mean, "premium", None):
        e, h = with_premium(model, p, r, x)
    elif "transition" in p:
        e = loop(model.mean)(model.mean, p, r, x)
        density, variances, chances, _ = regimes(model, p, e)
        h = (variances * chances).sum(axis=1, keepdims=True)
        return density, h, e / np.sqrt(h)
    else:
        e = loop(model.mean)(model.mean, p, r, x)
        h = loop(model.variance)(model.variance, p, e, model.start, x)
    matrices = [np.eye(1)] * len(r)
    if h.ndim == 3:
        matrices, h = [unit(each) for each in h], np.diagonal(h, axis1=1, axis2=2)
    e = e + getattr(model.variance, "shift", 0)
    z, slopes = e / np.sqrt(h), np.sqrt(h)
    for i in np.flatnonzero(degree := degrees(model.variance, r.shape[1])):
        sigma, mean = p["sigma"][i], h[:, i] ** (degree[i] / 2)
        z[:, i], slopes[:, i] = (np.log(e[:, i] / mean) + sigma**2 / 2) / sigma, sigma * e[:, i]
    if model.correlation is not None:
        corr = target(model.correlation, p, z)
        matrices = loop(model.correlation)(model.correlation, {"corr": corr} | p, z, x | {"h": h})
    factors = np.linalg.cholesky(matrices)
    w = np.linalg.solve(factors, z[..., None])[..., 0]
    density = np.array([loop(model.errors)(p, each) for each in w])
    if "zeta" in p:
        density += family_loops.measurement(p, x[model.variance.measure_name], z[:, 0], h[:, 0])
    return density - np.log(np.linalg.det(factors)) - np.log(slopes).sum(axis=1), h, w
