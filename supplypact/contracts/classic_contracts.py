"""The classic price contracts, after Cachon (2003), "Supply chain coordination with contracts"."""

from functools import partial
from typing import Any

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.spec import Fraction, NonNegative, Number
from supplypact.contracts.contract import Brief, Contract
from supplypact.contracts.market_terms import Lever, MarketSeason, Terms
from supplypact.contracts.price_contract import PriceContract, Season, Sold
from supplypact.errors import InputError
from supplypact.games.newsvendor.markups import marked_up, wholesale_transfers
from supplypact.games.newsvendor.retailers import MarketPhysics
from supplypact.games.newsvendor.wholesale import WholesalePricing, one_price
from supplypact.games.transfers import Transfers

_SLACK = 1e-9


def _leftovers_pay(season: Season | MarketSeason, price: float, refund: float) -> str | None:
    """Say so if the ``refund`` for a leftover, with its salvage, is more than the retailer paid for it."""
    cost = price + season.unit_costs[0]
    if refund <= cost + _SLACK * season.margin:
        return None
    return f"a leftover brings the retailer {refund:g} and costs it only {cost:g}, so it would order without end"


class Wholesale(Contract):
    """A price per unit on each link, the retailer's first. Left out, they are the status quo's."""

    kind = "wholesale"
    games = ("newsvendor",)
    wholesale_price: Number | tuple[Number, ...] | None = None
    buyer_share: Fraction | None = None

    @property
    def fixes_split(self) -> bool:
        return True

    def draft(self, brief: Brief) -> Transfers:
        if isinstance(physics := brief.game.physics, MarketPhysics):
            return self._draft_in_market(MarketSeason(brief, physics))
        season, links = Season.of(brief), len(brief.game.players) - 1
        if self.wholesale_price is not None:
            prices = np.atleast_1d(self.wholesale_price).tolist()
        elif self.buyer_share is None:
            return marked_up(season.physics, brief.game).transfers or Transfers.none(season.physics)
        else:
            above = np.cumsum(season.unit_costs[::-1] - season.sell_out * season.goodwill[::-1])
            prices = above[::-1][1:].tolist()
            share = season.retail_profit(season.quantity, prices[0] * season.quantity) / season.profit
            if abs(share - self.buyer_share) > 1e-6:
                raise InputError(
                    f"wholesale: no price gives the retailer {self.buyer_share:.1%} of the best profit. It orders "
                    f"the best quantity only at the suppliers' cost of {prices[0]:g}, and then keeps {share:.1%}; "
                    "give a 'wholesale_price', or use 'revenue-sharing' or 'buyback'"
                )
        if len(prices) != links or not links:
            raise InputError(f"wholesale: give one price for each of the {links} links, the retailer's first")
        if reason := _leftovers_pay(season, prices[0], season.salvage):
            raise InputError(f"wholesale: {reason}")
        return wholesale_transfers(season.physics, prices)

    def _draft_in_market(self, season: MarketSeason) -> Transfers:
        brief, physics = season.brief, season.physics
        if len(physics.chain) == 1 or np.size(self.wholesale_price or 0) != 1 or self.buyer_share is not None:
            raise InputError("wholesale: a supplier charges all its buyers one price; give only that 'wholesale_price'")
        if self.wholesale_price is None:
            today = brief.baseline.standing[-1, 0, 0] if brief.baseline else None
            return one_price(physics, WholesalePricing(brief.game, physics).best().price if today is None else today)
        if reason := _leftovers_pay(season, price := float(np.ravel(self.wholesale_price)[0]), season.salvage):
            raise InputError(f"wholesale: {reason}")
        return one_price(physics, price)


class RevenueSharing(PriceContract):
    """The retailer pays a low price, and keeps only ``revenue_share`` of its sales and salvage.

    On a longer line every firm keeps a share of the revenue, and passes on a price to match.
    """

    kind = "revenue-sharing"
    any_length = True
    wholesale_price: Number | None = None
    revenue_share: Fraction | None = None

    def derive(self, season: Season, shares: Array) -> Terms:
        prices, kept = self._line(season, shares)
        return {"wholesale_price": prices[0], "revenue_share": kept[0]}

    def lever(self, season: MarketSeason) -> Lever:
        return Lever("revenue_share", 0.0, 1.0)

    def paid(self, season: Season, terms: Terms, quantity: float, sold: Sold) -> Any:
        return terms["wholesale_price"] * quantity + (1 - terms["revenue_share"]) * season.revenue(quantity, sold)

    def received(self, season: Season, terms: Terms, shares: Array, quantity: float, sold: Sold) -> Array:
        prices, kept = self._line(season, shares)
        passed_on = (1 - np.cumsum(kept))[1:-1]
        upward = [
            price * quantity + part * season.revenue(quantity, sold)
            for price, part in zip(prices[1:], passed_on, strict=False)
        ]
        paid = self.paid(season, terms, quantity, sold)
        return -np.diff([0 * paid, paid, *upward, 0 * paid], axis=0)

    def fault(self, season: Season, terms: Terms) -> str | None:
        return _leftovers_pay(season, terms["wholesale_price"], terms["revenue_share"] * season.salvage)

    def describe(self, season: Season, terms: Terms, shares: Array) -> dict[str, Any]:
        prices, kept = self._line(season, shares)
        middle = zip(season.physics.chain.names[1:-1], prices[1:].tolist(), kept[1:].tolist(), strict=False)
        firms = {name: {"wholesale_price": price, "revenue_share": part} for name, price, part in middle}
        return terms | {"firms": {season.physics.retailer: terms} | firms}

    def _line(self, season: Season, shares: Array) -> tuple[Array, Array]:
        """The price that each firm pays its supplier, and the share of revenue that it keeps."""
        slopes = season.slopes(shares)
        kept = (slopes * season.chain_margin - season.goodwill) / (season.physics.retail_price - season.salvage)
        return np.cumsum(slopes * season.overage + kept * season.salvage - season.unit_costs), kept


class Buyback(PriceContract):
    """The supplier pays ``buyback_price`` for each leftover, which the retailer still salvages."""

    kind = "buyback"
    wholesale_price: Number | None = None
    buyback_price: NonNegative | None = None

    def derive(self, season: Season, shares: Array) -> Terms:
        slope = season.slopes(shares)[0]
        buyback = season.margin - slope * season.chain_margin
        return {
            "wholesale_price": season.price_for(buyback + slope * season.overage),
            "buyback_price": buyback,
        }

    def lever(self, season: MarketSeason) -> Lever:
        return Lever("buyback_price", 0.0, season.margin)

    def paid(self, season: Season, terms: Terms, quantity: float, sold: Sold) -> Any:
        return terms["wholesale_price"] * quantity - terms["buyback_price"] * (quantity - sold(quantity))

    def fault(self, season: Season, terms: Terms) -> str | None:
        return _leftovers_pay(season, terms["wholesale_price"], terms["buyback_price"] + season.salvage)


class QuantityFlexibility(PriceContract):
    """The retailer is made whole on leftovers, up to the fraction ``flexibility`` of its order."""

    kind = "quantity-flexibility"
    wholesale_price: Number | None = None
    flexibility: Fraction | None = None

    def derive(self, season: Season, shares: Array) -> Terms:
        quantity, sold, nudge = season.quantity, season.physics.sold, 1e-6 * season.physics.season.sd
        spare = season.retail_profit(quantity, season.price_for(0) * quantity) - shares[0] * season.profit

        def exposed(flexibility: float) -> float:
            """The units that the retailer expects to pay for in full."""
            return float(quantity - flexibility * quantity + sold(quantity) - sold((1 - flexibility) * quantity))

        def gain_from_more(flexibility: float) -> float:
            firm = (1 - flexibility) * quantity
            unsold = 1 - (sold(firm + nudge) - sold(firm - nudge)) / (2 * nudge)
            exposure = season.sell_out + (1 - flexibility) * min(unsold, 1 - season.sell_out)
            return float(season.margin * season.sell_out - spare / exposed(flexibility) * exposure)

        otherwise = f"no flexibility from 0 to 1 gives the retailer {shares[0]:.1%} of the profit; change buyer_share"
        flexibility = self.root(gain_from_more, 0, 1, otherwise)
        return {"wholesale_price": season.price_for(spare / exposed(flexibility)), "flexibility": flexibility}

    def lever(self, season: MarketSeason) -> Lever:
        return Lever("flexibility", 0.0, 1.0)

    def paid(self, season: Season, terms: Terms, quantity: float, sold: Sold) -> Any:
        returnable = terms["flexibility"] * quantity
        returned = returnable - sold(quantity) + sold(quantity - returnable)
        return terms["wholesale_price"] * quantity - (terms["wholesale_price"] - season.price_for(0)) * returned

    def fault(self, season: Season, terms: Terms) -> str | None:
        return _leftovers_pay(season, terms["wholesale_price"], season.salvage)


class SalesRebate(PriceContract):
    """The supplier pays ``rebate`` on each unit sold beyond ``threshold``.

    The retailer's profit has a second peak below the threshold. A derived price is high enough to keep that
    peak a tenth below what the retailer earns at the best quantity.
    """

    kind = "sales-rebate"
    wholesale_price: Number | None = None
    rebate: NonNegative | None = None
    threshold: NonNegative | None = None

    def derive(self, season: Season, shares: Array) -> Terms:
        physics, target = season.physics, float(shares[0] * season.profit)
        if season.sell_out == 0:
            self.refuse("leftovers cost the chain nothing, so no rebate stops at the best quantity")

        def terms(rebate: float, threshold: float) -> Terms:
            price = season.price_for((season.margin + rebate) * season.sell_out)
            return {"wholesale_price": price, "rebate": rebate, "threshold": threshold}

        def surplus(rebate: float, threshold: float) -> float:
            paid = self.paid(season, terms(rebate, threshold), season.quantity, physics.sold)
            return season.retail_profit(season.quantity, paid) - target

        def low_peak(rebate: float, threshold: float = np.inf) -> float:
            chance = 1 - (1 + rebate / season.margin) * season.sell_out
            order = float(np.clip(physics.demand.quantile(np.array(chance)), 0, threshold)) if chance > 1e-12 else 0.0
            return season.retail_profit(order, terms(rebate, 0)["wholesale_price"] * order)

        otherwise = f"no rebate and threshold give the retailer {shares[0]:.1%} of the profit; try another buyer_share"
        rebate, threshold, most = self.rebate, self.threshold, season.margin * (1 / season.sell_out - 1)
        if rebate is None and self.wholesale_price is not None:
            rebate = (self.wholesale_price - season.price_for(0)) / season.sell_out - season.margin
        elif rebate is None and threshold is not None:
            rebate = self.root(partial(surplus, threshold=threshold), 0, 1e3 * most, otherwise)
        elif rebate is None:
            ceiling = target - (target - low_peak(most)) / 10
            rebate = self.root(lambda trial: low_peak(trial) - min(ceiling, low_peak(0)), 0, most, otherwise)
        if threshold is None:
            threshold = self.root(lambda trial: surplus(rebate, trial), 0, season.quantity, otherwise)
        if low_peak(rebate, threshold) > surplus(rebate, threshold) + target + _SLACK * season.profit:
            self.refuse("the retailer would earn more by staying below the threshold; lower it, or raise the rebate")
        return terms(rebate, threshold)

    def lever(self, season: MarketSeason) -> Lever:
        rebates = tuple({"rebate": season.margin * times} for times in (0.5, 0.9, 0.25, 2, 4, 8))
        return Lever("threshold", 0.0, 0.95 * season.quantity, rebates)

    def paid(self, season: Season, terms: Terms, quantity: float, sold: Sold) -> Any:
        beyond = sold(quantity) - sold(np.minimum(quantity, terms["threshold"]))
        return terms["wholesale_price"] * quantity - terms["rebate"] * beyond

    def fault(self, season: Season, terms: Terms) -> str | None:
        if terms["rebate"] < 0:
            return "at so low a wholesale price the retailer over-orders even without a rebate"
        return _leftovers_pay(season, terms["wholesale_price"], season.salvage)


class QuantityDiscount(PriceContract):
    """The price per unit is ``base_price`` plus ``premium`` times the part of the order expected to sell.

    That part falls as the order grows. The bill is settled before the season, so the retailer bears all risk.
    """

    kind = "quantity-discount"
    unit_price = "base_price"
    base_price: Number | None = None
    premium: NonNegative | None = None

    def derive(self, season: Season, shares: Array) -> Terms:
        slope = season.slopes(shares)[0]
        premium = season.margin - slope * season.chain_margin
        return {"base_price": season.price_for(slope * season.overage), "premium": premium}

    def lever(self, season: MarketSeason) -> Lever:
        return Lever("premium", 0.0, season.margin)

    def paid(self, season: Season, terms: Terms, quantity: float, sold: Sold) -> Any:
        return terms["base_price"] * quantity + terms["premium"] * season.scheduled(quantity)

    def fault(self, season: Season, terms: Terms) -> str | None:
        return _leftovers_pay(season, terms["base_price"], season.salvage)

    def describe(self, season: Season, terms: Terms, shares: Array) -> dict[str, Any]:
        paid = self.paid(season, terms, season.quantity, season.physics.sold)
        return {"wholesale_price": float(paid / season.quantity), **terms}
