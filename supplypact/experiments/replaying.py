"""The replay: plan on the first two thirds of a history, and live through the last third."""

import warnings
from dataclasses import replace

from supplypact.errors import InputError, SupplypactWarning, warn
from supplypact.experiments.case import Case
from supplypact.experiments.scenario import HistoryDemand
from supplypact.games.chain_game import ChainGame
from supplypact.games.forecast.solve import BASELINES, baseline_physics, each_alone
from supplypact.history.fitting import latest
from supplypact.models.replay import Replay, replay_plan


def replay_case(case: Case) -> Replay | None:
    """None, with a warning, where the history does not allow a replay."""
    spec = case.scenario.demand
    if case.history is None or not isinstance(spec, HistoryDemand):
        return None
    if any(firm.demand for firm in case.scenario.firms):
        warn("There is no replay, as some firms have a demand of their own.")
        return None
    history = latest(case.history)
    values, start = history.values, 2 * len(history.values) // 3
    earlier = replace(history, values=values[:start], labels=history.labels[:start], source="its first two thirds")
    try:
        # The doubts about the earlier part are those already raised about the whole.
        with warnings.catch_warnings(action="ignore", category=SupplypactWarning):
            trained = Case(case.scenario.but(demand=spec.but(data=earlier)))
        deal = trained.negotiate(trained.setting())
    except InputError as error:
        warn(f"There is no replay of the history: {error}.")
        return None
    plans = {
        "status_quo": (trained.family.game.cooperating(()), trained.status_quo.plan),
        "deal": (deal.game, deal.agreement.plan),
    }
    for name, forecaster in BASELINES.items() if case.scenario.game == "forecast" else ():
        physics = baseline_physics(trained.chain, forecaster)
        plans[name] = ChainGame(physics, case.rates), each_alone(physics, case.rates).plan
    calendar = trained.fit.calendar(values) if trained.fit else None
    regimes = {name: replay_plan(*each, values, start, calendar, case.rng("replay")) for name, each in plans.items()}
    signed, adoption = regimes["deal"], float(deal.adoption.sum())
    regimes["deal"] = replace(signed, predicted=signed.predicted + adoption, cost=signed.cost + adoption)
    return Replay(history.labels[start:], start, deal.agreed, regimes)
