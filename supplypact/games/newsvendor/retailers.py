"""One season with any number of retailers under one supplier, who may compete, set prices and be rationed."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from supplypact.chain.allocation import PROPORTIONAL
from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.forecast_types import Forecasts
from supplypact.chain.graph import Chain
from supplypact.games.game import Choices, Interval, NamedValues, Plan
from supplypact.games.newsvendor.customers import Columns, Customers, Sales
from supplypact.games.newsvendor.decision_search import DecisionSearch
from supplypact.games.newsvendor.market import Market
from supplypact.games.one_season import ORDER_MEASURES, SeasonPhysics
from supplypact.games.physics import Party
from supplypact.games.solvers.batches import Batched
from supplypact.games.solvers.joint import variables_of
from supplypact.games.solvers.search import Variable
from supplypact.games.transfers import Transfers


class Trade(NamedTuple):
    """The retailers in ``columns``: the stock that they get, their prices, their sales and their lost sales."""

    columns: Columns
    quantity: Array
    price: Array
    sales: Sales
    lost: Array

    @property
    def measures(self) -> Array:
        sold = self.sales(self.quantity)
        return np.stack([self.quantity + 0 * sold, sold, self.quantity - sold, self.lost, self.price * sold], axis=-1)


@dataclass(frozen=True, eq=False)
class Tariff:
    """What each retailer has ``paid`` its supplier for its `Trade`, as the ``extra`` of a `Transfers`."""

    physics: "MarketPhysics"
    paid: Callable[[Trade], Array]

    def __call__(self, plan: Plan, demand: Array | None) -> Array:
        paid = self.paid(self.physics.trade(self.physics.point(plan)[None], demand=demand))
        return np.vstack([-paid.T, paid.sum(axis=1)])


class MarketPhysics(SeasonPhysics):
    """A retailer decides its order, and its price if the market has none. The supplier decides nothing in a plan.

    A *point* is a plan as an array: the retailers' orders, and then their prices.
    """

    measure_names = (*ORDER_MEASURES, "revenue")
    most_sweeps = 80
    tabulates = True

    def __init__(self, chain: Chain, market: Market, forecasts: Forecasts) -> None:
        self.chain, self.market, self.forecasts = chain, market, forecasts
        self.customers = customers = Customers(chain, market, self.demands)
        self.retailers, self.supplier = tuple(chain.markets), chain[chain.names[-1]]
        self.capacity, self.rule = self.supplier.capacity, self.supplier.allocation or PROPORTIONAL
        self.sets_prices = market.price is None
        self._order_key = "order" if self.capacity else "quantity"
        believed = [each.total(1).high for each in self.believed_demands]
        highs = np.maximum(customers.highs, max(believed, default=0.0))
        top_price = market.price or max(highs.max(), 0.0) / (customers.slope - customers.cross * (customers.count - 1))
        self.prices = Interval(market.price or 0.0, top_price)
        own = np.maximum(highs + customers.cross * (customers.count - 1) * top_price, 0)
        most = own + customers.spill * (own.sum() - own)
        # A rationed retailer may order far more than it could sell, and all meet the same limit.
        self.most_ordered = np.full(len(most), 2 * most.max()) if self.capacity else most
        self._usual_orders = most if market.split and not self.capacity else None
        if self._usual_orders is not None:  # stock draws customers, so where it is cheap rivals order far beyond demand
            self.most_ordered = 20 * most
        self.search = DecisionSearch(customers, self.most_ordered, self.prices, self.capacity)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.chain, self.market, self.forecasts)

    @cached_property
    def unrationed(self) -> "MarketPhysics":
        """The same market with no limit on the supplier's capacity."""
        return self.with_supplier(capacity=None) if self.capacity else self

    def with_supplier(self, **keys: Any) -> "MarketPhysics":
        return MarketPhysics(self.chain.but({self.supplier.name: keys}), self.market, self.forecasts)

    def point(self, plan: Plan) -> Array:
        if not self.sets_prices:
            return np.array([*(plan[name] for name in self.retailers), *[self.prices.low] * len(self.retailers)], float)
        parts = [(order_in(plan[name]), plan[name]["price"]) for name in self.retailers]
        return np.array(parts, dtype=float).T.ravel()

    def plan_at(self, point: Array) -> Plan:
        plan: dict[str, Any] = dict.fromkeys(self.chain.names)
        for name, order, price in zip(self.retailers, *point.reshape(2, -1).tolist(), strict=True):
            plan[name] = NamedValues({self._order_key: order, "price": price}) if self.sets_prices else order
        return plan

    def received(self, orders: Array) -> Array:
        return self.rule.divide(orders, self.capacity) if self.capacity else orders

    def trade(self, points: Array, columns: Columns | None = None, demand: Array | None = None) -> Trade:
        """What is expected at some points, or what comes at one point in each season of ``demand``."""
        count, customers = len(self.retailers), self.customers
        stock, prices, columns = (
            self.received(points[:, :count]),
            points[:, count:],
            customers.all if columns is None else columns,
        )
        sold = (
            customers.expected(stock, prices, columns) if demand is None else customers.realised(stock, prices, demand)
        )
        return Trade(columns, stock[:, columns], prices[:, columns], *sold)

    def measures(self, plan: Plan) -> Array:
        return self._for_all_firms(self.trade(self.point(plan)[None]))[0]  # type: ignore[no-any-return]

    def realised(self, plan: Plan, demand: Array) -> Array:
        return self._for_all_firms(self.trade(self.point(plan)[None], demand=demand))

    def firm_measures(self, plan: Plan) -> dict[str, dict[str, float]]:
        totals = dict(zip(self.measure_names, self.measures(plan).sum(axis=0).tolist(), strict=True))
        return super().firm_measures(plan) | {self.supplier.name: totals}

    def price(self, name: str, rates: CostRates) -> Array:
        prices = self.blank()
        if name in self.retailers:
            prices[self.chain.index[name]] = rates.unit_cost, 0, -self.market.salvage, rates.goodwill_cost, -1
        else:
            prices[:-1] = rates.unit_cost, 0, 0, rates.goodwill_cost, 0
        return prices

    def objective(self, prices: Array, tariff: Tariff | None = None) -> Batched:
        """The cost of points at these prices, and what the retailers whose sales have a price pay under a tariff."""
        count = len(self.retailers)
        selling = prices[:count, 1:].any(axis=1)
        columns, by_quantity = np.flatnonzero(selling), prices[:count, 0] * ~selling

        def cost(points: Array) -> Array:
            total = self.received(points[:, :count]) @ by_quantity if by_quantity.any() else np.zeros(len(points))
            if columns.size:
                trade = self.trade(points, columns)
                total += trade.measures.reshape(len(points), -1) @ prices[columns].ravel()
                total += tariff.paid(trade).sum(axis=1) if tariff else 0.0
            return np.asarray(total)

        return cost

    def minimise(self, prices: Array, movers: Sequence[str], plan: Plan) -> Plan:
        return self._joint(lambda physics: physics.objective(prices), movers, plan)

    def joint_search(self, movers: Sequence[str], plan: Plan, parties: Sequence[Party]) -> Iterator[Plan]:
        def asking(physics: MarketPhysics) -> Batched:
            def asked(points: Array) -> Array:
                first, *_ = measures = physics._for_all_firms(physics.trade(points))
                changes = (measures - first).reshape(len(points), -1)
                each = (party.ask(first) + party.slope(lambda prices: changes @ prices.ravel()) for party in parties)
                return np.asarray(sum(each))

            return asked

        yield self._joint(asking, movers, plan)

    def reply(self, prices: Array, player: str, plan: Plan) -> Any:
        return self.reply_to(self.objective(prices), player, plan)

    def reply_under(self, transfers: Transfers, prices: Array, player: str, plan: Plan) -> Any:
        if isinstance(transfers.extra, Tariff):
            return self.reply_to(self.objective(prices, transfers.extra), player, plan)
        return NotImplemented

    def reply_to(self, cost: Batched, player: str, plan: Plan) -> Any:
        """A player's cheapest decision."""
        if player not in self.retailers:
            return None
        return self.plan_at(self.search.reply(cost, self.point(plan), self.chain.index[player]))[player]

    def adopted(self, transfers: Transfers) -> Transfers:
        if isinstance(transfers.extra, Tariff):
            return replace(transfers, extra=replace(transfers.extra, physics=self))
        return super().adopted(transfers)

    def variables(self, movers: Sequence[str]) -> list[Variable]:
        plan = self.plan_at(self.search.box[0])
        return [
            variable
            for name in self.retailers
            if name in movers
            for variable in variables_of(name, lambda plan, name=name: self.choices(name, plan), plan)  # type: ignore[misc]
        ]

    def seconds_to_minimise(self, plan: Plan) -> float:
        count = len(self.retailers)
        return (0.01 + 0.004 * count + 0.002 * count**2 * bool(self.customers.spill)) * (
            1 + 2 * self.sets_prices + 3 * bool(self.capacity)
        )

    def choices(self, player: str, plan: Plan) -> Choices:
        if player not in self.retailers:
            return [None]
        place = self.chain.index[player]
        focus = None if self._usual_orders is None else (0.0, float(self._usual_orders[place]))
        orders = Interval(0.0, float(self.most_ordered[place]), focus=focus)
        return {self._order_key: orders, "price": self.prices} if self.sets_prices else orders

    def starts(self, rng: np.random.Generator) -> Iterable[Plan]:
        return [self.plan_at(self.search.middle), self.plan_at(self.search.box[1])]

    def decisions(self, plan: Plan) -> dict[str, dict[str, Any]]:
        orders, prices = self.point(plan).reshape(2, -1)
        columns: Mapping[str, Array] = {self._order_key: orders} | {"quantity": self.received(orders)}
        shown = {**columns, "price": prices} if self.sets_prices else columns
        decided = {
            name: {key: float(each[at]) for key, each in shown.items()} for at, name in enumerate(self.retailers)
        }
        return decided | {
            name: {key: float(each.sum()) for key, each in columns.items()} for name in self.chain.names[len(orders) :]
        }

    def _joint(self, cost_in: Callable[["MarketPhysics"], Batched], movers: Sequence[str], plan: Plan) -> Plan:
        """Retailers that all plan together order no more than there is, so no rule comes into play."""
        places, point = np.flatnonzero([name in movers for name in self.retailers]), self.point(plan)
        if not places.size:
            return plan
        count, everyone = len(self.retailers), len(places) == len(self.retailers)
        point[:count] = self.received(point[:count]) if everyone else point[:count]
        fits = self.capacity and point[:count].sum() < 1.0001 * self.capacity
        point = self.search.joint(cost_in(self), point, places, cost_in(self.unrationed) if fits else None)
        point[:count] = self.received(point[:count]) if everyone else point[:count]
        return self.plan_at(point)

    def _for_all_firms(self, trade: Trade) -> Array:
        own = trade.measures
        measures = np.zeros((len(own), len(self.chain), len(self.measure_names)))
        measures[:, : len(self.retailers)] = own
        return measures


def order_in(decision: Any) -> float:
    """What a retailer orders. Beside a price, that is its ``order`` under a capacity, and else its ``quantity``."""
    return float(decision.get("order", decision.get("quantity")) if isinstance(decision, Mapping) else decision)
