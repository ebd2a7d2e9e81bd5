"""Best replies in any `Game`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from supplypact.chain.filters import Array
from supplypact.errors import InputError, suggest
from supplypact.games.game import Game, Plan
from supplypact.games.solvers.joint import cheapest


@dataclass(frozen=True)
class Reply:
    """A player's best decision against a plan, its cost then, and what it gains by the change."""

    decision: Any
    cost: float
    gain: float


def costs_of(game: Game, plan: Plan) -> Array:
    return np.asarray(game.costs(plan), dtype=float)


def cost_curve(game: Game, player: str, plan: Plan) -> Callable[[Any], float]:
    """A player's cost by its decision, while the others keep to the plan."""
    place, own = list(game.players).index(player), hasattr(game, "cost_curve") and game.cost_curve(player, plan)
    return own or (lambda decision: float(costs_of(game, {**plan, player: decision})[place]))


def best_reply(game: Game, player: str, plan: Plan, *, near: bool = False) -> Reply:
    """Find the best that one player can do while the others keep to a plan.

    A list of choices is searched in full. An interval is scanned and its best dips are refined, so a dip narrower
    than a 64th of the interval can be missed. Several named numbers are searched together.

    Parameters
    ----------
    game : Game
    player : str
    plan : mapping
        Each player's decision.
    near : bool, default False
        Search only close to the player's present decision.

    Returns
    -------
    Reply
        The ``decision``, its ``cost`` and the ``gain``. A player with nothing to gain stays put.

    Examples
    --------
    >>> import supplypact as sp
    >>> season = sp.game(sp.new("newsvendor"))
    >>> sp.best_reply(season, "retailer", {"retailer": 0.0, "maker": None}).gain > 0
    True
    """
    if player not in game.players:
        raise InputError(f"no player is named {player!r}; {suggest(player, game.players)}")
    cost = cost_curve(game, player, plan)
    decision = game.best_reply(player, plan) if hasattr(game, "best_reply") else NotImplemented
    if decision is NotImplemented:
        decision = cheapest(cost, game.choices(player, plan), plan[player], near=near)
    now, then = cost(plan[player]), cost(decision)
    return Reply(decision, then, now - then) if then < now else Reply(plan[player], now, 0.0)


def is_nash(game: Game, plan: Plan, tolerance: float) -> bool:
    """Check a plan for being a Nash equilibrium, apart from any solver that found it.

    Parameters
    ----------
    game : Game
    plan : mapping
        Each player's decision.
    tolerance : float
        The largest gain that is not counted.

    Returns
    -------
    bool
        Whether no player's `best_reply` gains more than ``tolerance``.

    Examples
    --------
    >>> import supplypact as sp
    >>> season = sp.game(sp.new("newsvendor"))
    >>> sp.is_nash(season, {"retailer": 0.0, "maker": None}, tolerance=1e-6)
    False
    """
    return all(best_reply(game, player, plan).gain <= tolerance for player in game.players)
