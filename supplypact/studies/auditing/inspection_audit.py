"""The inspection rate that sustains a case's deal, from a long run of each firm's temptation."""

from functools import cache

import numpy as np

from supplypact.agents.conducts import USUAL_DISCOUNT
from supplypact.audits.deviations import best_deviation
from supplypact.audits.findings import Audit, Inspection
from supplypact.audits.inspection import stock_gains, sustaining
from supplypact.chain.filters import Array
from supplypact.errors import InputError
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.scenarios.case import Case
from supplypact.studies.simulation import batches, real_settings

MOST_PERIODS, FEWEST_PERIODS, WARM_UP = 50_000, 4000, 500
MOST_WORK = 2e6
"""The firm-periods of all runs together, if every firm is tempted. Mesa gets a hundredth of that."""


def audit_inspection(case: Case, game: ChainGame, plan: Plan, audit: Audit) -> Inspection:
    written = case.sites or case
    chain, firms = written.chain, len(written.chain)
    periods = int(min(MOST_PERIODS, MOST_WORK / firms**2 / (100 if case.in_python else 1)))

    @cache
    def trace(cheat: str | None) -> Array:
        operation = game.physics.operate(plan if cheat is None else best_deviation(game, cheat, plan).plan)
        settings = real_settings(written).but(periods=WARM_UP + periods, warm_up=WARM_UP, replications=1)
        traced = next(batches(written, operation, settings, trace=True)).trace
        assert traced is not None
        return traced[WARM_UP:]

    def swings(name: str) -> Array | None:
        """A game that is played once has the same temptation every time."""
        if case.kind.timing != "periods":
            return np.zeros(1)
        if periods < FEWEST_PERIODS:
            return None
        try:
            loyal, cheating = trace(None), trace(name)
        except InputError:  # there is no one operation to run, as for many products
            return None
        prices, waits = game.net_prices(name), real_settings(written).shortage != "expedite"
        sites = [stage.name for stage in chain if name == (stage.party if case.sites else stage.name)]
        gains = (stock_gains(loyal, cheating, chain, each, prices[chain.index[each]], waits=waits) for each in sites)
        return np.asarray(np.sum([each.swings for each in gains], axis=0))

    fine = case.scenario.relationship.fine if case.scenario.relationship else 0.0
    discounts = {firm.name: firm.discount or USUAL_DISCOUNT for firm in case.scenario.firms}
    return sustaining(audit, fine, discounts, swings)
