"""A point estimate."""

import numpy as np
import pandas as pd

from bayes_mgarch.api.fit import Fit
from bayes_mgarch.fit.estimate import EstimateState


class Estimate(Fit):
    """The result of `Model.qml` or `Model.fix`: a fit with one draw.

    Parameters
    ----------
    state : EstimateState
        The internal state, which those methods supply.

    Attributes
    ----------
    params : dict of numpy.ndarray
        The textbook parameters by name, in the units of the returns.
    converged : bool
        Whether the optimiser reached a maximum. It is true for values that were given.
    loglik : float
        The log-likelihood of all dates, with all its constants.
    n_params : int
        The number k of free parameters, including those of a correlation target.
    aic : float
        Akaike's information criterion. Lower is better.
    bic : float
        Schwarz's information criterion.
    hq : float
        Hannan and Quinn's information criterion.
    """

    _state: EstimateState

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The textbook parameters by name, in the units of the returns."""
        return self._state.params

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a maximum. It is true for values that were given."""
        return self._state.converged

    @property
    def loglik(self) -> float:
        """The log-likelihood of all dates, with all its constants."""
        return self._state.loglik

    @property
    def n_params(self) -> int:
        """The number of free parameters, including those of a correlation target."""
        return self._state.n_params

    @property
    def aic(self) -> float:
        """Akaike's criterion, -2 loglik + 2 k. Lower is better.

        Under `RealizedGARCH`, every criterion takes the likelihood and the parameters of the
        returns alone, so that it compares with other models. `loglik` and `n_params` cover the
        measure too.
        """
        return self._state.criterion("aic")

    @property
    def bic(self) -> float:
        """Schwarz's criterion, -2 loglik + k ln T."""
        return self._state.criterion("bic")

    @property
    def hq(self) -> float:
        """Hannan and Quinn's criterion, -2 loglik + 2 k ln ln T."""
        return self._state.criterion("hq")

    def std_errors(self, kind: str = "robust") -> dict[str, np.ndarray]:
        """Give the standard errors of `params`.

        Parameters
        ----------
        kind : {"robust", "hessian", "opg"}, default "robust"
            The first is Bollerslev and Wooldridge's sandwich, and the others assume that the model
            is right. Every kind includes the uncertainty of a first step and of a correlation
            target. A first step is Gaussian, so under other errors it always gets the sandwich.

        Returns
        -------
        dict of numpy.ndarray
            The errors, laid out as `params`. An error is 0 for a fixed parameter. It is NaN where
            the likelihood is flat, and for what follows from a sample statistic, such as the
            `loadings` of `OGARCH`.

        References
        ----------
        Bollerslev, T. and Wooldridge, J. M. (1992). Quasi-maximum likelihood estimation and
        inference in dynamic models with time-varying covariances. *Econometric Reviews* 11,
        143–172.
        """
        return self._state.std_errors(kind)

    def summary(self, kind: str = "robust") -> pd.DataFrame:
        """Tabulate the estimates and their standard errors.

        Parameters
        ----------
        kind : {"robust", "hessian", "opg"}, default "robust"
            The kind of standard error, as for `std_errors`.

        Returns
        -------
        pandas.DataFrame
            `estimate` and `std_error` of each parameter, and then of persistence, half-life and
            long-run volatility. `on_boundary` marks an estimate at the edge of its domain, where
            the normal approximation fails. `note` says that in words, and flags a model that is not
            stationary. `t_statistic` and its two-sided normal `p_value` test the value 0, which
            means nothing for a parameter such as `nu` or `xi`. They are empty on a boundary.
            ``attrs["notes"]`` holds `notes`.
        """
        return self._state.summary(kind)
