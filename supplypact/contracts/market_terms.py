"""Derives a price contract's terms where retailers compete, set prices or are rationed. All get the same terms.

A contract has a price per unit, and a *lever*, such as the revenue share. The price is the one at which no retailer
gains by a small move from the best plan, and the lever sets the split. Whether that coordinates is then tested.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from supplypact.chain.filters import Array
from supplypact.contracts.contract import Brief
from supplypact.games.chain_game import ChainGame
from supplypact.games.newsvendor.retailers import MarketPhysics, Tariff, Trade
from supplypact.games.solvers.replies import best_reply
from supplypact.games.transfers import Transfers

STEP = 1e-4
"""The size of a small move, as a part of its scale."""

Terms = dict[str, float]
Paid = Callable[[Any, Terms, Any, Any], Any]
"""A price contract's `paid`."""


class Lever(NamedTuple):
    """The ``term`` that sets the split, its range, and values to try in turn for any ``other`` term."""

    term: str
    low: float
    high: float
    other: tuple[Terms, ...] = ({},)


@dataclass(frozen=True, eq=False)
class MarketSeason:
    """A market at its agreed plan. With a ``trade``, it answers what a contract's `paid` asks of a season."""

    brief: Brief
    physics: MarketPhysics
    trade: Trade | None = None

    @property
    def salvage(self) -> float:
        return self.physics.market.salvage

    @cached_property
    def best(self) -> Array:
        return self.physics.point(self.brief.plan)

    @property
    def margin(self) -> float:
        """The highest price less the salvage value."""
        return float(self.best[len(self.physics.retailers) :].max() - self.salvage)

    @property
    def quantity(self) -> float:
        """The smallest order that is placed."""
        orders = self.best[: len(self.physics.retailers)]
        return float(min(orders[orders > 0], default=0.0))

    @property
    def unit_costs(self) -> Array:
        """The retailers' own, least first."""
        return np.sort(self.brief.game.prices[:-1, :, 0].diagonal())

    def price_for(self, net_price: float) -> Any:
        assert self.trade
        return net_price - self.brief.game.prices[:-1, :, 0].diagonal()[self.trade.columns] + self.salvage

    def revenue(self, quantity: Any, sold: Any) -> Any:
        assert self.trade
        return (self.trade.price - self.salvage) * sold(quantity) + self.salvage * quantity

    def scheduled(self, quantity: Any) -> Any:
        """The sales expected of an order, if all else is as agreed."""
        assert self.trade
        free, columns = self.physics.unrationed, self.trade.columns
        points = np.tile(self.physics.point(self.brief.plan), (len(quantity), 1))
        if not self.physics.market.split:
            return free.trade(points[:1], columns).sales(quantity)
        sales = np.empty_like(quantity)
        for column, place in enumerate(columns):  # here an order draws customers
            changed = points.copy()
            changed[:, place] = quantity[:, column]
            sales[:, [column]] = free.trade(changed, columns[[column]]).sales(quantity[:, [column]])
        return sales

    def tariff(self, paid: Paid, terms: Terms) -> Tariff:
        return Tariff(self.physics, partial(_paid_for, self.brief, self.physics, paid, terms))

    def transfers(self, paid: Paid, terms: Terms) -> Transfers:
        return replace(Transfers.none(self.physics), terms=terms, extra=self.tariff(paid, terms))

    def retailers_profit(self, paid: Paid, terms: Terms) -> float:
        trade, own = self._at_best
        return float(own - self.tariff(paid, terms).paid(trade).sum())

    def prices_needed(self, paid: Paid, terms: Terms, term: str) -> Array:
        """The range of ``term`` in which no small move pays: by move (order or price), low or high, and retailer."""
        trade, own, owners, kinds = self._moves
        at_zero, at_one = (self.tariff(paid, terms | {term: each}).paid(trade) for each in (0.0, 1.0))
        rows = np.arange(1, len(own))
        gains, units = ((each[rows, owners] - each[0, owners]) for each in (own - at_zero, at_one - at_zero))
        ranges = np.full((2, 2, own.shape[1]), np.nan)
        moved = np.abs(units) > 0
        ranges[kinds[moved], (units[moved] < 0).astype(int), owners[moved]] = gains[moved] / units[moved]
        return ranges

    def price(self, paid: Paid, terms: Terms, term: str) -> float:
        """The middle of the range that suits all orders, or its point nearest to what suits all prices."""
        orders, prices = (
            (np.fmax.reduce(low), np.fmin.reduce(high)) for low, high in self.prices_needed(paid, terms, term)
        )
        middle = float(np.nanmean(orders))
        if orders[0] < orders[1] and np.isfinite(prices).all():
            return float(np.clip(np.mean(prices), *orders))
        return middle

    def coordinates(self, paid: Paid, terms: Terms) -> bool:
        return self.temptation(self.brief.game.under(self.transfers(paid, terms))) is None

    def temptation(self, game: ChainGame) -> tuple[str, Any, float] | None:
        """The retailer that gains most by leaving the plan, its decision and its gain; None if no gain counts."""
        replies = {name: best_reply(game, name, self.brief.plan) for name in self.physics.retailers}
        name = max(replies, key=lambda each: replies[each].gain)
        total = float(self.brief.game.costs(self.brief.plan).sum())
        counts = replies[name].gain > max(1e-4 * (self.brief.fallback.sum() - total), 1e-7 * abs(total))
        return (name, replies[name].decision, replies[name].gain) if counts else None

    def why_not(self, paid: Paid, terms: Terms, term: str) -> str:
        """Why no one value of ``term`` coordinates, with the other terms as they are."""
        by_order, by_price = self.prices_needed(paid, terms, term)
        low, high = np.where(by_order[0] > by_order[1], by_order[::-1], by_order)
        slack = 1e-3 * self.margin
        if (most := np.fmax.reduce(low)) > (least := np.fmin.reduce(high)) + slack:
            return f"The retailers differ: they need prices from {least:.3g} to {most:.3g}, and all pay the same."
        price = self.price(paid, terms, term)
        if (by_price[0] > price + slack).any() or (by_price[1] < price - slack).any():
            if self.physics.customers.cross:
                return "Terms that get the orders right ignore what a retailer's price does to its rivals."
            return (
                "The terms that get the order right pay on units and not on revenue, which distorts the retail price."
            )
        if abs(terms[term] - price) > slack:
            return f"It would take a price of {price:.4g}."
        return "No small change pays, but a retailer's profit has a second, higher peak."

    @cached_property
    def _at_best(self) -> tuple[Trade, float]:
        return self.physics.trade(self.best[None]), -float(self.brief.game.costs(self.brief.plan)[:-1].sum())

    @cached_property
    def _moves(self) -> tuple[Trade, Array, Any, Any]:
        """The plan and each small move, with no rationing: the trade, the retailers' profits, who moves, and what."""
        free, points, owners, kinds = self.physics.unrationed, [self.best[None]], list[int](), list[int]()
        for place in range(len(free.retailers)):
            for kind, move in enumerate(free.search.moves(np.array([place]))[: 1 + (self.best[place] > 0)]):
                points.append(move.along(self.best, STEP * move.scale * np.array([1.0, -1.0])))
                owners, kinds = [*owners, place, place], [*kinds, kind, kind]
        trade, places = free.trade(np.vstack(points)), free.customers.all
        return (
            trade,
            -(trade.measures * self.brief.game.prices[places, places]).sum(axis=-1),
            np.array(owners),
            np.array(kinds),
        )


def per_unit(season: Any, terms: Terms, quantity: Any, sold: Any) -> Any:
    """What is paid under a wholesale price alone."""
    return terms["wholesale_price"] * quantity


def _paid_for(brief: Brief, physics: MarketPhysics, paid: Paid, terms: Terms, trade: Trade) -> Array:
    return np.asarray(paid(MarketSeason(brief, physics, trade), terms, trade.quantity, trade.sales) + 0 * trade.lost)


def nearest_root(function: Callable[[float], float], low: float, high: float) -> tuple[float, bool]:
    """Where a monotone function crosses zero, or else the end at which it is nearer; and whether it gets there."""
    at_low, at_high = function(low), function(high)
    if at_low * at_high < 0:
        return float(brentq(function, low, high, xtol=1e-12 * (high - low))), True
    return low if abs(at_low) < abs(at_high) else high, min(abs(at_low), abs(at_high)) <= 1e-6 * abs(at_high - at_low)
