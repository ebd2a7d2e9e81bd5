"""One party's page for its management: the advice, its gain, and its service and stock before and after."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from supplypact.phrases import listing
from supplypact.report.document import Block, Bullet, KeyFigures, ReportTable, Section, roughly
from supplypact.report.pages.first_screen import ADVICE, risk_tile, sum_tile
from supplypact.report.pages.printout import printout
from supplypact.report.text.verdict_section import OPTIONS, pilot

DAYS_PER_YEAR = 365.25
CARRYING_RATE = 0.25
"""What a year's holding is taken to cost, as a part of the stock's value, where no value is given."""
MOST_PRODUCTS = 10
VALUED = {
    "given": "Stock is counted at the value of a unit that the analyst was given.",
    "bought": "Stock is valued at what you pay for it today.",
    "estimated": (
        f"Money in stock is an estimate, which takes a year's holding cost to be {CARRYING_RATE:.0%} of the stock's "
        "value. For the real figure, give the analyst the value of a unit (stock_value)."
    ),
    "unknown": "For the money in stock, give the analyst the value of a unit (stock_value).",
}


class PartyFacts(NamedTuple):
    """What one party's page is written from.

    ``flows`` has a row for each ``regime`` (from "today" to "with the deal"), ``product`` and ``site``. Its columns
    are the mean ``stock``, the units ``wanted`` and ``unfilled`` per period, the ``outward`` part of those that is for
    other parties, the ``value`` of a unit, and how that was ``valued``, a key of `VALUED`. A game with no stock to
    measure has none of those.
    """

    name: str
    signs: bool
    flows: pd.DataFrame
    one_season: bool


def management_page(facts: PartyFacts, verdict: Mapping[str, Any]) -> str:
    """Write the page. ``verdict`` is the verdict's JSON, whose reasons are left out as they may quote others' rates."""
    sections = [Section(f"The deal for {facts.name}", list(_advice(facts, verdict)))]
    if "stock" in facts.flows:
        sections += _service(facts, verdict)
    notice = f"For the management of {facts.name}. It shows no other firm's cost rates."
    return printout(sections, notice, verdict["advice"] if facts.signs else "")


def _service(facts: PartyFacts, verdict: Mapping[str, Any]) -> Iterator[Section]:
    per_year = None if facts.one_season else verdict["periods_per_year"]
    flows, measures = facts.flows, _Measures(per_year, verdict["period"], verdict["currency"])
    table = ReportTable("service", measures.of(flows, outward=True))
    yield Section("Your service and your stock", [table, *_notes(facts)])
    arrows = "Each arrow runs from today to the deal."
    if len(sites := list(flows["site"].unique())) > 1:
        yield Section("By site", [arrows, measures.by(flows, "site", sites)])
    if (count := len(products := list(flows["product"].unique()))) > 1:
        arrows += f" These {MOST_PRODUCTS} of {count:,} products save the chain most." * (count > MOST_PRODUCTS)
        yield Section("By product", [arrows, measures.by(flows, "product", products[:MOST_PRODUCTS])])


def _advice(facts: PartyFacts, verdict: Mapping[str, Any]) -> Iterator[Block]:
    yield ADVICE[verdict["advice"]] if facts.signs else "You are no party to this deal, and have nothing to sign."
    if not facts.signs or not (own := (verdict["owners"] or verdict["firms"]).get(facts.name)):
        return
    yield gain_figures(own, verdict)
    yield against(verdict)
    yield from pilot(verdict)


def gain_figures(own: Mapping[str, Any], verdict: Mapping[str, Any]) -> KeyFigures:
    """A party's gain a year with its range, and its risk, from its entry in the verdict's JSON."""
    periods, period = (verdict["periods_per_year"], "year") if verdict["periods_per_year"] else (1, verdict["period"])
    gain = {key: periods * amount for key, amount in own["gain"].items()}
    tile = sum_tile(f"Your gain a {period}", gain, verdict["currency"])
    return KeyFigures([tile, *risk_tile("Your chance of a loss", own["chance_of_loss"])])


def against(verdict: Mapping[str, Any]) -> str:
    """Say what a party's gain is measured against."""
    return (
        "Your gain includes the deal's payments and your adoption costs. It is against the firms' best option with "
        f"no deal: {OPTIONS[verdict['against']]}. The range is for its average over the next few years, and below "
        "zero is a loss."
    )


def _notes(facts: PartyFacts) -> Iterator[str]:
    owned = facts.flows["site"].nunique() > 1
    if facts.one_season:
        yield Bullet("Fill rate is the part of demand that is met. Stock is what you hold as the season opens.")
    else:
        yield Bullet("Fill rate is the part of what you are asked for that you ship at once, counted in units.")
        yield Bullet("Stock is what is on hand as a period ends, and cover is how long it would last at usual sales.")
    if owned:
        yield Bullet("Your sites count as one: what they ship to each other is left out of fill rate and sales.")
    stocked = facts.flows[facts.flows["stock"] > 0]
    for how, sites in stocked.groupby("valued")["site"].unique().items():
        yield Bullet(f"{listing(list(sites))}: " * (stocked["valued"].nunique() > 1) + VALUED[str(how)])
    if (facts.flows["regime"] == "retuned alone").any():
        yield Bullet("Retuned alone is where the firms would get to with no deal, each improving its own rules.")
    yield Bullet("These are long-run averages, on the demand that was planned for.")


class _Measures(NamedTuple):
    """Works out fill rate, cover and money in stock from rows of flows, and writes them as text."""

    periods_per_year: float | None
    period: str
    currency: str | None

    def of(self, flows: pd.DataFrame, *, outward: bool) -> pd.DataFrame:
        """A row for each measure, and a column for each regime."""
        valued = bool(flows["value"].notna().all())
        regimes = flows.groupby("regime", sort=False)
        return pd.DataFrame({key: self._column(rows, outward, valued) for key, rows in regimes}).rename_axis("measure")

    def by(self, flows: pd.DataFrame, key: str, names: list[str]) -> ReportTable:
        """A row for each site or product, with each measure before and after."""
        each = {name: self.of(flows[flows[key] == name], outward=key != "site") for name in names}
        rows = {name: own["today"] + " → " + own["with the deal"] for name, own in each.items()}
        return ReportTable("changes", pd.DataFrame(rows).T.rename_axis(key).fillna("-"))

    def _column(self, rows: pd.DataFrame, outward: bool, valued: bool) -> dict[str, str]:
        part, value = rows["outward"] if outward else 1.0, rows["value"] if valued else 1.0
        wanted, unfilled, stock = (part * rows["wanted"]).sum(), (part * rows["unfilled"]).sum(), rows["stock"]
        # Cover is counted in money where it can be, as units of different products do not add up.
        weight = value if np.min(value) > 0 else 1.0
        cover = (weight * stock).sum() / ((weight * part * rows["wanted"]).sum() or np.nan)
        unit, length = self.period, 1.0
        if self.periods_per_year:
            unit, length = "day", DAYS_PER_YEAR / self.periods_per_year
        column = {
            "Fill rate": f"{1 - unfilled / wanted:.1%}" if wanted else "-",
            f"{unit.capitalize()}s of cover": roughly(cover * length) if np.isfinite(cover) else "-",
        }
        if valued:
            return column | {
                f"Money in stock{f', {self.currency}' if self.currency else ''}": roughly((value * stock).sum())
            }
        return column | {"Units in stock": roughly(stock.sum())}
