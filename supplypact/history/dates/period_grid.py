"""Finds the period of a set of dates, and lays out every period from the first to the last."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from supplypact.errors import InputError
from supplypact.history.cells.stamps import UNIX_EPOCH, WEEK_SLOTS
from supplypact.history.cells.table import Integers

SEASONS = {"day": 7, "week": 52, "month": 12, "quarter": 4}
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}


@dataclass(frozen=True, eq=False)
class PeriodGrid:
    period: str
    slots: Integers
    """Every period from the first to the last, as a stamp's number at the `grain`."""
    grain: str
    places: Integers
    """The slot of each date that the calendar was made from."""
    dated: bool = True
    season: int | None = None

    @property
    def coverage(self) -> float:
        return np.unique(self.places).size / self.slots.size

    def label(self, place: int) -> str:
        number = int(self.slots[place])
        if not self.dated or self.grain == "year":
            return str(number)
        if self.grain == "day":
            return date.fromordinal(number).isoformat()
        if self.grain == "week":
            return f"{number // WEEK_SLOTS}-W{number % WEEK_SLOTS:02}"
        if self.grain == "month":
            return f"{number // 12}-{number % 12 + 1:02}"
        return f"{number // 4}-Q{number % 4 + 1}"

    def days(self) -> Integers:
        """Return a day's ordinal for each slot: the Thursday of a numbered week, or else the first day."""
        if self.grain == "day":
            return self.slots
        if self.grain == "week":
            weeks = (divmod(slot, WEEK_SLOTS) for slot in self.slots.tolist())
            return np.array([date.fromisocalendar(year, 1, 4).toordinal() + 7 * (week - 1) for year, week in weeks])
        months = self.slots * _MONTHS_IN[self.grain] - 1970 * 12
        return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + UNIX_EPOCH


def grid_of(grain: str, dated: bool, numbers: Integers) -> PeriodGrid:
    """Find the regular grid of periods that fits some sorted, distinct stamp numbers."""
    if dated and grain == "day":
        return _of_days(numbers)
    if dated and grain == "week":
        # A year has a week 0 or 53 only where the file shows one, since conventions differ.
        every = np.arange(numbers[0], numbers[-1] + 1)
        slots = np.union1d(every[~np.isin(every % WEEK_SLOTS, (0, 53))], numbers)
        return PeriodGrid(grain, slots, grain, np.searchsorted(slots, numbers), season=SEASONS[grain])
    if dated and grain == "month" and numbers.size > 2:
        for period in ("year", "quarter"):
            if not (np.diff(numbers) % _MONTHS_IN[period]).any():
                return _consecutive(period, numbers // _MONTHS_IN[period])
    return _consecutive(grain, numbers, dated)


def group_days(days: Integers, period: str) -> PeriodGrid:
    """Group sorted days into weeks from Monday, months, quarters or years."""
    if period == "week":
        return _stepped(days - (days - 1) % 7, 7)
    return _consecutive(period, days if period == "day" else _months(days) // _MONTHS_IN[period])


def _consecutive(period: str, numbers: Integers, dated: bool = True) -> PeriodGrid:
    # No span of real dates is this empty.
    if numbers[-1] - numbers[0] > 200_000 + 10 * numbers.size:
        raise InputError(f"the {period}s run from {numbers[0]} to {numbers[-1]}, with few rows; correct the stray ones")
    slots = np.arange(numbers[0], numbers[-1] + 1)
    return PeriodGrid(period, slots, period, numbers - numbers[0], dated, SEASONS.get(period))


def _months(days: Integers) -> Integers:
    return (days - UNIX_EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + 1970 * 12


def _stepped(days: Integers, step: int) -> PeriodGrid:
    """Make a grid of periods of `step` days. A date moved by a holiday goes to the nearest one."""
    usual = np.bincount(days % step).argmax()
    counts = (days - usual + step // 2) // step
    slots = np.arange(counts[0], counts[-1] + 1) * step + usual
    season = 364 // step if step in (7, 14, 28) else None
    return PeriodGrid("week" if step == 7 else "period", slots, "day", counts - counts[0], season=season)


def _of_days(days: Integers) -> PeriodGrid:
    steps = np.diff(days)
    if not steps.size:
        return _consecutive("day", days)
    step, months = int(np.sort(steps)[(steps.size - 1) // 2]), _months(days)
    four_weekly = steps.size > 1 and not (steps % 28).any()
    if step >= 28 and not four_weekly and np.mean(np.diff(months) > 0) > 0.9:
        distinct, places = np.unique(months, return_inverse=True)
        monthly = grid_of("month", True, distinct)
        return PeriodGrid(monthly.period, monthly.slots, monthly.grain, monthly.places[places], season=monthly.season)
    if set(steps.tolist()) == {28, 35}:  # a retail calendar, with months of four or five weeks
        return PeriodGrid("month", days, "day", np.arange(days.size), season=12)
    if step >= 7 and np.bincount(days % step).max() >= 0.8 * days.size:
        return _stepped(days, step)
    if np.bincount(days % 7).max() >= 0.9 * days.size and days.size > 2:
        return _stepped(days, 7)
    every = np.arange(days[0], days[-1] + 1)
    weekdays = np.unique(days % 7)
    working = every[np.isin(every % 7, weekdays)]
    # A weekday that never appears in a well-filled fortnight or more is a closing day, not a gap.
    if weekdays.size in (5, 6) and days.size >= max(2 * weekdays.size, 0.8 * working.size):
        return PeriodGrid("day", working, "day", np.searchsorted(working, days), season=weekdays.size)
    return _consecutive("day", days)
