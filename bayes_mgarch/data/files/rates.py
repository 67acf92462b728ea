"""Whether a file's words say that a column holds an interest rate, and not a price."""

import re
import unicodedata

from bayes_mgarch.data.files.columns import Column
from bayes_mgarch.data.parsing import words

_PERCENT = (
    r"(?:%|per ?cent(?:age)?|prozent|pour ?cent(?:age)?|por ?c[ie]+nto|porcentaje|percentuale"
    r"|procent|basis points|パーセント)(?![\W_]*(?:of|des|du|vom) (?:par|face|nomin|nenn))"
)
_UNIT = r"(?:units?|unit.measure|einheit|unité|unidad|unità|単位|单位|單位|단위)"
_STATED = re.compile(
    rf"(?i){_UNIT}\W*(?:{_PERCENT}|pc(?:pa)?\b)|\b(?:in|en) {_PERCENT}"
    rf"|{_PERCENT}[\W_]*(?:per[\W_](?:annum|year)|p\. ?a\b)"
)
_CHANGE = re.compile(r"(?i)change|chg|return|veränderung|variation")
_RATE_WORDS = re.compile(
    r"(?i)yield|interest|\brates?\b|treasury|t-?bill|\bgilts?\b|\bswaps?\b|\bcds\b|fed ?funds"
    r"|sonia|eonia|€str|\bestr\b|\w+ibor\b|zins|rendite|\btaux\b|\btasso\b|\bjuros\b|金利|利回|利率"
    r"|收益率|금리|^\^?(?:tnx|irx|fvx|tyx|dff|effr|dfii\d+|t\d+y\w*|sveny\d+)$"
)
_OF_PRICES = re.compile(
    r"(?i)exchange|\bfx\b|currenc|reference rates|spot rate|\b(?:etf|fund|futures?|price)\b"
    r"|de change|open interest|dollar|euro into|into sterling"
)
_MATURITY = re.compile(
    r"(?i)(?:[a-z]{2,4}[\W_]?)??\d+(?:\.\d+)?[\W_]?(?:mo|mos|months?|m|yrs?|years?|y|wk|weeks?|w"
    r"|jahre?|ans?|年|ヶ月|个月)"
)


def _texts(column: Column) -> list[str]:
    """Give what the file says of a column: in the titles, the header, and any column of units."""
    table = column.table
    found = [*table.titles]
    for row in table.header:
        found.append(f"{row[0]} {row[column.position]}")
        # A title may have been written into any one cell of a header's row.
        found += [cell for cell in row if re.search(_UNIT, cell, re.IGNORECASE)]
    for label, cells in zip(table.header[-1] if table.header else (), table.columns, strict=False):
        if words.fold(label) in ("unit", "units", "unitmeasure"):
            found.append(f"unit {cells[column.axis.rows[0]]}")
    return [unicodedata.normalize("NFKC", text) for text in found]


def is_in_percent(column: Column) -> bool:
    """Whether the file states that the unit of a column is percent."""
    about = (text for text in _texts(column) if not _CHANGE.search(text) or "unit" in text.lower())
    return any(map(_STATED.search, about))


def may_be_rate(column: Column, file_name: str) -> bool:
    """Whether a heading is a maturity, or the names and titles speak of rates and not of prices."""
    if column.series.abs().median() > 30:  # Few rates are so high, and most prices are.
        return False
    names = [unicodedata.normalize("NFKC", text) for text in (column.name, column.heading)]
    if any(map(_MATURITY.fullmatch, names)):
        return True
    texts = [*names, *_texts(column), file_name.replace("_", " ")]
    about = [text for text in texts if _RATE_WORDS.search(text)]
    return bool(about) and not any(map(_OF_PRICES.search, about))
