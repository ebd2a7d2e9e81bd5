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
from supplypact.games.kind import SEASON_REFUSES, GameKind, ScenarioKeys, Simulator
from supplypact.games.newsvendor.market_family import MarketFamily
from supplypact.games.newsvendor.markups import marked_up, marked_up_by_owners, wholesale_transfers
from supplypact.games.newsvendor.retailers import MarketPhysics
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
        prices = np.linspace(at_cost, self.physics.retail_price, 2 * POINTS)
        points = {"wholesale price": prices, "order": map(order_at, prices)}
        marks = {
            "equilibrium": (today.terms["wholesale_price"], solved.status_quo.plan[retailer]),
            "optimum": (at_cost, solved.optimum.plan[retailer]),
        }
        caption = "The retailer's best order at each wholesale price. Markups push it below the optimum."
        return Curves(pd.DataFrame(points, [f"best order of {retailer}"] * len(prices)), marks, caption)


class NewsvendorGame(GameKind):
    """One selling season, on a line of firms that each mark the price up, or in a market under one supplier."""

    kind = "newsvendor"
    family = NewsvendorFamily
    timing = "season"
    rate_names = ("unit_cost", "goodwill_cost")
    refused_keys = (*SEASON_REFUSES, "trust")
    refused_contracts = ("lump-sum",)
    takes_leader = False
    takes_market = True
    takes_forecasts = True
    assumptions = (
        "A retailer orders once, before demand is known, and every firm cares for its expected profit alone.",
        "In the status quo each firm, from the top down, sets the wholesale price that is best for it.",
    )

    def physics(self, keys: ScenarioKeys, chain: Chain, simulator: Simulator | None) -> Physics:
        if _is_market(keys, chain):
            return MarketPhysics(chain, keys.market, keys.forecasts())
        return NewsvendorPhysics(chain, keys.market)

    def family_of(self, physics: Physics) -> type[Family]:
        return MarketFamily if isinstance(physics, MarketPhysics) else NewsvendorFamily

    def cuts_demand(self, keys: ScenarioKeys, chain: Chain) -> bool:
        return _is_market(keys, chain)

    def check(self, keys: ScenarioKeys, chain: Chain) -> None:
        super().check(keys, chain)
        if keys.market and _is_market(keys, chain):
            keys.market.check_firms(chain)
        elif len({stage.party for stage in chain}) + len(chain.internal) < len(chain) and chain.is_line:
            raise SpecError("in one season, an owner's sites must be next to each other in the line", ("firms",))

    def note(self, stage: Stage, rates: CostRates) -> str:
        return f"unit cost {rates.unit_cost:g}"


def _is_market(keys: ScenarioKeys, chain: Chain) -> bool:
    """Whether it is more than a line that sells at one price, with no limit and no secret about demand."""
    limited = any(stage.capacity for stage in chain)
    return bool(not chain.is_line or keys.market.slope or limited or keys.forecasts())
