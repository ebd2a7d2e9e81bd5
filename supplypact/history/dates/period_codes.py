"""Periods in codes that only a whole column explains: ``2022-IV`` may be a quarter, and ``2022KW01`` a German week."""

import re
from collections.abc import Sequence

from supplypact.history.cells.numerals import Cell, is_missing
from supplypact.history.cells.table import text_of
from supplypact.history.cells.words import TOTAL_MENTION, fold

_ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
# Each code's unit, and its place in the year. MM, KW and JJ are those of Statistics Netherlands.
_CODES = {
    **{code: ("M", month) for month, numeral in enumerate(_ROMAN, 1) for code in (numeral, f"MM{month:02}")},
    **{f"KW{quarter:02}": ("Q", quarter) for quarter in range(1, 5)},
    **dict.fromkeys(("JJ00", ""), ("", 0)),
}
_YEAR = re.compile(r"(?:19|20)\d\d")
_LEAST_FILLED = 0.75
"""With more holes the reader would refuse the dates, where without them it can still take the rows in order."""


def decoded(cells: Sequence[Cell]) -> Sequence[Cell]:
    """Rewrite period codes as ``2022 M4`` or ``2022 Q1``, if they cover the year with few gaps.

    Otherwise they are left as they are, and so they are if a stray cell would then be a misspelt date.
    """
    periods = {cell: period for cell in cells if isinstance(cell, str) and (period := _period(cell))}
    finest, slots = ("M", 12) if any(unit == "M" for _, unit, _ in periods.values()) else ("Q", 4)
    numbers = {year * slots + place for year, unit, place in periods.values() if unit == finest}
    # KW01 to KW04 of a single year may still be weeks.
    whole = len({number % slots for number in numbers}) == slots and len(numbers) > 4
    if not whole or len(numbers) < _LEAST_FILLED * (max(numbers) - min(numbers) + 1):
        return cells
    coded = [place for place, cell in enumerate(cells) if cell in periods]
    for place, text in enumerate(map(text_of, cells)):
        suspect = coded[0] < place < coded[-1] or text[:1].isdigit()
        if suspect and not (_period(text) or is_missing(text) or TOTAL_MENTION.search(fold(text))):
            return cells
    plain: dict[Cell, str] = {
        cell: f"{year} {unit}{place}" if unit else str(year) for cell, (year, unit, place) in periods.items()
    }
    return [plain.get(cell, cell) for cell in cells]


def _period(text: str) -> tuple[int, str, int] | None:
    """Parse a period code into its year, its unit and its place in the year."""
    year = _YEAR.search(text)
    code = year and _CODES.get(text.replace(year[0], "").strip(" ./-*").upper())
    return (int(year[0]), *code) if year and code else None
