"""A serial chain's cost at some prices, for searches that move one firm at a time.

What the firms below a firm cost is linear in the distribution of its backlog. So it is tabulated once by that
backlog, running the steps of `SerialEngine` backwards, and a trial level is carried no further than its own firm.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.engines.exact.serial import LESS_VARIANCE, Lattice, SerialEngine, convolve

MOST_TABULATED = 100_000
ROUNDING = 1e-14


class CostTable(NamedTuple):
    """Costs at the lattice points from -1 on. Past the last they rise by ``slope`` a point."""

    values: Array
    slope: float

    def between(self, first: int, end: int) -> Array:
        values, last = self.values[first + 1 : end + 1], len(self.values) - 2
        if len(values) == end - first:
            return values
        return np.append(values, self.values[-1] + self.slope * np.arange(max(first - last, 1), end - last))

    def trimmed(self) -> "CostTable":
        """Drop the last points, where ``slope`` gives them to within rounding."""
        rest = self.values - self.slope * np.arange(len(self.values))
        bent = np.flatnonzero(np.abs(rest - rest[-1]) > ROUNDING * np.abs(self.values).max())
        return CostTable(self.values[: bent.max(initial=0) + 2], self.slope)

    def mean(self, spread: Lattice) -> float:
        return float(self.between(spread.first, spread.first + len(spread.weights)) @ spread.weights)


NO_COSTS = CostTable(np.zeros(2), 0.0)


class CostsBelow:
    """The tables at some ``prices`` on stock and backlog, from the retailer up. Firms past the last row have none."""

    def __init__(self, engine: SerialEngine, prices: Sequence[Sequence[float]]) -> None:
        self._engine, self._prices = engine, prices
        self._levels, self._tables = list[float](), [NO_COSTS]

    def up_to(self, levels: Sequence[float], place: int) -> tuple[int, CostTable]:
        """The table for the firms below ``place``, or below a lower place where it would be too long."""
        if self._levels[:place] != levels[:place]:
            pairs = enumerate(zip(self._levels, levels[:place], strict=False))
            kept = next((firm for firm, (old, new) in pairs if old != new), len(self._levels))
            del self._levels[kept:], self._tables[kept + 1 :]
            for firm in range(kept, place):
                if (table := self._including(firm, levels[firm])) is None:
                    return firm, self._tables[firm]
                self._levels.append(levels[firm])
                self._tables.append(table)
        return place, self._tables[place]

    def _including(self, firm: int, level: float) -> CostTable | None:
        engine, below = self._engine, self._tables[firm]
        first, weights = engine.shortfall(firm, level)
        last = max(len(below.values) - 1 - first, 0)
        if last > MOST_TABULATED:
            return None
        holding, backorder = self._prices[firm] if firm < len(self._prices) else (0.0, 0.0)
        low, end = first - 1, first + last + len(weights)
        costs = np.full(end - low, below.values[1])
        if end > (start := max(low, 0)):
            passed = below.between(start - 1, end + 1)
            passed = passed[1:-1].copy() if engine.exact else np.convolve(passed, LESS_VARIANCE, "valid")
            if start == 0:
                passed[0] = (passed[0] + below.values[1]) / 2
            costs[start - low :] = passed + (holding + backorder) * engine.step * np.arange(start, end)
        net_stock = level - engine.totals[firm].mean - engine.step * np.arange(-1, last + 1)
        values = convolve(costs, weights[::-1], "valid") + holding * net_stock
        return CostTable(values, below.slope + backorder * engine.step).trimmed()


class SerialCost:
    """The cost of some local levels at these ``prices``, with tables for the firms up to ``highest``."""

    def __init__(self, engine: SerialEngine, prices: Array, highest: int, known: dict[bytes, CostsBelow]) -> None:
        """Prices below ``highest`` that are in proportion share their tables, through ``known``."""
        self._engine, self._prices = engine, prices[:, :2].tolist()
        self._transit = float(prices[:, 2] @ [total.mean for total in engine.totals])
        self._priced = np.flatnonzero(prices[:, :2].any(axis=1)).tolist()
        lower = prices[: max((firm + 1 for firm in self._priced if firm < highest), default=0), :2]
        self._scale = float(np.abs(lower).max(initial=0))
        if (key := (lower / self._scale).tobytes()) not in known:
            known.clear()
            known[key] = CostsBelow(engine, (lower / self._scale).tolist())
        self._below = known[key]

    def penalties(self, levels: Sequence[float], place: int) -> Array | None:
        """What each further step of a firm's backlog costs per unit, there and below. None where that is too long."""
        own = self._prices[place][1]
        reached, table = self._below.up_to(levels, place) if self._scale else (place, NO_COSTS)
        rises = np.append(np.diff(table.values[1:]), table.slope)
        return own + self._scale * rises / self._engine.step if reached == place else None

    def slopes(self, levels: list[float], places: Sequence[int]) -> Array:
        """The cost's derivative by each of these firms' levels."""
        nudge, slopes = 1e-5 * self._engine.step, []
        for place in reversed(places):
            nudged = [*levels[:place], levels[place] + nudge, *levels[place + 1 :]]
            slopes.append((self(nudged, place) - self(levels, place)) / nudge)
        return np.array(slopes[::-1])

    def __call__(self, levels: Sequence[float], place: int) -> float:
        """Return the cost of these levels. ``place``, the lowest firm to work out anew, affects only the speed."""
        place, table = self._below.up_to(levels, place) if self._scale else (place, None)
        settled, cost = self._engine.settled(levels, place), self._transit
        for firm in self._priced:
            if firm >= place:
                (holding, backorder), state = self._prices[firm], settled[len(levels) - 1 - firm]
                cost += holding * state.on_hand + backorder * state.backlog
        return cost + (self._scale * table.mean(settled[len(levels) - 1 - place].spread) if table else 0.0)
