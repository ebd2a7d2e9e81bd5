"""Minimising over single numbers, one at a time."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from supplypact.chain.filters import Array
from supplypact.errors import warn
from supplypact.games.game import Interval, Plan
from supplypact.progress import track

MOST_ENUMERATED = 150
MOST_PASSES = 200


def scan(interval: Interval) -> Array:
    """Points that cover the interval: all its members where they are few."""
    if interval.step and interval.high - interval.low <= MOST_ENUMERATED * interval.step:
        return np.unique(interval.snap(np.arange(interval.low, interval.high + interval.step, interval.step)))
    if interval.focus is None:
        return np.unique(interval.snap(np.linspace(interval.low, interval.high, 65)))
    points = np.append(np.linspace(interval.low, interval.high, 13), np.linspace(*interval.focus, 21))
    return np.unique(interval.snap(points))


def argmin(cost: Callable[[float], float], interval: Interval, now: float, *, near: bool = False) -> float:
    """The cheapest point found by a scan, with its three best dips refined. A tie goes to ``now``.

    With ``near``, only the surroundings of ``now`` are searched.
    """
    cost, now = cache(cost), float(interval.snap(now))
    if near:
        reach = max(interval.width / 16, 2 * (interval.step or 0))
        points = np.unique(interval.snap([now - reach, now, now + reach]))
    else:
        points = np.unique(np.append(scan(interval), now))
    costs = np.array([cost(point) for point in points.tolist()])
    walls = np.concatenate([[np.inf], costs, [np.inf]])
    dips = np.flatnonzero((costs < walls[:-2]) & (costs <= walls[2:]))
    found = [now, float(points[costs.argmin()])]
    for dip in dips[np.argsort(costs[dips])][:3]:
        low, high = points[max(dip - 1, 0)], points[min(dip + 1, len(points) - 1)]
        found.append(_refine(cost, interval, float(low), float(points[dip]), float(high)))
    return min(found, key=cost)


def _refine(cost: Callable[[float], float], interval: Interval, low: float, dip: float, high: float) -> float:
    if interval.step:
        while high - low > 2.5 * interval.step:
            points = np.unique(interval.snap([*np.linspace(low, high, 7), dip])).tolist()
            best = int(np.argmin([cost(point) for point in points]))
            low, dip, high = points[max(best - 1, 0)], points[best], points[min(best + 1, len(points) - 1)]
        return min(interval.snap([dip, low, (low + high) / 2, high]).tolist(), key=cost)  # type: ignore[no-any-return]
    accuracy = 1e-7 * interval.width
    if dip in (low, high):
        inward = dip + np.copysign(min(100 * accuracy, high - low), low + high - 2 * dip)
        if cost(float(inward)) >= cost(dip):
            return dip
    for wall, other in ((low, high), (high, low)):
        # A search that stands against what is not allowed would take thirty steps to find that edge again.
        step = float(np.copysign(2 * accuracy, wall - other))
        if np.isinf(cost(wall)) and low < dip < high and np.isinf(cost(dip + step)) and cost(dip - step) > cost(dip):
            return dip
    # Brent's method cannot use infinite costs, and its tolerance is relative to the distance from zero.
    ceiling = cost(dip) + 1e3 * (abs(cost(dip)) + 1e-30)
    best = minimize_scalar(
        lambda shift: min(cost(float(dip + shift)), ceiling),
        bounds=(low - dip, high - dip),
        method="bounded",
        options={"xatol": accuracy},
    )
    return float(dip + best.x)


class Variable(NamedTuple):
    """One number that a firm can change in a plan."""

    firm: str
    get: Callable[[Plan], tuple[float, Interval]]
    set: Callable[[Plan, float], Plan]

    def best(self, cost: Callable[[Plan], float], plan: Plan, *, near: bool = False) -> Plan:
        now, interval = self.get(plan)
        return self.set(plan, argmin(lambda value: cost(self.set(plan, value)), interval, now, near=near))


def passes(
    cost: Callable[[Plan], float], variables: Sequence[Variable], plan: Plan, precision: float, *, near: bool = False
) -> Iterator[Plan]:
    """The plan after each pass over the variables, until none does better in its whole range, or else ``near`` by."""
    local, now = near, cost(plan)
    while variables:
        before = now
        for variable in track(variables, "Searching each decision", len(variables)):
            trial = variable.best(cost, plan, near=near)
            if (new := cost(trial)) < now:
                plan, now = trial, new
        yield plan
        improved = now < before and before - now > precision * abs(now)
        if near == local and (not improved or len(variables) == 1):
            return
        near = improved or local


def descend(
    cost: Callable[[Plan], float], variables: Sequence[Variable], plan: Plan, precision: float, *, near: bool = False
) -> Plan:
    """A plan that no single variable improves."""
    for count, better in enumerate(passes(cost, variables, plan, precision, near=near), start=1):
        plan = better
        if count == MOST_PASSES:
            warn(f"The search for the best decisions had not converged after {MOST_PASSES} passes.")
            break
    return plan
