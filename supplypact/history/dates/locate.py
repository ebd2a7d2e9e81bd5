"""Finds the periods of a history that other dates fall in, such as those of drivers and forecasts."""

import re
from datetime import date

import numpy as np
import pandas as pd

from supplypact.errors import InputError
from supplypact.history.cells.stamps import UNIX_EPOCH
from supplypact.history.cells.table import Integers, Mask
from supplypact.history.dates.period_grid import PeriodGrid
from supplypact.history.dates.reading import Dates
from supplypact.history.record import History

FURTHEST = 1000
"""How many periods past a history's end a date may be placed."""


def locate(history: History, dates: Dates) -> tuple[Integers, Mask]:
    """Return each date's period, counted from the history's first, and whether the date is one that names it.

    A date before the history gets a negative number. One in the middle of a week does not name that week.
    """
    first, numbers = history.labels[0], dates.numbers.astype(np.int64)
    if first.isdecimal() and (not dates.dated or dates.grain == "year"):
        return numbers - int(first), np.ones(numbers.size, dtype=bool)
    if not dates.dated or (first.isdecimal() and history.period != "year"):
        raise InputError(f"its periods are not written like those of the sales, which start at {first}")
    distinct, back = np.unique(numbers, return_inverse=True)
    days, starts = PeriodGrid(dates.grain, distinct, dates.grain, back).days(), _starts(history)
    if len(first) == 10 and history.period != "day" and np.mean((days - starts[0]) % 7 == 0) >= 0.8:
        return np.searchsorted(starts, days + 3, "right")[back] - 1, np.ones(numbers.size, dtype=bool)  # moved dates
    places = np.searchsorted(starts, days, "right") - 1
    sundays = (days % 7 == 0) & np.isin(days - 6, starts)
    named = np.isin(days, starts) | (sundays & (history.period == "week")) | (len(first) < 10) | (dates.grain == "week")
    return places[back], named[back]


def _starts(history: History) -> Integers:
    """Return the ordinal of each period's first day, for the history and the `FURTHEST` periods after it."""
    labels, later = history.labels, np.arange(1, FURTHEST + 1)
    if re.fullmatch(r"\d{4}(-\d\d|-Q\d)?", labels[0]):
        first = pd.Period(labels[0])
        span = {"M": 1, "Q": 3, "Y": 12}[first.freqstr[0]]
        months = (first.ordinal + np.arange(len(labels) + FURTHEST)) * span
        return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + UNIX_EPOCH
    try:
        if "W" in labels[0]:
            weeks = (map(int, label.split("-W")) for label in labels)
            known = np.array([date.fromisocalendar(year, 1, 1).toordinal() + 7 * (week - 1) for year, week in weeks])
        else:
            known = np.array(labels, dtype="datetime64[D]").astype(np.int64) + UNIX_EPOCH
    except ValueError:
        raise InputError(f"the periods of the sales, such as {labels[0]!r}, are no dates to line up with") from None
    if history.period == "day":
        days = known[-1] + later
        return np.append(known, days[np.isin(days % 7, known % 7)])
    step = 7 * max(round(np.ptp(known) / max(len(known) - 1, 1) * 3 / 7), 3) / 3
    return np.append(known, known[-1] + np.round(later * step).astype(np.int64))
