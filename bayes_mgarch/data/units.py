"""The units of returns, and how a table remembers them.

pandas keeps a table's ``attrs`` through arithmetic, so ``returns / 100`` would still claim to be in
percent. The record therefore has a fingerprint of the values, and holds only while that fits.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import ModelError, check_choice

PERCENT_LOG = "percent log"
UNITS = (PERCENT_LOG, "log", "percent simple", "simple")
#: A fingerprint holds the hashes of about this many of the values, at most.
_MOST_HASHES = 4000


@dataclass(frozen=True)
class Units:
    """Whether returns are in logs, and the number that stands for 100%."""

    logs: bool
    whole: float

    @classmethod
    def of(cls, name: str | None, frame: pd.DataFrame) -> "Units":
        """Give the units that are named, or else those that cleaned returns remember."""
        name = frame.attrs.get("units") if name is None else name
        if name is None:
            raise ModelError(
                "Money needs the units of the returns, and only read_returns of prices knows them. "
                f"Pass units=, as one of: {', '.join(map(repr, UNITS))}."
            )
        check_choice("units", name, UNITS)
        return cls(name.endswith("log"), 100.0 if name.startswith("percent") else 1.0)

    def log_growth(self, returns: np.ndarray) -> np.ndarray:
        """Give the log of what one unit of money becomes. No asset loses more than its value."""
        if self.logs:
            return returns / self.whole
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(returns / self.whole, -1.0))


def _hashes(values: np.ndarray, step: int) -> np.ndarray:
    """Hash one in `step` of the values. They are chosen by value, so any slice has its share."""
    hashes = pd.util.hash_array(values[np.isfinite(values) & (values != 0)]).astype("<u4")
    return hashes[hashes % step == 0]


def record(frame: pd.DataFrame, units: str | None, rounding: str | None = None) -> dict[str, str]:
    """Give the ``attrs`` by which this table remembers its units, if they are known.

    `rounding` is the record that `rounding.describe` made of the prices behind it.
    """
    if units is None:
        return {}
    step = 1 + frame.size // _MOST_HASHES
    hashes = _hashes(frame.to_numpy(float), step)
    attrs = {"units": units, "fingerprint": f"{step}:{hashes.tobytes().hex()}"}
    return attrs | ({"rounding": rounding} if rounding else {})


def inherited(attrs: dict[Any, Any], frame: pd.DataFrame) -> dict[str, str]:
    """Give the record of a table that was taken from one with these ``attrs``."""
    own = record(frame, _remembered(attrs, frame), attrs.get("rounding"))
    return own | ({"last_prices": attrs["last_prices"]} if own and "last_prices" in attrs else {})


def _remembered(attrs: dict[Any, Any], frame: pd.DataFrame) -> str | None:
    """Give the units in `attrs`, unless most values of some series have changed since."""
    step, _, known = str(attrs.get("fingerprint", "")).partition(":")
    if attrs.get("units") not in UNITS or not step.isdecimal():
        return None
    hashes = np.frombuffer(bytes.fromhex(known), "<u4")
    kept = [np.isin(_hashes(column, int(step)), hashes) for column in frame.to_numpy(float).T]
    shares = [own.mean() for own in kept if len(own)]
    return attrs["units"] if shares and min(shares) > 0.5 else None
