"""One selling season: the retailer orders once, and sells what it can."""

from collections.abc import Iterable, Sequence
from math import ceil
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.chain.spec import Number, Positive, Spec, SpecError
from supplypact.games.base_stock.exact import independent_demand
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Choices, Interval, Plan
from supplypact.games.physics import Physics, ShortRun, pays_for
from supplypact.games.solvers.search import Variable
from supplypact.games.transfers import Transfers, priced

RISK_POINTS = 100_000


class Market(Spec):
    price: Positive
    salvage: Number = 0.0

    @model_validator(mode="after")
    def _check_salvage(self) -> Self:
        if self.salvage >= self.price:
            raise SpecError(f"should be below the price of {self.price:g}; found {self.salvage:g}", ("salvage",))
        return self


class NewsvendorPhysics(Physics):
    """A plan gives the retailer's quantity, and None to the firms above it. A cost is minus a profit."""

    measure_names = ("quantity", "sales", "leftover", "lost_sales")
    counts_profit = True

    def __init__(self, chain: Chain, market: Market) -> None:
        chain.require_line("the newsvendor game")
        self.chain, self.market, self.retailer = chain, market, chain.names[0]
        self.demand = independent_demand(chain)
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

    def short_run(self, periods: int, rng: np.random.Generator) -> ShortRun:
        seasons = self.demand.sample(rng, (1, periods))[0]
        return ShortRun(lambda plan: self.realised(plan, seasons).mean(axis=0), seasons)

    def price(self, name: str, rates: CostRates) -> Array:
        prices = self.blank()
        prices[0] = rates.unit_cost, 0, 0, rates.goodwill_cost
        if name == self.retailer:
            prices[0, 1:3] = -self.market.price, -self.market.salvage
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

    def variables(self, movers: Sequence[str]) -> list[Variable]:
        variable = Variable(
            self.retailer, lambda plan: (plan[self.retailer], self.quantities), lambda _, q: self.plan_of(q)
        )
        return [variable] if self.retailer in movers else []

    def choices(self, player: str, plan: Plan) -> Choices:
        return self.quantities if player == self.retailer else [None]

    def starts(self, rng: np.random.Generator) -> Iterable[Plan]:
        return [self.plan_of(0.0), self.plan_of(self.quantities.high)]

    def decisions(self, plan: Plan) -> dict[str, dict[str, Any]]:
        return {name: {"quantity": plan[self.retailer]} for name in self.chain.names}

    def profits(self, game: ChainGame, plan: Plan, demand: Array) -> Array:
        """Each firm's realised profit, with a column for each demand."""
        measures, transfers = self.realised(plan, demand), game.transfers or Transfers.none(self)
        today = self.realised(transfers.hedge.baseline.plan, demand) if transfers.hedge else measures
        return (transfers.realised(measures, today, plan, demand) - priced(game.prices, measures)).T

    def realised(self, plan: Plan, demand: Array) -> Array:
        """The measures in a season with each of some demands."""
        return season_measures(len(self.chain), plan[self.retailer], demand)

    def risks(self, game: ChainGame, plan: Plan) -> dict[str, dict[str, float]]:
        """Each firm's standard deviation of profit and chance of a loss, by quadrature over demand's quantiles."""
        profits = self.profits(game, plan, self.demand.quantile((np.arange(RISK_POINTS) + 0.5) / RISK_POINTS))
        rounding = 1e-9 * np.abs(profits).max()
        return {
            name: {
                "profit_sd": float(sd * (sd > rounding)),
                "chance_of_loss": float(np.mean(each < -rounding)),
            }
            for name, each, sd in zip(self.chain.names, profits, profits.std(axis=1), strict=True)
        }


def season_measures(firms: int, quantity: Array | float | None, demand: Array) -> Array:
    """The measures by season, firm and measure, for an order and each season's demand. Only the retailer has any."""
    measures, ordered = np.zeros((len(demand), firms, 4)), np.asarray(quantity) + 0 * demand
    sales = np.minimum(ordered, demand)
    measures[:, 0] = np.column_stack([ordered, sales, ordered - sales, demand - sales])
    return measures
