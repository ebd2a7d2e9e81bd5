"""Which method answers a scenario that names none: the exact one wherever it describes the chain."""

from typing import Literal

from supplypact.chain.graph import Chain
from supplypact.chain.policies import AnchorAndAdjust
from supplypact.errors import InputError
from supplypact.games.kind import Purpose
from supplypact.scenarios.scenario import Scenario

Method = Literal["exact", "simulated"]


def choose_method(scenario: Scenario, chain: Chain, question: Purpose, *, own_agents: bool) -> Method:
    if (kind := scenario.game_kind).timing != "periods":
        if own_agents:
            raise InputError(f"the {kind.label} game has no periods for agents to operate in; leave 'agents' out")
        return "exact"
    if question == "simulate" and scenario.simulation.smoothing is not None:
        return "exact"
    if own_agents and question != "simulate":
        if scenario.method == "exact":
            raise InputError("the exact method cannot see what your own agents do; remove 'method'")
        return "simulated"
    if feature := _beyond_exact(scenario, chain):
        if scenario.method == "exact":
            raise InputError(f"the exact method cannot take {feature}; remove 'method'")
        return "simulated"
    if scenario.method:
        return scenario.method
    limited = scenario.simulation.shortage == "lost" or any(stage.capacity for stage in chain)
    return "exact" if kind.is_exact(scenario, chain, question) and not limited else "simulated"


def _beyond_exact(scenario: Scenario, chain: Chain) -> str | None:
    """The first thing in the chain that only simulation knows of."""
    for stage in chain:
        features = {
            "forecast": chain.plans(stage.name),
            "frozen periods": stage.freezes,
            "review period": stage.review > 1,
            "suppliers or lead time": not chain.is_plain(stage.name),
            "lots": stage.batches,
            "service target": stage.fill_rate or (stage.service_level and not scenario.game_kind.forecasts),
            "disruption": stage.disruption,
            "allocation rule": stage.rations_by and len(chain.buyers[stage.name]) > 1,
            "initial stock": stage.initial_stock is not None,
            "policy": isinstance(stage.policy, AnchorAndAdjust) and not scenario.method,
        }
        if found := [name for name, present in features.items() if present]:
            return f"the {found[0]} of {stage.name!r}"
    if chain.paths:
        return "a planner's forecast"
    return "a cost per order" if scenario.counts_orders else None
