"""The rules by which a supplier that is short divides what it has among its buyers (Cachon and Lariviere, 1999)."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from supplypact.chain.filters import Array
from supplypact.chain.spec import Kind, descendants
from supplypact.errors import InputError


class Allocation(Kind):
    """A rule that divides scarce stock among buyers. Subclass it and write `allocate`, for a supplier's ``allocation``.

    Examples
    --------
    >>> import supplypact as sp
    >>> class SmallestFirst(sp.Allocation):
    ...     def allocate(self, orders, stock):
    ...         given = np.zeros(len(orders))
    ...         for buyer in np.argsort(orders):
    ...             given[buyer] = min(orders[buyer], stock - given.sum())
    ...         return given
    >>> SmallestFirst().divide(np.array([70.0, 60.0]), 100).tolist()
    [40.0, 60.0]
    """

    @abstractmethod
    def allocate(self, orders: Array, stock: float) -> ArrayLike:
        """Give each buyer's part of a ``stock`` that is less than their ``orders``. They come in the order listed.

        No part may be below 0 or above its order, and the parts must sum to the stock.
        """

    @classmethod
    def parse(cls, value: Any) -> Any:
        return value() if value in list(descendants(cls)) else super().parse(value)

    def divide(self, orders: Array, stock: float) -> Array:
        """What each buyer gets, along the last axis of ``orders``. Where there is enough, that is its order."""
        given = np.array(orders, dtype=float)
        if (short := given.sum(axis=-1) > stock).any():
            given[short] = self._rationed(given[short], stock)
        return given

    def _rationed(self, rows: Array, stock: float) -> Array:
        return np.array([self._checked(self.allocate(row.copy(), stock), row, stock) for row in rows])

    def _checked(self, parts: Any, orders: Array, stock: float) -> Array:
        slack = 1e-9 * orders.sum()
        try:
            given = np.asarray(parts, dtype=float).reshape(orders.shape)
        except (TypeError, ValueError):
            given = orders * np.nan
        if not (abs(given.sum() - stock) <= slack and (given >= -slack).all() and (given <= orders + slack).all()):
            raise InputError(
                f"the allocation {self.label} gave {parts!r:.80} for the orders {orders!r:.80} and a stock of "
                f"{stock:g}; give each buyer from 0 up to its order, and all of them the whole stock"
            )
        return np.asarray(given.clip(0, orders))


class BuiltInAllocation(Allocation):
    """A rule whose `allocate` takes many rows of orders at once."""

    def _rationed(self, rows: Array, stock: float) -> Array:
        return np.asarray(self.allocate(rows, stock))


class ProportionalAllocation(BuiltInAllocation):
    """Each buyer gets the same fraction of its order."""

    kind = "proportional"

    def allocate(self, orders: Array, stock: float) -> Array:
        return np.asarray(orders * stock / orders.sum(axis=-1, keepdims=True))


class LinearAllocation(BuiltInAllocation):
    """Each order is cut by the same amount, down to nothing at most."""

    kind = "linear"

    def allocate(self, orders: Array, stock: float) -> Array:
        return np.asarray(orders - _level(orders, orders.sum(axis=-1, keepdims=True) - stock))


class UniformAllocation(BuiltInAllocation):
    """Each buyer gets the same amount, or its order if that is less."""

    kind = "uniform"

    def allocate(self, orders: Array, stock: float) -> Array:
        return _level(orders, stock)


class PriorityAllocation(BuiltInAllocation):
    """Orders are filled in the order in which the buyers are listed."""

    kind = "priority"

    def allocate(self, orders: Array, stock: float) -> Array:
        return np.asarray(np.clip(stock - (orders.cumsum(axis=-1) - orders), 0, orders))


PROPORTIONAL = ProportionalAllocation()
RULES = (PROPORTIONAL, LinearAllocation(), UniformAllocation(), PriorityAllocation())


def _level(orders: Array, total: Array | float) -> Array:
    """The orders, cut off at the level at which they sum to ``total``."""
    rising = np.sort(orders, axis=-1)
    levels = (total - (rising.cumsum(axis=-1) - rising)) / np.arange(orders.shape[-1], 0, -1)
    return np.asarray(np.minimum(orders, levels.max(axis=-1, keepdims=True)))
