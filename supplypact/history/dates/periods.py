"""From dated rows to one figure per period: sums, gaps and coarser periods."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from supplypact.errors import InputError
from supplypact.history.cells.account import Account, first_few
from supplypact.history.cells.table import Floats, Integers, Mask
from supplypact.history.dates.period_grid import PeriodGrid, grid_of, group_days
from supplypact.history.dates.reading import Dates
from supplypact.history.options import ReadOptions
from supplypact.phrases import counted

MOST_INTERPOLATED = 0.25


class Coverage(NamedTuple):
    """Facts about the whole file that decide whether a period with no rows had zero demand."""

    periods: Integers | None = None
    """The dates on which the file has figures for any product."""
    counted: bool = False
    """Whether each row is one sale."""
    labelled: bool = False
    """Whether labels explain why rows share a date."""
    shared: bool = False
    """Whether the whole file has several rows a date, so that a date with no figure at all had no sales."""


def shares_dates(rows: int, dates: int) -> bool:
    """Whether so many rows on so many dates are more than one a date, but for a few duplicates."""
    return bool(rows > 1 + 1.1 * dates)


def sum_by_period(
    dates: Dates, values: Floats, coverage: Coverage, options: ReadOptions, account: Account
) -> tuple[PeriodGrid, Floats]:
    """Sum demand in each period from the first to the last. A NaN in `values` is a blank figure."""
    calendar, (rows, figures, totals, covered) = _tally(dates, values, coverage, options.gaps)
    if stray := _stray(calendar, rows + covered):
        raise InputError(f"the dates jump from {stray}; correct or remove the stray date")

    filled = np.flatnonzero(rows)
    repeated, sparse = shares_dates(values.size, filled.size), filled.size < 0.9 * (np.ptp(filled) + 1)
    daily = calendar.dated and calendar.period == "day"
    # A log has no row where nothing was ordered; a table of periods lacks one where the figure is unknown.
    log = repeated or coverage.counted or (daily and (sparse or options.every is not None))
    every = options.every or (_fitting_period(calendar.slots[filled], account) if log and daily else calendar.period)
    if repeated:
        # As many rows in each period are more likely series with no labels than orders.
        unexplained = not (coverage.labelled or coverage.counted) and (not daily or not np.ptp(rows[filled]))
        advice = "; no column tells them apart, so check that they belong together" * unexplained
        account.note(f"Summed {values.size:,} rows by {every}{advice}.", doubt=unexplained)
    elif rows.max() > 1 and not coverage.counted:
        account.doubt(f"Summed the rows that share a date, in {_name(calendar, rows > 1)}; check for duplicates.")
    if daily and calendar.season != 7:
        account.note(f"The dates keep to {calendar.season} working days a week; the other days are left out.")
    if (short := (figures > 0) & (figures < rows)).any():
        account.doubt(f"Some rows have no figure in {_name(calendar, short)}; the other rows were summed.")

    shut = coverage.shared and covered.any() and covered == 0
    idle = (rows == 0) & (log | (covered > 0) | shut) & (options.gaps != "interpolate")
    if idle.any():
        # A log's quiet days are no surprise once they are summed into weeks or months.
        account.note(
            f"No rows fall in {_name(calendar, idle)}; counted as zero demand (see --gaps).",
            doubt=every == calendar.period or not (repeated or sparse),
        )
    unknown = (figures == 0) & ~idle
    gaps = options.gaps or ("zero" if log or (unknown <= shut).all() else None)
    totals = _fill(calendar, totals, unknown, gaps, account)
    if every == calendar.period:
        return calendar, totals
    return _regroup(calendar, totals, rows, rows + covered > 0, every, account)


def _tally(dates: Dates, values: Floats, coverage: Coverage, gaps: str | None) -> tuple[PeriodGrid, Floats]:
    """Return the grid and, by period, the rows, the rows with a figure, their sum and the file's coverage."""
    numbers, blank = dates.numbers.astype(np.intp), np.isnan(values)
    others = coverage.periods if coverage.periods is not None and gaps != "interpolate" else numbers[:0]
    rows = np.bincount(numbers, minlength=others.max(initial=0) + 1)
    figures = rows - np.bincount(numbers[blank], minlength=rows.size)
    totals = np.bincount(numbers, np.nan_to_num(values) if blank.any() else values, rows.size)
    seen, covered = np.flatnonzero(rows), np.bincount(others, minlength=rows.size)
    calendar = grid_of(dates.grain, dates.dated, seen)
    if others.size and _fits(calendar, whole := grid_of(dates.grain, dates.dated, np.union1d(seen, others))):
        calendar, seen = whole, np.union1d(seen, others)
    else:
        covered[:] = 0
    tallies = (rows, figures, totals, covered)
    return calendar, np.array([np.bincount(calendar.places, tally[seen]) for tally in tallies])


def _fits(own: PeriodGrid, whole: PeriodGrid) -> bool:
    """Whether a product keeps to the whole file's calendar, and not to one of its own, such as fewer working days."""
    if _stray(whole, np.bincount(whole.places)):
        return False
    if (own.period, own.season) == (whole.period, whole.season):
        return True
    return own.places.size < 6 or own.coverage < 0.9 if whole.period == "day" else whole.coverage >= 0.8


def _name(calendar: PeriodGrid, chosen: Mask) -> str:
    places = np.flatnonzero(chosen)
    labels = first_few(map(calendar.label, places.tolist()), places.size)
    return f"{counted(places.size, calendar.period)} ({labels})"


def _stray(calendar: PeriodGrid, rows: NDArray[Any]) -> str | None:
    """Describe the jump to a mistyped year or a placeholder such as 1900-01-01, if there is one."""
    filled = np.flatnonzero(rows)
    if filled.size < 6:
        return None
    widest = int(np.diff(filled).argmax())
    before, after = filled[widest], filled[widest + 1]
    if after - before > 2 * (rows.size - (after - before)) and min(widest + 1, filled.size - widest - 1) <= 2:
        return f"{calendar.label(before)} to {calendar.label(after)}"
    return None


def _fitting_period(days: Integers, account: Account) -> str:
    """Choose the shortest period in which a log has orders more often than not."""
    period = next((name for name in ("day", "week") if group_days(days, name).coverage > 0.5), "month")
    account.note(
        f"Took the rows for an order log and the {period} for its period; --every chooses another.",
        doubt=period != "day",
    )
    return period


def _fill(calendar: PeriodGrid, totals: Floats, unknown: Mask, gaps: str | None, account: Account) -> Floats:
    if not unknown.any():
        return totals
    missing = f"is no figure for {_name(calendar, unknown)}"
    if gaps == "zero":
        account.doubt(f"There {missing}; counted as zero demand (see --gaps).")
        return totals
    if gaps is None and unknown.mean() > MOST_INTERPOLATED:
        raise InputError(
            f"there {missing} out of {unknown.size:,}; give --gaps zero if nothing was demanded then, "
            "or --gaps interpolate if the figures are unknown"
        )
    account.doubt(f"There {missing}; interpolated, but give --gaps zero if nothing was demanded then.")
    return np.interp(np.arange(totals.size), np.flatnonzero(~unknown), totals[~unknown])


def _regroup(
    calendar: PeriodGrid, totals: Floats, rows: Floats, covered: Mask, every: str, account: Account
) -> tuple[PeriodGrid, Floats]:
    if not calendar.dated:
        raise InputError(f"--every {every} needs dates with a year; add them, or leave it out")
    days = calendar.days()
    step = int(np.diff(days).min()) if days.size > 1 else 1
    if step > {"day": 1, "week": 7, "month": 28, "quarter": 89}[every]:
        raise InputError(f"--every {every} is shorter than the file's own {calendar.period}s; leave it out")
    grouped = group_days(days, every)
    if calendar.period in ("week", "period"):
        account.doubt(f"Each {calendar.period} went whole into one {every}, so some {every}s hold one more.")
    if (empty := np.bincount(grouped.places, rows) == 0).any():
        account.doubt(f"No rows fall in {_name(grouped, empty)}; see --gaps.")
    # An end is partial if another date would have fitted into it, even after the usual longest wait.
    wait = int(np.quantile(np.diff(days[covered]), 0.99, method="higher")) if days.size > 1 else 1
    for end, place, beyond in (
        ("first", 0, days[0] - wait),
        ("last", -1, days[-1] + wait),
    ):
        if group_days(np.sort([days[place], beyond]), every).slots.size == 1:
            account.doubt(f"The {end} {every}, {grouped.label(place)}, is only partly covered, so it may be too low.")
    return grouped, np.bincount(grouped.places, totals).astype(np.float64)
