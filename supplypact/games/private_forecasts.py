"""Play among firms of which some know their own demand better than the others do, and what telling is worth."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.forecast_types import Demands, forecast_key, profiles
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.game import Choices, Plan

Agent = Any
"""A firm's name, and the demand that it expects: None for the true one, and for a firm with no private forecast."""


class BayesianGame:
    """A `ChainGame` with a player for each firm and each forecast that it may have (Harsanyi, 1967).

    A firm knows its own forecast, and acts on the beliefs about the others'. A *play* gives each player's decision.
    """

    tabulates = False

    def __init__(self, game: ChainGame) -> None:
        self.game, self.forecasts = game, game.physics.forecasts
        self.precision, self.most_sweeps = game.precision, game.most_sweeps
        believed = {name: [each for _, each in self.forecasts.get(name, ())] for name in game.players}
        self.players: list[Agent] = [(name, each) for name, own in believed.items() for each in own or [None]]
        self.worlds = {
            (name, own): [
                (chance, demands, self.game_in(demands))
                for chance, demands in profiles({**self.forecasts, name: [(1.0, own)]})
                if chance
            ]
            for name, own in self.players
        }

    def game_in(self, demands: Demands) -> ChainGame:
        return self.game.facing(demands)

    def plan_for(self, demands: Demands, play: Mapping[Agent, Any]) -> Plan:
        """What the firms do where the retailers expect these demands."""
        return {name: play[name, demands.get(name)] for name in self.game.players}

    def play_of(self, plan: Plan) -> dict[Agent, Any]:
        """The play in which each firm keeps to a plan, whatever its forecast."""
        return {agent: plan[agent[0]] for agent in self.players}

    def expected_costs(self, play: Plan) -> Array:
        """Each firm's, before any has its forecast."""
        each = (
            p * self.game_in(demands).costs(self.plan_for(demands, play)) for p, demands in profiles(self.forecasts)
        )
        return np.asarray(sum(each))

    def outcome(self, play: Plan) -> Outcome:
        """That of the true forecasts, with the plans for all the others."""
        plans = {forecast_key(demands): self.plan_for(demands, play) for _, demands in profiles(self.forecasts)}
        return replace(self.game.outcome(self.plan_for({}, play)), by_forecast=plans if self.forecasts else {})

    def costs(self, plan: Plan) -> Array:
        return np.array([self.cost_curve(agent, plan)(plan[agent]) for agent in self.players])

    def choices(self, player: Agent, plan: Plan) -> Choices:
        _, demands, game = self.worlds[player][0]
        return game.choices(player[0], self.plan_for(demands, plan))

    def cost_curve(self, player: Agent, plan: Plan) -> Callable[[Any], float]:
        name, place = player[0], self.game.physics.chain.index[player[0]]
        worlds = [(chance, self.plan_for(demands, plan), game) for chance, demands, game in self.worlds[player]]
        return lambda own: float(sum(p * game.costs({**others, name: own})[place] for p, others, game in worlds))

    def best_reply(self, player: Agent, plan: Plan) -> Any:
        """A firm that knows all the forecasts replies by the game's own method, if it has one."""
        (_, demands, game), *others = self.worlds[player]
        return NotImplemented if others else game.best_reply(player[0], self.plan_for(demands, plan))

    def starts(self, rng: np.random.Generator) -> Iterator[Plan]:
        return map(self.play_of, self.game.starts(rng))


def value_of_telling(game: ChainGame, today: Outcome, told: Callable[[Demands], Outcome]) -> dict[str, Any]:
    """Each firm's profit with the forecasts private and with them known to all, on today's way of trading.

    The figures are expected before any firm has its forecast, but for ``at_true_forecast``. The retailers would sell
    their forecasts for ``least_price``, and the other firms would pay up to ``most_price``.
    """
    forecasts, traded = game.physics.forecasts, game.under(today.transfers)
    private, shared = np.zeros((2, len(game.players)))
    for chance, demands in profiles(forecasts):
        if chance:
            private -= chance * traded.facing(demands).costs(today.baseline.plan_for(demands))
            shared -= chance * np.array(list(told(demands).costs.values()))
    values, truly = shared - private, told({}).costs
    values[np.abs(values) < 1e-9 * np.abs(private).sum()] = 0.0
    firms = {
        name: {"not_told": before, "told": after, "value": value, "at_true_forecast": today.costs[name] - truly[name]}
        for name, before, after, value in zip(
            game.players, private.tolist(), shared.tolist(), values.tolist(), strict=True
        )
    }
    knowing = np.array([name in forecasts for name in game.players])
    return {
        "firms": firms,
        "value": float(values.sum()),
        "sellers": list(forecasts),
        "least_price": float(np.maximum(-values[knowing], 0).sum()),
        "most_price": float(values[~knowing].sum()),
    }
