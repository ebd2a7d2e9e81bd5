"""Finds which of a contract's periods each row of the actuals is for."""

from calendar import month_abbr
from collections.abc import Mapping
from contextlib import suppress
from datetime import date

import numpy as np

from supplypact.errors import InputError
from supplypact.history.cells.account import Account, first_few
from supplypact.history.cells.table import Column, Integers
from supplypact.history.cells.words import unit_named
from supplypact.history.dates.date_columns import shape_of
from supplypact.history.dates.period_grid import PeriodGrid, grid_of, group_days
from supplypact.history.dates.reading import Dates, join_parts, read_dates
from supplypact.settlement.signed_contract import SignedContract
from supplypact.settlement.trade_contract import TradeContract

Dated = SignedContract | TradeContract
COARSE = ("month", "quarter", "year")
PARTS = ("year", "day")
"""The parts of a date that may have columns of their own, beside the column of periods."""
IN_A_YEAR = {"month": 12, "quarter": 4}


def join_periods(column: Column, parts: Mapping[str, Column], account: Account) -> Column:
    """Join a column of months, weeks or quarters with the columns of its year and day, unless it needs none."""
    shape, unit = shape_of(column), unit_named(column.name) or "period"
    if "year" not in parts or len(shape) > 1 or (shape == "n" and unit == "period"):
        return column
    return join_parts({"year": parts["year"], unit: column} | dict(parts), account, wide=False)


def place_rows(
    column: Column, rows: Integers, contract: Dated, day_first: bool | None, account: Account
) -> tuple[list[str], Integers]:
    """Give the periods' labels and each row's place among them. They must run unbroken from the contract's start."""
    try:
        dates = read_dates(column, day_first, account)
    except InputError as doubt:
        # Where day and month could be swapped, the contract's start and its length of period may settle it.
        fitting = []
        if day_first is None:
            for first in (True, False):
                with suppress(InputError):
                    fitting.append(place_rows(column, rows, contract, first, Account()))
        if len(fitting) != 1:
            raise InputError(str(doubt).replace(", or name another column with --date-column", "")) from None
        return fitting[0]
    if (unread := np.flatnonzero(dates.numbers < 0)).size:
        text = column.text(unread[0])
        raise InputError(f"row {rows[unread[0]]}: {text!r} is no period like the others; correct it")
    if not (dates.dated or contract.one_season) and (last := last_period(contract)) and last.dated:
        if dates.grain in IN_A_YEAR and 1 <= dates.numbers.min() <= dates.numbers.max() <= IN_A_YEAR[dates.grain]:
            return _without_years(dates, column, contract, int(last.days()[0]))
        week = date.fromordinal(int(last.days()[0]) + 7).isocalendar().week
        if dates.grain == "week" and dates.numbers.min() == 1 and 2 < week < 52:
            account.doubt(
                f"Took week 1 for the contract's first, which is week {week} of the year. Add the year if not."
            )
    seen = np.unique(dates.numbers)
    stepped = bool(contract.day_steps) and dates.dated and dates.grain == "day"
    calendar = _stepped(seen, contract) if stepped else _calendar(dates, seen, contract.period)
    if (absent := np.setdiff1d(np.arange(calendar.slots.size), calendar.places)).size:
        missing = first_few(map(calendar.label, absent.tolist()), absent.size)
        raise InputError(f"the period {missing} is missing; add a row for each firm in it")
    if not (contract.one_season or stepped):
        _check_start(calendar, contract, account)
    labels = [calendar.label(place) for place in range(calendar.slots.size)]
    return labels, calendar.places[np.searchsorted(seen, dates.numbers)]


def _without_years(dates: Dates, column: Column, contract: Dated, end: int) -> tuple[list[str], Integers]:
    """Date months or quarters that have no year. They must run on from the day ``end``, for a year at most."""
    unit, count = dates.grain, IN_A_YEAR[dates.grain]
    if contract.period != unit:
        raise InputError(f"its periods are {unit}s, and the contract's are {contract.period}s; give a row for each")
    year = group_days(np.array([end, end + 400]), unit)
    first = int(year.slots[1]) % count
    places = (dates.numbers.astype(np.int64) - 1 - first) % count
    met = ((dates.distinct() - 1 - first) % count).tolist()
    # Any twelve months make a year from the contract's start, so only their order shows which year is meant.
    in_order = met in (sorted(met), sorted(met, reverse=True))
    if min(met) or (not in_order and (len(met) == count or max(met) >= len(met))):
        starts = month_abbr[first + 1] if unit == "month" else f"Q{first + 1}"
        raise InputError(
            f"its {unit}s start at {column.text(0)!r} and have no year, but the contract starts in {starts} "
            f"({year.label(1)}); add a column 'year', or number the periods from 1 in a column named 'period'"
        )
    if absent := [year.label(place + 1) for place in range(max(met)) if place not in met]:
        raise InputError(f"the period {first_few(absent, len(absent))} is missing; add a row for each firm in it")
    return [year.label(place + 1) for place in range(len(met))], places


def _stepped(days: Integers, contract: Dated) -> PeriodGrid:
    """Match days to the contract's own dates. One moved by a holiday goes to the nearest, unless periods are days."""
    steps, last = contract.day_steps, date.fromisoformat(contract.follows or "").toordinal()
    slots = last + np.cumsum([0, *np.resize(steps, max(days[-1] - last, 0) // min(steps) + 1)])
    places = np.searchsorted((slots[:-1] + slots[1:]) / 2, days)
    if not places[0]:
        raise _too_early(date.fromordinal(days[0]).isoformat(), contract)
    if contract.period == "day" and (closed := days[days != slots[places]]).size:
        raise InputError(f"{date.fromordinal(closed[0])} is no working day of the contract's; add its figures to one")
    return PeriodGrid(contract.period, slots[1 : places[-1] + 1], "day", places - 1)


def _too_early(first: str, contract: Dated) -> InputError:
    return InputError(
        f"it starts at {first}, but the contract is for the periods after {contract.follows}; remove the earlier "
        "rows, or give the contract that they belong to"
    )


def _calendar(dates: Dates, seen: Integers, period: str) -> PeriodGrid:
    if not dates.dated:
        return grid_of(dates.grain, False, seen)
    days = PeriodGrid(dates.grain, seen, dates.grain, seen).days()
    if period in COARSE and (dates.grain in ("day", "month") or dates.grain == period):
        return group_days(days, period)
    if period == "week" and dates.grain == "day":
        weeks = (days - days[0] + 3) // 7
        return PeriodGrid(period, days[0] + 7 * np.arange(weeks[-1] + 1), "day", weeks)
    calendar = grid_of(dates.grain, True, seen)
    if period not in ("period", "season", calendar.period):
        raise InputError(f"its periods are {calendar.period}s, and the contract's are {period}s; give a row a {period}")
    return calendar


def _check_start(calendar: PeriodGrid, contract: Dated, account: Account) -> None:
    first, follows = calendar.label(0), contract.follows
    last = last_period(contract)
    if not calendar.dated:
        numbered = int(last.slots[0]) + 1 if last and not last.dated else 1
        if int(calendar.slots[0]) in (1, numbered, contract.past_periods + 1):
            return
        if last is None or last.dated:
            account.doubt(f"Took period {first} for the contract's first. If it is not, add the periods before it.")
            return
        wanted, early = str(numbered), calendar.slots[0] < numbered
    elif last is None or not last.dated:
        return
    else:
        end, gap = int(last.days()[0]), int(calendar.days()[0] - last.days()[0])
        if contract.period in COARSE:
            following = group_days(np.array([end, end + 370]), contract.period)
            wanted, fits = following.label(1), following.label(1) == first
        else:
            # A week may be dated by any of its days.
            wanted, fits = date.fromordinal(end + 7).isoformat(), contract.period != "week" or 4 <= gap <= 13
        if fits:
            return
        early = gap < 4
    if early:
        raise _too_early(first, contract)
    raise InputError(
        f"the period {wanted} is missing: the contract runs on from {follows}, and this starts at {first}; "
        "give all the periods since (--from settles the later ones alone), or make the contract again from a history "
        "that reaches the start"
    )


def last_period(contract: Dated) -> PeriodGrid | None:
    """Give the last period before the contract; None if there is none, or its label is no date or number."""
    try:
        dates = read_dates(Column.of([contract.follows or ""]), None, Account())
    except InputError:
        return None
    return PeriodGrid(dates.grain, dates.numbers, dates.grain, np.zeros(1, dtype=int), dates.dated)
