"""Systems with positive series: the multiplicative error model, and HEAVY.

A positive series is x = σ^degree ε. The error ε is log-normal with mean 1, and `sigma` is the
standard deviation of ln ε. The series' z is the standardised ln ε, so the correlation parts apply
as they do to returns.
"""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import DataError, ModelError, listed
from bayes_mgarch.parts import lags
from bayes_mgarch.parts.arrays import Array, Values, matvec
from bayes_mgarch.parts.base import Correlation, Errors, Inputs, Mean, State
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.mean.constant import Zero
from bayes_mgarch.parts.parameters import EACH, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import Observation
from bayes_mgarch.parts.variance.spillovers import block_of
from bayes_mgarch.parts.variance.vector.garch import VectorGARCH


@dataclass(frozen=True)
class Multiplicative(VectorGARCH, Observation):
    """The base of the systems that have positive series.

    A subclass gives the degree of each series. It is 1 for a positive series whose mean is σ, 2 for
    one whose mean is σ², and 0 for returns.
    """

    typical: ClassVar[float] = 0.3

    def _degrees(self, layout: Layout) -> np.ndarray:
        raise NotImplementedError

    def companions(self) -> dict[str, Any]:
        return {"errors": Normal(), "mean": Zero()}

    def check_parts(self, mean: Mean, correlation: Correlation | None, errors: Errors) -> None:
        if (mean, errors) != (Zero(), Normal()):
            raise ModelError(
                f"{type(self).__name__} gives the mean of its positive series itself, and their "
                "errors are log-normal, as a log-t has no mean. Leave out mean= and errors=."
            )

    @property
    def _shift(self) -> np.ndarray:
        """What is added to each series before it is modelled."""
        return np.array(0.0)

    def check_data(self, returns: Returns) -> None:
        super().check_data(returns)
        frame = returns.frame + self._shift
        frame = frame.loc[:, self._degrees(Layout(tuple(returns.frame.columns))) > 0]
        bad = frame <= 0
        if bad.any(axis=None):
            raise DataError(
                f"{type(self).__name__} needs positive values, but "
                f"{listed(frame.columns[bad.any()])} is zero or negative on "
                f"{listed(frame.index[bad.any(axis=1)])}. Drop those dates"
                + (", or give MEM a shift." if isinstance(self, MEM) else ".")
            )

    def _along(self, along: bool) -> np.ndarray:
        return self._shift[..., None] if along else self._shift

    def _mean_log(self, p: Values) -> Array:
        return p.xp.where(
            p["degree"], -(p["sigma"] ** 2) / p.xp.maximum(p["degree"], 1.0), super()._mean_log(p)
        )

    def like_returns(self, frame: pd.DataFrame) -> pd.DataFrame:
        logs = self._degrees(Layout(tuple(frame.columns))) > 0
        # Take logs of the positive series. The other columns keep their values and add ln 1 = 0.
        return frame * ~logs + np.log((frame + self._shift) * logs + ~logs)

    def _sigma(self, layout: Layout) -> Parameter:
        prior = Prior("LogNormal", mu=-0.7, sigma=0.8)
        held = np.where(self._degrees(layout), np.nan, 1.0)
        return Parameter(
            "sigma", EACH, prior, 0.55, lower=0.0, closed=False, size=0.2, structure=held
        )

    def parameters(self, layout: Layout) -> list[Entry]:
        return [*super().parameters(layout), self._sigma(layout)]

    def textbook(self, layout: Layout) -> list[Entry]:
        return [*super().textbook(layout), self._sigma(layout)]

    def fixtures(self, layout: Layout) -> dict[str, Array]:
        return super().fixtures(layout) | {"degree": self._degrees(layout).astype(float)}

    def positive_series(self, layout: Layout) -> np.ndarray:
        return self._degrees(layout) > 0

    def shifts(self, layout: Layout) -> np.ndarray:
        return self._shift * np.ones(layout.n)

    def series_on_sigma(self, layout: Layout) -> np.ndarray:
        return self._degrees(layout) == 1

    def _share_on_falls(self, p: Values, tilt: Array) -> Array:
        """Give the share of E[exp(tilt z)] of a positive series that is due to negative returns."""
        return 0.5

    def _half_moments(self, p: Values, errors: Errors, multiple: Array) -> list[Array]:
        k = multiple * self._power(p) / np.maximum(p["degree"], 1)
        mean = p.xp.exp(k * (k - 1) * p["sigma"] ** 2 / 2)
        share = self._share_on_falls(p, k * p["sigma"])
        rises, falls = super()._half_moments(p, errors, multiple)
        return [
            p.xp.where(p["degree"], mean * (1 - share), rises),
            p.xp.where(p["degree"], mean * share, falls),
        ]

    def _typical_size(self, p: Values, layout: Layout) -> Array:
        return p["scale"] ** (1 / np.maximum(self._degrees(layout), 1))

    def _magnitude(self, p: Values, e: Array, along: bool = False) -> Array:
        exponent = self._power(p) / p.xp.maximum(p["degree"], 1.0)
        return p.xp.abs(e) ** (exponent[:, None] if along else exponent)

    def sample_variance(self, p: Values, e: Array) -> Array:
        level = p.xp.abs(e.mean(axis=-1) + self._shift) ** (2 / p.xp.maximum(p["degree"], 1.0))
        return p.xp.where(p["degree"], level, super().sample_variance(p, e))

    def standardise(
        self, p: Values, e: Array, h: Array, along: bool = False
    ) -> tuple[Array, Array]:
        xp = p.xp
        degree, sigma = (p[x][:, None] if along else p[x] for x in ("degree", "sigma"))
        log_h = xp.log(h)
        log_x = xp.log(xp.where(degree, e + self._along(along), 1.0))
        z = xp.where(degree, (log_x - degree / 2 * log_h) / sigma + sigma / 2, e / xp.sqrt(h))
        return z, xp.where(degree, log_x + xp.log(sigma), log_h / 2)

    def residual(self, p: Values, z: np.ndarray, h: np.ndarray) -> np.ndarray:
        error = np.exp(p["sigma"] * (z - p["sigma"] / 2))
        return np.where(p["degree"], h ** (p["degree"] / 2) * error - self._shift, np.sqrt(h) * z)

    def mean_residual(self, p: Values, h: np.ndarray) -> np.ndarray:
        return np.where(p["degree"], h ** (p["degree"] / 2) - self._shift, 0.0)


@dataclass(frozen=True)
class MEM(Multiplicative):
    """The multiplicative error model describes positive series, such as ranges or volumes.

    It also suits realized measures. Each series x is its conditional mean σ times a log-normal
    error of mean 1, and the conditional means follow `VectorGARCH` in x. At the default power::

        x_t = σ_t exp(sigma z_t - sigma² / 2)
        σ_t = omega + (alpha + gamma diag(1[r_{t-1} < 0])) x_{t-1} + beta σ_{t-1}

    Here z is standard normal, `sigma` is the standard deviation of the log error, and r is the
    regressor that `signs` names. `Fit.volatility` gives the conditional mean.

    Parameters
    ----------
    spillovers : {"news", "all", "none"}, default "news"
        How the series affect each other: through the news alone, through both the news and the
        lagged variances, or not at all.
    asymmetric : bool, default False
        Whether the model has `gamma`. It requires `signs`, and giving `signs` sets it to True.
    power : float, sequence of float or "estimate", default 1
        The power: one positive number, or one for each series. ``"estimate"`` makes it a parameter
        with the prior Normal(1.5, 0.6), truncated as in `APARCH`.
    negative : bool or "unconstrained", default False
        False keeps every coefficient non-negative. True admits negative coefficients under the
        exact conditions of `check_nonnegativity`. ``"unconstrained"`` requires only that the
        variances are positive on the fitted dates.
    p : int, default 1
        The number of lags of the news. Keyword only.
    logs : bool or sequence, default ()
        The series, by name or position, whose equation is in logs: their y is ln σ and their news
        is |z|^power. True selects all series. With ``spillovers="all"`` it requires `negative`.
        Keyword only.
    exponential : bool, default False
        Whether the news term is theta exp((alpha + gamma diag(1[e < 0])) |z|^power). It requires
        one lag and no equations in logs, and with ``spillovers="all"`` it requires `negative`.
        Keyword only.
    ding : bool, default False
        It must be False, since a positive series has no sign of its own. Keyword only.
    log_news : bool, default False
        As for `VectorGARCH`. Keyword only.
    signs : str or sequence of str, default ()
        The regressor, usually a return, whose negative values switch `gamma` on, or one such
        regressor for each series. A value of zero switches on half of `gamma`. Closed forms and
        simulations treat unknown signs as independent tosses of a fair coin. Keyword only.
    shift : float or sequence of float, default 0
        A number that is added to each series before it is modelled, so that it may hold zeros. A
        tenth of a typical value suits. A forecast's mean, quantiles and paths, and simulations, are
        of the series itself, and can fall below 0 by up to this much. Every figure in σ is of the
        shifted series. Keyword only.

    Notes
    -----
    The default prior of `sigma` is LogNormal(-0.7, 0.8). The other priors are those of
    `VectorGARCH`, but with larger news coefficients: their prior mean is 0.3 on the diagonal, and
    0.15 in total over the rest of a row.

    References
    ----------
    Engle, R. F. (2002). New frontiers for ARCH models. Journal of Applied Econometrics 17, 425–446.

    Karanasos, M. and Xu, Y. (2017). Matrix inequality constraints for vector (asymmetric power)
    GARCH/HEAVY models and MEM with spillovers: some new (mixture) formulations. Cardiff Economics
    Working Paper E2017/14, Cardiff University.

    Examples
    --------
    >>> bm.Model(variance=bm.MEM())
    Model(variance=MEM(), errors=Normal(), mean=Zero())
    """

    power: Any = 1
    _: KW_ONLY
    signs: Any = ()
    shift: Any = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "signs", lags.names_of(self.signs))
        if self.asymmetric and not self.signs:
            raise ModelError(
                'A positive series has no sign. Name the returns that give it: signs="r".'
            )
        object.__setattr__(self, "asymmetric", bool(self.signs))
        shift = np.asarray(self.shift)
        if (
            shift.dtype.kind not in "iuf"
            or shift.ndim > 1
            or not ((shift >= 0) & (shift < np.inf)).all()
        ):
            raise ModelError(f"shift must be numbers that are not negative, not {self.shift!r}.")
        object.__setattr__(self, "shift", tuple(map(float, shift)) if shift.ndim else float(shift))

    @property
    def _shift(self) -> np.ndarray:
        return np.array(self.shift)

    def _degrees(self, layout: Layout) -> np.ndarray:
        return np.ones(layout.n, dtype=int)

    def check_data(self, returns: Returns) -> None:
        n = returns.frame.shape[1]
        if np.shape(self.shift) not in ((), (n,)):
            raise ModelError(f"shift must be one number, or one for each of {n} series.")
        super().check_data(returns)
        if len(self.signs) not in (0, 1, n):
            raise ModelError(f"signs must name one regressor, or one for each of {n} series.")

    def inputs(self) -> tuple[str, ...]:
        return self.signs

    def sign_inputs(self) -> tuple[str, ...]:
        return self.signs

    def _magnitude(self, p: Values, e: Array, along: bool = False) -> Array:
        return self._raised(p, e + self._along(along), 1, along)

    def _falls(self, p: Values, e: Array, x: Inputs, along: bool = False) -> Array:
        if not self.signs:
            return e < 0
        weights = [0.5 * (x[name] < 0) + 0.5 * (x[name] <= 0) for name in self.signs]
        return p.xp.stack(weights, axis=0 if along else -1)

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State | None:
        if self.power != 2 or self._curved:
            return None
        news = (p["rises"] + p["falls"]) * current
        return self._advance(p, state, news, news * self._falls(p, current, x))

    def equations(self) -> list[str]:
        shift = f" - {self.shift}" if np.any(self.shift) else ""
        return [f"e_t = σ_t exp(sigma z_t - sigma² / 2){shift}", *super().equations()]


@dataclass(frozen=True)
class HEAVY(Multiplicative):
    """The HEAVY model describes returns together with their realized variances.

    A realized variance v is its conditional mean σ² times a log-normal error of mean 1. Its square
    root enters `VectorGARCH` as the size of a return does, with the sign of the first series of
    returns. At the default power, with x the squared returns and realized variances::

        v_t = σ_t² exp(sigma z_t - sigma² / 2)
        σ_t² = omega + (alpha + gamma diag(1[e_{t-1} < 0])) x_{t-1} + beta σ_{t-1}²

    Here z is standard normal, and `sigma` is the standard deviation of the log error. The two kinds
    of series may be in different units.

    Parameters
    ----------
    spillovers : {"news", "all", "none"}, default "news"
        How the series affect each other: through the news alone, through both the news and the
        lagged variances, or not at all.
    asymmetric : bool, default False
        Whether the model has `gamma`, the extra effect of negative shocks.
    power : float, sequence of float or "estimate", default 2
        The power: one positive number, or one for each series. ``"estimate"`` makes it a parameter
        with the prior Normal(1.5, 0.6), truncated as in `APARCH`.
    negative : bool or "unconstrained", default False
        False keeps every coefficient non-negative. True admits negative coefficients under the
        exact conditions of `check_nonnegativity`. ``"unconstrained"`` requires only that the
        variances are positive on the fitted dates.
    p : int, default 1
        The number of lags of the news. Keyword only.
    logs : bool or sequence, default ()
        The series, by name or position, whose equation is in logs: their y is ln σ and their news
        is |z|^power. True selects all series. With ``spillovers="all"`` it requires `negative`.
        Keyword only.
    exponential : bool, default False
        Whether the news term is theta exp((alpha + gamma diag(1[e < 0])) |z|^power). It requires
        one lag and no equations in logs, and with ``spillovers="all"`` it requires `negative`.
        Keyword only.
    ding : bool, default False
        It must be False, since a positive series has no sign of its own. Keyword only.
    log_news : bool, default False
        As for `VectorGARCH`. Keyword only.
    measures : sequence, default ()
        The realized variances, by name or position. By default they are all series but the first.
        Keyword only.

    Notes
    -----
    The default prior of `sigma` is LogNormal(-0.7, 0.8). The other priors are those of
    `VectorGARCH`, but with larger news coefficients: their prior mean is 0.3 on the diagonal, and
    0.15 in total over the rest of a row.

    References
    ----------
    Shephard, N. and Sheppard, K. (2010). Realising the future: forecasting with
    high-frequency-based volatility (HEAVY) models. Journal of Applied Econometrics 25, 197–231.

    Karanasos, M. and Xu, Y. (2017). Matrix inequality constraints for vector (asymmetric power)
    GARCH/HEAVY models and MEM with spillovers: some new (mixture) formulations. Cardiff Economics
    Working Paper E2017/14, Cardiff University.

    Examples
    --------
    >>> bm.Model(variance=bm.HEAVY(measures=["rv"]))
    Model(variance=HEAVY(measures=('rv',)), errors=Normal(), mean=Zero())
    """

    _: KW_ONLY
    measures: tuple[Hashable, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        several = isinstance(self.measures, list | tuple)
        object.__setattr__(self, "measures", tuple(self.measures) if several else (self.measures,))

    def _degrees(self, layout: Layout) -> np.ndarray:
        return 2 * (
            block_of((self.measures,), layout) == 0 if self.measures else np.arange(layout.n) > 0
        )

    def check_data(self, returns: Returns) -> None:
        names = tuple(returns.frame.columns)
        found = (self._degrees(Layout(names)) > 0).sum()
        if not 0 < found < len(names) or found < len(self.measures):
            raise ModelError(
                f"HEAVY needs returns and realized variances, but the series are {listed(names)}. "
                "Put the returns first, or name the realized variances in measures=."
            )
        super().check_data(returns)

    @staticmethod
    def _first_returns(p: Values) -> Array:
        """Give 1 for the series whose sign the realized variances take, and 0 for the others."""
        returns = 1 - p["degree"] / 2
        return returns * (p.xp.cumsum(returns) < 1.5)

    def _share_on_falls(self, p: Values, tilt: Array) -> Array:
        # A sample target is not yet known when the prior is built, so the prior then assumes 1/2.
        if not self.asymmetric or "long_run_corr" not in p:
            return 0.5
        # Weighting by exp(tilt z) moves the mean of the return's z to tilt times their correlation.
        shift = tilt * matvec(p["long_run_corr"], self._first_returns(p))
        return p.xp.erfc(shift / np.sqrt(2)) / 2

    def approximations(self, correlation: Correlation | None) -> list[str]:
        if not self.asymmetric or correlation is None or correlation.constant:
            return []
        return [
            "The share of a realized variance that comes on falls depends on its correlation with "
            "the returns, which is taken to stay at its long-run value."
        ]

    def _falls(self, p: Values, e: Array, x: Inputs, along: bool = False) -> Array:
        returns = 1 - p["degree"] / 2
        first = self._first_returns(p)
        if along:
            return p.xp.where(returns[:, None], e, (first[:, None] * e).sum(axis=0)) < 0
        return p.xp.where(returns, e, (first * e).sum(axis=-1, keepdims=True)) < 0

    def equations(self) -> list[str]:
        return [
            "realized variance = σ_t² exp(sigma z_t - sigma² / 2), and its e is its root",
            *super().equations(),
        ]
