"""Two firms' best replies to each other, as curves to draw."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Interval, Plan
from supplypact.games.solution import Solution
from supplypact.games.solvers.finite import decision_label
from supplypact.games.solvers.mixed import MixedPlay
from supplypact.games.solvers.replies import best_reply

POINTS, MOST_BARS = 21, 12


class Curves(NamedTuple):
    """A game's own figure: points indexed by their curve's name, and the ``marks`` among them.

    With None for the marks, the rows of ``points`` are drawn as groups of bars instead.
    """

    points: pd.DataFrame
    marks: dict[str, tuple[float, float]] | None
    caption: str
    title: str = "Best replies"

    @classmethod
    def of(
        cls, frame: pd.DataFrame, axis: str, marks: dict[str, tuple[float, float]], caption: str, title: str
    ) -> Self:
        """From a column for each curve, against the index. ``axis`` names their values."""
        points = frame.melt(ignore_index=False, var_name="curve", value_name=axis).reset_index()
        return cls(points.set_index("curve"), marks, caption, title)


def telling_bars(information: Mapping[str, Any]) -> Curves:
    """What each firm and the chain gain when private forecasts are shared."""
    values = {name: firm["value"] for name, firm in information["firms"].items()}
    frame = pd.DataFrame({"gain from sharing": [*values.values(), information["value"]]}, [*values, "all together"])
    caption = "What sharing the forecast adds to each firm's expected profit, with no other change in how they trade."
    return Curves(frame.rename_axis(columns="expected profit"), None, caption, "Sharing the forecast")


def mixed_curves(mixed: MixedPlay) -> Curves:
    """Each player's mixed strategy: as a distribution function if it uses many numbers, and else as bars."""
    chances, caption = mixed.to_frame(), "No pure equilibrium was found, so the firms pick their decisions at random."
    if len(chances) <= MOST_BARS or not pd.api.types.is_numeric_dtype(chances.index):
        return Curves(
            chances.rename(index=decision_label).rename_axis(columns="probability"), None, caption, "Mixed strategies"
        )
    return Curves.of(chances.cumsum(), "chance of this or less", {}, caption, "Mixed strategies")


def pair_curves(game: ChainGame, solved: Solution) -> Curves | None:
    """The curves of the first firm and its partner; None where they choose no number, or neither moves the other."""
    chain = game.physics.chain
    if chain.has_owners or (pair := next((each for each in chain.pairs if each[0] == chain.names[0]), None)) is None:
        return None
    # In a simulated game a service target overrides the number that a firm chooses, which is then not its level.
    if game.physics.method == "simulated" and any(chain[name].has_target for name in pair):
        return None
    if not (curves := level_curves(game.searched, solved.alone.plan, solved.optimum.plan, pair=pair)):
        return None
    first, second = np.split(points := curves.points.to_numpy(), 2)
    return curves if np.any([np.ptp(first[:, 0]), np.ptp(second[:, 1])] > 0.02 * np.ptp(points, axis=0)) else None


def level_curves(game: ChainGame, equilibrium: Plan, optimum: Plan, *, pair: Sequence[str] = ()) -> Curves | None:
    """The curves of a pair of players, by default the first two, whose decisions are numbers."""
    pair, grids = pair or game.players[:2], []
    for name in pair:
        if not isinstance(choices := game.choices(name, equilibrium), Interval):
            return None
        low, high = sorted((equilibrium[name], optimum[name]))
        reach = choices.width / 10
        # An echelon level's range moves with the others' levels, so stock is drawn beyond its present range.
        drawn = Interval(0, high + reach, choices.step) if game.physics.chain.operated else choices
        grids.append(drawn.snap(np.linspace(low - reach, high + reach, POINTS)).tolist())

    def reply(mover: int, other: float) -> float:
        return float(best_reply(game, pair[mover], {**equilibrium, pair[1 - mover]: other}).decision)

    points = [(reply(0, other), other) for other in grids[1]] + [(other, reply(1, other)) for other in grids[0]]
    names = [f"best reply of {name}" for name in pair for _ in range(POINTS)]
    marks = {key: (plan[pair[0]], plan[pair[1]]) for key, plan in (("equilibrium", equilibrium), ("optimum", optimum))}
    caption = "Each firm's best level against the other's. The equilibrium is where the curves cross."
    return Curves(pd.DataFrame(points, names, [f"level of {name}" for name in pair]), marks, caption)
