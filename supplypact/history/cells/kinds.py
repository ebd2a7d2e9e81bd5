"""Tells numbers, dates and text apart, before their exact reading is known."""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from supplypact.history.cells.numerals import Cell, is_missing, is_number
from supplypact.history.cells.stamps import is_date
from supplypact.history.cells.words import SUM, TOTAL_LABEL, fold, spell

Kind = Literal["number", "date", "text", "blank"]


@lru_cache(maxsize=20_000)
def kind_of(cell: Cell) -> Kind:
    if not isinstance(cell, str):
        return "number"
    if is_missing(cell):
        return "blank"
    if is_number(cell, units=False):
        return "number"
    if is_date(cell):
        return "date"
    return "number" if is_number(cell) else "text"


def is_year(cell: Cell) -> bool:
    if isinstance(cell, str):
        return len(text := cell.strip()) == 4 and text.isdecimal() and 1900 < int(text) < 2100
    return 1900 < cell < 2100 and cell.is_integer()


def is_total(text: str) -> bool:
    """Whether a label is that of a total, such as ``Grand Total`` or ``March 2024 Total``."""
    return bool(TOTAL_LABEL.fullmatch(spell(text)) or (SUM.search(spell(text)) and is_date(SUM.sub("", fold(text)))))


def commonest(kinds: Iterable[Kind]) -> Kind:
    """Return the commonest kind that is not blank. Text loses a tie, since headings and footers are text."""
    counts = Counter(kinds)
    order: tuple[Kind, ...] = ("number", "date", "text")
    best = max(order, key=counts.__getitem__)
    return best if counts[best] else "blank"
