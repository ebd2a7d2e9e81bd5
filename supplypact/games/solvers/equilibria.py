"""Equilibria of any `Game`, by best replies in turn from several starts, and on grids where those find none."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from supplypact.errors import InputError
from supplypact.games.game import MOST_SWEEPS, Choices, Game, Interval, NamedValues, Plan, noise
from supplypact.games.solvers.finite import FiniteGame
from supplypact.games.solvers.joint import options, variables_of
from supplypact.games.solvers.mixed import MixedPlay, mixed_on
from supplypact.games.solvers.replies import best_reply, cost_curve, costs_of
from supplypact.games.solvers.starts import spread
from supplypact.games.solvers.stepped import Stepped, rounded
from supplypact.phrases import counted
from supplypact.progress import track
from supplypact.results import Result

MEMORY = 12
STEPS = [16 * 4**level for level in range(13)]
"""The numbers of steps into which ever finer grids cut each range."""
NEGLIGIBLE = 1e-7
"""The largest gain that the limit of those grids may leave, as a part of the payoffs' range."""

Ending = Literal["settled", "cycled", "ran out"]


@dataclass(frozen=True)
class Equilibrium:
    """A plan, the most that any player still gains by leaving it, and those with an equally good way out."""

    plan: Plan
    costs: dict[str, float]
    largest_gain: float
    sweeps: int
    tied: tuple[str, ...]

    @property
    def total_cost(self) -> float:
        return sum(self.costs.values())


@dataclass(frozen=True)
class Equilibria(Result):
    """The distinct equilibria reached from the starts, cheapest first. Others may exist.

    ``last`` is where the last search ended, settled or not. Where none settled, those found come from grids, and
    if none of them is pure there is a ``mixed`` one.
    """

    found: tuple[Equilibrium, ...]
    endings: tuple[Ending, ...]
    last: Plan | None = None
    mixed: MixedPlay | None = None

    @property
    def converged(self) -> bool:
        return all(ending == "settled" for ending in self.endings)

    @property
    def explanation(self) -> str:
        count, starts = len(self.found), len(self.endings)
        what = {0: "no pure equilibrium", 1: "one equilibrium"}.get(count, f"{count} distinct equilibria")
        direct = "settled" in self.endings or not count
        parts = [f"Best replies from {counted(starts, 'start')} found {what if direct else 'nothing'}."]
        if not direct:
            return f"{parts[0]} A search on grids found {what}."
        if cycles := self.endings.count("cycled"):
            parts.append(f"From {cycles} they went round in a cycle, as they do where play must be mixed.")
        if unsettled := self.endings.count("ran out"):
            parts.append(f"From {unsettled} they had not converged.")
        if tied := dict.fromkeys(name for equilibrium in self.found for name in equilibrium.tied):
            parts.append(f"Ties: other decisions are just as good for {', '.join(map(str, tied))}, so more may exist.")
        if self.mixed:
            parts.append(
                f"On a grid there is a mixed one, in which a firm gains at most {self.mixed.largest_gain:.2g}."
            )
            if (gain := self.mixed.gain_off_grid) and gain > 2 * self.mixed.largest_gain + 1e-9:
                parts.append(f"Between the grid's points a firm gains {gain:.2g}.")
        return " ".join(parts)

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.to_frame().pivot(index="player", columns="equilibrium", values="cost"), "barh"

    def to_frame(self) -> pd.DataFrame:
        return (
            pd.DataFrame(
                (number, player, found.plan[player], cost, found.largest_gain)
                for number, found in enumerate(self.found, start=1)
                for player, cost in found.costs.items()
            )
            .reindex(columns=range(5))
            .set_axis(["equilibrium", "player", "decision", "cost", "largest_gain"], axis=1)
        )


def equilibria(game: Game, rng: np.random.Generator | int, starts: Iterable[Plan] | None = None) -> Equilibria:
    """Find Nash equilibria by best replies in turn. Equilibria that no start leads to are missed.

    Players reply in the game's order of ``turns``, or else from the last to the first. If they never settle, as when
    rivals undercut each other by ever less, they reply on ever finer grids. Failing that, the game is tabulated, and
    a `mixed_equilibrium` is given.

    Parameters
    ----------
    game : Game
    rng : numpy.random.Generator or int
        Draws the random starts.
    starts : iterable of plans, optional
        By default the game's own, or else both corners and six random plans.

    Returns
    -------
    Equilibria
        The pure ones ``found``, cheapest first, or else a ``mixed`` one; whether every search ``converged``; and an
        ``explanation``.

    Examples
    --------
    >>> import supplypact as sp
    >>> search = sp.equilibria(sp.game(sp.new("newsvendor")), rng=0)
    >>> search.converged
    True
    """
    if starts is None:
        rng = np.random.default_rng(rng)
        starts = game.starts(rng) if hasattr(game, "starts") else spread(game, rng)
    found: list[Equilibrium] = []
    endings: list[Ending] = []
    plan, turns = None, getattr(game, "turns", game.players[::-1])
    for start in starts:
        plan, ending, sweeps = settle(game, start, turns, known=[known.plan for known in found])
        endings.append(ending)
        if ending == "settled" and not any(_same(game, plan, known.plan, 1e-3) for known in found):
            found.append(_examine(game, plan, sweeps))
    mixed = None
    if not found and plan and getattr(game, "tabulates", True):
        with suppress(InputError):  # the table is too large, or the choices depend on the plan
            table = FiniteGame.of(game)
            found = _on_grids(game, table, turns)
            mixed = None if found else mixed_on(game, table)
    ordered = tuple(sorted(found, key=lambda known: known.total_cost))
    return Equilibria(ordered, tuple(endings), plan, mixed if mixed and mixed.converged else None)


def _on_grids(game: Game, table: FiniteGame, turns: Sequence[str]) -> list[Equilibrium]:
    """The pure equilibria that a table's own lead to, when players go on replying on ever finer grids."""
    found: list[Equilibrium] = []
    candidates = table.pure_equilibria()
    for candidate in candidates[:: len(candidates) // 8 + 1]:
        plan = candidate
        for steps in STEPS:
            stepped = Stepped(game, steps)
            plan, ending, _ = settle(stepped, stepped.snapped(plan), turns)
            if ending != "settled":
                break
        best = min((_examine(game, each, 0) for each in (rounded(game, plan), plan)), key=lambda one: one.largest_gain)
        if best.largest_gain <= NEGLIGIBLE * table.scale and not any(_same(game, plan, e.plan, 1e-3) for e in found):
            found.append(best)
    return found


def settle(game: Game, plan: Plan, players: Sequence[str], known: Sequence[Plan] = ()) -> tuple[Plan, Ending, int]:
    """Let ``players`` reply in turn until none moves, or until they come upon a ``known`` equilibrium.

    Most sweeps look only near the present decisions; the first and the last search whole ranges. Where all
    pick from a continuum, the sweeps are extrapolated. After a cycle, or a long while, such players move only
    halfway instead, which calms overshooting.
    """
    visited, near, damped = [plan], False, False
    sweeps: list[tuple[Plan, Plan]] = []
    most = getattr(game, "most_sweeps", MOST_SWEEPS)
    for sweep in range(1, most + 1):
        before, rounding = plan, noise(game, costs_of(game, plan))
        for player in track(players, f"Best replies, round {sweep}", len(players)):
            reply = best_reply(game, player, plan, near=near)
            if reply.gain > rounding:
                halfway = damped and _continuous(game.choices(player, plan))
                plan = {**plan, player: _halfway(plan[player], reply.decision) if halfway else reply.decision}
        moved = plan is not before
        if (not moved and not near) or any(_same(game, plan, other, 2e-4) for other in known):
            return plan, "settled", sweep
        cycled = moved and any(_same(game, plan, earlier, 1e-9) for earlier in visited[-20:-1])
        if cycled and damped:
            return plan, "cycled", sweep
        if not damped and (cycled or sweep == most // 2):
            visited, damped = [], True
        if moved:
            visited.append(plan)
        if moved and near and not damped and all(_continuous(game.choices(player, plan)) for player in players):
            sweeps = [*sweeps[-MEMORY:], (before, plan)]
            plan = _extrapolate(game, players, sweeps)
        near = moved
    return plan, "ran out", most


def _extrapolate(game: Game, players: Sequence[str], sweeps: list[tuple[Plan, Plan]]) -> Plan:
    """Anderson acceleration: the mix of the last sweeps' results whose mix of moves is smallest."""
    plan = sweeps[-1][1]
    variables = [each for player in players for each in variables_of(player, partial(game.choices, player), plan)]
    starts, ends = np.array([[[one.get(each)[0] for one in variables] for each in pair] for pair in sweeps]).swapaxes(
        0, 1
    )
    moves = ends - starts
    sizes = np.linalg.norm(moves, axis=1)
    if sizes[-1] > 2 * sizes.min():
        del sweeps[:-1]
        return plan
    jump = -np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-6)[0] @ np.diff(ends, axis=0)
    for variable, step in zip(variables, jump, strict=True):
        now, within = variable.get(plan)
        plan = variable.set(plan, float(within.snap(now + np.clip(step, -within.width / 16, within.width / 16))))
    return plan


def _continuous(choices: Choices) -> bool:
    ranges = choices.values() if isinstance(choices, Mapping) else [choices]
    return all(isinstance(each, Interval) and each.step is None for each in ranges)


def _halfway(now: Any, reply: Any) -> Any:
    return (
        NamedValues({key: _halfway(now[key], reply[key]) for key in now})
        if isinstance(now, Mapping)
        else (now + reply) / 2
    )


def _same(game: Game, plan: Plan, other: Plan, tolerance: float) -> bool:
    """Numbers are compared with each other, and richer decisions by the costs that they lead to."""

    def close(mine: Any, theirs: Any, choices: Choices) -> bool:
        if isinstance(choices, Mapping):
            return all(close(mine[key], theirs[key], each) for key, each in choices.items())
        if isinstance(choices, Interval):
            return bool(abs(mine - theirs) <= tolerance * choices.width)
        return np.array_equal(mine, theirs)

    for player in game.players:
        mine, theirs = plan[player], other[player]
        if np.array_equal(mine, theirs):
            continue
        if isinstance(mine, str | Real | Mapping):
            if not close(mine, theirs, game.choices(player, plan)):
                return False
        else:
            costs = costs_of(game, plan)
            if np.abs(costs - costs_of(game, other)).max() > tolerance * np.abs(costs).sum():
                return False
    return True


def _examine(game: Game, plan: Plan, sweeps: int) -> Equilibrium:
    costs = costs_of(game, plan)

    def is_tied(player: str) -> bool:
        cost = cost_curve(game, player, plan)
        most = cost(plan[player]) + noise(game, costs)
        return any(
            cost(option) <= most and not _same(game, {**plan, player: option}, plan, 0.02)
            for option in options(game.choices(player, plan))
        )

    return Equilibrium(
        plan,
        dict(zip(game.players, costs.tolist(), strict=True)),
        max(best_reply(game, player, plan).gain for player in game.players),
        sweeps,
        tuple(player for player in game.players if is_tied(player)),
    )
