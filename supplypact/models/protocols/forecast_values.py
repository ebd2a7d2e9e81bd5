"""What plans are worth where types differ in demand, so that each firm's value depends on the others' types too."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from supplypact.chain.costs import CostRates, demands_of
from supplypact.chain.filters import Array
from supplypact.chain.forecast_types import forecast_key
from supplypact.errors import warn
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.private_forecasts import BayesianGame
from supplypact.games.solvers.equilibria import settle
from supplypact.games.solvers.replies import best_reply
from supplypact.models.protocols.fallbacks import Fallbacks
from supplypact.models.protocols.protocol import Setting


class ForecastFallbacks(Fallbacks):
    """With no deal nobody is told a forecast, so each firm acts on its own and on its beliefs about the others'."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._plays: dict[Any, tuple[BayesianGame, Any]] = {}
        self._measured: dict[Any, Array] = {}

    def gain_alone(self, name: str, rates: CostRates) -> float:
        game = self._game({name: rates})
        agent: Any = name, rates.demand
        if agent not in game.worlds or not (rates.demand or self._is_moved(name, rates)):
            return 0.0
        return best_reply(game, agent, self._todays_play(game) | {agent: self._today.plan[name]}).gain

    def plan(self, types: Mapping[str, CostRates]) -> Plan:
        if not any(self._is_moved(name, rates) for name, rates in types.items()):
            return self._today.plan_for(demands_of(types))
        if (key := tuple(self.direction(name, rates) for name, rates in types.items())) not in self._plays:
            game = self._game(types)
            play, ending, _ = settle(game, self._todays_play(game), game.players)
            if ending != "settled":
                warn(
                    "With no deal, some types in 'beliefs' reach no equilibrium. Their fallback is where they stopped."
                )
            self._plays[key] = game, play
        game, play = self._plays[key]
        known = {name: rates.demand for name, rates in types.items() if (name, rates.demand) in play}
        return game.plan_for(known, play)

    def gains(self, types: Mapping[str, CostRates]) -> list[float]:
        return list((0.0 - self.savings(types, [self._today.plan])[:, 0]).tolist())

    def savings(self, types: Mapping[str, CostRates], plans: Sequence[Plan]) -> Array:
        """What each of these types saves under each plan, over their fallback and on their demands."""
        before, *after = (self._measures(types, plan) for plan in (self.plan(types), *plans))
        prices = np.array([self._prices(name, rates) for name, rates in types.items()])
        return np.asarray(np.tensordot(prices, before - np.array(after), ([1, 2], [1, 2])))

    def _measures(self, types: Mapping[str, CostRates], plan: Plan) -> Array:
        if (key := (forecast_key(demands := demands_of(types)), repr(plan))) not in self._measured:
            self._measured[key] = self._physics.facing(demands).measures(plan)
        return self._measured[key]

    def _is_moved(self, name: str, rates: CostRates) -> bool:
        """Whether its costs would have it decide otherwise than a firm with the true ones and the same forecast."""
        unmoved = [replace(each, demand=None) for each in self._setting.unmoved.get(name, ())]
        return replace(rates, demand=None) not in unmoved and bool(self._physics.variables([name]))

    def _game(self, types: Mapping[str, CostRates]) -> BayesianGame:
        return BayesianGame(ChainGame(self._physics, {**self._anyone, **types}, self._terms))

    def _todays_play(self, game: BayesianGame) -> dict[Any, Any]:
        return {(name, own): self._today.plan_for({name: own})[name] for name, own in game.players}


def fallbacks_of(setting: Setting) -> Fallbacks:
    return ForecastFallbacks(setting) if setting.physics.forecasts else Fallbacks(setting)
