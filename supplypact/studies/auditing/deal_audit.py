"""Auditing a case: its contract against deviations and coalitions, and its protocol against lies."""

from dataclasses import replace
from typing import Any, NamedTuple

from supplypact.audits.deviations import audit_contract, settled_samples
from supplypact.audits.findings import Audit, Finding, GroupFinding, paired_error, tolerance_for
from supplypact.chain.allocation import PROPORTIONAL
from supplypact.chain.graph import Groups
from supplypact.contracts.perverse_terms import warn_if_perverse
from supplypact.errors import InputError, NoPlanError, regime, warn
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.simulated.settling import overloaded, too_short
from supplypact.models.deal import PROTOCOLS, Deal, setting_of, strike_deal
from supplypact.models.protocols.plan_then_split import PlanThenSplit
from supplypact.models.protocols.protocol import Setting, needs_sharing
from supplypact.phrases import listing
from supplypact.progress import track
from supplypact.scenarios.case import Case
from supplypact.sharing.coalition_values import MOST_CONNECTED
from supplypact.sharing.free_riding import signers_without
from supplypact.sharing.sharing_rules import WITH_OUTSIDERS
from supplypact.studies.auditing.effort import PATIENCE, seconds_for_a_plan
from supplypact.studies.auditing.inspection_audit import audit_inspection
from supplypact.studies.auditing.lie_audit import LieAudit


class AuditedTerms(NamedTuple):
    """What is audited: the game that the signing ``groups`` then play, and their plan."""

    game: ChainGame
    plan: Plan
    groups: Groups

    @classmethod
    def of(cls, deal: Deal) -> "AuditedTerms":
        return cls(deal.game, deal.agreement.plan, deal.agreement.groups)


def audit_case(case: Case) -> Audit:
    """Audit the best plan under the scenario's contract or none, or else what an enforcing protocol signs."""
    case.check(regimes=True)
    case = case.parties
    groups, _ = best_or_refuse(case)
    setting = setting_of(case)
    if issubclass(PROTOCOLS[setting.rules.protocol], PlanThenSplit):
        terms = AuditedTerms(*case.signed(case.scenario.contract), groups)
        audit = _audit_terms(case, terms, _tolerance(case, case.attainable))
    else:
        deal = strike_deal(case, setting)
        terms, audit = AuditedTerms.of(deal), audit_deal(case, deal)
    return completed(case, setting, terms, audit, PATIENCE["audit"])


def best_or_refuse(case: Case) -> tuple[Groups, Plan]:
    try:
        return case.best
    except NoPlanError as error:
        raise InputError(needs_sharing(error)) from None


def audit_deal(case: Case, deal: Deal) -> Audit:
    """Audit the terms that were signed; with no deal, that is the status quo."""
    tolerance = _tolerance(case, deal.savings) if deal.agreed else tolerance_for(0, case.cost_at_stake)
    enforced = deal.agreed and deal.agreement.enforced
    if enforced and case.scenario.contract:
        warn(f"The protocol {deal.protocol!r} sets its own payments, so [contract] is not used.")
    return _audit_terms(case, AuditedTerms.of(deal), tolerance, enforced=enforced)


@regime("the deal")
def completed(case: Case, setting: Setting, terms: AuditedTerms, audit: Audit, patience: float) -> Audit:
    """An audit of terms, with the slower searches for lies, collusion, coalitions and free riders added."""
    if (secrets := audit.secrets) and setting.contract.fixes_plan:
        who, gain = listing(list(secrets)), f"{max(secrets.values()):.3g}"
        gains = f"{who} could gain {gain}" if len(secrets) == 1 else f"Each of {who} could gain up to {gain}"
        warn(
            f"{gains} a period by changing its weights without telling its supplier, who would then infer demand "
            "wrongly. The contract should let the trustee check its orders."
        )
    warn_if_perverse(terms.game, terms.plan)
    lies = LieAudit(case, setting, audit.tolerance, patience)
    truthfulness = lies.truthfulness()
    audit = replace(
        audit,
        truthfulness=truthfulness,
        collusion=lies.collusion(truthfulness),
        core=audit_core(case, terms, audit.tolerance, patience / 4),
        free_riding=audit_free_riding(case, terms, audit.tolerance, patience / 4),
        rationing=audit_rationing(case, audit.tolerance),
        inspection=audit_inspection(case, terms.game, terms.plan, audit) if setting.contract.fixes_plan else None,
        advice=lies.advice() if truthfulness.holds is False else None,
    )
    return audit.doubted(reason) if (reason := unsettled(case, terms)) else audit


def unsettled(case: Case, terms: AuditedTerms) -> str | None:
    """Why the costs of the deal or of the status quo are not those of the long run, or None."""
    chain, settings = (case.sites or case).chain, case.scenario.simulation
    if case.kind.timing == "periods" and overloaded(chain, settings):  # the exact method leaves capacity out
        return too_short(chain, settings)
    prices, today = terms.game.prices.sum(axis=0), case.family.physics.cooperating(())
    return terms.game.physics.unsettled(prices, terms.plan) or today.unsettled(prices, case.status_quo.plan)


def audit_rationing(case: Case, tolerance: float) -> Finding | None:
    """Whether buyers order more than they want in the status quo, where a supplier's capacity is rationed."""
    if (firms := case.family.inflation(case.status_quo)) is None:
        return None
    rule = next(stage.allocation or PROPORTIONAL for stage in case.chain if stage.capacity)
    return Finding.of(firms, tolerance, f"today's terms and the {rule.label} rule")


@regime("the coalitions' own plans")
def audit_core(case: Case, terms: AuditedTerms, tolerance: float, patience: float) -> GroupFinding:
    """Whether some firms, short of all, would save more on their own. Small coalitions are tried first."""
    chain, values, seconds = case.chain, case.cooperation.worths, seconds_for_a_plan(case)
    gains = case.fallback(terms.groups) - terms.game.costs(terms.plan)
    coalitions, complete = list[tuple[str, ...]](), True
    for part in values.growing():
        if 1 < len(part) < len(chain):
            patience -= seconds * len(part) / len(chain)
        if patience < 0 or len(coalitions) > MOST_CONNECTED:
            complete = False
            break
        coalitions += [tuple(name for name in chain.names if name in part)] * (len(part) < len(chain))
    found: list[dict[str, Any]] = []
    for group in track(coalitions, "Valuing coalitions", len(coalitions)):
        places = [chain.index[name] for name in group]
        found.append({"firms": group, "gain": values(group) - float(gains[places].sum())})
        if found[-1]["gain"] > tolerance and case.method == "simulated":
            found[-1] |= _core_error(case, terms, group, places)
    searched = "every connected coalition" if complete else f"the {len(coalitions)} smallest connected coalitions"
    finding = GroupFinding.of(found, tolerance, searched)
    return (
        replace(finding, holds=None, reason=f"only {searched} were tried")
        if finding.holds and not complete
        else finding
    )


@regime("the coalitions' own plans")
def audit_free_riding(case: Case, terms: AuditedTerms, tolerance: float, patience: float) -> Finding:
    """Whether a signer would gain more by staying out while the others sign. The top firms are tried first."""
    chain, cooperation = case.chain, case.cooperation
    gains = case.fallback(terms.groups) - terms.game.costs(terms.plan)
    signers = [name for name in chain.names if any(name in group for group in terms.groups)]
    # Of two firms, one that stays out leaves nothing to plan.
    needed = len(chain) <= 2 or case.scenario.deal.sharing in WITH_OUTSIDERS
    tried = signers[0 if needed else max(len(signers) - int(patience / seconds_for_a_plan(case)), 0) :]
    firms: dict[str, dict[str, Any]] = {}
    for name in track(tried, "Leaving each firm out", len(tried)):
        place, (groups, plan) = chain.index[name], cooperation.outcome(signers_without(cooperation.worths, name))
        outside = float(cooperation.savings(groups, plan)[place]) if groups else 0.0
        firms[name] = {"gain": outside - float(gains[place]), "staying_out": outside}
        if case.method == "simulated":
            signed = settled_samples(terms.game, terms.plan, case.status_quo.baseline)
            firms[name] |= paired_error(signed, case.family.game.cooperating(groups).cost_samples(plan), [place])
    finding = Finding.of(firms, tolerance)
    if len(tried) == len(signers) or not finding.holds:
        return finding
    searched = f"the top {len(tried)} of {len(signers)} firms" if tried else None
    return Finding(None, firms, "leaving out every firm would take long; use 'supplypact share'", searched)


def _core_error(case: Case, terms: AuditedTerms, group: tuple[str, ...], places: list[int]) -> dict[str, float]:
    groups = (group,) * (len(group) > 1)
    try:
        alone = case.family.game.cooperating(groups).cost_samples(case.cooperation.plan(groups))
    except NoPlanError:
        return {}
    return paired_error(settled_samples(terms.game, terms.plan, case.status_quo.baseline), alone, places)


@regime("the deal")
def _audit_terms(case: Case, terms: AuditedTerms, tolerance: float, *, enforced: bool = False) -> Audit:
    signers = [name for group in terms.groups for name in group] or case.chain.names
    fallback, today = case.fallback(terms.groups), case.status_quo.baseline
    return audit_contract(terms.game, terms.plan, fallback, signers, tolerance, today, enforced=enforced)


def _tolerance(case: Case, savings: float) -> float:
    try:
        attainable = case.attainable
    except NoPlanError:
        attainable = savings
    honest = not any(firm.reports for firm in case.scenario.firms)
    planned = issubclass(PROTOCOLS[case.scenario.deal.protocol], PlanThenSplit)
    # What terms give up by leaving the orders free is no error of the search, and excuses no gain.
    planned &= case.scenario.contract is None or case.scenario.contract.fixes_plan
    return tolerance_for(attainable, case.cost_at_stake, attainable - savings if honest and planned else 0.0)
