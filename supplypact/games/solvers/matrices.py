"""A two-player game on a grid, as payoff matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from supplypact.chain.filters import Array
from supplypact.errors import InputError
from supplypact.games.game import Game
from supplypact.games.solvers.replies import costs_of


def payoff_matrices(game: Game, rows: Sequence[Any], columns: Sequence[Any]) -> tuple[Array, Array]:
    """Tabulate a two-player game on a grid of decisions.

    Parameters
    ----------
    game : Game
    rows, columns : sequence
        The first player's decisions, and the second's.

    Returns
    -------
    tuple of two arrays
        Each player's payoffs, which are minus its costs, ready for ``nashpy.Game(*matrices)``.

    Examples
    --------
    >>> import supplypact as sp
    >>> retailer, maker = sp.payoff_matrices(sp.game(sp.new("newsvendor")), [50, 100, 150], [None])
    >>> retailer.shape
    (3, 1)
    """
    if len(game.players) != 2:
        raise InputError(f"matrices need two players, and this game has {len(game.players)}")
    first, second = game.players
    costs = np.array([[costs_of(game, {first: row, second: column}) for row in rows] for column in columns])
    return -costs[..., 0].T, -costs[..., 1].T
