"""One number as people write it: decimal and thousands marks, currencies, units, signs and statisticians' marks."""

import math
import re
import unicodedata

# A float is a number that the file itself typed as one, so no decimal mark is in doubt.
Cell = str | float

_MISSING = re.compile(
    r"[-\u2013\u2014\u2026.?:*/]*|: ?[a-z@]{1,4}|[(\[](?:[a-z]|na|low)[)\]]"
    r"|n[./]?a\.?|nan|nat|<na>|null|none|missing|\\n|#[a-z/0]+[!?]?",
    re.IGNORECASE,
)
_WITHHELD = re.compile(r"[xcdfsw\u00d7]|np|n\.?[dv]\.?|k\. ?a\.|suppressed|withheld|confidential", re.IGNORECASE)
# Statistics offices flag a figure as provisional, estimated, revised and so on.
_FLAG = re.compile(r"(?<=\d)(?: ?[(\[][bcdeprsuEPR]{1,2}[)\]]| ?\*+| [bdeprsu]{1,3}| ?[prEPR])$")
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
PLAIN = {mark: re.compile(rf"-?\d+(?:[{mark}]\d+)?") for mark in ".,"}
_SAME_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text.strip()))


def is_withheld(text: str) -> bool:
    """Whether a cell among figures is missing. A letter such as ``x`` is a mark there, and a name elsewhere."""
    return is_missing(text) or bool(_WITHHELD.fullmatch(text.strip()))


def is_percentage(text: str) -> bool:
    return text.endswith("%") and is_number(text[:-1])


def is_number(text: str, *, units: bool = True) -> bool:
    written = _written(text)
    if written is None or (written["unit"] and not units):
        return False
    return any(digits.fullmatch(written["digits"]) for digits in _DIGITS.values())


def parse_number(cell: Cell, decimal: str) -> float:
    """Return a cell's value under this decimal mark, or NaN if it has none."""
    if not isinstance(cell, str):
        return cell
    if PLAIN[decimal].fullmatch(cell):
        return float(cell.replace(",", "."))
    if not (written := _written(cell)) or not (digits := _DIGITS[decimal].fullmatch(written["digits"])):
        return math.nan
    signs = "".join(sign for sign in written["before"] + written["after"] + written["last"] if sign in "-()")
    if signs not in ("", "-", "()"):
        return math.nan
    whole = digits[1].replace(digits[2] or " ", "")
    return float(f"{'-' * bool(signs)}0{whole}.{digits[3] or 0}{written['power'] or ''}")


def unit_of(text: str) -> str:
    """Return the word after a number, such as ``pcs``."""
    written = None if text[-1:].isdigit() else _written(text)
    return (written["unit"] or "").lower().rstrip(".") if written else ""


def _written(text: str) -> re.Match[str] | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SAME_SIGNS)
    # Spreadsheet exports guard a value with an apostrophe or as ="12".
    return _WRITTEN.fullmatch(_FLAG.sub("", " ".join(text.strip("'\"= \t").split()))) if len(text) < 60 else None
