"""A deal beside the status quo in the simulator, on paths that nothing was planned or priced on."""

from typing import Any, NamedTuple

import numpy as np

from supplypact.chain.filters import Array
from supplypact.engines.estimates import Estimate, sampling_error
from supplypact.engines.operation import Settings
from supplypact.errors import NoPlanError, regime, warn
from supplypact.games.chain_game import ChainGame
from supplypact.games.forecast.choice import chooses_weights
from supplypact.games.forecast.exact import ForecastPhysics
from supplypact.games.simulated.decisions import StockedChoice
from supplypact.games.simulated.sampled_physics import SimulatedPhysics
from supplypact.games.simulated.samples import Samples
from supplypact.games.transfers import priced
from supplypact.models.arrangement import warn_of_cuts
from supplypact.models.deal import Deal
from supplypact.scenarios.case import Case
from supplypact.studies.assortment import Assortment
from supplypact.studies.simulation import batches, customer_demands, mean_payments, real_settings, season_profits

MATERIAL = 0.03
"""The part of a deal's cost that is worth a change of method."""
MOST_COMPARED, MOST_WEIGHTS = 30, 60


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
    before, after = (_seasons if case.scenario.game == "newsvendor" else _periods)(case, deal, settings)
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
            warn_of_cuts(physics, plan, settings)
        measures.append(np.concatenate([batch.means for batch in batches(case, physics.operate(plan), settings)]))
    today, then = measures
    paid = mean_payments(deal.agreement.transfers, deal.agreement.plan, then, today, customer_demands(case, settings))
    return priced(prices, today), priced(prices, then) - paid


@regime("the deal")
def warn_if_simulation_does_better(case: Case, deal: Deal) -> None:
    """Search on from an exact deal under real stock-outs. Only stocks and a few weights move, so more may be had."""
    exact, plan, settings = deal.game.physics, deal.agreement.plan, case.scenario.simulation
    if not isinstance(exact, ForecastPhysics) or settings.shortage == "expedite" or len(case.chain) > MOST_COMPARED:
        return
    free = [stage.name for stage in exact.chain if chooses_weights(stage)]
    free *= sum(plan[name].forecaster.longest for name in free) <= MOST_WEIGHTS
    rules: dict[str, dict[str, Any]] = {name: {"forecast": plan[name].forecaster} for name in plan if name not in free}
    chain = exact.chain.but({name: rule | {"policy": exact.chain[name].ordering} for name, rule in rules.items()})
    game = ChainGame(SimulatedPhysics(chain, Samples.draw(chain, settings, case.rng("paths"), None)), case.rates)
    stocks = exact.net_stock(plan)
    signed = {name: StockedChoice(plan[name].forecaster, safety_stock=stocks[name][0]) for name in plan}
    try:
        costs = [game.cost_samples(each) for each in (signed, game.best_plan(deal.signers, signed))]
    except NoPlanError:
        return
    now, best = np.sum(costs, axis=-1)  # type: ignore[arg-type]
    if (more := (now - best).mean()) > max(MATERIAL * now.mean(), sampling_error(now - best)):
        warn(
            f'Under real stock-outs, a deal planned with method = "simulated" would cost about '
            f"{more / now.mean():.0%} less than this one."
        )
