"""Finds the row of column names below any titles, or finds that there is none."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from supplypact.errors import InputError
from supplypact.history.options import ReadOptions
from supplypact.history.reading.account import Account
from supplypact.history.reading.kinds import Kind, commonest, kind_of
from supplypact.history.reading.stamps import is_compact_date
from supplypact.history.reading.table import Row, Sheet, Table, text_of
from supplypact.history.reading.words import names_demand, names_time, spell

_ROWS_SEARCHED = 200


def find_table(sheet: Sheet, options: ReadOptions, account: Account) -> tuple[Table, int]:
    """The named columns of the sheet's top rows, and how many of them the header spans."""
    filled = [place for place, row in enumerate(sheet.top) if any(map(text_of, row))][:_ROWS_SEARCHED]
    if not filled:
        raise InputError("is empty; export the demand again")
    found = 0 if sheet.headed else _header_row([sheet.top[place] for place in filled], options)
    if found is None:
        account.note("Found no header row, so the columns are named by number.")
        start = next((place for place in filled if "number" in map(kind_of, sheet.top[place])), filled[0])
        headings, span = [], sheet.width
        account.skip(np.arange(1, start + 1), "above the table")
    else:
        place = 0 if sheet.headed else filled[found]
        start, headings = place + 1, [" ".join(text_of(cell).split()) for cell in sheet.top[place]]
        span = len(headings)
        account.skip(np.arange(1, start), "above the header")
    if filled[-1] < start:
        raise InputError("has no rows of numbers below its header; export the demand again")
    names = [heading or f"column {place + 1}" for place, heading in zip_longest(range(sheet.width), headings)]
    return sheet.sample(names, start), span


def _header_row(rows: Sequence[Row], options: ReadOptions) -> int | None:
    """The row before the data that differs most from the columns of numbers and dates below it."""
    kinds = [[kind_of(cell) for cell in row[:200]] for row in rows]
    data = [row for row in kinds if "number" in row]
    usual = [commonest(column) for column in zip_longest(*data, fillvalue="blank")]
    asked = {spell(name) for name in (options.column, options.date_column, *options.where) if name}
    best, best_score, data_rows = None, (0, 0, 0, 0), 0
    for place, row in enumerate(rows):
        texts = [text for cell in row if (text := text_of(cell))]
        alike, unlike = _compare(kinds[place], usual)
        named = sum(names_time(text) or names_demand(text) for text in texts[:200])
        if not data_rows and _counts_periods(row, kinds[place]):
            alike, unlike = 0, alike + unlike
        title = len(texts) == 1 and ("text", "number") not in zip(kinds[place], usual, strict=False)
        if alike > unlike:
            data_rows += 1
        elif not title and (unlike > alike or (unlike and named and best is None)):
            score = (len(asked & set(map(spell, texts))), unlike, len(set(texts)), named)
            if data_rows:
                # "Year,2024" above the header looks like data, so a convincing header may still follow.
                better = score > best_score and bool(named or score[0] or unlike > 2)
            else:
                better = score > best_score or (score == best_score and not _are_units(texts))
            if better:
                best, best_score = place, score
        if data_rows > 4:
            break
    return best if data else 0


def _compare(kinds: list[Kind], usual: list[Kind]) -> tuple[int, int]:
    """How many of a row's cells are like, and unlike, the numbers and dates in their columns."""
    pairs = [pair for pair in zip(kinds, usual, strict=False) if pair[1] in ("number", "date") and pair[0] != "blank"]
    alike = sum(kind == expected for kind, expected in pairs)
    return alike, len(pairs) - alike


def _counts_periods(row: Row, kinds: list[Kind]) -> bool:
    """Whether a row's numbers head a wide table: 1, 2, 3 and so on, or years, or 202401, 202402."""
    texts = [text_of(cell) for cell, kind in zip(row, kinds, strict=False) if kind == "number"]
    if len(texts) < (2 if names_time(text_of(row[0])) else 3):
        return False
    if all(map(is_compact_date, texts)):
        return True
    numbers = [int(text) if text.isdecimal() else -1 for text in texts]
    by_one = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    return by_one and (1900 < numbers[0] < 2100 or (numbers[0] in (0, 1) and len(numbers) > 4))


def _are_units(texts: list[str]) -> bool:
    return any(text[0] in "([" or spell(text) in ("units", "pcs", "kg") or "yyyy" in text.lower() for text in texts)
