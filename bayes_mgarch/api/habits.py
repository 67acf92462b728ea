"""What to write in place of the names that users know from the arch package."""

from typing import NoReturn

_OF_MODELS = {"fit": "model.sample(returns) for the posterior, or model.qml(returns) for QML"}
_OF_FITS = {
    "conditional_volatility": "fit.volatility()",
    "resid": "fit.residuals()",
    "std_resid": "fit.residuals(standardized=True)",
    "plot": "bm.plots.volatility(fit)",
    "hedgehog_plot": "bm.plots.forecast(fit.forecast(10))",
    "arch_lm_test": "fit.check()",
    "nobs": "len(fit.returns)",
}
_INSTEAD = {
    "Model": _OF_MODELS,
    "Posterior": _OF_FITS
    | {
        "params": 'fit.summary()["median"], or fit.idata for the draws',
        "std_err": 'fit.summary()["sd"]',
        "conf_int": "fit.summary(), which has the credible intervals",
        **dict.fromkeys(("aic", "bic", "loglikelihood"), "fit.loo() or fit.evidence()"),
        **dict.fromkeys(("tvalues", "pvalues"), "fit.summary(), or fit.hypotheses()"),
    },
    "Estimate": _OF_FITS
    | {
        "loglikelihood": "fit.loglik",
        "std_err": "fit.std_errors()",
        "tvalues": 'fit.summary()["t_statistic"]',
        "pvalues": 'fit.summary()["p_value"]',
    },
}


def refuse(owner: object, name: str) -> NoReturn:
    """Raise the error of an attribute that `owner` lacks, with what to write if that is known."""
    kind = type(owner)
    if hasattr(kind, name):  # A property has raised this error itself, and must show why.
        object.__getattribute__(owner, name)
    instead = _INSTEAD.get(kind.__name__, {}).get(name)
    hint = f". Write {instead}." if instead else ""
    message = f"{kind.__name__!r} object has no attribute {name!r}{hint}"
    raise AttributeError(message, name=name, obj=owner)
