"""Copies what an export writes on an order's first line only, such as its status or date, to its later lines."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from supplypact.history.cells.account import Account, quoted
from supplypact.history.cells.kinds import is_total
from supplypact.history.cells.table import CellTable, Integers, Mask, joint_codes
from supplypact.history.cells.words import PRODUCT, SUM, fold, names_document, spell
from supplypact.history.dates.date_columns import shape_of

_ROWS_SEARCHED = 5000
_SLIPS = 0.02
"""The share of rows that may break a pattern."""


class Orders(NamedTuple):
    """The places of the columns that group rows into orders."""

    number: int
    """The order's number, which later lines repeat or leave blank. It is the date, if that is written once a day."""
    date: int
    marker: int
    """A column that is filled on the first line only, which finds that line even if the rows were sorted."""


def find_orders(sample: CellTable, date: int, labels: list[int]) -> Orders | None:
    """Find how rows form orders, if some columns are blank on an order's later lines too often for chance."""
    if not any("" in column.cells for column in sample.columns.values()):
        return None
    top = sample.take(np.arange(sample.rows.size) < _ROWS_SEARCHED)
    filled = {place: column.test(bool) for place, column in top.columns.items()}
    items, chances = _items(top, labels), {}
    for place, column in top.columns.items():
        if place == date or (column.kind == "date" and shape_of(column) != "n"):
            continue
        groups, document = _groups(top, place, date), names_document(column.name)
        several = np.bincount(groups) > 1
        # An order's number belongs to one day, where a product's or a customer's comes again.
        if not several.any() or not (document or len(column.cells) > 0.9 * several.size):
            continue
        once = (other for other in filled if np.mean(np.bincount(groups, filled[other])[several] == 1) > 1 - _SLIPS)
        orders = Orders(place, date, next(once, place))
        later = (_first_lines(top, orders) != np.arange(groups.size)) & items
        # Blanks under a number are its lines only if they never start a day, as walk-in customers would.
        left_blank = bool(later.any() and filled[place][later].mean() < 0.5)
        if later.any() and (not left_blank or ((document or place < 2) and _seldom(~later[items & ~filled[place]]))):
            shares = [1 - each.mean() for other, each in filled.items() if other != place and _seldom(each[later])]
            if (chance := min(shares, default=1.0) ** later.sum()) < _SLIPS:
                chances[orders] = (left_blank, -later.sum(), chance)
    if chances:
        return min(chances, key=chances.__getitem__)
    merged = np.mean(~filled[date] & items) >= 0.4 and np.diff(top.columns[date].days[filled[date]]).all()
    return Orders(date, date, date) if merged and labels else None


def fill_later_lines(
    table: CellTable, orders: Orders, places: Iterable[int], labels: list[int], account: Account
) -> CellTable:
    """Give later lines the cells of their order's first line, in those of the ``places`` that they leave blank."""
    first = _first_lines(table, orders)
    later = (first != np.arange(first.size)) & _items(table, labels)
    changed = {}
    for place in sorted(set(places)):
        column = table.columns[place]
        written = column.test(bool)
        if (copied := later & ~written & written[first]).any() and _seldom(written[later]):
            changed[place] = replace(column, codes=np.where(copied, column.codes[first], column.codes))
    names = quoted([column.name for column in changed.values()])
    if changed and orders.number == orders.date:
        account.doubt(f"Took the blank cells in {names} for merged ones, each like the one above.")
    elif changed:
        account.note(f"Gave each order's later lines the {names} of its first line.")
    return CellTable(table.columns | changed, table.rows)


def _groups(table: CellTable, number: int, date: int) -> Integers:
    """Give the same code to the rows that have, or stand under, the same order number and day."""
    numbers, dates = table.columns[number], table.columns[date]
    if number == date:
        return np.cumsum(dates.test(bool))
    days = replace(dates, codes=dates.days).filled_down(~dates.test(bool))
    return joint_codes([numbers.filled_down(~numbers.test(bool)), days], table.rows.size)


def _first_lines(table: CellTable, orders: Orders) -> Integers:
    """Return for each row the place of its order's first line."""
    groups = _groups(table, orders.number, orders.date)
    first = np.zeros(groups.max() + 1, np.intp)
    for rows in (np.arange(groups.size), np.flatnonzero(table.columns[orders.marker].test(bool))):
        first[groups[rows[::-1]]] = rows[::-1]
    return first[groups]


def _items(table: CellTable, labels: list[int]) -> Mask:
    """Mark the rows that name something and are no subtotal. With no labels, every row counts."""
    named, total = np.full(table.rows.size, not labels), np.full(table.rows.size, False)
    for place in labels:
        column = table.columns[place]
        # "North Total" names a subtotal, but a product may be called "Total Care".
        goods = place == labels[-1] or PRODUCT.search(spell(column.name))
        named |= column.test(bool if goods else lambda text: text and not SUM.search(spell(text)))
        total |= column.test(lambda text: is_total(text) and fold(text) != "all")
    return np.asarray(named & ~total)


def _seldom(marks: Mask) -> bool:
    return bool(marks.mean() <= _SLIPS)
