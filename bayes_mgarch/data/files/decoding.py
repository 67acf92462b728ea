"""From bytes to text."""

import codecs
import re

from bayes_mgarch.data.parsing.hints import option
from bayes_mgarch.data.parsing.words import is_known
from bayes_mgarch.exceptions import DataError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = "This is not a text file, an Excel workbook, or a Parquet or Stata file."
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "gb18030", "cp932", "cp949", "big5")


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """Give the text of a file, and a description of its encoding."""
    chosen = encoding or _unicode_encoding(content)
    guess = chosen or _code_page(content)
    try:
        text = content.decode(guess).replace("\ufeff", "").rstrip("\x00\x1a")
    except UnicodeError:
        if encoding is None and re.search(rb"[\x01-\x08]|\x00{4}", content):
            raise DataError(_NOT_TEXT) from None
        raise DataError(
            f"The text is not {guess}. Name its encoding, as in {option('encoding', 'cp1252')}."
        ) from None
    if re.search(r"[\x00-\x08]", text):
        raise DataError(_NOT_TEXT)
    return text, guess if chosen else f"{guess} (a guess)"


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # In UTF-16, every other byte of a run of digits is zero.
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        half = content[start:4000:2]
        if 2 * half.count(0) > len(half):
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeError:
        return None
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Guess a legacy encoding. Digits are the same in all, so only names depend on the guess."""
    from charset_normalizer import from_bytes

    sample = b"\n".join([line for line in content.splitlines() if not line.isascii()][:200])
    texts = {}
    for encoding in _CODE_PAGES:
        try:
            texts[encoding] = sample.decode(encoding)
        except UnicodeError:
            continue
    # A header is too short for statistical detection, so known header words are tried first.
    known = {
        encoding: sum(is_known(word) for word in re.findall(r"\w+", text) if not word.isascii())
        for encoding, text in texts.items()
    }
    if any(known.values()):
        return max(known, key=known.__getitem__)
    if "cp1252" in texts and not re.search(r"[^\x00-\x7f\xa0]{3}", texts["cp1252"]):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=list(texts)).best() if texts else None
    return best.encoding if best else "latin-1"
