"""The rates that the firms may have, given the beliefs and the plans that have won so far. All of it is public."""

import numpy as np
from scipy.optimize import linprog

from supplypact.chain.filters import Array

MARGIN = 1.15
"""The region reaches this factor past the beliefs, so that rates at their very edge are found as fast as others."""
MOST_WIDENINGS, WALKERS, STEPS = 12, 128, 40
FLOOR = 0.02
"""Rates are drawn evenly on a log scale, down to about this part of the highest."""


class RateRegion:
    """A box from ``low`` to ``high``, cut by inequalities. A *line* is a slope for each rate, and then a constant."""

    def __init__(self, low: Array, high: Array) -> None:
        self._scale, self._low, self._high = high, low / high / MARGIN, np.full(len(high), MARGIN)
        self._cuts = np.zeros((0, len(high) + 1))

    def keep(self, lines: Array) -> None:
        """Keep only the rates at which none of these lines is below zero."""
        lines = np.atleast_2d(lines) * np.append(self._scale, 1.0)
        sizes = np.linalg.norm(lines[:, :-1], axis=1, keepdims=True)
        self._cuts = np.vstack([self._cuts, (lines / np.maximum(sizes, 1e-300))[sizes[:, 0] > 0]])

    def draw(self, count: int, rng: np.random.Generator) -> Array | None:
        """Return the region's mean and some random points of it, or None if it is empty.

        Where no rates in the box fit the cuts, some firm's are outside the beliefs, and the box is widened.
        """
        for _ in range(MOST_WIDENINGS):
            if (centre := self._centre()) is not None:
                points = self._walk(centre, max(WALKERS, 4 * len(centre), count), rng)
                return np.asarray(np.vstack([points.mean(axis=0), points[: count - 1]]) * self._scale)
            self._low, self._high = self._low / 2, self._high * 2
        return None

    def span(self, rate: int, per: int | None = None) -> tuple[float, float] | None:
        """Return the least and the most that a rate can be, or its ratio to another. None if the region is empty."""
        walls = self._walls()
        # In homogeneous coordinates (Charnes and Cooper), fixing the divisor at 1 makes a ratio linear.
        picks, ends = np.eye(walls.shape[1]), []
        for sign in (1, -1):
            found = linprog(sign * picks[rate], -walls, 0 * walls[:, 0], picks[[-1 if per is None else per]], [1.0])
            if found.status not in (0, 3):
                return None
            ends.append(np.inf if found.status else sign * found.fun)
        scale = self._scale[rate] / (1.0 if per is None else self._scale[per])
        return float(ends[0] * scale), float(ends[1] * scale)

    def _walls(self) -> Array:
        unit = np.eye(len(self._low))
        return np.vstack([np.column_stack([unit, -self._low]), np.column_stack([-unit, self._high]), self._cuts])

    def _centre(self) -> Array | None:
        """Return the centre of the largest ball inside the region."""
        walls = self._walls()
        slopes = np.column_stack([-walls[:, :-1], np.ones(len(walls))])
        found = linprog(-np.eye(slopes.shape[1])[-1], slopes, walls[:, -1])
        return np.asarray(found.x[:-1]) if found.status == 0 and found.x[-1] > 1e-7 else None

    def _walk(self, centre: Array, count: int, rng: np.random.Generator) -> Array:
        """Sample by hit-and-run, along directions that follow the spread of the walkers."""
        walls, points = self._walls(), np.tile(centre, (count, 1))
        for step in range(STEPS * (4 + len(centre))):
            ways = rng.standard_normal(points.shape)
            if step > STEPS:
                ways = 1e-3 * ways * points.std(axis=0) + points[rng.permutation(count)] - rng.permutation(points)
            room, speed = points @ walls[:, :-1].T + walls[:, -1], ways @ walls[:, :-1].T
            limits = -np.maximum(room, 0) / np.where(speed == 0, 1e-30, speed)
            back, forth = np.where(speed > 0, limits, -1e30).max(axis=1), np.where(speed < 0, limits, 1e30).min(axis=1)
            moved = points + (back + rng.random(count) * (forth - back))[:, None] * ways
            taken = rng.random(count) < np.prod((points + FLOOR) / (moved + FLOOR), axis=1)
            points[taken] = moved[taken]
        return np.maximum(points, 0)
