"""A firm's formulas as an Excel workbook that calculates its orders and its payment."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from io import BytesIO
from typing import Any, NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

from supplypact.report.document import printable

HEADER = 2
"""The row of the columns' names."""
MOST_ROWS, LEAST_ROWS = 20_000, 3
"""Rows made ready, over all sheets and on each one. The last can be copied down."""
COLUMN = re.compile(r"\b([a-z]\w*)(?:\[(\d+)\])?")
UNDATED = datetime(1980, 1, 1)
BOLD, GREY, YELLOW = Font(bold=True), Font(color="57606A"), PatternFill("solid", fgColor="FFF8DC")
WRAPPED = Alignment(wrap_text=True, vertical="top")


class Calculation(NamedTuple):
    """A table with a row for each period: the ``inputs`` with their meanings, and the ``steps`` with their formulas.

    A formula names columns, with ``[2]`` for two periods earlier. ``earlier`` has the figures before the first period.
    """

    title: str
    words: str
    inputs: Mapping[str, str]
    steps: Mapping[str, str]
    earlier: Mapping[str, Sequence[float]]


def workbook(title: str, calculations: Sequence[Calculation], period: str, periods: int) -> bytes:
    """Write a sheet of instructions, and a sheet for each calculation with rows for this many ``periods``."""
    book, rows = Workbook(), max(min(periods, MOST_ROWS // len(calculations)), LEAST_ROWS)
    guide: Any = book.active
    guide.title = "Read me"
    names = [_sheet_name(place, each.title) for place, each in enumerate(calculations, 1)]
    how = (
        f"Fill in the yellow cells, a row for each {period}. A row is worked out once it and all rows above it are "
        f"filled in, with 0 for none. Leave the grey figures as they are. For more {period}s, copy the last row down."
    )
    meanings = {column: meaning for each in calculations for column, meaning in each.inputs.items()}
    sheets = [(name, f"{each.title}: {each.words}") for name, each in zip(names, calculations, strict=True)]
    lines = [("Workbook", title), ("How to use it", how), ("", ""), *meanings.items(), ("", ""), *sheets]
    for row, (label, text) in enumerate(lines, 1):
        _text(guide, row, 1, label, font=BOLD, alignment=WRAPPED)
        _text(guide, row, 2, text, alignment=WRAPPED)
    guide.column_dimensions["A"].width, guide.column_dimensions["B"].width = 24, 100
    for name, each in zip(names, calculations, strict=True):
        _fill(book.create_sheet(name), each, period, rows)
    return _saved(book)


def _fill(sheet: Any, calculation: Calculation, period: str, rows: int) -> None:
    title, _, inputs, steps, earlier = calculation
    places = {name: place for place, name in enumerate(dict.fromkeys([*inputs, *steps, *earlier]), 2)}
    letters = {name: get_column_letter(place) for name, place in places.items()}
    first = HEADER + 1 + max(map(len, earlier.values()), default=0)
    _text(sheet, 1, 1, title, font=BOLD)
    for name, place in {period: 1, **places}.items():
        _text(sheet, HEADER, place, name, font=BOLD, alignment=Alignment(horizontal="right"))
        sheet.column_dimensions[get_column_letter(place)].width = max(len(name) + 3, 12)
    for name, figures in earlier.items():
        for row, figure in enumerate(figures, first - len(figures)):
            _text(sheet, row, 1, "earlier", font=GREY, alignment=Alignment(horizontal="right"))
            cell = sheet.cell(row, places[name], figure)
            cell.font, cell.number_format = GREY, "#,##0.00"
    for row in range(first, first + rows):
        sheet.cell(row, 1, f"=ROW()-{first - 1}")
        for name in inputs:
            sheet.cell(row, places[name]).fill = YELLOW
        # A spreadsheet takes an empty cell for 0, which would give a wrong order without a word.
        given = f"B${first}:{get_column_letter(1 + len(inputs))}{row}"
        for name, formula in steps.items():
            written = _in_cells(formula, letters, row)
            written = f'IF(COUNT({given})<{len(inputs)}*A{row},"",{written})' if inputs else written
            sheet.cell(row, places[name], f"={written}").number_format = "#,##0.00"
    sheet.freeze_panes = f"B{HEADER + 1}"


def _in_cells(formula: str, letters: Mapping[str, str], row: int) -> str:
    return COLUMN.sub(lambda named: f"{letters[named[1]]}{row - int(named[2] or 0)}", formula).replace(" ", "")


def _text(sheet: Any, row: int, column: int, text: str, **style: Any) -> None:
    """Write text that stays text, even if it begins with an equals sign."""
    cell = sheet.cell(row, column, printable(text))
    cell.data_type, cell.quotePrefix = "s", text.startswith(("=", "+", "-", "@"))
    for key, value in style.items():
        setattr(cell, key, value)


def _sheet_name(place: int, title: str) -> str:
    """A name of at most 31 characters that no other sheet has, without those that Excel forbids."""
    return re.sub(r"[^\w .-]|[^\0-\uffff]", "_", f"{place} {title}")[:31].strip()


def _saved(book: Workbook) -> bytes:
    """The file, with no dates in it, so that the same deal gives the same bytes."""
    book.properties.created = book.properties.modified = UNDATED
    book.properties.creator = "supplypact"
    ExcelWriter(book, ZipFile(dated := BytesIO(), "w")).save()
    with ZipFile(dated) as source, ZipFile(undated := BytesIO(), "w") as target:
        for name in source.namelist():
            target.writestr(ZipInfo(name), source.read(name), ZIP_DEFLATED)
    return undated.getvalue()
