"""Habits of providers: CRSP's codes, splits as text, and the series codes of India's exchanges."""

import re

import numpy as np
import pandas as pd

from bayes_mgarch.data.files.numbers import Stored
from bayes_mgarch.data.parsing import words

_CRSP_RETURNS = {"ret", "retx", "dlret", "dlretx", "dlyret", "dlyretx", "mthret", "mthretx"}
_CRSP_PRICES = {"prc", "altprc", "dlprc", "dlyprc", "mthprc"}
#: Letters, and in older files these numbers, say why a return is missing.
_NO_RETURN = re.compile(r"\.?[A-EPST]|-(44|55|66|77|88|99)(\.0*)?")
_RATIO = re.compile(r"([1-9]\d*(?:\.\d+)?) ?(?::|/|-?for-?) ?([1-9]\d*(?:\.\d+)?)")
#: The codes under which a stock's ordinary trading is listed, the usual one first.
MAIN_BOARDS = ("EQ", "BE", "BZ", "SM", "ST")


def _as_ratio(cell: str) -> str:
    terms = _RATIO.fullmatch(cell)
    return Stored(float(terms[1]) / float(terms[2])) if terms else cell


def without_codes(heading: str, cells: list[str]) -> list[str]:
    """Give CRSP's cells, and splits such as 2:1, as plain numbers. Leave other cells as they are.

    CRSP writes a minus before a price that is the mean of the bid and the ask, and 0 for no price.
    """
    if words.split_label(heading)[1] == "split":
        return list(map(_as_ratio, cells))
    word = words.fold(heading)
    if word in _CRSP_RETURNS:
        return ["" if _NO_RETURN.fullmatch(cell) else cell for cell in cells]
    if word not in _CRSP_PRICES:
        return cells
    sizes = (type(cell)(cell.removeprefix("-")) for cell in cells)
    return ["" if re.fullmatch(r"0(\.0*)?", cell) else cell for cell in sizes]


def is_board(label: str, cells: list[str]) -> bool:
    """Whether a column holds series codes, which tell a stock's markets apart."""
    named = words.fold(label) in ("series", "sctysrs", "seriescode")
    return named and MAIN_BOARDS[0] in cells and all(len(cell) <= 2 for cell in cells)


def main_rows(codes: list[str], keys: pd.Index) -> np.ndarray:
    """Mark the rows to keep: of those with the same key, only those with the best series code."""
    ranks = pd.Series([(*MAIN_BOARDS, code).index(code) for code in codes])
    return (ranks == ranks.groupby(keys.factorize()[0]).transform("min")).to_numpy()
