"""Mixed Nash equilibria and logit quantal-response equilibria of any `Game`, on a grid."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from supplypact.chain.filters import Array
from supplypact.errors import InputError, warn
from supplypact.games.game import Game, Plan
from supplypact.games.solvers.finite import FiniteGame, Grid, decision_label
from supplypact.games.solvers.joint import options
from supplypact.games.solvers.logit import LogitBranch
from supplypact.games.solvers.replies import costs_of
from supplypact.results import Result

TOLERANCE = 1e-7
"""The largest gain that a mixed equilibrium may leave, as a part of the payoffs' range."""
MOST_TRIALS = 100_000
"""The most plans that are costed to look for a gain between the points of the grid."""

Strategies = Mapping[str, Sequence[tuple[Any, float]]]


@dataclass(frozen=True, eq=False)
class MixedPlay(Result):
    """Each player's ``strategies``: the decisions that it uses, with their probabilities.

    ``costs`` are expected ones. ``largest_gain`` is the most that a player gains by another decision on the grid, and
    ``gain_off_grid`` by one of a finer cover of its choices, where that was tried. A quantal-response equilibrium has
    a ``rationality``, and the ``log_likelihood`` of any plans that were observed.
    """

    strategies: Strategies
    costs: Mapping[str, float]
    largest_gain: float
    converged: bool
    gain_off_grid: float | None = None
    rationality: float | None = None
    log_likelihood: float | None = None

    @property
    def likeliest(self) -> Plan:
        return {name: max(own, key=lambda each: each[1])[0] for name, own in self.strategies.items()}

    def plans(self) -> Iterator[tuple[float, Plan]]:
        """Each plan that may be played, after its probability."""
        return _plans(self.strategies)

    def to_dict(self) -> dict[str, Any]:
        firms = {
            name: {
                "cost": self.costs[name],
                "decisions": [each for each, _ in own],
                "probabilities": [p for _, p in own],
            }
            for name, own in self.strategies.items()
        }
        figures = {key: value for key, value in vars(self).items() if key not in ("strategies", "costs")}
        return figures | {"firms": firms}

    def to_frame(self) -> pd.DataFrame:
        """The probabilities, with a row for each decision and a column for each player."""
        columns = {
            name: {each if isinstance(each, Real) else decision_label(each): chance for each, chance in own}
            for name, own in self.strategies.items()
        }
        frame = pd.DataFrame(columns).fillna(0.0).rename_axis("decision")
        return frame.sort_index() if pd.api.types.is_numeric_dtype(frame.index) else frame


def mixed_equilibrium(game: Game, grid: Grid = None) -> MixedPlay:
    """Find one Nash equilibrium in mixed strategies, on a grid of decisions. It may be a pure one.

    It is the limit of the logit equilibria as rationality grows. Its gains are then worked out afresh from the game's
    own costs, apart from the solver and its table.

    Parameters
    ----------
    game : Game
    grid : int or mapping, optional
        As in `write_nfg`.

    Returns
    -------
    MixedPlay
        The ``strategies``, the expected ``costs``, the ``largest_gain`` on the grid, the ``gain_off_grid``, and
        whether it ``converged``.

    Examples
    --------
    >>> import supplypact as sp
    >>> class Inspection:
    ...     players = ("supplier", "buyer")
    ...     def costs(self, plan):
    ...         cheats, checks = plan["supplier"], plan["buyer"]
    ...         return [cheats * (4 * checks - 1), checks + 5 * cheats * (1 - checks)]
    ...     def choices(self, player, plan):
    ...         return [0, 1]
    >>> sp.mixed_equilibrium(Inspection()).to_frame().loc[1].round(3).tolist()
    [0.2, 0.25]
    """
    return mixed_on(game, FiniteGame.of(game, grid))


def mixed_on(game: Game, table: FiniteGame) -> MixedPlay:
    """`mixed_equilibrium` for a game that has been tabulated."""
    branch, next_try = LogitBranch(table), 10.0
    best = branch.mixes(np.zeros(sum(table.payoffs.shape[1:])))
    for point in branch.points():
        if point[-1] >= next_try:
            best, next_try = min(best, branch.mixes(point), branch.nash_near(point), key=branch.regret), 2 * point[-1]
            if branch.regret(best) < 1e-12:
                break
    strategies = _strategies(table, best)
    costs, gain = _expected_costs(game, strategies), _largest_gain(game, strategies, table.decisions)
    if not (converged := gain <= TOLERANCE * table.scale):
        warn(f"The search for a mixed equilibrium did not converge: a player still gains {gain:.3g}. Try another grid.")
    play = MixedPlay(strategies, dict(zip(game.players, costs.tolist(), strict=True)), gain, converged)
    finer = {name: options(game.choices(name, play.likeliest)) for name in game.players}
    trials = prod(map(len, strategies.values())) * sum(len(finer[name]) / len(strategies[name]) for name in finer)
    return replace(play, gain_off_grid=_largest_gain(game, strategies, finer)) if trials <= MOST_TRIALS else play


def quantal_response(
    game: Game, rationality: float | None = None, grid: Grid = None, *, observed: Iterable[Plan] | None = None
) -> MixedPlay:
    """Find the logit quantal-response equilibrium (McKelvey and Palfrey, 1995), or fit it to observed play.

    Each player picks a decision with a probability in proportion to exp(-rationality * its expected cost). Where
    there are several such equilibria, this is the first on the branch that starts at random play.

    Parameters
    ----------
    game : Game
    rationality : float, optional
        0 or more, per unit of money. Left out, it is fitted to ``observed`` by maximum likelihood.
    grid : int or mapping, optional
        As in `write_nfg`.
    observed : iterable of plans, optional
        Decisions by player. A plan may leave players out, and a number counts as the nearest on the grid.

    Returns
    -------
    MixedPlay
        The ``strategies``, the expected ``costs``, the ``rationality`` and the ``log_likelihood``.

    Examples
    --------
    >>> import supplypact as sp
    >>> season = sp.game(sp.new("newsvendor"))
    >>> sp.quantal_response(season, 0.0, grid=4).to_frame()["retailer"].max().round(3).item()
    0.25
    """
    if rationality is None and observed is None:
        raise InputError("give a 'rationality', or the plans that were 'observed' to fit one to")
    if rationality is not None and not (isinstance(rationality, Real) and 0 <= rationality < np.inf):
        raise InputError(f"the rationality is {rationality!r:.60}; give a finite number of 0 or more")
    table = FiniteGame.of(game, grid)
    branch, counts = LogitBranch(table), None if observed is None else _counted(table, observed)
    if rationality is not None:
        point, converged = _reaching(branch, rationality * table.scale)
    else:
        assert counts is not None
        point, converged = _likeliest(branch, counts)
    reached, mixes = float(point[-1] / table.scale), branch.mixes(point)
    if not converged:
        why = "the solver could go no further" if rationality else "the likelihood was still rising"
        warn(f"The quantal-response equilibrium is for a rationality of {reached:.4g}, where {why}.")
    payoffs = [table.expected(place, mixes, (place,)) for place in range(len(mixes))]
    costs = {name: -float(own @ mix) for name, own, mix in zip(game.players, payoffs, mixes, strict=True)}
    gain = max(float(own.max() - own @ mix) for own, mix in zip(payoffs, mixes, strict=True))
    fit = None if counts is None else float(counts @ point[:-1])
    return MixedPlay(_strategies(table, mixes), costs, gain, converged, rationality=reached, log_likelihood=fit)


def _reaching(branch: LogitBranch, rationality: float) -> tuple[Array, bool]:
    after = next(branch.points())
    for before, after in pairwise(branch.points()):
        if after[-1] >= rationality and (found := branch.between(before, after, rationality)) is not None:
            return found, True
    return after, False


def _likeliest(branch: LogitBranch, counts: Array) -> tuple[Array, bool]:
    points = list(branch.points())
    peak = int(np.argmax([counts @ each[:-1] for each in points]))
    found = [points[peak]]
    for before, after in pairwise(points[max(peak - 1, 0) : peak + 2]):

        def misfit(rationality: float, before: Array = before, after: Array = after) -> float:
            found.append(before if (point := branch.between(before, after, rationality)) is None else point)
            return -float(counts @ found[-1][:-1])

        minimize_scalar(misfit, bounds=sorted((before[-1], after[-1])), options={"xatol": 1e-9 * after[-1]})
    best = max(found, key=lambda point: counts @ point[:-1])
    return best, bool(counts @ (best - points[-1])[:-1] > 1e-6)


def _counted(table: FiniteGame, observed: Iterable[Plan]) -> Array:
    """How often each decision was seen, player after player."""
    counts = {name: np.zeros(len(own)) for name, own in table.decisions.items()}
    for name, decision in (each for plan in observed for each in plan.items()):
        distances = [_distance(decision, each) for each in table.decisions.get(name, ())]
        if not np.isfinite(min(distances, default=np.inf)):
            raise InputError(f"{decision!r:.60} was observed of {name!r}, which is no player or has no such decision")
        counts[name][np.argmin(distances)] += 1
    if not (joined := np.concatenate(list(counts.values()))).any():
        raise InputError("'observed' is empty; give plans such as [{'shop': 80}]")
    return joined


def _distance(seen: Any, option: Any) -> float:
    if isinstance(seen, Mapping) and isinstance(option, Mapping):
        return sum(_distance(seen.get(key), each) for key, each in option.items())
    if isinstance(seen, Real) and isinstance(option, Real):
        return abs(float(seen) - float(option))
    return 0.0 if np.array_equal(seen, option) else np.inf


def _strategies(table: FiniteGame, mixes: Sequence[Array]) -> Strategies:
    return {
        name: [(decision, chance) for decision, chance in zip(own, mix.tolist(), strict=True) if chance > 0]
        for (name, own), mix in zip(table.decisions.items(), mixes, strict=True)
    }


def _plans(strategies: Strategies) -> Iterator[tuple[float, Plan]]:
    for picks in product(*strategies.values()):
        yield (
            prod(chance for _, chance in picks),
            {name: each for name, (each, _) in zip(strategies, picks, strict=True)},
        )


def _expected_costs(game: Game, strategies: Strategies) -> Array:
    return np.asarray(sum(chance * costs_of(game, plan) for chance, plan in _plans(strategies)))


def _largest_gain(game: Game, strategies: Strategies, tried: Mapping[str, Sequence[Any]]) -> float:
    costs = _expected_costs(game, strategies)
    gains = (
        float((costs - _expected_costs(game, {**strategies, name: [(decision, 1.0)]}))[place])
        for place, name in enumerate(game.players)
        for decision in tried[name]
    )
    return max(0.0, *gains)
