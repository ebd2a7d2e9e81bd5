"""Delimited text: finds the separator and splits the cells."""

import csv
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from supplypact.errors import InputError
from supplypact.history.reading.account import Account, counted
from supplypact.history.reading.kinds import kind_of
from supplypact.history.reading.table import Column, Sheet

TOP_BYTES = 500_000
_ENDS_IN_CLOCK = re.compile(r"\d[ T]\d\d?:\d\d[\d:.]* ?([AP]M|Z|UTC|[+-][\d:]+)?$")


def split_text(data: bytes, decimal: str | None, account: Account) -> Sheet:
    if re.match(rb'\s*(<[!?a-zA-Z]+[\s>]|\[?\s*\{\s*")', data):
        raise InputError("holds HTML, XML or JSON, not a table; save it as CSV or .xlsx")
    lines = [line for line in data[:TOP_BYTES].decode(errors="ignore").split("\n")[:200] if line.strip()]
    separator = _separator(lines, decimal)
    if separator == " ":
        data = re.sub(rb"(?m)^ +| +$", b"", data)
    top, size = [], 0
    for row in _rows(data, separator):
        top.append(row)
        size += sum(map(len, row)) + len(row)
        if size > TOP_BYTES and len(top) > 100:
            width = max(map(len, top))
            # One place past the widest row so far catches the cells of longer rows further down.
            top[-1] = row + [""] * (width + 1 - len(row))
            return Sheet(top, partial(_load, data, separator, width, account), separator)
    _check_line_breaks(data, len(top), account)
    return Sheet(top, separator=separator)


def _separator(lines: list[str], decimal: str | None) -> str:
    """The mark that splits most lines, and into the most numbers and dates."""
    if lines and (declared := re.fullmatch(r'"?sep=([^\w"])"?', lines[0], re.IGNORECASE)):
        return declared[1]
    if _is_one_column(lines, decimal):
        return "\t"
    scores = {}
    for mark in "\t;|,":
        rows = [next(_split(iter([line[:100_000]]), mark)) for line in lines]
        split = [row[:50] for row in rows if len(row) > 1]
        scores[mark] = sum(kind_of(cell) in ("number", "date") for row in split for cell in row)
    best = max(scores, key=scores.__getitem__)
    spaced = sum(" " in line.strip() and kind_of(line.split()[-1]) == "number" for line in lines)
    return " " if spaced > max(scores[best], len(lines) / 2) else best


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Whether each line is one number, so that its commas and spaces separate nothing."""
    numbers = [place for place, line in enumerate(lines) if kind_of(line) == "number"]
    if len(numbers) <= len(lines) / 2:
        return False
    heading = lines[numbers[0] - 1] if numbers[0] else None
    if heading is not None and "," in heading and "," in lines[numbers[0]]:
        return False
    return heading is not None or decimal == "," or any("," not in lines[place] for place in numbers)


def _split(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(data: bytes, separator: str) -> Iterator[list[str]]:
    count = 0
    try:
        for row in _split(io.TextIOWrapper(io.BytesIO(data), encoding="utf-8"), separator):
            if row and row[-1].endswith("\n") and row[-1].count("\n") > 1 and data.endswith(row[-1].encode()):
                raise csv.Error
            count += 1
            yield row
    except csv.Error:
        raise InputError(
            f"row {count + 1}: a cell does not end; close or remove its quotation mark"
        ) from None


def _load(data: bytes, separator: str, width: int, account: Account, places: list[int]) -> list[Column]:
    try:
        # Unlike `usecols`, reading a byte of each unwanted cell is quick and still rejects overlong rows.
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            names=list(range(width)),
            dtype={place: np.dtype(object if place in places else "S1") for place in range(width)},
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError:
        columns = _load_ragged(data, separator, places)
    else:
        blank = Column("", [""], np.zeros(len(frame), np.int32))
        columns = [
            Column.of(_cut_minutes(frame[place].to_numpy())) if place < width else blank for place in places
        ]
    _check_line_breaks(data, columns[0].codes.size, account)
    return columns


def _load_ragged(data: bytes, separator: str, places: list[int]) -> list[Column]:
    distinct: dict[str, str] = {}
    columns: list[list[str]] = [[] for _ in places]
    for row in _rows(data, separator):
        for place, cells in zip(places, columns, strict=True):
            cell = row[place] if place < len(row) else ""
            cells.append(distinct.setdefault(cell, cell))
    return [Column.of(cells) for cells in columns]


def _cut_minutes(cells: NDArray[np.object_]) -> NDArray[np.object_]:
    """Time stamps up to the hour. Only the day matters, and this leaves few distinct cells to read."""
    if sum(bool(_ENDS_IN_CLOCK.search(cell)) for cell in islice(cells, 100)) > 50:
        hours: dict[str, str] = {}
        cut = (cell[: cell.find(":") + 1] or cell for cell in cells)
        return np.fromiter((hours.setdefault(hour, hour) for hour in cut), object, cells.size)
    return cells


def _check_line_breaks(data: bytes, rows: int, account: Account) -> None:
    if b'"' in data and (inside := data.count(b"\n") + (not data.endswith(b"\n")) - rows) > 0:
        account.doubt(
            f"Quoted cells hold {counted(inside, 'line break')}; "
            "if a quotation mark is astray, the rows inside it were not counted."
        )
