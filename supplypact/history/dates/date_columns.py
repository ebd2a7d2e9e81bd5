"""Finds the column of dates, or the columns that hold a date's parts."""

import re
from dataclasses import replace

import numpy as np

from supplypact.errors import InputError
from supplypact.history.cells import words
from supplypact.history.cells.account import Account, quoted
from supplypact.history.cells.numbers import read_numbers
from supplypact.history.cells.stamps import YEARLESS_SHAPES, is_compact_date, is_date, split_stamp
from supplypact.history.cells.table import CellTable, Column, text_of
from supplypact.history.cells.words import spell, unit_named
from supplypact.history.dates.months import in_english
from supplypact.history.dates.period_codes import decoded
from supplypact.history.dates.sequence import count_forward

_PART_SETS = (("year", "month", "day"), ("year", "week"), ("year", "month"), ("year", "quarter"), ("year", "part"))
_UNIT_OF = {"M": "month", "W": "week", "Q": "quarter"}
# A time of day, or a code such as 2.1.1, has three numbers as a date does.
_LOOKALIKE = re.compile(r"[012]?\d:\d\d(:.*)?|\d\.\d+\.\d")


def shape_of(column: Column, *, foreign: bool = True) -> str:
    """Return the commonest shape of a column's dates. With ``foreign``, other languages are tried."""
    cells = in_english(column.spread) if foreign and column.kind == "text" else column.spread
    texts = list(filter(None, count_forward(list(map(text_of, cells)), Account())))
    if column.kind == "text" and 2 * sum(map(is_date, texts)) <= len(texts):
        return ""
    shapes = [split_stamp(text)[0] for text in texts]
    return max(filter(None, shapes), key=shapes.count, default="")


def named_time(sample: CellTable, place: int) -> dict[str, int]:
    """Return the column that --date-column names, and the other parts of the date if it holds only one."""
    if place in sample.columns and len(shape_of(sample.columns[place])) < 2:
        parts = _date_parts(sample, {each: shape_of(column) for each, column in sample.columns.items()})
        return parts if place in parts.values() else {"date": place}
    return {"date": place}


def find_time(sample: CellTable, account: Account, *, alone: bool, ask: bool = True) -> dict[str, int]:
    """Find the date column, or the columns with the parts of a date.

    If ``alone``, one of the columns must be left for the demand. Without ``ask``, a tie goes to the first column.
    """
    for foreign in (False, True):
        if foreign:  # a column's spread may miss some of the twelve codes
            columns = {place: replace(each, cells=list(decoded(each.cells))) for place, each in sample.columns.items()}
            sample = CellTable(columns, sample.rows)
        shapes = {place: shape_of(column, foreign=foreign) for place, column in sample.columns.items()}
        ranks = {
            place: _rank(sample.columns[place], shape)
            for place, shape in shapes.items()
            if shape and _holds_dates(sample, place, shape, alone)
        }
        # A column with one date throughout, such as the day of the export, is a last resort.
        varied = {place: rank for place, rank in ranks.items() if len(sample.columns[place].cells) > 2}
        if max(varied.values(), default=0) < 3 and (parts := _date_parts(sample, shapes)):
            return parts
        if max(ranks.values(), default=0) > 1:
            break
    varied = varied or ranks
    finest = [place for place in varied if varied[place] == max(varied.values())]
    return {"date": _choose_dates(sample, finest, account) if ask else finest[0]} if finest else {}


def _rank(column: Column, shape: str) -> float:
    """Score a column of dates: the finer, the higher. Dates with no year beat only times of day and codes."""
    if 3 * sum(bool(_LOOKALIKE.fullmatch(text_of(cell))) for cell in column.spread) > len(column.spread):
        return 0.25
    return 0.5 if shape in YEARLESS_SHAPES else len(shape)


def _holds_dates(sample: CellTable, place: int, shape: str, alone: bool) -> bool:
    column = sample.columns[place]
    if shape == "n":
        return bool(unit_named(column.name) or unit_named(words.stem(column.name)) or "ago" in spell(column.name))
    if column.kind != "number" or words.names_time(column.name):
        return True
    # Numbers with no telling name are dates only if they are such as 20240131, or years that come first and count up.
    others = {each.kind for each in sample.columns.values() if each is not column}
    first, named = place == min(sample.columns), words.names_demand(column.name)
    if named or not ("number" in others or shape == "Ynn" or not alone):
        return False
    if shape == "Y":
        return first and _counts_on(column, 0.9)
    texts = [text for text in map(text_of, column.spread) if text[:1].isdigit()]
    compact = sum(map(is_compact_date, texts)) >= max(0.9 * len(texts), len(texts) - 2, 1)
    return compact and (first or "date" not in others)


def _counts_on(column: Column, share: float) -> bool:
    """Whether this share of a column's changes are a step of one, as those of years and of months are."""
    values = read_numbers(column, ".")
    steps = np.diff(values[~np.isnan(values)])
    steps = steps[steps != 0]
    return bool(steps.size and max(np.mean(steps == 1), np.mean(steps == -1)) >= share)


def fills_a_year(column: Column) -> bool:
    """Whether bare numbers count the quarters, months or weeks of a year."""
    return _counts_on(column, 0.7) and np.nanmax(read_numbers(column, ".")) in (4, 12, 52, 53)


def _date_parts(sample: CellTable, shapes: dict[int, str]) -> dict[str, int]:
    """Find the year, month and other parts of a date by their headings, or else by their cells."""
    units: dict[str, int] = {}
    for place, shape in shapes.items():
        unit = unit_named(sample.columns[place].name)
        if unit and shape in (("Y", "n") if unit == "year" else ("n", unit[0].upper())):
            units[unit] = place
    for place, shape in shapes.items():
        column = sample.columns[place]
        keyed = words.IDENTIFIER.search(spell(column.name)) and not words.names_time(column.name)
        if place in units.values() or (words.names_demand(column.name) and column.kind == "number") or keyed:
            continue
        if shape == "Y" and len(column.cells) <= 3 + column.codes.size / 3:
            if words.names_time(column.name) or _counts_on(column, 0.5) or len(set(column.cells) - {""}) == 1:
                units.setdefault("year", place)
        elif shape in _UNIT_OF and len(column.cells) > 2 and (shape == "M" or column.unnamed):
            units.setdefault(_UNIT_OF[shape], place)
        elif shape == "n" and units.get("year") == place - 1 and fills_a_year(column):
            units.setdefault("part", place)
    return next(({unit: units[unit] for unit in parts} for parts in _PART_SETS if units.keys() >= set(parts)), {})


def _choose_dates(sample: CellTable, places: list[int], account: Account) -> int:
    if len(places) == 1:
        return places[0]
    names = [sample.columns[place].name for place in places]
    ranks = {place: rank for place in places if (rank := words.order_date_rank(sample.columns[place].name)) is not None}
    ordered = [place for place, rank in ranks.items() if rank == min(ranks.values())]
    in_step = all(np.array_equal(sample.columns[place].days, sample.columns[places[0]].days) for place in places)
    if len(ordered) != 1 and not in_step:
        raise InputError(f"{quoted(names)} each hold dates; choose one with --date-column")
    chosen = (ordered or places)[0]
    account.note(f"Of {quoted(names)}, took {sample.columns[chosen].name!r} for the dates; see --date-column.")
    return chosen
