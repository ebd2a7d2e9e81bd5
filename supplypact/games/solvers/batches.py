"""Minimising a cost that takes many points at once, for little more than the time of one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import LinearConstraint, minimize

from supplypact.chain.filters import Array
from supplypact.errors import warn

PROBE, ACCURACY, MOST_ROUNDS = 2e-7, 1e-8, 200
"""The step that tests a move and the last step along it, as parts of its scale; and the most rounds of moves."""

Batched = Callable[[Array], Array]
"""A cost for each row of an array of points."""


class SearchLine(NamedTuple):
    """A line from a point: ``along(point, steps)`` gives a row for each step. Costs bend within ``scale``."""

    along: Callable[[Array, Array], Array]
    scale: float


def polished(cost: Batched, point: Array, moves: Sequence[SearchLine], points: int) -> Array:
    """A point that no small move improves. It copes with kinks, and tries so many ``points`` of a line at once."""
    for _ in range(MOST_ROUNDS):
        probes = [move.along(point, PROBE * move.scale * np.array([-1, 1])) for move in moves]
        costs = cost(np.vstack([point, *probes]))
        gains = costs[0] - costs[1:].reshape(-1, 2).min(axis=1)
        if not (useful := int((gains > 1e-13 * abs(costs[0])).sum())):
            return point
        before = point
        for place in np.argsort(-gains)[: min(useful, len(point))]:
            point = _along(cost, point, moves[place], points)
        if point is before:
            return point
    warn(f"The search for the best decisions had not converged after {MOST_ROUNDS} rounds.")
    return point


def _along(cost: Batched, point: Array, move: SearchLine, points: int) -> Array:
    """Zoom in on the cheapest point of a line. A tie goes to the shortest step."""
    offsets = np.linspace(-1, 1, points)
    offsets, centre, reach = offsets[np.argsort(np.abs(offsets), kind="stable")], 0.0, move.scale / 16
    while reach > ACCURACY * move.scale:
        costs = cost(move.along(point, centre + reach * offsets))
        best = offsets[np.argmax(costs <= costs.min() + 1e-15 * abs(costs.min()))]
        centre, reach = centre + reach * best, reach * (4 if abs(best) == 1 else 2 / (points - 1))
    return move.along(point, np.array([centre]))[0] if centre else point


def descended(
    cost: Batched, point: Array, free: NDArray[np.intp], box: Array, scales: Array, limit: tuple[Array, float] | None
) -> Array:
    """A local minimum over the ``free`` entries, by SLSQP on central differences.

    ``box`` has the least and the greatest point. A ``limit`` gives weights, and the most that the weighted sum may be.
    """
    units, steps = scales[free], np.eye(len(point))[free] * scales * 1e-4

    def at(x: Array) -> Array:
        moved = point.copy()
        moved[free] = point[free] + x * units
        return np.asarray(moved.clip(*box))

    def value_and_slopes(x: Array) -> tuple[float, Array]:
        here = at(x)
        up, down = (here + steps).clip(*box), (here - steps).clip(*box)
        costs, widths = cost(np.vstack([here, up, down])), (up - down).sum(axis=1)
        return float(costs[0]), np.subtract(*np.split(costs[1:], 2)) * units / np.where(widths > 0, widths, 1)

    start, slopes = value_and_slopes(np.zeros(len(free)))
    size = max(float(np.abs(slopes).max()), 1e-3 * abs(start)) or 1.0

    def scaled(x: Array) -> tuple[float, Array]:
        value, slopes = value_and_slopes(x)
        return (value - start) / size, slopes / size

    bounds = ((box[:, free] - point[free]) / units).T
    limits = [LinearConstraint(limit[0][free] * units, ub=limit[1] - limit[0] @ point)] if limit else []
    stop = {"ftol": 1e-13, "maxiter": 60}
    found = minimize(scaled, 0 * units, jac=True, method="SLSQP", bounds=bounds, constraints=limits, options=stop)
    return at(found.x) if np.isfinite(found.fun) and found.fun <= 0 else point
