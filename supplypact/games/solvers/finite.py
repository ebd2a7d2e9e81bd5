"""Any game on a grid of decisions, as a table of payoffs, and as a Gambit file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from supplypact.chain.filters import Array
from supplypact.errors import InputError, LimitError, suggest
from supplypact.games.game import Choices, Game, Interval, NamedValues, Plan
from supplypact.games.solvers.replies import costs_of
from supplypact.games.solvers.starts import spread
from supplypact.output import replacing
from supplypact.progress import track

USUAL_POINTS, USUAL_PLANS, MOST_PLANS = 41, 10_000, 250_000

Grid = int | Mapping[str, Sequence[Any]] | None
"""The points on each interval, or some players' decisions by name."""


@dataclass(frozen=True, eq=False)
class FiniteGame:
    """Each player's ``decisions``, and ``payoffs`` by player and then by each player's decision."""

    decisions: Mapping[str, Sequence[Any]]
    payoffs: Array

    @classmethod
    def of(cls, game: Game, grid: Grid = None) -> Self:
        decisions = _decisions(game, grid)
        shape = [len(each) for each in decisions.values()]
        plans = (dict(zip(decisions, each, strict=True)) for each in product(*decisions.values()))
        costs = np.array([costs_of(game, plan) for plan in track(plans, "Tabulating the game", prod(shape))])
        if not np.isfinite(costs).all():
            raise InputError("some plans on the grid have no finite cost; give a grid of decisions that are allowed")
        return cls(decisions, 0.0 - costs.T.reshape(-1, *shape))

    @cached_property
    def scale(self) -> float:
        """The widest range of any player's payoffs."""
        return float(np.ptp(self.payoffs.reshape(len(self.payoffs), -1), axis=1).max()) or 1.0

    def expected(self, player: int, mixes: Sequence[Array], kept: Sequence[int]) -> Array:
        """A player's payoffs by the decisions of the players ``kept``, in the game's order, while the rest mix."""
        payoffs = self.payoffs[player]
        for other in sorted(set(range(len(mixes))) - set(kept), reverse=True):
            payoffs = np.moveaxis(payoffs, other, -1) @ mixes[other]
        return np.asarray(payoffs)

    def pure_equilibria(self) -> list[Plan]:
        stable = np.all([each >= each.max(axis=i, keepdims=True) for i, each in enumerate(self.payoffs)], axis=0)
        named = self.decisions.items()
        return [{name: own[at] for (name, own), at in zip(named, each, strict=True)} for each in np.argwhere(stable)]


def write_nfg(game: Game, path: str | PathLike[str], grid: Grid = None) -> Path:
    """Write a game as a strategic-form ``.nfg`` file, which Gambit reads. A payoff is minus a cost.

    Parameters
    ----------
    game : Game
    path : str or path
    grid : int or mapping, optional
        The points on each `Interval`, or lists of decisions by player. A list of choices is always taken whole, and
        by default an interval gets up to 41 points.

    Returns
    -------
    Path
        The file.

    Examples
    --------
    >>> import supplypact as sp
    >>> sp.write_nfg(sp.game(sp.new("newsvendor")), "season.nfg", grid=3).read_text().splitlines()[:2]
    ['NFG 1 R "supplypact" { "retailer" "maker" }', '{ { "0" "100" "200" } { "None" } }']
    """
    table, path = FiniteGame.of(game, grid), Path(path)
    strategies = " ".join(_braced([decision_label(each) for each in own]) for own in table.decisions.values())
    # In Gambit's order the first player's decision changes fastest. It reads decimals exactly, and no exponents.
    rows = table.payoffs.T.reshape(-1, len(table.decisions))
    payoffs = (" ".join(np.format_float_positional(each, trim="-") for each in row) for row in rows)
    lines = [f'NFG 1 R "supplypact" {_braced(list(table.decisions))}', f"{{ {strategies} }}", '""', "", *payoffs, ""]
    with replacing(path) as scratch:
        scratch.write_text("\n".join(lines), encoding="utf-8")
    return path


def decision_label(decision: Any) -> str:
    if isinstance(decision, Mapping):
        return ", ".join(f"{key} {decision_label(value)}" for key, value in decision.items())
    return f"{decision:.10g}" if isinstance(decision, float) else str(decision)


def _braced(labels: Sequence[str]) -> str:
    quoted = ('"' + label.replace("\\", "\\\\").replace('"', '\\"') + '"' for label in labels)
    return f"{{ {' '.join(quoted)} }}"


def _decisions(game: Game, grid: Grid) -> dict[str, Sequence[Any]]:
    given, points = (grid, None) if isinstance(grid, Mapping) else ({}, grid)
    if points is not None and not (isinstance(points, int | np.integer) and 2 <= points <= MOST_PLANS):
        raise InputError(f"the grid is {points!r:.60}; give from 2 to {MOST_PLANS:,} points, or decisions by player")
    for name, own in given.items():
        if name not in game.players or not len(own):
            raise InputError(f"the grid's {name!r} is no player, or has no decisions; {suggest(name, game.players)}")
    plans = spread(game, np.random.default_rng(0)) if len(given) < len(game.players) else []
    choices = {name: list(given[name]) if name in given else _fixed_choices(game, name, plans) for name in game.players}

    def size(points: int) -> int:
        ranges = (each for own in choices.values() for each in (own.values() if isinstance(own, Mapping) else [own]))
        return prod(int(min(points, each.count)) if isinstance(each, Interval) else len(each) for each in ranges)

    points = points or next((each for each in range(USUAL_POINTS, 2, -1) if size(each) <= USUAL_PLANS), 3)
    if size(points) > MOST_PLANS:
        raise LimitError(f"the grid has {size(points):,} plans, past the limit of {MOST_PLANS:,}; use a coarser one")
    return {name: _covered(own, points) for name, own in choices.items()}


def _fixed_choices(game: Game, name: str, plans: Sequence[Plan]) -> Choices:
    first, *others = (game.choices(name, plan) for plan in plans)
    if any(repr(each) != repr(first) for each in others):
        raise InputError(f"the choices of {name!r} depend on the plan; give its decisions as grid={{{name!r}: [...]}}")
    return first


def _covered(choices: Choices, points: int) -> list[Any]:
    if isinstance(choices, Mapping):
        combined = product(*(_covered(each, points) for each in choices.values()))
        return [NamedValues(zip(choices, values, strict=True)) for values in combined]
    if not isinstance(choices, Interval):
        return list(choices)
    whole = choices.count <= points
    return list(
        (np.linspace(choices.low, choices.last, int(choices.count)) if whole else choices.spaced(points)).tolist()
    )
