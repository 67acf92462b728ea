"""Folders of results, which one command changes at a time, and whole or not at all."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from filelock import SoftFileLock, Timeout

from bayes_mgarch.data.writing import csv_bytes, write_files
from bayes_mgarch.exceptions import listed

#: The files that describe a fit, a forecast or a backtest, each with a pattern for how it starts.
#: A user's own file may have one of these names, and only a file that starts so is ever removed.
OF_A_FORECAST = {
    "forecast.csv": r"series,step,",
    "covariance.csv": r"step,series,series_aux,",
    "risk.csv": r"step,(date,)?value_at_risk_",
    "contributions.csv": r"series,value_at_risk_",
}
OF_NEW_DATES = OF_A_FORECAST | {"report.html": r"<!doctype html>.*<title>(Posterior|Estimate) of "}
OF_A_FIT = OF_NEW_DATES | {"asymmetry.csv": r"hypothesis,series,log_bf,"}
OF_A_BACKTEST = {"comparison.csv": r"series,loss,", "ranking.csv": r".*,stacking_weight$"}

_LOCK = ".bayes-mgarch.lock"
_LONGEST_WAIT_IN_SECONDS = 1800

type Contents = Mapping[str, pd.DataFrame | bytes]


def prepare(path: str, names: Iterable[str] = ()) -> Path:
    """Make a folder, and check that its files of these names can be written, before long work."""
    folder = Path(path).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        if (folder / name).exists():
            (folder / name).open("rb+").close()
    return folder


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other command is changing this folder, and keep the others out meanwhile."""
    lock = SoftFileLock(folder / _LOCK, is_singleton=True)
    try:
        lock.acquire(timeout=1)
    except Timeout:
        print(f"Waiting for another command that holds {folder / _LOCK}.", file=sys.stderr)
        try:
            lock.acquire(timeout=_LONGEST_WAIT_IN_SECONDS)
        except Timeout:
            raise TimeoutError(
                f"Another command is still changing {folder}. If none is running, delete "
                f"{folder / _LOCK}."
            ) from None
    try:
        yield
    finally:
        lock.release()


def _starts_with(path: Path, pattern: str) -> bool:
    if not path.is_file():
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return re.match(pattern, file.readline(1000)) is not None


def write(folder: Path, contents: Contents, outdated: Mapping[str, str] | None = None) -> None:
    """Write these files in order, and remove the `outdated` ones that they do not replace."""
    with locked(folder):
        stale = [
            name
            for name, pattern in (outdated or {}).items()
            if name not in contents and _starts_with(folder / name, pattern)
        ]
        files: dict[Path, bytes | None] = {folder / name: None for name in stale}
        for name, content in contents.items():
            files[(folder / name).resolve()] = (
                content if isinstance(content, bytes) else csv_bytes(content)
            )
        try:
            write_files(files)
        except PermissionError as error:
            advice = "If another program has it open, close it there. Nothing was changed."
            raise OSError(error.errno, f"{error.strerror}. {advice}", error.filename) from None
    removed = f" Removed as out of date: {listed(stale, 10)}." if stale else ""
    print(f"\nWrote {listed(contents, 10)} in {folder}.{removed}")
