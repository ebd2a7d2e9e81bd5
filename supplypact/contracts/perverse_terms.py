"""Terms for one season that pay a retailer for something that its model does not let it do."""

import numpy as np

from supplypact.errors import warn
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.one_season import ORDER_MEASURES, SeasonPhysics

SEASONS = 256


def warn_if_perverse(game: ChainGame, plan: Plan) -> None:
    if perverse := perverse_incentive(game, plan):
        warn(f"Under these terms, {perverse}. The results assume that it does not.")


def perverse_incentive(game: ChainGame, plan: Plan) -> str | None:
    """Why the terms pay a retailer to give goods away or to turn customers away, or None.

    It compares seasons that differ in demand alone, so it needs to know nothing of the kind of contract.
    """
    physics, transfers = game.physics, game.transfers
    if not isinstance(physics, SeasonPhysics) or transfers is None or len(physics.chain.markets) != 1:
        return None
    if not set(ORDER_MEASURES) <= set(physics.measure_names):
        return None
    (retailer,) = physics.chain.markets
    place, row = physics.chain.index[retailer], physics.row(retailer)
    sold, left, lost = (physics.measure_names.index(key) for key in ORDER_MEASURES[1:])
    measures = physics.realised(plan, demand := physics.nodes(SEASONS))
    more_sold = np.diff(measures[:, row, sold])
    some = more_sold > 1e-6 * np.abs(measures[:, row, sold]).max()
    some &= np.diff(measures[:, row, lost]) <= 1e-6 * more_sold
    own = game.prices[place, row]
    price = -own[sold]
    if "revenue" in physics.measure_names and (sales := measures[:, row, sold].sum()):
        price += measures[:, row, physics.measure_names.index("revenue")].sum() / sales
    margin = own[left] + own[lost] + price
    if price <= 0 or not some.any():
        return None
    per_sale = np.diff(transfers.realised(measures, None, plan, demand)[:, place])[some] / more_sold[some]
    if per_sale.max() > price * (1 + 1e-6):
        paid = f"{retailer} is paid {per_sale.max():.3g} for a sale that brings only {price:.3g}"
        return f"{paid}, so it pays to give goods away or to buy them itself"
    if per_sale.min() < -margin * (1 + 1e-6):
        return f"a leftover brings {retailer} {-per_sale.min() - margin:.3g} more than a sale, so it pays not to sell"
    return None
