"""A pandas object or a Parquet file as a sheet of cells, whose columns are loaded when they are wanted."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from supplypact.errors import InputError, LimitError, needs_extra
from supplypact.history.cells.numerals import Cell
from supplypact.history.cells.table import Column, Sheet, text_of

MAX_PARQUET_CELLS = 125_000_000
MAX_PARQUET_BYTES = 1_000_000_000
_TOP_CELLS = 100_000
_REMEDY = "export fewer products, or sum the rows by day first"


def open_frame(frame: pd.DataFrame) -> Sheet:
    series = _series(frame)
    return _sheet(series, lambda places: [series[place] for place in places])


def open_parquet(raw: bytes) -> Sheet:
    try:
        import pyarrow.parquet
    except ImportError:
        raise needs_extra("reading Parquet", "parquet") from None
    with _blaming_damage():
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        # Repeated texts stay packed, as they are in the file.
        texts = [column.path for column in file.schema if column.physical_type == "BYTE_ARRAY"]
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw), read_dictionary=texts)
        fields, height = file.schema_arrow.names, file.metadata.num_rows
        if height * len(fields) <= _TOP_CELLS:
            return open_frame(_frame(_read(file, None)))
        top = _series(_frame(pyarrow.Table.from_batches([next(file.iter_batches(_top_rows(len(fields))))])))
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        fields = [name for name in fields if name not in index] + [name for name in index if isinstance(name, str)]

    @cache
    def column(place: int) -> pd.Series:
        return _series(_frame(_read(file, [fields[place]])))[0]

    def load(places: list[int]) -> list[pd.Series]:
        # Parquet packs repeated cells into almost nothing, so the file's size says little about memory.
        if height * len(places) > MAX_PARQUET_CELLS:
            raise LimitError(f"the needed columns are past the limit of {MAX_PARQUET_CELLS:,} cells; {_REMEDY}")
        with _blaming_damage():
            return [column(place) for place in places]

    return _sheet(top, load)


@contextmanager
def _blaming_damage() -> Iterator[None]:
    from pyarrow import ArrowException

    try:
        yield
    except LimitError:
        raise
    except (ArrowException, OSError, ValueError, LookupError, TypeError, OverflowError, StopIteration) as error:
        raise InputError(f"is a damaged Parquet file ({error}); export it again") from None


def _read(file: Any, fields: list[str] | None) -> Any:
    """Read Parquet columns within the size limit. Sizes are counted by batch, as damaged metadata crashes pyarrow."""
    from pyarrow import Table

    batches, size = [], 0
    for batch in file.iter_batches(1_000_000, columns=fields):
        batches.append(batch)
        if (size := size + batch.nbytes) > MAX_PARQUET_BYTES:
            raise LimitError(f"a column is past the limit of {MAX_PARQUET_BYTES // 10**6:,} MB unpacked; {_REMEDY}")
    return Table.from_batches(batches) if batches else file.schema_arrow.empty_table()


def _frame(table: Any) -> pd.DataFrame:
    table.validate(full=True)  # damaged text would otherwise fail only when a cell is looked at
    frame: pd.DataFrame = table.to_pandas()
    return frame


def _top_rows(width: int) -> int:
    return max(100, _TOP_CELLS // max(1, width))


def _series(frame: pd.DataFrame) -> list[pd.Series]:
    """List a frame's columns, and then its index unless that only numbers the rows."""
    series = [frame.iloc[:, place] for place in range(frame.shape[1])]
    if frame.index.names != [None] or not pd.api.types.is_integer_dtype(frame.index):
        levels = (frame.index.get_level_values(level) for level in range(frame.index.nlevels))
        series += [level.to_series() for level in levels if level.name not in frame.columns.tolist()]
    elif frame.index.isin(range(1900, 2100)).all() and (np.diff(frame.index) == 1).all():
        series.append(frame.index.to_series(name="year"))
    return series


def _sheet(series: list[pd.Series], load: Callable[[list[int]], list[pd.Series]]) -> Sheet:
    tops = [_headed_column(column.iloc[: _top_rows(len(series))]) for column in series]
    top = list(zip(*([column.cells[code] for code in column.codes] for column in tops), strict=True))
    return Sheet(top, partial(_load, load), headed=True)


def _load(load: Callable[[list[int]], list[pd.Series]], places: list[int], figures: int | None) -> list[Column]:
    return [
        Column.of_figures(np.append(np.nan, series.to_numpy(np.float64, na_value=np.nan)))
        if place == figures and pd.api.types.is_any_real_numeric_dtype(series)
        else _headed_column(series)
        for place, series in zip(places, load(places), strict=True)
    ]


def _headed_column(series: pd.Series) -> Column:
    values: Any = series
    if series.dtype.kind == "M":
        # Dates and times, from numpy or Arrow, as the day on their own clock.
        local = series.dt.tz_localize(None) if str(series.dtype).startswith(("datetime", "timestamp")) else series
        values = local.astype("datetime64[s]").to_numpy().astype("datetime64[D]")
    try:
        codes, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError):  # nested cells, such as lists
        codes, distinct = pd.factorize(series.map(str))
    cells = [_cell(series.name), "", *map(_cell, distinct)]
    return Column("", cells, np.concatenate([[0], codes + 2]).astype(np.int32))


def _cell(value: Any) -> Cell:
    if isinstance(value, int) and abs(value) > 1e300:
        return float("inf")
    if isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64):
        return "" if value != value else float(value)
    if value is None or value is pd.NaT:
        return ""
    if isinstance(value, date | np.datetime64):
        return str(value)[:10]
    if isinstance(value, tuple):
        return " ".join(text_of(_cell(level)) for level in value)
    return str(value)
