"""Numbers as people write them: decimal and thousands marks, currencies, units and accountants' signs."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from statistics import median

import numpy as np
from numpy.typing import NDArray

from supplypact.errors import InputError
from supplypact.history.reading.account import Account
from supplypact.history.reading.table import Cell, Column

_MISSING = re.compile(r"[-\u2013\u2014.?]*|n[./]?a\.?|nan|nat|<na>|null|none|missing|\\n|#[a-z/0]+[!?]?", re.I)
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF|CAD|AUD|JPY|INR|Rs\.?)"
_WRITTEN = re.compile(
    rf"(?P<before>[-+(]? ?{_CURRENCY}? ?[-+(]?) ?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<power>[eE][-+]?\d+)?"
    rf" ?(?P<after>[-)]?) ?(?:{_CURRENCY}|(?P<unit>[^\W\d_]+\.?))?(?P<last>[-)]?)"
)
# Indian grouping has pairs of digits before the last three.
_DIGITS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ])(?:\d{{2,3}}\2)*\d{{3}})(?:[{mark}](\d*))?")
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"-?\d+(?:[{mark}]\d+)?") for mark in ".,"}
_SAME_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")
_MARK_NAMES = {".": "point", ",": "comma"}


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text.strip()))


def is_number(text: str, *, units: bool = True) -> bool:
    written = _written(text)
    if written is None or (written["unit"] and not units):
        return False
    return any(digits.fullmatch(written["digits"]) for digits in _DIGITS.values())


def parse_number(cell: Cell, decimal: str) -> float:
    """The value of a cell, or NaN if it has none under this decimal mark."""
    if not isinstance(cell, str):
        return cell
    if _PLAIN[decimal].fullmatch(cell):
        return float(cell.replace(",", "."))
    if not (written := _written(cell)) or not (digits := _DIGITS[decimal].fullmatch(written["digits"])):
        return math.nan
    signs = "".join(sign for sign in written["before"] + written["after"] + written["last"] if sign in "-()")
    if signs not in ("", "-", "()"):
        return math.nan
    whole = digits[1].replace(digits[2] or " ", "")
    return float(f"{'-' * bool(signs)}0{whole}.{digits[3] or 0}{written['power'] or ''}")


def read_numbers(column: Column, decimal: str) -> NDArray[np.float64]:
    """Each row's value, with NaN for a cell that is blank or is no finite number."""
    values = column.figures
    if values is None:
        values = np.array([parse_number(cell, decimal) for cell in column.cells], dtype=np.float64)[column.codes]
    return np.where(np.isfinite(values), values, np.nan)


def plain_decimal(cells: list[str]) -> str | None:
    """The decimal mark that cells show beyond doubt, if they hold nothing but it, digits and a minus."""
    mark = _vote(cells)
    return mark if mark and all(_PLAIN[mark].fullmatch(cell) for cell in cells if cell) else None


def units_in(column: Column) -> list[str]:
    """The distinct words after the numbers, such as ``pcs``."""
    worded = (_written(cell) for cell in column.cells if isinstance(cell, str) and not cell[-1:].isdigit())
    return sorted({written["unit"].lower().rstrip(".") for written in worded if written and written["unit"]})


def choose_decimal(column: Column, others: Iterable[Column], separator: str | None, account: Account) -> str:
    """The decimal mark of a column, from its own cells if they tell, or else from the rest of the file."""
    marked = list(islice(_marked(column.cells, telling=False), 1000))
    if mark := _vote(column.cells):
        if mark == "," or marked:
            account.note(f"Read numbers with a decimal {_MARK_NAMES[mark]}.")
        return mark
    if not marked:
        return "."
    if mark := _vote(cell for other in others for cell in other.cells):
        why = "as the other columns have"
    elif mark := _nearest_in_size(marked, column.cells):
        why = "which puts it nearest to the column's whole numbers"
    elif separator == ",":
        mark, why = ".", "as is usual in a comma-separated file"
    else:
        low, high = sorted(parse_number(marked[0], mark) for mark in ".,")
        raise InputError(
            f"{marked[0]!r} in column {column.name!r} may be {low:g} or {high:g}; "
            "name the decimal mark with --decimal . or --decimal ,"
        )
    account.note(
        f"Read {marked[0]!r} as {parse_number(marked[0], mark):g}, with a decimal {_MARK_NAMES[mark]}, "
        f"{why}; --decimal overrides this.",
        doubt=(mark, separator) != (".", ","),
    )
    return mark


def _written(text: str) -> re.Match[str] | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SAME_SIGNS)
    # Spreadsheet exports guard a value with an apostrophe or as ="12".
    return _WRITTEN.fullmatch(" ".join(text.strip("'\"= \t").split())) if len(text) < 60 else None


def _marked(cells: Iterable[Cell], *, telling: bool) -> Iterable[str]:
    """The numbers with a point or a comma that read only one way, or else those that read both ways."""
    for cell in islice((cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)), 20_000):
        point, comma = parse_number(cell, "."), parse_number(cell, ",")
        if math.isnan(point) != math.isnan(comma) if telling else abs(point - comma) > 0:
            yield cell


def _vote(cells: Iterable[Cell]) -> str | None:
    telling = islice(_marked(cells, telling=True), 1000)
    votes = Counter("," if math.isnan(parse_number(cell, ".")) else "." for cell in telling)
    return votes.most_common(1)[0][0] if votes else None


def _nearest_in_size(marked: list[str], cells: list[Cell]) -> str | None:
    """Beside 950 and 987, ``1.020`` is a thousand and twenty; beside 2 and 3 it is about one."""
    unmarked = (parse_number(cell, ".") for cell in cells[:1000] if "." not in str(cell) and "," not in str(cell))
    if sizes := [abs(value) for value in unmarked if abs(value) > 0]:
        for mark in ".,":
            if 0.05 < median(abs(parse_number(cell, mark)) for cell in marked) / median(sizes) < 20:
                return mark
    return None
