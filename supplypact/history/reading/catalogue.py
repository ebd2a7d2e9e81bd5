"""One file as a history for each of its products."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from supplypact.errors import InputError
from supplypact.history.cells.account import Account
from supplypact.history.cells.numbers import choose_decimal, read_numbers
from supplypact.history.cells.table import Floats, Sheet, text_of
from supplypact.history.cells.words import fold
from supplypact.history.dates.periods import Coverage
from supplypact.history.dates.reading import Dates
from supplypact.history.options import ReadOptions
from supplypact.history.reading.cutoffs import Cutoffs
from supplypact.history.reading.mixed_rows import warn_of_spellings
from supplypact.history.reading.pipeline import count_rows, history_of, read_rows
from supplypact.history.record import History


class Listed(NamedTuple):
    """A product's demand from its first sale on, and the value of one unit."""

    history: History
    unit_value: float


def read_catalogue(
    sheets: list[Sheet], options: ReadOptions, account: Account, each: str, unit_value: str | None
) -> dict[str, Listed | str]:
    """Read a history for each product, in the file's order. One that cannot be read gets the reason instead."""
    named = {"--each": each} | ({} if unit_value is None else {"--unit-value": unit_value})
    if len({fold(name) for name in (*named.values(), *options.where)}) < len(named) + len(options.where):
        raise InputError("--each, --unit-value and --where must name different columns")
    rows = read_rows(sheets, options, account, named)
    column, spellings = rows.named[0], dict[str, str]()
    names = np.array([spellings.setdefault(fold(text), text) for text in map(text_of, column.cells)], dtype=object)
    warn_of_spellings(column, rows.kept, account)
    blank = ~column.test(bool)
    rows.records.skip(rows.kept & blank, f"no {column.name!r}", account, doubt=True)
    if not (kept := np.flatnonzero(rows.kept & ~blank)).size:
        raise InputError(f"--each: column {column.name!r} names no product; choose another")
    worth = np.ones(len(rows.values))
    for prices in rows.named[1:]:
        worth = read_numbers(
            prices, options.decimal or choose_decimal(prices, [rows.records.demand], sheets[0].separator, account)
        )
    if not (worth[kept] > 0).any():
        raise InputError(f"--unit-value: column {unit_value!r} has no figure above zero; choose another")
    covered = rows.dates and replace(rows.dates, numbers=np.unique(rows.dates.numbers[kept]))
    coverage = rows.coverage._replace(labelled=True)
    if rows.dates and covered:
        # The period is the whole file's, however seldom one product sells.
        whole = history_of(rows.dates.take(kept), rows.values[kept], each, options, account, coverage)
        if covered.dated and len(whole.labels) != len(covered.numbers) and whole.period in ("day", "week", "month"):
            options = options.but(every=whole.period)
    catalogue: dict[str, Listed | str] = {}
    misfits: list[str] = []
    later = np.flatnonzero(rows.future)
    future = {name: each.to_numpy() for name, each in pd.Series(later).groupby(names[column.codes[later]])}
    cutoffs = None if options.forecasts is None else Cutoffs.read(options)
    for name, places in pd.Series(kept).groupby(names[column.codes[kept]], sort=False):
        own, values = places.to_numpy(), rows.values[places]
        dates = rows.dates.take(own) if rows.dates else count_rows(len(own))
        try:
            history = _history(str(name), dates, values, covered or dates, options, coverage)
            unit = _unit_value(worth[own], values)
        except InputError as error:
            catalogue[str(name)] = str(error)
            continue
        try:
            said = Account()
            history = rows.with_side_columns(history, np.append(own, future.get(name, later[:0])), options, said)
            if cutoffs:
                history = cutoffs.added(history, [*options.where.values(), str(name)], said, alone=False)
            catalogue[str(name)] = Listed(replace(history, notes=(*history.notes, *said.doubts)), unit)
        except InputError as error:
            catalogue[str(name)] = f"its figures do not line up: {error}"
            misfits.append(str(error))
    if misfits:
        others = f" So are {len(misfits) - 1:,} more for such reasons." * (len(misfits) > 1)
        account.doubt(f"A product is left out, as {misfits[0]}.{others}")
    return catalogue


def _history(
    name: str, dates: Dates, values: Floats, covered: Dates, options: ReadOptions, coverage: Coverage
) -> History:
    """Make one product's history. The file's other dates, and blanks outside its sales, count as zero."""
    if not (sold := dates.numbers[values > 0]).size:
        raise InputError("it has no sales")
    inside = ~np.isnan(values) | ((sold.min() < dates.numbers) & (dates.numbers < sold.max()))
    idle, account = np.setdiff1d(covered.numbers, dates.numbers[inside]), Account()
    dates = replace(dates, numbers=np.append(dates.numbers[inside], idle))
    history = history_of(dates, np.append(values[inside], np.zeros(idle.size)), name, options, account, coverage)
    launch = int(np.argmax(history.values != 0))
    return replace(history.part(launch), notes=(*account.doubts,))


def _unit_value(worth: Floats, sold: Floats) -> float:
    """Return the mean unit value, weighted by units sold, of the rows that give one."""
    if not (given := (worth > 0) & np.isfinite(worth)).any():
        raise InputError("it has no unit value above zero")
    weights = np.nan_to_num(sold[given]).clip(0)
    return float(np.average(worth[given], weights=weights if weights.any() else None))
