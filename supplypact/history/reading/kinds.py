"""Tells numbers, dates and text apart, before their exact reading is known."""

from collections import Counter
from collections.abc import Iterable
from typing import Literal

from supplypact.history.reading.numbers import is_missing, is_number
from supplypact.history.reading.stamps import is_date
from supplypact.history.reading.table import Cell

Kind = Literal["number", "date", "text", "blank"]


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


def commonest(kinds: Iterable[Kind]) -> Kind:
    """The kind of most cells that are not blank. Headings and footers are text, so text loses a tie."""
    counts = Counter(kinds)
    order: tuple[Kind, ...] = ("number", "date", "text")
    best = max(order, key=counts.__getitem__)
    return best if counts[best] else "blank"
