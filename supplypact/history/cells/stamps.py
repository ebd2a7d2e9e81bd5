"""One written date, week, month, quarter or year, and the periods that it may stand for."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from supplypact.history.cells.words import UNITS, fold

_ENGLISH = "january february march april may june july august september october november december"
MONTH_NAMES = _ENGLISH.split()
_MONTHS = {name[:length]: month for month, name in enumerate(MONTH_NAMES, 1) for length in (3, 4, 5, len(name))}
YEARLESS_SHAPES = ("n", "D", "W", "M", "Q")
GRAINS = ("day", "week", "month", "quarter", "year", "period")
WEEK_SLOTS = 54  # week numbers run from 0 to 53 in one convention or another
DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day first", "month first", "year first"
BY_WEEK, BY_QUARTER = "as year and week", "as year and quarter"
YEARLESS = ("as day and month", "as month and day")
READINGS = (DAY_FIRST, MONTH_FIRST, YEAR_FIRST, BY_WEEK, BY_QUARTER, *YEARLESS)


class Stamp(NamedTuple):
    grain: str
    number: int
    """A day's ordinal; else the year times the slots in a year, plus the slot. Without a year, as written."""
    dated: bool = True


# A shape lists a cell's parts: a four-digit Year, a marked Month, Quarter, Week or Day, or a bare number.
# Each reading gives those parts their roles, and a shape with a string for its roles has only one.
_ROLES: dict[str, str | dict[str, str]] = {
    "Ynn": "ymd",
    "YMn": "ymd",
    "YnM": "ydm",
    "MYn": "myd",
    "nYn": "myd",
    "nMY": "dmy",
    "MnY": "mdy",
    "Mnn": "mdy",
    "nnY": {DAY_FIRST: "dmy", MONTH_FIRST: "mdy"},
    "nnn": {DAY_FIRST: "dmy", MONTH_FIRST: "mdy", YEAR_FIRST: "ymd"},
    "nMn": {DAY_FIRST: "dmy", MONTH_FIRST: "dmy", YEAR_FIRST: "ymd"},
    "Yn": {YEAR_FIRST: "ym", BY_WEEK: "yw", BY_QUARTER: "yq"},
    "nY": {MONTH_FIRST: "my", BY_WEEK: "wy", BY_QUARTER: "qy"},
    "nn": {MONTH_FIRST: "my", YEAR_FIRST: "ym", BY_WEEK: "yw", YEARLESS[0]: "dm", YEARLESS[1]: "md"},
    "Mn": {MONTH_FIRST: "my", YEARLESS[1]: "md"},
    "nM": {YEAR_FIRST: "ym", YEARLESS[0]: "dm"},
    **{shape: shape.lower() for shape in ("YM", "MY", "YQ", "QY", "YW", "WY", "Y", "M", "Q", "W", "D")},
    **{shape: shape.lower().replace("n", "y") for shape in ("Qn", "nQ", "Wn", "nW")},
    "n": "p",
}
_MARKERS = {"q": "Q", "t": "Q", "w": "W", "m": "M", "d": "D"} | {
    name: {"year": "", "period": ""}.get(unit, unit[0].upper()) for name, unit in UNITS.items() if name != "t"
}
_GRAIN_OF = {"d": "day", "w": "week", "m": "month", "q": "quarter", "p": "period"}
_CLOCK = re.compile(
    r"(?:t|\s+|\sat\s)\d\d?:[\d:.]*(?: ?[ap]\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt|[a-z]{1,2}[sd]?t)\b)?(?: ?[+-][\d:]+)?"
)
_RANGE_END = re.compile(r"(?<=\d{4}-\d\d-\d\d)/.*|(?<=\d\d) (?:-|\u2013|to) \S.{5,}")
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
    r"|week (?:of|ending|starting)|w/[ce]|of|del?)\b"
    r"|(?<=\d{4}) ?(?:\u0433(?:\u043e\u0434\u0430?)?|r|roku)\b\.?$"
    r"|(?<=\d)(?:st|nd|rd|th|er)\b|[年月日]|" + fold("년|월|일")
)
_BARE_MONTH = re.compile(rf"^(\d\d?) ?(?:月|{fold('월')})$")
SERIAL = re.compile(r"([1-6]\d{4})(?:[.,]\d+)?")
_EXCEL_EPOCH, UNIX_EPOCH = date(1899, 12, 30).toordinal(), date(1970, 1, 1).toordinal()


def is_date(text: str) -> bool:
    return any(parse_stamp(text, reading) for reading in READINGS)


def is_compact_date(text: str) -> bool:
    """Whether a number is more likely a date, such as 202403, 20240331 or 03.2024."""
    return bool(re.fullmatch(r"(19|20)\d\d[0-5]\d([0-3]\d)?|[01]\d\.(19|20)\d\d", text)) and is_date(text)


def year_in(text: str, others: int = 0) -> int | None:
    """Return the year in a text such as ``Sales 2023``, ``FY23`` or ``2023/24``.

    It may hold so many ``others``: numbers, or names of months. ``Year 1`` is 2001, as in the date ``1-01``.
    """
    text = fold(text[:200])
    if short := re.fullmatch(r"(?:fy|year|yr) ?(\d\d?)(?:[/-]\d\d)?", text):
        return 2000 + int(short[1])
    numbers = [int(digits) for digits in re.findall(r"\d+", text)]
    years = [number for number in numbers if 1900 < number < 2100]
    if len(numbers) == 2 and years[:1] == numbers[:1] and numbers[1] in (years[0] + 1, (years[0] + 1) % 100):
        return years[0]
    extra = len(numbers) - 1 + ("M" in split_stamp(text)[0])
    return years[0] if len(years) == 1 and extra <= others else None


def parse_stamp(text: str, reading: str) -> Stamp | None:
    """Parse a text as a period under one of the `READINGS`. Return None if it is none."""
    shape, parts = split_stamp(text)
    if shape == "YM" and text.endswith("M13"):  # how statistics offices code a whole year
        return _stamp({"y": parts[0]})
    roles = _ROLES.get(shape, "")
    if isinstance(roles, dict):
        roles = roles.get(reading, "")
    return _stamp(dict(zip(roles, parts, strict=True))) if roles else None


@lru_cache(maxsize=4096)
def split_stamp(text: str) -> tuple[str, tuple[int, ...]]:
    """Split a date into its shape and numbers: ``3 Feb 2020`` is ``nMY`` with 3, 2, 2020. Other text has no shape."""
    if len(text) > 80:
        return "", ()
    text = _BARE_MONTH.sub(r"m\1", fold(text))
    text = _FILLER.sub(" ", _RANGE_END.sub("", _CLOCK.sub(" ", text))).strip()
    if day := _counted_day(text):
        return "Ynn", (day.year, day.month, day.day)
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)?(?:\.0+)?$", r"\1 \2 \3", text)
    text = re.sub(r"^(\d+)\.0+$", r"\1", text)
    text = re.sub(r"^([1-4])\.? *(q|t|qtr|quarter|quartal|trimestre)(?![a-z])\W*(?=\d\d|$)", r"q\1 ", text)
    shape, parts, marker = "", [], ""
    for token in re.findall(r"\d+|[^\W\d_]+", text):
        if token.isdecimal():
            shape += marker or ("Y" if len(token) == 4 and 1800 <= int(token) < 2200 else "n")
            parts.append(int(token))
            marker = ""
        elif token in _MONTHS:
            shape += "M"
            parts.append(_MONTHS[token])
        elif token in _MARKERS:
            marker = _MARKERS[token]
        else:
            return "", ()
    return ("", ()) if marker else (shape, tuple(parts))


def _counted_day(text: str) -> date | None:
    """Convert a spreadsheet's serial number, or Unix seconds or milliseconds, to a date."""
    if serial := SERIAL.fullmatch(text):
        return date.fromordinal(_EXCEL_EPOCH + int(serial[1]))
    if seconds := re.fullmatch(r"(1\d{9})(?:\d{3}|\.\d+)?", text):
        return date.fromordinal(UNIX_EPOCH + int(seconds[1]) // 86_400)
    return None


def _stamp(parts: dict[str, int]) -> Stamp | None:
    year = parts.pop("y", None)
    if year is None and len(parts) == 1:
        ((role, number),) = parts.items()
        return Stamp(_GRAIN_OF[role], number, dated=False) if number < 10**7 else None
    if year is not None and year < 100:
        year += 2000 if year <= 40 else 1900
    if year is not None and not 1800 <= year < 2200:
        return None
    if year is None or "d" in parts:
        try:
            return Stamp("day", date(year or 2000, parts["m"], parts["d"]).toordinal())
        except (ValueError, OverflowError):
            return None
    if "w" in parts:
        return Stamp("week", year * WEEK_SLOTS + parts["w"]) if parts["w"] < WEEK_SLOTS else None
    for role, slots in (("m", 12), ("q", 4)):
        if role in parts:
            return Stamp(_GRAIN_OF[role], year * slots + parts[role] - 1) if 1 <= parts[role] <= slots else None
    return Stamp("year", year)
