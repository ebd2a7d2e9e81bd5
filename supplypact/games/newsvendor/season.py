"""One selling season: the retailer orders once, and sells what it can."""

from collections.abc import Iterable, Sequence
from math import ceil
from typing import Any

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.games.base_stock.exact import independent_demand
from supplypact.games.game import Choices, Interval, Plan
from supplypact.games.newsvendor.market import Market
from supplypact.games.one_season import ORDER_MEASURES, SeasonPhysics, season_measures
from supplypact.games.physics import pays_for
from supplypact.games.solvers.search import Variable


class NewsvendorPhysics(SeasonPhysics):
    """A plan gives the retailer's quantity, and None to the firms above it. A cost is minus a profit."""

    measure_names = ORDER_MEASURES

    def __init__(self, chain: Chain, market: Market) -> None:
        chain.require_line("the newsvendor game")
        self.chain, self.market, self.retailer = chain, market, chain.names[0]
        self.demand, self.retail_price = independent_demand(chain), market.price or 0.0
        self.season = season = self.demand.total(1)
        unit = self.demand.unit
        high = ceil(season.high / unit) * unit if unit else season.high
        self.quantities = Interval(0.0, high, unit, focus=(season.low, season.high))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.chain, self.market)

    def sold(self, quantity: Any, demand: Array | None = None) -> Any:
        """Sales out of a stock of ``quantity``: the expected ones, or those for each of some demands."""
        return self.season.mean - self.season.loss(quantity) if demand is None else np.minimum(quantity, demand)

    def plan_of(self, quantity: float) -> Plan:
        return dict.fromkeys(self.chain.names) | {self.retailer: float(quantity)}

    def measures(self, plan: Plan) -> Array:
        measures = self.blank()
        sales = self.sold(quantity := plan[self.retailer])
        measures[0] = quantity, sales, quantity - sales, self.season.mean - sales
        return measures

    def row(self, name: str) -> int:
        """The retailer's, since the same goods pass through every firm."""
        return 0

    def price(self, name: str, rates: CostRates) -> Array:
        prices = self.blank()
        prices[0] = rates.unit_cost, 0, 0, rates.goodwill_cost
        if name == self.retailer:
            prices[0, 1:3] = -self.retail_price, -self.market.salvage
        return prices

    def minimise(self, prices: Array, movers: Sequence[str], plan: Plan) -> Plan:
        if self.retailer not in movers:
            return plan
        quantity, sales, leftover, lost = prices[0]
        overage, underage = quantity + leftover, lost - sales - quantity
        candidates = [0.0, self.quantities.high]
        if overage > 0 and underage > 0:
            candidates = [max(float(self.demand.quantile(np.array(underage / (underage + overage)))), 0.0)]
        return min(map(self.plan_of, candidates), key=lambda trial: self.cost(prices, trial))

    def exploit(self, prices: Array, player: str, plan: Plan) -> Plan | None:
        unsold = prices[0, 0] + prices[0, 2]
        return self.plan_of(self.quantities.high) if player == self.retailer and pays_for(unsold, prices) else None

    def sole_order(self) -> Variable:
        name = self.retailer
        return Variable(name, lambda plan: (plan[name], self.quantities), lambda _, q: self.plan_of(q))

    def variables(self, movers: Sequence[str]) -> list[Variable]:
        return [self.sole_order()] if self.retailer in movers else []

    def choices(self, player: str, plan: Plan) -> Choices:
        return self.quantities if player == self.retailer else [None]

    def starts(self, rng: np.random.Generator) -> Iterable[Plan]:
        return [self.plan_of(0.0), self.plan_of(self.quantities.high)]

    def realised(self, plan: Plan, demand: Array) -> Array:
        return season_measures(len(self.chain), plan[self.retailer], demand)

    def decisions(self, plan: Plan) -> dict[str, dict[str, Any]]:
        return {name: {"quantity": plan[self.retailer]} for name in self.chain.names}
