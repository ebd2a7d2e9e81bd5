"""A firm's payment as a short formula that gives no other firm's cost rates away.

It is read from the stored contract alone, so that the term sheet and the trustee's notice name the same figures.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import networkx as nx
import numpy as np

from supplypact.chain.filters import Array
from supplypact.contracts.pooling import CostSharing, SavingsSharing
from supplypact.contracts.stock_transfers import CachonZipkin, LinearContract
from supplypact.phrases import listing
from supplypact.settlement.signed_contract import SignedContract, StoredContract
from supplypact.settlement.stored_payments import as_array

MEASURES = {"on_hand": "stock", "backlog": "backlog", "orders_placed": "orders placed", "quantity": "order"}
ROUNDING = 1e-9
"""The part of the largest rate, or sum, below which a difference is none."""


class PeriodSums(NamedTuple):
    """Figures by period and firm. ``costs`` and ``savings`` leave out the deal's payments and adoption costs."""

    costs: Array
    savings: Array
    payments: Array
    measures: Mapping[str, Array]


class Part(NamedTuple):
    """A figure that a payment rests on. ``read`` gives it by period. Only an ``own`` one is in the firm's books."""

    weight: float
    meaning: str
    read: Callable[[PeriodSums], Array]
    own: bool = False


class PaymentTerms(NamedTuple):
    """A firm receives ``fixed`` plus the weighted ``parts``, or else a sum that is tabulated ``by_demand``."""

    fixed: float
    parts: dict[str, Part]
    by_demand: bool = False


def payment_terms(signed: StoredContract, name: str) -> PaymentTerms:
    """Work out the formula for what a firm receives in each period, over all products."""
    contract, products = signed.first, signed.by_product.values()
    fixed = signed.lump_sums[name][0] + sum(each.agreed.payments[name].fixed for each in products)
    fixed *= abs(fixed) > ROUNDING * sum(np.abs(each.prices).max() * each.streams[0].mean for each in products)
    if pooled := _pooled(signed, name):
        return PaymentTerms(fixed, pooled)
    if contract.one_season and len(products) == 1:
        retailer = contract.names[0]
        demand = Part(0.0, f"the demand at {retailer}", lambda sums: sums.measures["demand"][:, 0], name == retailer)
        return PaymentTerms(fixed, {"demand": demand}, by_demand=True)
    return PaymentTerms(fixed, _linear(signed, name, fixed))


def listed_measures(contract: SignedContract) -> list[str]:
    """The measures whose rates a term sheet may list."""
    if contract.kind not in (LinearContract.kind, CachonZipkin.kind):
        return []
    priced = {key for formula in contract.agreed.payments.values() for own in formula.rates.values() for key in own}
    return [measure for measure in contract.measures if measure in priced]


def _pooled(signed: StoredContract, name: str) -> dict[str, Part]:
    """The parts of a payment that is a fraction of the signers' joint cost or saving, if it is that."""
    contract, products = signed.first, list(signed.by_product.values())
    if contract.kind not in (SavingsSharing.kind, CostSharing.kind) or name not in contract.signers:
        return {}
    linked = nx.node_connected_component(contract.chain().graph.subgraph(contract.signers).to_undirected(), name)
    group = [each for each in contract.names if each in linked]
    place, places = contract.names.index(name), [contract.names.index(each) for each in group]
    hedged = any(each.agreed.payments[name].status_quo_rates for each in products)
    if (fraction := _fraction(products, name, places, hedged=hedged)) is None:
        return {}
    declared = "at the rates declared to the trustee"
    if hedged:
        better = "earn beyond what they would have" if contract.one_season else "save against what they would have paid"
        joint = f"what {listing(group)} together {better} under today's rules, on the demand that really came"
        own = "your own part of that, before this payment; it may be below zero"
        return {
            "joint_saving": Part(fraction, f"{joint}, {declared}", lambda sums: sums.savings[:, places].sum(axis=1)),
            "your_saving": Part(-1.0, own, lambda sums: sums.savings[:, place]),
        }
    sign, word = (-1, "profit") if contract.one_season else (1, "cost")
    joint, own = f"the {word} of {listing(group)}, {declared}", "your own part of that, before this payment"
    return {
        f"joint_{word}": Part(-sign * fraction, joint, lambda sums: sign * sums.costs[:, places].sum(axis=1)),
        f"your_{word}": Part(sign, own, lambda sums: sign * sums.costs[:, place]),
    }


def _fraction(products: list[SignedContract], name: str, places: list[int], *, hedged: bool) -> float | None:
    """The fraction for which a firm's stored rates repay its own costs and charge it that much of its group's.

    There is none if the firms declared other rates than those that the ledger prices their costs at.
    """
    charged, joint = [], []
    for each in products:
        formula, prices = each.agreed.payments[name], each.prices
        standing = each.transfers(each.status_quo)
        if formula.schedules or (hedged and (standing.extra or np.abs(standing.fixed).max() > ROUNDING)):
            return None
        stored = as_array([formula.rates, formula.status_quo_rates], each.names, each.measures)
        for rates, costs in zip(stored, [prices, *[standing.rates - prices] * hedged], strict=False):
            charged.append(costs[each.names.index(name)] - rates)
            joint.append(costs[places].sum(axis=0))
    part, whole = np.ravel(charged), np.ravel(joint)
    fraction = float(part @ whole / (whole @ whole or 1.0))
    return round(fraction, 12) if np.abs(part - fraction * whole).max() <= ROUNDING * np.abs(whole).max() else None


def _linear(signed: StoredContract, name: str, fixed: float) -> dict[str, Part]:
    """List the rates that the user wrote, or Cachon and Zipkin's that rest on the firm's own. Sum up all others."""
    contract, formulas = signed.first, [each.agreed.payments[name] for each in signed.by_product.values()]
    listed, withheld = dict[str, Part](), list[str]()
    for owner, measure in dict.fromkeys((o, m) for each in formulas for o, rates in each.rates.items() for m in rates):
        words, own = MEASURES.get(measure, measure.replace("_", " ")), owner == name
        words = f"your {words}" if own else f"the {words} of {owner}"
        costs_others = any(measure in rates.get(name, {}) for firm, rates in contract.costs.items() if firm != name)
        public = contract.kind == LinearContract.kind or (own and not costs_others)
        if public and len(formulas) == 1 and measure in listed_measures(contract):
            place = contract.names.index(owner)
            key = f"your_{measure}" if own else f"{measure}_{place + 1}"
            meaning = f"{words} at the {contract.period}'s end"
            listed[key] = Part(formulas[0].rates[owner][measure], meaning, _measured(measure, place), own)
        else:
            withheld.append(words)
    if not withheld and not any(each.status_quo_rates for each in formulas):
        return listed

    def rest(sums: PeriodSums) -> Array:
        paid: Array = sums.payments[:, contract.names.index(name)]
        return paid - fixed - sum(part.weight * part.read(sums) for part in listed.values())

    on = listing(withheld) or "what today's rules would have led to"
    meaning = f"a sum for each unit of {on}. The trustee holds those rates, as they would give others' costs away"
    return listed | {"trustee_sum": Part(1.0, meaning, rest)}


def _measured(measure: str, place: int) -> Callable[[PeriodSums], Array]:
    return lambda sums: sums.measures[measure][:, place]
