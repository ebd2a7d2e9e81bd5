"""Which method answers a scenario that names none: the exact one wherever it describes the chain."""

from typing import Literal

from supplypact.chain.forecasters import LinearForecaster, Mmse
from supplypact.chain.graph import Chain
from supplypact.chain.policies import AnchorAndAdjust
from supplypact.errors import InputError
from supplypact.games.forecast.choice import chooses_weights
from supplypact.scenarios.scenario import Scenario

Method = Literal["exact", "simulated"]
Purpose = Literal["simulate", "evaluate", "solve"]
"""What is asked: to run the rules as given, to cost them, or to choose decisions jointly as well."""


def choose_method(scenario: Scenario, chain: Chain, question: Purpose, *, own_agents: bool) -> Method:
    if scenario.game == "newsvendor":
        if own_agents:
            raise InputError("one selling season has no periods for agents to operate in; leave 'agents' out")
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
    exact = _is_serial(chain) if scenario.game == "base-stock" else _is_linear(scenario, chain, question)
    return "exact" if exact and not limited else "simulated"


def has_python_forecasters(chain: Chain) -> bool:
    return any(not isinstance(stage.forecaster, LinearForecaster | Mmse) for stage in chain)


def leaves_forecasts_open(chain: Chain) -> bool:
    return any(chooses_weights(stage) or stage.forecaster.open_ranges() for stage in chain)


def _beyond_exact(scenario: Scenario, chain: Chain) -> str | None:
    """The first thing in the chain that only simulation knows of."""
    for stage in chain:
        features = {
            "suppliers or lead time": not chain.is_plain(stage.name),
            "lots": stage.batches,
            "service target": stage.fill_rate or (stage.service_level and scenario.game == "base-stock"),
            "disruption": stage.disruption,
            "initial stock": stage.initial_stock is not None,
            "policy": isinstance(stage.policy, AnchorAndAdjust) and not scenario.method,
        }
        if found := [name for name, present in features.items() if present]:
            return f"the {found[0]} of {stage.name!r}"
    return "a cost per order" if scenario.counts_orders else None


def _is_serial(chain: Chain) -> bool:
    (stream, share), *_ = chain.markets.values()
    process = chain.processes[stream]
    return chain.is_line and share == 1 and process.sd > 0 and not process.has_memory


def _is_linear(scenario: Scenario, chain: Chain, question: Purpose) -> bool:
    if question == "simulate":  # a pilot run can set the safety stocks
        return not has_python_forecasters(chain) or not (leaves_forecasts_open(chain) or scenario.contract)
    if has_python_forecasters(chain) or any(process.sd == 0 for process in chain.processes):
        return False
    # The exact joint weights rest on every firm that they reach setting its stock by its errors.
    rigid = [stage.name for stage in chain if not stage.ordering.takes_safety_stock]
    reached = any(chooses_weights(chain[name]) for firm in rigid for name in chain.below(firm))
    return question == "evaluate" or len(chain) == 1 or not reached
