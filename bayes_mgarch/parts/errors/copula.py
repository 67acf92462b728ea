"""Copulas over margins that each series has to itself (Patton, 2006)."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayes_mgarch.exceptions import ModelError, check_choice
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Errors, Part
from bayes_mgarch.parts.by_series import members
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.errors.student import NU, SkewT, StudentT
from bayes_mgarch.parts.parameters import EACH, Entry, Layout

#: The later guesses are for margins that call some returns all but impossible. A heavy-tailed
#: copula would give those scores that overflow.
COPULA_NU = replace(NU, name="copula_nu", guess=(10.0, 30.0, 8.0, 200.0))


@dataclass(frozen=True)
class Copula(Errors):
    """Each series has its own distribution, and a copula ties the series together.

    With F_i the distribution function of series i's standardised residual z, and G that of a t or a
    normal variable with variance 1, the scores are::

        y_it = G⁻¹(F_i(z_it))

    They follow a multivariate t or normal distribution with the correlation matrix R_t, and the
    correlation part runs on them. The log-likelihood is that of the margins, plus::

        Σ_t [ln g(y_t; R_t) - Σ_i ln g(y_it)]

    Parameters
    ----------
    margins : errors part or BySeries, default SkewT()
        The distribution of each series. Each has its own `nu`, `xi` or `shape`.
    kind : {"t", "normal"}, default "t"
        The copula. Under the t, extreme returns tend to come together.

    Notes
    -----
    The default prior of `copula_nu` is Gamma(2, 0.1), truncated to values above 2. The margins have
    their own default priors.

    Nothing depends on the order of the series, and no probability is clipped. R_t is the
    correlation of the scores, which ``Fit.path("copula_correlation")`` gives. `Fit.correlation`
    gives that of the returns. With one series, the model is that of its margin.

    References
    ----------
    Patton, A. J. (2006). Modelling asymmetric exchange rate dependence. International Economic
    Review 47, 527–556.

    Jondeau, E. and Rockinger, M. (2006). The copula-GARCH model of conditional dependencies: an
    international stock market application. Journal of International Money and Finance 25, 827–853.

    Examples
    --------
    >>> bm.Model(errors=bm.Copula(bm.StudentT(), "normal"))
    Model(variance=GJR(), errors=Copula(margins=StudentT(), kind='normal'), mean=Constant())
    """

    margins: Any = SkewT()  # noqa: RUF009 - Parts are immutable.
    kind: str = "t"

    def __post_init__(self) -> None:
        check_choice("kind of copula", self.kind, ("t", "normal"))
        for part in members(self.margins):
            if not isinstance(part, Errors) or isinstance(part, Copula):
                hint = f" Call it: {part.__name__}()." if isinstance(part, type) else ""
                raise ModelError(
                    f"margins= takes a distribution such as SkewT(), not {part!r}.{hint}"
                )

    def parameters(self, layout: Layout) -> list[Entry]:
        own = [replace(entry, dims=EACH) for entry in self.margins.parameters(layout)]
        return [*own, COPULA_NU] if self.kind == "t" else own


@dataclass(frozen=True)
class Dependence(Errors):
    """A `Copula` that is bound to its series. As errors, it describes the whitened scores."""

    source: Copula
    margins: Errors

    spherical: ClassVar[bool] = True

    @property
    def stated(self) -> Part:
        return self.source

    @property
    def law(self) -> Errors:
        """The distribution of the scores."""
        return StudentT() if self.source.kind == "t" else Normal()

    def law_values(self, p: Values) -> Values:
        """Give the values that `law` takes."""
        tail = {"nu": p["copula_nu"]} if self.source.kind == "t" else {}
        return Values(p.xp, {"scale": p["scale"], **tail})

    def parameters(self, layout: Layout) -> list[Entry]:
        return [COPULA_NU] if self.source.kind == "t" else []

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        return {}

    def scores(self, p: Values, z: np.ndarray) -> np.ndarray:
        """Give the scores y of the standardised residuals."""
        return self.law.at_surprisal(self.law_values(p), self.margins.surprisal(p, z))

    def score_path(self, p: Values, surprisal: Array) -> tuple[Array, Array, Array]:
        """Give a row of scores from its surprisals, with each one's log density and their sum.

        The copula's log density is the scores' joint one, less these.
        """
        one = self.law_values(Values(p.xp, {**p, "scale": p.xp.asarray(np.ones(1))}))
        y = self.law.at_surprisal(one, surprisal)
        return y, self.law.log_density(one, y, 1), self.law.total_log_density(one, y, 1)

    def residuals(self, p: Values, y: np.ndarray) -> np.ndarray:
        """Give the standardised residuals z that have these scores."""
        return self.margins.at_surprisal(p, self.law.surprisal(self.law_values(p), y))

    def draw(self, p: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return self.law.draw(self.law_values(p), rng, shape)

    def draw_more(
        self, p: Values, rng: np.random.Generator, w: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        return self.law.draw_more(self.law_values(p), rng, w, shape)

    def quantile(self, p: Values, level: np.ndarray) -> np.ndarray:
        return self.law.quantile(self.law_values(p), level)

    def equations(self) -> list[str]:
        law = "Student t(copula_nu)" if self.source.kind == "t" else "Normal"
        return [
            f"y_t ~ {law}, with unit variances and the correlation R_t",
            "Each y has the same rank as its z, and takes the place of z in R_t",
        ]
