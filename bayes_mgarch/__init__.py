"""Bayesian GARCH and multivariate GARCH models, with QML beside them.

The names below are the public interface. They are imported on first use, so that reading data
does not wait for PyMC.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_PARTS = {
    "Zero": "parts.mean.constant",
    "Constant": "parts.mean.constant",
    "ARMA": "parts.mean.arma",
    "VAR": "parts.mean.arma",
    "GARCH": "parts.variance.gjr",
    "GJR": "parts.variance.gjr",
    "TGARCH": "parts.variance.aparch",
    "APARCH": "parts.variance.aparch",
    "EGARCH": "parts.variance.egarch",
    "TVGJR": "parts.variance.tvgjr",
    "DAMGARCH": "parts.variance.damgarch",
    "VectorGARCH": "parts.variance.vector.garch",
    "MEM": "parts.variance.vector.positive",
    "HEAVY": "parts.variance.vector.positive",
    "TVECC": "parts.variance.vector.tvecc",
    "BEKK": "parts.covariance.bekk",
    "DVEC": "parts.covariance.dvec",
    "OGARCH": "parts.covariance.orthogonal",
    "GOGARCH": "parts.covariance.orthogonal",
    "ADCC": "parts.correlation.adcc",
    "GDCC": "parts.correlation.adcc",
    "TseTsui": "parts.correlation.tse_tsui",
    "STCC": "parts.correlation.stcc",
    "GED": "parts.errors.ged",
    "SkewGED": "parts.errors.ged",
    "CCC": "parts.correlation.ccc",
    "DCC": "parts.correlation.dcc",
    "Normal": "parts.errors.normal",
    "StudentT": "parts.errors.student",
    "SkewT": "parts.errors.student",
}
_MODULES = {
    **_PARTS,
    "Model": "model",
    "Prior": "parts.prior",
    "as_returns": "data.returns",
    "read_returns": "data.reader",
    "range_volatility": "data.ranges",
    "check_nonnegativity": "parts.variance.vector.nonnegativity",
    "Fit": "results.fit",
    "Estimate": "results.estimate",
    "Posterior": "results.posterior",
    "compare": "analysis.comparison",
    "Forecast": "results.forecast",
    "backtest": "analysis.backtest",
    "Backtest": "analysis.backtest",
    "fit_each": "analysis.batch",
    "simulation_study": "analysis.study",
    **dict.fromkeys(
        ("describe", "tvgjr_tests", "select_tvgjr", "spillover_tests", "select_tvecc"),
        "analysis.specification",
    ),
    "load": "results.storage",
    "BayesMgarchError": "exceptions",
    "DataError": "exceptions",
    "ModelError": "exceptions",
    "FitFileError": "exceptions",
    "FitError": "exceptions",
    "BayesMgarchWarning": "exceptions",
    "DataWarning": "exceptions",
    "ConvergenceWarning": "exceptions",
    "ReliabilityWarning": "exceptions",
}
__all__ = [*_MODULES, "plots"]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(f"{__name__}.present.plots")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
