"""Log density with gradient: how many times faster than a JAX lax.scan of the likelihood alone."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from scipy import special

import bayes_mgarch as bm
from benchmarks import tools

jax.config.update("jax_enable_x64", True)


def gjr(p, r):
    """Give z and Σ ln √h. Only the recurrence is in the loop."""
    e = r - p["mu"]
    news = p["omega"] + (p["alpha"] + p["gamma"] * (e < 0)) * e**2
    first = news.mean(axis=0) + p["beta"] * (e**2).mean(axis=0)
    h = jax.lax.scan(lambda h, u: (u + p["beta"] * h, h), first, news)[1]
    return e / jnp.sqrt(h), jnp.log(h).sum() / 2


def student(nu, squares, n):
    constant = gammaln((nu + n) / 2) - gammaln(nu / 2) - n / 2 * jnp.log(jnp.pi * (nu - 2))
    return (constant - (nu + n) / 2 * jnp.log1p(squares / (nu - 2))).sum()


def skew_t_gjr(p, r):
    (z, log_scale), nu, xi = gjr(p, r), p["nu"], p["xi"]
    m = (
        jnp.exp(gammaln((nu - 1) / 2) - gammaln(nu / 2))
        * jnp.sqrt((nu - 2) / jnp.pi)
        * (xi - 1 / xi)
    )
    s = jnp.sqrt(xi**2 + xi**-2 - 1 - m**2)
    y = s * z + m
    skew = len(r) * jnp.log(2 * s / (xi + 1 / xi))
    return student(nu, (y * jnp.where(y < 0, xi, 1 / xi)) ** 2, 1) + skew - log_scale


def gjr_dcc_t(p, r):
    (z, log_scale), a, b = gjr(p, r), p["dcc_a"], p["dcc_b"]
    news = (1 - a - b) * p["corr"] + a * z[:, :, None] * z[:, None, :]
    q = jax.lax.scan(lambda q, u: (u + b * q, q), p["corr"], news)[1]
    roots, factor = jnp.sqrt(jnp.diagonal(q, 0, 1, 2)), jnp.linalg.cholesky(q)
    w = jax.scipy.linalg.solve_triangular(factor, (z * roots)[..., None], lower=True)[..., 0]
    log_root = jnp.log(jnp.diagonal(factor, 0, 1, 2) / roots).sum()
    return student(p["nu"], (w**2).sum(axis=1), r.shape[1]) - log_root - log_scale


def damgarch(p, e):
    """With the smoothed outer indicators that NUTS sees."""
    values, vectors = jnp.linalg.eigh(p["corr"])
    cut = ((vectors * jnp.sqrt(values)) @ vectors.T).sum(axis=1) * special.ndtri(0.9)

    def update(state, shock):
        h, g = state
        z = shock / jnp.sqrt(h)
        shifted, signs = jnp.stack([z + cut, z, z, z - cut]), jnp.array([[-1.0], [-1], [1], [1]])
        inner = jnp.stack([z < 0, z >= 0])
        outer = jax.nn.sigmoid(10 * (signs * shifted)[::3])
        slopes = p["alpha"] + (p["psi"][..., None] * g).sum(axis=-2)
        news = (slopes * (jnp.maximum(signs * shifted, 0) ** 2 * h)[:, None]).sum(axis=(0, 2))
        marks = jnp.concatenate([outer[:1], inner, outer[1:]])
        return (
            p["omega"] + (p["beta"] * h).sum(axis=1) + news,
            (slopes * marks[:, None]).sum(axis=0),
        ), h

    h = jax.lax.scan(update, (jnp.ones(2), jnp.zeros((2, 2))), e)[1]
    z, log_det = e / jnp.sqrt(h), jnp.log(values).sum() + 2 * jnp.log(2 * jnp.pi)
    return -((z @ jnp.linalg.inv(p["corr"]) * z).sum() + jnp.log(h).sum() + len(e) * log_det) / 2


def compare(what, function, model, returns, target):
    density = tools.density(model, returns)
    density = density.softened(density.table.structure.effort.softness)
    point, program = density.guess(), density.program
    params = model.fix(
        returns,
        {
            k: v[0]
            for k, v in density.constrain(point[None]).items()
            if k in density.table.coefficients
        },
    ).params
    p, r = jax.device_put((params, returns.to_numpy()))
    theirs = jax.jit(jax.value_and_grad(function))
    np.testing.assert_allclose(
        theirs(p, r)[0],
        model.fix(returns, params).loglik,
        rtol=1e-3 if function is damgarch else 1e-9,
    )
    times = tools.seconds(
        lambda: program.value_and_gradient(point),
        lambda: jax.block_until_ready(theirs(p, r)),
        rounds=9,
    )
    tools.report(what, times[1] / times[0], "{:.3f} ms against {:.2f}".format(*1e3 * times), target)


def run():
    compare("skew-t GJR, 5030 dates", skew_t_gjr, bm.Model(), tools.sp500(), 15)
    for n in (2, 5, 10, 30):
        model = bm.Model(correlation=bm.DCC(), errors=bm.StudentT())
        compare(f"GJR-DCC-t, {n} series, 2500 dates", gjr_dcc_t, model, tools.stocks(n), 22)
    model = bm.Model(bm.DAMGARCH(), bm.CCC(), bm.Normal(), bm.Zero(), start=1.0)
    compare("full DAMGARCH, 2 series, 2500 dates", damgarch, model, tools.stocks(2), 5)
