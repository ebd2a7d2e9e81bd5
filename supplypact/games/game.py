"""What the solvers need to know of a game. Anything with these members is one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import floor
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
    """The range from which a player picks a number.

    Parameters
    ----------
    low, high : float
        The least and the greatest number allowed.
    step : float, optional
        Allows only the numbers that are a whole number of steps above ``low``.
    focus : tuple of two floats, optional
        A narrower range in which costs bend, so that a search looks harder there.

    Examples
    --------
    >>> import supplypact as sp
    >>> sp.Interval(0, 100, step=12).snap([17, 99]).tolist()
    [12.0, 96.0]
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

    @property
    def count(self) -> float:
        """How many members it has. With no step that is infinite."""
        return floor((self.high - self.low) / self.step + 1e-9) + 1 if self.step else np.inf

    @property
    def last(self) -> float:
        """Its greatest member."""
        return self.low + self.step * (self.count - 1) if self.step else self.high

    def spaced(self, points: int) -> Array:
        """At most so many members, spread evenly over the focus or else the whole range."""
        return np.unique(self.snap(np.linspace(*self.focus or (self.low, self.high), points)))

    def snap(self, values: ArrayLike) -> Array:
        """The nearest members."""
        inside: Array = np.clip(np.asarray(values, dtype=float), self.low, self.high)
        if self.step is None:
            return inside
        return np.asarray(self.low + self.step * np.minimum(np.round((inside - self.low) / self.step), self.count - 1))


Range = Interval | Sequence[Any]
Choices = Range | Mapping[str, Range]
"""What a player may pick: one number, one item of a list, or one of these for each of several names."""


class NamedValues(dict[str, Any]):
    """A decision of several named values. It is never changed, so it can be a key."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


class Choosing(Protocol):
    """Players and what they may pick."""

    @property
    def players(self) -> Sequence[str]: ...

    def choices(self, player: str, plan: Plan) -> Choices: ...


class Game(Protocol):
    """Players who each pick a decision to keep their own cost down. Any object with these members is a game.

    It goes through `solve`, `share`, `audit`, `learn` and `run`, and through solvers such as `equilibria`. For private
    cost rates, write a `PricedGame` instead.

    Notes
    -----
    A game may add ``best_reply(player, plan)``, which then replaces the search over ``choices``;
    ``cost_curve(player, plan)``, a quicker function from that player's decision to its own cost;
    ``starts(rng)``, plans to search for equilibria from; ``turns``, the order in which players then reply; and
    ``counts_profit = True``, to have results show minus each cost as a profit.

    Examples
    --------
    >>> import supplypact as sp
    >>> class Cournot:
    ...     players = ("a", "b")
    ...     def costs(self, plan):
    ...         return [-plan[name] * (120 - sum(plan.values())) for name in self.players]
    ...     def choices(self, player, plan):
    ...         return sp.Interval(0, 120)
    >>> round(sp.solve(Cournot()).status_quo.plan["a"])
    40
    """

    @property
    def players(self) -> Sequence[str]: ...

    def costs(self, plan: Plan) -> ArrayLike:
        """Each player's cost, in the order of ``players``."""

    def choices(self, player: str, plan: Plan) -> Choices:
        """What a player may pick while the others keep to the plan: an `Interval`, a list, or a dict of those."""


def noise(game: Game, costs: Array) -> float:
    """The largest gain that could be rounding alone."""
    total = float(np.abs(costs).sum())
    return max(getattr(game, "precision", PRECISION) * (total - getattr(game, "sunk_cost", 0.0)), 1e-14 * total)
