"""What the words in a header mean, in the languages that price files come in."""

import re
import unicodedata
from functools import lru_cache

_PLAIN_LETTERS = str.maketrans("łıøđ", "liod")


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Keep only the letters and digits of some text, without case or accents."""
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_PLAIN_LETTERS)
    return "".join(filter(str.isalnum, letters))


def _words(text: str) -> frozenset[str]:
    return frozenset(map(fold, text.split()))


DATE = _words(
    """date dates day datetime timestamp time period month week quarter datum data fecha dato
    tarih päivä päivämäärä tag zeit jour periode datadate caldt tradedate tradingdate tradingday
    pricedate observationdate timeperiod asofdate opentime unix epoch dt yyyymm yyyymmdd ngày
    dlycaldt mthcaldt tanggal дата ημερομηνία 日期 交易日期 日付 日付け 날짜 일자"""
)
CLOCK = _words("hour hours hr hh minute minutes min hhmm stunde heure hora ora")
COUNTER = _words("obs observation t n no nr id index idx row rownames unnamed0 year")
TICKER = _words(
    """ticker tickers symbol symbols tic permno gvkey isin cusip ric secid code tscode asset
    stock security instrument series seriesid variable id name 代码 股票代码"""
)
#: Numbers that describe a series, and are not one.
METADATA = _words(
    """permno permco gvkey iid cusip secid shrcd exchcd siccd naics hexcd shrout cfacshr
    cshoc decimals unitmult"""
)
SUMMARY = _words(
    """total totals sum subtotal grand mean average avg median min max minimum maximum highest
    lowest count std stdev summe gesamt mittelwert somme moyenne suma totale razem итого 合计"""
)

_FIELDS = {
    "adjusted": """adjclose adjustedclose adjusted closeadj closeadjusted adjcloseprice
        adjustedcloseprice adjustedclosingprice adjprice adjustedprice adjprc cierreajustado
        cierreajus clôtureajustée coursdeclôtureajusté fechamentoajustado chiusuraaggiustata
        adjschluss bereinigterschlusskurs schlussbereinigt 調整後終値 终值调整 수정종가""",
    "close": """close closeprice closing closingprice closelast schluss schlusskurs zamknięcie
        clôture fermeture coursdeclôture cierre fechamento fecho chiusura slot slotkoers slutkurs
        stängning sluttkurs lukkekurs päätöskurssi kapanış závěr záró закрытие закриття κλείσιμο
        收盘 收盘价 收盤 收盤價 終値 종가 dlyclose clsprc""",
    "price": """price last lastprice pxlast prc settle settlement kurs letzter zuletzt
        dernier cours prix último precio preço prezzo ostatnio koers laatste senaste şimdi
        terakhir цена dlyprc mthprc prccd prccm""",
    "open": """open openprice opening openingprice pxopen adjopen erster eröffnung
        eröffnungskurs eröffn otwarcie ouverture ouv apertura abertura öppning açılış открытие
        откр 开盘 开盘价 開盤 開盤價 始値 시가 opnprc""",
    "high": """high highprice pxhigh adjhigh max hoch tageshoch höchstkurs najwyższy haut
        plushaut máximo máxima massimo hoog högsta yüksek максимум макс 最高 最高价 高値 고가
        hiprc""",
    "low": """low lowprice pxlow adjlow min tief tagestief tiefstkurs najniższy bas plusbas
        mínimo mínima laag lägsta düşük минимум мин 最低 最低价 安値 저가 loprc""",
    "volume": """volume volumen wolumen volym pxvolume adjvolume totalvolume sharestraded turnover
        umsatz obrót hacim объём 成交量 成交额 出来高 거래량""",
    "return": """return returns ret dlyret mthret trt1m pctchg logreturn logret dailyreturn
        pctchange rendite rendement""",
    "other": """vol change chg var dividend dividends openint openinterest vwap retx
        totalreturn""",
    "split": """split splits stocksplit stocksplits splitratio splitfactor splitcoefficient
        facpr""",
    "multiplier": """adjfactor adjustfactor adjustmentfactor priceadjustmentfactor trfd trfm
        复权因子 調整係数""",
    "divisor": "cfacpr dlycumfacpr mthcumfacpr ajexdi ajexm",
}
_FIELD_OF = {word: field for field, text in _FIELDS.items() for word in _words(text)}
#: The fields that can stand for an asset, the best first.
CLOSES = ("adjusted", "close", "price")
#: The fields by which prices are adjusted.
FACTORS = ("split", "multiplier", "divisor")
_REMARK = re.compile(r"^\d\. |\s*[(\[][^()\[\]]*[)\]]\W*$")


def field_of(label: str) -> str:
    """Name the field of a quote that a label such as ``Close (USD)`` is, or give ``""``."""
    return _FIELD_OF.get(fold(label)) or _FIELD_OF.get(fold(_REMARK.sub("", label)), "")


def split_label(label: str) -> tuple[str, str]:
    """Split a label such as ``AAPL.Close`` or ``Close_AAPL`` into its asset and its field."""
    if field := field_of(label):
        return "", field
    cuts = [(label[: gap.start()], label[gap.end() :]) for gap in re.finditer(r"[\W_]+", label)]
    # The longest field wins, so that "AAPL Adj Close" is not the close of "AAPL Adj".
    found = [
        (len(fold(word)), asset.strip("()'\" "), _FIELD_OF[fold(word)])
        for cut in cuts
        for asset, word in (cut, cut[::-1])
        if fold(word) in _FIELD_OF
    ]
    return max(found)[1:] if found else (label, "")


def names_dates(label: str) -> bool:
    """Whether a label says that its column holds dates."""
    return fold(_REMARK.sub("", label)) in DATE or bool(re.search(r"(?i)(^|[\W_])date\b", label))


def is_known(word: str) -> bool:
    """Whether a word is one that headers are known to use."""
    return fold(word) in _FIELD_OF or fold(word) in DATE
