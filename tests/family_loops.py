"""The variances of long memory, regimes and realized measures as plain loops, for one series.

They are written from the equations, and share no code with the package. `p` holds plain numbers.
Where a peer starts otherwise than the package does, a keyword gives its start.
"""

import numpy as np
from scipy import linalg, stats


def first_variance(start, e, from_sample):
    """`from_sample` gives the first variance from the mean squared residual."""
    s2 = np.mean(e**2)
    return {"sample": from_sample(s2), "variance": s2}.get(start, start)


def igarch(part, p, e, start, x):
    omega, alpha = p.get("omega", 0.0), p["alpha"]
    h = [first_variance(start, e, lambda s2: omega + s2)]
    for shock in e[:-1]:
        h.append(omega + alpha * shock**2 + (1 - alpha) * h[-1])
    return np.array(h)


def component(part, p, e, start, x):
    q = first_variance(start, e, lambda s2: p["omega"] + p["rho"] * s2)
    h = [q]
    for shock in e[:-1]:
        transitory = p["alpha"] * (shock**2 - q) + p["beta"] * (h[-1] - q)
        q = p["omega"] + p["rho"] * q + p["phi"] * (shock**2 - h[-1])
        h.append(q + transitory)
    return np.array(h)


def fractional_weights(d, lags):
    delta = [d]
    for k in range(2, lags + 1):
        delta.append(delta[-1] * (k - 1 - d) / k)
    return np.array(delta)


def figarch(part, p, e, start, x):
    delta = fractional_weights(p["d"], part.lags)
    weights = [p["phi"] - p["beta"] + p["d"]]
    for k in range(1, part.lags):
        weights.append(p["beta"] * weights[-1] + delta[k] - p["phi"] * delta[k - 1])
    floor = p["omega"] / (1 - p["beta"])
    first = first_variance(start, e, lambda s2: floor + sum(weights) * s2)
    squares = np.r_[np.full(part.lags, (first - floor) / sum(weights)), e**2]
    return np.array([floor + squares[t : t + part.lags][::-1] @ weights for t in range(len(e))])


def next_short_run(p, h, g, shock):
    persistence = p["alpha"] + p["kappa"] * p["gamma"] + p["beta"]
    return 1 - persistence + (p["alpha"] + p["gamma"] * (shock < 0)) * shock**2 / g + p["beta"] * h


def midas_long_run(p, lags):
    """`lags` are dates by lags, latest first."""
    u = np.arange(1, lags.shape[1] + 1) / (lags.shape[1] + 1)
    weights = u ** (p["w1"] - 1) * (1 - u) ** (p["w2"] - 1)
    return np.exp(p["m"] + p["theta"] * lags @ weights / weights.sum())


def midas(part, p, e, start, x):
    g = midas_long_run(p, np.column_stack([x[name] for name in part.inputs()]))
    h = [first_variance(start, e, lambda _: g[0]) / g[0]]
    for t in range(len(e) - 1):
        h.append(next_short_run(p, h[-1], g[t], e[t]))
    return h * g


def mf2(part, p, e, start, x, authors_level=None):
    """With `authors_level`, g stays there for a window's dates, whose errors count as 0."""
    first = first_variance(start, e, lambda s2: p["lambda0"] + (p["lambda1"] + p["lambda2"]) * s2)
    errors = [np.mean(e**2) if start == "sample" else first] * part.window
    h, g = [1.0], [authors_level or first]
    for t, shock in enumerate(e[:-1]):
        errors.append(0.0 if authors_level and t < part.window else shock**2 / h[-1])
        h.append(next_short_run(p, h[-1], g[-1], shock))
        slow = p["lambda0"] + p["lambda1"] * np.mean(errors[-part.window :]) + p["lambda2"] * g[-1]
        g.append(authors_level if authors_level and t + 1 < part.window else slow)
    return np.multiply(h, g)


def realized(part, p, e, start, x):
    logs = np.log(np.asarray(x[part.measure_name]))

    def following(h, log_x):
        return np.exp(p["omega"] + p["beta"] * np.log(h) + p["alpha"] * log_x)

    h = [first_variance(start, e, lambda s2: following(s2, logs.mean()))]
    for log_x in logs[:-1]:
        h.append(following(h[-1], log_x))
    return np.array(h)


def measurement(p, measure, z, h):
    """The log density of each date's ln x."""
    centre = p["zeta"] + p["phi"] * np.log(h) + p["tau1"] * z + p["tau2"] * (z**2 - 1)
    return stats.norm.logpdf(np.log(np.asarray(measure)), centre, p["sigma_u"])


def hamilton(p, e, start, log_pdf, first=None, skip=0):
    """Give each date's log density, and its regimes' variances and predicted and filtered chances.

    The first `skip` dates do not inform the regimes.
    """
    gamma, chain = p.get("gamma", 0.0), p["transition"]
    falls = np.mean(np.minimum(e, 0) ** 2)
    usual = first_variance(
        start, e, lambda s2: p["omega"] + (p["alpha"] + p["beta"]) * s2 + gamma * falls
    )
    h = usual * np.ones(len(chain)) if first is None else first
    chances = linalg.null_space(chain.T - np.eye(len(chain)), rcond=1e-9)[:, 0]
    chances, rows = chances / chances.sum(), []
    for t, shock in enumerate(e):
        joint = chances * np.exp([log_pdf(shock / np.sqrt(own)) for own in h]) / np.sqrt(h)
        filtered = chances if t < skip else joint / joint.sum()
        rows.append((np.log(joint.sum()), h, chances, filtered))
        chances = filtered @ chain
        h = p["omega"] + (p["alpha"] + gamma * (shock < 0)) * shock**2 + p["beta"] * h
    return [np.array(column) for column in zip(*rows, strict=True)]


def johnson(p):
    """SciPy's distribution, standardised by its own moments."""
    raw = stats.johnsonsu(-np.asarray(p["skew"]), p["shape"])
    return stats.johnsonsu(*raw.args, loc=-raw.mean() / raw.std(), scale=1 / raw.std())


VARIANCES = {
    "IGARCH": igarch,
    "EWMA": igarch,
    "ComponentGARCH": component,
    "FIGARCH": figarch,
    "MIDAS": midas,
    "MF2": mf2,
    "RealizedGARCH": realized,
}
