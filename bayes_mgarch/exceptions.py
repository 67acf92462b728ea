"""The package's errors and warnings, and the wording and checks that they share."""

import contextlib
import difflib
import warnings
from collections.abc import Iterable
from pathlib import Path


class BayesMgarchError(Exception):
    """The base of every error that the package raises on purpose."""


class DataError(BayesMgarchError, ValueError):
    """The returns, or the file that holds them, cannot be used as they are."""


class ModelError(BayesMgarchError, ValueError):
    """A model, a prior, a parameter value or an option is not valid."""


class FitFileError(BayesMgarchError, ValueError):
    """A file is not a fit that this release can open."""


class FitError(BayesMgarchError, RuntimeError):
    """Sampling or optimisation gave no result."""


class MachineError(FitError):
    """A job stopped because a worker died, or memory or disk ran out. The data are not at fault."""


class BayesMgarchWarning(UserWarning):
    """The base of every warning that the package gives."""


class DataWarning(BayesMgarchWarning):
    """The returns were changed, or look suspect."""


class ModelWarning(BayesMgarchWarning):
    """A model was not built exactly as it was written."""


class ConvergenceWarning(BayesMgarchWarning):
    """Sampling or optimisation is in doubt."""


class ReliabilityWarning(BayesMgarchWarning):
    """A figure that was computed from a fit is in doubt."""


def warn(message: str, category: type[BayesMgarchWarning]) -> None:
    """Warn, pointing at the caller's line and not at the package's."""
    # A dataclass's generated __init__ has the file name "<string>", and a context manager that
    # decorates a method adds a frame of contextlib.
    skipped = (str(Path(__file__).parent), "<string>", contextlib.__file__.removesuffix(".py"))
    warnings.warn(message, category, stacklevel=2, skip_file_prefixes=skipped)


def listed(items: Iterable[object], most: int = 5) -> str:
    """List the first `most` dates or series for a message, and count the rest."""
    names = [str(label).removesuffix(" 00:00:00") for label in items]
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def count_dates(count: int) -> str:
    """Give a number of dates with its noun, such as "1 date" or "3 dates"."""
    return "1 date" if count == 1 else f"{count} dates"


def unknown(what: str, name: object, choices: Iterable[object]) -> str:
    """Say that `name` is not one of `choices`, and suggest the nearest."""
    known = {str(choice).lower(): str(choice) for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = f" Did you mean {known[nearest[0]]!r}?" if nearest else ""
    return f"Unknown {what} {name!r}.{hint} The choices are: {', '.join(known.values()) or 'none'}."


def check_choice(what: str, value: object, choices: Iterable[object]) -> None:
    """Refuse an option that is not one of `choices`."""
    options = list(choices)
    if value not in options:
        raise ModelError(unknown(what, value, options))


def check_count(what: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise ModelError(f"{what} must be a whole number of at least {least}, not {value!r}.")


def check_probability(what: str, value: float) -> None:
    """Refuse a number that is not strictly between 0 and 1."""
    if isinstance(value, str | list | tuple) or not 0 < value < 1:
        raise ModelError(f"{what} must lie between 0 and 1, not {value!r}.")
