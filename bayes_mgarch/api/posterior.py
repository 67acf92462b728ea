"""A posterior sample."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import pandas as pd
import xarray as xr

from bayes_mgarch.analysis import cross_validation, hypotheses
from bayes_mgarch.analysis.bayes_factor import BayesFactor, bayes_factor
from bayes_mgarch.analysis.beside_qml import compare_qml
from bayes_mgarch.analysis.evidence import Evidence, evidence
from bayes_mgarch.analysis.predictive import posterior_check
from bayes_mgarch.analysis.replicates import with_predictive
from bayes_mgarch.analysis.sensitivity import prior_sensitivity
from bayes_mgarch.api.estimate import Estimate
from bayes_mgarch.api.fit import Fit
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.mcmc.diagnosis import Diagnosis
from bayes_mgarch.seeds import Seed


class Posterior(Fit):
    """The result of `Model.sample`.

    Parameters
    ----------
    state : PosteriorState
        The internal state, which that method supplies.

    Attributes
    ----------
    idata : xarray.DataTree
        The sample, in the form that ArviZ takes.
    """

    _state: PosteriorState

    @property
    def idata(self) -> xr.DataTree:
        """The sample as the DataTree that ArviZ takes.

        Its groups are ``posterior``, ``sample_stats``, ``observed_data``, ``log_prior`` and
        ``log_likelihood``. The last has each fitted date's joint density, given the past. The
        posterior holds every variable of `Model.to_pymc`, so PyMC's predictive functions take it.
        A staged fit has no ``log_prior``, and above 30 series no ``log_likelihood`` or matrices.
        """
        return self._state.idata

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Give ArviZ's table of the textbook parameters, with their medians.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the equal-tailed credible interval.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, and then for persistence, half-life (in dates) and long-run
            volatility. The last two grow without bound as persistence nears 1, so their `mean` and
            `sd` are left empty: read their medians. If the priors do not impose stationarity, the
            mean of the row ``stationary`` is its posterior probability. ``ess_tail`` is taken at
            the 5% and 95% quantiles, as in `diagnose`. ``attrs["notes"]`` holds `notes`.
        """
        return self._state.summary(ci_prob)

    def diagnose(self) -> Diagnosis:
        """Check R-hat, effective sample sizes, divergences, tree depth and BFMI.

        Returns
        -------
        Diagnosis
            The worst figures, and each reason for doubt in words.
        """
        return self._state.diagnosis

    def compare_qml(self, estimate: Estimate | None = None) -> pd.DataFrame:
        """Set the posterior beside QML with robust standard errors.

        Parameters
        ----------
        estimate : Estimate, optional
            An estimate from the same returns. By default, the model's own joint QML, or its
            two-step QML if the posterior is staged.

        Returns
        -------
        pandas.DataFrame
            The posterior's `mean`, `sd`, `median`, `lower` and `upper`, and then `qml`, `qml_se`,
            `qml_lower` and `qml_upper`. Both intervals are of 95%. A Wald interval stays inside its
            quantity's domain, and that of a half-life may reach infinity. Where the estimate is
            `on_boundary` the interval would mean nothing, so it is empty, and `note` says so.
        """
        if not isinstance(estimate, Estimate | None):
            raise ModelError("compare_qml takes the result of qml().")
        return compare_qml(self._state, None if estimate is None else state_of(estimate))

    def loo(self) -> Any:
        """Estimate leave-one-out cross-validation by Pareto-smoothed importance sampling.

        A return that is left out still informs later variances, so this is not a pure measure of
        forecasting, as `lfo` is. A staged fit leaves the date out of each margin and of the
        correlation's target.

        Returns
        -------
        arviz_stats.ELPDData
            ArviZ's result, with a value for each date.

        Warns
        -----
        ReliabilityWarning
            If Pareto k is high on some dates, which are named.

        References
        ----------
        Vehtari, Gelman and Gabry (2017), *Statistics and Computing* 27, 1413–1432.
        """
        return cross_validation.loo(self._state)

    def lfo(
        self,
        min_observations: int | None = None,
        *,
        method: str = "approx",
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> Any:
        """Score each date by the posterior given the dates before it: leave-future-out.

        Parameters
        ----------
        min_observations : int, optional
            The length of the first window, which is not scored. By default, half of the dates, or
            more if a series starts late.
        method : {"approx", "exact"}, default "approx"
            The first reweights the draws, and refits when Pareto k passes 0.7. A staged fit refits
            after each tenth of the sample instead. The second refits at every date.
        random_seed : int or numpy.random.Generator, optional
            The seed of the refits. By default it follows from the draws.
        progressbar : bool, default True
            Whether to show progress.

        Returns
        -------
        arviz_stats.ELPDData
            ArviZ's leave-future-out result, with a value for each scored date.

        References
        ----------
        Bürkner, P.-C., Gabry, J. and Vehtari, A. (2020). Approximate leave-future-out
        cross-validation for Bayesian time series models. *Journal of Statistical Computation and
        Simulation* 90, 2499–2523.
        """
        return cross_validation.lfo(self._state, min_observations, method, random_seed, progressbar)

    def evidence(self, random_seed: Seed = None) -> Evidence:
        """Estimate the marginal likelihood by bridge sampling.

        Parameters
        ----------
        random_seed : int or numpy.random.Generator, optional
            By default the seed follows from the draws, so a second call gives the same result.

        Returns
        -------
        Evidence
            Its natural log, with the Monte Carlo error. Any doubt also gives a warning.

        References
        ----------
        Meng, X.-L. and Wong, W. H. (1996). Simulating ratios of normalizing constants via a simple
        identity: a theoretical exploration. *Statistica Sinica* 6, 831–860.
        """
        return evidence(self._state, random_seed)

    def bayes_factor(self, pins: Mapping[str, Any], random_seed: Seed = None) -> BayesFactor:
        """Weigh this model against the nested one in which more parameters are fixed.

        Parameters
        ----------
        pins : mapping
            The values to fix, such as ``{"gamma": 0}``, in the form of the model's `fixed`. They
            must leave the other priors as they are. A staged fit takes only parameters of the
            correlation, and weighs them given the margins.
        random_seed : int or numpy.random.Generator, optional
            The seed of the nested model's run. By default it follows from the draws.

        Returns
        -------
        BayesFactor
            The natural log of the factor in favour of this model, its error, and a verdict.
        """
        return bayes_factor(self._state, pins, random_seed)

    def asymmetry(
        self,
        random_seed: Seed = None,
        progressbar: bool = True,
        *,
        executor: Executor | None = None,
    ) -> pd.DataFrame:
        """Weigh each asymmetry, for each series and for all, against the model without it.

        Parameters
        ----------
        random_seed : int or numpy.random.Generator, optional
            The seed of the nested models' runs. By default it follows from the draws.
        progressbar : bool, default True
            Whether to show progress.
        executor : concurrent.futures.Executor or distributed.Client, optional
            Where a staged fit weighs its series. Each is weighed alone, so there is no row for all.

        Returns
        -------
        pandas.DataFrame
            `log_bf` is the natural log of the Bayes factor in favour of the asymmetry, `mc_error`
            its error, and `verdict` the same in words. `p_sign` is the posterior probability of the
            usual sign. `log_bf_narrower` and `log_bf_wider` are the factors if the prior of the
            asymmetry were half and twice as wide. `lr`, `lr_df` and `lr_p_value` are QML's
            likelihood-ratio test. The p-value is that of `lr` over `lr_scale`, which corrects for a
            wrong error distribution. A null on a boundary has no p-value.
        """
        return hypotheses.weigh(
            self._state, hypotheses.is_asymmetry, random_seed, progressbar, executor
        )

    def hypotheses(
        self, name: str | None = None, random_seed: Seed = None, progressbar: bool = True
    ) -> pd.DataFrame:
        """Weigh each feature of the model against the model without it.

        Parameters
        ----------
        name : str, optional
            One feature, such as ``"spillovers"`` or ``"level shift"``. By default, all of them.
        random_seed : int or numpy.random.Generator, optional
            The seed of the nested models' runs. By default it follows from the draws.
        progressbar : bool, default True
            Whether to show progress.

        Returns
        -------
        pandas.DataFrame
            The table that `asymmetry` describes.
        """
        return hypotheses.named(self._state, name, random_seed, progressbar)

    def with_predictive(self, random_seed: Seed = None) -> xr.DataTree:
        """Give `idata` with replicates, for ArviZ's predictive checks such as ``loo_pit``.

        Each replicate of a date is drawn given the observed returns before it, and one draw of the
        parameters. Dates of one replicate are therefore not a path. For whole simulated paths, see
        `predictive_check`.

        Parameters
        ----------
        random_seed : int or numpy.random.Generator, optional
            The seed of the replicates.

        Returns
        -------
        xarray.DataTree
            A copy of `idata` with the group ``posterior_predictive``. It has the gaps of the data.
        """
        return with_predictive(self._state, random_seed)

    def predictive_check(self, draws: int = 500, random_seed: Seed = None) -> pd.DataFrame:
        """Set statistics of the returns beside those of series simulated from the posterior.

        The statistics are the standard deviation, skewness and kurtosis; the autocorrelation of
        squares and the correlation of returns with later squares, each averaged over five lags; and
        the distance of the probability integral transform from uniform.

        Parameters
        ----------
        draws : int, default 500
            The number of simulated series.
        random_seed : int or numpy.random.Generator, optional
            By default the seed follows from the draws.

        Returns
        -------
        pandas.DataFrame
            By statistic and series, the `observed` value, the simulations' `median` and 95% band,
            and a `verdict`. `p_value` is the share of the simulations that lie above the data.
        """
        return posterior_check(self._state, draws, random_seed)

    def prior_sensitivity(self) -> pd.DataFrame:
        """Measure how much each sampled entry owes to the prior and to the likelihood.

        Returns
        -------
        pandas.DataFrame
            ArviZ's table of sensitivities to power scaling, with its diagnosis of each entry.

        References
        ----------
        Kallioinen, N., Paananen, T., Bürkner, P.-C. and Vehtari, A. (2023). Detecting and
        diagnosing prior and likelihood sensitivity with power-scaling. *Statistics and Computing*
        34, article 57.
        """
        return prior_sensitivity(self._state)
