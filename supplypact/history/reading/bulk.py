"""Loads columns of a long text file at the speed of pandas, without making a Python object for each cell."""

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from supplypact.history.reading.table import Cell, Column, Row

_TIME_STAMP = re.compile(r"[^:]{5,}\d[ T]\d\d?:\d\d[\d:.]* ?([AP]M|Z|UTC|[+-][\d:]+)?")
_ISO_SIZE = len("2024-03-31T")


def load_columns(data: bytes, separator: str, top: Sequence[Row], places: list[int]) -> list[Column]:
    """Raises `pandas.errors.ParserError` if a row has more cells than any of the `top` ones."""
    width = max(map(len, top))
    stamp_sizes = {place: size for place in places if (size := _stamp_size(top, place))}
    # Unlike `usecols`, keeping one byte of each unwanted cell still has pandas reject overlong rows.
    kinds: dict[Any, Any] = {place: "category" if place in places else "S1" for place in range(width)}
    frame = pd.read_csv(
        io.BytesIO(data),
        sep=separator,
        names=list(range(width)),
        dtype=kinds | {place: f"S{size}" for place, size in stamp_sizes.items()},
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )

    def column(place: int) -> Column:
        if place >= width:
            return Column("", [""], np.zeros(len(frame), np.int8))
        if place in stamp_sizes:
            return _days(np.asarray(frame[place].to_numpy(), f"S{stamp_sizes[place]}"))
        return Column("", frame[place].cat.categories.tolist(), np.asarray(frame[place].cat.codes))

    return [column(place) for place in places]


def _stamp_size(top: Sequence[Row], place: int) -> int:
    """Enough bytes for the day in a column of time stamps, and 0 for any other column."""
    cells = [str(row[place]) for row in top[-100:] if place < len(row)]
    stamps = [cell for cell in cells if _TIME_STAMP.fullmatch(cell)]
    if len(stamps) <= 50:
        return 0
    if all(re.match(r"\d{4}-\d\d-\d\d[ T]", stamp) for stamp in stamps):
        return _ISO_SIZE
    # Later rows may have more digits, or a longer name of a month or weekday.
    return max(stamp.encode().index(b":") for stamp in stamps) + (
        16 if stamps[0][:6].lower().islower() else 6
    )


def _number(words: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[Any]]:
    # Left to itself, pandas sizes its hash table for a million distinct values, and misses the cache.
    return pd.factorize(words, size_hint=1024)


def _days(stamps: NDArray[np.bytes_]) -> Column:
    """Time stamps without their time of day, which leaves few distinct cells to read."""
    days = stamps.astype(f"S{-(-stamps.itemsize // 8) * 8}")
    if stamps.itemsize > _ISO_SIZE:
        colons = np.strings.find(days, b":")
        ends = np.where(colons > 7, colons - len("hh"), days.itemsize)
        letters = days.view(np.uint8).reshape(days.size, -1)
        letters *= np.arange(days.itemsize, dtype=np.uint8) < ends.astype(np.uint8)[:, None]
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
