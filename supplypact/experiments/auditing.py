"""Auditing a case: its contract against deviations, and its protocol against lies."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from supplypact.chain.costs import CostRates
from supplypact.contracts.audit import (
    Audit,
    Finding,
    Payoff,
    audit_contract,
    audit_truthfulness,
    tolerance_for,
)
from supplypact.errors import InputError, warn
from supplypact.experiments.case import Case
from supplypact.games.physics import NoPlanError
from supplypact.models.deal import PROTOCOLS, Deal, payoff_of_acting
from supplypact.models.mechanisms import MOST_PROFILES
from supplypact.models.negotiation import PlanThenSplit, Setting
from supplypact.results import Result

PATIENCE = {"run": 20, "audit": 150}
"""Roughly the seconds that each command spends on lies unless it is told otherwise."""


def audit_case(case: Case) -> Audit:
    """Audit the best plan under the scenario's contract or none, or else what an enforcing protocol signs."""
    case.check_exact(regimes=True)
    try:
        groups, plan = case.best
    except NoPlanError as error:
        raise InputError(f'the deal needs shared data, since {error}; set information = "shared" in [deal]') from None
    setting = case.setting()
    if issubclass(PROTOCOLS[setting.rules.protocol], PlanThenSplit):
        signers = [name for group in groups for name in group] or case.chain.names
        game = case.game_under(case.scenario.contract)
        audit = audit_contract(game, plan, case.fallback(groups), signers, _tolerance(case, case.attainable))
        warn_of_secrets(audit)
    else:
        audit = audit_deal(case, case.negotiate(setting))
    return with_lies(audit, case, setting, PATIENCE["audit"])


def audit_deal(case: Case, deal: Deal) -> Audit:
    """Audit what was signed; with no deal, that is the status quo."""
    agreement = deal.agreement
    tolerance = _tolerance(case, deal.savings) if deal.agreed else tolerance_for(0, deal.total_cost)
    audit = audit_contract(
        deal.game,
        agreement.plan,
        case.fallback(agreement.groups),
        deal.signers or case.chain.names,
        tolerance,
    )
    if not agreement.enforced or not deal.agreed:
        return audit
    if case.scenario.contract:
        warn(f"The protocol {deal.protocol!r} sets its own payments, so [contract] is not used.")
    firms = {name: {"gain": 0.0, "gain_unless_enforced": gain} for name, gain in audit.deviation.gains.items()}
    return replace(audit, deviation=Finding(True, firms, "the protocol enforces the plan"))


def with_lies(audit: Audit, case: Case, setting: Setting, patience: float) -> Audit:
    """The audit with its search for lies, where that is wanted."""
    search = setting.rules.search_lies
    if search is False:
        return replace(audit, truthfulness=Finding(None, reason="search_lies is off"))
    if search is None and _seconds_for_lies(case, setting) > patience:
        reason = "a search would take long on this chain; set search_lies = true in [deal] to run it"
        return replace(audit, truthfulness=Finding(None, reason=reason))

    def play(name: str, rates: CostRates) -> Payoff:
        try:
            return payoff_of_acting(setting, case.status_quo, case.rates, name, rates, case.rng("talks"))
        except InputError:
            if rates == case.rates[name]:
                raise
            # No contract can be drafted on such a report, so the status quo stays.
            return Payoff(case.status_quo.costs[name], case.status_quo.total_cost)

    return replace(audit, truthfulness=audit_truthfulness(case.rates, play, audit.tolerance))


def _seconds_for_lies(case: Case, setting: Setting) -> float:
    """A rough forecast from the size of the chain. A clock would make results depend on the machine."""
    chain, rules, physics = case.chain, setting.rules, setting.physics
    firms, dials = len(chain), len(physics.dials(chain.names))
    weights = sum(len(firm.get("weights", ())) for firm in case.status_quo.decisions.values())
    solve = 0.001 + (2e-4 * weights + 1e-6 * weights**2) * (1 + 100 * dials)
    solve += dials * firms * {"forecast": 0.1, "base-stock": 0.005, "newsvendor": 0.0}[case.scenario.game]
    solves = 1.0
    if PROTOCOLS[rules.protocol].bayesian:
        solves = min(3 ** (firms - 1), MOST_PROFILES)
    elif rules.protocol != "vcg" and rules.sharing in ("shapley", "nucleolus"):
        solves = firms**2 / 6 + 1
    elif rules.sharing == "link" or any(stage.adoption_cost for stage in chain):
        solves = firms / 2 + 1
    return 20 * firms * solves * solve


def _tolerance(case: Case, savings: float) -> float:
    try:
        attainable = case.attainable
    except NoPlanError:
        attainable = savings
    honest = not any(firm.reports for firm in case.scenario.firms)
    planned = issubclass(PROTOCOLS[case.scenario.deal.protocol], PlanThenSplit)
    return tolerance_for(attainable, case.status_quo.total_cost, attainable - savings if honest and planned else 0.0)


def warn_of_secrets(audit: Audit) -> None:
    for name, firm in audit.deviation.firms.items():
        if firm.get("secret_gain", 0.0) > firm["gain"] + audit.tolerance:
            warn(
                f"{name} could gain {firm['secret_gain']:.3g} a period by changing its weights without telling its "
                "supplier, who would then infer demand wrongly. The contract should let the trustee check its orders."
            )


@dataclass(frozen=True, eq=False)
class ProtocolComparison(Result):
    """What each protocol keeps and gives up on one chain."""

    protocols: Mapping[str, Mapping[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        return {"protocols": self.protocols}

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.to_frame()[["efficiency"]], "barh"

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(dict(self.protocols), orient="index").rename_axis("protocol")


def compare_protocols_on(case: Case) -> ProtocolComparison:
    case.check_exact(regimes=True)
    rows = {}
    for protocol in PROTOCOLS:
        variant = case.with_protocol(protocol)
        setting = variant.setting(case.family.contracts[-1])
        deal = variant.negotiate(setting)
        audit = with_lies(audit_deal(variant, deal), variant, setting, PATIENCE["audit"])
        rows[protocol] = {
            "efficiency": deal.savings / case.attainable if deal.agreed else 0.0,
            "truthfulness": audit.truthfulness.holds,
            "participation": audit.participation.holds,
            "budget": audit.budget.holds,
            "best_lie": max(audit.truthfulness.gains.values(), default=None),
            "worst_loss": max(0.0, *audit.participation.gains.values()),
            "deficit": audit.budget.deficit,
            "reports_costs": protocol in ("disclosure", "vcg", "agv"),
        }
    return ProtocolComparison(rows)
