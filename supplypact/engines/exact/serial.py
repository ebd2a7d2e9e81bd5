"""Exact stock and backlog of a serial chain under base-stock levels, and the Clark-Scarf recursion.

Firms are numbered from the retailer. From the top down, with D_i the demand over firm i's lead time,
B_i = max(B_{i+1} + D_i - s_i, 0). Each backlog is carried as weights on a lattice whose step follows the
spread of demand, so the units do not matter. For whole-unit demand on its own lattice that is exact.
Otherwise a value is split between its two neighbours, and the variance which that adds is taken out again,
which leaves an error of fourth order in the step wherever demand is smooth.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil, floor
from typing import Literal, NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from supplypact.chain.distributions import Independent, Total
from supplypact.chain.filters import Array
from supplypact.errors import LimitError

MOST_POINTS = 2_000_000


def convolve(first: Array, second: Array, mode: Literal["full", "valid"] = "full") -> Array:
    """Convolve directly, which keeps small chances accurate, unless the FFT is much faster."""
    if len(first) * len(second) < 2_000_000 or min(len(first), len(second)) < 600:
        return np.correlate(first, second[::-1], mode)
    return np.asarray(fftconvolve(first, second, mode))


class Lattice(NamedTuple):
    """Weights on the consecutive multiples of a step, from ``first`` on."""

    first: int
    weights: Array

    def plus(self, other: "Lattice") -> "Lattice":
        return Lattice(self.first + other.first, convolve(self.weights, other.weights))

    def finer(self, parts: int) -> "Lattice":
        """The same weights, on a step that is divided into so many parts."""
        weights = np.zeros(parts * (len(self.weights) - 1) + 1)
        weights[::parts] = self.weights
        return Lattice(parts * self.first, weights)


class Settled(NamedTuple):
    level: float
    on_hand: float
    backlog: float
    spread: Lattice


NO_BACKLOG = Lattice(0, np.ones(1))
LESS_VARIANCE = np.array([-1, 14, -1]) / 12


class SerialEngine:
    """The exact engine for a serial chain. ``unit``, if given, divides every demand and every level."""

    def __init__(self, demand: Independent, lead_times: Sequence[int], unit: float | None) -> None:
        totals = {periods: demand.total(periods) for periods in set(lead_times)}
        self.totals = [totals[periods] for periods in lead_times]
        fine = min(total.sd / total.resolution for total in self.totals)
        self.step = fine if unit is None else unit * max(1, floor(fine / unit))
        self.exact = self.step == unit
        points = max(total.high - total.low for total in self.totals) / self.step
        if points > MOST_POINTS:
            raise LimitError(
                f"demand is too skewed: its tail needs more than the limit of {MOST_POINTS:,} lattice points; "
                "use longer periods"
            )
        self._settled: list[Settled] = []
        # Scans come back to the same levels, search after search.
        kept = max(2 * len(lead_times), int(MOST_POINTS / (points + 1000)))
        self._on_lattice = lru_cache(kept)(_on_lattice)

    def measures(self, levels: Sequence[float]) -> Array:
        """Each firm's expected stock on hand, backlog and stock in transit to it, under local ``levels``."""
        firms = zip(reversed(self.settled(levels)), self.totals, strict=True)
        return np.array([(firm.on_hand, firm.backlog, total.mean) for firm, total in firms])

    def settled(self, levels: Sequence[float], lowest: int = 0) -> list[Settled]:
        """Work out the firms from the top down to ``lowest``, reusing those above the highest level that changed."""
        settled, top = self._settled, len(levels) - 1
        for depth, level in enumerate(reversed(levels[lowest:])):
            if depth == len(settled) or settled[depth].level != level:
                del settled[depth:]
                settled.append(self._settle(settled[-1] if settled else None, top - depth, level))
        return settled[: top + 1 - lowest]

    def owed_to(self, firm: int, levels: Sequence[float]) -> Lattice:
        """The backlog of a firm's supplier."""
        return above[-1].spread if (above := self.settled(levels, firm + 1)) else NO_BACKLOG

    def shortfall(self, firm: int, level: float) -> Lattice:
        """A firm's demand over its lead time, less its level."""
        return self._on_lattice(self.totals[firm], level, self.step)

    def net_stock_variances(self, levels: Sequence[float]) -> list[float]:
        """The variance of each firm's lead-time demand, plus that of its supplier's backlog."""
        variances = [total.sd**2 for total in self.totals]
        for place, supplier in enumerate(self.settled(levels)[-2::-1]):
            first, weights = supplier.spread
            variances[place] += float(weights @ (self.step * (first + np.arange(len(weights))) - supplier.backlog) ** 2)
        return variances

    def clark_scarf(self, holding_costs: Array, penalties: Array, lowest: int = 0, owed: Lattice = NO_BACKLOG) -> Array:
        """The optimal echelon levels of the firms from ``lowest`` up, in Chen and Zheng's (1994) form of the recursion.

        ``holding_costs`` are local and must not rise up the chain. ``penalties`` are the costs per unit of each
        further step of the lowest firm's backlog; they must not fall, and the last goes on for ever. The top firm's
        supplier has the backlog ``owed``. The recursion is run on the slope of each echelon's cost, held as its
        jumps: the level is where that slope crosses zero.
        """
        parts = 1 if self.exact else 2
        step, far_left = self.step / parts, -(penalties[-1] + holding_costs[0])
        jumps = Lattice(1 - len(penalties), np.diff(penalties, prepend=-holding_costs[0])[::-1]).finer(parts)
        demands = [self._on_lattice(total, 0.0, step) for total in self.totals[lowest : lowest + len(holding_costs)]]
        demands[-1], levels = demands[-1].plus(owed.finer(parts)), []
        for demand, echelon_cost in zip(demands, -np.diff(holding_costs, append=0), strict=True):
            first, weights = jumps.plus(demand)
            far_left += echelon_cost
            slopes = far_left + np.cumsum(weights)
            rising = slopes >= 1e-12 * far_left
            last = int(rising.argmax()) if rising.any() else len(slopes) - 1
            before = slopes[last - 1] if last else far_left
            between = 0.0 if self.exact else min(before / (before - slopes[last]), 1) - 0.5
            levels.append((first + last + between) * step)
            start = min(int((weights > -1e-15 * far_left).argmax()), last)
            jumps = Lattice(first + start, np.append(weights[start:last], -before))
        return np.minimum.accumulate(levels[::-1])[::-1]

    def _settle(self, supplier: Settled | None, firm: int, level: float) -> Settled:
        total, (lowest, owed) = self.totals[firm], supplier.spread if supplier else NO_BACKLOG
        net_stock = level - total.mean - (supplier.backlog if supplier else 0.0)
        if lowest + len(owed) + ceil((total.high - level) / self.step) <= 1:  # it is never short
            return Settled(level, net_stock, 0.0, NO_BACKLOG)
        short = self.shortfall(firm, level)
        first, weights = short if supplier is None or supplier.spread is NO_BACKLOG else supplier.spread.plus(short)
        zero = -first
        # The smaller of the two measures is summed, and the larger follows from the mean.
        if net_stock > 0:
            backlog = max(
                self.step * float(weights[max(zero, 0) :] @ np.arange(max(first, 0.0), first + len(weights), 1.0)), 0
            )
        else:
            backlog = max(self.step * float(weights[: max(zero, 0)] @ np.arange(zero, 0, -1.0)), 0) - net_stock
        return Settled(level, backlog + net_stock, backlog, self._positive_part(first, weights))

    def _positive_part(self, first: int, weights: Array) -> Lattice:
        piled = 0.0
        if first <= 0:
            piled, weights, first = weights[:-first].sum() + weights[-first] / 2, weights[-first:].copy(), 0
            weights[0] /= 2
        if not self.exact:
            weights, first = np.correlate(weights, LESS_VARIANCE, "full"), first - 1
        if piled:
            weights[-first] += piled
        kept = (np.abs(weights) > 1e-15).nonzero()[0]
        return Lattice(first + int(kept[0]), weights[kept[0] : kept[-1] + 1])


def _on_lattice(total: Total, origin: float, step: float) -> Lattice:
    """Put the total less ``origin`` on a lattice, as the second difference of its loss function."""
    first, last = floor((total.low - origin) / step), ceil((total.high - origin) / step)
    loss = total.loss(origin + step * np.arange(first - 1.0, last + 2))
    slopes = loss[1:] - loss[:-1]
    weights = slopes[1:] - slopes[:-1]
    return Lattice(first, weights / weights.sum())
