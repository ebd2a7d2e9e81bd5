"""One firm's term sheet under trade terms: one page, from which it can work out every payment."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from supplypact.games.link_terms import DIGITS, LinkTerms
from supplypact.phrases import counted
from supplypact.report.document import Bullet, ReportTable, Section, roughly
from supplypact.report.pages.printout import money, printout
from supplypact.report.text.rule_section import lines
from supplypact.report.text.verdict_section import OPTIONS, saving_range
from supplypact.settlement.trade_contract import TradeContract

MOST_ROWS = 13
"""The links and products that fit on the page together."""
MOST_LINKS = 6
ON_THE_PAGE = (
    "unit_value",
    "usual_demand",
    "safety_stock",
    "reorder_point",
    "order_up_to",
    "echelon_order_up_to",
    "planned_lead_time",
    "review_period",
    "forecast",
)
ADVICE = {"sign": "to sign", "trial": "to try these terms in a pilot first", "decline": "NOT to sign"}
TOLD = {
    "plans": "passes on its customers' demand, and the orders that it expects to place",
    "shared": "passes on its customers' demand",
    "inferred": "says which rule it orders by, and when that changes",
}


class TradeFacts(NamedTuple):
    """What one firm's sheet is written from. ``settings`` has a row for each product, and ``stem`` names its files.

    ``told`` is the kind of information that each supplier gets, and ``verdict`` is the verdict's JSON. A firm
    that is ``owned`` is one of several sites, and has no gain of its own. An owner has the links of its ``sites``.
    """

    name: str
    stem: str
    contract: TradeContract
    settings: pd.DataFrame
    told: Mapping[str, str]
    verdict: Mapping[str, Any]
    owned: bool = False
    sites: tuple[str, ...] = ()

    @property
    def links(self) -> list[LinkTerms]:
        return [each for each in self.contract.links if {self.name, *self.sites} & set(each.ends)]


def trade_sheet(facts: TradeFacts) -> str:
    """Write the sheet as a page."""
    sections = [Section(f"Trade terms for {facts.name}", list(_opening(facts)))]
    if facts.links:
        sections += terms_sections(facts)
    sections.append(Section("Settings for your ERP", list(_settings(facts))))
    if facts.links:
        sections.append(Section("Signatures", [_signatures(facts)]))
    notice = f"For {facts.name}. It shows no firm's cost rates. Contract checksum: {facts.contract.checksum}."
    return printout(sections, notice)


def terms_sections(facts: TradeFacts) -> list[Section]:
    """Write the terms of a firm's links, and how to work out what they pay."""
    payment = _payment(facts.contract, facts.links)
    return [Section("The terms", list(_terms(facts))), Section("The payment", list(payment))]


def links_table(links: Sequence[LinkTerms]) -> ReportTable:
    """Tabulate some links' terms, with each rate in full."""
    rows = {
        (each.supplier, each.buyer): {
            "frozen_periods": each.frozen_periods,
            "due_after": each.due_after,
            "delivered_on": "dispatch" if each.on_dispatch else "arrival",
            "rebate": _in_full(each.rebate),
            "late_penalty": _in_full(each.late_penalty),
        }
        for each in links
    }
    return ReportTable("links", pd.DataFrame.from_dict(rows, orient="index").rename_axis(["supplier", "buyer"]))


def _in_full(rate: float, digits: int = DIGITS) -> str:
    return f"{float(f'{rate:.{digits}g}') + 0.0:,.15g}"


def _opening(facts: TradeFacts) -> Iterator[str]:
    contract, verdict, period = facts.contract, facts.verdict, facts.contract.period
    if not facts.links:
        yield "None of your orders or deliveries come under these terms."
        return
    start = f" from the {period} after {contract.follows}" if contract.follows else ""
    scope = f" for {counted(len(contract.products), 'product')}" if contract.products else ""
    yield (
        f"These terms cover the orders placed{start}{scope}. Each firm keeps its own forecasts and orders as it likes. "
        "There is no trustee, and no order is checked."
    )
    advice = f"The analyst's advice is {ADVICE[verdict['advice']]}."
    if facts.owned:
        yield f"{advice} The page for your owner's management gives its gain."
        return
    gain, unit = verdict["firms"][facts.name]["gain"], f" {contract.currency}" if contract.currency else ""
    yield (
        f"{advice} Payments included, you can expect to {'gain' if gain['mean'] >= 0 else 'LOSE'} "
        f"{roughly(abs(gain['mean']))}{unit} a {period}{saving_range(gain)}, against {OPTIONS[verdict['against']]}."
    )


def _terms(facts: TradeFacts) -> Iterator[str | ReportTable]:
    links, period = facts.links, facts.contract.period
    yield links_table(links[:MOST_LINKS])
    if len(links) > MOST_LINKS:
        yield f"The annex {facts.stem}-links.csv has all {len(links):,} of your links."
    yield Bullet(
        f"An order is firm once placed, and is not to be shipped before its frozen {period}s are over. It is due to be "
        f"delivered 'due after' {period}s later than the {period} in which it was placed."
    )
    yield Bullet("Orders placed before the start keep their old terms. Deliveries fill the oldest orders first.")
    for kind, words in TOLD.items():
        if buyers := list(dict.fromkeys(each.buyer for each in links if facts.told[each.supplier] == kind)):
            yield Bullet(f"As a buyer, {buyers[0]} {words}." if len(buyers) == 1 else f"Each buyer {words}.")
    yield Bullet("Either side may end the terms for new orders by written notice. Orders already placed stay firm.")


def _payment(contract: TradeContract, links: Sequence[LinkTerms]) -> Iterator[str | ReportTable]:
    period, many, terms = contract.period, bool(contract.products), links[0]
    unit = f", in {contract.currency}" if contract.currency else ""
    yield (
        f"For each {period}{' and product' * many}, the supplier pays the buyer this sum{unit}. "
        "The buyer pays a sum that is below zero."
    )
    formula = "rebate × ordered + late penalty × late"  # noqa: RUF001
    meanings = {
        "payment": f"unit value × ({formula})" if many else formula,  # noqa: RUF001
        "ordered": f"the units ordered in the {period}",
        "late": f"all units that have fallen due by the {period}'s end, less all delivered against them; at least 0",
    }
    yield lines("meaning", meanings)
    product, value = next(iter(contract.unit_values.items()))
    paid = value * float(terms.paid(1000, 2 * 50))
    payer, payee = (terms.supplier, terms.buyer) if paid >= 0 else terms.ends
    yield (
        f"Example: {terms.buyer} orders 1,000 units{f' of {product}' * many} from {terms.supplier}, and 50 of them are "
        f"delivered 2 {period}s late. In all, {payer} pays {payee} {money(abs(paid), contract.currency)}."
    )


def _settings(facts: TradeFacts) -> Iterator[str | ReportTable]:
    settings, period, many = facts.settings, facts.contract.period, bool(facts.contract.products)
    room = MOST_ROWS - min(len(facts.links), MOST_LINKS)
    shown = settings.head(room).filter(ON_THE_PAGE)
    if many:
        shown["unit_value"] = shown["unit_value"].map(lambda value: _in_full(value, 15))
    for key in shown.select_dtypes(float):
        shown[key] = shown[key].map(_in_full)
    yield (
        f"These are your cheapest settings under the terms, and they do not bind you. Stock is in units, and time in "
        f"{period}s. The planned lead time includes the frozen {period}s."
    )
    yield ReportTable("settings", shown)
    if len(settings) > room:
        yield f"These are the {room} products that save most. The annex {facts.stem}.csv has all {len(settings):,}."


def _signatures(facts: TradeFacts) -> ReportTable:
    others = list(dict.fromkeys(name for each in facts.links for name in each.ends if name != facts.name))
    parties = [facts.name, *others] if len(others) <= 3 else [facts.name, "the other party"]
    return ReportTable("signatures", pd.DataFrame({f"for {name}": [""] for name in parties}))
