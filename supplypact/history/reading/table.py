"""Cells, columns and tables, the same whatever kind of file they came from.

A column holds each distinct cell once. A log of millions of rows has few distinct dates and quantities, so
each can be read with care in plain Python.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from supplypact.errors import InputError, suggest
from supplypact.history.reading.words import fold, spell

# A float is a number that the file itself typed as one, so no decimal mark is in doubt.
Cell = str | float
Row = Sequence[Cell]
Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]
Integers = NDArray[np.signedinteger[Any]]


def text_of(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: list[Cell]
    """The distinct cells, in the order in which they first appear."""
    codes: Integers
    """For each row, its place in `cells`."""
    figures: Floats | None = None
    """Each row's value, in a column that came as numbers. Its `cells` then only tell blanks from figures."""

    @classmethod
    def of(cls, cells: Row | NDArray[np.object_], name: str = "") -> Self:
        codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
        return cls(name, distinct.tolist(), codes.astype(np.int32))

    @classmethod
    def of_figures(cls, figures: Floats) -> Self:
        return cls("", [0.0, ""], np.isnan(figures).view(np.int8), figures)

    def take(self, rows: Mask | slice) -> Self:
        codes, kept = pd.factorize(self.codes[rows], size_hint=len(self.cells))
        cells = [self.cells[code] for code in kept.tolist()]
        figures = None if self.figures is None else self.figures[rows]
        return replace(self, cells=cells, codes=codes.astype(np.int32), figures=figures)

    def test(self, holds: Callable[[str], Any]) -> Mask:
        """For each row, whether its text passes."""
        passes = np.array([bool(holds(text_of(cell))) for cell in self.cells], dtype=bool)
        if passes.all() or not passes.any():
            return np.full(self.codes.size, passes.all())
        return passes[self.codes]

    def text(self, position: int | np.intp) -> str:
        return text_of(self.cells[self.codes[position]] if self.figures is None else self.figures[position])


@dataclass(frozen=True, eq=False)
class Table:
    columns: dict[int, Column]
    """By their place in the sheet, from 0."""
    rows: NDArray[np.intp]
    """Row numbers as a spreadsheet shows them."""

    def take(self, rows: Mask) -> "Table":
        if rows.all():
            return self
        return Table({place: column.take(rows) for place, column in self.columns.items()}, self.rows[rows])

    def matches(self, name: str) -> list[int]:
        """The columns of a name: as typed if there are any, or else in any case, spacing or punctuation."""
        forms: tuple[Callable[[str], str], ...] = (str.strip, fold, lambda text: spell(text).replace(" ", ""))
        for form in forms:
            if found := [place for place, column in self.columns.items() if form(column.name) == form(name)]:
                return found
        return []

    def find(self, name: str, flag: str) -> int:
        """The one column that an option names, by its heading or by its number from 1."""
        found = self.matches(name)
        if not found and (number := spell(name).removeprefix("column ")).isdecimal():
            found = [place for place in self.columns if str(place + 1) == number]
        if not found:
            names = [column.name for column in self.columns.values()]
            raise InputError(f"{flag}: there is no column {name!r}; {suggest(name, names)}")
        if len(found) > 1:
            numbers = " and ".join(str(place + 1) for place in found)
            raise InputError(f"columns {numbers} are each called {name!r}; give {flag} the number instead")
        return found[0]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A grid of cells, titles and all. A large one shows its top, and loads only the columns that matter."""

    top: Sequence[Row]
    load: Callable[[list[int], int | None], list[Column]] | None = None
    """Whole columns by place, of which one may come as `Column.figures`; None when `top` is all there is."""
    separator: str | None = None
    headed: bool = False
    """Whether the first row is known to hold the column names."""

    @property
    def width(self) -> int:
        return max(map(len, self.top), default=0)

    def sample(self, names: list[str], start: int) -> Table:
        """Every column of the top rows, from the row at `start`."""
        body = self.top[start:]
        columns = {
            place: Column.of([row[place] if place < len(row) else "" for row in body], name)
            for place, name in enumerate(names)
        }
        return Table(columns, np.arange(len(body)) + start + 1)

    def extend(self, sample: Table, places: Iterable[int], figures: int | None) -> Table:
        """Some of a sample's columns, down to the last row."""
        wanted = sorted(set(places))
        if self.load is None:
            return Table({place: sample.columns[place] for place in wanted}, sample.rows)
        body = slice(sample.rows[0] - 1, None)
        columns = {
            place: replace(column.take(body), name=sample.columns[place].name)
            for place, column in zip(wanted, self.load(wanted, figures), strict=True)
        }
        return Table(columns, np.arange(columns[wanted[0]].codes.size) + sample.rows[0])
