"""A deal beside the status quo in the simulator, on paths that nothing was planned or priced on."""

from typing import NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.engines.estimates import Estimate
from supplypact.engines.operation import Settings
from supplypact.errors import regime
from supplypact.games.transfers import priced
from supplypact.models.deal import Deal
from supplypact.scenarios.case import Case
from supplypact.studies.assortment import Assortment
from supplypact.studies.simulation import batches, customer_demands, mean_payments, real_settings, season_profits


class Confirmation(NamedTuple):
    """The chain's costs and savings, and each firm's gain with its payments settled on the same demand."""

    totals: dict[str, Estimate]
    gains: dict[str, Estimate]


def confirm(assortment: Assortment, deal: Deal) -> Confirmation:
    case, values = assortment.case, assortment.unit_values
    parts = assortment.each("Simulating each product", paired_costs, deal, real_settings(case))
    before, after = np.sum([np.multiply(values[name], each) for name, each in parts.items()], axis=0)
    after -= assortment.lump_sums(deal)
    # Money that a mechanism draws from outside does not lower the chain's cost.
    today, then = before.sum(axis=1), after.sum(axis=1) + deal.game.payments(deal.agreement.plan).sum()
    totals = {"status_quo_cost": today, "deal_cost": then, "savings": today - then}
    gains = dict(zip(case.chain.names, map(Estimate.of, (before - after).T), strict=True))
    return Confirmation({key: Estimate.of(each) for key, each in totals.items()}, gains)


def paired_costs(case: Case, deal: Deal, settings: Settings) -> tuple[Array, Array]:
    """Each firm's cost by replication, all told, in the status quo and under the deal."""
    before, after = (_seasons if case.kind.timing == "season" else _periods)(case, deal, settings)
    return before, after + deal.adoption


def _seasons(case: Case, deal: Deal, settings: Settings) -> tuple[Array, Array]:
    regimes = (case.family.game.under(deal.before.transfers), deal.before.plan), (deal.game, deal.agreement.plan)
    before, after = (-season_profits(*each, settings, case.rng("demand")) for each in regimes)
    return before, after


def _periods(case: Case, deal: Deal, settings: Settings) -> tuple[Array, Array]:
    prices, measures = deal.game.prices, []
    for name, physics, plan in (
        ("the status quo", case.family.physics.cooperating(()), deal.before.plan),
        ("the deal", deal.game.physics, deal.agreement.plan),
    ):
        with regime(name):
            physics.warn_of_cuts(plan, settings)
        measures.append(np.concatenate([batch.means for batch in batches(case, physics.operate(plan), settings)]))
    today, then = measures
    paid = mean_payments(deal.agreement.transfers, deal.agreement.plan, then, today, customer_demands(case, settings))
    return priced(prices, today), priced(prices, then) - paid
