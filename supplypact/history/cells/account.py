"""The notes and warnings that say what the reader decided and what it left out."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from supplypact.errors import InputError, located, warn

LONGEST_NAME = 60
"""Messages cut a name to this length, and options accept it as cut."""


@dataclass
class Account:
    """The reader's notes for the user. Those that put the numbers in doubt also become warnings."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)
    """Sentences that are added to a refusal, since they may explain it."""

    def note(self, sentence: str, *, doubt: bool = False) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)
            self.doubts += [sentence] * doubt

    def add(self, other: "Account", *, notes: bool = True) -> None:
        """Copy another account's warnings, and with ``notes`` its other notes too."""
        for sentence in other.notes if notes else other.doubts:
            self.note(sentence, doubt=sentence in other.doubts)

    def doubt(self, sentence: str) -> None:
        self.note(sentence, doubt=True)

    def skip(self, rows: NDArray[Any], why: str, *, doubt: bool = False) -> None:
        if rows.size:
            self.note(f"Skipped {name_rows(rows)}: {why}.", doubt=doubt)


def name_rows(rows: NDArray[Any]) -> str:
    distinct = np.unique(rows)
    return f"row{'s' * (distinct.size > 1)} {first_few(distinct, distinct.size)}"


def first_few(items: Iterable[object], count: int, most: int = 5) -> str:
    shown = ", ".join(str(item) for item in islice(items, most))
    return shown if count <= most else f"{shown} and {count - most:,} more"


def quoted(names: list[str]) -> str:
    """List names in quotes. Long ones are cut if they still differ, and ``column 3`` gets no quotes."""
    cut = [name[:LONGEST_NAME] for name in names]
    names = cut if len(set(cut)) == len(set(names)) else names
    return first_few((name if is_stand_in(name) else repr(name) for name in names), len(names), most=15)


def is_stand_in(name: str) -> bool:
    return bool(re.fullmatch(r"column \d+", name))


@contextmanager
def accounting(source: str) -> Iterator[Account]:
    """Give an `Account` for reading one source. Refusals, and at the end the warnings, start with its name."""
    account = Account()
    try:
        yield account
    except InputError as error:
        if account.hints:
            error.args = (f"{error}. {' '.join(account.hints).removesuffix('.')}",)
        raise located(source, error) from None
    for doubt in account.doubts:
        warn(f"{source}: {doubt}")
