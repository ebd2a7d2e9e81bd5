"""A game whose continuous decisions move in steps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from supplypact.games.game import Choices, Game, Interval, NamedValues, Plan


@dataclass(frozen=True, eq=False)
class Stepped:
    """The ``game`` with each continuous range cut into so many ``steps``."""

    game: Game
    steps: int
    most_sweeps = 60

    @property
    def players(self) -> Sequence[str]:
        return self.game.players

    def costs(self, plan: Plan) -> ArrayLike:
        return self.game.costs(plan)

    def choices(self, player: str, plan: Plan) -> Choices:
        def cut(each: Any) -> Any:
            continuous = isinstance(each, Interval) and not each.step and each.high > each.low
            return replace(each, step=(each.high - each.low) / self.steps) if continuous else each

        own = self.game.choices(player, plan)
        return {key: cut(each) for key, each in own.items()} if isinstance(own, Mapping) else cut(own)

    def snapped(self, plan: Plan) -> Plan:
        """The nearest plan on its grid."""
        return _each_number(self, plan, lambda value, _: value)


def rounded(game: Game, plan: Plan) -> Plan:
    """The plan with its numbers at six digits, which takes a limit of 9.9999999 to 10."""
    return _each_number(game, plan, lambda value, within: float(f"{value:.6g}") * (abs(value) > 1e-6 * within.width))


def _each_number(game: Game, plan: Plan, change: Callable[[float, Interval], float]) -> Plan:
    def changed(decision: Any, choices: Choices) -> Any:
        if isinstance(choices, Mapping):
            return NamedValues({key: changed(decision[key], each) for key, each in choices.items()})
        return float(choices.snap(change(decision, choices))) if isinstance(choices, Interval) else decision

    return {name: changed(plan[name], game.choices(name, plan)) for name in game.players}
