"""The part of a term sheet that says what a firm receives."""

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.games.one_season import season_measures
from supplypact.models.deal import Deal
from supplypact.phrases import listing
from supplypact.report.document import Block, ReportTable, Section
from supplypact.report.pages.printout import money
from supplypact.report.text.rule_section import figure, lines, weighted_sum
from supplypact.settlement.payment_terms import PaymentTerms, PeriodSums
from supplypact.settlement.signed_contract import SignedContract, StoredContract
from supplypact.settlement.worksheet import Term


def payment(signed: StoredContract, terms: PaymentTerms, deal: Deal, name: str) -> Section:
    """Give the payment's formula or table, with a worked period."""
    contract, scope = signed.first, " for all products together" if signed.product_names else ""
    period, unit = contract.period, f", in {contract.currency}" if contract.currency else ""
    said: list[Block] = [f"This is what you receive each {period}{scope}{unit}. You pay a sum that is below zero."]
    if terms.by_demand:
        return Section("Your payment", [*said, *_season(signed, deal, name)])
    said.append(lines("formula", {"payment": f"= {formula_of(signed, terms, name)}"}))
    if not terms.parts:
        return Section("Your payment", [*said, f"So in any {period}, {_received(terms.fixed, contract)}."])
    # The worked period has round figures, both to be followed by hand and to say little of the others' costs.
    expected = _expected(contract, deal)
    usual = {key: float(f"{part.read(expected)[0]:.2g}") for key, part in terms.parts.items()}
    total = terms.fixed + sum(part.weight * usual[key] for key, part in terms.parts.items())
    supposed = listing([f"{key} {figure(size)}" for key, size in usual.items()], len(usual))
    said += [
        lines("meaning", {key: part.meaning for key, part in terms.parts.items()}),
        f"A worked {period}: with {supposed}, {_received(total, contract)}.",
    ]
    return Section("Your payment", said)


def formula_of(signed: StoredContract, terms: PaymentTerms, name: str) -> str:
    """Write a payment as a spreadsheet would take it."""
    if not terms.by_demand:
        return weighted_sum(terms.fixed, [Term(part.weight, key) for key, part in terms.parts.items()])
    levels, sums, slopes = _schedule(signed, name)
    beyond = [f"MAX(demand - {figure(level)}, 0)" if level else "demand" for level in levels]
    return weighted_sum(sums[0], map(Term, np.diff(slopes, prepend=0.0), beyond))


def _expected(contract: SignedContract, deal: Deal) -> PeriodSums:
    """The figures of an average period."""
    game, measures = deal.game, deal.outcome.measures
    costs, before = game.own_costs(measures)[None], np.array(list(deal.before.costs.values()))
    by_name = dict(zip(contract.measures, measures.T[:, None], strict=False))
    return PeriodSums(costs, before - costs, game.payments(deal.agreement.plan)[None], by_name)


def _received(amount: float, contract: SignedContract) -> str:
    return f"you {'pay' if amount < 0 else 'receive'} {money(abs(amount), contract.currency)}"


def _paid(signed: StoredContract, name: str, demand: Array) -> Array:
    """One season's payment for the agreed order, at each demand."""
    contract = signed.first
    names, quantity = contract.names, contract.agreed.quantity or 0.0
    came, today = (season_measures(len(names), each, demand) for each in (quantity, contract.status_quo.quantity))
    payments = contract.transfers(contract.agreed).realised(came, today, {names[0]: quantity}, demand)
    return np.asarray(signed.lump_sums[name][0] + payments[:, names.index(name)])


def _schedule(signed: StoredContract, name: str) -> tuple[Array, Array, Array]:
    """The levels of demand at which that payment bends, its size at each, and its slope from there on."""
    contract = signed.first
    formula, quantity = contract.agreed.payments[name], contract.agreed.quantity or 0.0
    corners = {0.0, quantity, *[contract.status_quo.quantity or 0.0] * bool(formula.status_quo_rates)}
    corners |= {x + quantity * (each.of == "lost_sales") for each in formula.schedules for x, _ in each.points[1:-1]}
    levels = np.array([*sorted(corners), 2 * max(corners) + 1])
    sums = _paid(signed, name, levels)
    slopes = np.diff(sums) / np.diff(levels)
    slopes[np.abs(slopes) * levels[-1] < 1e-9 * np.abs(sums).max()] = 0.0
    return levels[:-1], sums[:-1], slopes


def _season(signed: StoredContract, deal: Deal, name: str) -> list[Block]:
    contract, (levels, sums, slopes) = signed.first, _schedule(signed, name)
    if not slopes.any():
        return [f"For the agreed order, whatever is sold, {_received(sums[0], contract)}."]
    columns = {"payment": list(map(figure, sums)), "for each further unit of demand": list(map(figure, slopes))}
    sold = float(f"{deal.outcome.measures[0, contract.measures.index('sales')]:.2g}")
    (worked,) = _paid(signed, name, np.array([sold]))
    return [
        "For the agreed order it depends on the customers' demand alone:",
        ReportTable("schedule", pd.DataFrame(columns, pd.Index(list(map(figure, levels)), name="at a demand of"))),
        f"A worked {contract.period}: with demand {figure(sold)}, {_received(worked, contract)}.",
    ]
