"""Selects the rows that --where keeps, and finds the periods that the other rows cover."""

import numpy as np

from supplypact.errors import InputError, suggest
from supplypact.history.cells.account import Account
from supplypact.history.cells.numerals import parse_number
from supplypact.history.cells.table import CellTable, Column, Floats, Integers, Mask, text_of
from supplypact.history.cells.words import fold, names_time
from supplypact.history.dates.reading import Dates
from supplypact.history.layout.long_form import Plan, Records
from supplypact.history.reading.mixed_rows import varies, warn_of_spellings
from supplypact.phrases import counted


def select(plans: list[Plan], tables: list[CellTable], values: list[str], account: Account) -> list[Mask]:
    """Mark each table's rows that have these values in its --where columns. Merged cells there are filled in."""
    kept, rules = [np.ones(table.rows.size, dtype=bool) for table in tables], []
    for number, value in enumerate(values):
        columns = [table.columns[plan.filters[number]] for plan, table in zip(plans, tables, strict=True)]
        matches = [matching(column, value) for column in columns]
        if not any(map(np.any, matches)):
            known = suggest(value, (text_of(cell) for column in columns for cell in column.cells[:5000]))
            raise InputError(f"--where: no row has {value!r} in {columns[0].title}; {known}")
        for place, (plan, column) in enumerate(zip(plans, columns, strict=True)):
            if plan.roles.time and _is_merged(column, matches[place]):
                account.doubt(f"Took the blank cells in {column.title} for merged ones, each like the one above.")
                column = tables[place].columns[plan.filters[number]] = column.filled_down(~column.test(bool))
                matches[place] = matching(column, value)
            warn_of_spellings(column, matches[place], account)
        kept = [before & now for before, now in zip(kept, matches, strict=True)]
        rules.append(f"{columns[0].name} is {value!r}")
    if values:
        count, rule = sum(int(each.sum()) for each in kept), " and ".join(rules)
        if not count:
            raise InputError(f"--where: there is no row where {rule}; drop one of the conditions")
        account.note(f"Kept the {counted(count, 'row')} of {sum(each.size for each in kept):,} where {rule}.")
    return kept


def _is_merged(column: Column, matches: Mask) -> bool:
    """Whether labels are written only on the first of their rows. The chosen one then has a blank below it."""
    blank = ~column.test(bool)
    alone = matches[:-1].any() and blank[1:][matches[:-1]].all()
    return bool(alone and blank.mean() >= 0.4 and not blank[:3].all() and (~blank).sum() < 4 * len(column.cells))


def matching(column: Column, value: str) -> Mask:
    """Mark the rows with this value, ignoring letter case, accents and the ``.0`` that exports add to numbers."""
    wanted = fold(value).removesuffix(".0")
    found = column.test(lambda text: fold(text).removesuffix(".0") == wanted)
    if not found.any() and "," in column.name:
        return column.test(lambda text: wanted in fold(text).split(","))
    if not found.any() and wanted.isdecimal():
        return column.test(lambda text: parse_number(text, ".") == float(wanted))
    return found


def covered_periods(records: Records, dates: Dates, values: Floats, wanted: list[str], selected: Mask) -> Integers:
    """Return the periods in which any product has figures, within any condition on time such as a year."""
    others, own = (dates.numbers >= 0) & ~np.isnan(values), selected & (dates.numbers >= 0)
    known, blank = dates.numbers[own & ~np.isnan(values)], dates.numbers[own & np.isnan(values)]
    within = (known.min() < dates.numbers) & (dates.numbers < known.max())
    for column, value in zip(records.filters, wanted, strict=True):
        others &= column.test(bool)
        if not varies(column.codes[others], dates.numbers[others]):
            others &= matching(column, value) | (within & (not names_time(column.name)))
    covered = np.flatnonzero(np.bincount(dates.numbers[others]))
    # Where the product's own rows are blank at an end, its figures are unknown there and beyond.
    if (blank < known.min()).any():
        covered = covered[covered >= known.min()]
    return covered[covered <= known.max()] if (blank > known.max()).any() else covered
