"""Cells, columns and tables, the same whatever kind of file they came from.

A column holds each distinct cell once. A log of millions of rows has few distinct dates and quantities, so
each can be read with care in plain Python.
"""

import re
import shlex
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from supplypact.errors import InputError, suggest
from supplypact.history.cells.account import LONGEST_NAME, Account, is_stand_in
from supplypact.history.cells.kinds import Kind, commonest, kind_of
from supplypact.history.cells.numerals import Cell, is_withheld
from supplypact.history.cells.words import FREE_TEXT, PRODUCT, fold, spell

Row = Sequence[Cell]
Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]
Integers = NDArray[np.signedinteger[Any]]


def text_of(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


def between(marks: Mask) -> Mask:
    """Mark the rows from the first marked one to the last."""
    return np.logical_or.accumulate(marks) & np.logical_or.accumulate(marks[::-1])[::-1]


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: list[Cell]
    """The distinct cells, in the order in which they first appear."""
    codes: Integers
    """For each row, its place in `cells`."""
    figures: Floats | None = None
    """Each row's value, in a column that came as numbers. Its `cells` then only tell blanks from figures."""
    layers: tuple[str, ...] = ()
    """What each row of the header says of it."""
    called: str = ""
    """What messages call it, if it is no column of the file."""
    epoch: int = 0
    """The days to add to a serial date in it, as for `Sheet.epoch`."""

    @classmethod
    def of(cls, cells: Row | NDArray[np.object_], name: str = "") -> Self:
        codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
        return cls(name, distinct.tolist(), codes.astype(np.int32))

    @classmethod
    def of_figures(cls, figures: Floats) -> Self:
        return cls("", [0.0, ""], np.isnan(figures).view(np.int8), figures)

    @classmethod
    def join(cls, parts: Sequence["Column"]) -> "Column":
        """Stack columns one below another, under the first one's name."""
        cells = cls.of([cell for part in parts for cell in part.cells])
        starts = np.cumsum([0, *(len(part.cells) for part in parts)])
        places = cells.compact_codes
        codes = np.concatenate([places[start:][part.codes] for part, start in zip(parts, starts, strict=False)])
        known = [part.figures for part in parts if part.figures is not None]
        return replace(parts[0], cells=cells.cells, codes=codes, figures=np.concatenate(known) if known else None)

    @property
    def unnamed(self) -> bool:
        return is_stand_in(self.name) or self.name.startswith("Unnamed: ")

    @property
    def title(self) -> str:
        """The column's name as messages give it."""
        return self.called or (self.name if is_stand_in(self.name) else f"column {self.name!r}")

    def option(self, value: str) -> str:
        """Write the flag that keeps the rows with this value, ready for a shell. Free text is not shown."""
        value = value.replace("\xa0", " ") if not value or value in self.quotable else "..."
        condition = f"{self.name.removeprefix('column ') if self.unnamed else self.name}={value}"
        return "--where " + (shlex.quote(condition) if re.search(r'["$`!]', condition) else f'"{condition}"')

    @cached_property
    def quotable(self) -> set[str]:
        """The texts that a warning may show: products, and labels that recur, but nothing that a customer wrote."""
        name, counts = spell(self.name), np.bincount(self.codes, minlength=len(self.cells))[:1000].tolist()
        texts = {text_of(cell): count for cell, count in zip(self.cells, counts, strict=False) if count}
        if FREE_TEXT.search(name) or any(re.search(r"\w@\w+\.", text) for text in texts):
            return set()
        if PRODUCT.search(name):
            return set(texts)
        # Remarks are left blank on some rows, and each is written for one order.
        longest = 3 if texts.pop("", 0) > self.codes.size / 10 else 40
        labels = {text for text, count in texts.items() if count > 1 and len(text.split()) <= longest}
        return labels if 2 * len(labels) > len(texts) else set()

    @property
    def compact_codes(self) -> Integers:
        return self.codes.astype(np.min_scalar_type(-len(self.cells) - 1), copy=False)

    @property
    def spread(self) -> list[Cell]:
        """About a hundred of the distinct cells, evenly spaced from top to bottom."""
        return self.cells[:: 1 + len(self.cells) // 100]

    @cached_property
    def kind(self) -> Kind:
        # A repeated cell counts a few times, so that a column of constants outvotes its footers.
        counts = np.bincount(self.codes, minlength=len(self.cells))[:: 1 + len(self.cells) // 100].clip(max=5)
        votes = [cell for cell, count in zip(self.spread, counts.tolist(), strict=True) for _ in range(count)]
        figures = commonest(kind_of(cell) for cell in votes if kind_of(cell) != "text" or not is_withheld(str(cell)))
        return figures if figures == "number" else commonest(map(kind_of, votes))

    @cached_property
    def days(self) -> Integers:
        """Like `codes`, but the same for cells that differ only in their time of day."""
        return Column.of([re.sub(r"[ T]\d\d?:.*", "", text_of(cell)) for cell in self.cells]).codes[self.codes]

    def take(self, rows: Mask | Integers | slice) -> Self:
        codes, kept = pd.factorize(self.codes[rows], size_hint=len(self.cells))
        cells = [self.cells[code] for code in kept.tolist()]
        figures = None if self.figures is None else self.figures[rows]
        return replace(self, cells=cells, codes=codes.astype(np.int32), figures=figures)

    def filled_down(self, blank: Mask, only: Mask | bool = True) -> Self:
        """Give the ``blank`` rows, or ``only`` some of them, the nearest cell above that is not blank."""
        above = np.maximum.accumulate(np.where(blank, 0, np.arange(blank.size)))
        return replace(self, codes=np.where(only, self.codes[above], self.codes))

    def test(self, holds: Callable[[str], Any]) -> Mask:
        """Apply a test to each distinct cell's text, and return the result by row."""
        passes = np.array([bool(holds(text_of(cell))) for cell in self.cells], dtype=bool)
        if passes.all() or not passes.any():
            return np.full(self.codes.size, passes.all())
        return passes[self.codes]

    def text(self, position: int | np.intp) -> str:
        return text_of(self.cells[self.codes[position]] if self.figures is None else self.figures[position])


def joint_codes(columns: Iterable[Column], size: int) -> Integers:
    """Give each distinct combination of the columns' cells a number, and return those by row."""
    codes = np.zeros(size, np.int64)
    for column in columns:
        codes = pd.factorize(codes * len(column.cells) + column.codes)[0].astype(np.int64, copy=False)
    return codes


@dataclass(frozen=True, eq=False)
class CellTable:
    columns: dict[int, Column]
    """By their place in the sheet, from 0."""
    rows: Integers
    """Row numbers as a spreadsheet shows them."""

    def take(self, rows: Mask) -> "CellTable":
        if rows.all():
            return self
        return CellTable({place: column.take(rows) for place, column in self.columns.items()}, self.rows[rows])

    def without(self, places: Container[int | None]) -> "CellTable":
        return CellTable({place: column for place, column in self.columns.items() if place not in places}, self.rows)

    def named(self, name: str) -> list[int]:
        """Find columns by heading: as typed, or else in any case or punctuation, or else as a message cuts it."""
        forms: tuple[Callable[[str], str], ...] = (str.strip, fold, lambda text: spell(text).replace(" ", ""))
        for length, form in product((None, LONGEST_NAME), forms):
            if found := [place for place, each in self.columns.items() if form(each.name[:length]) == form(name)]:
                return found
        return []

    def matches(self, name: str) -> list[int]:
        """Find columns as `named` does, or else by other header rows or by part of a heading such as ``unit,geo``."""
        return self.named(name) or [
            place
            for place, column in self.columns.items()
            if spell(name)
            and spell(name) in map(spell, (*column.layers, " ".join(column.layers), *re.split(r"[,\\]", column.name)))
        ]

    def numbered(self, name: str) -> list[int]:
        return [place for place in self.columns if str(place + 1) == spell(name).removeprefix("column ")]

    def find(self, name: str, flag: str) -> int:
        """Find the one column that an option names, by its heading or by its number from 1."""
        found = self.named(name) or self.numbered(name) or self.matches(name)
        if not found:
            names = [column.name for column in self.columns.values()]
            raise InputError(f"{flag}: there is no column {name!r}; {suggest(name, names)}")
        if len(found) > 1:
            numbers = " and ".join(str(place + 1) for place in found[:5])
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
    name: str | None = None
    siblings: Sequence[str] = ()
    """The names of all the sheets in its workbook."""
    account: Account = field(default_factory=Account)
    whole: Callable[[], "Sheet"] | None = None
    """The same with all its rows in `top`, if it is a long text and they would fit in memory."""
    found: dict[frozenset[str], Any] = field(default_factory=dict)
    """The tables that were found on it, kept for the next history that is read from it."""
    epoch: int = 0
    """How many days later than in the usual 1900 system its serial dates start."""

    @cached_property
    def width(self) -> int:
        return max(map(len, self.top), default=0)

    def sample(self, names: dict[int, str], rows: Integers) -> CellTable:
        """Make a table from some of the top rows. ``names`` gives the columns by their places."""
        body = [self.top[place] for place in rows.tolist()]
        columns = {
            place: replace(Column.of([row[place] if place < len(row) else "" for row in body], name), epoch=self.epoch)
            for place, name in names.items()
        }
        return CellTable(columns, rows + 1)

    def extend(self, sample: CellTable, places: Iterable[int], figures: int | None) -> CellTable:
        """Load some of a sample's columns down to the last row."""
        wanted = sorted(set(places))
        if self.load is None:
            return CellTable({place: sample.columns[place] for place in wanted}, sample.rows)
        body = slice(sample.rows[0] - 1, None)
        columns = {
            place: replace(column.take(body), name=sample.columns[place].name)
            for place, column in zip(wanted, self.load(wanted, figures), strict=True)
        }
        return CellTable(columns, np.arange(columns[wanted[0]].codes.size) + sample.rows[0])
