"""Best replies in any `Game`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from supplypact.chain.filters import Array
from supplypact.errors import InputError, suggest
from supplypact.games.game import Game, Interval, Plan
from supplypact.games.solvers.search import argmin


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
    """The best that a player can do anywhere in its range, or with ``near`` close to its present decision.

    A list of choices is searched in full. An interval is scanned and its best dips are refined, so a dip
    narrower than a 64th of the interval can be missed. A player with nothing to gain stays put.
    """
    if player not in game.players:
        raise InputError(f"no player is named {player!r}; {suggest(player, game.players)}")
    cost = cost_curve(game, player, plan)
    decision = game.best_reply(player, plan) if hasattr(game, "best_reply") else NotImplemented
    if decision is NotImplemented:
        choices = game.choices(player, plan)
        if isinstance(choices, Interval):
            decision = argmin(cost, choices, plan[player], near=near)
        else:
            decision = min(choices, key=cost)
    now, then = cost(plan[player]), cost(decision)
    return Reply(decision, then, now - then) if then < now else Reply(plan[player], now, 0.0)


def is_nash(game: Game, plan: Plan, tolerance: float) -> bool:
    """Whether no player gains more than ``tolerance`` by deviating alone."""
    return all(best_reply(game, player, plan).gain <= tolerance for player in game.players)
