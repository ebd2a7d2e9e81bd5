"""Finds the tables on a sheet, one below another or side by side, and the titles that divide each into sections."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest

import numpy as np

from supplypact.errors import InputError
from supplypact.history.cells.account import Account
from supplypact.history.cells.kinds import Kind, commonest, is_year, kind_of
from supplypact.history.cells.stamps import year_in
from supplypact.history.cells.table import CellTable, Column, Row, Sheet, text_of
from supplypact.history.cells.words import names_demand, names_time, stem
from supplypact.history.layout.header import (
    ROWS_SEARCHED,
    Header,
    compare,
    counts_periods,
    find_header,
    is_year_row,
    kinds_of,
    name_columns,
)
from supplypact.history.layout.outline import unfold

_NEAR = 30
MOST_TITLES = 10


@dataclass(frozen=True, eq=False)
class Block:
    """One table on a sheet: the rows under a header, and under any repeats of that header."""

    sheet: Sheet
    sample: CellTable
    """All of it, or the top of a long file."""
    span: int
    """Columns from this place on have no heading."""
    titles: dict[int, list[str]]
    """By the first row of each section, the titles above it, the nearest first. After an empty row, ``[""]``."""
    account: Account
    beside: bool = False
    """Whether the rows hold other blocks too."""
    unfolded: bool = False
    """Whether its dates were taken out of an outline, and so are in no column that an option could name."""


def find_blocks(sheet: Sheet, asked: frozenset[str], *, across: bool = True) -> list[Block]:
    """Find a sheet's tables. ``asked`` has the names in options, and ``across`` splits tables side by side."""
    if asked not in sheet.found:
        sheet.found[asked] = list(map(_unfolded, _stacked(sheet, asked)))
    return [part for block in sheet.found[asked] for part in (_side_by_side(block) if across else [block])]


def _stacked(sheet: Sheet, asked: frozenset[str]) -> Iterator[Block]:
    places = [place for place, row in enumerate(sheet.top) if any(map(text_of, row))]
    if not places:
        raise InputError("is empty; export the demand again")
    rows, width = [sheet.top[place] for place in places], sheet.width
    if sheet.headed and places[0]:
        places, rows = [0, *places], [sheet.top[0], *rows]
    # Thousands of empty columns may lie between a table and a stray cell.
    used = [
        place
        for place in range(width)
        if place < _NEAR or sheet.load or any(place < len(row) and row[place] != "" for row in rows)
    ]
    scanned = _without_index(rows)
    begin, main = 0, 0 if sheet.headed else None
    blocks: list[Block] = []
    while begin < len(rows):
        window = rows[begin : begin + ROWS_SEARCHED]
        header = find_header(window, asked, main)
        start, headings = begin + header.rows.stop, name_columns(window, header, width)
        if start >= len(rows):
            if not begin:
                raise InputError("has no rows of numbers below its header; export the demand again")
            break
        first = places[start] if header.main is None else places[start - 1] + 1
        # A long file is known only by its top, and a frame has one header.
        end, main, titles = len(rows), None, dict[int, list[str]]()
        if sheet.load is None:
            end, main, titles = _scan(scanned, places, start, header, headings)
        # A long run of rows with neither figures nor dates is a list that was pasted below the table.
        last = below = end + (main or 0)
        while last > start + 1 and sheet.load is None and _is_list_item(scanned[last - 1]):
            last -= 1
        listed = np.array(places[last:below] if below - last > MOST_TITLES and last > start + 1 else [], np.intp)
        if listed.size:
            end, main, titles = below, main and 0, {row: each for row, each in titles.items() if row <= listed[0]}
        stop = listed[0] if listed.size else places[end] if end < len(rows) else len(sheet.top)
        body = np.arange(first, stop)
        sample = sheet.sample({place: headings[place][0] or f"column {place + 1}" for place in used}, body)
        columns = {place: replace(each, layers=headings[place][1:]) for place, each in sample.columns.items()}
        above = _texts(window[: header.rows.start if header.main is None else header.main])
        if len(columns) > 3 and year_in(corner := columns[0].name) and columns[0].kind == "text":
            # The year in the corner of a wide table is its title.
            above.insert(0, corner)
            columns[0] = replace(columns[0], name="column 1") if is_year(corner) else columns[0]
        span = width if header.main is None else max(len(window[place]) for place in header.rows)
        account = _account(header, places[begin:start], first, top=not begin)
        account.skip(listed + 1, "text below the table, with no figures")
        blocks.append(Block(sheet, CellTable(columns, sample.rows), span, {first + 1: above} | titles, account))
        begin = end
    return _merge_repeats(blocks)


def _without_index(rows: list[Row]) -> list[Row]:
    """Blank a first column that numbers every row of the sheet, even titles and further headers."""
    numbers = [text_of(row[0]) if row else "" for row in rows[1:]]
    start = int(numbers[0] == "1") if numbers else 0
    if all(number == str(place) for place, number in enumerate(numbers, start)) and len(numbers) > 2:
        return [["", *row[1:]] for row in rows]
    return rows


def _is_list_item(row: Row) -> bool:
    return {"text", "blank"}.issuperset(kinds := kinds_of(row)) and kinds.count("text") < 3


def _unfolded(block: Block) -> Block:
    """Return the block with any outline in its first column, or its only one of labels, split into names and dates."""
    sheet, sample = block.sheet, block.sample
    used = [place for place, column in sample.columns.items() if any(column.cells)]
    worded = [place for place in used if sample.columns[place].kind != "number"]
    places = worded if len(worded) == 1 else used
    # The top of a long file is tried first, also without its first row, which may be the total of all the rest.
    tops = (sample.take(sample.rows >= row) for row in sample.rows[:2])
    if not places or (sheet.load and not any(unfold(top, places[0], sheet.width, Account()) for top in tops)):
        return block
    if (table := unfold(sheet.extend(sample, sample.columns, None), places[0], sheet.width, block.account)) is None:
        return block
    sheet = replace(sheet, load=None) if sheet.load else sheet
    titles = dict([*block.titles.items()][:1])
    return replace(block, sheet=sheet, sample=table, span=sheet.width + 1, titles=titles, unfolded=True)


def _account(header: Header, places: list[int], first: int, *, top: bool) -> Account:
    account = Account()
    if header.main is None:
        account.note("Found no header row, so the columns are named by number.")
        account.skip(np.arange(1, first + 1), "above the table")
    elif top:
        account.skip(np.arange(1, places[header.main] + 1), "above the header")
        account.skip(np.array(places[header.main + 1 :], np.intp) + 1, "part of the header")
    return account


def _texts(rows: Sequence[Row]) -> list[str]:
    return [text for row in reversed(rows) if (text := " ".join(filter(None, map(text_of, row))))]


def _scan(
    rows: list[Row], places: list[int], start: int, header: Header, headings: list[tuple[str, ...]]
) -> tuple[int, int | None, dict[int, list[str]]]:
    """Scan a table's rows. Return where the next one's titles begin, its header's offset, and this one's sections."""
    usual, names = header.usual, [stem(name) for name, *_ in headings]
    probe = max((place for place, kind in enumerate(usual) if kind == "number"), default=0)
    top = [commonest(each) for each in zip_longest(*map(kinds_of, rows[start : start + 10]), fillvalue="blank")]
    titles, gaps = dict[int, list[str]](), list[int]()

    def sections(end: int) -> dict[int, list[str]]:
        # Empty rows start sections too, unless they are so many that they only space the rows out.
        found = {row: [""] for row in gaps if len(gaps) < (end - start) / 3} | titles
        return {row: found[row] for row in sorted(found) if row <= places[end - 1] + 1}

    for place in range(start, len(rows) - 1):
        row, spaced = rows[place], places[place] > places[place - 1] + 1 or _is_title(rows[place - 1])
        if place > start and places[place] > places[place - 1] + 1 and not _is_title(rows[place - 1]):
            gaps.append(places[place] + 1)
        repeated = bool(names[0]) and stem(text_of(row[0])) == names[0]
        if probe < len(row) and kind_of(row[probe]) == "number" and not (spaced or repeated or is_year(row[probe])):
            continue
        if _is_title(row):
            above = titles.pop(places[place - 1] + 2, []) if place > start else []
            titles[places[place] + 2] = _texts([row]) + above
        elif place > start and (
            _is_header(row, rows[place + 1], usual, names, spaced=spaced)
            or _is_pasted(row, rows[place + 1], top, names)
        ):
            end = place
            while end > start + 1 and (_is_title(rows[end - 1]) or (end == place and is_year_row(rows[end - 1]))):
                end -= 1
            # Of a header on two rows, the lower names more columns.
            lower = _is_header(rows[place + 1], rows[place + 1], usual, names, spaced=True)
            fuller = lower and sum(map(bool, rows[place + 1])) > sum(map(bool, row))
            return end, place - end + fuller, sections(end)
    return len(rows), None, sections(len(rows))


def _is_title(row: Row) -> bool:
    filled = [cell for cell in row if text_of(cell)]
    if len(filled) == 1 and kind_of(filled[0]) == "text":
        return True
    return len(filled) < len(row) and all(map(is_year, filled)) if len(row) > 1 else is_year(row[0])


def _is_header(row: Row, below: Row, usual: list[Kind], names: list[str], *, spaced: bool) -> bool:
    kinds, texts = kinds_of(row), [text for cell in row if (text := text_of(cell))]
    alike, unlike = compare(row, kinds, usual)
    again = bool(names[0]) and stem(text_of(row[0])) == names[0]
    if list(zip(kinds, usual, strict=False)).count(("date", "number")) > max(alike, 1):
        return True
    if alike:
        return (spaced or again) and "date" not in kinds and counts_periods(row, kinds)
    if not unlike or len(texts) < 2:
        return (spaced or again) and len(texts) > 1 and [stem(text) for text in texts] == names[: len(texts)]
    if again:
        return True
    # A remark that fills two cells is followed by more of the same rows.
    named = any(names_time(text) or names_demand(text) for text in texts)
    return spaced and (named or compare(below, kinds_of(below), usual)[1] > 0 or unlike > 2)


def _is_pasted(row: Row, below: Row, top: list[Kind], names: list[str]) -> bool:
    """Whether a row of words heads a table that shares headings with this one, or has its figures in other columns."""
    kinds, under = kinds_of(row), kinds_of(below)
    alike, unlike = compare(row, kinds, top)
    if alike or not unlike or "number" not in under or kinds.count("text") < 2:
        return False
    shared = {stem(text_of(cell)) for cell in row} & set(filter(None, names))
    moved = sum(kind != usual and "blank" not in (kind, usual) for kind, usual in zip(under, top, strict=False))
    return len(shared) > 1 or moved > 1


def _merge_repeats(blocks: list[Block]) -> Iterator[Block]:
    """Merge blocks whose header repeats, as on each page of a report, into one table with sections."""
    same: dict[tuple[tuple[str, ...], ...], list[Block]] = {}
    for block in blocks:
        headings = tuple((each.name, *filter(None, each.layers[-2:])) for each in block.sample.columns.values())
        key = next((known for known in same if _same_headings(known, headings)), headings)
        same.setdefault(key, []).append(block)
    for first, *repeats in same.values():
        if repeats:
            parts = [block.sample for block in (first, *repeats)]
            columns = {place: Column.join([part.columns[place] for part in parts]) for place in first.sample.columns}
            titles = {row: texts for block in (first, *repeats) for row, texts in block.titles.items()}
            first.account.skip(np.array([block.sample.rows[0] - 1 for block in repeats]), "the header again")
            first = replace(
                first, sample=CellTable(columns, np.concatenate([part.rows for part in parts])), titles=titles
            )
        yield first


def _same_headings(first: tuple[tuple[str, ...], ...], second: tuple[tuple[str, ...], ...]) -> bool:
    """Whether two headers are the same. Years above the columns count, and remarks do not."""
    return all(
        one[0] == other[0] and [*filter(is_year, one)] == [*filter(is_year, other)]
        for one, other in zip(first, second, strict=True)
    )


def _side_by_side(block: Block) -> list[Block]:
    """Split a block whose columns repeat, dates included, into one block for each repeat."""
    columns = {place: each for place, each in block.sample.columns.items() if not each.unnamed or any(each.cells)}
    places, stems = list(columns), [stem(column.name) for column in columns.values()]
    dated = [at for at, each in enumerate(columns.values()) if _dates_rows(each)]
    starts = [at for at in dated if stems[at] == stems[dated[0]]]
    if len(starts) < 2:
        return [block]
    size, lead = starts[1] - starts[0], starts[0]
    if stems == stems[:size] * len(starts):
        parts = [places[at : at + size] for at in range(0, len(places), size)]
    elif len({tuple(columns[places[at]].cells) for at in starts}) > 1:
        # Columns before the first dates, such as the product's, belong to every block.
        parts = [places[:lead] + places[at:end] for at, end in pairwise([*starts, len(places)])]
    else:
        return [block]
    figures = [[place for place in part if columns[place].kind in ("number", "blank")] for part in parts]
    if not all(set(each) - {places[at] for at in dated} for each in figures):
        return [block]
    return [_part(block, {place: columns[place] for place in part}) for part in parts]


def _dates_rows(column: Column) -> bool:
    """Whether a column holds dates. ``Week`` and ``Week.1`` head dates, and ``Week 1`` heads figures."""
    return column.kind == "date" or (names_time(stem(column.name)) and not re.search(r"(?<!\.)\d", column.name))


def _part(block: Block, columns: dict[int, Column]) -> Block:
    """Make a block of some columns. Their own headings go before the titles, since they may hold the year."""
    own = [text for column in columns.values() for text in column.layers if text]
    cells = slice(min(columns), max(columns) + 1)
    titles: dict[int, list[str]] = {}
    for row, texts in ((row, texts) for row, texts in block.titles.items() if texts != [""]):
        above = _texts([each[cells] for each in block.sheet.top[max(0, row - 4) : row - 1]])
        titles[row] = [*(above if titles else own + above), *texts]
    return replace(block, sample=CellTable(columns, block.sample.rows), titles=titles, beside=True)
