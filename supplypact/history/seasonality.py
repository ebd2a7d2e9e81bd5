"""Trend and season as a calendar, which leaves firms to forecast the departures from it.

A calendar keeps up by Holt-Winters smoothing. Its value for a period is fixed some periods ``ahead``, from
the demand seen until then, and never revised. So the top firm can order for it, and nothing looks ahead.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from supplypact.chain.filters import Array

Calendars = Literal["auto", "none", "season", "trend", "both"]

LEVEL_GAINS, SEASON_GAINS, SLOPE_GAIN = (0.05, 0.2), (0.1, 0.3), 0.05
HORIZON = 3
FOR_SEASON, FOR_TREND = 2.0, 8.0
"""Twice the log-likelihood by which each must improve the forecasts. Firms' own forecasts follow a mild trend."""


class Calendar(NamedTuple):
    """The ``expected`` demand in each period, and the ``spread`` that scales departures from it.

    The first ``settling`` periods went into the calendar's start, so they cannot test it.
    """

    expected: Array
    spread: Array
    settling: int


@dataclass(frozen=True)
class Treatment:
    """The form of a calendar: its season, trend and gains. A ``proportional`` season grows with the level."""

    season: int = 1
    trend: bool = False
    proportional: bool = False
    level_gain: float = 0.0
    season_gain: float = 0.0

    @property
    def parts(self) -> int:
        return self.trend + (self.season > 1)

    def describe(self) -> str:
        parts = ["a trend"] * self.trend + [f"seasonality of {self.season} periods"] * (self.season > 1)
        growing = ", with swings that grow with the level" if self.proportional else ""
        return " and ".join(parts) + growing if parts else "no seasonality or trend"

    def departures(self, values: Array, calendar: Calendar) -> Array:
        """Return the departures in units of the spread. With no trend, the spread's logarithm stands for the level."""
        expected, spread = calendar.expected[: len(values)], calendar.spread[: len(values)]
        return np.asarray((values - expected) / spread + (0 if self.trend else np.log(spread)))

    def lay(self, values: Array, ahead: int, periods: int) -> Calendar:
        """Compute the calendar for so many periods, which may run ``ahead`` past the values."""
        keeper, laid = HoltWinters(self, values, ahead), []
        for t in range(-ahead, periods - ahead):
            if 0 <= t < len(values):
                keeper.see(t, float(values[t]))
            laid.append(keeper.expect(t + ahead))
        expected, levels = np.array(laid).reshape(-1, 2).T.copy()
        return Calendar(expected, levels, keeper.settling)


class HoltWinters:
    """Updates a calendar one period at a time by Holt-Winters smoothing, from the first cycle of ``values``.

    With a ``lead``, it is the calendar of orders that are placed so many periods before the values come. Orders are
    noisier than demand, so it learns from them at the slowest gains.
    """

    def __init__(self, treatment: Treatment, values: Array, ahead: int, lead: int = 0) -> None:
        if lead:
            treatment = replace(treatment, level_gain=min(LEVEL_GAINS), season_gain=min(SEASON_GAINS))
        self.treatment, self.ahead, cycle = treatment, ahead, treatment.season
        self.settling = max(cycle, 4) if treatment.parts else 0
        self.level, self.slope = float(values[: max(cycle, 4)].mean()), 0.0
        self._least = 0.05 * self.level
        swings = (values[:cycle] - self.level) / (self.level if treatment.proportional else 1) * (cycle > 1)
        self.swings: list[float] = np.roll(swings, -lead).tolist()

    def see(self, t: int, value: float) -> None:
        """Learn from the value of period ``t``, numbered from 0."""
        treatment, cycle = self.treatment, self.treatment.season
        if t < self.settling or not treatment.parts:
            return
        swing, level = self.swings[t % cycle], self.level + self.slope
        if treatment.proportional:
            level = max(level, self._least)
            error = value / max(1 + swing, 0.2) - level
        else:
            error = value - swing - level
        gain = max(treatment.level_gain, 1 / (t + 1))
        self.level, self.slope = level + gain * error, self.slope + SLOPE_GAIN * gain * error
        if cycle > 1:
            seen = value / max(self.level, self._least) - 1 if treatment.proportional else value - self.level
            self.swings[t % cycle] += max(treatment.season_gain, 1 / (t // cycle + 1)) * (seen - swing)

    def expect(self, t: int) -> tuple[float, float]:
        """Return the expected value and the spread of period ``t``, which lies ``ahead`` of the last one seen."""
        treatment, cycle = self.treatment, self.treatment.season
        level = self.level + self.slope * self.ahead
        swing = self.swings[t % cycle] - sum(self.swings) / cycle
        if not treatment.proportional:
            return level * treatment.trend + swing, 1.0
        level = max(level, self._least)
        return level * treatment.trend + swing * level, level


def choose_treatment(values: Array, season: int | None, ahead: int, wanted: Calendars = "auto") -> Treatment:
    """Choose the treatment whose departures are easiest to forecast a few periods on.

    A season is looked for in three cycles or more, and is given on request from two.
    """
    cycles = [1, season] if season and len(values) >= (2 if wanted in ("season", "both") else 3) * season else [1]
    straight = wanted == "auto" and _is_straight(values, cycles[-1])
    trends = [False, True] if len(values) >= 24 or wanted != "auto" or straight else [False]
    scalings = [False, True] if values.min() > 0 else [False]
    options = [Treatment()] + [
        Treatment(cycle, trend, proportional, level_gain, season_gain)
        for cycle, trend, proportional, level_gain in product(cycles, trends, scalings, LEVEL_GAINS)
        for season_gain in (SEASON_GAINS if cycle > 1 else (0.0,) * trend)
    ]
    if wanted != "auto":
        parts = wanted in ("season", "both"), wanted in ("trend", "both")
        options = [option for option in options if (option.season > 1, option.trend) == parts] or options
    elif straight:
        # The score would learn a steady rise from the last few periods, and so credit no trend for it.
        options = [option for option in options if option.trend]

    def score(option: Treatment) -> float:
        penalty = FOR_SEASON * (option.season > 1) + FOR_TREND * option.trend
        return _score(option, values, ahead, max(*cycles, 4)) + penalty

    return min(options, key=score)


def _is_straight(values: Array, cycle: int) -> bool:
    """Whether a straight line accounts for 99% of the variance that a fixed season of this length leaves."""
    phases = np.arange(len(values)) % cycle
    time, demand = (
        each - (np.bincount(phases, each) / np.bincount(phases))[phases]
        for each in (np.arange(len(values), dtype=float), values)
    )
    return bool((time @ demand) ** 2 > 0.99 * (time @ time) * (demand @ demand + 1e-12 * (values @ values)))


def _score(treatment: Treatment, values: Array, ahead: int, start: int) -> float:
    """Return minus twice the log-likelihood of forecasting departures by a weighted average of recent ones."""
    calendar = treatment.lay(values, ahead, len(values))
    departures = treatment.departures(values, calendar)
    sums = np.append(0, np.cumsum(departures - departures.mean()))
    now = np.arange(start, len(values) - HORIZON + 1)
    *recent, usual = ((sums[now] - sums[np.maximum(now - span, 0)]) / np.minimum(span, now) for span in (1, 3, 12))
    causes, effect = np.transpose(recent - usual), sums[now + HORIZON] - sums[now] - HORIZON * usual
    errors = effect - causes @ np.linalg.lstsq(causes, effect)[0]
    size = np.mean(errors**2) * np.exp(2 * np.log(calendar.spread[now]).mean())
    # Forecasts for overlapping periods are not independent, so they count for less.
    return float(len(now) / HORIZON * np.log(size + 1e-18 * values.var()))
