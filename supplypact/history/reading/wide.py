"""Turns a table with a column per period into one with a row per figure."""

from dataclasses import replace

import numpy as np

from supplypact.history.options import ReadOptions
from supplypact.history.reading.account import Account
from supplypact.history.reading.dates import join_parts
from supplypact.history.reading.numbers import is_number
from supplypact.history.reading.roles import Roles, period_heading
from supplypact.history.reading.rows import Records
from supplypact.history.reading.table import Column, Table
from supplypact.history.reading.words import fold


def row_for_column(sample: Table, options: ReadOptions) -> ReadOptions:
    """Where series run across the sheet, --column may name one by the first cell of its row."""
    first, name = sample.columns[0], options.column
    if (
        name is None
        or name.isdecimal()
        or sample.matches(name)
        or not first.test(lambda text: fold(text) == fold(name)).any()
    ):
        return options
    return options.but(column=None, where=options.where | {first.name: name})


def melt(table: Table, roles: Roles, name: str, account: Account) -> Records:
    """The cells row by row, as they are read, with a row's labels repeated beside each."""
    periods = [table.columns[place] for place in roles.demand]
    account.note(f"Read the {len(periods)} columns {periods[0].name!r} to {periods[-1].name!r} as periods.")
    offsets = np.cumsum([0, *(len(column.cells) for column in periods[:-1])], dtype=np.int32)
    cells = Column.of([cell for column in periods for cell in column.cells], name)
    places = (np.column_stack([column.codes for column in periods]) + offsets).ravel()
    headings = Column.of([period_heading(column.name) for column in periods], "header")
    time = replace(headings, codes=np.tile(headings.codes, table.rows.size))

    def repeat(place: int) -> Column:
        return replace(table.columns[place], codes=np.repeat(table.columns[place].codes, len(periods)))

    for unit, place in roles.time.items():
        if unit == "year":
            time = join_parts({"year": repeat(place), {4: "quarter", 12: "month"}.get(len(periods), "week"): time})
        else:
            time = join_parts({"year": time, unit: repeat(place)})
    labels = [repeat(place) for place in roles.labels]
    return Records(np.repeat(table.rows, len(periods)), replace(cells, codes=cells.codes[places]), time, labels)


def drop_captions(table: Table, roles: Roles, account: Account) -> Table:
    """The table without its empty rows and footers, which would otherwise count as products with gaps."""
    figures = np.logical_or.reduce([table.columns[place].test(is_number) for place in roles.demand])
    account.skip(table.rows[~figures], "no figures")
    return table.take(figures)
