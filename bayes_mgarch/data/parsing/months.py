"""The names of months, in the languages that price files come in."""

from collections.abc import Iterator, Mapping
from functools import cache

from babel import Locale

from bayes_mgarch.data.parsing.words import fold

_LANGUAGES = "en de fr es it pt nl pl sv da nb fi cs hu ro tr ru uk el id de_AT"
_FILLERS = "st nd rd th of de del er r г р 年 月 日 년 월 일"
_UNOFFICIAL = {"de": {"mrz": 3}, "es": {"set": 9}}


@cache
def _vocabulary(language: str) -> dict[str, int]:
    """Map each word that a date may hold to its month, or to 0 if it is not a month."""
    locale = Locale.parse(language)

    def names(table: Mapping) -> Iterator[tuple[str, int]]:
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                yield from table[context][width].items()

    days = [word for _, name in names(locale.days) for word in str(name).split("-")]
    # A day's name of one letter could be anything, such as the name of an era.
    days = [word for word in days if len(fold(word)) > 1]
    words = dict.fromkeys(map(fold, [*days, *_FILLERS.split()]), 0)
    months = {fold(str(name).split()[-1]): int(month) for month, name in names(locale.months)}
    for name, month in months.items():
        for short in (name[:3], name[:4]):
            if all(
                other == month for full_name, other in months.items() if full_name.startswith(short)
            ):
                words[short] = month
    return words | months | _UNOFFICIAL.get(language, {})


def month_numbers(words: set[str]) -> dict[str, int] | None:
    """Give the vocabulary of the first language that knows all these folded words.

    One language must serve a whole column, because a word can name different months in two.
    """
    if not words:
        return {}
    for language in _LANGUAGES.split():
        vocabulary = _vocabulary(language)
        if words <= vocabulary.keys():
            return vocabulary
    return None
