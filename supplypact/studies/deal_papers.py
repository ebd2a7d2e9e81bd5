"""What `run --out` writes for those who sign: the contract, the term sheets, and the replay as a worked settlement."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from supplypact.engines.outlook import foresight
from supplypact.errors import InputError, ignoring_warnings, warn
from supplypact.models.deal import Deal
from supplypact.phrases import listing
from supplypact.report.document import ReportTable
from supplypact.report.pages.term_sheet import Draft, Offer, term_sheet
from supplypact.report.text.rule_section import ordering_rule, season_rule
from supplypact.scenarios.case import Case
from supplypact.scenarios.deal_rules import RelationshipRules
from supplypact.settlement.actuals import Actuals
from supplypact.settlement.contract_runs import follow_books
from supplypact.settlement.signed_contract import stored
from supplypact.studies.confirmation import paired_costs, real_settings
from supplypact.studies.replay import Replay
from supplypact.studies.signing import contract_for, replayed_actuals, replayed_contract
from supplypact.studies.verdict.advice import Verdict

PATTERNS = ("contract.json", "terms/*.html", "terms/*.csv", "replay/contract.json", "replay/actuals.csv")
STRETCHES, WARM_UP, USUAL_STRETCH, LONGEST_STRETCH = 1000, 200, 12, 366
LONGEST_STEM = 100
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.I)


def deal_papers(case: Case, deal: Deal, replay: Replay | None, verdict: Verdict) -> dict[str, str | ReportTable]:
    """Each file's content by its path. What cannot be stored as plain numbers is left out, with a warning."""
    papers: dict[str, str | ReportTable] = {}
    if deal.agreed:
        with if_storable():
            draft, rules = drafted(case, deal, verdict.periods_per_year), case.scenario.relationship
            replayed = {name: each.gain for name, each in replay.firms.items()} if replay and replay.agreed else {}
            judged = verdict.advice, verdict.against, verdict.periods_per_year
            papers |= papers_for(Offer(draft, deal, *judged, rules or RelationshipRules(), replayed))
    if replay and (papers or not deal.agreed):
        with if_storable("The replay's contract is"):
            contract = replayed_contract(replay)
            actuals = ReportTable("actuals", replayed_actuals(replay, contract))
            papers |= {"replay/contract.json": stored(contract), "replay/actuals.csv": actuals}
    return papers


def papers_for(offer: Offer) -> dict[str, str | ReportTable]:
    sheets = {f"terms/{stem}.html": term_sheet(offer, name) for name, stem in stems(offer.contract.names).items()}
    return {"contract.json": stored(offer.many.contract if offer.many else offer.contract), **sheets}


@contextmanager
def if_storable(subject: str = "The contract and term sheets are") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        warn(f"{subject} not written, since the deal cannot be stored as plain numbers: {error}.")


def warn_of_stale_papers(folder: Path, written: Collection[str]) -> None:
    """They are left in place, as they may have been signed."""
    found = (path.relative_to(folder).as_posix() for pattern in PATTERNS for path in sorted(folder.glob(pattern)))
    if stale := [name for name in found if name not in written]:
        warn(f"{folder} still holds {listing(stale)} from an earlier run, which this report does not describe.")


def stems(names: Iterable[str]) -> dict[str, str]:
    """A file name for each firm that any system takes, and that differs from the others' in more than letter case."""
    taken: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w -]+", "_", unicodedata.normalize("NFKC", name)).encode()[:LONGEST_STEM]
        first = stem.decode(errors="ignore").strip(" -") or "firm"
        first += "_" * bool(_DEVICES.fullmatch(first))
        used, chosen, number = {each.casefold() for each in taken.values()}, first, 1
        while chosen.casefold() in used:
            chosen = f"{first}-{(number := number + 1)}"
        taken[name] = chosen
    return taken


def drafted(case: Case, deal: Deal, periods_per_year: float | None) -> Draft:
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
