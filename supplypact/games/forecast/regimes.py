"""The forecast game's regimes, from no cooperation to shared data, by either method."""

from collections.abc import Mapping

from supplypact.chain.costs import CostRates
from supplypact.chain.forecasters import Forecaster
from supplypact.errors import LimitError, NoPlanError, regime, warn
from supplypact.games.chain_game import ChainGame, Outcome
from supplypact.games.forecast.exact import ForecastPhysics
from supplypact.games.forecast.forecasting import BASELINES, Forecasting
from supplypact.games.game import Plan
from supplypact.games.owners import OwnersPhysics
from supplypact.games.solution import Solution
from supplypact.games.solvers.equilibria import settle
from supplypact.games.solvers.replies import best_reply

IN_WORDS = {"constant_mean": "the baseline of forecasting the mean", "mmse": "the baseline of the best own forecast"}
SEARCHES = {
    "exact": "No firm's cost depends on those above it, so the status quo is the only equilibrium.",
    "simulated": "The status quo is where best replies in turn came to rest. Other equilibria may exist.",
}

Baselines = Mapping[str, tuple[ChainGame, Plan] | LimitError]


def each_alone(physics: Forecasting, rates: Mapping[str, CostRates]) -> Outcome:
    """Every firm picks its own best, from what the physics lets it see."""
    game = ChainGame(physics, rates)
    if isinstance(physics, ForecastPhysics):
        plan = physics.own_choices(game.prices.sum(axis=0))
        if not physics.chain.has_owners:
            return game.outcome(plan)
    else:
        plan = physics.opening(game.players, {})
    # Forecasts shape the costs of the firms above, and stocks those of the firms below.
    if physics.chain.has_owners:
        owners = OwnersPhysics(physics)
        plan, ending, _ = settle(owners.game(game).searched, owners.joined(plan), owners.chain.names)
        plan = owners.by_site(plan)
    else:
        plan, ending, _ = settle(game.searched, plan, game.players)
    if ending != "settled":
        warn("Best replies had not converged on an equilibrium; the figures are for where they stopped.")
    return game.outcome(plan)


def baseline_physics(physics: Forecasting, forecaster: Forecaster) -> Forecasting:
    """No deal, and every firm uses this forecaster on the orders that it receives."""
    chain = physics.chain
    return physics.but(chain.but({name: {"forecast": forecaster} for name in chain.names})).cooperating(())


def forecast_baselines(physics: Forecasting, rates: Mapping[str, CostRates]) -> Baselines:
    """Each baseline's game and plan, or the limit that it is past."""
    found: dict[str, tuple[ChainGame, Plan] | LimitError] = {}
    for name, forecaster in BASELINES.items():
        try:
            with regime(IN_WORDS[name]):
                alone = baseline_physics(physics, forecaster)
                found[name] = ChainGame(alone, rates), each_alone(alone, rates).plan
        except LimitError as error:
            found[name] = error
    return found


def solve_forecast_game(
    physics: Forecasting, rates: Mapping[str, CostRates], status_quo: Outcome, alone: Baselines
) -> Solution:
    chain = physics.chain
    shared, inferred = physics.cooperating(chain.trees, "shared"), physics.cooperating(chain.trees, "inferred")

    @regime("the optimum")
    def together(informed: Forecasting) -> Outcome:
        game = ChainGame(informed, rates)
        return game.outcome(game.best_plan(chain.names, informed.opening(chain.names, status_quo.plan)))

    with regime("the plan of inference only"):
        regimes: dict[str, Outcome | None] = {"inference_only": each_alone(shared, rates), "inferred_optimum": None}
    baselines: dict[str, Outcome | None] = dict.fromkeys(BASELINES)
    reasons = {}
    try:
        regimes["inferred_optimum"] = together(inferred)
    except NoPlanError as error:
        reasons["inferred_optimum"] = str(error)
    for name, found in alone.items():
        if isinstance(found, LimitError):
            reasons[name] = str(found)
        else:
            baselines[name] = found[0].outcome(found[1])
    gain, optimum, today = 0.0, together(shared), ChainGame(physics.cooperating(()), rates)
    if physics.method == "simulated":
        with regime("the status quo"):
            plan = status_quo.plan
            if chain.has_owners:
                today, plan = (owners := OwnersPhysics(today.physics)).game(today), owners.joined(plan)
            gain = max(best_reply(today, name, plan).gain for name in today.players)
        # Under a capacity, what is inferred can serve better than the demand itself, and shared data does not bar it.
        optimum = min(optimum, regimes["inferred_optimum"] or optimum, key=lambda outcome: outcome.total_cost)
    search = SEARCHES[physics.method]
    return Solution(status_quo, optimum, (status_quo,), (gain,), search, regimes, baselines, reasons)
