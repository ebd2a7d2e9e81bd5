"""One product of many: whether it belongs in a deal, and what a worker works out for it.

A product's own case counts money in its unit value, so that the scenario's rates serve for all.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from supplypact.agents.tactics import Steady
from supplypact.chain.demand import Demand
from supplypact.chain.graph import Groups
from supplypact.errors import ignoring_warnings
from supplypact.games.game import Plan
from supplypact.games.solution import Solution
from supplypact.history.fit import FEWEST_PERIODS
from supplypact.history.record import History
from supplypact.models.deal import Deal
from supplypact.models.mesa_engine import Agents, own_code
from supplypact.models.protocols.protocol import Agreement
from supplypact.models.protocols.talks import Transcript
from supplypact.phrases import counted
from supplypact.report.text.verdict_section import OPTIONS
from supplypact.scenarios.case import Case
from supplypact.scenarios.deal_rules import DealRules
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.products.sales import COMMON, Sales
from supplypact.studies.replay import regimes_of
from supplypact.studies.verdict.prospects import Evidence


@dataclass(frozen=True, eq=False)
class Product:
    """A fitted ``case`` with its status quo. It holds no random paths, so work is done on a copy of it.

    ``evidence`` is for the ``best`` plan. ``no_gain`` says why even that plan saves nothing, if so.
    """

    case: Case
    best: Plan
    evidence: Evidence
    no_gain: str | None

    @classmethod
    def of(cls, bare: Case, case: Case) -> Self:
        """Plan on ``case``, a copy of ``bare``, and keep only the results."""
        groups, bare.status_quo, bare.today = case.chain.trees, case.status_quo, case.today
        best = case.cooperation.plan(groups)
        evidence = Evidence.on(case, regimes_of(case, case.family.game.cooperating(groups), best), 0.0)
        assert evidence is not None
        saving, against, _ = evidence.prospect(case.rng("prospects"))
        gains = saving.mean > 1e-7 * abs(case.cost_at_stake)
        return cls(
            bare, best, evidence, None if gains else f"nothing to gain: the firms do as well by {OPTIONS[against]}"
        )

    def under(self, agreement: Agreement, kind: str) -> tuple[Case, Deal]:
        """A case to work on, and the product's part of a deal, which has no adoption costs."""
        case = copy(self.case)
        game = case.family.game.cooperating(agreement.groups).under(agreement.transfers)
        return case, Deal(agreement, game, case.status_quo, np.zeros(len(case.chain)), "", kind, 0, Transcript())


def unfit(history: History) -> str | None:
    """Why a history cannot carry a deal."""
    count, period, sold = len(history.values), history.period, np.flatnonzero(history.values)
    if count < FEWEST_PERIODS:
        return f"too short: {counted(count, period)} since its first sale, where {FEWEST_PERIODS} are needed"
    if not np.ptp(history.values):
        return f"nothing to gain: it sells {history.values[0]:g} in every {period}"
    if (idle := count - 1 - sold[-1]) > 2 * np.diff(sold).max(initial=1):
        return f"no longer sold: nothing in its last {idle} {period}s"
    return None


def scenario_for(scenario: Scenario, sales: Sales) -> Scenario:
    """One product's scenario. It leaves out how the firms negotiate, which they do once for all products."""

    def read(demand: Demand | None, holder: str) -> Demand | None:
        history = sales.histories.get(holder)
        return demand.but(data=history, forecasts=None) if demand and history else None

    firms = tuple(
        firm.model_copy(
            update={
                "tactic": Steady(),
                "order_cost": firm.order_cost and firm.order_cost / sales.unit_value,
                "demand": read(firm.demand, firm.name),
            }
        )
        for firm in scenario.firms
    )
    rules = DealRules(**scenario.deal.model_dump(include={"information", "frozen_periods"}, exclude_unset=True))
    demand = read(scenario.demand, COMMON)
    return scenario.model_copy(update={"firms": firms, "demand": demand, "deal": rules, "contract": None})


def solved(scenario: Scenario, agents: Agents | None) -> tuple[Product, Solution]:
    """Fit, plan and solve a product."""
    case = copy(bare := Case(scenario, "solve", own_code(agents)))
    case.check(regimes=True)
    return Product.of(bare, case), case.solve()


def trained(scenario: Scenario, agents: Agents | None) -> Product:
    """Fit and plan a product for the replay. The doubts about its history have been raised already."""
    with ignoring_warnings():
        bare = Case(scenario, "solve", own_code(agents))
    return Product.of(bare, copy(bare))


def called(product: Product, method: str, groups: Groups, *arguments: Any) -> Any:
    """Call a method of the product's physics."""
    return getattr(copy(product.case).family.physics.cooperating(groups), method)(*arguments)


def worked(product: Product, work: Callable[..., Any], agreement: Agreement, kind: str, *arguments: Any) -> Any:
    """Call ``work`` with the product's case and its part of a deal."""
    return work(*product.under(agreement, kind), *arguments)


def judged(product: Product, groups: Groups, plan: Plan) -> tuple[Evidence, dict[str, Any]]:
    """The evidence for the plan that was signed, and the product's JSON under that plan."""
    case = copy(product.case)
    game, evidence = case.family.game.cooperating(groups), product.evidence
    if (groups, plan) != (case.chain.trees, product.best):
        regimes = {"status_quo": (game.cooperating(()), case.status_quo.plan), "deal": (game, plan)}
        signed = Evidence.on(case, regimes, 0.0)
        assert signed is not None
        evidence = evidence.for_deal_of(signed)
    return evidence, {"firms": game.physics.decisions(plan), "firms_before": case.status_quo.decisions}
