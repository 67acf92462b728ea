"""The base of the variances that multiply a GJR of mean 1 by a slow component."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Errors, Limits, Variance
from bayes_mgarch.parts.parameters import Entry, Hypothesis, Layout
from bayes_mgarch.parts.protocols import Components
from bayes_mgarch.parts.variance.gjr import GJR

SHORT_RUN = GJR()


@dataclass(frozen=True)
class TwoFactor(Variance, Components):
    """The variance is h g, where h is a `GJR` of e / √g whose intercept is 1 - persistence.

    A subclass gives g, and lists its parameters in `_slow`.
    """

    constrains_qml: ClassVar[bool] = True
    guarantee: ClassVar[str] = "a positive and stationary variance"

    def _slow(self, textbook: bool) -> list[Entry]:
        raise NotImplementedError

    def _form(self, short: list[Entry], textbook: bool = False) -> list[Entry]:
        return [*(entry for entry in short if entry.name != "omega"), *self._slow(textbook)]

    def parameters(self, layout: Layout) -> list[Entry]:
        return self._form(SHORT_RUN.parameters(layout))

    def textbook(self, layout: Layout) -> list[Entry]:
        return self._form(SHORT_RUN.textbook(layout), textbook=True)

    def mixed(self, layout: Layout) -> list[list[Entry]]:
        return [self._form(form) for form in SHORT_RUN.mixed(layout)]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        return SHORT_RUN.translate_pin(name, value, layout)

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        return SHORT_RUN.constants(p, errors)

    def _persistence(self, p: Values) -> Array:
        return p["alpha"] + p["falls"] * p["gamma"] + p["beta"]

    def _short(self, p: Values) -> Values:
        """Give the values that `SHORT_RUN` takes."""
        if SHORT_RUN not in p.cache:
            p.cache[SHORT_RUN] = Values(p.xp, {**p, "omega": 1 - self._persistence(p)})
        return p.cache[SHORT_RUN]

    def _next_short(self, p: Values, h: Array, g: Array, e: Array) -> Array:
        return SHORT_RUN.step(self._short(p), (h,), h, e / p.xp.sqrt(g), {})[0]

    def limits(self, p: Values) -> Limits:
        return dict.fromkeys(("alpha", "beta", "persistence"), (0.0, np.inf))

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return SHORT_RUN.hypotheses(layout)

    def equations(self) -> list[str]:
        return [
            "variance = h_t g_t",
            "h_t = 1 - persistence + (alpha + gamma 1[e < 0]) e² / g + beta h",
        ]
