"""A column of dates: the whole column decides how each one is read."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from supplypact.errors import InputError
from supplypact.history.cells import stamps
from supplypact.history.cells.account import Account
from supplypact.history.cells.numerals import Cell, is_missing, parse_number
from supplypact.history.cells.stamps import (
    DAY_FIRST,
    MONTH_FIRST,
    WEEK_SLOTS,
    Stamp,
    parse_stamp,
    split_stamp,
    year_in,
)
from supplypact.history.cells.table import Column, Integers, Mask, joint_codes, text_of
from supplypact.history.cells.words import SUM, spell, unit_named
from supplypact.history.dates.months import in_english
from supplypact.history.dates.period_grid import PeriodGrid, grid_of
from supplypact.history.dates.sequence import count_forward

UNREAD, COARSER = -1, -2
HEADER = "the header"
"""What a wide table's headings are called. They are in order, so their days need no year."""


@dataclass(frozen=True, eq=False)
class Dates:
    grain: str
    dated: bool
    numbers: NDArray[np.int32]
    """Each row's `Stamp.number`; `COARSER` for a year among months, say, and `UNREAD` for anything else."""

    def take(self, rows: Mask | Integers) -> "Dates":
        return replace(self, numbers=self.numbers[rows])

    def distinct(self) -> NDArray[np.int32]:
        """Return the readable dates, in order of first appearance."""
        distinct = pd.unique(self.numbers)
        return distinct[distinct >= 0]


def read_dates(column: Column, day_first: bool | None, account: Account, valued: Mask | None = None) -> Dates:
    """Parse a column of dates. If it mixes years and months, say, the ``valued`` rows decide which count."""
    column = _without_fractions(_from_epoch(column))
    column = replace(column, cells=in_english(_counted_forward(column, account)))
    # Cells that differ only in their time of day are read once.
    alike: dict[tuple[str, tuple[int, ...]], tuple[int, str]] = {}
    places = [alike.setdefault(split_stamp(text), (len(alike), text))[0] for text in map(text_of, column.cells)]
    texts = [text for _, text in alike.values()]
    allowed: tuple[str, ...] = stamps.READINGS
    if day_first is not None and any(shape in ("nnY", "nnn") for shape, _ in alike):
        allowed = (DAY_FIRST if day_first else MONTH_FIRST,)
    parsed = [[parse_stamp(text, reading) for reading in allowed] for text in texts]
    weighty = np.ones(len(texts), dtype=bool)
    if valued is not None and valued.any() and not valued.all():
        weighty = np.bincount(np.array(places)[column.codes[valued]], minlength=len(texts)) > 0
    readings = {reading: _gather([row[place] for row in parsed], weighty) for place, reading in enumerate(allowed)}
    if column.called == HEADER:
        readings |= {reading: _over_new_year(readings[reading]) for reading in stamps.YEARLESS if reading in readings}
    reading = _choose(readings, column, texts)
    dates = readings[reading]
    if not dates.distinct().size:
        raise InputError(
            f"{column.title} holds no dates that can be read, only cells like {texts[0][:40]!r}; "
            f"write them as 2024-03-31{', or name another column with --date-column' * (not column.called)}"
        )
    if reading in stamps.YEARLESS and column.called == HEADER:
        account.note(f"The dates, such as {texts[0]!r}, have no year, so the periods are numbered from 1.")
        return _numbered(dates).take(np.array(places, dtype=np.int32)[column.codes])
    if reading in stamps.YEARLESS:
        raise InputError(f"the dates in {column.title}, such as {texts[0]!r}, have no year; add it")
    for text, row in zip(texts, parsed, strict=True):
        if (stamp := row[allowed.index(reading)]) and len(set(row) - {None}) > 1:
            if reading != stamps.YEAR_FIRST or split_stamp(text)[0] != "Yn":
                label = grid_of(stamp.grain, stamp.dated, np.array([stamp.number])).label(0)
                account.note(f"Read dates {reading}, which fits the whole column best: {text!r} is {label}.")
            break
    if dates.grain == "month":  # 202213 is a whole year here, though among weeks it is one of them
        yearly = [bool(re.fullmatch(r"\d{4}13", text)) for text in texts]
        dates = replace(dates, numbers=np.where(yearly, COARSER, dates.numbers))
    if dates.grain == "period":
        dates = replace(dates, grain=unit_named(re.sub(r"s (ago|back)$", "", spell(column.name))) or "period")
    return dates.take(np.array(places, dtype=np.int32)[column.codes])


def join_parts(parts: dict[str, Column], account: Account, *, wide: bool) -> Column:
    """Join the parts of a date, such as the year and the month, into one column. The coarsest comes first."""
    *outers, (inner_unit, inner) = parts.items()
    # Spreadsheets often show a year, or the month of some days, only on its first row.
    parts = parts | {unit: outer.filled_down(outer.test(is_missing), only=inner.test(bool)) for unit, outer in outers}
    codes = joint_codes(parts.values(), inner.codes.size)
    examples = np.zeros(codes.max() + 1, np.intp)
    examples[codes] = np.arange(codes.size)
    texts = {}
    for unit, part in parts.items():
        written = _marked([text_of(cell).removesuffix(".0") for cell in in_english(part.cells)], unit)
        texts[unit] = [written[code] for code in part.codes[examples]]
    if list(parts) == ["year", inner_unit]:
        texts["year"] = _calendar_years(texts["year"], texts[inner_unit], wide or codes.size == examples.size, account)
    cells: list[Cell] = [" ".join(row).strip() for row in zip(*texts.values(), strict=True)]
    titles = " and ".join(dict.fromkeys(part.title for part in parts.values() if part.name or part.called))
    return Column("", cells, codes.astype(np.int32), called=titles)


def _marked(texts: list[str], unit: str) -> list[str]:
    """Prefix bare numbers with the letter of their unit. An unknown unit is inferred from the highest number."""
    if unit == "year":
        return [text if SUM.search(spell(text)) else str(year_in(text) or text) for text in texts]
    if unit in ("part", "period"):
        highest = max((int(text) for text in texts if text.isdecimal() and len(text) < 3), default=0)
        unit = {4: "quarter", 12: "month"}.get(highest, "week")
    marker = "" if unit == "day" else unit[0]
    return [marker * (text.isdecimal() and len(text) < 3) + text for text in texts]


def _calendar_years(years: list[str], parts: list[str], sure: bool, account: Account) -> list[str]:
    """Convert financial years to calendar years: in one from April, January belongs to the next.

    A single year that does so may be two products that start at different times, unless one is ``sure``.
    """
    stamps = [split_stamp(part) for part in parts]
    rows = [row for row, year in enumerate(years) if year.isdecimal() and stamps[row][0] in ("M", "W", "Q")]
    runs: dict[str, list[int]] = {}
    for row in rows:
        runs.setdefault(years[row], []).append(stamps[row][1][0])
    start = max(runs.values(), key=len, default=[1])[0]
    rotated = all(run == sorted(run, key=lambda part: (part - start) % WEEK_SLOTS) for run in runs.values())
    wraps = [run for run in runs.values() if run != sorted(run) and run != sorted(run, reverse=True)]
    if not (rotated and wraps and 1 < start <= 50 and (sure or len(runs) > 1)):
        return years
    account.note("The years do not start in January, so each was taken to start in the year that it names.")
    later = {row for row in rows if stamps[row][1][0] < start}
    return [str(int(year) + 1) if row in later else year for row, year in enumerate(years)]


def _counted_forward(column: Column, account: Account) -> list[Cell]:
    texts = [text_of(cell) for cell in column.cells]
    if re.search(r"\b(ago|back)$", spell(column.name)):
        texts = [f"-{text}" if text.isdecimal() else text for text in texts]
    return list(count_forward(texts, account))


def _over_new_year(dates: Dates) -> Dates:
    """Give years to days that have none, moving on where January follows December. Leap years are tried."""
    rows = np.flatnonzero(dates.numbers >= 0)
    if dates.grain != "day" or not dates.dated or rows.size < 3:
        return dates
    days = [date.fromordinal(number) for number in dates.numbers[rows].tolist()]
    steps = np.diff(dates.numbers[rows])
    years = np.append(0, np.cumsum(np.where(np.abs(steps) > 180, -np.sign(steps), 0))).clip(-99, 99)
    options = []
    for first in range(2001, 2005):
        with suppress(ValueError):  # 29 February
            numbers = dates.numbers.copy()
            numbers[rows] = [day.replace(year=first + year).toordinal() for day, year in zip(days, years, strict=True)]
            options.append(replace(dates, numbers=numbers))
    return max(options, key=lambda option: _calendar(option).coverage, default=dates)


def _numbered(dates: Dates) -> Dates:
    calendar, known = _calendar(dates), dates.numbers >= 0
    numbers = dates.numbers.copy()
    numbers[known] = calendar.places[np.searchsorted(np.sort(dates.distinct()), numbers[known])] + 1
    return Dates(calendar.period, False, numbers)


def _from_epoch(column: Column) -> Column:
    """Move serial dates from the workbook's own date system to the usual one."""
    if not column.epoch:
        return column
    serials = {cell: found[1] for cell in column.cells if (found := stamps.SERIAL.fullmatch(text_of(cell)))}
    cells = [str(int(serials[cell]) + column.epoch) if cell in serials else cell for cell in column.cells]
    return replace(column, cells=cells)


def _without_fractions(column: Column) -> Column:
    """Rewrite fractional years as months, as R writes them: 1949.25 is April 1949."""
    months = np.array([12 * parse_number(cell, ".") for cell in column.cells])
    years = ((months >= 12 * 1800) & (months < 12 * 2200)).all()
    if not years or np.abs(months - months.round()).max() > 0.05 or not (months % 12).any():
        return column
    return replace(column, cells=[f"{month // 12} m{month % 12 + 1}" for month in map(round, months)])


def _gather(found: list[Stamp | None], weighty: Mask) -> Dates:
    """Keep the stamps of the commonest grain, or months if there are twelve. Mark the others as coarser or unread."""
    kinds = Counter((stamp.grain, stamp.dated) for stamp in compress(found, weighty) if stamp)
    kinds = kinds or Counter((stamp.grain, stamp.dated) for stamp in found if stamp)
    grain, dated = kinds.most_common(1)[0][0] if kinds else ("period", False)
    if grain in ("quarter", "year") and kinds["month", True] >= 12:
        grain, dated = "month", True

    def number(stamp: Stamp | None) -> int:
        if stamp is None:
            return UNREAD
        if (stamp.grain, stamp.dated) == (grain, dated):
            return stamp.number
        coarser = stamps.GRAINS.index(grain) < stamps.GRAINS.index(stamp.grain) and stamp.grain != "period"
        return COARSER if coarser else UNREAD

    return Dates(grain, dated, np.array([number(stamp) for stamp in found], dtype=np.int32))


def _choose(readings: dict[str, Dates], column: Column, texts: list[str]) -> str:
    """Choose the reading under which most cells are dates, leave the fewest gaps, and run in order."""

    def narrow(score: Callable[[Dates], float], share: float = 1) -> dict[str, Dates]:
        scores = {reading: score(dates) for reading, dates in readings.items()}
        return {key: readings[key] for key in readings if scores[key] >= share * max(scores.values())}

    readings = narrow(lambda dates: dates.distinct().size, 0.9)
    if not next(iter(readings.values())).distinct().size:
        return next(iter(readings))
    readings = narrow(lambda dates: _calendar(dates).coverage, 0.5)
    readings = narrow(lambda dates: dates.distinct().size)
    readings = narrow(lambda dates: _calendar(dates).period == unit_named(column.name))
    readings = narrow(lambda dates: len(set(np.sign(np.diff(dates.distinct())))) < 2)
    if DAY_FIRST in readings and MONTH_FIRST in readings:
        differing = np.flatnonzero(readings[DAY_FIRST].numbers != readings[MONTH_FIRST].numbers)
        if differing.size:
            raise InputError(
                f"{texts[differing[0]]!r} in {column.title} may have the day or the month first, "
                "and no other date settles it; give --day-first or --month-first"
            )
    # What is left differs in the place of a two-digit year: 20-01-31 is one of 31 days, not of 31 years.
    readings = narrow(lambda dates: dates.grain != "day" or int(np.ptp(dates.distinct())) < 366 * 12)
    return next(iter(readings))


def _calendar(dates: Dates) -> PeriodGrid:
    return grid_of(dates.grain, dates.dated, np.sort(dates.distinct()))
