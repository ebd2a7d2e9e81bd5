"""What the exact and the simulated physics of the forecast game have in common."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import Literal, Self

from supplypact.chain.filters import Array
from supplypact.chain.forecasters import KNOWN_MEAN, Forecaster, Mmse
from supplypact.chain.graph import Chain, Groups
from supplypact.errors import InputError
from supplypact.games.game import Plan
from supplypact.games.physics import Physics

Information = Literal["inferred", "sales", "shared"]
BASELINES: dict[str, Forecaster] = {"constant_mean": KNOWN_MEAN, "mmse": Mmse()}


class Forecasting(Physics):
    """Physics in which firms may forecast. They see what ``chain`` says, and ``pooling`` once they cooperate."""

    pooling: Information

    @abstractmethod
    def cooperating(self, groups: Groups, pooling: Information | None = None) -> Self: ...

    @abstractmethod
    def but(self, chain: Chain) -> Self:
        """The same game with other rules."""

    @abstractmethod
    def switched(self, prices: Array, player: str, plan: Plan, forecaster: Forecaster) -> tuple[Physics, Plan]:
        """The physics and the plan once a firm takes another forecaster, with its best safety stock for that."""

    def other_rules(self, prices: Array, player: str, plan: Plan) -> Iterator[tuple[str, Physics, Plan]]:
        if self.chain[player].forecast is not None:
            for name, forecaster in BASELINES.items():
                with suppress(InputError):
                    yield name, *self.switched(prices, player, plan, forecaster)
