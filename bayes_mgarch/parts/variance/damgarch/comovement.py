"""The covariance of G and h, which the paper's formula for the persistence leaves out.

A large shock raises both, so the mean of their product is above the product of their means. With
the recursion linearised at its means, each is a sum of responses to the past shocks, and their
covariance is the sum of the products of those responses.
"""

from collections.abc import Iterable

import numpy as np

from bayes_mgarch.parts import lags
from bayes_mgarch.parts.arrays import Values, diagonal
from bayes_mgarch.parts.variance.damgarch.parameters import System
from bayes_mgarch.parts.variance.damgarch.regions import MARGINAL, Regions

#: The responses are summed over this many dates. G forgets a shock within a few.
_DATES = 20


def _weighted(psi: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum the transposes of `psi` over the regions, with each series' weights in turn."""
    return (weights[..., None, None] * psi.mT[..., None, :, :]).sum(axis=-4)


def _carried(past: list[np.ndarray], coefficients: Iterable[np.ndarray]) -> np.ndarray | int:
    """Give Σ_k past[-1 - k] coefficients[k], over the lags that exist."""
    return sum(x @ y for x, y in zip(past[::-1], coefficients, strict=False))


def excess(system: System, regions: Regions, p: Values, level: np.ndarray) -> list[np.ndarray]:
    """Give Cov(G[i, j], h[j]) / E[h[j]] for each lag of G. `level` is E[h].

    The dates with a large h count most, so a second pass linearises at the mean of G on those.
    """
    mean = system.mean_state(p)
    first = _linearised(system, regions, p, level, mean)
    return _linearised(system, regions, p, level, mean + first[0])


def has_variance(system: System, regions: Regions, p: Values) -> np.ndarray:
    """Mark the series whose own entry of G has a variance.

    Without one, a run of shocks in some region multiplies G on every date. The variance then grows
    faster than the run's chance falls, and has no mean, whatever the linearised recursion says.
    """
    own = diagonal(system.psi(p["psi"])[0]).mT + np.zeros(system.n_regions)
    mean = np.vecdot(own, p["region_chances"].mT)
    return mean**2 + np.vecdot(own, np.matvec(regions.covariances(p)[0], own)) < 1


def _linearised(
    system: System, regions: Regions, p: Values, level: np.ndarray, mean: np.ndarray
) -> list[np.ndarray]:
    """Give `excess` for the recursion that is linearised where G is `mean`.

    The last axes of a response are the series whose shock it follows, that shock's region, and the
    series that responds.
    """
    n = system.n
    alphas, psis = lags.by_lag(p["alpha"], system.p), system.psi_by_g_lag(p["psi"])
    mean = mean[..., None, :, :]
    slopes = [alpha + sum(psi) @ mean for alpha, psi in zip(alphas, psis, strict=True)]
    news = [(slope * p["region_sizes"][..., None, :]).sum(axis=-3) for slope in slopes]
    memory = [x.mT[..., None, :, :] for x in lags.by_distance(news, system.betas(p))]
    in_g = [_weighted(psi, p["region_chances"]) for psi in psis[0]]
    in_news = [[_weighted(x, p["region_sizes"] * level[..., None, :]) for x in own] for own in psis]
    of_marks, of_sizes = regions.covariances(p)

    # Two series' shocks are taken to be equal as often as their correlation, and else independent.
    shared = np.ones((n, n))
    if n > 1 and regions.kind in MARGINAL:
        shared = np.maximum(p["long_run_corr"], 0.0)
    direct = []
    for slope in slopes:
        own = of_sizes @ np.moveaxis(slope * level[..., None, None, :], -1, -3)
        direct.append((shared[..., None, None] * own[..., None, :, :, :]).sum(axis=-3))

    g, h = [np.moveaxis(slopes[0], -1, -3)], [direct[0]]
    for date in range(1, _DATES):
        through_g = sum(_carried(g[: max(date - k, 0)], own) for k, own in enumerate(in_news))
        h.append(_carried(h, memory) + of_marks @ through_g + sum(direct[date : date + 1]))
        g.append(np.asarray(_carried(g, in_g)))
    own_variance = [np.einsum("...jrj->...jr", x)[..., None] for x in h]
    return [
        np.sum([x * y for x, y in zip(g, own_variance[lag:], strict=False)], axis=(0, -2)).mT
        / level[..., None, :]
        for lag in range(system.g_lags)
    ]
