"""The steps from sheets of cells to a history.

Find the tables (`blocks`, `outline`), give their columns roles (`roles`), choose those that belong together
(`choice_of_tables`), fill in orders' later lines (`order_lines`), unpivot (`long_form`), drop what repeats (`pieces`)
or does not count (`rows`), warn of what may not belong (`mixed_rows`), and sum by period (`periods`).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from supplypact.errors import InputError
from supplypact.history.cells.account import Account, name_rows
from supplypact.history.cells.numbers import choose_decimal, read_numbers
from supplypact.history.cells.numerals import is_withheld
from supplypact.history.cells.table import CellTable, Column, Floats, Integers, Mask, Sheet
from supplypact.history.dates.periods import Coverage, shares_dates, sum_by_period
from supplypact.history.dates.reading import UNREAD, Dates, read_dates
from supplypact.history.layout.choice_of_tables import choose_tables
from supplypact.history.layout.long_form import Plan, Records, gather, interruptions, load
from supplypact.history.layout.pieces import in_sequence, repeated_rows
from supplypact.history.options import ReadOptions
from supplypact.history.reading.mixed_rows import warn_of_marked_rows, warn_of_unlike_rows
from supplypact.history.reading.rows import sift
from supplypact.history.reading.selection import covered_periods, select
from supplypact.history.reading.side_columns import SideColumns, wanted_columns
from supplypact.history.reading.totals import check_total_column, labelled_totals
from supplypact.history.record import History


class Rows(NamedTuple):
    """A file in long form. Only the ``kept`` rows count, and ``named`` has the columns that were asked for.

    The ``future`` rows come after the last sales, and have only the ``side`` columns' figures.
    """

    records: Records
    dates: Dates | None
    values: Floats
    kept: Mask
    named: list[Column]
    coverage: Coverage
    side: SideColumns | None
    future: Mask

    def with_side_columns(self, history: History, own: Integers, options: ReadOptions, account: Account) -> History:
        """Give a history the drivers, forecast and orders in its ``own`` rows, kept and future."""
        if self.side is None:
            return history
        dates = self.dates.take(own) if self.dates else count_rows(len(own))
        return self.side.added(history, own, dates, options, account)


def read_sheets(sheets: list[Sheet], options: ReadOptions, account: Account) -> History:
    records, dates, values, kept, _, coverage, *_ = rows = read_rows(sheets, options, account)
    coverage = coverage._replace(labelled=warn_of_unlike_rows(records.labels, dates, kept, account))
    dates = dates.take(kept) if dates else count_rows(int(kept.sum()))
    history = history_of(dates, values[kept], records.demand.name, options, account, coverage)
    if rows.side or options.forecasts is not None:
        history = replace(history, product=" ".join(options.where.values()) or None)
    return rows.with_side_columns(history, np.flatnonzero(kept | rows.future), options, account)


def read_rows(sheets: list[Sheet], options: ReadOptions, account: Account, named: Mapping[str, str] = {}) -> Rows:
    """Read the sheets into long form. ``named`` maps flags to columns that are neither demand nor date."""
    beside = wanted_columns(options)
    plans, tables, options = _load_tables(sheets, options, {**named, **beside}, account)
    (block, roles, *_), wanted = plans[0], list(options.where.values())
    name = " ".join(wanted) or options.column or "demand"
    records, selected = gather(plans, tables, select(plans, tables, wanted, account), name, account)
    labels, end = records.labels, len(named) + len(beside)
    columns = dict(zip(beside, labels[len(named) : end], strict=True))
    records = replace(records, labels=labels[: len(named)] + labels[end:])
    if beside and roles.across:
        raise InputError(f"{next(iter(beside))} needs a row for each period, and this table has a column for each")

    # Formats are decided before --where applies, so that the other products' rows help to settle them.
    others = [block.sample.columns[place] for place in roles.numbers]
    decimal = options.decimal or choose_decimal(records.demand, others, block.sheet.separator, account)
    values = read_numbers(records.demand, decimal)
    valued = ~np.isnan(values)
    dates = read_dates(records.time, options.day_first, account, valued) if records.time else None
    placed = dates.numbers >= 0 if dates else valued
    totals = labelled_totals(records, dates, values, selected)
    if dates:
        if (repeats := repeated_rows(records, dates, values, selected & valued & placed & ~totals, account)).any():
            selected, dates = selected & ~repeats, replace(dates, numbers=np.where(repeats, UNREAD, dates.numbers))
        dates = in_sequence(records, dates, selected & ~totals, account)
    future = np.zeros_like(selected)
    if beside and (sold := selected & valued & placed & ~totals).any():
        order = dates.numbers if dates else np.arange(sold.size)
        future = selected & ~totals & (order > order[sold].max()) & records.demand.test(is_withheld)
    if future.any():
        account.note(f"Took {records.locate(future)}, with no sales, for the future.")
    kept = sift(records, dates, values, selected & ~future, totals, decimal, account)
    side = SideColumns.read(columns, kept | future, options, decimal, account) if beside else None
    if roles.demand is not None:
        check_total_column(block.sample, roles, decimal, account)
    warn_of_marked_rows(records, kept & valued, account)
    coverage = Coverage(counted=roles.demand is None and not roles.across)
    if dates and (wanted or named):
        counted = valued & (dates.numbers >= 0) & ~totals
        shared = shares_dates(int(counted.sum()), dates.take(counted).distinct().size)
        coverage = coverage._replace(periods=covered_periods(records, dates, values, wanted, selected), shared=shared)
        for column, value in zip(records.filters, wanted, strict=True):
            if value and (blank := counted & ~selected & ~column.test(bool)).any():
                account.doubt(f"--where left out {records.locate(blank)}, where {column.title} is blank.")
    return Rows(records, dates, values, kept, records.labels[: len(named)], coverage, side, future)


def _load_tables(
    sheets: list[Sheet], options: ReadOptions, named: Mapping[str, str], account: Account
) -> tuple[list[Plan], list[CellTable], ReadOptions]:
    """Choose and load the tables. A long text is searched row by row only if it seems to hold several."""
    plans, applied = choose_tables(sheets, options, named, trial := Account())
    tables = [load(plan, trial) for plan in plans]
    if (breaks := interruptions(plans[0], tables[0])).size:
        if sheets[0].whole:
            return _load_tables([sheets[0].whole()], options, named, account)
        trial.doubt(
            f"Read on past {name_rows(breaks)} as one table, since the file is too long to search for others; "
            "if one starts there, save each as a file of its own."
        )
    account.add(trial)
    return plans, tables, applied


def history_of(
    dates: Dates, values: Floats, column: str, options: ReadOptions, account: Account, coverage: Coverage
) -> History:
    if dates.grain == "period" and options.every:
        account.note(f"Took each period for a {options.every}, as there are no dates to sum by.")
        dates = replace(dates, grain=options.every)
    calendar, totals = sum_by_period(dates, values, coverage, options, account)
    labels = tuple(map(calendar.label, range(totals.size)))
    return History(totals, labels, calendar.period, calendar.season, column=column)


def count_rows(count: int) -> Dates:
    """Number rows that have no dates, one period each."""
    return Dates("period", False, np.arange(1, count + 1, dtype=np.int32))
