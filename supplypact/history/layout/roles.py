"""Decides which columns hold the demand, which the dates, and which tell products apart."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from supplypact.errors import InputError
from supplypact.history.cells import words
from supplypact.history.cells.account import Account, quoted
from supplypact.history.cells.numbers import read_numbers
from supplypact.history.cells.stamps import YEARLESS_SHAPES, year_in
from supplypact.history.cells.table import CellTable, Column, Floats, Integers, text_of
from supplypact.history.cells.words import fold, spell
from supplypact.history.dates.date_columns import fills_a_year, find_time, named_time, shape_of
from supplypact.history.layout.headings import Heading, periods_across, total_columns
from supplypact.history.layout.order_lines import Orders, find_orders
from supplypact.history.options import ReadOptions


@dataclass(frozen=True)
class Roles:
    """What each column of a table is for. Columns are given by their place in the sheet."""

    demand: int | None = None
    """None in a wide table, and in a log whose rows are counted."""
    across: dict[int, Heading] = field(default_factory=dict)
    """A wide table's periods, and with a blank period its totals."""
    time: dict[str, int] = field(default_factory=dict)
    """Nothing, one column under ``date``, or parts of a date under their units."""
    labels: list[int] = field(default_factory=list)
    """Columns that may name a product or mark a total."""
    numbers: list[int] = field(default_factory=list)
    """Other columns of numbers, which may show the decimal mark."""
    orders: Orders | None = None
    """How rows form orders, if some cells are written only on an order's first line."""


def assign_roles(
    sample: CellTable, options: ReadOptions, fixed: Collection[int], account: Account, *, wide: bool = False
) -> Roles:
    """Decide what each column is for. ``fixed`` ones select rows, and with ``wide`` one period is enough."""
    roles = _wide_roles(sample, options, account, wide) or _long_roles(sample, options, fixed, account)
    taken = {roles.demand, *roles.across, *roles.time.values()}
    others = {place: column for place, column in sample.columns.items() if place not in taken}
    periods = None if roles.across else _periods(sample, roles.time)
    numbers = [place for place, each in others.items() if each.kind == "number" and not _is_key(each, periods)]
    if roles.across:
        # Numbers before the periods, such as a product's, name the row.
        labels = [place for place in others if place not in numbers or place < min(roles.across)]
        if not any(place + 1 in roles.across for place in roles.across):
            # A column with no heading after each period holds its flags.
            labels = [place for place in labels if not (others[place].unnamed and place - 1 in roles.across)]
    else:
        labels = [place for place in others if place not in numbers and _may_label(others[place])]
        if roles.time:
            roles = replace(roles, orders=find_orders(sample, list(roles.time.values())[-1], labels))
    labels += [place for place, column in others.items() if place not in labels and is_flag(column)]
    return replace(roles, labels=labels, numbers=numbers)


def is_flag(column: Column) -> bool:
    """Whether a column is headed like ``Cancelled at`` or ``is_forecast``, and so marks rows that are no demand."""
    name = spell(column.name)
    if words.FORECAST.search(name):
        return all(
            fold(text_of(cell)) in ("", "0", "1", "true", "false", "yes", "no", "y", "n") for cell in column.spread
        )
    return bool(words.CANCELLED.search(name))


def _wide_roles(sample: CellTable, options: ReadOptions, account: Account, expected: bool) -> Roles | None:
    if options.column is not None and (options.column.isdecimal() or len(sample.named(options.column)) == 1):
        return None
    across = periods_across(sample, options.column, trial := Account(), expected=expected)
    first = sample.columns[corner := min(sample.columns)]
    # After the demand itself, such headings are its lags or seasonal dummies.
    lagged = corner not in across and first.kind == "number" and words.demand_rank(first.name) < 3
    if not across or (lagged and not _is_key(first, None) and not words.DOCUMENT.fullmatch(spell(first.name))):
        return None
    # A column of figures headed "Year" after the months is their sum.
    sums = {
        place
        for place, each in sample.columns.items()
        if place > max(across) and each.kind == "number" and shape_of(each) in ("n", "")
    }
    rest = sample.without({*across, *sums})
    if options.date_column is not None:
        time = named_time(rest, sample.find(options.date_column, "--date-column"))
    else:
        time = find_time(rest, Account(), alone=False, ask=False)
    heading = next(iter(across.values()))
    if not time and heading.shape == "Y" and first.unnamed and fills_a_year(first):
        time = {"date": corner}
    yearless = heading.shape in YEARLESS_SHAPES and not heading.outer
    down = sample.columns[time["date"]] if "date" in time else None
    if len(across) < 2 and (time or not expected):
        return None
    # One date throughout is that of the export. Beside dates that vary, such headings name products.
    varied = time and not (down and len(set(down.cells) - {""}) == 1)
    rival = (varied and (yearless or heading.extra)) or options.date_column
    enough = len(across) > 2 or expected or (not time and len(heading.shape) > 1 and not heading.measure)
    if yearless and down and _are_years(down):
        time = {"year": time["date"]}
    elif heading.shape == "Y" and down and shape_of(down) in YEARLESS_SHAPES:
        time = {words.unit_named(down.name) or "part": time["date"]}
    elif yearless and heading.shape in "nD" and 28 <= len(across) <= 31 and time and "day" not in time:
        time = {"month" if unit == "date" else unit: place for unit, place in time.items()}
    elif enough and not rival:
        time = {}
    else:
        return None
    account.add(trial)
    names = [sample.columns[place].name for place in across]
    account.note(f"Read the {len(names)} columns {names[0]!r} to {names[-1]!r} as periods.")
    across |= dict.fromkeys(total_columns(sample, across), Heading(""))
    return Roles(across=dict(sorted(across.items())), time=time)


def _are_years(column: Column) -> bool:
    texts = [text for text in map(text_of, column.spread) if any(map(str.isdigit, text))]
    return sum(year_in(text) is not None for text in texts) > 0.8 * len(texts) or shape_of(column) == "Y"


def _long_roles(sample: CellTable, options: ReadOptions, fixed: Collection[int], account: Account) -> Roles:
    demand = None if options.column is None else sample.find(options.column, "--column")
    rest = sample.without([demand])
    if options.date_column is not None:
        time = named_time(rest, sample.find(options.date_column, "--date-column"))
    else:
        time = find_time(rest, account, alone=demand is None)
    if demand is None:
        free = {place: each for place, each in rest.columns.items() if place not in {*fixed, *time.values()}}
        demand = _choose_demand(free, sample, time, account)
    elif _runs(sample.columns[demand], _periods(sample, time)):
        account.doubt(f"The demand in {sample.columns[demand].title} looks like a running number; check --column.")
    if demand is not None and not time:
        unread = [column.name for column in rest.columns.values() if _hints_at_dates(column)]
        if unread:
            account.doubt(f"Could not read {quoted(unread)} as dates; check that the rows are in order, one a period.")
        advice = "; --date-column names a column of them" * (len(sample.columns) > 1)
        account.note(f"Found no dates, so each row is one period, oldest first{advice}.")
    return Roles(demand, time=time)


def _hints_at_dates(column: Column) -> bool:
    """Whether a column's heading, or cells such as ``2023HJ01`` that start with a year, suggest dates."""
    years = column.test(lambda text: re.match(r"(19|20)\d\d\D", text))
    return words.names_time(column.name) or (column.kind == "text" and years.mean() > 0.8)


def _periods(sample: CellTable, time: dict[str, int]) -> Integers | None:
    """Number the rows' dates if rows often share one, as in a log or a table of many products."""
    periods = np.zeros(sample.rows.size, np.int64)
    for place in time.values():
        periods = periods * len(sample.columns[place].cells) + sample.columns[place].days
    if not time or ("date" in time and shape_of(sample.columns[time["date"]]) in YEARLESS_SHAPES):
        return None
    dated = sample.columns[list(time.values())[-1]].test(lambda text: any(map(str.isalnum, text)))
    return periods if dated.sum() > 1 + 1.1 * pd.unique(periods[dated]).size else None


def _is_even(periods: Integers | None) -> bool:
    """Whether every date has as many rows, which is a sign of a table and not of a log."""
    return periods is None or not np.ptp(np.unique(periods, return_counts=True)[1])


def _whole_numbers(column: Column) -> tuple[Floats, Integers]:
    """Return a column's figures and their rows, or none if any has a fraction."""
    values = read_numbers(column, ".")
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[:0] if (values[rows] % 1).any() else rows
    return values[rows], rows


def _runs(column: Column, periods: Integers | None, itemised: bool = False) -> bool:
    """Whether a column holds a running number, such as a ticket's, which rises with time and measures nothing.

    In an ``itemised`` table the rows are days and name various things, so it may be a log even if no date repeats.
    """
    named = words.demand_rank(column.name)
    document = bool(words.DOCUMENT.fullmatch(spell(column.name))) and named > 3
    if named < 2 or (periods is None and (named < 4 or not (itemised or document))):
        return False
    values, rows = _whole_numbers(column)
    steps = np.diff(values)
    if (steps := steps[steps != 0]).size < (4 if document else 7):
        return False
    if periods is None:
        return bool((steps > 0).all() or (steps < 0).all())
    distinct = np.unique(values).size
    if max(np.mean(steps == 1), np.mean(steps == -1)) >= 0.7 or distinct == values.size == np.ptp(values) + 1:
        return True
    if document and distinct > values.size / 10 and values.min() > 50 and not _is_even(periods):
        return True
    # It rises from row to row and from date to date. So may growing products, but they have as many rows each date.
    sizes = np.unique(periods[rows], return_counts=True)[1]
    changes = np.count_nonzero(np.diff(periods[rows][np.argsort(values, kind="stable")]))
    steady = max(np.mean(steps > 0), np.mean(steps < 0)) > 0.95 and np.ptp(sizes) > 0
    return bool(sizes.size > 2 and changes < 1.1 * sizes.size and (document or steady))


def _tells_apart(column: Column, periods: Integers | None) -> bool:
    """Whether a column's few numbers each come once in most periods, as the numbers of stores do."""
    if periods is None or words.demand_rank(column.name) != words.demand_rank(""):
        return False
    values, rows = _whole_numbers(column)
    names, dates = pd.unique(values).size, pd.unique(periods[rows]).size
    pairs = pd.unique(periods[rows] * len(column.cells) + column.codes[rows]).size
    return names > 1 and dates > 5 and pairs >= max(0.95 * rows.size, 0.7 * names * dates)


def _is_key(column: Column, periods: Integers | None) -> bool:
    named = words.IDENTIFIER.search(spell(column.name)) or words.names_time(column.name)
    return bool(named) or _may_be_key(column) or _tells_apart(column, periods)


def _may_be_key(column: Column) -> bool:
    """Whether a heading may name an identifier, as ``Customer`` and ``Order #`` do, but not ``Sales #``."""
    name = spell(column.name)
    hashed = column.name.endswith("#") and (words.DOCUMENT.fullmatch(name) or not words.names_demand(name))
    return bool(hashed or words.PARTY.fullmatch(name))


def _may_label(column: Column) -> bool:
    """Whether a column is worth loading as labels. A long log's order numbers are not, as they all differ."""
    if column.kind == "date":
        return any(words.SUM.search(spell(text_of(cell))) for cell in column.spread)
    few = column.codes.size < 2000 or len(column.cells) < column.codes.size / 4
    return few or bool(words.PRODUCT.search(spell(column.name)))


def _choose_demand(free: dict[int, Column], sample: CellTable, time: dict[str, int], account: Account) -> int | None:
    periods = _periods(sample, time)
    numbers = {place: column for place, column in free.items() if column.kind == "number"}
    days = "day" in time or ("date" in time and len(shape_of(sample.columns[time["date"]])) == 3)
    itemised = days and any(column.kind == "text" and len(column.cells) > 2 for column in free.values())
    running = [place for place, column in numbers.items() if _runs(column, periods, itemised)]
    measures = [place for place, column in numbers.items() if place not in running and not _is_key(column, periods)]
    measures = [place for place in measures if not _is_incidental(numbers[place])] or measures
    # Where every period has as many rows, to count them would say nothing.
    table = _is_even(periods) and not running and not (itemised and periods is None)
    if table and not measures:
        measures = [place for place, each in numbers.items() if _may_be_key(each) and not _tells_apart(each, periods)]
    ranks = {place: words.demand_rank(numbers[place].name) for place in measures}
    names = quoted([numbers[place].name for place in measures])
    numbered = running or any(_is_key(each, None) and not words.names_time(each.name) for each in numbers.values())
    log = (days and (periods is not None or numbered)) or (time and running)
    if (
        log
        and not (table and measures)
        and all(words.NOT_QUANTITY.search(spell(numbers[place].name)) for place in measures)
    ):
        unread = [each for place, each in free.items() if place not in numbers and words.demand_rank(each.name) < 4]
        if not any(words.demand_rank(each.name) != 2 or " " not in spell(each.name) for each in unread):
            others = quoted([column.name for column in numbers.values()])
            account.doubt(f"Found no quantity{f' in {others}' * bool(numbers)}, so each row counts as one unit.")
            return None
    if not measures:
        found = quoted([column.name for column in sample.columns.values()])
        raise InputError(f"found no column of demand figures among {found}; name it with --column")
    best = [place for place in measures if ranks[place] == min(ranks.values())]
    if len(best) > 1 or (len(measures) > 1 and words.NOT_DEMAND.search(spell(numbers[best[0]].name))):
        raise InputError(f"{names} each hold numbers; choose the demand with --column")
    name = numbers[best[0]].name
    if len(measures) > 1:
        account.doubt(f"Of {names}, took {name!r} for the demand by its name; --column chooses another.")
    elif (
        words.NOT_DEMAND.search(spell(name))
        or _may_be_key(numbers[best[0]])
        or (log and ranks[best[0]] > 3 and (numbered or words.MONEY.search(spell(name))))
    ):
        account.doubt(f"Took {name!r} for the demand, as no other column holds figures, but it may not be a quantity.")
    elif len(numbers) > 1:
        account.note(f"Took {name!r} for the demand, as the other numbers count or identify rows.")
    return best[0]


def _is_incidental(column: Column) -> bool:
    """Whether a column numbers the rows, or has no heading and either one value or only a stray cell or two."""
    values = read_numbers(column, ".")
    values = values[~np.isnan(values)]
    if column.unnamed and (column.test(bool).mean() < 0.2 or (values.size > 5 and not np.ptp(values))):
        return True
    return values.size > 2 and bool((np.diff(values) == 1).all()) and not words.names_demand(column.name)
