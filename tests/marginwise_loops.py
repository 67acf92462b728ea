"""The log-likelihood with gaps, copulas and parts by series, as plain loops over SciPy.

Each series goes through the one-series loops of `loops`. Nothing is shared with the package.
"""

import numpy as np
from scipy import integrate, stats

import bayes_mgarch as bm
from tests import family_loops, forecast_loops, loops

MARGIN = ("mu", "ar", "ma", "omega", "alpha", "beta", "gamma", "power", "xi", "tv_", "skew")
MARGIN += (
    "premium",
    "transition",
    "phi",
    "rho",
    "lambda",
    "zeta",
    "tau",
    "sigma_u",
    "fast",
    "slow",
    "downside",
)


def part_of(part, name):
    return part.parts.get(name, part.default) if isinstance(part, bm.BySeries) else part


def own_values(p, i, copula):
    """Series i's coefficients, without those that its parts lack."""
    own = {}
    for name, value in p.items():
        if name in ("nu", "shape"):
            value = value[i] if copula else value
        elif name.startswith(MARGIN) or name == "d":
            value = value[[i]]
            if value.ndim == 2 and np.isnan(value).any():
                value = value[:, ~np.isnan(value[0])]
        else:
            continue
        if value.size and not np.isnan(value).all():
            own[name] = value
    return own


def symmetric(law, p):
    """The law's symmetric form, with variance 1."""
    if isinstance(law, bm.StudentT):
        return stats.t(p["nu"], scale=np.sqrt(1 - 2 / p["nu"]))
    if isinstance(law, bm.GED):
        return stats.gennorm(p["shape"], scale=1 / stats.gennorm.std(p["shape"]))
    return stats.norm()


def tails(law, p, z):
    """P(Z < z) and P(Z > z)."""
    if isinstance(law, bm.JohnsonSU):
        return family_loops.johnson(p).cdf(z), family_loops.johnson(p).sf(z)
    base, xi = symmetric(law, p), float(np.ravel(p.get("xi", 1.0))[0])
    m = 2 * base.expect(lambda t: t, lb=0, epsabs=1e-13, epsrel=1e-13) * (xi - 1 / xi)
    y = np.sqrt(xi**2 + xi**-2 - 1 - m**2) * z + m
    below, above = 2 / (1 + xi**2) * base.cdf(y * xi), 2 * xi**2 / (1 + xi**2) * base.sf(y / xi)
    return np.where(y < 0, below, 1 - above), np.where(y < 0, 1 - below, above)


def scores(below, above, of_scores):
    return np.where(below < above, of_scores.ppf(below), of_scores.isf(above))


def completed(corr, z):
    """The mean and the covariance of z, given its entries that are not NaN."""
    seen = ~np.isnan(z)
    slopes = corr[:, seen] @ np.linalg.inv(corr[np.ix_(seen, seen)])
    return slopes @ z[seen], (corr - slopes @ corr[seen]) * np.outer(~seen, ~seen)


def expected_products(corr, z):
    mean, covariance = completed(corr, z)
    return np.outer(mean, mean) + covariance


def expected_falls(corr, z):
    """E[n n'], with two terms of Mehler's series for two absent series."""
    mean, c = completed(corr, z)
    first, slope, bend = np.minimum(mean, 0), 0 * mean, 0 * mean
    second = first**2
    for i in np.flatnonzero(np.isnan(z)):
        law = stats.norm(mean[i], np.sqrt(c[i, i]))
        first[i], second[i] = (
            integrate.quad(lambda v, k=k, law=law: v**k * law.pdf(v), -np.inf, 0, epsabs=1e-13)[0]
            for k in (1, 2)
        )
        slope[i], bend[i] = law.cdf(0), law.pdf(0)
    products = np.outer(first, first) + np.outer(slope, slope) * c + np.outer(bend, bend) * c**2 / 2
    return products + np.diag(second - np.diag(products))


def pairwise(statistic, y):
    """A statistic of each pair on its common dates, with negative eigenvalues turned over."""
    found = np.empty((y.shape[1],) * 2)
    for i, j in np.ndindex(found.shape):
        both = ~np.isnan(y[:, i] + y[:, j])
        found[i, j] = statistic(y[both, i], y[both, j])
    if not np.isnan(y).any():
        return found
    values, vectors = np.linalg.eigh(found)
    return vectors * np.maximum(abs(values), 1e-4) @ vectors.T


def target(part, p, y):
    q = np.ones_like(y)
    for t in range(1, len(y)) if getattr(part, "corrected", False) else ():
        a, b = p["dcc_a"], p["dcc_b"]
        q[t] = 1 - a - b + (a * np.nan_to_num(y[t - 1] ** 2, nan=1.0) + b) * q[t - 1]
    y = y * np.sqrt(q)
    y = (y - np.nanmean(y, axis=0)) / np.nanstd(y, axis=0)
    return loops.unit(sum(expected_products(p["reference"], row) for row in y))


def full_dcc(p, y):
    corr = p["corr"]
    a, b, g = (p.get(f"dcc_{k}", 0 * corr) for k in "abg")
    nbar, q = p.get("dcc_nbar", pairwise(lambda u, v: np.mean(u * v), np.minimum(y, 0))), [corr]
    for row in y[:-1]:
        news = a.T @ (expected_products(corr, row) - corr) @ a
        news += g.T @ (expected_falls(corr, row) - nbar) @ g
        q.append(corr + news + b.T @ (q[-1] - corr) @ b)
    return np.array([loops.unit(matrix) for matrix in q])


def kernel_correlation(p, y):
    news = np.array([expected_products(p["corr"], row) for row in y])
    u = np.r_[0, [completed(p["corr"], row)[0].mean() for row in y[:-1]]]
    gaps = (u / np.sqrt(4 + u**2))[:, None] - np.linspace(-1.25, 1.25, 11)
    near = np.exp(-(gaps**2) / p["corr_bandwidth"] ** 2)
    past = np.tensordot(np.tril(loops.unit(near @ near.T), -1), news, 1)
    return np.array([loops.unit(p["corr_weight"] * p["corr"] + own) for own in past])


def correlations(part, p, y, x):
    if isinstance(part, bm.AGDCC | bm.QFDCC):
        return full_dcc(p, y)
    if isinstance(part, bm.KernelCorrelation):
        return kernel_correlation(p, y)
    if isinstance(part, bm.STCC):
        return loops.stcc(part, p, y, x)
    corr = p["corr"] if "corr" in p else target(part, p, y)
    if isinstance(part, bm.FactorCorrelation):
        return forecast_loops.factor_correlation(p | {"corr": corr}, y, x["h"])
    a, b, g = (np.sqrt(p.get(f"dcc_{k}", 0.0)) * np.ones(len(corr)) for k in "abg")
    a, b, g = (np.outer(root, root) for root in (a, b, g))
    nbar = p.get("dcc_nbar", pairwise(lambda u, v: np.mean(u * v), np.minimum(y, 0)))
    news = [expected_products(corr, row) for row in y]
    q = [corr]
    for t in range(len(y) - 1):
        latest = news[t]
        if isinstance(part, bm.TseTsui):
            ready = t + 1 >= part.window
            latest = loops.unit(sum(news[t + 1 - part.window : t + 1])) if ready else corr
        if getattr(part, "corrected", False):
            latest = latest * np.sqrt(np.outer(np.diag(q[-1]), np.diag(q[-1])))
        falls = g * (expected_falls(corr, y[t]) - nbar) if g.any() else 0
        q.append((1 - a - b) * corr + a * latest + falls + b * q[-1])
    return np.array([loops.unit(matrix) for matrix in q])


def joint(law, p, y, matrices):
    """Each date's log density of the scores that are present."""
    found = []
    for row, matrix in zip(y, matrices, strict=True):
        seen = ~np.isnan(row)
        factor = np.linalg.cholesky(matrix[np.ix_(seen, seen)])
        own = p | {name: p[name][seen] for name in p.keys() & {"xi", "skew"}}
        density = loops.LOOPS[type(law).__name__](own, np.linalg.solve(factor, row[seen]))
        found.append(density - np.log(np.diag(factor)).sum())
    return np.array(found)


def filter_returns(model, params, returns, regressors=None):
    """Give each date's log density, variances and matrix R_t."""
    p = {name: np.asarray(value) for name, value in params.items()}
    copula = isinstance(model.errors, bm.Copula)
    x = {} if regressors is None else dict(regressors.items())
    mean, law, of_scores = model.mean, model.errors, p
    if isinstance(mean, bm.VAR):
        returns, mean = 0 * returns + loops.var(mean, p, returns.to_numpy(), x), bm.Zero()
        p = {name: value for name, value in p.items() if name not in ("mu", "ar")}
    if copula:
        law = bm.StudentT() if model.errors.kind == "t" else bm.Normal()
        of_scores = {"nu": p.get("copula_nu")}
    h, y = np.full((2, *returns.shape), np.nan)
    density = np.zeros(len(returns))
    for i, name in enumerate(returns):
        dates = returns[name].notna().to_numpy()
        margin = part_of(model.errors.margins, name) if copula else model.errors
        alone = bm.Model(
            part_of(model.variance, name), None, margin, part_of(mean, name), start=model.start
        )
        own = own_values(p, i, copula)
        inputs = None if regressors is None else regressors[dates]
        terms, variance, z = loops.filter_returns(alone, own, returns.loc[dates, [name]], inputs)
        h[dates, i], y[dates, i] = variance[:, 0], z[:, 0]
        if copula:
            base = symmetric(law, of_scores)
            both = tails(margin, own, z[:, 0])
            if "transition" in own:
                e = z * np.sqrt(variance)
                _, variances, chances, _ = loops.regimes(alone, own, e)
                both = (chances * tails(margin, own, e / np.sqrt(variances))).sum(axis=-1)
            y[dates, i] = scores(*both, base)
            density[dates] += terms - base.logpdf(y[dates, i])
        else:
            density[dates] -= np.log(h[dates, i]) / 2
    matrices = correlations(model.correlation, p, y, x | {"h": h})
    return density + joint(law, of_scores, y, matrices), h, matrices
