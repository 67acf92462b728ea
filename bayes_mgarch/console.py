"""Text that can be printed on any console."""

import sys
from collections.abc import Callable
from functools import wraps

#: The package's own signs, as a console that lacks them can show them.
_PLAIN_SIGNS = {"−": "-", "∞": "inf", "±": "+/-", "≥": ">=", "≤": "<=", "²": "^2", "–": "-"}


def printable[T](describe: Callable[[T], str]) -> Callable[[T], str]:
    """Make a ``__repr__`` spell out the characters that the console's encoding lacks."""

    @wraps(describe)
    def for_console(self: T) -> str:
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        text = describe(self)
        for sign, plain in _PLAIN_SIGNS.items():
            if not sign.encode(encoding, "ignore"):
                text = text.replace(sign, plain)
        return text.encode(encoding, "backslashreplace").decode(encoding)

    return for_console
