"""Notice a regressor that lowers a variance, in an equation where it can only raise it."""

from dataclasses import replace

import numpy as np

from bayes_mgarch.exceptions import FitError, ModelError, ReliabilityWarning, listed, warn
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.inference.qml.estimation import maximise
from bayes_mgarch.model.margins import parts_on
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.variance.power import PowerRecursion

#: A coefficient is near 0 if its posterior mean is less than this many standard deviations.
_NEAR = 1.5
#: An estimate is at 0 if the regressor adds less than this share of omega, on average.
_NEGLIGIBLE = 1e-3
#: The data press on 0 if a free coefficient lies this many robust standard errors below it.
_PRESSES = 2.5
#: At most this many series are fitted again.
_MOST_SERIES = 10


def _near_zero(fit: FitState, i: int) -> bool:
    draws = fit.flat["omega_x"][:, i]
    if fit.n_draws > 1:
        return bool((draws.mean(axis=0) < _NEAR * draws.std(axis=0)).any())
    assert fit.data.regressors is not None
    sizes = fit.data.regressors[list(fit.structure.coords["variance_regressor"])].mean().to_numpy()
    return bool((draws[0] * sizes < _NEGLIGIBLE * fit.flat["omega"][0, i]).any())


def _lowering(fit: FitState, i: int) -> list[str]:
    """Fit one series alone with coefficients of either sign, and name those clearly below 0."""
    model = parts_on(fit.structure, [i]).model
    variance = model.variance
    if not isinstance(variance, PowerRecursion) or variance.effect != "additive":
        return []
    model = replace(model, variance=replace(variance, effect="multiplicative"), errors=Normal())
    data = fit.fitted_data.alone(i)
    try:
        found = maximise(Structure.of(model, data), data, "joint", 500)
    except (FitError, ModelError):
        return []
    if not variance.regressors or not found.converged:
        return []
    below = found.values["omega_x"] < -_PRESSES * found.std_errors["robust"]["omega_x"]
    where = f" of {data.frame.columns[0]}" if fit.structure.n > 1 else ""
    return [
        f"{name} lowers the variance{where}" for name in np.array(variance.regressors)[below[0]]
    ]


def warn_of_signs(fit: FitState) -> None:
    """Warn if the data would take an additive regressor's coefficient below 0."""
    if "omega_x" not in fit.flat or "omega_x" in fit.spec.fixed:
        return
    suspects = [i for i in range(fit.structure.n) if _near_zero(fit, i)][:_MOST_SERIES]
    found = [text for i in suspects for text in _lowering(fit, i)]
    if found:
        warn(
            f"The data say that {listed(found)}, but an additive omega_x cannot be negative. So it "
            "presses on 0, its interval is no evidence of a rise, and the persistence may be too "
            'high. Give the variance effect="multiplicative".',
            ReliabilityWarning,
        )
