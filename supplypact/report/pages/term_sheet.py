"""The term sheet: one firm's side of a deal, on a page or two that it may be handed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import ceil
from typing import Any

import pandas as pd

from supplypact.models.deal import Deal
from supplypact.phrases import counted, listing
from supplypact.report.document import Block, Bullet, ReportTable, Section, number, roughly
from supplypact.report.pages.management_page import against, gain_figures
from supplypact.report.pages.payment_section import formula_of, payment
from supplypact.report.pages.printout import printout
from supplypact.report.pages.workbook import Calculation, workbook
from supplypact.report.text.deals import CONTRACTS
from supplypact.report.text.rule_section import Rule, rules_section, todays_rule
from supplypact.scenarios.deal_rules import RelationshipRules
from supplypact.settlement.payment_terms import PaymentTerms, payment_terms
from supplypact.settlement.signed_contract import SignedContract, StoredContract

LEAST_PERIODS, MOST_PERIODS = 24, 366
"""A workbook has rows for a year, within these limits."""
ADVICE = {
    "sign": "to sign",
    "trial": "to try the deal for a while before committing to it",
    "decline": "NOT to sign",
}
REPORTS = {
    "proposals": "You tell the mediator what each proposed plan is worth to you, which gives it your cost rates.",
    "disclosure": "You report your cost rates to the mediator.",
    "vcg": "You report your cost rates to the mediator.",
    "agv": "You report your cost rates to the mediator.",
    "take-it-or-leave-it": "The offers that you make or take tell the other firm something of your cost rates.",
    "designed": "You report one of the published types of cost rates, and the signed terms show it to the other firms.",
}


@dataclass(frozen=True, eq=False)
class SheetFacts:
    """All that the sheets are written from. Each shows only what belongs to its own firm.

    ``rules`` are by firm and product, and ``files`` has the stem of each firm's file names.
    ``verdict`` is the verdict's JSON, and ``replayed`` has each firm's gain per period in the replay.
    """

    signed: StoredContract
    deal: Deal
    rules: Mapping[str, Mapping[str, Rule]]
    files: Mapping[str, str]
    verdict: Mapping[str, Any]
    relationship: RelationshipRules
    replayed: Mapping[str, float]

    @property
    def contract(self) -> SignedContract:
        return self.signed.first


def term_sheet(facts: SheetFacts, name: str) -> str:
    """Write one firm's term sheet as a page."""
    terms = payment_terms(facts.signed, name)
    sections = [
        Section(f"Term sheet for {name}", list(_opening(facts, name))),
        rules_section(facts.contract, facts.rules[name], f"{facts.files[name]}.csv"),
        Section("What you disclose, and to whom", list(_disclosures(facts, name))),
        payment(facts.signed, terms, facts.deal, name),
        Section("What the trustee sends you", list(_from_trustee(facts, terms, name))),
        Section("Your gain and your risk", list(_prospects(facts, name))),
        Section("How the deal is checked and ended", list(_checks(facts, name))),
    ]
    return printout(sections, f"For {name} alone. It shows no other firm's cost rates.")


def formulas(facts: SheetFacts, name: str) -> bytes:
    """Write the formulas of one firm's term sheet as a workbook."""
    terms, period = payment_terms(facts.signed, name), facts.contract.period
    inputs = {key: part.meaning for key, part in terms.parts.items()}
    steps = {"payment": formula_of(facts.signed, terms, name)}
    words = f"What you receive each {period}{' for the agreed order' * terms.by_demand}. You pay a sum below zero."
    calculations = [Calculation("Payment", words, inputs, steps, {})]
    for product, rule in facts.rules[name].items():
        words = " ".join([rule.words, *rule.notes])
        calculations.append(Calculation(product or "Orders", words, rule.inputs, rule.steps, rule.earlier))
    title = f"For {name} alone, under the contract with the checksum {facts.signed.checksum}."
    rows = min(max(ceil(facts.verdict["periods_per_year"] or 0), LEAST_PERIODS), MOST_PERIODS)
    return workbook(title, calculations, period, rows)


def _opening(facts: SheetFacts, name: str) -> Iterator[str]:
    contract = facts.contract
    group = next((each for each in facts.deal.agreement.groups if name in each), None)
    start = f", from the {contract.period} after {contract.follows}" if contract.follows else ""
    count = len(facts.signed.product_names)
    over = f" over {counted(count, 'product')}" * bool(count)
    meaning = f": {CONTRACTS[contract.kind]}" if contract.kind in CONTRACTS else ""
    if group:
        yield f"A deal between {listing(group)}{over}{start}. Its contract is {contract.kind}{meaning}."
    else:
        yield f"You are no party to the deal of {listing(contract.signers)}, and keep today's rule, as given below."
    yield (
        f"A neutral trustee holds the contract, whose checksum is {facts.signed.checksum}, and works out the payments. "
        f"For the chain as a whole, the analyst's advice is {ADVICE[facts.verdict['advice']]}. "
        f"The workbook {facts.files[name]}.xlsx works out the formulas below."
    )


def _from_trustee(facts: SheetFacts, terms: PaymentTerms, name: str) -> Iterator[str]:
    period, each_product = facts.contract.period, " for each product" * bool(facts.signed.product_names)
    if any("adjustment" in rule.inputs for rule in facts.rules[name].values()):
        when = f"Before each order, once the retailers have reported the {period}'s demand"
        yield Bullet(f"{when}: a notice with your adjustment{each_product}, and the order due.")
    figures = [*(key for key, part in terms.parts.items() if not part.own), "payment"]
    yield Bullet(
        f"At each settlement: a notice with {listing(figures, len(figures))} for each {period}, whom you pay or who "
        "pays you, and any order of yours that broke the rule."
    )
    yield "You need no other figure from the trustee."


def _disclosures(facts: SheetFacts, name: str) -> Iterator[str]:
    contract, each_product = facts.contract, " and for each product" * bool(facts.signed.product_names)
    talks = REPORTS.get(facts.deal.protocol, "") if name in contract.signers else ""
    yield f"{talks} The trustee holds your cost rates in confidence.".strip()
    if contract.one_season:
        if name == contract.names[0]:
            when = f"after each {contract.period}{each_product}"
            yield f"To the trustee, {when}: your order, the demand, and what was left over."
        return
    figures = ["demand", "order", "stock", "backlog", "on_order"]
    figures += ["lost"] * (contract.shortage == "lost" and any(name in each.retailers for each in contract.streams))
    figures += [measure for firm, measure in contract.priced_transit if firm == name]
    yield f"To the trustee, each {contract.period}{each_product}: your {listing(figures, len(figures))}."
    chain = contract.chain(contract.agreed)
    for link in chain.inbound[name]:
        if link.supplier is None:
            continue
        rule, told = contract.agreed.rules[link.supplier], ["your orders"]
        if rule.forecast_gain and chain.infers(link):
            told.append("the weights of your rule, from which it works out the customers' demand")
        elif rule.forecast_gain and rule.information == "shared" and link not in chain.silent:
            told.append(f"each {contract.period}'s customer demand")
        if rule.echelon:
            told.append("your net_stock and on_order")
        yield f"To {link.supplier}: {', and '.join(told)}{', and nothing else' * (len(told) == 1)}."


def _prospects(facts: SheetFacts, name: str) -> Iterator[Block]:
    verdict, period, currency = facts.verdict, facts.contract.period, facts.contract.currency

    def sum_of(amount: float) -> str:
        return f"{roughly(amount)} {currency or ''}".strip()

    if own := verdict["firms"].get(name):
        yield gain_figures(own, verdict)
        yield against(verdict)
        if (planned := sum_of(own["planned_gain"])) != (expected := sum_of(own["gain"]["mean"])):
            start = "all firms retuning alone" if facts.deal.today else "today's rules"
            yield (
                f"That is {expected} a {period}. On paper, and against {start}, the plan gives you {planned}. The "
                "figure above also allows for stock-outs, any sales history, and what could be saved with no deal."
            )
    if (replayed := facts.replayed.get(name)) is not None:
        yield (
            f"A deal made in the same way on the first two thirds of the sales history would have "
            f"{'gained' if replayed >= 0 else 'LOST'} you {sum_of(abs(replayed))} a {period} over the last third."
        )


def _checks(facts: SheetFacts, name: str) -> Iterator[str | ReportTable]:
    contract, rules, period = facts.contract, facts.relationship, facts.contract.period
    every = f"every {rules.settle_every} {period}s" if rules.settle_every > 1 else f"after each {period}"
    inspected = f" Each {period}'s orders are inspected with a chance of {rules.inspection:.0%}." * (
        rules.inspection < 1
    )
    fine = f"{number(rules.fine)} {contract.currency or ''}".strip()
    allowed = f"{number(contract.tolerance)} units, or steadily to one side" if contract.tolerance else "rounding"
    yield (
        f"The trustee settles {every}. Its statement gives who pays whom, and lists every order that differs from "
        f"the agreed rule by more than {allowed}.{inspected}"
        + f" A firm caught breaking its rule pays a fine of {fine}, on top of the statement."
        * bool(rules.fine)
    )
    renewal = f" The terms are negotiated anew every {rules.renegotiate_every} {period}s." * bool(
        rules.renegotiate_every
    )
    yield (
        "If a firm breaks its rule, the others may end the deal. The trustee then makes a last statement, and all "
        f"return to today's rules.{renewal} Any fixed term or period of notice is for the firms to add."
    )
    if name in contract.signers and not contract.one_season:
        which = f"For {products[0]}, under" if (products := facts.signed.product_names) else "Under"
        yield f"{which} today's rules you would {todays_rule(contract, name)}"
    if name in contract.signers:
        yield ReportTable("signatures", pd.DataFrame([["", "", ""]], columns=["Name", "Date", "Signature"]))
