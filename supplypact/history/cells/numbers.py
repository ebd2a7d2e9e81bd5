"""A column of numbers: the whole column decides on the decimal mark."""

import math
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from statistics import median

import numpy as np
from numpy.typing import NDArray

from supplypact.errors import InputError
from supplypact.history.cells.account import Account
from supplypact.history.cells.numerals import PLAIN, Cell, parse_number, unit_of
from supplypact.history.cells.table import Column

_MARK_NAMES = {".": "point", ",": "comma"}


def read_numbers(column: Column, decimal: str) -> NDArray[np.float64]:
    """Return each row's value, or NaN where the cell is blank or is no finite number."""
    values = column.figures
    if values is None:
        values = np.array([parse_number(cell, decimal) for cell in column.cells], dtype=np.float64)
    # Absurd figures are refused later, and until then their sums must not overflow.
    values = np.where(np.isfinite(values), values, np.nan)
    np.clip(values, -1e100, 1e100, out=values)
    return values[column.codes] if column.figures is None else values


def plain_decimal(cells: list[str]) -> str | None:
    """Return the decimal mark if the cells show it beyond doubt, and have no thousands marks or units."""
    mark = _vote(cells)
    return mark if mark and all(PLAIN[mark].fullmatch(cell) for cell in cells if cell) else None


def units_in(column: Column) -> list[str]:
    """List the distinct words after a column's numbers, such as ``pcs``."""
    return sorted({unit_of(cell) for cell in column.cells if isinstance(cell, str)} - {""})


def choose_decimal(column: Column, others: Iterable[Column], separator: str | None, account: Account) -> str:
    """Choose a column's decimal mark from its own cells, or else from the rest of the file."""
    marked = list(islice(_marked(column.cells, telling=False), 1000))
    if mark := _vote(column.cells):
        if mark == "," or marked:
            account.note(f"Read numbers with a decimal {_MARK_NAMES[mark]}.")
        return mark
    if not marked:
        return "."
    if mark := _vote(cell for other in others for cell in other.cells):
        why = "as the other columns have"
    # The rows of a wide table differ in size, so there the separator is the better sign.
    elif not (column.called and separator == ",") and (mark := _nearest_in_size(marked, column.cells)):
        why = "which puts it nearest to the column's whole numbers"
    elif separator == ",":
        mark, why = ".", "as is usual in a comma-separated file"
    else:
        low, high = sorted(parse_number(marked[0], mark) for mark in ".,")
        raise InputError(
            f"{marked[0]!r} in {column.title} may be {low:g} or {high:g}; "
            "name the decimal mark with --decimal . or --decimal ,"
        )
    account.note(
        f"Read {marked[0]!r} as {parse_number(marked[0], mark):g}, with a decimal {_MARK_NAMES[mark]}, "
        f"{why}; --decimal overrides this.",
        doubt=(mark, separator) != (".", ","),
    )
    return mark


def _marked(cells: Iterable[Cell], *, telling: bool) -> Iterable[str]:
    """Yield the numbers with a point or comma that can be read one way only, or if not ``telling``, both ways."""
    for cell in islice((cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)), 20_000):
        point, comma = parse_number(cell, "."), parse_number(cell, ",")
        if math.isnan(point) != math.isnan(comma) if telling else abs(point - comma) > 0:
            yield cell


def _vote(cells: Iterable[Cell]) -> str | None:
    telling = islice(_marked(cells, telling=True), 1000)
    votes = Counter("," if math.isnan(parse_number(cell, ".")) else "." for cell in telling)
    return votes.most_common(1)[0][0] if votes else None


def _nearest_in_size(marked: list[str], cells: list[Cell]) -> str | None:
    """Choose the decimal mark by size: beside 950 and 987, ``1.020`` is a thousand and twenty."""
    unmarked = (parse_number(cell, ".") for cell in cells[:1000] if "." not in str(cell) and "," not in str(cell))
    if sizes := [abs(value) for value in unmarked if abs(value) > 0]:
        for mark in ".,":
            if 0.05 < median(abs(parse_number(cell, mark)) for cell in marked) / median(sizes) < 20:
                return mark
    return None
