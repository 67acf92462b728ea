"""Write files completely or not at all, and keep spreadsheets from running their text."""

import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path

import pandas as pd


def write_files(contents: Mapping[Path, bytes | None]) -> None:
    """Write all of these files or none of them. A content of None removes its file.

    The files are replaced in order, so a process that is killed cannot have replaced the last one
    without the others.
    """
    targets = list(contents)
    with ExitStack() as drafts:

        def drafted(target: Path, content: bytes | None) -> Path | None:
            return None if content is None else drafts.enter_context(_draft(target, content))

        new = {target: drafted(target, content) for target, content in contents.items()}
        old = {
            target: drafted(target, target.read_bytes() if target.exists() else None)
            for target in targets[:-1]
        }
        with ExitStack() as undo:
            for target in targets:
                _replace(target, new[target])
                if target in old:
                    undo.callback(_replace, target, old[target])
            undo.pop_all()


@contextmanager
def _naming(target: Path) -> Iterator[None]:
    """Make an error of the system name the user's file, and not a temporary one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from None


@contextmanager
def _draft(target: Path, content: bytes) -> Iterator[Path]:
    """Write a temporary file beside `target`, where it inherits the folder's permissions."""
    path = target.with_name(f".bayes-mgarch-{uuid.uuid4().hex}.tmp")
    try:
        with _naming(target), path.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        yield path
    finally:
        path.unlink(missing_ok=True)


def _replace(target: Path, draft: Path | None) -> None:
    with _naming(target):
        if draft is None:
            target.unlink(missing_ok=True)
        else:
            draft.replace(target)


def write_file(path: str | PathLike[str], content: bytes) -> None:
    """Write one file. An earlier one is replaced only once the new one is whole."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    write_files({target: content})


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Give a table as CSV. A quote goes before text that a spreadsheet would run as a formula.

    Excel takes a file for UTF-8 only if it starts with a byte order mark.
    """

    def inert(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r"))
        return f"'{cell}" if risky else cell

    safe = table.map(inert).rename(index=inert, columns=inert)
    safe.index.names = list(map(inert, safe.index.names))
    return safe.to_csv(lineterminator="\n").encode("utf-8-sig")
