"""What all price contracts for one selling season share. Notation follows Cachon (2003)."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
from scipy.optimize import brentq

from supplypact.chain.filters import Array
from supplypact.chain.spec import Fraction, SpecError
from supplypact.contracts.contract import Brief, Contract
from supplypact.contracts.market_terms import Lever, MarketSeason, Terms, nearest_root
from supplypact.games.game import Plan
from supplypact.games.newsvendor.retailers import MarketPhysics
from supplypact.games.newsvendor.season import NewsvendorPhysics
from supplypact.games.transfers import Transfers

Sold = Callable[[float], Any]
"""Sales out of a given stock: expected, or for each of some demands. Payments are linear in them."""


@dataclass(frozen=True, eq=False)
class Season:
    """One selling season's figures at the chain's best quantity. Arrays start with the retailer."""

    physics: NewsvendorPhysics
    unit_costs: Array
    goodwill: Array
    quantity: float
    profit: float

    @classmethod
    def of(cls, brief: Brief) -> Self:
        physics, game = brief.game.physics, brief.game
        assert isinstance(physics, NewsvendorPhysics)
        best = game.best_plan(game.players, brief.plan)
        unit_costs, goodwill = game.prices[:, 0, [0, 3]].T
        return cls(physics, unit_costs, goodwill, best[physics.retailer], -float(game.costs(best).sum()))

    @property
    def salvage(self) -> float:
        return self.physics.market.salvage

    @property
    def margin(self) -> float:
        """What a sale brings the retailer beyond a leftover: p - v + g_r."""
        return float(self.physics.retail_price - self.salvage + self.goodwill[0])

    @property
    def chain_margin(self) -> float:
        """What a sale brings the chain beyond a leftover: p - v + g."""
        return float(self.margin + self.goodwill[1:].sum())

    @property
    def overage(self) -> float:
        """What a leftover costs the chain: c - v."""
        return float(self.unit_costs.sum() - self.salvage)

    @property
    def sell_out(self) -> float:
        """The chance of selling out that makes the last unit break even for the chain."""
        return self.overage / self.chain_margin

    def slopes(self, shares: Array) -> Array:
        """Find the multiple of the chain's profit that, up to a constant, gives each firm its share: lambda."""
        mean = self.physics.season.mean
        return np.asarray((shares * self.profit + mean * self.goodwill) / (self.profit + mean * self.goodwill.sum()))

    def price_for(self, net_price: float) -> float:
        """The wholesale price at which a leftover costs the retailer ``net_price``: w = W - c_r + v."""
        return float(net_price - self.unit_costs[0] + self.salvage)

    def revenue(self, quantity: float, sold: Sold) -> Any:
        """What the retailer takes for its sales and its leftovers."""
        return (self.physics.retail_price - self.salvage) * sold(quantity) + self.salvage * quantity

    def scheduled(self, quantity: float) -> Any:
        """The sales expected of an order."""
        return self.physics.sold(quantity)

    def retail_profit(self, quantity: float, paid: float) -> float:
        """The retailer's expected profit from an order for which it expects to pay so much."""
        kept = self.margin * self.physics.sold(quantity) - self.goodwill[0] * self.physics.season.mean
        return float(kept - (self.unit_costs[0] - self.salvage) * quantity - paid)


class PriceContract(Contract):
    """A contract for one season, whose missing terms are derived so that the retailer orders the best quantity.

    The retailer then gets ``buyer_share`` of the chain's profit, or else the share that was negotiated, or
    else the one that follows from a term that is given. In a market, that is the share of all retailers together.
    """

    games = ("newsvendor",)
    coordinates = True
    any_length: ClassVar[bool] = False
    unit_price: ClassVar[str] = "wholesale_price"
    buyer_share: Fraction | None = None

    @abstractmethod
    def derive(self, season: Season, shares: Array) -> Terms:
        """Derive the coordinating terms that give each firm its share. `fault` checks them afterwards."""

    @abstractmethod
    def paid(self, season: Season, terms: Terms, quantity: float, sold: Sold) -> Any:
        """Work out what the retailer pays."""

    @abstractmethod
    def fault(self, season: Season, terms: Terms) -> str | None:
        """Say why these terms cannot be used, or give None."""

    @abstractmethod
    def lever(self, season: MarketSeason) -> Lever:
        """Name the term that sets the split in a market."""

    def received(self, season: Season, terms: Terms, shares: Array, quantity: float, sold: Sold) -> Array:
        paid = self.paid(season, terms, quantity, sold) + 0 * sold(quantity)
        return np.array([-paid, paid])

    def describe(self, season: Season, terms: Terms, shares: Array) -> dict[str, Any]:
        return dict(terms)

    @property
    def given(self) -> Terms:
        return {term: value for term, value in self if term != "buyer_share" and value is not None}

    @property
    def fixes_split(self) -> bool:
        return self.buyer_share is not None or bool(self.given)

    def draft(self, brief: Brief) -> Transfers:
        if isinstance(physics := brief.game.physics, MarketPhysics):
            return self._draft_in_market(MarketSeason(brief, physics))
        season, firms = Season.of(brief), len(brief.game.players)
        if firms < 2 or (firms > 2 and not self.any_length):
            self.refuse(f"it is between two firms, and the chain has {firms}; use 'revenue-sharing' on longer ones")
        if season.profit <= 0:
            self.refuse("the chain makes no profit to share even at its best; check the goodwill costs")
        shares = self._shares(season, brief)
        terms = self.given if len(self.given) == len(type(self).model_fields) - 1 else self.derive(season, shares)
        terms = {term: float(value) for term, value in (terms | self.given).items()}
        if reason := self.fault(season, terms):
            self.refuse(reason if self.given else f"no terms give the retailer {shares[0]:.1%} of the profit: {reason}")

        def payments(plan: Plan, demand: Array | None) -> Array:
            quantity = plan[season.physics.retailer]
            return self.received(season, terms, shares, quantity, lambda stock: season.physics.sold(stock, demand))

        described = self.describe(season, terms, shares) | ({} if self.given else {"buyer_share": float(shares[0])})
        return replace(Transfers.none(season.physics), terms=described, extra=payments)

    def refuse(self, reason: str) -> NoReturn:
        raise SpecError(f"{self.kind}: {reason}", ("contract",))

    def root(self, function: Callable[[float], float], low: float, high: float, otherwise: str) -> float:
        """Find where a monotone function crosses zero, or refuse the contract with the reason ``otherwise``."""
        at_low, at_high = function(low), function(high)
        if at_low * at_high > 0:
            if min(abs(at_low), abs(at_high)) > 1e-9 * abs(at_high - at_low):
                self.refuse(otherwise)
            return low if abs(at_low) < abs(at_high) else high
        return float(brentq(function, low, high, xtol=1e-14 * (high - low), maxiter=500))

    def share_implied(self, season: Season, spread: Callable[[float], Array]) -> float | None:
        """Find the retailer's share at which the derived terms agree with the one term given, if just one is."""
        if len(self.given) != 1 or len(type(self).model_fields) != 3:
            return None
        ((term, value),) = self.given.items()
        if self.buyer_share is not None:
            self.refuse(f"'buyer_share' and {term!r} each settle the other terms; give only one of them")
        otherwise = f"no coordinating terms have {term} = {value:g}; change it, or give all terms"
        return self.root(lambda share: self.derive(season, spread(share))[term] - value, 0, 1, otherwise)

    def _draft_in_market(self, season: MarketSeason) -> Transfers:
        """One set of terms cannot give each of several retailers its agreed gain, so fixed sums make that up."""
        brief, lever = season.brief, self.lever(season)
        if brief.groups != (brief.game.physics.chain.names,):
            self.refuse("it is between a supplier and all its retailers, and not all of them sign")
        if self.buyer_share is not None and self.given.keys() & {lever.term, self.unit_price}:
            self.refuse("'buyer_share' and the terms given each settle the split; give only one of them")
        tried = (self._market_terms(season, lever, other | self.given) for other in lever.other)
        terms, reached = first = next(tried)
        if len(lever.other) > 1 and lever.other[0].keys() - self.given.keys():
            holding = (each for each in chain([first], tried) if each[1] and season.coordinates(self.paid, each[0]))
            terms, reached = next(holding, first)
        if not reached and self.fixes_split:
            self.refuse("no terms that suit the best orders agree with those given; change them, or give all terms")
        if reason := self.fault(season, terms):  # type: ignore[arg-type]
            self.refuse(reason)
        transfers = season.transfers(
            self.paid, {term: terms[term] for term in type(self).model_fields if term in terms}
        )
        missed = np.abs(brief.game.under(transfers).costs(brief.plan) - brief.agreed_costs).max()
        exact = self.fixes_split or missed < 1e-9 * np.abs(brief.agreed_costs).sum()
        return transfers if exact else brief.with_side_payments(transfers)

    def _market_terms(self, season: MarketSeason, lever: Lever, known: Terms) -> tuple[Terms, bool]:
        """Fill in the price per unit and the lever, and say whether they meet the share or the price that is wanted."""
        price, agreed = self.unit_price, season.brief.agreed_costs

        def at(value: float) -> Terms:
            terms = known | {lever.term: value}
            return terms | {price: season.price(self.paid, terms, price)}

        def miss(value: float) -> float:
            if price in known:
                return at(value)[price] - known[price]
            wanted = agreed[:-1].sum() if self.buyer_share is None else self.buyer_share * agreed.sum()
            return season.retailers_profit(self.paid, at(value)) + float(wanted)

        value, reached = (known[lever.term], True) if lever.term in known else nearest_root(miss, lever.low, lever.high)
        return at(value) | known, reached

    def _shares(self, season: Season, brief: Brief) -> Array:
        def spread(share: float) -> Array:
            above = len(brief.game.players) - 1
            return np.array([share] + [(1 - share) / above] * above)

        for share in (self.share_implied(season, spread), self.buyer_share):
            if share is not None:
                return spread(share)
        return np.asarray(brief.agreed_costs / brief.agreed_costs.sum())
