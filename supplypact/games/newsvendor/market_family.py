"""How a market's status quo and solution are found, and the figure that shows its point."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from supplypact.chain.allocation import RULES
from supplypact.errors import InputError, warn
from supplypact.games.chain_game import Outcome
from supplypact.games.curves import Curves, mixed_curves
from supplypact.games.family import Family
from supplypact.games.newsvendor.retailers import MarketPhysics
from supplypact.games.newsvendor.wholesale import AtPrice, WholesalePricing
from supplypact.games.solution import Solution
from supplypact.games.solvers.equilibria import Equilibria, equilibria
from supplypact.games.solvers.replies import best_reply
from supplypact.phrases import listing


class MarketFamily(Family):
    contracts = ("revenue-sharing", "savings-sharing")
    physics: MarketPhysics

    @cached_property
    def pricing(self) -> WholesalePricing:
        return WholesalePricing(self.game, self.physics)

    @cached_property
    def today(self) -> AtPrice:
        self._check_prices()
        return self.pricing.best()

    @cached_property
    def search(self) -> Equilibria:
        """A wider search at today's price, for where the retailers' replies did not settle."""
        return equilibria(self.today.retailers.game, self.rng)

    def status_quo(self) -> Outcome:
        today, physics = self.today, self.physics
        if not today.settled and not physics.forecasts:
            return self.outcome_of(today.retailers.game, self.search)
        if not today.settled:
            warn("The retailers' best replies did not settle. The status quo is where they stopped.")
        outcome = today.retailers.outcome(today.play)
        if outbidding := self._outbidding(outcome):
            warn(
                f"Inflated orders have no equilibrium. Those of {listing(outbidding)} are stopped at a limit of "
                f"{physics.most_ordered[0]:.4g}, twice what any retailer could sell."
            )
        if not outcome.measures[:, 0].any():
            warn(f"At the 'wholesale_price' of {today.price:g} nothing is ordered.")
        return outcome

    def solve(self, status_quo: Outcome) -> Solution:
        today, physics, optimum = self.today, self.physics, self.optimum(status_quo)
        self._check_optimum(optimum)
        solution = Solution(status_quo, optimum, information=self.information(status_quo))
        said = f"{physics.supplier.name} charges {today.price:.4g}. " * (len(self.chain) > 1)
        if not today.settled and not physics.forecasts:
            solution = solution.with_equilibria(today.retailers.game, self.search)
            return replace(solution, search=said + solution.search)
        if not today.settled:
            return replace(solution, search=f"{said}The retailers' best replies to that did not settle.")
        if self._outbidding(status_quo):
            race = "However much the others order, a retailer gains by ordering more, so there is no equilibrium."
            return replace(solution, search=said + race)
        gain = max(best_reply(today.retailers, agent, today.play).gain for agent in today.retailers.retailers)
        found = "The status quo is the equilibrium that the retailers' best replies to that reach."
        return replace(solution, equilibria=(status_quo,), largest_gains=(gain,), search=said + found)

    def inflation(self, outcome: Outcome) -> dict[str, dict[str, Any]] | None:
        physics = self.physics
        if not physics.capacity:
            return None
        game, free, point = self.game.under(outcome.transfers), physics.unrationed, physics.point(outcome.plan)
        orders = point[: len(physics.retailers)]
        held = free.plan_at(np.append(received := physics.received(orders), point[len(orders) :]))
        found = {}
        for place, name in enumerate(physics.retailers):
            wanted = free.point({**held, name: best_reply(replace(game, physics=free), name, held).decision})[place]
            honest = physics.plan_at(np.where(np.arange(len(point)) == place, min(wanted, orders[place]), point))
            gain = float((game.costs(honest) - game.costs(outcome.plan))[place])
            sizes = {"wanted": wanted, "order": orders[place], "received": received[place]}
            found[name] = {"gain": max(gain, 0.0), **{key: float(size) for key, size in sizes.items()}}
        return found

    def curves(self, solved: Solution) -> Curves | None:
        if solved.mixed:
            return mixed_curves(solved.mixed)
        if self.physics.forecasts or len(self.chain) == 1:
            return super().curves(solved) if solved.information else None
        return self._by_rule() if self.today.rationed and len(self.physics.retailers) > 1 else self._by_price(solved)

    def _by_price(self, solved: Solution) -> Curves:
        prices, today = self.pricing.prices, self.today
        least = min(self.game.rates[self.physics.supplier.name].unit_cost, today.price)
        tried = [self.pricing.at(each) for each in np.linspace(max(least, prices.low), prices.high, 21).tolist()]
        rows = {
            each.price: -np.array([each.costs[:-1].sum(), each.costs[-1], each.costs.sum()])
            for each in tried
            if each.settled
        }
        frame = pd.DataFrame.from_dict(rows, orient="index", columns=["retailers", "supplier", "chain"])
        frame = frame.assign(optimum=solved.optimum.total_profit).rename_axis("wholesale price")
        caption = (
            "Profits in the retailers' equilibrium at each wholesale price. Where the chain's touches the optimum, "
            "that price alone coordinates it."
        )
        marks = {"status quo": (today.price, solved.status_quo.total_profit)}
        return Curves.of(frame, "expected profit", marks, caption, "The wholesale price")

    def _by_rule(self) -> Curves:
        """The last retailer's profit by its order under each rule, while the others order what they want."""
        physics, today = self.physics, self.today
        name, place = physics.retailers[-1], len(physics.retailers) - 1
        honest = physics.point(today.retailers.plan_for({}, self.pricing.unrationed[today.price]))
        points = np.tile(honest, (81, 1))
        points[:, place] = np.linspace(0, physics.most_ordered[place], len(points))
        prices, rules = today.retailers.game.net_prices(name), {each.label: each for each in (*RULES, physics.rule)}
        profits = {
            label: -physics.with_supplier(allocation=rule).objective(prices)(points) for label, rule in rules.items()
        }
        frame = pd.DataFrame(profits, pd.Index(points[:, place], name=f"order of {name}"))
        marks = {"what it wants": (float(honest[place]), -float(physics.objective(prices)(honest[None])[0]))}
        caption = (
            "One retailer's profit by its order, if the others order what they want. A later peak rewards inflating."
        )
        return Curves.of(frame, "expected profit", marks, caption, "The allocation rules")

    def _outbidding(self, outcome: Outcome) -> list[str]:
        """The retailers whose inflated orders are stopped only by the limit on orders."""
        most, rounding = self.physics.most_ordered[0], 1e-7 * np.abs(list(outcome.costs.values())).sum()
        found = (self.inflation(outcome) or {}).items() if self.today.rationed else ()
        return [
            name
            for name, each in found
            if each["order"] > 0.999 * most and each["gain"] > rounding and each["received"] < 0.999 * each["wanted"]
        ]

    def _check_prices(self) -> None:
        physics, rates = self.physics, self.game.rates
        own, salvage = min(rates[name].unit_cost for name in physics.retailers), physics.market.salvage
        cost = own + (rates[physics.supplier.name].unit_cost if len(self.chain) > 1 else 0.0)
        if salvage > cost and not physics.capacity:
            raise InputError(
                f"a leftover fetches {salvage:g} and costs {cost:g} to make, so no order is too large; "
                "lower 'salvage', or give each firm its 'unit_cost'"
            )
        if physics.prices.high <= 0:
            raise InputError("demand is never above 0, so nothing sells at any price; check 'demand'")
        if (today := physics.supplier.today) and (price := today.wholesale_price) is not None and price + own < salvage:
            raise InputError(
                f"a leftover fetches more than the 'wholesale_price' of {physics.supplier.name!r}; raise it"
            )

    def _check_optimum(self, optimum: Outcome) -> None:
        physics = self.physics
        if not (sold := optimum.measures[: len(physics.retailers), 1] > 0).any():
            raise InputError(
                "the best order is nothing, so there is nothing to contract on; check the [market] and each 'unit_cost'"
            )
        if physics.sets_prices and physics.customers.cross and not sold.all():
            closed = [name for name, sells in zip(physics.retailers, sold, strict=True) if not sells]
            warn(f"The optimum closes {listing(closed)}, and counts on the 'cross_slope' to move those customers.")
