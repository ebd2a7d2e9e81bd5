"""Puts a settlement into words."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from supplypact.phrases import counted
from supplypact.report.document import Bullet, ReportTable, Section
from supplypact.report.pages.printout import money
from supplypact.report.text.rule_section import figure
from supplypact.settlement.clearing import OUTSIDER

MOST_ROWS = 30
CONFIDENTIAL = "For the trustee alone: a firm's costs give away its rates. Send each firm only its own notice."


def statement(settled: Mapping[str, Any], period: str, *, counts_profit: bool) -> list[Section]:
    """Write a statement's sections from its JSON."""
    told = []
    if settled["periods"]:
        dues = [
            f"{payer or OUTSIDER} pays {payee or OUTSIDER} {money(amount, settled['currency'])}."
            for payer, payee, amount in (each.values() for each in settled["transfers"])
        ]
        since = f"These are totals since {settled['first']}: take off what earlier statements have settled."
        if not settled["since_start"]:
            since = f"These sums are for {settled['first']} to {settled['last']} alone."
        told = [
            _balances(settled, period, counts_profit),
            Section("Who pays whom", [*dues, since] if dues else ["Nothing is owed."]),
        ]
    if found := settled["discrepancies"]:
        told = [
            discrepancies(found, title(settled)),
            *(replace(each, title="The sums") for each in told[:1]),
            *told[1:],
        ]
    if settled["periods"] and settled["products"]:
        told.append(_products(settled["products"]))
    if settled["periods"] or settled["breaches"]:
        told.append(Section("Orders", orders(settled["breaches"], settled["orders_checked"])))
    if under_way := settled["under_way"]:
        told.append(orders_due(under_way, period))
    if settled["periods"]:
        agree = [] if settled["discrepancies"] else ["No figure in these periods contradicts another."]
        lies = [*agree, "These false figures would not show:", *map(Bullet, settled["cannot_catch"])]
        told.append(Section("What the check of the books cannot catch", list(lies)))
    which = f"This statement is for the {settled['contract']} contract with the checksum {settled['checksum']}."
    return [*told, Section("Notes", [*settled["notes"], which])]


def title(settled: Mapping[str, Any]) -> str:
    span = f" for {settled['first']}" + f" to {settled['last']}" * (settled["periods"] > 1)
    return f"Statement{span}" if settled["periods"] else "Statement"


def discrepancies(found: list[Mapping[str, Any]], title: str) -> Section:
    said = (
        f"DISCREPANCIES: the books contradict themselves in {counted(len(found), 'place')}. The sums below use the "
        "figures as given, so correct those before anyone pays. One wrong figure can also show in later periods, or at "
        "a neighbour."
    )
    labels = [*["product"] * bool(found[0]["product"]), "firm", "period"]
    shown, more = first_rows(pd.DataFrame(found).set_index(labels)[["problem"]], "--json has")
    return Section(title, [said + more, ReportTable("discrepancies", shown)])


def _balances(settled: Mapping[str, Any], period: str, counts_profit: bool) -> Section:
    count, savings = settled["periods"], settled["savings"]
    firms = pd.DataFrame.from_dict(settled["firms"], orient="index").rename_axis("firm")
    if not firms["status_quo_payment"].any():
        firms = firms.drop(columns="status_quo_payment")
    if counts_profit:
        firms[["status_quo_cost", "cost"]] *= -1
        firms = firms.rename(columns={"status_quo_cost": "status_quo_profit", "cost": "profit"})
    summary: list[str | ReportTable] = [
        f"Over {counted(count, period)} the chain {'saved' if savings >= 0 else 'LOST'} "
        f"{money(abs(savings), settled['currency'])}, against the status quo's rules on the same demand.",
        ReportTable("balances", firms.map(money)),
        f"{'Profits' if counts_profit else 'Costs'} are before payments. A payment is what the firm receives.",
    ]
    return Section(title(settled), summary)


def _products(products: Mapping[str, Mapping[str, float]]) -> Section:
    frame = pd.DataFrame.from_dict(dict(products), orient="index").rename_axis("product")
    frame = frame.sort_values("savings", ascending=False, key=abs).rename(columns={"breaches": "orders_off_the_rule"})
    shown, more = first_rows(frame.assign(savings=frame["savings"].map(money)))
    said = f"Savings before any adoption costs, with the largest sums first. Below zero is a loss.{more}"
    return Section("By product", [said, ReportTable("products", shown)])


def orders(breaches: list[Mapping[str, Any]], checked: int) -> list[str | ReportTable]:
    if not (count := len(breaches)):
        return [f"No order broke the agreed rule, of {checked:,} checked." if checked else "NO order could be checked."]
    labels = [*["product"] * bool(breaches[0]["product"]), "firm", "period"]
    shown, more = first_rows(pd.DataFrame(breaches).set_index(labels)[["ordered", "due"]])
    said = f"{counted(count, 'order')} broke the agreed rule.{more}"
    return [said, ReportTable("breaches", shown.map("{:,.2f}".format))]


def orders_due(under_way: Mapping[str, Any], period: str) -> Section:
    """Show the orders that are due in the period that is under way."""
    due = _due(under_way)
    shown = due.rename(columns={"due": "order_due"}).map(figure, na_action="ignore")
    shown, more = first_rows(shown) if "products" in under_way else (shown, "")
    said = f"This {period} is not settled, as it has rows with no order, stock or backlog yet."
    said += " An order that is not shown needs the firm's 'on_order', or is not bound by the deal." * bool(
        due["due"].isna().any()
    )
    return Section(f"Under way: {under_way['period']}", [said + more, ReportTable("due", shown)])


def _due(under_way: Mapping[str, Any]) -> pd.DataFrame:
    if "products" in under_way:
        frames: dict[str, pd.DataFrame] = {name: _due(each) for name, each in under_way["products"].items()}
        return pd.concat(frames, names=["product"])
    return pd.DataFrame.from_dict(under_way["firms"], orient="index").rename_axis("firm")


def first_rows(frame: pd.DataFrame, where: str = "--json and the ledger have") -> tuple[pd.DataFrame, str]:
    more = f" These are the first {MOST_ROWS}; {where} all." * (len(frame) > MOST_ROWS)
    return frame.head(MOST_ROWS), more
