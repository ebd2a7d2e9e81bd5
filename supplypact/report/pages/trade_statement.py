"""Puts a settlement under trade terms into words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from supplypact.phrases import counted
from supplypact.report.document import Bullet, ReportTable, Section
from supplypact.report.pages import statement_sections
from supplypact.report.pages.printout import money

NOTICE = "It rests on orders and deliveries alone, and holds no cost rate. Either side of a link can work it out."


def trade_statement(settled: Mapping[str, Any], period: str) -> list[Section]:
    """Write a statement's sections from its JSON."""
    title, currency = statement_sections.title(settled), settled["currency"]
    dues = [f"{each['payer']} pays {each['payee']} {money(each['amount'], currency)}." for each in settled["transfers"]]
    links = _in_words(pd.DataFrame(settled["links"]).set_index(["supplier", "buyer"]))
    sums: list[str | ReportTable] = [
        *(dues or ["Nothing is owed."]),
        ReportTable("links", links),
        f"The supplier pays these sums, over {counted(settled['periods'], period)}. The buyer pays one that is below "
        f"zero. A unit counts as late once for each {period} of its delay.",
    ]
    told = [Section(title, sums)]
    if found := settled["discrepancies"]:
        told = [statement_sections.discrepancies(found, title), Section("The sums", sums)]
    if products := settled["products"]:
        frame = pd.DataFrame.from_dict(products, orient="index").rename_axis("product")
        shown, more = statement_sections.first_rows(frame.sort_values("payment", ascending=False, key=abs))
        said = f"Summed over the links, with the largest payments first.{more}"
        told.append(Section("By product", [said, ReportTable("products", _in_words(shown))]))
    notes = [
        *settled["notes"],
        "No order is checked against a rule, as each firm orders as it likes. These false figures would not show:",
        *map(Bullet, settled["cannot_catch"]),
        f"This statement is for the {settled['contract']} contract with the checksum {settled['checksum']}.",
    ]
    return [*told, Section("Notes", notes)]


def _in_words(sums: pd.DataFrame) -> pd.DataFrame:
    units = sums[["ordered", "late"]].map(lambda count: f"{count:,.2f}".removesuffix(".00"))
    return units.join(sums[["rebate", "penalty", "payment"]].map(money))
