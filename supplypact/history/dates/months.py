"""Month names in other languages, from the Unicode CLDR data that Babel carries."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

from supplypact.history.cells.numerals import Cell
from supplypact.history.cells.stamps import MONTH_NAMES, split_stamp
from supplypact.history.cells.words import TOTAL_MENTION, fold, names_demand, names_time
from supplypact.history.dates.period_codes import decoded

LANGUAGES = (
    "en de de_AT fr es it pt nl sv da nb fi pl cs sk hu ro hr sl sr bg ru uk el tr lt lv et ca id ms ar he hi th zh"
)
_WORD = re.compile(r"[^\s\d.,/'()_-]{2,}")
_UNLISTED = {"de": {"mrz": 3, "maerz": 3}, "es": {"setiembre": 9}}


def in_english(cells: Sequence[Cell], fewest: int = 2, *, mixed: bool = False) -> list[Cell]:
    """Translate the cells' months to English, if the cells are mostly dates or known to be ``mixed`` with names.

    The cells decide the language together: ``listopad`` is November in Polish and October in Croatian. Words
    with no numbers beside them must name the ``fewest`` months.
    """
    cells = decoded(cells)
    texts = {cell: fold(cell) for cell in cells if isinstance(cell, str) and len(cell) < 50}
    worded = {cell: words for cell, text in texts.items() if (words := _WORD.findall(text)) and not _is_known(cell)}
    unread = [cell for cell in worded if not split_stamp(cell)[0]]
    shapes = [shape for cell in texts if (shape := split_stamp(cell)[0])]
    # A few remarks among dates in figures are no reason to load the names.
    if not unread or (len(unread) < len(shapes) and not any("M" in shape for shape in shapes)):
        return list(cells)
    found = {word for each in worded.values() for word in each}
    best = max(_names().values(), key=lambda names: len({names[word] for word in found & names.keys()}))
    fewest = 6 if mixed else fewest
    seen = {best[word] for word in found & best.keys()}
    others = {word: names[word] for names in reversed(_names().values()) for word in found & names.keys()}
    translated: dict[Cell, Cell] = {}
    for cell in unread:
        dated = any(map(str.isdigit, cell))
        # A stray word is a month of another language only beside a number, or where that month is missing.
        for names in (best, {word: others[word] for word in worded[cell] if word in others}):
            if word := next((word for word in reversed(worded[cell]) if word in names), None):
                text = texts[cell].replace(word, f" {MONTH_NAMES[names[word] - 1]} ")
                if split_stamp(text)[0] and (
                    dated or (len(seen) >= fewest and (names is best or names[word] not in seen))
                ):
                    translated[cell] = text
                break
    mostly = mixed or len(seen) >= 6 or len(unread) - len(translated) < len(worded) / 2
    return [translated.get(cell, cell) if mostly else cell for cell in cells]


def _is_known(text: str) -> bool:
    return names_time(text) or names_demand(text) or bool(TOTAL_MENTION.search(fold(text)))


@cache
def _names() -> dict[str, dict[str, int]]:
    """Map each language's month names, and their unambiguous abbreviations, to the months' numbers."""
    from babel.dates import get_month_names

    languages = {}
    for language in LANGUAGES.split():
        names, starts = dict(_UNLISTED.get(language, {})), defaultdict(set)
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                if (language, width) == ("th", "abbreviated"):
                    continue
                for month, name in get_month_names(width, context, language).items():
                    for word in _WORD.findall(fold(name))[-1:]:
                        names[word] = month
                        for length in (3, 4, 5):
                            starts[word[:length]].add(month)
        languages[language] = {start: min(months) for start, months in starts.items() if len(months) == 1} | names
    return languages
