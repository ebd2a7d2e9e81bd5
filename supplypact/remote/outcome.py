"""What one party takes home from private talks: the result, its term sheet and its copy of the contract."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from supplypact.output import move_in, staging
from supplypact.phrases import counted, listing
from supplypact.remote.secure import tolerated
from supplypact.report.document import Bullet, ReportTable, Section, number
from supplypact.report.formats import Content, plain, stems, write_files
from supplypact.report.pages.earlier_files import EarlierFiles
from supplypact.report.pages.printout import money, printout
from supplypact.report.pages.trade_sheet import TradeFacts, terms_sections
from supplypact.report.pages.workbook import Calculation, workbook
from supplypact.report.text.rule_section import Rule, rules_section, rules_table
from supplypact.results import Savable
from supplypact.settlement.private_contract import PrivateContract
from supplypact.settlement.signed_contract import SignedContract, stored

MOST_ROWS, WORKBOOK_ROWS = 12, 53
HELPER_LEARNS = (
    "A helper has no input. It has seen the public scenario, how many secure steps there were and when, and whether "
    "the firms signed. No plan that won, gain or payment was opened to it."
)


@dataclass(frozen=True, eq=False)
class SheetParts:
    """What a firm's term sheet needs beyond its contract.

    ``told`` is the kind of information that each site gets. Where orders are checked, ``rules`` has each of the firm's
    sites' rules by product, and ``first`` is the first product's stored contract.
    """

    sites: tuple[str, ...]
    told: Mapping[str, str]
    rules: Mapping[str, Mapping[str, Rule]]
    first: SignedContract | None


@dataclass(frozen=True, eq=False)
class TalkResult(Savable):
    """One party's result of `talk`. A helper's has no ``plan``, ``payment`` or ``gain``.

    ``payment`` is what the firm expects to receive a period, and ``gain`` adds what it saves against today's plan.
    ``reveals`` says what the others can work out about it, and ``opened`` records all that it was sent in the clear.
    """

    name: str
    parties: tuple[str, ...]
    is_helper: bool
    agreed: bool
    reason: str | None = None
    contract: PrivateContract | None = None
    payment: float | None = None
    gain: float | None = None
    reveals: tuple[str, ...] = ()
    opened: list[dict[str, Any]] = field(default_factory=list)
    sheet: SheetParts | None = None

    @property
    def plan(self) -> dict[str, Any] | None:
        """Each firm's decisions; for many products, those by product."""
        decisions = self.contract and self.contract.terms.decisions
        return decisions.get("", decisions) if decisions else None

    def to_dict(self) -> dict[str, Any]:
        contract = self.contract
        return {
            "name": self.name,
            "role": "helper" if self.is_helper else "firm",
            "agreed": self.agreed,
            "reason": self.reason,
            "plan": self.plan,
            "payment": self.payment,
            "gain": self.gain,
            "contract": contract and contract.terms.kind,
            "checksum": contract and contract.checksum,
            "pairs": contract.pairs if contract else [],
            "reveals": self._privacy(),
        }

    def to_frame(self) -> pd.DataFrame:
        row = {"agreed": self.agreed, "payment": self.payment, "gain": self.gain}
        return pd.DataFrame([row], pd.Index([self.name], name="party"))

    def sections(self) -> list[Section]:
        privacy = Section("What the others can work out", list(map(Bullet, self._privacy())))
        if self.is_helper:
            return [Section("The firms signed" if self.agreed else "No deal", [HELPER_LEARNS])]
        if self.contract is None:
            return [Section("No deal", [f"Nothing was signed, as {self.reason}."]), privacy]
        title = f"Signed by {listing(list(self.contract.signatures))}" if self.agreed else f"The offer to {self.name}"
        return [Section(title, list(self._offer(self.contract))), privacy]

    def _privacy(self) -> list[str]:
        if self.is_helper:
            return [HELPER_LEARNS]
        count = len(self.parties)
        limit = f"Any {tolerated(count) + 1} of the {count} parties who pool what they saw can recover all inputs."
        return [*self.reveals, limit]

    def _offer(self, contract: PrivateContract) -> Iterator[str | ReportTable]:
        calendar = contract.trade_contract
        period, currency = calendar.period, calendar.currency
        gain = f"{number(abs(self.gain or 0.0))} {currency or ''}".strip()
        verb = "LOSE" if (self.gain or 0.0) < 0 else "gain"
        yield f"You {verb} {gain} a {period} against today's plan, after payments."
        for pair in contract.pair_terms:
            payer, payee = (pair.supplier, pair.buyer)[:: 1 if pair.fixed >= 0 else -1]
            if contract.terms.kind == "lump-sum":
                yield f"{payer} pays {payee} {money(abs(pair.fixed), currency)} a {period}."
            for link in pair.links:
                if contract.terms.kind == "trade-terms":
                    pays, word = ("pays", "rebate") if link.rebate >= 0 else ("charges", "surcharge")
                    yield (
                        f"{link.supplier} {pays} {link.buyer} a {word} of {abs(link.rebate):g} a unit, and pays a late "
                        f"penalty of {link.late_penalty:g} a unit and {period}."
                    )
                if link.frozen_periods:
                    frozen = counted(link.frozen_periods, period)
                    yield f"{link.buyer}'s orders to {link.supplier} are frozen for {frozen}."
        settings = self._settings().filter(["safety_stock", "reorder_point", "order_up_to", "echelon_order_up_to"])
        yield ReportTable("plan", settings.head(MOST_ROWS))
        if len(settings) > MOST_ROWS:
            yield f"These are the first {MOST_ROWS} of {len(settings):,} rows; --json has the whole plan."

    def _settings(self) -> pd.DataFrame:
        assert self.contract is not None
        rows = {(name, site): own for name, each in self.contract.terms.settings.items() for site, own in each.items()}
        frame = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["product", "firm"]))
        return frame if self.contract.trade_contract.products else frame.droplevel("product")

    def _write(self, folder: Path) -> Path:
        """Write ``talk.json``, ``opened.json`` and, for a firm that signed, ``contract.json`` and its term sheet."""
        files: dict[str, Content] = {
            "talk.json": json.dumps(plain(self.to_dict()), indent=1),
            "opened.json": json.dumps(self.opened),
        }
        if self.agreed and self.contract and self.sheet:
            files |= {"contract.json": stored(self.contract), **self._terms(self.contract, self.sheet)}
        with staging(folder) as staged:
            write_files(files, staged)
            earlier = EarlierFiles(folder, staged)
            move_in(staged, folder, kept=earlier.kept)
        earlier.tell()
        return folder / ("contract.json" if "contract.json" in files else "talk.json")

    def _terms(self, contract: PrivateContract, sheet: SheetParts) -> dict[str, Content]:
        calendar, names = contract.trade_contract, stems(dict.fromkeys([self.name, *sheet.sites]))
        stem, settings = names[self.name], self._settings()
        own = settings[settings.index.get_level_values("firm").isin(sheet.sites)].dropna(axis=1, how="all")
        files: dict[str, Content] = {f"terms/{stem}.csv": ReportTable("settings", own)}
        start = f" It runs from the {calendar.period} after {calendar.follows}." if calendar.follows else ""
        opening = [f"A deal between {listing(list(contract.signatures))}.{start}", *self._offer(contract)]
        sections = [Section(f"Term sheet for {self.name}", opening)]
        if contract.terms.kind == "trade-terms":
            sections += terms_sections(TradeFacts(self.name, stem, calendar, own, sheet.told, {}, sites=sheet.sites))
        else:
            sections.append(Section("What binds you", list(self._duties(contract, sheet))))
        for site, rules in sheet.rules.items():
            assert sheet.first is not None
            section = rules_section(sheet.first, rules, file := f"{names[site]}-rules.csv")
            sections.append(Section(section.title + f" at {site}" * (site != self.name), section.blocks))
            sheets = [
                Calculation(
                    product or "Orders", " ".join([rule.words, *rule.notes]), rule.inputs, rule.steps, rule.earlier
                )
                for product, rule in rules.items()
            ]
            title = f"For {site}, under the contract with the checksum {contract.checksum}."
            files[f"terms/{names[site]}.xlsx"] = workbook(title, sheets, calendar.period, WORKBOOK_ROWS)
            if calendar.products:
                files[f"terms/{file}"] = rules_table(rules, map(calendar.products.__getitem__, rules))
        signers = [Bullet(f"{name}: {card.fingerprint}") for name, card in contract.terms.cards.items()]
        sections += [
            Section("Settings for your ERP", [f"The annex {stem}.csv has your settings under this plan."]),
            *self.sections()[1:],
            Section("Signatures", ["contract.json is signed with the keys that have these fingerprints.", *signers]),
        ]
        notice = f"For {self.name} alone: it shows your gain. Contract checksum: {contract.checksum}."
        return files | {f"terms/{stem}.html": printout(sections, notice)}

    def _duties(self, contract: PrivateContract, sheet: SheetParts) -> Iterator[str]:
        yield (
            "The sums are fixed, and are due whatever is sold or saved. They give no firm a reason to keep to the "
            "plan, so each firm binds itself to it. There is no trustee."
        )
        told = {"shared": "is shown the customers' demand", "inferred": "infers demand from its buyers' stated rules"}
        for site in dict.fromkeys(link.supplier for pair in contract.pair_terms for link in pair.links):
            if sheet.told[site] in told:
                yield Bullet(f"{site} {told[sheet.told[site]]}.")
        if sheet.rules:
            yield "Given every firm's books, 'settle' lists each order that differs from the agreed rule."
            if any("adjustment" in rule.inputs for rules in sheet.rules.values() for rule in rules.values()):
                yield (
                    "In place of a trustee's notice, take your 'adjustment' from 'settle'. It needs every firm's "
                    "books, with the demand of the period that is under way."
                )
        else:
            yield "This plan cannot be stored as fixed rules, so 'settle' checks no order against it."
