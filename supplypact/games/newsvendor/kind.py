"""The newsvendor game: what its scenarios hold, and how it is solved."""

import numpy as np
import pandas as pd

from supplypact.chain.costs import CostRates
from supplypact.chain.graph import Chain
from supplypact.chain.spec import SpecError
from supplypact.chain.stage import Stage
from supplypact.games.chain_game import Outcome
from supplypact.games.curves import POINTS, Curves
from supplypact.games.family import Family
from supplypact.games.kind import GameKind, ScenarioKeys, Simulator
from supplypact.games.newsvendor.markups import marked_up, marked_up_by_owners, wholesale_transfers
from supplypact.games.newsvendor.season import NewsvendorPhysics
from supplypact.games.physics import Physics
from supplypact.games.solution import Solution
from supplypact.games.solvers.replies import best_reply


class NewsvendorFamily(Family):
    contracts = ("revenue-sharing", "savings-sharing")
    physics: NewsvendorPhysics

    def status_quo(self) -> Outcome:
        return (
            marked_up_by_owners(self.physics, self.game) if self.chain.internal else marked_up(self.physics, self.game)
        )

    def solve(self, status_quo: Outcome) -> Solution:
        search = "From the top down, each firm sets the wholesale price that is best for it."
        return Solution(status_quo, self.optimum(status_quo), (status_quo,), (0.0,), search)

    def curves(self, solved: Solution) -> Curves | None:
        """The retailer's best order at each wholesale price."""
        game, retailer, today = self.game, self.physics.retailer, solved.status_quo.transfers
        if today is None or self.chain.has_owners:
            return None

        def order_at(price: float) -> float:
            priced = game.under(wholesale_transfers(self.physics, [price] * (len(game.players) - 1)))
            return float(best_reply(priced, retailer, solved.optimum.plan).decision)

        at_cost = sum(game.rates[name].unit_cost for name in game.players[1:])
        prices = np.linspace(at_cost, self.physics.market.price, 2 * POINTS)
        points = {"wholesale price": prices, "order": map(order_at, prices)}
        marks = {
            "equilibrium": (today.terms["wholesale_price"], solved.status_quo.plan[retailer]),
            "optimum": (at_cost, solved.optimum.plan[retailer]),
        }
        caption = "The retailer's best order at each wholesale price. Markups push it below the optimum."
        return Curves(pd.DataFrame(points, [f"best order of {retailer}"] * len(prices)), marks, caption)


class NewsvendorGame(GameKind):
    """One selling season, on a line of firms that each mark the price up."""

    kind = "newsvendor"
    family = NewsvendorFamily
    timing = "season"
    rate_names = ("unit_cost", "goodwill_cost")
    refused_keys = (
        *("forecast", "information", "conduct", "discount", "service_level", "policy", "capacity", "suppliers"),
        *("order_delay", "order_cost", "minimum_order", "order_multiple", "fill_rate", "disruption", "initial_stock"),
        *(
            "customer_backorder_cost",
            "adoption_cost",
            "safety_stock",
            "frozen_periods",
            "review_period",
            "review_start",
        ),
    )
    refused_contracts = ("lump-sum",)
    takes_leader = False
    takes_market = True
    assumptions = (
        "The retailer orders once, before demand is known, and every firm cares for its expected profit alone.",
        "In the status quo each firm, from the top down, sets the wholesale price that is best for it.",
    )

    def physics(self, keys: ScenarioKeys, chain: Chain, simulator: Simulator | None) -> Physics:
        return NewsvendorPhysics(chain, keys.market)

    def check(self, keys: ScenarioKeys, chain: Chain) -> None:
        chain.require_line("the newsvendor game")
        super().check(keys, chain)
        if len({stage.party for stage in chain}) + len(chain.internal) < len(chain):
            raise SpecError("in one season, an owner's sites must be next to each other in the line", ("firms",))

    def note(self, stage: Stage, rates: CostRates) -> str:
        return f"unit cost {rates.unit_cost:g}"
