"""The probabilities of hidden regimes on each date."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import ModelError, check_choice, check_probability, listed
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.model.spec import label
from bayes_mgarch.parts.by_series import of_series
from bayes_mgarch.parts.errors.mixed import Mixed
from bayes_mgarch.parts.markov import REGIME
from bayes_mgarch.parts.protocols import Switching

KINDS = ("smoothed", "filtered", "predicted")
#: The draws times the dates that are held at once.
_MOST_NUMBERS = 2_500_000
_FEWEST_DRAWS = 100


def switching_series(fit: FitState) -> list[Any]:
    """Name the series that have regimes, and refuse a fit that has none."""
    variance = fit.spec.variance
    names = [x for x in fit.data.frame if isinstance(of_series(variance, x), Switching)]
    if not names:
        raise ModelError(f"{label(variance)} has no regimes. Fit MarkovSwitching.")
    return names


def _by_draw(fit: FitState, kind: str) -> np.ndarray:
    """Give the probabilities of a fit to one series, as dates by draws by regimes."""
    paths = fit.paths.all(lambda filtered: [filtered.regimes, filtered.z])
    table, z = (np.moveaxis(path, -1, 0) for path in paths)
    predicted = table[:, :, 0, :, 0]
    if kind == "predicted":
        return predicted
    logs = Mixed.of(fit.structure.laws, table).log_likelihoods(fit.values, z)[..., 0]
    found = predicted * np.exp(logs - logs.max(axis=-1, keepdims=True))
    found /= found.sum(axis=-1, keepdims=True)
    transition = fit.flat["transition"][:, 0]
    for t in reversed(range(len(found) - 1)) if kind == "smoothed" else ():  # Kim (1994).
        ratios = found[t + 1] / np.maximum(predicted[t + 1], np.finfo(float).tiny)
        found[t] *= np.einsum("dij,dj->di", transition, ratios)
    return found


def probabilities(fit: FitState, kind: str, series: Any, quantile: float | None) -> pd.DataFrame:
    """Implement `Fit.regimes`."""
    check_choice("kind of probability", kind, KINDS)
    names = switching_series(fit)
    if series is None and len(names) > 1:
        raise ModelError(f"{listed(names)} each have their own regimes. Name one as series=.")
    name = names[0] if series is None else series
    check_choice("series with regimes", name, names)
    few = fit.thinned(max(_MOST_NUMBERS // len(fit.data.frame), _FEWEST_DRAWS))
    few = few.select([fit.data.frame.columns.get_loc(name)]) if fit.structure.n > 1 else few
    found = _by_draw(few, kind)
    if quantile is not None:
        check_probability("quantile", quantile)
    values = found.mean(axis=1) if quantile is None else np.quantile(found, quantile, axis=1)
    columns = pd.Index(few.structure.coords[REGIME], name=REGIME)
    return pd.DataFrame(values, few.data.frame.index, columns)
