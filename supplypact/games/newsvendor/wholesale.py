"""A market's status quo: the supplier sets one wholesale price, and the retailers play their equilibrium at it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from supplypact.chain.filters import Array
from supplypact.chain.forecast_types import profiles
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Interval, NamedValues, Plan
from supplypact.games.newsvendor.retailers import MarketPhysics, order_in
from supplypact.games.private_forecasts import Agent, BayesianGame
from supplypact.games.solvers.batches import Batched
from supplypact.games.solvers.equilibria import Ending, settle
from supplypact.games.solvers.search import argmin
from supplypact.games.transfers import Transfers

SLACK = 1e-5
"""Orders beyond a capacity by less than this part of it are within the error of the search."""


def one_price(physics: MarketPhysics, price: float) -> Transfers:
    """Each retailer pays the supplier this price for each unit that it gets."""
    transfers, places = Transfers.none(physics), physics.customers.all
    transfers.rates[places, places, 0] -= price
    transfers.rates[-1, places, 0] += price
    return replace(transfers, terms={"wholesale_price": float(price)})


class RetailersGame(BayesianGame):
    """The game at one wholesale price, with the market's own quick search for best replies."""

    def __init__(self, game: ChainGame, physics: MarketPhysics, price: float) -> None:
        super().__init__(ChainGame(physics, game.rates, one_price(physics, price)))
        self.physics = physics
        self.retailers = [agent for agent in self.players if agent[0] in physics.retailers]
        self._objectives = {
            agent: [physics.facing(demands).objective(self.game.net_prices(agent[0])) for _, demands, _ in worlds]
            for agent, worlds in self.worlds.items()
        }

    def costs(self, plan: Plan) -> Array:
        """Each player has its firm's expected cost, as only their size is needed."""
        return self.expected_costs(plan)[[self.physics.chain.index[name] for name, _ in self.players]]

    def cost_curve(self, player: Agent, plan: Plan) -> Callable[[Any], float]:
        cost, own = self._objective(player, plan), self.plan_for(self.worlds[player][0][1], plan)
        return lambda decision: float(cost(self.physics.point({**own, player[0]: decision})[None])[0])

    def best_reply(self, player: Agent, plan: Plan) -> Any:
        demands = self.worlds[player][0][1]
        physics = self.physics.facing(demands)
        return physics.reply_to(self._objective(player, plan), player[0], self.plan_for(demands, plan))

    def _objective(self, player: Agent, play: Plan) -> Batched:
        if len(costs := self._objectives[player]) == 1:
            return costs[0]
        own = np.tile([name == player[0] for name in self.physics.retailers], 2)
        worlds = [(chance, self.physics.point(self.plan_for(each, play))) for chance, each, _ in self.worlds[player]]
        return lambda points: np.asarray(
            sum(
                chance * cost(np.where(own, points, others))
                for cost, (chance, others) in zip(costs, worlds, strict=True)
            )
        )


class AtPrice(NamedTuple):
    """The retailers' ``play`` at a wholesale ``price``, whether it ``settled``, and the firms' expected ``costs``."""

    price: float
    retailers: RetailersGame
    play: Plan
    settled: bool
    costs: Array
    rationed: bool


class WholesalePricing:
    """The retailers' equilibrium at any wholesale price, and the price that is best for the supplier."""

    def __init__(self, game: ChainGame, physics: MarketPhysics) -> None:
        self._physics, self._game = physics, partial(RetailersGame, game)
        self.tried: dict[float, AtPrice] = {}
        self.unrationed: dict[float, Plan] = {}
        self._endings: dict[float, Ending] = {}
        own = [game.rates[name] for name in physics.retailers]
        least = max(physics.market.salvage - min(each.unit_cost for each in own), 0.0)
        most = physics.prices.high + max(each.goodwill_cost - each.unit_cost for each in own)
        self.prices = Interval(least, max(least, most))

    def at(self, price: float) -> AtPrice:
        """Retailers start from what they would order with no rationing, and so inflate only where that pays."""
        if price not in self.tried:
            physics, play, rationed = self._physics, self._free(price), False
            game, ending = self._game(physics, price=price), self._endings[price]
            if physics.capacity:
                play = {**play, **{each: _as_order(play[each]) for each in game.retailers}}
                orders = (physics.point(game.plan_for(each, play)) for _, each in profiles(game.forecasts))
                if rationed := any(
                    each[: len(physics.retailers)].sum() > (1 + SLACK) * physics.capacity for each in orders
                ):
                    play, ending = self._rationed(game, play)
            self.tried[price] = AtPrice(price, game, play, ending == "settled", game.expected_costs(play), rationed)
        return self.tried[price]

    def best(self) -> AtPrice:
        """At the supplier's stated price, or else at the best that a scan and a local search find."""
        physics = self._physics
        if len(physics.chain) == 1:
            return self.at(0.0)
        if physics.supplier.today and physics.supplier.today.wholesale_price is not None:
            return self.at(physics.supplier.today.wholesale_price)

        def cost(price: float) -> float:
            return float(self.at(float(price)).costs[-1])

        if not physics.sets_prices and any(
            each.atoms is not None for each in [*physics.demands, *physics.believed_demands]
        ):
            price = argmin(cost, self.prices, self.prices.high)  # orders move in steps, so profit has many peaks
        else:
            scan = np.linspace(self.prices.low, self.prices.high, 13)
            peak = int(np.argmin([cost(each) for each in scan[::-1]][::-1]))
            near = scan[max(peak - 1, 0)], scan[min(peak + 1, len(scan) - 1)]
            minimize_scalar(cost, bounds=near, options={"xatol": 1e-5 * self.prices.width})
            price = self._smoothed(cost, min(self.tried, key=cost))
        return self.at(self._clearing(price) if physics.capacity and not physics.forecasts else price)

    def _clearing(self, price: float) -> float:
        """The price at which orders just fill the capacity, if it is next to this one. Profit has a corner there."""

        def excess(price: float) -> float:
            play: Any = self._free(price)
            ordered = sum(order_in(play[name, None]) for name in self._physics.retailers)
            return ordered / (self._physics.capacity or 1.0) - 1 - SLACK / 2

        low, high = self.prices.snap(price + 1e-4 * self.prices.width * np.array([-1, 1])).tolist()
        if not excess(low) > 0 > excess(high):
            return price
        clearing = float(brentq(excess, low, high, xtol=1e-9 * self.prices.width))
        return clearing if abs(excess(clearing)) < SLACK / 2 else price

    def _free(self, price: float) -> Plan:
        """The play with no rationing."""
        if price not in self.unrationed:
            free, nearest = (
                self._physics.unrationed,
                min(self.unrationed, key=lambda each: abs(each - price), default=None),
            )
            game = self._game(free, price=price)
            start = game.play_of(free.plan_at(free.search.middle)) if nearest is None else self.unrationed[nearest]
            self.unrationed[price], self._endings[price], _ = settle(game, start, game.retailers)
        return self.unrationed[price]

    def _smoothed(self, cost: Callable[[float], float], price: float) -> float:
        """The peak of a parabola through prices far enough apart to outweigh the error in the equilibria."""
        step = 5e-3 * self.prices.width
        if not self.prices.low <= price - step < price + step <= self.prices.high:
            return price
        below, above = cost(price - step) - cost(price), cost(price + step) - cost(price)
        if min(below, above) <= 0:
            return price
        peak = price + step * (below - above) / (below + above) / 2
        return peak if cost(peak) - cost(price) < 2e-5 * abs(cost(price)) else price

    def _rationed(self, game: RetailersGame, play: Plan) -> tuple[Plan, Ending]:
        """Orders that outbid each other by little would take long to reach their limit, so they then start from it."""
        players = game.retailers
        game.most_sweeps = 6
        found, ending, _ = settle(game, play, players)
        if ending != "settled":
            most = float(self._physics.most_ordered[0])
            raised = {agent for agent in players if order_in(found[agent]) > 1.000001 * order_in(play[agent])}
            found = {**found, **{agent: _as_order(found[agent], most) for agent in raised}}
            game.most_sweeps = self._physics.most_sweeps
            found, ending, _ = settle(game, found, players)
        return found, ending


def _as_order(decision: Any, order: float | None = None) -> Any:
    """A decision as a market with a capacity words it, with another ``order`` if one is given."""
    order = order_in(decision) if order is None else order
    return NamedValues(order=order, price=decision["price"]) if isinstance(decision, Mapping) else order
