"""The main job: fit, solve, negotiate, audit, confirm by simulation, and replay."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from supplypact.audits.findings import Audit
from supplypact.contracts.price_contract import PriceContract
from supplypact.engines.estimates import Estimate
from supplypact.errors import InputError, keeping_warnings, warn
from supplypact.games.simulated.exact_deals import warn_if_simulation_does_better
from supplypact.games.solution import Solution
from supplypact.models.deal import Deal, by_site, setting_of, strike_deal
from supplypact.models.protocols.protocol import Setting
from supplypact.report.document import Section
from supplypact.report.pages import product_sections
from supplypact.report.text import (
    deals,
    findings,
    menu_section,
    replay_section,
    sections,
    stores_section,
    trade_section,
    verdict_section,
)
from supplypact.results import Savable
from supplypact.scenarios.case import Case
from supplypact.studies.assortment import Assortment, verdict_on
from supplypact.studies.auditing.deal_audit import AuditedTerms, audit_deal, completed
from supplypact.studies.auditing.effort import PATIENCE, check_talks
from supplypact.studies.confirmation import confirm
from supplypact.studies.contract_comparison import ContractComparison, compare_contracts
from supplypact.studies.deal_papers import deal_papers
from supplypact.studies.exhibits import exhibits
from supplypact.studies.management import management_pages
from supplypact.studies.outcomes import warn_if_noise
from supplypact.studies.replay import Replay
from supplypact.studies.simulation import check_simulation
from supplypact.studies.steps import Steps, steps_of
from supplypact.studies.verdict.advice import NO_VERDICT, Verdict


@dataclass(frozen=True, eq=False)
class Study(Savable):
    """The result of `run` or `run_each`.

    Attributes
    ----------
    solution
        The status quo, the optimum and the other outcomes with no contract.
    deal, audit, verdict
        What the firms agreed, whether it holds, and whether to sign it.
    rejected
        The contracts that were tried first, and why each would not do.
    simulated, simulated_gains
        The status quo's cost, the deal's and the savings under real stock-outs, and each firm's gain.
    replay
        The last third of the history under plans made on the rest, or None.
    contracts
        The price contracts side by side, where the game has them.
    steps
        What each step of the deal adds, such as sharing sales or freezing orders.
    products
        From `run_each`, the products in the deal by falling saving, and then those left out, each with its ``reason``.

    Examples
    --------
    >>> import supplypact as sp
    >>> firms = [{"name": "shop", "supplier": "maker"}, {"name": "maker", "unit_cost": 2}]
    >>> demand = {"kind": "uniform", "low": 0, "high": 200}
    >>> study = sp.run({"game": "newsvendor", "demand": demand, "market": {"price": 10}, "firms": firms})
    >>> study.deal.agreed, round(study.deal.savings)
    (True, 160)
    """

    case: Case
    solution: Solution
    deal: Deal
    audit: Audit
    rejected: Mapping[str, str]
    simulated: Mapping[str, Estimate] | None
    replay: Replay | None
    contracts: ContractComparison | None
    warnings: tuple[str, ...] = ()
    simulated_gains: Mapping[str, Estimate] | None = None
    verdict: Verdict = NO_VERDICT
    products: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    _assortment: Assortment | None = None
    steps: Steps = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        case = self.case
        described = self.solution.to_dict() | {
            "verdict": self.verdict.to_dict(),
            "game": case.kind.label,
            "deal": self.deal.to_dict()
            | {"attainable_savings": attainable(case), "rejected": self.rejected}
            | self._given_up(),
            "steps": self.steps,
            "audit": self.audit.to_dict(),
            "simulated": self._simulated_json(),
            "warnings": self.warnings,
        }
        if fits := case.stores.to_dict():
            described |= {"products": self.products} if self.products else {"fit": fits}
            described["replay"] = self.replay and self.replay.to_dict()
        return described | ({"contracts": self.contracts.contracts} if self.contracts else {})

    def to_frame(self) -> pd.DataFrame:
        """A row per product, or per firm in a study of one product."""
        return product_sections.product_frame(self.products) if self.products else self.deal.to_frame()

    def _write(self, folder: Path) -> Path:
        """Write ``report.html`` with its files, the term sheets and the contract, and give the page's path."""
        from supplypact.report.pages.details import write_report  # matplotlib takes a while to load

        assortment = self._assortment or Assortment(self.case)
        with assortment.working():
            shown = exhibits(assortment, self.solution, self.deal, self.audit, self.replay)
            papers = deal_papers(assortment, self.deal, self.replay, self.verdict)
            if self.deal.agreed and self.case.kind.timing:
                papers |= management_pages(assortment, self.deal, self.verdict)
        return write_report(folder, self._summary(), shown, self.to_dict(), papers, assortment.flags)

    def sections(self) -> list[Section]:
        """What a manager reads."""
        demand = None if self.products else stores_section.demand(self.case.stores)
        return [*self._summary(), *([demand] if demand else [])]

    def _summary(self) -> list[Section]:
        deal, period, many = self.deal, self.verdict.period, bool(self.products)
        told = [
            verdict_section.verdict(self.verdict.to_dict()),
            deals.changes(deal, self.solution, attainable(self.case), period, many=many),
        ]
        if len(self.steps) > 1:
            told.append(deals.steps(self.steps, period))
        if deal.agreed:
            told += [
                deals.payments(deal, self.rejected, self.simulated_gains, period),
                *trade_section.trade_terms(deal, self._given_up().get("given_up"), period, many=many),
                findings.audit(self.audit, period),
            ]
        if self.audit.rationing:
            told.append(findings.rationing(self.audit, period))
        if menu := deal.agreement.notes.get("menu"):
            told.append(menu_section.menu(menu))
        if self.solution.information:
            told.append(sections.information(self.solution.information))
        if self.contracts:
            told.append(deals.contracts(self.contracts.contracts, self.contracts.to_frame()))
        if self.replay:
            told.append(replay_section.replay(self.replay.to_dict(), period, deal.before.counts_profit))
        return [*told, *product_sections.products(self.products, period)]

    def _given_up(self) -> dict[str, Any]:
        """Under trade terms, their cost beyond the best deal's, and that as a fraction of the best deal's cost."""
        if not self.deal.agreement.transfers.links or (most := attainable(self.case)) is None:
            return {}
        best, more = self.deal.before.total_cost - most, most - self.deal.savings
        return {"given_up": {"cost": more, "fraction": more / best if best else 0.0, "best_deal_cost": best}}

    def _simulated_json(self) -> dict[str, Any] | None:
        if not self.simulated or not self.simulated_gains:
            return None
        firms = {name: {"gain": each._asdict()} for name, each in self.simulated_gains.items()}
        return {key: each._asdict() for key, each in self.simulated.items()} | {"firms": firms}

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return product_sections.plotted(self.products) if self.products else self.deal._plotted()


def attainable(case: Case) -> float | None:
    """The savings of the best plan that the deal's information allows, if it allows any."""
    try:
        return case.attainable
    except InputError:
        return None


def study(make_case: Callable[[], Case]) -> Study:
    """Run the main job on the case that ``make_case()`` gives, keeping every warning for the report."""
    with keeping_warnings() as said:
        result = study_of(Assortment(make_case()))
    return replace(result, warnings=tuple(said))


def study_of(assortment: Assortment) -> Study:
    """The main job, for one product or many."""
    case = assortment.case
    case.check(regimes=True)
    check_talks(case.parties)
    if case.chain.trees:  # a deal is confirmed by simulation
        check_simulation(case)
    solution = case.solve()
    deal, audit, rejected = audited_deal(case.parties)
    deal = by_site(case, deal)
    priced = any(isinstance(each, PriceContract) for each in case.contracts)
    compared = compare_contracts(case, deal) if priced and case.chain.trees and not case.chain.has_owners else None
    simulated, gains = confirm(assortment, deal) if deal.agreed and case.chain.operated else (None, None)
    if deal.agreed:
        warn_if_noise(case, deal.outcome, "The deal's saving", deal.adoption.sum())
        plan, settings = deal.agreement.plan, case.scenario.simulation
        warn_if_simulation_does_better(deal.game, plan, deal.signers, settings, case.rng("paths"))
    replay = assortment.replay()
    verdict = verdict_on(assortment, deal, audit, replay, solution)
    found = Study(
        case, solution, deal, audit, rejected, simulated, replay, compared, (), gains, verdict, {}, assortment
    )
    return replace(found, steps=steps_of(assortment, deal))


def audited_deal(case: Case) -> tuple[Deal, Audit, dict[str, str]]:
    """The deal, its whole audit, and the contracts that were rejected on the way."""
    setting, deal, audit, rejected = _deal_that_holds(case)
    if not deal.agreed:
        warn(f"No deal: {deal.reason}.")
    if deal.efficiency is None and (most := attainable(case)):
        deal = replace(deal, efficiency=deal.savings / most)
    return deal, completed(case, setting, AuditedTerms.of(deal), audit, PATIENCE["run"]), rejected


def _deal_that_holds(case: Case) -> tuple[Setting, Deal, Audit, dict[str, str]]:
    """Negotiate under the scenario's contract and then the game's usual ones, until no firm would deviate."""
    own = case.scenario.contract
    *others, last = ([own] if own else []) + [each for each in case.contracts if each != own]
    rejected = {}
    for contract in [*others, last]:
        setting, name = setting_of(case, contract), contract.label
        try:
            deal = strike_deal(case, setting.rehearsal)
        except InputError as error:
            if contract is own or contract is last:
                raise
            rejected[name] = str(error)
            continue
        audit = audit_deal(case, deal)
        if audit.deviation.holds or not deal.agreed or contract is last or not contract.fixes_plan:
            break
        tempted = audit.deviation.most_tempted
        rejected[name] = f"{tempted} would gain {audit.deviation.gains[tempted]:.3g} a period by leaving the plan"
    if own and own.label in rejected:
        warn(f"The contract {own.label} does not hold: {rejected[own.label]}. These results are for {name} instead.")
    if setting.outsiders:
        deal = strike_deal(case, setting)
        audit = audit_deal(case, deal)
    return setting, deal, audit, rejected
