"""A document as sections of text, tables and figures, for the terminal or the page to show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import floor, isfinite, log10
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import matplotlib.figure


@dataclass(frozen=True, eq=False)
class ReportTable:
    """``name`` is the stem of its file. Columns in ``percentages`` hold fractions."""

    name: str
    frame: pd.DataFrame
    percentages: tuple[str, ...] = ()

    @property
    def labels(self) -> int:
        """How many of the first columns name the row."""
        return self.frame.index.nlevels if any(self.frame.index.names) else 0

    def cells(self) -> tuple[list[str], list[list[str]]]:
        """The header and the rows as text. Like a spreadsheet's, a column has one number of decimals."""
        names = [str(name or "") for name in self.frame.index.names][: self.labels]
        columns = [[str(label) for label in self.frame.index.get_level_values(level)] for level in range(self.labels)]
        for name, values in self.frame.items():
            columns.append(_column(values.tolist(), name in self.percentages))
        header = [*names, *(str(name).replace("_", " ") for name in self.frame.columns)]
        return header, [list(row) for row in zip(*columns, strict=True)]


@dataclass(frozen=True, eq=False)
class Figure:
    name: str
    caption: str
    draw: Callable[[], "matplotlib.figure.Figure"]


@dataclass(frozen=True)
class KeyFigures:
    """A row of large figures on a page, each as its label, its value and a note. The terminal leaves them out."""

    tiles: Sequence[tuple[str, str, str]]


Block = str | ReportTable | Figure | KeyFigures


@dataclass(frozen=True, eq=False)
class Section:
    """A titled part of a document. ``brief`` is what a summary of one screen shows in place of its ``blocks``."""

    title: str
    blocks: Sequence[Block]
    brief: Sequence[Block] = ()


class Bullet(str):
    """An item of a list."""

    __slots__ = ()


def number(value: float, largest: float | None = None) -> str:
    """Four significant digits, of ``largest`` if that is given."""
    size = abs(value if largest is None else largest)
    if not size:
        return "0"
    if not 1e-4 <= size < 1e15:
        return f"{value:.3e}"
    decimals = max(3 - floor(log10(size)), 0)
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def shown(value: Any) -> str:
    """A decision in a sentence."""
    return number(value) if isinstance(value, float) else str(value)


def roughly(value: float) -> str:
    """Three significant digits, which is more than is known of a saving to come."""
    return number(rounded := float(f"{value:.3g}"), 10 * abs(rounded))


def some_of(names: Sequence[str], most: int = 8) -> tuple[list[str], str]:
    """As many firms as a figure can hold, evenly from the first to the last, and words for its caption if not all."""
    if len(names) <= most:
        return list(names), ""
    chosen = [names[place] for place in np.linspace(0, len(names) - 1, most).round().astype(int)]
    return chosen, f" Only {most} of the {len(names):,} firms are drawn."


def per(period: str, currency: str | None) -> str:
    """The unit of a sum of money."""
    return f"{currency or ''} per {period}".strip()


def printable(text: str) -> str:
    """Text with control characters spelt out, so that a name cannot move a terminal's cursor."""
    return "".join(letter if letter.isprintable() else letter.encode("unicode_escape").decode() for letter in text)


def _column(values: list[Any], percentage: bool) -> list[str]:
    sizes = [abs(value) for value in values if isinstance(value, float) and isfinite(value)]
    largest = max(sizes, default=0.0)
    common = min((size for size in sizes if size > 1e-9 * largest), default=0.0) > largest / 100

    def cell(value: Any) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, tuple | list) and all(isinstance(each, Real) for each in value):
            return " to ".join(map(cell, value)) if percentage else " ".join(f"{each:.2f}" for each in value)
        if value is None or (isinstance(value, Real) and not isfinite(value)):
            return "-"
        if isinstance(value, Integral):
            return f"{value:,}"
        if isinstance(value, float):
            tiny = abs(value) <= 1e-9 * largest
            return f"{value:.1%}" if percentage else number(0.0 if tiny else value, largest if common else None)
        return str(value)

    return [cell(value) for value in values]
