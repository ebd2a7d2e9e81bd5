"""Play in which one player commits first, and the others settle into an equilibrium around it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from supplypact.errors import InputError, suggest, warn
from supplypact.games.game import Game, Interval, Plan
from supplypact.games.solvers.equilibria import settle
from supplypact.games.solvers.replies import costs_of
from supplypact.games.solvers.search import argmin


def stackelberg(game: Game, leader: str, plan: Plan, also: Sequence[Plan] = ()) -> Plan:
    """The leader's best commitment, and the equilibrium that the followers reach from ``plan``.

    Where the leader's range depends on the others, it is widened to what any plan in ``also`` allows.
    """
    if leader not in game.players:
        raise InputError(f"the leader {leader!r} is no player; {suggest(leader, game.players)}")
    followers, place = [name for name in game.players if name != leader], list(game.players).index(leader)
    unsettled = set()

    def cost(decision: Any) -> float:
        outcome, ending, _ = settle(game, {**plan, leader: decision}, followers)
        if ending != "settled":
            unsettled.add(ending)
            return np.inf
        return float(costs_of(game, outcome)[place])

    choices = game.choices(leader, plan)
    if isinstance(choices, Interval):
        ranges = [each for other in (plan, *also) if isinstance(each := game.choices(leader, other), Interval)]
        low, high = min(each.low for each in ranges), max(each.high for each in ranges)
        best = argmin(cost, Interval(low, high, choices.step, choices.focus), plan[leader])
    else:
        best = min(choices, key=cost)
    if np.isinf(cost(best)):
        raise InputError(f"the followers of {leader!r} reach no equilibrium, whatever it commits to")
    if unsettled:
        warn(f"Some commitments of {leader!r} were passed over, because the followers did not converge on a reply.")
    return settle(game, {**plan, leader: best}, followers)[0]
