"""Delimited text: finds the separator and splits the cells."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial

import pandas as pd

from supplypact.errors import InputError
from supplypact.history.cells.account import Account
from supplypact.history.cells.kinds import kind_of
from supplypact.history.cells.table import Column, Sheet
from supplypact.history.sources.bulk import load_columns
from supplypact.phrases import counted

TOP_BYTES, WHOLE_BYTES = 500_000, 10_000_000
_MANY_COLUMNS = 200


def split_text(data: bytes, decimal: str | None, account: Account) -> Sheet:
    if re.match(rb'\s*(<[!?a-zA-Z]+[\s>]|\[?\s*\{\s*")', data):
        raise InputError("holds HTML, XML or JSON, not a table; save it as CSV or .xlsx")
    lines = [line for line in data[:TOP_BYTES].decode(errors="ignore").split("\n")[:200] if line.strip()]
    separator = _separator(lines, decimal)
    data = _without_empty_end(data, separator)
    if separator == " ":
        data = re.sub(rb"(?m)^ +| +$", b"", data)
    if len(lines) == 1 and all(kind_of(cell) == "number" for cell in lines[0].split(separator)):
        data = data.replace(separator.encode(), b"\n")  # a history typed on one line
    top, size = [], 0
    for row in _rows(data, separator):
        top.append(row)
        size += sum(map(len, row)) + len(row)
        if size > TOP_BYTES and len(top) > 100:
            # One place past the widest row so far catches the cells of longer rows further down.
            padded = [*top[:-1], row + [""] * (max(map(len, top)) + 1 - len(row))]
            whole = cache(lambda: Sheet(list(_rows(data, separator)), separator=separator))
            load = partial(_load, data, separator, top, account)
            return Sheet(padded, load, separator, whole=whole if len(data) <= WHOLE_BYTES else None)
    _check_line_breaks(data, len(top), account)
    return Sheet(top, separator=separator)


def _separator(lines: list[str], decimal: str | None) -> str:
    """Choose the separator that splits numbers or dates off most lines, or a tab for a single column."""
    if lines and (declared := re.fullmatch(r'"?sep=([^\w"])"?', lines[0], re.IGNORECASE)):
        return declared[1]
    if _is_one_column(lines, decimal):
        return "\t"
    scores = {mark: sum(_splits_well(line, mark) for line in lines) for mark in "\t;|,"}
    # Commas also occur inside numbers and names, so any other mark that splits most lines goes first.
    best = next(mark for mark, score in scores.items() if score >= 0.7 * max(scores.values()))
    spaced = sum(_splits_well(line.strip(), " ") for line in lines)
    return " " if spaced > 2 * scores[best] and spaced > len(lines) / 2 else best


def _without_empty_end(data: bytes, separator: str) -> bytes:
    """Drop the empty rows at the end of a text. Only its tail is searched, to copy little."""
    tail = data[-TOP_BYTES:]
    empty = len(tail) - len(tail.rstrip(f" \t\n{separator}".encode()))
    return data[: data.find(b"\n", len(data) - empty) + 1 or None]


def _splits_well(line: str, separator: str) -> bool:
    cells = next(_split(iter([line[:100_000]]), separator))
    return len(cells) > 1 and any(kind_of(cell) in ("number", "date") for cell in cells)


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
        raise InputError(f"row {count + 1}: a cell does not end; close or remove its quotation mark") from None


def _load(
    data: bytes,
    separator: str,
    top: list[list[str]],
    account: Account,
    places: list[int],
    figures: int | None,
) -> list[Column]:
    columns = []
    # pandas is quick with long columns, and slow with many.
    if len(places) <= _MANY_COLUMNS:
        with suppress(pd.errors.ParserError):
            columns = load_columns(data, separator, top, places, figures)
    columns = columns or _load_by_row(data, separator, places)
    _check_line_breaks(data, columns[0].codes.size, account)
    return columns


def _load_by_row(data: bytes, separator: str, places: list[int]) -> list[Column]:
    distinct: dict[str, str] = {}
    columns: list[list[str]] = [[] for _ in places]
    for row in _rows(data, separator):
        for place, cells in zip(places, columns, strict=True):
            cell = row[place] if place < len(row) else ""
            cells.append(distinct.setdefault(cell, cell))
    return [Column.of(cells) for cells in columns]


def _check_line_breaks(data: bytes, rows: int, account: Account) -> None:
    if b'"' in data and (inside := data.count(b"\n") + (not data.endswith(b"\n")) - rows) > 0:
        account.doubt(
            f"Quoted cells hold {counted(inside, 'line break')}; "
            "if a quotation mark is astray, the rows inside it were not counted."
        )
