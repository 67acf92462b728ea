"""Open a saved fit."""

from os import PathLike

from bayes_mgarch.api.estimate import Estimate
from bayes_mgarch.api.model import Model
from bayes_mgarch.api.posterior import Posterior
from bayes_mgarch.fit import storage


def load(path: str | PathLike[str]) -> Posterior | Estimate:
    """Open a fit that `Fit.save` wrote, in this release or in any earlier one.

    The file holds only data, and nothing in it is executed.

    Parameters
    ----------
    path : str or path
        The file, or a folder with a ``fit.nc``, such as the command line writes.

    Returns
    -------
    Posterior or Estimate
        The fit, with its model and returns.

    Raises
    ------
    FitFileError
        If the file is not a saved fit, is damaged, or comes from a later release.

    Examples
    --------
    >>> model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero())
    >>> model.fix([0.5, -1.0, 0.2], {"omega": 0.1, "alpha": 0.1, "beta": 0.8}).save("fit.nc")
    >>> bm.load("fit.nc").model == model
    True
    """
    state = storage.load(path, Model)
    return Posterior(state) if state.bayesian else Estimate(state)
