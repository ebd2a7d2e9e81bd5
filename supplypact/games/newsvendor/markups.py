"""The newsvendor game's status quo: from the top down, each firm sets the wholesale price that suits it best."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.chain.stage import Stage
from supplypact.errors import InputError, LimitError, warn
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.newsvendor.season import NewsvendorPhysics
from supplypact.games.transfers import Transfers

MOST_LEVELS = 12


def wholesale_transfers(physics: NewsvendorPhysics, prices: Sequence[float]) -> Transfers:
    """Each firm pays its supplier a price per unit. ``prices`` start with the retailer's."""
    transfers = Transfers.none(physics)
    transfers.rates[:, 0, 0] = -np.diff([0, *prices, 0])
    firms = {name: {"wholesale_price": float(price)} for name, price in zip(physics.chain.names, prices, strict=False)}
    return Transfers(transfers.rates, transfers.fixed, {**firms.get(physics.retailer, {}), "firms": firms})


def marked_up(physics: NewsvendorPhysics, game: ChainGame) -> Outcome:
    """The subgame-perfect prices and quantity, worked out in quantities from the retailer upward.

    The most that a firm will pay for q units is the slope at q of the concave envelope of what it earns from
    them. That price, times q, is what its supplier earns. A firm that is indifferent takes the larger order.
    """
    best, names = _best_quantity(physics, game), game.players
    stated = [stage.today.wholesale_price if stage.today else None for stage in physics.chain][1:]
    # Below the lowest stated price, the firms mark up as if that were the cost of making the goods.
    top = next((place for place, price in enumerate(stated) if price is not None), len(stated))
    above = [price or 0.0 for price in stated[top : top + 1]]
    for name, price in zip(names[top + 1 :], stated[top + 1 :], strict=False):
        # A firm that sells at a stated price must supply, so its own supplier can take all its margin.
        above.append(max(above[-1] - game.rates[name].unit_cost, 0.0) if price is None else price)
    if len(names) == 1:
        return game.outcome(physics.plan_of(best))
    bought = game.under(wholesale_transfers(physics, [*[0.0] * top, *above]))
    if above and above[0] + sum(game.rates[name].unit_cost for name in names[: top + 1]) < physics.market.salvage:
        raise InputError(f"a leftover fetches more than the 'wholesale_price' of {names[top + 1]!r}; raise that price")
    if top == 0:
        return bought.outcome(physics.minimise(bought.net_prices(names[0]), names[:1], physics.plan_of(0.0)))
    costs = np.array([bought.net_prices(name)[0] for name in names[: top + 1]])
    if above:
        joint = sum(bought.net_prices(name) for name in names[: top + 1])
        if (best := physics.minimise(np.asarray(joint), names, {})[names[0]]) <= 0:
            raise InputError(f"at the 'wholesale_price' of {names[top + 1]!r} nothing is ordered; lower it")
    quantities, in_stock = _grid(physics, best)
    sales = physics.sold(quantities) - physics.sold(0.0)
    # Up to a constant, a firm's own cost is per_unit * q + per_sale * sales.
    per_unit, per_sale = (costs @ np.array([[1, 0, 1, 0], [0, 1, -1, -1]]).T).T
    prices = [-per_unit[0] - per_sale[0] * in_stock]
    earnings = [(price - per_unit[1]) * quantities - per_sale[1] * sales for price in prices]
    for level in range(2, top + 1):
        prices.append(_willingness(quantities, earnings[-1], smooth=physics.demand.atoms is None))
        earnings.append((prices[-1] - per_unit[level]) * quantities - per_sale[level] * sales)
    peak = len(quantities) - 1 - int(earnings[-1][::-1].argmax())
    quantity = quantities[peak]
    if physics.demand.atoms is None and 0 < peak < len(quantities) - 1:
        near = slice(peak - 1, peak + 2)
        bend, slope, _ = np.polyfit(quantities[near] / quantity - 1, earnings[-1][near], 2)
        quantity = float(np.clip(quantity * (1 - slope / (2 * bend)), *quantities[near][::2])) if bend < 0 else quantity
    chosen = [float(np.interp(quantity, quantities, price)) for price in prices]
    plan = physics.plan_of(quantity if earnings[-1][peak] >= 0 else 0.0)
    return game.under(wholesale_transfers(physics, [*chosen, *above])).outcome(plan)


def marked_up_by_owners(physics: NewsvendorPhysics, game: ChainGame) -> Outcome:
    """Each owner's sites act as one firm, and sell to each other at cost."""
    chain, rates, merged = physics.chain, game.rates, {stage.party: stage for stage in physics.chain}
    above = dict(zip(merged, [*list(merged)[1:], None], strict=True))
    stages = [Stage(name=name, supplier=above[name], today=chain[_lowest(chain, name)].today) for name in merged]
    summed = {
        party: CostRates().but(
            **{
                key: sum(getattr(rates[s.name], key) for s in chain if s.party == party)
                for key in ("unit_cost", "goodwill_cost")
            }
        )
        for party in merged
    }
    owners = NewsvendorPhysics(Chain(stages, physics.demand), physics.market)
    outcome = marked_up(owners, ChainGame(owners, summed))
    paid = outcome.transfers.terms["firms"] if outcome.transfers else {}
    prices = [0.0]
    for supplier, buyer in pairwise(reversed(list(chain))):
        at_cost = prices[-1] + rates[supplier.name].unit_cost
        prices.append(at_cost if supplier.party == buyer.party else paid[buyer.party]["wholesale_price"])
    return game.under(wholesale_transfers(physics, prices[:0:-1])).outcome(
        physics.plan_of(outcome.plan[owners.retailer])
    )


def _lowest(chain: Chain, party: str) -> str:
    return next(stage.name for stage in chain if stage.party == party)


def _best_quantity(physics: NewsvendorPhysics, game: ChainGame) -> float:
    cost, market = sum(rates.unit_cost for rates in game.rates.values()), physics.market
    if market.salvage > cost or (market.salvage == cost and physics.demand.kind not in ("uniform", "empirical")):
        raise InputError(
            f"a leftover fetches {market.salvage:g} and costs {cost:g} to make, so no order is too large; "
            "lower 'salvage', or give each firm its 'unit_cost'"
        )
    if len(game.players) > MOST_LEVELS:
        raise LimitError(f"marking a price up has a limit of {MOST_LEVELS} levels; use fewer firms")
    best: float = game.best_plan(game.players, physics.plan_of(0.0))[physics.retailer]
    if best <= 0:
        raise InputError(
            f"at a price of {market.price:g} and a total unit cost of {cost:g} the best order is nothing, so there "
            "is nothing to contract on; check 'price' and each 'unit_cost'"
        )
    return best


def _grid(physics: NewsvendorPhysics, best: float) -> tuple[Array, Array]:
    """Quantities up to the chain's best, and the chance that each one's last unit sells."""
    if (atoms := physics.demand.atoms) is not None:
        quantities = atoms[(atoms > 0) & (atoms <= best)]
        return quantities, np.diff(physics.sold(np.append(0, quantities))) / np.diff(quantities, prepend=0)
    # Every level differentiates once more, so longer lines need a coarser grid to keep rounding in check.
    spacing = max(1e-15 ** (1 / len(physics.chain)) * 2, 5e-4)
    if spacing > 0.02:
        warn(
            f"With so many markups the status quo's quantity is found in steps of {spacing:.0%}, and may be off by one."
        )
    nudge = 1e-6 * physics.season.sd
    at_zero, at_best = (1 - (physics.sold(q + 2 * nudge) - physics.sold(q + nudge)) / nudge for q in (0.0, best))
    at_zero = at_zero if physics.season.low < 0 else 0.0
    chances = at_zero + (min(at_best, 1 - 1e-12) - at_zero) * np.exp(np.arange(0, -21, -spacing)[::-1])
    quantities, first = np.unique(np.maximum(physics.demand.quantile(chances), 0), return_index=True)
    return quantities[quantities > 0], 1 - chances[first][quantities > 0]


def _willingness(quantities: Array, earnings: Array, *, smooth: bool) -> Array:
    """The highest price at which a firm with these earnings buys each quantity or more."""
    widths = np.diff(quantities, prepend=0)
    envelope = isotonic_regression(np.diff(earnings, prepend=0) / widths, weights=widths, increasing=False)
    slopes = np.array(envelope.x)
    if smooth:
        # Where the envelope touches on both sides, the slope at the point lies between those of its two cells.
        alone = np.repeat(np.diff(envelope.blocks) == 1, np.diff(envelope.blocks))
        alone[0] = False
        inner = np.flatnonzero(alone[:-1] & alone[1:])
        slopes[inner] += np.diff(slopes)[inner] * widths[inner] / (widths[inner] + widths[inner + 1])
    return slopes
