"""Whether an exact deal of the forecast game could be bettered under real stock-outs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from supplypact.engines.estimates import sampling_error
from supplypact.engines.operation import Settings
from supplypact.errors import NoPlanError, regime, warn
from supplypact.games.chain_game import ChainGame
from supplypact.games.forecast.choice import chooses_weights
from supplypact.games.forecast.exact import ForecastPhysics
from supplypact.games.game import Plan
from supplypact.games.simulated.decisions import StockedChoice
from supplypact.games.simulated.sampled_physics import SimulatedPhysics
from supplypact.games.simulated.samples import Samples

MATERIAL = 0.03
"""The part of a deal's cost that is worth a change of method."""
MOST_COMPARED, MOST_WEIGHTS = 30, 60


@regime("the deal")
def warn_if_simulation_does_better(
    agreed: ChainGame, plan: Plan, signers: Sequence[str], settings: Settings, rng: np.random.Generator
) -> None:
    """Search on from an exact plan in the simulator. Only stocks and a few weights move, so more may be had."""
    exact = agreed.physics
    if not isinstance(exact, ForecastPhysics) or settings.shortage == "expedite" or len(exact.chain) > MOST_COMPARED:
        return
    free = [stage.name for stage in exact.chain if chooses_weights(stage)]
    free *= sum(plan[name].forecaster.longest for name in free) <= MOST_WEIGHTS
    rules: dict[str, dict[str, Any]] = {name: {"forecast": plan[name].forecaster} for name in plan if name not in free}
    chain = exact.chain.but({name: rule | {"policy": exact.chain[name].ordering} for name, rule in rules.items()})
    game = ChainGame(SimulatedPhysics(chain, Samples.draw(chain, settings, rng, None)), agreed.rates)
    stocks = exact.net_stock(plan)
    signed = {name: StockedChoice(plan[name].forecaster, safety_stock=stocks[name][0]) for name in plan}
    try:
        costs = [game.cost_samples(each) for each in (signed, game.best_plan(signers, signed))]
    except NoPlanError:
        return
    now, best = np.sum(costs, axis=-1)  # type: ignore[arg-type]
    if (more := (now - best).mean()) > max(MATERIAL * now.mean(), sampling_error(now - best)):
        warn(
            f'Under real stock-outs, a deal planned with method = "simulated" would cost about '
            f"{more / now.mean():.0%} less than this one."
        )
