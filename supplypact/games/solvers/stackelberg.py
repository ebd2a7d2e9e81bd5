"""Play in which one player commits first, and the others settle into an equilibrium around it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from supplypact.errors import InputError, suggest, warn
from supplypact.games.game import Game, Interval, Plan
from supplypact.games.solvers.equilibria import settle
from supplypact.games.solvers.joint import cheapest
from supplypact.games.solvers.replies import costs_of


def stackelberg(game: Game, leader: str, plan: Plan, also: Sequence[Plan] = ()) -> Plan:
    """Find a leader's best commitment, given the equilibrium that the others then reach.

    Parameters
    ----------
    game : Game
    leader : str
    plan : mapping
        Each player's decision, from which the followers' replies start.
    also : sequence of plans, optional
        Where the leader's range depends on the others, it is widened to what any of these allows.

    Returns
    -------
    dict
        The plan: the leader's commitment and the followers' replies.

    Examples
    --------
    >>> import supplypact as sp
    >>> season = sp.game(sp.new("newsvendor"))
    >>> sp.stackelberg(season, "maker", {"retailer": 0.0, "maker": None})["retailer"] > 0
    True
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
        choices = Interval(low, high, choices.step, choices.focus)
    best = cheapest(cost, choices, plan[leader])
    if np.isinf(cost(best)):
        raise InputError(f"the followers of {leader!r} reach no equilibrium, whatever it commits to")
    if unsettled:
        warn(f"Some commitments of {leader!r} were passed over, because the followers did not converge on a reply.")
    return settle(game, {**plan, leader: best}, followers)[0]
