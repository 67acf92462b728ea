"""Bayesian GARCH and multivariate GARCH models, with QML beside them.

The public names are listed in ``__init__.pyi``. Each is imported on first use, so that reading data
does not wait for PyMC.
"""

from importlib import import_module
from typing import Any

import lazy_loader

from bayes_mgarch.adapters import home as _home

_home.ensure_cache_folder()

_attribute, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if not name.startswith("_")]


def __getattr__(name: str) -> Any:
    return import_module(f"{__name__}.present.plots") if name == "plots" else _attribute(name)
