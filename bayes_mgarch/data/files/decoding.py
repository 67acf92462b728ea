"""From bytes to text."""

import re

import chardet

from bayes_mgarch.data.parsing.hints import option
from bayes_mgarch.data.parsing.words import is_known
from bayes_mgarch.exceptions import DataError

_USUAL = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
#: A table has too few words to tell these code pages apart, so a guess at one needs confirmation.
_RARE = ("cp1250", "cp1251", "cp1254", "gb18030", "cp932", "cp949")


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """Give the text of a file, and the name of its encoding."""
    name = encoding or chardet.detect(
        content, max_bytes=len(content) + 1, include_encodings=_USUAL + _RARE, compat_names=False
    ).get("encoding")
    if name is None:
        raise DataError("This is not a text file, an Excel workbook, or a Parquet or Stata file.")
    remedy = f"Name its encoding, as in {option('encoding', 'cp1252')}, or save it as UTF-8."
    try:
        text = content.decode(name).replace("\ufeff", "").rstrip("\x00\x1a")
    except UnicodeError:
        raise DataError(f"The text is not {name}. {remedy}") from None
    if encoding is None and name in _RARE and not _has_known_header_word(text):
        raise DataError(f"The text is not Unicode, and its code page is unclear. {remedy}")
    return text, name


def _has_known_header_word(text: str) -> bool:
    """Say whether a word with letters outside ASCII is one that headers use, such as 日期."""
    return any(is_known(word) for word in re.findall(r"\w+", text[:10_000]) if not word.isascii())
