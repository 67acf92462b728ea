"""Open a file of any supported format, which is recognised by its content and not by its name."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayes_mgarch.data.files.binary import refuse_document, refuse_known
from bayes_mgarch.data.files.decoding import decode
from bayes_mgarch.data.files.delimited import SEPARATORS, split_text
from bayes_mgarch.data.files.layout import Table, find_table
from bayes_mgarch.data.files.limits import MAX_FILE_BYTES, check_file_size
from bayes_mgarch.data.files.options import Options
from bayes_mgarch.data.files.typed import read_parquet, read_stata, read_workbook
from bayes_mgarch.exceptions import DataError

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"
#: Before version 13, a Stata file begins with its format's number, its byte order and a 1.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00")


def read_table(path: Path, options: Options) -> Table:
    """Give the table in a file."""
    check_file_size(path.stat().st_size)
    try:
        content = _unpacked(path.read_bytes())
    except (zipfile.BadZipFile, gzip.BadGzipFile, EOFError, lzma.LZMAError, zlib.error) as error:
        raise DataError(f"The file is damaged or cut short: {error}.") from None
    check_file_size(len(content))
    if content.startswith((_ZIP, _XLS)):
        return read_workbook(content, options)
    if options.sheet is not None:
        raise DataError("A sheet was named, but this is not an Excel workbook.")
    if content.startswith(_PARQUET):
        return read_parquet(content)
    if _STATA.match(content):
        return read_stata(content)
    refuse_known(content)
    text, encoding = decode(content, options.encoding)
    rows, separator = split_text(text, options.decimal)
    table = find_table(rows)
    layout = f"separated by {SEPARATORS[separator]}" if separator in SEPARATORS else "one column"
    table.format = f"text, {encoding}, {layout}"
    table.separator = separator
    return table


def _unpacked(content: bytes) -> bytes:
    for magic, opener in _COMPRESSED.items():
        if content.startswith(magic):
            with opener(io.BytesIO(content)) as file:
                return file.read(MAX_FILE_BYTES + 1)
    if not content.startswith(_ZIP):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_file_size(sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        names = [name for name in names if not name.endswith("/")]
        if "xl/workbook.xml" in names:
            return content
        refuse_document(names)
        if len(names) != 1 or archive.getinfo(names[0]).flag_bits & 1:
            raise DataError(
                "This is neither an .xlsx workbook nor an unencrypted archive of one file. "
                "Unpack it, or save it as CSV or .xlsx."
            )
        return archive.read(names[0])
