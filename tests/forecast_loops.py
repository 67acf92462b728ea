"""HExp and the factor correlation as plain loops, written from their equations."""

import numpy as np


def hexp(p, e, start, means, news=None, cap=9):
    """Give one series' variances. `means` are the expected news and fall, relative to h."""
    weights = np.array([p["fast"], p["slow"], p["downside"]])
    decays = np.array([p["fast_decay"], p["slow_decay"], p["downside_decay"]])
    level = np.mean(e**2) if isinstance(start, str) else start
    averages = level * np.array([means[0], means[0], means[1]])
    h = [p["omega"] + weights @ averages if start == "sample" else level]
    for t, shock in enumerate(e[:-1]):
        x = min(shock**2 if news is None or np.isnan(news[t]) else news[t], cap * h[t])
        d = min(max(0.75 * np.sqrt(h[t]) - shock, 0) ** 2, 9 * h[t])
        averages = decays * averages + (1 - decays) * np.array([x, x, d])
        h.append(p["omega"] + weights @ averages)
    return np.array(h)


def capped_news(cap):
    return lambda z: min(z * z, cap)


def capped_fall(z):
    return min(max(0.75 - z, 0) ** 2, 9)


def factor_correlation(p, z, h):
    """Give each date's correlation matrix. The arrays are dates by series, with NaN in the gaps."""
    corr = p["corr"]
    n = len(corr)
    w = np.linalg.matrix_power(corr, 8) @ np.ones(n)
    loadings = corr @ w / np.sqrt(w @ corr @ w)
    explained = loadings @ loadings
    share = 1 - min(0.1 * (n - explained) / (n - 1) / explained, 0.5)
    rest = corr - share * np.outer(loadings, loadings)
    first = np.array([np.log(own[~np.isnan(y)][0]) / 2 for own, y in zip(h.T, z.T, strict=True)])
    usual = first
    variance, moves, dispersion, own = 0.0, np.zeros(n), 0.0, np.zeros(n)
    found = []
    for row, variances in zip(z, h, strict=True):
        seen = ~np.isnan(row)
        g = np.log(variances) / 2 - usual
        usual = 0.999 * usual + 0.001 * np.where(seen, np.log(variances) / 2, first)
        g = np.where(seen, np.clip(g - g[seen].mean(), -1, 1), 0)
        common = 1 + p["dispersion_weight"] * dispersion
        s = np.sqrt(common * (1 + p["residual_weight"] * own))
        now = loadings + p["loading_weight"] * moves
        q = share * (1 + p["factor_weight"] * variance) * np.outer(now, now)
        q += rest * np.outer(s, s) + p["volatility_weight"] * np.outer(g, g)
        found.append(q / np.sqrt(np.outer(np.diag(q), np.diag(q))))

        y = np.clip(row[seen], -4, 4)
        among = corr[np.ix_(seen, seen)]
        weights = w[seen] / np.sqrt(w[seen] @ among @ w[seen])
        f, slopes = weights @ y, among @ weights
        u = y - slopes * f
        squares = np.minimum((u**2 + 1e-3) / (1 - slopes**2 + 1e-3), 16)
        products, surprises = np.zeros((2, n))
        products[seen], surprises[seen] = u * f, squares / common - 1
        slow, quick = p["factor_decay"], p["dispersion_decay"]
        variance = slow * variance + (1 - slow) * (f**2 * (1 - 0.75 * np.sign(f)) - 1)
        moves = 0.994 * moves + 0.006 * products
        dispersion = quick * dispersion + (1 - quick) * (squares.mean() - 1)
        own = slow * own + (1 - slow) * surprises
    return np.array(found)
