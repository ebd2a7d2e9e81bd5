"""Contracts in which a buyer backs its forecast with money (Ozer and Wei, 2006)."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from supplypact.chain.filters import Array
from supplypact.chain.spec import NonNegative, Number, SpecError
from supplypact.contracts.contract import Brief, Contract
from supplypact.games.capacity.kind import per_sale
from supplypact.games.game import Interval, Plan
from supplypact.games.solvers.replies import best_reply
from supplypact.games.solvers.search import argmin
from supplypact.games.transfers import Transfers

Terms = dict[str, float]


class CommitmentContract(Contract):
    """The buyer commits to a ``quantity``, and the supplier owes a penalty for any of that left unbuilt.

    Terms that are left out are derived for the best capacity and the agreed split. If only the quantity is left out,
    the buyer chooses it, knowing what the supplier will then build.
    """

    games = ("capacity",)
    coordinates = True
    upfront: ClassVar[str]
    """The term that is paid on each unit committed."""
    builds_more: ClassVar[bool]
    """Whether the supplier may build beyond the commitment. If not, it owes the penalty on that too."""
    wholesale_price: Number | None = None
    quantity: NonNegative | None = None

    @abstractmethod
    def usual_price(self, brief: Brief) -> float:
        """The wholesale price, where the terms give none."""

    def credit(self, brief: Brief, terms: Terms, plan: Plan, demand: Array | None) -> Array | float:
        """What is taken off the buyer's bill for the units sold."""
        return 0.0

    @property
    def fixes_split(self) -> bool:
        return getattr(self, self.upfront) is not None

    def draft(self, brief: Brief) -> Transfers:
        buyer, supplier = brief.game.players
        price = self.usual_price(brief) if self.wholesale_price is None else self.wholesale_price
        quantity = brief.plan[supplier] if self.quantity is None else self.quantity
        terms = {
            "wholesale_price": price,
            self.upfront: getattr(self, self.upfront) or 0.0,
            "quantity": float(quantity),
        }
        if not self.fixes_split:
            if not quantity:
                raise SpecError(
                    f"{self.kind}: a quantity of 0 leaves nothing to pay {self.upfront!r} on", ("contract",)
                )
            excess = brief.agreed_costs[0] - brief.game.under(self._transfers(brief, terms)).costs(brief.plan)[0]
            return self._transfers(brief, terms | {self.upfront: float(excess / quantity)})
        if self.quantity is None:
            alone = best_reply(brief.game.under(per_sale(brief.game.physics, price)), supplier, brief.plan).decision

            def cost(quantity: float) -> float:
                game = brief.game.under(self._transfers(brief, terms | {"quantity": quantity}))
                # Beyond the commitment, a unit is worth to the supplier what it is with no contract.
                return float(game.costs({buyer: None, supplier: max(quantity, alone * self.builds_more)})[0])

            allowed = brief.game.choices(supplier, brief.plan)
            assert isinstance(allowed, Interval)
            terms["quantity"] = argmin(cost, allowed, 0.0)
        return self._transfers(brief, terms)

    def _transfers(self, brief: Brief, terms: Terms) -> Transfers:
        # No unit of capacity can cost, or save, the supplier more than this.
        penalty = 2 * float(np.abs(brief.game.prices).sum() + abs(terms["wholesale_price"]))
        paid = terms[self.upfront] * terms["quantity"]
        transfers, extra = (
            per_sale(brief.game.physics, terms["wholesale_price"]),
            partial(self._owed, brief, terms, penalty),
        )
        return replace(transfers, fixed=np.array([-paid, paid]), terms=terms | {"penalty": penalty}, extra=extra)

    def _owed(self, brief: Brief, terms: Terms, penalty: float, plan: Plan, demand: Array | None) -> Array:
        short = terms["quantity"] - plan[brief.game.players[1]]
        owed = penalty * (max(short, 0.0) if self.builds_more else abs(short)) + self.credit(brief, terms, plan, demand)
        return np.array([owed, -owed])


class CapacityReservation(CommitmentContract):
    """The buyer pays ``reservation_fee`` on each unit that it reserves, and ``wholesale_price`` on each sold.

    The supplier builds just that, or the buyer would reserve nothing and count on the supplier's own capacity.
    Derived terms give the buyer a fixed part of the chain's profit, so that it would reserve the best capacity.
    """

    kind = "capacity-reservation"
    upfront = "reservation_fee"
    builds_more = False
    reservation_fee: NonNegative | None = None

    def usual_price(self, brief: Brief) -> float:
        physics, prices = brief.game.physics, brief.game.prices
        sales, lost, capacity = map(physics.measure_names.index, ("sales", "lost_sales", "capacity"))
        margins, cost = prices[:, 0, lost] - prices[:, 0, sales], prices[1, 1, capacity]
        if self.reservation_fee is not None:
            part = self.reservation_fee / cost if cost else 1.0
        else:
            # The buyer's profit is this part of the chain's, apart from goodwill on all that is demanded.
            goodwill = prices[:, 0, lost] * physics.measures(brief.plan)[0, [sales, lost]].sum()
            kept = goodwill - brief.agreed_costs
            part = kept[0] / kept.sum() if kept.sum() > 0 else 1.0
        return float(margins[0] - part * margins.sum())


class AdvancePurchase(CommitmentContract):
    """The buyer pays ``advance_price`` for ``quantity`` units, sold or not, and ``wholesale_price`` for any more."""

    kind = "advance-purchase"
    upfront = "advance_price"
    builds_more = True
    advance_price: NonNegative | None = None

    def usual_price(self, brief: Brief) -> float:
        """Today's."""
        sales = brief.game.physics.measure_names.index("sales")
        return float(brief.baseline.standing[1, 0, sales]) if brief.baseline else 0.0

    def credit(self, brief: Brief, terms: Terms, plan: Plan, demand: Array | None) -> Array | float:
        physics, supplier = brief.game.physics, brief.game.players[1]
        prepaid = min(terms["quantity"], plan[supplier])
        if demand is not None:
            return np.asarray(terms["wholesale_price"] * np.clip(demand, 0, prepaid))
        sold = physics.measures({**plan, supplier: prepaid})[0, physics.measure_names.index("sales")]
        return float(terms["wholesale_price"] * sold)
