"""The words that demand files use, in English and other common languages.

All are matched as `fold` leaves them: lower case, without accents.
"""

import re
import unicodedata
from functools import lru_cache


def fold(text: str) -> str:
    """Normalise text for comparison: no letter case, accents, full-width forms or outer spaces."""
    if not text.isascii():
        text = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return text.casefold().replace("\u0131", "i").strip()


@lru_cache(maxsize=4096)
def spell(name: str) -> str:
    """Split a name into plain words, so that ``WeeklySales`` and ``weekly_sales`` are both ``weekly sales``."""
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b({'|'.join(fold(words).split())})\b")


_UNIT_NAMES = {
    "year": "year yr fy jahr annee an ano anno jaar rok yil год 年 年份 年度 년 연도",
    "quarter": "quarter qtr quartal trimestre kwartaal kvartal квартал 季度 분기",
    "month": "month mth monat mois mes mese maand miesiac mesic ay thang месяц 月 月份 월",
    "week": "week wk kw cw woche kalenderwoche semaine semana settimana tydzien vecka hafta неделя 周 週",
    "day": "day tag jour dia giorno dag день 日",
    "period": "period periode periodo t time zeit",
}
UNITS = {name: unit for unit, names in _UNIT_NAMES.items() for name in fold(names).split()}
# Pivot tables name the groups that they make of a date, as in "Years (Order Date)".
_PLURAL_UNITS = dict.fromkeys(fold("years jahre annees anos anni jaren lata годы").split(), "year")

DATE = _any_of(
    r"dates? [a-z]*datum fecha ds dt datetime timestamp year\s?(month|week) yyyy\w+ (time|ref)\speriod "
    r"(created|ordered|placed|purchased)\s(at|on) "
    r"(day|week|month|quarter|period)s\s(ago|back) tarih дата 日期 日付 年月 날짜"
)
# What a heading says besides these words tells which event it dates.
_DATE_FILLER = re.compile(
    _any_of("at on of de del della di do da du la dt ts utc gmt local data fecha tarihi дата").pattern
    + fold("|date|time(stamp)?|s?datum|日期|时间|時間|日時|日付|日|일자|일시|\\s")
)
# Best first. The empty name is that of a column that is only called "Date".
_ORDER_EVENTS = [
    re.compile("|".join(fold(names).split(" ")))
    for names in (
        "(sales?|purchase)?order(ed|placed|created|creation|purchase)? bestell(ung)? auftrag commande pedido orden "
        "ordine zamowienia objednavky siparis заказа 注文 受注 订单 訂單 下单 주문",
        "",
        "sales? sold purchased? placed verkauf verkoop kauf vente achat venta venda vendita compra sprzedazy satis "
        "продажи 販売 销售 판매",
        "created? creation erstellt(am)? erstellung cree(le)? creacion criacao создания 创建 作成",
        "transaction trans txn invoice receipt bill(ing)? beleg rechnung facture factura",
    )
]
# Best first: units are nearer to demand than sales, which are often money.
DEMAND = (
    _any_of("demand nachfrage bedarf demande demanda domanda vraag спрос"),
    _any_of(
        r"quantity qty units volume \w*menge absatz anzahl stuck quantite cantidad quantit?\w+ aantal antal "
        "ilosc mnozstvi mennyiseg miktar adet количество 数量 數量 销量 銷量 销售量 销售数量 販売数量 수량 판매량"
    ),
    _any_of("sales sold orders? shipments umsatz ventes ventas vendite vendas verkoop sprzedaz satis продажи 売上"),
)
VALUE = re.compile(r"(obs )?value|wert|valeur|valor")
PLANNED = _any_of("forecasts? plan budget projected projection prognose")
# These two mark rows that are no real demand, in a status or in the heading of a flag.
CANCELLED = _any_of(
    r"cancel(l?ed|l?ation)? void(ed)? storn(o|iert\w*) annul(ee?s?|ation|lat[oa]|lerad|leret) geannuleerd "
    r"(cancel|anul)(ad[oa]s?|acion|amento) anulowan\w+ zrusen\w* iptal отмен\w+ \w*取消\w* キャンセル\w* \w*취소\w*"
)
FORECAST = _any_of(
    r"forecast(s|ed)? fcst projected projections? predicted predictions? \w*prognos\w* prognoz\w* previs(ion\w*|ao) "
    r"pronostico прогноз\w* \w*预测\w* \w*予測\w* ^((sales|demand)\s)?(plan|planned|budget|target)$"
)
NEGATION = _any_of("0 false no n not non none nein nicht falsch faux falso nao nee нет actuals?")
FREE_TEXT = _any_of(
    r"notes? notas? comments? comm?entai?r\w+ kommentar\w* remarks? remarques? \w*merkung\w* notiz\w* opmerking\w* "
    r"observa\w+[eo]s uwagi memo messages? mensaje nachricht reviews? feedback instructions? reason personali[sz]ation "
    r"e?mail phone telefon\w* ad+res+e?\d? street buyer recipient contact комментари\w+ примечани\w+ 备注 備考 "
    r"(customer|client|billing|shipping|ship|first|last|full|user)\s?name"
)
NOT_QUANTITY = _any_of("price cost preis prix precio ^(line|pos|position)$")
NOT_DEMAND = _any_of("price cost forecast plan budget stock inventory returned per preis prix precio")
MONEY = _any_of("money revenue paid payment total betrag montant importe")
PRODUCT = _any_of("sku product item article artikel part material brand")
MEASURE = _any_of("measure unit uom metric indicator variable series type einheit")

_DOCUMENTS = "transaction|trans|txn|ticket|invoice|receipt|bill|basket|order|document|bon|beleg|rechnung|facture"
_PARTIES = (
    "store|shop|branch|dept|department|region|warehouse|till|terminal|item|product|article|material"
    "|customer|member|user|cashier|employee"
)
DOCUMENT = re.compile(rf"(\w+ )?({_DOCUMENTS})")
IDENTIFIER = re.compile(
    rf"(^|\s)(id|code|sku|key|zip|ean|upc|barcode)$|\w (no|nr|nbr|number)$|\wnummer$|^id "
    rf"|^({_DOCUMENTS}|{_PARTIES}) ?(id|no|nr|num)$|^(row|nr)$"
)
# These head the numbers of stores or customers in a log, and may head their demand in a table.
PARTY = re.compile(f"{_PARTIES}|index")

_TOTAL = fold(
    r"((grand|sub) ?)?(totals?|totale|totaal|totalt|sum|summe|gesamt\w*|zwischensumme|insgesamt|suma"
    "|razem|celkem|toplam|итого|всего|合计|合計|总计|總計|합계)"
)
SUM = re.compile(rf"\b{_TOTAL}\b")
NOT_SUM = _any_of("average mean ytd")
# A product may be called "Total Care", so a label has to be the bare word.
TOTAL_LABEL = re.compile(rf"{_TOTAL}( general| geral)?|(total )?all( (products|items|stores|regions))?|average|mean")
TOTAL_MENTION = re.compile(f"{SUM.pattern}|{NOT_SUM.pattern}")


def unit_named(name: str) -> str | None:
    """Return the calendar unit that a heading such as ``Fiscal Year`` or ``week_no`` names."""
    core = re.sub(r"^(fiscal|calendar|iso|order) | (no|nr|num|number|name|index|id|of year)$", "", spell(name))
    return UNITS.get(core) or _PLURAL_UNITS.get(spell(name.partition("(")[0]) if "(" in name else core)


def order_date_rank(name: str) -> int | None:
    """Rank a heading by how surely it names the date of the order, from 0 for certain. None if it does not."""
    event = _DATE_FILLER.sub("", spell(re.sub(r"\(.*\)", "", name))) if spell(name) else None
    return next(
        (rank for rank, names in enumerate(_ORDER_EVENTS) if event is not None and names.fullmatch(event)), None
    )


def names_time(name: str) -> bool:
    return bool(unit_named(name) or DATE.search(spell(name)))


def names_document(name: str) -> bool:
    """Whether a heading names the number of an order, receipt or invoice."""
    return bool(DOCUMENT.fullmatch(re.sub(r" ?(id|no|nr|num|number|nummer|ref|reference)$", "", spell(name))))


def names_demand(name: str) -> bool:
    return any(words.search(spell(name)) for words in DEMAND)


def demand_rank(name: str) -> int:
    """Rank a heading by how surely it names demand, from 0 for certain. Forecasts and prices come last."""
    if NOT_DEMAND.search(spell(name)):
        return len(DEMAND) + 2
    unnamed = len(DEMAND) + (not VALUE.fullmatch(spell(name)))
    return next((rank for rank, words in enumerate(DEMAND) if words.search(spell(name))), unnamed)


def stem(name: str) -> str:
    """Strip the numbers from a heading, so that ``Units 2023`` and ``Units.1`` are both ``units``."""
    return " ".join(re.findall(r"[^\W\d]+", spell(name)))
