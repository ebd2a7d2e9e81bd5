"""What the solvers need to know of a game. Anything with these members is one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from supplypact.chain.filters import Array
from supplypact.errors import InputError

Plan = Mapping[str, Any]
"""Each player's decision."""

PRECISION = 1e-12
"""Gains below this part of the players' costs are rounding, unless a game states its own ``precision``."""
MOST_SWEEPS = 300
"""The rounds of best replies in a search for an equilibrium, unless a game states its own ``most_sweeps``."""


@dataclass(frozen=True)
class Interval:
    """The numbers from ``low`` to ``high``, or only those a whole number of ``step`` above ``low``.

    ``focus`` marks a narrower range in which costs bend, so that a search looks harder there.
    """

    low: float
    high: float
    step: float | None = None
    focus: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not -np.inf < self.low <= self.high < np.inf or (self.step is not None and self.step <= 0):
            raise InputError(f"{self} needs finite bounds with low <= high, and any step above 0")

    @property
    def width(self) -> float:
        """The distance over which costs change shape."""
        low, high = self.focus or (self.low, self.high)
        return high - low

    def snap(self, values: ArrayLike) -> Array:
        """The nearest members."""
        inside: Array = np.clip(np.asarray(values, dtype=float), self.low, self.high)
        if self.step is None:
            return inside
        last = np.floor((self.high - self.low) / self.step + 1e-9)
        return np.asarray(self.low + self.step * np.minimum(np.round((inside - self.low) / self.step), last))


Choices = Interval | Sequence[Any]


class Game(Protocol):
    """Players who each pick a decision to keep their own cost down.

    A game may add ``best_reply(player, plan)``, which then replaces the search over ``choices``;
    ``cost_curve(player, plan)``, a quicker function from that player's decision to its own cost;
    ``starts(rng)``, plans to search for equilibria from; and ``turns``, the order in which players then reply.
    """

    @property
    def players(self) -> Sequence[str]: ...

    def costs(self, plan: Plan) -> ArrayLike:
        """Each player's cost, in the order of ``players``."""

    def choices(self, player: str, plan: Plan) -> Choices:
        """What a player may pick while the others keep to the plan: an `Interval` or a list."""


def noise(game: Game, costs: Array) -> float:
    """The largest gain that could be rounding alone."""
    return float(getattr(game, "precision", PRECISION) * np.abs(costs).sum())
