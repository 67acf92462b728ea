"""A covariance estimator for skfolio's optimisers. It needs skfolio, which is optional."""

from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_mgarch.api.fit import Fit
from bayes_mgarch.api.model import Model
from bayes_mgarch.data import calendar
from bayes_mgarch.data.checks import MIN_DATES
from bayes_mgarch.data.reader import as_returns
from bayes_mgarch.exceptions import DataError, ModelError, check_count
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.model.margins import on_series
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.tasks import one_of_many

try:
    from skfolio.moments import BaseCovariance
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError("bayes_mgarch.skfolio needs skfolio: pip install skfolio") from error


class GarchCovariance(BaseCovariance):
    """The covariance that a model forecasts for the dates after the returns.

    Returns and covariance are in skfolio's units: simple returns as fractions, for one period. The
    model sees the returns as they are, and takes each row for one step.

    Parameters
    ----------
    model : Model or str, optional
        The model, or the name of a ready-made one. The default is ``"forecast"``.
    horizon : int, default 1
        The number of periods for which the portfolio is held. The estimate is the covariance of the
        returns summed over those periods, divided by their number.
    refit_every : int or None, default 250
        `partial_fit` moves the forecast on with each new row, and samples the model again once this
        many have come. With None it never does.
    random_seed : int or None, default 0
        The seed of the sampler and of any simulated paths.

    Attributes
    ----------
    covariance_ : numpy.ndarray
        Assets by assets. An asset that has ended, never moves or has too few returns has NaN.
    location_ : numpy.ndarray
        The mean return that the model forecasts for a period.
    fit_ : Posterior
        The fit, with all that it has seen.

    Examples
    --------
    >>> from bayes_mgarch.skfolio import GarchCovariance
    >>> from skfolio.optimization import MeanRisk
    >>> from skfolio.prior import EmpiricalPrior
    >>> optimiser = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=GarchCovariance()))
    """

    def __init__(
        self,
        model: Model | str | None = None,
        horizon: int = 1,
        refit_every: int | None = 250,
        random_seed: int | None = 0,
    ) -> None:
        super().__init__()
        self.model = model
        self.horizon = horizon
        self.refit_every = refit_every
        self.random_seed = random_seed

    def fit(self, X: Any, y: None = None) -> Self:
        """Sample the model, and forecast the covariance.

        Parameters
        ----------
        X : array_like
            Returns, dates by assets. NaN marks a date that an asset lacks.
        y : None
            Ignored.

        Returns
        -------
        GarchCovariance
            This estimator.
        """
        if hasattr(self, "fit_"):
            del self.fit_
        return self.partial_fit(X)

    def partial_fit(self, X: Any, y: None = None) -> Self:
        """Take in later returns, and forecast from their end. The first call is `fit`.

        Parameters
        ----------
        X : array_like
            The returns that follow those seen so far.
        y : None
            Ignored.

        Returns
        -------
        GarchCovariance
            This estimator.
        """
        check_count("horizon", self.horizon)
        check_count("refit_every", 1 if self.refit_every is None else self.refit_every)
        is_first = not hasattr(self, "fit_")
        rows = validate_data(self, X, reset=is_first, dtype=float, ensure_all_finite="allow-nan")
        rows = rows[~np.isnan(rows).all(axis=1)]
        seen: np.ndarray = rows if is_first else np.vstack([self._seen, rows])
        names = getattr(self, "feature_names_in_", range(seen.shape[1]))
        returns = pd.DataFrame(seen, columns=list(names))
        usable = (returns.count() >= MIN_DATES) & ~calendar.ended(returns.notna().to_numpy())
        usable &= returns.std() > 0
        if not usable.any():
            raise DataError(f"No asset that still trades has {MIN_DATES} returns that vary.")
        is_due = is_first or len(seen) - self._n_sampled >= (self.refit_every or np.inf)
        if is_due or (usable & ~self._offered).any():
            self.fit_: Fit = self._sampled(returns, usable)
            self._n_sampled: int = len(seen)
            self._offered: pd.Series = usable
        else:
            new = returns.iloc[len(self._seen) :][self.fit_.returns.columns].dropna(how="all")
            self.fit_ = self.fit_.update(new.to_numpy(), confirm=True) if len(new) else self.fit_
        self._seen: np.ndarray = seen
        self._forecast(returns.columns)
        return self

    def _sampled(self, returns: pd.DataFrame, usable: pd.Series) -> Fit:
        model: Any = "forecast" if self.model is None else self.model
        model = Model.named(model) if isinstance(model, str) else model
        if not isinstance(model, Model):
            raise ModelError(f"model must be a Model or a name, not {type(model).__name__}.")
        if not usable.all():
            whole = Structure(model, Layout(tuple(returns)))
            model = on_series(whole, np.flatnonzero(usable).tolist())
        kept = returns.loc[:, usable].dropna(how="all").reset_index(drop=True)
        # Optimisers fit many times, so the model is sampled in stages wherever it can be.
        apart = Structure(model, Layout(tuple(kept))).why_not_separable is None
        with one_of_many():
            return model.sample(
                as_returns(kept),
                random_seed=self.random_seed,
                progressbar=False,
                method="staged" if apart else "auto",
            )

    def _forecast(self, assets: pd.Index) -> None:
        ahead = self.fit_.forecast(self.horizon, self.random_seed)
        is_live = ~calendar.ended(state_of(self.fit_).data.present)
        places = assets.get_indexer(self.fit_.returns.columns)[is_live]
        total = ahead.cumulative_covariance.to_numpy()[-1]
        covariance = np.full((len(assets), len(assets)), np.nan)
        covariance[np.ix_(places, places)] = total[np.ix_(is_live, is_live)] / self.horizon
        self.location_ = np.full(len(assets), np.nan)
        self.location_[places] = ahead.mean.to_numpy().mean(axis=0)[is_live]
        self._set_covariance(covariance)
