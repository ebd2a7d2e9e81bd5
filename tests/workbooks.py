"""Filling in a firm's workbook and recalculating it, with a small evaluator that gives LibreOffice's figures."""

import re
from io import BytesIO

import openpyxl
import pandas as pd
from sheets import FUNCTIONS

CELL = r"[A-Z]{1,2}\$?\d+"
READY = re.compile(rf'=IF\(COUNT\(({CELL}:{CELL})\)<(\d+)\*({CELL}),"",(.*)\)')


def filled(content, figures):
    """Type each sheet's ``figures``, a frame, into its yellow cells."""
    book = openpyxl.load_workbook(BytesIO(content))
    for name, frame in figures.items():
        for column in book[name].iter_cols(min_row=2):
            if yellow := [cell for cell in column if cell.fill.fill_type]:
                assert len(yellow) >= len(frame)
                for cell, figure in zip(yellow, frame[column[0].value], strict=False):
                    cell.value = None if pd.isna(figure) else float(figure)
    return book


def recalculated(book):
    """Replace each formula by its value, in reading order. An empty cell counts as 0, as in a spreadsheet."""
    for sheet in book:
        for cell in (cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"):
            formula = cell.value[1:]
            if ready := READY.fullmatch(cell.value):
                area, each, periods, formula = ready.groups()
                count = sum(one.value is not None for row in sheet[area.replace("$", "")] for one in row)
                formula = formula if count >= int(each) * sheet[periods].value else "None"
            cells = {name: sheet[name].value or 0 for name in re.findall(CELL, formula)}
            cell.value = eval(formula, FUNCTIONS | {"ROW": lambda row=cell.row: row}, cells)
    return book


def worked_out(content, figures):
    """Give the rows for periods of each sheet that was filled in."""
    book, found = recalculated(filled(content, figures)), {}
    for name in figures:
        header, *rows = book[name].iter_rows(min_row=2, values_only=True)
        found[name] = pd.DataFrame([row for row in rows if row[0] != "earlier"], columns=header).astype(float)
    return found
