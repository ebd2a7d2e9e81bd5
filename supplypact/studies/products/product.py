"""One product of many: whether it belongs in a deal, and what a worker works out for it.

A product's own case counts money in its unit value, so that the scenario's rates serve for all.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from supplypact.chain.filters import Array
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
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.products.shared_choices import ProductCase, SharedChoices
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
    def of(cls, bare: Case, case: ProductCase) -> Self:
        """Plan on ``case``, a copy of ``bare``, and keep only the results."""
        groups, bare.status_quo, bare.today = case.chain.trees, case.status_quo, case.today
        best = case.best_plan()
        evidence = Evidence.on(case, regimes_of(case, case.family.game.cooperating(groups), best), 0.0)
        assert evidence is not None
        saving, against, *_ = evidence.prospect(case.rng("prospects"))
        # Where factors are shared, one product's own saving is too unsure to leave it out by.
        gains = bool(case.shared.factors) or saving.mean > 1e-7 * abs(case.cost_at_stake)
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


def solved(scenario: Scenario, agents: Agents | None, shared: SharedChoices) -> tuple[Product, Solution]:
    """Fit, plan and solve a product."""
    case = copy(bare := _case(scenario, agents, shared))
    case.check(regimes=True)
    return Product.of(bare, case), case.solve()


def trained(scenario: Scenario, agents: Agents | None, shared: SharedChoices) -> Product:
    """Fit and plan a product for the replay. The doubts about its history have been raised already."""
    with ignoring_warnings():
        bare = _case(scenario, agents, shared)
    return Product.of(bare, copy(bare))


def _case(scenario: Scenario, agents: Agents | None, shared: SharedChoices) -> ProductCase:
    case = ProductCase(scenario, "solve", own_code(agents))
    case.shared = shared
    return case


def called(product: Product, method: str | Callable[..., Any], groups: Groups, *arguments: Any) -> Any:
    """Call a method of the product's physics, or a function with that physics."""
    physics = copy(product.case).family.physics.cooperating(groups)
    return getattr(physics, method)(*arguments) if isinstance(method, str) else method(physics, *arguments)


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


def past_gains(case: Case, deal: Deal) -> Array:
    """Give what each firm would have gained in each period of the history, payments included."""
    regimes = regimes_of(case, deal.game, deal.agreement.plan)
    evidence = Evidence.on(case, {key: regimes[key] for key in ("status_quo", "deal")}, 0.0)
    assert evidence is not None
    assert evidence.gains is not None
    return evidence.gains
