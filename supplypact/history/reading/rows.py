"""Decides which rows count, and accounts for each one that does not."""

import numpy as np

from supplypact.errors import InputError
from supplypact.history.cells.account import Account, quoted
from supplypact.history.cells.numbers import units_in
from supplypact.history.cells.numerals import is_missing, is_number, is_percentage, is_withheld, parse_number
from supplypact.history.cells.table import Column, Floats, Mask, between
from supplypact.history.dates.reading import COARSER, Dates
from supplypact.history.layout.long_form import Records
from supplypact.history.reading.totals import check_totals, disguised_totals, sums_the_rest
from supplypact.phrases import counted

LARGEST = 1e15
_FLAGS = frozenset("abcdefinz")  # grades of quality, and rarer flags that might also be units


def sift(
    records: Records, dates: Dates | None, values: Floats, kept: Mask, totals: Mask, decimal: str, account: Account
) -> Mask:
    """Mark the rows that count, and note why the others are skipped. A NaN in ``values`` is a blank figure."""
    kept, demand = kept.copy(), records.demand

    def skip(chosen: Mask, why: str, doubt: bool = False) -> None:
        records.skip(chosen & kept, why, account, doubt=doubt)
        kept[chosen] = False

    valued, blank = ~np.isnan(values), demand.test(is_withheld)
    placed = dates.numbers >= 0 if dates else valued
    texts = [demand, *records.labels, *([records.time] if records.time else [])]
    if records.time or records.labels:
        skip(~np.logical_or.reduce([column.test(bool) for column in texts]), "empty")
    stated = kept & totals & valued
    skip(totals, "a total")
    skip(*disguised_totals(records.labels, dates, values, kept & valued & placed), doubt=True)
    check_totals(records, dates, values, stated, kept & valued & placed, account)
    if (percentages := demand.test(is_percentage) & kept).any() and (kept & valued).any():
        skip(percentages, f"percentages{_telling(records, percentages, kept & valued)}", doubt=True)
    if records.time and dates:
        skip(~placed & ~valued, "no date and no figure")
        skip(dates.numbers == COARSER, f"a subtotal for more than a {dates.grain}", doubt=True)
        _check_dates(records, records.time, kept & ~placed, kept & placed)
        skip(~placed, "a figure without a date", doubt=True)
    else:
        skip(demand.test(lambda text: text == demand.name), "the header again")
        skip(~between(kept & valued) & ~valued, "no figure")
        # In a file with one column, an empty line is more often a slip than a period.
        if not records.labels and demand.figures is None:
            skip(~demand.test(bool), "empty, and not taken for a period", doubt=True)
        skip(sums_the_rest(values, kept & valued), "the sum of the rows above", doubt=True)
    _check_figures(records, kept & ~blank & ~(np.abs(values) <= LARGEST), decimal)
    if not (kept & valued).any():
        where = " in the rows that --where keeps" if records.filters else "; name another with --column"
        raise InputError(f"{demand.title} holds no figures{where * (bool(records.filters) or not demand.called)}")
    if dates and not (valued | ~kept).all():
        first, last = (end(dates.numbers[kept & valued]) for end in (np.min, np.max))
        skip((dates.numbers < first) | (dates.numbers > last), "no figure, at an end of the history", doubt=True)
    _check_units(demand, kept, account)
    if returns := np.count_nonzero((values < 0) & kept):
        account.note(f"Netted {counted(int(returns), 'negative figure')} as returns.")
    return kept


def _telling(records: Records, skipped: Mask, read: Mask) -> str:
    """Suggest the --where that keeps the rows that were read, if a label tells them from the skipped ones."""
    for column in records.labels:
        if not np.isin(column.codes[skipped], column.codes[read]).any():
            return f", which differ in {column.title}; {column.option(column.text(read.argmax()))} picks the rest"
    return ""


def _check_dates(records: Records, time: Column, undated: Mask, dated: Mask) -> None:
    """Refuse misspelt dates and many blank ones, which would hide demand. Footers and a few blanks may pass."""
    if not undated.any():
        return
    misspelt = undated & ~time.test(is_missing) & (between(dated) | time.test(lambda text: text[:1].isdigit()))
    if misspelt.any():
        advice = ", or check --date-column, --day-first and --month-first" * (not time.called)
        raise InputError(
            f"{records.locate_first(misspelt)}: {time.text(misspelt.argmax())[:40]!r} in {time.title} "
            f"is not a date like the others; correct it{advice}"
        )
    if np.count_nonzero(undated & between(dated)) > 1 + 0.1 * np.count_nonzero(dated) or not dated.any():
        raise InputError(f"{time.title} has no date in {records.locate(undated)}; fill them in")


def _check_figures(records: Records, unreadable: Mask, decimal: str) -> None:
    if unreadable.any():
        text = records.demand.text(unreadable.argmax())
        if abs(parse_number(text, decimal)) > LARGEST:
            fault = f"is past the limit of {LARGEST:g}; correct it"
        elif is_number(text):
            fault = f"is not a number with {decimal!r} as the decimal mark; correct it, or give --decimal"
        else:
            fault = "is not a number; correct it, or empty the cell if the figure is unknown"
        raise InputError(f"{records.locate_first(unreadable)}: {text[:40]!r} in {records.demand.title} {fault}")


def _check_units(demand: Column, kept: Mask, account: Account) -> None:
    units = units_in(demand) and units_in(demand.take(kept))
    if len(units) > 1 and _FLAGS.issuperset(units):
        account.doubt(f"Took the letters {quoted(units)} after the figures for flags, and ignored them.")
    elif len(units) > 1 or {"k", "mn", "mio", "bn"} & set(units):
        raise InputError(f"{demand.title} has figures in {quoted(units)}; write them all in one plain unit")
    elif units:
        account.doubt(f"Ignored the unit {units[0]!r} after the figures.")
