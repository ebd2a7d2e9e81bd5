"""One product of many: whether it belongs in a deal, and what a worker works out for it.

A product's own case counts money in its unit value, so that the scenario's rates serve for all.
"""

from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from supplypact.agents.tactics import Steady
from supplypact.chain.filters import Array
from supplypact.chain.graph import Groups
from supplypact.errors import InputError
from supplypact.games.game import Plan
from supplypact.history.fit import FEWEST_PERIODS
from supplypact.history.record import History
from supplypact.models.mesa_engine import Agents, own_code
from supplypact.phrases import counted
from supplypact.report.text.verdict_section import OPTIONS
from supplypact.scenarios.case import Case
from supplypact.scenarios.deal_rules import DealRules
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.replay import regimes_of
from supplypact.studies.verdict.prospects import Evidence, Prospect

INTERMITTENT = 1.32
"""Mean periods between sales, past which demand is intermittent (Syntetos, Boylan and Croston, 2005)."""


@dataclass(frozen=True, eq=False)
class Product:
    """``case`` is fitted and holds no random paths, which keeps it small. ``evidence`` is for its ``best`` plan."""

    case: Case
    status_quo: Plan
    standing: Array
    best: Plan
    evidence: Evidence


class Planned(NamedTuple):
    """A product under the plan that was signed."""

    prospect: Prospect
    evidence: Evidence
    decisions: dict[str, dict[str, Any]]


def unfit(history: History) -> str | None:
    """Why a history cannot carry a deal."""
    count, period, sold = len(history.values), history.period, np.flatnonzero(history.values)
    if count < FEWEST_PERIODS:
        return f"too short: {counted(count, period)} since its first sale, where {FEWEST_PERIODS} are needed"
    if not np.ptp(history.values):
        return f"nothing to gain: it sells {history.values[0]:g} in every {period}"
    if (idle := count - 1 - sold[-1]) > 2 * np.diff(sold).max(initial=1):
        return f"no longer sold: nothing in its last {idle} {period}s"
    if count > INTERMITTENT * len(sold):
        return f"too intermittent: no sales in {1 - len(sold) / count:.0%} of its {period}s"
    return None


def scenario_for(scenario: Scenario, history: History, unit_value: float) -> Scenario:
    """It leaves out how the firms negotiate, which they do once for all products."""
    assert scenario.demand is not None
    firms = tuple(
        firm.model_copy(update={"tactic": Steady(), "order_cost": firm.order_cost and firm.order_cost / unit_value})
        for firm in scenario.firms
    )
    rules = DealRules(**scenario.deal.model_dump(include={"information"}, exclude_unset=True))
    demand = scenario.demand.but(data=history)
    return scenario.model_copy(update={"firms": firms, "demand": demand, "deal": rules, "contract": None})


def screened(scenario: Scenario, agents: Agents | None) -> Product:
    """Refuses a product on which the firms, all acting together, would gain nothing."""
    bare = Case(scenario, "solve", own_code(agents))
    case, groups = copy(bare), bare.chain.trees
    case.check(regimes=True)
    best = case.cooperation.plan(groups)
    regimes = regimes_of(case, case.family.game.cooperating(groups), best)
    evidence = Evidence.on(case, regimes, 0.0)
    assert evidence is not None
    saving, against, _ = evidence.prospect(case.rng("prospects"))
    if saving.mean <= 1e-7 * abs(case.status_quo.total_cost):
        raise InputError(f"nothing to gain: the firms do as well by {OPTIONS[against]}")
    return Product(bare, case.status_quo.plan, case.status_quo.baseline.standing, best, evidence)


def called(product: Product, method: str, groups: Groups, *arguments: Any) -> Any:
    return getattr(copy(product.case).family.physics.cooperating(groups), method)(*arguments)


def planned(product: Product, groups: Groups, plan: Plan) -> Planned:
    case = copy(product.case)
    game, evidence = case.family.game.cooperating(groups), product.evidence
    if (groups, plan) != (case.chain.trees, product.best):
        regimes = {"status_quo": (game.cooperating(()), product.status_quo), "deal": (game, plan)}
        signed = Evidence.on(case, regimes, 0.0)
        assert signed is not None
        evidence = evidence.for_deal_of(signed)
    prospect = evidence.prospect(case.rng("prospects"))
    return Planned(prospect, evidence, game.physics.decisions(plan))
