"""Unfolds a pivot table whose one column of row labels nests years, dates and products under their subtotals."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from supplypact.history.cells.account import Account, name_rows
from supplypact.history.cells.kinds import is_total, is_year
from supplypact.history.cells.numbers import read_numbers
from supplypact.history.cells.numerals import Cell, is_number
from supplypact.history.cells.stamps import is_date, split_stamp
from supplypact.history.cells.table import CellTable, Column, Floats, Integers, Mask, text_of
from supplypact.history.cells.words import fold
from supplypact.history.dates.months import in_english

# What a row label is. The periods are in order of length.
_OTHER, _YEAR, _QUARTER, _MONTH, _WEEK, _DAY, _NAME = range(7)
_MOST_NAME_LEVELS = 4


def unfold(table: CellTable, place: int, new_place: int, account: Account) -> CellTable | None:
    """Split the outline in a column into names, which stay in its place, and dates. Return None if it is no outline.

    Subtotal rows are dropped. Most must add up to the rows under them, unless they are dates with no figures.
    """
    column = table.columns[place]
    figures = [each for each in table.columns.values() if each.kind == "number" and each is not column]
    if not figures or not _may_nest(column):
        return None
    texts = np.array([text_of(cell) for cell in in_english(column.cells, mixed=True)], dtype=object)
    kinds, texts = _kinds(texts.tolist())[column.codes], texts[column.codes]
    if (sizes := column.test(lambda text: fold(text) == "all")).sum() > 1:
        kinds[sizes] = _NAME
    if not ((kinds != _OTHER) & (kinds != _NAME)).any():
        return None
    names = np.array(column.cells, dtype=object)[column.codes]
    readings = [np.nan_to_num(read_numbers(each, mark)) for each in figures[::-1][:10] for mark in ".,"]
    rows = np.flatnonzero(kinds != _OTHER)
    for end in rows[[0, -1]]:
        if kinds[end] == _NAME and any(_is_grand_total(each[end], each[rows]) for each in readings):
            names[end], rows = "Total", rows[rows != end]
    # Full dates under their years need no unfolding.
    levels = _levels(kinds[rows])
    if len(levels) < 2 or (_NAME not in levels and "Y" in split_stamp(texts[rows[-1]])[0]):
        return None
    # A product may be named like a period that the outline does not have.
    stray = levels.index(_NAME) if _NAME in levels else len(levels) - 1
    depths = np.array([levels.index(kind) if kind in levels else stray for kind in range(_NAME + 1)])[kinds[rows]]
    if (parents := np.append(np.diff(depths) > 0, False)).sum() < 2:
        return None
    subtotals, wrong = parents, np.zeros_like(parents)
    if levels[-1] != _NAME or levels[-2] == _YEAR or any(each[rows[parents]].any() for each in readings):
        if not (checks := [found for each in readings if (found := _subtotals(each[rows], parents))]):
            return None
        subtotals, wrong = min(checks, key=lambda found: found[1].sum())
    account.note(f"Read {column.title} as an outline, without its subtotals.")
    if wrong.any():
        account.doubt(f"The subtotal in {name_rows(table.rows[rows[wrong]])} disagrees with its parts; check them.")
    dates, kept = np.full(kinds.size, "", dtype=object), np.full(kinds.size, True)
    names[rows], dates[rows] = _flatten(names[rows].tolist(), texts[rows].tolist(), depths, levels)
    kept[rows[subtotals]] = False
    columns = {place: Column.of(names, column.name), new_place: replace(Column.of(dates, "Date"), called=column.title)}
    return CellTable(table.columns | columns, table.rows).take(kept)


def _may_nest(column: Column) -> bool:
    """Whether the first labels are written in more than one form. This spares most tables the search."""
    texts = [text_of(cell) for cell in column.cells[:50]]
    return len({re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", text)) for text in texts if text}) > 1


def _kinds(texts: list[str]) -> Integers:
    """Classify distinct labels. Each period is written in one form, so ``Set 1`` among full dates is a product."""
    usual: dict[int, tuple[str, bool]] = {}
    forms = [(_kind(text), (split_stamp(text)[0], text.isdecimal())) for text in texts]
    return np.array([kind if kind == _OTHER or usual.setdefault(kind, form) == form else _NAME for kind, form in forms])


def _kind(text: str) -> int:
    shape = split_stamp(text)[0]
    if re.fullmatch(r"4\d{4}", text):  # the serial number of a date from 2009 to 2036
        return _DAY
    if not text or is_total(text):
        return _OTHER
    if shape in ("", "n") or not is_date(text) or (is_number(text, units=False) and not is_year(text)):
        return _NAME
    if len(shape) > 2 or shape in ("nM", "Mn"):
        return _DAY
    return _YEAR if shape == "Y" else _QUARTER if "Q" in shape else _WEEK if "W" in shape else _MONTH


def _levels(kinds: Integers) -> list[int]:
    """List the kinds of label from the outermost in, as the first rows show them."""
    levels: list[int] = []
    if not kinds.size:
        return levels
    for kind in kinds[np.append(True, np.diff(kinds) != 0)][:7].tolist():
        if kind in levels or kind < max((each for each in levels if each != _NAME), default=0):
            break
        levels.append(kind)
    return levels


def _flatten(cells: list[Cell], texts: list[str], depths: Integers, levels: list[int]) -> tuple[list[Cell], list[str]]:
    """Give each row the name and the shortest period that it stands under, with its year from above if it has none."""
    above, names, dates = dict[int, int](), list[Cell](), []
    for row, depth in enumerate(depths.tolist()):
        above = {kind: above[kind] for kind in levels[:depth] if kind in above} | {levels[depth]: row}
        periods = [texts[each] for kind, each in above.items() if kind != _NAME] or [""]
        shape = split_stamp(periods[-1])[0]
        yearless = "Y" not in shape and len(shape) < 3 and _YEAR in above
        dates.append(f"{periods[-1]} {periods[0]}" if yearless else periods[-1])
        names.append(cells[above[_NAME]] if _NAME in above else "")
    return names, dates


def _is_grand_total(value: float, values: Floats) -> bool:
    """Whether a row, whatever its label, is the largest and is counted once more by each level of the outline."""
    return bool(0 < value == values.max() and np.isclose(values.sum() / value, range(3, 7), rtol=1e-7).any())


def _subtotals(values: Floats, parents: Mask) -> tuple[Mask, Mask] | None:
    """Mark the ``parents`` with any groups of names under them, and the parents that do not add up.

    Return None if more than a fifth do not.
    """
    subtotals, wrong, checked = parents.copy(), np.zeros_like(parents), 0
    for start, end in pairwise([*np.flatnonzero(parents), parents.size]):
        if end > start + 1 and values[start]:
            # Each further level of names, such as categories above products, counts the sales once more.
            times, checked = values[start + 1 : end].sum() / values[start], checked + 1
            wrong[start] = not 1 <= round(times) <= _MOST_NAME_LEVELS or abs(times - round(times)) > 0.01
            inner = np.arange(start + 1, end)
            for _ in range(1, min(round(times), _MOST_NAME_LEVELS)):
                heads = [] if wrong[start] else _group_heads(values[inner])
                wrong[start], subtotals[inner[heads]] = not heads, True
                inner = np.delete(inner, heads)
    return (subtotals, wrong) if wrong.sum() < 0.2 * checked else None


def _group_heads(values: Floats) -> list[int]:
    """Split rows into groups whose first is the sum of the others, and return those first rows, if any."""
    heads, head = [], 0
    while head < values.size:
        ends = np.flatnonzero(np.isclose(np.append(0, np.cumsum(values[head + 1 :])), values[head]))
        if not ends.size:
            return []
        heads.append(head)
        head += int(ends[0]) + 1
    return heads
