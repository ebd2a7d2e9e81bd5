"""A bare `Game`, with only players, costs and choices, as a kind of game that every command takes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.chain.spec import SpecError
from supplypact.errors import InputError
from supplypact.games.custom.priced import PricedGame, PricedPhysics
from supplypact.games.game import Choices, Plan
from supplypact.games.kind import ScenarioKeys, Simulator
from supplypact.games.physics import Physics

MEMBERS = ("players", "costs", "choices")


def is_game(value: object) -> bool:
    """Whether it is meant as a `Game`, though it may lack a member."""
    return any(hasattr(value, member) for member in MEMBERS)


class PlainGame(PricedGame):
    """Each player's one measure is its cost, so all costs are public."""

    game: Any

    def model_post_init(self, context: Any) -> None:
        if isinstance(self.game, type):
            raise SpecError(f"{self.game.__name__} is a class; give an instance, as in {self.game.__name__}()")
        if missing := [member for member in MEMBERS if not hasattr(self.game, member)]:
            raise SpecError(f"this game has no {missing[0]!r}; give it players, costs(plan) and choices(player, plan)")
        if not all(isinstance(name, str) for name in self.game.players):
            raise SpecError(f"the players are {self.game.players!r:.60}; name each with a string")

    @property
    def label(self) -> str:
        return type(self.game).__name__

    def to_dict(self) -> dict[str, Any]:
        """Enough to tell two games apart, as a sweep must. Only its script can make it again."""
        return {"kind": self.label, "attributes": repr(getattr(self.game, "__dict__", {}))}

    def choices(self, firm: str, plan: Plan) -> Choices:
        return self.game.choices(firm, plan)  # type: ignore[no-any-return]

    def measures(self, plan: Plan) -> Mapping[str, Mapping[str, float]]:
        players, costs = self.game.players, self.game.costs(plan)
        if np.shape(costs) != (len(players),):
            raise InputError(f"the game's costs are {costs!r:.60}; return a list with a number for each player")
        return {name: {"own_cost": cost} for name, cost in zip(players, np.asarray(costs).tolist(), strict=True)}

    def prices(self, firm: str, rates: CostRates) -> Mapping[str | tuple[str, str], float]:
        return {"own_cost": 1.0}

    def check(self, keys: ScenarioKeys, chain: Chain) -> None:
        super().check(keys, chain)
        if sorted(chain.names) != sorted(self.game.players):
            raise SpecError(
                f"they must be the game's players, {list(self.game.players)}; or leave them out", ("firms",)
            )

    def physics(self, keys: ScenarioKeys, chain: Chain, simulator: Simulator | None) -> Physics:
        return PlainPhysics(self, chain)


class PlainPhysics(PricedPhysics):
    """It uses whatever optional members the game has."""

    def __init__(self, game: PlainGame, chain: Chain) -> None:
        super().__init__(game, chain)
        self._game = game.game
        for member in ("counts_profit", "precision", "most_sweeps"):
            setattr(self, member, getattr(self._game, member, getattr(self, member)))

    @property
    def turns(self) -> Sequence[str]:
        return getattr(self._game, "turns", super().turns)

    def starts(self, rng: np.random.Generator) -> Iterable[Plan]:
        return self._game.starts(rng) if hasattr(self._game, "starts") else super().starts(rng)

    def reply(self, prices: Array, player: str, plan: Plan) -> Any:
        own_only = np.count_nonzero(prices) == 1 and prices[self.chain.index[player], 0] > 0
        return self._game.best_reply(player, plan) if own_only and hasattr(self._game, "best_reply") else NotImplemented
