"""Why firms alone miss the optimum: a retailer's and its supplier's best replies, or what each would give up."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.games.chain_game import ChainGame
from supplypact.games.forecast.choice import chooses_weights
from supplypact.games.forecast.exact import ForecastPhysics
from supplypact.games.game import Interval, Plan
from supplypact.games.newsvendor.markups import wholesale_transfers
from supplypact.games.newsvendor.season import NewsvendorPhysics
from supplypact.games.solution import Solution
from supplypact.games.solvers.replies import best_reply
from supplypact.report.exhibit import Curves

POINTS = 21


def reply_curves(game: ChainGame, solved: Solution) -> Curves | None:
    """None where the two firms have no number to choose, or neither's choice moves the other's."""
    physics, retailer = game.physics, game.players[0]
    if (supplier := physics.chain.inbound[retailer][0].supplier) is None or isinstance(physics, ForecastPhysics):
        return None
    if isinstance(physics, NewsvendorPhysics):
        return _price_curve(game, physics, solved)
    # In a simulated game a service target overrides the number that a firm chooses, which is then not its level.
    if physics.method == "simulated" and any(physics.chain[name].has_target for name in (retailer, supplier)):
        return None
    curves = level_curves(game.searched, solved.status_quo.plan, solved.optimum.plan, pair=(retailer, supplier))
    return curves if curves and _either_bends(curves.points.to_numpy()) else None


def _either_bends(points: Array) -> bool:
    first, second = np.split(points, 2)
    return bool(np.any([np.ptp(first[:, 0]), np.ptp(second[:, 1])] > 0.02 * np.ptp(points, axis=0)))


def level_curves(game: ChainGame, equilibrium: Plan, optimum: Plan, *, pair: Sequence[str] = ()) -> Curves | None:
    """The curves of a pair of players, by default the first two, whose decisions are numbers."""
    pair, grids = pair or game.players[:2], []
    for name in pair:
        if not isinstance(choices := game.choices(name, equilibrium), Interval):
            return None
        low, high = sorted((equilibrium[name], optimum[name]))
        reach = choices.width / 10
        grids.append(Interval(0, high + reach, choices.step).snap(np.linspace(low - reach, high + reach, POINTS)))

    def reply(mover: int, other: float) -> float:
        return float(best_reply(game, pair[mover], {**equilibrium, pair[1 - mover]: other}).decision)

    marks = {key: (plan[pair[0]], plan[pair[1]]) for key, plan in (("equilibrium", equilibrium), ("optimum", optimum))}
    return Curves(_crossing(pair, grids, reply, [f"level of {name}" for name in pair]), marks, "level")


def trade_off(game: ChainGame, solved: Solution) -> pd.DataFrame | None:
    """Each firm's change in cost as all weights move in a line from the firms' own best to the chain's.

    In the exact forecast game no firm's cost depends on those above it, so best replies would show nothing of this.
    """
    chain, alone, together = game.physics.chain, solved.regimes.get("inference_only"), solved.optimum.plan
    if alone is None or not isinstance(game.physics, ForecastPhysics):
        return None
    shared = replace(game, physics=game.physics.cooperating(chain.trees, "shared"))
    ends = {
        stage.name: [np.array(plan[stage.name].forecaster.weights) for plan in (alone.plan, together)]
        for stage in chain
        if chooses_weights(stage)
    }

    def costs(way: float) -> Array:
        moved = {name: together[name].weighted(start + way * (end - start)) for name, (start, end) in ends.items()}
        return shared.costs({**together, **moved})

    ways = pd.Index(np.linspace(0, 1, 11), name="from the firms' own best weights (0) to the chain's (1)")
    frame = pd.DataFrame(map(costs, ways), ways, list(chain.names))
    changes = frame - frame.iloc[0]
    return changes if -changes.iloc[-1].sum() > 1e-4 * frame.iloc[0].sum() else None


def _price_curve(game: ChainGame, physics: NewsvendorPhysics, solved: Solution) -> Curves:
    assert solved.status_quo.transfers is not None
    retailer, links = physics.retailer, len(game.players) - 1

    def order_at(price: float) -> float:
        priced = game.under(wholesale_transfers(physics, [price] * links))
        return float(best_reply(priced, retailer, solved.optimum.plan).decision)

    at_cost = sum(game.rates[name].unit_cost for name in game.players[1:])
    prices = np.linspace(at_cost, physics.market.price, 2 * POINTS)
    points = pd.DataFrame(
        {"wholesale price": prices, "order": map(order_at, prices)}, [f"best order of {retailer}"] * len(prices)
    )
    marks = {
        "equilibrium": (solved.status_quo.transfers.terms["wholesale_price"], solved.status_quo.plan[retailer]),
        "optimum": (at_cost, solved.optimum.plan[retailer]),
    }
    return Curves(points, marks, "order")


def _crossing(pair: Any, grids: list[Array], reply: Callable[[int, float], float], axes: list[str]) -> pd.DataFrame:
    first = [(reply(0, other), other) for other in grids[1].tolist()]
    second = [(other, reply(1, other)) for other in grids[0].tolist()]
    names = [f"best reply of {name}" for name, points in zip(pair, (first, second), strict=True) for _ in points]
    return pd.DataFrame(first + second, names, axes)
