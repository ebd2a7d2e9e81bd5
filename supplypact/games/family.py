"""How a game's status quo and solution are found, once its physics is built."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from supplypact.chain.costs import CostRates
from supplypact.chain.forecast_types import forecast_key
from supplypact.chain.graph import Groups
from supplypact.errors import regime, warn
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.curves import Curves, mixed_curves, pair_curves, telling_bars
from supplypact.games.game import Plan
from supplypact.games.menus import Options, menu_of
from supplypact.games.owners import owners_equilibria
from supplypact.games.physics import Physics
from supplypact.games.private_forecasts import BayesianGame, value_of_telling
from supplypact.games.solution import Solution
from supplypact.games.solvers.equilibria import Equilibria, equilibria


class Family:
    """One game among firms with their true rates. By default the status quo is its cheapest equilibrium."""

    contracts: tuple[str, ...] = ("savings-sharing",)
    """The kinds of contract to offer, in order, until one holds."""

    def __init__(self, physics: Physics, rates: Mapping[str, CostRates], rng: np.random.Generator) -> None:
        self.physics, self.chain, self.rng = physics, physics.chain, rng
        self.game = ChainGame(physics, rates)

    @cached_property
    def search(self) -> Equilibria:
        """The equilibria with no contract."""
        if self.physics.forecasts:
            return equilibria(BayesianGame(self.game), self.rng)
        return owners_equilibria(self.game.searched, self.rng)

    def status_quo(self) -> Outcome:
        if not self.physics.forecasts:
            return self.outcome_of(self.game, self.search)
        if not self.search.found:
            warn(f"{self.search.explanation} The status quo is where they stopped.")
        return BayesianGame(self.game).outcome(
            self.search.found[0].plan if self.search.found else self.search.last or {}
        )

    def outcome_of(self, game: ChainGame, search: Equilibria) -> Outcome:
        """The cheapest equilibrium that a search found, or with a warning what it ended on."""
        if search.found:
            return game.outcome(search.found[0].plan)
        if search.mixed:
            warn("The search found no pure equilibrium. The status quo has a mixed one's costs and likeliest plan.")
            return game.mixed_outcome(search.mixed)
        warn(f"{search.explanation} The status quo is where they stopped.")
        return game.outcome(search.last or {})

    def solve(self, status_quo: Outcome) -> Solution:
        """The solution with no contract."""
        solution, search = Solution(status_quo, self.optimum(status_quo)), self.search
        if not self.physics.forecasts:
            return solution.with_equilibria(self.game, search)
        found = tuple(BayesianGame(self.game).outcome(each.plan) for each in search.found)
        solution = replace(solution, equilibria=found, largest_gains=tuple(each.largest_gain for each in search.found))
        return replace(solution, search=search.explanation, information=self.information(status_quo))

    @regime("the status quo with shared forecasts")
    def information(self, status_quo: Outcome) -> dict[str, Any] | None:
        """What each firm gains if the private forecasts are made known, and all else stays as today."""

        @cache
        def told(key: frozenset[Any]) -> Outcome:
            return type(self)(self.physics.told(dict(key)), self.game.rates, self.rng).status_quo()

        if not self.physics.forecasts:
            return None
        return value_of_telling(self.game, status_quo, lambda demands: told(forecast_key(demands)))

    def inflation(self, outcome: Outcome) -> dict[str, dict[str, Any]] | None:
        """Under rationing: what each buyer ``wanted``, its ``order``, and its ``gain`` by the excess."""
        return None

    @regime("the optimum")
    def optimum(self, start: Outcome) -> Outcome:
        return self.game.outcome(self.game.best_plan(self.game.players, start.plan))

    @cached_property
    def baselines(self) -> dict[str, tuple[ChainGame, Plan]]:
        """What the firms could do with no deal, beside the status quo."""
        return {}

    def steps(self, groups: Groups, plan: Plan) -> dict[str, Outcome]:
        """The outcomes on the way to a deal's plan, in each of which every firm still chooses for itself."""
        if not self.freezes(groups, plan):
            return {}
        game = replace(self.game, physics=self.physics.cooperating(groups).agreed(plan))
        return {"freezing_orders": self.outcome_of(game, owners_equilibria(game.searched, self.rng))}

    def freezes(self, groups: Groups, plan: Plan) -> bool:
        """Whether a deal's plan freezes orders on any link for longer than the least that its range allows."""
        ranges = self.chain.frozen_ranges
        links = self.physics.cooperating(groups).operate(plan).chain.links if ranges else ()
        return any(
            link.frozen > ranges[link][0] for link in links if link in ranges and link not in self.chain.internal
        )

    def stated_plan(self, *, contracted: bool) -> Plan | None:
        """The plan under the scenario's own rules, where it needs no search for an equilibrium."""
        return None

    def signed(self, game: ChainGame, groups: Groups) -> ChainGame:
        """The game under the scenario's own rules, once the groups have signed its contract."""
        return game

    def menus(self, game: ChainGame, optimum: Plan) -> dict[str, Options]:
        """What each firm picks from when it learns."""
        return {name: menu_of(game.choices(name, optimum)) for name in game.players}

    def curves(self, solved: Solution) -> Curves | None:
        """Best replies that show why the firms miss the optimum, if any would."""
        if solved.information:
            return telling_bars(solved.information)
        return mixed_curves(solved.mixed) if solved.mixed else pair_curves(self.game, solved)

    def trade_off(self, solved: Solution) -> pd.DataFrame | None:
        """Each firm's change in cost on the way from its own best to the chain's, where `curves` shows nothing."""
        return None
