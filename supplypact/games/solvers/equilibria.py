"""Pure equilibria of any `Game`, by best replies in turn from several starts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from supplypact.games.game import MOST_SWEEPS, Choices, Game, Interval, Plan, noise
from supplypact.games.solvers.replies import best_reply, cost_curve, costs_of
from supplypact.games.solvers.search import scan
from supplypact.phrases import counted
from supplypact.progress import track
from supplypact.results import Result

MEMORY = 12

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

    ``last`` is where the last search ended, settled or not.
    """

    found: tuple[Equilibrium, ...]
    endings: tuple[Ending, ...]
    last: Plan | None = None

    @property
    def converged(self) -> bool:
        return all(ending == "settled" for ending in self.endings)

    @property
    def explanation(self) -> str:
        count, starts = len(self.found), len(self.endings)
        what = {0: "no pure equilibrium", 1: "one equilibrium"}.get(count, f"{count} distinct equilibria")
        parts = [f"Best replies from {counted(starts, 'start')} found {what}."]
        if cycles := self.endings.count("cycled"):
            parts.append(f"From {cycles} they went round in a cycle, as they do where play must be mixed.")
        if unsettled := self.endings.count("ran out"):
            parts.append(f"From {unsettled} they had not converged.")
        if tied := dict.fromkeys(name for equilibrium in self.found for name in equilibrium.tied):
            parts.append(f"Ties: other decisions are just as good for {', '.join(tied)}, so more may exist.")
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
    """Search from ``starts``, else from the game's own, else from both corners and six random plans.

    Players reply in the game's order of ``turns``, else from the last to the first.
    """
    if starts is None:
        rng = np.random.default_rng(rng)
        starts = game.starts(rng) if hasattr(game, "starts") else _spread(game, rng)
    found: list[Equilibrium] = []
    endings: list[Ending] = []
    plan, turns = None, getattr(game, "turns", game.players[::-1])
    for start in starts:
        plan, ending, sweeps = settle(game, start, turns, known=[known.plan for known in found])
        endings.append(ending)
        if ending == "settled" and not any(_same(game, plan, known.plan, 1e-3) for known in found):
            found.append(_examine(game, plan, sweeps))
    return Equilibria(tuple(sorted(found, key=lambda known: known.total_cost)), tuple(endings), plan)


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
                plan = {**plan, player: (plan[player] + reply.decision) / 2 if halfway else reply.decision}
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
    plan = dict(sweeps[-1][1])
    starts, ends = np.array([[[each[player] for player in players] for each in pair] for pair in sweeps]).swapaxes(0, 1)
    moves = ends - starts
    sizes = np.linalg.norm(moves, axis=1)
    if sizes[-1] > 2 * sizes.min():
        del sweeps[:-1]
        return plan
    jump = -np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-6)[0] @ np.diff(ends, axis=0)
    for player, step in zip(players, jump, strict=True):
        choices = game.choices(player, plan)
        assert isinstance(choices, Interval)
        plan[player] = float(choices.snap(plan[player] + np.clip(step, -choices.width / 16, choices.width / 16)))
    return plan


def options(choices: Choices) -> Sequence[Any]:
    """A finite cover of some choices."""
    return scan(choices).tolist() if isinstance(choices, Interval) else choices


def _continuous(choices: Choices) -> bool:
    return isinstance(choices, Interval) and choices.step is None


def _spread(game: Game, rng: np.random.Generator) -> list[Plan]:
    starts: list[Plan] = []
    for places in [
        np.zeros(len(game.players)),
        np.ones(len(game.players)),
        *rng.random((6, len(game.players))),
    ]:
        plan = dict.fromkeys(game.players, 0.0)
        for player, place in zip(game.players, places, strict=True):
            cover = options(game.choices(player, plan))
            plan[player] = cover[min(int(place * len(cover)), len(cover) - 1)]
        starts.append(plan)
    return starts


def _same(game: Game, plan: Plan, other: Plan, tolerance: float) -> bool:
    """Numbers are compared with each other, and richer decisions by the costs that they lead to."""
    for player in game.players:
        mine, theirs = plan[player], other[player]
        if np.array_equal(mine, theirs):
            continue
        if isinstance(mine, str | Real):
            choices = game.choices(player, plan)
            if not isinstance(choices, Interval) or abs(plan[player] - theirs) > tolerance * choices.width:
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
