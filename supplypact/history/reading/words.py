"""The words that demand files use, in English and the other common Western European languages.

All are spelt as `fold` leaves them: lower case, without accents.
"""

import re
import unicodedata

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"  # starts both juin and juillet
}

_UNIT_NAMES = {
    "year": "year yr fy jahr annee an ano anno jaar",
    "quarter": "quarter qtr quartal trimestre kwartaal",
    "month": "month mth monat mois mes mese maand",
    "week": "week wk kw cw woche kalenderwoche semaine semana settimana",
    "day": "day tag jour dia giorno dag",
    "period": "period periode periodo t time",
}
UNITS = {name: unit for unit, names in _UNIT_NAMES.items() for name in names.split()}

DATE = re.compile(r"\b(dates?|datum|fecha|ds|dt|datetime|timestamp|year ?(month|week)|yyyy\w+)\b|datum$")
ORDER_DATE = re.compile(r"date|order(ed)? ?(date|time|at|on)|date order(ed)?|bestelldatum|auftragsdatum")
# Best first: units are nearer to demand than sales, which are often money.
DEMAND = (
    re.compile(r"\b(demand|nachfrage|bedarf|demande|demanda|domanda|vraag)\b"),
    re.compile(r"\b(quantity|qty|units|volume|\w*menge|absatz|anzahl|quantite|cantidad|quantit?\w+|aantal)\b"),
    re.compile(r"\b(sales|sold|orders?|shipments|umsatz|ventes|ventas|vendite|vendas|verkoop)\b"),
)
NOT_DEMAND = re.compile(r"\b(price|cost|forecast|plan|budget|stock|inventory|returned|per|preis|prix|precio)\b")
IDENTIFIER = re.compile(r"(^|\s)(id|code|sku|key|zip)$|\w (no|nr|number)$|^(store|item|product|row|index)$")

_TOTAL = r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|gesamt\w*|zwischensumme|insgesamt|suma)"
# A product may be called "Total Care", so a label has to be the bare word.
TOTAL_LABEL = re.compile(rf"{_TOTAL}( general)?|(total )?all( (products|items|stores|regions))?|average|mean")
TOTAL_MENTION = re.compile(rf"\b({_TOTAL}|average|mean|ytd)\b")


def fold(text: str) -> str:
    """Text without its letter case, accents, full-width forms and outer spaces."""
    if not text.isascii():
        text = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return text.casefold().strip()


def spell(name: str) -> str:
    """A name as plain words, so that ``WeeklySales`` and ``weekly_sales`` are both ``weekly sales``."""
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def unit_named(name: str) -> str | None:
    """The calendar unit that a column such as ``Fiscal Year`` or ``week_no`` counts."""
    core = re.sub(r"^(fiscal|calendar|iso|order) | (no|nr|num|number|name|index|id|of year)$", "", spell(name))
    return UNITS.get(core)


def names_time(name: str) -> bool:
    return bool(unit_named(name) or DATE.search(spell(name)))


def names_demand(name: str) -> bool:
    return any(words.search(spell(name)) for words in DEMAND)
