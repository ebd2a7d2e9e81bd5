"""Writes a firm's payment in a form that gives no other firm's cost rates away.

Most contracts' rates are multiples of the firms' own, so a sheet gives sums that the trustee works out instead.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from supplypact.contracts.pooling import CostSharing, SavingsSharing
from supplypact.contracts.stock_transfers import CachonZipkin, LinearContract
from supplypact.games.one_season import season_measures
from supplypact.models.deal import Deal
from supplypact.phrases import listing
from supplypact.report.document import ReportTable, Section
from supplypact.report.pages.printout import money
from supplypact.report.text.rule_section import figure, lines, weighted_sum
from supplypact.settlement.signed_contract import SignedContract, StoredContract
from supplypact.settlement.worksheet import Term

MEASURES = {"on_hand": "stock", "backlog": "backlog", "orders_placed": "orders placed", "quantity": "order"}
Parts = dict[str, tuple[float, str, float]]
"""By name, the figures that a payment rests on: each one's weight, its meaning and its usual size."""


def payment(signed: StoredContract, deal: Deal, name: str) -> Section:
    """Write the part of a term sheet that says what a firm receives."""
    contract, (lump_sum, _) = signed.first, signed.lump_sums[name]
    fixed = lump_sum + sum(each.agreed.payments[name].fixed for each in signed.by_product.values())
    scope = " for all products together" if signed.product_names else ""
    period, unit = contract.period, f", in {contract.currency}" if contract.currency else ""
    lead = f"This is what you receive each {period}{scope}{unit}. You pay a sum that is below zero."
    pools = contract.kind in (SavingsSharing.kind, CostSharing.kind) and "fractions" in deal.agreement.transfers.terms
    if pools and name in contract.signers:
        parts = _pooled(contract, deal, name)
    elif contract.one_season and len(signed.by_product) == 1:
        return Section("Your payment", [lead, *_season(contract, deal, name, lump_sum)])
    else:
        parts = _linear(contract, deal, name, fixed)
    # The worked period has round figures, both to be followed by hand and to say little of the others' costs.
    usual = {key: float(f"{size:.2g}") for key, (_, _, size) in parts.items()}
    fixed = fixed * (abs(fixed) > 1e-9 * abs(deal.before.total_cost))
    written = weighted_sum(fixed, [Term(weight, key) for key, (weight, _, _) in parts.items()])
    said: list[str | ReportTable] = [lead, lines("formula", {"payment": f"= {written}"})]
    if not parts:
        return Section("Your payment", [*said, f"So in any {period}, {_received(fixed, contract)}."])
    total = fixed + sum(weight * usual[key] for key, (weight, _, _) in parts.items())
    supposed = listing([f"{key} {figure(size)}" for key, size in usual.items()], len(usual))
    said += [
        lines("meaning", {key: meaning for key, (_, meaning, _) in parts.items()}),
        f"A worked {period}: with {supposed}, {_received(total, contract)}.",
    ]
    return Section("Your payment", said)


def _received(amount: float, contract: SignedContract) -> str:
    return f"you {'pay' if amount < 0 else 'receive'} {money(abs(amount), contract.currency)}"


def _pooled(contract: SignedContract, deal: Deal, name: str) -> Parts:
    game, fraction = deal.game, deal.agreement.transfers.terms["fractions"][name]
    place, group = contract.names.index(name), next(each for each in deal.agreement.groups if name in each)
    places, costs = [contract.names.index(each) for each in group], game.own_costs(deal.outcome.measures)
    declared = "at the rates declared to the trustee"
    if not deal.agreement.transfers.hedge:
        sign, word = (-1, "profit") if contract.one_season else (1, "cost")
        return {
            f"joint_{word}": (
                -sign * fraction,
                f"the {word} of {listing(group)}, {declared}",
                sign * costs[places].sum(),
            ),
            f"your_{word}": (sign, "your own part of that, before this payment", sign * costs[place]),
        }
    savings = np.array(list(deal.before.costs.values())) - costs
    better = "earn beyond what they would have" if contract.one_season else "save against what they would have paid"
    joint = f"what {listing(group)} together {better} under today's rules, on the demand that really came, {declared}"
    return {
        "joint_saving": (fraction, joint, savings[places].sum()),
        "your_saving": (-1.0, "your own part of that, before this payment; it may be below zero", savings[place]),
    }


def _linear(contract: SignedContract, deal: Deal, name: str, fixed: float) -> Parts:
    """List the rates that the user wrote, or Cachon and Zipkin's that rest on the firm's own. Sum up all others."""
    formula, parts, withheld = contract.agreed.payments[name], Parts(), list[str]()
    usual = deal.outcome.measures
    rest = float(deal.game.payments(deal.agreement.plan)[contract.names.index(name)]) - fixed
    for owner, rates in formula.rates.items():
        for measure, rate in rates.items():
            words = MEASURES.get(measure, "stock in transit")
            words = f"your {words}" if owner == name else f"the {words} of {owner}"
            own = owner == name and not _costs_others(contract.costs, name, measure)
            if contract.kind == LinearContract.kind or (contract.kind == CachonZipkin.kind and own):
                key = f"your_{measure}" if owner == name else f"{measure}_{contract.names.index(owner) + 1}"
                size = usual[contract.names.index(owner), contract.measures.index(measure)]
                parts[key] = rate, f"{words} at the {contract.period}'s end", float(size)
                rest -= rate * parts[key][2]
            else:
                withheld.append(words)
    if withheld or formula.status_quo_rates:
        on = listing(list(dict.fromkeys(withheld))) or "what today's rules would have led to"
        meaning = f"a sum for each unit of {on}. The trustee holds those rates, as they would give others' costs away"
        parts["trustee_sum"] = 1.0, meaning, rest
    return parts


def _costs_others(costs: Mapping[str, Mapping[str, Mapping[str, float]]], name: str, measure: str) -> bool:
    return any(measure in rates.get(name, {}) for firm, rates in costs.items() if firm != name)


def _season(contract: SignedContract, deal: Deal, name: str, lump_sum: float) -> list[str | ReportTable]:
    """Tabulate the payment for the agreed order, which runs in straight lines between a few levels of demand."""
    formula, quantity = contract.agreed.payments[name], contract.agreed.quantity or 0.0

    def paid(levels: list[float]) -> list[float]:
        names, demand = contract.names, np.array(levels)
        came, today = (season_measures(len(names), each, demand) for each in (quantity, contract.status_quo.quantity))
        payments = contract.transfers(contract.agreed).realised(came, today, {names[0]: quantity}, demand)
        return list(lump_sum + payments[:, names.index(name)])

    corners = {0.0, quantity, *[contract.status_quo.quantity or 0.0] * bool(formula.status_quo_rates)}
    corners |= {x + quantity * (each.of == "lost_sales") for each in formula.schedules for x, _ in each.points[1:-1]}
    levels = [*sorted(corners), 2 * max(corners) + 1]
    sums = paid(levels)
    slopes = np.diff(sums) / np.diff(levels)
    slopes[np.abs(slopes) * levels[-1] < 1e-9 * np.abs(sums).max()] = 0.0
    if not slopes.any():
        return [f"For the agreed order, whatever is sold, {_received(sums[0], contract)}."]
    rows = {"payment": map(figure, sums[:-1]), "for each further unit of demand": map(figure, slopes)}
    table = pd.DataFrame({key: list(cells) for key, cells in rows.items()})
    table.index = pd.Index([figure(level) for level in levels[:-1]], name="at a demand of")
    sold = float(f"{deal.outcome.measures[0, contract.measures.index('sales')]:.2g}")
    return [
        "For the agreed order it depends on the customers' demand alone:",
        ReportTable("schedule", table),
        f"A worked {contract.period}: with demand {figure(sold)}, {_received(paid([sold])[0], contract)}.",
    ]
