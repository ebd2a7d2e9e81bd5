"""Joins the pieces of a history that continue its periods, and leaves out those that repeat them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from supplypact.history.cells.account import Account, first_few
from supplypact.history.cells.table import Column, Floats, Integers, Mask, joint_codes, text_of
from supplypact.history.cells.words import PLANNED, spell
from supplypact.history.dates.period_grid import grid_of
from supplypact.history.dates.reading import UNREAD, Dates
from supplypact.history.dates.sequence import LONGEST_CYCLE, unroll
from supplypact.history.layout.blocks import Block
from supplypact.history.layout.long_form import Piece, Records


class _Figures(NamedTuple):
    """Some rows' periods and figures, and a key for each pair of period and labels."""

    periods: Integers
    keys: Integers
    values: Floats


def repeated_rows(records: Records, dates: Dates, values: Floats, counted: Mask, account: Account) -> Mask:
    """Mark the rows of sections that repeat earlier ones. Only the ``counted`` rows are compared."""
    dropped = np.zeros(counted.size, dtype=bool)
    if len(records.pieces) == 1 or not counted.any():
        return dropped
    # A name that is typed again may differ in its punctuation.
    spelt = [Column.of([spell(text_of(cell)) for cell in column.cells]) for column in records.labels]
    labels = [replace(new, codes=new.codes[old.codes]) for new, old in zip(spelt, records.labels, strict=True)]
    keys = joint_codes(labels, counted.size) * (int(dates.numbers.max()) + 1) + dates.numbers
    rows = np.flatnonzero(counted)
    groups = {int(str(number)): own.to_numpy() for number, own in pd.Series(rows).groupby(records.piece[rows])}
    figures = {number: _Figures(dates.numbers[own], keys[own], values[own]) for number, own in groups.items()}
    tables = records.slots is not None or _is_table(max(figures.values(), key=lambda each: each.keys.size), dates)
    planned = {number for number in groups if _is_planned(records.pieces[number], first=not number)}
    read, seen, spans = list[int](), set[int](), dict[Block, Integers]()
    left = sorted(planned) if len(planned) < len(groups) else []
    for number in [number for number in groups if number not in left]:
        own, piece = figures[number], records.pieces[number]
        known = tables and not seen.isdisjoint(own.keys.tolist())
        if not dates.dated:
            # Periods with no year may well start again, so only a table that starts as the last one did repeats it.
            again = bool(read) and piece.titles != [""] and figures[read[-1]].periods[0] == own.periods[0]
            repeats = again and (
                records.pieces[read[-1]].block is not piece.block
                or np.isin(own.keys, figures[read[-1]].keys).mean() > 0.5
            )
        elif known and (copies := _copies(own, [figures[each] for each in read])).any() and not copies.all():
            dropped[groups[number][copies]], repeats = True, False
        else:
            repeats = any(_overlaps(own.periods, span) for block, span in spans.items() if block is not piece.block)
            repeats = repeats or (known and any(_repeats(own, figures[each]) for each in read))
        (left if repeats else read).append(number)
        if not repeats:
            seen.update(own.keys.tolist() if tables else ())
            spans[piece.block] = np.union1d(spans.get(piece.block, own.periods), own.periods)
    records.skip(dropped, "the same figures as in an earlier table", account)
    if len({records.pieces[number].block for number in read}) > 1:
        account.note(f"Joined {_describe(records, read)}.")
    if left:
        sheets = {records.pieces[number].block.sheet for number in left} - {records.pieces[read[0]].block.sheet}
        why = "holds a forecast or repeats" if planned & set(left) else "repeats"
        account.doubt(
            f"Read {_describe(records, read)}, and left out what {why} its periods: {_describe(records, left)}; "
            + ("--sheet chooses another." if sheets else "to read that instead, save it as a file of its own.")
        )
    return dropped | np.isin(records.piece, left)


def _describe(records: Records, numbers: list[int]) -> str:
    return first_few((records.pieces[number].describe() for number in numbers), len(numbers), most=3)


def _is_planned(piece: Piece, *, first: bool) -> bool:
    """Whether a section's title or sheet names a forecast. The ``first`` title is the file's, and is ignored."""
    titles = [piece.block.sheet.name or "", *([] if first else piece.titles[:1])]
    return any(PLANNED.match(spell(text)) and "actual" not in spell(text) for text in titles)


def _is_table(figures: _Figures, dates: Dates) -> bool:
    """Whether a piece has one row for each period and label. The pages of a log may share dates."""
    periods = np.unique(figures.periods)
    if periods.size < 3 or np.unique(figures.keys).size < 0.9 * figures.keys.size:
        return False
    return grid_of(dates.grain, dates.dated, periods).coverage >= 0.8


def _copies(own: _Figures, earlier: list[_Figures]) -> Mask:
    """Mark the rows that earlier sections have too, if all their figures agree, as in overlapping exports."""
    known = pd.Series(np.concatenate([each.values for each in earlier]), np.concatenate([e.keys for e in earlier]))
    before = known[~known.index.duplicated()].reindex(own.keys).to_numpy()
    shared: Mask = ~np.isnan(before)
    return shared & bool((before == own.values)[shared].all() and own.values[shared].any())


def _overlaps(first: Integers, second: Integers) -> bool:
    """Whether more than the ends of two spans of time meet."""
    inside = [(one > other.min()) & (one < other.max()) for one, other in ((first, second), (second, first))]
    return max(each.mean() for each in inside) > 0.1 or {first.min(), first.max()} == {second.min(), second.max()}


def _repeats(own: _Figures, earlier: _Figures) -> bool:
    """Whether, in the periods that two pieces share, most of the rows of one have the labels of rows in the other."""
    shared = np.intersect1d(own.periods, earlier.periods)
    if shared.size < min(2, np.unique(own.periods).size):
        return False
    fewest = min(np.isin(each.periods, shared).sum() for each in (own, earlier))
    return bool(np.isin(own.keys, earlier.keys).sum() > fewest / 2)


def in_sequence(records: Records, dates: Dates, kept: Mask, account: Account) -> Dates:
    """Number periods with no year in the file's order, if they start again."""
    if dates.dated or dates.numbers.max() > LONGEST_CYCLE:
        return dates
    numbers = dates.numbers.copy()
    rows = np.flatnonzero(numbers >= 0)
    rows = rows[np.argsort(records.piece[rows], kind="stable")]
    # Blocks that fill a run of periods between them need no new year, in whatever order they stand.
    distinct, several = np.unique(numbers[rows]), len({piece.block for piece in records.pieces}) > 1
    if several and distinct.size == rows.size == np.ptp(distinct) + 1 and distinct[-1] not in (4, 12, 13, 52, 53):
        return dates
    if records.slots is not None:
        # All rows share the headings, so each column is counted once.
        slots, columns = pd.factorize(records.slots[rows])
        headings = np.zeros(len(columns), np.int32)
        headings[slots] = numbers[rows]
        counted = unroll(headings, dates.grain)
        counted = None if counted is None else counted[slots]
    else:
        # Rows in the order of time show where a year ends, even if the chosen product has no row near it.
        if not (np.diff(numbers[rows]) == 0).sum() > 0.25 * rows.size:
            rows = rows[kept[rows]]
        series = [column.codes[rows] for column in records.labels]
        counted = unroll(numbers[rows], dates.grain, [*series, joint_codes(records.labels, kept.size)[rows]])
    if counted is None:
        return dates
    account.note(f"The {dates.grain}s have no year and start again, so they were taken in the file's order.")
    numbers[numbers >= 0] = UNREAD
    numbers[rows] = counted
    return replace(dates, numbers=numbers)
