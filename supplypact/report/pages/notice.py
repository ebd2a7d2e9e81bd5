"""The trustee's notice to one firm: what it pays or receives, and each figure that its term sheet promises."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from supplypact.phrases import counted, listing
from supplypact.report.document import Block, Bullet, ReportTable, Section
from supplypact.report.formats import Content, stems
from supplypact.report.pages.payment_section import formula_of
from supplypact.report.pages.printout import money, printout
from supplypact.report.text.rule_section import figure, lines
from supplypact.settlement.clearing import OUTSIDER
from supplypact.settlement.ledger import WHOLE_DEAL
from supplypact.settlement.payment_terms import PeriodSums, payment_terms
from supplypact.settlement.signed_contract import StoredContract

MOST_ROWS = 30


def notices(signed: StoredContract, ledger: pd.DataFrame, settled: Mapping[str, Any]) -> dict[str, Content]:
    """Write each firm's notice and the table of its orders, by path. ``settled`` is the statement's JSON."""
    contract, files = signed.first, dict[str, Content]()
    periods, sums = _sums(signed, ledger)
    for name, stem in stems(contract.names).items():
        orders = _orders(signed, ledger, name)
        span = f": {periods[0]}" + f" to {periods[-1]}" * (len(periods) > 1) if periods else ""
        sections = [Section(f"Notice for {name}{span}", list(_dues(settled, name)))]
        if under_way := settled["under_way"]:
            now = _next_order(orders, under_way["period"], f"{stem}.csv")
            sections.append(Section(f"Your order for {under_way['period']}", now))
        if periods:
            sections.append(Section("Your payment", _payment(signed, name, periods, sums)))
            sections.append(Section("Your orders and books", list(_checks(settled, name, f"{stem}.csv"))))
        head = f"For {name} alone, from the trustee of the contract with the checksum {signed.checksum}."
        files |= {f"notices/{stem}.html": printout(sections, head), f"notices/{stem}.csv": ReportTable("", orders)}
    return files


def _sums(signed: StoredContract, ledger: pd.DataFrame) -> tuple[list[str], PeriodSums]:
    """The periods that are settled, and the ledger's figures in those, over all products."""
    names, closed = signed.first.names, ledger.dropna(subset="cost")
    periods = list(closed.index.unique("period"))
    totals = closed.groupby(["period", "firm"]).sum().reindex(pd.MultiIndex.from_product([periods, names]))
    columns = {str(key): each.to_numpy(float).reshape(-1, len(names)) for key, each in totals.items()}
    products = signed.by_product.values()
    adoption = [signed.lump_sums[name][1] + sum(each.adoption_costs[name] for each in products) for name in names]
    costs, today = columns["cost"] - adoption, columns["status_quo_cost"] - columns["status_quo_payment"]
    return periods, PeriodSums(costs, today - costs, columns["payment"], columns)


def _orders(signed: StoredContract, ledger: pd.DataFrame, name: str) -> pd.DataFrame:
    own = ledger[ledger.index.get_level_values("firm") == name].droplevel("firm")
    if signed.product_names:
        own = own[own.index.get_level_values("product") != WHOLE_DEAL]
    adjusted = any(each.is_adjusted(name) for each in signed.by_product.values())
    return own[[*["adjustment"] * adjusted, "due", "ordered", "breach"]].rename(columns={"due": "order_due"})


def _dues(settled: Mapping[str, Any], name: str) -> Iterator[str]:
    if not settled["periods"]:
        yield "No period is settled yet."
        return
    received, currency = settled["firms"][name]["payment"], settled["currency"]
    yield f"In all, you {'pay' if received < 0 else 'receive'} {money(abs(received), currency)}."
    for payer, payee, amount in (each.values() for each in settled["transfers"]):
        if payer == name:
            yield Bullet(f"You pay {payee or OUTSIDER} {money(amount, currency)}.")
        elif payee == name:
            yield Bullet(f"{payer or OUTSIDER} pays you {money(amount, currency)}.")
    yield "Take off anything that an earlier notice has settled for these periods."
    if settled["discrepancies"]:
        yield "The firms' books have DISCREPANCIES, so these sums may change. Ask the trustee before anyone pays."


def _next_order(orders: pd.DataFrame, period: str, file: str) -> list[Block]:
    now = orders[orders.index.get_level_values("period") == period].filter(["adjustment", "order_due"])
    said = "The order due takes deliveries to have come on time, and your buyers to have followed their rules."
    said += f" These are the first {MOST_ROWS} products; {file} has all." * (len(now) > MOST_ROWS)
    return [ReportTable("due", now.head(MOST_ROWS).map(figure, na_action="ignore")), said]


def _payment(signed: StoredContract, name: str, periods: list[str], sums: PeriodSums) -> list[Block]:
    contract, terms = signed.first, payment_terms(signed, name)
    columns = {key: part.read(sums) for key, part in terms.parts.items()}
    columns["payment"] = sums.payments[:, contract.names.index(name)]
    rows = np.transpose(list(columns.values()))
    frame = pd.DataFrame([*rows, rows.sum(axis=0)], pd.Index([*periods, "total"], name=contract.period), list(columns))
    said = "This is the formula on your term sheet, with its figures. You pay a sum that is below zero."
    said += " It holds for the agreed order." * terms.by_demand
    formula = lines("formula", {"payment": f"= {formula_of(signed, terms, name)}"})
    return [said, formula, ReportTable("figures", frame.map(money))]


def _checks(settled: Mapping[str, Any], name: str, file: str) -> Iterator[Block]:
    if broken := [each for each in settled["breaches"] if each["firm"] == name]:
        labels = [*["product"] * bool(broken[0]["product"]), "period"]
        yield f"{counted(len(broken), 'order')} of yours broke the agreed rule."
        table = pd.DataFrame(broken[:MOST_ROWS]).set_index(labels)[["ordered", "due"]]
        yield ReportTable("breaches", table.map("{:,.2f}".format))
    else:
        yield "No order of yours was found to break the agreed rule."
    if doubted := list(dict.fromkeys(each["period"] for each in settled["discrepancies"] if each["firm"] == name)):
        yield f"Your figures for {listing(doubted)} contradict each other, or a neighbour's. Please check them."
    yield f"{file} has all your orders, each with any adjustment and the order due. Those with none due are unchecked."
