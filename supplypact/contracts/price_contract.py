"""What all price contracts for one selling season share. Notation follows Cachon (2003)."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
from scipy.optimize import brentq

from supplypact.chain.filters import Array
from supplypact.chain.spec import Fraction, SpecError
from supplypact.contracts.contract import Brief, Contract
from supplypact.games.game import Plan
from supplypact.games.newsvendor.season import NewsvendorPhysics
from supplypact.games.transfers import Transfers

Terms = dict[str, float]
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
        return float(self.physics.market.price - self.salvage + self.goodwill[0])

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

    def retail_profit(self, quantity: float, paid: float) -> float:
        """The retailer's expected profit from an order for which it expects to pay so much."""
        kept = self.margin * self.physics.sold(quantity) - self.goodwill[0] * self.physics.season.mean
        return float(kept - (self.unit_costs[0] - self.salvage) * quantity - paid)


class PriceContract(Contract):
    """A contract for one season, whose missing terms are derived so that the retailer orders the best quantity.

    The retailer then gets ``buyer_share`` of the chain's profit, or else the share that was negotiated, or
    else the one that follows from a term that is given.
    """

    games = ("newsvendor",)
    coordinates = True
    any_length: ClassVar[bool] = False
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

    def _shares(self, season: Season, brief: Brief) -> Array:
        def spread(share: float) -> Array:
            above = len(brief.game.players) - 1
            return np.array([share] + [(1 - share) / above] * above)

        for share in (self.share_implied(season, spread), self.buyer_share):
            if share is not None:
                return spread(share)
        return np.asarray(brief.agreed_costs / brief.agreed_costs.sum())
