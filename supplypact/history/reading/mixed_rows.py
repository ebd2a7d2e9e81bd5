"""Warns of rows that go into one history but may not belong there: other products, cancelled orders and forecasts."""

import re

import numpy as np

from supplypact.history.cells import words
from supplypact.history.cells.account import Account, quoted
from supplypact.history.cells.numerals import is_missing, parse_number
from supplypact.history.cells.table import Column, Integers, Mask, text_of
from supplypact.history.cells.words import demand_rank, fold, spell
from supplypact.history.dates.reading import Dates
from supplypact.history.layout.long_form import Records
from supplypact.history.layout.roles import is_flag

_CLOCK = re.compile(r"\d\d?:\d\d")
_FIRST_LOOK, _MOST_STATUSES = 100_000, 200


def warn_of_unlike_rows(labels: list[Column], dates: Dates | None, kept: Mask, account: Account) -> bool:
    """Warn if labels tell apart rows that go into one history, and return whether they do."""
    rows = slice(None) if kept.all() else np.flatnonzero(kept)
    labels = [column for column in labels if len(column.cells) > 1 and not _CLOCK.match(text_of(column.cells[1]))]
    labels = [column for column in labels if not is_flag(column)]
    if dates is None:
        unlike = [column for column in labels if _has_even_runs(column.codes[rows])]
    else:
        periods = dates.numbers[rows]
        unlike = [column for column in labels if varies(column.codes[rows], periods)]
        # An order's number, or a remark, belongs to one period and would select no history.
        unlike = [each for each in unlike if varies(periods, each.codes[rows], share=0.2)] or unlike * (
            not np.ptp(periods)
        )
    if not unlike:
        return False
    names = {
        column: [text for text in map(text_of, column.take(rows).cells[:1000]) if text and text in column.quotable]
        for column in unlike
    }
    telling = (words.MEASURE, words.PRODUCT)
    unlike.sort(key=lambda each: (not names[each], *(not kind.search(spell(each.name)) for kind in telling)))
    example = min(names[unlike[0]], key=demand_rank, default="...")
    totals = [
        text for each in unlike for text in names[each] if words.SUM.search(spell(text)) or text in ("All", "all")
    ]
    account.doubt(
        f"{'Added up' if dates else 'Strung together'} rows that differ in {quoted([each.name for each in unlike])}"
        + (f", even {totals[0]!r}, which may be a total" if totals else "")
        + f"; to read one, give {unlike[0].option(example)}."
    )
    return True


def warn_of_marked_rows(records: Records, kept: Mask, account: Account) -> None:
    """Warn of kept rows that a status or a flag marks as cancelled or as a forecast."""
    for column in records.labels:
        name = spell(column.name)
        for marks, what in ((words.CANCELLED, "cancelled or voided"), (words.FORECAST, "a forecast or plan")):
            if is_flag(column):
                marked = kept & column.test(_is_set) & bool(marks.search(name))
            elif len(column.cells) <= _MOST_STATUSES and not _describes_goods(name):
                marked = kept & _statuses(column, marks)
            else:
                continue
            if marked.any():
                rest = np.bincount(column.codes[kept & ~marked])
                example = column.option(text_of(column.cells[rest.argmax()])) if rest.size else ""
                account.doubt(
                    f"Counted {records.locate(marked)} as demand, though marked as {what} in {column.title}"
                    + (f"; to read only other rows, give a condition such as {example}." if example else ".")
                )


def _is_set(text: str) -> bool:
    return not (
        is_missing(text) or text.startswith("0000") or parse_number(text, ".") == 0 or words.NEGATION.match(spell(text))
    )


def _describes_goods(name: str) -> bool:
    """Whether a heading is that of products or remarks, where "noise cancellation" marks nothing."""
    return bool(words.PRODUCT.search(name) or words.FREE_TEXT.search(name)) and not re.search("stat(us|e)|type", name)


def _statuses(column: Column, marks: re.Pattern[str]) -> Mask:
    return column.test(
        lambda text: len(text) < 50 and marks.search(spell(text)) and not words.NEGATION.search(spell(text))
    )


def warn_of_spellings(column: Column, kept: Mask, account: Account) -> None:
    """Warn of names in the kept rows that count as one, since they differ only in letter case or accents."""
    spellings: dict[str, dict[str, None]] = {}
    for text in map(text_of, column.take(kept).cells):
        spellings.setdefault(fold(text), {})[text] = None
    if merged := [text for texts in spellings.values() if len(texts) > 1 for text in texts]:
        account.doubt(
            f"Added up names in {column.title} that differ only in letter case or accents: {quoted(merged)}; "
            "if they are different things, rename them."
        )


def varies(codes: Integers, groups: Integers, share: float = 0) -> bool:
    """Whether more than this share of the rows differ from another row of their group."""
    if not codes.size:
        return False
    for rows in (slice(_FIRST_LOOK), slice(None)):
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
