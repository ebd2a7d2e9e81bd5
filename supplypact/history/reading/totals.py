"""Finds the rows that add up other rows, and checks that they do."""

import math
from collections.abc import Iterator

import numpy as np

from supplypact.history.cells.account import Account, name_rows
from supplypact.history.cells.numbers import read_numbers
from supplypact.history.cells.table import CellTable, Column, Floats, Integers, Mask
from supplypact.history.cells.words import NOT_SUM, TOTAL_LABEL, TOTAL_MENTION, fold, spell
from supplypact.history.dates.reading import Dates
from supplypact.history.layout.long_form import Records
from supplypact.history.layout.roles import Roles

_MOST_SUBTOTALS = 13


def labelled_totals(records: Records, dates: Dates | None, values: Floats, selected: Mask) -> Mask:
    """Mark the rows labelled as totals or averages. A label that says "Total" in every row marks none.

    ``ALL`` is also a currency and a size, so it marks a total only if it is the sum of the other rows.
    """
    totals, valued = np.zeros(values.size, dtype=bool), ~np.isnan(values)
    placed, kept = dates.numbers >= 0 if dates else valued, selected & valued
    for column in _texts(records):
        if (mentions := column.test(_mentions_total)).any():
            marked = (mentions & ~placed) | column.test(lambda text: TOTAL_LABEL.fullmatch(spell(text)))
            bare = column.test(lambda text: spell(text) == "all") & placed
            if bare.any() and np.mean(_balances(bare, dates, values, kept & placed & (bare | ~marked), 1e-3)) < 0.75:
                marked &= ~bare
            if (kept & placed & ~marked & ~totals).any():
                totals |= marked
    return totals


def check_totals(
    records: Records, dates: Dates | None, values: Floats, totals: Mask, parts: Mask, account: Account
) -> None:
    """Warn of a total that is no natural sum of the ``parts``: those of its period, row, column, label or section."""
    if not totals.any():
        return
    marks = sum(column.test(_mentions_total).astype(np.int8) for column in _texts(records))
    averages = np.logical_or.reduce([each.test(lambda text: NOT_SUM.search(spell(text))) for each in _texts(records)])
    # A total of totals, in the corner of a table, is as right as they are.
    wrong = totals & ~averages & ((marks == 1) if records.slots is not None else True)
    for groups in _groupings(records, dates):
        if wrong.any():
            wrong &= ~_agree(values, parts, totals, groups)
    if wrong.any():
        account.doubt(
            f"The total in {records.locate(wrong)} disagrees with its parts, which were read; "
            f"check them against the total of {values[wrong.argmax()]:,.10g}."
        )


def check_total_column(sample: CellTable, roles: Roles, decimal: str, account: Account) -> None:
    """Warn of rows that do not add up, in a table with a column for each part and one for the total."""
    columns = [sample.columns[place] for place in (roles.demand, *roles.numbers) if place is not None]
    totals = [column for column in columns if TOTAL_LABEL.fullmatch(spell(column.name))]
    if len(totals) == 1 and len(columns) > 2:
        stated = read_numbers(totals[0], decimal)
        excess = np.abs(sum(read_numbers(column, decimal) for column in columns) - 2 * stated)
        slack = np.minimum(0.5 * len(columns), 1e-3 * np.abs(stated)) + 1e-9
        # Where few rows add up, the other columns are not the parts.
        if 0 < np.sum(excess > slack) < np.sum(excess <= slack):
            rows = name_rows(sample.rows[excess > slack])
            account.doubt(f"The total in {totals[0].title} disagrees with its parts in {rows}; check them.")


def disguised_totals(labels: list[Column], dates: Dates | None, values: Floats, kept: Mask) -> tuple[Mask, str]:
    """Mark rows such as "North total" or "EU" that equal the sum of the others in every period, with a reason."""
    for column in labels:
        for suspects in _suspects(column, dates, values, kept):
            if values[suspects].any() and _balances(suspects, dates, values, kept, 1e-9).all():
                option = column.option(column.text(suspects.argmax()))
                return suspects, f"the sum of other rows, which {option} would read"
    return np.zeros_like(kept), ""


def _balances(totals: Mask, dates: Dates | None, values: Floats, kept: Mask, share: float) -> Mask:
    """For each period, whether the ``totals`` equal the sum of the other rows, to within this share of them."""
    periods = dates.numbers[kept] if dates else np.zeros(np.count_nonzero(kept), np.intp)
    stated, parts = (np.bincount(periods, np.where(rows, values, 0)[kept], 1) for rows in (totals, ~totals))
    sizes = np.bincount(periods, np.abs(values[kept]), 1)
    return np.asarray(np.abs(stated - parts) <= share * sizes)[sizes > 0] if sizes.any() else np.ones(1, dtype=bool)


def sums_the_rest(values: Floats, counted_rows: Mask) -> Mask:
    places, last = np.flatnonzero(counted_rows), np.zeros(values.size, dtype=bool)
    if np.count_nonzero(values[places]) > 4:
        last[places[-1]] = math.isclose(values[places[-1]], sum(values[places[:-1]].tolist()), rel_tol=1e-6)
    return last


def _texts(records: Records) -> list[Column]:
    return [*records.labels, *([records.time] if records.time else [])]


def _mentions_total(text: str) -> bool:
    return bool(TOTAL_MENTION.search(spell(text))) or fold(text) == "all"


def _suspects(column: Column, dates: Dates | None, values: Floats, kept: Mask) -> Iterator[Mask]:
    yield column.test(lambda text: TOTAL_MENTION.search(spell(text)) or (dates and not text)) & kept
    if dates and len(column.cells) > 2 and kept.any():
        # A total would hold the largest figure of all, and half of that period's.
        largest = (kept & (values == values.max(where=kept, initial=-np.inf))).argmax()
        rows = np.flatnonzero(kept & (dates.numbers == dates.numbers[largest]))
        sums = np.bincount(column.codes[rows], values[rows])
        if np.count_nonzero(sums) > 2 and math.isclose(2 * sums.max(), sums.sum(), rel_tol=1e-9):
            yield (column.codes == sums.argmax()) & kept


def _groupings(records: Records, dates: Dates | None) -> Iterator[Integers]:
    if records.slots is not None:
        # A total may stand at the end of its row, or at the foot of its column.
        yield records.rows.astype(np.int64) * len(records.pieces) + records.piece
        periods = records.slots.astype(np.int64)
    else:
        periods = np.zeros(records.rows.size, np.int64) if dates is None else dates.numbers.astype(np.int64)
    yield records.piece
    yield np.zeros_like(records.piece)
    yield periods
    yield periods * len(records.pieces) + records.piece
    if dates is not None and records.slots is not None:
        yield dates.numbers
    for column in records.labels:
        yield column.codes
        yield periods * len(column.cells) + column.codes


def _agree(values: Floats, parts: Mask, totals: Mask, groups: Integers) -> Mask:
    """Mark the totals that equal the sum of their group, or of its rows back to an earlier total or on to the next."""
    rows = np.flatnonzero(parts | totals)
    rows = rows[np.argsort(groups[rows], kind="stable")]
    group, at = groups[rows], np.flatnonzero(totals[rows])
    running = np.append(0, np.cumsum(np.where(parts[rows], values[rows], 0)))
    start, end = (np.searchsorted(group, group[at], side) for side in ("left", "right"))
    spans = [(start, end), (start, at), (at, np.minimum(np.append(at[1:], rows.size), end))]
    spans += [(np.clip(np.roll(at, back), start, at), at) for back in range(1, min(at.size, _MOST_SUBTOTALS + 1))]
    stated, agreed = values[rows[at]], np.zeros(values.size, dtype=bool)
    for first, last in spans:
        # Each part may be rounded by half a unit, but no more than a thousandth of the total is put down to that.
        slack = np.minimum(0.5 * (last - first), 1e-3 * np.abs(stated)) + 1e-12 * np.abs(running[last])
        agreed[rows[at]] |= np.abs(running[last] - running[first] - stated) <= slack
    return agreed
