"""Copies what an export writes on an order's first line only, such as its status or date, to its later lines."""

from collections.abc import Collection, Iterable

import numpy as np

from supplypact.history.cells.account import Account, quoted
from supplypact.history.cells.table import CellTable, Column, Mask
from supplypact.history.cells.words import TOTAL_LABEL, names_document, spell
from supplypact.history.dates.date_columns import shape_of

_ROWS_SEARCHED = 5000
_SLIPS = 0.02
"""The share of later lines that may break the pattern."""


def find_order_column(sample: CellTable, time: Collection[int], labels: list[int]) -> int | None:
    """Find the column that shows where each order starts, if other columns are blank on an order's later lines.

    It is an order number that later lines repeat or leave blank. Failing that, it is a date that is written once
    above the products of that day.
    """
    if not time or not any("" in column.cells for column in sample.columns.values()):
        return None
    top = sample.take(np.arange(sample.rows.size) < _ROWS_SEARCHED)
    blanks = {place: ~column.test(bool) for place, column in top.columns.items()}
    date = top.columns[dated := list(time)[-1]]
    same_day = blanks[dated] | np.append(False, np.diff(date.days) == 0)
    named = _names_an_item([top.columns[place] for place in labels], top.rows.size)
    candidates = {}
    for place, column in top.columns.items():
        later = _later_lines(column) & named
        if (place in time and place != dated) or not later.any() or same_day[later].mean() < 1 - _SLIPS:
            continue
        starts = column.codes[~later & ~blanks[place]]
        unrepeated = np.unique(starts).size > 0.9 * starts.size
        if place == dated:
            if unrepeated and blanks[place][later].all() and later.mean() >= 0.4:
                candidates[place] = (2, 0.0)
        elif (column.kind != "date" or shape_of(column) == "n") and (unrepeated or names_document(column.name)):
            left_blank = blanks[place][later].mean() > 0.5
            # The logarithm of the chance that another column would be blank on all those lines by accident.
            shares = [each.mean() for other, each in blanks.items() if other != place and _blank_on(each, later)]
            chance = later.sum() * np.log(min(shares, default=1))
            if chance < np.log(0.02) and (not left_blank or names_document(column.name) or place < 2):
                candidates[place] = (int(left_blank), chance)
    return min(candidates, key=candidates.__getitem__, default=None)


def fill_later_lines(
    table: CellTable, order: int, places: Iterable[int], time: Collection[int], labels: list[int], account: Account
) -> CellTable:
    """Give later lines the cells of their order's first line, in those of the ``places`` that they leave blank."""
    later = _later_lines(table.columns[order])
    later &= _names_an_item([table.columns[place] for place in labels], later.size)
    filled = {}
    for place in sorted(set(places)) if later.any() else ():
        blank = ~table.columns[place].test(bool)
        if _blank_on(blank, later) and not blank.all():
            filled[place] = table.columns[place].filled_down(later, only=blank)
    if filled:
        names = quoted([column.name for column in filled.values()])
        if order in time:
            account.doubt(f"Took the blank cells in {names} for merged ones, each like the one above.")
        else:
            account.note(f"Gave each order's later lines the {names} of its first line.")
    return CellTable(table.columns | filled, table.rows)


def _later_lines(order: Column) -> Mask:
    """Mark the rows that repeat the order number above them, or leave it blank."""
    written = order.test(bool)
    codes = order.filled_down(~written).codes
    return np.append(False, codes[1:] == codes[:-1]) & np.logical_or.accumulate(written)


def _names_an_item(labels: list[Column], size: int) -> Mask:
    """Mark the rows that have a label and are no subtotal."""
    named, total = np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)
    for column in labels:
        named |= column.test(bool)
        total |= column.test(lambda text: TOTAL_LABEL.fullmatch(spell(text)))
    return named & ~total if labels else ~named


def _blank_on(blank: Mask, rows: Mask) -> bool:
    return bool(blank[rows].mean() >= 1 - _SLIPS)
