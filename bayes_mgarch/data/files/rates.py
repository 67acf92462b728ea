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
_SURE_WORDS = (
    r"yield|\binterest\b|\bswaps?\b|\bcurve\b|maturity|policy rate|\b\d+ ?(?:y|yr|year|week)s?\b"
)
_RATE_WORDS = re.compile(
    rf"(?i){_SURE_WORDS}|\brates?\b|treasury|t-?bill|\bgilts?\b|\bcds\b|fed ?funds|sonia|eonia"
    r"|€str|\bestr\b|\w+ibor\b|zins|rendite|\btaux\b|\btasso\b|\bjuros\b|金利|利回|利率|收益率|금리"
    r"|^\^?(?:tnx|irx|fvx|tyx|dff|effr|dfii\d+|t\d+y\w*|sveny\d+|iu[dm][a-z]{4}|d(?:aaa|baa)"
    r"|mortgage\d+us|baml\w+|ir(?:lt|3t|st)\w+)$"
)
#: Words of things that have a price, which may be quoted in percent of par.
OF_PRICES = re.compile(
    r"(?i)\b(?:etf|fund|futures?|prices?|nav|kurs|cours|fee|weights?)\b|open interest|52.week"
)
_OF_CURRENCIES = re.compile(
    r"(?i)exchange|\bfx\b|currenc|reference rates|spot rate|de change|dollar"
    r"|euro into|into sterling|\b[a-z]{3}/[a-z]{3}\b"
)
_MATURITY = re.compile(
    r"(?i)(?:[a-z]{2,4}[\W_]?)??\d+(?:\.\d+)?[\W_]?(?:mo|mos|months?|m|yrs?|years?|y|wk|weeks?|w"
    r"|jahre?|ans?|年|ヶ月|个月)"
)
#: Few rates lie above the first of these, and hardly any above the second.
_HIGH = 30
_HIGHEST = 75


def _texts(column: Column) -> list[str]:
    """Give what the file says of a column: in the titles, the header, and any column of units."""
    table = column.table
    found = [*table.titles, table.remarks.get(column.heading, "")]
    for row in table.header:
        found.append(f"{row[0]} {row[column.position]}")
        # A title may have been written into any one cell of a header's row.
        found += [cell for cell in row if re.search(_UNIT, cell, re.IGNORECASE)]
    for label, cells in zip(table.header[-1] if table.header else (), table.columns, strict=False):
        if words.fold(label) in ("unit", "units", "unitmeasure"):
            found.append(f"unit {cells[column.axis.rows[0]]}")
    return [unicodedata.normalize("NFKC", text) for text in found]


def _states_percent(column: Column) -> bool:
    texts = _texts(column)
    about = (text for text in texts if not _CHANGE.search(text) or "unit" in text.lower())
    stated = [text for text in about if _STATED.search(text)]
    return bool(stated) and not any(map(OF_PRICES.search, [*stated, column.heading]))


def is_in_percent(column: Column) -> bool:
    """Whether the file states that the unit of a column is percent, and its values agree."""
    return column.series.abs().median() <= _HIGH and _states_percent(column)


def may_be_rate(column: Column, file_name: str) -> bool:
    """Whether a heading is a maturity, or the names and titles speak of rates and not of prices."""
    size = column.series.abs().median()
    if size > _HIGHEST:
        return False
    names = [unicodedata.normalize("NFKC", text) for text in (column.name, column.heading)]
    if any(map(_MATURITY.fullmatch, names)) or _states_percent(column):
        return True
    texts = [*names, *_texts(column), file_name.replace("_", " ")]
    about = [text for text in texts if _RATE_WORDS.search(text)]
    if not about or any(map(OF_PRICES.search, about)):
        return False
    sure = any(re.search(_SURE_WORDS, text, re.IGNORECASE) for text in about)
    return sure or (size <= _HIGH and not any(map(_OF_CURRENCIES.search, about)))
