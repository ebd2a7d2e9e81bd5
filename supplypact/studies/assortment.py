"""The products that one deal covers. A single product is an assortment of one."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from supplypact.audits.findings import Audit
from supplypact.chain.filters import Array
from supplypact.games.simulated.settling import overloaded
from supplypact.games.solution import Solution
from supplypact.models.deal import Deal
from supplypact.phrases import listing
from supplypact.report.exhibit import ShownProduct
from supplypact.report.text.verdict_section import OPTIONS
from supplypact.scenarios.case import Case
from supplypact.settlement.checksum import Checksummed
from supplypact.settlement.signed_contract import JointContract, SignedContract
from supplypact.studies.replay import Replay, regimes_of, replay_case, shown_as
from supplypact.studies.signing import replayed_books
from supplypact.studies.verdict.advice import (
    AS_STATED,
    NO_PROSPECT,
    Verdict,
    advise,
    of_audit,
    of_no_deal,
    of_overload,
    of_prospect,
    of_replay,
    of_size,
)
from supplypact.studies.verdict.pilot import plan_pilot, run_in
from supplypact.studies.verdict.prospects import Basis, Evidence, Prospect
from supplypact.studies.verdict.shares import breakdown, firm_prospects, overruled
from supplypact.studies.verdict.stated_prospects import stated_prospect

T = TypeVar("T")


class FaultyProductsError(Exception):
    """Some products failed where others did not. It is no `InputError`, which the talks would take for their own."""

    def __init__(self, reasons: Mapping[str, str]) -> None:
        super().__init__(f"for {listing(list(reasons))}, {next(iter(reasons.values()))}")
        self.reasons = reasons


class Assortment:
    """One product, which has no name. `ManyProducts` answers the same questions for several.

    The firms negotiate on ``case``. A product counts money in its entry of ``unit_values``.
    """

    flags = ""
    """What the command line needs, after the scenario, to run the study again."""

    def __init__(self, case: Case) -> None:
        self.case, self.unit_values = case, {"": 1.0}
        self.histories = list(case.stores.histories.values())

    def working(self) -> AbstractContextManager[Any]:
        """Keep any worker processes running for a block."""
        return nullcontext()

    def each(self, title: str, work: Callable[..., T], deal: Deal, *arguments: Any) -> dict[str, T]:
        """Call ``work(case, deal, *arguments)`` with each product's own case and its part of the deal."""
        return {"": work(self.case, deal, *arguments)}

    def lump_sums(self, deal: Deal) -> Array:
        """What each firm gains per period from the deal that is in no product's part of it."""
        return np.zeros(len(self.case.chain))

    def contract(self, deal: Deal, parts: Mapping[str, SignedContract]) -> SignedContract | JointContract:
        """The whole deal's contract, from each product's."""
        return parts[""]

    def prospect(self, deal: Deal) -> Prospect:
        """What the deal may save against the best option with no deal."""
        case = self.case
        regimes, adoption = regimes_of(case, deal.game, deal.agreement.plan), float(deal.adoption.sum())
        evidence = Evidence.on(case, regimes, adoption)
        return evidence.prospect(case.rng("prospects")) if evidence else stated_prospect(case, regimes, adoption)

    def planned_savings(self) -> dict[str, float]:
        """What each of several products is expected to save, once the deal has been judged."""
        return {}

    def replay(self) -> Replay | None:
        return replay_case(self.case) if self.case.chain.operated else None

    def replay_books(self, replay: Replay) -> tuple[Checksummed, pd.DataFrame]:
        """The contract that the firms would have signed in the replay, and the books that they would have kept."""
        return replayed_books(replay)

    def shown(self, solution: Solution, deal: Deal, replay: Replay | None) -> tuple[ShownProduct, Replay | None]:
        """The product whose decisions and stocks the report draws, and its own replay."""
        return ShownProduct("", 1.0, self.case, solution, deal), replay


def verdict_on(
    assortment: Assortment, deal: Deal, audit: Audit, replay: Replay | None, solution: Solution | None = None
) -> Verdict:
    """Give the advice on a deal, from its prospects, its audit and its replay. ``solution`` has the other options."""
    scenario, histories = assortment.case.scenario, assortment.histories
    if assortment.case.kind.timing == "periods" and (short := overloaded(assortment.case.chain, scenario.simulation)):
        return advise(scenario, histories, NO_PROSPECT, [of_overload(short)])
    if not deal.agreed:
        return advise(scenario, histories, NO_PROSPECT, [of_no_deal(deal)])
    case, adoption, sizes = assortment.case, float(deal.adoption.sum()), dict[str, float]()
    if case.chain.operated:
        prospect, sizes = assortment.prospect(deal), assortment.planned_savings()
        prospect = prospect._replace(against=_shown(prospect.against, deal))
        grounds = list(of_prospect(prospect, adoption))
    else:
        sure = pd.Series({"status_quo": deal.savings})
        prospect = Prospect.of(sure, np.array([[deal.savings]]), Basis("model", sure, pd.DataFrame(np.zeros((2, 1)))))
        grounds = [AS_STATED]
    basis = prospect.basis
    assert basis is not None
    if replay and replay.agreed and basis.source != "backtest":
        margins = {name: each.cost - replay.deal_cost for name, each in replay.regimes.items() if name in OPTIONS}
        grounds += of_replay(prospect.saving.mean, margins)
    grounds += of_audit(audit)
    verdict = advise(scenario, histories, prospect, grounds)
    if not adoption and case.chain.operated:
        valued = set(assortment.unit_values.values()) != {1.0}
        grounds += of_size(verdict, deal.before.total_cost, valued=valued, from_history=bool(histories))
        verdict = advise(scenario, histories, prospect, grounds)
    on_paper = {name: each.total_cost for name, each in solution.baselines.items() if each} if solution else {}
    wait = run_in(case.chain) if case.kind.timing == "periods" else 0
    pilot = plan_pilot(basis, sizes, adoption, wait, verdict.periods_per_year) if verdict.advice == "trial" else None
    return replace(
        verdict,
        breakdown=breakdown(deal, basis),
        firms=firm_prospects(deal, basis, case.rng("prospects")),
        owners=firm_prospects(deal, basis, case.rng("prospects"), by_owner=True) if case.chain.has_owners else {},
        overruled=tuple(each._replace(option=_shown(each.option, deal)) for each in overruled(deal, basis, on_paper)),
        pilot=pilot and pilot._replace(own_accounts=bool(deal.agreement.transfers.links)),
    )


def _shown(option: str, deal: Deal) -> str:
    return shown_as(option, ["today"] if deal.today else [])
