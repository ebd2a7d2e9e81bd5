"""Periods in codes that only a whole column explains: ``2022-IV`` may be a quarter, and ``2022KW01`` a German week."""

import re
from collections.abc import Sequence

from supplypact.history.reading.numerals import Cell
from supplypact.history.reading.words import TOTAL_MENTION, fold

_ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
# Each code's unit, and its place in the year. MM, KW and JJ are those of Statistics Netherlands.
_CODES = {
    **{code: ("M", month) for month, numeral in enumerate(_ROMAN, 1) for code in (numeral, f"MM{month:02}")},
    **{f"KW{quarter:02}": ("Q", quarter) for quarter in range(1, 5)},
    **dict.fromkeys(("JJ00", ""), ("", 0)),
}
_YEAR = re.compile(r"(?:19|20)\d\d")
_LONGEST = len("2022 - VIII")
_LEAST_FILLED = 0.75
"""With more holes the reader would refuse the dates, where without them it can still take the rows in order."""


def decoded(cells: Sequence[Cell]) -> Sequence[Cell]:
    """The cells with their codes written as ``2022 M4`` or ``2022 Q1``, if those go round the year with few holes.

    Otherwise they are left as they are, and so they are if a year comes with any other code.
    """
    periods: dict[Cell, tuple[int, str, int]] = {}
    for cell in cells:
        if isinstance(cell, str) and len(cell) <= _LONGEST and (year := _YEAR.search(cell)):
            if code := _CODES.get(cell.replace(year[0], "").strip(" ./-*").upper()):
                periods[cell] = int(year[0]), *code
            elif not TOTAL_MENTION.search(fold(cell)):
                return cells
    finest, slots = ("M", 12) if any(unit == "M" for _, unit, _ in periods.values()) else ("Q", 4)
    numbers = {year * slots + place for year, unit, place in periods.values() if unit == finest}
    # KW01 to KW04 of a single year may still be weeks.
    whole = len({number % slots for number in numbers}) == slots and len(numbers) > 4
    if not whole or len(numbers) < _LEAST_FILLED * (max(numbers) - min(numbers) + 1):
        return cells
    plain = {cell: f"{year} {unit}{place}" if unit else str(year) for cell, (year, unit, place) in periods.items()}
    return [plain.get(cell, cell) for cell in cells]
