"""A model, and the ways to apply it."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
import pymc as pm

from bayes_mgarch.analysis.predictive import prior_check
from bayes_mgarch.api.estimate import Estimate
from bayes_mgarch.api.habits import refuse
from bayes_mgarch.api.posterior import Posterior
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.fit import fitting
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.inference.staged import plan
from bayes_mgarch.model.catalogue import named_model, part_named, read_model
from bayes_mgarch.model.embedding import add_to, to_pymc
from bayes_mgarch.model.simulation import simulate
from bayes_mgarch.model.spec import ROLES, ModelSpec, label, prepared
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.synchrony import synchronized
from bayes_mgarch.numerics import repeatable_numerics
from bayes_mgarch.seeds import Seed


@dataclass(frozen=True, eq=False, repr=False)
class Model(ModelSpec):
    """An immutable description of a volatility model. It holds no data.

    Parameters
    ----------
    variance : variance part, default GJR()
        The conditional variances, or the whole covariance matrix. `BySeries` gives each series
        its own.
    correlation : correlation part, optional
        The conditional correlations. With several series it is ``DCC()`` by default.
    errors : errors part, default SkewT()
        The distribution of the standardised errors, or a `Copula` of one for each series. If it
        is left out, a posterior in stages takes ``Copula()``. Series with regimes get a copula over
        these errors.
    mean : mean part, default Constant()
        The conditional mean. It may be a `BySeries`. If it is left out, several series with dates
        take ``Synchronized()``, which differs only where their hours or holidays do.
    priors : mapping, optional
        A `Prior` or `Pooled` by parameter name, in place of the default.
    fixed : mapping, optional
        Values at which parameters are held. Each is a number, an array in which NaN leaves an entry
        free, or a mapping from series name to value.
    start : {"sample", "variance"}, float or list of float, default "sample"
        The first variance. ``"sample"`` takes the variance and the news before the first date to
        be their sample means. ``"variance"`` is the mean squared residual. A number is used as
        it is.
    scale : float or list of float, optional
        The standard deviation that default priors assume, for all series or for each. By default
        it is that of the data.

    Attributes
    ----------
    regressors : list of str
        The names of the observed series, besides the returns, that the parts read.

    Warns
    -----
    ModelWarning
        If `MEM` or `HEAVY` is given ``SkewT()`` errors or a ``Constant()`` mean, which it cannot
        take. It uses normal errors and no mean. Any other errors or mean are refused.

    Examples
    --------
    >>> bm.Model(variance=bm.GJR(), correlation=bm.DCC(), fixed={"gamma": 0})
    Model(variance=GJR(), correlation=DCC(), errors=SkewT(), mean=Constant(), fixed={'gamma': 0.0})
    """

    def __post_init__(self) -> None:
        for role in ROLES:
            if isinstance(name := getattr(self, role), str):
                raise ModelError(
                    f"{role}= takes a part, and not its name {name!r}. Write "
                    f"{role}=bm.{label(part_named(role, name))}."
                )
        super().__post_init__()

    if not TYPE_CHECKING:  # A type checker would otherwise accept every name.

        def __getattr__(self, name: str) -> Any:
            refuse(self, name)

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Self:
        """Read a model from a TOML file.

        Parameters
        ----------
        path : str or path
            The file, whose keys are the arguments of `Model`.

        Returns
        -------
        Model
            The model.
        """
        return read_model(path, cls)

    @classmethod
    def named(cls, name: str) -> Self:
        """Give one of the ready-made models.

        Parameters
        ----------
        name : str
            A name such as ``"skewt-gjr"`` or ``"dcc"``. ``bayes-mgarch models`` lists them all.

        Returns
        -------
        Model
            The model.

        Examples
        --------
        >>> bm.Model.named("garch")
        Model(variance=GARCH(), errors=Normal(), mean=Constant())
        """
        return named_model(name, cls)

    def _data(self, returns: Any, regressors: Any, params: Any = None) -> Returns:
        return synchronized(self, prepared(self, returns, regressors), params)

    @repeatable_numerics()
    def sample(
        self,
        returns: Any,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        random_seed: Seed = None,
        progressbar: bool = True,
        *,
        regressors: Any = None,
        ess: int | None = None,
        target_accept: float | None = None,
        thin: int | None = None,
        cores: int | None = None,
        sampler: str = "auto",
        method: str = "auto",
        executor: Executor | None = None,
        checkpoint: str | PathLike[str] | None = None,
        likelihood: str = "auto",
        shrink: bool | None = None,
    ) -> Posterior:
        """Sample the posterior.

        Parameters
        ----------
        returns : pandas.Series, pandas.DataFrame or array_like
            Dates by series, in any units. NaN marks a date on which a series has no return.
        draws : int, optional
            The draws that are kept from each chain. The default is 1000. With `ess`, the chains
            share 2.5 times `ess`, but at least 1000, and each has at least 100.
        tune : int, optional
            The warm-up draws of each chain. The default suits the model, and is short if the
            posterior is nearly normal.
        chains : int, default 4
            The number of chains.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same draws on the same machine.
        progressbar : bool, default True
            Whether to show progress.
        regressors : pandas.DataFrame, optional
            The columns that the parts name. Each row must be known before its date's return, so lag
            it yourself if need be.
        ess : int, optional
            Sample until R-hat passes and every quantity has this effective size, in its bulk and in
            its tails, and no longer. The cap is a `thin` of 64, and the diagnosis says if that
            stopped it.
        target_accept : float, optional
            A higher value takes smaller steps, which removes divergences.
        thin : int, optional
            The transitions for each draw that is kept. The default suits the model.
        cores : int, optional
            The chains that run at once. By default, as many as there are cores.
        sampler : {"auto", "nuts", "mixture"}, default "auto"
            The mixture sampler resamples independent proposals, and is several times faster for one
            series. Where it falls short, NUTS takes over. It takes no `tune` or `target_accept`,
            and its `thin` is the number of proposals for each draw. ``"auto"`` is NUTS for a joint
            fit, and the mixture for the series of a staged one, and for its correlation if
            that has a sample target.
        method : {"auto", "joint", "staged"}, default "auto"
            ``"staged"`` samples each series alone, and then the correlation given their draws. It
            takes up to 1000 series, under `DCC`, `ADCC` or `CCC`. A series that fails is left out,
            and named. If the model names no errors, it takes a `Copula`. ``"auto"`` is staged
            above 10 series where the model allows that, and for a copula above 5.
        executor : concurrent.futures.Executor or distributed.Client, optional
            Where a staged fit samples its series. By default, in this process.
        checkpoint : str or path, optional
            A folder in which a staged fit keeps each finished series, and from which it resumes.
        likelihood : {"auto", "full", "blocks", "pairs"}, default "auto"
            What a staged fit learns the correlation's dynamics from: all the series together, or
            the composite likelihood of blocks of 25 series, or that of pairs. ``"auto"`` takes
            blocks above 30 series. Pairs forecast far worse.
        shrink : bool, optional
            Whether a staged fit shrinks the eigenvalues of its target. By default, it does so with
            blocks or pairs.

        Returns
        -------
        Posterior
            The draws, with the model and the returns.

        Warns
        -----
        ConvergenceWarning
            If the result is in doubt, as `Posterior.diagnose` says.
        ReliabilityWarning
            If the data press hard on the bound of stationarity.

        Notes
        -----
        If NUTS mixes slowly, its draws start the mixture sampler, and if need be it runs again, for
        up to four times as long. Without `ess`, setting `thin` turns that off, as does asking for
        fewer than 2000 draws in all. For models that are known to mix slowly, such as `TVGJR`,
        NUTS's first run is short, and only explores.

        Examples
        --------
        >>> model = bm.Model.named("garch")
        >>> truth = {"mu": 0.0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
        >>> returns = model.simulate(truth, 3000, random_seed=1)[0]
        >>> posterior = model.sample(returns, random_seed=1, progressbar=False)
        >>> posterior.diagnose().ok
        True
        >>> posterior.summary()["median"]["alpha"].round(1).item()
        0.1
        """
        settings = Settings.of(
            draws,
            tune=tune,
            chains=chains,
            target_accept=target_accept,
            cores=cores,
            progressbar=progressbar,
            thin=thin,
            ess=ess,
            sampler=sampler,
        )
        data = self._data(returns, regressors)
        structure = Structure.of(self, data)
        chosen = plan.for_sampling(structure, method, likelihood, shrink)
        options = settings, random_seed, executor, checkpoint
        return Posterior(fitting.sample(structure, data, chosen, *options))

    @repeatable_numerics()
    def qml(
        self,
        returns: Any,
        method: str = "joint",
        *,
        regressors: Any = None,
        max_iterations: int = 2000,
        likelihood: str = "auto",
        shrink: bool | None = None,
        correct_bias: bool = True,
    ) -> Estimate:
        """Maximise the model's likelihood, under positivity but not stationarity.

        Parameters
        ----------
        returns : pandas.Series, pandas.DataFrame or array_like
            Dates by series, in any units. NaN marks a date on which a series has no return.
        method : {"joint", "two-step", "equation-by-equation", "by-parts"}, default "joint"
            Engle's ``"two-step"`` is Gaussian QML of each series alone, and then QML of the
            correlation dynamics and the errors around the sample correlation.
            ``"equation-by-equation"`` is its name for a system of variances. ``"by-parts"``
            alternates between the two components of `TVGJR`.
        regressors : pandas.DataFrame, optional
            As for `sample`.
        max_iterations : int, default 2000
            Where the optimiser gives up.
        likelihood : {"auto", "full", "blocks", "pairs"}, default "auto"
            The likelihood of the second of two steps, as for `sample`.
        shrink : bool, optional
            Whether the second of two steps shrinks its target, as for `sample`.
        correct_bias : bool, default True
            Whether the dynamics of `DCC` or `ADCC` on more than 5 series are corrected for their
            bias. False gives the likelihood's maximum, which other packages report.

        Returns
        -------
        Estimate
            The highest maximum that was found, with its standard errors.

        Warns
        -----
        ConvergenceWarning
            If no maximum was reached, if the usual starting values lead to a much lower one, or if
            the likelihood has cusps or is not defined right beside the estimate.

        Examples
        --------
        >>> model = bm.Model.named("garch")
        >>> truth = {"mu": 0.0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
        >>> estimate = model.qml(model.simulate(truth, 3000, random_seed=1)[0])
        >>> estimate.converged, estimate.params["alpha"].round(1).item()
        (True, 0.1)
        """
        data = self._data(returns, regressors)
        structure = Structure.of(self, data)
        chosen = plan.for_qml(structure, method, likelihood, shrink)
        return Estimate(fitting.qml(structure, data, method, chosen, max_iterations, correct_bias))

    def fix(self, returns: Any, params: Mapping[str, Any], *, regressors: Any = None) -> Estimate:
        """Apply the model at given parameter values.

        Parameters
        ----------
        returns : pandas.Series, pandas.DataFrame or array_like
            Dates by series.
        params : mapping
            A value for each textbook parameter, as in `Estimate.params`. A number serves all
            series.
        regressors : pandas.DataFrame, optional
            As for `sample`.

        Returns
        -------
        Estimate
            A fit at those values. It has no standard errors.
        """
        data = self._data(returns, regressors, params)
        return Estimate(fitting.fix(self, data, params))

    def simulate(
        self,
        params: Mapping[str, Any],
        n_dates: int,
        n_series: int | None = None,
        random_seed: Seed = None,
        *,
        regressors: Any = None,
    ) -> pd.DataFrame:
        """Simulate returns, from `start` if that is a number, and otherwise after a burn-in.

        Parameters
        ----------
        params : mapping
            The parameter values, as for `fix`.
        n_dates : int
            The number of dates.
        n_series : int, optional
            The number of series. By default, as many as the arrays in `params` imply.
        random_seed : int or numpy.random.Generator, optional
            The seed of the errors.
        regressors : pandas.DataFrame, optional
            The columns that the parts name, with a row for each date.

        Returns
        -------
        pandas.DataFrame
            Dates by series.

        Examples
        --------
        >>> truth = {"mu": 0.0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
        >>> bm.Model.named("garch").simulate(truth, 250, random_seed=1).shape
        (250, 1)
        """
        return simulate(self, params, n_dates, n_series, random_seed, regressors)

    def to_pymc(
        self, returns: Any, recursion: str = "kernel", *, regressors: Any = None
    ) -> pm.Model:
        """Build the model as a plain PyMC model, to extend or to sample in PyMC's own ways.

        Parameters
        ----------
        returns : pandas.Series, pandas.DataFrame or array_like
            Dates by series.
        recursion : {"kernel", "scan"}, default "kernel"
            Whether the recursions are the package's fast kernels, or `pytensor.scan` alone.
        regressors : pandas.DataFrame, optional
            As for `sample`.

        Returns
        -------
        pymc.Model
            The priors, the derived parameters, and the observed variable ``returns``.
        """
        return to_pymc(self, self._data(returns, regressors), recursion)

    def add_to(
        self,
        returns: Any,
        params: Mapping[str, Any] | None = None,
        name: str | None = None,
        *,
        regressors: Any = None,
        recursion: str = "kernel",
    ) -> Any:
        """Add the model to the PyMC model that is open, with some of its variables as parameters.

        `bayes_mgarch.sample` samples the result about as fast as `sample` does this model alone.

        Parameters
        ----------
        returns : pandas.Series, pandas.DataFrame or array_like
            Dates by series.
        params : mapping, optional
            A PyMC expression or a number by parameter name. An expression is a scalar, or has one
            entry for each series. The density is zero where it leaves the parameter's domain. The
            other parameters keep their priors.
        name : str, optional
            A prefix for the model's variables, as in ``stocks::omega``. Each of several models in
            one graph needs its own.
        regressors : pandas.DataFrame, optional
            As for `sample`.
        recursion : {"kernel", "scan"}, default "kernel"
            As for `to_pymc`.

        Returns
        -------
        pytensor.tensor.TensorVariable
            The observed variable.

        Raises
        ------
        ModelError
            If no PyMC model is open, a name is taken, or an expression has the wrong shape.

        Examples
        --------
        >>> import pymc as pm
        >>> returns = np.random.default_rng(1).standard_t(6, 300)
        >>> with pm.Model() as graph:
        ...     nu = pm.Gamma("tails", 4, 0.5) + 2
        ...     observed = bm.Model().add_to(returns, params={"nu": nu}, name="stock")
        >>> observed.name
        'stock::returns'
        """
        return add_to(self, self._data(returns, regressors), params, name, recursion)

    def prior_predictive_check(
        self, returns: Any, draws: int = 500, random_seed: Seed = None, *, regressors: Any = None
    ) -> pd.DataFrame:
        """Set statistics of the returns beside those of series simulated from the prior.

        Parameters
        ----------
        returns : pandas.Series, pandas.DataFrame or array_like
            Dates by series.
        draws : int, default 500
            The number of simulated series.
        random_seed : int or numpy.random.Generator, optional
            The seed of the draws and of the series.
        regressors : pandas.DataFrame, optional
            As for `sample`.

        Returns
        -------
        pandas.DataFrame
            The table that `Posterior.predictive_check` describes.
        """
        return prior_check(self, self._data(returns, regressors), draws, random_seed)
