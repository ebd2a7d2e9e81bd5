"""Plans to start a search from."""

from typing import Any

import numpy as np

from supplypact.games.game import Choosing, Plan
from supplypact.games.solvers.joint import options


class _Undecided(float):
    """Zero, and zero under any name, for a decision that `spread` has yet to draw."""

    def __getitem__(self, name: str) -> float:
        return 0.0


def spread(game: Choosing, rng: np.random.Generator) -> list[Plan]:
    """Both corners of a game's choices, and six random plans."""
    starts: list[Plan] = []
    for places in [np.zeros(len(game.players)), np.ones(len(game.players)), *rng.random((6, len(game.players)))]:
        plan: dict[str, Any] = dict.fromkeys(game.players, _Undecided())
        for player, place in zip(game.players, places, strict=True):
            cover = options(game.choices(player, plan))
            plan[player] = cover[min(int(place * len(cover)), len(cover) - 1)]
        starts.append(plan)
    return starts
