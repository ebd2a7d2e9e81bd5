"""What the report shows beyond a study's own results."""

import pandas as pd

from supplypact.audits.findings import Audit
from supplypact.engines.estimates import trace_frame
from supplypact.errors import regime, warning_once
from supplypact.games.solution import Solution
from supplypact.models.deal import Deal
from supplypact.report.exhibit import Exhibits, Traces
from supplypact.scenarios.case import Case
from supplypact.sharing.rule_comparison import Shares
from supplypact.studies.assortment import Assortment
from supplypact.studies.auditing.effort import seconds_for_a_plan
from supplypact.studies.replay import Replay
from supplypact.studies.shares import compare_rules_on
from supplypact.studies.simulation import batches, real_settings

MOST_SECONDS = 60
"""Roughly the longest that the coalitions of a chain with many products may take to value."""


@warning_once()
@regime("the report's figures")
def exhibits(assortment: Assortment, solution: Solution, deal: Deal, audit: Audit, replay: Replay | None) -> Exhibits:
    product, own_replay = assortment.shown(solution, deal, replay)
    case, family = assortment.case, product.case.family
    curves, changes = family.curves(product.solution), family.trade_off(product.solution)
    traces = _traces(product.case, product.deal, own_replay) if case.kind.timing == "periods" else None
    shares, costs = _shares(case.parties, product.case, len(assortment.unit_values)) if deal.agreed else None, None
    if replay and replay.agreed:
        costs = pd.DataFrame({name: each.costs.sum(axis=1) for name, each in replay.regimes.items()}, replay.labels)
    return Exhibits(case, solution, deal, audit, product, curves, shares, traces, changes, costs)


def _shares(case: Case, one: Case, products: int) -> Shares | None:
    """The savings under each sharing rule, or None where valuing every coalition would take long."""
    searched = one.method == "simulated" or one.family.physics.variables(one.chain.names[1:])
    if len(case.chain) > (3 if one.in_python else 8 if searched else 25):
        return None
    if products > 1 and len(case.chain) > 3 and len(case.chain) ** 2 / 2 * seconds_for_a_plan(case) > MOST_SECONDS:
        return None
    return compare_rules_on(case, MOST_SECONDS / 6)


def _traces(case: Case, deal: Deal, replay: Replay | None) -> Traces:
    if replay:
        traces = {key: replay.regimes[key].trace for key in ("status_quo", "deal")[: 1 + replay.agreed]}
        return Traces(traces, pd.Index(replay.labels), replayed=True)
    settings = real_settings(case).but(periods=200, warm_up=0, replications=1)
    regimes = {"status_quo": (case.family.physics.cooperating(()), deal.before)}
    if deal.agreed:
        regimes["deal"] = deal.game.physics, deal.outcome
    traces = {}
    for name, (physics, outcome) in regimes.items():
        trace = next(batches(case, physics.operate(outcome.plan), settings, trace=True)).trace
        assert trace is not None
        traces[name] = trace_frame(trace, case.chain.names)
    return Traces(traces, pd.RangeIndex(141, 201, name="period"), replayed=False)
