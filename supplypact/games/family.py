"""How a game's status quo and solution are found, once its physics is built."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from supplypact.chain.costs import CostRates
from supplypact.chain.graph import Groups
from supplypact.errors import regime, warn
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.curves import Curves, mixed_curves, pair_curves
from supplypact.games.game import Plan
from supplypact.games.menus import Options, menu_of
from supplypact.games.owners import owners_equilibria
from supplypact.games.physics import Physics
from supplypact.games.solution import Solution
from supplypact.games.solvers.equilibria import Equilibria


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
        return owners_equilibria(self.game.searched, self.rng)

    def status_quo(self) -> Outcome:
        if self.search.found:
            return self.game.outcome(self.search.found[0].plan)
        if self.search.mixed:
            warn(
                "The search found no pure equilibrium. The status quo has a mixed one's costs and likeliest decisions."
            )
            return self.game.mixed_outcome(self.search.mixed)
        warn(f"{self.search.explanation} The status quo is where they stopped.")
        return self.game.outcome(self.search.last or {})

    def solve(self, status_quo: Outcome) -> Solution:
        """The solution with no contract."""
        return Solution(status_quo, self.optimum(status_quo)).with_equilibria(self.game, self.search)

    @regime("the optimum")
    def optimum(self, start: Outcome) -> Outcome:
        return self.game.outcome(self.game.best_plan(self.game.players, start.plan))

    @cached_property
    def baselines(self) -> dict[str, tuple[ChainGame, Plan]]:
        """What the firms could do with no deal, beside the status quo."""
        return {}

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
        return mixed_curves(solved.mixed) if solved.mixed else pair_curves(self.game, solved)

    def trade_off(self, solved: Solution) -> pd.DataFrame | None:
        """Each firm's change in cost on the way from its own best to the chain's, where `curves` shows nothing."""
        return None
