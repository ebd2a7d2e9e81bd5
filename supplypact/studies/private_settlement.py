"""Settles a contract from private talks, which holds no cost rate and only one firm's payments."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from supplypact.history.options import ReadOptions
from supplypact.phrases import counted, listing
from supplypact.report.document import Section
from supplypact.report.pages import statement_sections
from supplypact.report.pages.printout import money, printout
from supplypact.report.pages.statement_files import write_statement
from supplypact.results import Savable
from supplypact.settlement import actuals
from supplypact.settlement.actual_periods import PARTS, join_periods, place_rows
from supplypact.settlement.cards import read_cards
from supplypact.settlement.checksum import checksum_of
from supplypact.settlement.clearing import Due
from supplypact.settlement.period_range import PeriodLike, chosen_periods
from supplypact.settlement.private_contract import PrivateContract
from supplypact.settlement.signed_contract import FORMAT, VERSION
from supplypact.studies.trade_settlement import TradeStatement, settle_trade

CHECKS: dict[str, Any] = {"orders_checked": 0, "breaches": [], "discrepancies": [], "under_way": None}
"""What is taken over from a settlement of the agreed rules, with its value where there is none."""


@dataclass(frozen=True, eq=False)
class LumpSumStatement(Savable):
    """What `settle` gives for lump sums from private talks. With no cost rate at hand, it has no savings.

    ``checks`` has the ``orders_checked``, ``breaches``, ``discrepancies`` and the period ``under_way``, as in the JSON.
    """

    contract: PrivateContract
    labels: tuple[str, ...]
    checks: dict[str, Any]
    notes: tuple[str, ...]

    @property
    def checksum(self) -> str:
        return self.contract.checksum

    @property
    def transfers(self) -> list[Due]:
        """Who pays whom on the holder's links."""
        sums = [(each, each.fixed * len(self.labels)) for each in self.contract.pair_terms]
        return [
            Due(k.supplier, k.buyer, paid) if paid > 0 else Due(k.buyer, k.supplier, -paid) for k, paid in sums if paid
        ]

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.transfers, columns=list(Due._fields))

    def to_dict(self) -> dict[str, Any]:
        holder = self.contract.holder
        received = len(self.labels) * sum(each.received_by(holder) for each in self.contract.pair_terms)
        return {
            "contract": self.contract.terms.kind,
            "checksum": self.checksum,
            "currency": self.contract.trade_contract.currency,
            "periods": len(self.labels),
            "first": self.labels[0] if self.labels else None,
            "last": self.labels[-1] if self.labels else None,
            "firms": {holder: {"payment": received}},
            "transfers": [each._asdict() for each in self.transfers],
            **self.checks,
            "notes": list(self.notes),
        }

    def sections(self) -> list[Section]:
        settled, calendar = self.to_dict(), self.contract.trade_contract
        dues = [f"{payer} pays {payee} {money(amount, calendar.currency)}." for payer, payee, amount in self.transfers]
        span = f"These are the fixed sums of {self.contract.holder} for {counted(len(self.labels), calendar.period)}."
        told = [Section(statement_sections.title(settled), [*(dues or ["Nothing is owed."]), span])]
        if found := settled["discrepancies"]:
            told.append(statement_sections.discrepancies(found, "The books"))
        if under_way := settled["under_way"]:
            told.append(statement_sections.orders_due(under_way, calendar.period))
        orders = statement_sections.orders(settled["breaches"], settled["orders_checked"])
        which = f"This statement is for the lump-sum contract with the checksum {self.checksum}."
        return [*told, Section("Orders", orders), Section("Notes", [*self.notes, which])]

    def _write(self, folder: Path) -> Path:
        """Write ``statement.html``, ``statement.json`` and ``ledger.csv``, and give the page's path."""
        rows = [(label, k.supplier, k.buyer, k.fixed) for label in self.labels for k in self.contract.pair_terms]
        ledger = pd.DataFrame(rows, columns=["period", "supplier", "buyer", "payment"])
        page = printout(self.sections(), f"For {self.contract.holder} alone.")
        return write_statement(folder, page, self.to_dict(), ledger)


def settle_private(
    contract: PrivateContract,
    books: actuals.ActualsLike,
    options: ReadOptions,
    span: tuple[PeriodLike | None, PeriodLike | None],
    keys: str | PathLike[str] | None,
    settle_rules: Callable[[dict[str, Any]], Any],
) -> LumpSumStatement | TradeStatement:
    """Settle the periods of a ``span``. ``settle_rules`` checks the books against a contract with no prices."""
    terms, notes = contract.terms, _signature_notes(contract, keys)
    if terms.kind == "trade-terms":
        settled = settle_trade(contract.trade_contract, books, options, *span)
        return replace(settled, notes=(*settled.notes, *notes))
    labels, absent = _periods_and_absent_firms(contract, books, options)
    if terms.rules and not absent:
        checked = settle_rules(
            terms.rules | {"checksum": checksum_of(terms.rules), "format": FORMAT, "version": VERSION}
        )
        found = checked.to_dict()
        return LumpSumStatement(contract, checked.labels, {k: found[k] for k in CHECKS}, (*checked.notes, *notes))
    why = f"the books have no rows for {listing(absent)}" if terms.rules else "the plan is not stored as fixed rules"
    notes.insert(0, f"The orders and the books are not checked, as {why}. Every period in the books is settled.")
    return LumpSumStatement(contract, labels[chosen_periods(labels, *span, options.day_first)], CHECKS, tuple(notes))


def _signature_notes(contract: PrivateContract, keys: str | PathLike[str] | None) -> list[str]:
    cards = contract.terms.cards
    verified = f"The signatures of {listing(list(cards), len(cards))} are valid"
    if keys is not None:
        contract.check_cards(read_cards(keys))
        return [f"{verified}, and were made with the keys on your cards."]
    shown = "; ".join(f"{name} {card.fingerprint}" for name, card in cards.items())
    return [
        f"{verified} for the cards inside the file. Anyone can make a card, so add --keys DIR to compare them with "
        f"those that you exchanged, or compare their fingerprints: {shown}."
    ]


def _periods_and_absent_firms(
    contract: PrivateContract, books: actuals.ActualsLike, options: ReadOptions
) -> tuple[tuple[str, ...], list[str]]:
    calendar, sites = contract.trade_contract, tuple(next(iter(contract.terms.settings.values())))
    headings = {key: actuals.HEADINGS[key] for key in ("period", "firm", "product", "order")}
    with actuals.opened(books, options) as (sheet, account):
        columns, rows = actuals.find_columns(sheet, headings, ("period",), {*sites, *calendar.unit_values})
        periods = join_periods(columns["period"], {key: columns[key] for key in PARTS if key in columns}, account)
        labels, _ = place_rows(periods, rows, calendar, options.day_first, account)
        present = set(actuals.places_of(columns["firm"], sites).tolist()) if "firm" in columns else set()
    return tuple(labels), [site for place, site in enumerate(sites) if place not in present]
