"""Mesa as an engine: one model for each replication."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from supplypact.agents.operating_firm import OperatingFirm
from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.engines.compiled.demand_paths import blocks
from supplypact.engines.compiled.fixed_paths import Paths, Runner
from supplypact.engines.compiled.tape import TapedRun
from supplypact.engines.estimates import traced_measures
from supplypact.engines.operation import Operation, Settings
from supplypact.errors import InputError
from supplypact.models.operating_chain import OperatingModel
from supplypact.scenarios.case import OwnCode

Agents = Mapping[str, type[OperatingFirm]]


def own_code(agents: Agents | None) -> OwnCode:
    for name, kind in (agents or {}).items():
        if not (isinstance(kind, type) and issubclass(kind, OperatingFirm)):
            raise InputError(f"the agent of {name!r} should be a class derived from OperatingFirm; found {kind!r:.60}")
    return OwnCode(agents or {}, partial(_runner, agents))


def replications(
    operation: Operation,
    rates: Mapping[str, CostRates],
    settings: Settings,
    rng: np.random.Generator,
    agents: Agents | None = None,
) -> Iterator[OperatingModel]:
    """Models on the same demand as the compiled engine's replications."""
    for block in blocks(settings, rng):
        demands = block.one_by_one(operation.chain, settings.periods)
        for demand, seed in zip(demands, block.seed.spawn(block.replications), strict=True):
            yield OperatingModel(operation, rates, demand, settings, np.random.default_rng(seed), agents)


def finished(model: OperatingModel) -> Array:
    """Run a model to its end, and give its trace, which it then lets go of."""
    trace = model.run()
    model.release()
    return trace


def _runner(agents: Agents | None, rates: Mapping[str, CostRates]) -> Runner:
    return partial(_run, rates, agents)


def _run(rates: Mapping[str, CostRates], agents: Agents | None, operation: Operation, paths: Paths) -> TapedRun:
    settings = paths.settings
    models = (
        OperatingModel(operation, rates, demand, settings, np.random.default_rng([paths.seed, lane]), agents)
        for lane, demand in enumerate(np.moveaxis(paths.demand, -1, 0))
    )
    traces = np.array([finished(model) for model in models])
    incoming, _, order, on_hand, backlog, lost, *_ = traces.T
    tape = np.stack([on_hand, backlog + lost, incoming, order], axis=2, dtype=np.float32).swapaxes(0, 1)[None]
    return TapedRun(traced_measures(traces[:, settings.skipped :]).mean(axis=1), tape, settings.skipped)
