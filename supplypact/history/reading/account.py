"""The reader's account of what it decided and what it left out."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from numpy.typing import NDArray


@dataclass
class Account:
    """Sentences for the user. Doubts are the notes that bear on the numbers, and become warnings too."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def note(self, sentence: str, *, doubt: bool = False) -> None:
        self.notes.append(sentence)
        if doubt:
            self.doubts.append(sentence)

    def doubt(self, sentence: str) -> None:
        self.note(sentence, doubt=True)

    def skip(self, rows: NDArray[np.intp], why: str, *, doubt: bool = False) -> None:
        if rows.size:
            self.note(f"Skipped {name_rows(rows)}: {why}.", doubt=doubt)


def name_rows(rows: NDArray[np.intp]) -> str:
    distinct = np.unique(rows)
    return f"row{'s' * (distinct.size > 1)} {listing(distinct, distinct.size)}"


def listing(items: Iterable[object], count: int, most: int = 5) -> str:
    shown = ", ".join(str(item) for item in islice(items, most))
    return shown if count <= most else f"{shown} and {count - most:,} more"


def quoted(names: list[str]) -> str:
    return listing((f"{name[:60]!r}" for name in names), len(names), most=15)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
