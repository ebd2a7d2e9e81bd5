"""Finds the periods of the books that ``--from`` and ``--to`` ask for."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from supplypact.errors import InputError
from supplypact.history.cells.account import Account
from supplypact.history.cells.table import Column, Integers
from supplypact.history.dates.period_grid import PeriodGrid
from supplypact.history.dates.reading import read_dates

PeriodLike = str | int | date


def chosen_periods(
    labels: Sequence[str], first: PeriodLike | None, last: PeriodLike | None, day_first: bool | None
) -> slice:
    """Give the places of the periods from ``first`` to ``last``, either of which may be a longer span, as 2025-Q1."""
    if first is None and last is None:
        return slice(0, len(labels))
    if not labels:
        raise InputError("no period in the books is over yet; leave out --from and --to")
    start = 0 if first is None else _places(labels, first, "--from", day_first)[0]
    stop = len(labels) if last is None else _places(labels, last, "--to", day_first)[1]
    if start >= stop:
        raise InputError(f"the books have no period from {first or labels[0]} to {last or labels[-1]}; {_hint(labels)}")
    return slice(start, stop)


def _hint(labels: Sequence[str]) -> str:
    return f"give periods from {labels[0]} to {labels[-1]}, the earlier one as --from"


def _places(labels: Sequence[str], period: PeriodLike, flag: str, day_first: bool | None) -> tuple[int, int]:
    """Give the first place in a span and the place after it. A period belongs to the span that has its date."""
    if (text := str(period).strip()) in labels:
        return labels.index(text), labels.index(text) + 1
    unknown = InputError(f"{flag} {text!r:.40} is no period of the books; {_hint(labels)}")
    try:
        wanted, own = _spans([text], day_first), _spans(labels, None)
    except InputError:
        raise unknown from None
    (start,), (end,) = wanted
    if (holding := np.flatnonzero((own[0] <= start) & (end <= own[1]))).size:
        return int(holding[0]), int(holding[0]) + 1
    days = (own[0] + own[1] - 1) // 2
    following = days[-1] + (np.diff(days).max() if len(days) > 1 else own[1, 0] - own[0, 0])
    if flag == "--to" and following < end and (len(days) > 1 or own[1, 0] - own[0, 0] > 1):
        raise InputError(f"--to {text} is later than the last period that is over, {labels[-1]}; add the rows up to it")
    return int(np.searchsorted(days, start)), int(np.searchsorted(days, end))


def _spans(texts: Sequence[str], day_first: bool | None) -> Integers:
    """Give the first day of each period, and the day after its last."""
    dates = read_dates(Column.of(list(texts)), day_first, Account())
    if not dates.dated:
        raise InputError("it has no date")
    numbers = dates.numbers.astype(np.int64)
    starts, ends = (PeriodGrid(dates.grain, each, dates.grain, each).days() for each in (numbers, numbers + 1))
    return np.array([starts - 3, starts + 4] if dates.grain == "week" else [starts, ends])
