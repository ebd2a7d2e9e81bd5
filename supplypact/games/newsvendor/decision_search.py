"""Searches over the retailers' orders and prices, held as points: all the orders, and then all the prices."""

from functools import partial
from itertools import combinations

import numpy as np

from supplypact.chain.filters import Array
from supplypact.games.game import Interval
from supplypact.games.newsvendor.customers import Columns, Customers
from supplypact.games.solvers.batches import Batched, SearchLine, descended, polished

STOCKING = np.array([0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9, 0.99])
"""The quantiles of demand that are tried as orders at each price, in a scan of a retailer's whole range."""


class DecisionSearch:
    """A retailer's whole range is scanned before a local search. Several retailers together are searched locally."""

    def __init__(self, customers: Customers, most_ordered: Array, prices: Interval, capacity: float | None) -> None:
        self._customers, self._count, self._capacity = customers, customers.count, capacity
        self._sets_prices, ones = prices.high > prices.low, np.ones(customers.count)
        self.box = np.array([[0 * ones, prices.low * ones], [most_ordered, prices.high * ones]]).reshape(2, -1)
        bends = np.minimum(most_ordered, np.where(customers.sds > 0, 10 * customers.sds, np.inf))
        self.scales = np.append(np.where(bends > 0, bends, 1.0), prices.high * ones)
        self._stocking = customers.quantiles(STOCKING)
        self._points = 9 if customers.spill else 33
        middle = (prices.low + prices.high) / 2 * ones
        self.middle = np.append(self._stocking[4] - customers.shift(middle), middle).clip(*self.box)

    def reply(self, cost: Batched, point: Array, place: int) -> Array:
        return polished(cost, self._scanned(cost, point, place), self.moves(np.array([place])), self._points)

    def joint(self, cost: Batched, point: Array, places: Columns, within_capacity: Batched | None = None) -> Array:
        """``within_capacity`` is the cost with no rationing, for a search that keeps the orders within capacity."""
        if len(places) == 1:
            return self.reply(cost, point, int(places[0]))
        free = np.append(places, places + self._count) if self._sets_prices else places
        limit = (np.repeat([1.0, 0.0], self._count), self._capacity) if within_capacity and self._capacity else None
        point = point.clip(*self.box)
        for place in (
            places[point[places] <= 0] if self._sets_prices else ()
        ):  # with no stock, no slope leads to a price
            point = self._scanned(cost, point, place)
        point = descended(within_capacity or cost, point, free, self.box, self.scales, limit)
        moves = self.moves(places)
        if self._capacity and point[: self._count].sum() > (1 - 1e-6) * self._capacity:
            unit = np.eye(len(point))
            moves += [
                SearchLine(partial(self._straight, unit[i] - unit[j]), self.scales[i])
                for i, j in combinations(places, 2)
            ]
        return polished(cost, point, moves, self._points)

    def moves(self, places: Columns) -> list[SearchLine]:
        """The orders of these retailers, and then their prices, with their orders following the change in demand."""
        unit, prices = np.eye(2 * self._count), places + self._count if self._sets_prices else ()
        moves = [SearchLine(partial(self._straight, unit[place]), self.scales[place]) for place in places]
        moves += [SearchLine(partial(self._repriced, unit[place], places), self.scales[place]) for place in prices]
        if self._capacity:  # a rationed retailer's stock cannot follow
            moves += [SearchLine(partial(self._straight, unit[place]), self.scales[place]) for place in prices]
        return moves

    def _straight(self, direction: Array, point: Array, steps: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(point + steps[:, None] * direction, self.box[0]), self.box[1]))

    def _repriced(self, direction: Array, places: Columns, point: Array, steps: Array) -> Array:
        moved = self._straight(direction, point, np.append(0, steps))
        shifts = self._customers.shift(moved[:, self._count :])[:, places]
        moved[:, places] = np.minimum(np.maximum(moved[:, places] + shifts[0] - shifts, 0), self.box[1, places])
        return moved[1:]

    def _scanned(self, cost: Batched, point: Array, place: int) -> Array:
        """The cheapest of a point and a grid over one retailer's decisions. A tie goes to the point."""
        count, most = self._count, self.box[1, place]
        if self._sets_prices:
            choke = min(self._customers.chokes(point[count:])[place], self.box[1, count + place])
            grid = np.tile(point, (24 * len(STOCKING), 1))
            grid[:, count + place] = np.repeat(np.linspace(0, max(choke, 0), 25)[1:], len(STOCKING))
            grid[:, place] = np.tile(self._stocking[:, place], 24) - self._customers.shift(grid[:, count:])[:, place]
        else:
            grid = np.empty((0, len(point)))
        orders = np.tile(point, (self._points, 1))
        orders[:, place] = np.linspace(0, most, self._points)
        trials = np.vstack([point, orders, grid])
        trials[:, place] = trials[:, place].clip(0, most)
        costs = cost(trials)
        return np.asarray(trials[np.argmax(costs <= costs.min() + 1e-13 * abs(costs.min()))])
