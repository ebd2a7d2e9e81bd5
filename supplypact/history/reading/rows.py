"""Decides which rows count, and accounts for each one that does not."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from supplypact.errors import InputError, suggest
from supplypact.history.reading.account import Account, counted, name_rows, quoted
from supplypact.history.reading.dates import COARSER, Dates
from supplypact.history.reading.numbers import is_missing, is_number, parse_number, read_numbers, units_in
from supplypact.history.reading.table import Column, Floats, Mask, Table, text_of
from supplypact.history.reading.words import TOTAL_LABEL, TOTAL_MENTION, fold, spell

LARGEST = 1e15


@dataclass(frozen=True, eq=False)
class Records:
    """A long table: one figure a row, perhaps with a date and labels."""

    rows: NDArray[np.intp]
    demand: Column
    time: Column | None
    labels: list[Column]


def select(table: Table, where: dict[int, str], account: Account) -> Mask:
    """The rows that --where keeps."""
    kept = np.ones(table.rows.size, dtype=bool)
    for place, value in where.items():
        column = table.columns[place]
        if not (matching := _matching(column, value)).any():
            known = suggest(value, map(text_of, column.cells[:5000]))
            raise InputError(f"--where: no row has {value!r} in column {column.name!r}; {known}")
        kept &= matching
        if (
            np.count_nonzero(blank := ~column.test(bool)) > 2 * np.count_nonzero(matching)
            and blank[1:][matching[:-1]].all()
        ):
            account.doubt(f"Rows with a blank {column.name!r} were left out; if its cells are merged, fill them in.")
    if where:
        rule = " and ".join(f"{table.columns[place].name} is {value!r}" for place, value in where.items())
        if not kept.any():
            raise InputError(f"--where: there is no row where {rule}; drop one of the conditions")
        account.note(f"Kept the {counted(int(kept.sum()), 'row')} of {kept.size:,} where {rule}.")
    return kept


def _matching(column: Column, value: str) -> Mask:
    """Letter case and accents do not count, nor does the ``.0`` that an export adds to a number."""
    wanted = fold(value).removesuffix(".0")
    matching = column.test(lambda text: fold(text).removesuffix(".0") == wanted)
    if not matching.any() and wanted.isdecimal():
        return column.test(lambda text: parse_number(text, ".") == float(wanted))
    return matching


def check_overflow(table: Table, span: int, kept: Mask, account: Account) -> None:
    """A cell past the last heading is a remark, or a sign that an unquoted separator shifted the row."""
    for column in (column for place, column in table.columns.items() if place >= span):
        if (shifted := column.test(is_number) & kept).any():
            raise InputError(
                f"row {table.rows[shifted.argmax()]} has more cells than the header; put quotes around any "
                'cell that holds the separator, such as "1,234", or give every column a heading'
            )
        if (remarks := column.test(bool) & kept).any():
            account.doubt(f"Ignored the cells past the last heading in {name_rows(table.rows[remarks])}.")


def sift(records: Records, dates: Dates | None, kept: Mask, decimal: str, account: Account) -> tuple[Floats, Mask]:
    """Each row's figure, and the rows that count. A NaN among those is a period whose figure is blank."""
    values, rows, kept = read_numbers(records.demand, decimal), records.rows, kept.copy()

    def skip(chosen: Mask, why: str, doubt: bool = False) -> None:
        account.skip(rows[chosen & kept], why, doubt=doubt)
        kept[chosen] = False

    valued, blank = ~np.isnan(values), records.demand.test(is_missing)
    placed = dates.numbers >= 0 if dates else valued
    texts = [records.demand, *records.labels, *([records.time] if records.time else [])]
    if records.time or records.labels:
        skip(~np.logical_or.reduce([column.test(bool) for column in texts]), "empty")
    if (kept & ~(totals := _totals(records, placed))).any():
        skip(totals, "a total")
    skip(
        _disguised_totals(records.labels, dates, values, kept & valued & placed),
        "the sum of other rows",
        doubt=True,
    )
    if records.time and dates:
        skip(~placed & ~valued, "no date and no figure")
        skip(dates.numbers == COARSER, f"a subtotal for more than a {dates.grain}", doubt=True)
        _check_dates(records.time, rows, kept & ~placed, kept & placed)
        skip(~placed, "a figure without a date", doubt=True)
    else:
        skip(records.demand.test(lambda text: text == records.demand.name), "the header again")
        skip(~_between(kept & valued) & ~valued, "no figure")
        # In a file with one column, an empty line is more often a slip than a period.
        if not records.labels and records.demand.figures is None:
            skip(~records.demand.test(bool), "empty, and not taken for a period", doubt=True)
        skip(_sums_the_rest(values, kept & valued), "the sum of the rows above", doubt=True)
    _check_figures(records, kept & ~blank & ~(np.abs(values) <= LARGEST), decimal)
    if not (kept & valued).any():
        raise InputError(f"column {records.demand.name!r} holds no figures; name another with --column")
    if dates and not (valued | ~kept).all():
        first, last = (end(dates.numbers[kept & valued]) for end in (np.min, np.max))
        skip(
            (dates.numbers < first) | (dates.numbers > last),
            "no figure, at an end of the history",
            doubt=True,
        )
    _check_units(records.demand.take(kept), account)
    if returns := np.count_nonzero(values[kept] < 0):
        account.note(f"Netted {counted(int(returns), 'negative figure')} as returns.")
    return values, kept


def _totals(records: Records, placed: Mask) -> Mask:
    totals = np.zeros(placed.size, dtype=bool)
    for column in [*records.labels, *([records.time] if records.time else [])]:
        if (mentions := column.test(lambda text: TOTAL_MENTION.search(spell(text)) or fold(text) == "all")).any():
            totals |= (mentions & ~placed) | column.test(lambda text: TOTAL_LABEL.fullmatch(spell(text)))
    return totals


def _disguised_totals(labels: list[Column], dates: Dates | None, values: Floats, kept: Mask) -> Mask:
    """Rows labelled "North total", or not at all, that in every period add up to the other rows."""
    for column in labels:
        suspects = column.test(lambda text: TOTAL_MENTION.search(spell(text)) or (dates and not text)) & kept
        if suspects.any() and values[suspects].any():
            periods = dates.numbers[kept] if dates else np.zeros(np.count_nonzero(kept), np.intp)
            excess = np.bincount(periods, np.where(suspects, -values, values)[kept])
            if np.abs(excess).max() <= 1e-9 * np.abs(values[kept]).max():
                return suspects
    return np.zeros_like(kept)


def _between(marks: Mask) -> Mask:
    return np.logical_or.accumulate(marks) & np.logical_or.accumulate(marks[::-1])[::-1]


def _sums_the_rest(values: Floats, counted_rows: Mask) -> Mask:
    places, last = np.flatnonzero(counted_rows), np.zeros(values.size, dtype=bool)
    if np.count_nonzero(values[places]) > 4:
        last[places[-1]] = math.isclose(values[places[-1]], sum(values[places[:-1]].tolist()), rel_tol=1e-6)
    return last


def _check_dates(time: Column, rows: NDArray[np.intp], undated: Mask, dated: Mask) -> None:
    """Footers and the odd blank date can be skipped; misspelt or many blank ones hide demand."""
    if not undated.any():
        return
    misspelt = undated & ~time.test(is_missing) & (_between(dated) | time.test(lambda text: text[:1].isdigit()))
    if misspelt.any():
        first = misspelt.argmax()
        raise InputError(
            f"row {rows[first]}: {time.text(first)[:40]!r} in column {time.name!r} "
            "is not a date like the others; correct it, or check --date-column, --day-first and --month-first"
        )
    if np.count_nonzero(undated & _between(dated)) > 1 + 0.1 * np.count_nonzero(dated) or not dated.any():
        raise InputError(f"column {time.name!r} has no date in {name_rows(rows[undated])}; fill them in")


def _check_figures(records: Records, unreadable: Mask, decimal: str) -> None:
    if unreadable.any():
        text = records.demand.text(unreadable.argmax())
        if abs(parse_number(text, decimal)) > LARGEST:
            fault = f"is past the limit of {LARGEST:g}; correct it"
        elif is_number(text):
            fault = f"is not a number with {decimal!r} as the decimal mark; correct it, or give --decimal"
        else:
            fault = "is not a number; correct it, or empty the cell if the figure is unknown"
        row = records.rows[unreadable.argmax()]
        raise InputError(f"row {row}: {text[:40]!r} in column {records.demand.name!r} {fault}")


def _check_units(demand: Column, account: Account) -> None:
    units = units_in(demand)
    if len(units) > 1 or {"k", "mn", "mio", "bn"} & set(units):
        raise InputError(f"column {demand.name!r} has figures in {quoted(units)}; write them all in one plain unit")
    if units:
        account.doubt(f"Ignored the unit {units[0]!r} after the figures.")


def product_column(labels: list[Column], dates: Dates | None, kept: Mask) -> Column | None:
    """The label that tells several series in one table apart, if there is one."""
    count = np.count_nonzero(kept)
    periods = np.count_nonzero(np.bincount(dates.numbers[kept])) if dates else count
    if dates and count <= 1.1 * periods:
        return None
    for column in labels:
        sizes = np.bincount(column.codes[kept])
        names = np.count_nonzero(sizes)
        if dates is None:
            if 1 < names <= count / 4 and np.ptp(sizes[sizes > 0]) == 0:
                return column
        # One row per product and date, in most places of the grid, is a panel rather than a log.
        elif names > 1 and count <= names * periods <= 2 * count:
            pairs = dates.numbers[kept].astype(np.int64) * len(column.cells) + column.codes[kept]
            if pd.unique(pairs).size == count:
                return column
    return None
