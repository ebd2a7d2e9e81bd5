"""Finds the rows of column names below any titles, or finds that there are none."""

from collections.abc import Sequence
from itertools import pairwise, zip_longest
from string import ascii_letters
from typing import NamedTuple

from supplypact.history.cells.kinds import Kind, commonest, is_year, kind_of
from supplypact.history.cells.numerals import is_percentage, is_withheld
from supplypact.history.cells.stamps import is_compact_date, split_stamp
from supplypact.history.cells.table import Row, text_of
from supplypact.history.cells.words import names_demand, names_time, spell

ROWS_SEARCHED = 200
_COLUMNS_SEARCHED = 200


class Header(NamedTuple):
    """Where a table's header is. Rows are numbered by their place among those searched."""

    main: int | None
    rows: range
    """The main row, those above that group its columns, and those below that describe them. Then comes the data."""
    usual: list[Kind]
    """What each column holds."""


def find_header(rows: Sequence[Row], asked: frozenset[str], main: int | None = None) -> Header:
    """Find the header among non-empty rows. ``asked`` has the names in options, and ``main`` its row if known."""
    kinds = [kinds_of(row) for row in rows]
    wanted = "number" if any("number" in row for row in kinds) else "date"
    data = [each for each in kinds[0 if main is None else main + 1 :] if wanted in each]
    usual = [commonest(column) for column in zip_longest(*data, fillvalue="blank")]
    if main is None:
        main = _main_row(rows, kinds, usual, asked) if data else 0
    if main is None:
        start = next(place for place, each in enumerate(kinds) if wanted in each)
        return Header(None, range(start, start), usual)
    first, start = main, main + 1
    while first > max(0, main - 3) and _groups_columns(rows[first - 1], rows[main]):
        first -= 1
    while data and start < len(rows) - 1 and _describes(rows[start], kinds[start], rows[main], usual):
        start += 1
    return Header(main, range(first, start), usual)


def name_columns(rows: Sequence[Row], header: Header, width: int) -> list[tuple[str, ...]]:
    """Return for each column its name, followed by its text in each row of the header."""
    if header.main is None:
        return [("",)] * width
    texts = {place: [" ".join(text_of(cell).split()) for cell in rows[place]] for place in header.rows}
    texts = {place: row + [""] * (width - len(row)) for place, row in texts.items()}
    # A title, or a row of years, names no column.
    words = [
        place for place in texts if sum(map(bool, texts[place])) > 1 and {"text", "blank"} >= {*kinds_of(rows[place])}
    ]
    nearest = [*range(header.main, header.rows.stop), *reversed(words)]
    names = [next(filter(None, (texts[place][column] for place in nearest)), "") for column in range(width)]
    for place in reversed(header.rows[:-1]):
        # A merged cell shows its text only in its first column.
        for column in range(1, width):
            if not texts[place][column] and texts[place + 1][column] and texts[place + 1][column - 1]:
                texts[place][column] = texts[place][column - 1]
    return list(zip(names, *texts.values(), strict=True))


def kinds_of(row: Row) -> list[Kind]:
    """Classify a row's cells. Percentages and marks such as ``x`` count as blank, unless one stands among words."""
    kinds = [kind_of(cell) for cell in row[:_COLUMNS_SEARCHED]]
    marks = [
        place
        for place, kind in enumerate(kinds)
        if kind == "text" and (is_withheld(str(row[place])) or is_percentage(str(row[place])))
    ]
    if len(marks) > 1 or "number" in kinds or "date" in kinds:
        for place in marks:
            kinds[place] = "blank"
    return kinds


def compare(row: Row, kinds: list[Kind], usual: list[Kind]) -> tuple[int, int]:
    """Count the cells of a row that match, and that do not match, the numbers and dates in their columns."""
    alike = [
        kind == expected or (expected == "date" and is_year(cell))
        for cell, kind, expected in zip(row, kinds, usual, strict=False)
        if expected in ("number", "date") and kind != "blank"
    ]
    return sum(alike), len(alike) - sum(alike)


def counts_periods(row: Row, kinds: list[Kind]) -> bool:
    """Whether a row's numbers head a wide table: 1, 2, 3 or 51, 52, 1 or -2, -1, 0, or years, or 202401, 202402."""
    texts = [text_of(cell) for cell, kind in zip(row, kinds, strict=False) if kind == "number"]
    named = names_time(text_of(row[0]))
    if len(texts) < (2 if named or (len(row) > 2 and "date" not in kinds and all(map(is_year, texts))) else 3):
        return False
    if all(map(is_compact_date, texts)):
        return True
    texts = [text.rstrip(ascii_letters + " ") if text[0] == "-" else text for text in texts]
    if not all(text.removeprefix("-").isdecimal() for text in texts):
        return False
    numbers = [int(text) for text in texts]
    steps = {after - before for before, after in pairwise(numbers) if after != 1 or before not in (12, 13, 52, 53)}
    if steps not in ({1}, {-1}):
        return False
    if 1900 < numbers[0] < 2100:
        return True
    return len(numbers) > 11 or (len(numbers) > 4 and (named or min(numbers) <= 1))


def is_year_row(row: Row) -> bool:
    """Whether a row gives the years of the periods below or above it, once each or over every column."""
    cells = [cell for cell in row[:_COLUMNS_SEARCHED] if kind_of(cell) in ("number", "date")]
    if not cells or not all(map(is_year, cells)):
        return False
    years = [int(text_of(cell)) for cell in cells]
    columns = sum(not text_of(cell) for cell in row[:_COLUMNS_SEARCHED]) + len(years)
    return columns >= 2 * len(set(years)) and all(abs(after - before) < 2 for before, after in pairwise(years))


def _main_row(rows: Sequence[Row], kinds: list[list[Kind]], usual: list[Kind], asked: frozenset[str]) -> int | None:
    """Find the row above the data that differs most from the columns of numbers and dates below it."""
    best, best_score, data_rows = None, (0, 0, 0, 0), 0
    for place, row in enumerate(rows):
        texts = [text for cell in row if (text := text_of(cell))]
        alike, unlike = compare(row, kinds[place], usual)
        named = sum(names_time(text) or names_demand(text) for text in texts[:_COLUMNS_SEARCHED])
        named += spell(text_of(row[0])) == "title"  # the first of several rows that describe each series
        if (not data_rows or (best is None and (named or alike > 3))) and counts_periods(row, kinds[place]):
            alike, unlike = 0, alike + unlike
        elif (
            (not data_rows or best is None)
            and is_year_row(row)
            and any(map(_is_heading_row, rows[place + 1 : place + 2]))
        ):
            continue
        title = len(texts) == 1 and ("text", "number") not in zip(kinds[place], usual, strict=False)
        title = title or (texts[0].endswith(":") and not texts[-1].endswith(":") and len(texts) < 4 if texts else True)
        if alike > unlike:
            # "Year,2024" above the header looks like data, so a convincing header may still follow.
            data_rows += 5 if best is not None and alike > 2 and best_score[1] > 2 else 1
        elif not title and (unlike > alike or (unlike and named and best is None)):
            score = (len(asked & set(map(spell, texts))), unlike, len(set(texts)), named * (not _is_one_date(texts)))
            if data_rows and best is not None and text_of(rows[best][0]) == text_of(row[0]) != "":
                break  # the header of a further table
            if data_rows:
                better = score > best_score and bool(named or score[0] or unlike > 2)
            else:
                better = score > best_score or (score == best_score and not _are_details(texts))
            if better:
                best, best_score = place, score
        if data_rows > 4:
            break
    return best


def _is_heading_row(row: Row) -> bool:
    kinds = kinds_of(row)
    return counts_periods(row, kinds) or kinds.count("number") < kinds.count("text") + kinds.count("date") - 1


def _is_one_date(texts: list[str]) -> bool:
    """Whether a row gives all the columns the same date, as that of their release."""
    return len(set(texts[1:])) < 2 and kind_of(texts[-1]) == "date"


def _are_details(texts: list[str]) -> bool:
    """Whether a row holds units or release dates, which describe the columns without naming them."""
    return _is_one_date(texts) or any(
        text[0] in "([" or text.endswith("=100") or "yyyy" in text.lower() or spell(text) in ("units", "pcs", "kg")
        for text in texts
    )


def _groups_columns(row: Row, main: Row) -> bool:
    """Whether a row above the names is part of the header. A title, or a key and its value, keeps to the left."""
    filled = [place for place, cell in enumerate(row) if text_of(cell)]
    left = next(place for place, cell in enumerate([*main, "end"]) if text_of(cell))
    narrow = 1 < len(filled) <= len(main) < 5 and ("number" not in kinds_of(row) or is_year_row(row))
    return filled[-1] < max(len(main), 2) and (filled[0] > 0 or filled[-1] > 2 or filled[-1] < left or narrow)


def _describes(row: Row, kinds: list[Kind], main: Row, usual: list[Kind]) -> bool:
    """Whether a row under the names holds more about the columns, such as their units, codes or years."""
    alike, unlike = compare(row, kinds, usual)
    if alike and is_year_row(row):
        return alike > 2 and sum(split_stamp(text_of(cell))[0] in ("M", "Q", "W") for cell in main) >= alike
    if alike:
        return False
    # Where the figures' columns are blank, a label may still name the first column, as "GEO" does under "TIME".
    figures = [text_of(cell) for cell, expected in zip(row, usual, strict=False) if expected == "number"]
    return bool(unlike) or (not any(figures) and "date" not in kinds and names_time(text_of(main[0])))
