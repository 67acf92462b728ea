"""Find a name that another library does not export, and say so once if it has gone."""

import warnings
from functools import cache
from importlib import import_module
from importlib.metadata import version
from typing import Any


@cache
def announce(library: str, consequence: str) -> None:
    """Warn that a tie has broken. The results stay right, so this is not one of their doubts."""
    warnings.warn(
        f"This release of bayes_mgarch does not know the internals of {library} "
        f"{version(library)}, so {consequence}. The results are valid. Upgrading bayes_mgarch may "
        "mend it.",
        RuntimeWarning,
        stacklevel=2,
    )


def find(module: str, name: str) -> Any:
    """Give an attribute of a module, or None if either is missing."""
    try:
        return getattr(import_module(module), name, None)
    except ImportError:
        return None
