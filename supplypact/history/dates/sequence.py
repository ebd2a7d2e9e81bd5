"""Puts periods that have no year in order: those that count back, and those that start again."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from supplypact.history.cells.account import Account
from supplypact.history.cells.table import Integers
from supplypact.history.cells.words import UNITS, fold, spell

LONGEST_CYCLE = 53

_UNIT = rf"(?P<unit>{'|'.join(UNITS)}|[dwmqnp])"
_PRESENT = (
    "now|latest|current|today|this|most recent|newest|present|aktuell(?:e[rs]?)?|jetzt|heute|actuel|actual|atual|hoy"
)
_NOW = re.compile(rf"(?:{_PRESENT})[ _]?{_UNIT}?")
_MINUS = r"\(?(?:[-\u2212\u2013]|minus)[ _]?(?P<count>\d{1,4})\)?"
_BACK = (
    re.compile(rf"(?P<base>(?P<sure>{_PRESENT}|last|prev(?:ious)?|prior|recent)?[ _]?{_UNIT}?)[ _]?{_MINUS}"),
    # After any other words, a dash is a minus only if it stands apart from them and next to the number.
    re.compile(rf"(?P<base>(?P<sure>[^\W\d][^\d]*?)(?: {_UNIT})?) (?=\(?[-\u2212]\d){_MINUS}"),
    re.compile(rf"(?P<count>\d{{1,4}}) ?{_UNIT}s? (?P<sure>ago|back|before|earlier)"),
    re.compile(rf"(?P<sure>-) ?(?P<count>\d{{1,4}}) ?{_UNIT}s?"),
    re.compile(rf"(?P<sure>latest|previous|prior|lag)[ _]?{_UNIT}?[ _]?(?P<count>\d{{1,4}})"),
    re.compile(rf"(?P<sure>last|previous|prior) {_UNIT}(?P<count>)"),
)
_LETTERS = {"d": "day", "w": "week", "m": "month", "q": "quarter"}


def count_forward(texts: Sequence[str], account: Account) -> list[str]:
    """Number from the oldest the periods that count back, such as ``latest, last -1``. Other texts are kept."""
    found = {}
    for text in texts:
        if back := next(filter(None, (pattern.fullmatch(" ".join(fold(text).split())) for pattern in _BACK)), None):
            found[text] = back
    if len(found) < 2:
        return list(texts)
    counts = {text: int(back["count"] or 1) for text, back in found.items()}
    first, last = next(iter(counts)), next(reversed(counts))
    unit = found[last]["unit"] or ""
    zero = re.compile(rf"({unit})?[ _]?[-+]?0+|{unit if len(unit) == 1 else 0}")
    now = [text for text in texts if text and (_NOW.fullmatch(fold(text)) or zero.fullmatch(fold(text)))]
    now = now[:1] if counts[first] < counts[last] else now[-1:]
    # In "Week-1, Week-2" the dash is only a hyphen.
    hyphen = not now and unit not in ("", "t", "n") and not found[last]["sure"] and counts[first] < counts[last]
    if hyphen and not re.search(r" -\d|minus|\(", last):
        if len(unit) == 1:
            account.doubt(f"Took {first!r} for the oldest period; if these count back, head them 'now -1', 'now -2'.")
        return list(texts)
    # Beside "last month -1", the plain "last month" is one period later, and the present is later still.
    base = spell(found[max(found, key=counts.__getitem__)].groupdict().get("base", ""))
    if base and (plain := [text for text in texts if spell(text) == base and text not in now]):
        counts[plain[0]] = min(count for text, count in counts.items() if text != plain[0]) - 1
    counts |= dict.fromkeys(now, min([0, *(count - 1 for text, count in counts.items() if text not in now)]))
    oldest = max(counts, key=counts.__getitem__)
    account.note(f"The periods count back, so {oldest!r} is the first.")
    name = UNITS.get(unit) or _LETTERS.get(unit, "")
    name = name if name in _LETTERS.values() else ""
    return [f"{name} {counts[oldest] + 1 - counts[text]}".strip() if text in counts else text for text in texts]


def unroll(numbers: Integers, grain: str, series: Iterable[Integers] = ()) -> Integers | None:
    """Number periods on past each restart, such as January after December. Return None if they never restart.

    ``series`` offers ways to group the rows. Products that follow one another are each counted from the start.
    """
    if numbers.size < 3 or numbers.max() > LONGEST_CYCLE or not (np.diff(numbers) < 0).any():
        return None
    if np.mean(np.diff(numbers) == 0) < 0.25:
        for groups in series:
            order = np.argsort(groups, kind="stable")
            starts = np.append(True, np.diff(groups[order]) != 0)
            several = 1 < starts.sum() <= numbers.size / 3
            if several and (counted := _count_on(numbers[order], starts, grain, 0.9)) is not None:
                return counted[np.argsort(order)] if (counted != numbers[order]).any() else None
    counted = _count_on(numbers, np.arange(numbers.size) == 0, grain, 0.6)
    return counted if counted is not None and (counted != numbers).any() else None


def _count_on(numbers: Integers, starts: Integers, grain: str, regular: float) -> Integers | None:
    """Number each series on from its ``starts``. Return None unless the share ``regular`` of steps are 0 or 1."""
    inside = ~starts[1:].astype(bool)
    steps = np.diff(numbers)
    if np.sum(inside & (steps == -1)) > np.sum(inside & (steps > 0)):
        counted = _count_on(numbers[::-1], np.append(True, ~inside[::-1]), grain, regular)
        return None if counted is None else counted[::-1]
    restarts = inside & (steps < 0)
    new_year = restarts & (numbers[1:] <= 1) & ((numbers[:-1] >= 12) | (grain == "quarter"))
    if np.mean(((steps == 0) | (steps == 1) | new_year)[inside]) < regular:
        return None
    # A year of weeks ends at 52 or 53, and a month at 28 to 31, so each cycle is as long as the file shows it to be.
    ends = numbers[:-1] if grain == "day" else np.maximum(numbers[:-1], min(numbers.max(), 52))
    passed = np.append(0, np.cumsum(np.where(restarts, ends - numbers.min() + 1, 0)))
    return np.asarray(numbers + passed - np.maximum.accumulate(np.where(starts, passed, 0)))
