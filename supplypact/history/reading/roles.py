"""Decides which column holds the demand, which the dates, and which tell products apart."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from supplypact.errors import InputError
from supplypact.history.options import ReadOptions
from supplypact.history.reading import words
from supplypact.history.reading.account import Account, quoted
from supplypact.history.reading.kinds import Kind, commonest, kind_of
from supplypact.history.reading.numbers import read_numbers
from supplypact.history.reading.stamps import is_compact_date, split_stamp
from supplypact.history.reading.table import Column, Table, text_of
from supplypact.history.reading.words import spell, unit_named

_YEARLESS = ("n", "D", "W", "M", "Q")
_PART_SETS = (("year", "month", "day"), ("year", "week"), ("year", "month"), ("year", "quarter"))


@dataclass(frozen=True)
class Roles:
    """Columns by their place in the sheet."""

    demand: list[int]
    """One column, or in a wide table one per period."""
    time: dict[str, int] = field(default_factory=dict)
    """Nothing, one column under ``date``, or parts of a date under their units."""
    labels: list[int] = field(default_factory=list)
    """Columns that may name a product or mark a total."""
    numbers: list[int] = field(default_factory=list)
    """Other columns of numbers, which may show the decimal mark."""


def assign_roles(sample: Table, options: ReadOptions, account: Account) -> Roles:
    kinds = {place: _kind(column) for place, column in sample.columns.items()}
    demand = [sample.find(options.column, "--column")] if options.column is not None else []
    fixed = {sample.find(name, "--where") for name in options.where}
    free = {place: kind for place, kind in kinds.items() if place not in demand}
    across = [] if demand else _periods_across(sample, kinds)
    if options.date_column is not None:
        time = _named_time(sample, sample.find(options.date_column, "--date-column"), free)
    else:
        time = _find_time(sample, {place: kind for place, kind in free.items() if place not in across}, account)
    heading = split_stamp(period_heading(sample.columns[across[0]].name))[0] if across else ""
    down = _shape(sample.columns[time["date"]]) if "date" in time else ""
    if heading in _YEARLESS and down == "Y":
        roles = Roles(across, {"year": time["date"]})
    elif heading == "Y" and down in _YEARLESS:
        roles = Roles(across, {unit_named(sample.columns[time["date"]].name) or "month": time["date"]})
    elif len(across) > 2 and (not time or (heading not in _YEARLESS and options.date_column is None)):
        roles = Roles(across)
    else:
        rest = [place for place, kind in free.items() if kind == "number" and place not in {*fixed, *time.values()}]
        roles = Roles(demand or [_choose_demand(sample, rest, account)], time)
    others = {place: sample.columns[place] for place in kinds if place not in {*roles.demand, *roles.time.values()}}
    numbers = [place for place, column in others.items() if kinds[place] == "number" and not _is_key(column)]
    labels = [
        place
        for place, column in others.items()
        if place not in numbers and kinds[place] != "date" and (len(roles.demand) > 1 or _may_label(column))
    ]
    return replace(roles, labels=labels, numbers=numbers)


def _kind(column: Column) -> Kind:
    # A repeated cell counts a few times, so that a column of constants outvotes its footers.
    votes = zip(column.cells[:100], np.bincount(column.codes).clip(max=5), strict=False)
    return commonest(kind for cell, count in votes for kind in [kind_of(cell)] * int(count))


def _shape(column: Column) -> str:
    shapes = [shape for cell in column.cells[:100] if (shape := split_stamp(text_of(cell))[0])]
    return max(shapes, key=shapes.count, default="")


def _is_key(column: Column) -> bool:
    return bool(words.IDENTIFIER.search(spell(column.name))) or words.names_time(column.name)


def _may_label(column: Column) -> bool:
    """A long log's order numbers are all different, which makes them slow to load and no use as labels."""
    return column.codes.size < 2000 or len(column.cells) < column.codes.size / 4


def _counts_rows(column: Column) -> bool:
    values = read_numbers(column, ".")
    values = values[~np.isnan(values)]
    return values.size > 2 and bool((np.diff(values) == 1).all()) and not words.names_demand(column.name)


def _periods_across(sample: Table, kinds: dict[int, Kind]) -> list[int]:
    """The columns of a wide table: the largest family of headings that are periods."""
    families = defaultdict(list)
    for place, column in sample.columns.items():
        shape = split_stamp(period_heading(column.name))[0]
        if shape and kinds[place] in ("number", "blank"):
            families[shape].append(place)
    largest = max(families.values(), key=len, default=[])
    return largest if len(largest) > 1 else []


def period_heading(name: str) -> str:
    """A wide table's heading without the name of the measure: ``Sales 2024-01`` is ``2024-01``."""
    return " ".join(word for word in name.replace("_", " ").split() if not words.names_demand(word))


def _named_time(sample: Table, place: int, kinds: dict[int, Kind]) -> dict[str, int]:
    parts = _date_parts(sample, kinds)
    return parts if place in parts.values() else {"date": place}


def _date_parts(sample: Table, kinds: dict[int, Kind]) -> dict[str, int]:
    units = {
        unit: place
        for place in kinds
        if (unit := unit_named(sample.columns[place].name))
        and _shape(sample.columns[place]) in (("Y", "n") if unit == "year" else ("n", unit[0].upper()))
    }
    return next(({unit: units[unit] for unit in parts} for parts in _PART_SETS if units.keys() >= set(parts)), {})


def _find_time(sample: Table, kinds: dict[int, Kind], account: Account) -> dict[str, int]:
    numbers = [place for place, kind in kinds.items() if kind == "number"]
    ranks = {}
    for place, kind in kinds.items():
        column = sample.columns[place]
        shape, named = _shape(column), words.names_time(column.name)
        if kind == "number" and not named:
            # Without a telling name, only the first column is taken for dates such as 20240131 or 2024.
            compact = all(is_compact_date(text_of(cell)) for cell in column.cells[1:-1][:100])
            named = place == min(kinds) and len(numbers) > 1 and (compact or (shape == "Y" and _counts_rows(column)))
        if shape and (kind == "date" or named) and (shape != "n" or unit_named(column.name)):
            ranks[place] = 0.5 if shape in _YEARLESS else len(shape)
    if max(ranks.values(), default=0) < 3 and (parts := _date_parts(sample, kinds)):
        return parts
    # A column with one date throughout, such as the day of the export, is a last resort.
    varied = {place: rank for place, rank in ranks.items() if len(sample.columns[place].cells) > 2} or ranks
    finest = [place for place in varied if varied[place] == max(varied.values())]
    return {"date": _choose_dates(sample, finest, account)} if finest else {}


def _choose_dates(sample: Table, places: list[int], account: Account) -> int:
    if len(places) == 1:
        return places[0]
    names = [sample.columns[place].name for place in places]
    ordered = [place for place, name in zip(places, names, strict=True) if words.ORDER_DATE.fullmatch(spell(name))]
    in_step = all(np.array_equal(sample.columns[place].codes, sample.columns[places[0]].codes) for place in places)
    if len(ordered) != 1 and not in_step:
        raise InputError(f"the columns {quoted(names)} each hold dates; choose one with --date-column")
    chosen = (ordered or places)[0]
    account.note(f"Of {quoted(names)}, took {sample.columns[chosen].name!r} for the dates; see --date-column.")
    return chosen


def _choose_demand(sample: Table, places: list[int], account: Account) -> int:
    names = {place: sample.columns[place].name for place in places}
    measures = [place for place in places if not _is_key(sample.columns[place])]
    measures = [place for place in measures if not _counts_rows(sample.columns[place])] or measures
    if not measures:
        found = quoted([column.name for column in sample.columns.values()])
        raise InputError(f"found no column of demand figures among {found}; name it with --column")
    if len(measures) == 1:
        if len(places) > 1:
            account.note(f"Took {names[measures[0]]!r} for the demand, as the other numbers count or identify rows.")
        return measures[0]
    plausible = [place for place in measures if not words.NOT_DEMAND.search(spell(names[place]))]
    tiers = ([place for place in plausible if tier.search(spell(names[place]))] for tier in words.DEMAND)
    best, all_names = next(filter(None, tiers), plausible), quoted([names[place] for place in measures])
    if len(best) != 1:
        raise InputError(f"the columns {all_names} each hold numbers; choose the demand with --column")
    account.doubt(f"Of {all_names}, took {names[best[0]]!r} for the demand by its name; --column chooses another.")
    return best[0]
