"""Log-likelihoods as plain loops, written from the equations. They share no code with the package.

Each function takes the part, a mapping of parameter arrays, and paths as dates by series.
"""

import numpy as np
from scipy import special, stats


def zero(part, p, r):
    return r


def constant(part, p, r):
    return r - p["mu"]


def gjr(part, p, e, start):
    gamma = p.get("gamma", 0.0)
    news = (p["alpha"] + gamma * (e < 0)) * e**2
    s2 = (e**2).mean(axis=0)
    h = np.empty_like(e)
    h[0] = first(start, s2, p["omega"] + news.mean(axis=0) + p["beta"] * s2)
    for t in range(1, len(e)):
        h[t] = p["omega"] + news[t - 1] + p["beta"] * h[t - 1]
    return h


def first(start, s2, from_sample):
    return {"sample": from_sample, "variance": s2}.get(start, start)


def ccc(part, p, z):
    return [p["corr"]] * len(z)


def dcc(part, p, z):
    q, a, b = [p["corr"]], p["dcc_a"], p["dcc_b"]
    for t in range(1, len(z)):
        q.append((1 - a - b) * p["corr"] + a * np.outer(z[t - 1], z[t - 1]) + b * q[-1])
    return [unit(each) for each in q]


def unit(q):
    return q / np.sqrt(np.outer(np.diag(q), np.diag(q)))


def normal(p, w):
    return stats.norm.logpdf(w).sum()


def student(p, w):
    nu = float(p["nu"])
    return stats.multivariate_t(shape=np.eye(len(w)) * (nu - 2) / nu, df=nu).logpdf(w)


def skew_t(p, w):
    nu, xi = p["nu"], p["xi"]
    m = np.exp(special.gammaln((nu - 1) / 2) - special.gammaln(nu / 2))
    m = m * np.sqrt((nu - 2) / np.pi) * (xi - 1 / xi)
    s = np.sqrt(xi**2 + xi**-2 - 1 - m**2)
    y = s * w + m
    return np.log(2 * s / (xi + 1 / xi)).sum() + student(p, np.where(y < 0, y * xi, y / xi))


LOOPS = {
    "Zero": zero,
    "Constant": constant,
    "GARCH": gjr,
    "GJR": gjr,
    "CCC": ccc,
    "DCC": dcc,
    "Normal": normal,
    "StudentT": student,
    "SkewT": skew_t,
}


def filter_returns(model, params, returns):
    """Give each date's log density, variances and uncorrelated errors."""

    def loop(part):
        return LOOPS[type(part).__name__]

    p, r = {name: np.asarray(value) for name, value in params.items()}, np.asarray(returns)
    e = loop(model.mean)(model.mean, p, r)
    h = loop(model.variance)(model.variance, p, e, model.start)
    z = e / np.sqrt(h)
    if r.shape[1] == 1:
        matrices = [np.eye(1)] * len(r)
    else:
        p.setdefault("corr", np.corrcoef(z.T))
        matrices = loop(model.correlation)(model.correlation, p, z)
    factors = np.linalg.cholesky(matrices)
    w = np.linalg.solve(factors, z[..., None])[..., 0]
    density = np.array([loop(model.errors)(p, each) for each in w])
    return density - np.log(np.linalg.det(factors)) - np.log(h).sum(axis=1) / 2, h, w
