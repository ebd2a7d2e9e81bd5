"""What `run --out` writes for those who sign: the contract, the term sheets, and the replay as a worked settlement."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.engines.outlook import foresight
from supplypact.errors import InputError, ignoring_warnings, warn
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
from supplypact.studies.confirmation import paired_costs
from supplypact.studies.replay import Replay
from supplypact.studies.signing import contract_for
from supplypact.studies.simulation import real_settings
from supplypact.studies.trade_papers import trade_papers
from supplypact.studies.verdict.advice import Verdict

STRETCHES, WARM_UP, USUAL_STRETCH, LONGEST_STRETCH = 1000, 200, 12, 366

Papers = dict[str, Content]


class Draft(NamedTuple):
    """A contract, and each firm's rule. ``gains`` are per period, by simulated run of ``stretch`` periods and firm."""

    contract: SignedContract
    rules: Mapping[str, Rule]
    stretch: int
    gains: Array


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
    case, values, lump_sums = assortment.case, assortment.unit_values, assortment.lump_sums(deal)
    drafts = assortment.each("Writing each product's terms", drafted, deal, verdict.periods_per_year)
    contract = assortment.contract(deal, {name: each.contract for name, each in drafts.items()})
    firms, rng = stems(case.chain.names), case.rng("contract")
    facts = SheetFacts(
        contract,
        deal,
        rules={firm: {name: each.rules[firm] for name, each in drafts.items()} for firm in firms},
        files=firms,
        stretch=next(iter(drafts.values())).stretch,
        # All products are simulated from one seed, so their runs are shuffled to make them independent.
        gains=sum((values[name] * rng.permutation(each.gains) for name, each in drafts.items()), lump_sums),
        gains_in_step=sum((values[name] * np.sort(each.gains, axis=0) for name, each in drafts.items()), lump_sums),
        advice=verdict.advice,
        against=verdict.against,
        periods_per_year=verdict.periods_per_year,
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


def drafted(case: Case, deal: Deal, periods_per_year: float | None) -> Draft:
    """One product's contract and rules, with each firm's gain in many simulated years."""
    contract, stretch, warm_up = contract_for(case, deal), 1, 0
    if contract.one_season:
        rules = {name: season_rule(contract, name) for name in contract.names}
    else:
        usual = np.array([[float(f"{case.chain.means[name]:.2g}") for name in contract.names]])
        usual[:, [name not in case.chain.markets for name in contract.names]] = np.nan
        example = follow_books(contract, Actuals.of(("1",), demand=usual))
        rules = {name: ordering_rule(contract, example, name) for name in contract.names}
        stretch = min(max(round(periods_per_year or USUAL_STRETCH), 1), LONGEST_STRETCH)
        warm_up = WARM_UP + foresight(case.chain)
    settings = real_settings(case).but(periods=warm_up + stretch, warm_up=warm_up, replications=STRETCHES)
    # The study has given the simulator's warnings already.
    with ignoring_warnings():
        before, after = paired_costs(case, deal, settings)
    return Draft(contract, rules, stretch, before - after)
