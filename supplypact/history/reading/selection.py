"""The rows that --where keeps, the periods that the others cover, and a warning where unlike rows are added up."""

import re

import numpy as np

from supplypact.errors import InputError, suggest
from supplypact.history.cells.account import Account, quoted
from supplypact.history.cells.numerals import parse_number
from supplypact.history.cells.table import CellTable, Column, Floats, Integers, Mask, text_of
from supplypact.history.cells.words import MEASURE, PRODUCT, SUM, demand_rank, fold, names_time, spell
from supplypact.history.dates.reading import Dates
from supplypact.history.layout.long_form import Plan, Records
from supplypact.phrases import counted

_CLOCK = re.compile(r"\d\d?:\d\d")
_FIRST_LOOK = 100_000


def select(plans: list[Plan], tables: list[CellTable], values: list[str], account: Account) -> list[Mask]:
    """For each table, the rows that have these values in its filters. Merged cells in those are filled in."""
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
    """Letter case and accents do not count, nor does the ``.0`` that an export adds to a number."""
    wanted = fold(value).removesuffix(".0")
    found = column.test(lambda text: fold(text).removesuffix(".0") == wanted)
    if not found.any() and "," in column.name:
        return column.test(lambda text: wanted in fold(text).split(","))
    if not found.any() and wanted.isdecimal():
        return column.test(lambda text: parse_number(text, ".") == float(wanted))
    return found


def covered_periods(records: Records, dates: Dates, values: Floats, wanted: list[str], selected: Mask) -> Integers:
    """The periods in which other products have figures. A condition on time, such as a year, limits them."""
    others, own = (dates.numbers >= 0) & ~np.isnan(values), selected & (dates.numbers >= 0)
    known, blank = dates.numbers[own & ~np.isnan(values)], dates.numbers[own & np.isnan(values)]
    within = (known.min() < dates.numbers) & (dates.numbers < known.max())
    for column, value in zip(records.filters, wanted, strict=True):
        others &= column.test(bool)
        if not _varies(column.codes[others], dates.numbers[others]):
            others &= matching(column, value) | (within & (not names_time(column.name)))
    covered = np.flatnonzero(np.bincount(dates.numbers[others]))
    # Where the product's own rows are blank at an end, its figures are unknown there and beyond.
    if (blank < known.min()).any():
        covered = covered[covered >= known.min()]
    return covered[covered <= known.max()] if (blank > known.max()).any() else covered


def warn_of_unlike_rows(labels: list[Column], dates: Dates | None, kept: Mask, account: Account) -> bool:
    """Whether labels tell apart rows that go into one history. If so, the warning names them."""
    rows = slice(None) if kept.all() else np.flatnonzero(kept)
    labels = [column for column in labels if len(column.cells) > 1 and not _CLOCK.match(text_of(column.cells[1]))]
    if dates is None:
        unlike = [column for column in labels if _has_even_runs(column.codes[rows])]
    else:
        periods = dates.numbers[rows]
        unlike = [column for column in labels if _varies(column.codes[rows], periods)]
        # An order's number, or a remark, belongs to one period and would select no history.
        unlike = [each for each in unlike if _varies(periods, each.codes[rows], share=0.2)] or unlike * (
            not np.ptp(periods)
        )
    if not unlike:
        return False
    names = {column: [text for text in map(text_of, column.take(rows).cells[:1000]) if text] for column in unlike}
    unlike.sort(key=lambda each: (not MEASURE.search(spell(each.name)), not PRODUCT.search(spell(each.name))))
    example = min(names[unlike[0]], key=demand_rank)
    totals = [text for column in unlike for text in names[column] if SUM.search(spell(text))]
    account.doubt(
        f"{'Added up' if dates else 'Strung together'} rows that differ in {quoted([each.name for each in unlike])}"
        + (f", even {totals[0][:60]!r}, which may be a total" if totals else "")
        + f"; to read one, give {unlike[0].option(example)}."
    )
    return True


def _varies(codes: Integers, groups: Integers, share: float = 0) -> bool:
    """Whether more than this share of the rows differ from another row of their group."""
    for rows in (slice(_FIRST_LOOK), slice(None)) if codes.size else ():
        example = np.zeros(int(groups[rows].max()) + 1, codes.dtype)
        example[groups[rows]] = codes[rows]
        if np.mean(example[groups[rows]] != codes[rows]) > share:
            return True
    return False


def _has_even_runs(codes: Integers) -> bool:
    """Whether a few labels have about as many rows each."""
    sizes = np.bincount(codes)
    sizes = sizes[sizes > 0]
    return 1 < sizes.size <= codes.size / 4 and np.ptp(sizes) <= sizes.max() // 8
