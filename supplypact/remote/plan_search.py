"""The search for the plan of greatest summed gain, in rounds that open only their winners."""

from collections.abc import Callable
from math import ceil

import numpy as np

from supplypact.chain.filters import Array
from supplypact.games.game import Plan
from supplypact.remote.public_game import MeasuredPlan, PublicGame
from supplypact.remote.rate_region import RateRegion

FEWEST_PLANS, FEWEST_ROUNDS = 9, 3
CLOSE_ENOUGH = 0.01
"""The search ends once the winner so far keeps all but this part of the saving at every one of a round's points."""
NOISE = {"exact": 1e-6, "simulated": 3e-5}
"""A smaller part of the cost than this is within the error of the search for a plan."""

Planner = Callable[[Array, Plan], Plan]
"""Finds the plan for the rates at a point, from a plan to start with."""


class PlanSearch:
    """Each round draws rates that the firms may have, plans for them, and learns which plan is best in truth.

    That a plan beat the others is a linear inequality on the true rates for each of them, so the ``region`` to draw
    from shrinks. The ``winner`` is None for as long as no plan beats today's. Nothing here depends on a private rate
    but through the winners.
    """

    def __init__(self, game: PublicGame, planner: Planner) -> None:
        self._game, self._planner, self._rng = game, planner, game.case.rng("talks")
        self.region = RateRegion(game.low, game.high)
        self.winner: MeasuredPlan | None = None
        self.size = len(game.firms) * max(ceil(FEWEST_PLANS / len(game.firms)), 2)
        self.rounds, self.most_rounds, self.converged = 0, 10 + 2 * len(game.rates), False

    def points(self) -> Array | None:
        """Return the rates to plan for in the next round, or None once the search is over."""
        if self.converged or self.rounds >= self.most_rounds:
            return None
        return self.region.draw(self.size, self._rng)

    def plan_for(self, point: Array) -> MeasuredPlan:
        game = self._game
        start = self.winner.plan if self.winner else game.physics.opening(game.chain.names, game.case.status_quo.plan)
        return game.measured(self._planner(point, start))

    def gains(self, prices: Array, party: str, plans: list[MeasuredPlan]) -> list[int]:
        """Return a party's secret input: what it saves under the winner so far, and under each new plan."""
        game = self._game
        savings = (game.saving(prices, party, each.measures) if each else 0.0 for each in (self.winner, *plans))
        return list(map(game.in_units, savings))

    def record(self, points: Array, plans: list[MeasuredPlan], best: int) -> None:
        """Take note of the place, among the `gains`, at which their sum was greatest."""
        game, rivals = self._game, [self.winner, *plans]
        lines = np.array(
            [game.saving_line(each.measures) if each else np.zeros(len(game.rates) + 1) for each in rivals]
        )
        saved = np.column_stack([points, np.ones(len(points))]) @ lines.T
        most = saved.max(axis=1)
        allowed = CLOSE_ENOUGH * most + NOISE[game.case.method] * game.cost
        self.winner, self.rounds = rivals[best], self.rounds + 1
        self.converged = self.rounds >= FEWEST_ROUNDS and bool((most - saved[:, 0] <= allowed).all())
        beaten = lines[best] - lines
        beaten[:, -1] += len(game.firms) * game.unit  # each firm has rounded its gains
        self.region.keep(beaten)
