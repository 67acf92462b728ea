"""Many samples at once from the models under test, by plain loops that share no package code."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

BURN_IN = 1000


def times(n_dates):
    return np.maximum(np.arange(1 - BURN_IN, n_dates + 1), 0) / n_dates


@dataclass(frozen=True)
class GJR:
    """By default, Amado and Teräsvirta's short-run equation of JPM (their table 5)."""

    omega: float = 0.0474
    alpha: float = 0.0213
    gamma: float = 0.1135
    beta: float = 0.889
    #: The coefficient of a second lag of news, of variance, and of the last shock's sign.
    alpha_2: float = 0.0
    beta_2: float = 0.0
    shift: float = 0.0
    #: Each is a delta, a speed and the locations.
    transitions: tuple = ()
    nu: float | None = None

    def samples(self, n_dates, count, seed=0):
        rng, u = np.random.default_rng(seed), times(n_dates)
        if self.nu:
            e = rng.standard_t(self.nu, (len(u), count)) * np.sqrt(1 - 2 / self.nu)
        else:
            e = rng.standard_normal((len(u), count))
        h = earlier = np.ones(count)
        for t in range(1, len(u)):
            e[t] *= np.sqrt(h)
            news = (self.alpha + self.gamma * (e[t] < 0)) * (e[t] - self.shift) ** 2
            second = self.alpha_2 * e[t - 1] ** 2 + self.beta_2 * earlier
            h, earlier = self.omega + news + self.beta * h + second, h
        g = np.ones(len(u))
        for delta, speed, locations in self.transitions:
            g += delta * expit(speed * np.prod([u - each for each in locations], axis=0))
        return (e.T * np.sqrt(g))[:, BURN_IN:]


@dataclass(frozen=True)
class ECC:
    """Campos-Martins and Amado's equation 47."""

    alpha: tuple
    beta: tuple = (0.8, 0.85)
    rho: float = 0.7
    tv_omega: tuple = (0, 0)
    tv_alpha: tuple = ((0, 0), (0, 0))
    tv_beta: tuple = (0, 0)
    speed: tuple = (5, 10)

    def samples(self, n_dates, count, seed=0):
        rng, u = np.random.default_rng(seed), times(n_dates)
        e = rng.multivariate_normal([0, 0], [[1, self.rho], [self.rho, 1]], (len(u), count))
        steps = expit(np.multiply(self.speed, u[:, None] - [0.5, 0.75]))
        omegas = [0.1, 0.2] + steps * self.tv_omega
        alphas = self.alpha + steps[:, :, None] * self.tv_alpha
        betas = self.beta + steps * self.tv_beta
        h = np.ones(2)
        for t in range(1, len(u)):
            h = omegas[t] + e[t - 1] ** 2 @ alphas[t].T + betas[t] * h
            e[t] *= np.sqrt(h)
        return e[BURN_IN:].swapaxes(0, 1)

    def frame(self, n_dates):
        return pd.DataFrame(self.samples(n_dates, 1)[0], columns=["A", "B"])


_WEAK, _BASE = ((0.1, 0.005), (0.005, 0.05)), ECC(((0.1, 0.05), (0.05, 0.05)))
_MORE_NEWS = ((0.01, 0.015), (0.015, 0.01))
#: The designs of their tables 1 and 2.
DGP = {
    1: ECC(_WEAK, rho=0.9),
    2: ECC(_WEAK, rho=0.3),
    3: ECC(((0.1, 0.07), (0.02, 0.05)), rho=0.9),
    4: ECC(_WEAK, (0.88, 0.94), rho=0.3),
    5: replace(_BASE, tv_alpha=_MORE_NEWS),
    6: replace(_BASE, tv_beta=(0.04, 0.03)),
    7: replace(_BASE, tv_omega=(0.2, 0.1), tv_alpha=_MORE_NEWS),
    8: replace(_BASE, tv_omega=(0.2, 0.1), tv_beta=(0.02, 0.03)),
}
SEPARATE = ECC(((0.1, 0), (0, 0.05)))
