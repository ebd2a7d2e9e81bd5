"""Unfolds a pivot table whose one column of row labels nests years, dates and products under their subtotals."""

import re
from dataclasses import replace

import numpy as np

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


def unfold(table: CellTable, place: int, new_place: int) -> CellTable | None:
    """Split the outline in a column into names, which stay in its place, and dates. Return None if it is no outline.

    Subtotal rows are dropped. They must add up to the rows under them, or be dates with no figures.
    """
    column = table.columns[place]
    if not _may_nest(column):
        return None
    texts = [text_of(cell) for cell in in_english(column.cells, mixed=True)]
    # Each period is written one way, so "Set 1" among full dates is a product.
    shapes: dict[int, str] = {}
    forms = [(_kind(text), split_stamp(text)[0]) for text in texts]
    kinds = np.array([kind if not kind or shapes.setdefault(kind, shape) == shape else _NAME for kind, shape in forms])
    kinds = kinds[column.codes]
    if (sizes := column.test(lambda text: fold(text) == "all")).sum() > 1:
        kinds[sizes] = _NAME
    rows = np.flatnonzero(kinds != _OTHER)
    if len(levels := _levels(kinds[rows])) < 2:
        return None
    # Full dates under their years need no unfolding.
    if _NAME not in levels and "Y" in split_stamp(texts[column.codes[rows[-1]]])[0]:
        return None
    # A product may be named like a period that the outline does not have.
    stray = levels.index(_NAME) if _NAME in levels else len(levels) - 1
    depths = np.array([levels.index(kind) if kind in levels else stray for kind in range(_NAME + 1)])[kinds[rows]]
    parents = np.append(np.diff(depths) > 0, False)
    figures = [each for each in table.columns.values() if each.kind == "number" and each is not column]
    if parents.sum() < 2 or not figures:
        return None
    if (
        levels[-1] == _NAME
        and levels[-2] != _YEAR
        and not any(each.test(bool)[rows[parents]].any() for each in figures)
    ):
        subtotals: Mask | None = parents
    else:
        readings = (read_numbers(each, mark)[rows] for each in figures[::-1][:10] for mark in ".,")
        subtotals = next((found for each in readings if (found := _subtotals(each, parents)) is not None), None)
    if subtotals is None:
        return None
    names, dates = np.array(column.cells, dtype=object)[column.codes], np.full(kinds.size, "", dtype=object)
    names[rows], dates[rows] = _flatten(
        names[rows].tolist(), [texts[code] for code in column.codes[rows]], depths, levels
    )
    columns = {place: Column.of(names, column.name), new_place: replace(Column.of(dates, "Date"), called=column.title)}
    kept = np.ones(kinds.size, dtype=bool)
    kept[rows[subtotals]] = False
    return CellTable(table.columns | columns, table.rows).take(kept)


def _may_nest(column: Column) -> bool:
    """Whether the first labels are written in more than one form. This spares most tables the search."""
    texts = [text_of(cell) for cell in column.cells[:50]]
    return len({re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", text)) for text in texts if text}) > 1


def _kind(text: str) -> int:
    shape = split_stamp(text)[0]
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
    for kind in kinds[np.append(True, np.diff(kinds) != 0)][:7].tolist() if kinds.size else ():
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


def _subtotals(values: Floats, parents: Mask) -> Mask | None:
    """Mark the ``parents``, and any groups of names under them. Return None unless most parents add up."""
    subtotals, agreed, values = parents.copy(), [], np.nan_to_num(values)
    starts = np.flatnonzero(parents)
    for start, end in zip(starts, [*starts[1:], parents.size], strict=True):
        if end > start + 1 and values[start]:
            # Each further level of names, such as categories above products, counts the sales once more.
            times = values[start + 1 : end].sum() / values[start]
            agreed.append(1 <= round(times) <= _MOST_NAME_LEVELS and abs(times - round(times)) < 0.01)
            for _ in range(round(times) - 1 if agreed[-1] else 0):
                inner = start + 1 + np.flatnonzero(~subtotals[start + 1 : end])
                if (heads := _group_heads(values[inner])) is None:
                    agreed[-1] = False
                    break
                subtotals[inner[heads]] = True
    return subtotals if agreed and np.mean(agreed) >= 0.8 else None


def _group_heads(values: Floats) -> list[int] | None:
    """Split rows into groups whose first is the sum of the others, and return those first rows."""
    heads, head = [], 0
    while head < values.size:
        ends = np.flatnonzero(np.isclose(np.append(0, np.cumsum(values[head + 1 :])), values[head]))
        if not ends.size:
            return None
        heads.append(head)
        head += int(ends[0]) + 1
    return heads
