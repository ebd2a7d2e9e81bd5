"""Transfers that are linear in stock and backlog."""

import numpy as np
from pydantic import Field

from supplypact.chain.filters import Array
from supplypact.chain.spec import Number, Spec, SpecError
from supplypact.contracts.contract import Brief, Contract
from supplypact.errors import suggest
from supplypact.games.transfers import Transfers


class CachonZipkin(Contract):
    """Cachon and Zipkin's (1999) transfers, for any number of firms.

    At ``buyer_share`` 1 the retailer bears all customer backorder costs, and each supplier pays its buyer a
    late penalty h g / (1 - g) per unit of backlog, where g is its chance of having none under the plan. Each
    firm then faces a newsvendor problem that the plan solves. At a lower share every other firm bears that
    part of this cost, and the top firm the rest. The share defaults to the retailer's part of the customer
    backorder cost. Terms given explicitly replace those between the retailer and its supplier.
    """

    kind = "cachon-zipkin"
    coordinates = True
    games = ("base-stock",)
    buyer_share: float | None = Field(default=None, gt=0, le=1)
    holding_subsidy: Number | None = None
    customer_backorder_payment: Number | None = None
    late_penalty: Number | None = None
    side_payments: bool = True

    def draft(self, brief: Brief) -> Transfers:
        physics, prices = brief.game.physics, brief.game.prices
        chances = physics.chances_of_no_backlog(brief.plan)
        rates, share = np.zeros_like(prices), 1.0
        for group in brief.places:
            customer_costs = prices[group, 0, 1]
            share = self.buyer_share or (customer_costs[0] / customer_costs.sum() if customer_costs[0] else 1.0)
            wanted = share * _newsvendor_prices(prices, group, chances)
            *others, top = group
            rates[others, :, :2] = (prices - wanted)[others, :, :2]
            rates[top] = -rates[others].sum(axis=0)
        terms = {}
        cells = {"holding_subsidy": (0, 0), "customer_backorder_payment": (0, 1), "late_penalty": (1, 1)}
        if len(prices) > 1:
            for term, cell in cells.items():
                if (given := getattr(self, term)) is not None:
                    rates[(1, *cell)] += rates[(0, *cell)] - given
                    rates[(0, *cell)] = given
                terms[term] = float(np.round(rates[(0, *cell)] / np.abs(prices).max(), 14) * np.abs(prices).max())
        return _finished(brief, rates, {"buyer_share": float(share), **terms}, self.side_payments)


def _newsvendor_prices(prices: Array, group: list[int], chances: Array) -> Array:
    """Work out each firm's prices at a buyer's share of 1. The lowest firm bears all costs below the group."""
    total, wanted = prices[group].sum(axis=0), np.zeros_like(prices)
    wanted[group[0], : group[0] + 1] = total[: group[0] + 1]
    for place in group[1:]:
        holding, backorder = total[place, :2]
        penalty = holding * chances[place] / (1 - chances[place])
        wanted[place, place, :2] = holding, penalty
        wanted[place - 1, place, 1] = backorder - penalty
    return wanted


class Payment(Spec):
    """``payer`` pays ``payee`` a ``rate`` per unit of a ``measure`` of the firm ``of``, and a ``fixed`` sum."""

    payer: str
    payee: str
    measure: str | None = None
    of: str | None = None
    rate: Number = 0.0
    fixed: Number = 0.0


class LinearContract(Contract):
    """The user's own payments. A measure is the payer's unless ``of`` names another firm."""

    kind = "linear"
    payments: tuple[Payment, ...] = Field(min_length=1)
    side_payments: bool = False

    @property
    def fixes_split(self) -> bool:
        return not self.side_payments

    def draft(self, brief: Brief) -> Transfers:
        physics = brief.game.physics
        rates, fixed = np.zeros_like(brief.game.prices), np.zeros(len(physics.chain))
        for payment in self.payments:
            parties = [brief.place(payment.payer), brief.place(payment.payee)]
            if payment.payer == payment.payee:
                raise SpecError(f"{payment.payer!r} pays itself; name another payee", ("contract", "payments"))
            fixed[parties] += -payment.fixed, payment.fixed
            if payment.rate or payment.measure:
                if payment.measure not in physics.measure_names:
                    hint = suggest(payment.measure or "", physics.measure_names)
                    raise SpecError(f"unknown measure {payment.measure!r}; {hint}", ("contract", "payments"))
                owner = physics.row(physics.chain.names[brief.place(payment.of or payment.payer)])
                rates[parties, owner, physics.measure_names.index(payment.measure)] += (
                    -payment.rate,
                    payment.rate,
                )
        return _finished(brief, rates, {}, self.side_payments, fixed)


class LumpSum(Contract):
    """Fixed sums that give each firm its agreed gain. They change no incentive, so the plan needs inspecting."""

    kind = "lump-sum"

    def draft(self, brief: Brief) -> Transfers:
        return brief.with_side_payments(Transfers.none(brief.game.physics))


def _finished(
    brief: Brief, rates: Array, terms: dict[str, float], side_payments: bool, fixed: Array | None = None
) -> Transfers:
    physics = brief.game.physics
    names, received = physics.chain.names, dict[str, dict[str, dict[str, float]]]()
    for firm, owner, measure in zip(*np.nonzero(np.abs(rates) > 1e-12 * np.abs(rates).max()), strict=True):
        of_owner = received.setdefault(names[firm], {}).setdefault(names[owner], {})
        of_owner[physics.measure_names[measure]] = float(rates[firm, owner, measure])
    for place, name in enumerate(names):
        if (
            physics.measure_names[0] == "on_hand"
            and physics.chain.operated
            and rates[place, place, 0] > brief.game.prices[place, place, 0] * (1 + 1e-9)
        ):
            problem = f"{name!r} is paid more for stock than it costs to hold, and would hoard without end"
            raise SpecError(f"{problem}; lower that rate", ("contract",))
    transfers = Transfers(rates, np.zeros(len(names)) if fixed is None else fixed, {**terms, "rates": received})
    return brief.with_side_payments(transfers) if side_payments else transfers
