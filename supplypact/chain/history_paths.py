"""Paths of demand that are made of a real history's periods, each with the forecasts that were made of it.

All paths are stretches of one long row of *positions*, and each position copies one period of the histories. So
whatever firms plan from the forecasts is worked out once for that row, and a run only looks it up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import ceil, gcd, lcm
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.special import ndtri

from supplypact.chain.demand import Source, source_by_period
from supplypact.chain.filters import Array

Places = NDArray[np.intp]

LEAD_IN = 100
"""The periods that rules run before a real history starts."""
SHORTEST_LOOP, MARGIN = 1024, 256
"""The positions that paths go round, and those on either side of them, over which recent errors are forgotten."""
SETTLING = 0.2
"""The part of a history that forecasts take to settle, and that says nothing of their later errors."""
ERROR_GAIN = 0.03
"""How fast safety stocks follow recent errors. Each change in one is an order too, so a higher gain costs more."""
ERROR_DOUBT = 0.2
"""Searches see each pass through the history with its errors scaled by a lognormal factor of this spread.

A history has few large errors, and a stock that is fitted to just those would be fitted to chance.
"""
CHANCE_BIAS = 0.5
"""The part of a planner's mean error in the history that is put down to chance, and is left out of resampled paths."""


class Foreseen(NamedTuple):
    """By position and by a number of periods ahead, from 0: the forecast of their total, and its error's variance."""

    totals: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class StreamRecord:
    """One stream's history. ``closed`` marks its closed periods, and runs on past its end.

    ``forecasts`` gives, for a kind of forecast, a table by the period in which they were made and the periods ahead.
    ``levels`` would bring each period to the level that the history ends at.
    """

    values: Array
    closed: NDArray[np.bool_]
    forecasts: Callable[[Any], Array] | None = None
    levels: Array | None = None


@dataclass(frozen=True, eq=False)
class HistoryPaths:
    """``periods`` has the period that each position copies, and ``clock`` its number for the firms' reviews.

    A stream with no history has no record. The firms have planned on the first ``trained`` periods, whose season is
    a ``cycle`` long, and have settled their constants on the paths that these are ``like``. Resampled paths go round
    a ``loop`` of positions; others run once from the first.
    """

    records: Sequence[StreamRecord | None]
    periods: Places
    clock: Places
    trained: int
    cycle: int = 1
    like: "HistoryPaths | None" = None
    loop: range | None = None
    searched_loop: range | None = None
    error_scales: Array | None = None
    known: dict[Any, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def real(cls, records: Sequence[StreamRecord | None], trained: int, cycle: int = 1, lead_in: int = LEAD_IN) -> Self:
        """The histories as they came, after a lead-in that repeats their first cycles."""
        clock = np.arange(-lead_in, max(len(record.closed) for record in records if record))
        span = max(min(ceil(24 / cycle), trained // cycle), 1) * cycle
        return cls(records, np.where(clock < 0, clock % span, clock), clock, trained, cycle)

    def continued(self, records: Sequence[StreamRecord | None]) -> "HistoryPaths":
        """The real paths of longer histories, on which firms keep all that they have settled on these."""
        return replace(HistoryPaths.real(records, self.trained, self.cycle), like=self)

    def resampled(self, reviews: Sequence[int], rng: np.random.Generator) -> Self:
        """Endless paths at today's level. Searches go round the history in order, and others in random blocks.

        Periods before the forecasts have `settled` are left out. Blocks keep their place in the season.
        """
        cycle, ahead = self.cycle, int(self.clock[-1]) - self.trained
        count = max((self.trained - self.settled) // cycle, 1) * cycle
        first, step = self.trained - count, min(lcm(*reviews), max(reviews) * 12)
        step //= gcd(count, step)
        passes = step * ceil(max(SHORTEST_LOOP / count, 3) / step)
        length, margin = passes * count, MARGIN + ahead
        around = np.arange(-margin, length + margin)
        passing, turns = around % length // count, cycle * rng.integers(count // cycle, size=passes)
        doubts = rng.permutation(np.exp(ERROR_DOUBT * ndtri((np.arange(passes) + 0.5) / passes)))
        return replace(
            self,
            periods=first + np.append(around, around + turns[passing]) % count,
            clock=first + np.append(around, around),
            like=self,
            loop=range(len(around) + margin, len(around) + margin + length),
            searched_loop=range(margin, margin + length),
            error_scales=np.append((doubts / doubts.mean())[passing], np.ones(len(around))),
            known={},
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"known": {}}

    @property
    def settled(self) -> int:
        """The first period whose forecasts are taken to have settled."""
        return int(SETTLING * self.trained)

    @property
    def searched(self) -> Self:
        """The same positions, with paths drawn from those that searches see."""
        return replace(self, loop=self.searched_loop)

    def source(self, rng: np.random.Generator, replications: int) -> Source:
        """Return a function that draws each period's position. Paths start evenly spread round the loop."""
        loop = self.loop or range(len(self.periods))
        shift = rng.random() if self.loop else 0.0
        starts = np.floor(len(loop) * (shift + np.arange(replications) / replications))
        return source_by_period(lambda when: loop.start + np.add.outer(when - 1, starts) % len(loop))

    def filled(self, rows: Array) -> Array:
        """Write the histories' demand into ``rows``, which start with the streams and end with the positions."""
        positions = rows[-1].astype(np.intp)
        for stream, record in enumerate(self.records):
            if record:
                rows[stream] = self.demand(stream)[positions]
        return rows

    def demand(self, stream: int) -> Array:
        """Return a stream's demand by position."""
        if ("demand", stream) not in self.known:
            values = self._record(stream).values
            self.known["demand", stream] = values.take(self.periods, mode="clip") * self._levels(stream)
        return np.asarray(self.known["demand", stream])

    def closed(self, stream: int) -> NDArray[np.bool_]:
        record = self.records[stream]
        return record.closed[self.periods] if record else np.zeros(len(self.periods), dtype=bool)

    def foreseen(self, stream: int, kind: str) -> Foreseen:
        """Return what a kind of forecast expects at each position. Each period brings its own forecasts along."""
        if (stream, kind) not in self.known:
            (means, sizes), levels = self._by_target(stream, kind), self._levels(stream)[:, None]
            means, sizes = means[self.periods] * levels, sizes[self.periods] * levels
            if self.loop and kind != "given":
                errors = self.demand(stream)[self.loop, None] - means[self.loop]
                bias = np.divide(errors, sizes[self.loop], out=0 * errors, where=sizes[self.loop] > 0).mean(axis=0)
                means = (means + CHANCE_BIAS * bias * sizes).clip(0)
            if self.error_scales is not None:
                means = (means + (self.error_scales - 1)[:, None] * (means - self.demand(stream)[:, None])).clip(0)
            ahead = np.arange(means.shape[1])
            targets = np.minimum(np.arange(len(means))[:, None] + 1 + ahead, len(means) - 1)
            sums = (np.pad(each[targets, ahead].cumsum(axis=1), ((0, 0), (1, 0))) for each in (means, sizes**2))
            self.known[stream, kind] = Foreseen(*sums)
        foreseen: Foreseen = self.known[stream, kind]
        return foreseen

    def recent(self, errors: Array, start: float) -> Array:
        """Return the smoothed size of the errors so far, from a size of ``start``."""
        return np.asarray(start + lfilter([ERROR_GAIN], [1, ERROR_GAIN - 1], np.abs(errors) - start))

    def _record(self, stream: int) -> StreamRecord:
        record = self.records[stream]
        assert record is not None
        return record

    def _levels(self, stream: int) -> Array:
        levels = self._record(stream).levels
        return levels[self.periods] if self.loop and levels is not None else np.ones(len(self.periods))

    def _by_target(self, stream: int, kind: str) -> tuple[Array, Array]:
        """Return each period's forecasts, by how early they were made, and the size of error that was then expected."""
        record = self._record(stream)
        if self.like and self.like.records is self.records:
            return self.like._by_target(stream, kind)
        if ("targets", stream, kind) not in self.known:
            assert record.forecasts is not None
            table, periods = record.forecasts(kind), np.arange(len(record.closed))[:, None]
            cutoffs = np.clip(periods - 1 - np.arange(table.shape[1]), 0, len(table) - 1)
            means = table[cutoffs, np.clip(periods - 1 - cutoffs, 0, table.shape[1] - 1)]
            self.known["targets", stream, kind] = means, self._error_sizes(record, means, cutoffs)
        means, sizes = self.known["targets", stream, kind]
        return means, sizes

    def _error_sizes(self, record: StreamRecord, means: Array, cutoffs: Places) -> Array:
        """Return the recent size of one-step errors when each forecast was made. Closed days have none."""
        count = len(record.values)
        errors = np.abs(record.values - means[:count, 0])
        counted = ~record.closed[:count] & (np.arange(count) >= self.settled)
        usual = errors[: self.trained][counted[: self.trained]].mean()
        recent = np.append(usual, self.recent(errors[counted], usual))[counted.cumsum()]
        return np.asarray(np.maximum(recent, usual / 10)[cutoffs] * ~record.closed[:, None])
