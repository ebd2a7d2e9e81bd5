"""What `run --out` writes for those who sign: the contract, the term sheets, and the replay as a worked settlement."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from supplypact.errors import InputError, warn
from supplypact.models.deal import Deal
from supplypact.report.document import ReportTable
from supplypact.report.formats import Content, stems
from supplypact.report.pages.term_sheet import SheetFacts, formulas, term_sheet
from supplypact.report.text.rule_section import Rule, ordering_rule, rules_table, season_rule
from supplypact.scenarios.case import Case
from supplypact.scenarios.deal_rules import RelationshipRules
from supplypact.settlement.actuals import Actuals
from supplypact.settlement.checksum import Checksummed
from supplypact.settlement.contract_runs import follow_books
from supplypact.settlement.signed_contract import SignedContract, stored
from supplypact.studies.assortment import Assortment, FaultyProductsError
from supplypact.studies.replay import Replay
from supplypact.studies.signing import contract_for
from supplypact.studies.trade_papers import trade_papers
from supplypact.studies.verdict.advice import Verdict

Papers = dict[str, Content]


class Draft(NamedTuple):
    """One product's contract, and each firm's rule."""

    contract: SignedContract
    rules: Mapping[str, Rule]


def deal_papers(assortment: Assortment, deal: Deal, replay: Replay | None, verdict: Verdict) -> Papers:
    """Each file's content by its path. What cannot be stored as plain numbers is left out, with a warning."""
    papers: Papers = {}
    if deal.agreement.transfers.links:
        papers |= trade_papers(assortment, deal, verdict, stems(assortment.case.chain.names))
    elif deal.agreed:
        with if_storable():
            if not assortment.case.chain.operated:
                raise InputError("the game has no flow of goods to keep books on")
            papers = _signed_papers(assortment, deal, replay, verdict)
    if replay and (papers or not deal.agreed):
        papers |= replay_papers(lambda: assortment.replay_books(replay))
    return papers


def replay_papers(books: Callable[[], tuple[Checksummed, pd.DataFrame]]) -> Papers:
    """The files of a replay's contract and its actuals, which ``books()`` gives."""
    with if_storable("The replay's contract is"):
        contract, actuals = books()
        return {"replay/contract.json": stored(contract), "replay/actuals.csv": ReportTable("actuals", actuals)}
    return {}


def _signed_papers(assortment: Assortment, deal: Deal, replay: Replay | None, verdict: Verdict) -> Papers:
    case, values = assortment.case, assortment.unit_values
    drafts = assortment.each("Writing each product's terms", drafted, deal)
    contract = assortment.contract(deal, {name: each.contract for name, each in drafts.items()})
    firms = stems(case.chain.names)
    facts = SheetFacts(
        contract,
        deal,
        rules={firm: {name: each.rules[firm] for name, each in drafts.items()} for firm in firms},
        files=firms,
        verdict=verdict.to_dict(),
        relationship=case.scenario.relationship or RelationshipRules(),
        replayed={name: each.gain for name, each in replay.firms.items()} if replay and replay.agreed else {},
    )
    papers: Papers = {"contract.json": stored(contract)}
    papers |= {f"terms/{stem}.html": term_sheet(facts, firm) for firm, stem in firms.items()}
    papers |= {f"terms/{stem}.xlsx": formulas(facts, firm) for firm, stem in firms.items()}
    if contract.product_names:
        papers |= {f"terms/{stem}.csv": rules_table(facts.rules[firm], values.values()) for firm, stem in firms.items()}
    return papers


@contextmanager
def if_storable(subject: str = "The contract and term sheets are") -> Iterator[None]:
    try:
        yield
    except (InputError, FaultyProductsError) as error:
        warn(f"{subject} not written, since the deal cannot be stored as plain numbers: {error}.")


def drafted(case: Case, deal: Deal) -> Draft:
    """Draw up one product's contract, and put each firm's rule into words and formulas."""
    contract = contract_for(case, deal)
    if contract.one_season:
        rules = {name: season_rule(contract, name) for name in contract.names}
    else:
        usual = np.array([[float(f"{case.chain.means[name]:.2g}") for name in contract.names]])
        usual[:, [name not in case.chain.markets for name in contract.names]] = np.nan
        example = follow_books(contract, Actuals.of(("1",), demand=usual))
        rules = {name: ordering_rule(contract, example, name) for name in contract.names}
    return Draft(contract, rules)
