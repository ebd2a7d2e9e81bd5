"""A two-player game on a grid, as payoff matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from supplypact.chain.filters import Array
from supplypact.errors import InputError
from supplypact.games.game import Game
from supplypact.games.solvers.replies import costs_of


def payoff_matrices(game: Game, rows: Sequence[Any], columns: Sequence[Any]) -> tuple[Array, Array]:
    """Both players' payoffs, which are minus their costs, ready for ``nashpy.Game(*matrices)``.

    ``rows`` are the first player's decisions and ``columns`` the second's.
    """
    if len(game.players) != 2:
        raise InputError(f"matrices need two players, and this game has {len(game.players)}")
    first, second = game.players
    costs = np.array([[costs_of(game, {first: row, second: column}) for row in rows] for column in columns])
    return -costs[..., 0].T, -costs[..., 1].T
