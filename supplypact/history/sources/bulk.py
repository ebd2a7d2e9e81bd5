"""Loads columns of a long text file at the speed of pandas, without making a Python object for each cell."""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from supplypact.history.cells.numbers import plain_decimal
from supplypact.history.cells.numerals import Cell, is_number
from supplypact.history.cells.table import Column

_TIME_STAMP = re.compile(r"[^:]{5,}\d[ T]\d\d?:\d\d[\d:.]* ?([AP]M|Z|UTC|[+-][\d:]+)?")
_ISO_SIZE = len("2024-03-31T")


def load_columns(
    data: bytes, separator: str, top: list[list[str]], places: list[int], figures: int | None
) -> list[Column]:
    """Load columns with pandas. Raises `pandas.errors.ParserError` if a row is longer than the ``top`` ones."""
    width = max(map(len, top))
    # Unlike `usecols`, keeping one byte of each unwanted cell still has pandas reject overlong rows.
    kinds = {place: _storage(_cells(top[-100:], place)) if place in places else "S1" for place in range(width)}
    read: Callable[..., Any] = partial(
        pd.read_csv,
        sep=separator,
        names=list(kinds),
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    if figures is not None and (mark := plain_decimal(_cells(top[-100:], figures))):
        # Amounts with decimals are nearly all different, so pandas reads them, unless one is not plain.
        headings = ["", *takewhile(lambda cell: not is_number(cell), _cells(top, figures))]
        with suppress(ValueError):
            frame = read(
                io.BytesIO(data),
                dtype=kinds | {figures: "float"},
                decimal=mark,
                na_values={figures: headings},
            )
            return [_column(frame, place, "float" if place == figures else kinds.get(place)) for place in places]
    frame = read(io.BytesIO(data), dtype=kinds, na_filter=False)
    return [_column(frame, place, kinds.get(place)) for place in places]


def _cells(rows: list[list[str]], place: int) -> list[str]:
    return [row[place] for row in rows if place < len(row)]


def _column(frame: pd.DataFrame, place: int, storage: str | None) -> Column:
    if storage is None:
        return Column("", [""], np.zeros(len(frame), np.int8))
    if storage == "float":
        return Column.of_figures(frame[place].to_numpy())
    if storage == "category":
        return Column("", frame[place].cat.categories.tolist(), np.asarray(frame[place].cat.codes))
    return _days(np.asarray(frame[place].to_numpy(), storage))


def _storage(cells: list[str]) -> str:
    """Choose a column's pandas dtype: enough bytes for the day of a time stamp, or else a category."""
    stamps = [cell for cell in cells if _TIME_STAMP.fullmatch(cell)]
    if len(stamps) <= len(cells) / 2:
        return "category"
    if all(re.match(r"\d{4}-\d\d-\d\d[ T]", stamp) for stamp in stamps):
        return f"S{_ISO_SIZE}"
    # Later rows may have more digits, or a longer name of a month or weekday.
    spare = 16 if re.search("[A-Za-z]{3}.*:", stamps[0]) else 6
    return f"S{max(stamp.encode().index(b':') for stamp in stamps) + spare}"


def _number(words: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[Any]]:
    # Left to itself, pandas sizes its hash table for a million distinct values, and misses the cache.
    return pd.factorize(words, size_hint=1024)


def _days(stamps: NDArray[np.bytes_]) -> Column:
    """Cut the time of day off time stamps, which leaves few distinct cells to parse."""
    days = stamps.astype(f"S{-(-stamps.itemsize // 8) * 8}")
    if stamps.itemsize > _ISO_SIZE:
        colons = np.strings.find(days, b":")
        ends = np.where(colons > 7, colons - len("hh"), days.itemsize)
        letters = days.view(np.uint8).reshape(days.size, -1)
        letters *= np.arange(days.itemsize, dtype=np.uint8) < ends.astype(np.uint8)[:, None]
    words = days.view(np.uint64).reshape(days.size, -1).T
    changes = np.append(True, np.logical_or.reduce([word[1:] != word[:-1] for word in words]))
    if np.count_nonzero(changes) > days.size / 4:
        return _distinct(days)
    # In a log that is in order, only the first row of each day needs to be looked up.
    starts = np.flatnonzero(changes)
    firsts = _distinct(days[starts])
    return Column("", firsts.cells, np.repeat(firsts.compact_codes, np.diff(starts, append=days.size)))


def _distinct(days: NDArray[np.bytes_]) -> Column:
    # pandas cannot number byte strings quickly, but it can number them eight bytes at a time.
    first, *rest = days.view(np.uint64).reshape(days.size, -1).T
    codes = _number(first)[0]
    for word in filter(np.any, rest):
        word_codes, distinct = _number(word)
        codes = _number(codes * distinct.size + word_codes)[0]
    example = np.empty(codes.max() + 1, np.intp)
    example[codes] = np.arange(codes.size)
    cells: list[Cell] = [day.rstrip(b"T ").decode(errors="ignore") for day in days[example].tolist()]
    return Column("", cells, codes)
