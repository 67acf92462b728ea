"""Normal errors."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Errors


@dataclass(frozen=True)
class Normal(Errors):
    """Standard normal errors. Maximising this likelihood is classical Gaussian QML."""

    spherical: ClassVar[bool] = True

    def log_density(self, p: Values, w: Array, n: int) -> Array:
        return -0.5 * ((w * w).sum(axis=0) + np.float64(n * math.log(2 * math.pi)))

    def draw(self, p: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(shape)

    def cdf(self, p: Values, w: np.ndarray) -> np.ndarray:
        return special.ndtr(w)

    def quantile(self, p: Values, level: np.ndarray) -> np.ndarray:
        return special.ndtri(level)

    def equations(self) -> list[str]:
        return ["w_t ~ Normal(0, I)"]
