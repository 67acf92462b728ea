"""GARCH (Bollerslev, 1986) and GJR (Glosten, Jagannathan and Runkle, 1993)."""

from dataclasses import dataclass, replace
from typing import ClassVar

from bayes_mgarch.kernels.recurrence import threshold_recurrence
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Sample, State
from bayes_mgarch.parts.parameters import EACH, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.variance.power import ALPHA, PowerRecursion

LEVERAGE = Hypothesis("leverage", {"gamma": 0.0}, 1, "falls raise volatility more than rises")
GAMMA = Parameter(
    "gamma", EACH, Prior("Normal", mu=0.0, sigma=0.3), (0.04, 0.01, 0.04, 0.0, 0.0), size=0.1
)


@dataclass(frozen=True)
class GJR(PowerRecursion):
    """The GJR variance lets negative and positive shocks have different effects.

    With e the residual, the conditional variance is::

        h_t = omega + (alpha + gamma 1[e_{t-1} < 0]) e_{t-1}² + beta h_{t-1}

    Leverage makes `gamma` positive. It may also be negative, down to ``-alpha``.

    Parameters
    ----------
    p : int, default 1
        The number of lags of the news, at least 1.
    q : int, default 1
        The number of lags of the variance, which may be 0.
    regressors : str or sequence of str, default ()
        The names of regressors, which act on the intercept of the same date. Keyword only.
    effect : {"multiplicative", "additive"}, default "multiplicative"
        Whether the intercept is omega exp(omega_x x), where both may have either sign, or is
        omega + omega_x x, where neither may be negative. Keyword only.

    Notes
    -----
    The coefficients are derived from the quantities below, whose independent priors keep every draw
    positive and stationary. With κ = E[z² 1(z < 0)] and s the scale of the series, the default
    priors are:

    - `omega` is LogNormal(ln(0.03 s²), 2).
    - ``persistence`` = alpha + κ gamma + beta is Beta(5, 1).
    - ``news_share`` = (alpha + κ gamma) / persistence is Beta(1.5, 6).
    - ``asymmetry`` = gamma / (2 alpha + gamma) is Uniform(-1, 1).
    - `omega_x` is Normal(0, 1 / d), where d is the standard deviation of the regressor. The prior
      of `omega` is then that of the intercept at the regressors' means. An additive `omega_x` is
      HalfNormal(0.15 s² / d).

    With several lags, ``news_split`` and ``variance_split`` divide the totals among the lags, with
    a flat Dirichlet prior. If `q` is 0, the persistence is Uniform(0, 1) and there is no
    ``news_share``.

    References
    ----------
    Glosten, L. R., Jagannathan, R. and Runkle, D. E. (1993). On the relation between the expected
    value and the volatility of the nominal excess return on stocks. Journal of Finance 48,
    1779–1801.

    Examples
    --------
    >>> bm.Model(variance=bm.GJR(p=2))
    Model(variance=GJR(p=2), errors=SkewT(), mean=Constant())
    """

    def _power(self, p: Values) -> Array:
        return 2

    def _slopes(self, p: Values, alpha: Array, gamma: Array) -> tuple[Array, Array]:
        return alpha, alpha + gamma

    def _tilt(self, p: Values, size: Array, asymmetry: Array) -> tuple[Array, Array]:
        return size * (1 - asymmetry), 2 * size * asymmetry

    def _news_entries(self) -> list[Parameter]:
        alpha = replace(
            ALPHA, lower=lambda p: p.xp.maximum(-p["gamma"], 0.0) if "gamma" in p else 0.0
        )
        return [alpha, replace(GAMMA, lower=lambda p: -p["alpha"])] if self.asymmetric else [ALPHA]

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        if (self.p, self.q, self.regressors) != (1, 1, ()):
            return super().path(p, state, observed, sample)
        return threshold_recurrence(
            observed, p["omega"], *self._all_slopes(p)[0], p["beta"], state[0]
        )

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [LEVERAGE] if self.asymmetric else []

    def equations(self) -> list[str]:
        news = "(alpha + gamma 1[e < 0])" if self.asymmetric else "alpha"
        return [f"h_t = omega + {news} e² + beta h{self._extras()}"]


@dataclass(frozen=True)
class GARCH(GJR):
    """The GARCH variance responds to the size of past shocks, whatever their sign.

    With e the residual, the conditional variance is::

        h_t = omega + alpha e_{t-1}² + beta h_{t-1}

    This is `GJR` with ``gamma = 0``.

    Parameters
    ----------
    p : int, default 1
        The number of lags of the news, at least 1.
    q : int, default 1
        The number of lags of the variance, which may be 0.
    regressors : str or sequence of str, default ()
        The names of regressors, which act on the intercept of the same date. Keyword only.
    effect : {"multiplicative", "additive"}, default "multiplicative"
        Whether the intercept is omega exp(omega_x x), where both may have either sign, or is
        omega + omega_x x, where neither may be negative. Keyword only.

    Notes
    -----
    The coefficients are derived from the quantities below, which keeps every draw positive and
    stationary. With s the scale of the series, the default priors are:

    - `omega` is LogNormal(ln(0.03 s²), 2).
    - ``persistence`` = alpha + beta is Beta(5, 1).
    - ``news_share`` = alpha / persistence is Beta(1.5, 6).
    - `omega_x` is Normal(0, 1 / d), where d is the standard deviation of the regressor. The prior
      of `omega` is then that of the intercept at the regressors' means. An additive `omega_x` is
      HalfNormal(0.15 s² / d).

    With several lags, ``news_split`` and ``variance_split`` divide the totals among the lags, with
    a flat Dirichlet prior. If `q` is 0, the persistence is Uniform(0, 1) and there is no
    ``news_share``.

    References
    ----------
    Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. Journal of
    Econometrics 31, 307–327.

    Engle, R. F. (1982). Autoregressive conditional heteroscedasticity with estimates of the
    variance of United Kingdom inflation. Econometrica 50, 987–1007.

    Examples
    --------
    >>> bm.Model(variance=bm.GARCH(), errors=bm.Normal())
    Model(variance=GARCH(), errors=Normal(), mean=Constant())
    """

    asymmetric: ClassVar[bool] = False
